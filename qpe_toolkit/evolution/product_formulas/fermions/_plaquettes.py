r"""Hopping as layers of plaquettes, whose rotations all have one angle.

Around a plaquette with the corners $a, b, c, d$, the hopping is

$$t\,(a + c)^\dagger (b + d) + \text{h.c.} = 2t\, (A^\dagger B + B^\dagger A),
\qquad A = \frac{a + c}{\sqrt2}, \quad B = \frac{b + d}{\sqrt2}$$

So it takes two rotations, and eight T gates that lead to $A$ and $B$ and back. Two layers of
plaquettes cover a square lattice. A bond that is in no plaquette is a tile by itself.

References:
    - Campbell, Early fault-tolerant simulations of the Hubbard model, arXiv:2012.09238.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import rustworkx as rx

from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.networks._framed_steps import FramedLayer

#: The sites of a bond, or those around a plaquette.
_Tile = tuple[int, ...]


def tile_hopping(hopping: np.ndarray) -> Iterator[tuple[np.ndarray, FramedLayer]]:
    """Yield the matrix and the gates of each layer. No two of its tiles share a site."""
    if np.iscomplexobj(hopping):
        raise ValueError("splitting='plaquettes' needs real hopping; use splitting='fermionic'")
    for tiles in _colour_tiles(_find_tiles(hopping)):
        matrix, core, turns = np.zeros((3, *hopping.shape))
        for tile in tiles:
            for first, second in _list_bonds(tile):
                matrix[first, second] = matrix[second, first] = hopping[first, second]
            first, second, *opposite = tile
            core[first, second] = hopping[first, second] * len(tile) / 2
            for corner, partner in zip(tile, opposite, strict=False):
                turns[partner, corner] = math.pi / 4
        frame = _map_hopping(1j * (turns - turns.T)) if turns.any() else None
        yield matrix, FramedLayer(_map_hopping(core + core.T), turns=frame)


def _list_bonds(tile: _Tile) -> list[tuple[int, int]]:
    return list(itertools.pairwise((*tile, tile[0])))


def _find_tiles(hopping: np.ndarray) -> list[_Tile]:
    """Take each plaquette of equal bonds that shares none with an earlier one, then the rest."""
    left = hopping.copy()
    tiles: list[_Tile] = []
    for corner in range(len(left)):
        for before, after in itertools.combinations(np.flatnonzero(left[corner]).tolist(), 2):
            amplitude = left[corner, before]
            is_opposite = (left[before] == amplitude) & (left[after] == amplitude)
            is_opposite[corner] = False
            if amplitude and left[corner, after] == amplitude and is_opposite.any():
                tiles.append((corner, before, int(is_opposite.argmax()), after))
                for first, second in _list_bonds(tiles[-1]):
                    left[first, second] = left[second, first] = 0
    return tiles + [tuple(bond) for bond in np.argwhere(np.triu(left)).tolist()]


def _colour_tiles(tiles: list[_Tile]) -> list[list[_Tile]]:
    graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(tiles)
    tiles_at: dict[int, list[int]] = {}
    for index, tile in enumerate(tiles):
        for site in tile:
            tiles_at.setdefault(site, []).append(index)
    for touching in tiles_at.values():
        graph.add_edges_from_no_data(list(itertools.combinations(touching, 2)))
    colours = rx.graph_greedy_color(graph, strategy=rx.ColoringStrategy.Saturation)
    layers: list[list[_Tile]] = [[] for _ in set(colours.values())]
    for index, tile in enumerate(tiles):
        layers[colours[index]].append(tile)
    return layers


def _map_hopping(matrix: np.ndarray) -> Terms:
    """Return the Jordan-Wigner strings of a Hermitian matrix that has no diagonal."""
    qubits = np.arange(len(matrix))
    x, z, coeffs = [], [], []
    for first, last in np.argwhere(np.triu(matrix)):
        half = matrix[first, last] / 2
        by_ends = {(0, 0): half.real, (1, 1): half.real, (0, 1): -half.imag, (1, 0): half.imag}
        for are_ys, coeff in by_ends.items():
            if coeff:
                x.append((qubits == first) | (qubits == last))
                z.append((first < qubits) & (qubits < last))
                z[-1][[first, last]] = are_ys
                coeffs.append(coeff)
    return Terms(np.array(x), np.array(z), np.array(coeffs))
