"""A state of the system: as a product, as amplitudes or as gates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._listings import Listing
from qpe_toolkit.gates._preparation import prepare_product, prepare_vector
from qpe_toolkit.gates.states._factors import (
    MAX_INDEXED_QUBITS,
    MAX_SIMULATED_QUBITS,
    Factor,
    Support,
    as_bits,
    as_states,
    look_up,
    multiply_factors,
    simulate_factor,
    split_unlinked_parts,
)
from qpe_toolkit.gates.states._sparse_preparation import count_factor_gates, prepare_factor
from qpe_toolkit.storage._converter import store_kinds


class StateRecipe(ABC):
    """A rule that gives a state. The rule is stored, and amplitudes are made only on demand."""

    @property
    def spectators(self) -> int:
        """How many of the highest qubits only purify a mixed state of the others."""
        return 0

    @abstractmethod
    def build_factor(self) -> Factor:
        """Return the amplitudes."""

    @abstractmethod
    def build_circuit(self) -> QuantumCircuit:
        """Return the circuit that prepares them."""


@dataclass(frozen=True, eq=False)
class State:
    """A checked state, in at least one of five forms.

    Attributes:
        num_qubits: The number of qubits.
        description: What reports call the state.
        spinors: For a product state, the two amplitudes of each qubit.
        vector: All amplitudes.
        gates: The circuit that prepares it, in plain gates.
        product: For a product of clusters, the state of each.
        recipe: The rule that gives it.
    """

    num_qubits: int
    description: str
    spinors: np.ndarray | None = None
    vector: np.ndarray | None = None
    gates: QuantumCircuit | None = None
    product: list[Factor] | None = None
    recipe: StateRecipe | None = None

    def __post_init__(self) -> None:
        forms = self.spinors, self.vector, self.gates, self.product, self.recipe
        if all(form is None for form in forms):
            raise ValueError("a state needs amplitudes or gates")
        if self.spinors is not None:
            _require_amplitudes("spinors", self.spinors, (self.num_qubits, 2))
        if self.vector is not None:
            # No array has 2^64 entries, and a damaged width must not make a huge number.
            _require_amplitudes("vector", self.vector, (2 ** min(self.num_qubits, 64),))
        if self.gates is not None and self.gates.num_qubits != self.num_qubits:
            raise ValueError("the state's gates have the wrong width")
        if self.product is not None:
            covered = sorted(qubit for factor in self.product for qubit in factor.qubits.tolist())
            if covered != list(range(len(covered))) or len(covered) != self.num_qubits:
                raise ValueError("the state's factors do not cover its qubits")
            for factor in self.product:
                _require_amplitudes("factors", factor.amplitudes, factor.states.shape)

    @classmethod
    def from_bits(cls, bits: np.ndarray, description: str) -> Self:
        """Return a basis state, from the value of each qubit."""
        spinors = np.eye(2, dtype=complex)[bits.astype(int)]
        return cls(len(bits), description, spinors=spinors)

    @classmethod
    def from_support(cls, num_qubits: int, support: Support, description: str) -> Self:
        """Return the state with some amplitudes on some sorted basis states."""
        factor = Factor(np.arange(num_qubits), *support).drop_negligible()
        return cls(num_qubits, description, product=[factor])

    @property
    def spectators(self) -> int:
        """How many of the highest qubits are no part of the system, and only purify its state."""
        return 0 if self.recipe is None else self.recipe.spectators

    @property
    def likeliest(self) -> int:
        """The basis state of most weight, or 0 if the amplitudes are out of reach."""
        index = 0
        for qubits, states, amplitudes in self.factors or ():
            heaviest = int(states[np.abs(amplitudes).argmax()])
            for place, qubit in enumerate(qubits.tolist()):
                index |= (heaviest >> place & 1) << qubit
        return index

    @property
    def is_basis_state(self) -> bool:
        """Whether the state is known to have a single amplitude."""
        if self.factors is None:
            return False
        return all(len(factor.states) == 1 for factor in self.factors)

    def replace_description(self, description: str) -> "State":
        """Return the same state under another description."""
        return replace(self, description=description)

    def circuit(self) -> QuantumCircuit:
        """Return a circuit that prepares the state from |0…0⟩."""
        if self.gates is not None:
            return self.gates.copy()
        if self.recipe is not None:
            return self.recipe.build_circuit()
        if self.spinors is not None:
            return prepare_product(self.spinors)
        if self.product is not None:
            circuit = QuantumCircuit(self.num_qubits, name="state")
            for factor in self.product:
                circuit.compose(prepare_factor(factor), factor.qubits.tolist(), inplace=True)
            return circuit
        return prepare_vector(self.to_vector())

    @property
    def num_gates(self) -> int:
        """About how many gates `circuit` has."""
        if self.gates is not None:
            return len(self.gates.data)
        if self.product is not None or self.recipe is not None:
            return sum(map(count_factor_gates, self.factors or ()))
        if self.spinors is not None:
            return self.num_qubits
        return 4 * 2**self.num_qubits

    @cached_property
    def factors(self) -> list[Factor] | None:
        """The state as a product, or None if a factor has too many amplitudes to list."""
        if self.product is not None:
            return self.product
        if self.recipe is not None:
            return [self.recipe.build_factor()]
        if self.spinors is not None:
            return [
                Factor.from_vector(np.array([qubit]), spinor)
                for qubit, spinor in enumerate(self.spinors)
            ]
        if self.vector is not None:
            return [Factor.from_vector(np.arange(self.num_qubits), self.vector)]
        factors = []
        for qubits, gates in split_unlinked_parts(self.gates):
            factor = simulate_factor(qubits, gates)
            if factor is None:
                return None
            factors.append(factor)
        return factors

    def find_support(self, limit: int) -> Support | None:
        """Return the occupied basis states, sorted, and their amplitudes; None past ``limit``."""
        if self.num_qubits > MAX_INDEXED_QUBITS or self.factors is None:
            return None
        return multiply_factors(self.factors, limit)

    def find_amplitudes(self, states: np.ndarray) -> np.ndarray:
        """Return the amplitudes of some basis states. The `factors` must be within reach."""
        assert self.factors is not None
        bits = as_bits(states, self.num_qubits)
        product = np.ones(len(states), dtype=complex)
        for factor in self.factors:
            places, is_occupied = look_up(factor.states, as_states(bits[:, factor.qubits]))
            product *= factor.amplitudes[places] * is_occupied
        return product

    def to_vector(self) -> np.ndarray:
        """Return all amplitudes."""
        if self.vector is None and self.num_qubits > MAX_SIMULATED_QUBITS:
            raise TooLargeError(f"a state on {self.num_qubits} qubits is too large to write out")
        return self._vector

    @cached_property
    def _vector(self) -> np.ndarray:
        if self.vector is not None:
            return self.vector
        support = self.find_support(2**self.num_qubits)
        assert support is not None
        states, amplitudes = support
        return Factor(np.arange(self.num_qubits), states, amplitudes).to_vector()


def _require_amplitudes(name: str, amplitudes: np.ndarray, shape: tuple[int, ...]) -> None:
    """Check a form of the state. A stored file may have been damaged."""
    if amplitudes.shape != shape or not np.allclose(np.linalg.norm(amplitudes, axis=-1), 1):
        raise ValueError(f"the state's {name} have the wrong shape or norm")


_RECIPES = {
    "mixed": ("_unbiased:MixedStart", "the maximally mixed state of a sector"),
    "random": ("_unbiased:RandomStart", "a random vector of a sector"),
}
store_kinds(StateRecipe, Listing("qpe_toolkit.hamiltonians.sectors", _RECIPES))
