"""A narrow filter of a unitary's levels, applied to a vector in a Krylov space.

The isometric Arnoldi recurrence needs only the last vector and a *mirror*: the vector of the space
that is orthogonal to the images of all earlier ones. So no basis is kept. One pass finds the
unitary's small Hessenberg matrix, and a second adds the vectors up.

References:
    - Gragg, Positive definite Toeplitz matrices, the Arnoldi process for isometric operators, and
      Gaussian quadrature on the unit circle, J. Comput. Appl. Math. 46, 183 (1993).
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qpe_toolkit._progress import track_items
from qpe_toolkit.evolution.product_formulas._fragments import Factor

#: Convergence is tested with so many vectors. The last test takes about ten seconds.
_TESTED_SIZES = 40, 60, 90, 135, 200, 300, 450, 675, 1000, 1500
#: A usual filter takes about so many applications of the unitary, in both passes.
USUAL_STEPS = 600
#: A node passes the filter if its factor is this share of the largest.
_PASSED = 0.1
#: The start's part on those nodes has converged if it moves by less than this share of its norm.
_CONVERGED = 1e-5
#: Below this ρ the recurrence has met all the levels that the start holds.
_EXHAUSTED = 1e-9


class _Step(NamedTuple):
    """A vector v of the basis, whose image is γ times the mirror plus ρ times the next vector."""

    vector: np.ndarray
    gamma: complex
    rho: float


def apply_filters(
    apply_unitary: Factor, start: np.ndarray, compute_factors: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return a row for each filter: the start, with a factor on each of the unitary's eigenstates.

    Args:
        apply_unitary: Returns the image of a vector, as a new array.
        start: The vector, of norm 1.
        compute_factors: Takes eigenangles, and returns their factors with a row for each filter.
    """
    steps = _generate_steps(apply_unitary, start)
    entries: list[tuple[complex, float]] = []
    earlier = np.zeros(0)
    for size in track_items(_TESTED_SIZES, "filtering"):
        entries += [step[1:] for step in itertools.islice(steps, size - len(entries))]
        triangle, basis = scipy.linalg.schur(_build_hessenberg(entries), output="complex")
        factors = compute_factors(np.angle(triangle.diagonal()))
        sizes = np.abs(factors).max(axis=0)
        passed = basis @ ((sizes >= _PASSED * sizes.max()) * basis[0].conj())
        change = passed - np.pad(earlier, (0, len(passed) - len(earlier)))
        if len(entries) < size or np.linalg.norm(change) <= _CONVERGED * np.linalg.norm(passed):
            break
        earlier = passed
    coefficients = (factors * basis[0].conj()) @ basis.T
    rows = np.zeros((len(coefficients), len(start)), dtype=complex)
    for column, step in zip(coefficients.T, _generate_steps(apply_unitary, start), strict=False):
        rows += column[:, None] * step.vector
    return rows


def _generate_steps(apply_unitary: Factor, start: np.ndarray) -> Iterator[_Step]:
    from qpe_toolkit.engines.compiled._quadrature_kernels import advance_recurrence

    vector = start.astype(complex)
    mirror = start.astype(complex)
    while True:
        following = apply_unitary(vector)
        gamma, rho = advance_recurrence(following, mirror)
        yield _Step(vector, gamma, rho)
        if rho < _EXHAUSTED:
            return
        vector = following


def _build_hessenberg(entries: list[tuple[complex, float]]) -> np.ndarray:
    """Return the unitary in the basis. Its last column is scaled to keep it unitary."""
    size = len(entries)
    matrix = np.zeros((size, size), dtype=complex)
    mirror = np.eye(size, dtype=complex)[0]
    for column, (gamma, rho) in enumerate(entries[:-1]):
        matrix[:, column] = gamma * mirror
        matrix[column + 1, column] = rho
        mirror = rho * mirror
        mirror[column + 1] = -gamma.conjugate()
    last_gamma, _ = entries[-1]
    matrix[:, -1] = np.exp(1j * np.angle(last_gamma)) * mirror
    return matrix
