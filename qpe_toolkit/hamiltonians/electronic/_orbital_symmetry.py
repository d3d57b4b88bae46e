"""How a molecule's point group acts on its orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

#: In place of a group, which an FCIDUMP never names: its ORBSYM counts from 1 or from 0.
MOLPRO_NUMBERS = "Molpro"
PYSCF_NUMBERS = "PySCF"
#: The groups of linear molecules, with the subgroups whose irreps their orbitals are given. An
#: atom counts as a linear molecule along z.
LINEAR_GROUPS = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}
#: Orbitals that a symmetry mixes by less than this count as unmixed. A mean field leaves 1e-5, and
#: a degenerate shell about 1. Whether H has the symmetry is decided by its integrals.
UNMIXED = 1e-3


@dataclass(frozen=True, eq=False)
class OrbitalSymmetry:
    """A point group, as matrices of the shape (2, orbitals, orbitals): α, then β.

    The irreps are those of D2h or a subgroup, numbered from 0 so that a product is an XOR.

    Attributes:
        group: PySCF's name of the group, or else how a file numbers its irreps.
        irreps: The sum of the projectors onto the irreps, each times its number. It is diagonal
            in symmetry-adapted orbitals. None if the group leads out of the active orbitals.
        rotation: The real and antisymmetric i·L_z, about the axis of a linear molecule. None for
            other molecules, or if it leads out of the active orbitals.
        core_irrep: The irrep of the frozen electrons.
    """

    group: str
    irreps: np.ndarray | None
    rotation: np.ndarray | None = None
    core_irrep: int = 0

    @classmethod
    def from_numbers(cls, group: str, numbers: Sequence[int] | np.ndarray) -> Self:
        """Return the symmetry of adapted orbitals, from their irreps for both spins or for each.

        A linear molecule has PySCF's numbers, whose tens are half of |L_z|, rounded down. Its x and
        y orbitals are paired in their order.
        """
        halves, irreps = np.divmod(np.broadcast_to(numbers, (2, np.shape(numbers)[-1])), 10)
        matrices = np.array([np.diag(row) for row in irreps], dtype=float)
        if group not in LINEAR_GROUPS:
            return cls(group, matrices)
        rotation = np.zeros_like(matrices)
        # The second bit marks an odd |L_z|, and the first tells the two of a pair apart.
        momenta = 2 * halves + (irreps >> 1 & 1)
        for spin in range(2):
            for momentum, irrep in set(zip(momenta[spin], irreps[spin], strict=True)):
                if not momentum:
                    continue
                in_shells = momenta[spin] == momentum
                orbitals = np.flatnonzero(in_shells & (irreps[spin] == irrep))
                partners = np.flatnonzero(in_shells & (irreps[spin] == irrep ^ 1))
                if len(orbitals) != len(partners):
                    return cls(group, matrices)
                is_y = irrep & 1 != irrep >> 2
                rotation[spin, orbitals, partners] = -momentum if is_y else momentum
        return cls(group, matrices, rotation)

    @property
    def numbers(self) -> np.ndarray:
        """The irrep of each spin and orbital, once the orbitals are adapted."""
        assert self.irreps is not None
        return self.irreps.diagonal(axis1=1, axis2=2).round().astype(int)

    def find_irrep(self, filled: np.ndarray) -> int:
        """Return the irrep of a determinant of adapted orbitals."""
        return self.core_irrep ^ int(np.bitwise_xor.reduce(self.numbers[filled]))

    def restrict_to_active(self, active: np.ndarray, frozen: np.ndarray) -> "OrbitalSymmetry":
        """Keep the active orbitals of each spin, and what acts within them and within the core."""
        irreps = _restrict_matrices(self.irreps, active, frozen)
        if self.irreps is None or irreps is None:
            return OrbitalSymmetry(self.group, None)
        core_irrep = self.core_irrep
        for matrix, mask in zip(self.irreps, frozen, strict=True):
            of_core = np.linalg.eigvalsh(matrix[np.ix_(mask, mask)]).round().astype(int)
            core_irrep ^= int(np.bitwise_xor.reduce(of_core))
        rotation = _restrict_matrices(self.rotation, active, frozen)
        return OrbitalSymmetry(self.group, irreps, rotation, core_irrep)


def _restrict_matrices(
    matrices: np.ndarray | None, active: np.ndarray, frozen: np.ndarray
) -> np.ndarray | None:
    """Return the active blocks, or None if the matrices mix frozen, active and empty orbitals."""
    if matrices is None:
        return None
    kinds = active + 2 * frozen
    is_across = kinds[:, :, None] != kinds[:, None, :]
    if np.abs(matrices[is_across]).max(initial=0) > UNMIXED:
        return None
    pairs = zip(matrices, active, strict=True)
    return np.array([matrix[np.ix_(mask, mask)] for matrix, mask in pairs])
