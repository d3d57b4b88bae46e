r"""Commutator bounds on a step's error: term by term, and layer by layer with cancellations kept.

They follow Childs, Su, Tran, Wiebe and Zhu (arXiv:1912.08854). Splitting a layer $A$ from all
later ones, $B$, adds this much to the error of a step:

$$\frac{t^2}{2} \|[B, A]\| \quad\text{or}\quad
\frac{t^3}{12} \|[B, [B, A]]\| + \frac{t^3}{24} \|[A, [A, B]]\|$$

Times are in units of 1/λ, where λ is the terms' 1-norm.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpe_toolkit.evolution.product_formulas._commutators import PackedSum
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._schemes import Scheme

#: The triple sum is a product of two matrices of this size; beyond it, a bound from pairs serves.
_MAX_TRIPLE_TERMS = 4000
#: That product is taken in parts of so many rows and columns, which need little fresh memory.
_ROWS = 256
#: The sums over pairs take so many rows of the anticommutation matrix at a time, to save memory.
_PAIR_ROWS = 128

#: The work allowed, in comparisons of two strings. It comes to about half a second.
_BUDGET = 3 * 10**8
#: Forming and merging the products takes about this many times as long as the comparisons.
_MERGING = 16
#: So many comparisons take as long as setting up one commutator.
_OVERHEAD = 10**5


class Termwise:
    """Each bound is the factor of (t·λ)^(order + 1), where λ is the terms' 1-norm."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._sizes = np.abs(terms.coeffs) / (terms.one_norm or 1)

    @cached_property
    def first_order(self) -> np.ndarray:
        """What each term adds, when it is split from the later ones."""
        return self._sizes * self._conflicts[0]

    @cached_property
    def second_order(self) -> np.ndarray:
        """The same. [c, [b, a]] has norm 4 if b anticommutes with a, and c with one of the two."""
        sizes = self._sizes
        later, every = self._conflicts
        if len(sizes) <= _MAX_TRIPLE_TERMS:
            triples = later**2 + self._sum_triples(every)
        else:
            triples = later**2 + self._sum_later_conflicts(every)
        return sizes * (triples.clip(min=0) / 3 + sizes * later / 6)

    @property
    def most_conflict(self) -> float:
        """The largest part of the 1-norm that anticommutes with one term."""
        return float(self._conflicts[1].max(initial=0))

    def bound_higher_order(self, scheme: Scheme) -> float:
        """Sum all nested commutators of order + 1 terms, in every way that the sweeps hold them."""
        order = scheme.order
        _, every = self._conflicts
        # A product of k terms anticommutes with no more than the k do together.
        nested = 8 * float(self._sizes @ every**2)
        for factors in range(3, order + 1):
            nested *= 2 * min(1.0, factors * self.most_conflict)
        # This polynomial counts the ways to share some terms among the sweeps, weighted by time.
        ways = np.eye(order + 2)[0]
        for sweep in np.abs(scheme.sweeps):
            ways = np.convolve(ways, sweep ** np.arange(order + 2))[: order + 2]
        return nested * float(ways[-1]) / (order + 1)

    @cached_property
    def _conflicts(self) -> tuple[np.ndarray, np.ndarray]:
        """For each term, the summed sizes of the later, and of all, terms that anticommute."""
        later, earlier = np.zeros((2, len(self._terms)))
        for rows, block in self._compare_in_blocks():
            later[rows] = block @ self._sizes[rows.start :]
            earlier[rows.start :] += self._sizes[rows] @ block
        return later, earlier + later

    def _sum_triples(self, every: np.ndarray) -> np.ndarray:
        """For each term a, sum over later b that anticommute with it, and later c that do with b.

        A pair counts with the product of its sizes, and negatively if c anticommutes with a too.
        """
        sizes = self._sizes
        conflicts = self._terms.anticommutes(self._terms)
        sums = np.zeros(len(sizes))
        remaining = every
        for start in range(0, len(sizes), _ROWS):
            rows = slice(start, start + _ROWS)
            block = conflicts[start:, start:]
            opposed = np.triu(sizes[start:] * block[:_ROWS], 1)
            later = remaining - np.cumsum(sizes[rows, None] * block[:_ROWS], axis=0)
            sums[rows] = np.vecdot(opposed, later)
            remaining = later[-1, _ROWS:]
            # The matrix is symmetric, so its upper triangle counts twice and its lower not at all.
            for first in range(0, len(block), _ROWS):
                columns = slice(first, first + _ROWS)
                upper = np.triu(block[columns, first:]).astype(float)
                sums[rows] -= 4 * np.vecdot(opposed[:, columns], opposed[:, first:] @ upper.T)
        return sums

    def _sum_later_conflicts(self, factors: np.ndarray) -> np.ndarray:
        """For each term, sum size times factor over the later terms that anticommute."""
        weights = self._sizes * factors
        return np.concatenate(
            [block @ weights[rows.start :] for rows, block in self._compare_in_blocks()]
        )

    def _compare_in_blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the upper triangle of the anticommutation matrix, a few rows at a time."""
        for start in range(0, len(self._terms), _PAIR_ROWS):
            rows = slice(start, start + _PAIR_ROWS)
            block = self._terms[rows].anticommutes(self._terms[start:]).astype(float)
            block[:, :_PAIR_ROWS] = np.triu(block[:, :_PAIR_ROWS])
            yield rows, block


@dataclass(frozen=True)
class _Norms:
    """Bounds on the norms of C = −i[B, A], [A, C] and [B, C]."""

    c: float
    ac: float
    bc: float

    @property
    def error(self) -> float:
        """The factor of t³ that splitting A from B adds to a second-order step's error."""
        return self.bc / 12 + self.ac / 24


