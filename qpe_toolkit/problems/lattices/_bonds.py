"""The sites and bonds of a lattice, in whichever form users give it."""

import itertools
import numbers
from collections.abc import Iterable, Iterator, Mapping, MappingView, Sequence, Set
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import rustworkx as rx
from qiskit.transpiler import CouplingMap

from qpe_toolkit._checks import require_integer, require_real, require_switch
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.hamiltonians._limits import MAX_TERMS
from qpe_toolkit.problems.lattices._adjacency import (
    is_adjacency_matrix,
    list_couplings,
    warn_of_other_tables,
)

Shape: TypeAlias = (
    int
    | tuple[int, int]
    | rx.PyGraph
    | CouplingMap
    | Mapping[tuple[int, int], float]
    | Iterable[Sequence[float]]
)
Periodic: TypeAlias = bool | Sequence[bool]

#: The containers whose items are a lattice's sides or its bonds. The items of any other iterable
#: may be something else: the nodes of a graph, or the column names of a table.
_LISTS = (Sequence, Set, Iterator, MappingView, np.ndarray, rx.EdgeList, rx.WeightedEdgeList)


class Bond(NamedTuple):
    """Two sites, and the factor on their coupling."""

    first: int
    second: int
    strength: float = 1.0


class Lattice(NamedTuple):
    """A lattice whose size is known before its bonds are made.

    Attributes:
        sites: The number of sites.
        num_bonds: The number of bonds. One that is listed twice counts twice.
        bonds: The bonds, which can be gone through once.
        grid: The rows and the columns, if it is a chain or a grid.
    """

    sites: int
    num_bonds: int
    bonds: Iterator[Bond]
    grid: tuple[int, int] | None = None


def read_lattice(shape: Any, periodic: Any = False) -> Lattice:
    """Return the lattice that a user's ``shape`` stands for. Its type tells how it is read."""
    if isinstance(shape, np.ndarray) and shape.ndim == 0:
        shape = shape.item()
    if isinstance(shape, numbers.Number):
        return _make_grid([shape], periodic)
    if _is_list(shape):
        shape = _collect_items(shape)
        if not any(_is_list(item) for item in shape):
            return _make_grid(shape, periodic)
    sites, rows = _list_bonds(shape)
    if any(_read_periodic(periodic)):
        raise ValueError("periodic is for a chain or a grid; in a graph, list the closing bonds")
    bonds = [_read_bond(row) for row in rows]
    if sites is None:
        sites = _count_sites(bonds)
        _warn_of_both_directions(bonds)
        _warn_of_counting_from_one(bonds, sites)
        warn_of_other_tables(shape)
    sites = require_integer("the number of the graph's nodes", sites)
    return Lattice(sites, len(bonds), iter(bonds))


def _is_list(given: Any) -> bool:
    if isinstance(given, str | bytes | bytearray):
        return False
    return isinstance(given, _LISTS) or _is_networkx(given, "OutEdgeDataView")


def _is_networkx(given: Any, name: str) -> bool:
    """Tell whether an object is of a class of networkx, which need not be installed."""
    kinds = type(given).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith("networkx") for kind in kinds)


def _collect_items(items: Any) -> Any:
    """Return the items as a list or an array, without following an endless iterator."""
    if isinstance(items, np.ndarray):
        return np.asarray(items)
    listed = list(itertools.islice(items, MAX_TERMS + 1))
    _require_bond_count(len(listed))
    if isinstance(items, Set) and not all(map(_is_list, listed)):
        raise TypeError(f"a set has no order, so it cannot be (rows, columns), got {items!r}")
    if isinstance(items, Mapping) and any(data.get("weight", 1) != 1 for data in items.values()):
        warn(
            "graph.edges lists no weights, so every bond has the strength 1; pass the graph itself"
        )
    return listed


def _require_bond_count(count: int) -> None:
    if count > MAX_TERMS:
        raise TooLargeError(f"a lattice may have {MAX_TERMS:,} bonds at most")


def _list_bonds(shape: Any) -> tuple[int | None, Iterable[Any]]:
    """Return the number of sites, if the container states one, and a row for each bond."""
    if isinstance(shape, CouplingMap):
        # A device lists each direction in which its gate runs. Both are one bond.
        pairs = {(min(edge), max(edge)) for edge in shape.get_edges()}
        return shape.size(), sorted(pairs)
    if isinstance(shape, rx.PyDiGraph):
        raise TypeError("a lattice has no directions; pass graph.to_undirected(multigraph=False)")
    if isinstance(shape, rx.PyGraph):
        _require_bond_count(shape.num_edges())
        return _number_nodes(shape.node_indices(), shape.weighted_edge_list())
    if _is_networkx(shape, "Graph"):
        return _list_networkx_bonds(shape)
    if is_adjacency_matrix(shape):  # One kind of sparse matrix is a dictionary too.
        return list_couplings(shape)
    if isinstance(shape, Mapping):
        return None, [_read_entry(pair, strength) for pair, strength in shape.items()]
    if isinstance(shape, list | np.ndarray):
        _require_bond_count(len(shape))
        return None, shape
    raise TypeError(
        "shape must be a length, (rows, columns), a list or dictionary of bonds, an adjacency "
        f"matrix, a CouplingMap or a graph of rustworkx or networkx, got {type(shape).__name__}"
    )


