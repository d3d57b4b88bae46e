"""Unitaries that users give as they are: circuits, gates, Qiskit's operators, and their powers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, Instruction, Operation, Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Clifford, Operator, Pauli

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.gates._block import CircuitBlock, Repetition
from qpe_toolkit.gates._lazy import estimate_opened_size, repeat
from qpe_toolkit.gates._lowering import as_plain_gates, count_original_qubits, lower
from qpe_toolkit.problems._problem import as_pauli_sum

UnitaryLike: TypeAlias = (
    Evolution | QuantumCircuit | Operation | Pauli | Clifford | Operator | np.ndarray
)

#: Each of these has a controlled form among Qiskit's standard gates.
_CONTROLLABLE = ("u", "p", "rz", "x", "y", "z", "cx")
#: A gate's own power is compared with its matrix on up to so many qubits, in milliseconds.
_MAX_COMPARED_QUBITS = 6


def bound_power_rounding(power: int) -> float:
    """Return how far two ways to one power of U may differ. Angles, and their rounding, add up."""
    return 1e-9 + 1e-14 * power


class CircuitUnitary(Evolution):
    """A user's circuit. Every gate of it gets a control."""

    repeats_itself = True

    def __init__(self, circuit: QuantumCircuit | Instruction) -> None:
        self._gates = as_plain_gates(circuit, "unitary")
        self._width = count_original_qubits(circuit)

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""
        return self._gates.num_qubits

    @property
    def num_ancillas(self) -> int:
        """The further qubits of a device through which a transpiled circuit is routed."""
        return self.num_qubits - self._width

    def circuit(self) -> QuantumCircuit:
        """Return U, global phase included."""
        return self._gates.copy()

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return U to the ``power``, controlled by qubit 0."""
        return repeat(self._controlled, require_integer("power", power))

    @cached_property
    def _controlled(self) -> QuantumCircuit:
        gates = lower(self._gates, _CONTROLLABLE)
        circuit = QuantumCircuit(self.num_qubits + 1, name="c-U")
        if gates.global_phase:
            circuit.p(gates.global_phase, 0)
        for item in gates.data:
            qubits = [gates.find_bit(qubit).index + 1 for qubit in item.qubits]
            circuit.append(item.operation.control(1, annotated=False), [0, *qubits])
        return circuit


class GateUnitary(CircuitUnitary):
    """A single gate, which is raised by its own ``power`` wherever that is exact and shorter.

    That of a ``PauliEvolutionGate`` stretches the time and keeps the steps. It is another operator,
    unless the terms commute.
    """

    def __init__(self, gate: Gate | AnnotatedOperation, phase: float = 0.0) -> None:
        self._gate = gate
        self._phase = phase
        self._units: dict[int, tuple[QuantumCircuit, int]] = {}
        super().__init__(_as_circuit(gate, phase))

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return U to the ``power``, controlled by qubit 0."""
        unit, repeats = self.repeating_unit(require_integer("power", power))
        return repeat(unit, repeats)

    def phase_kickback_size(self, power: int) -> int:
        unit, repeats = self.repeating_unit(power)
        return estimate_opened_size(unit) * repeats

    def repeating_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        if power not in self._units:
            self._units[power] = self._choose_shortest_unit(power)
        return self._units[power]

    def _choose_shortest_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        if power == 1:
            return self._controlled, 1
        raised = self._raise_gate(power)
        if self._is_exact(raised, power):
            at_once = CircuitBlock(raised.controlled())
            repeated = Repetition(CircuitBlock(self._controlled), power)
            if at_once.counts().two_qubit <= repeated.counts().two_qubit:
                return at_once.circuit(), 1
        return self._controlled, power

    def _raise_gate(self, power: int) -> Evolution:
        if type(self._gate).power in (Gate.power, AnnotatedOperation.power):
            # Qiskit's default multiplies matrices, and drifts from unitary. Eigenphases do not.
            return self._diagonalised.power(power)
        return CircuitUnitary(_as_circuit(self._gate.power(power), self._phase * power))

    def _is_exact(self, raised: Evolution, power: int) -> bool:
        if self.num_qubits > _MAX_COMPARED_QUBITS:
            return True  # Only commuting rotations come here; see `_has_useful_power`.
        wanted = np.linalg.matrix_power(self._matrix, power)
        return np.abs(Operator(raised.circuit()).data - wanted).max() < bound_power_rounding(power)

    @cached_property
    def _matrix(self) -> np.ndarray:
        return Operator(self._gates).data

    @cached_property
    def _diagonalised(self) -> MatrixUnitary:
        return MatrixUnitary.from_unitary(self._matrix)


def _has_useful_power(gate: Operation) -> bool:
    """Tell whether a gate's ``power`` is worth trying, and can be checked.

    Qiskit's default raises the matrix, which serves for its own small gates. A user's gate is
    repeated, unless its class says how to do better.
    """
    if isinstance(gate, AnnotatedOperation):
        return gate.num_qubits <= _MAX_COMPARED_QUBITS and _has_useful_power(gate.base_op)
    if not isinstance(gate, Gate) or isinstance(gate, UnitaryGate):
        return False
    if gate.num_qubits <= _MAX_COMPARED_QUBITS:
        is_standard = _as_circuit(gate).data[0].is_standard_gate()
        return is_standard or type(gate).power is not Gate.power
    if type(gate) is not PauliEvolutionGate:
        return False
    paulis = as_pauli_sum(gate.operator).paulis
    return len(paulis.commutes_with_all(paulis)) == len(paulis)


