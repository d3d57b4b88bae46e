"""The sum of some sites' levels, which counts their particles or their magnetization."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx as rx

from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, Factor, multiply_factors
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._sector import Count
from qpe_toolkit.hamiltonians.sites._species import SiteQubits

#: The factors that share a site are multiplied out on up to so many basis states.
_MAX_STATES = 2**21


@dataclass(frozen=True)
class LevelSum(Count):
    """The sum of the levels of some sites. It is −1 where one of them has an unused word.

    Attributes:
        sites: The sites.
        weight: What a level counts: 1, or 0 if the sum only tells that every word is used.
    """

    sites: tuple[SiteQubits, ...]
    weight: int = 1

    @cached_property
    def qubits(self) -> tuple[int, ...]:  # type: ignore[override]
        """The qubits of its sites."""
        return tuple(qubit for site in self.sites for qubit in site.qubits)

    @property
    def largest(self) -> int:
        """Its largest value."""
        return self.weight * sum(site.code.levels - 1 for site in self.sites)

    def evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return the sum in each of some basis states."""
        total = np.zeros(states.shape, dtype=int)
        is_used = np.ones(states.shape, dtype=bool)
        for site in self.sites:
            levels = site.read_levels(states)
            total += self.weight * levels
            is_used &= levels >= 0
        return np.where(is_used, total, -1)

    def count_states(self, value: int) -> int:
        """Count the ways to share a value among the sites."""
        return self._tabulate_ways(value)[-1][value] if value >= 0 else 0

    def list_states(self, value: int) -> np.ndarray:
        """Add one site after another, and keep the sums from which the value can be reached."""
        states = np.zeros(1, dtype=np.uint64)
        missing = np.array([value])
        room = self.largest
        for first, code in self.sites:
            room -= self.weight * (code.levels - 1)
            missing = missing - self.weight * np.arange(code.levels)[:, None]
            levels, places = np.nonzero((missing >= 0) & (missing <= room))
            states = states[places] | code.words[levels] << first
            missing = missing[levels, places]
        return states

    def draw_states(self, value: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw each site's level by the ways in which the sites before it can make up the rest."""
        ways_before = self._tabulate_ways(value)[:-1]
        states = np.zeros(draws, dtype=np.uint64)
        missing = np.full(draws, value)
        for (first, code), ways in zip(self.sites[::-1], ways_before[::-1], strict=True):
            rest = missing[:, None] - self.weight * np.arange(code.levels)
            chances = np.where(rest >= 0, np.array(ways, dtype=float)[rest.clip(min=0)], 0)
            sums = chances.cumsum(axis=1)
            levels = (sums < rng.random((draws, 1)) * sums[:, -1:]).sum(axis=1)
            states |= code.words[levels] << first
            missing -= self.weight * levels
        return states

    def has_value(self, state: State, value: int) -> bool:
        """Test each set of factors that share sites by itself, which serves at any width."""
        if state.factors is None:
            return False
        total = 0
        for factors, sites in self._group_factors(state.factors):
            qubits = np.sort(np.concatenate([factor.qubits for factor in factors]))
            if len(qubits) > MAX_INDEXED_QUBITS:
                return False
            local = [part._replace(qubits=np.searchsorted(qubits, part.qubits)) for part in factors]
            support = multiply_factors(local, _MAX_STATES)
            if support is None:
                return False
            moved = [
                site._replace(first=int(np.searchsorted(qubits, site.first))) for site in sites
            ]
            values = LevelSum(tuple(moved), self.weight).evaluate(support[0])
            if values.min() < 0 or values.min() != values.max():
                return False
            total += int(values[0])
        return total == value

    def _group_factors(self, factors: list[Factor]) -> list[tuple[list[Factor], list[SiteQubits]]]:
        """Return the sets of factors that its sites link, each with those sites."""
        owners = {qubit: place for place, part in enumerate(factors) for qubit in part.qubits}
        graph = rx.generators.empty_graph(len(factors))
        for site in self.sites:
            graph.add_edges_from_no_data([(owners[site.first], owners[q]) for q in site.qubits])
        groups = []
        for places in rx.connected_components(graph):
            sites = [site for site in self.sites if owners[site.first] in places]
            if sites:
                groups.append(([factors[place] for place in places], sites))
        return groups

    def _tabulate_ways(self, value: int) -> list[list[int]]:
        """Return the ways in which the first 0, 1, 2, … sites make each sum up to a value."""
        table = [[1] + [0] * value]
        for _, code in self.sites:
            ways = table[-1]
            shares = [self.weight * level for level in range(code.levels)]
            sums = range(value + 1)
            table.append([sum(ways[n - share] for share in shares if share <= n) for n in sums])
        return table
