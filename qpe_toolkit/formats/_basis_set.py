"""Basis sets and core potentials as text, in the formats of NWChem and CP2K, read into numbers."""

import re
from typing import Any, NamedTuple

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.formats.geometry._rows import Row, split_rows
from qpe_toolkit.formats.geometry._values import is_integer, is_number, read_value

#: The letters of the angular momenta from 0 up. Spectroscopy skips J.
_ANGULAR_MOMENTA = "SPDFGHIKLMNORTU"
#: What a heading may name: an angular momentum, S and P together, or a potential's local part.
_SHELL_KINDS = (*_ANGULAR_MOMENTA, "SP", "UL")
#: PySCF keeps a potential's terms r^(n−2) exp(−a r²) for n below this.
_POWERS = 7
_SECTION = re.compile(
    r'(?i)(?:basis|ecp)(?:\s+"[^"]*")?(?:\s+(?:spherical|cartesian|(?:no)?print))*'
)

#: As in PySCF: the angular momentum, and then a list [exponent, coefficients…] for each primitive.
Shell = list[Any]
#: As in PySCF: the number of core electrons, and a list of [angular momentum, terms by power].
Potential = list[Any]


class BasisSet(NamedTuple):
    """The shells and the core potentials of each element. Shells of no element are under ``""``."""

    shells: dict[str, list[Shell]]
    potentials: dict[str, Potential]


def parse_basis_set(text: str) -> BasisSet:
    """Read a basis set, with any core potentials that come with it."""
    rows = [row for row in split_rows(text) if row.fields]
    basis = _read_cp2k(rows) if _is_cp2k(rows) else _read_nwchem(rows)
    for shells in basis.shells.values():
        shells.sort(key=lambda shell: shell[0])
    for _, channels in basis.potentials.values():
        channels.sort(key=lambda channel: channel[0])
    return basis


def _is_cp2k(rows: list[Row]) -> bool:
    """Tell whether the rows begin with an element, and then the number of its sets."""
    if len(rows) < 2 or rows[0].species is None:
        return False
    return len(rows[1].fields) == 1 and is_integer(rows[1].text)


def _read_nwchem(rows: list[Row]) -> BasisSet:
    _require_one_name(rows)
    basis = BasisSet({}, {})
    cartesian = None
    in_potential: set[str] = set()
    for heading, numbers in _group_by_heading(rows):
        if _SECTION.fullmatch(heading.text) or heading.text.lower() == "end":
            if numbers:
                raise numbers[0].error("these numbers belong to no shell")
            if "cartesian" in heading.text.lower():
                cartesian = heading
            in_potential.clear()
            continue
        element, kind = _read_heading(heading)
        if kind == "NELEC":
            if numbers or element in basis.potentials:
                raise heading.error("an element has one line nelec, with no numbers below it")
            basis.potentials[element] = [int(heading.fields[2]), []]
            in_potential.add(element)
        elif not numbers:
            raise heading.error("no numbers follow")
        elif element in in_potential:
            basis.potentials[element][1].append(_read_channel(heading, kind, numbers))
        else:
            basis.shells.setdefault(element, []).extend(_read_shells(heading, kind, numbers))
    highest = max((shell[0] for shells in basis.shells.values() for shell in shells), default=0)
    if cartesian is not None and highest > 1:
        warn(
            f"line {cartesian.line}: the basis says CARTESIAN, but spherical functions are used; "
            "for Cartesian ones pass a Mole of PySCF with cart=True"
        )
    return basis


def _require_one_name(rows: list[Row]) -> None:
    """NWChem's input may have a second basis, such as ``"cd basis"`` to fit the density."""
    openings = [row for row in rows if row.fields[0].lower() == "basis"]
    names = ["".join(re.findall(r'"(.*)"', row.text)).lower() or "ao basis" for row in openings]
    for row, name in zip(openings, names, strict=True):
        if name != names[0]:
            raise row.error("a second basis begins; give only that of the orbitals")


def _group_by_heading(rows: list[Row]) -> list[tuple[Row, list[Row]]]:
    """Return each row that begins with a word, and the rows of numbers below it."""
    groups: list[tuple[Row, list[Row]]] = []
    for row in rows:
        if row.text[0].isalpha():
            groups.append((row, []))
        elif groups:
            groups[-1][1].append(row)
        else:
            raise row.error("these numbers belong to no shell")
    return groups


