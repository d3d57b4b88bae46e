"""Pauli sums in columns, as spreadsheets and pandas export them."""

import csv
import re
from dataclasses import dataclass

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._numbers import Numbers, is_number
from qpe_toolkit.formats._terms import TermList, is_string
from qpe_toolkit.formats._text import filled_lines, quoted, without_comment

#: Names of columns, and of keys in JSON.
IMAGINARY = re.compile(r"(?i)imag|^im(?![a-z])|(?<![a-z])im\W*$")
COEFFICIENT = re.compile(r"(?i)[ck]oef|weight|value|amplitude|strength|(?<![a-z])re(al)?\b|^[ch]$")
STRINGS = re.compile(r"(?i)label|pauli|string|term|\bop|word|hamiltonian")
_COUNTER = re.compile(r"(?i)|#|unnamed.*|i|id|idx|index|k|n|no\.?|nr\.?|number|row|term")
_UNCERTAINTY = re.compile(r"(?i)error|std|variance|uncertain")
#: A cell like this, in a column that is not read, may change what its row means.
_MEANINGFUL = re.compile(r"[-+]|[\s,;()\[\]]*[-+]?[\d.][\d\s.,;()\[\]eEj+-]*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")


def is_row(line: str, above: str, below: str) -> bool:
    """Whether a line is a table's first row, sound or damaged, and not its header."""
    for delimiter in ";|,":
        cells, names, later = (_cells(own, delimiter) for own in (line, above, below))
        strings, numbers = _places(cells)
        if strings and numbers:
            return True
        headed = len(names) >= max(2, len(cells)) and any(map(STRINGS.search, names))
        alike = len(later) == len(cells) > 1 and all(_places(later))
        if (strings or numbers) and (headed or alike) and not any(map(STRINGS.search, cells)):
            return True
    return False


@dataclass(frozen=True)
class Table:
    """Which columns hold the strings and the coefficients, and the header's names if it has one."""

    delimiter: str
    names: list[str]
    width: int
    string: int
    real: int
    imaginary: int | None

    @classmethod
    def of(cls, line: str, number: int, above: str) -> "Table | None":
        """Return the table that opens with this row, below the line ``above``, if it is one."""
        for delimiter in ";\t|,":
            cells, names = _cells(line, delimiter), _cells(above.lstrip("# "), delimiter)
            strings, numbers = _places(cells)
            if delimiter == "\t":
                # It also stands for a space, and the tab that opens pandas' header is lost.
                names = [""] * (len(cells) - len(names) == 1) + names
                named = len(names) == len(cells) > 2 and any(map(STRINGS.search, names))
                if not (named or '"' in line or len(numbers) > 1) or len(strings) != 1:
                    continue
            if delimiter not in line.rstrip(";") or not (strings or (numbers and len(names) > 1)):
                continue
            if not strings and not is_row(line, above, ""):
                continue
            if not _is_header(names, cells, strings, numbers):
                names = []
            width = max(2, len(names) or len(cells))
            string = next(iter(strings or [p for p in range(width) if p not in numbers]), 0)
            others = [place for place in range(width) if place != string]
            real, imaginary = _coefficient_columns(names, others, numbers)
            if len(real) != 1:
                raise FormatError(
                    f"line {number}: it is unclear which number of {quoted(line)} is the "
                    "coefficient; keep one column of numbers, and quote a decimal comma"
                )
            return cls(delimiter, names, width, string, real[0], imaginary)
        return None

    def read(self, text: str, start: int) -> TermList:
        """Read the rows from ``start`` on."""
        terms = TermList(Numbers(semicolons=self.delimiter == ";"))
        unread = [
            place
            for place in range(self.width)
            if place not in (self.string, self.real, self.imaginary)
            and not (self.names and _is_aside(self.names, place))
        ]
        for number, _, line in filled_lines(text, start):
            if not (cells := _cells(line, self.delimiter)):
                continue
            if len(cells) > self.width or line.count('"') % 2:
                cause = "an open quote" if line.count('"') % 2 else f"over {self.width} columns"
                raise FormatError(f"line {number}: {quoted(line)} has {cause}")
            cells += [""] * (self.width - len(cells))
            if not is_string(string := cells[self.string]):
                raise _refusal("should hold a Pauli string", self.string, line, number)
            coeff = _value(terms.numbers, cells, self.real, line, number)
            if self.imaginary is not None:
                coeff += 1j * _value(terms.numbers, cells, self.imaginary, line, number)
            for place in unread:
                if is_string(cells[place]) or _MEANINGFUL.fullmatch(cells[place]):
                    cause = "is not understood; keep only the strings and their coefficients"
                    raise _refusal(cause, place, line, number)
            terms.add_pair(coeff, string, number)
        return terms


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a row, without its comment."""
    if '"' not in line:
        cells = without_comment(line).split(delimiter)
    elif not without_comment(line):
        return []
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _places(cells: list[str]) -> tuple[list[int], list[int]]:
    """Return which cells hold strings, and which numbers."""
    strings = [place for place, cell in enumerate(cells) if is_string(cell)]
    return strings, [place for place, cell in enumerate(cells) if is_number(cell)]


def _is_header(names: list[str], cells: list[str], strings: list[int], numbers: list[int]) -> bool:
    """Tell a header from a title that has commas in it."""
    if len(names) < max(2, len(cells)):
        return False
    known = any(STRINGS.search(name) or COEFFICIENT.search(name) for name in names)
    return known or not names[0] or (len(names) == len(cells) and bool(strings and numbers))


def _coefficient_columns(
    names: list[str], places: list[int], numbers: list[int]
) -> tuple[list[int], int | None]:
    """Return which of ``places`` may hold the real part, and which holds the imaginary part."""
    real, imaginary, named = places, None, []
    if names:
        imaginary = next((place for place in places if IMAGINARY.search(names[place])), None)
        real = [place for place in places if place != imaginary]
        real = [place for place in real if not _is_aside(names, place)] or real
        named = [place for place in real if COEFFICIENT.search(names[place])]
    if len(real) > 1:
        real = named or [place for place in real if place in numbers]
    return real, imaginary


def _is_aside(names: list[str], place: int) -> bool:
    """Whether a column only counts the rows, or holds an uncertainty."""
    counter = place == 0 and len(names) > 2 and _COUNTER.fullmatch(names[0])
    return bool(counter or _UNCERTAINTY.search(names[place]))


def _value(numbers: Numbers, cells: list[str], place: int, line: str, number: int) -> complex:
    cell = cells[place]
    if not is_number(cell):
        if not (grouped := _GROUPED.fullmatch(cell)):
            raise _refusal("should hold a number", place, line, number)
        cell = cell.replace(grouped[1], "")
    if cell[0] == "(" and cell[1] not in "+-" and cell[-2] not in "jJi":
        raise _refusal("may be negative, as in accounts; use a sign", place, line, number)
    return numbers.read(cell, number)


def _refusal(cause: str, place: int, line: str, number: int) -> FormatError:
    return FormatError(f"line {number}: column {place + 1} of {quoted(line)} {cause}")
