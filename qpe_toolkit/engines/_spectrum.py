"""What a circuit's own unitary does to the initial state, found by the quickest exact route."""

import math
from functools import singledispatch

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS
from qpe_toolkit.engines._levels import Levels, diagonalise, diagonalise_seconds
from qpe_toolkit.engines._sector import DENSE_STATES, too_slow
from qpe_toolkit.engines._signal import Signal
from qpe_toolkit.engines._simulator import MAX_SECONDS, circuit_matrix
from qpe_toolkit.engines._step import SectorStep
from qpe_toolkit.engines._walk import WalkSignal
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._given import MatrixUnitary
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.evolution.blocks._walk import Walk
from qpe_toolkit.problems._states import State

_MAX_CIRCUIT_QUBITS = 11


@singledispatch
def spectrum(unitary: Evolution, state: State, num_bits: int) -> Levels | Signal | WalkSignal:
    """Diagonalise the unitary that the circuit holds. Any evolution can be read from its gates."""
    if unitary.num_qubits > _MAX_CIRCUIT_QUBITS:
        raise TooLargeError(
            f"the spectral engine takes a general circuit on up to {_MAX_CIRCUIT_QUBITS} qubits, "
            f"got {unitary.num_qubits}"
        )
    angles, basis = diagonalise(circuit_matrix(unitary.circuit()))
    padded = np.pad(state.dense(), (0, len(basis) - 2**state.num_qubits))
    return Levels.of(angles / math.tau, basis, padded)


@spectrum.register
def _(unitary: MatrixUnitary, state: State, num_bits: int) -> Levels:
    return Levels.of(*unitary._eigensystem, state.dense())


@spectrum.register
def _(unitary: Trotter, state: State, num_bits: int) -> Levels | Signal:
    step, order = SectorStep(unitary._splitting, state), unitary.order
    size, symmetric = len(step.amplitudes), step.real and order > 1
    if size > DENSE_STATES or diagonalise_seconds(size, symmetric) > 1e-3:
        signal = Signal(unitary, step)
        if _is_quicker(signal, num_bits, size, step.eigensystem_seconds(order)):
            return signal
    angles, basis = step.eigensystem(order, unitary.time / unitary.steps)
    angles = angles * unitary.steps - unitary._constant * unitary.time
    return Levels.of(angles / math.tau, basis, step.amplitudes)


@spectrum.register
def _(unitary: Walk, state: State, num_bits: int) -> Levels | WalkSignal:
    signal = WalkSignal(unitary._terms, state)
    dense = diagonalise_seconds(signal.size, True)
    return signal if _is_quicker(signal, num_bits, signal.size, dense) else signal.levels()


def _is_quicker(signal: Signal | WalkSignal, num_bits: int, size: int, dense: float) -> bool:
    """Tell whether a signal beats ``dense`` seconds of diagonalising. Refuse if neither serves."""
    limit = MAX_SECONDS if size > DENSE_STATES else dense
    if signal.seconds(num_bits) < limit and num_bits <= MAX_TABLE_BITS:
        return True
    if size > DENSE_STATES:
        raise too_slow(size)
    return False
