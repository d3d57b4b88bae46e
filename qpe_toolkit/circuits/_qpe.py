"""Textbook phase estimation."""

from dataclasses import dataclass
from typing import Self

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qpe_toolkit._checks import require_integer
from qpe_toolkit.circuits._experiment import (
    MAX_BITS,
    ControlledPower,
    Experiment,
    append_stage,
    checked_system,
)
from qpe_toolkit.circuits._qft import qft_circuit
from qpe_toolkit.circuits._windows import Window, as_window
from qpe_toolkit.evolution._cost import GateCount, count_gates
from qpe_toolkit.evolution._given import UnitaryLike
from qpe_toolkit.problems._states import StateLike


@dataclass(frozen=True, eq=False)
class PhaseExperiment(Experiment):
    """One circuit, whose every shot is a phase of ``num_bits`` bits."""

    num_bits: int
    window: Window

    @classmethod
    def checked(
        cls, unitary: UnitaryLike, num_bits: int, state: StateLike | None, window: Window | str
    ) -> Self:
        """Build from a user's arguments."""
        system = checked_system(unitary, state)
        num_bits, window = require_integer("num_bits", num_bits, most=MAX_BITS), as_window(window)
        window._require_fits(num_bits)
        return cls(*system, num_bits, window)

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.num_bits + self.unitary.num_qubits

    @property
    def exponents(self) -> list[int]:
        """The controlled powers."""
        return [2**bit for bit in range(self.num_bits)]

    def circuits(self) -> list[QuantumCircuit]:
        """Return the one circuit."""
        return [self.circuit()]

    def circuit(self, *, measure: bool = True) -> QuantumCircuit:
        """Return the circuit."""
        phase = QuantumRegister(self.num_bits, "bit")
        system, *block = self._registers()
        circuit = QuantumCircuit(phase, system, *block, name="QPE")
        # The inverse QFT begins by reversing its qubits. A lean circuit uses them reversed instead.
        controls = phase[::-1] if self.unitary._lean else phase[:]
        window = self.window.circuit(self.num_bits)
        append_stage(circuit, window, controls, "window", self.window.name)
        append_stage(circuit, self.state.circuit(), system, "state", "state")
        for power, control in zip(self.exponents, controls, strict=True):
            targets = circuit.qubits[self.num_bits :]
            circuit.append(ControlledPower(self.unitary, power), [control, *targets])
        append_stage(circuit, self._inverse_qft(), phase, "inverse_qft", "QFT†")
        if measure:
            outcome = ClassicalRegister(self.num_bits, "phase")
            circuit.add_register(outcome)
            circuit.measure(phase, outcome)
        return circuit

    def gate_counts(self) -> list[GateCount]:
        """Count the circuit's gates, without building its controlled powers."""
        ends = (self.window.circuit(self.num_bits), self.state.circuit(), self._inverse_qft())
        powers = map(self.unitary._kickback_count, self.exponents)
        return [sum((*map(count_gates, ends), *powers), GateCount())]

    def _inverse_qft(self) -> QuantumCircuit:
        return qft_circuit(self.num_bits, inverse=True, swaps=not self.unitary._lean)


def qpe_circuit(
    unitary: UnitaryLike,
    num_bits: int,
    state: StateLike | None = None,
    *,
    window: Window | str = "uniform",
    measure: bool = True,
) -> QuantumCircuit:
    r"""Return the full circuit of phase estimation.

    The phase register is qubits 0 to :math:`m - 1`, and the system follows. Outcome :math:`q` reads
    :math:`\varphi \approx q / 2^m`, where :math:`U|\psi\rangle = e^{2\pi i\varphi}|\psi\rangle`.
    Each stage is a labelled box of explicit gates, which ``decompose`` and ``transpile`` open.

    In the textbook, qubit :math:`j` controls :math:`U^{2^j}`. A lean `Trotter` gives the same
    outcomes in fewer gates: qubit :math:`m - 1 - j` steers half as many steps forward or backward,
    and the QFT needs no swaps. The system ends in the textbook's state, evolved backward.

    Args:
        unitary: An evolution such as `Trotter`, a circuit, a gate or a matrix.
        num_bits: :math:`m`.
        state: The system's initial state; by default :math:`|0 \dots 0\rangle`.
        window: ``"uniform"``, ``"sine"``, ``"kaiser"`` or a `Window`.
        measure: Whether to measure into a register named ``phase``, so that ``int(key, 2)`` is q.

    >>> from qiskit.circuit.library import TGate
    >>> print(qpe_circuit(TGate(), 2, "1", measure=False))
            ┌───┐┌────────┐          ┌───────┐
     bit_0: ┤ H ├┤0       ├──────────┤0      ├
            ├───┤│        │┌────────┐│  QFT† │
     bit_1: ┤ H ├┤  c-U^1 ├┤0       ├┤1      ├
            ├───┤│        ││  c-U^2 │└───────┘
    system: ┤ X ├┤1       ├┤1       ├─────────
            └───┘└────────┘└────────┘
    """
    return PhaseExperiment.checked(unitary, num_bits, state, window).circuit(measure=measure)
