"""Hadamard tests: static circuits with one ancilla, which measure ⟨ψ|U^k|ψ⟩."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_choice
from qpe_toolkit.circuits._controlled_power import Kickback
from qpe_toolkit.circuits._experiment import Experiment, as_system, require_powers
from qpe_toolkit.circuits._spectrum import Spectrum
from qpe_toolkit.evolution._unitaries import UnitaryLike
from qpe_toolkit.gates._block import Block, CircuitBlock, GateCount
from qpe_toolkit.problems._state_input import StateLike

#: Each power has a test for each of these parts of ⟨U^k⟩, in this order.
_PARTS = ("real", "imag")


@dataclass(frozen=True, eq=False)
class _HadamardTest(Block):
    """The test of one ``part`` of ⟨U^k⟩. Its ``start`` prepares the ancilla and the system."""

    start: Block
    kickback: Kickback
    part: str

    @property
    def num_qubits(self) -> int:
        return self.start.num_qubits

    def counts(self) -> GateCount:
        """Count the gates. The ancilla is read with Clifford gates alone."""
        return self.start.counts() + self.kickback.counts()

    def circuit(self) -> QuantumCircuit:
        circuit = self.start.circuit().copy(f"{self.part}_{self.kickback.power}")
        ancilla = circuit.qubits[0]
        self.kickback.append_to(circuit, circuit.qubits)
        if self.part == "imag":
            circuit.sdg(ancilla)
        circuit.h(ancilla)
        circuit.measure(ancilla, 0)
        return circuit


@dataclass(frozen=True, eq=False)
class HadamardExperiment(Experiment):
    """For each power, the test of the real part and then that of the imaginary part."""

    spectral: ClassVar[bool] = True

    powers: tuple[int, ...]

    @classmethod
    def from_arguments(
        cls, unitary: UnitaryLike, powers: Iterable[int], state: StateLike | None
    ) -> "HadamardExperiment":
        """Build from a user's arguments."""
        powers = require_powers(powers)
        evolution, initial_state = as_system(unitary, state)
        return cls(evolution, initial_state, powers)

    @property
    def num_qubits(self) -> int:
        """The ancilla, and the qubits of U."""
        return 1 + self.unitary.num_qubits

    @property
    def widths(self) -> list[int]:
        """Each circuit measures its ancilla."""
        return [1] * (len(_PARTS) * len(self.powers))

    @property
    def signal_bits(self) -> int:
        """No circuit has more than one power."""
        return max(self.powers).bit_length()

    @property
    def exponents(self) -> list[int]:
        """The controlled power of each circuit."""
        return [power for power in self.powers for _ in _PARTS]

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits."""
        return [block.circuit() for block in self.blocks()]

    def blocks(self) -> list[Block]:
        """Return the tests. They share their start, and those of one power share its block."""
        circuit = self.start_one_ancilla_circuit(1)
        circuit.h(0)
        start = CircuitBlock(circuit)
        kickbacks = {power: Kickback(self.unitary, power) for power in self.powers}
        return [
            _HadamardTest(start, kickbacks[power], part)
            for power, part in itertools.product(self.powers, _PARTS)
        ]

    def probabilities(self, spectrum: Spectrum) -> list[np.ndarray]:
        """Return (1 ± x)/2, where x is the real or the imaginary part of ⟨U^k⟩."""
        signal = spectrum.compute_signal_at(self.powers)
        means = np.column_stack([signal.real, signal.imag]).ravel().clip(-1, 1)
        return [np.array([1 + mean, 1 - mean]) / 2 for mean in means]


def robust_qpe_circuits(
    unitary: UnitaryLike, powers: Iterable[int], state: StateLike | None = None
) -> list[QuantumCircuit]:
    r"""Return the Hadamard tests of ``method="robust"``, two for each power $k$.

    The ancilla is qubit 0, and is measured into a register named ``phase``. The circuits of a pair
    give

    $$P(0) - P(1) = \mathrm{Re}\,\langle\psi|U^k|\psi\rangle, \qquad
    P(0) - P(1) = \mathrm{Im}\,\langle\psi|U^k|\psi\rangle$$

    With the powers 1, 2, 4 and so on, these are the circuits of Kitaev's algorithm, and of Kimmel,
    Low and Yoder's robust phase estimation. A plan takes many irregular powers instead, and fits
    them all together, so it needs no dominant level.

    Args:
        unitary: The unitary $U$: an `Evolution` such as `Trotter` or `Powers`, a circuit, a gate,
            a ``Pauli``, a ``Clifford`` or a matrix.
        powers: The powers $k$. A plan has its own in `Plan.powers`.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes, a ``DensityMatrix`` or a file. By default it is
            $|0 \dots 0\rangle$.

    Returns:
        For each power in turn, the circuit for the real part and that for the imaginary part.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Kimmel, Low and Yoder, Robust calibration of a universal single-qubit gate-set via robust
          phase estimation, arXiv:1502.02677.

    >>> from qiskit.circuit.library import TGate
    >>> print(robust_qpe_circuits(TGate(), [1, 2, 4], "1")[3])
             ┌───┐       ┌─────┐┌───┐┌─┐
    ancilla: ┤ H ├───■───┤ Sdg ├┤ H ├┤M├
             ├───┤┌──┴──┐└─────┘└───┘└╥┘
     system: ┤ X ├┤ U^2 ├─────────────╫─
             └───┘└─────┘             ║
    phase: 1/═════════════════════════╩═
                                      0
    """
    return HadamardExperiment.from_arguments(unitary, powers, state).circuits()


def hadamard_test_circuit(
    unitary: UnitaryLike, state: StateLike | None = None, *, part: str = "real", power: int = 1
) -> QuantumCircuit:
    r"""Return the Hadamard test, which measures the real or the imaginary part of a mean.

    $$P(0) - P(1) = \mathrm{Re}\,\langle\psi|U^k|\psi\rangle$$

    Args:
        unitary: The unitary $U$: an `Evolution` such as `Trotter` or `Powers`, a circuit, a gate,
            a ``Pauli``, a ``Clifford`` or a matrix.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes, a ``DensityMatrix`` or a file. By default it is
            $|0 \dots 0\rangle$.
        part: ``"real"``, or ``"imag"`` for the imaginary part.
        power: The power $k$.

    Returns:
        The circuit. Its ancilla is qubit 0, and is measured into a register named ``phase``.

    References:
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.
    """
    place = _PARTS.index(require_choice("part", part, _PARTS))
    return robust_qpe_circuits(unitary, [power], state)[place]
