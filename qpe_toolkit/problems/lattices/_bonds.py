"""The sites and bonds of a lattice, in whichever form users give it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx

from qpe_toolkit._checks import require_integer, require_real
from qpe_toolkit.problems.formats._limits import MAX_QUBITS

Shape: TypeAlias = int | tuple[int, int] | rx.PyGraph | Iterable[Sequence[float]]


class Bond(NamedTuple):
    """Two sites, and the factor on their coupling."""

    first: int
    second: int
    strength: float = 1.0


def lattice(shape: Shape, periodic: bool) -> tuple[int, list[Bond]]:
    """Return the number of sites, and the bonds. A bond that is listed twice counts twice."""
    if isinstance(shape, rx.PyDiGraph):
        raise TypeError("a lattice has no directions; pass graph.to_undirected(multigraph=False)")
    if isinstance(shape, rx.PyGraph):
        # A graph from which nodes were removed has gaps in its indices.
        sites = {node: site for site, node in enumerate(shape.node_indices())}
        count = require_integer("the number of the graph's nodes", len(sites))
        items = [(sites[i], sites[j], _strength(own)) for i, j, own in shape.weighted_edge_list()]
    else:
        listed = isinstance(shape, Iterable) and not isinstance(shape, str)
        count, items = 0, list(shape) if listed else [shape]  # type: ignore[arg-type,list-item]
        if not any(
            isinstance(own, Sequence | np.ndarray) and not isinstance(own, str) for own in items
        ):
            return _grid(items, periodic)
    if periodic:
        raise ValueError("periodic is for a chain or a grid; in a graph, list the closing bonds")
    bonds = [_bond(own) for own in items]
    return count or 1 + max(max(bond[:2]) for bond in bonds), bonds


def _grid(sides: list[Any], periodic: bool) -> tuple[int, list[Bond]]:
    if len(sides) not in (1, 2):
        raise ValueError(
            "shape must be a length or (rows, columns), a graph or a list of bonds, got "
            f"{tuple(sides)}"
        )
    rows, columns = (require_integer("a side of the lattice", side) for side in (1, *sides)[-2:])
    sites = rows * columns
    bonds = {tuple(sorted(edge)) for edge in rx.generators.grid_graph(rows, columns).edge_list()}
    if periodic and columns > 2:
        bonds |= {(start, start + columns - 1) for start in range(0, sites, columns)}
    if periodic and rows > 2:
        bonds |= {(start, start + sites - columns) for start in range(columns)}
    return sites, [Bond(*bond) for bond in sorted(bonds)]


def _strength(payload: Any) -> Any:
    """An edge holds its strength, a dictionary with a ``"weight"``, or nothing."""
    if isinstance(payload, Mapping) and (not payload or "weight" in payload):
        payload = payload.get("weight")
    return 1.0 if payload is None else payload


def _bond(value: Any) -> Bond:
    if not isinstance(value, Sequence | np.ndarray) or len(value) not in (2, 3):
        raise ValueError(f"a bond must be (i, j) or (i, j, strength), got {value!r}")
    # In an array with a column of strengths, the sites are floats too.
    whole = (int(own) if isinstance(own, float) and own % 1 == 0 else own for own in value[:2])
    first, second = (require_integer("a site", own, least=0, most=MAX_QUBITS - 1) for own in whole)
    if first == second:
        raise ValueError(f"a bond must join two different sites, got {value!r}")
    strength = require_real("a bond's strength", _strength(value[2]) if len(value) == 3 else 1)
    return Bond(first, second, strength)
