"""The textbook synthesis: each Pauli rotation, or Pauli gadget, is a CX ladder around one RZ."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.quantum_info import Pauli

from qpe_toolkit._checks import require_switch
from qpe_toolkit.gates._block import Block, GateCount, LazyBlock, is_rotation
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._symbolic import (
    RealLike,
    require_real_or_symbolic,
)


def pauli_rotation(
    pauli: Pauli | str, angle: RealLike, *, controlled: bool = False
) -> QuantumCircuit:
    r"""Return the circuit for a rotation about a Pauli string, in the convention of Qiskit's RZ.

    $$R_P(\theta) = e^{-i \theta P / 2}$$

    A term $cP$ of a Hamiltonian evolves for a time $t$ with $\theta = 2ct$. The circuit maps each
    qubit's Pauli to Z, gathers their parity on one qubit with a ladder of CX gates, rotates that
    qubit, and undoes the ladder.

    Args:
        pauli: The string $P$, such as ``"XIZ"`` or ``"-YY"``. Qubit 0 is the rightmost letter.
        angle: The angle $\theta$, in radians: a number, a Qiskit ``Parameter`` or an expression
            in some.
        controlled: Whether to put a control in front, as qubit 0.

    Returns:
        The circuit, global phase included.

    Raises:
        ValueError: The string is not Hermitian, or has a letter other than I, X, Y and Z.

    >>> print(pauli_rotation("XZ", 0.5))
    q_0: ───────■───────────────■───────
         ┌───┐┌─┴─┐┌─────────┐┌─┴─┐┌───┐
    q_1: ┤ H ├┤ X ├┤ Rz(0.5) ├┤ X ├┤ H ├
         └───┘└───┘└─────────┘└───┘└───┘
    """
    angle = require_real_or_symbolic("angle", angle)
    controlled = require_switch("controlled", controlled)
    if not isinstance(pauli, Pauli | str):
        raise TypeError(f"pauli must be a Pauli or a label, got {type(pauli).__name__}")
    label = pauli if isinstance(pauli, str) else pauli.to_label()
    letters = label.removeprefix("-")
    if not letters or set(letters) - set("IXYZ"):
        raise ValueError(f"pauli must be a Hermitian string of I, X, Y and Z, got {label!r}")
    string = Pauli(letters)
    circuit = QuantumCircuit(len(letters) + controlled, name=f"R_{letters}")
    signed_angle = -angle if label.startswith("-") else angle
    append_rotation(circuit, string.x, string.z, signed_angle, controlled)
    return circuit


def append_rotation(
    circuit: QuantumCircuit, x: np.ndarray, z: np.ndarray, angle: RealLike, controlled: bool
) -> None:
    """Append exp(−i·angle·P/2). With ``controlled``, qubit 0 controls and P starts at qubit 1."""
    first_qubit = 1 if controlled else 0
    support = (first_qubit + np.flatnonzero(x | z)).tolist()
    x_qubits = (first_qubit + np.flatnonzero(x & ~z)).tolist()
    y_qubits = (first_qubit + np.flatnonzero(x & z)).tolist()
    if not support:
        # The identity's phase is global until it is controlled; then it is the control's own.
        if controlled:
            circuit.p(-angle / 2, 0)
        else:
            circuit.global_phase -= angle / 2
        return
    if len(support) == 1 and not controlled:
        if x_qubits:
            circuit.rx(angle, support[0])
        elif y_qubits:
            circuit.ry(angle, support[0])
        else:
            circuit.rz(angle, support[0])
        return
    ladder = list(itertools.pairwise(support))
    for qubit in x_qubits:
        circuit.h(qubit)
    for qubit in y_qubits:
        circuit.sx(qubit)
    for pair in ladder:
        circuit.cx(*pair)
    if controlled:
        circuit.crz(angle, 0, support[-1])
    else:
        circuit.rz(angle, support[-1])
    for pair in reversed(ladder):
        circuit.cx(*pair)
    for qubit in x_qubits:
        circuit.h(qubit)
    for qubit in y_qubits:
        circuit.sxdg(qubit)


def append_layer(circuit: QuantumCircuit, layer: Terms, time: RealLike, controlled: bool) -> None:
    """Append exp(−i·layer·time)."""
    for x, z, coeff in zip(layer.x, layer.z, layer.coeffs.tolist(), strict=True):
        append_rotation(circuit, x, z, 2 * coeff * time, controlled)


def count_layer(layer: Terms, controlled: bool) -> GateCount:
    """Count the gates of `append_layer`. A controlled rotation is two rotations and two CX."""
    ladders = GateCount(two_qubit=2 * (int(layer.weights.sum()) - len(layer)))
    rotation = GateCount(2, 2) if controlled else GateCount(0, 1)
    return ladders + rotation * len(layer)


@dataclass(frozen=True, eq=False)
class Ladders(Block):
    """The exponential of commuting terms, as a CX ladder for each."""

    terms: Terms
    time: RealLike
    controlled: bool

    @property
    def num_qubits(self) -> int:
        return self.terms.num_qubits + self.controlled

    def counts(self) -> GateCount:
        return count_layer(self.terms, self.controlled)

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        append_layer(circuit, self.terms, self.time, self.controlled)
        return circuit

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        # A step may have thousands of short layers, and a circuit for each would double the time.
        if qubits == circuit.qubits:
            append_layer(circuit, self.terms, self.time, self.controlled)
        else:
            super().append_to(circuit, qubits)


def append_constant(
    circuit: QuantumCircuit, constant: float, time: RealLike, controlled: bool
) -> None:
    """Append exp(−i·constant·time), the identity term's evolution."""
    if constant and time != 0:
        identity = np.zeros(0, dtype=bool)
        append_rotation(circuit, identity, identity, 2 * constant * time, controlled)


def make_constant_block(
    num_qubits: int, constant: float, time: RealLike, *, controlled: bool
) -> Block:
    """Return the block of `append_constant`: a global phase, or one rotation of the control."""

    def count() -> GateCount:
        rotates = controlled and constant != 0 and is_rotation(constant * time)
        return GateCount(rotations=int(rotates))

    def write() -> QuantumCircuit:
        circuit = QuantumCircuit(num_qubits + controlled)
        append_constant(circuit, constant, time, controlled)
        return circuit

    return LazyBlock(num_qubits + controlled, count=count, write=write)
