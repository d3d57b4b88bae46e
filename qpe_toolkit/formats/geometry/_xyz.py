"""XYZ files: a count, a title and the atoms. An extended one declares its columns in the title."""

import itertools
import re

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.geometry._block import order_columns
from qpe_toolkit.formats.geometry._cartesian import read_cartesian, read_position
from qpe_toolkit.formats.geometry._geometry import Atom, Geometry, Setting
from qpe_toolkit.formats.geometry._rows import Row, require_species
from qpe_toolkit.formats.geometry._titles import (
    is_charge_line,
    looks_like_data,
    read_remark,
    read_title,
    refuse_damaged,
    suggest_charge,
)
from qpe_toolkit.formats.geometry._values import is_integer, is_number, read_value

_PROPERTIES = re.compile(r"""(?i)(?<!\w)properties\s*=\s*["']*([^\s"']*:[^\s"']*)""")
_COLUMN = re.compile(r"(\w+):([SRIL]):([1-9][0-9]?)", re.IGNORECASE)
_FITS_TYPE = {
    "S": bool,
    "R": lambda field: is_number(field) or field.lower() == "nan",
    "I": is_integer,
    "L": lambda field: field.lower() in ("t", "f", "true", "false"),
}
#: Columns of ASE whose sums are the molecule's charge and its 2S.
_SUMMED = {"initial_charges": "charge", "initial_magmoms": "spin"}


def find_count(rows: list[Row]) -> int | None:
    """Return the place of the row that counts the atoms, if one stands above the first atom."""
    filled = [place for place, row in enumerate(rows) if row.fields]
    for order, place in enumerate(filled):
        row = rows[place]
        if row.is_atom:
            return None
        if _is_count(row):
            # A Z-matrix may begin with an atomic number.
            below = [rows[later].fields for later in filled[order + 1 : order + 3]]
            if not below:
                return None
            widths = [len(fields) for fields in below]
            is_zmatrix = widths in ([3], [3, 5]) and below[0][1] == "1"
            return None if is_zmatrix else place
    return None


def read_xyz(rows: list[Row], place: int) -> Geometry:
    """Return the geometry of an XYZ file whose count is ``rows[place]``."""
    above = rows[:place]
    count_row = rows[place]
    below = rows[place + 1 :]
    declaring = [offset for offset, row in enumerate(below[:3]) if _PROPERTIES.search(row.whole)]
    if declaring:
        return _read_extended(above, count_row, below, declaring[0])

    titles, atom_rows, remarks = _split_at_atoms(count_row, below)
    atoms = read_cartesian(order_columns(atom_rows, [row for row in titles if row.fields]))
    settings = []
    for title in above + titles:
        settings += read_title(title)
        _warn_of_cell(title)
    for row in atom_rows:
        settings += read_remark(row.comment, row.line)
    return Geometry(atoms, settings + _read_remarks(count_row, remarks))


def _is_count(row: Row) -> bool:
    return re.fullmatch(r'"?[0-9]{1,6}"?', row.text) is not None


def _split_at_atoms(count_row: Row, below: list[Row]) -> tuple[list[Row], list[Row], list[Row]]:
    """Return the titles, the announced atoms and the rows after them. A title may be missing."""
    count = int(count_row.fields[0])
    start = next((place for place, row in enumerate(below) if row.is_atom), len(below))
    run = list(itertools.takewhile(lambda row: row.is_atom or not row.fields, below[start:]))
    atom_rows = [row for row in run if row.fields]
    titles = below[:start] + [row for row in run if not row.fields]
    remarks = below[start + len(run) :]

    if len(atom_rows) == count + 1 and atom_rows[0].line == count_row.line + 1:
        title = atom_rows.pop(0)
        titles.append(title)
        if not all(map(is_integer, title.fields[1:4])) or title.fields[1:4] == ("0", "0", "0"):
            warn(f"line {title.line}: {quote(title.text)} is taken as the title, not as an atom")
    elif len(atom_rows) < count:
        suspects = [row for row in titles if row.line > count_row.line + 1] + remarks[:1]
        damaged = [row for row in suspects if row.fields and looks_like_data(row)]
        if damaged and not _is_count(damaged[0]):
            raise refuse_damaged(damaged[0])
        if remarks and any(row.is_atom for row in remarks[:2]) and not _is_count(remarks[0]):
            raise refuse_damaged(remarks[0])
    _require_count(count_row, len(atom_rows))
    return titles, atom_rows, remarks


def _require_count(count_row: Row, found: int) -> None:
    count = int(count_row.fields[0])
    if found != count or not found:
        advice = "; is the file cut short?" if found < count else ""
        raise FormatError(
            f"line {count_row.line} announces {count} atoms, but there are {found}{advice}"
        )


