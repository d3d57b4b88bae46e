"""ORCA's input: a block from ``* xyz 0 1`` to ``*``, or the same in ``%coords``."""

import re

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats.geometry._geometry import (
    Atom,
    Geometry,
    Setting,
    assume_angstrom,
    find_unit,
    state_charge,
    state_multiplicity,
    state_unit,
)
from qpe_toolkit.formats.geometry._rows import Row, make_row, refuse_stray_atoms
from qpe_toolkit.formats.geometry._titles import warn_of_surroundings
from qpe_toolkit.formats.geometry._values import is_integer, is_number
from qpe_toolkit.formats.geometry._zmatrix import read_zmatrix

_OPENING = re.compile(r"(?i)\*\s*(xyz|int|internal|gzmt|pdb)(file)?\b(.*)")
_COORDS = re.compile(r"(?i)%\s*coords\b(.*)")
_SURROUNDINGS = re.compile(r"(?i)\b(?:c?pcmc?|smd|alpb|pointcharges|efield|dkh2?|zora|x2c|qmmm)\b")


def holds_orca(rows: list[Row]) -> bool:
    """Tell whether the rows have one of ORCA's blocks of coordinates."""
    return any(_OPENING.match(row.text) or _COORDS.match(row.whole) for row in rows)


def read_orca(rows: list[Row]) -> Geometry:
    """Return the geometry of ORCA's input. The method and the basis are not read."""
    # In ORCA only # opens a comment: ! opens the keywords, and % a block.
    pending = []  # The next row is the last of these.
    for row in reversed(rows):
        text = row.whole.split("#")[0].strip()
        if text:
            pending.append(make_row(row.line, text)._replace(text=text, comment=""))
    settings: list[Setting] = []
    blocks: list[tuple[Row, list[Atom]]] = []
    while pending:
        row = pending.pop()
        if _OPENING.match(row.text):
            blocks.append((row, _read_star_block(row, pending, settings)))
        elif _COORDS.match(row.text):
            atoms = _read_coords_block(row, pending, settings)
            if atoms:
                blocks.append((row, atoms))
        else:
            refuse_stray_atoms([row])
            settings += _read_keywords(row)
    if not blocks:
        raise FormatError("there is no line with an element and three coordinates")
    if len(blocks) > 1:
        raise FormatError(f"line {blocks[1][0].line}: a second geometry begins; give one a file")
    opening, atoms = blocks[0]
    return Geometry(atoms, assume_angstrom(settings, "ORCA", opening.line))


def _read_keywords(row: Row) -> list[Setting]:
    for keyword in _SURROUNDINGS.findall(row.text):
        warn_of_surroundings(keyword, row.line)
    words = [word for word in re.findall(r"\w+", row.text) if find_unit(word) and len(word) > 3]
    if words and not row.text.startswith("!"):
        raise row.error("a unit must stand on a line of keywords, after !")
    return [state_unit(word, row.line) for word in words]


def _read_star_block(opening: Row, pending: list[Row], settings: list[Setting]) -> list[Atom]:
    kind, in_file, rest = _OPENING.findall(opening.text)[0]
    if in_file or kind.lower() == "pdb":
        raise opening.error(
            "the atoms are in another file; give that one, with its charge and spin"
        )
    numbers = rest.replace(",", " ").split()
    if len(numbers) != 2 or not all(map(is_integer, numbers)):
        raise opening.error("expected the charge and the multiplicity")
    settings.append(state_charge(int(numbers[0]), opening.line))
    settings.append(state_multiplicity(int(numbers[1]), opening.line))
    return _read_atoms(kind.lower(), _take_until("*", opening, pending))


def _read_coords_block(opening: Row, pending: list[Row], settings: list[Setting]) -> list[Atom]:
    """Read the keywords of ``%coords``, of which ``coords`` opens the atoms."""
    kind = "xyz"
    rows: list[Row] = []
    row = opening
    words = _COORDS.findall(opening.text)[0].lower().replace("=", " ").split()
    while words[:1] != ["end"]:
        if not words:
            if not pending:
                raise opening.error("this block has no end")
            row = pending.pop()
            words = row.text.lower().replace("=", " ").split()
            continue
        match words:
            case ["coords"] if not rows:
                rows = _take_until("end", row, pending)
            case ["ctyp", "xyz" | "cart" | "cartesian" | "int" | "internal" | "gzmt" as name, *_]:
                kind = name
            case ["charge", number, *_] if is_integer(number):
                settings.append(state_charge(int(number), row.line))
            case ["mult", number, *_] if is_integer(number):
                settings.append(state_multiplicity(int(number), row.line))
            case ["units", unit, *_]:
                settings.append(state_unit(unit, row.line))
            case _:
                raise row.error("expected CTyp, Charge, Mult, Units or coords")
        words = words[2:]
    return _read_atoms(kind, rows) if rows else []


def _take_until(closing: str, opening: Row, pending: list[Row]) -> list[Row]:
    rows: list[Row] = []
    while pending:
        row = pending.pop()
        if row.text.lower() == closing:
            return rows
        if closing == "*" and re.search(r"\s\*$", row.text):
            return [*rows, make_row(row.line, row.text[:-1])]
        rows.append(row)
    raise opening.error(f"this block has no closing {closing}; is the file cut short?")


def _read_atoms(kind: str, rows: list[Row]) -> list[Atom]:
    if not rows:
        raise FormatError("there is no line with an element and three coordinates")
    rows = [_drop_marks(row) for row in rows]
    if kind.startswith("int"):
        rows = [_as_zmatrix_row(row, place) for place, row in enumerate(rows)]
    elif kind != "gzmt":
        for row in rows:
            if len(row.fields) != 4:
                raise row.error("expected an element and three coordinates, and no more")
    return read_zmatrix(rows, {})


def _drop_marks(row: Row) -> Row:
    """Drop a nuclear mass and the ``$`` of a frozen coordinate, and join a ghost's colon."""
    text = re.sub(r"(?i)\sM\s*=\s*[\d.]+$", "", row.text)
    text = re.sub(r"(?<=[\d.])\s*\$", "", text)
    text = re.sub(r"^(\w+)\s+:", r"\1:", text)
    fields = make_row(row.line, text).fields
    if not fields:
        raise row.error("expected an atom")
    return row._replace(fields=fields)


def _as_zmatrix_row(row: Row, place: int) -> Row:
    """ORCA lists three earlier atoms and then three values, with zeros for those that it lacks."""
    needed = min(place, 3)
    references = row.fields[1:4]
    values = row.fields[4:]
    unused = references[needed:] + values[needed:]
    if len(values) != 3 or not all(map(is_number, unused)) or set(references[needed:]) - {"0"}:
        raise row.error("expected an element, three earlier atoms or zeros, and three values")
    fields = [row.fields[0]]
    for reference, measure in zip(references[:needed], values, strict=False):
        fields += [reference, measure]
    return row._replace(fields=tuple(fields))
