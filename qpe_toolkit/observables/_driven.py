"""The circuit and the states of an evolution under H(t)."""

import contextlib
from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._propagation import embedded, on_aer, require_holdable
from qpe_toolkit.engines.spectral._driven import DrivenSector
from qpe_toolkit.evolution.product_formulas._smooth_pieces import smooth_pieces
from qpe_toolkit.evolution.product_formulas._time_ordered import Layers, TimeOrdered
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._time_dependent import TimeDependent

#: A gap between two times gets at least this much of the error, which is above its rounding.
_LEAST_ERROR = 1e-14
#: The gaps share this part of the error evenly, and the rest by their lengths.
_EVEN_SHARE = 0.1


def driven_circuit(
    hamiltonian: TimeDependent, state: State, time: float, error: float
) -> QuantumCircuit:
    """Return the formula from 0 to ``time``, sized in the state if that can be simulated."""
    ends, sector = smooth_pieces(hamiltonian, time, error), None
    layers = Layers(hamiltonian, ends)
    with contextlib.suppress(TooLargeError):
        require_holdable(state)
        sector = DrivenSector(layers, state)
    if sector is None:
        formula, source = TimeOrdered.by_commutators(layers, ends, error), "commutators"
    else:
        formula, source = sector.doubled(sector.sector.amplitudes, ends, error)[0], "step doubling"
    circuit = formula.circuit()
    circuit.metadata = {"proven": False, "sized_by": source, "order": formula.order}
    return circuit


def driven_states(
    hamiltonian: TimeDependent, state: State, times: np.ndarray, error: float, backend: BackendLike
) -> Iterator[np.ndarray]:
    """Yield the state at each of some times, which lead away from 0 on one side."""
    require_holdable(state)
    cuts = smooth_pieces(hamiltonian, float(times[-1]), error)
    sector = DrivenSector(Layers(hamiltonian, cuts), state)

    def walked() -> Iterator[tuple[TimeOrdered, np.ndarray]]:
        amplitudes = sector.sector.amplitudes
        for start, end in zip([0.0, *times], times, strict=False):
            inner = cuts[(abs(start) < np.abs(cuts)) & (np.abs(cuts) < abs(end))]
            part = abs(end - start) / (abs(times[-1]) or 1)
            allowed = error * ((1 - _EVEN_SHARE) * part + _EVEN_SHARE / len(times))
            ends = np.array([start, *inner, end])
            formula, amplitudes = sector.doubled(amplitudes, ends, max(allowed, _LEAST_ERROR))
            yield formula, amplitudes

    if backend in ("auto", "spectral"):
        return (embedded(own, sector.sector.states, state.num_qubits) for _, own in walked())
    formulas = [formula for formula, _ in walked()]
    return on_aer(formulas, state, None if isinstance(backend, str) else backend)
