"""Coefficients as people, programs and spreadsheets write them."""

import re

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._limits import require_magnitude
from qpe_toolkit.formats._text import quote


def _make_real_pattern(marks: str) -> str:
    digits = rf"(?:[0-9]++(?:\.[0-9]*+|[{marks}][0-9]++)?+|\.[0-9]++)"
    return rf"(?:{digits}(?:[eEdD][+-]?[0-9]++)?+|(?i:nan|infinity|inf)(?![a-ik-zA-Z]))"


def _make_number_pattern(real: str) -> str:
    bare = rf"[+-]?+[ \t]*+{real}(?:[ \t]*+[+-][ \t]*+{real}[jJi]|[jJi])?+(?![a-hk-w])"
    return rf"(?:{bare}|\([ \t]*+{bare}[ \t]*+\))"


#: Patterns for an unsigned real number and for any number. These allow a decimal comma.
REAL = _make_real_pattern(",")
NUMBER = _make_number_pattern(REAL)
#: Where commas separate the values.
POINT_NUMBER = _make_number_pattern(_make_real_pattern("."))

is_number = re.compile(NUMBER).fullmatch
#: A number whose point or comma may be decimal, or may mark thousands.
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = str.maketrans(",dD", ".ee", " \t()")


class NumberReader:
    """Reads one file's numbers, and watches whether a comma or a point may mark thousands.

    Args:
        semicolons: Whether the columns are parted by semicolons, which speaks for decimal commas.
    """

    def __init__(self, *, semicolons: bool = False) -> None:
        self._semicolons = semicolons
        #: The marks that are decimal for sure, and the first number that leaves each in doubt.
        self._decimal: set[str] = set()
        self._doubtful: dict[str, tuple[str, int]] = {}

    def read(self, text: str, line: int) -> complex:
        """Return the value of a text that matches `NUMBER`."""
        mark = "," if "," in text else "."
        if mark in text:
            if len(text) < 9 and _THOUSANDS.fullmatch(text):
                self._doubtful.setdefault(mark, (text, line))
            else:
                self._decimal.add(mark)
        plain = text.translate(_PLAIN)
        if plain[-1] == "i":
            plain = plain[:-1] + "j"
        return require_magnitude(complex(plain), line)

    def require_unambiguous(self) -> None:
        """Refuse a number such as 1,234 unless the rest of the file shows what it means."""
        has_decimal_commas = "," in self._decimal or (self._semicolons and "." not in self._decimal)
        likely_mark = "," if has_decimal_commas else "."
        for mark, (text, line) in self._doubtful.items():
            if mark not in self._decimal and mark != likely_mark:
                raise FormatError(
                    f"line {line}: {quote(text)} may mean {text.replace(',', '.')} or "
                    f"{text.replace(mark, '')}; write {text}0 or {text.replace(mark, '')}"
                )
