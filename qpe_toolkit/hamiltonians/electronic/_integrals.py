"""A molecule's electronic integrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit.hamiltonians._spin import list_spin_qubits
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import OrbitalSymmetry

#: Relative to the largest integral, a smaller one is rounding.
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class TwoBody:
    """The distinct integrals (pq|rs) between two spins, in chemists' order.

    Real integrals obey (pq|rs) = (qp|sr). Only in real orbitals is that also (qp|rs), so each
    integral is kept as a part that is even under the exchange of p and q, and a part that is odd.

    Attributes:
        indices: Rows (p, q, r, s), from 0, with p ≥ q and r ≥ s. Between equal spins also
            (p, q) ≥ (r, s); between opposite spins, (p, q) is α and (r, s) is β.
        values: For each row, ((pq|rs) + (qp|rs)) / 2.
        odd: For each row, ((pq|rs) − (qp|rs)) / 2; None where all are 0.
    """

    indices: np.ndarray
    values: np.ndarray
    odd: np.ndarray | None = None

    @classmethod
    def from_entries(
        cls,
        indices: np.ndarray,
        values: np.ndarray,
        *,
        same_spin: bool,
        largest: float | None = None,
    ) -> "TwoBody":
        """Gather the distinct integrals from all non-zero entries of a Hermitian tensor.

        For a part of a tensor, give the ``largest`` entry of the whole, which sets the rounding.
        """
        if largest is None:
            largest = np.abs(values).max(initial=0)
        keys, multiplicities, signs = _classify_entries(indices, same_spin=same_spin)
        distinct, rows = np.unique(keys, return_inverse=True)
        even = np.bincount(rows, values / multiplicities)
        odd = np.bincount(rows, signs * values / multiplicities)
        rounding = ROUNDING * largest
        odd = np.where(np.abs(odd) > 100 * rounding, odd, 0.0)
        orbitals = (distinct[:, None] >> [48, 32, 16, 0] & 0xFFFF).astype(np.int16)
        block = cls(orbitals, even.astype(float), odd if odd.any() else None)
        return block[(np.abs(even) > rounding) | (odd != 0)]

    @classmethod
    def join(cls, parts: Sequence["TwoBody"]) -> "TwoBody":
        """List the rows of several parts, one after another."""
        indices = np.vstack([part.indices for part in parts])
        values = np.concatenate([part.values for part in parts])
        if all(part.odd is None for part in parts):
            return cls(indices, values)
        odd = [np.zeros_like(part.values) if part.odd is None else part.odd for part in parts]
        return cls(indices, values, np.concatenate(odd))

    def __getitem__(self, rows: np.ndarray) -> "TwoBody":
        odd = None if self.odd is None else self.odd[rows]
        return TwoBody(self.indices[rows], self.values[rows], odd)

    def add_exchanged_pairs(self) -> "TwoBody":
        """For integrals between equal spins, list (rs|pq) beside each (pq|rs)."""
        return self._add_permuted_rows([2, 3, 0, 1], 1)

    def keep_repeated_orbitals(self) -> "TwoBody":
        """Keep the integrals that name an orbital twice. No others enter a mean field."""
        ordered = np.sort(self.indices, axis=1)
        return self[(ordered[:, 1:] == ordered[:, :-1]).any(axis=1)]

    def exchange_electrons(self) -> "TwoBody":
        """Exchange the two electrons."""
        return TwoBody(self.indices[:, [2, 3, 0, 1]], self.values, self.odd)

    def list_every_order(self) -> "TwoBody":
        """List (qp|rs), (pq|sr) and (qp|sr) beside each (pq|rs), with the whole integrals."""
        full = self._add_permuted_rows([1, 0, 2, 3], -1)
        full = full._add_permuted_rows([0, 1, 3, 2], -1)
        if full.odd is None:
            return full
        return TwoBody(full.indices, full.values + full.odd)

    def to_matrix(self, size: int) -> scipy.sparse.coo_array:
        """Return the listed integrals at [(p, q), (r, s)], for ``size`` orbitals."""
        p, q, r, s = self.indices.T.astype(np.int64)
        places = p * size + q, r * size + s
        return scipy.sparse.coo_array((self.values, places), shape=(size**2, size**2))

    def _add_permuted_rows(self, order: list[int], sign: int) -> "TwoBody":
        """Add the rows that a permutation makes, under which the odd part takes a ``sign``."""
        changed = self[(self.indices[:, order] != self.indices).any(axis=1)]
        odd = None if changed.odd is None else sign * changed.odd
        permuted = TwoBody(changed.indices[:, order], changed.values, odd)
        return TwoBody.join([self, permuted])


def _classify_entries(
    indices: np.ndarray, *, same_spin: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tell for each entry (p, q, r, s) of a tensor to which distinct integral it belongs.

    Returns:
        That integral's key, which has its orbitals as four digits of 16 bits; the number of entries
        that belong to it; and the sign with which the entry has its odd part.
    """
    pairs = indices.reshape(-1, 2, 2)
    signs = np.sign(pairs[..., 0] - pairs[..., 1]).prod(axis=1)
    pairs = np.sort(pairs, axis=2)[..., ::-1].astype(np.int64)
    # Each exchange that changes the entry doubles the number of entries.
    multiplicities = np.where(pairs[..., 0] == pairs[..., 1], 1, 2).prod(axis=1)
    pair_keys = pairs @ [1 << 16, 1]
    if same_spin:
        multiplicities *= np.where(pair_keys[:, 0] == pair_keys[:, 1], 1, 2)
        pair_keys = np.sort(pair_keys)[:, ::-1]
    return pair_keys @ [1 << 32, 1], multiplicities, signs


