"""Alias sampling: a superposition with given weights, from Hadamard gates and one table.

An address in an even superposition names a bin. A bin holds two items, and the share of the second.
A coin of some bits is compared with that share, and decides which item is kept.

The bins need not number a power of 2. Some of them then answer to two addresses, and hold twice the
weight. So no amplitude amplification is needed, and every probability is an exact binary fraction.

References:
    - Babbush et al., Encoding electronic spectra in quantum circuits with linear T complexity,
      arXiv:1805.03662, section III D.
"""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qpe_toolkit.gates.tables._arithmetic import clear_carries, compute_carries
from qpe_toolkit.gates.tables._logic import list_padded
from qpe_toolkit.gates.tables._look_up import Entry, Table, choose_copies, erase, look_up
from qpe_toolkit.gates.tables._writer import Writer

#: With so many bits and a million items, a count is still exact in a float.
MOST_BITS = 32


def count_units(num_items: int, bits: int) -> int:
    """Return the denominator of the weights of so many items, for a coin of so many bits."""
    return 2 ** (num_items.bit_length() - 1 + bits)


def round_weights(weights: np.ndarray, bits: int) -> np.ndarray:
    """Share `count_units` in proportion to some weights, by largest remainders. Signs are kept."""
    units = count_units(len(weights), bits)
    sizes = np.abs(weights) if weights.any() else np.ones(len(weights))
    sizes = sizes / sizes.max()
    shares = sizes / sizes.sum() * units
    counts = np.floor(shares).astype(np.int64)
    missing = max(0, units - int(counts.sum()))
    counts[np.argsort(counts - shares, kind="stable")[:missing]] += 1
    # Rounding may have left a unit over.
    counts[counts.argmax()] += units - counts.sum()
    return np.where(weights < 0, -counts, counts)


class Group(NamedTuple):
    """Items to sample from: the `round_weights` of each, and a row with its fields."""

    counts: np.ndarray
    fields: np.ndarray


@dataclass(frozen=True, eq=False)
class AliasTable:
    """The bins of one group of items, or of several among which a register chooses.

    Attributes:
        table: The fields of a bin's first item, those of its second, and the second's share.
        address_bits: The width of the address within a group.
        coin_bits: The width of the coin.
    """

    table: Table
    address_bits: int
    coin_bits: int

    @classmethod
    def from_groups(
        cls, groups: Sequence[Group], widths: tuple[int, ...], bits: int, copies: int | None = None
    ) -> Self:
        """Fill the bins. By default a look-up has the copies with the fewest Toffoli gates."""
        sizes = np.array([len(group.counts) for group in groups])
        address_bits = int(sizes.max() - 1).bit_length()
        all_widths = (*widths, *widths, bits)
        if copies is None:
            copies = choose_copies(
                lambda size: int(np.ceil(sizes / size).sum()), sum(all_widths), 2**address_bits
            )
        values = []
        rows = []
        num_bins = 0
        for group in groups:
            bins = _assign_bins(len(group.counts), copies)
            values.append(_fill_bins(group, np.bincount(bins), bits))
            rows.append(num_bins + np.resize(bins, 2**address_bits))
            num_bins += len(values[-1])
        all_rows = np.array(rows)[list_padded(len(groups))].ravel()
        return cls(Table(np.vstack(values), all_widths, all_rows, copies), address_bits, bits)

    @property
    def index_qubits(self) -> int:
        """The address and the coin together, which start in 0."""
        return self.address_bits + self.coin_bits


class Sample(NamedTuple):
    """An item that has been sampled, with all that is needed to undo that."""

    entry: Entry
    index_qubits: Sequence[int]
    carries: list[int]

    @property
    def fields(self) -> list[list[int]]:
        """The qubits of each of the item's fields."""
        fields = self.entry.fields
        return fields[: len(fields) // 2]


def sample(
    writer: Writer, alias: AliasTable, index: Sequence[int], group: Sequence[int] = ()
) -> Sample:
    """Put an item of a ``group`` into work qubits. The ``index`` is the address and the coin."""
    for qubit in index:
        writer.add("h", qubit)
    address, coin = index[: alias.address_bits], index[alias.address_bits :]
    entry = look_up(writer, alias.table, [*address, *group])
    # Of all values of the coin, as many overflow as the share says.
    sampled = Sample(entry, index, compute_carries(writer, coin, entry.fields[-1]))
    _swap_items(writer, sampled)
    return sampled


def undo_sample(writer: Writer, sampled: Sample) -> None:
    """Undo `sample`."""
    _swap_items(writer, sampled)
    share = sampled.entry.fields[-1]
    clear_carries(writer, sampled.index_qubits[-len(share) :], share, sampled.carries)
    erase(writer, sampled.entry)
    for qubit in sampled.index_qubits:
        writer.add("h", qubit)


def _swap_items(writer: Writer, sampled: Sample) -> None:
    width = sum(map(len, sampled.fields))
    qubits = sampled.entry.registers[0].tolist()
    for first, second in zip(qubits[:width], qubits[width : 2 * width], strict=True):
        writer.add("cswap", sampled.carries[-1], first, second)


def _assign_bins(num_items: int, copies: int) -> np.ndarray:
    """Return the bin of each address. Whole blocks of bins answer to one address or to two."""
    num_blocks = -(-num_items // copies)
    num_double = 2 ** (num_blocks - 1).bit_length() - num_blocks
    blocks = np.repeat(np.arange(num_blocks), [1] * (num_blocks - num_double) + [2] * num_double)
    return (copies * blocks[:, None] + np.arange(copies)).ravel()


def _fill_bins(group: Group, capacities: np.ndarray, bits: int) -> np.ndarray:
    """Return each bin's row. It takes all of the lightest item, and is filled from the heaviest.

    That always works, if the lightest goes into a single bin whenever it fits one.
    """
    single = 2**bits
    scale = int(capacities.sum()) * single // count_units(len(group.counts), bits)
    waiting = [(scale * abs(count), item) for item, count in enumerate(group.counts.tolist())]
    waiting += [(0, 0)] * (len(capacities) - len(waiting))
    waiting.sort()
    empty = {size: np.flatnonzero(capacities == size).tolist() for size in (1, 2)}
    firsts, seconds, shares = np.zeros((3, len(capacities)), dtype=np.int64)
    for done in range(len(capacities)):
        weight, item = waiting[done]
        size = 1 if empty[1] and weight <= single else 2
        place = empty[size].pop()
        room = size * single - weight
        firsts[place] = seconds[place] = item
        if room:
            heaviest, seconds[place] = waiting.pop()
            bisect.insort(waiting, (heaviest - room, int(seconds[place])), lo=done + 1)
        if weight:
            shares[place] = room // size
        else:
            firsts[place] = seconds[place]
    return np.column_stack([group.fields[firsts], group.fields[seconds], shares])
