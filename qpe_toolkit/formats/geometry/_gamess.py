"""The input of GAMESS: ``$CONTRL`` has the charge and the unit, and ``$DATA`` the atoms."""

import difflib
import re

import numpy as np
from scipy.spatial.transform import Rotation

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.geometry._block import Dialect, read_block
from qpe_toolkit.formats.geometry._cartesian import read_position
from qpe_toolkit.formats.geometry._elements import ELEMENTS, Species
from qpe_toolkit.formats.geometry._geometry import (
    Atom,
    Geometry,
    Setting,
    assume_angstrom,
    state_charge,
    state_multiplicity,
    state_unit,
)
from qpe_toolkit.formats.geometry._rows import Row, refuse_stray_atoms
from qpe_toolkit.formats.geometry._titles import read_remark, warn_of_surroundings
from qpe_toolkit.formats.geometry._values import is_integer, is_number, read_value

_DATA = re.compile(r"(?i)\$data\b")
_END = re.compile(r"(?i)\$end\b")
_GROUP = re.compile(r"(?i)(c1|cs|ci|th|td|t|oh|o)|(cn[hv]?|s2n|dn[hd]?)\s+([1-9])")
_SURROUNDINGS = re.compile(
    r"(?i)\$(?:pcm|efield|efrag|scrf|cosgms|relwfn)\b|\brelwfn\s*=\s*(?!none)\w+"
)
_KEYS = "ICHARG", "MULT", "UNITS", "COORD"
#: An image under the point group within this distance, in the file's unit, is the same atom.
_SAME_ATOM = 1e-3
#: The order of Oh. Only rounding could give an atom more images.
_LARGEST_GROUP = 48


def holds_gamess(rows: list[Row]) -> bool:
    """Tell whether the rows have a group ``$DATA``."""
    return any(_DATA.match(row.text) for row in rows)


def read_gamess(rows: list[Row]) -> Geometry:
    """Return the geometry of an input of GAMESS. The method and the basis are not read."""
    start, *later = (place for place, row in enumerate(rows) if _DATA.match(row.text))
    if later:
        raise FormatError(f"line {rows[later[0]].line}: a second geometry begins; give one a file")
    opening = rows[start]
    end = next((place for place in range(start, len(rows)) if _END.match(rows[place].text)), None)
    if end is None or len(opening.fields) > 1:
        raise opening.error("$DATA must stand alone, and be closed by a line $END")
    outside = rows[:start] + rows[end + 1 :]
    settings, coordinates = _read_control(outside)
    for row in outside:
        for group in _SURROUNDINGS.findall(row.text):
            warn_of_surroundings(group, row.line)
    refuse_stray_atoms([row for row in outside if len(row.fields) == 5])

    titles, group_row, atom_rows = _split_data(opening, rows[start + 1 : end])
    for title in titles:
        settings += read_remark(title.whole, title.line)
    if coordinates == "ZMT":
        geometry = read_block(atom_rows, Dialect())
        atoms = geometry.atoms
        settings += geometry.settings
    else:
        atoms = [_read_atom(row) for row in atom_rows]
    if coordinates == "UNIQUE":
        atoms = _add_images(atoms, _find_generators(group_row.text.lower()))
    return Geometry(atoms, assume_angstrom(settings, "GAMESS", opening.line))


def _split_data(opening: Row, rows: list[Row]) -> tuple[list[Row], Row, list[Row]]:
    """Return the title, the point group and the atoms. The title may be blank, or be "C1"."""
    filled = [row for row in rows if row.fields]
    groups = [place for place, row in enumerate(filled[:2]) if _GROUP.fullmatch(row.text)]
    if not groups:
        culprit = filled[1] if len(filled) > 1 else opening
        raise culprit.error("expected a title, and then a point group such as C1 or CNV 2")
    # With no title, a Z-matrix's first atom O or C1 would pass for the group.
    has_title = filled[0].line == opening.line + 1 or filled[0].text.lower() != "c1"
    place = groups[-1] if has_title else groups[0]
    if place + 1 == len(filled):
        raise filled[place].error("no atom follows the point group")
    return filled[:place], filled[place], filled[place + 1 :]


