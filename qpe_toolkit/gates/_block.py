"""Blocks: pieces of circuits that count their gates without writing them.

A large circuit is a tree of blocks. Its counts and its error add up over the parts of a
`BlockSequence`, and multiply over a `Repetition`. So 10¹⁴ gates are counted as quickly as ten.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterExpression, Qubit

from qpe_toolkit.gates._lazy import CircuitGate, repeat
from qpe_toolkit.gates._lowering import lower

#: A circuit is lowered to these gates to be counted. Only u and ry have angles.
_COUNTED_GATES = ("u", "ry", "cx", "ccx", "t", "tdg", "h", "x", "s", "sdg")
#: The classical register of the measurements by which work qubits are cleared.
SCRATCH = "scratch"


@dataclass(frozen=True)
class GateCount:
    """CX gates, and rotations of one qubit that are no Clifford gates. Of those, ``t`` are T.

    A Toffoli gate is among all three as Qiskit writes it, and counts in ``toffoli`` too.
    """

    two_qubit: int = 0
    rotations: int = 0
    t: int = 0
    toffoli: int = 0

    def __add__(self, other: "GateCount") -> "GateCount":
        return GateCount(
            self.two_qubit + other.two_qubit,
            self.rotations + other.rotations,
            self.t + other.t,
            self.toffoli + other.toffoli,
        )

    def __mul__(self, times: int) -> "GateCount":
        return GateCount(
            self.two_qubit * times, self.rotations * times, self.t * times, self.toffoli * times
        )


TOFFOLI = GateCount(two_qubit=6, rotations=7, t=7, toffoli=1)


def is_rotation(angle: float | ParameterExpression) -> bool:
    """Tell whether a rotation by ``angle`` is no Clifford gate, beyond rounding."""
    if isinstance(angle, ParameterExpression):
        return True
    return abs(math.remainder(angle, math.pi / 2)) > 1e-14 * max(1, abs(angle))


class Block(ABC):
    """A piece of circuit. Making one is cheap, since no gate is written before it is asked for."""

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The width of `circuit`."""

    @abstractmethod
    def counts(self) -> GateCount:
        """Count the gates of `circuit`, as they are once it is lowered to CX and Euler angles."""

    @abstractmethod
    def circuit(self) -> QuantumCircuit:
        """Write the gates. A leaf may keep the circuit that it returns, so do not change that."""

    def error_bound(self) -> float:
        """Bound the operator norm of `circuit` minus the operator that the block stands for."""
        return 0.0

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        """Write the gates at the end of a larger circuit."""
        append_gates(circuit, self.circuit(), qubits)


def append_gates(circuit: QuantumCircuit, gates: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
    """Append some gates. If they measure, they use the circuit's `SCRATCH`, or give it one."""
    scratch = [register for register in circuit.cregs if register.name == SCRATCH]
    if gates.num_clbits and not scratch:
        scratch.append(ClassicalRegister(gates.num_clbits, SCRATCH))
        circuit.add_register(*scratch)
    clbits = scratch[0][: gates.num_clbits] if scratch else []
    circuit.compose(gates, qubits, clbits, inplace=True, copy=False)


class CircuitBlock(Block):
    """A leaf whose circuit is given, such as a user's. It is lowered to be counted."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit = circuit

    @property
    def num_qubits(self) -> int:
        return self._circuit.num_qubits

    def counts(self) -> GateCount:
        return self._counts

    def circuit(self) -> QuantumCircuit:
        return self._circuit

    @cached_property
    def _counts(self) -> GateCount:
        gates = lower(self._circuit, _COUNTED_GATES)
        angles = [float(item.params[0]) for item in gates.get_instructions("ry")]
        for item in gates.get_instructions("u"):
            theta, phi, lam = map(float, item.params)
            # With no tilt between them, the two rotations about Z are one.
            angles += [theta, phi, lam] if theta else [phi + lam]
        names = Counter(gates.count_ops())
        t_gates = names["t"] + names["tdg"]
        others = GateCount(names["cx"], sum(map(is_rotation, angles)) + t_gates, t_gates)
        return others + TOFFOLI * names["ccx"]


class LazyBlock(Block):
    """A leaf with one function that counts its gates, and one that writes them.

    Each function is called once at most, when its result is first needed.
    """

    def __init__(
        self,
        num_qubits: int,
        *,
        count: Callable[[], GateCount],
        write: Callable[[], QuantumCircuit],
    ) -> None:
        self._num_qubits = num_qubits
        self._count = count
        self._write = write

    @property
    def num_qubits(self) -> int:
        return self._num_qubits

    def counts(self) -> GateCount:
        return self._counts

    def circuit(self) -> QuantumCircuit:
        return self._circuit

    @cached_property
    def _counts(self) -> GateCount:
        return self._count()

    @cached_property
    def _circuit(self) -> QuantumCircuit:
        return self._write()


class Part(NamedTuple):
    """A block in a sequence, with the qubits that it acts on. By default those are all."""

    block: Block
    qubits: Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class BlockSequence(Block):
    """Blocks that act one after another, on ``width`` qubits."""

    width: int
    parts: Sequence[Part]
    name: str | None = None

    @property
    def num_qubits(self) -> int:
        return self.width

    def counts(self) -> GateCount:
        return self._counts

    def error_bound(self) -> float:
        return sum((part.block.error_bound() for part in self.parts), 0.0)

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.width, name=self.name)
        self.append_to(circuit, circuit.qubits)
        return circuit

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        for block, places in self.parts:
            wires = qubits if places is None else [qubits[place] for place in places]
            block.append_to(circuit, wires)

    @cached_property
    def _counts(self) -> GateCount:
        return sum((part.block.counts() for part in self.parts), GateCount())


@dataclass(frozen=True, eq=False)
class Repetition(Block):
    """One block, applied several times in a row."""

    block: Block
    times: int

    @property
    def num_qubits(self) -> int:
        return self.block.num_qubits

    def counts(self) -> GateCount:
        return self.block.counts() * self.times

    def error_bound(self) -> float:
        return self.times * self.block.error_bound()

    def circuit(self) -> QuantumCircuit:
        return repeat(self.block.circuit(), self.times)


@dataclass(frozen=True, eq=False)
class Stage(Block):
    """A block that a larger circuit holds as one labelled gate, unless it is one gate deep."""

    block: Block
    name: str
    label: str

    @property
    def num_qubits(self) -> int:
        return self.block.num_qubits

    def counts(self) -> GateCount:
        return self.block.counts()

    def error_bound(self) -> float:
        return self.block.error_bound()

    def circuit(self) -> QuantumCircuit:
        return self.block.circuit()

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        gates = self.circuit()
        if gates.depth() <= 1:
            circuit.compose(gates, qubits, inplace=True)
        else:
            circuit.append(CircuitGate(gates, self.name, self.label), qubits)
