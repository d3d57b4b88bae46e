"""Commutators of Pauli sums, in which equal strings are added up before any norm is taken."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit.gates._paulis import Terms, find_odd_overlaps, label_rows, pack


@dataclass(frozen=True, eq=False)
class PackedSum:
    """A real Pauli sum, with each string's x and z bits in 64-bit words."""

    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray

    @classmethod
    def from_terms(cls, terms: Terms) -> "PackedSum":
        """Pack terms, scaled to a 1-norm of 1 so that no power of them overflows."""
        return cls(pack(terms.x), pack(terms.z), terms.coeffs / (terms.one_norm or 1))

    @classmethod
    def concatenate(cls, parts: list["PackedSum"]) -> "PackedSum":
        """List the terms of several sums one after another."""
        return cls(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.z for part in parts]),
            np.concatenate([part.coeffs for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.coeffs)

    def __getitem__(self, rows: np.ndarray | slice) -> "PackedSum":
        if isinstance(rows, slice):
            return PackedSum(self.x[rows], self.z[rows], self.coeffs[rows])
        # This is several times faster than indexing with the array.
        return PackedSum(self.x.take(rows, 0), self.z.take(rows, 0), self.coeffs.take(rows))

    def __truediv__(self, divisor: float) -> "PackedSum":
        return PackedSum(self.x, self.z, self.coeffs / divisor)

    @property
    def norm(self) -> float:
        """The 1-norm, which bounds the operator norm."""
        return float(np.abs(self.coeffs).sum())

    def label_strings(self) -> tuple[np.ndarray, np.ndarray]:
        """Number the distinct strings; return a place where each stands, and each term's number."""
        width = int((self.x | self.z).max(initial=0)).bit_length()
        if self.x.shape[1] > 1 or width > 32:
            return label_rows(np.hstack([self.x, self.z]))
        strings = self.x[:, 0] | (self.z[:, 0] << width)
        place_bits = len(self).bit_length()
        if 2 * width + place_bits > 64:
            order = np.argsort(strings)
        else:
            # A sort is several times faster than an argsort, so each string carries its place.
            tagged = np.sort((strings << place_bits) | np.arange(len(self), dtype=np.uint64))
            order = (tagged & (2**place_bits - 1)).view(np.int64)
        strings = strings[order]
        is_first = np.ones(len(self), dtype=bool)
        is_first[1:] = strings[1:] != strings[:-1]
        labels = np.empty_like(order)
        labels[order] = is_first.cumsum() - 1
        return order[is_first], labels

    def merge_strings(self) -> "PackedSum":
        """Add up equal strings, and drop those that cancel down to rounding."""
        places, labels = self.label_strings()
        coeffs = np.bincount(labels, self.coeffs)
        kept = np.abs(coeffs) > 1e-15 * np.bincount(labels, np.abs(self.coeffs))
        return replace(self[places[kept]], coeffs=coeffs[kept])

    def commute_pairs(self, right: "PackedSum") -> "PairCommutators":
        """Return −i[P, Q] for each P here and Q in ``right`` that anticommute."""
        places = [np.zeros(0, dtype=np.intp), *self._find_anticommuting_pairs(right)]
        return self._commute_pairs_at(np.concatenate(places), right)

    def commute(self, right: "PackedSum") -> "PackedSum":
        """Return −i[self, right]. Its products are formed block by block, within the cache."""
        parts = [self[:0]]
        for places in self._find_anticommuting_pairs(right):
            parts.append(self._commute_pairs_at(places, right).products)
        products = PackedSum.concatenate(parts)
        del parts  # Merging takes the most memory, and needs only the joined copy.
        return products.merge_strings()

    def sum_conflicts(self, right: "PackedSum") -> np.ndarray:
        """For each string of ``right``, sum the sizes of the terms here that anticommute."""
        sizes = np.abs(self.coeffs)
        sums = [block @ sizes for _, block in self._compare_in_blocks(right)]
        return np.concatenate([np.zeros(0), *sums])

    def bound_commutator(self, right: "PackedSum") -> float:
        """Bound the norm of `commute`, without its cancellations, in far less time."""
        return 2 * float(self.sum_conflicts(right) @ np.abs(right.coeffs))

    def _find_anticommuting_pairs(self, right: "PackedSum") -> Iterator[np.ndarray]:
        """Yield, block by block, the places of the ones in the flattened anticommutation matrix."""
        for start, block in self._compare_in_blocks(right):
            yield np.flatnonzero(block) + start * len(self)

    def _commute_pairs_at(self, places: np.ndarray, right: "PackedSum") -> "PairCommutators":
        right_rows = places // max(1, len(self))
        left_rows = places - right_rows * len(self)
        p = self[left_rows]
        q = right[right_rows]
        x = p.x ^ q.x
        z = p.z ^ q.z
        # With Y = iXZ, PQ is this power of i, which is odd, times the string (x, z).
        i_powers = _count_ones(p.x & p.z) + _count_ones(q.x & q.z) - _count_ones(x & z)
        i_powers += 2 * _count_ones(p.z & q.x)
        signs = 2.0 - (i_powers & 3)
        products = PackedSum(x, z, 2 * p.coeffs * q.coeffs * signs)
        return PairCommutators(left_rows, right_rows, products)

    def _compare_in_blocks(self, right: "PackedSum") -> Iterator[tuple[int, np.ndarray]]:
        """Yield the anticommutation matrix, a few rows of ``right`` at a time."""
        columns = np.hstack([self.x, self.z])
        rows = np.hstack([right.z, right.x])
        # On up to 32 qubits, x and z fit into one word, which halves the work.
        if columns.shape[1] == 2 and max(columns.max(initial=0), rows.max(initial=0)) < 2**32:
            columns = columns[:, :1] | (columns[:, 1:] << 32)
            rows = rows[:, :1] | (rows[:, 1:] << 32)
        return find_odd_overlaps(rows, columns)


class PairCommutators(NamedTuple):
    """The pairs of terms of two sums that anticommute: their rows, and −i[P, Q] of each."""

    left_rows: np.ndarray
    right_rows: np.ndarray
    products: PackedSum


def _count_ones(words: np.ndarray) -> np.ndarray:
    """Count each row's bits, modulo 256."""
    return np.bitwise_count(words).sum(axis=1, dtype=np.uint8)
