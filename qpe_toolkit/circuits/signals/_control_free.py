"""What the two ways to measure ⟨ψ|U^k|ψ⟩ with no control on U have in common.

Both leave the signal in the coherence of one qubit, which is measured into bit 0. That qubit is
read at four phases, a quarter turn apart. Opposite phases are subtracted, so a bias of the read-out
cancels, and its errors only scale the signal.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._spectrum import Spectrum
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, make_uncontrolled_steps
from qpe_toolkit.gates._block import Block, BlockSequence, CircuitBlock, GateCount, Part
from qpe_toolkit.gates._lazy import LazyGate

#: Circuit j of a power measures the real part of the signal times i^(−j).
NUM_PHASES = 4


class UncontrolledPower(LazyGate):
    """The lazy gate for a power of a product formula, up to a global phase."""

    def __init__(self, formula: Trotter, power: int, label: str) -> None:
        super().__init__(f"u_{power}", formula.num_qubits, label)
        self.formula = formula
        self.exponent = power

    @property
    def size(self) -> int:
        """About how many standard gates it holds."""
        return self.exponent * self.formula.steps * self.formula.repeating_unit_size()

    @property
    def folds(self) -> bool:
        """It repeats one step."""
        return True

    def _contents(self) -> QuantumCircuit:
        return make_uncontrolled_steps(self.formula, self.exponent).circuit()


@dataclass(frozen=True, eq=False)
class _Power(Block):
    """A power of a formula. A larger circuit holds it as an `UncontrolledPower`."""

    formula: Trotter
    power: int
    label: str

    @property
    def num_qubits(self) -> int:
        return self.formula.num_qubits

    def counts(self) -> GateCount:
        return self._steps.counts()

    def circuit(self) -> QuantumCircuit:
        return self._steps.circuit()

    def append_to(self, circuit: QuantumCircuit, qubits: Sequence[Qubit]) -> None:
        circuit.append(UncontrolledPower(self.formula, self.power, self.label), qubits)

    @cached_property
    def _steps(self) -> Block:
        return make_uncontrolled_steps(self.formula, self.power)


class Interferometer(NamedTuple):
    """The gates around the evolution.

    Attributes:
        registers: An empty circuit with the registers.
        opening: The gates that split the state into two branches.
        formula: What acts on the highest qubits for each power of U.
        closing: The gates that bring the branches together again.
        measured: The qubit of each measured bit. The first has the signal.
        known_phase: What must be added to the signal's phase for each power, to give that of U.
    """

    registers: QuantumCircuit
    opening: QuantumCircuit
    formula: Trotter
    closing: QuantumCircuit
    measured: tuple[int, ...]
    known_phase: float


@dataclass(frozen=True, eq=False)
class _Test(Block):
    """One circuit: the gates that leave the signal on a qubit, and its read-out at one phase."""

    gates: Block
    interferometer: Interferometer
    phase: float
    name: str

    @property
    def num_qubits(self) -> int:
        return self.gates.num_qubits

    def counts(self) -> GateCount:
        return self.gates.counts() + CircuitBlock(self._write_rotation()).counts()

    def circuit(self) -> QuantumCircuit:
        circuit = self.interferometer.registers.copy(self.name)
        measured = self.interferometer.measured
        self.gates.append_to(circuit, circuit.qubits)
        circuit.compose(self._write_rotation(), measured[:1], inplace=True)
        circuit.measure(measured, circuit.clbits)
        return circuit

    def _write_rotation(self) -> QuantumCircuit:
        rotation = QuantumCircuit(1)
        rotation.p(self.phase, 0)
        rotation.h(0)
        return rotation


@dataclass(frozen=True, eq=False)
class ControlFreeExperiment(Experiment):
    """For each power of a product formula, the circuits of the four phases."""

    spectral: ClassVar[bool] = True
    #: How a power of `Interferometer.formula` is drawn, given that of U.
    power_label: ClassVar[str] = "U^{}"

    unitary: Trotter
    powers: tuple[int, ...]

    @abstractmethod
    def build_interferometer(self) -> Interferometer:
        """Return the gates around the evolution."""

    @abstractmethod
    def compute_chances(self, signal: complex) -> np.ndarray:
        """Return the probability of each outcome, given the signal times the circuit's phase."""

    @cached_property
    def interferometer(self) -> Interferometer:
        """The gates around the evolution."""
        return self.build_interferometer()

    @property
    def num_qubits(self) -> int:
        """The width of each circuit."""
        return self.interferometer.registers.num_qubits

    @property
    def exponents(self) -> list[int]:
        """The power of U whose signal each circuit measures."""
        return [power for power in self.powers for _ in range(NUM_PHASES)]

    @property
    def widths(self) -> list[int]:
        """How many bits each circuit measures."""
        return [len(self.interferometer.measured)] * len(self.exponents)

    @property
    def signal_bits(self) -> int:
        """No circuit has more than one power."""
        return max(1, *self.powers).bit_length()

    def estimate_power_gates(self) -> int:
        """Return about how many gates the powers in all circuits have."""
        formula = self.interferometer.formula
        return sum(self.exponents) * formula.steps * formula.repeating_unit_size()

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits."""
        return [block.circuit() for block in self.blocks()]

    def blocks(self) -> list[Block]:
        """Return the tests. Those of one power differ only in their last rotation."""
        interferometer = self.interferometer
        width = self.num_qubits
        opening = Part(_fence(interferometer.opening))
        closing = Part(_fence(interferometer.closing))
        system = range(width - self.unitary.num_qubits, width)
        tests: list[Block] = []
        for power in self.powers:
            evolution = _Power(interferometer.formula, power, self.power_label.format(power))
            parts = [opening, Part(evolution, system), closing] if power else [opening, closing]
            gates = BlockSequence(width, parts)
            for quarter in range(NUM_PHASES):
                phase = interferometer.known_phase * power - quarter * math.pi / 2
                name = f"signal_{power}_{quarter}"
                tests.append(_Test(gates, interferometer, math.remainder(phase, math.tau), name))
        return tests

    def probabilities(self, spectrum: Spectrum) -> list[np.ndarray]:
        """Return the probability of each outcome of each circuit."""
        turns = np.array([1, -1j, -1, 1j])
        signals = np.outer(spectrum.compute_signal_at(self.powers), turns)
        return [self.compute_chances(signal).clip(min=0) for signal in signals.ravel()]


def _fence(gates: QuantumCircuit) -> Block:
    """End some gates with a barrier, so that a transpiler gives them alike to every circuit."""
    circuit = gates.copy()
    circuit.barrier()
    return CircuitBlock(circuit)
