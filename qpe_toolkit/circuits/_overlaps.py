"""Circuits that are measured once: in a given basis, or for the overlap of two states."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qpe_toolkit.circuits._experiment import append_stage
from qpe_toolkit.circuits._flatten import require_writable
from qpe_toolkit.evolution._unitaries import UnitaryLike, as_unitary
from qpe_toolkit.gates._lazy import estimate_circuit_size
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._state_input import StateLike, as_state

#: A function that applies a circuit's gates to a state vector.
_ApplyGates = Callable[[np.ndarray, QuantumCircuit], np.ndarray]


class StaticCircuit(ABC):
    """One circuit, which measures into one register, named ``outcome``."""

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The width of the circuit."""

    @property
    @abstractmethod
    def num_gates(self) -> int:
        """About how many gates it has."""

    @property
    def held_qubits(self) -> int:
        """The width of the state vectors that `probabilities` works on."""
        return self.num_qubits

    @abstractmethod
    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""

    @abstractmethod
    def probabilities(self, apply_gates: _ApplyGates) -> np.ndarray:
        """Return the probability of each outcome."""


@dataclass(frozen=True, eq=False)
class Measurement(StaticCircuit):
    """A state on the lowest qubits, then some gates, and then every qubit is measured."""

    state: State
    gates: QuantumCircuit

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.gates.num_qubits

    @property
    def num_gates(self) -> int:
        """About how many gates it has."""
        return self.state.num_gates + estimate_circuit_size(self.gates)

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        circuit = QuantumCircuit(*self.gates.qregs, name=self.gates.name)
        system = circuit.qubits[: self.state.num_qubits]
        append_stage(circuit, self.state.circuit(), system, "state", "state")
        circuit.compose(self.gates, inplace=True)
        circuit.add_register(ClassicalRegister(self.num_qubits, "outcome"))
        circuit.measure(circuit.qubits, circuit.clbits)
        return circuit

    def probabilities(self, apply_gates: _ApplyGates) -> np.ndarray:
        """Return the squared amplitudes after the gates."""
        return np.abs(apply_gates(self.state.to_vector(), self.gates)) ** 2


@dataclass(frozen=True, eq=False)
class SwapTest(StaticCircuit):
    """An ancilla that controls the exchange of two states."""

    a: State
    b: State

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return 1 + 2 * self.a.num_qubits

    @property
    def num_gates(self) -> int:
        """About how many gates it has."""
        return self.a.num_gates + self.b.num_gates + 3 * self.a.num_qubits

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        ancilla = QuantumRegister(1, "ancilla")
        a = QuantumRegister(self.a.num_qubits, "a")
        b = QuantumRegister(self.b.num_qubits, "b")
        circuit = QuantumCircuit(ancilla, a, b, ClassicalRegister(1, "outcome"), name="SWAP test")
        append_stage(circuit, self.a.circuit(), a, "state_a", "a")
        append_stage(circuit, self.b.circuit(), b, "state_b", "b")
        circuit.h(0)
        for qubit_a, qubit_b in zip(a, b, strict=True):
            circuit.cswap(0, qubit_a, qubit_b)
        circuit.h(0)
        circuit.measure(0, 0)
        return circuit

    @property
    def held_qubits(self) -> int:
        """The two states are held one at a time."""
        return self.a.num_qubits

    def probabilities(self, apply_gates: _ApplyGates) -> np.ndarray:
        """Return (1 ± |⟨a|b⟩|²)/2."""
        overlap = min(1.0, abs(np.vdot(self.a.to_vector(), self.b.to_vector())) ** 2)
        return np.array([1 + overlap, 1 - overlap]) / 2


def as_state_pair(a: StateLike, b: StateLike) -> tuple[State, State]:
    """Check two states of one system."""
    first = as_state(a, None)
    second = as_state(b, None)
    if first.num_qubits != second.num_qubits:
        raise ValueError(f"a has {first.num_qubits} qubits, but b has {second.num_qubits}")
    return first, second


def make_transition(
    a: StateLike, b: StateLike, v: UnitaryLike | None, w: UnitaryLike | None
) -> Measurement:
    """Check a user's arguments, and return the measurement of |⟨a|V†W|b⟩|²."""
    final, initial = as_state_pair(a, b)
    system = QuantumRegister(final.num_qubits, "system")
    gates = QuantumCircuit(system, name="transition")
    if w is not None:
        _append_unitary(gates, system, w, "w", inverse=False)
    if v is not None:
        _append_unitary(gates, system, v, "v", inverse=True)
    append_stage(gates, lower(final.circuit()).inverse(), system, "unprepare", "a†")
    return Measurement(initial, gates)


def _append_unitary(
    gates: QuantumCircuit, system: QuantumRegister, given: UnitaryLike, name: str, *, inverse: bool
) -> None:
    """Append a user's unitary, with ancillas of its own, so that top-left blocks multiply."""
    unitary = as_unitary(given)
    if unitary.num_system_qubits != len(system):
        raise ValueError(
            f"{name} acts on {unitary.num_system_qubits} qubits, but the states have {len(system)}"
        )
    ancillas = QuantumRegister(unitary.num_ancillas, f"block_{name}")
    if unitary.num_ancillas:
        gates.add_register(ancillas)
    block = unitary.circuit()
    require_writable([block])
    block = lower(block)
    label = name.upper()
    if inverse:
        block = block.inverse()
        label += "†"
    append_stage(gates, block, [*system, *ancillas], f"unitary_{name}", label)


def swap_test_circuit(a: StateLike, b: StateLike) -> QuantumCircuit:
    r"""Return the SWAP test, which measures the overlap of two states.

    $$P(0) - P(1) = |\langle a|b\rangle|^2$$

    Args:
        a: One state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector of amplitudes
            or a file.
        b: The other state, on as many qubits.

    Returns:
        The circuit. Its ancilla is qubit 0, and is measured into a register named ``outcome``.

    References:
        - Buhrman, Cleve, Watrous and de Wolf, Quantum fingerprinting, arXiv:quant-ph/0102001.

    >>> print(swap_test_circuit("+", "1"))
               ┌───┐   ┌───┐┌─┐
      ancilla: ┤ H ├─■─┤ H ├┤M├
               ├───┤ │ └───┘└╥┘
            a: ┤ H ├─X───────╫─
               ├───┤ │       ║
            b: ┤ X ├─X───────╫─
               └───┘         ║
    outcome: 1/══════════════╩═
                             0
    """
    first, second = as_state_pair(a, b)
    return SwapTest(first, second).circuit()


def transition_circuit(
    a: StateLike, b: StateLike, *, v: UnitaryLike | None = None, w: UnitaryLike | None = None
) -> QuantumCircuit:
    r"""Return the circuit that measures a transition probability, with no controlled gate.

    It prepares $b$, applies $W$ and $V^\dagger$, and undoes the preparation of $a$. Then

    $$P(0 \dots 0) = |\langle a|V^\dagger W|b\rangle|^2$$

    An evolution with ancillas gets its own, and so stands for its top-left block.

    Args:
        a: The final state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector of
            amplitudes or a file.
        b: The initial state.
        v: The unitary $V$; by default the identity.
        w: The unitary $W$; by default the identity.

    Returns:
        The circuit, which measures every qubit into a register named ``outcome``.
    """
    return make_transition(a, b, v, w).circuit()
