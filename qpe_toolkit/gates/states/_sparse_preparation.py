"""Circuits for states with few non-zero amplitudes, such as sums of determinants.

The circuit is found backward. Two of the basis states are made to differ in one qubit by CX gates,
and a rotation of that qubit merges them into one. Its controls tell the pair from all other basis
states, which takes about log₂ k qubits among k. So k amplitudes on n qubits take about k·n gates.

References:
    - Gleinig and Hoefler, An efficient algorithm for sparse quantum state preparation, Design
      Automation Conference (2021).
"""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import track_items
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._preparation import prepare_vector
from qpe_toolkit.gates.states._factors import Factor

#: A rotation with c controls takes 2^c CX gates in a Gray code, and 16c − 24 in Qiskit's form.
_MAX_GRAY_CONTROLS = 6

#: A control's qubit, and the value at which it lets the gate act.
Control = tuple[int, bool]


class _Merge(NamedTuple):
    """The gates that merge two basis states into one.

    Attributes:
        target: The qubit that is rotated.
        controls: The controls that tell the pair from all other basis states.
        angle: The angle of the rotation about Y.
        phase: The phase on the target that makes the ratio of the two amplitudes real.
        flipped: The other qubits in which the two differ. Each gets a CX from the target.
    """

    target: int
    controls: list[Control]
    angle: float
    phase: float
    flipped: list[int]


def prepare_sparse(
    bits: np.ndarray, amplitudes: np.ndarray, spared: np.ndarray | None = None
) -> QuantumCircuit:
    """Prepare a unit vector, global phase included, from its distinct basis states as rows.

    No rotation acts on a further, ``spared`` basis state. So the circuit gives that too, from some
    basis state.
    """
    bits = bits.copy()
    spared = None if spared is None else spared.copy()
    amplitudes = amplitudes.astype(complex)
    merges = []
    for _ in track_items(range(len(bits) - 1), "preparing the state"):
        merge, emptied = _merge_pair(bits, amplitudes)
        if spared is not None:
            merge = _spare_state(merge, bits[emptied], spared)
        merges.append(merge)
        bits = np.delete(bits, emptied, axis=0)
        amplitudes = np.delete(amplitudes, emptied)
    circuit = QuantumCircuit(bits.shape[1], name="state", global_phase=np.angle(amplitudes[0]))
    for qubit in np.flatnonzero(bits[0]).tolist():
        circuit.x(qubit)
    for merge in reversed(merges):
        append_controlled_ry(circuit, merge.angle, merge.controls, merge.target)
        if abs(merge.phase) > 1e-15:
            circuit.p(merge.phase, merge.target)
        for qubit in merge.flipped:
            circuit.cx(merge.target, qubit)
    return circuit


def _merge_pair(bits: np.ndarray, amplitudes: np.ndarray) -> tuple[_Merge, int]:
    """Merge two basis states in place, and return the gates and the row that is then to go."""
    kept, emptied, target, control_qubits = _choose_pair(bits)
    flipped = np.flatnonzero(bits[kept] != bits[emptied]).tolist()
    flipped.remove(target)
    bits[:, flipped] ^= bits[:, [target]]
    if bits[kept, target]:
        kept, emptied = emptied, kept
    # The ratio may be negative, so the phase is taken modulo π. It needs no controls.
    phase = (np.angle(amplitudes[emptied] / amplitudes[kept]) + np.pi / 2) % np.pi - np.pi / 2
    amplitudes[bits[:, target]] *= np.exp(-1j * phase)
    half_angle = np.arctan((amplitudes[emptied] / amplitudes[kept]).real)
    amplitudes[kept] /= np.cos(half_angle)
    controls = [(qubit, bool(bits[kept, qubit])) for qubit in control_qubits]
    return _Merge(target, controls, 2 * half_angle, phase, flipped), emptied


def _spare_state(merge: _Merge, emptied: np.ndarray, spared: np.ndarray) -> _Merge:
    """Apply a merge's CX gates to a basis state in place, and keep its rotation off that state."""
    spared[merge.flipped] ^= spared[merge.target]
    if any(spared[qubit] != value for qubit, value in merge.controls):
        return merge
    differences = spared != emptied
    differences[merge.target] = False
    qubit = int(differences.argmax())
    return merge._replace(controls=[*merge.controls, (qubit, bool(emptied[qubit]))])


def _choose_pair(bits: np.ndarray) -> tuple[int, int, int, list[int]]:
    """Return two rows, a qubit in which they differ, and the qubits that single them out.

    The first row is isolated by halving, and the last qubit of that search is the target. The
    second is isolated among the rows that this qubit alone parts from the first.
    """
    first, qubits, siblings = _isolate_row(bits, np.arange(len(bits)))
    second, further, _ = _isolate_row(bits, siblings)
    return first, second, qubits[-1], qubits[:-1] + further


