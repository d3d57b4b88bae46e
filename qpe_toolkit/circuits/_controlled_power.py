"""One controlled power of a unitary: its block, its gate, and how that is drawn."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Gate, Qubit

from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates._block import Block, CircuitBlock, GateCount, append_gates
from qpe_toolkit.gates._lazy import LazyGate, repeat


@dataclass(frozen=True, eq=False)
class Kickback(Block):
    """The block of `Evolution.phase_kickback`. A larger circuit holds it as a `ControlledPower`.

    It goes through the unitary's public members, which a user's subclass may override. It has no
    error, since it stands for a power of U itself, whatever U approximates.
    """

    unitary: Evolution
    power: int

    @property
    def num_qubits(self) -> int:
        return 1 + self.unitary.num_qubits

    def counts(self) -> GateCount:
        return self._counts

    def circuit(self) -> QuantumCircuit:
        return self.unitary.phase_kickback(self.power)

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        circuit.append(ControlledPower(self.unitary, self.power), qubits)

    @cached_property
    def _counts(self) -> GateCount:
        return self.unitary.phase_kickback_count(self.power)


class CircuitWithPowers(CircuitBlock):
    """A given circuit that holds `ControlledPower` gates. Only its other gates are lowered."""

    def counts(self) -> GateCount:
        total = GateCount()
        other_gates = self.circuit().copy_empty_like()
        for instruction in self.circuit().data:
            gate = instruction.operation
            if isinstance(gate, ControlledPower):
                total += Kickback(gate.unitary, gate.exponent).counts()
            else:
                other_gates.append(instruction)
        return total + CircuitBlock(other_gates).counts()


class ControlledPower(LazyGate):
    """The lazy gate for `Evolution.phase_kickback`.

    Where that is a controlled U^k and no more, it is drawn with a dot on its control. Otherwise
    it is a box, which names the powers that act if its qubit 0 holds 0 and 1.
    """

    def __new__(cls, unitary: Evolution | None = None, power: int = 1) -> Self:
        # Copying and unpickling call this with no arguments, and keep the class.
        has_dot = unitary is not None and unitary.backward_power(power) == 0
        return super().__new__(_DottedPower if has_dot and cls is ControlledPower else cls)

    def __init__(self, unitary: Evolution, power: int) -> None:
        label = _write_label(unitary, power)
        super().__init__(f"c_u_{power}", unitary.num_qubits + 1, label, unitary.parameters)
        self.unitary = unitary
        self.exponent = power

    @property
    def size(self) -> int:
        """About how many standard gates it holds."""
        return self.unitary.phase_kickback_size(self.exponent)

    @property
    def folds(self) -> bool:
        """A user's own class may repeat its block by writing it out."""
        return self.unitary.repeats_itself and type(self.unitary).__module__.startswith(
            "qpe_toolkit."
        )

    def _contents(self) -> QuantumCircuit:
        return self.unitary.phase_kickback(self.exponent)


def open_powers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Write out the controlled powers of a unitary that measures, which no gate can hold."""
    opened = circuit.copy_empty_like()
    for instruction in circuit.data:
        gate = instruction.operation
        if isinstance(gate, ControlledPower):
            append_gates(opened, gate.unitary.phase_kickback(gate.exponent), instruction.qubits)
        else:
            opened.append(instruction)
    return opened


def _write_label(unitary: Evolution, power: int) -> str:
    """Name the powers of U that act if the control holds 0 and 1."""
    backward = unitary.backward_power(power)
    if backward is None:
        return f"kickback of U^{power}"
    template = "U^{}" if backward.denominator == 1 else "U^({})"
    if 2 * backward == power:
        return template.format(f"±{backward}")
    return f"{template.format(-backward)} or {template.format(power - backward)}"


class _DottedPower(ControlledPower, ControlledGate):
    """Qiskit draws a dot only for a ``ControlledGate``, which keeps its parameters in its base."""

    def __init__(self, unitary: Evolution, power: int) -> None:
        self.base_gate = _Power(unitary, power)
        self._num_ctrl_qubits = 1
        self._ctrl_state = 1
        self._open_ctrl = False
        super().__init__(unitary, power)
        self.label = None

    def inverse(self, annotated: bool = False) -> Any:
        """Invert the gates themselves. The base gate may have none."""
        return self._as_plain_gate().inverse(annotated=annotated)

    def __deepcopy__(self, memo: Any = None) -> Any:
        duplicate = super().__deepcopy__(memo)
        duplicate.base_gate = copy.deepcopy(self.base_gate)
        return duplicate

    def _as_plain_gate(self) -> Gate:
        gate = Gate(self.name, self.num_qubits, list(self.params))
        gate.definition = self.definition
        return gate


class _Power(LazyGate):
    """U^k without a control. It is opaque where k times U would be longer than the power itself."""

    def __init__(self, unitary: Evolution, power: int) -> None:
        super().__init__(f"u_{power}", unitary.num_qubits, f"U^{power}", unitary.parameters)
        self._unitary = unitary
        self._exponent = power

    @property
    def size(self) -> int:
        return self._unitary.phase_kickback_size(self._exponent)

    def _define(self) -> None:
        _, repetitions = self._unitary.repeating_unit(self._exponent)
        if repetitions >= self._exponent:
            super()._define()

    def _contents(self) -> QuantumCircuit:
        return repeat(self._unitary.circuit(), self._exponent)
