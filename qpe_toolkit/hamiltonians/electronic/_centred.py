r"""Integrals in real, shared orbitals, in the form that block encodings are made from.

With $\hat E_{pq} = \sum_\sigma a^\dagger_{p\sigma} a_{q\sigma} - \delta_{pq}$, which has no trace,

$$H = c + \sum_{pq} T_{pq} \hat E_{pq} + \frac12 \sum_{pqrs} (pq|rs)\, \hat E_{pq} \hat E_{rs}$$

References:
    - Lee et al., Even more efficient quantum computations of chemistry through tensor
      hypercontraction, arXiv:2011.03494, appendix A.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._tensors import MAX_DENSE_ORBITALS, index_pairs


def has_real_shared_orbitals(integrals: Integrals) -> bool:
    """Tell whether integrals have the eightfold symmetry, and are the same for both spins."""
    return integrals.restricted and integrals.opposite_spin.odd is None


@dataclass(frozen=True, eq=False)
class CentredIntegrals:
    """The numbers of the equation above.

    Attributes:
        constant: c.
        one_body: The matrix T.
        pairs: (pq|rs) as a symmetric matrix. The pairs p ≥ q are in the order of ``tril_indices``.
    """

    constant: float
    one_body: np.ndarray
    pairs: np.ndarray

    @classmethod
    def from_integrals(cls, integrals: Integrals) -> Self:
        """Convert integrals. Those of 128 orbitals are a matrix of 0.5 GiB."""
        if not has_real_shared_orbitals(integrals):
            raise ValueError(
                "double factorisation needs real orbitals that both spins share, as from a "
                "restricted calculation; these are unrestricted, complex or general spin orbitals"
            )
        size = integrals.num_orbitals
        if size > MAX_DENSE_ORBITALS:
            raise TooLargeError(f"up to {MAX_DENSE_ORBITALS} orbitals are factorised, got {size}")
        places = index_pairs(size)
        p, q, r, s = integrals.opposite_spin.indices.T
        pairs = np.zeros((math.comb(size + 1, 2),) * 2)
        pairs[places[p, q], places[r, s]] = integrals.opposite_spin.values
        plain = integrals.one_body[0]
        coulomb, exchange = _contract(pairs, np.arange(size), size)
        constant = integrals.core + np.trace(plain + (coulomb - exchange) / 2)
        return cls(float(constant), plain + coulomb - exchange / 2, pairs)

    @property
    def num_orbitals(self) -> int:
        """The number of orbitals of each spin."""
        return len(self.one_body)

    @cached_property
    def multiplicities(self) -> np.ndarray:
        """How many entries of a symmetric matrix each pair stands for."""
        rows, columns = np.tril_indices(self.num_orbitals)
        return np.where(rows == columns, 1.0, 2.0)

    @property
    def one_norm(self) -> float:
        """The sum Σ|T| + ½ Σ|(pq|rs)|, which bounds the norm of H − c."""
        return float(np.abs(self.one_body).sum()) + self._two_body_norm

    def __add__(self, other: "CentredIntegrals") -> "CentredIntegrals":
        return CentredIntegrals(
            self.constant + other.constant, self.one_body + other.one_body, self.pairs + other.pairs
        )

    def __sub__(self, other: "CentredIntegrals") -> "CentredIntegrals":
        return CentredIntegrals(
            self.constant - other.constant, self.one_body - other.one_body, self.pairs - other.pairs
        )

    def to_integrals(self, *, interleaved: bool) -> Integrals:
        """Return the usual integrals, with no electrons."""
        rows, columns = np.tril_indices(self.num_orbitals)
        first, second = np.nonzero(np.tril(self.pairs))
        indices = np.column_stack([rows[first], columns[first], rows[second], columns[second]])
        two_body = TwoBody(indices.astype(np.int16), self.pairs[first, second])
        integrals = Integrals.from_shared_orbitals(*self._restore_one_body(), two_body, (0, 0))
        return replace(integrals, interleaved=interleaved)

    def bound_norm(self) -> float:
        """Bound the operator norm of H.

        A one-body matrix has the sum of its eigenvalues' sizes as its norm. The two-body part is
        ½ Σ ε M², over orthonormal one-body operators M. Their squares add up to Σ Ê_pq Ê_qp at
        most. That is the Casimir operator of U(n), which does not exceed n (n + 2)/2.
        """
        size = self.num_orbitals
        scales = np.sqrt(self.multiplicities)
        largest = np.abs(np.linalg.eigvalsh(scales[:, None] * self.pairs * scales)).max()
        two_body = min(largest * size * (size + 2) / 4, self._two_body_norm)
        one_body = np.abs(np.linalg.eigvalsh(self.one_body)).sum()
        return float(abs(self.constant) + one_body + two_body)

    def measure_typical_size(self) -> float:
        """Return about the root mean square of H − c, over all states."""
        squares = self.multiplicities @ self.pairs**2 @ self.multiplicities
        return math.sqrt(np.sum(self.one_body**2) / 2 + squares / 8)

    def compute_moments(self, occupied: np.ndarray) -> tuple[float, float]:
        """Return ⟨H⟩ and its standard deviation in a determinant. Each spin has a row of flags."""
        mean, plain = self._restore_one_body()
        filled = [np.flatnonzero(flags) for flags in occupied]
        fields = [_contract(self.pairs, orbitals, self.num_orbitals) for orbitals in filled]
        coulomb = fields[0][0] + fields[1][0]
        variance = 0.0
        excitations = []
        for flags, (_, exchange) in zip(occupied, fields, strict=True):
            fock = plain + coulomb - exchange
            mean += (plain + fock).diagonal()[flags].sum() / 2
            variance += np.sum(fock[flags][:, ~flags] ** 2)
            places = index_pairs(self.num_orbitals)[flags][:, ~flags]
            doubles = self.pairs[places[:, :, None, None], places]
            variance += np.sum((doubles - doubles.transpose(0, 3, 2, 1)) ** 2) / 4
            excitations.append(places.ravel())
        variance += np.sum(self.pairs[np.ix_(*excitations)] ** 2)
        return float(mean), math.sqrt(variance)

    @property
    def _two_body_norm(self) -> float:
        return float(self.multiplicities @ np.abs(self.pairs) @ self.multiplicities) / 2

    def _restore_one_body(self) -> tuple[float, np.ndarray]:
        """Return the core energy and the matrix h."""
        size = self.num_orbitals
        coulomb, exchange = _contract(self.pairs, np.arange(size), size)
        plain = self.one_body - coulomb + exchange / 2
        return self.constant - float(np.trace(plain + (coulomb - exchange) / 2)), plain


def _contract(pairs: np.ndarray, orbitals: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices Σ_r (pq|rr) and Σ_r (pr|rq), over some orbitals r."""
    places = index_pairs(size)
    coulomb = pairs[:, places.diagonal()[orbitals]].sum(axis=1)[places]
    with_orbitals = places[:, orbitals]
    return coulomb, pairs[with_orbitals[:, None], with_orbitals].sum(axis=2)
