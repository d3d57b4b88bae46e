"""Addition, and rotations by adding an angle to a phase gradient.

References:
    - Gidney, Halving the cost of quantum addition, arXiv:1709.06648.
    - Sanders et al., Compilation of fault-tolerant quantum heuristics for combinatorial
      optimization, arXiv:2007.07391, appendix A.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

from qpe_toolkit.gates.tables._logic import clear_and, compute_and
from qpe_toolkit.gates.tables._writer import Writer


def compute_carries(writer: Writer, first: Sequence[int], second: Sequence[int]) -> list[int]:
    """Return qubits with the carry out of each place of a sum. The first number may be shorter."""
    carries: list[int] = []
    for place in range(len(second)):
        digits = _list_digits(first, second, carries, place)
        with _subtract_third(writer, digits):
            carries.append(compute_and(writer, *digits[:2]))
            for third in digits[2:]:
                writer.add("cx", third, carries[-1])
    return carries


def clear_carries(
    writer: Writer, first: Sequence[int], second: Sequence[int], carries: list[int]
) -> None:
    """Undo `compute_carries`."""
    for place in reversed(range(len(carries))):
        _clear_carry(writer, _list_digits(first, second, carries, place), carries[place])


def add(
    writer: Writer, addend: Sequence[int], target: Sequence[int], *, signs_overflow: bool = False
) -> None:
    """Add a number to one of n bits, modulo 2^n and in n − 1 Toffoli gates.

    With ``signs_overflow``, a sum that overflows gains a factor −1.
    """
    carries = compute_carries(writer, addend, target[:-1])
    for place in reversed(range(len(target))):
        digits = _list_digits(addend, target, carries, place)
        if place < len(carries):
            _clear_carry(writer, digits, carries[place])
        elif signs_overflow:
            # The majority of three bits is the sum of their products in pairs.
            for pair in itertools.combinations(digits, 2):
                writer.add("cz", *pair)
        for digit in digits[1:]:
            writer.add("cx", digit, target[place])


def prepare_gradient(writer: Writer, gradient: Sequence[int], *, undo: bool = False) -> None:
    """Prepare Σ exp(−iπ g/2^n) |g⟩ on n qubits, or return that to 0.

    Adding a to it, with a sign on an overflow, only multiplies it by exp(iπ a/2^n).
    """
    exact_gates = ("s", "t") if undo else ("sdg", "tdg")
    for depth, qubit in enumerate(reversed(gradient)):
        if not undo:
            writer.add("h", qubit)
        if depth < len(exact_gates):
            writer.add(exact_gates[depth], qubit)
        else:
            writer.add_phase((1 if undo else -1) * math.pi / 2 ** (depth + 1), qubit)
        if undo:
            writer.add("h", qubit)


def rotate(
    writer: Writer, qubit: int, angle: Sequence[int], gradient: Sequence[int], *, sign: int = 1
) -> None:
    """Apply RZ(±2π a/2^n), where some qubits hold the angle a and the gradient has n.

    Where all bits of the gradient are flipped, the sum gives the opposite phase.
    """

    def flip_gradient() -> None:
        if sign > 0:
            writer.add("x", qubit)
        for target in gradient:
            writer.add("cx", qubit, target)
        if sign > 0:
            writer.add("x", qubit)

    flip_gradient()
    add(writer, angle, gradient, signs_overflow=True)
    flip_gradient()


def _list_digits(
    first: Sequence[int], second: Sequence[int], carries: list[int], place: int
) -> list[int]:
    """Return the two or three bits that meet in one place of a sum. The second number's leads."""
    incoming = carries[place - 1 : place] if place else []
    return [second[place], *first[place : place + 1], *incoming]


def _clear_carry(writer: Writer, digits: list[int], carry: int) -> None:
    with _subtract_third(writer, digits):
        for third in digits[2:]:
            writer.add("cx", third, carry)
        clear_and(writer, digits[0], digits[1], carry)


@contextlib.contextmanager
def _subtract_third(writer: Writer, digits: list[int]) -> Iterator[None]:
    """The majority of a, b and c is (a ⊕ c)(b ⊕ c) ⊕ c. That of two bits is their product."""
    pairs = list(itertools.product(digits[2:], digits[:2]))
    for pair in pairs:
        writer.add("cx", *pair)
    yield
    for pair in pairs:
        writer.add("cx", *pair)
