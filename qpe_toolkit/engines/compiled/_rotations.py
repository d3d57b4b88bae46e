"""A Trotter step as lists of 2×2 rotations, shared among the cores and cut to fit their caches."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from qpe_toolkit._machine import Workers, require_memory
from qpe_toolkit.engines.compiled import _sector_kernels as kernels
from qpe_toolkit.engines.compiled._sector_kernels import (
    COUNT,
    FIRST,
    FIRST_VALUE,
    KIND,
    NUM_VALUES,
    SOURCES,
    TARGETS,
    WIDTH,
)
from qpe_toolkit.gates._paulis import FlipGroups
from qpe_toolkit.gates.states._factors import look_up

#: A block holds so many states at least, unless there are fewer, and so many at most.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**8, 2**11
#: Between those sizes, there are about so many blocks for each core.
_BLOCKS_PER_CORE = 4
#: Blocks grow beyond that while their mean is below this share of the smallest size.
_LEAST_FILLED = 1 / 4
#: A place in a block is stored in 16 bits.
_ADDRESSED = 2**16
#: The amplitudes of so many states stay in a core's own cache, of 512 KiB.
_CACHED = 2**15
#: Waking a thread takes about as long as so many rotations.
_WORTH_A_THREAD = 2**17
#: So many pairs of a state and a group are listed between two looks at Ctrl-C.
_BATCH = 2**21
#: The bytes of a rotation; of a value with its cosine and sine for two lengths of time; and of a
#: piece, in the few lists that hold it.
_PER_ROTATION, _PER_VALUE, _PER_PIECE = 6, 40, 200

#: Lists of pieces that act one after another. Each list is cut into parts that may act at once.
_Schedule = list[list[np.ndarray]]


def unknown_neighbours(
    groups: FlipGroups, sources: np.ndarray, known: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return the states one group away from ``sources`` and not ``known``, with repeats."""

    def search(own: np.ndarray) -> np.ndarray:
        found = np.empty(len(own) * len(groups), dtype=np.uint64)
        return found[: kernels.unknown_neighbours(_arrays(groups), own, known, found)]

    return np.concatenate(workers.map(search, np.array_split(sources, workers.count)))