def _read_heading(row: Row) -> tuple[str, str]:
    """Return the element of a heading such as ``O SP`` or ``Na nelec 10``, and its kind."""
    element = "" if row.species is None or len(row.fields) == 1 else row.species.element
    match [field.upper() for field in row.fields]:
        case [_, "NELEC", count] if element and count.isdecimal():
            return element, "NELEC"
        case [_, kind] if element and kind in _SHELL_KINDS:
            return element, kind
        case [kind] if kind in _SHELL_KINDS:
            return "", kind
    raise row.error("expected an element and a shell, such as 'H S', as NWChem writes them")


def _read_numbers(row: Row) -> list[float]:
    return [read_value(field, row.line, {}) for field in row.fields]


def _read_primitives(rows: list[Row], width: int) -> list[list[float]]:
    primitives = [_read_numbers(row) for row in rows]
    for row, primitive in zip(rows, primitives, strict=True):
        if len(primitive) != width or primitive[0] <= 0:
            raise row.error(f"expected a positive exponent and {width - 1} coefficients")
    return primitives


def _read_shells(heading: Row, kind: str, rows: list[Row]) -> list[Shell]:
    if kind == "UL":
        raise heading.error("a core potential must begin with a line nelec")
    if kind != "SP":
        primitives = _read_primitives(rows, max(2, len(rows[0].fields)))
        return [[_ANGULAR_MOMENTA.index(kind), *primitives]]
    primitives = _read_primitives(rows, 3)
    s_primitives = [[exponent, s_weight] for exponent, s_weight, _ in primitives]
    p_primitives = [[exponent, p_weight] for exponent, _, p_weight in primitives]
    return [[0, *s_primitives], [1, *p_primitives]]


def _read_channel(heading: Row, kind: str, rows: list[Row]) -> list[Any]:
    """Return one angular momentum of a core potential. PySCF numbers the local part −1."""
    if kind == "SP":
        raise heading.error("a core potential has no SP shell")
    terms: list[list[list[float]]] = [[] for _ in range(_POWERS)]
    for row in rows:
        # A fourth number is a spin-orbit coefficient, which PySCF keeps apart.
        if len(row.fields) not in (3, 4) or row.fields[0] not in map(str, range(_POWERS)):
            raise row.error("expected a power of r, an exponent and a coefficient")
        terms[int(row.fields[0])].append(_read_numbers(row)[1:])
    return [-1 if kind == "UL" else _ANGULAR_MOMENTA.index(kind), terms]


def _read_cp2k(rows: list[Row]) -> BasisSet:
    """Each element has its name, the number of its sets, and those sets."""
    shells: dict[str, list[Shell]] = {}
    pending = rows[::-1]
    while pending:
        heading = pending.pop()
        if heading.species is None or is_number(heading.fields[0]):
            raise heading.error("expected an element and the name of its basis")
        if heading.species.element in shells:
            raise heading.error("this element has a basis already")
        count_row = _take_rows(pending, 1)[0]
        if not count_row.text.isdecimal():
            raise count_row.error("expected the number of sets")
        sets = [_read_cp2k_set(pending) for _ in range(int(count_row.text))]
        shells[heading.species.element] = [shell for members in sets for shell in members]
    return BasisSet(shells, {})


def _read_cp2k_set(pending: list[Row]) -> list[Shell]:
    """Read ``n l_min l_max exponents`` with the contractions of each l, and the rows below."""
    row = _take_rows(pending, 1)[0]
    numbers = [int(field) for field in row.fields if field.isdecimal()]
    if (
        len(numbers) != len(row.fields)
        or len(numbers) < 5
        or len(numbers) != 5 + numbers[2] - numbers[1]
    ):
        raise row.error("expected n, the lowest and highest l, the exponents and the contractions")
    _, lowest, _, exponents, *contractions = numbers
    primitives = _read_primitives(_take_rows(pending, exponents), 1 + sum(contractions))
    shells = []
    start = 1
    for momentum, count in enumerate(contractions, lowest):
        contracted = [[row[0], *row[start : start + count]] for row in primitives]
        shells.append([momentum, *contracted])
        start += count
    return shells


def _take_rows(pending: list[Row], count: int) -> list[Row]:
    if count > len(pending):
        raise FormatError("the basis set ends too early; is it cut short?")
    return [pending.pop() for _ in range(count)]
