r"""A bound for any order, from the Taylor series of the formula's own generator.

A product formula solves $iS' = F(t) S$, so it errs by at most $\int \|F - H\|$.
Stage by stage, $F$ is expanded in Pauli strings up to some degree in $t$, with every
cancellation kept. Conjugation keeps a norm, so each stage's Taylor remainder is bounded once.
"""

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse

from qpe_toolkit.evolution.product_formulas._commutators import PackedSum
from qpe_toolkit.gates._schemes import Scheme

#: The series goes this far beyond the formula's order, if the work allows.
_EXTRA_DEGREES = 4
#: The most comparisons of two strings for one degree, the most products kept, and the most
#: multiplications for one series. Each comes to a few tenths of a second.
_MAX_PAIRS, _MAX_PRODUCTS, _MAX_WORK = 3 * 10**7, 1_500_000, 4 * 10**8
#: A product of sparse matrices takes as long to set up as so many multiplications.
_OVERHEAD = 20_000


class Series:
    """The strings in the terms' nested commutators, found as they are needed, and their links."""

    def __init__(self, terms: PackedSum, starts: tuple[int, ...]) -> None:
        self._terms = terms
        self._spans = [slice(*ends) for ends in itertools.pairwise((*starts, len(terms)))]
        places, self._own = terms.labels()
        self._pauli_basis, self._sizes = terms[places], [0, len(places)]
        #: For each depth: the term, the string that it acts on, the string it gives, the factor.
        self._links: list[tuple[np.ndarray, ...]] = []
        self._exhausted = False

    def coefficients(self, scheme: Scheme) -> np.ndarray | None:
        """Return the bound as a polynomial in t·λ, lowest power first; None if it is too dear."""
        order, sweeps, degree = scheme.order, len(scheme.sweeps), 0
        while degree < order + _EXTRA_DEGREES and self._reaches(degree + 1):
            links = sum(len(depth[0]) for depth in self._links[: degree + 1])
            rows = len(self._spans) * (self._sizes[degree + 2] + _OVERHEAD / (degree + 1))
            if sweeps * (degree + 1) ** 2 * (links + 2 * rows) / 2 > _MAX_WORK:
                break
            degree += 1
        return self._expand(scheme, degree) if degree >= order - 1 else None

    def _expand(self, scheme: Scheme, degree: int) -> np.ndarray:
        size = self._sizes[degree + 1]
        terms, sources, targets, factors = map(
            np.concatenate, zip(*self._links[:degree], strict=True)
        )
        actions, growths = [], []
        for span in self._spans:
            own, layer = (span.start <= terms) & (terms < span.stop), self._terms[span]
            entries = factors[own], (targets[own], sources[own])
            actions.append(scipy.sparse.csr_array(entries, shape=(size, size)))
            # The highest degree holds products of degree + 1 terms.
            growths.append(2 * min(layer.norm, (degree + 1) * layer.conflicts(self._terms).max()))
        series, remainder = np.zeros((size, degree + 1)), 0.0
        for index, fraction in scheme.schedule(len(self._spans)):
            part = series
            for power in range(1, degree + 2):
                remainder += abs(fraction) / power * growths[index] * np.abs(part[:, -1]).sum()
                if power <= degree:
                    part = actions[index] @ (part[:, :-1] * (fraction / power))
                    series[:, power:] += part
            span = self._spans[index]
            np.add.at(series[:, 0], self._own[span], fraction * self._terms.coeffs[span])
        norms = np.append(np.abs(series).sum(axis=0), remainder)
        norms[: scheme.order] = 0  # That is what the order means; only H and rounding are there.
        return np.append(0, norms / np.arange(1, degree + 3))

    def _reaches(self, depth: int) -> bool:
        while len(self._links) < depth and not self._exhausted:
            self._exhausted = not self._deepen()
        return len(self._links) >= depth

    def _deepen(self) -> bool:
        """Commute the newest strings with every term, unless that is too much work."""
        start, known = self._sizes[-2:]
        newest = replace(self._pauli_basis[start:], coeffs=np.ones(known - start))
        counting = replace(self._terms, coeffs=np.ones(len(self._terms)))
        if len(newest) * len(self._terms) > _MAX_PAIRS:
            return False
        stride = 1 + len(newest) // 512
        if stride * counting.conflicts(newest[::stride]).sum() > _MAX_PRODUCTS:
            return False
        terms, sources, products = self._terms.products(newest)
        joined = PackedSum.joined([self._pauli_basis, products])
        places, labels = joined.labels()
        numbers = np.full(len(places), -1)
        numbers[labels[:known]] = np.arange(known)
        new = np.flatnonzero(numbers < 0)
        numbers[new] = known + np.arange(len(new))
        self._pauli_basis = PackedSum.joined([self._pauli_basis, joined[places[new]]])
        self._sizes.append(len(self._pauli_basis))
        self._links.append((terms, start + sources, numbers[labels[known:]], products.coeffs))
        return True
