"""Lay a chain, a ring or a ladder of bonds on a line of qubits, where only neighbours interact.

A chain needs no swap. A ladder, such as the two spins of a Hubbard chain, lies on the line rung by
rung, and every other rung is turned around. Half of the legs' bonds are then between neighbours,
and swapping each rung brings the other half together. That swap merges with the rung's own gate,
and a symmetric step undoes it on its way back. A ring is a ladder with only two rungs.

References:
    - Cade, Mineh, Montanaro and Stanisic, Strategies for solving the Fermi-Hubbard model on
      near-term quantum computers, arXiv:1912.06007.
"""

from typing import NamedTuple

import numpy as np
import rustworkx as rx

from qpe_toolkit.gates._paulis import Terms

#: The search for a ladder gives up after so many tries, which take about a tenth of a second.
_MOST_TRIES = 10**6

#: Two qubits, the lower first.
Pair = tuple[int, int]


class LineLayer(NamedTuple):
    """Terms that commute: fields along one axis, or bonds.

    Attributes:
        terms: The terms.
        swaps: The pairs of qubits that change places on the line while the terms act.
    """

    terms: Terms
    swaps: tuple[Pair, ...] = ()


class Line(NamedTuple):
    """The qubits in their order along the line, and the layers of a step in the order of acting."""

    qubits: tuple[int, ...]
    layers: tuple[LineLayer, ...]


def find_line(terms: Terms) -> Line | None:
    """Lay out fields and bonds of XX, YY and ZZ. Return None for other terms or another graph."""
    letters = terms.letters
    weights = terms.weights
    has_one_letter = letters.sum(axis=1) == weights * letters.max(axis=1, initial=0)
    if not len(terms) or weights.max() > 2 or not has_one_letter.all():
        return None
    singles = terms[weights == 1]
    axes = singles.letters.max(axis=1, initial=0)
    fields = [LineLayer(singles[axes == axis]) for axis in np.unique(axes)]
    bonds = terms[weights == 2]
    graph = rx.generators.empty_graph(terms.num_qubits)
    graph.add_edges_from_no_data(sorted(set(list_pairs(bonds))))
    chain = list_along_chains(graph)
    if chain is not None:
        return _lay_chain(chain, fields, bonds)
    ladder = _list_along_ladder(graph)
    return None if ladder is None else _lay_ladder(ladder, fields, bonds)


def list_pairs(bonds: Terms) -> list[Pair]:
    """Return the two qubits of each bond."""
    _, qubits = np.nonzero(bonds.letters)
    return [(first, second) for first, second in qubits.reshape(-1, 2).tolist()]


def list_along_chains(graph: rx.PyGraph) -> list[int] | None:
    """Return the nodes of a graph of open chains from end to end, or None for any other graph."""
    order = []
    for component in sorted(rx.connected_components(graph), key=min):
        ends = [node for node in component if graph.degree(node) < 2]
        if not ends or any(graph.degree(node) > 2 for node in component):
            return None
        first = min(ends)
        order += [first, *(node for _, node in rx.dfs_edges(graph, first))]
    return order


def _list_along_ladder(graph: rx.PyGraph) -> list[int] | None:
    """Return the nodes rung by rung, with every other rung turned around."""
    num_rungs, odd = divmod(graph.num_nodes(), 2)
    if odd or max(map(graph.degree, graph.node_indices())) > 3:
        return None
    ladder = rx.generators.grid_graph(num_rungs, 2)
    mappings = rx.vf2_mapping(
        ladder, graph, subgraph=True, induced=False, id_order=False, call_limit=_MOST_TRIES
    )
    node_at = next(mappings, None)
    if node_at is None:
        return None
    return [node_at[2 * rung + (side + rung) % 2] for rung in range(num_rungs) for side in (0, 1)]


def _lay_chain(qubits: list[int], fields: list[LineLayer], bonds: Terms) -> Line:
    """Take every other bond, then the fields, and then the remaining bonds."""
    is_even = _find_places(qubits, bonds).min(axis=1) % 2 == 0
    even, odd = bonds[is_even], bonds[~is_even]
    if not even.anticommutes(odd).any():
        # Bonds that all commute act once in a step, in its middle.
        both = bonds[np.argsort(~is_even, kind="stable")]
        return _join_layers(qubits, [*fields, LineLayer(both)])
    # The heavier half goes outside, where it errs least.
    outer, inner = (even, odd) if even.one_norm >= odd.one_norm else (odd, even)
    return _join_layers(qubits, [LineLayer(outer), *fields, LineLayer(inner)])


def _lay_ladder(qubits: list[int], fields: list[LineLayer], bonds: Terms) -> Line:
    """Take the legs' bonds between neighbours, the fields, the rungs, and then the other bonds."""
    places = _find_places(qubits, bonds)
    is_rung = places[:, 0] // 2 == places[:, 1] // 2
    is_near = ~is_rung & (np.ptp(places, axis=1) == 1)
    rungs = np.sort(np.reshape(qubits, (-1, 2))).tolist()
    swaps = tuple((first, second) for first, second in rungs)
    layers = [LineLayer(bonds[is_near]), *fields, LineLayer(bonds[is_rung], swaps)]
    return _join_layers(qubits, [*layers, LineLayer(bonds[~is_rung & ~is_near])])


def _find_places(qubits: list[int], bonds: Terms) -> np.ndarray:
    """Return the two places on the line of each bond."""
    pairs = np.array(list_pairs(bonds), dtype=int).reshape(-1, 2)
    return np.argsort(qubits)[pairs]


def _join_layers(qubits: list[int], layers: list[LineLayer]) -> Line:
    return Line(tuple(qubits), tuple(layer for layer in layers if len(layer.terms) or layer.swaps))
