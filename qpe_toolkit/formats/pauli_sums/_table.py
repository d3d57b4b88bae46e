"""Pauli sums in columns, as spreadsheets and pandas export them."""

import csv
import re
from dataclasses import dataclass

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._text import iterate_filled_lines, quote, strip_comment
from qpe_toolkit.formats.pauli_sums._coefficients import NumberReader, is_number
from qpe_toolkit.formats.pauli_sums._terms import TermList, is_string

#: Names of columns, and of keys in JSON.
IMAGINARY = re.compile(r"(?i)imag|^im(?![a-z])|(?<![a-z])im\W*$")
COEFFICIENT = re.compile(r"(?i)[ck]oef|weight|value|amplitude|strength|(?<![a-z])re(al)?\b|^[ch]$")
STRINGS = re.compile(r"(?i)label|pauli|string|term|\bop|word|hamiltonian")
_COUNTER = re.compile(r"(?i)|#|unnamed.*|i|id|idx|index|k|n|no\.?|nr\.?|number|row|term")
_UNCERTAINTY = re.compile(r"(?i)error|std|variance|uncertain")
#: A cell like this, in a column that is not read, may change what its row means.
_MEANINGFUL = re.compile(r"[-+]|[\s,;()\[\]]*[-+]?[\d.][\d\s.,;()\[\]eEj+-]*")
#: A number with its thousands set apart, as in 1,234.5.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")


def is_row(line: str, above: str, below: str) -> bool:
    """Whether a line is a table's first row, sound or damaged, and not its header."""
    for delimiter in ";|,":
        cells = _split_cells(line, delimiter)
        names = _split_cells(above, delimiter)
        later = _split_cells(below, delimiter)
        strings, numbers = _locate_strings_and_numbers(cells)
        if strings and numbers:
            return True
        headed = len(names) >= max(2, len(cells)) and any(map(STRINGS.search, names))
        alike = len(later) == len(cells) > 1 and all(_locate_strings_and_numbers(later))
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

    def read(self, text: str, start: int) -> TermList:
        """Read the rows from ``start`` on."""
        terms = TermList(NumberReader(semicolons=self.delimiter == ";"))
        unread = [
            place
            for place in range(self.width)
            if place not in (self.string, self.real, self.imaginary)
            and not (self.names and _is_aside(self.names, place))
        ]
        for number, _, line in iterate_filled_lines(text, start):
            cells = _split_cells(line, self.delimiter)
            if not cells:
                continue
            if line.count('"') % 2:
                raise FormatError(f"line {number}: {quote(line)} has an open quote")
            if len(cells) > self.width:
                raise FormatError(f"line {number}: {quote(line)} has over {self.width} columns")
            cells += [""] * (self.width - len(cells))
            string = cells[self.string]
            if not is_string(string):
                raise _make_cell_error("should hold a Pauli string", self.string, line, number)
            coeff = _read_cell(terms.numbers, cells, self.real, line, number)
            if self.imaginary is not None:
                coeff += 1j * _read_cell(terms.numbers, cells, self.imaginary, line, number)
            for place in unread:
                if is_string(cells[place]) or _MEANINGFUL.fullmatch(cells[place]):
                    cause = "is not understood; keep only the strings and their coefficients"
                    raise _make_cell_error(cause, place, line, number)
            terms.add_pair(coeff, string, number)
        return terms


def find_table(line: str, number: int, above: str) -> Table | None:
    """Return the table that opens with this row, below the line ``above``, if it is one."""
    for delimiter in ";\t|,":
        cells = _split_cells(line, delimiter)
        names = _split_cells(above.lstrip("# "), delimiter)
        strings, numbers = _locate_strings_and_numbers(cells)
        if delimiter == "\t":
            if len(cells) == len(names) + 1:  # The tab that opens pandas' header is lost.
                names = ["", *names]
            # A tab may also stand for a space in a typed term.
            named = len(names) == len(cells) > 2 and any(map(STRINGS.search, names))
            if not (named or '"' in line or len(numbers) > 1) or len(strings) != 1:
                continue
        if delimiter not in line.rstrip(";"):
            continue
        has_damaged_string = not strings and numbers and len(names) > 1 and is_row(line, above, "")
        if not (strings or has_damaged_string):
            continue
        if not _is_header(names, cells, strings, numbers):
            names = []
        width = max(2, len(names) if names else len(cells))
        if strings:
            string = strings[0]
        else:
            string = next((place for place in range(width) if place not in numbers), 0)
        remaining = [place for place in range(width) if place != string]
        real, imaginary = _find_coefficient_columns(names, remaining, numbers)
        if len(real) != 1:
            raise FormatError(
                f"line {number}: it is unclear which number of {quote(line)} is the "
                "coefficient; keep one column of numbers, and quote a decimal comma"
            )
        return Table(delimiter, names, width, string, real[0], imaginary)
    return None


def _split_cells(line: str, delimiter: str) -> list[str]:
    """Split a row, without its comment."""
    if '"' not in line:
        cells = strip_comment(line).split(delimiter)
    elif not strip_comment(line):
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


def _locate_strings_and_numbers(cells: list[str]) -> tuple[list[int], list[int]]:
    """Return which cells hold strings, and which numbers."""
    strings = [place for place, cell in enumerate(cells) if is_string(cell)]
    numbers = [place for place, cell in enumerate(cells) if is_number(cell)]
    return strings, numbers


def _is_header(names: list[str], cells: list[str], strings: list[int], numbers: list[int]) -> bool:
    """Tell a header from a title that has commas in it."""
    if len(names) < max(2, len(cells)):
        return False
    known = any(STRINGS.search(name) or COEFFICIENT.search(name) for name in names)
    return known or not names[0] or (len(names) == len(cells) and bool(strings and numbers))


def _find_coefficient_columns(
    names: list[str], places: list[int], numbers: list[int]
) -> tuple[list[int], int | None]:
    """Return which of ``places`` may hold the real part, and which holds the imaginary part."""
    real = places
    imaginary = None
    if names:
        imaginary = next((place for place in places if IMAGINARY.search(names[place])), None)
        real = [place for place in places if place != imaginary]
        essential = [place for place in real if not _is_aside(names, place)]
        if essential:
            real = essential
        named = [place for place in real if COEFFICIENT.search(names[place])]
        if named:
            return named, imaginary
    if len(real) > 1:
        real = [place for place in real if place in numbers]
    return real, imaginary


def _is_aside(names: list[str], place: int) -> bool:
    """Whether a column only counts the rows, or holds an uncertainty."""
    counter = place == 0 and len(names) > 2 and _COUNTER.fullmatch(names[0])
    return bool(counter or _UNCERTAINTY.search(names[place]))


def _read_cell(
    numbers: NumberReader, cells: list[str], place: int, line: str, number: int
) -> complex:
    cell = cells[place]
    if not is_number(cell):
        grouped = _GROUPED.fullmatch(cell)
        if not grouped:
            raise _make_cell_error("should hold a number", place, line, number)
        cell = cell.replace(grouped[1], "")
    if cell[0] == "(" and cell[1] not in "+-" and cell[-2] not in "jJi":
        raise _make_cell_error("may be negative, as in accounts; use a sign", place, line, number)
    return numbers.read(cell, number)


def _make_cell_error(cause: str, place: int, line: str, number: int) -> FormatError:
    return FormatError(f"line {number}: column {place + 1} of {quote(line)} {cause}")
