"""A block of atoms with its charge, unit and variables: alone, or inside a program's input."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.geometry._cartesian import EXPECTED, read_cartesian
from qpe_toolkit.formats.geometry._elements import find_species
from qpe_toolkit.formats.geometry._geometry import (
    Atom,
    Geometry,
    Setting,
    state_charge,
    state_multiplicity,
    state_unit,
)
from qpe_toolkit.formats.geometry._rows import Row
from qpe_toolkit.formats.geometry._titles import (
    is_charge_line,
    is_formula,
    looks_like_data,
    read_remark,
    read_title,
    refuse_damaged,
    require_title,
)
from qpe_toolkit.formats.geometry._values import NAME, is_integer, is_number, read_value
from qpe_toolkit.formats.geometry._zmatrix import read_zmatrix

_UNIT = re.compile(r"(?i)units?(?:\s*[=:]\s*|\s+)(\S+)")
#: Psi4's lines on the frame and the symmetry, and Gaussian's headings. None changes the molecule.
_WITHOUT_EFFECT = re.compile(
    r"(?i)no_?(?:com|reorient)|symmetry[\s=]+[cds][\dsi]\w?|(?:variables|constants):?"
)
#: Gaussian lets a variable be followed by ``F``, which keeps it fixed in an optimisation.
_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)(?:\s*=\s*|[\s,]+)(.+?)(?:\s+[Ff])?")


class Dialect(NamedTuple):
    """What a program allows in its block of atoms.

    Attributes:
        declared: Whether the block is a program's. It then has no titles and no further columns,
            and it may mix coordinates with a Z-matrix.
        freeze_flags: Whether 0 or −1 may stand before the coordinates.
        radians: Whether the angles are in radians.
        spare_variables: Whether a variable may be defined that no atom uses.
    """

    declared: bool = True
    freeze_flags: bool = False
    radians: bool = False
    spare_variables: bool = False


@dataclass
class _Fragment:
    """Atoms between two lines of ``--``, with their charge and multiplicity if they have them."""

    charge_row: Row | None = None
    rows: list[Row] = field(default_factory=list)


def read_block(rows: list[Row], dialect: Dialect) -> Geometry:
    """Return the geometry of rows that hold nothing else, apart from titles above a bare block."""
    settings = []
    if not dialect.declared:
        settings = [setting for row in rows for setting in read_remark(row.comment, row.line)]
    rows = [part for row in rows if row.fields for part in _split_atoms(row)]
    rows, variables = _take_variables(rows, dialect)

    remaining = []
    for row in rows:
        unit = _UNIT.fullmatch(row.text)
        if unit:
            settings.append(state_unit(unit[1].strip("\"'"), row.line))
        elif not _WITHOUT_EFFECT.fullmatch(row.text):
            remaining.append(row)

    titles: list[Row] = []
    if not dialect.declared:
        titles, remaining = _take_titles(remaining, variables)
    fragments = _split_fragments(remaining)
    atom_rows = [row for fragment in fragments for row in fragment.rows]
    if not atom_rows:
        raise FormatError("there is no line with an element and three coordinates")
    atoms = _place_atoms(order_columns(atom_rows, titles), variables, dialect)

    for title in titles:
        require_title(title, atoms)
        settings += read_title(title._replace(comment=""))
    return Geometry(atoms, settings + _add_charges(fragments))


def is_pair_of_integers(row: Row) -> bool:
    """Tell whether a row is a charge and a multiplicity, perhaps with those of fragments."""
    numbers = re.split(r"[\s,;]+", row.text)
    if len(numbers) % 2 or not all(map(is_integer, numbers)):
        return False
    # Four or more integers could be an atom too. They are charges only as Gaussian adds them up.
    charges = [int(number) for number in numbers[::2]]
    are_multiplicities = all(int(number) != 0 for number in numbers[1::2])
    return len(numbers) == 2 or (
        len(numbers) > 4 and are_multiplicities and charges[0] == sum(charges[1:])
    )


def _find_columns(title: Row, width: int) -> list[int] | None:
    """Return the places of x, y and z, if a row is the header of a table with so many columns."""
    fields = [name for name in title.fields if not re.fullmatch(r"[(\[].*[)\]]", name)]
    names = [re.split(r"[\W_]", name.lower())[0] for name in fields]
    if len(names) != width or any(names[1:].count(axis) != 1 for axis in "xyz"):
        return None
    return [names.index(axis, 1) for axis in "xyz"]


def order_columns(rows: list[Row], titles: list[Row]) -> list[Row]:
    """Keep the label and x, y and z, if the last title is a table's header that names them."""
    width = len(rows[0].fields)
    columns = _find_columns(titles[-1], width) if titles else None
    if columns is None:
        return rows
    for row in rows:
        if len(row.fields) != width:
            raise row.error(f"line {titles[-1].line} declares {width} columns")
    return [
        row._replace(fields=tuple(row.fields[place] for place in (0, *columns))) for row in rows
    ]


