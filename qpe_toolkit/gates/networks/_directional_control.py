"""Directional control: a control qubit reverses the direction of time, with few controlled gates.

Between two copies of a controlled Pauli string K, every rotation that anticommutes with K runs
backward where the control is 1. A further controlled Pauli on one qubit changes K. The task is to
place the fewest of these such that each rotation anticommutes with the K that is then in force.
"""

import heapq
from typing import TypeAlias

from qpe_toolkit.gates.networks._cliffords import (
    AXES,
    CliffordFrame,
    ControlledPauli,
    GeneralisedCX,
    Operation,
    PauliString,
    Rotation,
)

#: A controlled Pauli, and the index of the operation before which it is placed.
_Place: TypeAlias = tuple[int, ControlledPauli]
#: The controlled Paulis placed so far, as a linked list with the last one first.
_History: TypeAlias = "tuple[_Place, _History] | None"
#: A solution: its number of controlled Paulis, the K that it ends with, and their places.
_Solution: TypeAlias = tuple[int, int, _History]


class DirectionalControl:
    """Inserts controlled Paulis into the segments of a network, one segment after another.

    Internally a string is the integer x + z·2^n, without its sign.

    Args:
        num_qubits: The number n of qubits of the system.
        prefix: The Clifford operations before the first segment.
        entry: The K with which the first segment begins.
        beam: How many partial solutions the beam search keeps.
    """

    def __init__(
        self, num_qubits: int, prefix: list[Operation], entry: PauliString, beam: int
    ) -> None:
        self._num_qubits, self._beam, self._frame = num_qubits, beam, CliffordFrame()
        self._string = self._packed(entry)
        self._frame.apply(prefix)

    def paulis(self) -> list[ControlledPauli]:
        """Return the controlled Paulis that make up the present K, in the present frame."""
        return self._frame.decompose(self._unpacked(self._string), list(range(self._num_qubits)))

    def insert(self, ops: list[Operation], *, restore: bool) -> list[Operation]:
        """Return ``ops`` with controlled Paulis inserted. With ``restore``, K ends as it began."""
        last = max(index for index, op in enumerate(ops) if isinstance(op, Rotation))
        qubits = sorted({qubit for op in ops for qubit in _qubits(op)})
        duals, options = self._options(ops[: last + 1], qubits)
        solutions = self._beam_search(duals, options)
        if restore:
            history = self._restored(solutions, ops, last + 1, qubits)
        else:
            _, self._string, history = solutions[0]
            self._frame.apply(ops[last + 1 :])
        placed = []
        while history is not None:
            place, history = history
            placed.append(place)
        return [op for _, op in sorted([*placed, *enumerate(ops)], key=lambda pair: pair[0])]

    def _options(
        self, ops: list[Operation], qubits: list[int]
    ) -> tuple[list[int], list[list[tuple[int, _Place]]]]:
        """Return each rotation's string with x and z swapped, and the ways to reverse it.

        Each way is a change of K, with its place. It reverses that rotation, and no earlier one.
        """
        duals, options = [], []
        waiting: dict[int, _Place] = {}

        def offer(index: int, qubit: int) -> None:
            for axis in AXES:
                change = self._packed(self._frame.string(qubit, axis))
                waiting[change] = index, ControlledPauli(qubit, axis)

        for qubit in qubits:
            offer(0, qubit)
        for index, op in enumerate(ops):
            if isinstance(op, Rotation):
                string = self._frame.string(op.qubit, op.axis)
                duals.append(dual := string.z | string.x << self._num_qubits)
                reached = [change for change in waiting if (change & dual).bit_count() & 1]
                options.append([(change, waiting.pop(change)) for change in reached])
            self._frame.apply([op])
            for qubit in _qubits(op):
                offer(index + 1, qubit)
        return duals, options

    def _beam_search(
        self, duals: list[int], options: list[list[tuple[int, _Place]]]
    ) -> list[_Solution]:
        """Return solutions, the cheapest first.

        Each round adds one controlled Pauli, and keeps the partial solutions that get furthest.
        """
        end = len(duals)

        def first_commuting(string: int, start: int) -> int:
            while start < end and (string & duals[start]).bit_count() & 1:
                start += 1
            return start

        level: list[_Solution] = [(first_commuting(self._string, 0), self._string, None)]
        solutions: list[_Solution] = []
        count = 0
        while level and len(solutions) < self._beam:
            following: dict[int, tuple[int, int, _History]] = {}
            for blocked, string, history in level:
                if blocked == end:
                    solutions.append((count, string, history))
                    continue
                for change, place in options[blocked]:
                    changed = string ^ change
                    further = first_commuting(changed, blocked + 1)
                    if changed not in following or further > following[changed][0]:
                        following[changed] = further, changed, (place, history)
            level = heapq.nlargest(self._beam, following.values(), key=lambda state: state[0])
            count += 1
        return solutions

    def _restored(
        self, solutions: list[_Solution], ops: list[Operation], start: int, qubits: list[int]
    ) -> _History:
        """Choose the solution, and the place from ``start`` on, that restore K in fewest gates."""
        choices = []
        stride = 1 + (len(ops) - start) // 8
        for index in range(start, len(ops) + 1):
            if (len(ops) - index) % stride == 0:
                for count, string, history in solutions:
                    paulis = self._frame.decompose(self._unpacked(string ^ self._string), qubits)
                    choices.append((count + len(paulis), index, paulis, history))
            self._frame.apply(ops[index : index + 1])
        _, index, paulis, history = min(choices, key=lambda choice: choice[0])
        for pauli in paulis:
            history = (index, pauli), history
        return history

    def _packed(self, string: PauliString) -> int:
        return string.x | string.z << self._num_qubits

    def _unpacked(self, packed: int) -> PauliString:
        return PauliString(packed & (1 << self._num_qubits) - 1, packed >> self._num_qubits)


def anticommuting_string(strings: list[PauliString], num_qubits: int) -> PauliString:
    """Return a string that anticommutes with as many of ``strings`` as it can, taken in order.

    Each string gives a linear equation over GF(2). One that contradicts earlier ones is dropped.
    """
    pivots: dict[int, int] = {}
    for string in strings:
        # The lowest bit of an equation is its right-hand side.
        equation = (string.z | string.x << num_qubits) << 1 | 1
        while equation > 1 and (top := equation.bit_length()) in pivots:
            equation ^= pivots[top]
        if equation > 1:
            pivots[top] = equation
    solution = 1
    for top in sorted(pivots):
        solution |= ((pivots[top] & solution).bit_count() & 1) << top - 1
    return PauliString(solution >> 1 & (1 << num_qubits) - 1, solution >> num_qubits + 1)


def _qubits(op: Operation) -> tuple[int, ...]:
    return (op.a, op.b) if isinstance(op, GeneralisedCX) else (op.qubit,)