def _list_networkx_bonds(graph: Any) -> tuple[int, list[Any]]:
    if graph.is_directed():
        raise TypeError("a lattice has no directions; pass graph.to_undirected()")
    _require_bond_count(graph.number_of_edges())
    nodes = list(graph.nodes)
    # A graph keeps its nodes in the order in which they came, but node 2 is meant to be site 2.
    if all(isinstance(node, numbers.Integral) for node in nodes):
        nodes.sort()
    return _number_nodes(nodes, graph.edges(data=True))


def _number_nodes(nodes: Iterable[Any], edges: Iterable[Any]) -> tuple[int, list[Any]]:
    """Number a graph's nodes from 0. Their labels may be of any kind, or have gaps."""
    sites = {node: site for site, node in enumerate(nodes)}
    return len(sites), [(sites[first], sites[second], data) for first, second, data in edges]


def _read_entry(pair: Any, strength: Any) -> tuple[Any, ...]:
    if not isinstance(pair, tuple | frozenset) or len(pair) != 2:
        raise ValueError(
            f"a dictionary of bonds must map (i, j) to a strength, got the key {pair!r}"
        )
    return *pair, strength


def _read_bond(row: Any) -> Bond:
    is_row = isinstance(row, Sequence | np.ndarray) and _is_list(row)
    if not is_row or len(row) not in (2, 3):
        raise ValueError(f"a bond must be (i, j) or (i, j, strength), got {row!r}")
    first, second = _read_site(row[0]), _read_site(row[1])
    if first == second:
        raise ValueError(f"a bond must join two different sites, got {row!r}")
    return Bond(first, second, _read_strength(row[2]) if len(row) == 3 else 1.0)


def _read_site(site: Any) -> int:
    # In an array with a column of strengths, the sites are floats too.
    if isinstance(site, float | np.floating) and site.is_integer():
        site = int(site)
    return require_integer("a site", site, least=0)


def _read_strength(data: Any) -> float:
    """An edge holds its strength, a dictionary with a ``"weight"``, or nothing."""
    if isinstance(data, Mapping):
        if data and "weight" not in data:
            raise ValueError(f"a bond's strength must have the key 'weight', got {dict(data)!r}")
        data = data.get("weight")
    return 1.0 if data is None else require_real("a bond's strength", data)


def _count_sites(bonds: list[Bond]) -> int:
    if not bonds:
        raise ValueError("shape must be a lattice with at least one bond or site, but it is empty")
    last = max(max(bond.first, bond.second) for bond in bonds)
    return 1 + require_integer("a site", last, least=0, most=MAX_QUBITS - 1)


def _warn_of_both_directions(bonds: list[Bond]) -> None:
    """A device's edges come in pairs. A ring of two sites does too, and is meant so."""
    listed = set(bonds)
    mirrored = {Bond(second, first, strength) for first, second, strength in bonds}
    if len(listed) > 2 and listed == mirrored:
        warn("every bond is listed as (i, j) and as (j, i), and so counts twice")


def _warn_of_counting_from_one(bonds: list[Bond], sites: int) -> None:
    if not any(0 in (bond.first, bond.second) for bond in bonds):
        warn(f"no bond has site 0; sites count from 0, so this lattice has {sites} of them")


def _read_periodic(periodic: Any) -> list[bool]:
    """Return one flag for all sides, or one for each."""
    flags = periodic if isinstance(periodic, list | tuple | np.ndarray) else [periodic]
    return [require_switch("periodic", flag) for flag in flags]


def _make_grid(sides: Sequence[Any], periodic: Any) -> Lattice:
    if len(sides) not in (1, 2):
        raise ValueError(
            "shape must be a length or (rows, columns), a graph or a list of bonds, got "
            f"{len(sides)} numbers"
        )
    lengths = [require_integer("a side of the lattice", side) for side in sides]
    flags = _read_periodic(periodic)
    if not isinstance(periodic, list | tuple | np.ndarray):
        flags *= len(lengths)
    if len(flags) != len(lengths):
        raise ValueError(
            f"periodic must be one flag, or one for each of {len(lengths)} side(s), got {periodic}"
        )
    if len(lengths) == 1:
        # A chain is a grid of one row.
        lengths = [1, *lengths]
        flags = [False, *flags]
    rows, columns = lengths
    # The two sites of a shorter side are neighbours already.
    wrap_rows = flags[0] and rows > 2
    wrap_columns = flags[1] and columns > 2
    bonds_in_row = columns if wrap_columns else columns - 1
    bonds_in_column = rows if wrap_rows else rows - 1
    num_bonds = rows * bonds_in_row + columns * bonds_in_column
    bonds = _generate_grid_bonds(rows, columns, wrap_rows, wrap_columns)
    return Lattice(rows * columns, num_bonds, bonds, (rows, columns))


def _generate_grid_bonds(
    rows: int, columns: int, wrap_rows: bool, wrap_columns: bool
) -> Iterator[Bond]:
    """Yield the bonds in ascending order, with the sites numbered row by row."""
    for site in range(rows * columns):
        row, column = divmod(site, columns)
        if column < columns - 1:
            yield Bond(site, site + 1)
        if wrap_columns and column == 0:
            yield Bond(site, site + columns - 1)
        if row < rows - 1:
            yield Bond(site, site + columns)
        if wrap_rows and row == 0:
            yield Bond(site, site + (rows - 1) * columns)
