"""Directional control: a control qubit reverses the direction of time, with few controlled gates.

Between two copies of a controlled Pauli string K, every rotation that anticommutes with K runs
backward where the control is 1. A further controlled Pauli on one qubit changes K. The task is to
place the fewest of these such that each rotation anticommutes with the K that is then in force.
"""

import heapq
import itertools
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
#: A partial solution: the first rotation that it does not reverse, its K, and its places.
_Attempt: TypeAlias = tuple[int, int, _History]
#: A change of K, and the controlled Pauli that makes it.
_Option: TypeAlias = tuple[int, _Place]

#: About so many places are tried for the controlled Paulis that restore K.
_RESTORING_PLACES = 8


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
        self._num_qubits = num_qubits
        self._beam = beam
        self._frame = CliffordFrame()
        self._string = self._pack(entry)
        self._frame.apply(prefix)

    def list_paulis(self) -> list[ControlledPauli]:
        """Return the controlled Paulis that make up the present K, in the present frame."""
        return self._frame.decompose(self._unpack(self._string), list(range(self._num_qubits)))

    def insert(self, ops: list[Operation], *, restore: bool) -> list[Operation]:
        """Return ``ops`` with controlled Paulis inserted. With ``restore``, K ends as it began."""
        last = max(index for index, op in enumerate(ops) if isinstance(op, Rotation))
        qubits = sorted(set(itertools.chain.from_iterable(map(_list_qubits, ops))))
        duals, options = self._list_options(ops[: last + 1], qubits)
        solutions = self._search_beam(duals, options)
        if restore:
            history = self._restore_string(solutions, ops, last + 1, qubits)
        else:
            _, self._string, history = solutions[0]
            self._frame.apply(ops[last + 1 :])
        placed = []
        while history is not None:
            place, history = history
            placed.append(place)
        # The sort is stable, so a controlled Pauli comes before the operation with its index.
        merged = sorted([*placed, *enumerate(ops)], key=lambda pair: pair[0])
        return [op for _, op in merged]

    def _list_options(
        self, ops: list[Operation], qubits: list[int]
    ) -> tuple[list[int], list[list[_Option]]]:
        """Return each rotation's string, as in `_pack_dual`, and the ways to reverse it.

        Each way is a change of K, with its place. It reverses that rotation, and no earlier one.
        """
        duals = []
        options = []
        waiting: dict[int, _Place] = {}

        def offer_paulis(index: int, qubit: int) -> None:
            for axis in AXES:
                change = self._pack(self._frame.pull_back(qubit, axis))
                waiting[change] = index, ControlledPauli(qubit, axis)

        for qubit in qubits:
            offer_paulis(0, qubit)
        for index, op in enumerate(ops):
            if isinstance(op, Rotation):
                string = self._frame.pull_back(op.qubit, op.axis)
                dual = _pack_dual(string, self._num_qubits)
                duals.append(dual)
                reached = [change for change in waiting if (change & dual).bit_count() & 1]
                options.append([(change, waiting.pop(change)) for change in reached])
            self._frame.apply([op])
            for qubit in _list_qubits(op):
                offer_paulis(index + 1, qubit)
        return duals, options

    def _search_beam(self, duals: list[int], options: list[list[_Option]]) -> list[_Solution]:
        """Return solutions, the cheapest first.

        Each round adds one controlled Pauli, and keeps the partial solutions that get furthest.
        """
        end = len(duals)

        def find_first_commuting(string: int, start: int) -> int:
            while start < end and (string & duals[start]).bit_count() & 1:
                start += 1
            return start

        attempts: list[_Attempt] = [(find_first_commuting(self._string, 0), self._string, None)]
        solutions: list[_Solution] = []
        count = 0
        while attempts and len(solutions) < self._beam:
            following: dict[int, _Attempt] = {}
            for blocked, string, history in attempts:
                if blocked == end:
                    solutions.append((count, string, history))
                    continue
                for change, place in options[blocked]:
                    changed = string ^ change
                    further = find_first_commuting(changed, blocked + 1)
                    if changed not in following or further > following[changed][0]:
                        following[changed] = further, changed, (place, history)
            attempts = heapq.nlargest(self._beam, following.values(), key=lambda tried: tried[0])
            count += 1
        return solutions

    def _restore_string(
        self, solutions: list[_Solution], ops: list[Operation], start: int, qubits: list[int]
    ) -> _History:
        """Choose the solution, and the place from ``start`` on, that restore K in fewest gates."""
        choices = []
        stride = 1 + (len(ops) - start) // _RESTORING_PLACES
        for index in range(start, len(ops) + 1):
            if (len(ops) - index) % stride == 0:
                for count, string, history in solutions:
                    paulis = self._frame.decompose(self._unpack(string ^ self._string), qubits)
                    choices.append((count + len(paulis), index, paulis, history))
            self._frame.apply(ops[index : index + 1])
        _, index, paulis, history = min(choices, key=lambda choice: choice[0])
        for pauli in paulis:
            history = (index, pauli), history
        return history

    def _pack(self, string: PauliString) -> int:
        return string.x | (string.z << self._num_qubits)

    def _unpack(self, packed: int) -> PauliString:
        z, x = divmod(packed, 1 << self._num_qubits)
        return PauliString(x, z)


def find_anticommuting_string(strings: list[PauliString], num_qubits: int) -> PauliString:
    """Return a string that anticommutes with as many of ``strings`` as it can, taken in order.

    Each string gives a linear equation over GF(2). One that contradicts earlier ones is dropped.
    """
    pivots: dict[int, int] = {}
    for string in strings:
        # The lowest bit of an equation is its right-hand side.
        equation = (_pack_dual(string, num_qubits) << 1) | 1
        while equation > 1 and equation.bit_length() in pivots:
            equation ^= pivots[equation.bit_length()]
        if equation > 1:
            pivots[equation.bit_length()] = equation
    # Back substitution: each equation fixes the unknown of its highest bit.
    solution = 1
    for length in sorted(pivots):
        parity = (pivots[length] & solution).bit_count() & 1
        solution |= parity << (length - 1)
    z, x = divmod(solution >> 1, 1 << num_qubits)
    return PauliString(x, z)


def _pack_dual(string: PauliString, num_qubits: int) -> int:
    """Return z + x·2^n. A packed string anticommutes if the two share an odd number of ones."""
    return string.z | (string.x << num_qubits)


def _list_qubits(op: Operation) -> tuple[int, ...]:
    return (op.a, op.b) if isinstance(op, GeneralisedCX) else (op.qubit,)
