"""Recognise the notation of a Pauli sum, skip the titles above it, and read it."""

import itertools
import re

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._numbers import is_number
from qpe_toolkit.formats._pauli_expression import is_expression
from qpe_toolkit.formats._pauli_lines import NAME, read_alternate_lines, read_lines
from qpe_toolkit.formats._pauli_lists import OPENING, read_lists
from qpe_toolkit.formats._pauli_table import Table
from qpe_toolkit.formats._terms import NO_TERMS, TermList
from qpe_toolkit.formats._text import filled_lines, line_at, quoted, without_comment
from qpe_toolkit.formats._titles import is_title, may_matter
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

_MAX_TITLE_LINES = 20
_ROUGH_TERM = re.compile(r"(?<![a-zA-Z])[IXYZixyz]++(?![a-zA-Z])[\w \t*@()]*+")


def parse_pauli_sum(
    text: str, num_qubits: int | None
) -> tuple[SparsePauliOp, tuple[int, ...] | None]:
    """Read a Pauli sum in any notation, and the number of electrons if a key states it."""
    _require_small(text)
    titles: list[tuple[int, str]] = []
    above = ""
    for number, start, whole in filled_lines(text):
        if not (line := without_comment(whole)).strip(',;|" \t'):
            above = above if line else whole
            continue
        name = NAME.match(text, start)
        if OPENING.match(text, opening := name.end() if name else start):
            terms = read_lists(text, opening)
        elif (alternating := read_alternate_lines(text, start)) is not None:
            terms = alternating
        elif len(titles) < _MAX_TITLE_LINES and is_title(line, above, _next_line(text, start)):
            titles.append((number, line))
            above = whole
            continue
        elif table := Table.of(whole, number, above):
            terms = table.read(text, start)
            titles = [title for title in titles if not (table.names and title[1] in above)]
        else:
            terms = _typed(text, start, number, line)
        operator = terms.operator(num_qubits)
        for place, title in titles:
            if may_matter(title):
                warn(f"line {place} is taken for a title, and is no part of H: {quoted(title)}")
        return operator, terms.electrons
    found = f"; line {titles[-1][0]} is {quoted(titles[-1][1])}" if titles else ""
    raise FormatError(NO_TERMS + found)


def _next_line(text: str, start: int) -> str:
    """Return the next line with content, after the one at ``start``."""
    later = filled_lines(text, text.find("\n", start) + 1 or len(text))
    return next(filter(None, (without_comment(line) for _, _, line in later)), "")[:1000]


def _typed(text: str, start: int, number: int, first: str) -> TermList:
    """Read lines of terms. If the first one is at fault, say what else it may be."""
    if len(fields := first[:200].replace(", ", " ").split()) > 1 and all(map(is_number, fields)):
        raise FormatError(
            f"line {number}: {quoted(first)} has only numbers, and no FCIDUMP or Matrix Market "
            "header stands above it"
        )
    try:
        return read_lines(text, start)
    except FormatError as error:
        if not str(error).startswith(f"line {number}:") or is_expression(first[:200]):
            raise
        raise type(error)(f"{error}; if this is a title, put # before it") from None


def _require_small(text: str) -> None:
    """Refuse at a glance what would take long to read up to a limit."""
    if len(text) <= MAX_TERMS:
        return
    if next(itertools.islice(_ROUGH_TERM.finditer(text), MAX_TERMS, None), None):
        raise PastLimitError(f"there are more than {MAX_TERMS:,} Pauli terms, the limit")
    if found := re.search(rf"\b\w{{{10 * MAX_QUBITS}}}", text):
        line = line_at(text, found.start())
        raise PastLimitError(f"line {line}: {quoted(found[0])} is too long for a label or a number")
