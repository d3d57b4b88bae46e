"""Bounds that add up the commutators of single terms. They miss cancellations, but are cheap."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qpe_toolkit.evolution._suzuki import second_order_fractions
from qpe_toolkit.problems._paulis import Terms

#: The triple sum is a product of two matrices of this size; beyond it, a bound from pairs serves.
_MAX_TRIPLE_TERMS = 4000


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
        sizes, (later, every) = self._sizes, self._conflicts
        if len(sizes) <= _MAX_TRIPLE_TERMS:
            conflicts = self._terms.anticommutes(self._terms).astype(float)
            triples = later**2
            for start in range(0, len(sizes), 256):
                rows, block = slice(start, start + 256), conflicts[start:, start:]
                after = np.triu(np.broadcast_to(sizes[start:], block[:256].shape), 1)
                opposed = after * block[:256]
                triples[rows] += (opposed * ((after - 2 * opposed) @ block)).sum(axis=1)
        else:
            triples = later**2 + self._weighted(every)
        return sizes * (triples.clip(min=0) / 3 + sizes * later / 6)

    @property
    def most_conflict(self) -> float:
        """The largest part of the 1-norm that anticommutes with one term."""
        return float(self._conflicts[1].max(initial=0))

    def higher_order(self, order: int) -> float:
        """Sum all nested commutators of order + 1 terms, in every way that the sweeps hold them."""
        every = self._conflicts[1]
        # A product of k terms anticommutes with no more than the k do together.
        nested = 8 * float(self._sizes @ every**2)
        for factors in range(3, order + 1):
            nested *= 2 * min(1.0, factors * self.most_conflict)
        ways = np.eye(order + 2)[0]
        for sweep in np.repeat(np.abs(second_order_fractions(order)) / 2, 2):
            ways = np.convolve(ways, sweep ** np.arange(order + 2))[: order + 2]
        return nested * float(ways[-1]) / (order + 1)

    @cached_property
    def _conflicts(self) -> tuple[np.ndarray, np.ndarray]:
        """For each term, the summed sizes of the later, and of all, terms that anticommute."""
        later, earlier = np.zeros((2, len(self._terms)))
        for rows, block in self._blocks():
            later[rows] = block @ self._sizes[rows.start :]
            earlier[rows.start :] += self._sizes[rows] @ block
        return later, earlier + later

    def _weighted(self, values: np.ndarray) -> np.ndarray:
        """For each term, sum size times value over the later terms that anticommute."""
        weights = self._sizes * values
        return np.concatenate([block @ weights[rows.start :] for rows, block in self._blocks()])

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the upper triangle of the anticommutation matrix, a few rows at a time."""
        for start in range(0, len(self._terms), 128):
            rows = slice(start, start + 128)
            block = self._terms[rows].anticommutes(self._terms[start:]).astype(float)
            block[:, :128] = np.triu(block[:, :128])
            yield rows, block
