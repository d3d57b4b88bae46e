"""The basis states from which a selected CI grows: those of low energy, in every symmetry."""

from collections.abc import Sequence

import numpy as np

from qpe_toolkit.classical._selected_ci import SelectedCI
from qpe_toolkit.hamiltonians._sector import ConservedOperator, Sector
from qpe_toolkit.hamiltonians.sectors._states import draw_states

#: A descent begins from so many random basis states, which lie in the basins of many minima.
_DRAWS = 1024
#: Nearly all of them have reached a minimum after so many sweeps over the qubits.
_SWEEPS = 4
#: Each step goes on from the neighbours of so many basis states in all, in a few milliseconds.
_BEAM = 32
#: Of each symmetry it takes at least so many.
_LEAST_BEAM = 2
#: So many of the lowest basis states of each symmetry are kept. No CI begins with more.
_KEPT = 768


def list_nearby_seeds(
    search: SelectedCI, centre: int, sector: Sector, num_qubits: int
) -> np.ndarray:
    """Return a basis state, and then those of its sector within two flips, lowest first."""
    seeds = np.uint64(centre) ^ _list_flips(num_qubits)
    seeds = seeds[sector.holds(seeds)]
    return seeds[np.lexsort([search.compute_diagonal(seeds), seeds != centre])]


def find_low_seeds(
    search: SelectedCI,
    centre: int,
    sector: Sector,
    num_qubits: int,
    symmetries: Sequence[ConservedOperator] = (),
) -> np.ndarray:
    """Return basis states with a sector's numbers, lowest first, from a beam search.

    The search flips up to two qubits at a time, from a centre and from random states. It keeps the
    lowest for each value of some ``symmetries``, so that none of those is crowded out.
    """
    numbers = sector.keep_counted()
    flips = _list_flips(num_qubits)
    if len(numbers.operators) > len(numbers.counts):
        # To change the levels of two sites may take more than two qubits.
        flips = np.union1d(flips, search.flips)
    drawn = draw_states(numbers, num_qubits, _DRAWS, np.random.default_rng(0))
    if not numbers.operators:
        drawn = np.union1d(drawn, _descend(search, drawn, num_qubits))
    new = np.union1d(drawn, np.uint64(centre) ^ flips)
    states = visited = np.zeros(0, dtype=np.uint64)
    energies = np.zeros(0)
    # No state is further from another than so many steps.
    for _ in range(num_qubits):
        new = new[numbers.holds(new)]
        states = np.append(states, new)
        energies = np.append(energies, search.compute_diagonal(new))
        # A lattice has many states of one energy. Those near the centre are linked by H.
        order = np.lexsort([np.bitwise_count(states ^ np.uint64(centre)), energies.round(9)])
        labels = label_symmetries(states[order], symmetries)
        ranks = _rank_within_labels(labels)
        beam = states[order][ranks < max(_LEAST_BEAM, _BEAM // (labels.max() + 1))]
        states = states[order][ranks < _KEPT]
        energies = energies[order][ranks < _KEPT]
        beam = np.setdiff1d(beam, visited)
        if not len(beam):
            break
        visited = np.append(visited, beam)
        new = np.setdiff1d(beam[:, None] ^ flips, states)
    return states


def _descend(search: SelectedCI, states: np.ndarray, num_qubits: int) -> np.ndarray:
    """Take each basis state down to its own minimum. A beam would leave the narrow valleys."""
    energies = search.compute_diagonal(states)
    for _ in range(_SWEEPS):
        for qubit in range(num_qubits):
            flipped = states ^ np.uint64(1 << qubit)
            flipped_energies = search.compute_diagonal(flipped)
            states = np.where(flipped_energies < energies, flipped, states)
            energies = np.minimum(flipped_energies, energies)
        states, places = np.unique(states, return_index=True)
        energies = energies[places]
    return states


def label_symmetries(states: np.ndarray, symmetries: Sequence[ConservedOperator]) -> np.ndarray:
    """Number some basis states by their values of some conserved operators."""
    labels = np.zeros(len(states), dtype=int)
    for operator in symmetries:
        values, places = np.unique(operator.evaluate(states), return_inverse=True)
        _, labels = np.unique(labels * len(values) + places, return_inverse=True)
    return labels


def _rank_within_labels(labels: np.ndarray) -> np.ndarray:
    """Count, for each place, the earlier places with the same label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), dtype=int)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def _list_flips(num_qubits: int) -> np.ndarray:
    """Return the masks of no qubit, of one and of two."""
    singles = np.uint64(1) << np.arange(num_qubits, dtype=np.uint64)
    return np.union1d(singles, singles[:, None] ^ singles)
