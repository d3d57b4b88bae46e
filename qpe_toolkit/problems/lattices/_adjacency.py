"""A lattice as a matrix of couplings, and how that is told from a table of bonds."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse

from qpe_toolkit._checks import require_numbers
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

#: Relative to the largest entry, J_ij and J_ji may differ by this much rounding.
_ROUNDING = 1e-12


def is_adjacency_matrix(shape: Any) -> bool:
    """Tell a square matrix from a table with a bond in each row.

    Only two bonds (i, j) and three bonds (i, j, strength) make a square table. Such a table is a
    matrix if its diagonal is 0, and it is symmetric or triangular. Read as bonds, it would then
    have a bond twice, or from a site to itself.
    """
    if scipy.sparse.issparse(shape):
        return True
    if not isinstance(shape, list | np.ndarray) or not _is_square(shape):
        return False
    if len(shape) not in (2, 3):
        return True
    matrix = np.asarray(shape)
    if matrix.dtype.kind not in "iuf":
        return matrix.dtype.kind == "b"
    symmetric = np.allclose(matrix, matrix.T, rtol=_ROUNDING, atol=0)
    if matrix.diagonal().any():
        if symmetric and len(matrix) == 3:
            warn("the 3 × 3 table has a diagonal, so its rows are read as bonds (i, j, strength)")
        return False
    if len(matrix) == 2 and symmetric and isinstance(shape, list):
        return _choose_for_dimer(shape)
    return symmetric or not np.triu(matrix).any() or not np.tril(matrix).any()


def _is_square(rows: Any) -> bool:
    if isinstance(rows, np.ndarray):
        return rows.ndim == 2 and rows.shape[0] == rows.shape[1]
    return all(isinstance(row, list | tuple | np.ndarray) and len(row) == len(rows) for row in rows)


def _choose_for_dimer(rows: list[Any]) -> bool:
    """[(0, 1), (1, 0)] is a ring of two sites, as a loop writes it. Lists may be either."""
    if all(isinstance(row, tuple) for row in rows):
        return False
    if rows[0][1] > 0 and rows[0][1] % 1 == 0:
        warn(f"{rows} is read as an adjacency matrix; write two bonds as tuples, (i, j)")
    return True


def warn_of_other_tables(rows: Any) -> None:
    """Say where rows of bonds could as well be columns of bonds, or each site's neighbours."""
    if isinstance(rows, np.ndarray) and rows.shape == (2, 3) and rows.dtype.kind in "iu":
        if rows.min() >= 0 and (rows[0] != rows[1]).all():
            warn("the 2 × 3 array is read as two bonds (i, j, strength); transpose one of columns")
        return
    if not isinstance(rows, list | np.ndarray) or len(rows) <= 3:
        return
    if not all(isinstance(site, numbers.Integral) for row in rows for site in row):
        return
    links = {(site, int(neighbour)) for site, row in enumerate(rows) for neighbour in row}
    if all(site != neighbour and (neighbour, site) in links for site, neighbour in links):
        warn("each row is read as a bond, though it could be the neighbours of a site")


def list_couplings(adjacency: Any) -> tuple[int, list[tuple[int, int, float]]]:
    """Return the number of sites, and a bond of strength J_ij for each pair that is coupled.

    The matrix is symmetric, or holds each pair once, in one of its triangles.
    """
    if not scipy.sparse.issparse(adjacency):
        adjacency = require_numbers("an adjacency matrix", adjacency)
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise ValueError(f"an adjacency matrix must be square, got shape {adjacency.shape}")
    if adjacency.dtype.kind == "c":
        raise TypeError("an adjacency matrix must be real, got complex entries")
    entries = adjacency.nnz if scipy.sparse.issparse(adjacency) else np.count_nonzero(adjacency)
    if max(entries // 2, adjacency.shape[0]) > MAX_TERMS:
        raise TooLargeError(f"a lattice may have {MAX_TERMS:,} bonds or sites at most")
    matrix = scipy.sparse.csr_array(adjacency).astype(float)
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise ValueError("an adjacency matrix has an entry that is not finite")
    if matrix.diagonal().any():
        site = np.flatnonzero(matrix.diagonal())[0]
        raise ValueError(
            f"a bond must join two different sites, but the adjacency matrix has a diagonal entry "
            f"for site {site}"
        )
    upper, lower = scipy.sparse.triu(matrix), scipy.sparse.triu(matrix.T)
    if upper.nnz and lower.nnz and abs(upper - lower).max() > _ROUNDING * abs(matrix).max():
        raise ValueError("an adjacency matrix must be symmetric, or have only one triangle filled")
    half = upper if upper.nnz else lower
    bonds = zip(half.row.tolist(), half.col.tolist(), half.data.tolist(), strict=True)
    return matrix.shape[0], sorted(bonds)
