"""The circuit and the states of an evolution under H(t)."""

import itertools
from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.engines._choice import BackendLike, skips_gates
from qpe_toolkit.engines._propagation import embed_amplitudes, propagate_on_aer, require_holdable
from qpe_toolkit.engines.spectral._driven import DrivenSubspace
from qpe_toolkit.evolution.product_formulas._smooth_pieces import find_smooth_pieces
from qpe_toolkit.evolution.product_formulas._time_ordered import Layers, TimeOrdered
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._time_dependent import TimeDependent

#: A gap between two times gets at least this much of the error, which is above its rounding.
_LEAST_ERROR = 1e-14
#: The gaps share this part of the error evenly, and the rest by their lengths.
_EVEN_SHARE = 0.1


def build_driven_circuit(
    hamiltonian: TimeDependent, state: State, time: float, error: float
) -> QuantumCircuit:
    """Return the formula from 0 to ``time``, sized in the state if that can be simulated."""
    ends = find_smooth_pieces(hamiltonian, time, error)
    layers = Layers(hamiltonian, ends)
    try:
        require_holdable(state)
        driven = DrivenSubspace(layers, state)
    except TooLargeError:
        formula = TimeOrdered.from_commutator_bound(layers, ends, error)
        sized_by = "commutators"
    else:
        formula, _ = driven.choose_by_step_doubling(driven.subspace.amplitudes, ends, error)
        sized_by = "step doubling"
    circuit = formula.circuit()
    circuit.metadata = {"proven": False, "sized_by": sized_by, "order": formula.order}
    return circuit


def evolve_driven_state(
    hamiltonian: TimeDependent, state: State, times: np.ndarray, error: float, backend: BackendLike
) -> Iterator[np.ndarray]:
    """Yield the state at each of some times, which lead away from 0 on one side."""
    require_holdable(state)
    cuts = find_smooth_pieces(hamiltonian, float(times[-1]), error)
    driven = DrivenSubspace(Layers(hamiltonian, cuts), state)
    gaps = _cross_gaps(driven, cuts, times, error)
    if skips_gates(backend):
        basis_states = driven.subspace.states
        return (
            embed_amplitudes(amplitudes, basis_states, state.num_qubits) for _, amplitudes in gaps
        )
    simulator = None if isinstance(backend, str) else backend
    return propagate_on_aer([formula for formula, _ in gaps], state, simulator)


def _cross_gaps(
    driven: DrivenSubspace, cuts: np.ndarray, times: np.ndarray, error: float
) -> Iterator[tuple[TimeOrdered, np.ndarray]]:
    """Yield the formula for each gap between two times, and the amplitudes that it leaves."""
    amplitudes = driven.subspace.amplitudes
    longest = abs(times[-1]) or 1
    for start, end in itertools.pairwise([0.0, *times]):
        inner_cuts = cuts[(abs(start) < np.abs(cuts)) & (np.abs(cuts) < abs(end))]
        share_of_time = abs(end - start) / longest
        allowed = error * ((1 - _EVEN_SHARE) * share_of_time + _EVEN_SHARE / len(times))
        ends = np.array([start, *inner_cuts, end])
        formula, amplitudes = driven.choose_by_step_doubling(
            amplitudes, ends, max(allowed, _LEAST_ERROR)
        )
        yield formula, amplitudes
