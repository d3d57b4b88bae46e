"""OpenFermion's text of a ``FermionOperator``, such as ``-1.0 [0^ 1] +``. Mode j is qubit j."""

import re
from collections import Counter

import numpy as np

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._numbers import NUMBER, Numbers
from qpe_toolkit.formats._pauli_lines import NAME
from qpe_toolkit.formats._text import filled_lines, quoted, without_comment
from qpe_toolkit.gates._paulis import non_hermitian_term
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.hamiltonians._limits import MAX_TERMS
from qpe_toolkit.hamiltonians.electronic._jordan_wigner import Products, map_products

#: Each factor is a mode, and whether it is created.
_Term = tuple[list[tuple[int, bool]], complex]

_CREATOR = re.compile(
    r"^[^#%!\n]*?\[[0-9 \t]*[0-9]\^[0-9 \t^]*\]|^\s*FermionOperator:", re.MULTILINE
)
_TERM = re.compile(
    rf"[ \t]*+(?P<sign>[+-](?=[ \t]*+[+\-(\[]))?[ \t]*+(?P<coeff>{NUMBER})?[ \t]*+\*?[ \t]*+"
    r"\[(?P<factors>[ \t]*+(?:[0-9]{1,9}\^?(?![0-9^])[ \t]*+)*+)\]"
)
#: A creator is looked for among so many characters. OpenFermion writes its terms in order.
_LOOK_AHEAD = 10**5
#: Operators of other kinds are written in the same way.
_OTHER_KIND = re.compile(r"(?i)boson|majorana|quadoperator")


def holds_ladder_operators(text: str) -> bool:
    """Whether a text has a creation operator in brackets."""
    start = text[:_LOOK_AHEAD]
    return ("^" in start or "FermionOperator:" in start) and bool(_CREATOR.search(start))


def parse_ladder_operators(text: str, num_qubits: int | None) -> PauliSum:
    """Return the Jordan-Wigner mapping of the sum, on at least ``num_qubits``."""
    if text.count("[") > MAX_TERMS:
        raise PastLimitError(f"there are more than {MAX_TERMS:,} terms, the limit")
    numbers, goes_on, last = Numbers(), False, 0
    terms: list[_Term] = []
    lines: list[int] = []
    for number, _, whole in filled_lines(text):
        line = without_comment(whole)
        if not terms:
            line = _skip_title(line, number)
        if line:
            goes_on, last = line.endswith("+"), number
            terms += _read_terms(line.removesuffix("+").rstrip(), number, numbers)
            lines += [number] * (len(terms) - len(lines))
    if goes_on or not terms:
        raise FormatError(f"line {last or 1}: the sum breaks off; is the file cut short?")
    numbers.require_unambiguous()
    products = Products.by_length(terms)
    width = max(num_qubits or 1, *(1 + int(part.modes.max(initial=0)) for part in products))
    operator = map_products(products, width)
    unpaired = non_hermitian_term(operator)
    if unpaired is not None:
        flipped = set(np.flatnonzero(operator.paulis.x[unpaired[0]]).tolist())
        number = lines[[_flips(term) for term in terms].index(flipped)]
        raise FormatError(
            f"line {number}: the fermionic operator is not Hermitian; the term's conjugate is "
            "missing or differs"
        )
    return PauliSum(operator)


def _flips(term: _Term) -> set[int]:
    """Return the modes whose occupation a term changes."""
    counts = Counter(mode for mode, _ in term[0])
    return {mode for mode, count in counts.items() if count % 2}


def _skip_title(line: str, number: int) -> str:
    """Return what is left of a line above the terms. A title has no number that may be a term."""
    if _OTHER_KIND.search(line):
        raise FormatError(f"line {number}: only fermions' operators are read, got {quoted(line)}")
    name = NAME.match(line)
    if name:
        line = line[name.end() :]
    is_title = not re.search(r"[\[\]^]|(?<![A-Za-z0-9])[0-9]", line)
    return "" if is_title else line


def _read_terms(line: str, number: int, numbers: Numbers) -> list[_Term]:
    terms: list[_Term] = []
    place = 0
    while place < len(line):
        found = _TERM.match(line, place)
        # Two brackets with no sign between them would be a product.
        if found is None or (terms and line[place:].lstrip()[0] not in "+-"):
            raise FormatError(
                f"line {number}: expected a term such as -1.0 [0^ 1], got {quoted(line[place:])}"
            )
        coeff = numbers.read(found["coeff"], number) if found["coeff"] else 1.0
        factors = [
            (int(mode), bool(creates))
            for mode, creates in re.findall(r"([0-9]+)(\^?)", found["factors"])
        ]
        if any(mode >= MAX_QUBITS for mode, _ in factors):
            raise PastLimitError(
                f"line {number}: a mode is beyond the limit of {MAX_QUBITS:,} qubits"
            )
        terms.append((factors, -coeff if found["sign"] == "-" else coeff))
        place = found.end()
    return terms
