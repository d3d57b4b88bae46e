"""Write a table's entry into qubits, and erase it by a measurement.

A look-up with k copies iterates over blocks of k entries. It writes a whole block into k registers,
as the coefficients of a polynomial in the address's low bits. The products of those bits then add
the other registers into the first. For N entries of b bits, that takes about N/k + (k − 1) b
Toffoli gates.

Measuring the registers along X leaves a sign on each address. It is linear in the outcomes, and is
taken away in about 2√N Toffoli gates, whatever b is.

References:
    - Low, Kliuchnikov and Schaeffer, Trading T gates for dirty qubits in state preparation and
      unitary synthesis, arXiv:1812.00954.
    - Berry, Gidney, Motta, McClean and Babbush, Qubitization of arbitrary basis quantum chemistry
      leveraging sparsity and low rank factorization, arXiv:1902.02134, appendix C.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qpe_toolkit.gates._paulis import label_rows
from qpe_toolkit.gates.tables._logic import clear_and, compute_and, iterate
from qpe_toolkit.gates.tables._writer import Writer


@dataclass(frozen=True, eq=False)
class Table:
    """An entry for every address.

    Attributes:
        values: The distinct entries, with a column for each field.
        widths: The bits of each field.
        rows: The row of ``values`` for each address. Their number is a power of 2.
        copies: The registers that a look-up writes into, which is a power of 2 too.
    """

    values: np.ndarray
    widths: tuple[int, ...]
    rows: np.ndarray
    copies: int

    @classmethod
    def with_fewest_toffolis(
        cls, values: np.ndarray, widths: tuple[int, ...], rows: np.ndarray
    ) -> Self:
        """Return the table with the best number of copies."""
        copies = choose_copies(lambda size: _count_blocks(rows, size), sum(widths), len(rows))
        return cls(values, widths, rows, copies)

    @property
    def address_bits(self) -> int:
        """The width of an address."""
        return len(self.rows).bit_length() - 1

    @cached_property
    def erased_together(self) -> int:
        """The size of the blocks over which an erasure iterates."""
        sizes = [size for size in _list_powers(len(self.rows)) if size >= self.copies]
        return min(sizes, key=lambda size: _count_blocks(self.rows, size) + _count_products(size))

    def read_polynomial(self, block: int, size: int) -> np.ndarray:
        """Return a block of entries as a polynomial over GF(2), with a row for each product.

        Row m belongs to the product of those bits of the address that are 1 in m.
        """
        coefficients = self.values[self.rows[block * size : (block + 1) * size]]
        for stride in _list_powers(size)[:-1]:
            pairs = coefficients.reshape(-1, 2, stride, len(self.widths))
            pairs[:, 1] ^= pairs[:, 0]
        fields, masks = self._bit_places
        return coefficients[:, fields] & masks != 0

    @cached_property
    def _bit_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The field of each bit of an entry, and its mask in that field."""
        fields = np.repeat(np.arange(len(self.widths)), self.widths)
        return fields, 1 << np.concatenate([np.arange(width) for width in self.widths])


class Entry(NamedTuple):
    """An entry that has been looked up.

    Attributes:
        registers: The qubits, with a row for each copy. The first has the entry, the others junk.
        junk_bits: The outcomes of the junk, if it has been measured already.
    """

    table: Table
    address: Sequence[int]
    control: int | None
    registers: np.ndarray
    junk_bits: np.ndarray | None = None

    @property
    def fields(self) -> list[list[int]]:
        """The qubits of each field, lowest bit first."""
        ends = np.cumsum(self.table.widths)[:-1]
        return [field.tolist() for field in np.split(self.registers[0], ends)]


def choose_copies(count_blocks: Callable[[int], int], width: int, most: int) -> int:
    """Return the copies with the fewest Toffoli gates, for entries of a ``width``."""

    def count_toffolis(copies: int) -> int:
        return max(count_blocks(copies), 2) + (copies - 1) * width + _count_products(copies)

    return min(_list_powers(most), key=count_toffolis)


def look_up(
    writer: Writer, table: Table, address: Sequence[int], control: int | None = None
) -> Entry:
    """Write the entry of an address into work qubits. Where a control is 0, they stay 0."""
    qubits = writer.allocate(table.copies * sum(table.widths))
    entry = Entry(table, address, control, np.array(qubits, dtype=int).reshape(table.copies, -1))
    _write_block(writer, entry)
    _add_up_copies(writer, entry)
    return entry


