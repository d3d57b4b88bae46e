"""Pauli strings as they are written, and the sum of a file's terms.

The qubit order is decided here: in a label such as ``ZI`` qubit 0 is the rightmost letter, and a
factor such as ``Z1`` names its qubit.
"""

import re
from array import array

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._limits import MAX_QUBITS, require_magnitude
from qpe_toolkit.formats._numbers import Numbers
from qpe_toolkit.formats._text import quoted
from qpe_toolkit.gates._paulis import non_hermitian_term, pauli_sum, unpack
from qpe_toolkit.hamiltonians._limits import require_sum_size

#: A coefficient, and the bits of the qubits with an X or Y, and with a Z or Y.
Term = tuple[complex, int, int]

NO_TERMS = "there are no Pauli terms, and no FCIDUMP or Matrix Market header"

_LETTER = "[IXYZixyz]"
#: The x of 1.5x10-3 is no factor.
_FACTOR = rf"(?!(?<=[0-9.])x10){_LETTER}(?:_?+[0-9]++|\([0-9]++\))"
_FACTORS = rf"{_FACTOR}(?:[ \t]*+{_FACTOR})*+"
#: The pattern of a string: ``[X0 Z1]``, ``X0 Z1``, ``ZX`` or ``Z X``.
STRING = (
    rf"(?:\[[ \t]*+(?:{_FACTORS})?+[ \t]*+\]|{_FACTORS}(?![\w.])"
    rf"|[IXYZ](?:[ \t⊗]++[IXYZ](?![\w(]))++|[ixyz](?:[ \t⊗]++[ixyz](?![\w(]))++"
    rf"|{_LETTER}++(?!\w))"
)
is_string = re.compile(STRING).fullmatch

_NAMED = re.compile(rf"({_LETTER})[_(]?([0-9]+)")
_X_BITS, _Z_BITS = (str.maketrans("IXYZixyz", bits * 2, " \t⊗") for bits in ("0110", "0011"))
_BITS = {"I": (0, 0), "X": (1, 0), "Y": (1, 1), "Z": (0, 1)}


def is_label(string: str) -> bool:
    """Tell a string that has a letter for every qubit from one that names its qubits."""
    return string[-1].isalpha()


def multiply(left: Term, right: Term) -> Term:
    """Return the product of two terms."""
    (c1, x1, z1), (c2, x2, z2) = left, right
    x, z = x1 ^ x2, z1 ^ z2
    if not (x1 | z1) & (x2 | z2):
        return c1 * c2, x, z
    # A string is i^(x·z) X^x Z^z.
    ys = (x1 & z1).bit_count() + (x2 & z2).bit_count() - (x & z).bit_count()
    return c1 * c2 * (1, 1j, -1, -1j)[(ys + 2 * (z1 & x2).bit_count()) % 4], x, z


class TermList:
    """Collects a file's terms in their order, and checks them against each other.

    Attributes:
        electrons: Their number, if the file states it.
    """

    def __init__(self, numbers: Numbers | None = None) -> None:
        self.numbers = numbers or Numbers()
        self.electrons: tuple[int, ...] | None = None
        self._coeffs, self._lines = array("d"), array("i")
        self._x: list[int] = []
        self._z: list[int] = []
        self._width = 0
        #: The first label, and the first string that names its qubits, each with its line.
        self._label: tuple[str, int] | None = None
        self._named: tuple[str, int] | None = None
        self._lone_identity: int | None = None

    @property
    def has_labels(self) -> bool:
        """Whether the strings so far have a letter for every qubit."""
        return self._label is not None

    def string(self, text: str, line: int) -> Term:
        """Return the term for a text that matches `STRING`."""
        if text in ("I", "i"):  # It fits beside Z0, and beside Z, but not beside ZZ.
            self._lone_identity = self._lone_identity or line
            return 1, 0, 0
        if is_label(text):
            bits = text.translate(_X_BITS)
            if self._label is None:
                self._label = text, line
                self._widen(len(bits), text, line)
            elif len(bits) != self._width and self._named is None:
                raise self._unequal(text, line)
            return 1, int(bits, 2), int(text.translate(_Z_BITS), 2)
        self._named = self._named or (text, line)
        phase: complex = 1
        x = z = 0
        for letter, digits in _NAMED.findall(text.upper()):
            qubit = int(digits if len(digits) < 9 else digits.lstrip("0")[:9] or 0)
            if qubit >= self._width:
                self._widen(qubit + 1, text, line)
            has_x, has_z = _BITS[letter]
            if (x | z) >> qubit & 1:
                phase, x, z = multiply((phase, x, z), (1, has_x << qubit, has_z << qubit))
            else:
                x, z = x | has_x << qubit, z | has_z << qubit
        return phase, x, z

    def add(self, term: Term, line: int) -> None:
        """Append a term. A string that comes again adds to the sum."""
        coeff, x, z = term
        require_magnitude(coeff, line)
        self._coeffs.extend((coeff.real, coeff.imag))
        self._x.append(x)
        self._z.append(z)
        self._lines.append(line)
        if not len(self._lines) % 1024:
            require_sum_size(len(self._lines), self._width)

    def add_pair(self, coeff: complex, text: str, line: int) -> None:
        """Append a coefficient times a string."""
        phase, x, z = self.string(text, line)
        self.add((coeff * phase, x, z), line)

    def operator(self, num_qubits: int | None) -> SparsePauliOp:
        """Return the sum. Strings that name their qubits get ``num_qubits`` at least."""
        self.numbers.require_unambiguous()
        width = self._checked_width(num_qubits)
        require_sum_size(len(self._lines), width)
        coeffs = np.frombuffer(self._coeffs, dtype=complex)
        operator = pauli_sum(_unpacked(self._x, width), _unpacked(self._z, width), coeffs)
        if (found := non_hermitian_term(operator)) is not None:
            raise FormatError(f"line {self._lines[found[0]]}: {found[1]}")
        return operator

    def _checked_width(self, num_qubits: int | None) -> int:
        if not (self._label or self._named or self._lone_identity):
            raise FormatError(NO_TERMS)
        if self._label and self._named:
            (a, first), (b, second) = sorted([self._label, self._named], key=lambda own: own[1])
            raise FormatError(
                f"line {second}: {quoted(b)} does not go with {quoted(a)} on line {first}; "
                "name the qubits in every term, or in none"
            )
        if self._label and self._lone_identity and self._width > 1:
            raise self._unequal("I", self._lone_identity)
        return self._width if self._label else max(self._width, num_qubits or 1)

    def _widen(self, width: int, text: str, line: int) -> None:
        if width > MAX_QUBITS:
            raise PastLimitError(
                f"line {line}: {quoted(text)} is beyond the limit of {MAX_QUBITS:,} qubits"
            )
        self._width = max(self._width, width)

    def _unequal(self, text: str, line: int) -> FormatError:
        assert self._label is not None
        return FormatError(
            f"line {line}: the labels differ in length: {quoted(text)} has "
            f"{len(text.translate(_X_BITS))} letters, and {quoted(self._label[0])} on line "
            f"{self._label[1]} has {self._width}"
        )


def _unpacked(masks: list[int], width: int) -> np.ndarray:
    size = -(-width // 8)
    octets = b"".join([mask.to_bytes(size, "little") for mask in masks])
    return unpack(np.frombuffer(octets, dtype=np.uint8).reshape(-1, size), width)
