"""The inner loops over basis states: to find a subspace, to list its rotations and to apply them.

A group G of terms takes the basis state s to t = s XOR flip, with ⟨t|G|s⟩ = phase · value. So
exp(−iGτ) is a set of 2×2 rotations, one for each such pair, by the angle value · τ.

The sorted states are cut into *blocks* by their top qubits. A *piece* is the rotations of one
group whose first state lies in one block; their second states then share a block too.
"""

import numpy as np

from qpe_toolkit.engines.compiled._compiler import inline, kernel
from qpe_toolkit.engines.compiled._instructions import count_ones, rotate_amplitudes

# A piece is a row of integers, with these columns.

#: This holds the kind of its group: `DIAGONAL`, `REAL` or `IMAGINARY`.
KIND = 0
#: So many states in a row share each of its rotations.
WIDTH = 1
#: The block of its first states begins here.
SOURCE_START = 2
#: The block of its second states begins here.
TARGET_START = 3
#: Its rotations begin here, in the list of all rotations.
FIRST_ROTATION = 4
#: It has so many rotations.
NUM_ROTATIONS = 5
#: Its distinct values begin here, in the list of all values.
FIRST_VALUE = 6
#: It has so many distinct values.
NUM_VALUES = 7
#: The row has so many columns.
NUM_COLUMNS = 8

#: A group of this kind flips no qubit.
DIAGONAL = 0
#: A group of this kind has the phase 1.
REAL = 1
#: A group of this kind has the phase i.
IMAGINARY = 2

#: A value is compared with so many of a piece's last, before it is stored anew.
_RECALLED_VALUES = 16

#: A kernel takes `FlipGroups` as a tuple of their flips, edges, masks, coeffs and rounding.
_GROUPS_TYPE = "Tuple((u8[::1], i8[::1], u8[::1], f8[::1], f8[::1]))"
GroupArrays = tuple[np.ndarray, ...]


@inline
def _evaluate_group(groups: GroupArrays, group: int, state: int) -> float:
    """Return a group's value in a basis state. What cancels to rounding is 0."""
    _, edges, masks, coeffs, rounding = groups
    total = 0.0
    for term in range(np.uint64(edges[group]), np.uint64(edges[group + 1])):
        odd = count_ones(state & masks[term]) & np.uint64(1)
        total += coeffs[term] * (1 - 2 * np.int64(odd))
    return total if abs(total) >= rounding[group] else 0.0


@inline
def _locate_state(states: np.ndarray, start: int, end: int, state: int) -> int:
    """Return where a state stands among the sorted ones from ``start`` to ``end``, or else −1."""
    length = end - start
    while length > 1:
        half = length >> 1
        start += half * (states[np.uint64(start + half)] <= state)
        length -= half
    return start if length and states[start] == state else -1


@kernel(f"i8({_GROUPS_TYPE}, u8[::1], u8[::1], u8[::1])")
def find_new_neighbours(
    groups: GroupArrays, sources: np.ndarray, known: np.ndarray, found: np.ndarray
) -> int:
    """Put the states one group away from ``sources`` and not ``known`` in ``found``.

    Returns:
        How many there are, with repeats.
    """
    flips = groups[0]
    count = 0
    for group, flip in enumerate(flips):
        for state in sources:
            if _evaluate_group(groups, group, state) == 0:
                continue
            neighbour = state ^ flip
            if _locate_state(known, 0, len(known), neighbour) < 0:
                found[count] = neighbour
                count += 1
    return count


