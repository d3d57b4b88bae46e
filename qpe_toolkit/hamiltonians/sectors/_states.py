"""The basis states of a sector, its dimension, and an orthonormal basis of it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._paulis import group_rows_by_label
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, look_up
from qpe_toolkit.hamiltonians._mapped import split_sector
from qpe_toolkit.hamiltonians._sector import Count, Eigenspace, Sector
from qpe_toolkit.hamiltonians.sectors._eigenspaces import TotalSpin

#: So many basis states are listed at most, as in the engines.
MAX_STATES = 2**24
#: Up to so many, the states of each parity are counted one by one. That takes some 30 ms.
_COUNTED_STATES = 2**20
#: The projector's blocks are held with so many entries at most, in 400 MB.
_MAX_BLOCK_ENTRIES = 25 * 10**6


def count_candidates(sector: Sector, num_qubits: int) -> int:
    """Count the basis states that have the sector's numbers."""
    sector, _ = split_sector(sector)
    counted, free = _group_qubits(sector, num_qubits)
    return 2 ** len(free) * math.prod(count.count_states(value) for count, value in counted)


def estimate_dimension(sector: Sector, num_qubits: int) -> float:
    """Return about how many dimensions a sector has. See `is_dimension_exact`."""
    sector, _ = split_sector(sector)
    candidates = count_candidates(sector, num_qubits)
    parities = sector.num_parities
    if candidates.bit_length() > 1000:  # No float holds so many.
        return math.inf
    dimension = candidates / 2**parities
    if parities and candidates <= _COUNTED_STATES and num_qubits <= MAX_INDEXED_QUBITS:
        dimension = len(list_states(sector, num_qubits))
    for eigenspace in sector.eigenspaces:
        dimension *= eigenspace.estimate_share(sector, num_qubits)
    return round(dimension)


def is_dimension_exact(sector: Sector) -> bool:
    """Tell whether `estimate_dimension` is sure to be exact: for numbers, and a total spin."""
    sector, _ = split_sector(sector)
    has_only_numbers = not sector.num_parities
    return has_only_numbers and all(isinstance(space, TotalSpin) for space in sector.eigenspaces)


def list_states(sector: Sector, num_qubits: int) -> np.ndarray:
    """Return the basis states that have the values of a sector's diagonal operators, sorted."""
    if num_qubits > MAX_INDEXED_QUBITS or count_candidates(sector, num_qubits) > MAX_STATES:
        raise TooLargeError(
            f"the sector has more than {MAX_STATES:,} basis states, or more than "
            f"{MAX_INDEXED_QUBITS} qubits"
        )
    unmapped, mapping = split_sector(sector)
    counted, free = _group_qubits(unmapped, num_qubits)
    states = np.zeros(1, dtype=np.uint64)
    for count, value in counted:
        states = (count.list_states(value)[:, None] | states).ravel()
    for qubit in free:
        states = np.concatenate([states, states | np.uint64(1 << qubit)])
    states = mapping.map_basis_states(states)
    return np.sort(states[sector.holds(states)])


