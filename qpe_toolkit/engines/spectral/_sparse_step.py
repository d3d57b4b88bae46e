"""The factors exp(−iG·time) of a step as NumPy's and SciPy's matrices, for jobs that are short."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from qpe_toolkit.engines.spectral._subspace import FlipMatrix, Subspace
from qpe_toolkit.evolution.product_formulas._fragments import Factor, chain_factors

#: Layers in the order in which they act, each with its time.
Stages: TypeAlias = list[tuple[int, float]]
#: A function that turns stages into the factor that applies them.
FactorMaker: TypeAlias = Callable[[Stages], Factor]

#: Sparse factors are multiplied together until a row has about this many entries.
_ENTRIES_PER_ROW = 2.5
#: Up to this many states, dense matrices cost less than setting up sparse ones.
_MAX_DENSE_STATES = 48
#: A block has so many qubits. Its product with a state is then about as fast as memory allows.
_BLOCK_QUBITS = 4
#: This stands for the block of a group that lies in none.
_NO_BLOCK = -1
#: A call to NumPy takes about so many seconds. Such rough costs serve to choose a route.
SECONDS_PER_CALL = 2e-6
#: NumPy's work on one entry of an array takes about so many seconds.
SECONDS_PER_ENTRY = 1e-9


class SparseStep:
    """The layers of a step, each as a few factors for a vector.

    If the subspace holds every state, groups within a few neighbouring qubits share a dense block.
    """

    def __init__(self, subspace: Subspace) -> None:
        self._subspace = subspace
        self._size = len(subspace.states)
        num_blocked_qubits = self._size.bit_length() - 1 if subspace.is_complete else 0
        self._lowest_qubits = range(0, num_blocked_qubits, _BLOCK_QUBITS)
        self._block_sizes = [
            2 ** min(_BLOCK_QUBITS, num_blocked_qubits - lowest) for lowest in self._lowest_qubits
        ]
        groups = subspace.groups
        self._block_of_group = np.full(len(groups), _NO_BLOCK)
        for block in range(len(self._block_sizes)):
            is_inside = groups.qubits & ~np.uint64(self._make_mask(block)) == 0
            self._block_of_group[is_inside & (groups.flips != 0)] = block

    def make_factor(self, stages: Stages) -> Factor:
        """Return the function that applies some stages to a vector."""
        of_stage = {
            (layer, time): self._factorise_layer(layer, time) for layer, time in set(stages)
        }
        factors = []
        for stage in stages:
            factors.extend(of_stage[stage])
        return chain_factors(factors)

    @cached_property
    def sweep_seconds(self) -> float:
        """About how long all layers take on a vector, where two sweeps share the outer ones."""
        layers = self._subspace.layers
        layer_of_group = np.repeat(np.arange(len(layers)), [len(layer) for layer in layers])
        is_diagonal = self._subspace.groups.flips == 0
        is_blocked = self._block_of_group != _NO_BLOCK
        is_sparse = ~is_diagonal & ~is_blocked
        diagonal_layers = len(set(layer_of_group[is_diagonal]))
        blocked_layers = len(set(layer_of_group[is_blocked]))
        sparse_layers = len(set(layer_of_group[is_sparse]))

        # The numbers here weigh each kind of work roughly against a plain pass through the vector.
        dense_passes = diagonal_layers + 2 * len(self._block_sizes) * blocked_layers
        sparse_entries = float(self._subspace.states_per_group[is_sparse].sum())
        calls = dense_passes + 3 * (sparse_layers + sparse_entries / self._size)
        entries = (dense_passes + sparse_layers) * self._size + 4 * sparse_entries
        return 0.6 * (SECONDS_PER_CALL * calls + SECONDS_PER_ENTRY * entries)

    def _factorise_layer(self, layer: int, time: float) -> list[Factor]:
        """Return a layer's factors: the diagonal one, that of the blocks, and the sparse ones."""
        factors: list[Factor] = []
        groups_by_block: list[list[FlipMatrix]] = [[] for _ in self._block_sizes]
        sparse_groups = []
        for index in self._subspace.layers[layer]:
            group = self._subspace.matrices[index]
            block = self._block_of_group[index]
            if group.is_diagonal:
                energies = np.bincount(group.sources, group.values, self._size)
                factors.append(partial(np.multiply, np.exp(-1j * time * energies)))
            elif block != _NO_BLOCK:
                groups_by_block[block].append(self._restrict_to_block(group, block))
            else:
                sparse_groups.append(group)
        if any(groups_by_block):
            factors.append(_make_block_factor(self._block_sizes, groups_by_block, time))
        factors.extend(make_sparse_factors(sparse_groups, self._size, time))
        return factors

    def _restrict_to_block(self, group: FlipMatrix, block: int) -> FlipMatrix:
        """Return a group's matrix on the qubits of its block alone."""
        is_zero_outside = group.sources & ~self._make_mask(block) == 0
        sources = group.sources[is_zero_outside] >> self._lowest_qubits[block]
        targets = group.targets[is_zero_outside] >> self._lowest_qubits[block]
        return FlipMatrix(sources, targets, group.values[is_zero_outside], group.phase)

    def _make_mask(self, block: int) -> int:
        """Return the integer that has a 1 for each qubit of a block."""
        return (self._block_sizes[block] - 1) << self._lowest_qubits[block]


