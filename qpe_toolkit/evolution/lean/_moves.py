"""The moves that lean circuits are made of, and the Clifford frame that they lead to.

An *axis* is a Pauli letter, numbered x + 2z: X is 1, Z is 2 and Y is 3. Up to a phase, the product
of two letters is then their XOR.
"""

from typing import NamedTuple, TypeAlias

X, Z, Y = AXES = (1, 2, 3)


class Entangle(NamedTuple):
    """Apply ``axis_b`` to ``b`` where ``axis_a`` of ``a`` is −1. It is one CX, and symmetric."""

    a: int
    axis_a: int
    b: int
    axis_b: int


class Quarter(NamedTuple):
    """Multiply by i^sign where ``axis`` of ``qubit`` is −1: an S gate about that axis."""

    qubit: int
    axis: int
    sign: int


class Rotate(NamedTuple):
    """Evolve under a term, which the moves so far have turned into ±``axis`` of ``qubit``."""

    qubit: int
    axis: int
    term: int


class Steer(NamedTuple):
    """Apply ``axis`` to ``qubit`` where the control is 1."""

    qubit: int
    axis: int


Move: TypeAlias = Entangle | Quarter | Rotate | Steer


class String(NamedTuple):
    """The Pauli string i^turns · X^x · Z^z, with a bit of x and z for each qubit."""

    x: int
    z: int
    turns: int = 0

    def times(self, other: "String", turns: int = 0) -> "String":
        """Return i^turns · self · other."""
        turns += self.turns + other.turns + 2 * (self.z & other.x).bit_count()
        return String(self.x ^ other.x, self.z ^ other.z, turns % 4)

    def anticommutes(self, other: "String") -> int:
        """Return 1 if the two anticommute, and else 0."""
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1

    @property
    def sign(self) -> int:
        """The sign of a Hermitian string against its letters. Y is iXZ."""
        return 1 - (self.turns - (self.x & self.z).bit_count()) % 4


class Frame:
    """A Clifford C, as the string C†·σ·C that each qubit's axis σ stands for."""

    def __init__(self) -> None:
        self._rows: dict[int, list[String]] = {}

    def string(self, qubit: int, axis: int) -> String:
        """Return what an axis stands for."""
        return self._row(qubit)[axis - 1]

    def apply(self, move: Entangle | Quarter) -> None:
        """Follow a Clifford move."""
        if isinstance(move, Quarter):
            self._multiply(move.qubit, move.axis, self.string(move.qubit, move.axis), -move.sign)
            return
        on_a, on_b = self.string(move.a, move.axis_a), self.string(move.b, move.axis_b)
        self._multiply(move.a, move.axis_a, on_b, 0)
        self._multiply(move.b, move.axis_b, on_a, 0)

    def spell(self, string: String, qubits: list[int]) -> list[Steer]:
        """Return the axes whose product stands for ``string``, which must lie on ``qubits``."""
        axes = (
            string.anticommutes(self.string(q, Z)) + 2 * string.anticommutes(self.string(q, X))
            for q in qubits
        )
        return [Steer(qubit, axis) for qubit, axis in zip(qubits, axes, strict=True) if axis]

    def _row(self, qubit: int) -> list[String]:
        if qubit not in self._rows:
            bit = 1 << qubit
            self._rows[qubit] = [String(bit, 0), String(0, bit), String(bit, bit, 1)]
        return self._rows[qubit]

    def _multiply(self, qubit: int, kept: int, factor: String, turns: int) -> None:
        row = self._row(qubit)
        for axis in AXES:
            if axis != kept:
                row[axis - 1] = row[axis - 1].times(factor, turns)


def across(axis: int) -> int:
    """Return an axis that anticommutes with ``axis``."""
    return Z if axis == X else X


def undone(moves: list[Move]) -> list[Move]:
    """Return the moves that undo the entangling ones among ``moves``."""
    return [move for move in reversed(moves) if isinstance(move, Entangle)]


def count_cx(moves: list[Move]) -> int:
    """Count the two-qubit gates."""
    return sum(isinstance(move, Entangle | Steer) for move in moves)
