r"""The sparse method for a molecule: one entry for each distinct integral.

With the Majorana operators $\gamma^x = Z \cdots Z X$ and $\gamma^y = Z \cdots Z Y$, let
$Q_{pq\sigma} = i \gamma^x_{p\sigma} \gamma^y_{q\sigma}$. That is a reflection, and

$$H = c + \frac12 \sum_{\sigma pq} T_{pq} Q_{pq\sigma}
+ \frac18 \sum_{\sigma\tau pqrs} (pq|rs)\, Q_{pq\sigma} Q_{rs\tau}$$

An entry stands for the eight orders of its indices and for all spins. Five qubits choose among
those, so the table is some six times shorter than the Pauli sum.

References:
    - Berry, Gidney, Motta, McClean and Babbush, Qubitization of arbitrary basis quantum chemistry
      leveraging sparsity and low rank factorization, arXiv:1902.02134.
    - Lee et al., Even more efficient quantum computations of chemistry through tensor
      hypercontraction, arXiv:2011.03494, appendix A.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse

from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution.block_encodings._symmetry_shift import minimise_one_norm
from qpe_toolkit.evolution.block_encodings.tables._base import (
    NEGLIGIBLE,
    Bits,
    Wires,
    list_spare_pair,
)
from qpe_toolkit.evolution.block_encodings.tables._electronic import (
    ElectronicSource,
    ElectronicTables,
    is_useful_shift,
)
from qpe_toolkit.gates.tables._alias import round_weights
from qpe_toolkit.gates.tables._logic import add_controlled, hold_and, iterate, list_padded
from qpe_toolkit.gates.tables._writer import Writer
from qpe_toolkit.hamiltonians.electronic._centred import CentredIntegrals
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._tensors import index_pairs

#: The second pair of an entry that has only one.
_ONE_BODY = -1


class _Pair(NamedTuple):
    """The qubits that name one Q."""

    first: list[int]
    second: list[int]
    spin: int


@dataclass(frozen=True, eq=False)
class IntegralTables(ElectronicTables):
    """An item is a distinct integral.

    Attributes:
        pairs: For each, the numbers of its two pairs of orbitals, the larger first.
    """

    factorization: ClassVar[str] = "sparse"

    pairs: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pairs.shape != (len(self.counts), 2):
            raise ValueError("the orbitals of a table do not fit its weights")
        first, second = self.pairs.T
        is_sound = (first >= 0) & (first >= second) & (second >= _ONE_BODY)
        if not is_sound.all() or first.max() >= math.comb(self.num_orbitals + 1, 2):
            raise ValueError("a table names orbitals that H does not have")

    @property
    def further_index_qubits(self) -> int:
        """Two spins, an order for each pair, and the order of the two pairs."""
        return 5

    def list_fields(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return p, q, r, s and a flag for two bodies. An entry for one has its pair twice."""
        orbitals = np.column_stack(np.tril_indices(self.num_orbitals))
        first, second = self.pairs.T
        is_two_body = second != _ONE_BODY
        repeated = np.where(is_two_body, second, first)
        width = (self.num_orbitals - 1).bit_length()
        fields = np.column_stack([orbitals[first], orbitals[repeated], is_two_body])
        return fields, (width, width, width, width, 1)

    def write_select(self, writer: Writer, wires: Wires) -> None:
        """Apply one Q or two.

        Two need not commute. So the qubit for their order is flipped, and a second call undoes the
        first.
        """
        p, q, r, s, (is_two_body,) = wires.item
        first_spin, second_spin, first_order, second_order, order = wires.further
        left, right = _Pair(p, q, first_spin), _Pair(r, s, second_spin)
        swaps = [(first_order, *qubits) for qubits in zip(p, q, strict=True)]
        swaps += [(second_order, *qubits) for qubits in zip(r, s, strict=True)]
        both = zip([*p, *q, first_spin], [*r, *s, second_spin], strict=True)
        swaps += [(order, *qubits) for qubits in both]
        with writer.section("orders of the indices"):
            for qubit in wires.further:
                writer.add("h", qubit)
            for swap in swaps:
                writer.add("cswap", *swap)
        with writer.section("Majorana operators"):
            with hold_and(writer, [wires.control, is_two_body]) as flag:
                self._write_pair(writer, wires, right, flag)
            self._write_pair(writer, wires, left, wires.control)
        with writer.section("orders of the indices"):
            for swap in reversed(swaps):
                writer.add("cswap", *swap)
            with hold_and(writer, [wires.control, is_two_body]) as flag:
                add_controlled(writer, "x", flag, order)
            for qubit in wires.further:
                writer.add("h", qubit)

    def build_integrals(self) -> CentredIntegrals:
        """Return the rounded integrals."""
        size = self.num_orbitals
        values = self.weights / _find_weight_factors(self.pairs, size)
        first, second = self.pairs.T
        num_pairs = math.comb(size + 1, 2)
        is_one_body = second == _ONE_BODY
        one_body = np.bincount(first[is_one_body], values[is_one_body], num_pairs)
        first, second, values = first[~is_one_body], second[~is_one_body], values[~is_one_body]
        two_body = np.zeros((num_pairs, num_pairs))
        two_body[first, second] = two_body[second, first] = values
        return CentredIntegrals(0.0, one_body[index_pairs(size)].astype(float), two_body)

    def describe(self) -> str:
        """Count the integrals."""
        return f"{len(self.counts):,} integrals at {self.coefficient_bits} bits"

    def _write_pair(self, writer: Writer, wires: Wires, pair: _Pair, control: int | None) -> None:
        self._write_majorana(writer, wires, "y", (pair.second, pair.spin), control)
        self._write_majorana(writer, wires, "x", (pair.first, pair.spin), control)
        writer.turn_phase(1, control, pair.spin)

    def _write_majorana(
        self,
        writer: Writer,
        wires: Wires,
        letter: str,
        mode: tuple[list[int], int],
        control: int | None,
    ) -> None:
        """Go through the qubits in turn. A work qubit is 1 until the named one is reached."""
        orbital, spin = mode
        orbitals = list_padded(self.num_orbitals)
        if self.interleaved:
            address, qubits = [spin, *orbital], np.add.outer(2 * orbitals, [0, 1]).ravel()
        else:
            address, qubits = [*orbital, spin], np.append(orbitals, self.num_orbitals + orbitals)
        (is_below,) = writer.allocate(1)
        add_controlled(writer, "x", control, is_below)
        for place, flag in iterate(writer, address, qubits, control):
            target = wires.system[qubits[place]]
            add_controlled(writer, "x", flag, is_below)
            add_controlled(writer, letter, flag, target)
            writer.add("cz", is_below, target)
        writer.release([is_below])


