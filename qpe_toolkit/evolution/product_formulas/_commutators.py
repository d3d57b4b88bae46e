"""Commutators of Pauli sums, in which equal strings are added up before any norm is taken."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qpe_toolkit.gates._paulis import Terms, label_rows, odd_overlaps, pack


@dataclass(frozen=True, eq=False)
class PackedSum:
    """A real Pauli sum, with each string's x and z bits in 64-bit words."""

    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray

    @classmethod
    def of(cls, terms: Terms) -> "PackedSum":
        """Pack terms, scaled to a 1-norm of 1 so that no power of them overflows."""
        return cls(pack(terms.x), pack(terms.z), terms.coeffs / (terms.one_norm or 1))

    @classmethod
    def joined(cls, parts: list["PackedSum"]) -> "PackedSum":
        """List the terms of several sums one after another."""
        return cls(
            *(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0]))
        )

    def __len__(self) -> int:
        return len(self.coeffs)

    def __getitem__(self, rows: np.ndarray | slice) -> "PackedSum":
        if isinstance(rows, slice):
            return PackedSum(self.x[rows], self.z[rows], self.coeffs[rows])
        # This is several times faster than indexing with the array.
        return PackedSum(*(own.take(rows, axis=0) for own in (self.x, self.z, self.coeffs)))

    def __truediv__(self, divisor: float) -> "PackedSum":
        return PackedSum(self.x, self.z, self.coeffs / divisor)

    @property
    def norm(self) -> float:
        """The 1-norm, which bounds the operator norm."""
        return float(np.abs(self.coeffs).sum())

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Number the distinct strings; return a place where each stands, and each term's number."""
        width = int((self.x | self.z).max(initial=0)).bit_length()
        if self.x.shape[1] > 1 or width > 32:
            return label_rows(np.hstack([self.x, self.z]))
        strings, bits = self.x[:, 0] | self.z[:, 0] << width, len(self).bit_length()
        if 2 * width + bits > 64:
            order = np.argsort(strings)
        else:
            # A sort is several times faster than an argsort, so each string carries its place.
            tagged = np.sort(strings << bits | np.arange(len(self), dtype=np.uint64))
            order = (tagged & (1 << bits) - 1).view(np.int64)
        strings, first, labels = (
            strings[order],
            np.ones(len(self), dtype=bool),
            np.empty_like(order),
        )
        first[1:] = strings[1:] != strings[:-1]
        labels[order] = first.cumsum() - 1
        return order[first], labels

    def merged(self) -> "PackedSum":
        """Add up equal strings, and drop those that cancel down to rounding."""
        places, labels = self.labels()
        coeffs = np.bincount(labels, self.coeffs)
        kept = np.abs(coeffs) > 1e-15 * np.bincount(labels, np.abs(self.coeffs))
        return replace(self[places[kept]], coeffs=coeffs[kept])

    def products(self, other: "PackedSum") -> tuple[np.ndarray, np.ndarray, "PackedSum"]:
        """Return the rows, here and in ``other``, of each pair that anticommutes, and −i[P, Q]."""
        places = [np.flatnonzero(block) + start * len(self) for start, block in self._blocks(other)]
        return self._products_at(np.concatenate([np.zeros(0, dtype=np.intp), *places]), other)

    def commutator(self, other: "PackedSum") -> "PackedSum":
        """Return −i[self, other]. Its products are formed block by block, within the cache."""
        parts = (
            self._products_at(np.flatnonzero(block) + start * len(self), other)[2]
            for start, block in self._blocks(other)
        )
        return PackedSum.joined([self[:0], *parts]).merged()

    def conflicts(self, other: "PackedSum") -> np.ndarray:
        """For each string of ``other``, sum the sizes of the terms here that anticommute."""
        sizes = np.abs(self.coeffs)
        return np.concatenate([np.zeros(0), *(block @ sizes for _, block in self._blocks(other))])

    def commutator_bound(self, other: "PackedSum") -> float:
        """Bound the norm of `commutator`, without its cancellations, in far less time."""
        return 2 * float(self.conflicts(other) @ np.abs(other.coeffs))

    def _products_at(
        self, places: np.ndarray, other: "PackedSum"
    ) -> tuple[np.ndarray, np.ndarray, "PackedSum"]:
        """Do as `products`, for some ``places`` in the anticommutation matrix."""
        theirs = places // max(1, len(self))
        p, q = self[own := places - theirs * len(self)], other[theirs]
        x, z = p.x ^ q.x, p.z ^ q.z
        # With Y = iXZ, PQ is this power of i, which is odd, times the string (x, z).
        turns = _count(p.x & p.z) + _count(q.x & q.z) - _count(x & z) + 2 * _count(p.z & q.x)
        return own, theirs, PackedSum(x, z, 2 * p.coeffs * q.coeffs * (2.0 - (turns & 3)))

    def _blocks(self, other: "PackedSum") -> Iterator[tuple[int, np.ndarray]]:
        """Yield the anticommutation matrix, a few rows of ``other`` at a time."""
        own, theirs = np.hstack([self.x, self.z]), np.hstack([other.z, other.x])
        if own.shape[1] == 2 and not max(own.max(initial=0), theirs.max(initial=0)) >> 32:
            own, theirs = (words[:, :1] | words[:, 1:] << 32 for words in (own, theirs))
        return odd_overlaps(theirs, own)


def _count(words: np.ndarray) -> np.ndarray:
    """Count each row's bits, modulo 256."""
    return np.bitwise_count(words).sum(axis=1, dtype=np.uint8)
