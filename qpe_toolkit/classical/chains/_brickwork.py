"""Fit a few layers of real two-qubit gates to a matrix product state.

The overlap is linear in each gate. So with the others fixed, the best gate is the orthogonal factor
of a 4×4 matrix, and the fit improves one gate after another.

References:
    - Lin, Dilip, Green, Smith and Pollmann, Real- and imaginary-time evolution with compressed
      quantum circuits, arXiv:2008.10322.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit.classical.chains._matrix_product import (
    MatrixProduct,
    apply_gates,
    extend_overlap,
    join_sites,
    make_basis_state,
    measure_ones,
    reverse_sites,
)

#: The bond dimension of the states between the layers.
_BONDS = 16
#: The fit makes so many passes through the layers at most.
_MOST_PASSES = 40
#: It ends when a pass gains less than this share of the weight for each site.
_SETTLED = 2e-4
#: So much of a gate is added to its matrix, which keeps it as it is where the overlap is blind.
_INERTIA = 1e-9
#: A gate starts about this far from the identity, since that is often a saddle point.
_KICK = 0.5

#: A further CX gate must raise the overlap by more than today's devices lose by it.
_GATE_FIDELITY = 0.997

_SWAP = np.eye(4)[[0, 2, 1, 3]]
_KEEPS_NUMBER = np.eye(4) + _SWAP > 0

#: The gates of one layer, each under the first of its two sites.
Layer = dict[int, np.ndarray]


class Brickwork(NamedTuple):
    """A basis state, the layers that act on it, and the squared overlap with the target."""

    bits: list[int]
    layers: list[Layer]
    weight: float

    def build_state(self) -> MatrixProduct:
        """Return the state that the layers give. Its bonds leave next to nothing out."""
        state = make_basis_state(self.bits)
        for layer in self.layers:
            state = apply_gates(state, layer, 4 * _BONDS)
        return state


class _Pattern(NamedTuple):
    """A basis state, and for each layer the entries that each of its gates may have."""

    bits: list[int]
    masks: list[Layer]


def fit_brickwork(
    target: MatrixProduct, kinds: list[int] | None, depth: int, offset: int, seed: int
) -> Brickwork:
    """Return the layers with the most overlap that a search from random gates finds.

    Args:
        target: The state to approach.
        kinds: For each site, the conserved number that it counts in. None if there is none.
        depth: The number of layers.
        offset: The site, 0 or 1, at which the last layer begins.
        seed: Fixes the first gates.
    """
    bits, masks = _lay_out(target, kinds, depth, offset)
    rng = np.random.default_rng(seed)
    layers = [{site: _draw_gate(mask, rng) for site, mask in layer.items()} for layer in masks]
    weight = 0.0
    for _ in range(_MOST_PASSES):
        bras = [target]
        for layer in reversed(layers[1:]):
            bras.insert(0, apply_gates(bras[0], {s: gate.T for s, gate in layer.items()}, _BONDS))
        ket = make_basis_state(bits)
        for bra, layer, mask in zip(bras, layers, masks, strict=True):
            _improve_layer(bra, ket, layer, mask)
            ket = apply_gates(ket, layer, _BONDS)
        earlier = weight
        weight = _overlap_from_right(target, ket)[0].item() ** 2
        if weight < earlier * (1 + _SETTLED * len(target)):
            break
    return Brickwork(bits, layers, weight)


def _lay_out(target: MatrixProduct, kinds: list[int] | None, depth: int, offset: int) -> _Pattern:
    """Go backward from the target. Two sites of different kinds can only change places."""
    size = len(target)
    rows = [range((offset + layer) % 2, size - 1, 2) for layer in range(depth)]
    if kinds is None:
        return _Pattern([0] * size, [dict.fromkeys(row, np.ones((4, 4))) for row in rows[::-1]])
    held = list(range(size))
    masks: list[Layer] = []
    for row in rows:
        layer: Layer = {}
        for site in row:
            layer[site] = _KEEPS_NUMBER
            if kinds[held[site]] != kinds[held[site + 1]]:
                layer[site] = _SWAP
                held[site], held[site + 1] = held[site + 1], held[site]
        masks.insert(0, layer)
    bits = _spread_ones(measure_ones(target), np.array(kinds))[held].tolist()
    return _Pattern(bits, _drop_idle_gates(bits, masks))


def _spread_ones(chances: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Put a 1 wherever the running sum of a kind's probabilities passes the next half."""
    bits = np.zeros(len(chances), dtype=int)
    for kind in np.unique(kinds):
        # At half filling the sums are halves, and rounding errors must not decide.
        passed = np.floor(np.cumsum(chances[kinds == kind]) + 0.49)
        bits[kinds == kind] = np.diff(passed, prepend=0)
    return bits


