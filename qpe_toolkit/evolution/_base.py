"""What phase estimation needs of a unitary."""

from abc import ABC, abstractmethod
from dataclasses import astuple
from fractions import Fraction
from functools import cached_property

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qpe_toolkit.gates._block import CircuitBlock, GateCount, Repetition
from qpe_toolkit.gates._lazy import estimate_opened_size

#: A controlled power of more gates than this is not built just to be measured, if the powers before
#: it have grown like a repetition of U.
_MAX_MEASURED_GATES = 5000
#: They have, if their size has twice in a row grown by this factor when the power doubled.
_REPEATING_GROWTH = 1.5


class Evolution(ABC):
    """A unitary U that can be written as a circuit, and controlled in powers.

    A subclass needs three members: `num_qubits`, `circuit` and `controlled`. With those it serves
    wherever a unitary is asked for, and on every engine. The other members have defaults,
    which build each block to count it, until the blocks are large and plainly grow with the power.
    Overriding them lets a subclass save gates, and count its gates without building them.

    Attributes:
        matrix_size: The rows of the matrix that U was made from, if any. Further basis states are
            padding, and an initial state is kept off them.
        repeats_itself: Whether `controlled` is known to give the powers of one unitary, as it does
            if it repeats one block. They are then neither built to be counted, nor checked.
    """

    matrix_size: int | None = None
    repeats_itself: bool = False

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

    @property
    def static_form(self) -> "Evolution":
        """The same U in gates alone, if its circuits clear their work qubits by measurements."""
        return self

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

    def backward_power(self, power: int) -> Fraction | None:
        """Return the $j$ of `phase_kickback`, by which the block is drawn.

        Args:
            power: The power $k$ of $U$.

        Returns:
            $j$, or None if a subclass has its own `phase_kickback`, and does not say.
        """
        return Fraction(0) if type(self).phase_kickback is Evolution.phase_kickback else None

    def phase_kickback_count(self, power: int) -> GateCount:
        """Count the gates of `phase_kickback`.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The numbers of CX gates and of rotations, as ``.two_qubit`` and ``.rotations``.
        """
        states_its_unit = type(self).repeating_unit is not Evolution.repeating_unit
        if self.repeats_itself or states_its_unit:
            unit, repeats = self.repeating_unit(power)
            return Repetition(CircuitBlock(unit), repeats).counts()
        last = self._find_last_built_power(power)
        if last == power:
            return CircuitBlock(self.phase_kickback(power)).counts()
        # Beyond the last power that is built, each count grows as it did from half of that power.
        at_half = astuple(CircuitBlock(self.phase_kickback(last // 2)).counts())
        at_last = astuple(CircuitBlock(self.phase_kickback(last)).counts())
        extrapolated = [
            count + (count - earlier) * 2 * (power - last) // last
            for earlier, count in zip(at_half, at_last, strict=True)
        ]
        return GateCount(*extrapolated)

    def phase_kickback_size(self, power: int) -> int:
        """Estimate the size of `phase_kickback`, by which an engine is chosen.

        Args:
            power: The power $k$ of $U$.

        Returns:
            About how many gates it has in all.
        """
        last = self._find_last_built_power(power)
        return self._measure_size(last) * power // last

    def repeating_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        """Return the short circuit of which `controlled` is a repetition.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, and how often it is repeated.
        """
        if is_repetition(self, power):
            return self.controlled(), power
        return self.controlled(power), 1

    def repeating_unit_size(self) -> int:
        """Return about how many gates the circuit of `repeating_unit` has."""
        return self.phase_kickback_size(1)

    def _find_last_built_power(self, power: int) -> int:
        """Return ``power``, or a lower one from which on the blocks are taken to repeat."""
        if self.repeats_itself:
            return 1
        for bit in range(2, (power - 1).bit_length()):
            quarter = self._measure_size(2 ** (bit - 2))
            half = self._measure_size(2 ** (bit - 1))
            whole = self._measure_size(2**bit)
            growing = whole >= _REPEATING_GROWTH * half and half >= _REPEATING_GROWTH * quarter
            if growing and whole > _MAX_MEASURED_GATES:
                return 2**bit
        return power

    def _measure_size(self, power: int) -> int:
        if power not in self._sizes_by_power:
            self._sizes_by_power[power] = estimate_opened_size(self.phase_kickback(power))
        return self._sizes_by_power[power]

    @cached_property
    def _sizes_by_power(self) -> dict[int, int]:
        """The sizes measured so far. A subclass need not call any ``__init__`` to have them."""
        return {}


def is_repetition(unitary: Evolution, power: int) -> bool:
    """Tell whether a power of U is taken to be U repeated, and so is not built for a simulation."""
    return unitary.repeats_itself or unitary._find_last_built_power(power) < power
