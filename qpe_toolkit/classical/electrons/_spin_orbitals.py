"""Tell general spin orbitals from spatial ones. An FCIDUMP has no key that says which it holds."""

import numpy as np

from qpe_toolkit._errors import warn
from qpe_toolkit.classical.electrons._hartree_fock import Fock
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals

#: Spatial orbitals of one density have an exchange integral of several percent of their Coulomb
#: integral, even along a long chain. The two spin orbitals of a pair have none.
_SAME_ORBITAL = 0.01
#: Self-consistency cancels the off-diagonal one-electron integrals, down to this share or less.
_CANCELLED = 1e-3
#: Relative to the largest, two levels agree so well in a file with six decimals.
_DEGENERATE = 1e-5


def with_spin_settled(integrals: Integrals, spin_orbitals: bool | None) -> Integrals:
    """Return the integrals as the user says, or as their signs show. One sign alone is a doubt."""
    if not integrals.restricted:
        return integrals
    fits = sum(integrals.electrons) <= integrals.num_orbitals
    if spin_orbitals and not fits:
        raise ValueError(
            f"{sum(integrals.electrons)} electrons do not fit in {integrals.num_orbitals} spin "
            "orbitals"
        )
    if spin_orbitals is None and fits:
        paired, consistent = has_spin_pair(integrals), _is_self_consistent(integrals)
        spin_orbitals = paired and consistent
        if paired != consistent or (_separates_odd_from_even(integrals) and not spin_orbitals):
            warn(
                "the orbitals look like spin orbitals, as if UHF=.TRUE. were missing, but are read "
                "as spatial ones; settle that with spin_orbitals=True or False"
            )
    return integrals.as_spin_orbitals() if spin_orbitals else integrals


def has_kramers_pairs(one_body: np.ndarray) -> bool:
    """Tell whether each one-electron level comes twice, as time reversal demands of spinors."""
    levels = np.linalg.eigvalsh(one_body)
    if len(levels) % 2:
        return False
    return bool(np.abs(levels[::2] - levels[1::2]).max() <= _DEGENERATE * np.abs(levels).max())


def has_spin_pair(integrals: Integrals) -> bool:
    """Tell whether two orbitals have one density, and yet no exchange integral."""
    full = integrals.same_spin[0].with_a_repeat().both_ways().every_order()
    (p, q, r, s), size = full.indices.T, integrals.num_orbitals
    coulomb, exchange = np.zeros((2, size, size))
    for matrix, rows in (coulomb, (p == q) & (r == s)), (exchange, (p == s) & (q == r)):
        matrix[p[rows], r[rows]] = full.values[rows]
    own = coulomb.diagonal()
    apart = np.abs(own[:, None] + own - 2 * coulomb) + np.abs(exchange)
    return bool((apart < _SAME_ORBITAL * coulomb).any())


def _is_self_consistent(integrals: Integrals) -> bool:
    """Tell whether one electron in each of the first orbitals makes the Fock matrix diagonal."""
    if not min(integrals.electrons):
        return False  # With one spin only, both readings have the same Fock matrix.
    fock, filled = Fock(integrals.as_spin_orbitals()), np.zeros((2, integrals.num_orbitals), bool)
    empty = fock.off_diagonal(filled)
    filled[0, : sum(integrals.electrons)] = True
    return bool(empty > _CANCELLED * fock.scale and fock.off_diagonal(filled) < _CANCELLED * empty)


def _separates_odd_from_even(integrals: Integrals) -> bool:
    """Tell whether a molecule's integrals never pair an odd orbital with an even one."""
    p, q = integrals.opposite_spin.indices[:, :2].T
    return bool((p != q).any() and not ((p ^ q) & 1).any())