def draw_states(
    sector: Sector, num_qubits: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw basis states with the sector's numbers, and return those that it holds, sorted."""
    unmapped, mapping = split_sector(sector)
    counted, free = _group_qubits(unmapped, num_qubits)
    states = np.zeros(draws, dtype=np.uint64)
    for count, value in counted:
        states |= count.draw_states(value, draws, rng)
    bits = rng.random((draws, len(free))) < 0.5
    states |= bits @ (np.uint64(1) << np.array(free, dtype=np.uint64))
    states = mapping.map_basis_states(states)
    return np.unique(states[sector.holds(states)])


def add_partners(
    states: np.ndarray, eigenspaces: tuple[Eigenspace, ...], limit: int
) -> np.ndarray | None:
    """Return some sorted states with all that the operators lead to, or None past a ``limit``."""
    newest = states
    while len(newest) and eigenspaces:
        targets = [eigenspace.list_moves(newest).targets for eigenspace in eigenspaces]
        newest = np.setdiff1d(np.concatenate(targets), states)
        states = np.union1d(states, newest)
        if len(states) > limit:
            return None
    return states


class SectorSpace:
    """A sector, among some sorted basis states that its operators do not leave.

    Attributes:
        states: The basis states.
    """

    def __init__(self, sector: Sector, states: np.ndarray) -> None:
        self.states = states
        self._eigenspaces = sector.eigenspaces

    @classmethod
    def from_sector(cls, sector: Sector, num_qubits: int) -> "SectorSpace":
        """Return the whole sector."""
        return cls(sector, list_states(sector, num_qubits))

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Project a vector, or each column of a matrix, onto the sector."""
        for projector in self._projectors:
            vectors = projector(vectors)
        return vectors

    def draw_vector(self, rng: np.random.Generator) -> np.ndarray:
        """Project complex normal amplitudes. The squared norm is then about the dimension."""
        real, imaginary = rng.normal(size=(2, len(self.states)))
        return self.project((real + 1j * imaginary) / math.sqrt(2))

    @property
    def can_list_basis(self) -> bool:
        """Whether `basis` is within its limit."""
        if not self._eigenspaces:
            return True
        return len(self.states) * max(map(len, self._orbits), default=0) <= _MAX_BLOCK_ENTRIES

    @cached_property
    def basis(self) -> scipy.sparse.csr_array:
        """Orthonormal columns that span the sector."""
        size = len(self.states)
        if not self._eigenspaces:
            return scipy.sparse.eye_array(size, format="csr")
        orbits = self._orbits
        longest = max(map(len, orbits))
        if not self.can_list_basis:
            raise TooLargeError(f"a basis of the sector would mix {longest:,} basis states")
        # The projector has a block for each orbit. Stacked identities give all blocks at once.
        identities = np.zeros((size, longest))
        for orbit in orbits:
            identities[orbit, np.arange(len(orbit))] = 1
        blocks = self.project(identities)

        columns = []
        for length in sorted(set(map(len, orbits))):
            members = np.array([orbit for orbit in orbits if len(orbit) == length])
            eigenvalues, vectors = np.linalg.eigh(blocks[members, :length])
            owners, places = np.nonzero(eigenvalues > 0.5)
            entries = vectors[owners, :, places].ravel()
            starts = length * np.arange(len(owners) + 1)
            layout = entries, members[owners].ravel(), starts
            columns.append(scipy.sparse.csc_array(layout, shape=(size, len(owners))))
        return scipy.sparse.hstack(columns, format="csr")

    @cached_property
    def _projectors(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        return [eigenspace.make_projector(self.states) for eigenspace in self._eigenspaces]

    @cached_property
    def _orbits(self) -> list[np.ndarray]:
        """The places of each set of states that the operators link."""
        return group_rows_by_label(self.orbit_labels)

    @cached_property
    def orbit_labels(self) -> np.ndarray:
        """For each basis state, the number of the set that the operators link it with."""
        from scipy.sparse.csgraph import connected_components

        size = len(self.states)
        links = scipy.sparse.csr_array((size, size), dtype=bool)
        for eigenspace in self._eigenspaces:
            moves = eigenspace.list_moves(self.states)
            places, is_inside = look_up(self.states, moves.targets)
            links += scipy.sparse.csr_array((is_inside, (places, moves.sources)), shape=links.shape)
        _, labels = connected_components(links, directed=False)
        return labels


def _group_qubits(sector: Sector, num_qubits: int) -> tuple[list[tuple[Count, int]], list[int]]:
    """Return counts on separate qubits with their values, and the qubits that none of them has.

    A count that shares qubits with an earlier one is left out, and only sifts the states.
    """
    counted = []
    free = set(range(num_qubits))
    for count, value in sector.list_counted():
        if free.issuperset(count.qubits):
            counted.append((count, value))
            free.difference_update(count.qubits)
    return counted, sorted(free)
