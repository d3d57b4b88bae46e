"""Textbook phase estimation."""

from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Qubit

from qpe_toolkit._checks import require_integer
from qpe_toolkit.circuits._qft import qft_circuit
from qpe_toolkit.circuits._windows import Window, as_window
from qpe_toolkit.evolution._base import Evolution, LazyGate
from qpe_toolkit.evolution._cost import GateCount, count_gates
from qpe_toolkit.evolution._given import UnitaryLike, as_unitary
from qpe_toolkit.problems._states import State, StateLike, as_state

#: A double carries 53 bits, and a phase must be known well within the last bin.
MAX_BITS = 40


class ControlledPower(LazyGate):
    """The box for one controlled power of an evolution."""

    def __init__(self, unitary: Evolution, power: int) -> None:
        super().__init__(f"c_u_{power}", unitary.num_qubits + 1, [], label=f"c-U^{power}")
        self.unitary, self.exponent = unitary, power

    def _define(self) -> None:
        self.definition = self.unitary._kickback(self.exponent)


@dataclass(frozen=True, eq=False)
class PhaseExperiment:
    """A QPE circuit by its parts, so that an engine may use their structure."""

    unitary: Evolution
    num_bits: int
    state: State
    window: Window

    @classmethod
    def checked(
        cls, unitary: UnitaryLike, num_bits: int, state: StateLike | None, window: Window | str
    ) -> "PhaseExperiment":
        """Build from a user's arguments."""
        unitary = as_unitary(unitary)
        state = as_state("0" * unitary.num_qubits if state is None else state, unitary.num_qubits)
        num_bits, window = require_integer("num_bits", num_bits, most=MAX_BITS), as_window(window)
        window._require_fits(num_bits)
        return cls(unitary, num_bits, state, window)

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.num_bits + self.unitary.num_qubits

    def circuit(self, *, measure: bool = True) -> QuantumCircuit:
        """Return the circuit."""
        phase = QuantumRegister(self.num_bits, "bit")
        system = QuantumRegister(self.unitary.num_qubits, "system")
        circuit = QuantumCircuit(phase, system, name="QPE")
        # The inverse QFT begins by reversing its qubits. A lean circuit uses them reversed instead.
        controls = phase[::-1] if self.unitary._lean else phase[:]
        _append(circuit, self.window.circuit(self.num_bits), controls, "window", self.window.name)
        _append(circuit, self.state.circuit(), system, "state", "state")
        for bit, control in enumerate(controls):
            circuit.append(ControlledPower(self.unitary, 2**bit), [control, *system])
        _append(circuit, self._inverse_qft(), phase, "inverse_qft", "QFT†")
        if measure:
            outcome = ClassicalRegister(self.num_bits, "phase")
            circuit.add_register(outcome)
            circuit.measure(phase, outcome)
        return circuit

    def count(self) -> GateCount:
        """Count the circuit's gates, without building its controlled powers."""
        ends = (self.window.circuit(self.num_bits), self.state.circuit(), self._inverse_qft())
        powers = (self.unitary._kickback_count(2**bit) for bit in range(self.num_bits))
        return sum((*map(count_gates, ends), *powers), GateCount())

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


def _append(
    circuit: QuantumCircuit, block: QuantumCircuit, qubits: Sequence[Qubit], name: str, label: str
) -> None:
    """Append a stage: as it is when it is one gate deep, and else as a box."""
    if block.depth() <= 1:
        circuit.compose(block, qubits, inplace=True)
    else:
        box = Gate(name, block.num_qubits, [], label=label)
        box.definition = block
        circuit.append(box, qubits)
