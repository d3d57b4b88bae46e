"""Psi4's input: a block ``molecule { … }``."""

import re

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats.geometry._block import Dialect, read_block
from qpe_toolkit.formats.geometry._geometry import Geometry, assume_angstrom
from qpe_toolkit.formats.geometry._rows import Row, make_row, refuse_stray_atoms
from qpe_toolkit.formats.geometry._titles import warn_of_surroundings

_OPENING = re.compile(r"(?i)molecule(?:\s+(\w+))?\s*=?\s*\{(.*)")
#: The rest of the input is a Python program, and these calls would change the molecule.
_CHANGES = (
    r"\.(?:set_(?:molecular_charge|multiplicity|geometry|units|variable|ghost\w*)|\w+\s*=[^=])"
)
_SURROUNDINGS = re.compile(
    r"(?i)\b(?:pcm|ddx|perturb_h|qmmm|extern|external_potentials|relativistic)\b"
)


def holds_psi4(rows: list[Row]) -> bool:
    """Tell whether the rows have a block ``molecule``."""
    return any(_OPENING.match(row.text) for row in rows)


def read_psi4(rows: list[Row]) -> Geometry:
    """Return the geometry of Psi4's input. The method and the basis are not read."""
    start, *later = (place for place, row in enumerate(rows) if _OPENING.match(row.text))
    if later:
        raise FormatError(f"line {rows[later[0]].line}: a second geometry begins; give one a file")
    opening = rows[start]
    name, rest = _OPENING.findall(opening.text)[0]
    following = [make_row(opening.line, rest), *rows[start + 1 :]]
    end = next((place for place, row in enumerate(following) if row.text.endswith("}")), None)
    if end is None:
        raise opening.error("this block has no closing brace; is the file cut short?")
    last = make_row(following[end].line, following[end].text[:-1])

    outside = rows[:start] + following[end + 1 :]
    refuse_stray_atoms(outside)
    for row in outside:
        if name and re.search(rf"\b{name}{_CHANGES}", row.text):
            raise row.error("the program changes the molecule, and it is not run")
        if re.match(r"(?i)units?\b", row.text) or row.text == "--":
            raise row.error("this belongs inside the block of the molecule")
        for keyword in _SURROUNDINGS.findall(row.text):
            warn_of_surroundings(keyword, row.line)
    geometry = read_block([*following[:end], last], Dialect(spare_variables=True))
    return Geometry(geometry.atoms, assume_angstrom(geometry.settings, "Psi4", opening.line))
