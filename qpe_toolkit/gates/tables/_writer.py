"""Where the gates of a table go: into a circuit, or only into a tally.

Each construction is written once, against a `Writer`. So its count is that of its circuit.
"""

import contextlib
import functools
import heapq
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, IfElseOp, Measure
from qiskit.circuit.library import PhaseGate, get_standard_gate_name_mapping

from qpe_toolkit.gates._block import TOFFOLI, GateCount
from qpe_toolkit.gates._symbolic import RealLike

#: A gate's name, and its qubits.
Step = tuple[str, tuple[int, ...]]

#: The measured bit with which an AND is cleared. It is used at once, so one serves them all.
AND_BIT = 0

_GATES = get_standard_gate_name_mapping()
#: What each gate counts as. Those that are not listed are Clifford gates of one qubit.
_COSTS = {
    **dict.fromkeys(("cx", "cy", "cz"), GateCount(two_qubit=1)),
    **dict.fromkeys(("t", "tdg"), GateCount(rotations=1, t=1)),
    "p": GateCount(rotations=1),
    "ccx": TOFFOLI,
    "cswap": TOFFOLI + GateCount(two_qubit=2),
}


class Writer(ABC):
    """Takes gates, and hands out work qubits above the ``num_inputs`` qubits that are given.

    Attributes:
        static: Whether work qubits are cleared by gates alone, and never by a measurement.
        num_qubits: The most qubits that were in use at one time.
        num_clbits: The most measured bits that were needed at one time.
    """

    def __init__(self, num_inputs: int, *, static: bool) -> None:
        self.static = static
        self.num_qubits = num_inputs
        self.num_clbits = 0
        self._free: list[int] = []
        self._bits_in_use = AND_BIT + 1

    @abstractmethod
    def add(self, name: str, *qubits: int) -> None:
        """Add a standard gate that has no angle."""

    @abstractmethod
    def add_phase(self, angle: RealLike, qubit: int) -> None:
        """Add a phase gate whose angle is no multiple of π/4."""

    @abstractmethod
    def add_each(self, name: str, controls: Sequence[int], targets: np.ndarray) -> None:
        """Add a gate with the same controls on each of some targets."""

    @abstractmethod
    def add_if(self, bit: int, steps: Sequence[Step]) -> None:
        """Add gates that act only if a measured bit is 1."""

    @abstractmethod
    def add_signs_if(
        self, bits: np.ndarray, pattern: np.ndarray, controls: Sequence[int], targets: np.ndarray
    ) -> None:
        """If bit j is 1, add a Z on each target i with pattern[i, j], under no control or one."""

    def measure(self, qubit: int, bit: int) -> None:
        """Measure a qubit into a bit."""
        self.num_clbits = max(self.num_clbits, bit + 1)

    def allocate(self, count: int) -> list[int]:
        """Return the lowest work qubits that are free. They hold 0."""
        reused = [heapq.heappop(self._free) for _ in range(min(count, len(self._free)))]
        first_new = self.num_qubits
        self.num_qubits += count - len(reused)
        return [*reused, *range(first_new, self.num_qubits)]

    def release(self, qubits: Sequence[int]) -> None:
        """Take back work qubits that hold 0 again."""
        for qubit in qubits:
            heapq.heappush(self._free, qubit)

    def allocate_bits(self, count: int) -> np.ndarray:
        """Return bits for outcomes that are needed later."""
        self._bits_in_use += count
        return np.arange(self._bits_in_use - count, self._bits_in_use)

    def release_bits(self, count: int) -> None:
        """Take back the bits that were handed out last."""
        self._bits_in_use -= count

    def take_over(self, earlier: "Writer") -> None:
        """Go on from the work qubits that another writer has left in use."""
        self.num_qubits = earlier.num_qubits
        self._free = list(earlier._free)
        self._bits_in_use = earlier._bits_in_use

    @contextlib.contextmanager
    def section(self, name: str) -> Iterator[None]:
        """Say to which block of a report the gates belong."""
        yield

    def turn_phase(self, quarters: int, control: int | None, spare: int) -> None:
        """Multiply by i or −1 where a control is 1. Without one, any ``spare`` qubit will do.

        That takes gates, since an exported file would lose a global phase.
        """
        name = {1: "s", 2: "z"}[quarters]
        if control is not None:
            self.add(name, control)
            return
        for _ in range(2):
            self.add(name, spare)
            self.add("x", spare)


