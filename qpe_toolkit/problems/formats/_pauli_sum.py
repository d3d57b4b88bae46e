"""Tell which notation a Pauli sum is in, and where its title ends."""

import itertools
import re

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.problems.formats._numbers import NUMBER, is_number
from qpe_toolkit.problems.formats._pauli_lines import NAME, read_lines, without_comment
from qpe_toolkit.problems.formats._pauli_lists import OPENING, read_lists
from qpe_toolkit.problems.formats._pauli_table import Table
from qpe_toolkit.problems.formats._refusals import MAX_QUBITS, MAX_TERMS, PastLimitError, quoted
from qpe_toolkit.problems.formats._terms import STRING, is_string
from qpe_toolkit.problems.formats._text import filled_lines, line_at

_MAX_TITLE_LINES, _MAX_TITLE_LENGTH = 20, 500
_WHOLE = rf"(?<![\w.']){STRING}(?!-?[a-zA-Z'])"
_GAP = r"""[\s,;|*:="']*+"""
#: A number beside a string, a product with a string, or an opening coefficient.
_TERM_LIKE = re.compile(
    rf"(?<![\w.]){NUMBER}{_GAP}{_WHOLE}|{_WHOLE}{_GAP}{NUMBER}(?!-?\w)|\*\s*{_WHOLE}|{_WHOLE}\s*\*"
    r"|^[-+(\s]*\d*[.,]\d|^[-+]\s*\d|\[\s*[XYZ]\d"
)
#: A rule, a date, and the header that pandas gives columns without names.
_NO_WORDS = re.compile(r"[\W_]{3,}|\d{1,4}([-./])\d\d?\1\d{2,4}[\d\s:,;]*|[,;]?0[,;\t]1")
_ROUGH_TERM = re.compile(r"(?<![a-zA-Z])[IXYZixyz]++(?![a-zA-Z])[\w \t*@()]*+")
_GRID = re.compile(r"\d ?x ?\d+ ")
_MODEL = re.compile(r"[XYZ]+[ -](model|chain|ring|ladder|lattice|hamiltonian)\b", re.IGNORECASE)
_FORMULA = re.compile(r"(?=.*[a-z\d])([A-HJ-W][a-w]?\d*)+")


def parse_pauli_sum(text: str, num_qubits: int | None) -> SparsePauliOp:
    """Read a Pauli sum in any notation."""
    _require_small(text)
    titles: list[tuple[int, str]] = []
    above = ""
    for number, start, whole in filled_lines(text):
        line = without_comment(whole)
        if OPENING.match(text, start):
            terms = read_lists(text, start)
        elif not line.strip(',;|" \t'):
            above = whole if line != whole.strip() else above
            continue
        elif len(titles) < _MAX_TITLE_LINES and _is_title(line):
            titles.append((number, line))
            above = whole
            continue
        elif len(fields := line.split(maxsplit=5)) in (3, 5) and all(map(is_number, fields)):
            raise FormatError(
                f"line {number}: {quoted(line)} is no Pauli term, and no FCIDUMP or Matrix Market "
                "header stands above it"
            )
        elif table := Table.of(whole, number, above):
            terms = table.read(text, start)
            titles = titles[:-1] if table.has_header else titles
        else:
            terms = read_lines(text, start)
        operator = terms.operator(num_qubits)
        for place, title in titles:
            if _may_matter(title):
                warn(f"line {place} is taken for a title, and is no part of H: {quoted(title)}")
        return operator
    found = f"; line {titles[0][0]} is {quoted(titles[0][1])}" if titles else ""
    raise FormatError(f"there are no Pauli terms, and no FCIDUMP or Matrix Market header{found}")


def _require_small(text: str) -> None:
    """Refuse at a glance what would take long to read up to a limit."""
    if len(text) <= MAX_TERMS:
        return
    if next(itertools.islice(_ROUGH_TERM.finditer(text), MAX_TERMS, None), None):
        raise PastLimitError(f"there are more than {MAX_TERMS:,} Pauli terms, the limit")
    if found := re.search(rf"\b\w{{{10 * MAX_QUBITS}}}", text):
        line = line_at(text, found.start())
        raise PastLimitError(f"line {line}: {quoted(found[0])} is too long for a label or a number")


def _fields(line: str) -> list[str]:
    return re.findall(r"""[^\s,;|:="']+""", line)


def _is_title(line: str) -> bool:
    """Tell a title or a header from a first term, which must be refused if it is damaged."""
    if len(line) > _MAX_TITLE_LENGTH:
        return False
    if _NO_WORDS.fullmatch(line):
        return bool(re.search(r"[^\[\]\s]", line))
    if name := NAME.match(line):
        line = line[name.end() :]
        if not line:
            return True
    line = _MODEL.sub("spin model", _GRID.sub("square ", line))
    words = [word for word in re.findall(r"(?<![\w.])[^\W\d]\w*", line) if not is_string(word)]
    if not words or _TERM_LIKE.search(line):
        return False
    fields = _fields(line)
    others = [field for field in fields if not is_number(field)]
    if len(others) == 1 < len(fields):  # "2 qubits" and "LiH 1.6", but not "ZQ 1" or "shift 0.5".
        counts = all(field.isdigit() for field in fields if is_number(field))
        prose = len(re.sub("(?i)[ixyz]", "", others[0])) > max(2, len(others[0]) / 2)
        setting = re.fullmatch(r"\w+\s*=\s*\S+", line)
        return bool((counts and prose) or setting or _FORMULA.fullmatch(others[0]))
    return len(others) != 2 or not any(map(is_string, others))


def _may_matter(title: str) -> bool:
    """Whether a title could hold a term or a constant after all."""
    fields = _fields(_MODEL.sub("", title))
    ends_in_value = bool(fields and is_number(fields[-1]) and "." in fields[-1])
    return ends_in_value or any(is_string(field) and len(field) > 1 for field in fields)
