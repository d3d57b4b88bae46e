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
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.pauli_sums._coefficients import NumberReader
from qpe_toolkit.gates._paulis import build_pauli_sum, find_non_hermitian_term, unpack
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
#: These turn a label into the binary digits of its X bits and of its Z bits.
_X_BITS = str.maketrans("IXYZixyz", "01100110", " \t⊗")
_Z_BITS = str.maketrans("IXYZixyz", "00110011", " \t⊗")
_POWERS_OF_I = (1, 1j, -1, -1j)
#: The size of the sum is checked after so many terms, since a check of each would be slow.
_CHECK_INTERVAL = 1024
_BITS = {"I": (0, 0), "X": (1, 0), "Y": (1, 1), "Z": (0, 1)}


def is_label(string: str) -> bool:
    """Tell a string that has a letter for every qubit from one that names its qubits."""
    return string[-1].isalpha()


def multiply_terms(left: Term, right: Term) -> Term:
    """Return the product of two terms. A string with the bits x and z is i^(x·z) X^x Z^z."""
    left_coeff, left_x, left_z = left
    right_coeff, right_x, right_z = right
    x = left_x ^ right_x
    z = left_z ^ right_z
    shared_qubits = (left_x | left_z) & (right_x | right_z)
    if not shared_qubits:
        return left_coeff * right_coeff, x, z
    lost_ys = (left_x & left_z).bit_count() + (right_x & right_z).bit_count() - (x & z).bit_count()
    # Each Z on the left that passes an X on the right gives a sign.
    swaps = (left_z & right_x).bit_count()
    return left_coeff * right_coeff * _POWERS_OF_I[(lost_ys + 2 * swaps) % 4], x, z


class TermList:
    """Collects a file's terms in their order, and checks them against each other.

    Attributes:
        electrons: Their number, if the file states it.
    """

    def __init__(self, numbers: NumberReader | None = None) -> None:
        self.numbers = numbers or NumberReader()
        self.electrons: tuple[int, ...] | None = None
        #: The real and the imaginary part of each coefficient, in turns.
        self._coeffs = array("d")
        self._lines = array("i")
        self._x: list[int] = []
        self._z: list[int] = []
        self._width = 0
        #: The first label, and the first string that names its qubits, each with its line.
        self._label: tuple[str, int] | None = None
        self._named: tuple[str, int] | None = None
        #: The line of the first I that stands alone.
        self._lone_identity: int | None = None

    @property
    def has_labels(self) -> bool:
        """Whether the strings so far have a letter for every qubit."""
        return self._label is not None

    def read_string(self, text: str, line: int) -> Term:
        """Return the term for a text that matches `STRING`."""
        if text in ("I", "i"):  # It fits beside Z0, and beside Z, but not beside ZZ.
            if self._lone_identity is None:
                self._lone_identity = line
            return 1, 0, 0
        if is_label(text):
            bits = text.translate(_X_BITS)
            if self._label is None:
                self._label = text, line
                self._widen(len(bits), text, line)
            elif len(bits) != self._width and self._named is None:
                raise self._make_length_error(text, line)
            return 1, int(bits, 2), int(text.translate(_Z_BITS), 2)
        if self._named is None:
            self._named = text, line
        phase: complex = 1
        x = z = 0
        for letter, digits in _NAMED.findall(text.upper()):
            # Nine digits are beyond the limit already, and Python refuses to convert very many.
            qubit = int(digits) if len(digits) < 9 else int("0" + digits.lstrip("0")[:9])
            if qubit >= self._width:
                self._widen(qubit + 1, text, line)
            has_x, has_z = _BITS[letter]
            if (x | z) >> qubit & 1:  # The qubit has a factor already.
                phase, x, z = multiply_terms((phase, x, z), (1, has_x << qubit, has_z << qubit))
            else:
                x |= has_x << qubit
                z |= has_z << qubit
        return phase, x, z

    def add(self, term: Term, line: int) -> None:
        """Append a term. A string that comes again adds to the sum."""
        coeff, x, z = term
        require_magnitude(coeff, line)
        self._coeffs.extend((coeff.real, coeff.imag))
        self._x.append(x)
        self._z.append(z)
        self._lines.append(line)
        if len(self._lines) % _CHECK_INTERVAL == 0:
            require_sum_size(len(self._lines), self._width)

    def add_pair(self, coeff: complex, text: str, line: int) -> None:
        """Append a coefficient times a string."""
        phase, x, z = self.read_string(text, line)
        self.add((coeff * phase, x, z), line)

    def build_operator(self, num_qubits: int | None) -> SparsePauliOp:
        """Return the sum. Strings that name their qubits get ``num_qubits`` at least."""
        self.numbers.require_unambiguous()
        width = self._find_width(num_qubits)
        require_sum_size(len(self._lines), width)
        coeffs = np.frombuffer(self._coeffs, dtype=complex)
        operator = build_pauli_sum(
            _unpack_masks(self._x, width), _unpack_masks(self._z, width), coeffs
        )
        fault = find_non_hermitian_term(operator)
        if fault is not None:
            index, cause = fault
            raise FormatError(f"line {self._lines[index]}: {cause}")
        return operator

    def _find_width(self, num_qubits: int | None) -> int:
        if not (self._label or self._named or self._lone_identity):
            raise FormatError(NO_TERMS)
        if self._label and self._named:
            by_line = sorted([self._label, self._named], key=lambda string: string[1])
            (earlier, earlier_line), (later, later_line) = by_line
            raise FormatError(
                f"line {later_line}: {quote(later)} does not go with {quote(earlier)} on line "
                f"{earlier_line}; name the qubits in every term, or in none"
            )
        if self._label and self._lone_identity and self._width > 1:
            raise self._make_length_error("I", self._lone_identity)
        return self._width if self._label else max(self._width, num_qubits or 1)

    def _widen(self, width: int, text: str, line: int) -> None:
        if width > MAX_QUBITS:
            raise PastLimitError(
                f"line {line}: {quote(text)} is beyond the limit of {MAX_QUBITS:,} qubits"
            )
        self._width = max(self._width, width)

    def _make_length_error(self, text: str, line: int) -> FormatError:
        assert self._label is not None
        return FormatError(
            f"line {line}: the labels differ in length: {quote(text)} has "
            f"{len(text.translate(_X_BITS))} letters, and {quote(self._label[0])} on line "
            f"{self._label[1]} has {self._width}"
        )


def _unpack_masks(masks: list[int], width: int) -> np.ndarray:
    size = (width + 7) // 8
    octets = b"".join([mask.to_bytes(size, "little") for mask in masks])
    return unpack(np.frombuffer(octets, dtype=np.uint8).reshape(-1, size), width)
