"""The free text around a geometry: what it says of the molecule, and whether it hides an atom."""

import re
from collections import Counter
from fractions import Fraction

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.formats.geometry._cartesian import EXPECTED
from qpe_toolkit.formats.geometry._geometry import Atom, Setting, find_unit
from qpe_toolkit.formats.geometry._rows import Row, require_species
from qpe_toolkit.formats.geometry._values import is_integer, is_number

#: A word for the charge or the spin, and an integer that may have its sign behind it.
_MENTION = re.compile(
    r"""(?ix)(?<![a-z])(?P<key>(?:total|net|molecular|spin)?[_ ]?(?:charge|chrg|chg|mult|spin)\w*)
    ["']?\s*(?P<assigns>[=:])?\s*(?:is\s+|of\s+)?["']?
    (?P<value>[-+]?\d{1,3})(?:\.0*)?(?P<sign>[-+](?!\w))?(?![.\w])"""
)
#: Symbols that data sets and programs use, such as tmQM's ``q = 1 | S = 0`` and xtb's ``uhf=2``.
_SYMBOL = re.compile(
    r"""(?x)(?<![\w.])(?P<key>[qQ]|2?S|[mM]|(?i:uhf|magmom|(?:n|num_)?unpaired\w*))
    (?:\s*=|["']\s*:)\s*["']?(?P<value>[-+]?\d(?:\.[05]0*|/2)?)(?![./\w])"""
)
#: A name, and then what may be a charge and a multiplicity.
_NAMED_PAIR = re.compile(r"[A-Z]\S*\s+([-+]?[0-4])\s+([1-9])")
_KEYS = re.compile(r"(?:total|net|molecular|spin)?[_ ]?(?:charge|mult|multiplicity)")
_UNIT_KEY = re.compile(r"""(?i)\bunits?["']?\s*[=:(]\s*["'(]*([\w.]+)""")
_UNIT_LINE = re.compile(r"(?i)units?\s+(\S+)")
_BOHR = re.compile(
    r"""(?ix)(?<![a-z])bohrs?(?![a-z])
    # After anything else, atomic units are mostly those of an energy.
    |(?:^\d*|coord\w*|geometry|positions?|lengths?|distances?|\bunits?)
    [\s(\[,:#]*(?:(?:are\s+)?in\s+)?(?:a\.u\b|(?-i:au|AU)\b|atomic\ u)"""
)
_ANGSTROM = re.compile(r"(?i)(?<![a-z])(?:angstro|ångströ)")
_OTHER_LENGTH = re.compile(r"(?i)(?:\b(?:in|units?)[\s=:\"']+|[(\[/])(nm|pm|(?:nano|pico)met\w+)\b")
_MULTIPLETS = {"doublet": 1, "triplet": 2, "quartet": 3, "quintet": 4, "sextet": 5}
#: Two bare numbers within this are taken for a charge and a multiplicity, and not for a date.
_LARGEST_CHARGE = 20


def read_title(row: Row) -> list[Setting]:
    """Return what a title says. Only its ``key=value`` pairs are used, and no comment is."""
    settings = _read_text(row.text, row.line, "title")
    unit_line = _UNIT_LINE.fullmatch(row.text)
    unit = find_unit(unit_line[1]) if unit_line else None
    if unit is not None:
        settings = [Setting("unit", unit, row.line, f"the input states the unit {unit}")]
    named = _NAMED_PAIR.fullmatch(row.text)
    if is_charge_line(row):
        settings += suggest_charge(row.fields, row.line, "the title")
    elif named:
        settings += suggest_charge(named.groups(), row.line, "the title")
    return settings + read_remark(row.comment, row.line)


def suggest_charge(fields: tuple[str, ...], line: int, place: str) -> list[Setting]:
    """Return two integers as a charge and a multiplicity that are only compared with those used."""
    charge, multiplicity = int(fields[0]), int(fields[1])
    wording = f"{place} may give the charge {charge} and the multiplicity {multiplicity}"
    return [
        Setting("charge", charge, line, wording, "remark"),
        Setting("spin", multiplicity - 1, line, wording, "remark"),
    ]


def read_remark(text: str, line: int) -> list[Setting]:
    """Return what a comment or a remark seems to say, for a comparison with what is used."""
    return [setting._replace(source="remark") for setting in _read_text(text, line, "remark")]


def is_charge_line(row: Row) -> bool:
    """Tell whether a row begins with two integers that can be a charge and a multiplicity."""
    pair = row.fields[:2]
    if len(pair) < 2 or not all(map(is_integer, pair)):
        return False
    return abs(int(pair[0])) <= _LARGEST_CHARGE and 1 <= int(pair[1]) <= _LARGEST_CHARGE


