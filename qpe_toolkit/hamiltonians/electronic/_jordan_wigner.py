r"""The Jordan-Wigner mapping of integrals, and of any products of ladder operators.

For real orbitals every term is made of the pair operators
$S_{pq} = a_p^\dagger a_q + a_q^\dagger a_p$ and $S_{pp} = a_p^\dagger a_p$:

$$H = E_0 + \sum_{p \ge q} \Big(h_{pq} - \tfrac12 \sum_r (pr|rq)\Big) S_{pq}
+ \tfrac12 \sum_{p \ge q,\, r \ge s} (pq|rs)\, S_{pq} S_{rs}$$

A pair operator is two Pauli strings, (XZ…ZX + YZ…ZY)/2 or (I − Z)/2. In complex orbitals the odd
part of each integral adds the like product of $A_{pq} = a_p^\dagger a_q - a_q^\dagger a_p$,
which is i(XZ…ZY − YZ…ZX)/2.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.gates._paulis import add_by_label, label_rows, pack, pauli_sum, unpack
from qpe_toolkit.hamiltonians._limits import require_modes, require_sum_size
from qpe_toolkit.hamiltonians.electronic._integrals import ROUNDING, Integrals, TwoBody

#: Packed x bits, packed z bits and coefficients.
_Strings = tuple[np.ndarray, np.ndarray, np.ndarray]


class Products(NamedTuple):
    """A sum of products of ladder operators, all of one length, with a row for each.

    Attributes:
        modes: The mode of each operator, from left to right.
        creates: Whether each operator is a† and not a.
        coeffs: The coefficients.
    """

    modes: np.ndarray
    creates: np.ndarray
    coeffs: np.ndarray

    @classmethod
    def of(cls, tensor: np.ndarray) -> "Products":
        """Return Σ T_pq a†_p a_q, Σ T_pqrs a†_p a†_q a_r a_s, or a constant."""
        modes = np.argwhere(tensor) if tensor.ndim else np.zeros((1, 0), dtype=int)
        return cls.in_normal_order(modes, np.atleast_1d(tensor[tuple(modes.T)]))

    @classmethod
    def in_normal_order(cls, modes: np.ndarray, coeffs: np.ndarray) -> "Products":
        """Return products in which the first half of the operators create, and the rest do not."""
        length = modes.shape[1]
        creates = np.arange(length) < length / 2
        return cls(modes, np.broadcast_to(creates, modes.shape), coeffs)

    @classmethod
    def by_length(cls, terms: Iterable[tuple[Any, Any]]) -> list["Products"]:
        """Gather terms, each of which is a list of pairs (mode, creates) and a coefficient."""
        groups = defaultdict(list, {0: [((), 0.0)]})
        for factors, coefficient in terms:
            groups[len(factors)].append((factors, coefficient))
        products = []
        for length, group in groups.items():
            factors = np.array([factors for factors, _ in group], dtype=int)
            factors = factors.reshape(len(group), length, 2)
            coeffs = np.array([coefficient for _, coefficient in group])
            products.append(cls(factors[..., 0], factors[..., 1] == 1, coeffs))
        return products


def jordan_wigner(integrals: Integrals, cutoff: float) -> tuple[SparsePauliOp, float]:
    """Return the Pauli sum without its terms up to ``cutoff``, and the 1-norm of those.

    The strings of a double excitation conserve the electron number only together, so they go only
    together. Those of a single excitation do so in pairs of equal size.
    """
    x, z, coeffs = _all_strings(integrals)
    flips, large = label_rows(x)[1], np.abs(coeffs) > cutoff
    kept = large | ((np.bincount(flips, large) > 0)[flips] & (_count(x) == 4))
    x, z = (unpack(words[kept], integrals.num_qubits) for words in (x, z))
    return pauli_sum(x, z, coeffs[kept]), float(np.abs(coeffs[~kept]).sum())


def map_products(products: Sequence[Products], num_modes: int) -> SparsePauliOp:
    """Return the Pauli sum of any products of ladder operators, with mode j on qubit j.

    With the Z string S on the lower qubits, a† is X S (1 + Z)/2 and a is X S (1 − Z)/2.
    """
    require_modes(num_modes)
    # A product of n operators has 2^n strings. Up to sixteen of different products fall together.
    num_strings = sum(len(part.modes) << part.modes.shape[1] for part in products)
    require_sum_size(num_strings // 16, num_modes)
    on, below = pack(np.eye(num_modes, dtype=bool)), pack(np.tri(num_modes, k=-1, dtype=bool))
    parts = []
    for modes, creates, coeffs in products:
        # Each string is kept as X^x Z^z. The first axis runs over the choices of 1 or Z so far.
        x: np.ndarray = np.zeros((1, len(modes), on.shape[1]), dtype=np.uint64)
        z, coeffs = x, coeffs[None]
        for mode, create in zip(modes.T, creates.T, strict=True):
            halves = np.where((z & on[mode]).any(axis=2), -coeffs, coeffs) / 2
            coeffs = np.concatenate([halves, np.where(create, halves, -halves)])
            x, z = x ^ on[mode], np.concatenate([z ^ below[mode], z ^ below[mode] ^ on[mode]])
        x, z = (own.reshape(-1, on.shape[1]) for own in np.broadcast_arrays(x, z))
        parts.append((x, z, coeffs.ravel() * np.array([1, -1j, -1, 1j])[_count(x & z) % 4]))
    x, z, coeffs = (np.concatenate(column) for column in zip(*parts, strict=True))
    first, labels = label_rows(np.hstack([x, z]))
    sums = add_by_label(labels, coeffs)
    kept = np.abs(sums) > ROUNDING * np.bincount(labels, np.abs(coeffs))
    return pauli_sum(
        unpack(x[first[kept]], num_modes), unpack(z[first[kept]], num_modes), sums[kept]
    )


def count_terms(integrals: Integrals) -> int:
    """Return about how many Pauli terms `jordan_wigner` gives, at most."""
    same = sum(np.count_nonzero(block.values) for block in integrals.same_spin)
    # The three integrals on four orbitals of one spin share six strings.
    return int(2 * same + 4 * np.count_nonzero(integrals.opposite_spin.values))


def _all_strings(integrals: Integrals) -> _Strings:
    size, mixed, qubits = integrals.num_orbitals, integrals.opposite_spin, integrals.qubits
    pairs = _PairOperators(integrals.num_qubits)
    identity = np.zeros((1, pairs.words), dtype=np.uint64)
    parts = [(identity, identity, np.array([integrals.core]))]
    for spin, block in enumerate(integrals.same_spin):
        one_body = integrals.one_body[spin] - _self_exchange(block, size) / 2
        p, q = np.nonzero(np.tril(one_body))
        parts += pairs.strings(qubits[spin, p], qubits[spin, q], one_body[p, q])
        # A row stands for (pq|rs) and (rs|pq), unless they are one and the same.
        symmetric = (block.indices[:, :2] == block.indices[:, 2:]).all(axis=1)
        parts += pairs.products(block, qubits[spin, block.indices], 1 / (1 + symmetric))
    parts += pairs.products(mixed, qubits[[0, 0, 1, 1], mixed.indices], 1.0)

    x, z, coeffs = (np.concatenate(column) for column in zip(*parts, strict=True))
    del parts
    first, labels = label_rows(np.hstack([x, z]))
    sums = np.bincount(labels, coeffs)
    kept = np.abs(sums) > 1e-15 * np.bincount(labels, np.abs(coeffs))
    return x[first[kept]], z[first[kept]], sums[kept]


def _self_exchange(block: TwoBody, size: int) -> np.ndarray:
    """Return Σ_r (pr|rq)."""
    full = block.with_a_repeat().both_ways().every_order()
    p, r, other_r, q = full.indices.T
    result = np.zeros((size, size))
    np.add.at(result, (p[r == other_r], q[r == other_r]), full.values[r == other_r])
    return result


class _PairOperators:
    """The Pauli strings of pair operators, and of their products."""

    def __init__(self, num_qubits: int) -> None:
        self._on = pack(np.eye(num_qubits, dtype=bool))
        self._below = pack(np.tri(num_qubits, k=-1, dtype=bool))
        self.words = self._on.shape[1]

    def strings(self, p: np.ndarray, q: np.ndarray, values: np.ndarray) -> list[_Strings]:
        """Return the two strings of ``values``·S_pq, for p ≥ q."""
        ends = self._on[p] ^ self._on[q]
        between = self._below[p] & ~self._below[q] & ~self._on[q]
        return [
            (ends, between, values / 2),
            (ends, between | self._on[p] | self._on[q], np.where(p == q, -values, values) / 2),
        ]

    def odd_strings(self, p: np.ndarray, q: np.ndarray, values: np.ndarray) -> list[_Strings]:
        """Return the two strings of ``values``·A_pq / i, for p > q."""
        ends, between, halves = self.strings(p, q, values)[0]
        return [(ends, between | self._on[p], halves), (ends, between | self._on[q], -halves)]

    def products(
        self, block: TwoBody, indices: np.ndarray, factors: np.ndarray | float
    ) -> list[_Strings]:
        """Return the strings of integrals times ``factors``, whose qubits are ``indices``."""
        parts = self._anticommutators(self.strings, indices, block.values * factors)
        if block.odd is not None:
            parts += self._anticommutators(self.odd_strings, indices, -block.odd * factors)
        return parts

    def _anticommutators(
        self, strings: Callable[..., list[_Strings]], indices: np.ndarray, values: np.ndarray
    ) -> list[_Strings]:
        """Return ``values``·(P_pq P_rs + P_rs P_pq)/2, for the operators P with these strings."""
        p, q, r, s = indices.T
        parts = []
        for x1, z1, c1 in strings(p, q, values):
            for x2, z2, c2 in strings(r, s, np.ones(len(values))):
                x, z = x1 ^ x2, z1 ^ z2
                # A string is i^(x·z) X^x Z^z. Odd powers of i cancel between the two orders.
                power = _count(x1 & z1) + _count(x2 & z2) + 2 * _count(z1 & x2) - _count(x & z)
                even = power % 2 == 0
                parts.append((x[even], z[even], (c1 * c2 * (1 - power % 4))[even]))
        return parts


def _count(words: np.ndarray) -> np.ndarray:
    return np.bitwise_count(words).sum(axis=1, dtype=np.int64)