class Tally(Writer):
    """Counts gates, in all and by section.

    Attributes:
        qubits_by_section: The most qubits that were in use during each section.
    """

    def __init__(self, num_inputs: int, *, static: bool) -> None:
        super().__init__(num_inputs, static=static)
        self.qubits_by_section: Counter[str] = Counter()
        self._gates: dict[str, Counter[str]] = defaultdict(Counter)
        self._section = ""

    @property
    def size(self) -> int:
        """The instructions of the circuit, with those that a bit controls."""
        return sum(gates.total() for gates in self._gates.values())

    def count_sections(self) -> dict[str, GateCount]:
        """Return the gates of each section. Those that a bit controls count as if they acted."""
        counts = {}
        for section, gates in self._gates.items():
            costs = (cost * gates[name] for name, cost in _COSTS.items())
            counts[section] = sum(costs, GateCount())
        return counts

    def count_gates(self) -> GateCount:
        """Return the gates of all sections."""
        return sum(self.count_sections().values(), GateCount())

    def add(self, name: str, *qubits: int) -> None:
        self._gates[self._section][name] += 1

    def add_phase(self, angle: RealLike, qubit: int) -> None:
        self.add("p")

    def add_each(self, name: str, controls: Sequence[int], targets: np.ndarray) -> None:
        self._gates[self._section][name] += len(targets)

    def add_if(self, bit: int, steps: Sequence[Step]) -> None:
        self._gates[self._section].update(name for name, _ in steps)

    def add_signs_if(
        self, bits: np.ndarray, pattern: np.ndarray, controls: Sequence[int], targets: np.ndarray
    ) -> None:
        self._gates[self._section]["cz" if controls else "z"] += int(np.count_nonzero(pattern))

    def measure(self, qubit: int, bit: int) -> None:
        super().measure(qubit, bit)
        self.add("measure")

    def allocate(self, count: int) -> list[int]:
        qubits = super().allocate(count)
        self._note_qubits()
        return qubits

    @contextlib.contextmanager
    def section(self, name: str) -> Iterator[None]:
        outer = self._section
        self._section = name
        self._note_qubits()
        yield
        self._section = outer

    def _note_qubits(self) -> None:
        in_use = self.num_qubits - len(self._free)
        self.qubits_by_section[self._section] = max(self.qubits_by_section[self._section], in_use)


class CircuitWriter(Writer):
    """Appends gates to a circuit, which a `Tally` has shown how wide to make."""

    def __init__(self, circuit: QuantumCircuit, num_inputs: int, *, static: bool) -> None:
        super().__init__(num_inputs, static=static)
        self._add_instruction = circuit._append
        self._qubits = list(circuit.qubits)
        self._clbits = list(circuit.clbits)

    def add(self, name: str, *qubits: int) -> None:
        self._add_instruction(
            CircuitInstruction(_GATES[name], [self._qubits[qubit] for qubit in qubits])
        )

    def add_phase(self, angle: RealLike, qubit: int) -> None:
        self._add_instruction(CircuitInstruction(PhaseGate(angle), [self._qubits[qubit]]))

    def add_each(self, name: str, controls: Sequence[int], targets: np.ndarray) -> None:
        gate = _GATES[name]
        wires = [self._qubits[control] for control in controls]
        for target in targets.tolist():
            self._add_instruction(CircuitInstruction(gate, [*wires, self._qubits[target]]))

    def add_if(self, bit: int, steps: Sequence[Step]) -> None:
        qubits = list(dict.fromkeys(qubit for _, wires in steps for qubit in wires))
        places = {qubit: place for place, qubit in enumerate(qubits)}
        body = tuple((name, tuple(map(places.__getitem__, wires))) for name, wires in steps)
        self._add_branch(bit, _build_body(body), qubits)

    def add_signs_if(
        self, bits: np.ndarray, pattern: np.ndarray, controls: Sequence[int], targets: np.ndarray
    ) -> None:
        for column in np.flatnonzero(pattern.any(axis=0)):
            signed = targets[pattern[:, column]].tolist()
            body = _build_signs(len(controls), len(signed))
            self._add_branch(bits[column], body, [*controls, *signed])

    def measure(self, qubit: int, bit: int) -> None:
        super().measure(qubit, bit)
        self._add_instruction(
            CircuitInstruction(Measure(), [self._qubits[qubit]], [self._clbits[bit]])
        )

    def _add_branch(self, bit: int, body: QuantumCircuit, qubits: list[int]) -> None:
        clbit = self._clbits[bit]
        wires = [self._qubits[qubit] for qubit in qubits]
        self._add_instruction(CircuitInstruction(IfElseOp((clbit, 1), body), wires))


@functools.lru_cache(maxsize=1024)
def _build_body(steps: tuple[Step, ...]) -> QuantumCircuit:
    """Return the gates of a branch.

    It has no bit of its own: Qiskit cannot draw a branch whose bit the circuit around it lacks.
    """
    body = QuantumCircuit(1 + max(max(qubits) for _, qubits in steps))
    for name, qubits in steps:
        body.append(_GATES[name], qubits)
    return body


@functools.lru_cache(maxsize=1024)
def _build_signs(num_controls: int, num_targets: int) -> QuantumCircuit:
    name = "cz" if num_controls else "z"
    targets = range(num_controls, num_controls + num_targets)
    return _build_body(tuple((name, (*range(num_controls), target)) for target in targets))
