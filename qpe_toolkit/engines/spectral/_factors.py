"""The factors exp(−iG·time) of a step as NumPy's and SciPy's matrices, for jobs that are short."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from qpe_toolkit.engines.spectral._sector import FlipMatrix, Sector
from qpe_toolkit.evolution.product_formulas._fragments import Factor as Factor
from qpe_toolkit.evolution.product_formulas._fragments import chain_factors

#: Layers in the order in which they act, each with its time.
Stages: TypeAlias = list[tuple[int, float]]
#: What turns stages into the factor that applies them.
Action: TypeAlias = Callable[[Stages], Factor]

#: Sparse factors are multiplied together until a row has about this many entries.
_FILL = 2.5
#: Up to this many states, dense matrices cost less than setting up sparse ones.
_SMALL = 48
#: A block has so many qubits. Its product with a state is then about as fast as memory allows.
_BLOCK_QUBITS = 4
#: Rough costs in seconds, to choose a route by: of a call to NumPy, and of its work on one entry.
PER_CALL, PER_ENTRY = 2e-6, 1e-9


class SparseStep:
    """The layers of a step, each as a few factors for a vector.

    If the sector holds every state, groups within a few neighbouring qubits share a dense block.
    """

    def __init__(self, sector: Sector) -> None:
        self._sector, self._size = sector, len(sector.states)
        width = self._size.bit_length() - 1
        self._lows = range(0, width, _BLOCK_QUBITS) if sector.complete else range(0)
        self._sizes = [2 ** min(_BLOCK_QUBITS, width - low) for low in self._lows]
        groups, self._blocks = sector.groups, np.full(len(sector.groups), -1)
        for block, low in enumerate(self._lows):
            outside = ~np.uint64(self._sizes[block] - 1 << low)
            self._blocks[(groups.qubits & outside == 0) & (groups.flips != 0)] = block

    def action(self, stages: Stages) -> Factor:
        """Return the function that applies some stages to a vector."""
        known = {stage: self._factors(*stage) for stage in set(stages)}
        return chain_factors([factor for stage in stages for factor in known[stage]])

    @cached_property
    def sweep_seconds(self) -> float:
        """About how long all layers take on a vector, where two sweeps share the outer ones."""
        sector, flipping = self._sector, self._sector.groups.flips != 0
        layers = np.repeat(np.arange(len(sector.layers)), list(map(len, sector.layers)))
        blocked, sparse = self._blocks >= 0, flipping & (self._blocks < 0)
        diagonals, blocks, products = (
            len(set(layers[own])) for own in (~flipping, blocked, sparse)
        )
        passes, moved = diagonals + 2 * len(self._lows) * blocks, float(sector.moved[sparse].sum())
        calls = passes + 3 * (products + moved / self._size)
        return 0.6 * (PER_CALL * calls + PER_ENTRY * ((passes + products) * self._size + 4 * moved))

    def _factors(self, layer: int, time: float) -> list[Factor]:
        sparse, factors = [], []
        blocks: list[tuple[int, list[FlipMatrix]]] = [(size, []) for size in self._sizes]
        for index in self._sector.layers[layer]:
            group, block = self._sector.matrices[index], self._blocks[index]
            if group.targets is group.sources:
                energies = np.bincount(group.sources, group.values, self._size)
                factors.append(partial(np.multiply, np.exp(-1j * time * energies)))
            elif block >= 0:
                (size, groups), low = blocks[block], self._lows[block]
                own = group.sources & ~(size - 1 << low) == 0
                places = group.sources[own] >> low, group.targets[own] >> low
                groups.append(FlipMatrix(*places, group.values[own], group.phase))
            else:
                sparse.append(group)
        in_blocks = [_block_factor(blocks, time)] if any(own for _, own in blocks) else []
        return [*factors, *in_blocks, *sparse_factors(sparse, self._size, time)]


def sparse_factors(groups: list[FlipMatrix], size: int, time: float) -> Iterator[Factor]:
    """Yield the factors of groups in a row, for a vector or a matrix."""
    product: Any = None
    for group in groups:
        if len(group.sources):
            matrix = (_dense if size <= _SMALL else _sparse)(group, size, time)
            product = matrix if product is None else matrix @ product
            if size > _SMALL and product.nnz >= _FILL * size:
                yield product.__matmul__
                product = None
    if product is not None:
        yield product.__matmul__


def _block_factor(blocks: list[tuple[int, list[FlipMatrix]]], time: float) -> Factor:
    """Return the factor of groups that each lie in a block of qubits, for a vector of all states.

    Args:
        blocks: From qubit 0 up, each block's number of states, and its groups on that block alone.
        time: How long they act.
    """
    matrices = []
    for size, groups in blocks:
        matrices.append(np.eye(size, dtype=complex))
        for group in groups:
            matrices[-1] = _dense(group, size, time) @ matrices[-1]

    # Fresh memory for each product would double the time.
    buffers = np.empty((2, math.prod(size for size, _ in blocks)), dtype=complex)

    def apply(vector: np.ndarray) -> np.ndarray:
        # Each product takes the lowest qubits to the top, so all are back in place at the end.
        for index, matrix in enumerate(matrices[:-1]):
            out = buffers[index % 2].reshape(len(matrix), -1)
            vector = np.matmul(matrix, vector.reshape(-1, len(matrix)).T, out=out)
        return (matrices[-1] @ vector.reshape(-1, len(matrices[-1])).T).ravel()

    return apply


def _entries(group: FlipMatrix, time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what exp(−iG·time) keeps at each source and moves to its target. G² is diagonal."""
    return np.cos(time * group.values), -1j * group.phase * np.sin(time * group.values)


def _dense(group: FlipMatrix, size: int, time: float) -> np.ndarray:
    matrix = np.eye(size, dtype=complex)
    matrix[group.sources, group.sources], moved = _entries(group, time)
    matrix[group.targets, group.sources] += moved
    return matrix


def _sparse(group: FlipMatrix, size: int, time: float) -> scipy.sparse.csr_array:
    """Return exp(−iG·time) for one group G, as a sparse matrix.

    Each row has its diagonal entry, and a target's row then the one from its source.
    """
    kept, moved = _entries(group, time)
    ends = np.ones(size + 1, dtype=np.int32)
    ends[0], ends[group.targets + 1] = 0, 2
    ends = ends.cumsum(dtype=np.int32)
    values, columns = np.ones(ends[-1], dtype=complex), np.empty(ends[-1], dtype=np.int32)
    columns[ends[:-1]], columns[ends[group.targets] + 1] = np.arange(size), group.sources
    values[ends[group.sources]], values[ends[group.targets] + 1] = kept, moved
    return scipy.sparse.csr_array((values, columns, ends), shape=(size, size))
