"""Fermionic Trotter steps on a vector: each fragment acts whole, on the α and β strings."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import require_memory
from qpe_toolkit._progress import track_items
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS
from qpe_toolkit.engines.spectral._sparse_step import SECONDS_PER_CALL, SECONDS_PER_ENTRY
from qpe_toolkit.engines.spectral._subspace import make_too_slow_error
from qpe_toolkit.evolution.product_formulas._fragments import Factor
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    get_fragments,
    get_product_formula,
    get_scheme,
)
from qpe_toolkit.evolution.product_formulas.fermions._fragments import FermionicSplitting
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS
from qpe_toolkit.gates.states._state import State

#: For each length of a stage, a fragment holds its phases, and four matrices of about their size.
_BYTES_PER_AMPLITUDE = 5 * 16


class FermionicSteps:
    """The steps of formulas that share a fermionic splitting, from one initial state.

    Attributes:
        states: The basis states with that state's numbers of fermions.
        amplitudes: The initial state on them.
    """

    def __init__(self, formula: Trotter, state: State) -> None:
        splitting = get_fragments(formula)
        assert isinstance(splitting, FermionicSplitting)
        self._splitting = splitting
        support = state.find_support(2**MAX_SIMULATED_QUBITS)
        if support is None:
            raise TooLargeError(f"the state on {state.num_qubits} qubits is too large to write out")
        occupied, amplitudes = support
        self._space = splitting.find_space(occupied)
        self.states = self._space.states
        self.amplitudes = np.zeros(len(self.states), dtype=complex)
        self.amplitudes[np.searchsorted(self.states, occupied)] = amplitudes

    def estimate_step_seconds(self, formula: Trotter) -> float:
        """Estimate the time of one step."""
        rotations = self._splitting.estimate_step_seconds(self._space, get_scheme(formula))
        return rotations + SECONDS_PER_CALL + SECONDS_PER_ENTRY * len(self.states)

    def estimate_seconds(self, formulas: Sequence[Trotter]) -> float:
        """Estimate the time of `propagate`."""
        return sum(formula.steps * self.estimate_step_seconds(formula) for formula in formulas)

    def make_step_factor(self, formula: Trotter) -> Factor:
        """Return the function that applies one step, without the identity term."""
        stages = set(get_scheme(formula).schedule(len(self._splitting.fragments)))
        require_memory(_BYTES_PER_AMPLITUDE * len(stages) * len(self.states), "the fragments")
        return get_product_formula(formula).make_step_factor(self.states)

    def propagate(self, formulas: Sequence[Trotter]) -> Iterator[np.ndarray]:
        """Apply formulas in turn, and yield the amplitudes after each."""
        if self.estimate_seconds(formulas) > MAX_SECONDS:
            raise make_too_slow_error(len(self.states))
        # Evenly spaced times repeat one formula, whose factor is then made once.
        make_factor = functools.lru_cache(maxsize=1)(self.make_step_factor)
        amplitudes = self.amplitudes
        for formula in track_items(formulas, "evolving"):
            apply_step = make_factor(formula)
            for _ in track_items(range(formula.steps), "evolving"):
                amplitudes = apply_step(amplitudes)
            amplitudes = amplitudes * np.exp(-1j * formula.constant * formula.time)
            yield amplitudes
