"""A Trotter step as lists of 2×2 rotations, shared among the cores and cut to fit their caches.

`_rotation_kernels.py` says what a block and a piece are. The *top* of a basis state is its value on
the top qubits, which number the blocks.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from qpe_toolkit._machine import Workers, require_memory
from qpe_toolkit.engines.compiled import _rotation_kernels as kernels
from qpe_toolkit.engines.compiled._rotation_kernels import (
    FIRST_ROTATION,
    FIRST_VALUE,
    KIND,
    NUM_COLUMNS,
    NUM_ROTATIONS,
    NUM_VALUES,
    SOURCE_START,
    TARGET_START,
    WIDTH,
)
from qpe_toolkit.gates._paulis import FlipGroups
from qpe_toolkit.gates.states._factors import look_up

#: A block may hold so many states however few there are, since each piece has an overhead.
_SMALLEST_BLOCK = 2**8
#: As a rule a block holds so many states at most, so that several of them fit a core's cache.
_LARGEST_BLOCK = 2**11
#: Between those sizes, there are about so many blocks for each core.
_BLOCKS_PER_CORE = 4
#: Blocks grow beyond that while their mean is below this share of the smallest size.
_LEAST_FILLED = 1 / 4
#: No block holds more states, since a place in a block is stored in 16 bits.
_ADDRESSABLE_STATES = 2**16
#: The amplitudes of so many states stay in a core's own cache, of 512 KiB.
_CACHED_STATES = 2**15
#: A family may hold so many times a core's equal share of the states.
_LARGEST_SHARE = 1.25
#: Waking a thread takes about as long as so many rotations.
_WORTH_A_THREAD = 2**17
#: So many pairs of a state and a group are listed between two looks at Ctrl-C.
_BATCH = 2**21
#: A rotation is three numbers of 16 bits.
_BYTES_PER_ROTATION = 6
#: A value is held with its cosine and its sine, for two lengths of time.
_BYTES_PER_VALUE = 40
#: A piece is held in a few lists.
_BYTES_PER_PIECE = 200

#: Lists of pieces that act one after another. Each list is cut into tasks that may act at once.
_Schedule = list[list[np.ndarray]]


def find_new_neighbours(
    groups: FlipGroups, sources: np.ndarray, known: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return the states one group away from ``sources`` and not ``known``, with repeats."""

    def search_from(some_sources: np.ndarray) -> np.ndarray:
        found = np.empty(len(some_sources) * len(groups), dtype=np.uint64)
        count = kernels.find_new_neighbours(_as_arrays(groups), some_sources, known, found)
        return found[:count]

    return np.concatenate(workers.map(search_from, np.array_split(sources, workers.count)))