def require_title(row: Row, atoms: list[Atom]) -> None:
    """Refuse a row above the atoms that looks like a damaged atom or a damaged charge."""
    if not row.fields or not looks_like_data(row):
        return
    numbers = sum(map(is_number, row.fields))
    elements = [atom.species.element for atom in atoms]
    if is_formula(row.fields[0], elements) and numbers < (2 if row.species else 3):
        return
    raise refuse_damaged(row, "; if it is a title, put # before it")


def refuse_damaged(row: Row, advice: str = "") -> FormatError:
    """Return the refusal of a row that should be an atom."""
    try:
        if not is_number(row.fields[0]):
            require_species(row, dummies=False)
    except FormatError as error:
        return FormatError(f"{error}{advice}")
    return FormatError(f"{row.error(EXPECTED)}{advice}")


def looks_like_data(row: Row) -> bool:
    """Tell whether a row is within a slip of being an atom, or a charge and a multiplicity."""
    # The pattern has an n for each number, and a w for each word.
    pattern = "".join("n" if is_number(field) else "w" for field in row.fields)
    if "nnn" in pattern:
        return True
    if "w" not in pattern:
        return all(len(field.lstrip("+-").split(".")[0]) <= 2 for field in row.fields)
    if row.species and "w" not in pattern[1:]:
        return True
    is_short = row.species is not None or len(row.fields[0]) <= 3
    return is_short and pattern.count("n") >= 2 and len(pattern) <= 5


def warn_of_surroundings(keyword: str, line: int) -> None:
    """Say that a program's input asks for more than a molecule in vacuum."""
    warn(
        f"line {line}: {keyword} changes the Hamiltonian, but only the geometry is read: this is "
        "the non-relativistic molecule in vacuum"
    )


def _read_text(text: str, line: int, place: str) -> list[Setting]:
    settings = [_read_mention(found, line, place) for found in _MENTION.finditer(text)]
    settings += [_read_symbol(found, line, place) for found in _SYMBOL.finditer(text)]
    for word, spin in _MULTIPLETS.items():
        if re.search(rf"(?i)(?<![a-z-]){word}(?![a-z-])", text):
            settings.append(Setting("spin", spin, line, f"the {place} says {word}", "remark"))
    other_length = _OTHER_LENGTH.search(text)
    if other_length:
        warn(
            f"line {line}: the {place} names {other_length[1]}, but lengths are in angstrom or bohr"
        )

    key = _UNIT_KEY.search(text)
    unit = find_unit(key[1]) if key else None
    if unit is not None:
        settings.append(Setting("unit", unit, line, f"the {place} names {unit}", "title"))
    elif _BOHR.search(text):
        settings.append(Setting("unit", "bohr", line, f"the {place} names bohr", "remark"))
    elif _ANGSTROM.search(text):
        settings.append(Setting("unit", "angstrom", line, f"the {place} names angstrom", "remark"))
    return settings


def _read_mention(found: re.Match[str], line: int, place: str) -> Setting:
    key = found["key"].lower().strip("_ ")
    number = -abs(int(found["value"])) if found["sign"] == "-" else int(found["value"])
    wording = f"the {place} says {key} {number}"
    if "mult" in key:
        setting = Setting("spin", number - 1, line, wording, "title")
    else:
        setting = Setting("spin" if "spin" in key else "charge", number, line, wording, "title")
    # "spin" alone may mean S, 2S or 2S + 1, so it is never taken at its word.
    is_plain = (
        found["assigns"] and _KEYS.fullmatch(key) and not (setting.name == "spin" and number < 1)
    )
    return setting if is_plain else setting._replace(source="remark")


def _read_symbol(found: re.Match[str], line: int, place: str) -> Setting:
    key = found["key"].lower()
    number = Fraction(found["value"])
    wording = f"the {place} says {found[0]}"
    if key == "q":
        return Setting("charge", round(number), line, wording, "remark")
    if key == "s":
        unpaired = 2 * number
    elif key == "m":
        unpaired = number - 1
    else:
        unpaired = number
    return Setting("spin", max(0, round(unpaired)), line, wording, "remark")


def is_formula(word: str, elements: list[str]) -> bool:
    """Tell whether a word such as ``H2`` or ``CO`` is the formula of atoms of these elements."""
    if not re.fullmatch(r"(?:[A-Z][a-z]?\d{0,4})+[-+]*", word):
        return False
    counts: Counter[str] = Counter()
    for symbol, count in re.findall(r"([A-Z][a-z]?)(\d*)", word):
        counts[symbol] += int(count or 1)
    return counts == Counter(elements)
