"""Pauli sums as JSON, and as Python prints a ``SparsePauliOp`` or its ``to_list()``.

Python's own readers serve one notation each, and neither says on which line a value stood.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._numbers import POINT_NUMBER, is_number
from qpe_toolkit.formats._pauli_table import COEFFICIENT, IMAGINARY, STRINGS
from qpe_toolkit.formats._terms import TermList, is_string
from qpe_toolkit.formats._text import line_at, quoted
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_TOKEN = re.compile(
    rf"(?:\s++|(?:#|//)[^\n]*+)*+(?:(?P<comma>,)|(?P<close>[\])}}])|(?P<number>{POINT_NUMBER})"
    rf"|(?P<key>(?:{_STRING}|\w++)\s*+[:=])|(?P<string>{_STRING})|(?P<open>[\[{{]|[\w.]*+\()"
    r"|(?P<word>null|true|false|None|True|False|complex\d*+|float\d*+)|(?P<other>\.\.\.|\w++|\S)|\Z)"
)
_CLOSING = {"[": "]", "{": "}", "(": ")"}
_MAX_DEPTH = 20

#: How such a text begins. ``[Z0]`` and ``(0.5+0j)`` begin other formats.
OPENING = re.compile(
    r"""(?:SparsePauliOp[\w.]*\(|\{\s*(?:["'}#/]|\Z)|\(\s*["']"""
    r"""|\[\s*(?:[\[({"'#/]|\]\s*\Z|\Z|[-+.\d]+\s*,))"""
)
#: Names of numbers that belong to H, though no string stands beside them.
CONSTANT = re.compile(r"(?i)const|offset|shift|identity|nuc|core|scale|factor")
#: Names of the number of electrons, or of the list of those of each spin.
_ELECTRONS = re.compile(r"(?i)(n|num|number)?[ _]?(of[ _])?(elec|electrons|particles)")
_TITLES = ("name", "model", "title", "description")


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


def read_lists(text: str, start: int) -> TermList:
    """Read the terms from ``start`` on."""
    terms, values = TermList(), read_literals(text, start)
    if len(values) > 1 and any(_depth(value) > 1 and not _is_term(value) for value in values):
        raise FormatError(f"line {values[1].line}: something follows the list of terms")
    _add(terms, values[0] if len(values) == 1 else Value("list", "", 0, "", tuple(values)))
    return terms


def _add(terms: TermList, value: Value) -> None:
    """Add a value's terms, whichever of the usual shapes it has."""
    items = value.items
    if value.kind != "list":
        raise _no_term(value)
    if any(item.key == "format" and item.text.startswith("qpe-toolkit") for item in items):
        raise FormatError("this is a stored plan or result, and no Hamiltonian")
    if _is_term(value):
        string = next(item for item in items if _holds_string(item))
        rest = [item for item in items if item is not string]
        for item in rest:
            if item.key and not (COEFFICIENT.search(item.key) or IMAGINARY.search(item.key)):
                raise _unknown_key(item)
        if len(rest) == 2 and _depth(rest[0]) and not rest[0].key:
            string, rest = _on_qubits(string, rest[0]), rest[1:]
        _add_pair(terms, string, Value("list", "", value.line, "", tuple(rest)))
    elif items and all(item.key and is_string(item.key) for item in items):
        _add_dictionary(terms, items)
    elif items and not any(item.key for item in items) and all(map(_is_term, items)):
        for item in items:
            _add(terms, item)
    else:
        _add_wrapped(terms, value)


def _add_dictionary(terms: TermList, items: tuple[Value, ...]) -> None:
    lines: dict[str, int] = {}
    for item in items:
        if item.key in lines:
            raise FormatError(
                f"line {item.line}: the key {quoted(item.key)} was given on line {lines[item.key]}"
            )
        lines[item.key] = item.line
        _add_pair(terms, Value("string", "", item.line, item.key), item._replace(key=""))


def _add_wrapped(terms: TermList, value: Value) -> None:
    """Add a list of strings beside one of coefficients, or the terms inside a wrapper."""
    items = [item for item in value.items if item.kind == "list" or not item.key]
    _check_notes(terms, [item for item in value.items if item.kind != "list" and item.key])
    if len(items) == 2 and all(_depth(item) and not _is_pair(item) for item in items):
        strings, coeffs = (_unwrapped(item).items for item in items)
        if not all(item.kind == "string" for item in strings) or COEFFICIENT.search(items[0].key):
            strings, coeffs = coeffs, strings
        if strings and all(map(_holds_string, strings)):
            if len(strings) != len(coeffs):
                raise FormatError(
                    f"line {items[1].line}: there are {len(strings)} labels, but "
                    f"{len(coeffs)} coefficients"
                )
            for string, coeff in zip(strings, coeffs, strict=True):
                if string.key != coeff.key:
                    raise _unknown_key(coeff)
                _add_pair(terms, string, coeff)
            return
    if len(items) == 1 and _depth(items[0]):
        _add(terms, items[0])
    elif len(named := [item for item in items if STRINGS.search(item.key)]) == 1:
        _check_notes(terms, [item for item in items if item is not named[0]])
        _add(terms, named[0])
    elif value.items:
        raise _no_term(next((item for item in items if not _is_term(item)), value))


def _on_qubits(string: Value, qubits: Value) -> Value:
    """Name the qubits of a sparse list's ``("ZX", [0, 1], 0.5)``."""
    indices = [item.text for item in qubits.items]
    if len(indices) != len(string.text) or not all(map(str.isdigit, indices)):
        raise _no_term(qubits)
    return string._replace(text=" ".join(map(str.__add__, string.text, indices)))


def _add_pair(terms: TermList, string: Value, coeff: Value) -> None:
    sign = -1 if string.text.startswith("-") else 1
    terms.add_pair(sign * _number(terms, coeff), string.text.lstrip("+-").strip(), string.line)


def _number(terms: TermList, value: Value) -> complex:
    """Read a number, also from a string, or from its real and imaginary parts."""
    if value.kind != "list":
        if not is_number(text := value.text.strip()):
            raise FormatError(f"line {value.line}: expected a number, got {quoted(value.text)}")
        return terms.numbers.read(text, value.line)
    parts = sorted(value.items, key=lambda item: bool(IMAGINARY.search(item.key)))
    if len(parts) == 1:
        return _number(terms, parts[0]) * (1j if IMAGINARY.search(parts[0].key) else 1)
    if len(parts) != 2 or any(map(_depth, parts)) or not IMAGINARY.search(parts[1].key or "im"):
        raise _no_term(value)
    return _number(terms, parts[0]) + 1j * _number(terms, parts[1])


def _holds_string(value: Value) -> bool:
    fits = value.kind == "string" and value.key not in _TITLES
    return fits and bool(is_string(value.text.lstrip("+-").strip()))


def _is_term(value: Value) -> bool:
    return len(value.items) > 1 and sum(map(_holds_string, value.items)) == 1


def _is_pair(value: Value) -> bool:
    return _is_term(value) and not all(item.kind == "string" for item in value.items)


def _depth(value: Value) -> int:
    return 1 + max(map(_depth, value.items[:3]), default=0) if value.kind == "list" else 0


def _unwrapped(value: Value) -> Value:
    """Open ``array([…], dtype=…)``."""
    inner = [item for item in value.items if item.key != "dtype"]
    return inner[0] if len(inner) == 1 and _depth(inner[0]) and not inner[0].key else value


def _check_notes(terms: TermList, items: Sequence[Value]) -> None:
    """A number beside the terms may be a constant or a factor, so none is ignored in silence."""
    for item in items:
        if _has_other_numbers(terms, item):
            warn(f"line {item.line}: the key {quoted(item.key)} is taken for no part of H")


def _has_other_numbers(terms: TermList, item: Value) -> bool:
    """Look through a note, keep its number of electrons, and tell whether it has more numbers."""
    if CONSTANT.search(item.key):
        raise _unknown_key(item)
    counts = [own.text for own in item.items or [item]]
    if _ELECTRONS.fullmatch(item.key) and all(re.fullmatch(r"\d{1,4}(\.0*)?", n) for n in counts):
        numbers = tuple(int(float(count)) for count in counts)
        terms.electrons = numbers if len(numbers) == 2 else (sum(numbers),)
        return False
    if re.search("qubits|version", item.key):
        return False
    return sum(_has_other_numbers(terms, own) for own in item.items) > 0 or item.kind == "number"


def _unknown_key(item: Value) -> FormatError:
    return FormatError(f"line {item.line}: the key {quoted(item.key)} is not understood")


def _no_term(value: Value) -> FormatError:
    return FormatError(
        f"line {value.line}: expected a Pauli string and a number, got {quoted(_shown(value))}"
    )


def _shown(value: Value) -> str:
    if value.kind == "list":
        return f"[{', '.join(map(_shown, value.items[:4]))}]"
    return json.dumps(value.text[:60]) if value.kind == "string" else value.text