@kernel(f"void({_GROUPS_TYPE}, u8[::1], i8[:, ::1], i8[:, ::1], u2[:, ::1], f8[::1], b1)")
def list_rotations(
    groups: GroupArrays,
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
        states: The basis states, sorted.
        spans: For each piece its group, and where the blocks of its first and second states end.
        pieces: Their rows.
        rotations: For each, the places of its states in their blocks and of its value in its piece.
        values: The values of all pieces. While they are being counted, room for those of one.
        counted: Whether the pieces have their counts, and know where their parts begin.
    """
    flips = groups[0]
    for index in range(len(pieces)):
        piece = pieces[index]
        group = spans[index, 0]
        source_end = spans[index, 1]
        target_end = spans[index, 2]
        flip = flips[group]
        piece_values = values[piece[FIRST_VALUE] :]
        count = 0
        num_values = 0
        for source in range(piece[SOURCE_START], source_end, piece[WIDTH]):
            state = states[source]
            # A pair of states is listed once, under the lower of the two.
            value = _evaluate_group(groups, group, state) if state ^ flip >= state else 0.0
            if value == 0:
                continue
            value_index = num_values
            for earlier in range(max(0, num_values - _RECALLED_VALUES), num_values):
                value_index = earlier if piece_values[np.uint64(earlier)] == value else value_index
            piece_values[value_index] = value
            num_values = max(num_values, value_index + 1)
            if counted:
                if flip:
                    target = _locate_state(states, piece[TARGET_START], target_end, state ^ flip)
                else:
                    target = source
                if target < 0:
                    continue  # The search took this value for rounding, and it is at that edge.
                row = piece[FIRST_ROTATION] + count
                rotations[row, 0] = source - piece[SOURCE_START]
                rotations[row, 1] = target - piece[TARGET_START]
                rotations[row, 2] = value_index
            count += 1
        piece[NUM_ROTATIONS] = count
        piece[NUM_VALUES] = num_values


@kernel("void(i8[:, ::1], u2[:, ::1], f8[:, ::1], c16[::1], i8)")
def apply_pieces(
    pieces: np.ndarray,
    rotations: np.ndarray,
    angles: np.ndarray,
    amplitudes: np.ndarray,
    row_length: int,
) -> None:
    """Apply some pieces in turn, in place. A diagonal group turns each amplitude with itself.

    Args:
        pieces: Their rows.
        rotations: As `list_rotations` writes them.
        angles: The cosine and the sine that stand for each value.
        amplitudes: A vector, or the rows of a matrix one after another.
        row_length: How many amplitudes a basis state has: 1 in a vector.
    """
    for index in range(len(pieces)):
        kind, width, source_start, target_start, first, count, first_value, _ = pieces[index]
        listed = range(np.uint64(first), np.uint64(first + count))
        length = row_length * width
        # Molecules spend their time in this loop, so it holds nothing but the rotation.
        if length == 1 and kind != IMAGINARY:
            for rotation in listed:
                value_index = np.uint64(first_value + rotations[rotation, 2])
                i = source_start + rotations[rotation, 0]
                j = target_start + rotations[rotation, 1]
                cos, sin = angles[value_index, 0], angles[value_index, 1]
                rotate_amplitudes(amplitudes, i, j, cos, sin, 1, 1)
            continue
        # The last two arguments of the instruction must be constants, so each case has its call.
        for rotation in listed:
            value_index = np.uint64(first_value + rotations[rotation, 2])
            i = row_length * (source_start + rotations[rotation, 0])
            j = row_length * (target_start + rotations[rotation, 1])
            cos, sin = angles[value_index, 0], angles[value_index, 1]
            for pair in range(length // 2):
                if kind == IMAGINARY:
                    rotate_amplitudes(amplitudes, i + 2 * pair, j + 2 * pair, cos, sin, 0, 2)
                else:
                    rotate_amplitudes(amplitudes, i + 2 * pair, j + 2 * pair, cos, sin, 1, 2)
            if length % 2 and kind == IMAGINARY:
                rotate_amplitudes(amplitudes, i + length - 1, j + length - 1, cos, sin, 0, 1)
            elif length % 2:
                rotate_amplitudes(amplitudes, i + length - 1, j + length - 1, cos, sin, 1, 1)


@kernel("void(i8[:, ::1], u2[:, ::1], f8[::1], c16[::1], c16[::1])")
def multiply_by_pieces(
    pieces: np.ndarray,
    rotations: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add to ``total`` the product of a vector and the pieces' own matrix, with no exponential."""
    for piece in pieces:
        phase = 1j if piece[KIND] == IMAGINARY else 1 + 0j
        first = piece[FIRST_ROTATION]
        for rotation in range(first, first + piece[NUM_ROTATIONS]):
            entry = phase * values[np.uint64(piece[FIRST_VALUE] + rotations[rotation, 2])]
            for offset in range(piece[WIDTH]):
                i = np.uint64(piece[SOURCE_START] + rotations[rotation, 0] + offset)
                j = np.uint64(piece[TARGET_START] + rotations[rotation, 1] + offset)
                total[j] += entry * vector[i]
                if piece[KIND] != DIAGONAL:
                    total[i] += entry.conjugate() * vector[j]
