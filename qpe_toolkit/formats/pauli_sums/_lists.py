"""Pauli sums as JSON, and as Python prints a ``SparsePauliOp`` or its ``to_list()``.

Python's own readers serve one notation each, and neither says on which line a value stood.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._text import find_line_number, quote
from qpe_toolkit.formats.pauli_sums._coefficients import POINT_NUMBER, is_number
from qpe_toolkit.formats.pauli_sums._table import COEFFICIENT, IMAGINARY, STRINGS
from qpe_toolkit.formats.pauli_sums._terms import TermList, is_string
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_TOKEN = re.compile(
    rf"(?:\s++|(?:#|//)[^\n]*+)*+(?:(?P<comma>,)|(?P<close>[\])}}])|(?P<number>{POINT_NUMBER})"
    rf"|(?P<key>(?:{_STRING}|\w++)\s*+[:=])|(?P<string>{_STRING})|(?P<open>[\[{{]|[\w.]*+\()"
    r"|(?P<word>null|true|false|None|True|False|complex\d*+|float\d*+)|(?P<other>\.\.\.|\w++|\S)|\Z)"
)
_CLOSING = {"[": "]", "{": "}", "(": ")"}
#: The lists are walked by recursion, and no usual notation nests half as deep.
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
#: Keys whose text is no Pauli string, even if it reads like one, as XXZ does.
_TITLES = ("name", "model", "title", "description")


class Literal(NamedTuple):
    """A value, the key that it was given under, and its line.

    The kind is ``"number"``, ``"string"`` or ``"word"`` with a text, or ``"list"`` with items.
    """

    kind: str
    key: str
    line: int
    text: str = ""
    items: tuple["Literal", ...] = ()


@dataclass(slots=True)
class _OpenList:
    """A list that is being read: the bracket that will close it, its key, line and items so far."""

    closing: str
    key: str
    line: int
    items: list[Literal]


def read_literals(text: str, start: int) -> list[Literal]:
    """Return the values from ``start`` on. A call such as ``array(…)`` is only a list."""
    outermost = _OpenList("", "", 0, [])
    open_lists = [outermost]
    key = ""  # The key that waits for its value.
    expects_item = True
    line = 1
    for count, (kind, token, line) in enumerate(_iterate_tokens(text, start)):
        if count > 10 * MAX_TERMS or len(open_lists) > _MAX_DEPTH:
            raise PastLimitError(f"line {line}: the lists are too long, or nested too deeply")
        current = open_lists[-1]
        if kind == "comma" and not expects_item:
            expects_item = True
        elif kind == "close" and token == current.closing and not key:
            open_lists.pop()
            closed = Literal("list", current.key, current.line, "", tuple(current.items))
            open_lists[-1].items.append(closed)
            expects_item = False
        elif kind in ("comma", "close", "other") or not (expects_item or current is outermost):
            raise _make_token_error(token, line)
        elif kind == "key":
            if key:
                raise _make_token_error(token, line)
            # An empty key becomes a space, so that it still counts as a key.
            key = token[:-1].strip().strip("\"'") or " "
            expects_item = True
        elif kind == "open":
            open_lists.append(_OpenList(_CLOSING[token[-1]], key, line, []))
            key = ""
            expects_item = True
        else:
            content = token[1:-1] if kind == "string" else token
            current.items.append(Literal(kind, key, line, content))
            key = ""
            expects_item = False
    if len(open_lists) > 1 or key:
        raise FormatError(f"line {line}: a list is never closed; is the file cut short?")
    return outermost.items


def _iterate_tokens(text: str, start: int) -> Iterator[tuple[str, str, int]]:
    line = find_line_number(text, start)
    for token in _TOKEN.finditer(text, start):
        kind = token.lastgroup
        if kind:
            line += token[0].count("\n")
            yield kind, token[kind], line


def _make_token_error(token: str, line: int) -> FormatError:
    if token == "...":
        return FormatError(
            f"line {line}: '...' stands for terms that were left out in printing; "
            "print the operator's to_list() instead"
        )
    cut = "; is the file cut short?" if token in "\"'" else ""
    return FormatError(f"line {line}: {quote(token)} is out of place in a list of terms{cut}")


def read_lists(text: str, start: int) -> TermList:
    """Read the terms from ``start`` on."""
    literals = read_literals(text, start)
    terms = TermList()
    if len(literals) == 1:
        _add_terms(terms, literals[0])
        return terms
    if any(_measure_depth(literal) > 1 and not _is_term(literal) for literal in literals):
        raise FormatError(f"line {literals[1].line}: something follows the list of terms")
    _add_terms(terms, Literal("list", "", 0, "", tuple(literals)))
    return terms


def _add_terms(terms: TermList, literal: Literal) -> None:
    """Add a value's terms, whichever of the usual shapes it has."""
    items = literal.items
    if literal.kind != "list":
        raise _make_term_error(literal)
    if any(item.key == "format" and item.text.startswith("qpe-toolkit") for item in items):
        raise FormatError("this is a file that the toolkit saved, but text was added to its JSON")
    if _is_term(literal):
        _add_term(terms, literal)
    elif items and all(item.key and is_string(item.key) for item in items):
        _add_dictionary(terms, items)
    elif items and not any(item.key for item in items) and all(map(_is_term, items)):
        for item in items:
            _add_terms(terms, item)
    else:
        _add_wrapped(terms, literal)