def make_sparse_factors(groups: list[FlipMatrix], size: int, time: float) -> Iterator[Factor]:
    """Yield the factors of groups in a row, for a vector or a matrix."""
    is_sparse = size > _MAX_DENSE_STATES
    exponentiate = _exponentiate_sparse if is_sparse else _exponentiate_dense
    product: Any = None
    for group in groups:
        if not len(group.sources):
            continue
        matrix = exponentiate(group, size, time)
        product = matrix if product is None else matrix @ product
        if is_sparse and product.nnz >= _ENTRIES_PER_ROW * size:
            yield product.__matmul__
            product = None
    if product is not None:
        yield product.__matmul__


def _make_block_factor(
    sizes: list[int], groups_by_block: list[list[FlipMatrix]], time: float
) -> Factor:
    """Return the factor of groups that each lie in a block of qubits, for a vector of all states.

    Args:
        sizes: Each block's number of states, from qubit 0 up.
        groups_by_block: Each block's groups, on that block alone.
        time: How long they act.
    """
    matrices = []
    for size, groups in zip(sizes, groups_by_block, strict=True):
        product = np.eye(size, dtype=complex)
        for group in groups:
            product = _exponentiate_dense(group, size, time) @ product
        matrices.append(product)
    *lower_matrices, top_matrix = matrices

    # Fresh memory for each product would double the time.
    buffers = np.empty((2, math.prod(sizes)), dtype=complex)

    def apply_blocks(vector: np.ndarray) -> np.ndarray:
        # Each product takes the lowest qubits to the top, so all are back in place at the end.
        for index, matrix in enumerate(lower_matrices):
            out = buffers[index % 2].reshape(len(matrix), -1)
            vector = np.matmul(matrix, vector.reshape(-1, len(matrix)).T, out=out)
        return (top_matrix @ vector.reshape(-1, len(top_matrix)).T).ravel()

    return apply_blocks


def _compute_entries(group: FlipMatrix, time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what exp(−iG·time) keeps at each source and moves to its target. G² is diagonal."""
    angles = time * group.values
    return np.cos(angles), -1j * group.phase * np.sin(angles)


def _exponentiate_dense(group: FlipMatrix, size: int, time: float) -> np.ndarray:
    """Return exp(−iG·time) for one group G, as a dense matrix."""
    kept, moved = _compute_entries(group, time)
    matrix = np.eye(size, dtype=complex)
    matrix[group.sources, group.sources] = kept
    matrix[group.targets, group.sources] += moved
    return matrix


def _exponentiate_sparse(group: FlipMatrix, size: int, time: float) -> scipy.sparse.csr_array:
    """Return exp(−iG·time) for one group G, as a sparse matrix.

    Each row has its diagonal entry, and a target's row then the one from its source.
    """
    kept, moved = _compute_entries(group, time)
    row_lengths = np.ones(size, dtype=np.int32)
    row_lengths[group.targets] = 2
    row_starts = np.zeros(size + 1, dtype=np.int32)
    row_lengths.cumsum(dtype=np.int32, out=row_starts[1:])
    num_entries = row_starts[-1]
    second_places = row_starts[group.targets] + 1

    columns = np.empty(num_entries, dtype=np.int32)
    columns[row_starts[:-1]] = np.arange(size)
    columns[second_places] = group.sources
    entries = np.ones(num_entries, dtype=complex)
    entries[row_starts[group.sources]] = kept
    entries[second_places] = moved
    return scipy.sparse.csr_array((entries, columns, row_starts), shape=(size, size))
