"""The factors exp(−iG·time) of a step as NumPy's and SciPy's matrices, for jobs that are short."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from qpe_toolkit.engines.spectral._sector import FlipMatrix

Factor: TypeAlias = Callable[[np.ndarray], np.ndarray]

#: Sparse factors are multiplied together until a row has about this many entries.
_FILL = 2.5
#: Up to this many states, dense matrices cost less than setting up sparse ones.
_SMALL = 48


def in_turn(factors: list[Factor]) -> Factor:
    """Return the factor that applies all of these, from the first on."""

    def apply(state: np.ndarray) -> np.ndarray:
        for factor in factors:
            state = factor(state)
        return state

    return apply


def layer_factors(groups: list[FlipMatrix], size: int, time: float) -> list[Factor]:
    """Return the factors of commuting groups, for a vector."""
    factors = list(sparse_factors([own for own in groups if not own.diagonal], size, time))
    for group in groups:
        if group.diagonal:
            energies = np.bincount(group.sources, group.values, size)
            factors.append(partial(np.multiply, np.exp(-1j * time * energies)))
    return factors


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
