"""Nested lists of strings and numbers, as JSON has them and as Python prints them.

Python's own readers serve one notation each, and neither says on which line a value stood.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from qpe_toolkit._errors import FormatError
from qpe_toolkit.problems.formats._numbers import POINT_NUMBER
from qpe_toolkit.problems.formats._refusals import MAX_TERMS, PastLimitError, quoted
from qpe_toolkit.problems.formats._text import line_at

_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_TOKEN = re.compile(
    rf"(?:\s++|(?:#|//)[^\n]*+)*+(?:(?P<comma>,)|(?P<close>[\])}}])|(?P<number>{POINT_NUMBER})"
    rf"|(?P<key>(?:{_STRING}|\w++)\s*+[:=])|(?P<string>{_STRING})|(?P<open>[\[{{]|[\w.]*+\()"
    r"|(?P<word>null|true|false|None|True|False|complex\d*+|float\d*+)|(?P<other>\.\.\.|\w++|\S)|\Z)"
)
_CLOSING = {"[": "]", "{": "}", "(": ")"}
_MAX_DEPTH = 20


class Value(NamedTuple):
    """A value, the key that it was given under, and its line.

    The kind is ``"number"``, ``"string"`` or ``"word"`` with a text, or ``"list"`` with items.
    """

    kind: str
    key: str
    line: int
    text: str = ""
    items: tuple["Value", ...] = ()


def read_literals(text: str, start: int) -> list[Value]:
    """Return the values from ``start`` on. A call such as ``array(…)`` is only a list."""
    levels: list[tuple[str, str, int, list[Value]]] = [("", "", 0, [])]
    key, parted, line = "", True, 1
    for count, (kind, token, line) in enumerate(_tokens(text, start)):
        if count > 10 * MAX_TERMS or len(levels) > _MAX_DEPTH:
            raise PastLimitError(f"line {line}: the lists are too long, or nested too deeply")
        closing, own_key, own_line, items = levels[-1]
        if kind == "comma" and not parted:
            parted = True
        elif kind == "close" and token == closing and not key:
            levels.pop()
            levels[-1][3].append(Value("list", own_key, own_line, "", tuple(items)))
            parted = False
        elif kind in ("comma", "close", "other") or not (parted or len(levels) == 1):
            raise _unexpected(token, line)
        elif kind == "key":
            if key:
                raise _unexpected(token, line)
            key, parted = token[:-1].strip().strip("\"'") or " ", True
        elif kind == "open":
            levels.append((_CLOSING[token[-1]], key, line, []))
            key, parted = "", True
        else:
            items.append(Value(kind, key, line, token[1:-1] if kind == "string" else token))
            key, parted = "", False
    if len(levels) > 1 or key:
        raise FormatError(f"line {line}: a list is never closed; is the file cut short?")
    return levels[0][3]


def _tokens(text: str, start: int) -> Iterator[tuple[str, str, int]]:
    line = line_at(text, start)
    for token in _TOKEN.finditer(text, start):
        if kind := token.lastgroup:
            line += token[0].count("\n")
            yield kind, token[kind], line


def _unexpected(token: str, line: int) -> FormatError:
    if token == "...":
        return FormatError(
            f"line {line}: '...' stands for terms that were left out in printing; "
            "print the operator's to_list() instead"
        )
    cut = "; is the file cut short?" if token in "\"'" else ""
    return FormatError(f"line {line}: {quoted(token)} is out of place in a list of terms{cut}")
