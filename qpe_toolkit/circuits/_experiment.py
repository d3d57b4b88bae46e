"""What all forms of phase estimation share: controlled powers of one unitary on one state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Qubit

from qpe_toolkit._errors import collected_warnings
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._boxes import Box, LazyGate
from qpe_toolkit.evolution._cost import GateCount
from qpe_toolkit.evolution._given import UnitaryLike, as_unitary
from qpe_toolkit.problems._lowering import explicit_gates
from qpe_toolkit.problems._states import State, StateLike, as_state

#: A double carries 53 bits, and a phase must be known well within the last bin.
MAX_BITS = 40


class ControlledPower(LazyGate):
    """The box for one controlled power of an evolution."""

    def __init__(self, unitary: Evolution, power: int) -> None:
        super().__init__(f"c_u_{power}", unitary.num_qubits + 1, [], label=f"c-U^{power}")
        self.unitary, self.exponent = unitary, power

    @property
    def size(self) -> int:
        """About how many gates the box holds."""
        return self.unitary._controlled_size(self.exponent)

    def _define(self) -> None:
        self.definition = self.unitary._kickback(self.exponent)


@dataclass(frozen=True, eq=False)
class Experiment(ABC):
    """The circuits of one run by their parts, so that an engine may use their structure."""

    #: Whether a circuit acts on what it has measured.
    dynamic: ClassVar[bool] = False

    unitary: Evolution
    state: State

    @property
    def num_qubits(self) -> int:
        """The width of each circuit."""
        return 1 + self.unitary.num_qubits

    @property
    @abstractmethod
    def exponents(self) -> list[int]:
        """The controlled powers in all circuits."""

    @abstractmethod
    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits. Each measures into one register, named ``phase``."""

    @abstractmethod
    def gate_counts(self) -> list[GateCount]:
        """Count each circuit's gates, without building its controlled powers."""

    def _with_one_ancilla(self, num_bits: int, name: str | None = None) -> QuantumCircuit:
        """Return the start of a circuit: an ancilla on qubit 0, and the system in its state."""
        system, *block = self._registers()
        circuit = QuantumCircuit(QuantumRegister(1, "ancilla"), system, *block, name=name)
        circuit.add_register(ClassicalRegister(num_bits, "phase"))
        append_stage(circuit, self.state.circuit(), system, "state", "state")
        return circuit

    def _registers(self) -> list[QuantumRegister]:
        """Return the system, and the ancillas of a block encoding if there are any."""
        sizes = {"system": self.state.num_qubits, "block": self.unitary.num_ancillas}
        return [QuantumRegister(size, name) for name, size in sizes.items() if size]


def checked_system(unitary: UnitaryLike, state: StateLike | None) -> tuple[Evolution, State]:
    """Check a builder's arguments. The state is |0…0⟩ by default."""
    checked = as_unitary(unitary)
    state = "0" * checked._system_qubits if state is None else state
    try:
        return checked, as_state(state, checked._system_qubits, size=checked._size)
    except ValueError:
        if not isinstance(unitary, QuantumCircuit) or unitary.num_qubits == checked._system_qubits:
            raise
        with collected_warnings():
            if as_state(state, None).num_qubits != unitary.num_qubits:
                raise
    # A state as wide as the device is on its physical qubits, and so is the unitary.
    return checked_system(explicit_gates(unitary, "unitary", undo_layout=False), state)


def append_stage(
    circuit: QuantumCircuit, block: QuantumCircuit, qubits: Sequence[Qubit], name: str, label: str
) -> None:
    """Append a stage: as it is when it is one gate deep, and else as a box."""
    if block.depth() <= 1:
        circuit.compose(block, qubits, inplace=True)
    else:
        circuit.append(Box(block, name, label), qubits)
