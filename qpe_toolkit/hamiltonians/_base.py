"""What the toolkit asks of a Hamiltonian, and the plainest kind: a sum of Pauli strings."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._storage import Value
from qpe_toolkit.classical._cluster_start import cluster_start
from qpe_toolkit.classical._mean_field import pauli_mean_field
from qpe_toolkit.classical._variational_bound import small_ci
from qpe_toolkit.gates._paulis import (
    Terms,
    merge_terms,
    non_hermitian_term,
    split_constant,
)
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._moments import commute_with_total_z, pauli_moments
from qpe_toolkit.hamiltonians._spin import Filling
from qpe_toolkit.problems._diagnostics import Rival

#: A sparse matrix of so many entries takes about 3 GiB.
_MAX_SPARSE_ENTRIES = 2**27


class Start(NamedTuple):
    """A state that was chosen for its weight on the ground state.

    Attributes:
        state: The state.
        electrons: Its electrons of each spin, if it is a determinant.
        moments: Its ⟨H⟩ and standard deviation, if they are known without its amplitudes.
        rival: If those numbers had to be chosen, the next best ones.
    """

    state: State
    electrons: tuple[int, ...] | None = None
    moments: tuple[float, float] | None = None
    rival: Rival | None = None


class Hamiltonian(ABC):
    """A Hermitian operator H on qubits.

    A subclass needs only `pauli_sum`, from which every other member is worked out. A kind with more
    structure keeps that structure, and overrides the members that it can answer better.

    Attributes:
        electrons: The electrons that the source states: their total, or those of each spin.
        spin_qubits: The α qubits and the β qubits, if H conserves the electrons of each spin.
        conserves_spin: Whether H is known to commute with the square of their total spin.
    """

    #: Whether H is held as a dense matrix. It is then exponentiated exactly, with no Trotter steps.
    is_dense: ClassVar[bool] = False
    #: Whether H is given by oracles. It then has no `pauli_sum`, and serves in block encodings.
    is_sparse: ClassVar[bool] = False

    electrons: tuple[int, ...] | None = None
    spin_qubits: np.ndarray | None = None
    conserves_spin = False
    _dipole: tuple[SparsePauliOp, ...] | None = None

    @property
    @abstractmethod
    def pauli_sum(self) -> SparsePauliOp:
        """H as a sum with real coefficients. It is shared, so a caller must not change it."""

    @property
    def num_qubits(self) -> int:
        """The number of qubits that H acts on."""
        return self.pauli_sum.num_qubits

    @property
    def matrix_size(self) -> int | None:
        """The rows of the matrix that H was given as, if any. Further basis states are padding."""
        return None

    @property
    def truncation_error(self) -> float:
        """A bound on the norm of the terms that `pauli_sum` leaves out."""
        return 0.0

    @property
    def is_real(self) -> bool:
        """Whether H is a real matrix in the computational basis."""
        return split_constant(self.pauli_sum)[1].real

    def merged_terms(self) -> tuple[float, Terms]:
        """Return the identity term's coefficient, and the other terms with repeats added up."""
        return split_constant(merge_terms(self.pauli_sum))

    @property
    def one_norm(self) -> float:
        """The normalization that a block encoding needs for H without its identity term."""
        return self.merged_terms()[1].one_norm

    def without_constant(self, sign: int = 1) -> tuple[float, "Hamiltonian"]:
        """Return the identity term's coefficient c, and ``sign`` times H − c."""
        constant, terms = self.merged_terms()
        return constant, PauliSum(sign * terms.operator())

    def dense(self) -> np.ndarray:
        """Return the matrix of H on all basis states of its qubits."""
        return self.pauli_sum.to_matrix()

    def bounds(self) -> tuple[float, float]:
        """Return two energies between which every eigenvalue lies, without diagonalising."""
        constant, terms = self.merged_terms()
        return constant - terms.one_norm, constant + terms.one_norm

    def moments(self, state: State) -> tuple[float, float] | None:
        """Return ⟨H⟩ and its standard deviation, or None for a state too large to evaluate."""
        if (start := self.start_behind(state)) is not None and start.moments is not None:
            # The dropped terms move the mean, and the spread about it, by their norm at most.
            return start.moments[0], start.moments[1] + 2 * self.truncation_error
        constant, terms = self.merged_terms()
        moments = pauli_moments(terms, state)
        return moments and (constant + moments[0], moments[1])

    def mean(self, vector: np.ndarray) -> float:
        """Return ⟨H⟩ from all amplitudes of a state."""
        return Statevector(vector).expectation_value(self.pauli_sum).real

    def action(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that applies H to all amplitudes of a state."""
        width, flips = self.num_qubits, split_constant(self.pauli_sum)[1].flip_labels()
        entries = (2 + int(flips.max(initial=0))) << width
        if width > MAX_SIMULATED_QUBITS or entries > _MAX_SPARSE_ENTRIES:
            raise TooLargeError(
                f"these terms on {width} qubits are too large for exact energies; give shots and a "
                "backend that holds them"
            )
        return self.pauli_sum.to_matrix(sparse=True).dot

    def conserves_ones(self) -> bool:
        """Tell whether H is known to conserve the number of qubits that are 1."""
        return commute_with_total_z(split_constant(self.pauli_sum)[1])

    @property
    def dipole(self) -> tuple[SparsePauliOp, ...] | None:
        """The x, y and z components of a molecule's dipole moment, if they are known."""
        return self._dipole and tuple(component.copy() for component in self._dipole)

    @cached_property
    def filling(self) -> Filling | None:
        """The sector of `electrons`, if they are stated and the qubits count them."""
        if self.electrons is None or sum(self.electrons) > self.num_qubits:
            return None
        if not self.conserves_ones():  # A file's terms may be in another mapping than ours.
            return None
        if self.spin_qubits is not None and len(self.electrons) == 2:
            return Filling(self.spin_qubits, self.electrons)
        return Filling(np.arange(self.num_qubits)[None], (sum(self.electrons),))

    @cached_property
    def ground_start(self) -> Start:
        """The state from which the energy calls look for the ground state."""
        return Start(cluster_start(self.merged_terms()[1], self.mean_field_state(), self.filling))

    def start_behind(self, state: State) -> Start | None:
        """Return `ground_start` if that is this very state. No search is begun to find out."""
        start: Start | None = vars(self).get("ground_start")
        return start if start is not None and start.state is state else None

    def in_mean_field_orbitals(self) -> "tuple[Hamiltonian, QuantumCircuit] | None":
        """Return H in a basis that holds `ground_start`, and the circuit back, if one is needed."""
        return None

    def mean_field_state(self) -> State:
        """Return the product state of lowest energy that a quick search finds."""
        return pauli_mean_field(self.merged_terms()[1])

    def variational_energy(self, state: State) -> float | None:
        """Return a cheap upper bound on the ground energy, from a search that begins at a state."""
        constant, terms = self.merged_terms()
        ci = small_ci(terms, state, self.filling)
        return None if ci is None else constant + float(ci.energies[0])

    def encode(self) -> Value:
        """Return H as it is stored. The terms keep their order, on which Trotter steps depend."""
        terms = self.pauli_sum
        return {"labels": terms.paulis.to_labels(), "coefficients": terms.coeffs.real.tolist()}


class PauliSum(Hamiltonian):
    """H = Σ c·P, with the terms in the order in which they were given."""

    def __init__(
        self,
        operator: SparsePauliOp,
        electrons: tuple[int, ...] | None = None,
        spin_qubits: np.ndarray | None = None,
        dipole: tuple[SparsePauliOp, ...] | None = None,
    ) -> None:
        self._terms = _hermitian_sum(operator)
        self.electrons, self.spin_qubits, self._dipole = electrons, spin_qubits, dipole

    @property
    def pauli_sum(self) -> SparsePauliOp:
        """The terms."""
        return self._terms


def _hermitian_sum(operator: SparsePauliOp) -> SparsePauliOp:
    if not operator.num_qubits:
        raise ValueError("the Hamiltonian must act on at least one qubit")
    try:
        coeffs = operator.coeffs.astype(complex)
    except TypeError:
        raise ValueError(
            "the Hamiltonian has unbound parameters; assign them first. Only evolve, dynamics and "
            "evolution_circuit take one, as the time"
        ) from None
    if not np.isfinite(coeffs).all():
        bad = np.flatnonzero(~np.isfinite(coeffs))[0]
        raise ValueError(f"the coefficient of {operator.paulis[bad]} is not finite")
    if coeffs.imag.any() and (found := non_hermitian_term(SparsePauliOp(operator.paulis, coeffs))):
        raise ValueError(found[1])
    return SparsePauliOp(operator.paulis, coeffs.real)
