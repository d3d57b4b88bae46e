"""What a circuit's own unitary does to the initial state, found by the quickest exact route."""

import math
from functools import singledispatch

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS
from qpe_toolkit.engines._aer import MAX_SECONDS, circuit_matrix
from qpe_toolkit.engines._levels import Levels, diagonalise
from qpe_toolkit.engines._sector import DENSE_STATES
from qpe_toolkit.engines._signal import Signal
from qpe_toolkit.engines._step import SectorStep
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._given import MatrixUnitary
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.problems._states import State

_MAX_CIRCUIT_QUBITS = 11
#: Rough costs in seconds of diagonalising a real step, for each entry and for each entry and row.
_PER_ENTRY, _PER_CUBE = 2e-7, 3e-10


@singledispatch
def spectrum(unitary: Evolution, state: State, num_bits: int) -> Levels | Signal:
    """Diagonalise the unitary that the circuit holds. Any evolution can be read from its gates."""
    if unitary.num_qubits > _MAX_CIRCUIT_QUBITS:
        raise TooLargeError(
            f"the spectral engine takes a general circuit on up to {_MAX_CIRCUIT_QUBITS} qubits, "
            f"got {unitary.num_qubits}"
        )
    angles, basis = diagonalise(circuit_matrix(unitary.circuit()))
    return Levels.of(angles / math.tau, basis, state.dense())


@spectrum.register
def _(unitary: MatrixUnitary, state: State, num_bits: int) -> Levels:
    return Levels.of(*unitary._eigensystem, state.dense())


@spectrum.register
def _(unitary: Trotter, state: State, num_bits: int) -> Levels | Signal:
    step, order = SectorStep(unitary._splitting, state), unitary.order
    size, symmetric = len(step.amplitudes), step.real and order > 1
    dense = (_PER_ENTRY + _PER_CUBE * size) * size**2 * (1 if symmetric else 3)
    if size > DENSE_STATES or dense > 1e-3:
        signal = Signal(unitary, step)
        limit = MAX_SECONDS if size > DENSE_STATES else dense + step.matrix_seconds(order)
        if signal.seconds(num_bits) < limit and num_bits <= MAX_TABLE_BITS:
            return signal
        if size > DENSE_STATES:
            raise TooLargeError(
                f"the initial state reaches {size:,} basis states, and at this precision "
                "the spectral engine would take more than an hour; ask for less precision"
            )
    matrix = step.matrix(order, unitary.time / unitary.steps)
    angles, basis = diagonalise(matrix, symmetric=symmetric)
    angles = angles * unitary.steps - unitary._constant * unitary.time
    return Levels.of(angles / math.tau, basis, step.amplitudes)