def _read_remarks(count_row: Row, remarks: list[Row]) -> list[Setting]:
    """Below the announced atoms may stand anything but more atoms, or the vectors of a cell."""
    counts = [row for row in remarks if _is_count(row)]
    for row in remarks:
        if row.fields and re.fullmatch(r"(?i)tv|vec[123]", row.fields[0]):
            raise row.error("a translation vector makes a crystal, and only molecules are read")
        if not row.is_atom:
            continue
        if counts and counts[0].line < row.line:
            raise FormatError(f"line {counts[0].line}: a second geometry begins; give one a file")
        if not is_number(row.fields[0]) or len(row.fields) == 4:
            raise row.error(f"line {count_row.line} announces fewer atoms")
    settings = []
    for row in remarks:
        settings += read_remark(row.whole, row.line)
        if len(row.fields) == 2 and is_charge_line(row):
            settings += suggest_charge(row.fields, row.line, "the remark")
    return settings


def _read_extended(above: list[Row], count_row: Row, below: list[Row], place: int) -> Geometry:
    title = below[place]
    kinds, columns = _read_properties(title)
    label_columns = [columns[name][0] for name in ("species", "z", "numbers") if name in columns]
    if not label_columns or len(columns.get("pos", ())) != 3:
        raise title.error("Properties must declare species:S:1 and pos:R:3")

    # A semicolon may have split the title into several rows.
    titles = [row for row in below if row.line <= title.line]
    filled = [row for row in below if row.line > title.line and row.fields]
    count = int(count_row.fields[0])
    atom_rows, remarks = filled[:count], filled[count:]
    _require_count(count_row, len(atom_rows))
    atoms = []
    for row in atom_rows:
        _require_types(row, kinds, title.line)
        label = row.fields[label_columns[0]]
        species = require_species(row._replace(fields=(label,)), dummies=False)
        coordinates = [row.fields[column] for column in columns["pos"]]
        atoms.append(Atom(species, read_position(coordinates, row.line)))
    if remarks and len(remarks[0].fields) == len(kinds):
        following = remarks[0]
        if all(is_number(following.fields[column]) for column in columns["pos"]):
            raise following.error(f"line {count_row.line} announces fewer atoms")
    if any(_PROPERTIES.search(row.whole) for row in remarks):
        raise FormatError(f"line {remarks[0].line}: a second geometry begins; give one a file")

    _warn_of_cell(title)
    settings = [setting for row in above for setting in read_title(row)]
    for row in titles:
        for setting in read_title(row):
            # The keys of an extended title are part of the format.
            is_key = setting.source == "title" and setting.name != "unit"
            settings.append(setting._replace(source="keyword") if is_key else setting)
    settings += _sum_columns(atom_rows, columns, title.line)
    return Geometry(atoms, settings + _read_remarks(count_row, remarks))


def _read_properties(title: Row) -> tuple[list[str], dict[str, range]]:
    """Return the type of each column, and the columns of each property."""
    (declaration, *repeats) = _PROPERTIES.findall(title.whole)
    parts = declaration.rstrip(",;").split(":")
    kinds: list[str] = []
    columns: dict[str, range] = {}
    for start in range(0, len(parts), 3):
        found = _COLUMN.fullmatch(":".join(parts[start : start + 3]))
        if not found or repeats or found[1].lower() in columns:
            raise title.error("Properties must list each name:type:columns once")
        columns[found[1].lower()] = range(len(kinds), len(kinds) + int(found[3]))
        kinds += found[2].upper() * int(found[3])
    return kinds, columns


def _require_types(row: Row, kinds: list[str], declaring_line: int) -> None:
    if len(row.fields) != len(kinds):
        raise row.error(f"line {declaring_line} declares {len(kinds)} columns")
    for column, (field, kind) in enumerate(zip(row.fields, kinds, strict=True), 1):
        if not _FITS_TYPE[kind](field):
            raise row.error(f"line {declaring_line} declares the type {kind} for column {column}")


def _sum_columns(rows: list[Row], columns: dict[str, range], line: int) -> list[Setting]:
    settings = []
    for column, name in _SUMMED.items():
        if len(columns.get(column, ())) == 1:
            total = round(sum(read_value(row.fields[columns[column][0]], row.line) for row in rows))
            implied = abs(total) if name == "spin" else total
            if implied:
                settings.append(
                    Setting(name, implied, line, f"{column} add up to {total}", "remark")
                )
    return settings


def _warn_of_cell(title: Row) -> None:
    """An extended file with a lattice is periodic, unless ``pbc`` says that it is not."""
    boundaries = re.search(r"""(?i)\bpbc\s*=\s*["'\[]*([a-z, ]+)""", title.whole)
    is_periodic = boundaries is None or re.search(r"(?i)\bt(rue)?\b", boundaries[1])
    if re.search(r"(?i)\blattice\s*=", title.whole) and is_periodic:
        warn(f"line {title.line}: the cell is periodic, but its atoms are taken as one molecule")
