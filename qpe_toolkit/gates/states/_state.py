"""A state of the system: as a product, as amplitudes or as gates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._storage import Value, decode_array, encode_array
from qpe_toolkit.gates._lowering import decode_gates, encode_gates
from qpe_toolkit.gates.states._factors import (
    MAX_INDEXED_QUBITS,
    MAX_SIMULATED_QUBITS,
    Factor,
    Support,
    product_support,
    simulated,
    unlinked_parts,
)
from qpe_toolkit.gates.states._preparation import prepare_product, prepare_vector
from qpe_toolkit.gates.states._sparse_preparation import gates_for, prepare_factor


@dataclass(frozen=True, eq=False)
class State:
    """A checked state. It has at least one of ``spinors``, ``vector``, ``gates`` and ``product``.

    Attributes:
        num_qubits: The number of qubits.
        description: What reports call the state.
        spinors: For a product state, the two amplitudes of each qubit.
        vector: All amplitudes.
        gates: The circuit that prepares it, in plain gates.
        product: For a product of clusters, the state of each.
        automatic: Whether the toolkit chose the state, and not the user.
        provisional: Whether the calls that measure an energy are to look for a better one.
    """

    num_qubits: int
    description: str
    spinors: np.ndarray | None = None
    vector: np.ndarray | None = None
    gates: QuantumCircuit | None = None
    product: list[Factor] | None = None
    automatic: bool = False
    provisional: bool = False

    @classmethod
    def of_bits(cls, bits: np.ndarray, description: str) -> Self:
        """Return a basis state that the toolkit chose, from the value of each qubit."""
        spinors = np.eye(2, dtype=complex)[bits.astype(int)]
        return cls(len(bits), description, spinors=spinors, automatic=True)

    @property
    def likeliest(self) -> int:
        """The basis state of most weight, or 0 if the amplitudes are out of reach."""
        index = 0
        for qubits, states, amplitudes in self.factors or ():
            own = int(states[np.abs(amplitudes).argmax()])
            index |= sum((own >> place & 1) << qubit for place, qubit in enumerate(qubits.tolist()))
        return index

    @property
    def is_basis_state(self) -> bool:
        """Whether the state is known to have a single amplitude."""
        return self.factors is not None and all(len(own.states) == 1 for own in self.factors)

    def described(self, description: str) -> "State":
        """Return the same state under another description."""
        return replace(self, description=description)

    def circuit(self) -> QuantumCircuit:
        """Return a circuit that prepares the state from |0…0⟩."""
        if self.gates is not None:
            return self.gates.copy()
        if self.spinors is not None:
            return prepare_product(self.spinors)
        if self.product is not None:
            circuit = QuantumCircuit(self.num_qubits, name="state")
            for factor in self.product:
                circuit.compose(prepare_factor(factor), factor.qubits.tolist(), inplace=True)
            return circuit
        return prepare_vector(self.dense())

    @property
    def num_gates(self) -> int:
        """About how many gates `circuit` has."""
        if self.gates is not None:
            return len(self.gates.data)
        if self.product is not None:
            return sum(map(gates_for, self.product))
        return self.num_qubits if self.spinors is not None else 4 * 2**self.num_qubits

    @cached_property
    def factors(self) -> list[Factor] | None:
        """The state as a product, or None if a factor has too many amplitudes to list."""
        if self.product is not None:
            return self.product
        if self.spinors is not None:
            return [Factor.of(np.array([qubit]), own) for qubit, own in enumerate(self.spinors)]
        if self.vector is not None:
            return [Factor.of(np.arange(self.num_qubits), self.vector)]
        factors = []
        for part in unlinked_parts(self.gates):
            if (factor := simulated(*part)) is None:
                return None
            factors.append(factor)
        return factors

    def support(self, limit: int) -> Support | None:
        """Return the occupied basis states, sorted, and their amplitudes; None past ``limit``."""
        if self.num_qubits > MAX_INDEXED_QUBITS or self.factors is None:
            return None
        return product_support(self.factors, limit)

    def dense(self) -> np.ndarray:
        """Return all amplitudes."""
        if self.vector is None and self.num_qubits > MAX_SIMULATED_QUBITS:
            raise TooLargeError(f"a state on {self.num_qubits} qubits is too large to write out")
        return self._vector

    def encode(self) -> Value:
        """Return the state as it is stored."""
        value: Value = {"num_qubits": self.num_qubits, "description": self.description}
        if self.spinors is not None:
            value["spinors"] = encode_array(self.spinors)
        if self.vector is not None:
            value["vector"] = encode_array(self.vector)
        if (circuit := self.gates if self.product is None else self.circuit()) is not None:
            value |= encode_gates(circuit)
        return value

    @classmethod
    def decode(cls, value: Value) -> Self:
        """Undo `encode`."""
        num_qubits = require_integer("num_qubits", value["num_qubits"], most=10**6)
        parts: dict[str, Any] = {}
        for name, shape in ("spinors", (num_qubits, 2)), ("vector", (2**num_qubits,)):
            if name in value:
                parts[name] = array = decode_array(value[name]).astype(complex)
                if array.shape != shape or not np.allclose(np.linalg.norm(array, axis=-1), 1):
                    raise ValueError(f"the state's {name} have the wrong shape or norm")
        if "gates" in value or not parts:
            parts["gates"] = decode_gates(value, num_qubits, "state")
        return cls(num_qubits, str(value["description"]), **parts)

    @cached_property
    def _vector(self) -> np.ndarray:
        if self.vector is not None:
            return self.vector
        support = self.support(2**self.num_qubits)
        assert support is not None
        return Factor(np.arange(self.num_qubits), *support).vector()
