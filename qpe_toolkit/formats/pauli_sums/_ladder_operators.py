"""OpenFermion's text of a ``FermionOperator``, such as ``-1.0 [0^ 1] +``. Mode j is qubit j."""

import re
from collections import Counter

import numpy as np

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit.formats._limits import MAX_QUBITS
from qpe_toolkit.formats._text import iterate_filled_lines, quote, strip_comment
from qpe_toolkit.formats.pauli_sums._coefficients import NUMBER, NumberReader
from qpe_toolkit.formats.pauli_sums._lines import NAME
from qpe_toolkit.gates._paulis import find_non_hermitian_term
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
    numbers = NumberReader()
    goes_on = False
    last_line = 1
    terms: list[_Term] = []
    lines: list[int] = []
    for number, _, whole in iterate_filled_lines(text):
        line = strip_comment(whole)
        if not terms:
            line = _skip_title(line, number)
        if line:
            goes_on = line.endswith("+")
            last_line = number
            new_terms = _read_terms(line.removesuffix("+").rstrip(), number, numbers)
            terms += new_terms
            lines += [number] * len(new_terms)
    if goes_on or not terms:
        raise FormatError(f"line {last_line}: the sum breaks off; is the file cut short?")
    numbers.require_unambiguous()
    products = Products.gather_by_length(terms)
    highest_mode = max(int(part.modes.max(initial=0)) for part in products)
    operator = map_products(products, max(num_qubits or 1, highest_mode + 1))
    unpaired = find_non_hermitian_term(operator)
    if unpaired is not None:
        flipped = set(np.flatnonzero(operator.paulis.x[unpaired[0]]).tolist())
        flips_of_terms = [_find_flipped_modes(term) for term in terms]
        number = lines[flips_of_terms.index(flipped)]
        raise FormatError(
            f"line {number}: the fermionic operator is not Hermitian; the term's conjugate is "
            "missing or differs"
        )
    return PauliSum(operator)


def _find_flipped_modes(term: _Term) -> set[int]:
    """Return the modes whose occupation a term changes."""
    factors, _ = term
    counts = Counter(mode for mode, _ in factors)
    return {mode for mode, count in counts.items() if count % 2}


def _skip_title(line: str, number: int) -> str:
    """Return what is left of a line above the terms. A title has no number that may be a term."""
    if _OTHER_KIND.search(line):
        raise FormatError(f"line {number}: only fermions' operators are read, got {quote(line)}")
    name = NAME.match(line)
    if name:
        line = line[name.end() :]
    is_title = not re.search(r"[\[\]^]|(?<![A-Za-z0-9])[0-9]", line)
    return "" if is_title else line


def _read_terms(line: str, number: int, numbers: NumberReader) -> list[_Term]:
    terms: list[_Term] = []
    place = 0
    while place < len(line):
        found = _TERM.match(line, place)
        # Two brackets with no sign between them would be a product.
        if found is None or (terms and line[place:].lstrip()[0] not in "+-"):
            raise FormatError(
                f"line {number}: expected a term such as -1.0 [0^ 1], got {quote(line[place:])}"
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