def _add_term(terms: TermList, term: Literal) -> None:
    """Add a list of one string, perhaps its qubits, and its coefficient or the parts of that."""
    string = next(item for item in term.items if _holds_string(item))
    rest = [item for item in term.items if item is not string]
    for item in rest:
        if item.key and not (COEFFICIENT.search(item.key) or IMAGINARY.search(item.key)):
            raise _make_key_error(item)
    if len(rest) == 2 and rest[0].kind == "list" and not rest[0].key:
        qubits = rest.pop(0)
        string = _name_qubits(string, qubits)
    _add_pair(terms, string, Literal("list", "", term.line, "", tuple(rest)))


def _add_dictionary(terms: TermList, items: tuple[Literal, ...]) -> None:
    lines: dict[str, int] = {}
    for item in items:
        if item.key in lines:
            raise FormatError(
                f"line {item.line}: the key {quote(item.key)} was given on line {lines[item.key]}"
            )
        lines[item.key] = item.line
        _add_pair(terms, Literal("string", "", item.line, item.key), item._replace(key=""))


def _add_wrapped(terms: TermList, literal: Literal) -> None:
    """Add a list of strings beside one of coefficients, or the terms inside a wrapper."""
    items = [item for item in literal.items if item.kind == "list" or not item.key]
    notes = [item for item in literal.items if item.kind != "list" and item.key]
    _check_notes(terms, notes)
    if len(items) == 2 and all(item.kind == "list" and not _is_pair(item) for item in items):
        strings = _unwrap_array(items[0]).items
        coeffs = _unwrap_array(items[1]).items
        if not all(item.kind == "string" for item in strings) or COEFFICIENT.search(items[0].key):
            strings, coeffs = coeffs, strings
        if strings and all(map(_holds_string, strings)):
            _add_side_by_side(terms, strings, coeffs, items[1].line)
            return
    named = [item for item in items if STRINGS.search(item.key)]
    if len(items) == 1 and items[0].kind == "list":
        _add_terms(terms, items[0])
    elif len(named) == 1:
        _check_notes(terms, [item for item in items if item is not named[0]])
        _add_terms(terms, named[0])
    elif literal.items:
        culprit = next((item for item in items if not _is_term(item)), literal)
        raise _make_term_error(culprit)


def _add_side_by_side(
    terms: TermList, strings: Sequence[Literal], coeffs: Sequence[Literal], line: int
) -> None:
    if len(strings) != len(coeffs):
        raise FormatError(
            f"line {line}: there are {len(strings)} labels, but {len(coeffs)} coefficients"
        )
    for string, coeff in zip(strings, coeffs, strict=True):
        if string.key != coeff.key:
            raise _make_key_error(coeff)
        _add_pair(terms, string, coeff)


