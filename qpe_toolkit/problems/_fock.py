"""Fock matrices of determinants. Occupations are Boolean, of shape (…, 2, orbitals): α, then β."""

import numpy as np
import scipy.sparse

from qpe_toolkit.problems._integrals import Integrals, TwoBody


class Fock:
    """The mean field of a molecule's electrons.

    Attributes:
        field: At [(s, i), (t, p, q)], what an electron of spin s in orbital i adds to the Fock
            matrix of spin t.
        scale: The largest one-electron integral.
    """

    def __init__(self, integrals: Integrals) -> None:
        self.integrals, self.core = integrals, integrals.one_body
        size = integrals.num_orbitals
        same = []
        for block in integrals.same_spin:
            full = block.with_a_repeat().both_ways().every_order()
            exchanged = TwoBody(full.indices[:, [0, 3, 2, 1]], full.values)
            same.append(_contract(full, size) - _contract(exchanged, size))
        mixed = integrals.opposite_spin.with_a_repeat().every_order()
        self.field = scipy.sparse.block_array(
            [[same[0], _contract(mixed.transposed(), size)], [_contract(mixed, size), same[1]]],
            format="csr",
        )
        self.scale = np.abs(self.core).max()

    def matrices(self, occupations: np.ndarray) -> np.ndarray:
        """Return the α and β Fock matrices."""
        added = occupations.reshape(-1, self.field.shape[0]).astype(float) @ self.field
        return self.core + added.reshape(*occupations.shape, -1)

    def levels(self, occupations: np.ndarray) -> np.ndarray:
        """Return the orbital energies. Orbitals that both spins share get the mean."""
        levels = self.matrices(occupations).diagonal(axis1=-2, axis2=-1)
        return (levels + levels[..., ::-1, :]) / 2 if self.integrals.restricted else levels

    def energies(self, occupations: np.ndarray) -> np.ndarray:
        """Return the determinants' electronic energies."""
        diagonal = (self.core + self.matrices(occupations)).diagonal(axis1=-2, axis2=-1)
        return (diagonal * occupations).sum(axis=(-2, -1)) / 2

    def gradient(self, occupations: np.ndarray) -> np.ndarray:
        """Return the size of the Fock elements between occupied and empty orbitals."""
        filled = occupations.astype(float)
        return self._size(occupations, filled[..., :, None] - filled[..., None, :])

    def off_diagonal(self, occupations: np.ndarray) -> np.ndarray:
        """Return the size of the Fock elements that canonical orbitals make zero."""
        moved = occupations[..., :, None] != occupations[..., None, :]
        # Between a shared open shell and another shell, only the spin that can move counts.
        counted = moved | ~moved.any(axis=-3, keepdims=True) | (not self.integrals.restricted)
        return self._size(occupations, counted & ~np.eye(occupations.shape[-1], dtype=bool))

    def _size(self, occupations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        elements = self.matrices(occupations) * weights
        if self.integrals.restricted:  # Both spins' orbitals rotate together.
            elements = elements.sum(axis=-3, keepdims=True)
        return np.sqrt((elements**2).sum(axis=(-3, -2, -1)))


def _contract(block: TwoBody, size: int) -> scipy.sparse.coo_array:
    """Return (pq|ii) at [i, (p, q)]."""
    rows = block.indices[:, 2] == block.indices[:, 3]
    p, q, i, _ = block.indices[rows].T.astype(np.int64)
    return scipy.sparse.coo_array((block.values[rows], (i, p * size + q)), shape=(size, size**2))
