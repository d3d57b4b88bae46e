"""Rotations of the orbitals, applied to amplitudes on the α and β strings.

A *string* says which orbitals of one spin are occupied. The amplitudes are a matrix with a row for
each β string and a column for each α string, and a rotation acts on each side by itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._givens import Givens, Phase, decompose_rotation
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector
from qpe_toolkit.hamiltonians.sectors._states import MAX_STATES, list_states

#: Up to so many strings, one product with a dense matrix is quicker than the Givens rotations.
_DENSE_STRINGS = 1024
#: Such a product takes about so many seconds, times the amplitudes and the strings.
_SECONDS_PER_PRODUCT = 2e-10
#: A Givens rotation takes about so many seconds for each amplitude.
_SECONDS_PER_GIVENS = 5e-9
#: A call to NumPy takes about so many seconds.
_SECONDS_PER_CALL = 5e-6

_Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Strings:
    """The occupations of some neighbouring qubits, as sorted integers."""

    qubits: slice
    strings: np.ndarray

    @property
    def is_dense(self) -> bool:
        """Whether a rotation is held as a matrix."""
        return len(self.strings) <= _DENSE_STRINGS

    def make_rotation(self, orbitals: np.ndarray) -> _Map:
        """Return the function that rotates the first axis of an array, given all qubits' matrix."""
        factors = decompose_rotation(orbitals[self.qubits, self.qubits])

        def rotate(amplitudes: np.ndarray) -> np.ndarray:
            return self._apply_factors(factors, np.array(amplitudes, dtype=complex, order="C"))

        return rotate(np.eye(len(self.strings))).dot if self.is_dense else rotate

    def make_evolution(self, orbitals: np.ndarray, angles: np.ndarray) -> _Map:
        """Do the same for exp(−i Σ angle·Z), in the rotated orbitals. Each qubit has an angle."""
        total = np.zeros(len(self.strings))
        for angle, is_occupied in zip(angles[self.qubits], self._occupied, strict=True):
            total += np.where(is_occupied, -angle, angle)
        phases = np.exp(-1j * total)[:, None]
        rotate = self.make_rotation(orbitals)
        if self.is_dense:
            rotation = rotate(np.eye(len(self.strings)))
            return (rotation @ (phases * rotation.conj().T)).dot
        rotate_back = self.make_rotation(orbitals.conj().T)
        return lambda amplitudes: rotate(phases * rotate_back(amplitudes))

    def estimate_seconds(self, size: int, *, is_free: bool) -> float:
        """Estimate the time of a fragment on so many amplitudes: there and back, unless merged."""
        if self.is_dense:
            product = _SECONDS_PER_CALL + _SECONDS_PER_PRODUCT * size * len(self.strings)
            return product if is_free else 2 * product
        num_rotations = 2 * math.comb(self.qubits.stop - self.qubits.start, 2)
        return num_rotations * (4 * _SECONDS_PER_CALL + _SECONDS_PER_GIVENS * size)

    def _apply_factors(self, factors: list[Givens | Phase], amplitudes: np.ndarray) -> np.ndarray:
        for factor in factors:
            if isinstance(factor, Phase):
                amplitudes[self._occupied[factor.qubit]] *= np.exp(1j * factor.angle)
                continue
            on_lower, on_upper = self._partners[factor.qubit]
            lower, upper = amplitudes[on_lower], amplitudes[on_upper]
            cos, sin = math.cos(factor.angle), math.sin(factor.angle)
            amplitudes[on_lower] = cos * lower - sin * upper
            amplitudes[on_upper] = sin * lower + cos * upper
        return amplitudes

    @cached_property
    def _occupied(self) -> list[np.ndarray]:
        width = self.qubits.stop - self.qubits.start
        return [(self.strings >> np.uint64(qubit) & 1).astype(bool) for qubit in range(width)]

    @cached_property
    def _partners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For two neighbours, the strings with a fermion on the lower one only, and on the upper.

        A hop between them keeps the order of the strings, so the two lists match.
        """
        pairs = zip(self._occupied, self._occupied[1:], strict=False)
        return [(np.flatnonzero(low & ~up), np.flatnonzero(~low & up)) for low, up in pairs]


@dataclass(frozen=True, eq=False)
class StringSpace:
    """All pairs of a string of the lower qubits and one of the upper.

    The lower ones are the α orbitals. If the two spins are not kept apart like that, all qubits
    count as lower ones.
    """

    lower: Strings
    upper: Strings

    @classmethod
    def around(cls, states: np.ndarray, num_qubits: int, rotations: Sequence[np.ndarray]) -> Self:
        """Return the space with the numbers of fermions that some basis states have."""
        sides = _split_qubits(num_qubits, rotations)
        widths = [side.stop - side.start for side in sides]
        numbers = [np.unique(np.bitwise_count(_cut(states, side))).tolist() for side in sides]
        size = 1
        for width, counts in zip(widths, numbers, strict=True):
            size *= sum(math.comb(width, count) for count in counts)
        if size > MAX_STATES:
            raise TooLargeError(
                f"these fermions have {size:.3g} basis states, and the limit is {MAX_STATES:,}"
            )
        return cls(*map(Strings, sides, map(_list_strings, widths, numbers)))

    @classmethod
    def of(cls, states: np.ndarray, orbitals: np.ndarray) -> Self:
        """Return the space of some sorted basis states, out of which the rotation does not lead."""
        sides = _split_qubits(len(orbitals), [orbitals])
        lower, upper = (Strings(side, np.unique(_cut(states, side))) for side in sides)
        if len(lower.strings) * len(upper.strings) == len(states):
            return cls(lower, upper)
        everything = Strings(slice(0, len(orbitals)), states)
        return cls(everything, Strings(slice(0, 0), np.zeros(1, dtype=np.uint64)))

    @cached_property
    def states(self) -> np.ndarray:
        """The basis states, sorted."""
        shifted = self.upper.strings << np.uint64(self.upper.qubits.start)
        return (shifted[:, None] | self.lower.strings).ravel()

    def join_sides(self, make_map: Callable[[Strings], _Map]) -> _Map:
        """Return the function that applies a map to each side of a vector."""
        on_lower, on_upper = make_map(self.lower), make_map(self.upper)

        def apply_both(vector: np.ndarray) -> np.ndarray:
            matrix = vector.reshape(len(self.upper.strings), -1)
            return on_upper(on_lower(matrix.T).T).ravel()

        return apply_both

    def estimate_seconds(self, *, is_free: bool) -> float:
        """Estimate the time of one fragment that has orbitals of its own."""
        size = len(self.lower.strings) * len(self.upper.strings)
        sides = self.lower, self.upper
        return sum(side.estimate_seconds(size, is_free=is_free) for side in sides)


def _split_qubits(num_qubits: int, rotations: Sequence[np.ndarray]) -> tuple[slice, slice]:
    """Return the two halves, unless a rotation mixes them."""
    half = num_qubits // 2
    if any(orbitals[:half, half:].any() for orbitals in rotations):
        half = num_qubits
    return slice(0, half), slice(half, num_qubits)


def _cut(states: np.ndarray, qubits: slice) -> np.ndarray:
    return states >> np.uint64(qubits.start) & np.uint64(2 ** (qubits.stop - qubits.start) - 1)


def _list_strings(width: int, counts: list[int]) -> np.ndarray:
    if not width:
        return np.zeros(1, dtype=np.uint64)
    number = NumberOperator.on(range(width))
    strings = [list_states(Sector((number,), (count,)), width) for count in counts]
    return np.sort(np.concatenate(strings))