def _name_qubits(string: Literal, qubits: Literal) -> Literal:
    """Name the qubits of a sparse list's ``("ZX", [0, 1], 0.5)``."""
    indices = [item.text for item in qubits.items]
    if len(indices) != len(string.text) or not all(map(str.isdigit, indices)):
        raise _make_term_error(qubits)
    factors = [letter + index for letter, index in zip(string.text, indices, strict=True)]
    return string._replace(text=" ".join(factors))


def _add_pair(terms: TermList, string: Literal, coeff: Literal) -> None:
    sign = -1 if string.text.startswith("-") else 1
    terms.add_pair(sign * _read_number(terms, coeff), string.text.lstrip("+-").strip(), string.line)


def _read_number(terms: TermList, literal: Literal) -> complex:
    """Read a number, also from a string, or from its real and imaginary parts."""
    if literal.kind != "list":
        text = literal.text.strip()
        if not is_number(text):
            raise FormatError(f"line {literal.line}: expected a number, got {quote(literal.text)}")
        return terms.numbers.read(text, literal.line)
    parts = sorted(literal.items, key=lambda item: bool(IMAGINARY.search(item.key)))
    if len(parts) == 1:
        return _read_number(terms, parts[0]) * (1j if IMAGINARY.search(parts[0].key) else 1)
    if len(parts) != 2:
        raise _make_term_error(literal)
    real, imaginary = parts
    is_misnamed = imaginary.key != "" and not IMAGINARY.search(imaginary.key)
    if is_misnamed or "list" in (real.kind, imaginary.kind):
        raise _make_term_error(literal)
    return _read_number(terms, real) + 1j * _read_number(terms, imaginary)


def _holds_string(literal: Literal) -> bool:
    fits = literal.kind == "string" and literal.key not in _TITLES
    return fits and bool(is_string(literal.text.lstrip("+-").strip()))


def _is_term(literal: Literal) -> bool:
    return len(literal.items) > 1 and sum(map(_holds_string, literal.items)) == 1


def _is_pair(literal: Literal) -> bool:
    return _is_term(literal) and not all(item.kind == "string" for item in literal.items)


def _measure_depth(literal: Literal) -> int:
    """Return how deep lists are nested, as far as the first three items of each show."""
    if literal.kind != "list":
        return 0
    return 1 + max(map(_measure_depth, literal.items[:3]), default=0)


def _unwrap_array(literal: Literal) -> Literal:
    """Open ``array([…], dtype=…)``."""
    inner = [item for item in literal.items if item.key != "dtype"]
    return inner[0] if len(inner) == 1 and inner[0].kind == "list" and not inner[0].key else literal


def _check_notes(terms: TermList, items: Sequence[Literal]) -> None:
    """A number beside the terms may be a constant or a factor, so none is ignored in silence."""
    for item in items:
        has_other_numbers = _read_note(terms, item)
        if has_other_numbers:
            warn(f"line {item.line}: the key {quote(item.key)} is taken for no part of H")


def _read_note(terms: TermList, item: Literal) -> bool:
    """Look through a note, keep its number of electrons, and tell whether it has more numbers."""
    if CONSTANT.search(item.key):
        raise _make_key_error(item)
    counts = [part.text for part in item.items] if item.items else [item.text]
    are_whole = all(re.fullmatch(r"\d{1,4}(\.0*)?", count) for count in counts)
    if _ELECTRONS.fullmatch(item.key) and are_whole:
        numbers = tuple(int(float(count)) for count in counts)
        terms.electrons = numbers if len(numbers) == 2 else (sum(numbers),)
        return False
    if re.search("qubits|version", item.key):
        return False
    # Every part is looked through, since a later one may hold the electrons or a constant.
    parts_have_numbers = [_read_note(terms, part) for part in item.items]
    return item.kind == "number" or any(parts_have_numbers)


def _make_key_error(item: Literal) -> FormatError:
    return FormatError(f"line {item.line}: the key {quote(item.key)} is not understood")


def _make_term_error(literal: Literal) -> FormatError:
    shown = quote(_format_literal(literal))
    return FormatError(f"line {literal.line}: expected a Pauli string and a number, got {shown}")


def _format_literal(literal: Literal) -> str:
    if literal.kind == "list":
        return f"[{', '.join(map(_format_literal, literal.items[:4]))}]"
    return json.dumps(literal.text[:60]) if literal.kind == "string" else literal.text