def _split_atoms(row: Row) -> list[Row]:
    """Split a row such as ``H 0 0 0, H 0 0 0.74`` into its atoms."""
    if not row.is_atom:
        return [row]
    starts = [0]
    for place in range(4, len(row.fields) - 3):
        label, *numbers = row.fields[place : place + 4]
        if not is_number(label) and find_species(label) and all(map(is_number, numbers)):
            starts.append(place)
    ends = [*starts[1:], len(row.fields)]
    return [
        row._replace(fields=row.fields[start:end]) for start, end in zip(starts, ends, strict=True)
    ]


def _take_variables(rows: list[Row], dialect: Dialect) -> tuple[list[Row], dict[str, float]]:
    """Return the rows that define no variable, and the variables by their names in lower case."""
    used: set[str] = set()
    for row in rows:
        if row.species and "=" not in row.text.split(")")[-1]:
            used.update(name.lower() for name in NAME.findall(" ".join(row.fields[1:])))
    # A label that later rows of a Z-matrix refer to is no variable.
    references = {name.lower() for row in rows if row.species for name in row.fields[1::2]}
    remaining: list[Row] = []
    variables: dict[str, float] = {}
    for row in rows:
        found = _ASSIGNMENT.fullmatch(row.text)
        if not found:
            remaining.append(row)
            continue
        name = found[1].lower()
        has_sign = row.text[len(name) :].lstrip().startswith("=")
        is_spare = has_sign and dialect.spare_variables and not _UNIT.fullmatch(row.text)
        is_bare = len(row.fields) == 2 or (dialect.declared and name not in references)
        if not (is_spare or (name in used and (has_sign or is_bare))):
            remaining.append(row)
            continue
        if name not in used and name.startswith(("charge", "mult", "spin")):
            raise row.error("the charge and the multiplicity are two integers on one line")
        if re.search(r"[\d.]\s+[\w.]", found[2]):
            raise row.error("a variable has one value, and a scan is not read")
        if name in variables:
            raise row.error(f"the variable {quote(found[1])} has a value already")
        variables[name] = read_value(found[2], row.line, variables)
    return remaining, variables


def _take_titles(rows: list[Row], variables: dict[str, float]) -> tuple[list[Row], list[Row]]:
    """Return the rows above the first atom that are neither a charge nor a ``--``, and the rest."""
    places = range(len(rows))
    first_atom = next((place for place in places if _is_first_atom(rows, place, variables)), None)
    if first_atom is None:
        start = _find_damaged_start(rows)
    else:
        start = _go_back_to_zmatrix_start(rows, first_atom)
    titles: list[Row] = []
    kept: list[Row] = []
    for row in rows[:start]:
        is_charge = is_pair_of_integers(row) and is_charge_line(row)
        if is_charge or (row.text == "--" and kept):
            kept.append(row)
        else:
            titles.append(row)
    return titles, kept + rows[start:]


def _is_first_atom(rows: list[Row], place: int, variables: dict[str, float]) -> bool:
    row = rows[place]
    if row.species is None or is_pair_of_integers(row):
        return False
    if len(row.fields) == 1:
        if place + 1 == len(rows):
            return all(map(is_pair_of_integers, rows[:place]))
        second = rows[place + 1]
        return len(second.fields) == 3 and second.fields[1].lower() in ("1", row.fields[0].lower())
    names = NAME.findall(" ".join(row.fields[1:4]))
    return len(row.fields) > 3 and all(name.lower() in variables for name in names)


