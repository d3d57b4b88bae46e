"""A unitary beside further qubits that it leaves alone: those that purify a mixed state."""

from fractions import Fraction

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates._block import GateCount


class WithSpectators(Evolution):
    """1 ⊗ U. The spectators count as the highest qubits of the system, below any ancillas.

    Attributes:
        inner: U itself.
    """

    def __init__(self, inner: Evolution, spectators: int) -> None:
        self.inner = inner
        self.repeats_itself = inner.repeats_itself
        self._spectators = spectators

    @property
    def num_qubits(self) -> int:
        return self.inner.num_qubits + self._spectators

    @property
    def num_ancillas(self) -> int:
        return self.inner.num_ancillas

    @property
    def parameters(self) -> list[Parameter]:
        return self.inner.parameters

    @property
    def omits_swaps(self) -> bool:
        return self.inner.omits_swaps

    def circuit(self) -> QuantumCircuit:
        return self._add_spectators(self.inner.circuit())

    def controlled(self, power: int = 1) -> QuantumCircuit:
        return self._add_spectators(self.inner.controlled(power))

    def phase_kickback(self, power: int) -> QuantumCircuit:
        return self._add_spectators(self.inner.phase_kickback(power))

    def backward_power(self, power: int) -> Fraction | None:
        return self.inner.backward_power(power)

    def phase_kickback_count(self, power: int) -> GateCount:
        return self.inner.phase_kickback_count(power)

    def phase_kickback_size(self, power: int) -> int:
        return self.inner.phase_kickback_size(power)

    def repeating_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        unit, repeats = self.inner.repeating_unit(power)
        return self._add_spectators(unit), repeats

    def repeating_unit_size(self) -> int:
        return self.inner.repeating_unit_size()

    def _add_spectators(self, gates: QuantumCircuit) -> QuantumCircuit:
        circuit = QuantumCircuit(gates.num_qubits + self._spectators, name=gates.name)
        first = gates.num_qubits - self.num_ancillas
        qubits = circuit.qubits[:first] + circuit.qubits[first + self._spectators :]
        circuit.compose(gates, qubits, inplace=True, copy=False)
        return circuit
