"""The exponentials of groups of terms, in the forms in which they act fastest on a state."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from qpe_toolkit.engines._sector import Hop

Factor: TypeAlias = Callable[[np.ndarray], np.ndarray]

#: Sparse factors are multiplied together until a row has about this many entries.
_FILL = 2.5
#: Up to this many states, dense matrices cost less than setting up sparse ones.
_SMALL = 48
#: A block has so many qubits. Its product with a state is then about as fast as memory allows.
BLOCK_QUBITS = 4


def entries(hop: Hop, time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what exp(−iG·time) keeps at each source and moves to its target. G² is diagonal."""
    return np.cos(time * hop.values), -1j * hop.phase * np.sin(time * hop.values)


def diagonal_factor(hops: list[Hop], size: int, time: float) -> Factor:
    """Return the factor of groups that flip nothing, for a vector."""
    energies = np.zeros(size)
    for hop in hops:
        energies[hop.sources] += hop.values
    return partial(np.multiply, np.exp(-1j * time * energies))


def sparse_factors(hops: list[Hop], size: int, time: float) -> Iterator[Factor]:
    """Yield the factors of groups in a row, for a vector or a matrix."""
    product: Any = None
    for hop in hops:
        if len(hop.sources):
            matrix = (_dense if size <= _SMALL else _sparse)(hop, size, time)
            product = matrix if product is None else matrix @ product
            if size > _SMALL and product.nnz >= _FILL * size:
                yield product.__matmul__
                product = None
    if product is not None:
        yield product.__matmul__


def block_factor(blocks: list[tuple[int, list[Hop]]], time: float) -> Factor:
    """Return the factor of groups that each lie in a block of qubits, for a vector of all states.

    Args:
        blocks: From qubit 0 up, each block's number of states, and its groups on that block alone.
        time: How long they act.
    """
    matrices = []
    for size, hops in blocks:
        matrices.append(np.eye(size, dtype=complex))
        for hop in hops:
            matrices[-1] = _dense(hop, size, time) @ matrices[-1]

    # Fresh memory for each product would double the time.
    buffers = np.empty((2, math.prod(size for size, _ in blocks)), dtype=complex)

    def apply(vector: np.ndarray) -> np.ndarray:
        # Each product takes the lowest qubits to the top, so all are back in place at the end.
        for index, matrix in enumerate(matrices[:-1]):
            out = buffers[index % 2].reshape(len(matrix), -1)
            vector = np.matmul(matrix, vector.reshape(-1, len(matrix)).T, out=out)
        return (matrices[-1] @ vector.reshape(-1, len(matrices[-1])).T).ravel()

    return apply


def _dense(hop: Hop, size: int, time: float) -> np.ndarray:
    matrix = np.eye(size, dtype=complex)
    matrix[hop.sources, hop.sources], moved = entries(hop, time)
    matrix[hop.targets, hop.sources] += moved
    return matrix


def _sparse(hop: Hop, size: int, time: float) -> scipy.sparse.csr_array:
    """Each row has its diagonal entry, and a target's row then the one from its source."""
    kept, moved = entries(hop, time)
    ends = np.ones(size + 1, dtype=np.int32)
    ends[0], ends[hop.targets + 1] = 0, 2
    ends = ends.cumsum(dtype=np.int32)
    values, columns = np.ones(ends[-1], dtype=complex), np.empty(ends[-1], dtype=np.int32)
    columns[ends[:-1]], columns[ends[hop.targets] + 1] = np.arange(size), hop.sources
    values[ends[hop.sources]], values[ends[hop.targets] + 1] = kept, moved
    return scipy.sparse.csr_array((values, columns, ends), shape=(size, size))
