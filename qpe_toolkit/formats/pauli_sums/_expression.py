"""Expand an expression such as ``0.5*(X0*X1 + Y0*Y1) - Z0/2`` into Pauli terms."""

import re
from dataclasses import dataclass, field

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.pauli_sums._coefficients import REAL
from qpe_toolkit.formats.pauli_sums._terms import STRING, Term, TermList, is_label, multiply_terms
from qpe_toolkit.hamiltonians._limits import MAX_TERMS

#: In ``0.5+0j*Z0`` the imaginary zero belongs to the coefficient.
_TOKEN = re.compile(
    rf"\s*+(?:(?P<number>{REAL}(?:[+-]0++\.?0*+[jJ]|[jJ]|i(?!\w))?+)|(?P<string>{STRING})"
    r"|(?P<sign>[+-])|(?P<times>[*@·×⊗])|(?P<over>/)|(?P<open>\()|(?P<close>\))"
    r"|(?P<other>\[[^\]]*+\]?|\w++|\S))"
)
#: No written Hamiltonian nests its parentheses deeper.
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
    def is_complete(self) -> bool:
        """Whether the product could end here."""
        return self.last in ("number", "string")


class Expression:
    """Reads an expression, line by line, into ``terms``."""

    def __init__(self, terms: TermList) -> None:
        self._terms = terms
        self._levels = [_Level()]
        self._line = 0
        #: The terms that multiplying out has added so far.
        self._products = 0

    @property
    def is_open(self) -> bool:
        """Whether the next line must go on, after an operator or within parentheses."""
        return len(self._levels) > 1 or self._levels[0].last != "start"

    def read(self, text: str, line: int) -> None:
        """Read one line."""
        self._line = line
        for token in _TOKEN.finditer(text):
            kind = str(token.lastgroup)
            if not self._take_token(kind, token[kind]):
                raise self._make_token_error(kind, token[kind], text)
        if len(self._levels) == 1 and self._levels[0].is_complete:
            self._end_product()

    def _take_token(self, kind: str, text: str) -> bool:
        """Take a token, unless it cannot stand here."""
        level = self._levels[-1]
        if kind == "sign":
            if level.is_complete:
                self._end_product()
            if text == "-":
                level.product = [(-coeff, x, z) for coeff, x, z in level.product]
        elif kind in ("times", "over"):
            if not level.is_complete:
                return False
            level.dividing = kind == "over"
        elif kind == "number":
            number = self._terms.numbers.read(text, self._line)
            if level.is_complete:  # Two terms with no sign between them are no product.
                return False
            return self._multiply([(number, 0, 0)], "")
        elif kind == "string":
            form = "label" if is_label(text) and text != "I" else "named"
            return self._multiply([self._terms.read_string(text, self._line)], form)
        elif kind == "open":
            if len(self._levels) > _MAX_DEPTH:
                raise PastLimitError(f"line {self._line}: parentheses nest over {_MAX_DEPTH} deep")
            self._levels.append(_Level())
            return True
        elif kind == "close":
            return self._close_parenthesis()
        else:
            return False
        level.last = kind
        return True

    def _close_parenthesis(self) -> bool:
        """Make the sum within the parentheses a factor of the product outside, if it can be one."""
        if len(self._levels) == 1 or not self._levels[-1].is_complete:
            return False
        self._end_product()
        inner = self._levels.pop()
        if self._levels[-1].last == "string" and not inner.all_strings:
            return False
        return self._multiply(inner.terms, inner.all_strings)

    def _multiply(self, factor: list[Term], strings: str) -> bool:
        """Multiply or divide the product by a sum of terms, unless that cannot stand here."""
        level = self._levels[-1]
        # Z*Z may mean a product on one qubit, or two qubits.
        if strings and level.strings and "label" in (strings, level.strings):
            return False
        if not strings:
            factor = [(sum(coeff for coeff, _, _ in factor), 0, 0)]
        if level.dividing:
            divisor, _, _ = factor[0]
            if strings or divisor == 0:
                raise FormatError(f"line {self._line}: only a number other than 0 can divide")
            factor = [(1 / divisor, 0, 0)]
        self._products += len(level.product) * len(factor) - 1
        if self._products > MAX_TERMS:
            raise PastLimitError(
                f"line {self._line}: multiplying out takes over {MAX_TERMS:,} terms"
            )
        level.product = [multiply_terms(left, right) for left in level.product for right in factor]
        if not level.strings:
            level.strings = strings
        level.dividing = False
        level.last = "string" if strings else "number"
        return True

    def _end_product(self) -> None:
        level = self._levels[-1]
        if len(self._levels) > 1:
            level.terms += level.product
        else:
            for term in level.product:
                self._terms.add(term, self._line)
        if not level.all_strings:
            level.all_strings = level.strings
        level.product = [(1, 0, 0)]
        level.last = "start"
        level.strings = ""

    def _make_token_error(self, kind: str, token: str, line: str) -> FormatError:
        if kind == "other":
            cause = "is neither a number nor a Pauli string"
            if re.match(r"\[\s*\d+\^", token):
                cause = "is a fermionic operator, which cannot stand among Pauli strings"
        elif kind in ("number", "string"):
            cause = "needs a + or - before it"
        else:
            cause = "is out of place"
        return FormatError(f"line {self._line}: {quote(token)} {cause}, in {quote(line)}")
