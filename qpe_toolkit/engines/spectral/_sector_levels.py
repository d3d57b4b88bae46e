"""The levels of a unitary in the maximally mixed state of a sector, where all weigh the same."""

import numpy as np
import scipy.sparse

from qpe_toolkit._machine import require_memory
from qpe_toolkit._progress import track_items
from qpe_toolkit.circuits._spectrum import Levels
from qpe_toolkit.engines.spectral._walk_signal import make_walk_signal
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.block_encodings._block_encoding import Walk, get_oracles
from qpe_toolkit.gates._paulis import group_rows_by_label
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.sectors._unbiased import MixedStart

#: A block and the solver's copy of it take so many bytes for each entry, if they are complex.
_BYTES_PER_ENTRY = 32
#: A smaller matrix is diagonalised sooner than its blocks are found.
_SPLIT_FROM = 256
#: Small blocks are diagonalised about so many states at a time, which costs as much as a call.
_BATCHED_STATES = 64


def compute_sector_levels(unitary: Evolution, start: MixedStart) -> Levels:
    """Return the levels of a walk or of an exact exponential. Both keep every symmetry of H."""
    if isinstance(unitary, MatrixUnitary):
        return _compute_matrix_levels(unitary, start)
    assert isinstance(unitary, Walk)
    return _compute_walk_levels(unitary, start)


def _build_sector_block(walk: Walk, start: MixedStart) -> scipy.sparse.csr_array:
    """Return the walk's Hermitian block X, in the orthonormal basis of a sector."""
    even_sum = State(start.system_qubits, "", product=[start.build_even_sum()])
    signal = make_walk_signal(get_oracles(walk), even_sum)
    rows = np.searchsorted(signal.states, start.space.states)
    block = signal.build_matrix()[rows][:, rows]
    if not start.sector.eigenspaces:
        return block
    basis = start.space.basis
    if basis.nnz > basis.shape[0] * basis.shape[1] / 10:
        # A product of sparse matrices is slow where one of them is nearly full.
        columns = basis.toarray()
        return scipy.sparse.csr_array(columns.conj().T @ (block @ columns))
    return (basis.conj().T @ block @ basis).tocsr()


def _compute_walk_levels(walk: Walk, start: MixedStart) -> Levels:
    """Diagonalise the walk's block. Equal weights need no eigenvectors."""
    block = _build_sector_block(walk, start)
    cosines = []
    for rows in track_items(_find_components(block), "diagonalising"):
        require_memory(_BYTES_PER_ENTRY * len(rows) ** 2, f"diagonalising {len(rows):,} states")
        cosines.append(np.linalg.eigvalsh(block[rows][:, rows].toarray()))
    weights = np.full(start.dimension, 1 / start.dimension)
    return Levels.from_cosines(np.concatenate(cosines), weights)


def _compute_matrix_levels(unitary: MatrixUnitary, start: MixedStart) -> Levels:
    """Weigh each eigenvector by the part of it that lies in the sector."""
    phases, eigenvectors = unitary.eigensystem
    overlaps = start.space.basis.conj().T @ eigenvectors[start.space.states]
    weights = np.linalg.norm(overlaps, axis=0) ** 2
    return Levels(phases % 1, weights / weights.sum())


def _find_components(block: scipy.sparse.csr_array) -> list[np.ndarray]:
    """Return sets of rows that no entry links. Small ones are taken together."""
    size = block.shape[0]
    if size < _SPLIT_FROM:
        return [np.arange(size)]
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(block != 0, directed=False)
    sizes = np.bincount(labels)
    is_small = sizes < _SPLIT_FROM
    batches = np.cumsum(sizes * is_small) // _BATCHED_STATES
    merged = np.where(is_small, batches, -1 - np.arange(len(sizes)))
    _, merged_labels = np.unique(merged, return_inverse=True)
    return group_rows_by_label(merged_labels[labels])
