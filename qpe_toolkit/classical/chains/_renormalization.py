"""A rough ground state of a chain, by the two-site density-matrix renormalization group (DMRG).

References:
    - White, Density matrix formulation for quantum renormalization groups, Phys. Rev. Lett. 69,
      2863 (1992).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qpe_toolkit.classical.chains._matrix_product import (
    MatrixProduct,
    extend_overlap,
    measure_ones,
    orthogonalize_from_right,
    reverse_sites,
    split_sites,
)
from qpe_toolkit.gates._paulis import PAULI_MATRICES, Terms

#: The bond dimension. It gives a short ladder's weights to a few percent, in 10 ms for each step.
_BONDS = 10
#: So many passes along the chain settle such a state.
_PASSES = 4
#: I, X, Z and iY, which are real.
_REAL_LETTERS = (PAULI_MATRICES * np.array([1, 1, 1, 1j])[:, None, None]).real
#: A site's tensor of an operator has a left bond, a right bond, a row and a column.
_Operator = list[np.ndarray]


class RoughGround(NamedTuple):
    """A matrix product state, and its mean energy."""

    state: MatrixProduct
    energy: float


def find_rough_ground(terms: Terms, counts: Mapping[tuple[int, ...], int]) -> RoughGround:
    """Minimise the energy of real terms, with so many ones on each of some sets of sites."""
    operator = _write_operator(terms)
    # One more or one fewer on a site changes the energy by less than this.
    penalty = 2 * (np.abs(terms.coeffs) @ (terms.letters > 0)).max()
    for sites, count in counts.items():
        operator = _add_operators(operator, _write_penalty(terms.num_qubits, sites, count, penalty))
    rng = np.random.default_rng(0)
    bonds = [1, *[_BONDS] * (terms.num_qubits - 1), 1]
    state = [rng.normal(size=(bonds[site], 2, bonds[site + 1])) for site in range(len(operator))]
    state = reverse_sites(orthogonalize_from_right(reverse_sites(state)))
    state = orthogonalize_from_right(state)
    energy = 0.0
    for _ in range(_PASSES):
        energy = _pass_along(state, operator)
        state = reverse_sites(state)
        operator = _reverse_operator(operator)
    return RoughGround(state, energy)


def find_ground_number(terms: Terms) -> tuple[RoughGround, int]:
    """Find the ground state and its number of ones, where that is conserved but not given.

    A free search may stick at a number next to the best, so the neighbours are tried too.
    """
    sites = tuple(range(terms.num_qubits))
    best = round(measure_ones(find_rough_ground(terms, {}).state).sum())
    found: dict[int, RoughGround] = {}
    while True:
        untried = {best - 1, best, best + 1}.intersection(range(len(sites) + 1)).difference(found)
        if not untried:
            return found[best], best
        for count in sorted(untried):
            found[count] = find_rough_ground(terms, {sites: count})
        best = min(found, key=lambda count: round(found[count].energy / terms.one_norm, 9))


def measure_moments(terms: Terms, state: MatrixProduct) -> tuple[float, float]:
    """Return the mean and the standard deviation of real terms, in a normalised state."""
    mean = np.ones((1, 1, 1))
    square = np.ones((1, 1))
    for tensor, local in zip(state, _write_operator(terms), strict=True):
        mean = _extend_block(mean, tensor, local)
        image = np.einsum("wvst,atb->wasvb", local, tensor)
        image = image.reshape(len(local) * len(tensor), 2, -1)
        square = extend_overlap(square, image, image)
    return mean.item(), math.sqrt(max(0.0, square.item() - mean.item() ** 2))


def _pass_along(state: MatrixProduct, operator: _Operator) -> float:
    """Improve each pair of sites in place, from left to right, and return the last energy."""
    rights = [np.ones((1, 1, 1))]
    for tensor, local in zip(reverse_sites(state), _reverse_operator(operator), strict=True):
        rights.insert(0, _extend_block(rights[0], tensor, local))
    left = np.ones((1, 1, 1))
    for site in range(len(state) - 1):
        first = np.einsum("awb,wvst->asbtv", left, operator[site])
        second = np.einsum("vwst,awb->vsatb", operator[site + 1], rights[site + 2])
        matrix = np.tensordot(first, second, 1).transpose(0, 1, 4, 5, 2, 3, 6, 7)
        size = len(left) * 4 * len(rights[site + 2])
        energies, vectors = scipy.linalg.eigh(matrix.reshape(size, size), subset_by_index=(0, 0))
        state[site : site + 2] = split_sites(vectors.reshape(len(left), 4, -1), _BONDS)
        left = _extend_block(left, state[site], operator[site])
    return float(energies[0])


def _extend_block(block: np.ndarray, tensor: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Carry ⟨ψ|H|ψ⟩ of the sites on the left past one more."""
    with_ket = np.tensordot(block, tensor, 1)
    with_operator = np.tensordot(with_ket, local, ((1, 2), (0, 3)))
    return np.tensordot(tensor, with_operator, ((0, 1), (0, 3))).transpose(0, 2, 1)


def _write_operator(terms: Terms) -> _Operator:
    """Write a sum of strings. Its bonds are: no string yet, a finished one, and each open one."""
    letters = terms.letters
    firsts, lasts = terms.ends
    coefficients = terms.coeffs * (1 - (terms.num_ys & 2))
    operator = []
    arriving: list[int] = []
    for site in range(terms.num_qubits):
        leaving = np.flatnonzero((firsts <= site) & (site < lasts)).tolist()
        local = np.zeros((2 + len(arriving), 2 + len(leaving), 2, 2))
        local[0, 0] = local[1, 1] = np.eye(2)
        for term in np.flatnonzero((firsts <= site) & (site <= lasts)).tolist():
            row = 2 + arriving.index(term) if term in arriving else 0
            column = 2 + leaving.index(term) if term in leaving else 1
            factor = coefficients[term] if row == 0 else 1.0
            local[row, column] += factor * _REAL_LETTERS[letters[term, site]]
        operator.append(local)
        arriving = leaving
    return _close_ends(operator, 1)


def _write_penalty(size: int, sites: Sequence[int], count: int, strength: float) -> _Operator:
    """Write ``strength`` · (N − count)². Its bonds are the powers 0, 1 and 2 of that sum."""
    operator = []
    for site in range(size):
        excess = (np.diag([0.0, 1.0]) - count / len(sites) * np.eye(2)) * (site in sites)
        local = np.zeros((3, 3, 2, 2))
        local[0, 0] = local[1, 1] = local[2, 2] = np.eye(2)
        local[0, 1] = 2 * strength * excess
        local[1, 2] = excess
        local[0, 2] = strength * excess**2
        operator.append(local)
    return _close_ends(operator, 2)


def _close_ends(operator: _Operator, finished: int) -> _Operator:
    """Begin with bond 0, and end with the bond of what is ``finished``."""
    return [operator[0][:1], *operator[1:-1], operator[-1][:, [finished]]]


def _add_operators(first: _Operator, second: _Operator) -> _Operator:
    total = []
    for one, other in zip(first, second, strict=True):
        rows, columns = one.shape[:2]
        local = np.zeros((rows + len(other), columns + other.shape[1], 2, 2))
        local[:rows, :columns] = one
        local[rows:, columns:] = other
        total.append(local)
    total[0] = total[0].sum(axis=0, keepdims=True)
    total[-1] = total[-1].sum(axis=1, keepdims=True)
    return total


def _reverse_operator(operator: _Operator) -> _Operator:
    return [local.transpose(1, 0, 2, 3) for local in reversed(operator)]