def _isolate_row(bits: np.ndarray, rows: np.ndarray) -> tuple[int, list[int], np.ndarray]:
    """Keep the smallest part that a qubit splits off, until one row is left.

    Returns:
        That row, the qubits that were used, and the rows that the last qubit split off from it.
    """
    qubits = []
    siblings = rows[:0]
    while len(rows) > 1:
        ones = bits[rows].sum(axis=0)
        minority = np.minimum(ones, len(rows) - ones)
        # A qubit on which all rows agree splits nothing off.
        qubit = int(np.where(minority, minority, len(rows)).argmin())
        qubits.append(qubit)
        rarer_bit = ones[qubit] == minority[qubit]
        in_minority = bits[rows, qubit] == rarer_bit
        siblings = rows[~in_minority]
        rows = rows[in_minority]
    return int(rows[0]), qubits, siblings


def append_controlled_ry(
    circuit: QuantumCircuit, angle: Any, controls: list[Control], target: int
) -> None:
    """Append a rotation about Y that acts only where each control has its value."""
    if not controls:
        circuit.ry(angle, target)
    elif len(controls) <= _MAX_GRAY_CONTROLS:
        _append_gray_code_ry(circuit, angle, controls, target)
    else:
        _append_qiskit_ry(circuit, angle, controls, target)


def _append_gray_code_ry(
    circuit: QuantumCircuit, angle: Any, controls: list[Control], target: int
) -> None:
    """Write the projector on the controls as a sum of their parities, and rotate by each."""
    num_parities = 2 ** len(controls)
    sign = 1
    for step in range(1, num_parities + 1):
        circuit.ry(sign * angle / num_parities, target)
        # A Gray code changes the lowest set bit of the step, and closes with the highest control.
        lowest_bit = (step & -step).bit_length() - 1
        qubit, acts_on_one = controls[min(lowest_bit, len(controls) - 1)]
        circuit.cx(qubit, target)
        if acts_on_one:
            sign = -sign


def _append_qiskit_ry(
    circuit: QuantumCircuit, angle: Any, controls: list[Control], target: int
) -> None:
    """Use Qiskit's rotation, with X gates around the controls that act on 0."""
    rotation = QuantumCircuit(len(controls) + 1)
    rotation.mcry(angle, rotation.qubits[1:], 0, mode="noancilla")
    control_qubits = [qubit for qubit, _ in controls]
    inverted = [qubit for qubit, acts_on_one in controls if not acts_on_one]
    for qubit in inverted:
        circuit.x(qubit)
    circuit.compose(lower(rotation), [target, *control_qubits], inplace=True)
    for qubit in inverted:
        circuit.x(qubit)


def count_factor_gates(factor: Factor) -> int:
    """Return about how many gates `prepare_factor` takes."""
    return min(_count_sparse_gates(factor), _count_dense_gates(factor))


def is_sparse(factor: Factor) -> bool:
    """Tell whether merging a factor's basis states takes fewer gates than listing them all."""
    return _count_sparse_gates(factor) < _count_dense_gates(factor)


def prepare_factor(factor: Factor) -> QuantumCircuit:
    """Prepare a factor on its own qubits, in the way that takes fewer gates."""
    if is_sparse(factor):
        return prepare_sparse(factor.to_bits(), factor.amplitudes)
    if not _has_one_parity(factor):
        return lower(prepare_vector(factor.to_vector()))
    # The lowest qubit then follows from the others, which halves the gates.
    circuit = QuantumCircuit(len(factor.qubits))
    higher_qubits = range(1, len(factor.qubits))
    rest = Factor(factor.qubits[1:], factor.states >> 1, factor.amplitudes)
    circuit.compose(lower(prepare_vector(rest.to_vector())), higher_qubits, inplace=True)
    if np.bitwise_count(factor.states[0]) % 2:
        circuit.x(0)
    circuit.cx(higher_qubits, 0)
    return circuit


def _has_one_parity(factor: Factor) -> bool:
    """Tell whether a factor of several qubits has only even, or only odd, numbers of ones."""
    if len(factor.qubits) <= 1:
        return False
    parities = np.bitwise_count(factor.states) % 2
    return bool((parities == parities[0]).all())


def _count_sparse_gates(factor: Factor) -> int:
    """A merge takes up to about four gates a qubit."""
    return (len(factor.states) - 1) * 4 * len(factor.qubits)


def _count_dense_gates(factor: Factor) -> int:
    """Multiplexed rotations take two gates an amplitude."""
    free_qubits = len(factor.qubits)
    if _has_one_parity(factor):
        free_qubits -= 1
    return 2 * 2**free_qubits
