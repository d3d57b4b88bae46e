"""Iterative phase estimation: one ancilla that is measured, reset and used again."""

import math
from dataclasses import dataclass
from typing import ClassVar

from qiskit import QuantumCircuit

from qpe_toolkit.circuits._experiment import ControlledPower
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.evolution._cost import GateCount, count_gates
from qpe_toolkit.evolution._given import UnitaryLike
from qpe_toolkit.problems._states import StateLike


@dataclass(frozen=True, eq=False)
class IterativeExperiment(PhaseExperiment):
    """The textbook's experiment with the uniform window, one bit at a time."""

    dynamic: ClassVar[bool] = True

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return 1 + self.unitary.num_qubits

    def circuits(self) -> list[QuantumCircuit]:
        """Return the one circuit."""
        circuit = self._with_one_ancilla(self.num_bits, "iterative QPE")
        ancilla, phase = circuit.qubits[0], circuit.clbits
        for bit, power in enumerate(reversed(self.exponents)):
            if bit:
                circuit.reset(ancilla)
            circuit.h(ancilla)
            circuit.append(ControlledPower(self.unitary, power), circuit.qubits)
            for lower in range(bit):
                with circuit.if_test((phase[lower], 1)):
                    circuit.p(-math.pi / 2 ** (bit - lower), ancilla)
            circuit.h(ancilla)
            circuit.measure(ancilla, phase[bit])
        return [circuit]

    def gate_counts(self) -> list[GateCount]:
        """Count every correction as if it were applied. Those by a quarter turn are Clifford."""
        corrections = GateCount(rotations=math.comb(self.num_bits - 1, 2))
        powers = map(self.unitary._kickback_count, self.exponents)
        return [sum(powers, count_gates(self.state.circuit()) + corrections)]


def iterative_qpe_circuit(
    unitary: UnitaryLike, num_bits: int, state: StateLike | None = None
) -> QuantumCircuit:
    r"""Return phase estimation with one ancilla, mid-circuit measurement and feed-forward.

    Round :math:`j` controls :math:`U^{2^{m-1-j}}`, takes off the phase of the bits already read,
    and measures bit :math:`j` of :math:`q`. The system is prepared once, so each shot is a whole
    phase, and the distribution is that of `qpe_circuit` with the uniform window.

    The ancilla is qubit 0. The register is named ``phase``, and ``int(key, 2)`` is :math:`q`.

    Args:
        unitary: An evolution such as `Trotter`, a circuit, a gate or a matrix.
        num_bits: :math:`m`.
        state: The system's initial state; by default :math:`|0 \dots 0\rangle`.

    >>> from qiskit.circuit.library import TGate
    >>> circuit = iterative_qpe_circuit(TGate(), 3, "1")
    >>> circuit.num_qubits, [circuit.count_ops()[name] for name in ("measure", "reset", "if_else")]
    (2, [3, 2, 3])
    """
    return IterativeExperiment.checked(unitary, num_bits, state, "uniform").circuits()[0]
