"""The *edge* of the bosons' cut-off, and how much of a moving state gets there.

The edge is a mode's highest kept occupation, and any lower one from which H often steps past it. A
squeezed state, for one, has only even occupations, and never shows on an odd top level.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from qpe_toolkit.classical._selected_ci import SelectedCI
from qpe_toolkit.classical._variational_bound import solve_krylov
from qpe_toolkit.gates.states._factors import Support
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator, get_layout, get_terms
from qpe_toolkit.hamiltonians.sites._species import Layout, build_word_matrix, find_level_change

#: An occupation is on the edge if this share of the squared steps from it goes past the cut-off.
#: Squeezing gives over a half, and the fourth power of a position a tenth from four levels below.
_LEAVING = 1 / 4
#: A moving state is followed among so many basis states, which takes under a second.
_MOST_STATES = 2**12
#: They grow for so many rounds at most. Each goes one step of H further.
_MOST_ROUNDS = 24
#: It moves in a Krylov space of so many dimensions.
_KRYLOV_VECTORS = 40
#: It is looked at so many times on its way.
_LOOKS = 32


class Edge(NamedTuple):
    """For each bosonic mode of a layout, which of its levels are on the edge."""

    layout: Layout
    is_on_edge: dict[int, np.ndarray]

    def mark(self, modes: Iterable[int], states: np.ndarray) -> np.ndarray:
        """Tell in which basis states one of some modes is on the edge."""
        marks = np.zeros(len(states), dtype=bool)
        for mode in modes:
            marks |= self.is_on_edge[mode][self.layout.site_qubits[mode].read_levels(states)]
        return marks


def find_edge(operators: list[SiteOperator], allowed: np.ndarray | None = None) -> Edge:
    """Return the edge for the parts of H. If only some states are allowed, their top is on it."""
    layout = get_layout(operators[0])
    is_on_edge = {}
    for mode in layout.list_sites(*layout.list_names("bosons")):
        site = layout.site_qubits[mode]
        top = site.code.levels - 1 if allowed is None else site.read_levels(allowed).max()
        is_on_edge[mode] = np.arange(site.code.levels) >= max(top, 1)
    for operator in operators:
        for mode, is_leaving in _find_leaving_levels(operator).items():
            is_on_edge[mode] |= is_leaving
    return Edge(layout, is_on_edge)


def _find_leaving_levels(operator: SiteOperator) -> dict[int, np.ndarray]:
    """Tell from which levels of each mode an operator often steps past the cut-off."""
    layout = get_layout(operator)
    steps: dict[tuple[int, int, Any], Any] = defaultdict(float)
    for product, coeff in get_terms(operator).items():
        for place, (site, word) in enumerate(product):
            species = layout.site_species[site]
            change = find_level_change(species, word)
            if species.kind == "bosons" and change:
                entries = build_word_matrix(species, word, len(word)).sum(axis=0)
                other_factors = product[:place] + product[place + 1 :]
                steps[site, change, other_factors] += coeff * entries[: species.levels]
    margins: dict[int, Any] = defaultdict(float)
    for (site, change, _), entries in steps.items():
        goes_past = np.arange(len(entries)) + change >= len(entries)
        margins[site] += (goes_past - _LEAVING) * np.abs(entries) ** 2
    return {site: margin > 0 for site, margin in margins.items()}


def follow_state(hamiltonian: SiteHamiltonian, start: Support, time: float) -> Support:
    """Return basis states, and rows of their rough probabilities on the way to a time.

    An infinite time gives one row: the mean over the start's levels, by their weights.
    """
    _, terms = hamiltonian.split_terms()
    heaviest = np.argsort(-np.abs(start[1]), kind="stable")[: _MOST_STATES // 2]
    states, first = start[0][heaviest], start[1][heaviest]
    if not len(terms):
        return states, np.abs(first[None]) ** 2
    search = SelectedCI(terms, None)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        matrix = search.build_matrix(states)
        energies, vectors = solve_krylov(matrix, np.real_if_close(first), _KRYLOV_VECTORS)
        parts = vectors * (vectors.conj().T @ first)
        room = min(_MOST_STATES - len(states), 3 * len(states) + _KRYLOV_VECTORS)
        added = search.find_neighbours(states, parts, room) if room and rounds_left else states[:0]
        if not len(added):
            break
        states = np.append(states, added)
        first = np.pad(first, (0, len(added)))
    if math.isinf(time):
        return states, (np.abs(parts) ** 2).sum(axis=1)[None]
    phases = np.exp(-1j * np.outer(np.linspace(0, time, _LOOKS), energies))
    return states, np.abs(phases @ parts.T) ** 2
