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


def settle_spin_orbitals(integrals: Integrals, spin_orbitals: bool | None) -> Integrals:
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
        has_pair = has_spin_pair(integrals)
        is_consistent = _is_self_consistent(integrals)
        spin_orbitals = has_pair and is_consistent
        if not spin_orbitals and (has_pair or is_consistent or _separates_odd_from_even(integrals)):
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
    full = integrals.same_spin[0].keep_repeated_orbitals().add_exchanged_pairs().list_every_order()
    p, q, r, s = full.indices.T
    coulomb, exchange = np.zeros((2, integrals.num_orbitals, integrals.num_orbitals))
    is_coulomb = (p == q) & (r == s)
    coulomb[p[is_coulomb], r[is_coulomb]] = full.values[is_coulomb]
    is_exchange = (p == s) & (q == r)
    exchange[p[is_exchange], r[is_exchange]] = full.values[is_exchange]
    # This is the Coulomb energy of the difference between two orbitals' densities.
    self_repulsion = coulomb.diagonal()
    density_difference = np.abs(self_repulsion[:, None] + self_repulsion - 2 * coulomb)
    return bool((density_difference + np.abs(exchange) < _SAME_ORBITAL * coulomb).any())


def _is_self_consistent(integrals: Integrals) -> bool:
    """Tell whether one electron in each of the first orbitals makes the Fock matrix diagonal."""
    if not min(integrals.electrons):
        return False  # With one spin only, both readings have the same Fock matrix.
    fock = Fock(integrals.as_spin_orbitals())
    occupation = np.zeros((2, integrals.num_orbitals), bool)
    without_electrons = fock.measure_off_diagonal(occupation)
    if without_electrons <= _CANCELLED * fock.scale:
        return False  # There is nothing for the electrons to cancel.
    occupation[0, : sum(integrals.electrons)] = True
    return bool(fock.measure_off_diagonal(occupation) < _CANCELLED * without_electrons)


def _separates_odd_from_even(integrals: Integrals) -> bool:
    """Tell whether a molecule's integrals never pair an odd orbital with an even one."""
    p, q = integrals.opposite_spin.indices[:, :2].T
    return bool((p != q).any() and not ((p ^ q) & 1).any())
