"""Pauli sums as people type them: a term on each line, OpenFermion's text, or an expression."""

import re
from collections.abc import Iterator

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._text import iterate_filled_lines, quote, strip_comment
from qpe_toolkit.formats.pauli_sums._coefficients import NUMBER, is_number
from qpe_toolkit.formats.pauli_sums._expression import Expression
from qpe_toolkit.formats.pauli_sums._terms import STRING, TermList, is_string

#: What may stand before the first term: ``H =``, ``Hamiltonian:`` or ``QubitOperator:``.
NAME = re.compile(
    rf"(?!{STRING}[ \t]*[=:])(?:[^\W\d]\w{{0,30}}(?:\(\w\))?[ \t]*="
    r"|(?:[HĤ]|Out ?\[\d+\]|[\w ]{0,30}(?i:hamiltonian|operator))(?:[ \t]*[=:]| is\b))[ \t]*"
)
_NUMBER_FIRST = re.compile(rf"({NUMBER})[ \t]*+[*:]?+[ \t]*+({STRING})[ \t]*+(\+?)")
#: ``ZI -0.5`` is one term. Only with a gap after its sign is the number a term of its own.
_STRING_FIRST = re.compile(rf"({STRING})(?:[ \t]*+[:=][ \t]*+|[ \t]++)(?![+-][ \t])({NUMBER})")
_LESS_A_NUMBER = re.compile(rf"{STRING}[ \t]*+(?=[+-]){NUMBER}")


def read_lines(text: str, start: int) -> TermList:
    """Read the terms from ``start`` on."""
    terms = TermList()
    expression = Expression(terms)
    layout = _Layout(named=bool(NAME.match(text, start)))
    goes_on = False
    number = 0
    for number, line in _iterate_term_lines(text, start):
        is_open = expression.is_open
        joined = goes_on or is_open
        number_first = None if is_open else _NUMBER_FIRST.fullmatch(line)
        string_first = None if joined or number_first else _STRING_FIRST.fullmatch(line)
        if number_first:
            coeff, string, plus = number_first.groups()
            terms.add_pair(terms.numbers.read(coeff, number), string, number)
            goes_on = bool(plus)
            kind = "term"
        elif string_first:
            string, coeff = string_first.groups()
            terms.add_pair(terms.numbers.read(coeff, number), string, number)
            kind = "string first"
        else:
            expression.read(line, number)
            goes_on = False
            kind = "expression"
        layout.note_line(number, line, kind, joined=joined)
    if goes_on or expression.is_open:
        raise FormatError(f"line {number}: the sum breaks off; is the file cut short?")
    layout.require_clear(terms, ends_line=text.endswith("\n"))
    return terms


def read_alternate_lines(text: str, start: int) -> TermList | None:
    """Read labels and coefficients that have a line each, or return None for another notation."""
    terms = TermList()
    number_first = None
    lines = _iterate_term_lines(text, start)
    for first in lines:
        second = next(lines, (0, ""))
        if number_first is None:
            # A whole number on the first line may count the qubits.
            _, opening = first
            number_first = bool(is_number(opening)) and not opening.isdigit()
        coeff_line, coeff = first if number_first else second
        label_line, label = second if number_first else first
        # A sign that stands apart from its number joins the lines into one expression.
        if not (label.isalpha() and is_string(label) and is_number(coeff)) or coeff[1:2] == " ":
            return None
        terms.add_pair(terms.numbers.read(coeff, coeff_line), label, label_line)
    return terms if terms.has_labels else None


def _iterate_term_lines(text: str, start: int) -> Iterator[tuple[int, str]]:
    """Yield each line's number and text, without comments and without the name of the sum."""
    first = True
    for number, _, whole in iterate_filled_lines(text, start):
        line = strip_comment(whole).rstrip("\\;, \t")
        name = NAME.match(line) if first else None
        if name:
            line = line[name.end() :]
        if line:
            first = False
            yield number, line


class _Layout:
    """Finds the lines that are sound expressions alone, but more likely half of a term.

    A file that is cut, wrapped or mistyped leaves a coefficient without its string, or a string
    without its coefficient. Read as a constant, or with a factor of 1, either gives a wrong sum.
    """

    def __init__(self, *, named: bool) -> None:
        self._named = named
        self._count = 0
        self._has_string_first = False
        self._has_brackets = False
        #: Whether the latest line is a number that no sign joins to the lines above it.
        self._ends_in_number = False
        #: For each kind of doubt, the first line that raises it; for "last number", the last.
        self._doubts: dict[str, tuple[int, str]] = {}

    def note_line(self, number: int, line: str, kind: str, *, joined: bool) -> None:
        """Record the doubts that a line raises, and drop those that it settles."""
        self._count += 1
        self._ends_in_number = False
        self._has_string_first |= kind == "string first"
        self._has_brackets |= "[" in line
        if self._count == 2 and (joined or line[0] in "+-") and not self._has_string_first:
            self._doubts.pop("no coefficient", None)
            if joined or line.startswith(("+", "- ")):
                self._doubts.pop("setting", None)
        if kind == "string first" and re.search(r"[\d)\]]\s+[+-]", line):
            self._doubts.setdefault("alone", (number, line))
        if kind != "expression":
            return
        doubts = []
        if is_number(line.rstrip("+ \t")):
            self._ends_in_number = not (joined or line.startswith(("+", "- ")))
            self._doubts["last number"] = number, line
            doubts.append("number")
            # A first line "4" may count the qubits, and "H = 0.5" may set a field.
            if self._count == 1 and (self._named or line.isdigit()):
                doubts.append("setting")
        elif not joined and re.match(STRING, line):
            doubts.append("no coefficient")
            if line.isalpha() and is_string(line):
                doubts.append("bare label")
            if _LESS_A_NUMBER.fullmatch(line):
                doubts.append("sign")
        for doubt in doubts:
            self._doubts.setdefault(doubt, (number, line))

    def require_clear(self, terms: TermList, *, ends_line: bool) -> None:
        """Refuse the first doubtful line, if the rest of the file does not explain it."""
        cut = self._ends_in_number and not ends_line
        several = self._count > 1
        has_whole_terms = terms.has_labels or self._has_brackets or self._has_string_first
        no_string = "has no Pauli string; give a constant as a multiple of the identity"
        for doubt, applies, cause in (
            ("alone", not several, "may be one term or two; write its coefficient first"),
            (
                "sign",
                self._has_string_first,
                "may be one term or two; write the sign next to its number",
            ),
            ("bare label", not several, "has no coefficient; is the file cut short?"),
            ("no coefficient", several, "has no coefficient, and no + or - joins it to the rest"),
            ("number", several and has_whole_terms, no_string),
            ("last number", several and cut, no_string),
            ("setting", several, no_string),
        ):
            if applies and doubt in self._doubts:
                number, line = self._doubts[doubt]
                raise FormatError(f"line {number}: {quote(line)} {cause}")
