"""What phase estimation needs of a unitary."""

from abc import ABC, abstractmethod
from functools import cached_property

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qpe_toolkit.evolution._gates import GateCount, count_gates, size_of


class Evolution(ABC):
    """A unitary U that can be written as a circuit, and controlled in powers.

    A subclass needs three members: `num_qubits`, `circuit` and `controlled`. With those it serves
    wherever a unitary is asked for, and on every engine. The other members have defaults.
    Overriding them lets a subclass save gates, and count its gates without building them.

    Attributes:
        matrix_size: The rows of the matrix that U was made from, if any. Further basis states are
            padding, and an initial state is kept off them.
    """

    matrix_size: int | None = None

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""

    @property
    def num_ancillas(self) -> int:
        """How many of the highest of those qubits start in |0⟩, and are no part of a state."""
        return 0

    @cached_property
    def num_system_qubits(self) -> int:
        """The number of qubits of an initial state: all but the ancillas."""
        return self.num_qubits - self.num_ancillas

    @property
    def parameters(self) -> list[Parameter]:
        """The unbound parameters of its circuits. U can be simulated only if there are none."""
        return []

    @property
    def omits_swaps(self) -> bool:
        """Whether phase estimation reverses its control qubits, so that its QFT needs no swaps."""
        return False

    @abstractmethod
    def circuit(self) -> QuantumCircuit:
        """Return U, global phase included."""

    @abstractmethod
    def controlled(self, power: int = 1) -> QuantumCircuit:
        r"""Return a controlled power of $U$, global phase included.

        $$|0\rangle\langle 0| \otimes 1 + |1\rangle\langle 1| \otimes U^k$$

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, with the control on qubit 0.
        """

    def phase_kickback(self, power: int) -> QuantumCircuit:
        r"""Return the block that phase estimation uses for a controlled power.

        It may differ from `controlled` by an uncontrolled power of U, which changes no outcome:

        $$|0\rangle\langle 0| \otimes U^{-j} + |1\rangle\langle 1| \otimes U^{k-j}$$

        Directional control takes $j = k/2$, and so halves the gates. By default $j = 0$.

        Args:
            power: The power $k$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        return self.controlled(power)

    def phase_kickback_count(self, power: int) -> GateCount:
        """Count the gates of `phase_kickback`, without building it.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The numbers of CX gates and of rotations, as ``.two_qubit`` and ``.rotations``.
        """
        unit, repeats = self.repeating_unit(power)
        return count_gates(unit) * repeats

    def phase_kickback_size(self, power: int) -> int:
        """Estimate the size of `phase_kickback`, by which an engine is chosen.

        Args:
            power: The power $k$ of $U$.

        Returns:
            About how many gates it has in all.
        """
        return power * self._size_of_one

    def repeating_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        """Return the short circuit of which `controlled` is a repetition.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, and how often it is repeated.
        """
        return self.controlled(), power

    def repeating_unit_size(self) -> int:
        """Return about how many gates the circuit of `repeating_unit` has."""
        return self.phase_kickback_size(1)

    @cached_property
    def _size_of_one(self) -> int:
        return size_of(self.controlled())
