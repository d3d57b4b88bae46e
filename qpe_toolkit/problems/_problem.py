"""A Hamiltonian with its initial state and unit, and the forms in which users give one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp

from qpe_toolkit._checks import require_real
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.hamiltonians._spin import Electrons, require_electrons
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._electrons import in_sector
from qpe_toolkit.problems._other_packages import convert_hamiltonian
from qpe_toolkit.problems._state_input import StateLike, as_state

_PAULIS = (SparsePauliOp, SparseObservable, Pauli)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A Hamiltonian, with the state to start from and the unit of its energies.

    Args:
        hamiltonian: A Pauli sum, a list of them to be added, or a Hermitian matrix; or an
            operator, a Hamiltonian or a ``MolecularData`` of OpenFermion or ffsim. Every call that
            takes a Hamiltonian takes these too. Another `Problem` lends its unit too, and its
            state unless you give a state or electrons.
        initial_state: The state that calls use when they are given none.
        unit: The unit of energy, for reports.
        name: A title for reports.
        state_description: What reports call the initial state.
        truncation_error: A bound on the norm of terms left out of the Hamiltonian. It is added to
            every interval.
        electrons: The numbers of α and β electrons on the qubits, or their total. With no
            ``initial_state`` the problem then gets a mean-field one that has them. Pauli terms
            must come from the Jordan-Wigner mapping, with the spins in two halves or in turns.

    >>> problem = Problem(SparsePauliOp(["X", "Z"], [0.6, 0.8]), "1", unit="eV")
    >>> problem.num_qubits, problem.initial_state.count_ops()["x"]
    (1, 1)
    """

    unit: str
    name: str
    _dropped: float = field(repr=False)
    _operator: Hamiltonian = field(repr=False)
    #: What is known of the initial state before any tapering, once that is worked out.
    _diagnostics: Diagnostics | None = field(repr=False)

    def __init__(
        self,
        hamiltonian: "HamiltonianLike",
        initial_state: StateLike | None = None,
        unit: str = "",
        *,
        name: str = "",
        state_description: str | None = None,
        truncation_error: float = 0.0,
        electrons: Electrons | Sequence[int] | None = None,
    ) -> None:
        if require_real("truncation_error", truncation_error) < 0:
            raise ValueError(f"truncation_error must not be negative, got {truncation_error}")
        if isinstance(hamiltonian, Problem):
            truncation_error += hamiltonian._dropped
            unit = unit or hamiltonian.unit
        operator = as_hamiltonian(hamiltonian)
        if electrons is not None:
            operator = in_sector(operator, require_electrons(electrons))
        state = None
        if initial_state is not None:
            state = as_state(initial_state, operator.num_qubits, size=operator.matrix_size)
            if state_description is not None:
                state = state.described(state_description)
        vars(self).update(unit=str(unit), name=str(name), _dropped=float(truncation_error))
        vars(self).update(_operator=operator, _diagnostics=None)
        if isinstance(hamiltonian, Problem) and state is None and electrons is None:
            # A tapered problem's state is all that tells its electrons.
            vars(self).update(_state=hamiltonian._state, _diagnostics=hamiltonian._diagnostics)
        elif state is not None or electrons is None:
            vars(self)["_state"] = state

    @cached_property
    def _state(self) -> State | None:
        """The initial state. That of chosen electrons is looked for only when it is needed."""
        return self._operator.ground_start.state

    @property
    def electrons(self) -> Electrons | None:
        """The α and β electrons on the qubits, or their total, as far as they are stated."""
        counts = self._operator.electrons
        return None if counts is None else counts[0] if len(counts) == 1 else (counts[0], counts[1])

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The x, y and z components of the dipole moment, for a problem from `molecule`.

        They include the nuclei and any frozen electrons, and are taken about the origin of the
        coordinates. The unit is the elementary charge times the Bohr radius, or 2.5417 debye.
        """
        return self._operator.dipole

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The Hamiltonian as a Pauli sum."""
        return as_pauli_sum(self)

    @property
    def truncation_error(self) -> float:
        """A bound on the norm of terms left out of `hamiltonian`. Every interval includes it."""
        return self._dropped + self._operator.truncation_error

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

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} on {self.num_qubits} qubits>"


HamiltonianLike: TypeAlias = (
    Problem | Hamiltonian | SparsePauliOp | list[SparsePauliOp] | np.ndarray | scipy.sparse.sparray
)


def as_hamiltonian(value: Any) -> Hamiltonian:
    """Check a user's Hamiltonian. A Pauli sum keeps its order and gets real coefficients."""
    if isinstance(value, Problem):
        return value._operator
    if isinstance(value, Hamiltonian):
        return value
    if isinstance(value, _PAULIS):
        return PauliSum(_as_terms(value))
    if isinstance(value, list | tuple) and any(isinstance(own, _PAULIS) for own in value):
        return PauliSum(_added(value))
    if isinstance(value, np.ndarray | list | tuple | Operator) or scipy.sparse.issparse(value):
        return HermitianMatrix(value)
    operator = convert_hamiltonian(value)
    if operator is not None:
        return operator
    hint = "; read a file with load()" if isinstance(value, str | os.PathLike) else ""
    if type(value).__module__.startswith("pyscf"):
        hint = "; pass PySCF's objects to molecule()"
    raise TypeError(
        "a Hamiltonian must be a Problem, a SparsePauliOp or a Hermitian matrix, or an operator of "
        f"OpenFermion or ffsim, got {type(value).__name__}{hint}"
    )


def _as_terms(value: Any) -> SparsePauliOp:
    if isinstance(value, SparseObservable):
        return SparsePauliOp.from_sparse_observable(value)
    return SparsePauliOp(value) if isinstance(value, Pauli) else value


def _added(parts: Sequence[Any]) -> SparsePauliOp:
    """Return the sum of a list of Pauli sums, as a ``PauliEvolutionGate`` reads one."""
    if others := [own for own in parts if not isinstance(own, _PAULIS)]:
        raise TypeError(f"a list of Pauli sums must hold no {type(others[0]).__name__}")
    if len(widths := sorted({own.num_qubits for own in parts})) > 1:
        raise ValueError(f"the Pauli sums of a list must have one width, got {widths} qubits")
    return SparsePauliOp.sum([_as_terms(own) for own in parts])


def as_pauli_sum(value: Any) -> SparsePauliOp:
    """Return any Hamiltonian as a Pauli sum that the caller may keep or change."""
    return as_hamiltonian(value).pauli_sum.copy()


def start_of(problem: Problem) -> State:
    """Return the initial state of a problem that must have one."""
    if problem._state is None:
        raise ValueError("a plan's problem must have a state")
    return problem._state


def diagnostics_of(problem: Problem) -> Diagnostics:
    """Return what is known of a problem's initial state, which is nothing until it is planned."""
    return problem._diagnostics or Diagnostics()
