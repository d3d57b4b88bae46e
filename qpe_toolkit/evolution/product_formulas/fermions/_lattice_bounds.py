r"""Commutator bounds for a lattice of fermions, from matrices with a row for each orbital.

The commutator of free fermions is free again, with the commutator of their matrices. Its norm is
half the sum of its eigenvalues' sizes. The interaction $D = \sum_{p<q} J_{pq} Z_p Z_q$ is a sum of
products of two such operators, so the product rule bounds its commutators too.

References:
    - Campbell, Early fault-tolerant simulations of the Hubbard model, arXiv:2012.09238.
    - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpe_toolkit.evolution.product_formulas._error_bounds import StepBounds
from qpe_toolkit.evolution.product_formulas.fermions._fragments import label_linked_orbitals


class LatticePart(NamedTuple):
    """Free fermions with this matrix, and perhaps the interaction D beside them."""

    matrix: np.ndarray
    interacts: bool = False


class LatticeBounds(StepBounds):
    """The bounds for some parts in one order, given the symmetric matrix J of the interaction."""

    def __init__(self, parts: Sequence[LatticePart], couplings: np.ndarray) -> None:
        self._parts = parts
        self._couplings = couplings
        self._strengths = np.abs(couplings)
        norm = sum(_measure_norm(part.matrix) for part in parts) + self._strengths.sum() / 2
        super().__init__(float(norm), commutes=len(parts) < 2)

    @cached_property
    def first_order(self) -> float:
        """Half of ‖[A, B]‖, summed over each part A with all later ones as B."""
        total = 0.0
        for part, later in self._list_splits():
            free, mixed = _commute_parts(part, later)
            total += (_measure_norm(free) + self._bound_once(mixed)) / 2
        return total / self.norm**2

    @cached_property
    def second_order(self) -> float:
        """‖[[A, B], B]‖/12 + ‖[[A, B], A]‖/24, summed in the same way."""
        total = 0.0
        for part, later in self._list_splits():
            free, mixed = _commute_parts(part, later)
            total += self._bound_nested(free, mixed, later) / 12
            total += self._bound_nested(free, mixed, part) / 24
        return total / self.norm**3

    def _list_splits(self) -> Iterator[tuple[LatticePart, LatticePart]]:
        for index, part in enumerate(self._parts[:-1]):
            later = self._parts[index + 1 :]
            matrix = np.sum([other.matrix for other in later], axis=0)
            yield part, LatticePart(matrix, any(other.interacts for other in later))

    def _bound_nested(self, free: np.ndarray, mixed: np.ndarray, outer: LatticePart) -> float:
        """Bound the commutator of a part with free fermions plus i[D, mixed]."""
        total = _measure_norm(_commute(free, outer.matrix))
        total += self._bound_twice_free(mixed, outer.matrix)
        if outer.interacts:
            total += self._bound_once(free) + self._bound_twice_interacting(mixed)
        return total

    def _bound_once(self, matrix: np.ndarray) -> float:
        """Bound ‖[D, k]‖."""
        return float(self._strengths.sum(axis=1) @ _measure_currents(matrix))

    def _bound_twice_free(self, inner: np.ndarray, outer: np.ndarray) -> float:
        """Bound ‖[[D, k], l]‖. Both act on one Z of a product, or each on one of its two."""
        if not (self._strengths.any() and inner.any() and outer.any()):
            return 0.0
        on_one = self._strengths.sum(axis=1) @ _measure_nested_currents(inner, outer)
        on_both = _measure_currents(inner) @ self._strengths @ _measure_currents(outer)
        return float(on_one + on_both)

    def _bound_twice_interacting(self, matrix: np.ndarray) -> float:
        """Bound ‖[[D, k], D]‖, in which each hop is weighted by the square of its change of D."""
        hopping = matrix - np.diag(matrix.diagonal())
        by_hop = 0.0
        for site, amplitudes in enumerate(np.triu(np.abs(hopping))):
            others = np.flatnonzero(amplitudes)
            differences = np.abs(self._couplings[others] - self._couplings[site]).sum(axis=1)
            # The coupling of the two ends is the same before and after the hop.
            changes = 2 * (differences - 2 * self._strengths[site, others])
            by_hop += float(amplitudes[others] @ changes**2)
        labels = label_linked_orbitals(hopping)
        if self._strengths[labels[:, None] == labels].any():
            return by_hop
        # Each spin then moves freely, in a potential that the other spin makes.
        widest_potential = 4 * self._strengths.sum(axis=1).max()
        return min(by_hop, float(widest_potential**2 * _measure_norm(hopping)))


def _commute(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return i[first, second], which is Hermitian."""
    product = first @ second
    return 1j * (product - product.conj().T)


def _commute_parts(first: LatticePart, second: LatticePart) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices f and m for which i[first, second] = f + i[D, m]."""
    mixed = first.interacts * second.matrix - second.interacts * first.matrix
    return _commute(first.matrix, second.matrix), mixed


def _measure_norm(matrix: np.ndarray) -> float:
    """Return the operator norm of free fermions."""
    return float(np.abs(np.linalg.eigvalsh(matrix)).sum() / 2) if matrix.any() else 0.0


def _measure_currents(matrix: np.ndarray) -> np.ndarray:
    """Return ‖[Z_p, k]‖ for each orbital p."""
    return 2 * np.linalg.norm(matrix - np.diag(matrix.diagonal()), axis=0)


def _measure_nested_currents(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Return ‖[[Z_p, k], l]‖ for each orbital p.

    With the unit vector e of p, the matrix of [[n_p, k], l] is e(lke)† − (ke)(le)† and its adjoint.
    So its eigenvalues are those of a matrix with four rows.
    """
    vectors = np.stack([np.eye(len(inner)), inner, outer, outer @ inner], axis=-1)
    triangles = np.asarray(np.linalg.qr(vectors.transpose(1, 0, 2), mode="r"))
    signs = np.diag([1, -1, -1, 1])[::-1]
    small = triangles @ signs @ triangles.conj().transpose(0, 2, 1)
    return np.abs(np.linalg.eigvalsh(small)).sum(axis=1)
