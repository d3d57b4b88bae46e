"""Ways to divide the qubits into small clusters, so that few strong couplings are cut."""

import itertools
import math

import numpy as np

from qpe_toolkit.gates._paulis import Terms

#: Partitions are grown so many times, from different first qubits.
_TRIES = 24


def couplings(terms: Terms) -> np.ndarray:
    """Return, for each pair of qubits, the sum of the squares of the terms that link them.

    A term that flips several qubits links only those. The Z strings between them are signs.
    """
    linked = np.where(terms.x.sum(axis=1, keepdims=True) > 1, terms.x, terms.x | terms.z)
    matrix = (linked.T * (terms.coeffs / np.abs(terms.coeffs).max()) ** 2) @ linked
    np.fill_diagonal(matrix, 0)
    return matrix


def partitions(couplings: np.ndarray, largest: int, count: int) -> list[list[np.ndarray]]:
    """Return up to ``count`` partitions into clusters of at most ``largest``, least cut first."""
    if largest == 1:
        return [list(np.arange(len(couplings))[:, None])]
    sizes, rng, found = _sizes(len(couplings), largest), np.random.default_rng(0), {}
    for _ in range(_TRIES):
        labels = _refined(couplings, _grown(couplings, rng.permutation(sizes), rng))
        clusters = sorted(tuple(np.flatnonzero(labels == own)) for own in np.unique(labels))
        found[tuple(clusters)] = round(couplings[labels[:, None] != labels].sum(), 9)
    best = sorted(found, key=lambda clusters: (found[clusters], clusters))[:count]
    return [[np.array(cluster) for cluster in clusters] for clusters in best]


def _sizes(num_qubits: int, largest: int) -> np.ndarray:
    """Share the qubits out in pairs, since only an even number of spins can form a singlet."""
    for count in itertools.count(math.ceil(num_qubits / largest)):
        sizes = 2 * np.bincount(np.arange(num_qubits // 2) % count, minlength=count)
        sizes[-1] += num_qubits % 2
        if sizes.max() <= largest:
            break
    return sizes


def _grown(couplings: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Grow each cluster from the edge of what is left, by its most strongly linked neighbour."""
    labels = np.full(len(couplings), -1)
    for label, size in enumerate(sizes):
        pull = -couplings[:, labels < 0].sum(axis=1) / 1000
        for member in range(size):
            # Chance breaks the many ties of a regular lattice.
            scores = pull * rng.uniform(0.9, 1.1, len(pull))
            qubit = np.where(labels < 0, scores, -np.inf).argmax()
            labels[qubit] = label
            pull = pull + couplings[qubit] * (1 + 0.001 * member)
    return labels


def _refined(couplings: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Exchange two qubits of different clusters, for as long as that lowers the cut."""
    for _ in range(len(labels)):
        to_cluster = couplings @ np.eye(labels.max() + 1)[labels]
        moved = to_cluster[:, labels] - to_cluster[np.arange(len(labels)), labels][:, None]
        gains = moved + moved.T - 2 * couplings
        first, second = np.unravel_index(gains.argmax(), gains.shape)
        if gains[first, second] < 1e-9:
            break
        labels[[first, second]] = labels[[second, first]]
    return labels
