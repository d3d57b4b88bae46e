"""Pauli sums in columns, as spreadsheets and pandas export them."""

import csv
import re
from dataclasses import dataclass

from qpe_toolkit._errors import FormatError
from qpe_toolkit.problems.formats._numbers import Numbers, is_number
from qpe_toolkit.problems.formats._pauli_lines import without_comment
from qpe_toolkit.problems.formats._refusals import quoted
from qpe_toolkit.problems.formats._terms import TermList, is_string
from qpe_toolkit.problems.formats._text import filled_lines

#: Names of columns, and of keys in JSON.
IMAGINARY = re.compile(r"(?<![a-z])im(ag(inary)?)?(?![a-z])", re.IGNORECASE)
COEFFICIENT = re.compile(
    r"coef|koef|weight|value|amplitude|strength|(?<![a-z])(re|real)(?![a-z])|^[ch]$", re.IGNORECASE
)
_COUNTER = re.compile(r"|#|unnamed.*|i|id|idx|index|k|n|no\.?|nr\.?|number|row|term", re.IGNORECASE)


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a row, without its comment."""
    if '"' not in line:
        cells = without_comment(line).split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
        if cells[0].startswith("#"):
            return []
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass(frozen=True)
class Table:
    """Which columns hold the strings and the coefficients, and how many columns there are."""

    delimiter: str
    string: int
    real: int
    imaginary: int | None
    width: int
    has_header: bool

    @classmethod
    def of(cls, line: str, number: int, above: str) -> "Table | None":
        """Return the table that opens with this row, below the line ``above``, if it is one."""
        for delimiter in ";\t|,":
            cells = _cells(line, delimiter)
            strings = [place for place, cell in enumerate(cells) if is_string(cell)]
            numbers = [place for place, cell in enumerate(cells) if is_number(cell)]
            names = _cells(above.lstrip("# "), delimiter)
            if delimiter == "\t":  # It also stands for a space, and a line's first tabs are lost.
                names = [""] * (len(cells) - len(names) == 1) + names
            headed = len(names) >= len(cells)
            named = headed and any(COEFFICIENT.search(names[place]) for place in numbers)
            if not (strings and numbers):
                continue
            if delimiter == "\t" and not (named or '"' in line or len(numbers) > 1):
                return None
            if len(strings) > 1:
                if delimiter == "\t":
                    return None
                raise FormatError(f"line {number}: {quoted(line)} has more than one Pauli string")
            imaginary = [place for place in numbers if headed and IMAGINARY.search(names[place])]
            real = [place for place in numbers if place not in imaginary]
            if headed and len(real) > 1:
                real = [place for place in real if not _COUNTER.fullmatch(names[place])]
            if named and len(real) > 1:
                real = [place for place in real if COEFFICIENT.search(names[place])]
            if len(real) != 1 or len(imaginary) > 1:
                raise FormatError(
                    f"line {number}: it is unclear which number of {quoted(line)} is the "
                    "coefficient; name its column 'coefficient', and quote a decimal comma"
                )
            width = len(names) if headed else len(cells)
            return cls(delimiter, strings[0], real[0], next(iter(imaginary), None), width, headed)
        return None

    def read(self, text: str, start: int) -> TermList:
        """Read the rows from ``start`` on."""
        terms = TermList(Numbers(semicolons=self.delimiter == ";"))
        for number, _, line in filled_lines(text, start):
            if not (cells := _cells(line, self.delimiter)):
                continue
            if len(cells) > self.width or line.count('"') % 2:
                cause = "an open quote" if line.count('"') % 2 else f"over {self.width} columns"
                raise FormatError(f"line {number}: {quoted(line)} has {cause}")
            cells += [""] * (self.width - len(cells))
            if not is_string(string := cells[self.string]):
                raise _expected("a Pauli string", self.string, line, number)
            coeff = 0j
            for column, unit in ((self.real, 1), (self.imaginary, 1j)):
                if column is not None:
                    if not is_number(cells[column]):
                        raise _expected("a number", column, line, number)
                    coeff += unit * terms.numbers.read(cells[column], number)
            terms.add_pair(coeff, string, number)
        return terms


def _expected(what: str, column: int, line: str, number: int) -> FormatError:
    return FormatError(f"line {number}: expected {what} in column {column + 1} of {quoted(line)}")