def _read_control(rows: list[Row]) -> tuple[list[Setting], str]:
    """Return the settings of ``$CONTRL``, and its kind of coordinates."""
    settings = []
    coordinates = "UNIQUE"
    for row, key, entry in _list_control_keys(rows):
        if key in ("ICHARG", "MULT") and not is_integer(entry):
            raise row.error(f"{key} must be an integer")
        if key == "ICHARG":
            settings.append(state_charge(int(entry), row.line))
        elif key == "MULT":
            settings.append(state_multiplicity(int(entry), row.line))
        elif key == "UNITS":
            settings.append(state_unit(entry, row.line))
        elif key == "COORD":
            if entry not in ("UNIQUE", "PRINAXIS", "CART", "ZMT"):
                raise row.error("COORD must be UNIQUE, PRINAXIS, CART or ZMT")
            coordinates = entry
        elif difflib.get_close_matches(key, _KEYS, cutoff=0.75):
            raise row.error(f"the key {quote(key)} is none of {', '.join(_KEYS)}")
    return settings, coordinates


def _list_control_keys(rows: list[Row]) -> list[tuple[Row, str, str]]:
    """Return each key of ``$CONTRL`` with its value. Those that we read may stand nowhere else."""
    keys = []
    opening = None
    for row in rows:
        for word in re.findall(r"[^\s,]+", re.sub(r"\s*=\s*", "=", row.text.upper())):
            key, equals, entry = word.partition("=")
            if word == "$CONTRL":
                opening = row
            elif word == "$END":
                opening = None
            elif opening is None:
                if key in ("ICHARG", "MULT") or word == "UNITS=BOHR":
                    raise row.error(f"{key} stands outside $CONTRL")
            elif equals and entry:
                keys.append((row, key, entry))
            else:
                raise row.error(f"{quote(word)} in $CONTRL is neither KEY=VALUE nor $END")
    if opening is not None:
        raise opening.error("$CONTRL has no $END")
    return keys


def _read_atom(row: Row) -> Atom:
    """The name of an atom is free, and its nuclear charge tells the element."""
    if len(row.fields) != 5 or not all(map(is_number, row.fields[1:])):
        raise row.error("expected a name, a nuclear charge and three coordinates")
    charge = read_value(row.fields[1], row.line)
    if not charge.is_integer() or not 1 <= abs(charge) <= len(ELEMENTS):
        raise row.error(f"no element has the nuclear charge {row.fields[1]}")
    element = ELEMENTS[int(abs(charge)) - 1]
    species = Species(element, row.fields[0], "ghost" if charge < 0 else "atom")
    return Atom(species, read_position(row.fields[2:], row.line))


def _make_rotation(fold: int, axis: tuple[int, int, int] = (0, 0, 1)) -> np.ndarray:
    """Return the matrix of a rotation by 2π / fold."""
    direction = np.divide(axis, np.linalg.norm(axis))
    return Rotation.from_rotvec(2 * np.pi / fold * direction).as_matrix()


def _find_generators(group: str) -> list[np.ndarray]:
    """Return matrices that generate a point group in the master frame of GAMESS.

    There z is the principal axis, x a two-fold axis across it, xz the vertical mirror plane and xy
    the horizontal one (the GAMESS input manual, under $DATA).
    """
    name, *order = group.split()
    fold = int(order[0]) if order else 1
    horizontal = np.diag([1, 1, -1])
    vertical = np.diag([1, -1, 1])
    inversion = -np.eye(3)
    across = _make_rotation(2, (1, 0, 0))
    diagonal = _make_rotation(3, (1, 1, 1))
    generators = {
        "c1": [],
        "cs": [horizontal],
        "ci": [inversion],
        "cn": [_make_rotation(fold)],
        "s2n": [horizontal @ _make_rotation(2 * fold)],
        "cnh": [_make_rotation(fold), horizontal],
        "cnv": [_make_rotation(fold), vertical],
        "dn": [_make_rotation(fold), across],
        "dnh": [_make_rotation(fold), across, horizontal],
        "dnd": [horizontal @ _make_rotation(2 * fold), across],
        "t": [_make_rotation(2), diagonal],
        "th": [_make_rotation(2), diagonal, inversion],
        "td": [horizontal @ _make_rotation(4), diagonal],
        "o": [_make_rotation(4), diagonal],
        "oh": [_make_rotation(4), diagonal, inversion],
    }
    return generators[name]


def _add_images(atoms: list[Atom], generators: list[np.ndarray]) -> list[Atom]:
    """Return the atoms that are unique under a point group, each followed by its images."""
    complete = []
    for atom in atoms:
        orbit = [np.array(atom.position)]
        for point in orbit:  # The list grows until the group maps it onto itself.
            for generator in generators:
                image = generator @ point
                if np.linalg.norm(np.array(orbit) - image, axis=1).min() > _SAME_ATOM:
                    orbit.append(image)
            if len(orbit) > _LARGEST_GROUP:
                raise FormatError(f"the coordinates of {atom.species.label} are too large")
        complete += [Atom(atom.species, (x, y, z)) for x, y, z in np.array(orbit).tolist()]
    return complete
