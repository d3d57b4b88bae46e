"""The linear least squares that the fits of a signal share."""

import numpy as np
from scipy.optimize import nnls


def fit_nonnegative_weights(columns: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weights, none negative, that come nearest to ``target``, and their χ²."""
    weights, distance = nnls(columns, target, maxiter=100 * columns.shape[1] + 1000)
    return weights, distance**2


def orthonormalize_columns(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the span of some columns, which may depend on each other."""
    norms = np.linalg.norm(columns, axis=0)
    is_nonzero = norms > 0
    if not is_nonzero.any():
        return columns[:, :0]
    normalized = columns[:, is_nonzero] / norms[is_nonzero]
    basis, singular_values, _ = np.linalg.svd(normalized, full_matrices=False)
    return basis[:, singular_values > 1e-8]


def project_out(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the part of some vectors that is orthogonal to an orthonormal ``basis``.

    If the basis spans the directions of some free parameters, a fit to that part lets those
    parameters adjust without solving for them.
    """
    return vectors - basis @ (basis.T @ vectors)