#: No two-electron integrals.
NO_INTERACTION = TwoBody(np.zeros((0, 4), dtype=np.int16), np.zeros(0))


class Dipole(NamedTuple):
    """The dipole moment μ = μ₀ + Σ μ_pq a†_p a_q, with x, y and z on the first axis.

    Attributes:
        constant: That of the nuclei and of the frozen electrons.
        matrices: The integrals −⟨p|r|q⟩, of shape (3, 2, orbitals, orbitals).
    """

    constant: np.ndarray
    matrices: np.ndarray

    def restrict_to_active(self, active: np.ndarray, frozen: np.ndarray) -> "Dipole":
        """Keep the active orbitals of each spin, and add the frozen ones to the constant."""
        of_frozen = np.einsum("xspp,sp->x", self.matrices, frozen)
        kept = [self.matrices[:, spin, mask][..., mask] for spin, mask in enumerate(active)]
        return Dipole(self.constant + of_frozen, np.stack(kept, axis=1))


@dataclass(frozen=True, eq=False)
class Integrals:
    """A molecular Hamiltonian with real integrals, and its electrons.

    Attributes:
        core: The constant energy.
        one_body: The symmetric matrices h, of shape (2, orbitals, orbitals): α, then β.
        same_spin: The two-electron integrals among α orbitals, and among β orbitals.
        opposite_spin: The two-electron integrals between α and β orbitals.
        electrons: The numbers of α and β electrons.
        restricted: Whether α and β electrons share their orbitals.
        general: Whether the orbitals are general spin orbitals, which have no definite spin. They
            all stand in the place of the α orbitals, and there are no β orbitals.
        orbital_symmetry: How the point group acts on the orbitals, if that is known.
        irrep: The irrep of the state, from 0, if a file states one for these electrons.
        interleaved: Whether the α orbitals are the even qubits, and not the lower half.
        dipole: The dipole moment, if it is known.
        stored_irreps: The orbitals' irreps from an earlier stored file, which does not tell their
            numbering. They are only stored again.
    """

    core: float
    one_body: np.ndarray
    same_spin: tuple[TwoBody, TwoBody]
    opposite_spin: TwoBody
    electrons: tuple[int, int]
    restricted: bool
    general: bool = False
    orbital_symmetry: OrbitalSymmetry | None = None
    irrep: int | None = None
    interleaved: bool = False
    dipole: Dipole | None = None
    stored_irreps: np.ndarray | None = None

    @classmethod
    def from_shared_orbitals(
        cls, core: float, one_body: np.ndarray, two_body: TwoBody, electrons: tuple[int, int]
    ) -> "Integrals":
        """Return restricted integrals, in which both spins have the same h and the same (pq|rs)."""
        both_spins = np.array([one_body, one_body])
        same_spin = two_body, two_body
        return cls(
            core, both_spins, same_spin, two_body.add_exchanged_pairs(), electrons, restricted=True
        )

    @property
    def qubits(self) -> np.ndarray:
        """The qubit of each spin and orbital. General spin orbitals use only the first row."""
        return list_spin_qubits(self.num_orbitals, interleaved=self.interleaved)

    @property
    def num_orbitals(self) -> int:
        """The number of orbitals of each spin."""
        return self.one_body.shape[1]

    @property
    def num_spins(self) -> int:
        """The number of kinds of orbitals. The electrons of each kind are conserved."""
        return 1 if self.general else 2

    @property
    def num_qubits(self) -> int:
        """The number of spin orbitals."""
        return self.num_spins * self.num_orbitals

    def as_spin_orbitals(self) -> "Integrals":
        """Return these restricted integrals, with each orbital taken for a spin orbital."""
        one_body = self.one_body.copy()
        one_body[1] *= 0
        return Integrals(
            core=self.core,
            one_body=one_body,
            same_spin=(self.same_spin[0], NO_INTERACTION),
            opposite_spin=NO_INTERACTION,
            electrons=(sum(self.electrons), 0),
            restricted=False,
            general=True,
            orbital_symmetry=self.orbital_symmetry,
            irrep=self.irrep,
        )
