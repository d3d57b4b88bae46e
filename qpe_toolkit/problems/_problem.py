"""A Hamiltonian with its initial state and unit, and the forms in which users give one."""

import os
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp

from qpe_toolkit._checks import require_real
from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._paulis import merge_terms, non_hermitian_term, split_constant
from qpe_toolkit.problems._states import State, StateLike, as_state

Hamiltonian: TypeAlias = SparsePauliOp | HermitianMatrix
#: With a smaller deviation other sectors hold less than 1e-4, the lightest level that can count.
_DEFINITE = 0.01


@dataclass(frozen=True)
class Survey:
    """What tells whether an initial state may miss the ground state.

    Attributes:
        automatic: Whether the toolkit chose the state.
        upper_bound: For such a state, a variational energy. The ground energy is no higher.
        ones: Where H conserves the number of ones, the state's mean and standard deviation of it.
        electrons: The number of electrons that the problem's source states.
    """

    automatic: bool = False
    upper_bound: float | None = None
    ones: tuple[float, float] | None = None
    electrons: int | None = None

    @property
    def sharp_ones(self) -> int | None:
        """The state's number of ones, if that is conserved and definite."""
        definite = self.ones is not None and self.ones[1] < _DEFINITE
        return round(self.ones[0]) if self.ones and definite else None

    def describe_ones(self) -> str:
        """Say how many ones the state has."""
        assert self.ones is not None
        if self.sharp_ones is not None:
            return str(self.sharp_ones)
        return f"{self.ones[0]:.2f} +/- {self.ones[1]:.2f}"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A Hamiltonian, with the state to start from and the unit of its energies.

    Args:
        hamiltonian: A Pauli sum or a Hermitian matrix.
        initial_state: The state that calls use when they are given none.
        unit: The unit of energy, for reports.
        name: A title for reports.
        state_description: What reports call the initial state.
        truncation_error: A bound on the norm of terms left out of the Hamiltonian. It is added to
            every interval.

    >>> problem = Problem(SparsePauliOp(["X", "Z"], [0.6, 0.8]), "1", unit="eV")
    >>> problem.num_qubits, problem.initial_state.count_ops()["x"]
    (1, 1)
    """

    unit: str
    name: str
    truncation_error: float
    _operator: Hamiltonian = field(repr=False)
    _state: State | None = field(repr=False)
    #: The electrons that the source states: their total, or those of each spin.
    _electrons: tuple[int, ...] | None = field(repr=False)
    #: What is known of the initial state before any tapering, once that is worked out.
    _survey: Survey | None = field(repr=False)

    def __init__(
        self,
        hamiltonian: "HamiltonianLike",
        initial_state: StateLike | None = None,
        unit: str = "",
        *,
        name: str = "",
        state_description: str | None = None,
        truncation_error: float = 0.0,
    ) -> None:
        if require_real("truncation_error", truncation_error) < 0:
            raise ValueError(f"truncation_error must not be negative, got {truncation_error}")
        if isinstance(hamiltonian, Problem):
            truncation_error += hamiltonian.truncation_error
        operator = as_hamiltonian(hamiltonian)
        state = None if initial_state is None else state_for(operator, initial_state)
        if state is not None and state_description is not None:
            state = state.described(state_description)
        vars(self).update(unit=str(unit), name=str(name), truncation_error=float(truncation_error))
        electrons = hamiltonian._electrons if isinstance(hamiltonian, Problem) else None
        vars(self).update(_operator=operator, _state=state, _electrons=electrons, _survey=None)

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The Hamiltonian as a Pauli sum."""
        return as_pauli_sum(self)

    @property
    def initial_state(self) -> QuantumCircuit | None:
        """The circuit that prepares the initial state, if the problem has one."""
        return None if self._state is None else self._state.circuit()

    @property
    def state_description(self) -> str | None:
        """What the initial state is, in words; for a molecule, the occupation chosen."""
        return None if self._state is None else self._state.description

    @property
    def num_qubits(self) -> int:
        """The number of qubits that the Hamiltonian acts on."""
        return self._operator.num_qubits

    @property
    def _start(self) -> State:
        """The initial state, of a problem that is known to have one."""
        assert self._state is not None
        return self._state

    def _with_electrons(self, electrons: tuple[int, ...] | None) -> "Problem":
        """Note the electrons of a problem that has just been made."""
        vars(self)["_electrons"] = electrons
        return self

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} on {self.num_qubits} qubits>"


HamiltonianLike: TypeAlias = Problem | SparsePauliOp | np.ndarray | scipy.sparse.sparray


def as_hamiltonian(value: Any) -> Hamiltonian:
    """Check a user's Hamiltonian. A Pauli sum keeps its order and gets real coefficients."""
    if isinstance(value, Problem):
        return value._operator
    if isinstance(value, HermitianMatrix):
        return value
    if isinstance(value, SparseObservable):
        value = SparsePauliOp.from_sparse_observable(value)
    if isinstance(value, SparsePauliOp | Pauli):
        return _hermitian_sum(SparsePauliOp(value) if isinstance(value, Pauli) else value)
    if isinstance(value, np.ndarray | list | tuple | Operator) or scipy.sparse.issparse(value):
        return HermitianMatrix.checked(value)
    hint = "; read a file with load()" if isinstance(value, str | os.PathLike) else ""
    raise TypeError(
        "a Hamiltonian must be a Problem, a SparsePauliOp or a Hermitian matrix, "
        f"got {type(value).__name__}{hint}"
    )


def as_pauli_sum(value: Any) -> SparsePauliOp:
    """Return any Hamiltonian as a Pauli sum that the caller may keep or change."""
    operator = as_hamiltonian(value)
    return (operator.pauli_sum if isinstance(operator, HermitianMatrix) else operator).copy()


def matrix_size(operator: Hamiltonian) -> int | None:
    """Return the rows of a Hamiltonian that was given as a matrix."""
    return operator.size if isinstance(operator, HermitianMatrix) else None


def state_for(operator: Hamiltonian, state: StateLike) -> State:
    """Check a user's state against a Hamiltonian, and keep it off a matrix's padding."""
    return as_state(state, operator.num_qubits, size=matrix_size(operator))


def spectrum_bounds(operator: Hamiltonian) -> tuple[float, float]:
    """Return two energies between which every level lies, from the terms alone."""
    if isinstance(operator, HermitianMatrix):
        return operator.bounds()
    constant, terms = split_constant(merge_terms(operator))
    return constant - terms.one_norm, constant + terms.one_norm


def _hermitian_sum(operator: SparsePauliOp) -> SparsePauliOp:
    if not operator.num_qubits:
        raise ValueError("the Hamiltonian must act on at least one qubit")
    try:
        coeffs = operator.coeffs.astype(complex)
    except TypeError:
        raise ValueError("the Hamiltonian has unbound parameters; assign them first") from None
    if not np.isfinite(coeffs).all():
        bad = np.flatnonzero(~np.isfinite(coeffs))[0]
        raise ValueError(f"the coefficient of {operator.paulis[bad]} is not finite")
    if coeffs.imag.any() and (found := non_hermitian_term(SparsePauliOp(operator.paulis, coeffs))):
        raise ValueError(found[1])
    return SparsePauliOp(operator.paulis, coeffs.real)
