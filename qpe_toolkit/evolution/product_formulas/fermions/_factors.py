r"""A molecule as its double factorisation: free fermions $Q_0$, and squares of others.

$$H = c + Q_0 + \frac12 \sum_l s_l\, Q_l^2$$

Each $Q_l$ has orbitals of its own, in which its square is diagonal.

References:
    - Motta et al., Low rank representations for quantum simulation of electronic structure,
      arXiv:1808.02625.
"""

from functools import cached_property

import numpy as np

from qpe_toolkit._machine import require_memory
from qpe_toolkit.evolution.product_formulas._error_bounds import StepBounds
from qpe_toolkit.evolution.product_formulas.fermions._fragments import (
    FermionicSplitting,
    OrbitalFragment,
    make_diagonal_terms,
)
from qpe_toolkit.gates.networks._framed_steps import FramedLayer
from qpe_toolkit.hamiltonians._spin import list_spin_qubits
from qpe_toolkit.hamiltonians.electronic._centred import CentredIntegrals
from qpe_toolkit.hamiltonians.electronic._double_factorization import DoubleFactorization
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian

#: A factor below this share of the largest integral is rounding. The bound counts what is dropped.
_DROPPED_SHARE = 1e-12


def split_into_factors(hamiltonian: ElectronicHamiltonian) -> FermionicSplitting:
    """Return the one-body part, and then the squares from the largest on."""
    centred = CentredIntegrals.from_integrals(hamiltonian.integrals)
    threshold = _DROPPED_SHARE * np.abs(centred.pairs).max()
    factorization = DoubleFactorization.from_centred(centred, threshold)
    width = hamiltonian.num_qubits
    # A square has a term for each pair of qubits, with two flags for each qubit.
    require_memory(len(factorization.factors) * width**3, "the fragments")
    spins = list_spin_qubits(centred.num_orbitals, interleaved=hamiltonian.integrals.interleaved)
    matrices = np.concatenate([[factorization.one_body], factorization.factors])
    fragments = []
    for matrix, sign in zip(matrices, [0, *factorization.signs], strict=True):
        eigenvalues, vectors = np.linalg.eigh(matrix)
        fields = np.zeros(width)
        orbitals = np.zeros((width, width))
        for qubits in spins:
            fields[qubits] = -eigenvalues / 2
            orbitals[np.ix_(qubits, qubits)] = vectors
        if sign:
            terms = make_diagonal_terms(np.zeros(width), sign * np.outer(fields, fields))
        else:
            terms = make_diagonal_terms(fields)
        fragments.append(OrbitalFragment(FramedLayer(terms, orbitals)))
    dropped = (centred - factorization.multiply_out()).bound_norm() + hamiltonian.truncation_error
    return FermionicSplitting(width, fragments, _FactorBounds(matrices, dropped))


class _FactorBounds(StepBounds):
    """The bounds, from the matrix of each Q. The first Q is not squared.

    A square has ‖[Q²/2, X]‖ ≤ ‖Q‖·‖[Q, X]‖. The norm of a Q on both spins is the sum of its
    eigenvalues' sizes, and a commutator with Q multiplies that by their spread at most.
    """

    def __init__(self, matrices: np.ndarray, dropped: float) -> None:
        self._matrices = matrices
        eigenvalues = np.linalg.eigvalsh(matrices)
        norms = np.abs(eigenvalues).sum(axis=1)
        self._spreads = np.ptp(eigenvalues, axis=1)
        self._is_squared = np.arange(len(matrices)) > 0
        self._weights = np.where(self._is_squared, norms, 1.0)
        norm = float(norms[0] + norms[1:] @ norms[1:] / 2)
        super().__init__(norm, commutes=len(matrices) < 2, dropped=dropped)

    @property
    def first_order(self) -> float:
        """Half the sum of all pairs' commutators."""
        return float(self._weights @ self._commutators @ self._weights) / 4 / self.norm**2

    @cached_property
    def second_order(self) -> float:
        """The sum of [[A, B], C] over each fragment A, later ones B, and C from A on."""
        weights, commutators = self._weights, self._commutators
        total = 0.0
        for first in range(len(weights) - 1):
            later = slice(first + 1, None)
            shares = np.zeros(len(weights))
            shares[first] = 1 / 24
            shares[later] = 1 / 12
            outer = shares * weights
            # C's Q acts on [Q_A, Q_B], or on the Q that A's square or B's square has left.
            on_commutator = weights[first] * weights[later] * (outer @ self._spreads)
            on_first = self._is_squared[first] * weights[later] * (commutators[first] @ outer)
            on_second = weights[first] * (commutators[later] @ outer)
            total += commutators[first, later] @ (on_commutator + on_first + on_second)
        return float(total) / self.norm**3

    @cached_property
    def _commutators(self) -> np.ndarray:
        """The norm of [Q, Q'] for each pair."""
        norms = np.zeros((len(self._matrices),) * 2)
        for index, matrix in enumerate(self._matrices):
            products = matrix @ self._matrices[:index]
            differences = products - products.transpose(0, 2, 1)
            norms[index, :index] = np.abs(np.linalg.eigvalsh(1j * differences)).sum(axis=1)
        return norms + norms.T
