"""The order in which a Hamiltonian's terms act, chosen for few gates and a small error."""

import itertools

import numpy as np
import rustworkx as rx

from qpe_toolkit.problems._paulis import Terms, label_rows, pack, rows_by_label

#: With more terms than this the groups are not coloured, which takes memory in terms squared.
_MAX_COLOURED_TERMS = 5000


def arranged_layers(terms: Terms) -> list[np.ndarray]:
    """Return the rows of each layer. Terms that flip the same qubits stay together."""
    groups = rows_by_label(terms.flip_labels())
    weights = terms.weights
    flipping = sum(bool(terms.x[rows[0]].any()) for rows in groups)
    # Long strings in large groups, as in a molecule, share most gates with their neighbours.
    shared = weights.max() > 2 and terms.x.any(axis=1).sum() >= 3 * flipping
    if shared or len(terms) > _MAX_COLOURED_TERMS:
        # In the dictionary's order of the flips, the diagonal terms come first.
        flips = terms.x[[rows[0] for rows in groups]]
        return _in_runs(terms, [groups[index] for index in np.lexsort(flips.T)])
    layers = _coloured(terms, rows_by_label(_bond_labels(terms)))
    # The heaviest goes outside, where it errs least. Rounded, so that units break no tie.
    layers.sort(key=lambda rows: -round(terms[rows].one_norm / terms.one_norm, 10))
    if weights.max() <= 2 and len(layers) > 2:
        # The last layer acts once in a step, and those before it twice.
        bonds = [int((weights[rows] == 2).sum()) for rows in layers]
        layers.append(layers.pop(max(range(len(layers) - 1, 0, -1), key=bonds.__getitem__)))
    return layers


def listed_layers(terms: Terms) -> list[np.ndarray]:
    """Return layers in the listed order, but keep together the terms that conserve a number.

    Those are a hop's two, as in XX + YY, and all that flip the same four or more qubits.
    """
    labels, sizes = terms.flip_labels(), np.abs(terms.coeffs) / terms.one_norm
    flips = terms.x.sum(axis=1)
    parts = np.select([flips == 2, flips >= 4], [np.round(sizes * 2**40), 0], np.arange(len(terms)))
    return _in_runs(terms, rows_by_label(label_rows(np.column_stack([labels, parts]))[1]))


def commuting_runs(terms: Terms, starts: np.ndarray | None = None) -> tuple[int, ...]:
    """Return where each run of commuting terms begins, among ``starts`` or else anywhere."""
    edges = [*(range(len(terms)) if starts is None else starts.tolist()), len(terms)]
    runs = edges[:1] if len(terms) else []
    for start, end in itertools.pairwise(edges[1:]):
        if terms[start:end].anticommutes(terms[runs[-1] : start]).any():
            runs.append(start)
    return tuple(runs)


def _in_runs(terms: Terms, groups: list[np.ndarray]) -> list[np.ndarray]:
    rows = np.concatenate(groups)
    return np.split(rows, commuting_runs(terms[rows], starts_of(groups))[1:])


def _bond_labels(terms: Terms) -> np.ndarray:
    """Number the terms by their flips, but put a ZZ with the XX + YY on its bond: it costs less."""
    labels = terms.flip_labels()
    bonds = label_rows(pack(terms.x | terms.z))[1]
    on_two = terms.weights == 2
    hops = on_two & (terms.x.sum(axis=1) == 2) & (np.bincount(labels)[labels] >= 2)
    owners = np.full(len(terms), -1)
    owners[bonds[hops]] = labels[hops]
    joins = on_two & ~terms.x.any(axis=1) & (owners[bonds] >= 0)
    return label_rows(np.where(joins, owners[bonds], labels)[:, None])[1]


def _coloured(terms: Terms, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Pack groups of commuting terms into few layers."""
    grouped = terms[np.concatenate(groups)]
    conflicts = grouped.anticommutes(grouped)
    for axis in (0, 1):
        conflicts = np.logical_or.reduceat(conflicts, starts_of(groups), axis=axis)
    graph = rx.PyGraph.from_adjacency_matrix(conflicts.astype(float))
    colours = rx.graph_greedy_color(graph, strategy=rx.ColoringStrategy.Saturation)
    members = rows_by_label(np.array([colours[group] for group in range(len(groups))]))
    return [np.concatenate([groups[group] for group in member]) for member in members]


def starts_of(groups: list[np.ndarray]) -> np.ndarray:
    """Return where each group begins, once they are put in a row."""
    return np.cumsum([0, *map(len, groups[:-1])])
