"""Long lists of lines that each hold so many numbers, as Fortran and C programs write them."""

import re

import numpy as np

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._limits import MAX_MAGNITUDE, require_magnitude
from qpe_toolkit.formats._text import find_line_end, find_line_number, quote

#: So many characters are parsed at a time.
_CHUNK = 2**20
_COMMENT = re.compile(r"[!#%][^\n]*")
#: Fortran leaves the letter out of an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}\b)")
_UNSIGNED = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?+"
_REAL = rf"[+-]?+{_UNSIGNED}"
#: A decimal comma, or a stray index, makes one more column too, but that has no point or exponent.
_FLOAT = rf"(?=[+-]?[0-9]*[.eEdD]){_REAL}"
#: So many characters at each end of a file are searched for a complex value.
_LOOK_AHEAD = 10**4
_FORTRAN_COMPLEX = re.compile(rf"^[ \t]*+\( *+({_REAL}) *[, ] *({_REAL}) *+\)", re.MULTILINE)
_PYTHON_COMPLEX = re.compile(
    rf"^[ \t]*+\(?+({_REAL}(?= ?[+-]))? ?([+-]? ?{_UNSIGNED})j\)?+", re.MULTILINE
)
#: Relative to the largest value, a smaller imaginary part is rounding.
_ROUNDING = 1e-14
_PLAIN = str.maketrans("Dd,", "ee ")


def read_rows(text: str, start: int, columns: int, expected: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the line numbers and the values of the lines from ``start`` on.

    Blank lines and comments are skipped. ``expected`` says in words what a line should hold.
    """
    line_numbers = [np.empty(0, dtype=np.int32)]
    rows = [np.empty((0, columns))]
    first_line = find_line_number(text, start)
    while start < len(text):
        end = find_line_end(text, start + _CHUNK)
        if end - start > 2 * _CHUNK:
            raise FormatError(
                f"line {find_line_number(text, end - 1)}: is too long to be {expected}"
            )
        chunk = text[start:end]
        if not chunk.isspace():
            places, values = _parse_chunk(chunk, first_line, columns, expected)
            line_numbers.append(first_line + places)
            rows.append(values)
        start = end
        first_line += chunk.count("\n")
    return np.concatenate(line_numbers), np.concatenate(rows)


def read_complex_rows(
    text: str, start: int, num_indices: int, expected: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the line numbers, the values and the indices of lines that open with a value.

    A complex value is two columns, or Fortran's ``(1.0,2.0)``, or Python's ``(1+2j)``, and may
    stand among real ones. The values are real if no imaginary part is above rounding.
    """
    indices = rf"(?=(?:[ \t,]++[0-9]++){{{num_indices}}}[ \t,]*+(?:$|[!#%]))"
    two_columns = re.compile(rf"^[ \t]*+{_FLOAT}[ \t,]++{_FLOAT}{indices}", re.MULTILINE)
    notations = two_columns, _FORTRAN_COMPLEX, _PYTHON_COMPLEX
    # Every line must be read at last, so a look at both ends of a long file is enough.
    ends = "\n" + text[start : start + _LOOK_AHEAD] + text[max(start, len(text) - _LOOK_AHEAD) :]
    if not any(notation.search(ends) for notation in notations):
        line_numbers, rows = read_rows(text, start, num_indices + 1, expected)
        return line_numbers, rows[:, 0].copy(), rows[:, 1:]
    # Every notation is rewritten as two columns, and a real value gets the imaginary part 0.
    body = re.sub(rf"^[ \t]*+({_REAL}){indices}", r"\1 0", text[start:], flags=re.MULTILINE)
    body = _FORTRAN_COMPLEX.sub(r"\1 \2 ", body)
    body = _PYTHON_COMPLEX.sub(_write_two_columns, body)
    line_numbers, rows = read_rows(text[:start] + body, start, num_indices + 2, expected)
    real, imaginary = rows[:, 0], rows[:, 1]
    is_real = np.abs(imaginary).max(initial=0) <= _ROUNDING * np.abs(real).max(initial=0)
    values = real.copy() if is_real else real + 1j * imaginary
    return line_numbers, values, rows[:, 2:]


def _write_two_columns(python_complex: re.Match[str]) -> str:
    real = python_complex[1] or "0"
    imaginary = python_complex[2].replace(" ", "")
    return f"{real} {imaginary} "


def _parse_chunk(
    chunk: str, first_line: int, columns: int, expected: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the filled lines within a chunk, and their values."""
    plain = _COMMENT.sub("", chunk) if any(mark in chunk for mark in "!#%") else chunk
    lines = plain.translate(_PLAIN).split("\n")
    places = [place for place, line in enumerate(lines) if line.strip()]
    lines = [lines[place] for place in places]
    values = _try_parsing(lines, columns)
    if values is None:
        lines = [_BARE_EXPONENT.sub("e", line) for line in lines]
        values = _try_parsing(lines, columns)
    if values is None:
        place = places[_find_first_unreadable(lines, columns)]
        line, *later = chunk.split("\n")[place:]
        advice = "" if later else "; is the file cut short?"
        raise FormatError(
            f"line {first_line + place}: expected {expected}, got {quote(line)}{advice}"
        )
    out_of_range = ~(np.abs(values) <= MAX_MAGNITUDE)
    if out_of_range.any():
        place = places[out_of_range.any(axis=1).argmax()]
        require_magnitude(values[out_of_range][0], first_line + place)
    return np.array(places, dtype=np.int32), values


def _try_parsing(lines: list[str], columns: int) -> np.ndarray | None:
    """Return the values, or None unless every line has so many numbers."""
    try:
        values = np.loadtxt(lines, comments=None, ndmin=2) if lines else np.empty((0, columns))
    except ValueError:
        return None
    return values if values.shape == (len(lines), columns) else None


def _find_first_unreadable(lines: list[str], columns: int) -> int:
    """Find the first line that cannot be parsed, by bisection."""
    low, high = 0, len(lines)
    while high - low > 1:
        middle = (low + high) // 2
        if _try_parsing(lines[low:middle], columns) is None:
            high = middle
        else:
            low = middle
    return low


def agree_within_rounding(values: np.ndarray, others: np.ndarray, unit: float) -> np.ndarray:
    """Mark the values that differ from the others by no more than rounding to six decimals."""
    return np.abs(values - others) <= 1e-6 * np.maximum(unit, np.abs(values))


def require_agreement(
    line_numbers: np.ndarray, values: np.ndarray, earlier: np.ndarray, what: str, unit: float
) -> None:
    """Refuse a value that differs from that of its ``earlier`` row by more than rounding."""
    clash = ~agree_within_rounding(values, values[earlier], unit)
    if clash.any():
        row = clash.argmax()
        raise FormatError(
            f"line {line_numbers[row]}: {values[row]} contradicts {values[earlier[row]]}, "
            f"given for the same {what} on line {line_numbers[earlier[row]]}"
        )
