"""Circuits for states with few non-zero amplitudes, such as sums of determinants.

The circuit is found backward. Two of the basis states are made to differ in one qubit by CX gates,
and a rotation of that qubit merges them into one. Its controls tell the pair from all other basis
states, which takes about log₂ k qubits among k. So k amplitudes on n qubits take about k·n gates.

References:
    - Gleinig and Hoefler, An efficient algorithm for sparse quantum state preparation, Design
      Automation Conference (2021).
"""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._progress import tracked
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._preparation import prepare_vector
from qpe_toolkit.gates.states._factors import Factor

#: A rotation with c controls takes 2^c CX gates in a Gray code, and 16c − 24 in Qiskit's form.
_MAX_GRAY_CONTROLS = 6

#: A control's qubit, and the value at which it lets the gate act.
Control = tuple[int, bool]


def prepare_sparse(bits: np.ndarray, amplitudes: np.ndarray) -> QuantumCircuit:
    """Prepare a unit vector, global phase included, from its distinct basis states as rows."""
    bits, amplitudes, merges = bits.copy(), amplitudes.astype(complex), []
    for _ in tracked(range(len(bits) - 1), "preparing the state"):
        kept, merged, target, qubits = _pair(bits)
        spread = [q for q in np.flatnonzero(bits[kept] != bits[merged]).tolist() if q != target]
        bits[:, spread] ^= bits[:, [target]]
        if bits[kept, target]:
            kept, merged = merged, kept
        # A phase on the target makes the ratio of the two real. It needs no controls.
        phase = (np.angle(amplitudes[merged] / amplitudes[kept]) + np.pi / 2) % np.pi - np.pi / 2
        amplitudes[bits[:, target]] *= np.exp(-1j * phase)
        half_angle = np.arctan((amplitudes[merged] / amplitudes[kept]).real)
        amplitudes[kept] /= np.cos(half_angle)
        controls = [(qubit, bool(bits[kept, qubit])) for qubit in qubits]
        merges.append((target, controls, 2 * half_angle, phase, spread))
        bits, amplitudes = np.delete(bits, merged, axis=0), np.delete(amplitudes, merged)
    circuit = QuantumCircuit(bits.shape[1], name="state", global_phase=np.angle(amplitudes[0]))
    for qubit in np.flatnonzero(bits[0]).tolist():
        circuit.x(qubit)
    for target, controls, angle, phase, spread in reversed(merges):
        controlled_ry(circuit, angle, controls, target)
        if abs(phase) > 1e-15:
            circuit.p(phase, target)
        for qubit in spread:
            circuit.cx(target, qubit)
    return circuit


def _pair(bits: np.ndarray) -> tuple[int, int, int, list[int]]:
    """Return two rows, a qubit in which they differ, and the qubits that single them out.

    The first row is isolated by halving, and the last qubit of that search is the target. The
    second is isolated among the rows that this qubit alone parts from the first.
    """
    first, qubits, siblings = _isolated(bits, np.arange(len(bits)))
    second, further, _ = _isolated(bits, siblings)
    return first, second, qubits[-1], qubits[:-1] + further


def _isolated(bits: np.ndarray, rows: np.ndarray) -> tuple[int, list[int], np.ndarray]:
    """Keep the smallest part that a qubit splits off, until one row is left."""
    qubits, siblings = [], rows[:0]
    while len(rows) > 1:
        ones = bits[rows].sum(axis=0)
        minority = np.minimum(ones, len(rows) - ones)
        qubits.append(qubit := int(np.where(minority, minority, len(rows)).argmin()))
        inside = bits[rows, qubit] == (ones[qubit] == minority[qubit])
        rows, siblings = rows[inside], rows[~inside]
    return int(rows[0]), qubits, siblings


def controlled_ry(
    circuit: QuantumCircuit, angle: Any, controls: list[Control], target: int
) -> None:
    """Append a rotation about Y that acts only where each control has its value."""
    if len(controls) > _MAX_GRAY_CONTROLS:
        block = QuantumCircuit(len(controls) + 1)
        block.mcry(angle, block.qubits[1:], 0, mode="noancilla")
        if opened := [qubit for qubit, value in controls if not value]:
            circuit.x(opened)
        circuit.compose(lower(block), [target, *(qubit for qubit, _ in controls)], inplace=True)
        if opened:
            circuit.x(opened)
        return
    # The projector on the controls is a sum of all their parities, which a Gray code runs through.
    count, sign = 2 ** len(controls), 1
    for step in range(1, count + 1):
        circuit.ry(sign * angle / count, target)
        if controls:
            qubit, value = controls[min((step & -step).bit_length(), len(controls)) - 1]
            circuit.cx(qubit, target)
            sign = -sign if value else sign


def gates_for(factor: Factor) -> int:
    """Return about how many gates `prepare_factor` takes."""
    return min(_sparse_gates(factor), _dense_gates(factor))


def is_sparse(factor: Factor) -> bool:
    """Tell whether merging a factor's basis states takes fewer gates than listing them all."""
    return _sparse_gates(factor) < _dense_gates(factor)


def prepare_factor(factor: Factor) -> QuantumCircuit:
    """Prepare a factor on its own qubits, in the way that takes fewer gates."""
    if is_sparse(factor):
        return prepare_sparse(factor.bits(), factor.amplitudes)
    if not _has_one_parity(factor):
        return lower(prepare_vector(factor.vector()))
    # The lowest qubit then follows from the others, which halves the gates.
    circuit, others = QuantumCircuit(len(factor.qubits)), range(1, len(factor.qubits))
    rest = Factor(factor.qubits[1:], factor.states >> 1, factor.amplitudes)
    circuit.compose(lower(prepare_vector(rest.vector())), others, inplace=True)
    if np.bitwise_count(factor.states[0]) % 2:
        circuit.x(0)
    circuit.cx(others, 0)
    return circuit


def _has_one_parity(factor: Factor) -> bool:
    return len(factor.qubits) > 1 and not np.ptp(np.bitwise_count(factor.states) % 2)


def _sparse_gates(factor: Factor) -> int:
    """A merge takes up to about four gates a qubit."""
    return (len(factor.states) - 1) * 4 * len(factor.qubits)


def _dense_gates(factor: Factor) -> int:
    """Multiplexed rotations take two gates an amplitude."""
    return 2 ** (len(factor.qubits) + 1 - _has_one_parity(factor))
