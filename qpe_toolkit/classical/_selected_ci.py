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
from qpe_toolkit.hamiltonians._spin import spin_partners, spin_raising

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


class SelectedCI:
    """The search for one Hamiltonian.

    Args:
        terms: The Hamiltonian, without its identity term. There must be at least one term.
        sector: The sector to stay in, if any.
        pure_spin: Whether only states of total spin S = |S_z| count. H must then conserve S², and
            the sector must give α and β. Each configuration enters with all its determinants.
    """

    def __init__(self, terms: Terms, sector: Sector | None, *, pure_spin: bool = False) -> None:
        self._terms, self._sector = terms, sector
        self._groups, still = (
            FlipGroups(terms, terms.flip_labels()),
            terms[terms.x.sum(axis=1) == 0],
        )
        self._still = FlipGroups(still, np.zeros(len(still), dtype=int)) if len(still) else None
        self._spins = None
        if sector is not None and pure_spin:
            # The spin with more electrons comes first, so that S_z is not negative.
            counts = sector.counts
            numbers = sorted(counts, key=lambda number: -counts[number])
            self._spins = np.array([number.qubits for number in numbers])

    def solve(self, centre: int, limit: int, levels: int = 1) -> Expansion | None:
        """Search for the lowest levels from one basis state. Return None if none near it counts."""
        seeds = _neighbours(centre, self._terms.num_qubits)
        seeds = seeds[self._allowed(seeds)]
        seeds = seeds[np.lexsort([self._diagonal(seeds), seeds != centre])]
        if not len(states := self._first(seeds, limit // 4, limit // 4)):
            return None
        while True:
            reached, own, matrix = self._columns(states)
            energies, vectors = self._diagonalised(matrix[own].toarray(), states)
            roots = slice(levels + _EXTRA_ROOTS * (2 * len(states) < limit))
            ranked = self._ranked(reached, own, matrix @ vectors[:, roots], energies[roots], limit)
            added = self._first(ranked, max(len(states) // 2, limit // 8), limit - len(states))
            if not len(added):
                return Expansion(states, energies, vectors)
            states = np.append(states, added)

    def doubling(
        self, states: np.ndarray, limit: int, roots_of: Callable[[Expansion], np.ndarray]
    ) -> Iterator[Expansion]:
        """Yield ever larger spaces, grown from some states for the levels that a caller picks.

        The last has ``limit`` states and twice as many as the one before, unless H reaches fewer.
        """
        while True:
            reached, own, matrix = self._columns(states)
            expansion = Expansion(states, *self._diagonalised(matrix[own].toarray(), states))
            yield expansion
            if len(states) >= limit or len(reached) == len(states):
                return
            roots = roots_of(expansion)
            images, energies = matrix @ expansion.vectors[:, roots], expansion.energies[roots]
            # A state that the levels happen not to reach still belongs to the sector, and comes
            # last.
            images[np.abs(images) == 0] = _FAINT
            size = max(limit // 16, 2 ** len(states).bit_length())
            added = self._ranked(reached, own, images, energies, limit)[
                : min(size, limit) - len(states)
            ]
            if not len(added):
                return
            states = np.append(states, added)

    def couplings(self, states: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return, for each basis state that H reaches from some vectors, three things.

        They are its diagonal energy, its amplitude in each vector's image under the rest of H, and
        whether it lies outside the given states.
        """
        reached, own, matrix = self._columns(states)
        diagonal, images = self._diagonal(reached), matrix @ vectors
        images[own] -= diagonal[own, None] * vectors
        outside = np.ones(len(reached), dtype=bool)
        outside[own] = False
        return diagonal, images, outside

    def _ranked(
        self,
        reached: np.ndarray,
        own: np.ndarray,
        images: np.ndarray,
        energies: np.ndarray,
        limit: int,
    ) -> np.ndarray:
        """Return the new states in some levels' images under H, the most promising first."""
        couplings = np.abs(images) * self._allowed(reached)[:, None]
        couplings[own] = 0
        fresh = np.argsort(-couplings.max(axis=1), kind="stable")[: 4 * limit]
        fresh = fresh[couplings[fresh].any(axis=1)]
        # What each state would take from a level, if the two were alone.
        gaps = np.abs(self._diagonal(reached[fresh])[:, None] - energies) / 2
        gains = (np.hypot(gaps, couplings[fresh]) - gaps).max(axis=1)
        return reached[fresh[np.argsort(-gains, kind="stable")]]

    def _first(self, ranked: np.ndarray, wanted: int, room: int) -> np.ndarray:
        """Return about so many of the first states, with their spin partners, within ``room``."""
        if self._spins is None:
            return ranked[: min(wanted, room)]
        chosen: dict[int, None] = {}
        for state in ranked.tolist():
            if len(chosen) >= min(wanted, room):
                break
            if state not in chosen:
                chosen |= dict.fromkeys(spin_partners(state, self._spins, room - len(chosen)))
        states = np.array(list(chosen), dtype=np.uint64)
        return states[self._allowed(states)]

    def _columns(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, scipy.sparse.csr_array]:
        """Return the states that H reaches, the places of the given ones, and H from these."""
        groups = self._groups
        rows = groups.values(states) * (groups.phases.real if self._terms.real else groups.phases)
        sources, columns = np.nonzero(rows)
        reached, targets = np.unique(
            np.append(states, states[sources] ^ groups.flips[columns]), return_inverse=True
        )
        entries = rows[sources, columns], (targets[len(states) :], sources)
        matrix = scipy.sparse.csr_array(entries, shape=(len(reached), len(states)))
        return reached, targets[: len(states)], matrix

    def _diagonalised(
        self, matrix: np.ndarray, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._spins is None:
            return np.linalg.eigh(matrix)
        # S₋S₊ is 0 on the states with S = S_z, and at least 2 on all others.
        raising = spin_raising(states, self._spins)
        excess, basis = np.linalg.eigh((raising.T @ raising).toarray())
        basis = basis[:, excess < 1]
        energies, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
        return energies, basis @ vectors

    def _diagonal(self, states: np.ndarray) -> np.ndarray:
        if self._still is None or not len(states):
            return np.zeros(len(states))
        return self._still.values(states)[:, 0]

    def _allowed(self, states: np.ndarray) -> np.ndarray:
        return self._sector.holds(states) if self._sector else np.ones(len(states), dtype=bool)


def _neighbours(centre: int, num_qubits: int) -> np.ndarray:
    """Return the basis states up to two flips away. They reach into the other symmetry sectors."""
    flips = [0, *(1 << qubit for qubit in range(num_qubits))]
    pairs = itertools.combinations(flips, 2)
    return np.array([centre, *(centre ^ a ^ b for a, b in pairs)], dtype=np.uint64)
