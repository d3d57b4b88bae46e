"""Conserved operators, the symmetries of a Hamiltonian, and sectors of fixed values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from qpe_toolkit._listings import Listing
from qpe_toolkit.gates._paulis import Terms, label_rows, pack
from qpe_toolkit.gates.states._factors import as_states, make_mask
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.storage._converter import store_kinds

#: Files drop terms below about 1e-8, and may so part two that cancel. Relative to the largest term.
_NEGLIGIBLE = 1e-7
#: A commutator with more words than this is not worked out, since it would take over a second.
_MAX_WORDS = 2 * 10**6
#: With a smaller standard deviation, other values of a number hold less than 1e-12 of a state.
_DEFINITE = 1e-6


class ConservedOperator(ABC):
    """An operator that commutes with H, and has a definite value in each basis state."""

    @abstractmethod
    def evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return its eigenvalue in each of some basis states."""


class Count(ConservedOperator):
    """A conserved operator on some ``qubits``, whose basis states are listed without a search.

    Those states have 0 on all other qubits.
    """

    qubits: tuple[int, ...]

    @abstractmethod
    def count_states(self, value: int) -> int:
        """Count the basis states with a value."""

    @abstractmethod
    def list_states(self, value: int) -> np.ndarray:
        """Return them, in any order."""

    @abstractmethod
    def draw_states(self, value: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw some of them, each with the same chance."""

    @abstractmethod
    def has_value(self, state: State, value: int) -> bool:
        """Tell whether a state of any width is known to have a definite value."""


@dataclass(frozen=True)
class NumberOperator(Count):
    """N = Σ (1 − Z)/2 over some qubits.

    It counts spins that point down or, under the Jordan-Wigner mapping, electrons.
    """

    qubits: tuple[int, ...]

    @classmethod
    def on(cls, qubits: Iterable[int]) -> Self:
        """Return the number on these qubits."""
        return cls(tuple(int(qubit) for qubit in qubits))

    def evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return the number of ones on its qubits."""
        return np.bitwise_count(states & make_mask(self.qubits))

    def count_states(self, value: int) -> int:
        """Count the ways to place so many ones."""
        return math.comb(len(self.qubits), value)

    def list_states(self, value: int) -> np.ndarray:
        """Add one qubit after another, and keep the states from which the value can be reached."""
        states = np.zeros(1, dtype=np.uint64)
        for place, qubit in enumerate(self.qubits, start=1):
            states = np.concatenate([states, states | np.uint64(1 << qubit)])
            missing = value - np.bitwise_count(states).astype(int)
            states = states[(missing >= 0) & (missing <= len(self.qubits) - place)]
        return states

    def draw_states(self, value: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Shuffle so many ones."""
        bits = rng.permuted(np.tile(np.arange(len(self.qubits)) < value, (draws, 1)), axis=1)
        return bits @ (np.uint64(1) << np.array(self.qubits, dtype=np.uint64))

    def has_value(self, state: State, value: int) -> bool:
        """Go by the mean and the standard deviation."""
        return find_definite_values([self.find_moments(state)], _DEFINITE) == (value,)

    def find_moments(self, state: State) -> tuple[float, float] | None:
        """Return ⟨N⟩ and its standard deviation, or None for a state too large to evaluate."""
        if state.factors is None:
            return None
        is_counted = self._mark_qubits(state.num_qubits)
        mean = 0.0
        variance = 0.0
        # The factors of a product are independent, so their means and their variances add up.
        for factor in state.factors:
            counts = np.bitwise_count(factor.states & as_states(is_counted[factor.qubits]))
            probabilities = np.abs(factor.amplitudes) ** 2
            factor_mean = probabilities @ counts
            mean += factor_mean
            variance += probabilities @ (counts - factor_mean) ** 2
        return float(mean), math.sqrt(variance)

    def commutes_with(self, terms: Terms) -> bool:
        """Tell whether [N, H] is known to be zero, for the sum H of some terms."""
        rows, qubits = np.nonzero(terms.x & self._mark_qubits(terms.num_qubits))
        if not len(rows):
            return True
        single_qubits = pack(np.eye(terms.num_qubits, dtype=bool))
        if len(rows) * single_qubits.shape[1] > _MAX_WORDS:
            return False
        # [Z, X] = 2iY and [Z, Y] = −2iX, so each X or Y of a term adds a string to the commutator.
        strings = np.hstack([pack(terms.x)[rows], pack(terms.z)[rows] ^ single_qubits[qubits]])
        coefficients = terms.coeffs[rows] * np.where(terms.z[rows, qubits], -1, 1)
        _, labels = label_rows(strings)
        commutator = np.bincount(labels, coefficients)
        return bool(np.abs(commutator).max() <= _NEGLIGIBLE * np.abs(coefficients).max())

    def _mark_qubits(self, num_qubits: int) -> np.ndarray:
        is_counted = np.zeros(num_qubits, dtype=bool)
        is_counted[list(self.qubits)] = True
        return is_counted


@dataclass(frozen=True)
class Parity(ConservedOperator):
    """The product of Z over some qubits."""

    qubits: tuple[int, ...]

    def evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return 1 for an even number of ones on its qubits, and −1 for an odd one."""
        is_odd = np.bitwise_count(states & make_mask(self.qubits)) % 2
        return np.where(is_odd, -1, 1)


@dataclass(frozen=True)
class LeadingRows(ConservedOperator):
    """The projector on the first ``size`` basis states: a matrix's rows, without its padding."""

    size: int

    def evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return 1 for a row of the matrix, and 0 for the padding."""
        return (states < self.size).astype(int)


class Moves(NamedTuple):
    """The entries ⟨target|A|source⟩ of an operator A, in the columns of some basis states.

    Attributes:
        sources: The place of each entry's source among those states.
        targets: The basis state to which it leads.
        factors: The entry.
    """

    sources: np.ndarray
    targets: np.ndarray
    factors: np.ndarray

    def to_matrix(self, num_sources: int) -> scipy.sparse.csr_array:
        """Return the entries, with a row for each basis state that they reach."""
        reached, rows = np.unique(self.targets, return_inverse=True)
        shape = len(reached), num_sources
        return scipy.sparse.csr_array((self.factors, (rows, self.sources)), shape=shape)


class Eigenspace(ABC):
    """The states with one eigenvalue of a conserved operator that mixes basis states."""

    @abstractmethod
    def list_moves(self, states: np.ndarray) -> Moves:
        """Return the operator's entries in the columns of some basis states."""

    @abstractmethod
    def make_projector(self, states: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return what projects a vector, or each column of a matrix, onto the eigenspace.

        The rows are those of some sorted basis states, which the operator must not leave.
        """

    @abstractmethod
    def estimate_share(self, sector: "Sector", num_qubits: int) -> float:
        """Return about what share of a sector's dimensions the eigenspace keeps."""


@dataclass(frozen=True)
class Symmetries:
    """What a Hamiltonian is known to conserve.

    Attributes:
        total_number: The number on all qubits.
        spin_numbers: The numbers of α and of β electrons.
        total_spin: Whether it also conserves the square of their total spin.
    """

    total_number: NumberOperator | None = None
    spin_numbers: tuple[NumberOperator, ...] = ()
    total_spin: bool = False


@dataclass(frozen=True)
class Sector:
    """The states in which some conserved operators have given values.

    Attributes:
        operators: Those of the operators that are diagonal.
        values: The value of each.
        eigenspaces: The others, such as a total spin or a translation, each with its value.
    """

    operators: tuple[ConservedOperator, ...] = ()
    values: tuple[int, ...] = ()
    eigenspaces: tuple[Eigenspace, ...] = ()

    def __post_init__(self) -> None:
        if len(self.operators) != len(self.values):
            raise ValueError("a sector needs one value for each conserved operator")

    @classmethod
    def containing(cls, state: int, operators: Sequence[ConservedOperator]) -> Self:
        """Return the sector of some operators in which a basis state lies."""
        states = np.array([state], dtype=np.uint64)
        values = [int(operator.evaluate(states)[0]) for operator in operators]
        return cls(tuple(operators), tuple(values))

    @property
    def counts(self) -> dict[NumberOperator, int]:
        """The numbers that it fixes: those of α and then β electrons, or else one total."""
        pairs = zip(self.operators, self.values, strict=True)
        return {number: count for number, count in pairs if isinstance(number, NumberOperator)}

    @property
    def num_parities(self) -> int:
        """How many of its diagonal operators are no `Count`. A matrix's rows are one."""
        return sum(not isinstance(operator, Count) for operator in self.operators)

    def list_counted(self) -> list[tuple[Count, int]]:
        """Return each `Count` with its value: the `counts`, or the sums of some sites' levels."""
        pairs = zip(self.operators, self.values, strict=True)
        return [(operator, value) for operator, value in pairs if isinstance(operator, Count)]

    def keep_counted(self) -> "Sector":
        """Return the larger sector that has only those."""
        counted = dict(self.list_counted())
        return Sector(tuple(counted), tuple(counted.values()))

    def intersect(self, other: "Sector") -> "Sector":
        """Return the states that lie in both sectors."""
        return Sector(
            self.operators + other.operators,
            self.values + other.values,
            self.eigenspaces + other.eigenspaces,
        )

    def holds(self, states: np.ndarray) -> np.ndarray:
        """Tell which basis states have the sector's values of the diagonal operators."""
        inside = np.ones(states.shape, dtype=bool)
        for operator, value in zip(self.operators, self.values, strict=True):
            inside &= operator.evaluate(states) == value
        return inside


def find_definite_values(
    moments: Sequence[tuple[float, float] | None], tolerance: float
) -> tuple[int, ...] | None:
    """Return the integers behind some means, if every standard deviation is below a tolerance."""
    values = []
    for pair in moments:
        if pair is None or pair[1] >= tolerance:
            return None
        values.append(round(pair[0]))
    return tuple(values)


_OPERATORS = {
    "number": ("_sector:NumberOperator", "the ones on some qubits"),
    "parity": ("_sector:Parity", "a product of Z"),
    "rows": ("_sector:LeadingRows", "the rows of a padded matrix"),
    "levels": ("sites._level_sum:LevelSum", "the sum of some sites' levels"),
    "mapped": ("_mapped:MappedValues", "a sector's values, in another mapping"),
}
_EIGENSPACES = {
    "pauli": ("sectors._eigenspaces:PauliEigenspace", "one sign of a Pauli string"),
    "momentum": ("sectors._eigenspaces:Momentum", "one eigenvalue of a translation"),
    "qubit spin": ("sectors._eigenspaces:QubitSpin", "one total spin of the qubits"),
    "electron spin": ("sectors._eigenspaces:ElectronSpin", "one total spin of electrons"),
    "axial momentum": ("sectors._angular_momentum:AxialMomentum", "one |L_z| of electrons"),
    "site spin": ("sectors._of_sites:SiteSpin", "one total spin of spins of any size"),
    "site momentum": ("sectors._of_sites:SiteMomentum", "one eigenvalue of a shift of sites"),
    "mapped": ("_mapped:MappedEigenspace", "another kind, in another mapping"),
}
store_kinds(ConservedOperator, Listing("qpe_toolkit.hamiltonians", _OPERATORS))
store_kinds(Eigenspace, Listing("qpe_toolkit.hamiltonians", _EIGENSPACES))
