"""PREPARE, SELECT and the reflection of a block encoding.

Each circuit has the system on its lowest qubits, then the index, then any work qubits, which start
and end in |0⟩. A control goes in front, as qubit 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.circuit.library import DiagonalGate

from qpe_toolkit._checks import require_positive
from qpe_toolkit.gates._block import Block, BlockSequence, CircuitBlock, GateCount, LazyBlock, Part
from qpe_toolkit.gates._lazy import CircuitGate
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._resources import Section

_LABELS = {
    "prepare": "PREPARE",
    "unprepare": "PREPARE†",
    "select": "SELECT",
    "reflect": "R",
    "supply": "gradient",
    "return": "gradient†",
}


class Call(NamedTuple):
    """One use of an oracle. With a ``control_state``, it acts only where a control holds that."""

    oracle: str
    control_state: int | None = None

    @property
    def is_controlled(self) -> bool:
        """Whether the call has a control."""
        return self.control_state is not None


PREPARE = Call("prepare")
UNPREPARE = Call("unprepare")
SELECT = Call("select")
SELECT_IF_0 = Call("select", 0)
SELECT_IF_1 = Call("select", 1)
REFLECT = Call("reflect")
REFLECT_IF_0 = Call("reflect", 0)
REFLECT_IF_1 = Call("reflect", 1)
#: These prepare the state that SELECT borrows, and return it to 0. Without one they do nothing.
SUPPLY = Call("supply")
RETURN = Call("return")


@dataclass(frozen=True, eq=False)
class _Box(Block):
    """An oracle, which every circuit holds as the same labelled gate, unless it measures."""

    contents: Block
    name: str
    label: str

    @property
    def num_qubits(self) -> int:
        return self.contents.num_qubits

    def counts(self) -> GateCount:
        return self.contents.counts()

    def circuit(self) -> QuantumCircuit:
        return self.contents.circuit()

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        if self.circuit().num_clbits:
            super().append_to(circuit, qubits)
        else:
            circuit.append(self.gate, qubits)

    @cached_property
    def gate(self) -> CircuitGate:
        return CircuitGate(self.circuit(), self.name, self.label)


class _Flip(Block):
    """An X gate."""

    @property
    def num_qubits(self) -> int:
        return 1

    def counts(self) -> GateCount:
        return GateCount()

    def circuit(self) -> QuantumCircuit:
        return BlockSequence(1, [Part(self)]).circuit()

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        circuit.x(qubits[0])


class Oracles(ABC):
    """The circuits of one block encoding. Each is one block, which is written once at most.

    A subclass gives PREPARE and SELECT for one kind of Hamiltonian. SELECT is its own inverse.

    Attributes:
        num_qubits: The qubits of the system.
        normalization: The λ that the block is to be multiplied by.
        index_qubits: The width of the index, which is 0 in the block.
        work: Whether there are work qubits, which replace rotations by Toffoli gates.
    """

    def __init__(
        self, num_qubits: int, normalization: float, index_qubits: int, work: bool
    ) -> None:
        self.num_qubits = num_qubits
        self.normalization = normalization
        self.index_qubits = index_qubits
        self.work = work
        self._boxes: dict[tuple[str, bool], _Box] = {}

    @abstractmethod
    def count_ancillas(self, *, controlled: bool) -> int:
        """Return how many qubits SELECT takes above the system. The reflection needs no more."""

    @property
    @abstractmethod
    def prepare(self) -> QuantumCircuit:
        """The circuit that puts the root of each part's share of λ on the index alone."""

    @abstractmethod
    def write_select(self, *, controlled: bool) -> QuantumCircuit:
        """Return the circuit that applies the part that the index names."""

    @abstractmethod
    def describe(self) -> str:
        """Say what is encoded."""

    @property
    def static_form(self) -> "Oracles":
        """The same oracles, with no measurements."""
        return self

    @property
    def has_resource_state(self) -> bool:
        """Whether SELECT borrows a state, which `SUPPLY` prepares."""
        return False

    def count_sections(self, calls: Sequence[Call]) -> dict[str, Section]:
        """Return the gates of some calls by their blocks, if there is such a breakdown."""
        return {}

    def list_parameters(self) -> dict[str, float]:
        """Return the numbers that a table of those blocks states."""
        return {}

    def write_reflection(self, *, controlled: bool) -> QuantumCircuit:
        """Return 2|0⟩⟨0| − 1 on the index. The circuit has the ancillas, and not the system."""
        size = self.index_qubits
        circuit = QuantumCircuit(controlled + self._reflected_qubits, name="R")
        if not self.work:
            signs = np.ones((2**size, 1 + controlled))
            signs[1:, -1] = -1
            circuit.append(DiagonalGate(signs.ravel().tolist()), circuit.qubits)
            return lower(circuit)
        ancillas = circuit.qubits[1:] if controlled else circuit.qubits
        index, work = ancillas[:size], ancillas[size:]
        # The phases of these Toffoli gates cancel, since only a diagonal gate lies between them.
        chain = circuit.copy_empty_like()
        flags = [index[0], *work]
        chain.x(index)
        for flag, bit, target in zip(flags, index[1:], work, strict=False):
            chain.rccx(flag, bit, target)
        circuit.compose(chain, inplace=True)
        if controlled:
            circuit.cz(0, flags[-1])
            circuit.z(0)
        else:
            circuit.z(flags[-1])
            circuit.global_phase = math.pi
        return lower(circuit.compose(chain.inverse()))

    def make_sequence(
        self,
        calls: Sequence[Call],
        qubits: range,
        *,
        control: int | None = None,
        name: str | None = None,
    ) -> BlockSequence:
        """Return the block that makes some calls in turn.

        Args:
            calls: The calls.
            qubits: The system, and then the ancillas.
            control: The control qubit, if any call has one.
            name: The name of the circuit.
        """
        controls = [] if control is None else [control]
        parts = []
        for call in self._drop_idle(calls):
            box = self._get_box(call)
            wires = list(qubits if call.oracle == "select" else qubits[self.num_qubits :])
            if call.is_controlled:
                wires = controls + wires
            part = Part(box, wires[: box.num_qubits])
            if call.control_state == 0:
                parts += [Part(_Flip(), controls), part, Part(_Flip(), controls)]
            else:
                parts.append(part)
        return BlockSequence(len(controls) + len(qubits), parts, name)

    def measure_size(self, calls: Sequence[Call]) -> int:
        """Return about how many standard gates some calls take."""
        return sum(self._get_box(call).gate.size for call in self._drop_idle(calls))

    def _drop_idle(self, calls: Sequence[Call]) -> list[Call]:
        return [call for call in calls if self.has_resource_state or call not in (SUPPLY, RETURN)]

    @property
    def _reflected_qubits(self) -> int:
        """The index, and the work qubits that its reflection takes."""
        return 2 * self.index_qubits - 1 if self.work else self.index_qubits

    def _get_box(self, call: Call) -> _Box:
        key = (call.oracle, call.is_controlled)
        if key not in self._boxes:
            name = call.oracle
            label = _LABELS[call.oracle]
            if call.is_controlled:
                name = f"c_{name}"
                label = f"c-{label}"
            self._boxes[key] = _Box(self._make_contents(call), name, label)
        return self._boxes[key]

    def _make_contents(self, call: Call) -> Block:
        if call == PREPARE:
            return CircuitBlock(self.prepare)
        if call == UNPREPARE:
            count = self._get_box(PREPARE).counts
            return LazyBlock(self.index_qubits, count=count, write=self.prepare.inverse)
        if call.oracle == "select":
            return self._make_select_block(controlled=call.is_controlled)
        return CircuitBlock(self.write_reflection(controlled=call.is_controlled))

    def _make_select_block(self, *, controlled: bool) -> Block:
        """Return SELECT. A subclass that knows its counts need not write it at once."""
        return CircuitBlock(self.write_select(controlled=controlled))


def find_spare_norm(normalization: float | None, one_norm: float) -> float:
    """Return by how much a user's ``normalization`` exceeds the least. A λ of 0 becomes 1."""
    if normalization is None:
        normalization = one_norm or 1.0
    spare = require_positive("normalization", normalization) - one_norm
    if abs(spare) <= 1e-14 * normalization:
        return 0.0
    if spare < 0:
        raise ValueError(
            f"normalization must be at least the 1-norm, {one_norm!r}, got {normalization}"
        )
    return spare
