"""Tell the titles and headers at the top of a file from the first term of a Pauli sum.

A first term with a typo must be refused. Skipping it as a title would give a wrong Hamiltonian.
"""

import re

from qpe_toolkit.formats.pauli_sums._coefficients import NUMBER, is_number
from qpe_toolkit.formats.pauli_sums._expression import is_expression
from qpe_toolkit.formats.pauli_sums._lines import NAME
from qpe_toolkit.formats.pauli_sums._lists import CONSTANT
from qpe_toolkit.formats.pauli_sums._table import is_row
from qpe_toolkit.formats.pauli_sums._terms import STRING, is_label, is_string

#: A longer line is no title, and the patterns below would be slow on it.
_MAX_LENGTH = 500
_STRING = re.compile(rf"(?<![\w.']){STRING}(?!-?[a-zA-Z'])")
_NUMBER = re.compile(rf"(?<![\w.]){NUMBER}(?!-?\w)")
_GAP = r"""[\s,;|*:="']*+"""
#: How a term opens: a number and a string, a product, or a signed number.
_OPENS_TERM = re.compile(
    rf"[-+(\s\"']*(?:{NUMBER}{_GAP}{_STRING.pattern}|{_STRING.pattern}{_GAP}{NUMBER}(?!-?\w)"
    rf"|[\w.()]+\s*\*\s*{_STRING.pattern})|[-+(]\s*[-\d.]"
)
#: A rule, a date, and the headers that pandas gives columns without names.
_NO_WORDS = re.compile(
    r"(?!\[\s*\])[\W_]{3,}|\d{1,4}([-./])\d\d?\1\d{2,4}[\d\s:,;TZ]*|[,;]?0[,;\t]1|[,;]0"
)
#: "J = 1" sets a parameter, but these begin the sum, or are a label with a typo.
_NO_SETTING = re.compile(r"(?:H|[Hh]amiltonian|[A-Z\d]*[IXYZ][A-Z\d]*)\s*=")
#: A call, or a product with a string in a line that describes nothing by = or a colon.
_CODE = re.compile(rf"""\w\(["']|^[^=:]*\*\s*{_STRING.pattern}""")
_BORDER = re.compile(r"^[-=*~]{2,}\s+|\s+[-=*~]{2,}$")
_MODEL = re.compile(r"\b[XYZ]+[ -](?i:model|chain|ring|ladder|lattice|hamiltonian)")
_GRID = re.compile(r"\d ?x ?\d+ ")
#: A coefficient before a mistyped label, as in "0.5 Qq", where the label passes for a word.
_DECIMAL_AND_WORD = re.compile(r"\d+\.\d+\s+\w+")
_FORMULA = re.compile(r"(?=.*[a-z\d])(?:[A-HJ-W][a-w]?\d*+)++")


def is_title(line: str, above: str, below: str) -> bool:
    """Whether a line before the first term is no part of the sum."""
    if len(line) > _MAX_LENGTH:
        return False
    if _NO_WORDS.fullmatch(line):
        return True
    goes_on = line.endswith((" +", " -", " *")) or below.startswith(("+", "- "))
    name = NAME.match(line)
    if name:
        rest = line[name.end() :].strip()
        if not rest:
            return True
        if is_expression(rest):
            is_setting = is_number(rest) and not _NO_SETTING.match(line)
            names_model = is_string(rest) and is_label(rest) and bool(below)  # "Hamiltonian: XXZ"
            return bool(is_setting or names_model) and not goes_on
    # The letters of "XXZ model" and of "2x3 " are no Pauli strings.
    line = _BORDER.sub("", line)
    line = _GRID.sub("grid ", line)
    line = _MODEL.sub("spin model", line)
    if is_expression(line) or _OPENS_TERM.match(line) or _CODE.search(line):
        return False
    if is_row(line, above, below):
        return False
    has_string = bool(_STRING.search(line))
    has_number = bool(_NUMBER.search(line))
    resembles_term = (has_string or has_number) if name else (has_string and has_number)
    if goes_on and (line[-1] in "+-*" or resembles_term):
        return False
    return _is_wordy(line, below, has_string=has_string, has_number=has_number)


def _is_wordy(line: str, below: str, *, has_string: bool, has_number: bool) -> bool:
    """Whether a line has too much prose to be a term with a typo."""
    words = [word for word in re.findall(r"(?<![\w.])[^\W\d]\w*", line) if _is_prose(word)]
    if not (has_string or has_number) or len(words) > 1:
        return True
    if not words:  # "J = 1, h = 0.5", but not "ZQ = 0.5".
        return "=" in line and not has_string and not _NO_SETTING.match(line)
    # One word beside a string or a number may be a mistyped coefficient, or a constant.
    if has_number and CONSTANT.search(words[0]):
        return False
    if not words[0].islower() or "=" in line:
        return True
    if has_string:
        return bool(_STRING.match(line) and not _STRING.match(below))
    return not re.search(r"\d[.,]\d", line)


def may_matter(title: str) -> bool:
    """Whether a title could hold a term or a constant after all."""
    strings = [found[0] for found in _STRING.finditer(_MODEL.sub("", _GRID.sub("", title)))]
    if any(string.isupper() or len(string) > 2 for string in strings):
        return True
    if _DECIMAL_AND_WORD.fullmatch(title):
        return True
    last = re.split(r"[\s,;:=]", title)[-1]
    if _NO_WORDS.fullmatch(title) or not _NUMBER.search(title):
        return False
    return bool(
        (is_number(last) and "." in last)
        or re.search(r"(?i)energy|e_?0", title)
        or CONSTANT.search(title)
    )


def _is_prose(word: str) -> bool:
    """Tell a word or a molecule's formula from a symbol, and from a label with a typo."""
    if _FORMULA.fullmatch(word):
        return True
    foreign_letters = re.sub(r"(?i)[ixyzl\d]", "", word)
    possible_typos = 1 if word.istitle() else 2
    return len(foreign_letters) > max(possible_typos, len(word) / 3)
