"""The angular momentum about a linear molecule's axis. It tells Σ from Δ, as D2h does not."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit.problems.chemistry._pyscf import import_pyscf
from qpe_toolkit.solvers._active_space import ActiveSpace


@dataclass(frozen=True, eq=False)
class AxialMomentum:
    """A value |Λ| of L_z = −i Σ K_pq a†_p a_q, where K turns each x orbital into its y partner."""

    space: ActiveSpace
    generator: np.ndarray
    value: int

    @classmethod
    def from_partners(cls, space: ActiveSpace, partners: np.ndarray) -> Self:
        """Find K, given each orbital's degenerate partner.

        The sign of an orbital is arbitrary, so K has the signs for which it changes H least. That
        is not at all, unless the orbitals are being optimised for one component of a Π or Δ state.
        """
        assert space.irreps is not None
        find_momentum = import_pyscf("symm.basis").linearmole_irrep2momentum
        momenta = np.array([find_momentum(irrep) for irrep in space.irreps])
        if partners.max() >= len(momenta) or (momenta[partners] != -momenta).any():
            raise ValueError(
                "the active orbitals lack the axial symmetry that wfnsym asks for; keep both "
                "orbitals of each π or δ pair, or give the molecule the symmetry 'D2h' or 'C2v'"
            )
        x_orbitals = np.flatnonzero(momenta > 0)
        candidates = []
        for signs in itertools.product((1, -1), repeat=len(x_orbitals)):
            turn = np.zeros_like(space.one_body)
            turn[partners[x_orbitals], x_orbitals] = momenta[x_orbitals] * signs
            candidates.append(turn - turn.T)
        generator = min(candidates, key=lambda candidate: _measure_change(space, candidate))
        return cls(space, generator, abs(find_momentum(space.irrep)))

    def select(self, vectors: np.ndarray) -> np.ndarray:
        """Return the part of a level that has the value. Both are orthonormal rows."""
        apply_one_body = import_pyscf("fci.direct_nosym").contract_1e
        determinants = self.space.determinants
        turned = np.array(
            [
                apply_one_body(
                    self.generator, vector, determinants.num_orbitals, determinants.electrons
                ).ravel()
                for vector in np.ascontiguousarray(vectors)
            ]
        )
        squares, mixing = np.linalg.eigh(turned @ turned.T)
        # Within one irrep of D2h, the values lie 2 apart.
        has_value = np.abs(np.sqrt(np.abs(squares)) - self.value) < 1
        return mixing[:, has_value].T @ vectors


def _measure_change(space: ActiveSpace, generator: np.ndarray) -> float:
    """Return how fast a rotation changes the integrals."""
    one_body = generator @ space.one_body
    two_body = np.einsum("pt,tqrs->pqrs", generator, space.two_body)
    two_body = two_body + two_body.transpose(1, 0, 2, 3)
    two_body = two_body + two_body.transpose(2, 3, 0, 1)
    return float(np.linalg.norm(one_body + one_body.T) + np.linalg.norm(two_body))
