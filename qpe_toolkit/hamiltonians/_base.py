"""What a Hamiltonian can offer, and the plainest kind: a sum of Pauli strings."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._paulis import Terms, find_non_hermitian_term, merge_terms, split_constant
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._catalogue import KINDS
from qpe_toolkit.hamiltonians._moments import compute_pauli_moments
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector, Symmetries
from qpe_toolkit.storage._converter import store_kinds

#: A sparse matrix of so many entries takes about 3 GiB.
_MAX_SPARSE_ENTRIES = 2**27


@runtime_checkable
class SupportsPauliSum(Protocol):
    """A Hamiltonian that can be written as Pauli terms, as product formulas need it."""

    def map_to_paulis(self) -> SparsePauliOp:
        """Return H with real coefficients. Refuse a sum that is too large before making it."""


@runtime_checkable
class SupportsMatrix(Protocol):
    """A Hamiltonian held as a dense matrix, which is exponentiated with no Trotter steps."""

    def get_entries(self) -> np.ndarray:
        """Return the matrix, without any padding."""


class Hamiltonian(ABC):
    """A Hermitian operator H on qubits, in the form in which it was given.

    A kind of Hamiltonian is a frozen dataclass whose fields hold that form. It gives `num_qubits`,
    and what it can offer: usually the ``map_to_paulis`` of `SupportsPauliSum`. Nothing is made
    until a call asks for it. The other members are worked out from the Pauli terms, and a kind
    overrides those that its structure answers better.
    """

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The number of qubits that H acts on."""

    # Pauli terms.

    @cached_property
    def pauli_sum(self) -> SparsePauliOp:
        """H as a sum with real coefficients. It is shared, so a caller must not change it."""
        if not isinstance(self, SupportsPauliSum):
            raise ValueError(
                "a SparseHamiltonian has no Pauli terms, which this call needs, and nor has a "
                "matrix of over 4,096 rows; those serve in BlockEncoding, QSP and QSVT, and for "
                "energies with evolution='qubitization'"
            )
        return self.map_to_paulis()

    @property
    def truncation_error(self) -> float:
        """A bound on the norm of the terms that `pauli_sum` leaves out."""
        return 0.0

    @property
    def keeps_flips_together(self) -> bool:
        """Whether a Trotter step must not part any terms that flip the same qubits.

        Together those are entries of H, so they keep every diagonal operator that H conserves.
        """
        return False

    def split_terms(self) -> tuple[float, Terms]:
        """Return the identity term's coefficient, and the other terms with repeats added up."""
        return split_constant(merge_terms(self.pauli_sum))

    # Symmetries, and what the qubits stand for.

    @property
    def electrons(self) -> tuple[int, ...] | None:
        """The electrons that the source states: their total, or those of each spin."""
        return None

    @property
    def holds_fermions(self) -> bool:
        """Whether the source says that H is one of fermions."""
        return self.electrons is not None

    @property
    def stated_spin(self) -> int | None:
        """The total spin 2S that the source states, as a molecule does."""
        return None

    @property
    def spin_qubits(self) -> np.ndarray | None:
        """The α qubits and the β qubits, if H conserves the electrons of each spin."""
        return None

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The x, y and z components of a molecule's dipole moment, if they are known."""
        return None

    @property
    def used_words(self) -> Sector | None:
        """The basis states that stand for levels of its sites, unless all do."""
        return None

    @property
    def before_tapering(self) -> "Hamiltonian":
        """H on all the qubits that it had at first."""
        return self

    @cached_property
    def symmetries(self) -> Symmetries:
        """The operators that H is known to conserve."""
        total = NumberOperator.on(range(self.num_qubits))
        _, terms = split_constant(self.pauli_sum)
        return Symmetries(
            total_number=total if total.commutes_with(terms) else None,
            spin_numbers=list_spin_numbers(self.spin_qubits),
        )

    @property
    def sector(self) -> Sector | None:
        """The sector of the stated `electrons`, if the qubits count them."""
        if self.electrons is None or sum(self.electrons) > self.num_qubits:
            return None
        total = self.symmetries.total_number
        if total is None:  # A file's terms may be in another mapping than ours.
            return None
        if self.symmetries.spin_numbers and len(self.electrons) == 2:
            return Sector(self.symmetries.spin_numbers, self.electrons)
        return Sector((total,), (sum(self.electrons),))

    @property
    def has_unknown_sector(self) -> bool:
        """Whether it states electrons that its qubits do not count, as in another mapping."""
        return self.electrons is not None and self.sector is None

    # Block encodings.

    @property
    def one_norm(self) -> float:
        """The normalization that a block encoding needs for H without its identity term."""
        _, terms = self.split_terms()
        return terms.one_norm

    def without_constant(self, sign: int = 1) -> tuple[float, "Hamiltonian"]:
        """Return the identity term's coefficient c, and ``sign`` times H − c."""
        constant, terms = self.split_terms()
        return constant, PauliSum(sign * terms.to_operator())

    # Matrix elements.

    @property
    def matrix_size(self) -> int | None:
        """The rows of the matrix that H was given as, if any. Further basis states are padding."""
        return None

    @property
    def is_real(self) -> bool:
        """Whether H is a real matrix in the computational basis."""
        _, terms = split_constant(self.pauli_sum)
        return terms.is_real

    def dense(self) -> np.ndarray:
        """Return the matrix of H on all basis states of its qubits."""
        return self.pauli_sum.to_matrix()

    def bounds(self) -> tuple[float, float]:
        """Return two energies between which every eigenvalue lies, without diagonalising."""
        constant, terms = self.split_terms()
        return constant - terms.one_norm, constant + terms.one_norm

    def moments(self, state: State) -> tuple[float, float] | None:
        """Return ⟨H⟩ and its standard deviation, or None for a state too large to evaluate."""
        constant, terms = self.split_terms()
        moments = compute_pauli_moments(terms, state)
        if moments is None:
            return None
        mean, deviation = moments
        return constant + mean, deviation

    def mean(self, vector: np.ndarray) -> float:
        """Return ⟨H⟩ from all amplitudes of a state."""
        return Statevector(vector).expectation_value(self.pauli_sum).real

    def action(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that applies H to all amplitudes of a state."""
        _, terms = split_constant(self.pauli_sum)
        # A row has an entry for each set of qubits that terms flip, and one on the diagonal.
        entries_in_row = 2 + int(terms.label_by_flip().max(initial=0))
        entries = entries_in_row << self.num_qubits
        if self.num_qubits > MAX_SIMULATED_QUBITS or entries > _MAX_SPARSE_ENTRIES:
            raise TooLargeError(
                f"these terms on {self.num_qubits} qubits are too large for exact energies; give "
                "shots and a backend that holds them"
            )
        return self.pauli_sum.to_matrix(sparse=True).dot


@dataclass(frozen=True, eq=False)
class PauliSum(Hamiltonian):
    """H = Σ c·P, with the terms in the order in which they were given.

    Attributes:
        terms: The terms. Their coefficients are checked and made real.
        electrons: The electrons that the source states: their total, or those of each spin.
        spin_qubits: The α qubits and the β qubits, if H conserves the electrons of each spin.
        dipole: The components of a molecule's dipole moment.
        fermionic: Whether the terms were mapped from the ladder operators of fermions.
    """

    terms: SparsePauliOp
    electrons: tuple[int, ...] | None = None
    spin_qubits: np.ndarray | None = None
    dipole: tuple[SparsePauliOp, ...] | None = None
    fermionic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", require_hermitian_sum(self.terms))
        if self.electrons is not None and (
            len(self.electrons) not in (1, 2) or min(self.electrons) < 0
        ):
            raise ValueError(f"electrons must be a total or (α, β), got {self.electrons}")
        if self.spin_qubits is not None:
            covers_all = sorted(self.spin_qubits.flat) == list(range(self.num_qubits))
            if len(self.spin_qubits) != 2 or not covers_all:
                raise ValueError("the α and β qubits do not fit the Hamiltonian")

    @property
    def num_qubits(self) -> int:
        """The length of each Pauli string."""
        return self.terms.num_qubits

    @property
    def holds_fermions(self) -> bool:
        """Whether the terms state electrons, or were mapped from ladder operators."""
        return self.fermionic or self.electrons is not None

    def map_to_paulis(self) -> SparsePauliOp:
        """Return the terms."""
        return self.terms


def list_spin_numbers(spin_qubits: np.ndarray | None) -> tuple[NumberOperator, ...]:
    """Return the number of α electrons and that of β electrons, if their qubits are known."""
    if spin_qubits is None:
        return ()
    return tuple(NumberOperator.on(qubits) for qubits in spin_qubits)


def require_hermitian_sum(terms: SparsePauliOp) -> SparsePauliOp:
    """Return a user's terms with real coefficients, or say why they are no Hamiltonian."""
    if not terms.num_qubits:
        raise ValueError("the Hamiltonian must act on at least one qubit")
    try:
        coefficients = terms.coeffs.astype(complex)
    except TypeError:
        raise ValueError(
            "the Hamiltonian has unbound parameters; assign them first. Only evolve, dynamics and "
            "evolution_circuit take one, as the time"
        ) from None
    if not np.isfinite(coefficients).all():
        first_bad = np.flatnonzero(~np.isfinite(coefficients))[0]
        raise ValueError(f"the coefficient of {terms.paulis[first_bad]} is not finite")
    if coefficients.imag.any():
        fault = find_non_hermitian_term(SparsePauliOp(terms.paulis, coefficients))
        if fault is not None:
            _, message = fault
            raise ValueError(message)
    return SparsePauliOp(terms.paulis, coefficients.real)


store_kinds(Hamiltonian, KINDS)
