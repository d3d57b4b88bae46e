"""Selected configuration interaction (CI): low states of H among a capped number of basis states.

H is diagonalised among a few basis states, and those that perturbation theory favours are added in
turn. The result chooses a start, bounds an energy or sizes a Trotter step. It never supplies an
answer.

References:
    - Huron, Malrieu and Rancurel, J. Chem. Phys. 58, 5745 (1973).
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit.gates._paulis import FlipGroups, Terms
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._spin import build_spin_raising, list_spin_partners

#: The order of levels in a small space may change, so for a while so many more are followed.
_EXTRA_ROOTS = 3
#: A coupling that is not zero, and below any real one.
_FAINT = 1e-300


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


class SelectedCI:
    """The search for one Hamiltonian.

    Args:
        terms: The Hamiltonian, without its identity term. There must be at least one term.
        sector: The sector to stay in, if any.
        pure_spin: Whether only states of total spin S = |S_z| count. H must then conserve S², and
            the sector must give α and β. Each configuration enters with all its determinants.
    """

    def __init__(self, terms: Terms, sector: Sector | None, *, pure_spin: bool = False) -> None:
        self._terms = terms
        self._sector = sector
        self._groups = FlipGroups(terms, terms.label_by_flip())
        diagonal = terms[terms.x.sum(axis=1) == 0]
        self._diagonal_group = None
        if len(diagonal):
            self._diagonal_group = FlipGroups(diagonal, np.zeros(len(diagonal), dtype=int))
        self._spins = None
        if sector is not None and pure_spin:
            # The spin with more electrons comes first, so that S_z is not negative.
            counts = sector.counts
            numbers = sorted(counts, key=lambda number: -counts[number])
            self._spins = np.array([number.qubits for number in numbers])

    def solve(self, centre: int, limit: int, levels: int = 1) -> Expansion | None:
        """Search for the lowest levels from one basis state. Return None if none near it counts."""
        seeds = _list_neighbours(centre, self._terms.num_qubits)
        seeds = seeds[self._is_allowed(seeds)]
        # The centre comes first, and then the others by their energy.
        seeds = seeds[np.lexsort([self._compute_diagonal(seeds), seeds != centre])]
        states = self._take_first(seeds, wanted=limit // 4, room=limit // 4)
        if not len(states):
            return None
        while True:
            columns = self._build_columns(states)
            expansion = self._diagonalise(columns)
            num_roots = levels + _EXTRA_ROOTS if 2 * len(states) < limit else levels
            images = columns.matrix @ expansion.vectors[:, :num_roots]
            ranked = self._rank_new_states(columns, images, expansion.energies[:num_roots], limit)
            wanted = max(len(states) // 2, limit // 8)
            added = self._take_first(ranked, wanted, room=limit - len(states))
            if not len(added):
                return expansion
            states = np.append(states, added)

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
        diagonal = self._compute_diagonal(columns.reached)
        images = columns.matrix @ vectors
        images[columns.inside] -= diagonal[columns.inside, None] * vectors
        is_outside = np.ones(len(columns.reached), dtype=bool)
        is_outside[columns.inside] = False
        return diagonal, images, is_outside

    def _rank_new_states(
        self, columns: _Columns, images: np.ndarray, energies: np.ndarray, limit: int
    ) -> np.ndarray:
        """Return the new states in some levels' images under H, the most promising first."""
        couplings = np.abs(images) * self._is_allowed(columns.reached)[:, None]
        couplings[columns.inside] = 0
        strongest = np.argsort(-couplings.max(axis=1), kind="stable")[: 4 * limit]
        strongest = strongest[couplings[strongest].any(axis=1)]
        candidates = columns.reached[strongest]
        # The gain is how far a state would lower a level, if the two were alone.
        half_gaps = np.abs(self._compute_diagonal(candidates)[:, None] - energies) / 2
        gains = (np.hypot(half_gaps, couplings[strongest]) - half_gaps).max(axis=1)
        return candidates[np.argsort(-gains, kind="stable")]

    def _take_first(self, ranked: np.ndarray, wanted: int, room: int) -> np.ndarray:
        """Return about so many of the first states, with their spin partners, within ``room``."""
        if self._spins is None:
            return ranked[: min(wanted, room)]
        chosen: dict[int, None] = {}  # Unlike a set, this keeps the order.
        for state in ranked.tolist():
            if len(chosen) >= min(wanted, room):
                break
            if state not in chosen:
                partners = list_spin_partners(state, self._spins, room - len(chosen))
                chosen |= dict.fromkeys(partners)
        states = np.array(list(chosen), dtype=np.uint64)
        return states[self._is_allowed(states)]

    def _build_columns(self, states: np.ndarray) -> _Columns:
        """Apply H to each of some basis states."""
        phases = self._groups.phases.real if self._terms.is_real else self._groups.phases
        elements = self._groups.compute_values(states) * phases
        sources, groups = np.nonzero(elements)
        targets = states[sources] ^ self._groups.flips[groups]
        reached, places = np.unique(np.append(states, targets), return_inverse=True)
        inside, rows = np.split(places, [len(states)])
        shape = len(reached), len(states)
        matrix = scipy.sparse.csr_array((elements[sources, groups], (rows, sources)), shape=shape)
        return _Columns(states, reached, inside, matrix)

    def _diagonalise(self, columns: _Columns) -> Expansion:
        """Return the levels of H among the states of some columns."""
        matrix = columns.matrix[columns.inside].toarray()
        if self._spins is None:
            energies, vectors = np.linalg.eigh(matrix)
            return Expansion(columns.states, energies, vectors)
        # S₋S₊ is 0 on the states with S = S_z, and at least 2 on all others.
        raising = build_spin_raising(columns.states, self._spins)
        excess, basis = np.linalg.eigh((raising.T @ raising).toarray())
        basis = basis[:, excess < 1]
        energies, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
        return Expansion(columns.states, energies, basis @ vectors)

    def _compute_diagonal(self, states: np.ndarray) -> np.ndarray:
        if self._diagonal_group is None or not len(states):
            return np.zeros(len(states))
        return self._diagonal_group.compute_values(states)[:, 0]

    def _is_allowed(self, states: np.ndarray) -> np.ndarray:
        if self._sector is None:
            return np.ones(len(states), dtype=bool)
        return self._sector.holds(states)


def _list_neighbours(centre: int, num_qubits: int) -> np.ndarray:
    """Return the basis states up to two flips away. They reach into the other symmetry sectors."""
    flips = [1 << qubit for qubit in range(num_qubits)]
    singles = [centre ^ flip for flip in flips]
    doubles = [centre ^ first ^ second for first, second in itertools.combinations(flips, 2)]
    return np.array([centre, *singles, *doubles], dtype=np.uint64)