def _as_circuit(operation: Operation, phase: float = 0.0) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits, global_phase=phase)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


class Powers(Evolution):
    r"""A unitary whose powers you can write more cheaply than by repeating it.

    Order finding multiplies by $a^k \bmod N$ at once, and a rotation only scales its angle:

    $$U^k = \texttt{function}(k)$$

    Each of these gets a control, so its global phase matters. The gates that are counted, exported
    and simulated are those of the function. A simulation warns if they are not the powers of
    ``function(1)``, on the states that the initial state reaches.

    Args:
        function: Takes a whole number $k \ge 1$, and returns $U^k$ as a circuit, a gate, a matrix
            or any other unitary. The textbook method asks only for powers of two.

    References:
        - Shor, Polynomial-time algorithms for prime factorization and discrete logarithms on a
          quantum computer, arXiv:quant-ph/9508027.

    >>> from qiskit.circuit.library import PhaseGate
    >>> from qpe_toolkit import estimate_phase
    >>> unitary = Powers(lambda k: PhaseGate(2 * np.pi * 0.3 * k))
    >>> dict(unitary.controlled(2**20).count_ops())
    {'cp': 1}
    >>> round(estimate_phase(unitary, "1", precision=1e-8, seed=1).phase, 7)
    0.3
    """

    def __init__(self, function: Callable[[int], UnitaryLike]) -> None:
        if not callable(function):
            raise TypeError(
                "Powers takes a function from k to the k-th power of a unitary, "
                f"got {type(function).__name__}"
            )
        self._function = function
        self._powers: dict[int, Evolution] = {}
        self.matrix_size = self._get_power(1).matrix_size

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""
        return self._get_power(1).num_qubits

    @property
    def num_ancillas(self) -> int:
        """How many of the highest of those qubits start in |0⟩, and are no part of a state."""
        return self._get_power(1).num_ancillas

    @property
    def parameters(self) -> list[Parameter]:
        """The unbound parameters of its circuits."""
        return self._get_power(1).parameters

    def circuit(self) -> QuantumCircuit:
        """Return U, which is ``function(1)``."""
        return self._get_power(1).circuit()

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return ``function(power)``, under a control.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        raised = self._get_power(require_integer("power", power))
        if raised.num_qubits != self.num_qubits:
            raise ValueError(
                f"function({power}) acts on {raised.num_qubits} qubits, "
                f"but function(1) on {self.num_qubits}"
            )
        return raised.controlled()

    def __repr__(self) -> str:
        noun = "qubits" if self.num_qubits > 1 else "qubit"
        return f"<Powers of a unitary on {self.num_qubits} {noun}>"

    def _get_power(self, power: int) -> Evolution:
        if power not in self._powers:
            given = self._function(power)
            try:
                self._powers[power] = as_unitary(given)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"function({power}): {error}") from None
        return self._powers[power]


def as_unitary(unitary: Any) -> Evolution:
    """Check a user's unitary."""
    if isinstance(unitary, Evolution):
        return unitary.static_form
    if isinstance(unitary, Pauli):
        # Whatever its phase, the fourth power of a Pauli string is the identity.
        once = _as_circuit(unitary.to_instruction())
        return Powers(lambda power: repeat(once, power % 4))
    if isinstance(unitary, Clifford):
        warn(
            "a Clifford has no global phase, so that of its to_circuit() is taken; all eigenphases "
            "may differ by a multiple of 1/8 from those of the circuit that it was made from"
        )
        return CircuitUnitary(unitary.to_circuit())
    if isinstance(unitary, UnitaryGate):
        return MatrixUnitary.from_unitary(unitary.to_matrix())
    if isinstance(unitary, np.ndarray | list | tuple | Operator) or scipy.sparse.issparse(unitary):
        return MatrixUnitary.from_unitary(unitary)
    if isinstance(unitary, Operation):
        unitary = _as_circuit(unitary)
    if isinstance(unitary, QuantumCircuit):
        return _wrap_circuit(unitary)
    hint = "; wrap a function of the power in Powers" if callable(unitary) else ""
    raise TypeError(
        "a unitary must be an evolution such as Trotter, a circuit, a gate, a Pauli, a Clifford or "
        f"a matrix, got {type(unitary).__name__}{hint}"
    )


def _wrap_circuit(circuit: QuantumCircuit) -> CircuitUnitary:
    """Take a circuit that is just one gate as that gate."""
    unitary = CircuitUnitary(circuit)
    if len(circuit.data) != 1 or circuit.layout or list(circuit.data[0].qubits) != circuit.qubits:
        return unitary
    gate = circuit.data[0].operation
    return GateUnitary(gate, float(circuit.global_phase)) if _has_useful_power(gate) else unitary
