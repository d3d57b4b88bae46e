"""Recognise the notation of a Pauli sum, skip the titles above it, and read it."""

import itertools
import re

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._text import (
    find_line_end,
    find_line_number,
    iterate_filled_lines,
    quote,
    strip_comment,
)
from qpe_toolkit.formats.pauli_sums._coefficients import is_number
from qpe_toolkit.formats.pauli_sums._expression import is_expression
from qpe_toolkit.formats.pauli_sums._lines import NAME, read_alternate_lines, read_lines
from qpe_toolkit.formats.pauli_sums._lists import OPENING, read_lists
from qpe_toolkit.formats.pauli_sums._table import find_table
from qpe_toolkit.formats.pauli_sums._terms import NO_TERMS, TermList
from qpe_toolkit.formats.pauli_sums._titles import is_title, may_matter
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

#: After so many titles a line is read as a term, so that its fault is named.
_MAX_TITLE_LINES = 20
#: What looks like a term at a glance, to count the terms before they are read.
_ROUGH_TERM = re.compile(r"(?<![a-zA-Z])[IXYZixyz]++(?![a-zA-Z])[\w \t*@()]*+")


def parse_pauli_sum(
    text: str, num_qubits: int | None
) -> tuple[SparsePauliOp, tuple[int, ...] | None]:
    """Read a Pauli sum in any notation, and the number of electrons if a key states it."""
    _require_small(text)
    titles: list[tuple[int, str]] = []
    above = ""
    for number, start, whole in iterate_filled_lines(text):
        line = strip_comment(whole)
        if not line:
            above = whole  # A comment may be the header of a table.
            continue
        if not line.strip(',;|" \t'):
            continue
        terms = _read_lists_or_alternate_lines(text, start)
        if terms is None:
            if len(titles) < _MAX_TITLE_LINES and is_title(
                line, above, _find_next_line(text, start)
            ):
                titles.append((number, line))
                above = whole
                continue
            table = find_table(whole, number, above)
            terms = (
                table.read(text, start) if table else _read_typed_lines(text, start, number, line)
            )
            if table and table.names:  # The line above was its header, and no title.
                titles = [(place, title) for place, title in titles if title not in above]
        operator = terms.build_operator(num_qubits)
        for place, title in titles:
            if may_matter(title):
                warn(f"line {place} is taken for a title, and is no part of H: {quote(title)}")
        return operator, terms.electrons
    if not titles:
        raise FormatError(NO_TERMS)
    place, title = titles[-1]
    raise FormatError(f"{NO_TERMS}; line {place} is {quote(title)}")


def _read_lists_or_alternate_lines(text: str, start: int) -> TermList | None:
    """Read the notations whose first line could pass for a title, or return None for any other."""
    name = NAME.match(text, start)
    opening = name.end() if name else start
    if OPENING.match(text, opening):
        return read_lists(text, opening)
    return read_alternate_lines(text, start)


def _find_next_line(text: str, start: int) -> str:
    """Return the next line with content, after the one at ``start``."""
    for _, _, whole in iterate_filled_lines(text, find_line_end(text, start)):
        line = strip_comment(whole)
        if line:
            return line[:1000]
    return ""


def _read_typed_lines(text: str, start: int, number: int, first: str) -> TermList:
    """Read lines of terms. If the first one is at fault, say what else it may be."""
    fields = first[:200].replace(", ", " ").split()
    if len(fields) > 1 and all(map(is_number, fields)):
        raise FormatError(
            f"line {number}: {quote(first)} has only numbers, and no FCIDUMP or Matrix Market "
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
    terms_past_limit = itertools.islice(_ROUGH_TERM.finditer(text), MAX_TERMS, None)
    if any(terms_past_limit):
        raise PastLimitError(f"there are more than {MAX_TERMS:,} Pauli terms, the limit")
    found = re.search(rf"\b\w{{{10 * MAX_QUBITS}}}", text)
    if found:
        line = find_line_number(text, found.start())
        raise PastLimitError(f"line {line}: {quote(found[0])} is too long for a label or a number")
