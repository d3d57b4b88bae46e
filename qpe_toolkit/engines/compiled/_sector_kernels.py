"""The inner loops over basis states: to find a sector, to list its rotations and to apply them.

A group G of terms takes the basis state s to t = s XOR flip, with ⟨t|G|s⟩ = phase · value. So
exp(−iGτ) is a set of 2×2 rotations, one for each such pair, by the angle value · τ.

The sorted states are cut into *blocks* by their top qubits. A *piece* is the rotations of one
group whose first state lies in one block; their second states then share a block too.
"""

import numpy as np

from qpe_toolkit.engines.compiled._compiler import inlined, kernel
from qpe_toolkit.engines.compiled._instructions import count_ones, turn

#: The columns of a piece: its kind; how many states in a row share each rotation; where the blocks
#: of its first and second states begin; its first rotation and their number; and the same for its
#: distinct values.
KIND, WIDTH, SOURCES, TARGETS, FIRST, COUNT, FIRST_VALUE, NUM_VALUES = range(8)
#: The kinds: a group that flips nothing, or one whose phase is 1 or i.
DIAGONAL, REAL, IMAGINARY = range(3)
#: A value is compared with so many of a piece's last, before it is stored anew.
_RECALLED = 16

#: The `FlipGroups` in arrays: flips, edges, masks, coeffs and rounding.
_GROUPS = "Tuple((u8[::1], i8[::1], u8[::1], f8[::1], f8[::1]))"
Groups = tuple[np.ndarray, ...]


@inlined
def _value(groups: Groups, group: int, state: int) -> float:
    _, edges, masks, coeffs, rounding = groups
    total = 0.0
    for term in range(np.uint64(edges[group]), np.uint64(edges[group + 1])):
        odd = count_ones(state & masks[term]) & np.uint64(1)
        total += coeffs[term] * (1 - 2 * np.int64(odd))
    return total if abs(total) >= rounding[group] else 0.0


@inlined
def _place(states: np.ndarray, start: int, end: int, state: int) -> int:
    """Return where a state stands among the sorted ones from ``start`` to ``end``, or else −1."""
    length = end - start
    while length > 1:
        half = length >> 1
        start += half * (states[np.uint64(start + half)] <= state)
        length -= half
    return start if length and states[start] == state else -1


@kernel(f"i8({_GROUPS}, u8[::1], u8[::1], u8[::1])")
def unknown_neighbours(
    groups: Groups, sources: np.ndarray, known: np.ndarray, found: np.ndarray
) -> int:
    """Put the states one group away from ``sources`` and not ``known`` in ``found``."""
    count = 0
    for group, flip in enumerate(groups[0]):
        for state in sources:
            if _value(groups, group, state) != 0 and _place(known, 0, len(known), state ^ flip) < 0:
                found[count] = state ^ flip
                count += 1
    return count


@kernel(f"void({_GROUPS}, u8[::1], i8[:, ::1], i8[:, ::1], u2[:, ::1], f8[::1], b1)")
def list_rotations(
    groups: Groups,
    states: np.ndarray,
    spans: np.ndarray,
    pieces: np.ndarray,
    rotations: np.ndarray,
    values: np.ndarray,
    counted: bool,
) -> None:
    """Count the rotations and values of some pieces, or once they are ``counted``, write them.

    Args:
        groups: The groups of terms.
        states: The sector.
        spans: For each piece its group, and where the blocks of its first and second states end.
        pieces: Their rows.
        rotations: For each, the places of its states in their blocks and of its value in its piece.
        values: The values of all pieces. While they are being counted, room for those of one.
        counted: Whether the pieces have their counts, and know where their parts begin.
    """
    for index in range(len(pieces)):
        piece, group = pieces[index], spans[index, 0]
        flip, own, count, num_values = groups[0][group], values[piece[FIRST_VALUE] :], 0, 0
        for source in range(piece[SOURCES], spans[index, 1], piece[WIDTH]):
            state = states[source]
            value = _value(groups, group, state) if state ^ flip >= state else 0.0
            if value == 0:
                continue
            which = num_values
            for earlier in range(max(0, num_values - _RECALLED), num_values):
                which = earlier if own[np.uint64(earlier)] == value else which
            own[which] = value
            num_values = max(num_values, which + 1)
            if counted:
                end = spans[index, 2]
                target = _place(states, piece[TARGETS], end, state ^ flip) if flip else source
                if target < 0:
                    continue  # The search took this value for rounding, and it is at that edge.
                row = piece[FIRST] + count
                rotations[row, 0] = source - piece[SOURCES]
                rotations[row, 1] = target - piece[TARGETS]
                rotations[row, 2] = which
            count += 1
        piece[COUNT], piece[NUM_VALUES] = count, num_values


@kernel("void(i8[:, ::1], u2[:, ::1], f8[:, ::1], c16[::1], i8)")
def rotate(
    pieces: np.ndarray, rotations: np.ndarray, angles: np.ndarray, amplitudes: np.ndarray, row: int
) -> None:
    """Apply some pieces in turn, in place. A diagonal group turns each amplitude with itself.

    Args:
        pieces: Their rows.
        rotations: As `list_rotations` writes them.
        angles: The cosine and the sine that stand for each value.
        amplitudes: A vector, or the rows of a matrix one after another.
        row: How many amplitudes a basis state has: 1 in a vector.
    """
    for index in range(len(pieces)):
        kind, width, sources, targets, first, count, first_value, _ = pieces[index]
        listed, length = range(np.uint64(first), np.uint64(first + count)), row * width
        # Molecules spend their time in this loop, so it holds nothing but the rotation.
        if length == 1 and kind != IMAGINARY:
            for k in listed:
                which = np.uint64(first_value + rotations[k, 2])
                i, j = sources + rotations[k, 0], targets + rotations[k, 1]
                turn(amplitudes, i, j, angles[which, 0], angles[which, 1], 1, 1)
            continue
        for k in listed:
            which = np.uint64(first_value + rotations[k, 2])
            i, j = row * (sources + rotations[k, 0]), row * (targets + rotations[k, 1])
            cos, sin = angles[which, 0], angles[which, 1]
            for pair in range(length // 2):
                if kind == IMAGINARY:
                    turn(amplitudes, i + 2 * pair, j + 2 * pair, cos, sin, 0, 2)
                else:
                    turn(amplitudes, i + 2 * pair, j + 2 * pair, cos, sin, 1, 2)
            if length % 2 and kind == IMAGINARY:
                turn(amplitudes, i + length - 1, j + length - 1, cos, sin, 0, 1)
            elif length % 2:
                turn(amplitudes, i + length - 1, j + length - 1, cos, sin, 1, 1)


@kernel("void(i8[:, ::1], u2[:, ::1], f8[::1], c16[::1], c16[::1])")
def multiply(
    pieces: np.ndarray,
    rotations: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add to ``total`` the product of a vector and the pieces' own matrix, with no exponential."""
    for piece in pieces:
        phase = 1j if piece[KIND] == IMAGINARY else 1 + 0j
        for k in range(piece[FIRST], piece[FIRST] + piece[COUNT]):
            entry = phase * values[np.uint64(piece[FIRST_VALUE] + rotations[k, 2])]
            for offset in range(piece[WIDTH]):
                i = np.uint64(piece[SOURCES] + rotations[k, 0] + offset)
                j = np.uint64(piece[TARGETS] + rotations[k, 1] + offset)
                total[j] += entry * vector[i]
                if piece[KIND] != DIAGONAL:
                    total[i] += entry.conjugate() * vector[j]
