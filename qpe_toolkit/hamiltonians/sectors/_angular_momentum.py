"""The angular momentum of electrons about the axis of a linear molecule."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit.hamiltonians._sector import Moves, Sector
from qpe_toolkit.hamiltonians._spin import list_hops
from qpe_toolkit.hamiltonians.sectors._eigenspaces import Square


@dataclass(frozen=True)
class AxialMomentum(Square):
    """The states in which L_z² is Λ², among those of one irrep of D2h or C2v.

    Such an irrep has only even Λ, or only odd ones.

    Attributes:
        momentum: The Λ.
        largest: The largest Λ that the electrons can have.
        hops: The qubits (p, q) of each term of i·L_z = Σ t·a†_p a_q.
        amplitudes: The t of each, which is real and changes its sign with the direction.
        orbital_momenta: For each spin, the eigenvalues of one electron's L_z, rising.
    """

    momentum: int
    largest: int
    hops: tuple[tuple[int, int], ...]
    amplitudes: tuple[float, ...]
    orbital_momenta: tuple[tuple[int, ...], ...]

    @classmethod
    def from_rotation(
        cls, momentum: int, rotation: np.ndarray, qubits: np.ndarray, electrons: tuple[int, int]
    ) -> Self:
        """Return the eigenspace for each spin's matrix i·L_z, qubits and number of electrons."""
        momenta = np.linalg.eigvalsh(1j * rotation).round().astype(int)
        largest = -sum(row[:count].sum() for row, count in zip(momenta, electrons, strict=True))
        spins, rows, columns = np.nonzero(rotation)
        hops = zip(qubits[spins, rows].tolist(), qubits[spins, columns].tolist(), strict=True)
        amplitudes = tuple(rotation[spins, rows, columns].tolist())
        orbital_momenta = tuple(tuple(row) for row in momenta.tolist())
        return cls(momentum, int(largest), tuple(hops), amplitudes, orbital_momenta)

    @property
    def eigenvalue(self) -> float:
        """Λ²."""
        return float(self.momentum**2)

    def list_eigenvalues(self, states: np.ndarray) -> list[float]:
        """Return the squares of the even Λ, or of the odd ones."""
        return [float(other**2) for other in range(self.momentum % 2, self.largest + 1, 2)]

    def apply_root(self, states: np.ndarray, *, adjoint: bool) -> Moves:
        """Apply i·L_z, whose adjoint is its negative."""
        amplitudes = np.array(self.amplitudes)
        return list_hops(states, np.array(self.hops), -amplitudes if adjoint else amplitudes)

    def compute_diagonal(self, states: np.ndarray) -> np.ndarray:
        """L_z² has no other part."""
        return np.zeros(len(states))

    def estimate_share(self, sector: Sector, num_qubits: int) -> float:
        """Count determinants of complex orbitals, in which L_z is diagonal."""
        totals = np.ones(1)
        for momenta, electrons in zip(self.orbital_momenta, sector.counts.values(), strict=True):
            totals = np.convolve(totals, _count_by_momentum(momenta, electrons))
        sizes = np.abs(np.arange(len(totals)) - len(totals) // 2)
        in_irrep = totals[sizes % 2 == self.momentum % 2].sum()
        return float(totals[sizes == self.momentum].sum() / in_irrep)


def _count_by_momentum(momenta: tuple[int, ...], electrons: int) -> np.ndarray:
    """Count the ways to fill orbitals for each total L_z. The middle entry is that of 0."""
    reach = sum(map(abs, momenta))
    ways = np.zeros((electrons + 1, 2 * reach + 1))
    ways[0, reach] = 1
    for momentum in momenta:
        ways[1:] += np.roll(ways[:-1], momentum, axis=1)
    return ways[-1]
