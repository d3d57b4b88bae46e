r"""The Jordan-Wigner mapping of integrals, and of any products of ladder operators.

For real orbitals every term is made of the pair operators
$S_{pq} = a_p^\dagger a_q + a_q^\dagger a_p$ and $S_{pp} = a_p^\dagger a_p$:

$$H = E_0 + \sum_{p \ge q} \Big(h_{pq} - \tfrac12 \sum_r (pr|rq)\Big) S_{pq}
+ \tfrac12 \sum_{p \ge q,\, r \ge s} (pq|rs)\, S_{pq} S_{rs}$$

A pair operator is two Pauli strings, (XZ…ZX + YZ…ZY)/2 or (I − Z)/2. In complex orbitals the odd
part of each integral adds the like product of $A_{pq} = a_p^\dagger a_q - a_q^\dagger a_p$,
which is i(XZ…ZY − YZ…ZX)/2.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.gates._paulis import add_by_label, build_pauli_sum, label_rows, pack, unpack
from qpe_toolkit.hamiltonians._limits import require_modes, require_sum_size
from qpe_toolkit.hamiltonians.electronic._integrals import ROUNDING, Integrals, TwoBody

#: Where Pauli strings cancel to this share of their sizes, what is left is rounding.
_CANCELLED = 1e-15


class _Strings(NamedTuple):
    """Pauli strings with a row for each: its packed x bits, packed z bits and coefficient."""

    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["_Strings"]) -> "_Strings":
        """List the strings of several parts, one after another."""
        x = np.concatenate([part.x for part in parts])
        z = np.concatenate([part.z for part in parts])
        return cls(x, z, np.concatenate([part.coeffs for part in parts]))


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
    def from_tensor(cls, tensor: np.ndarray) -> "Products":
        """Return Σ T_pq a†_p a_q, Σ T_pqrs a†_p a†_q a_r a_s, or a constant."""
        modes = np.argwhere(tensor) if tensor.ndim else np.zeros((1, 0), dtype=int)
        return cls.from_normal_order(modes, np.atleast_1d(tensor[tuple(modes.T)]))

    @classmethod
    def from_normal_order(cls, modes: np.ndarray, coeffs: np.ndarray) -> "Products":
        """Return products in which the first half of the operators create, and the rest do not."""
        length = modes.shape[1]
        creates = np.arange(length) < length / 2
        return cls(modes, np.broadcast_to(creates, modes.shape), coeffs)

    @classmethod
    def gather_by_length(cls, terms: Iterable[tuple[Any, Any]]) -> list["Products"]:
        """Gather terms, each of which is a list of pairs (mode, creates) and a coefficient."""
        # There is always a constant, so that an empty operator has a Pauli sum too.
        groups = defaultdict(list, {0: [((), 0.0)]})
        for factors, coefficient in terms:
            groups[len(factors)].append((factors, coefficient))
        products = []
        for length, group in groups.items():
            operators = np.array([factors for factors, _ in group], dtype=int)
            operators = operators.reshape(len(group), length, 2)
            coeffs = np.array([coefficient for _, coefficient in group])
            products.append(cls(operators[..., 0], operators[..., 1] == 1, coeffs))
        return products


def map_integrals_to_paulis(integrals: Integrals, cutoff: float) -> tuple[SparsePauliOp, float]:
    """Return the Pauli sum without its terms up to ``cutoff``, and the 1-norm of those.

    The strings of a double excitation conserve the electron number only together, so they go only
    together. Those of a single excitation do so in pairs of equal size.
    """
    x, z, coeffs = _map_integrals(integrals)
    is_large = np.abs(coeffs) > cutoff
    # The strings of one excitation flip the same qubits.
    _, excitations = label_rows(x)
    has_large_string = np.bincount(excitations, is_large) > 0
    is_double = _count_ones(x) == 4
    kept = is_large | (is_double & has_large_string[excitations])
    x = unpack(x[kept], integrals.num_qubits)
    z = unpack(z[kept], integrals.num_qubits)
    return build_pauli_sum(x, z, coeffs[kept]), float(np.abs(coeffs[~kept]).sum())


def map_products(products: Sequence[Products], num_modes: int) -> SparsePauliOp:
    """Return the Pauli sum of any products of ladder operators, with mode j on qubit j.

    With the Z string S on the lower qubits, a† is X S (1 + Z)/2 and a is X S (1 − Z)/2.
    """
    require_modes(num_modes)
    # A product of n operators has 2^n strings. Up to sixteen of different products fall together.
    num_strings = sum(len(part.modes) * 2 ** part.modes.shape[1] for part in products)
    require_sum_size(num_strings // 16, num_modes)
    on, below = _pack_masks(num_modes)
    x, z, coeffs = _Strings.join([_expand_products(part, on, below) for part in products])
    first, labels = label_rows(np.hstack([x, z]))
    sums = add_by_label(labels, coeffs)
    kept = np.abs(sums) > ROUNDING * np.bincount(labels, np.abs(coeffs))
    rows = first[kept]
    return build_pauli_sum(unpack(x[rows], num_modes), unpack(z[rows], num_modes), sums[kept])


def map_each_product(products: Products, num_modes: int) -> tuple[SparsePauliOp, np.ndarray]:
    """Return the strings of all products, with none added up, and the product that each is from."""
    require_modes(num_modes)
    num_products, length = products.modes.shape
    require_sum_size(num_products * 2**length, num_modes)
    x, z, coeffs = _expand_products(products, *_pack_masks(num_modes))
    strings = build_pauli_sum(unpack(x, num_modes), unpack(z, num_modes), coeffs)
    return strings, np.tile(np.arange(num_products), 2**length)


def _pack_masks(num_qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each qubit, the packed mask of that qubit and the mask of all those below it."""
    on = pack(np.eye(num_qubits, dtype=bool))
    below = pack(np.tri(num_qubits, k=-1, dtype=bool))
    return on, below


