"""Selected configuration interaction (CI): low states of H among a capped number of basis states.

H is diagonalised among a few basis states, and those that perturbation theory favours are added in
turn. The result chooses a start, bounds an energy or sizes a Trotter step. It never supplies an
answer.

References:
    - Huron, Malrieu and Rancurel, J. Chem. Phys. 58, 5745 (1973).
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._paulis import FlipGroups, Terms
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._spin import (
    build_spin_raising,
    label_configurations,
    list_spin_partners,
)
from qpe_toolkit.hamiltonians.sectors._eigenspaces import Cycle, ElectronSpin
from qpe_toolkit.hamiltonians.sectors._states import (
    MAX_STATES,
    SectorSpace,
    add_partners,
    count_candidates,
    list_states,
)

#: The order of levels in a small space may change, so for a while so many more are followed.
_EXTRA_ROOTS = 3
#: A coupling that is not zero, and below any real one.
_FAINT = 1e-300
#: Four parities cut a sector by this factor, so one that is no larger than that may fit in a CI.
_PARITY_CUT = 16
#: A level's error is summed over so many of the most strongly coupled states, in some 20 ms.
_PERTURBERS = 20_000


class Expansion(NamedTuple):
    """The result of a selected CI.

    Attributes:
        states: The basis states.
        energies: The levels among them, lowest first. None is below the true level of its rank.
        vectors: Each level's amplitudes, as a column.
    """

    states: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray


class _Columns(NamedTuple):
    """The columns of H that belong to some basis states.

    Attributes:
        states: Those states.
        reached: They and the states that H reaches from them, sorted.
        inside: The places of ``states`` among ``reached``.
        matrix: H, with a row for each of ``reached`` and a column for each of ``states``.
    """

    states: np.ndarray
    reached: np.ndarray
    inside: np.ndarray
    matrix: scipy.sparse.csr_array


class Orbits:
    """The sets of basis states that a sector's operators mix.

    A state can be cut down to some whole orbits, and still lies in the sector.

    Attributes:
        spins: The α qubits and the β qubits, if the sector fixes their total spin.
        order: The number of operations that the translations and the strings make up.
    """

    def __init__(self, sector: Sector) -> None:
        self._cycles = [space for space in sector.eigenspaces if isinstance(space, Cycle)]
        self.order = math.prod(cycle.order for cycle in self._cycles)
        self._sector = sector
        # The orbits of any other operator are found by applying it, which is slower.
        self._are_plain = all(isinstance(s, Cycle | ElectronSpin) for s in sector.eigenspaces)
        self.spins = None
        for space in sector.eigenspaces:
            if isinstance(space, ElectronSpin):
                self.spins = np.array([space.alpha, space.beta])

    def label(self, states: np.ndarray) -> np.ndarray:
        """Number some basis states by their orbit."""
        if not self._are_plain:
            closed = self._close(states)
            return SectorSpace(self._sector, closed).orbit_labels[np.searchsorted(closed, states)]
        images = self._list_images(states)
        if self.spins is not None:
            images = label_configurations(images.ravel(), self.spins).reshape(images.shape)
        _, labels = np.unique(images.min(axis=1), return_inverse=True)
        return labels

    def take_first(self, ranked: np.ndarray, wanted: int, room: int) -> np.ndarray:
        """Return about so many of the first states, in whole orbits that fit in ``room``."""
        if not (self._sector.eigenspaces and len(ranked)):
            return ranked[: min(wanted, room)]
        chosen: dict[int, None] = {}  # Unlike a set, this keeps the order.
        for orbit in self._list_orbits(ranked[: 4 * wanted], room):
            if len(chosen) >= min(wanted, room):
                break
            members = dict.fromkeys(orbit)
            if len(chosen) + len(members) <= room:
                chosen |= members
        return np.array(list(chosen), dtype=np.uint64)

    def _list_orbits(self, states: np.ndarray, limit: int) -> Iterator[list[int]]:
        """Yield the orbit of each state. One of over ``limit`` states may come out empty."""
        if not self._are_plain:
            closed = self._close(states)
            labels = SectorSpace(self._sector, closed).orbit_labels
            for label in labels[np.searchsorted(closed, states)]:
                yield closed[labels == label].tolist()
            return
        for images in self._list_images(states).tolist():
            if self.spins is None:
                yield images
            else:
                partners = [list_spin_partners(image, self.spins, limit) for image in images]
                yield list(itertools.chain(*partners))

    def _close(self, states: np.ndarray) -> np.ndarray:
        """Return some states with their whole orbits, sorted."""
        closed = add_partners(np.unique(states), self._sector.eigenspaces, MAX_STATES)
        if closed is None:
            raise TooLargeError("the sector's symmetries mix too many states for a selected CI")
        return closed

    def _list_images(self, states: np.ndarray) -> np.ndarray:
        """Return a row for each state: itself, and where the other operations take it."""
        images = states[:, None]
        for cycle in self._cycles:
            powers = [images]
            for _ in range(cycle.order - 1):
                powers.append(cycle.list_moves(powers[-1].ravel()).targets.reshape(images.shape))
            images = np.hstack(powers)
        return images


class SelectedCI:
    """The search for one Hamiltonian.

    Args:
        terms: The Hamiltonian, without its identity term. There must be at least one term.
        sector: The sector to stay in, if any. Basis states enter with their whole `Orbits`, so
            every level lies exactly in it. It must not fix a total spin of qubits.
    """

    def __init__(self, terms: Terms, sector: Sector | None) -> None:
        self._terms = terms
        self._sector = sector or Sector()
        self._orbits = Orbits(self._sector)
        self._groups = FlipGroups(terms, terms.label_by_flip())
        diagonal = terms[terms.x.sum(axis=1) == 0]
        self._diagonal_group = None
        if len(diagonal):
            self._diagonal_group = FlipGroups(diagonal, np.zeros(len(diagonal), dtype=int))

    @property
    def flips(self) -> np.ndarray:
        """The masks of the qubits that the terms flip."""
        return self._groups.flips

    def in_sector(self, sector: Sector) -> "SelectedCI":
        """Return the search in another sector, without sorting the terms anew."""
        search = copy.copy(self)
        search._sector = sector
        search._orbits = Orbits(sector)
        return search

    def solve(self, seeds: np.ndarray, limit: int, levels: int = 1) -> Expansion | None:
        """Search for the lowest levels among ``limit`` basis states, or return None for none.

        The search begins with the first of some ``seeds``, as far as they lie in the sector.
        """
        states = self._list_whole_sector(limit)
        if states is not None:
            limit = len(states)
        else:
            seeds = seeds[self._sector.holds(seeds)]
            states = self._take_first(seeds, wanted=limit // 4, room=limit // 2)
        if not len(states):
            return None
        elements = self._compute_elements(states)
        while True:
            columns = self._build_columns(states, elements)
            expansion = self._diagonalise(columns)
            if not len(expansion.energies):
                return None
            # The last few places are not worth another round.
            if limit - len(states) <= limit // 16:
                return expansion
            num_roots = levels + _EXTRA_ROOTS if 2 * len(states) < limit else levels
            images = columns.matrix @ expansion.vectors[:, :num_roots]
            ranked = self._rank_new_states(columns, images, expansion.energies[:num_roots], limit)
            wanted = max(len(states) // 2, limit // 8)
            if len(states) + 2 * wanted > limit:
                wanted = limit
            added = self._take_first(ranked, wanted, room=limit - len(states))
            if not len(added):
                return expansion
            states = np.append(states, added)
            elements = np.vstack([elements, self._compute_elements(added)])

    def estimate_errors(
        self, states: np.ndarray, vectors: np.ndarray, energies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how far some levels lie too high, and the weight that their vectors lack.

        This is Epstein-Nesbet perturbation theory, with each state outside mixed in exactly.
        """
        columns = self._build_columns(states)
        images = columns.matrix @ vectors
        outside, couplings = self._find_strongest(columns, images, _PERTURBERS)
        gains = compute_gains(self.compute_diagonal(outside)[:, None] - energies, couplings)
        admixture = ((gains / np.maximum(couplings, _FAINT)) ** 2).sum(axis=0)
        return gains.sum(axis=0), admixture / (1 + admixture)

    def build_matrix(self, states: np.ndarray) -> scipy.sparse.csr_array:
        """Return H among some basis states."""
        columns = self._build_columns(states)
        return columns.matrix[columns.inside]

    def find_neighbours(self, states: np.ndarray, vectors: np.ndarray, count: int) -> np.ndarray:
        """Return up to so many new basis states: those that H couples most to some vectors."""
        columns = self._build_columns(states)
        neighbours, _ = self._find_strongest(columns, columns.matrix @ vectors, count)
        return neighbours

    def grow_by_doubling(
        self, states: np.ndarray, limit: int, roots_of: Callable[[Expansion], np.ndarray]
    ) -> Iterator[Expansion]:
        """Yield ever larger spaces, grown from some states for the levels that a caller picks.

        The last has ``limit`` states and twice as many as the one before, unless H reaches fewer.
        """
        while True:
            columns = self._build_columns(states)
            expansion = self._diagonalise(columns)
            yield expansion
            if len(states) >= limit or len(columns.reached) == len(states):
                return
            roots = roots_of(expansion)
            images = columns.matrix @ expansion.vectors[:, roots]
            # A state that these levels happen not to reach is still in the sector. It comes last.
            images[np.abs(images) == 0] = _FAINT
            ranked = self._rank_new_states(columns, images, expansion.energies[roots], limit)
            next_power_of_two = 2 ** len(states).bit_length()
            size = min(max(limit // 16, next_power_of_two), limit)
            added = ranked[: size - len(states)]
            if not len(added):
                return
            states = np.append(states, added)

    def compute_couplings(self, states: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return, for each basis state that H reaches from some vectors, three things.

        They are its diagonal energy, its amplitude in each vector's image under the rest of H, and
        whether it lies outside the given states.
        """
        columns = self._build_columns(states)
        diagonal = self.compute_diagonal(columns.reached)
        images = columns.matrix @ vectors
        images[columns.inside] -= diagonal[columns.inside, None] * vectors
        is_outside = np.ones(len(columns.reached), dtype=bool)
        is_outside[columns.inside] = False
        return diagonal, images, is_outside

    def compute_diagonal(self, states: np.ndarray) -> np.ndarray:
        """Return the mean energy of each of some basis states."""
        if self._diagonal_group is None or not len(states):
            return np.zeros(len(states))
        return self._diagonal_group.compute_values(states)[:, 0]

    def _list_whole_sector(self, limit: int) -> np.ndarray | None:
        """Return all basis states of the sector, if they are within a limit."""
        num_qubits = self._terms.num_qubits
        has_parities = self._sector.num_parities > 0
        if count_candidates(self._sector, num_qubits) > limit * _PARITY_CUT**has_parities:
            return None
        states = list_states(self._sector, num_qubits)
        return states if len(states) <= limit else None

    def _find_strongest(
        self, columns: _Columns, images: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the new states with the largest amplitudes in some images, and those in size."""
        couplings = np.abs(images) * self._sector.holds(columns.reached)[:, None]
        couplings[columns.inside] = 0
        strongest = np.argsort(-couplings.max(axis=1), kind="stable")[:count]
        strongest = strongest[couplings[strongest].any(axis=1)]
        return columns.reached[strongest], couplings[strongest]

    def _rank_new_states(
        self, columns: _Columns, images: np.ndarray, energies: np.ndarray, limit: int
    ) -> np.ndarray:
        """Return the new states in some levels' images under H, the most promising first."""
        candidates, couplings = self._find_strongest(columns, images, 4 * limit)
        gains = compute_gains(self.compute_diagonal(candidates)[:, None] - energies, couplings)
        return candidates[np.argsort(-gains.max(axis=1), kind="stable")]

    def _take_first(self, ranked: np.ndarray, wanted: int, room: int) -> np.ndarray:
        states = self._orbits.take_first(ranked, wanted, room)
        return states[self._sector.holds(states)]

    def _compute_elements(self, states: np.ndarray) -> np.ndarray:
        """Return the entries of H, with a row for each basis state and a column for each flip."""
        phases = self._groups.phases.real if self._terms.is_real else self._groups.phases
        return self._groups.compute_values(states) * phases

    def _build_columns(self, states: np.ndarray, elements: np.ndarray | None = None) -> _Columns:
        """Apply H to each of some basis states, whose entries may be known already."""
        if elements is None:
            elements = self._compute_elements(states)
        sources, groups = np.nonzero(elements)
        targets = states[sources] ^ self._groups.flips[groups]
        reached, places = np.unique(np.append(states, targets), return_inverse=True)
        inside, rows = np.split(places, [len(states)])
        shape = len(reached), len(states)
        matrix = scipy.sparse.csr_array((elements[sources, groups], (rows, sources)), shape=shape)
        return _Columns(states, reached, inside, matrix)

    def _diagonalise(self, columns: _Columns) -> Expansion:
        """Return the sector's levels of H among the states of some columns."""
        states = columns.states
        matrix = columns.matrix[columns.inside]
        if not self._sector.eigenspaces:
            return Expansion(states, *np.linalg.eigh(matrix.toarray()))
        spins = self._find_least_spin(states)
        if spins is not None:
            return _diagonalise_least_spin(matrix.toarray(), states, spins)
        order = np.argsort(states)
        basis = SectorSpace(self._sector, states[order]).basis[np.argsort(order)]
        energies, vectors = np.linalg.eigh((basis.conj().T @ matrix @ basis).toarray())
        return Expansion(states, energies, basis @ vectors)

    def _find_least_spin(self, states: np.ndarray) -> np.ndarray | None:
        """Return the qubits of each spin, the fuller first, if S = |S_z| is all that is asked."""
        space, *others = self._sector.eigenspaces
        if others or not isinstance(space, ElectronSpin):
            return None
        up, down = space.count_spins(states[:1])
        if abs(up - down) != space.spin:
            return None
        return np.array([space.alpha, space.beta] if up >= down else [space.beta, space.alpha])


def compute_gains(gaps: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """Return how far a state at some gap would push a level down, if the two were alone."""
    half_gaps = np.abs(gaps) / 2
    return np.hypot(half_gaps, couplings) - half_gaps


def _diagonalise_least_spin(matrix: np.ndarray, states: np.ndarray, spins: np.ndarray) -> Expansion:
    """Lift the higher spins out of the spectrum, which is quicker than to find a basis without.

    S₋S₊ commutes with H. It is 0 on the states with S = S_z, and at least 2 on all others.
    """
    raising = build_spin_raising(states, spins)
    # No level is further from zero than the largest sum of a row.
    radius = np.abs(matrix).sum(axis=1).max() or 1.0
    energies, vectors = np.linalg.eigh(matrix + 2 * radius * (raising.T @ raising).toarray())
    is_least = energies < 2 * radius
    return Expansion(states, energies[is_least], vectors[:, is_least])
