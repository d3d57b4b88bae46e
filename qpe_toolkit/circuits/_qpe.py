"""Phase estimation with a whole phase in each shot: the textbook form, and the iterative one."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qpe_toolkit._checks import require_integer, require_switch
from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._controlled_power import Kickback
from qpe_toolkit.circuits._experiment import MAX_BITS, Experiment, as_system
from qpe_toolkit.circuits._qft import QFT
from qpe_toolkit.circuits._spectrum import Spectrum, draw_counts
from qpe_toolkit.circuits._windows import Window, as_window, transform_window
from qpe_toolkit.evolution._unitaries import UnitaryLike
from qpe_toolkit.gates._block import (
    Block,
    BlockSequence,
    CircuitBlock,
    GateCount,
    LazyBlock,
    Part,
    Stage,
)
from qpe_toolkit.problems._state_input import StateLike

#: Up to this many bits, shots are drawn from the whole distribution.
_MAX_SAMPLED_TABLE_BITS = 16
#: Beyond it, they are placed outward from each phase, in shells. The first reaches so many bins.
_FIRST_SHELL = 32
#: Each shell reaches so many times as far as the one before.
_SHELL_GROWTH = 4
#: The last shell reaches this far, which bounds the memory.
_FARTHEST_OFFSET = 2**23


@dataclass(frozen=True, eq=False)
class PhaseExperiment(Experiment):
    """One circuit, whose every shot is a phase of ``num_bits`` bits."""

    spectral: ClassVar[bool] = True

    num_bits: int
    window: Window

    @classmethod
    def from_arguments(
        cls, unitary: UnitaryLike, num_bits: int, state: StateLike | None, window: Window | str
    ) -> Self:
        """Build from a user's arguments."""
        evolution, initial_state = as_system(unitary, state)
        num_bits = require_integer("num_bits", num_bits, most=MAX_BITS)
        return cls(evolution, initial_state, num_bits, as_window(window, num_bits))

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.num_bits + self.unitary.num_qubits

    @property
    def exponents(self) -> list[int]:
        """The controlled powers."""
        return [2**bit for bit in range(self.num_bits)]

    @property
    def widths(self) -> list[int]:
        """The one circuit measures the whole phase."""
        return [self.num_bits]

    @property
    def register_gates(self) -> int:
        """Those of the QFT, and for a Kaiser window one for each amplitude."""
        window_gates = 2**self.num_bits if self.window.name == "kaiser" else 0
        return window_gates + self.num_bits**2

    def circuits(self) -> list[QuantumCircuit]:
        """Return the one circuit."""
        return [self.circuit()]

    def circuit(self, *, measure: bool = True) -> QuantumCircuit:
        """Return the circuit."""
        phase = QuantumRegister(self.num_bits, "bit")
        circuit = QuantumCircuit(phase, *self.registers(), name="QPE")
        self._make_block().append_to(circuit, circuit.qubits)
        if measure:
            outcome = ClassicalRegister(self.num_bits, "phase")
            circuit.add_register(outcome)
            circuit.measure(phase, outcome)
        return circuit

    def blocks(self) -> list[Block]:
        """Return the one circuit's block, which ends before the measurements."""
        return [self._make_block()]

    def build_unmeasured_circuit(self) -> QuantumCircuit | None:
        """Return the circuit without its measurements."""
        return None if self.dynamic else self.circuit(measure=False)

    def probabilities(self, spectrum: Spectrum) -> list[np.ndarray]:
        """Return P(q), as the Fourier transform of ⟨U^k⟩ times the window's autocorrelation."""
        window = self.window.amplitudes(self.num_bits)
        num_bins = len(window)
        power_spectrum = np.abs(np.fft.rfft(window, 2 * num_bins)) ** 2
        autocorrelation = np.fft.irfft(power_spectrum)[:num_bins]
        signal = autocorrelation * spectrum.compute_signal(self.num_bits)
        signal[0] /= 2  # Negative lags are the conjugates, and lag 0 counts once.
        return [(2 * np.fft.fft(signal).real / num_bins).clip(min=0)]

    def sample(self, spectrum: Spectrum, shots: int, rng: np.random.Generator) -> list[Histogram]:
        """Draw the counts. A wide register's shots are drawn level by level, with no table."""
        is_tabulated = self.num_bits <= _MAX_SAMPLED_TABLE_BITS or self.window.name == "kaiser"
        levels = spectrum.levels
        if is_tabulated or levels is None:
            return super().sample(spectrum, shots, rng)
        counts: Counter[int] = Counter()
        for level, level_shots in draw_counts(levels.weights, shots, rng).items():
            counts.update(self._sample_level(levels.phases[level], level_shots, rng))
        return [dict(counts)]

    def compute_filter_factors(self, outcomes: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Return the factor that each outcome puts on each eigenstate."""
        num_bins = 2**self.num_bits
        offsets = num_bins * (phases % 1) - outcomes[:, None]
        offsets -= num_bins * np.round(offsets / num_bins)
        # The transform counts from the window's middle, and the circuit from its first entry.
        shift_factors = np.exp(1j * np.pi * offsets * (1 - 1 / num_bins))
        return shift_factors * transform_window(self.window, offsets, self.num_bits)

    def _sample_level(
        self,
        phase: float,
        shots: int,
        rng: np.random.Generator,
        inner: int = 0,
        mass_left: float = 1.0,
    ) -> Counter[int]:
        """Draw from one eigenstate's kernel, in ever wider shells, until no shot is left.

        The shots all lie beyond ``inner`` bins, where the kernel has ``mass_left``.
        """
        num_bins = 2**self.num_bits
        bin_below, fraction = divmod(phase * num_bins, 1)
        farthest = min(num_bins // 2, _FARTHEST_OFFSET)
        counts: Counter[int] = Counter()
        while shots:
            outer = min(max(_FIRST_SHELL, _SHELL_GROWTH * inner), num_bins // 2)
            offsets = np.r_[-outer + 1 : -inner + 1, inner + 1 : outer + 1]
            masses = self.window.kernel(offsets - fraction, self.num_bits)
            shell_mass = masses.sum()
            is_last = outer >= farthest or shell_mass >= mass_left
            shell_shots = shots if is_last else int(rng.binomial(shots, shell_mass / mass_left))
            for place, count in draw_counts(masses, shell_shots, rng).items():
                outcome = (int(bin_below) + int(offsets[place])) % num_bins
                counts[outcome] += count
            inner = outer
            mass_left -= shell_mass
            shots -= shell_shots
        return counts

    def _make_block(self) -> Block:
        width = self.num_bits + self.unitary.num_qubits
        phase = range(self.num_bits)
        targets = range(self.num_bits, width)
        # The inverse QFT begins by reversing its qubits. A lean circuit uses them reversed instead.
        controls = phase[::-1] if self.unitary.omits_swaps else phase
        window = Stage(CircuitBlock(self.window.circuit(self.num_bits)), "window", self.window.name)
        state = Stage(CircuitBlock(self.state.circuit()), "state", "state")
        inverse_qft = QFT(self.num_bits, inverse=True, swaps=not self.unitary.omits_swaps)
        parts = [Part(window, controls), Part(state, targets[: self.state.num_qubits])]
        for power, control in zip(self.exponents, controls, strict=True):
            parts.append(Part(Kickback(self.unitary, power), [control, *targets]))
        parts.append(Part(Stage(inverse_qft, "inverse_qft", "QFT†"), phase))
        return BlockSequence(width, parts)


def qpe_circuit(
    unitary: UnitaryLike,
    num_bits: int,
    state: StateLike | None = None,
    *,
    window: Window | str = "uniform",
    measure: bool = True,
) -> QuantumCircuit:
    r"""Return the full circuit of phase estimation.

    The phase register is qubits 0 to $m - 1$, and the system follows. Its outcome $q$ estimates an
    eigenphase:

    $$U|\psi\rangle = e^{2\pi i\varphi}|\psi\rangle, \qquad \varphi \approx q / 2^m$$

    In the textbook, qubit $j$ controls $U^{2^j}$. A lean `Trotter` gives the same outcomes in fewer
    gates, by directional control: qubit $m - 1 - j$ chooses whether half as many steps run forward
    or backward, and the QFT needs no swaps. The system ends in the textbook's state, evolved
    backward. Such a block is drawn as a box, ``U^±k``, and a true controlled power with its dot.

    Args:
        unitary: The unitary $U$: an `Evolution` such as `Trotter` or `Powers`, a circuit, a gate,
            a ``Pauli``, a ``Clifford`` or a matrix.
        num_bits: The number $m$ of phase qubits.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes, a ``DensityMatrix`` or a file. By default it is
            $|0 \dots 0\rangle$.
        window: The `Window` of the phase register, or its name.
        measure: Whether to measure into a register named ``phase``, so that ``int(key, 2)`` is $q$.

    Returns:
        The circuit. Each stage is one labelled gate, which ``decompose`` and ``transpile`` expand.

    References:
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.

    >>> from qiskit.circuit.library import TGate
    >>> print(qpe_circuit(TGate(), 2, "1", measure=False))
            ┌───┐              ┌──────────┐
     bit_0: ┤ H ├───■──────────┤0         ├
            ├───┤   │          │    QFT†  │
     bit_1: ┤ H ├───┼──────■───┤1         ├
            ├───┤┌──┴──┐┌──┴──┐└──────────┘
    system: ┤ X ├┤ U^1 ├┤ U^2 ├────────────
            └───┘└─────┘└─────┘
    """
    measure = require_switch("measure", measure)
    return PhaseExperiment.from_arguments(unitary, num_bits, state, window).circuit(measure=measure)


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
        return [block.circuit() for block in self.blocks()]

    def blocks(self) -> list[Block]:
        """Return the one circuit's block, with its measurements."""
        return [LazyBlock(self.num_qubits, count=self._count_rounds, write=self._write_rounds)]

    def _write_rounds(self) -> QuantumCircuit:
        circuit = self.start_one_ancilla_circuit(self.num_bits, "iterative QPE")
        ancilla = circuit.qubits[0]
        phase = circuit.clbits
        for bit, power in enumerate(reversed(self.exponents)):
            if bit:
                circuit.reset(ancilla)
            circuit.h(ancilla)
            Kickback(self.unitary, power).append_to(circuit, circuit.qubits)
            for lower in range(bit):
                with circuit.if_test((phase[lower], 1)):
                    circuit.p(-math.pi / 2 ** (bit - lower), ancilla)
            circuit.h(ancilla)
            circuit.measure(ancilla, phase[bit])
        return circuit

    def _count_rounds(self) -> GateCount:
        """Count every correction as if it were applied. Those by a quarter turn are Clifford."""
        state = CircuitBlock(self.state.circuit()).counts()
        corrections = GateCount(rotations=math.comb(self.num_bits - 1, 2))
        powers = (Kickback(self.unitary, power).counts() for power in self.exponents)
        return sum(powers, state + corrections)


def iterative_qpe_circuit(
    unitary: UnitaryLike, num_bits: int, state: StateLike | None = None
) -> QuantumCircuit:
    r"""Return Kitaev's phase estimation with one ancilla, measured and used again for each bit.

    Round $j$ controls $U^{2^{m-1-j}}$ and measures bit $q_j$ of the outcome. Before that,
    feed-forward removes the phase of the bits that are already read:

    $$\theta_j = -\pi \sum_{l < j} q_l / 2^{j - l}$$

    The system is prepared once, so each shot is a whole phase, and the distribution is that of
    `qpe_circuit` with the uniform window.

    Args:
        unitary: The unitary $U$: an `Evolution` such as `Trotter` or `Powers`, a circuit, a gate,
            a ``Pauli``, a ``Clifford`` or a matrix.
        num_bits: The number $m$ of bits.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes, a ``DensityMatrix`` or a file. By default it is
            $|0 \dots 0\rangle$.

    Returns:
        A dynamic circuit with the ancilla on qubit 0. Its register is named ``phase``, and
        ``int(key, 2)`` is $q$.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Griffiths and Niu, Semiclassical Fourier transform for quantum computation,
          arXiv:quant-ph/9511007.

    >>> from qiskit.circuit.library import TGate
    >>> circuit = iterative_qpe_circuit(TGate(), 3, "1")
    >>> circuit.num_qubits, [circuit.count_ops()[name] for name in ("measure", "reset", "if_else")]
    (2, [3, 2, 3])
    """
    return IterativeExperiment.from_arguments(unitary, num_bits, state, "uniform").circuits()[0]