def _expand_products(products: Products, on: np.ndarray, below: np.ndarray) -> _Strings:
    """Multiply out each product's operators from left to right. Each doubles the strings."""
    num_words = on.shape[1]
    # Each string is kept as X^x Z^z. The first axis runs over the choices of 1 or Z so far.
    x: np.ndarray = np.zeros((1, len(products.modes), num_words), dtype=np.uint64)
    z = np.zeros_like(x)
    coeffs = products.coeffs[None]
    for mode, creates in zip(products.modes.T, products.creates.T, strict=True):
        # The new X moves to the left, and changes the sign if it passes a Z on its qubit.
        passes_z = (z & on[mode]).any(axis=2)
        halves = np.where(passes_z, -coeffs, coeffs) / 2
        coeffs = np.concatenate([halves, np.where(creates, halves, -halves)])
        x = x ^ on[mode]
        z = z ^ below[mode]
        z = np.concatenate([z, z ^ on[mode]])
    x = np.broadcast_to(x, z.shape).reshape(-1, num_words)
    z = z.reshape(-1, num_words)
    # XZ = −iY.
    phases = np.array([1, -1j, -1, 1j])[_count_ones(x & z) % 4]
    return _Strings(x, z, coeffs.ravel() * phases)


def count_terms(integrals: Integrals) -> int:
    """Return about how many Pauli terms `map_integrals_to_paulis` gives, at most."""
    same = sum(np.count_nonzero(block.values) for block in integrals.same_spin)
    # The three integrals on four orbitals of one spin share six strings.
    return int(2 * same + 4 * np.count_nonzero(integrals.opposite_spin.values))


def _map_integrals(integrals: Integrals) -> _Strings:
    """Return the distinct strings of H, without those that cancel."""
    x, z, coeffs = _Strings.join(_list_strings(integrals))
    first, labels = label_rows(np.hstack([x, z]))
    sums = np.bincount(labels, coeffs)
    kept = np.abs(sums) > _CANCELLED * np.bincount(labels, np.abs(coeffs))
    return _Strings(x[first[kept]], z[first[kept]], sums[kept])


def _list_strings(integrals: Integrals) -> list[_Strings]:
    """Return the strings of each part of the equation above. Many appear more than once."""
    qubits = integrals.qubits
    pairs = _PairOperators(integrals.num_qubits)
    identity = np.zeros((1, pairs.num_words), dtype=np.uint64)
    parts = [_Strings(identity, identity, np.array([integrals.core]))]
    for spin, block in enumerate(integrals.same_spin):
        exchange = _sum_self_exchange(block, integrals.num_orbitals)
        one_body = integrals.one_body[spin] - exchange / 2
        p, q = np.nonzero(np.tril(one_body))
        parts += pairs.map_even(qubits[spin, p], qubits[spin, q], one_body[p, q])
        # A row stands for (pq|rs) and (rs|pq), unless they are one and the same.
        is_square = (block.indices[:, :2] == block.indices[:, 2:]).all(axis=1)
        factors = np.where(is_square, 0.5, 1.0)
        parts += pairs.map_two_body(block, qubits[spin, block.indices], factors)
    mixed = integrals.opposite_spin
    parts += pairs.map_two_body(mixed, qubits[[0, 0, 1, 1], mixed.indices], 1.0)
    return parts


