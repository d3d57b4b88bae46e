"""PREPARE, SELECT and the reflection of a block encoding.

Each circuit has the system on its lowest qubits, then the index, then any work qubits, which start
and end in |0⟩. A control goes in front, as qubit 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.circuit.library import DiagonalGate

from qpe_toolkit._checks import require_positive
from qpe_toolkit.gates._block import CircuitBlock, GateCount
from qpe_toolkit.gates._lazy import CircuitGate
from qpe_toolkit.gates._lowering import lower

#: The gates by name. One with ``c_`` acts where a control is 1, and with ``not_c_`` where it is 0.
_LABELS = {
    "prepare": "PREPARE",
    "unprepare": "PREPARE†",
    "select": "SELECT",
    "reflect": "R",
    "c_select": "c-SELECT",
    "c_reflect": "c-R",
}


class Oracles(ABC):
    """The circuits of one block encoding. Each is written once, as a lazy gate with a name.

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
        self.num_qubits, self.normalization = num_qubits, normalization
        self.index_qubits, self.work = index_qubits, work
        self._gates: dict[str, CircuitGate] = {}
        self._counts: dict[str, GateCount] = {}

    @abstractmethod
    def ancillas(self, *, controlled: bool) -> int:
        """Return how many qubits SELECT takes above the system. They suffice for `reflection`."""

    @property
    @abstractmethod
    def prepare(self) -> QuantumCircuit:
        """The circuit that puts the root of each part's share of λ on the index alone."""

    @abstractmethod
    def select(self, *, controlled: bool) -> QuantumCircuit:
        """Return the circuit that applies the part that the index names."""

    @abstractmethod
    def describe(self) -> str:
        """Say what is encoded."""

    def reflection(self, *, controlled: bool) -> QuantumCircuit:
        """Return 2|0⟩⟨0| − 1 on the index. The circuit has the ancillas, and not the system."""
        size = self.index_qubits
        circuit = QuantumCircuit(controlled + size + self.work * (size - 1), name="R")
        index, work = circuit.qubits[controlled:][:size], circuit.qubits[controlled:][size:]
        if not self.work:
            signs = np.ones((2**size, 1 + controlled))
            signs[1:, -1] = -1
            circuit.append(DiagonalGate(signs.ravel().tolist()), circuit.qubits)
            return lower(circuit)
        # The phases of these Toffoli gates cancel, since only a diagonal gate lies between them.
        chain, flags = circuit.copy_empty_like(), [index[0], *work]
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

    def append(
        self, circuit: QuantumCircuit, qubits: Sequence[Qubit], *names: str, control: Qubit = None
    ) -> None:
        """Append the named gates in turn. ``qubits`` are the system and then the ancillas."""
        for name in names:
            gate = self._gate(name)
            wires = qubits if name.endswith("select") else qubits[self.num_qubits :]
            wires = [control] * ("c_" in name) + list(wires)
            if opposite := name.startswith("not_"):
                circuit.x(control)
            circuit.append(gate, wires[: gate.num_qubits])
            if opposite:
                circuit.x(control)

    def size(self, *names: str) -> int:
        """Return about how many standard gates the named gates hold."""
        return sum(self._gate(name).size for name in names)

    def count(self, *names: str) -> GateCount:
        """Count the CX gates and the rotations in the named gates."""
        for name in set(names) - set(self._counts):
            if name == "unprepare":
                self._counts[name] = self.count("prepare")
            elif name.endswith("select"):
                self._counts[name] = self._select_count(name)
            else:
                self._counts[name] = CircuitBlock(self._gate(name).definition).counts()
        return sum((self._counts[name] for name in names), GateCount())

    def _select_count(self, name: str) -> GateCount:
        return CircuitBlock(self._gate(name).definition).counts()

    def _gate(self, name: str) -> CircuitGate:
        if (name := name.removeprefix("not_")) not in self._gates:
            if name.endswith("prepare"):
                block = self.prepare if name == "prepare" else self.prepare.inverse()
            else:
                write = self.select if name.endswith("select") else self.reflection
                block = write(controlled=name.startswith("c_"))
            self._gates[name] = CircuitGate(block, name, _LABELS[name])
        return self._gates[name]


def spare_norm(normalization: float | None, one_norm: float) -> float:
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
