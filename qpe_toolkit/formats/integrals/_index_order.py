"""Tell two-electron integrals in physicists' order from those in chemists', by their sizes.

Any two orbitals have a Coulomb integral J = (pp|qq) that is at least their exchange integral
K = (pq|qp) ≥ 0, and the matrix J is positive semidefinite. Physicists' order puts J at the indices
p q p q, OpenFermion's puts it at p q q p, and both put K at p p q q. Such a file has all the
symmetry of one for complex orbitals, and would give a plausible energy.

References:
    - Roothaan, New developments in molecular orbital theory, Rev. Mod. Phys. 23, 69 (1951).
"""

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.formats.integrals._lines import IntegralLines

#: Relative to the largest (pp|pp), a file with few decimals may miss an inequality by this.
_TOLERANCE = 1e-4
#: Three pairs of orbitals may meet the inequalities by chance, so there K must be below J by this.
_CLEARLY_BELOW = 0.5


def require_chemists_order(
    singles: IntegralLines, lines: IntegralLines, size: int, symmetry: int | None
) -> None:
    """Refuse integrals that are Coulomb's in another order, unless their symmetry is stated.

    Args:
        singles: The one-electron integrals.
        lines: The two-electron integrals among the same orbitals.
        size: The number of orbitals.
        symmetry: The permutation symmetry, if the file or the user states one.
    """
    if symmetry is not None or size < 2:
        return
    p, q, r, s = lines.indices.T
    coulomb = _fill_matrix(lines[(p == q) & (r == s)], size)
    straight = _fill_matrix(lines[(p == r) & (q == s)], size)
    crossed = _fill_matrix(lines[(p == s) & (q == r)], size)
    if not (coulomb.diagonal() > 0).all():
        return
    tolerance = _TOLERANCE * coulomb.diagonal().max()
    if np.abs(straight - crossed).max() <= tolerance:
        return
    off_diagonal = ~np.eye(size, dtype=bool)
    # A file that spells out every order has K in two places.
    has_two_equal = np.abs(np.minimum(straight, crossed) - coulomb).max() <= tolerance
    is_molecule = has_two_equal or size > 2 or _is_stationary(singles, lines, tolerance)
    for name, matrix, indices in (
        ("physicists'", straight, "{0} {1} {0} {1}"),
        ("OpenFermion's", crossed, "{0} {1} {1} {0}"),
    ):
        excess = matrix - coulomb
        if excess.max() <= tolerance or min(excess.min(), coulomb.min()) < -tolerance:
            continue
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        evidence = (
            f"the integral {indices.format(i + 1, j + 1)} is {matrix[i, j]:.4g}, and the Coulomb "
            f"integral {i + 1} {i + 1} {j + 1} {j + 1} only {coulomb[i, j]:.4g}"
        )
        remedy = "if it is in chemists' order all the same, pass permutation_symmetry=8 or 4"
        is_coulomb = (matrix > 0).all() and np.linalg.eigvalsh(matrix)[0] > -size * tolerance
        if size == 3 and not has_two_equal:
            is_coulomb &= coulomb[off_diagonal].sum() < _CLEARLY_BELOW * matrix[off_diagonal].sum()
        if is_molecule and is_coulomb and coulomb[off_diagonal].any():
            raise FormatError(f"the file seems to be in {name} order: {evidence}; {remedy}")
        # A lattice model may have exchange terms alone, and plane waves have only those crossed.
        if matrix is straight and not coulomb[off_diagonal].any():
            warn(f"the file is read in chemists' order, but may be in {name}: {evidence}; {remedy}")


def _is_stationary(singles: IntegralLines, lines: IntegralLines, tolerance: float) -> bool:
    """Tell whether two orbitals are Hartree-Fock's, by h₁₂ + (11|12) = 0, which holds in any order.

    A model's two orbitals often meet the inequalities by chance, but hardly this too.
    """
    # With the orbitals 1 and 2 alone, the sum of the indices tells an integral in any order.
    hop = singles.values[singles.indices.sum(axis=1) == 1 + 2][:1]
    repulsion = lines.values[lines.indices.sum(axis=1) == 1 + 1 + 1 + 2][:1]
    return bool(abs(hop.real.sum() + repulsion.real.sum()) <= tolerance)


def _fill_matrix(lines: IntegralLines, size: int) -> np.ndarray:
    """Return the symmetric matrix of lines that each name no more than two orbitals."""
    first = lines.indices.min(axis=1) - 1
    second = lines.indices.max(axis=1) - 1
    matrix = np.zeros((size, size))
    matrix[first, second] = matrix[second, first] = lines.values.real
    return matrix
