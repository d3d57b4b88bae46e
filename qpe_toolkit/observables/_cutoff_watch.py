"""Warn when a state that is no level reaches the cut-off of its bosons."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qpe_toolkit.classical.sites._cutoff import list_cut_modes
from qpe_toolkit.classical.sites._edge import find_edge, follow_state
from qpe_toolkit.estimation.ground._cutoff import CUTOFF_ADVICE
from qpe_toolkit.gates.states._factors import Support
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import find_sites, split_mapping
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator

#: So much weight on the edge matters. The amplitude there is 3%.
_NOTICED_WEIGHT = 1e-3
#: A basis state with less weight holds only rounding.
_STRAY = 1e-12


class CutoffWatch:
    """The largest weight that some states have had on the edge of the cut-off.

    Args:
        hamiltonian: The Hamiltonian. Without bosons on all their qubits, nothing is watched.
        drives: Further parts of an H(t).
        allowed: The only basis states that can occur, if that is known.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        drives: Sequence[SiteOperator] = (),
        allowed: np.ndarray | None = None,
    ) -> None:
        self._weight = 0.0
        self._sites: SiteHamiltonian | None = None
        sites = find_sites(hamiltonian)
        is_whole = sites is not None and sites.num_qubits == hamiltonian.num_qubits
        if sites is not None and is_whole and sites.layout.list_names("bosons"):
            self._sites = sites
            self._unmapping = split_mapping(hamiltonian)[1].inverse
            self._edge = find_edge([sites.operator, *drives], allowed)

    @property
    def is_needed(self) -> bool:
        """Whether there is anything to watch."""
        return self._sites is not None

    def look_at(self, weights: np.ndarray) -> None:
        """Take note of a state, given by the probabilities of all basis states."""
        states = np.flatnonzero(weights > _STRAY).astype(np.uint64)
        marks = self._edge.mark(self._list_cut_modes(states), states)
        self._weight = max(self._weight, float(marks @ weights[states]))

    def follow(self, start: Support, time: float) -> None:
        """Take note of where H takes a state up to a time, which may be infinite."""
        assert self._sites is not None
        states, amplitudes = start
        modes = self._list_cut_modes(states[np.abs(amplitudes) ** 2 > _STRAY])
        if modes:
            unmapped = self._unmapping.map_basis_states(states), amplitudes
            reached, weights = follow_state(self._sites, unmapped, time)
            on_edge = weights @ self._edge.mark(modes, reached)
            self._weight = max(self._weight, float(on_edge.max()))

    def list_warnings(self, holder: str) -> list[str]:
        """Return a warning if the weight matters. It names the ``holder`` of that weight."""
        if self._weight <= _NOTICED_WEIGHT:
            return []
        return [
            f"the cut-off of the bosons matters: the highest kept occupations hold "
            f"{self._weight:.2g} of {holder}; {CUTOFF_ADVICE}"
        ]

    def _list_cut_modes(self, states: np.ndarray) -> list[int]:
        """Fixed numbers limit the occupations only of states that have those numbers."""
        assert self._sites is not None
        if self._sites.sector.holds(self._unmapping.map_basis_states(states)).all():
            return list_cut_modes(self._sites)
        return list_cut_modes(replace(self._sites, particles=()))