def _is_bare_label(row: Row) -> bool:
    return len(row.fields) == 1 and row.species is not None


def _resembles_zmatrix_row(row: Row) -> bool:
    """Tell whether a row has an atom's label, or a word and then some values."""
    return row.species is not None or (row.text[0].isalpha() and len(row.fields) > 1)


def _find_damaged_start(rows: list[Row]) -> int:
    """Return where the atoms begin if no row is a sound first atom, or refuse a damaged one.

    A bare label is a sound start of a Z-matrix, so the fault is then in the row below it.
    """
    suspects = [
        place for place, row in enumerate(rows) if looks_like_data(row) and not is_charge_line(row)
    ]
    if len(rows) == 1:
        raise refuse_damaged(rows[0])
    if not suspects:
        return 0
    start = suspects[0]
    below = rows[start + 1 :]
    if not (_is_bare_label(rows[start]) and any(map(_resembles_zmatrix_row, below[:2]))):
        raise refuse_damaged(rows[start])
    # A title such as H2 is a bare label too.
    elements = [row.species.element for row in below if row.species]
    if len(below) > 1 and _is_bare_label(below[0]) and is_formula(rows[start].text, elements):
        return start + 1
    return start


def _go_back_to_zmatrix_start(rows: list[Row], start: int) -> int:
    """Return the true start, if what passes for the first atom is a later row of a Z-matrix.

    That happens where the second row is damaged. The third then still refers to atoms 1 and 2.
    """
    elements = [row.species.element for row in rows[start:] if row.species]
    for place in range(max(0, start - 2), min(start, len(rows) - 2)):
        first = rows[place]
        third = rows[place + 2]
        is_third_row = len(third.fields) == 5 and set(third.fields[1::2]) == {"1", "2"}
        if is_third_row and _is_bare_label(first) and not is_formula(first.fields[0], elements):
            return place
    return start


def _split_fragments(rows: list[Row]) -> list[_Fragment]:
    fragments = [_Fragment()]
    for row in rows:
        fragment = fragments[-1]
        if row.text == "--":
            fragments.append(_Fragment())
        elif is_pair_of_integers(row) and not fragment.rows:
            if fragment.charge_row is not None:
                raise row.error(f"line {fragment.charge_row.line} gives the charge already")
            fragment.charge_row = row
        elif fragment.rows and len(row.fields) == 1 and is_integer(row.text):
            raise FormatError(f"line {row.line}: a second geometry begins; give one a file")
        elif row.species is None and not looks_like_data(row):
            raise row.error(EXPECTED)
        else:
            fragment.rows.append(row)
    return fragments


def _place_atoms(rows: list[Row], variables: dict[str, float], dialect: Dialect) -> list[Atom]:
    if dialect.declared or len(rows[0].fields) == 1:
        return read_zmatrix(
            rows, variables, freeze_flags=dialect.freeze_flags, radians=dialect.radians
        )
    return read_cartesian(rows, variables)


def _add_charges(fragments: list[_Fragment]) -> list[Setting]:
    """Return the molecule's charge and spin. As in Psi4, the spins of fragments are parallel."""
    rows = [fragment.charge_row for fragment in fragments if fragment.charge_row is not None]
    if not rows:
        return []
    charges = []
    multiplicities = []
    for row in rows:
        charge, multiplicity, *_ = re.split(r"[\s,;]+", row.text)
        state_multiplicity(int(multiplicity), row.line)  # This refuses one below 1.
        charges.append(int(charge))
        multiplicities.append(int(multiplicity))
    line = rows[0].line
    for fragment in fragments[1:]:
        if fragment.charge_row is not None and not fragment.rows:
            raise fragment.charge_row.error("a fragment has a charge, but no atoms")
    if not fragments[0].rows and fragments[0].charge_row is not None:
        # A charge above the first ``--`` is that of the whole molecule.
        parts = sum(charges[1:])
        if len(rows) == len(fragments) > 1 and parts != charges[0]:
            raise rows[0].error(f"the charges of the fragments add up to {parts}")
        return [state_charge(charges[0], line), state_multiplicity(multiplicities[0], line)]
    unpaired = sum(multiplicities) - len(multiplicities)
    return [state_charge(sum(charges), line), state_multiplicity(unpaired + 1, line)]
