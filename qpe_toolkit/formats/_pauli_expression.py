"""Expand an expression such as ``0.5*(X0*X1 + Y0*Y1) - Z0/2`` into Pauli terms."""

import re
from dataclasses import dataclass, field

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._numbers import REAL
from qpe_toolkit.formats._terms import STRING, Term, TermList, is_label, multiply
from qpe_toolkit.formats._text import quoted
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

#: In ``0.5+0j*Z0`` the imaginary zero belongs to the coefficient.
_TOKEN = re.compile(
    rf"\s*+(?:(?P<number>{REAL}(?:[+-]0++\.?0*+[jJ]|[jJ]|i(?!\w))?+)|(?P<string>{STRING})"
    r"|(?P<sign>[+-])|(?P<times>[*@·×⊗])|(?P<over>/)|(?P<open>\()|(?P<close>\))"
    r"|(?P<other>\[[^\]]*+\]?|\w++|\S))"
)
_MAX_DEPTH = 50


def is_expression(text: str) -> bool:
    """Whether a text is made of numbers, strings and operators alone."""
    return all(token.lastgroup != "other" for token in _TOKEN.finditer(text))


@dataclass
class _Level:
    """The sum within one pair of parentheses, and the product that is being read."""

    terms: list[Term] = field(default_factory=list)
    product: list[Term] = field(default_factory=lambda: [(1, 0, 0)])
    #: The kind of the last token.
    last: str = "start"
    dividing: bool = False
    #: What the product's factors hold, and what the whole sum does: "label", "named" or nothing.
    strings: str = ""
    all_strings: str = ""

    @property
    def complete(self) -> bool:
        return self.last in ("number", "string")


class Expression:
    """Reads an expression, line by line, into ``terms``."""

    def __init__(self, terms: TermList) -> None:
        self._terms, self._levels = terms, [_Level()]
        self._line = self._products = 0

    @property
    def is_open(self) -> bool:
        """Whether the next line must go on, after an operator or within parentheses."""
        return len(self._levels) > 1 or self._levels[0].last != "start"

    def read(self, text: str, line: int) -> None:
        """Read one line."""
        self._line = line
        for token in _TOKEN.finditer(text):
            kind = str(token.lastgroup)
            if not self._take(kind, token[kind]):
                raise self._unexpected(kind, token[kind], text)
        if len(self._levels) == 1 and self._levels[0].complete:
            self._end_product()

    def _take(self, kind: str, text: str) -> bool:
        """Take a token, unless it cannot stand here."""
        level = self._levels[-1]
        if kind == "sign":
            if level.complete:
                self._end_product()
            if text == "-":
                level.product = [(-coeff, x, z) for coeff, x, z in level.product]
        elif kind in ("times", "over"):
            if not level.complete:
                return False
            level.dividing = kind == "over"
        elif kind == "number":
            # Two terms with no sign between them must not pass for a product.
            factor = [(self._terms.numbers.read(text, self._line), 0, 0)]
            return not level.complete and self._multiply(factor, "")
        elif kind == "string":
            form = "label" if is_label(text) and text != "I" else "named"
            return self._multiply([self._terms.string(text, self._line)], form)
        elif kind == "open":
            if len(self._levels) > _MAX_DEPTH:
                raise PastLimitError(f"line {self._line}: parentheses nest over {_MAX_DEPTH} deep")
            self._levels.append(_Level())
            return True
        elif kind == "close" and level.complete and len(self._levels) > 1:
            self._end_product()
            self._levels.pop()
            if self._levels[-1].last == "string" and not level.all_strings:
                return False
            return self._multiply(level.terms, level.all_strings)
        else:
            return False
        level.last = kind
        return True

    def _multiply(self, factor: list[Term], strings: str) -> bool:
        level = self._levels[-1]
        # Z*Z may mean a product on one qubit, or two qubits.
        if strings and level.strings and "label" in (strings, level.strings):
            return False
        if not strings:
            factor = [(sum(coeff for coeff, _, _ in factor), 0, 0)]
        if level.dividing:
            if strings or not factor[0][0]:
                raise FormatError(f"line {self._line}: only a number other than 0 can divide")
            factor = [(1 / factor[0][0], 0, 0)]
        self._products += len(level.product) * len(factor) - 1
        if self._products > MAX_TERMS:
            raise PastLimitError(
                f"line {self._line}: multiplying out takes over {MAX_TERMS:,} terms"
            )
        level.product = [multiply(left, right) for left in level.product for right in factor]
        level.strings, level.dividing = level.strings or strings, False
        level.last = "string" if strings else "number"
        return True

    def _end_product(self) -> None:
        level = self._levels[-1]
        if len(self._levels) > 1:
            level.terms += level.product
        else:
            for term in level.product:
                self._terms.add(term, self._line)
        level.all_strings = level.all_strings or level.strings
        level.product, level.last, level.strings = [(1, 0, 0)], "start", ""

    def _unexpected(self, kind: str, token: str, line: str) -> FormatError:
        if kind == "other":
            cause = "is neither a number nor a Pauli string"
            if re.match(r"\[\s*\d+\^", token):
                cause = "is a fermionic operator, which cannot stand among Pauli strings"
        elif kind in ("number", "string"):
            cause = "needs a + or - before it"
        else:
            cause = "is out of place"
        return FormatError(f"line {self._line}: {quoted(token)} {cause}, in {quoted(line)}")