class Layered:
    """The layers that err most are worked out first, and the rest keep their termwise bounds."""

    def __init__(self, terms: PackedSum, starts: tuple[int, ...], termwise: Termwise) -> None:
        self._terms = terms
        self._starts = starts
        self._termwise = termwise
        # Each layer A but the last, with all later ones as B.
        self._splits = [
            (terms[start:end], terms[end:]) for start, end in itertools.pairwise(starts)
        ]

    @cached_property
    def first_order(self) -> float:
        """The factor of t²."""
        shares = self._sum_by_layer(self._termwise.first_order)
        budget = _BUDGET
        for layer in np.argsort(-shares, kind="stable"):
            a, b = self._splits[layer]
            work = _OVERHEAD + _MERGING * len(a) * len(b)
            if work <= budget:
                shares[layer] = b.commute(a).norm / 2
                budget -= work
        return float(shares.sum())

    @property
    def second_order(self) -> float:
        """The factor of t³."""
        return float(self._second_order_parts[0].sum())

    def bound_spectral_error(self, time: float) -> float:
        """Bound the distance from a second-order step to an operator with exp(−iHt)'s spectrum.

        Turning H by exp(i·C·t²/24) takes [A, C] out of the leading error, and half of [B, C].
        """
        shares, first = self._second_order_parts
        if first is None:
            return self.second_order * time**3
        a, b = self._conflicting_norms
        c, ac, bc = first.c, first.ac, first.bc
        both = bc + ac
        # The turn leaves errors of the fourth order in t and beyond.
        higher = both * (a + b) / 48 + both * a / 32 + b * bc / 24 + a * ac / 96
        higher += time * both * c / 576 + time**2 * both * (both / 12 + 3 * first.error) / 96
        first_share = min(shares[0], bc / 24 + time * higher)
        return (float(shares[1:].sum()) + first_share) * time**3

    def measure_leading_error(self) -> float:
        """Return the root mean square of the eigenvalues of a second-order step's leading error."""
        parts = [self._terms[:0]]
        for a, b in self._splits:
            c = b.commute(a)
            parts += [b.commute_pairs(c).products / 12, a.commute_pairs(c).products / 24]
        return float(np.linalg.norm(PackedSum.concatenate(parts).merge_strings().coeffs))

    @cached_property
    def _second_order_parts(self) -> tuple[np.ndarray, _Norms | None]:
        """Each layer's share of the error, and the first layer's norms if they were worked out."""
        shares = self._sum_by_layer(self._termwise.second_order)
        budget = _BUDGET
        first = None
        # Rounded, so that no change of units breaks a tie.
        for layer in np.argsort(-np.round(shares / (shares.sum() or 1), 9), kind="stable"):
            a, b = self._splits[layer]
            work = _OVERHEAD + _MERGING * len(a) * len(b)
            # In a molecule the first layer, the diagonal, is nearly all of the error.
            allowed = 2 * _BUDGET if layer == 0 else budget
            if not shares[layer] or work > allowed:
                continue
            c = b.commute(a)
            budget -= work
            # Merging gains about a factor of two, so it is for the layers that matter.
            merging_share = 0.8 * min(1, 2 * shares[layer] / shares.sum())
            ac, budget = _bound_within_budget(a, c, budget, merging_share)
            bc, budget = _bound_within_budget(b, c, budget, merging_share)
            norms = _Norms(c.norm, ac, bc)
            shares[layer] = min(shares[layer], norms.error)
            if layer == 0:
                first = norms
        return shares, first

    @cached_property
    def _conflicting_norms(self) -> list[float]:
        """How much of the first layer, and of the rest, can anticommute with a triple product."""
        parts = self._splits[0]
        if len(self._terms) ** 2 > _BUDGET // 100:
            return [part.norm for part in parts]
        return [min(part.norm, 3 * part.sum_conflicts(self._terms).max()) for part in parts]

    def _sum_by_layer(self, by_term: np.ndarray) -> np.ndarray:
        """Add up the terms of each layer but the last, which is split from nothing."""
        return np.add.reduceat(by_term, self._starts)[:-1] if self._splits else np.zeros(0)


def _bound_within_budget(
    left: PackedSum, right: PackedSum, budget: int, merging_share: float
) -> tuple[float, int]:
    """Bound ‖[left, right]‖ as tightly as the budget allows, and return what is left of that.

    Equal strings are merged only if that takes no more than ``merging_share`` of the budget.
    """
    pairs = len(left) * len(right)
    if _MERGING * pairs <= merging_share * budget:
        return left.commute(right).norm, budget - _OVERHEAD - _MERGING * pairs
    if pairs <= budget:
        return left.bound_commutator(right), budget - _OVERHEAD - pairs
    return 2 * left.norm * right.norm, budget
