"""What all forms of phase estimation share: controlled powers of one unitary on one state."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Qubit

from qpe_toolkit._checks import require_integer
from qpe_toolkit._counts import Histogram
from qpe_toolkit._errors import collect_warnings
from qpe_toolkit.circuits._controlled_power import CircuitWithPowers, ControlledPower
from qpe_toolkit.circuits._spectrum import Spectrum, draw_counts
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._spectators import WithSpectators
from qpe_toolkit.evolution._unitaries import UnitaryLike, as_unitary
from qpe_toolkit.evolution.product_formulas._trotter import get_used_words
from qpe_toolkit.gates._block import Block, CircuitBlock, GateCount, Stage
from qpe_toolkit.gates._lowering import as_plain_gates
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._state_input import StateLike, as_state, keep_used_words, purify

#: A double carries 53 bits, and a phase must be known well within the last bin.
MAX_BITS = 40


@dataclass(frozen=True, eq=False)
class Experiment(ABC):
    """The circuits of one run: controlled powers of one unitary, on one initial state.

    It describes the circuits, and an `Engine` runs them. A subclass needs only `circuits`, with a
    `ControlledPower` wherever U is controlled. It then runs on Aer and on devices, and its costs
    are read off those circuits. To run on the spectral engine too, it sets `spectral` and gives its
    `probabilities`.

    Attributes:
        unitary: The U whose phases are measured.
        state: The system's initial state.
    """

    #: Whether a circuit acts on what it has measured.
    dynamic: ClassVar[bool] = False
    #: Whether `probabilities` is given. A subclass that changes the outcomes must give it anew.
    spectral: ClassVar[bool] = False
    #: If the outcomes are of no use with any noise, why, and what to do instead.
    noise_refusal: ClassVar[str] = ""

    unitary: Evolution
    state: State

    @abstractmethod
    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits, all of one width. Each measures into one register, ``phase``."""

    @property
    def parts(self) -> "tuple[Experiment, ...]":
        """The experiments that this one is made of, each with one unitary."""
        return (self,)

    @property
    def num_qubits(self) -> int:
        """The width of each circuit."""
        return self.circuits()[0].num_qubits

    @property
    def widths(self) -> list[int]:
        """How many bits each circuit measures."""
        return [circuit.num_clbits for circuit in self.circuits()]

    @property
    def exponents(self) -> list[int]:
        """The controlled powers in all circuits."""
        exponents = []
        for circuit in self.circuits():
            for instruction in circuit.data:
                if isinstance(instruction.operation, ControlledPower):
                    exponents.append(instruction.operation.exponent)
        return exponents

    @property
    def register_gates(self) -> int:
        """About how many gates prepare and read a register of phase qubits, if there is one."""
        return 0

    @property
    def signal_bits(self) -> int:
        """The outcomes depend on ⟨U^k⟩ only for k below 2 to this power."""
        return sum(self.exponents).bit_length()

    def estimate_power_gates(self) -> int:
        """Return about how many gates the powers in all circuits have."""
        return sum(map(self.unitary.phase_kickback_size, self.exponents))

    def blocks(self) -> list[Block]:
        """Return a block for each circuit. A subclass can give them without building circuits."""
        return [CircuitWithPowers(circuit) for circuit in self.circuits()]

    def count_gates(self) -> list[GateCount]:
        """Count each circuit's gates, without building its controlled powers."""
        return [block.counts() for block in self.blocks()]

    def require_tolerated(self, noisy: bool) -> None:
        """Refuse a ``noisy`` backend, if the experiment cannot use one."""
        if noisy and self.noise_refusal:
            raise ValueError(self.noise_refusal)

    def build_unmeasured_circuit(self) -> QuantumCircuit | None:
        """Return the only circuit without its last step, if that measures its lowest qubits."""
        return None

    def probabilities(self, spectrum: Spectrum) -> list[np.ndarray]:
        """Return the probability of each outcome of each circuit."""
        raise NotImplementedError

    def sample(self, spectrum: Spectrum, shots: int, rng: np.random.Generator) -> list[Histogram]:
        """Draw the counts of each circuit from its `probabilities`."""
        return [draw_counts(chances, shots, rng) for chances in self.probabilities(spectrum)]

    def start_one_ancilla_circuit(self, num_bits: int, name: str | None = None) -> QuantumCircuit:
        """Return the start of a circuit: an ancilla on qubit 0, and the system in its state."""
        system, *block = self.registers()
        circuit = QuantumCircuit(QuantumRegister(1, "ancilla"), system, *block, name=name)
        circuit.add_register(ClassicalRegister(num_bits, "phase"))
        append_stage(circuit, self.state.circuit(), system, "state", "state")
        return circuit

    def registers(self) -> list[QuantumRegister]:
        """Return the system, and the ancillas of a block encoding if there are any."""
        sizes = {"system": self.state.num_qubits, "block": self.unitary.num_ancillas}
        return [QuantumRegister(size, name) for name, size in sizes.items() if size]


def require_powers(powers: Iterable[int], *, least: int = 1) -> tuple[int, ...]:
    """Check a builder's list of powers."""
    if not isinstance(powers, Iterable):
        raise TypeError(f"powers must be a list of integers, such as [1, 2, 4], got {powers!r}")
    checked = [require_integer("a power", power, least=least, most=2**MAX_BITS) for power in powers]
    if not checked:
        raise ValueError("powers must hold at least one power")
    return tuple(checked)


def as_system(
    unitary: UnitaryLike, state: StateLike | None, *, pure: bool = False
) -> tuple[Evolution, State]:
    """Check a builder's arguments. The state is |0…0⟩ by default, and may have to be ``pure``."""
    evolution = as_unitary(unitary)
    num_qubits = evolution.num_system_qubits
    if state is None:
        state = "0" * num_qubits
    purified = purify(state, num_qubits, evolution.matrix_size)
    if purified is not None:
        if pure:
            raise ValueError("these circuits need a pure state, and the density matrix is mixed")
        return WithSpectators(evolution, purified.num_qubits - num_qubits), purified
    try:
        checked = as_state(state, num_qubits, size=evolution.matrix_size)
        return evolution, keep_used_words(checked, get_used_words(evolution))
    except ValueError:
        # Only a transpiled circuit has more qubits than the system that it acts on.
        if not isinstance(unitary, QuantumCircuit) or unitary.num_qubits == num_qubits:
            raise
        if _count_state_qubits(state) != unitary.num_qubits:
            raise
    # A state as wide as the device is on its physical qubits, and so is the unitary.
    return as_system(as_plain_gates(unitary, "unitary", undo_layout=False), state)


def _count_state_qubits(state: StateLike) -> int:
    """The state is read again afterwards, so its warnings are not issued here."""
    with collect_warnings():
        return as_state(state, None).num_qubits


def append_stage(
    circuit: QuantumCircuit, block: QuantumCircuit, qubits: Sequence[Qubit], name: str, label: str
) -> None:
    """Append a stage: as it is when it is one gate deep, and else as one labelled gate."""
    Stage(CircuitBlock(block), name, label).append_to(circuit, qubits)