class Rotations:
    """The rotations of groups of terms. Building it refuses more than the memory holds.

    Args:
        groups: The groups.
        states: The basis states on which they act, sorted.
        layers: The groups of each layer. They commute, and are numbered in a row.
        reserved_bytes: The memory that the job needs for its vectors.
    """

    def __init__(
        self, groups: FlipGroups, states: np.ndarray, layers: list[range], reserved_bytes: int
    ) -> None:
        self._states = states
        self._layers = layers
        self._workers = Workers()
        self._num_low_qubits, self._block_edges = _cut_into_blocks(states, self._workers.count)
        self._tops = states[self._block_edges[:-1]] >> np.uint64(self._num_low_qubits)
        self._top_flips = groups.flips >> np.uint64(self._num_low_qubits)

        most_pieces = len(groups) * len(self._tops)
        require_memory(
            _BYTES_PER_PIECE * most_pieces + reserved_bytes,
            f"the rotations on {len(states):,} states",
        )
        # The rotations are counted before they are written, so that too many are refused in time.
        spans, pieces = self._make_pieces(groups)
        self._rotations = np.empty((0, 3), dtype=np.uint16)
        self._list_rotations(groups, spans, pieces, counted=False)
        is_used = pieces[:, NUM_ROTATIONS] > 0
        spans = spans[is_used]
        pieces = pieces[is_used]

        num_rotations = int(pieces[:, NUM_ROTATIONS].sum())
        num_values = int(pieces[:, NUM_VALUES].sum())
        needed_bytes = (
            _BYTES_PER_ROTATION * num_rotations
            + _BYTES_PER_VALUE * num_values
            + _BYTES_PER_PIECE * len(pieces)
        )
        require_memory(
            needed_bytes + reserved_bytes, f"{num_rotations:,} rotations on {len(states):,} states"
        )
        pieces[:, FIRST_ROTATION] = _sum_earlier(pieces[:, NUM_ROTATIONS])
        pieces[:, FIRST_VALUE] = _sum_earlier(pieces[:, NUM_VALUES])
        self._pieces = pieces
        self._rotations = np.empty((num_rotations, 3), dtype=np.uint16)
        self._values = np.empty(num_values)
        self._list_rotations(groups, spans, pieces, counted=True)
        self._first_pieces = np.searchsorted(spans[:, 0], np.arange(len(groups) + 1))

    def __len__(self) -> int:
        """Count the pairs of amplitudes that are turned, and the single ones of diagonal groups."""
        return int(self._pieces[:, NUM_ROTATIONS] @ self._pieces[:, WIDTH])

    def make_factor(
        self, stages: list[tuple[int, float]], *, in_place: bool = False
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that applies layers, each for its time, to a vector or a matrix."""
        table, offsets = self._tabulate_angles(stages)
        schedule = self._make_schedule([(layer, offsets[layer, time]) for layer, time in stages])

        def apply_stages(amplitudes: np.ndarray) -> np.ndarray:
            result = np.array(amplitudes, dtype=complex, order="C", copy=None if in_place else True)
            flat = result.ravel()
            row_length = result[0].size

            def apply_pieces(pieces: np.ndarray) -> None:
                kernels.apply_pieces(pieces, self._rotations, table, flat, row_length)

            for tasks in schedule:
                if result.ndim == 1:
                    self._workers.map(apply_pieces, tasks)
                else:  # Each strip of a matrix has a thread to itself already.
                    for pieces in tasks:
                        apply_pieces(pieces)
            return result

        return apply_stages

    def multiply_vector(self, vector: np.ndarray) -> np.ndarray:
        """Return the sum of all groups times a vector."""
        vector = np.asarray(vector, dtype=complex)
        total = np.zeros(len(vector), dtype=complex)

        def add_product(pieces: np.ndarray) -> None:
            kernels.multiply_by_pieces(pieces, self._rotations, self._values, vector, total)

        for tasks in self._schedule_of_all_layers:
            self._workers.map(add_product, tasks)
        return total

    @cached_property
    def _schedule_of_all_layers(self) -> _Schedule:
        return self._make_schedule([(layer, 0) for layer in range(len(self._layers))])

    def _make_pieces(self, groups: FlipGroups) -> tuple[np.ndarray, np.ndarray]:
        """Make a piece for each group and each pair of blocks that it links, not yet counted.

        Returns:
            The spans and the pieces, as `list_rotations` takes them.
        """
        flipped_tops = self._top_flips[:, None] ^ self._tops
        partners, has_partner = look_up(self._tops, flipped_tops)
        # These three arrays have an entry for each piece.
        group, source_block = np.nonzero(has_partner & (self._tops <= flipped_tops))
        target_block = partners[group, source_block]

        flipping_kinds = np.where(groups.phases == 1, kernels.REAL, kernels.IMAGINARY)
        kinds = np.where(groups.flips, flipping_kinds, kernels.DIAGONAL)

        # A group on the top qubits alone turns a whole block with a whole block.
        edges = self._block_edges
        sizes = np.diff(edges)
        qubits = groups.qubits
        is_on_top = qubits & np.uint64(2**self._num_low_qubits - 1) == 0
        is_whole = is_on_top[group] & (sizes[source_block] == sizes[target_block])

        pieces = np.zeros((len(group), NUM_COLUMNS), dtype=np.int64)
        pieces[:, KIND] = kinds[group]
        pieces[:, WIDTH] = np.where(is_whole, sizes[source_block], self._find_widths(qubits)[group])
        pieces[:, SOURCE_START] = edges[source_block]
        pieces[:, TARGET_START] = edges[target_block]
        spans = np.column_stack([group, edges[source_block + 1], edges[target_block + 1]])
        return spans, pieces

    def _find_widths(self, qubits: np.ndarray) -> np.ndarray:
        """Return how many states in a row are treated alike, by groups on these ``qubits``.

        Those differ only in low qubits which the group leaves alone, and which take every value.
        """
        states = self._states
        width = 1
        while width < 2**self._num_low_qubits and len(states) % 2 == 0:
            if (states[::2] ^ states[1::2] != width).any():
                break
            states = states[::2]
            width *= 2
        touched = qubits | np.uint64(width)
        lowest_bits = touched & -touched
        return lowest_bits.astype(np.int64)

    def _list_rotations(
        self, groups: FlipGroups, spans: np.ndarray, pieces: np.ndarray, *, counted: bool
    ) -> None:
        """Count the pieces' rotations and values, or once they are ``counted``, write them."""
        source_ends = spans[:, 1]
        cumulative_work = np.cumsum((source_ends - pieces[:, SOURCE_START]) // pieces[:, WIDTH])
        total_work = int(cumulative_work.max(initial=0))
        batch_work = min(_BATCH, 1 + total_work // self._workers.count)
        cuts = np.flatnonzero(np.diff(cumulative_work // batch_work)) + 1
        edges = [0, *cuts, len(pieces)]

        def list_batch(index: int) -> None:
            batch = slice(edges[index], edges[index + 1])
            values = self._values if counted else np.empty(_ADDRESSABLE_STATES)
            kernels.list_rotations(
                _as_arrays(groups),
                self._states,
                spans[batch],
                pieces[batch],
                self._rotations,
                values,
                counted,
            )

        self._workers.map_in_batches(list_batch, range(len(edges) - 1), "listing the rotations")

    def _tabulate_angles(
        self, stages: list[tuple[int, float]]
    ) -> tuple[np.ndarray, dict[tuple[int, float], int]]:
        """Return the cosine and the sine of each angle in some stages, and each stage's offset.

        The number of a value, plus that offset, is its row in the table.
        """
        value_edges = np.append(self._pieces[:, FIRST_VALUE], len(self._values))
        first_values = value_edges[self._first_pieces]
        offsets = {}
        angles = [np.zeros(0)]
        num_rows = 0
        for layer, time in dict.fromkeys(stages):
            start = first_values[self._layers[layer].start]
            end = first_values[self._layers[layer].stop]
            offsets[layer, time] = num_rows - start
            num_rows += end - start
            angles.append(time * self._values[start:end])
        table = np.exp(1j * np.concatenate(angles)).view(float).reshape(-1, 2)
        return table, offsets

    def _make_schedule(self, layers: list[tuple[int, int]]) -> _Schedule:
        """Order the pieces of some layers, each with the offset of its values in a table."""
        top_flips = self._top_flips.tolist()
        sequence = []
        for layer, offset in layers:
            # The groups of a layer commute, so those that link the same blocks can stand together.
            for group in sorted(self._layers[layer], key=top_flips.__getitem__):
                sequence.append((group, offset))
        schedule = []
        for run, families in self._cut_into_runs([top_flips[group] for group, _ in sequence]):
            groups, offsets = np.array(sequence[run]).T
            counts = np.diff(self._first_pieces)[groups]
            shifts = self._first_pieces[groups] - _sum_earlier(counts)
            rows = np.repeat(shifts, counts) + np.arange(counts.sum())
            pieces = self._pieces[rows]
            pieces[:, FIRST_VALUE] += np.repeat(offsets, counts)
            schedule.append(self._share_among_cores(pieces, families))
        return schedule

    def _cut_into_runs(self, top_flips: list[int]) -> Iterator[tuple[slice, np.ndarray]]:
        """Cut groups in a row into runs, and yield each with a label for each block.

        The flips of a run link the blocks into *families*, the cosets of the flips' span. No
        amplitude leaves its family, so one core can take a family through the whole run. A run ends
        before a family outgrows a core's cache, or its share of the states.
        """
        block_sizes = np.diff(self._block_edges)
        most_states = min(_CACHED_STATES, _LARGEST_SHARE * len(self._states) / self._workers.count)

        def is_too_large(labels: np.ndarray) -> bool:
            family_sizes = np.bincount(np.unique_inverse(labels).inverse_indices, block_sizes)
            return bool(family_sizes.max() > most_states)

        start = 0
        basis: list[int] = []
        families = self._tops
        for index, flip in enumerate(top_flips):
            # Gaussian elimination leaves nothing of a flip that is in the span already.
            remainder = flip
            for earlier in basis:
                remainder = min(remainder, remainder ^ earlier)
            if not remainder:
                continue
            joined = np.minimum(families, families ^ np.uint64(remainder))
            if basis and is_too_large(joined):
                yield slice(start, index), families
                start = index
                basis = [flip]
                families = np.minimum(self._tops, self._tops ^ np.uint64(flip))
            else:
                basis.append(remainder)
                families = joined
        if top_flips:
            yield slice(start, len(top_flips)), families

    def _share_among_cores(self, pieces: np.ndarray, families: np.ndarray) -> list[np.ndarray]:
        """Put a run's pieces in order of their families, and cut them into equal shares of work."""
        labels = families[np.searchsorted(self._block_edges, pieces[:, SOURCE_START])]
        order = np.argsort(labels, kind="stable")
        pieces = pieces[order]
        labels = labels[order]
        family_ends = np.flatnonzero(labels[1:] != labels[:-1])
        if not len(family_ends):
            return [pieces]
        cumulative_work = np.cumsum(pieces[:, NUM_ROTATIONS] * pieces[:, WIDTH])
        total_work = cumulative_work[-1]
        num_shares = min(self._workers.count, 1 + total_work // _WORTH_A_THREAD)
        ideal_cuts = total_work * np.arange(1, num_shares) / num_shares
        nearest = np.abs(cumulative_work[family_ends] - ideal_cuts[:, None]).argmin(axis=1)
        return np.split(pieces, np.unique(family_ends[nearest] + 1))


def _as_arrays(groups: FlipGroups) -> kernels.GroupArrays:
    return groups.flips, groups.edges, groups.masks, groups.coeffs, groups.rounding


def _sum_earlier(counts: np.ndarray) -> np.ndarray:
    """Return where each of some lists begins, if they have these lengths and stand in a row."""
    return counts.cumsum() - counts


def _cut_into_blocks(states: np.ndarray, cores: int) -> tuple[int, np.ndarray]:
    """Return how many low qubits vary within a block, and the edges of the blocks."""
    even_size = len(states) // (_BLOCKS_PER_CORE * cores)
    largest = min(max(even_size, _SMALLEST_BLOCK), _LARGEST_BLOCK)
    while len(states) > largest:
        # Any two states that are so far apart in the list must differ in a top qubit.
        least_difference = int((states[largest:] ^ states[:-largest]).min())
        num_low_qubits = least_difference.bit_length() - 1
        tops = states >> np.uint64(num_low_qubits)
        edges = np.flatnonzero(np.r_[True, tops[1:] != tops[:-1], True])
        # With few particles on many qubits most blocks are tiny, unless the first is very large.
        are_filled = len(states) >= _LEAST_FILLED * _SMALLEST_BLOCK * len(edges)
        if are_filled or 2 * largest > _ADDRESSABLE_STATES:
            return num_low_qubits, edges
        largest *= 2
    return int(states[-1]).bit_length(), np.array([0, len(states)])
