"""What phase estimation needs of a unitary."""

from abc import ABC, abstractmethod
from functools import cached_property

from qiskit import QuantumCircuit

from qpe_toolkit.evolution._boxes import size_of
from qpe_toolkit.evolution._cost import GateCount, count_gates


class Evolution(ABC):
    """A unitary U that can be written as a circuit, and controlled in powers.

    A subclass with `num_qubits`, `circuit` and `controlled` serves wherever a unitary is asked for.
    """

    #: The rows of the matrix that U was made from, if any. Further basis states are padding.
    _size: int | None = None

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""

    @property
    def num_ancillas(self) -> int:
        """How many of the highest of those qubits start in |0⟩, and are no part of a state."""
        return 0

    @abstractmethod
    def circuit(self) -> QuantumCircuit:
        """Return U, global phase included."""

    @abstractmethod
    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return U to the ``power``, controlled by qubit 0."""

    @property
    def _system_qubits(self) -> int:
        return self.num_qubits - self.num_ancillas

    @property
    def _lean(self) -> bool:
        """Whether phase estimation should save gates, rather than look like the textbook's."""
        return False

    def _kickback(self, power: int) -> QuantumCircuit:
        """Return `controlled`, up to an uncontrolled power of U, which no outcome depends on."""
        return self.controlled(power)

    def _kickback_count(self, power: int) -> GateCount:
        """Count the gates of `_kickback`, without building all of it."""
        step, repeats = self._controlled_step(power)
        return count_gates(step) * repeats

    def _controlled_size(self, power: int) -> int:
        """Return about how many gates `_kickback` comes to."""
        return power * self._size_of_one

    @cached_property
    def _size_of_one(self) -> int:
        return size_of(self.controlled())

    def _controlled_step(self, power: int) -> tuple[QuantumCircuit, int]:
        """Return a short circuit, and how often `controlled` repeats it."""
        return self.controlled(), power

    def _step_size(self) -> int:
        """Return about how many gates that short circuit has."""
        return self._controlled_size(1)