def _sum_self_exchange(block: TwoBody, size: int) -> np.ndarray:
    """Return Σ_r (pr|rq)."""
    full = block.keep_repeated_orbitals().add_exchanged_pairs().list_every_order()
    p, r, second_r, q = full.indices.T
    summed = r == second_r
    exchange = np.zeros((size, size))
    np.add.at(exchange, (p[summed], q[summed]), full.values[summed])
    return exchange


class _PairOperators:
    """The Pauli strings of pair operators, and of their products."""

    def __init__(self, num_qubits: int) -> None:
        self._on, self._below = _pack_masks(num_qubits)
        self.num_words = self._on.shape[1]

    def map_even(self, p: np.ndarray, q: np.ndarray, coeffs: np.ndarray) -> list[_Strings]:
        """Return the two strings of ``coeffs``·S_pq, for p ≥ q."""
        ends = self._on[p] ^ self._on[q]
        between = self._mask_between(p, q)
        # For p = q these two are I and Z.
        with_xs = _Strings(ends, between, coeffs / 2)
        y_coeffs = np.where(p == q, -coeffs, coeffs) / 2
        with_ys = _Strings(ends, between | self._on[p] | self._on[q], y_coeffs)
        return [with_xs, with_ys]

    def map_odd(self, p: np.ndarray, q: np.ndarray, coeffs: np.ndarray) -> list[_Strings]:
        """Return the two strings of ``coeffs``·A_pq / i, for p > q."""
        ends = self._on[p] ^ self._on[q]
        between = self._mask_between(p, q)
        with_y_on_p = _Strings(ends, between | self._on[p], coeffs / 2)
        with_y_on_q = _Strings(ends, between | self._on[q], -coeffs / 2)
        return [with_y_on_p, with_y_on_q]

    def map_two_body(
        self, block: TwoBody, qubits: np.ndarray, factors: np.ndarray | float
    ) -> list[_Strings]:
        """Return the strings of integrals times ``factors``, given the four qubits of each."""
        parts = _map_anticommutators(self.map_even, qubits, block.values * factors)
        if block.odd is not None:
            parts += _map_anticommutators(self.map_odd, qubits, -block.odd * factors)
        return parts

    def _mask_between(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self._below[p] & ~self._below[q] & ~self._on[q]


def _map_anticommutators(
    map_pair: Callable[..., list[_Strings]], qubits: np.ndarray, coeffs: np.ndarray
) -> list[_Strings]:
    """Return ``coeffs``·(P_pq P_rs + P_rs P_pq)/2, where ``map_pair`` gives the strings of P."""
    p, q, r, s = qubits.T
    lefts = map_pair(p, q, coeffs)
    rights = map_pair(r, s, np.ones(len(coeffs)))
    parts = []
    for left, right in itertools.product(lefts, rights):
        x = left.x ^ right.x
        z = left.z ^ right.z
        # A string is i^(x·z) X^x Z^z. Odd powers of i cancel between the two orders.
        power = _count_ones(left.x & left.z) + _count_ones(right.x & right.z)
        power += 2 * _count_ones(left.z & right.x) - _count_ones(x & z)
        is_even = power % 2 == 0
        signs = 1 - power % 4
        products = left.coeffs * right.coeffs * signs
        parts.append(_Strings(x[is_even], z[is_even], products[is_even]))
    return parts


def _count_ones(words: np.ndarray) -> np.ndarray:
    return np.bitwise_count(words).sum(axis=1, dtype=np.int64)


def find_majoranas(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell which Majorana operators each Pauli string is a product of, given its X and Z bits.

    Mode j has the two operators X_j and Y_j, each with Z on all lower qubits. There is an array for
    each of the two, with a row for each string and a column for each mode.
    """
    in_later_string = np.logical_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1] ^ x
    has_y = z ^ in_later_string
    return x ^ has_y, has_y