def _drop_idle_gates(bits: list[int], masks: list[Layer]) -> list[Layer]:
    """Leave out the gates on two sites that are sure to be equal. Those can only give a sign."""
    known: list[int | None] = list(bits)
    kept = []
    for layer in masks:
        active = [site for site in layer if known[site] is None or known[site] != known[site + 1]]
        for site in active:
            known[site] = known[site + 1] = None
        kept.append({site: layer[site] for site in active})
    return kept


def _draw_gate(mask: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _find_nearest_gate((np.eye(4) + _KICK * rng.normal(size=(4, 4))) * mask, mask)


def _improve_layer(bra: MatrixProduct, ket: MatrixProduct, layer: Layer, masks: Layer) -> None:
    """Replace each gate of a layer by the best one, from left to right."""
    rights = _overlap_from_right(bra, ket, layer)
    left = np.ones((1, 1))
    site = 0
    while site < len(ket):
        if site not in layer:
            left = extend_overlap(left, bra[site], ket[site])
            site += 1
            continue
        bra_pair, ket_pair = join_sites(bra, site), join_sites(ket, site)
        surrounded = np.tensordot(left, ket_pair, 1) @ rights[site + 2].T
        slopes = np.tensordot(bra_pair, surrounded, ((0, 2), (0, 2))) * masks[site]
        layer[site] = _find_nearest_gate(slopes + _INERTIA * layer[site], masks[site])
        left = extend_overlap(left, bra_pair, layer[site] @ ket_pair)
        site += 2


def _find_nearest_gate(matrix: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the nearest orthogonal matrix. With the determinant 1 it takes two CX, else three."""
    if mask.all():
        left, _, right = np.linalg.svd(matrix)
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        return left @ right
    scored = []
    for first, middle, last in itertools.product((1, -1), repeat=3):
        # A gate that keeps the number is some signs, and then a Givens rotation.
        signs = np.array([first, 1, middle, last])
        block = (matrix * signs)[1:3, 1:3]
        angle = math.atan2(block[1, 0] - block[0, 1], np.trace(block))
        if not mask[1, 1]:
            angle = math.copysign(math.pi / 2, angle)
        rotation = np.eye(4)
        rotation[1:3, 1:3] = [
            [math.cos(angle), -math.sin(angle)],
            [math.sin(angle), math.cos(angle)],
        ]
        gate = rotation * signs
        fidelity = 1 if signs.prod() > 0 else _GATE_FIDELITY
        scored.append((fidelity * (gate * matrix).sum(), gate))
    _, best = max(scored, key=lambda pair: pair[0])
    return best


def _overlap_from_right(
    bra: MatrixProduct, ket: MatrixProduct, layer: Layer | None = None
) -> dict[int, np.ndarray]:
    """Return ⟨bra|layer|ket⟩ from each site on that begins a gate, or has none."""
    size = len(ket)
    gates = layer or {}
    overlaps = {size: np.ones((1, 1))}
    end = size
    while end:
        start = end - 2 if end - 2 in gates else end - 1
        pair = [bra[start], ket[start]]
        if start == end - 2:
            pair = [join_sites(bra, start), gates[start] @ join_sites(ket, start)]
        ket_part, bra_part = reverse_sites(pair)
        overlaps[start] = extend_overlap(overlaps[end], bra_part, ket_part)
        end = start
    return overlaps
