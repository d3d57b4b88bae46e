"""Pauli sums as people type them: a term on each line, OpenFermion's text, or an expression."""

import itertools
import re
from collections.abc import Iterator

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._numbers import NUMBER, is_number
from qpe_toolkit.formats._pauli_expression import Expression
from qpe_toolkit.formats._terms import STRING, TermList, is_string
from qpe_toolkit.formats._text import filled_lines, quoted, without_comment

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
    expression, goes_on, number = Expression(terms), False, 0
    layout = _Layout(named=bool(NAME.match(text, start)))
    for number, line in _lines(text, start):
        joined = goes_on or expression.is_open
        if not expression.is_open and (found := _NUMBER_FIRST.fullmatch(line)):
            terms.add_pair(terms.numbers.read(found[1], number), found[2], number)
            goes_on, kind = bool(found[3]), "term"
        elif not joined and (found := _STRING_FIRST.fullmatch(line)):
            terms.add_pair(terms.numbers.read(found[2], number), found[1], number)
            kind = "string first"
        else:
            expression.read(line, number)
            goes_on, kind = False, "expression"
        layout.note(number, line, kind, joined=joined)
    if goes_on or expression.is_open:
        raise FormatError(f"line {number}: the sum breaks off; is the file cut short?")
    layout.require_clear(terms, ends_line=text.endswith("\n"))
    return terms


def read_alternate_lines(text: str, start: int) -> TermList | None:
    """Read labels and coefficients that have a line each, or return None for another notation."""
    terms, number_first = TermList(), None
    lines = _lines(text, start)
    for (place, first), (other, second) in itertools.zip_longest(lines, lines, fillvalue=(0, "")):
        if number_first is None:
            # A whole number on the first line may count the qubits.
            number_first = bool(is_number(first)) and not first.isdigit()
        label, coeff = (second, first) if number_first else (first, second)
        # A sign that stands apart from its number joins the lines into one expression.
        if not (label.isalpha() and is_string(label) and is_number(coeff)) or coeff[1:2] == " ":
            return None
        value = terms.numbers.read(coeff, place if number_first else other)
        terms.add_pair(value, label, other if number_first else place)
    return terms if terms.has_labels else None


def _lines(text: str, start: int) -> Iterator[tuple[int, str]]:
    first = True
    for number, _, whole in filled_lines(text, start):
        line = without_comment(whole).rstrip("\\;, \t")
        if first and (name := NAME.match(line)):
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
        self._named, self._count, self._last = named, 0, 0
        self._pairs = self._brackets = False
        #: For each kind of doubt, the first line that raises it.
        self._doubts: dict[str, tuple[int, str]] = {}

    def note(self, number: int, line: str, kind: str, *, joined: bool) -> None:
        self._count, self._last = self._count + 1, number
        self._pairs |= kind == "string first"
        self._brackets |= "[" in line
        if self._count == 2 and (joined or line[0] in "+-") and not self._pairs:
            self._doubts.pop("no coefficient", None)
            if joined or line.startswith(("+", "- ")):
                self._doubts.pop("setting", None)
        if kind == "string first" and re.search(r"[\d)\]]\s+[+-]", line):
            self._doubts.setdefault("alone", (number, line))
        if kind != "expression":
            return
        doubts = []
        if is_number(line.rstrip("+ \t")):
            joined |= line.startswith(("+", "- "))
            self._doubts["last number"] = (0 if joined else number), line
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
        cut = not ends_line and self._doubts.get("last number", (0,))[0] == self._last
        several, whole = self._count > 1, terms.has_labels or self._brackets or self._pairs
        no_string = "has no Pauli string; give a constant as a multiple of the identity"
        for doubt, applies, cause in (
            ("alone", not several, "may be one term or two; write its coefficient first"),
            ("sign", self._pairs, "may be one term or two; write the sign next to its number"),
            ("bare label", not several, "has no coefficient; is the file cut short?"),
            ("no coefficient", several, "has no coefficient, and no + or - joins it to the rest"),
            ("number", several and whole, no_string),
            ("last number", several and cut, no_string),
            ("setting", several, no_string),
        ):
            if applies and doubt in self._doubts:
                number, line = self._doubts[doubt]
                raise FormatError(f"line {number}: {quoted(line)} {cause}")
