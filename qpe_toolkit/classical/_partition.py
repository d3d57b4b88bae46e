"""Ways to divide the qubits into small clusters, so that few strong couplings are cut."""

import itertools
import math

import numpy as np
import rustworkx as rx

from qpe_toolkit.gates._paulis import Terms

#: Partitions are grown so many times, from different first qubits.
_TRIES = 24
#: A matching takes whole numbers, so couplings are rounded to so many grades.
_GRADES = 10**6


def compute_couplings(terms: Terms) -> np.ndarray:
    """Return, for each pair of qubits, the sum of the squares of the terms that link them.

    A term that flips several qubits links only those. The Z strings between them are signs.
    """
    flips_several = terms.x.sum(axis=1, keepdims=True) > 1
    linked = np.where(flips_several, terms.x, terms.x | terms.z)
    strengths = (terms.coeffs / np.abs(terms.coeffs).max()) ** 2
    matrix = (linked.T * strengths) @ linked
    np.fill_diagonal(matrix, 0)
    return matrix


def pair_antiparallel_spins(terms: Terms, count: int) -> np.ndarray:
    """Return so many disjoint pairs of qubits as rows, with the largest sum of ZZ coefficients."""
    size = terms.num_qubits
    bonds = terms[(terms.weights == 2) & ~terms.x.any(axis=1)]
    couplings = (bonds.z.T * bonds.coeffs) @ bonds.z
    couplings = couplings / (np.abs(couplings).max() or 1.0)
    graph = rx.PyGraph()
    graph.add_nodes_from(range(2 * size - 2 * count))
    for first, second in itertools.combinations(range(size), 2):
        graph.add_edge(first, second, round(_GRADES * (2 + couplings[first, second])))
    # Each further node takes one qubit out of the matching.
    for qubit, spare in itertools.product(range(size), range(size, len(graph))):
        graph.add_edge(qubit, spare, 1)
    matching = rx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    pairs = sorted(sorted(pair) for pair in matching if max(pair) < size)
    return np.array(pairs, dtype=int).reshape(-1, 2)


def find_partitions(couplings: np.ndarray, largest: int, count: int) -> list[list[np.ndarray]]:
    """Return up to ``count`` partitions into clusters of at most ``largest``, least cut first."""
    sizes = _choose_sizes(len(couplings), largest)
    rng = np.random.default_rng(0)
    cuts = {}
    for _ in range(_TRIES):
        labels = _grow_clusters(couplings, rng.permutation(sizes), rng)
        labels = _refine_clusters(couplings, labels)
        clusters = sorted(tuple(np.flatnonzero(labels == label)) for label in np.unique(labels))
        is_cut = labels[:, None] != labels
        cuts[tuple(clusters)] = round(couplings[is_cut].sum(), 9)
    ranked = sorted(cuts, key=lambda partition: (cuts[partition], partition))
    return [[np.array(cluster) for cluster in partition] for partition in ranked[:count]]


def _choose_sizes(num_qubits: int, largest: int) -> np.ndarray:
    """Share the qubits out in pairs, since only an even number of spins can form a singlet."""
    for count in itertools.count(math.ceil(num_qubits / largest)):
        sizes = 2 * np.bincount(np.arange(num_qubits // 2) % count, minlength=count)
        sizes[-1] += num_qubits % 2
        if sizes.max() <= largest:
            break
    return sizes


def _grow_clusters(
    couplings: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Grow each cluster from the edge of what is left, by its most strongly linked neighbour."""
    labels = np.full(len(couplings), -1)
    for label, size in enumerate(sizes):
        # The first member is the qubit with the weakest links to those that are left. This pull
        # is small, so that after it the links to the members decide.
        pull = -couplings[:, labels < 0].sum(axis=1) / 1000
        for member in range(size):
            # Chance breaks the many ties of a regular lattice.
            scores = pull * rng.uniform(0.9, 1.1, len(pull))
            qubit = np.where(labels < 0, scores, -np.inf).argmax()
            labels[qubit] = label
            pull = pull + couplings[qubit] * (1 + 0.001 * member)
    return labels


def _refine_clusters(couplings: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Exchange two qubits of different clusters, for as long as that lowers the cut."""
    for _ in range(len(labels)):
        to_cluster = couplings @ np.eye(labels.max() + 1)[labels]
        to_home = to_cluster[np.arange(len(labels)), labels]
        # Moving qubit i into the cluster of qubit j lowers the cut by entry (i, j).
        move_gains = to_cluster[:, labels] - to_home[:, None]
        gains = move_gains + move_gains.T - 2 * couplings
        first, second = np.unravel_index(gains.argmax(), gains.shape)
        if gains[first, second] < 1e-9:
            break
        labels[[first, second]] = labels[[second, first]]
    return labels