@dataclass(frozen=True, eq=False)
class IntegralSource(ElectronicSource):
    """The integrals themselves."""

    @classmethod
    def from_integrals(cls, integrals: Integrals, electrons: int | None) -> Self:
        """Take the shift of least 1-norm for a number of electrons, if that is given."""
        exact = CentredIntegrals.from_integrals(integrals)
        shifted = None if electrons is None else _shift_to_least_norm(exact, electrons)
        return cls(shifted or exact, shifted is not None, integrals.interleaved)

    def round(self, threshold: float, bits: Bits, spare: float) -> IntegralTables:
        """Drop the integrals that are no larger than the threshold."""
        pairs, values = self._entries
        size = self.exact.num_orbitals
        weights = values * _find_weight_factors(pairs, size)
        is_kept = np.abs(values) > max(threshold, NEGLIGIBLE * np.abs(weights).sum())
        spare_pair = list_spare_pair(np.abs(weights[is_kept]).sum(), spare)
        weights = np.append(weights[is_kept], spare_pair)
        tables = IntegralTables(
            num_qubits=2 * size,
            normalization=float(np.abs(weights).sum()),
            offset=self.exact.constant,
            counts=round_weights(weights, bits.coefficients),
            coefficient_bits=bits.coefficients,
            threshold=threshold,
            shifted=self.shifted,
            error=0.0,
            interleaved=self.interleaved,
            pairs=np.vstack([pairs[is_kept], *[(0, _ONE_BODY)] * len(spare_pair)]),
        )
        return self._add_error(tables)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        return _list_entries(self.exact, np.argwhere(np.tril(self.exact.pairs)))


def _list_entries(exact: CentredIntegrals, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs and the values of every one-body integral, and of some two-body ones."""
    one_body = exact.one_body[np.tril_indices(exact.num_orbitals)]
    singles = np.column_stack([np.arange(len(one_body)), np.full(len(one_body), _ONE_BODY)])
    return np.vstack([singles, pairs]), np.append(one_body, exact.pairs[tuple(pairs.T)])


def _find_weight_factors(pairs: np.ndarray, size: int) -> np.ndarray:
    """Return each entry's weight over its integral, from the orders that it stands for."""
    rows, columns = np.tril_indices(size)
    orders = np.where(rows == columns, 1.0, 2.0)
    first, second = pairs.T
    of_two_bodies = orders[second] * np.where(first == second, 0.5, 1.0)
    return orders[first] * np.where(second == _ONE_BODY, 1.0, of_two_bodies)


@track_progress("lowering the 1-norm")
def _shift_to_least_norm(exact: CentredIntegrals, electrons: int) -> CentredIntegrals | None:
    """Add (N − N₀)(μ + Σ ξ Ê), with the μ and the ξ of least 1-norm. Return None if none helps.

    With the charge q = N₀ − n, that adds ξ_pq δ_rs + δ_pq ξ_rs to (pq|rs), and μ − q ξ to T.
    """
    size = exact.num_orbitals
    num_pairs = len(exact.pairs)
    charge = electrons - size
    diagonal = index_pairs(size).diagonal()
    # Each ξ touches the integrals between its own pair and the diagonal ones.
    owners, partners = np.repeat(np.arange(num_pairs), size), np.tile(diagonal, num_pairs)
    touched = np.column_stack([np.maximum(owners, partners), np.minimum(owners, partners)])
    distinct, rows = np.unique(touched, axis=0, return_inverse=True)
    pairs, values = _list_entries(exact, distinct)
    each_pair = np.arange(num_pairs)
    all_rows = np.concatenate([num_pairs + rows.ravel(), each_pair, diagonal])
    columns = np.concatenate([owners, each_pair, np.full(size, num_pairs)])
    changes = [1.0 + (owners == partners), np.full(num_pairs, -charge), np.ones(size)]
    factors = _find_weight_factors(pairs, size)
    entries = np.concatenate(changes) * factors[all_rows]
    matrix = scipy.sparse.csr_array((entries, (all_rows, columns)))
    scale = np.abs(values * factors).max()
    solution = minimise_one_norm(values * factors / scale, matrix) if scale else None
    if solution is None:
        return None

    xi, mu = scale * solution[:-1], scale * solution[-1]
    two_body = exact.pairs.copy()
    two_body[:, diagonal] += xi[:, None]
    two_body[diagonal] += xi
    one_body = exact.one_body - charge * xi[index_pairs(size)] + mu * np.eye(size)
    shifted = CentredIntegrals(float(exact.constant - charge * mu), one_body, two_body)
    return shifted if is_useful_shift(shifted.one_norm, exact.one_norm) else None