class Rotations:
    """The rotations of groups of terms in a sector. Building it refuses more than the memory holds.

    Args:
        groups: The groups.
        states: The sector's basis states, sorted.
        layers: The groups of each layer. They commute, and are numbered in a row.
        reserved: The bytes that the job needs for its vectors.
    """

    def __init__(
        self, groups: FlipGroups, states: np.ndarray, layers: list[range], reserved: int
    ) -> None:
        self._states, self._layers, self._workers = states, layers, Workers()
        self._shift, self._edges = _blocks(states, self._workers.count)
        self._tops = states[self._edges[:-1]] >> np.uint64(self._shift)
        self._top_flips = groups.flips >> np.uint64(self._shift)
        pairs = len(groups) * len(self._tops)
        require_memory(_PER_PIECE * pairs + reserved, f"the rotations on {len(states):,} states")
        spans, pieces = self._all_pieces(groups)
        self._rotations = np.empty((0, 3), dtype=np.uint16)
        self._list(groups, spans, pieces, None)
        spans, pieces = (own[pieces[:, COUNT] > 0] for own in (spans, pieces))
        num_rotations, num_values = (int(pieces[:, own].sum()) for own in (COUNT, NUM_VALUES))
        needed = _PER_ROTATION * num_rotations + _PER_VALUE * num_values + _PER_PIECE * len(pieces)
        require_memory(needed + reserved, f"{num_rotations:,} rotations on {len(states):,} states")
        for first, count in ((FIRST, COUNT), (FIRST_VALUE, NUM_VALUES)):
            pieces[:, first] = pieces[:, count].cumsum() - pieces[:, count]
        self._rotations = np.empty((num_rotations, 3), dtype=np.uint16)
        self._values, self._pieces = np.empty(num_values), pieces
        self._list(groups, spans, pieces, self._values)
        self._first_pieces = np.searchsorted(spans[:, 0], np.arange(len(groups) + 1))

    def __len__(self) -> int:
        """Count the pairs of amplitudes that are turned, and the single ones of diagonal groups."""
        return int(self._pieces[:, COUNT] @ self._pieces[:, WIDTH])

    def action(
        self, stages: list[tuple[int, float]], *, in_place: bool = False
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that applies layers, each for its time, to a vector or a matrix."""
        first_values = np.append(self._pieces[:, FIRST_VALUE], len(self._values))[
            self._first_pieces
        ]
        offsets, angles, taken = {}, [np.zeros(0)], 0
        for layer, time in dict.fromkeys(stages):
            start, end = first_values[[self._layers[layer].start, self._layers[layer].stop]]
            offsets[layer, time], taken = taken - start, taken + end - start
            angles.append(time * self._values[start:end])
        table = np.exp(1j * np.concatenate(angles)).view(float).reshape(-1, 2)
        schedule = self._schedule([(stage[0], offsets[stage]) for stage in stages])

        def apply(amplitudes: np.ndarray) -> np.ndarray:
            result = np.array(amplitudes, dtype=complex, order="C", copy=None if in_place else True)
            flat, row = result.ravel(), result[0].size

            def work(pieces: np.ndarray) -> None:
                kernels.rotate(pieces, self._rotations, table, flat, row)

            for tasks in schedule:
                if result.ndim == 1:
                    self._workers.map(work, tasks)
                else:  # Each strip of a matrix has a thread to itself already.
                    for pieces in tasks:
                        work(pieces)
            return result

        return apply

    def multiply(self, vector: np.ndarray) -> np.ndarray:
        """Return the sum of all groups times a vector."""
        vector, total = np.asarray(vector, dtype=complex), np.zeros(len(vector), dtype=complex)

        def work(pieces: np.ndarray) -> None:
            kernels.multiply(pieces, self._rotations, self._values, vector, total)

        for tasks in self._every_layer:
            self._workers.map(work, tasks)
        return total

    @cached_property
    def _every_layer(self) -> _Schedule:
        return self._schedule([(layer, 0) for layer in range(len(self._layers))])

    def _all_pieces(self, groups: FlipGroups) -> tuple[np.ndarray, np.ndarray]:
        """Return a piece for each group and each pair of blocks that it links, not yet counted."""
        wanted = self._top_flips[:, None] ^ self._tops
        partners, found = look_up(self._tops, wanted)
        group, block = np.nonzero(found & (self._tops <= wanted))
        partner, edges = partners[group, block], self._edges
        pieces = np.zeros((len(group), NUM_VALUES + 1), dtype=np.int64)
        kinds = np.where(groups.phases == 1, kernels.REAL, kernels.IMAGINARY)
        pieces[:, KIND] = np.where(groups.flips, kinds, kernels.DIAGONAL)[group]
        # A group on the top qubits alone turns a whole block with a whole block.
        sizes, qubits = np.diff(edges), groups.qubits
        whole = (qubits & np.uint64(2**self._shift - 1) == 0)[group] & (
            sizes[block] == sizes[partner]
        )
        pieces[:, WIDTH] = np.where(whole, sizes[block], self._widths(qubits)[group])
        pieces[:, SOURCES], pieces[:, TARGETS] = edges[block], edges[partner]
        return np.column_stack([group, edges[block + 1], edges[partner + 1]]), pieces

    def _widths(self, qubits: np.ndarray) -> np.ndarray:
        """Return how many states in a row are treated alike, by groups on these ``qubits``.

        Those differ only in low qubits which the group leaves alone, and which take every value.
        """
        states, width = self._states, 1
        while width < 2**self._shift and len(states) % 2 == 0:
            if (states[::2] ^ states[1::2] != width).any():
                break
            states, width = states[::2], 2 * width
        touched = qubits | np.uint64(width)
        return (touched & -touched).astype(np.int64)

    def _list(
        self, groups: FlipGroups, spans: np.ndarray, pieces: np.ndarray, values: np.ndarray | None
    ) -> None:
        """Write the pieces' rotations and ``values``. Without those, only count them."""
        work = np.cumsum((spans[:, 1] - pieces[:, SOURCES]) // pieces[:, WIDTH])
        batch = min(_BATCH, 1 + int(work.max(initial=0)) // self._workers.count)
        edges = [0, *np.flatnonzero(np.diff(work // batch)) + 1, len(pieces)]

        def listed(index: int) -> None:
            own, room = slice(*edges[index : index + 2]), np.empty(_ADDRESSED)
            lists = self._rotations, room if values is None else values, values is not None
            kernels.list_rotations(_arrays(groups), self._states, spans[own], pieces[own], *lists)

        self._workers.each(listed, range(len(edges) - 1), "listing the rotations")

    def _schedule(self, stages: list[tuple[int, int]]) -> _Schedule:
        """Order the pieces of some layers, each with the offset of its values in a table."""
        flips = self._top_flips.tolist()
        turns = [
            (group, offset)
            for layer, offset in stages
            for group in sorted(self._layers[layer], key=flips.__getitem__)
        ]
        schedule = []
        for run, families in self._runs([flips[group] for group, _ in turns]):
            groups, offsets = np.array(turns[run]).T
            firsts, counts = self._first_pieces[groups], np.diff(self._first_pieces)[groups]
            rows = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
            pieces = self._pieces[rows]
            pieces[:, FIRST_VALUE] += np.repeat(offsets, counts)
            schedule.append(self._shared(pieces, families))
        return schedule

    def _runs(self, flips: list[int]) -> Iterator[tuple[slice, np.ndarray]]:
        """Cut groups in a row into runs, and yield each with a label for each block.

        The flips of a run link the blocks into *families*, the cosets of the flips' span. No
        amplitude leaves its family, so one core can take a family through the whole run. A run ends
        before a family outgrows a core's cache, or its share of the states.
        """
        sizes, start = np.diff(self._edges), 0
        most = min(_CACHED, 1.25 * len(self._states) / self._workers.count)
        basis: list[int] = []
        families = self._tops
        for index, flip in enumerate(flips):
            for earlier in basis:
                flip = min(flip, flip ^ earlier)
            if not flip:
                continue
            joined = np.minimum(families, families ^ np.uint64(flip))
            if basis and np.bincount(np.unique_inverse(joined)[1], sizes).max() > most:
                yield slice(start, index), families
                start, basis, flip = index, [], flips[index]
                joined = np.minimum(self._tops, self._tops ^ np.uint64(flip))
            basis, families = [*basis, flip], joined
        if flips:
            yield slice(start, len(flips)), families

    def _shared(self, pieces: np.ndarray, families: np.ndarray) -> list[np.ndarray]:
        """Put a run's pieces in order of their families, and cut them into equal shares of work."""
        labels = families[np.searchsorted(self._edges, pieces[:, SOURCES])]
        order = np.argsort(labels, kind="stable")
        pieces, labels = pieces[order], labels[order]
        work = np.cumsum(pieces[:, COUNT] * pieces[:, WIDTH])
        ends = np.flatnonzero(labels[1:] != labels[:-1])
        if not len(ends):
            return [pieces]
        shares = min(self._workers.count, 1 + work[-1] // _WORTH_A_THREAD)
        ideal = work[-1] * np.arange(1, shares) / shares
        return np.split(pieces, np.unique(ends[np.abs(work[ends] - ideal[:, None]).argmin(1)] + 1))


def _arrays(groups: FlipGroups) -> kernels.Groups:
    return groups.flips, groups.edges, groups.masks, groups.coeffs, groups.rounding


def _blocks(states: np.ndarray, cores: int) -> tuple[int, np.ndarray]:
    """Return how many low qubits vary within a block, and the edges of the blocks."""
    largest = min(max(len(states) // (_BLOCKS_PER_CORE * cores), _SMALLEST_BLOCK), _LARGEST_BLOCK)
    while len(states) > largest:
        shift = int((states[largest:] ^ states[:-largest]).min()).bit_length() - 1
        tops = states >> np.uint64(shift)
        edges = np.flatnonzero(np.r_[True, tops[1:] != tops[:-1], True])
        # With few particles on many qubits most blocks are tiny, unless the first is very large.
        if len(states) >= _LEAST_FILLED * _SMALLEST_BLOCK * len(edges) or 2 * largest > _ADDRESSED:
            return shift, edges
        largest *= 2
    return int(states[-1]).bit_length(), np.array([0, len(states)])
