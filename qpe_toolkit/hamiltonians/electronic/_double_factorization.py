r"""The double factorisation of a molecule's Hamiltonian, and its 1-norm.

With $n_i = 0, 1, 2$ the occupations of each matrix's own eigenvectors,

$$H = c + \sum_i t_i (n_i - 1) + \frac12 \sum_l s_l \Big(\sum_i f_{li} (n_{li} - 1)\Big)^2, \qquad
\lambda = \sum_i |t_i| + \frac14 \sum_l \Big(\sum_i |f_{li}|\Big)^2$$

References:
    - von Burg et al., Quantum computing enhanced computational catalysis, arXiv:2007.14460.
    - Patel, Brahmachari, Cantin, Wang and Izmaylov, Global minimization of electronic Hamiltonian
      1-norm via linear programming in the block invariant symmetry shift method, arXiv:2409.18277.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit.hamiltonians.electronic._centred import CentredIntegrals
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._tensors import index_pairs

#: For the minimiser, each |x| is rounded off over this share of the mean size of the t_i.
_SMOOTHING = 1e-5


@dataclass(frozen=True, eq=False)
class DoubleFactorization:
    """The matrices whose eigenvalues are the t and the f of the equation above.

    Attributes:
        one_body: The matrix of the t.
        factors: That of each factor's f, such that (pq|rs) = Σ s·L_pq·L_rs.
        signs: Each factor's s. For a repulsion all are +1.
        constant: c.
    """

    one_body: np.ndarray
    factors: np.ndarray
    signs: np.ndarray
    constant: float

    @classmethod
    def from_integrals(cls, integrals: Integrals, threshold: float) -> Self:
        """Factorise, and leave out the eigenvalues of (pq|rs) up to ``threshold``."""
        return cls.from_centred(CentredIntegrals.from_integrals(integrals), threshold)

    @classmethod
    def from_centred(cls, centred: CentredIntegrals, threshold: float) -> Self:
        """Do as `from_integrals`. The largest factor comes first."""
        scales = np.sqrt(centred.multiplicities)
        eigenvalues, vectors = np.linalg.eigh(scales[:, None] * centred.pairs * scales)
        order = np.argsort(-np.abs(eigenvalues), kind="stable")
        kept = order[np.abs(eigenvalues[order]) > threshold]
        entries = (vectors[:, kept] * np.sqrt(np.abs(eigenvalues[kept]))).T / scales
        factors = np.ascontiguousarray(entries[:, index_pairs(centred.num_orbitals)])
        return cls(centred.one_body, factors, np.sign(eigenvalues[kept]), centred.constant)

    def multiply_out(self) -> CentredIntegrals:
        """Return the integrals that the factors stand for."""
        entries = self.factors[:, *np.tril_indices(len(self.one_body))]
        return CentredIntegrals(self.constant, self.one_body, entries.T * self.signs @ entries)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The f, with a row for each factor."""
        return np.linalg.eigvalsh(self.factors)

    @property
    def one_norm(self) -> float:
        """The λ of the block encoding."""
        squares = np.abs(self.eigenvalues).sum(axis=1) ** 2
        return float(np.abs(np.linalg.eigvalsh(self.one_body)).sum() + squares.sum() / 4)

    def shift_to_least_norm(self, electrons: int) -> Self:
        """Return the factorisation of least 1-norm that has the same levels for these electrons.

        There Σ (n_i − 1) is a number q. So a constant φ can be taken from all f of a factor, at the
        price of s·φ·q times that factor in the one-body part, and a constant μ from all t. The
        1-norm is convex in the φ and μ.
        """
        from scipy.optimize import minimize

        size = len(self.one_body)
        identity = np.eye(size)
        eigenvalues = self.eigenvalues
        # These are the derivatives of the one-body matrix by each φ.
        derivatives = (self.signs * (electrons - size))[:, None, None] * self.factors
        # The minimiser sees μ and then the φ in a typical energy, so the user's unit has no effect.
        unit = np.abs(np.linalg.eigvalsh(self.one_body)).mean() + (eigenvalues**2).sum() / size
        if not unit:
            return self
        factor_unit = unit**0.5

        def shift_one_body(shifts: np.ndarray) -> np.ndarray:
            from_factors = np.tensordot(shifts[1:] * factor_unit, derivatives, 1)
            return self.one_body + from_factors - shifts[0] * unit * identity

        def compute_norm_and_gradient(shifts: np.ndarray) -> tuple[float, np.ndarray]:
            t, vectors = np.linalg.eigh(shift_one_body(shifts) / unit)
            f = eigenvalues / factor_unit - shifts[1:, None]
            t_sizes = np.hypot(t, _SMOOTHING)
            f_sizes = np.hypot(f, _SMOOTHING)
            f_sums = f_sizes.sum(axis=1)
            norm = t_sizes.sum() + f_sums @ f_sums / 4
            # The derivative of Σ |t| by the one-body matrix is that matrix's sign function.
            sign_matrix = vectors * (t / t_sizes) @ vectors.T
            through_t = np.tensordot(derivatives, sign_matrix, 2) / factor_unit
            through_f = -f_sums * (f / f_sizes).sum(axis=1) / 2
            return norm, np.append(-np.trace(sign_matrix), through_t + through_f)

        no_shifts = np.zeros(1 + len(eigenvalues))
        shifts = minimize(compute_norm_and_gradient, no_shifts, jac=True, method="L-BFGS-B").x
        mu, phis = shifts[0] * unit, shifts[1:] * factor_unit
        charge = electrons - size
        constant = self.constant + mu * charge - self.signs @ (phis * charge) ** 2 / 2
        factors = self.factors - phis[:, None, None] * identity
        return type(self)(shift_one_body(shifts), factors, self.signs, float(constant))
