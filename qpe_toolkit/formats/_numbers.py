"""Coefficients as people, programs and spreadsheets write them."""

import re

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._limits import require_magnitude
from qpe_toolkit.formats._text import quoted


def _real(marks: str) -> str:
    digits = rf"(?:[0-9]++(?:\.[0-9]*+|[{marks}][0-9]++)?+|\.[0-9]++)"
    return rf"(?:{digits}(?:[eEdD][+-]?[0-9]++)?+|(?i:nan|infinity|inf)(?![a-ik-zA-Z]))"


def _number(real: str) -> str:
    bare = rf"[+-]?+[ \t]*+{real}(?:[ \t]*+[+-][ \t]*+{real}[jJi]|[jJi])?+(?![a-hk-w])"
    return rf"(?:{bare}|\([ \t]*+{bare}[ \t]*+\))"


#: Patterns for an unsigned real number and for any number. These allow a decimal comma.
REAL = _real(",")
NUMBER = _number(REAL)
#: Where commas separate the values.
POINT_NUMBER = _number(_real("."))

is_number = re.compile(NUMBER).fullmatch
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = str.maketrans(",dD", ".ee", " \t()")


class Numbers:
    """Reads one file's numbers, and watches whether a comma or a point may mark thousands.

    Args:
        semicolons: Whether the columns are parted by semicolons, which speaks for decimal commas.
    """

    def __init__(self, *, semicolons: bool = False) -> None:
        self._semicolons = semicolons
        self._decimal: set[str] = set()
        self._doubtful: dict[str, tuple[str, int]] = {}

    def read(self, text: str, line: int) -> complex:
        """Return the value of a text that matches `NUMBER`."""
        if mark := "," if "," in text else "." if "." in text else "":
            if len(text) < 9 and _THOUSANDS.fullmatch(text):
                self._doubtful.setdefault(mark, (text, line))
            else:
                self._decimal.add(mark)
        plain = text.translate(_PLAIN)
        return require_magnitude(complex(plain[:-1] + "j" if plain[-1] == "i" else plain), line)

    def require_unambiguous(self) -> None:
        """Refuse a number such as 1,234 unless the rest of the file shows what it means."""
        commas = "," in self._decimal or (self._semicolons and "." not in self._decimal)
        for mark, (text, line) in self._doubtful.items():
            if mark not in self._decimal and commas != (mark == ","):
                raise FormatError(
                    f"line {line}: {quoted(text)} may mean {text.replace(',', '.')} or "
                    f"{text.replace(mark, '')}; write {text}0 or {text.replace(mark, '')}"
                )
