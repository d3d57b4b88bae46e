r"""A bound for any order, from the Taylor series of the formula's own generator.

A product formula solves $iS' = F(t) S$, so it errs by at most $\int \|F - H\|$.
Stage by stage, $F$ is expanded in Pauli strings up to some degree in $t$, with every
cancellation kept. Conjugation keeps a norm, so each stage's Taylor remainder is bounded once.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit.evolution.product_formulas._commutators import PackedSum
from qpe_toolkit.gates._schemes import Scheme

#: The series goes this far beyond the formula's order, if the work allows.
_EXTRA_DEGREES = 4
#: The most comparisons of two strings for one degree. They take a few tenths of a second.
_MAX_PAIRS = 3 * 10**7
#: The most products that are kept for one degree, which take about as long to form.
_MAX_PRODUCTS = 1_500_000
#: The most multiplications for one series, which take about as long again.
_MAX_WORK = 4 * 10**8
#: A product of sparse matrices takes as long to set up as so many multiplications.
_OVERHEAD = 20_000
#: The number of products is estimated from about so many strings, before any is formed.
_SAMPLED_STRINGS = 512


class _Links(NamedTuple):
    """Commutators −i[term, source] = factor · target, with the strings given by their numbers."""

    terms: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    factors: np.ndarray


class Series:
    """The strings in the terms' nested commutators, found as they are needed, and their links."""

    def __init__(self, terms: PackedSum, starts: tuple[int, ...]) -> None:
        self._terms = terms
        self._spans = [
            slice(start, end) for start, end in itertools.pairwise((*starts, len(terms)))
        ]
        places, self._string_of_term = terms.label_strings()
        self._strings = terms[places]
        # Entry k + 1 counts the strings that up to k commutators reach.
        self._num_strings = [0, len(places)]
        self._links_by_depth: list[_Links] = []
        self._is_exhausted = False

    def find_coefficients(self, scheme: Scheme) -> np.ndarray | None:
        """Return the bound as a polynomial in t·λ, lowest power first; None if it is too dear."""
        degree = 0
        while degree < scheme.order + _EXTRA_DEGREES and self._can_afford(scheme, degree + 1):
            degree += 1
        return self._expand(scheme, degree) if degree >= scheme.order - 1 else None

    def _can_afford(self, scheme: Scheme, degree: int) -> bool:
        """Find the links up to a degree, and tell whether the series that far is affordable."""
        while len(self._links_by_depth) < degree and not self._is_exhausted:
            self._is_exhausted = not self._deepen()
        if len(self._links_by_depth) < degree:
            return False
        num_links = sum(len(links.terms) for links in self._links_by_depth[:degree])
        rows = len(self._spans) * (self._num_strings[degree + 1] + _OVERHEAD / degree)
        return len(scheme.sweeps) * degree**2 * (num_links + 2 * rows) / 2 <= _MAX_WORK

    def _expand(self, scheme: Scheme, degree: int) -> np.ndarray:
        commutators = self._make_layer_commutators(degree)
        growths = [self._bound_growth(self._terms[span], degree) for span in self._spans]
        # The generator F has a row for each string, and a column for each power of t.
        series = np.zeros((self._num_strings[degree + 1], degree + 1))
        remainder = 0.0
        for layer, fraction in scheme.schedule(len(self._spans)):
            # A stage conjugates F, which adds nested commutators, and then adds its own layer.
            nested = series
            for power in range(1, degree + 2):
                remainder += abs(fraction) / power * growths[layer] * np.abs(nested[:, -1]).sum()
                if power <= degree:
                    nested = commutators[layer] @ (nested[:, :-1] * (fraction / power))
                    series[:, power:] += nested
            span = self._spans[layer]
            np.add.at(series[:, 0], self._string_of_term[span], fraction * self._terms.coeffs[span])
        norms = np.append(np.abs(series).sum(axis=0), remainder)
        norms[: scheme.order] = 0  # That is what the order means; only H and rounding are there.
        return np.append(0, norms / np.arange(1, degree + 3))

    def _make_layer_commutators(self, degree: int) -> list[scipy.sparse.csr_array]:
        """Return for each layer the matrix of −i[layer, ·] on the strings."""
        size = self._num_strings[degree + 1]
        columns = zip(*self._links_by_depth[:degree], strict=True)
        terms, sources, targets, factors = map(np.concatenate, columns)
        matrices = []
        for span in self._spans:
            in_layer = (span.start <= terms) & (terms < span.stop)
            entries = factors[in_layer], (targets[in_layer], sources[in_layer])
            matrices.append(scipy.sparse.csr_array(entries, shape=(size, size)))
        return matrices

    def _bound_growth(self, layer: PackedSum, degree: int) -> float:
        """Bound the factor by which a commutator with a layer raises the highest degree's norm."""
        # The highest degree holds products of degree + 1 terms.
        return 2 * min(layer.norm, (degree + 1) * layer.sum_conflicts(self._terms).max())

    def _deepen(self) -> bool:
        """Commute the newest strings with every term. Return False if that is too much work."""
        start, known = self._num_strings[-2:]
        newest = replace(self._strings[start:], coeffs=np.ones(known - start))
        if len(newest) * len(self._terms) > _MAX_PAIRS:
            return False
        stride = 1 + len(newest) // _SAMPLED_STRINGS
        unit_terms = replace(self._terms, coeffs=np.ones(len(self._terms)))
        if stride * unit_terms.sum_conflicts(newest[::stride]).sum() > _MAX_PRODUCTS:
            return False
        terms, sources, products = self._terms.commute_pairs(newest)
        joined = PackedSum.concatenate([self._strings, products])
        places, labels = joined.label_strings()
        # The known strings keep their numbers, and the new ones follow.
        numbers = np.full(len(places), -1)
        numbers[labels[:known]] = np.arange(known)
        new = np.flatnonzero(numbers < 0)
        numbers[new] = known + np.arange(len(new))
        self._strings = PackedSum.concatenate([self._strings, joined[places[new]]])
        self._num_strings.append(len(self._strings))
        targets = numbers[labels[known:]]
        self._links_by_depth.append(_Links(terms, start + sources, targets, products.coeffs))
        return True