def erase(writer: Writer, entry: Entry) -> None:
    """Undo `look_up`."""
    if writer.static:
        _add_up_copies(writer, entry)
        _write_block(writer, entry)
        writer.release(entry.registers.ravel().tolist())
        return
    junk_bits = shed_junk(writer, entry).junk_bits
    assert junk_bits is not None
    bits = np.vstack([_measure_along_x(writer, entry.registers[:1]), junk_bits])
    _remove_signs(writer, entry, bits)
    writer.release_bits(bits.size)


def shed_junk(writer: Writer, entry: Entry) -> Entry:
    """Measure the junk now, which frees its qubits. The signs that this leaves wait for `erase`."""
    if writer.static or entry.junk_bits is not None:
        return entry
    return entry._replace(junk_bits=_measure_along_x(writer, entry.registers[1:]))


def _measure_along_x(writer: Writer, registers: np.ndarray) -> np.ndarray:
    """Measure some work qubits and give them back. Return the bit of each."""
    qubits = registers.ravel().tolist()
    bits = writer.allocate_bits(len(qubits))
    for qubit, bit in zip(qubits, bits.tolist(), strict=True):
        writer.add("h", qubit)
        writer.measure(qubit, bit)
        writer.add_if(bit, [("x", (qubit,))])
    writer.release(qubits)
    return bits.reshape(registers.shape)


def _write_block(writer: Writer, entry: Entry) -> None:
    table = entry.table
    for block, controls in _iterate_over_blocks(writer, entry, table.copies):
        targets = entry.registers[table.read_polynomial(block, table.copies)]
        writer.add_each("cx" if controls else "x", controls, targets)


def _add_up_copies(writer: Writer, entry: Entry) -> None:
    first, *others = entry.registers.tolist()
    with _hold_products(writer, entry.address, entry.table.copies) as products:
        for product, register in zip(products, others, strict=True):
            for source, target in zip(register, first, strict=True):
                writer.add("ccx", product, source, target)


def _remove_signs(writer: Writer, entry: Entry, bits: np.ndarray) -> None:
    """Where a qubit gave 1, each address at which it held 1 has gained a sign."""
    table = entry.table
    size, copies = table.erased_together, table.copies
    (one,) = writer.allocate(1)
    writer.add("x", one)
    with _hold_products(writer, entry.address, size) as products:
        targets = np.array([one, *products])
        for block, controls in _iterate_over_blocks(writer, entry, size):
            polynomial = table.read_polynomial(block, size)
            writer.add_signs_if(bits[0], polynomial, controls, targets)
            # A register of junk holds one coefficient of the lowest bits' polynomial.
            for copy in range(1, copies):
                junk = polynomial[copy::copies]
                writer.add_signs_if(bits[copy], junk, controls, targets[::copies])
    writer.add("x", one)
    writer.release([one])


def _iterate_over_blocks(
    writer: Writer, entry: Entry, size: int
) -> Iterator[tuple[int, list[int]]]:
    """Yield each distinct block of addresses, with its flag if it needs one."""
    high_bits = entry.address[size.bit_length() - 1 :]
    labels = _label_blocks(entry.table.rows, size)
    for block, flag in iterate(writer, high_bits, labels, entry.control):
        yield block, [] if flag is None else [flag]


@contextlib.contextmanager
def _hold_products(writer: Writer, address: Sequence[int], size: int) -> Iterator[list[int]]:
    """Give a qubit for each m from 1 below ``size``: the product of the bits that are 1 in m."""
    products: list[int] = []
    computed = []
    for bit in address[: size.bit_length() - 1]:
        earlier = list(products)
        products.append(bit)
        for product in earlier:
            products.append(compute_and(writer, product, bit))
            computed.append((product, bit, products[-1]))
    yield products
    for factors_and_target in reversed(computed):
        clear_and(writer, *factors_and_target)


def _count_products(size: int) -> int:
    return size - size.bit_length()


def _label_blocks(rows: np.ndarray, size: int) -> np.ndarray:
    _, labels = label_rows(rows.reshape(-1, size).astype(np.uint64))
    return labels


def _count_blocks(rows: np.ndarray, size: int) -> int:
    return int(_label_blocks(rows, size).max()) + 1


def _list_powers(most: int) -> list[int]:
    """Return 1, 2, 4 and so on. A block of more than 2^12 addresses is never the cheapest."""
    return [2**power for power in range(min(most.bit_length(), 13))]
