r"""The double factorisation of a molecule's Hamiltonian, and its 1-norm.

Up to a constant, with $n_i = 0, 1, 2$ the occupations of each matrix's own eigenvectors,

$$H = \sum_i t_i (n_i - 1) + \frac12 \sum_l s_l \Big(\sum_i f_{li} (n_{li} - 1)\Big)^2, \qquad
\lambda = \sum_i |t_i| + \frac14 \sum_l \Big(\sum_i |f_{li}|\Big)^2$$

References:
    - von Burg et al., Quantum computing enhanced computational catalysis, arXiv:2007.14460.
    - Patel, Brahmachari, Cantin, Wang and Izmaylov, Global minimization of electronic Hamiltonian
      1-norm via linear programming in the block invariant symmetry shift method, arXiv:2409.18277.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals

#: The integrals of so many orbitals are a matrix of 0.5 GiB, which takes minutes to diagonalise.
_MAX_ORBITALS = 128
#: For the minimiser, each |x| is rounded off over this share of the mean size of the t_i.
_SMOOTHING = 1e-5


@dataclass(frozen=True, eq=False)
class DoubleFactorization:
    """The matrices whose eigenvalues are the t and the f of the equation above.

    Attributes:
        one_body: The matrix of the t.
        factors: That of each factor's f, such that (pq|rs) = Σ s·L_pq·L_rs.
        signs: Each factor's s. For a repulsion all are +1.
    """

    one_body: np.ndarray
    factors: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, integrals: Integrals, threshold: float) -> Self:
        """Factorise, and leave out the eigenvalues of (pq|rs) up to ``threshold``."""
        if not integrals.restricted or integrals.opposite_spin.odd is not None:
            raise ValueError(
                "double factorisation needs real orbitals that both spins share, as from a "
                "restricted calculation; these are unrestricted, complex or general spin orbitals"
            )
        if (size := integrals.num_orbitals) > _MAX_ORBITALS:
            raise TooLargeError(f"up to {_MAX_ORBITALS} orbitals are factorised, got {size}")
        listed, (rows, columns) = integrals.opposite_spin, np.tril_indices(size)
        p, q, r, s = listed.indices.T.astype(np.int64)
        matrix = np.zeros((len(rows), len(rows)))
        matrix[p * (p + 1) // 2 + q, r * (r + 1) // 2 + s] = listed.values
        # A pair p > q stands for two entries of a symmetric matrix.
        scales = np.where(rows == columns, 1, np.sqrt(2))
        values, vectors = np.linalg.eigh(scales[:, None] * matrix * scales)
        factors = np.zeros((len(values), size, size))
        entries = (vectors * np.sqrt(np.abs(values))).T / scales
        factors[:, rows, columns] = factors[:, columns, rows] = entries
        signs = np.sign(values)
        exchange = np.einsum("l,lpr,lrq->pq", signs, factors, factors, optimize=True)
        coulomb = np.tensordot(signs * np.trace(factors, axis1=1, axis2=2), factors, 1)
        kept = np.abs(values) > threshold
        return cls(integrals.one_body[0] - exchange / 2 + coulomb, factors[kept], signs[kept])

    @property
    def eigenvalues(self) -> np.ndarray:
        """The f, with a row for each factor."""
        return np.linalg.eigvalsh(self.factors)

    @property
    def one_norm(self) -> float:
        """The λ of the block encoding."""
        squares = np.abs(self.eigenvalues).sum(axis=1) ** 2
        return float(np.abs(np.linalg.eigvalsh(self.one_body)).sum() + squares.sum() / 4)

    def shifted(self, electrons: int) -> Self:
        """Return the factorisation of least 1-norm that has the same levels for these electrons.

        There Σ (n_i − 1) is a number q. So a constant φ can be taken from all f of a factor, at the
        price of s·φ·q times that factor in the one-body part, and a constant μ from all t. The
        1-norm is convex in the φ and μ.
        """
        from scipy.optimize import minimize

        identity, values = np.eye(len(self.one_body)), self.eigenvalues
        pulls = (self.signs * (electrons - len(identity)))[:, None, None] * self.factors
        unit = np.abs(np.linalg.eigvalsh(self.one_body)).mean() + (values**2).sum() / len(identity)
        if not unit:
            return self

        def one_body(shifts: np.ndarray) -> np.ndarray:
            moved = np.tensordot(shifts[1:] * unit**0.5, pulls, 1)
            return self.one_body + moved - shifts[0] * unit * identity

        def norm_and_gradient(shifts: np.ndarray) -> tuple[float, np.ndarray]:
            t, vectors = np.linalg.eigh(one_body(shifts) / unit)
            f = values / unit**0.5 - shifts[1:, None]
            t_sizes, f_sizes = np.hypot(t, _SMOOTHING), np.hypot(f, _SMOOTHING)
            slope, sums = vectors * (t / t_sizes) @ vectors.T, f_sizes.sum(axis=1)
            slopes = (
                np.tensordot(pulls, slope, 2) / unit**0.5 - sums * (f / f_sizes).sum(axis=1) / 2
            )
            return t_sizes.sum() + sums @ sums / 4, np.append(-np.trace(slope), slopes)

        shifts = minimize(
            norm_and_gradient, np.zeros(1 + len(values)), jac=True, method="L-BFGS-B"
        ).x
        factors = self.factors - (shifts[1:] * unit**0.5)[:, None, None] * identity
        return type(self)(one_body(shifts), factors, self.signs)
