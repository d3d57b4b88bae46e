"""Tell a geometry's format from its content, and read it. A list of atoms is read here too."""

import numbers
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._text import as_text, clean_text, read_bytes
from qpe_toolkit.formats.geometry._block import Dialect, read_block
from qpe_toolkit.formats.geometry._elements import find_ion_charge, find_species
from qpe_toolkit.formats.geometry._gamess import holds_gamess, read_gamess
from qpe_toolkit.formats.geometry._gaussian import find_route, read_gaussian
from qpe_toolkit.formats.geometry._geometry import Atom, Geometry, Setting
from qpe_toolkit.formats.geometry._orca import holds_orca, read_orca
from qpe_toolkit.formats.geometry._psi4 import holds_psi4, read_psi4
from qpe_toolkit.formats.geometry._rows import Row, split_rows
from qpe_toolkit.formats.geometry._xyz import find_count, read_xyz

#: So many characters at the top of a file show whether it is a geometry.
_HEAD = 5000
_FILE_NAME = re.compile(r"(?i)[^\n;*]*\.(?:(?:ext)?xyz|gjf|com|inp?|zmat|dat|txt|csv)(?:\.gz)?")


def parse_geometry(text: str) -> Geometry:
    """Read XYZ, a Z-matrix, bare atoms, or the input of Gaussian, ORCA, Psi4 or GAMESS."""
    rows = split_rows(text)
    geometry = _read_rows(rows)
    if not any(atom.species.kind == "atom" for atom in geometry.atoms):
        raise FormatError("the geometry has no atom with a nucleus")
    return Geometry(geometry.atoms, geometry.settings + _read_ions(geometry.atoms, rows))


def holds_xyz(text: str) -> bool:
    """Tell whether a text begins with a count that has an atom a few lines below it."""
    rows = split_rows(text[:_HEAD])
    place = find_count(rows)
    below = [] if place is None else rows[place + 1 : place + 4]
    return any(row.is_atom and row.text[0].isalpha() for row in below)


def resembles_geometry(text: str) -> bool:
    """Tell whether a text that is nothing else has an atom's line, or a program's block of them."""
    rows = split_rows(text[:_HEAD])
    if holds_gamess(rows) or holds_orca(rows) or holds_psi4(rows):
        return True
    # Iodine and yttrium are Pauli matrices too.
    atoms = [row for row in rows if row.species and row.fields[0].upper().strip("IXYZ0123456789")]
    return any(row.is_atom or (len(row.fields) == 3 and row.fields[1] == "1") for row in atoms)


def names_file(atoms: Any) -> bool:
    """Tell whether a geometry is given as a file, which need not exist, and not as text."""
    if not isinstance(atoms, str):
        return isinstance(atoms, os.PathLike)
    return os.path.isfile(atoms) or _FILE_NAME.fullmatch(atoms) is not None


def read_atoms(atoms: Any) -> Geometry:
    """Read a file, a text, or a list of (element, (x, y, z)), (element, x, y, z) or texts."""
    if names_file(atoms):
        return parse_geometry(as_text(read_bytes(atoms)))
    if isinstance(atoms, str):
        return parse_geometry(clean_text(atoms))
    if not isinstance(atoms, list | tuple | np.ndarray | Iterator):
        raise TypeError(
            "atoms must be a file, a text such as 'H 0 0 0; H 0 0 0.74', a list of "
            f"(element, (x, y, z)) or an object of PySCF, got {type(atoms).__name__}"
        )
    lines = [_write_atom(atom, number) for number, atom in enumerate(atoms, 1)]
    return parse_geometry(clean_text("\n".join(lines)))


def _read_rows(rows: list[Row]) -> Geometry:
    if holds_gamess(rows):
        return read_gamess(rows)
    if holds_orca(rows):
        return read_orca(rows)
    if holds_psi4(rows):
        return read_psi4(rows)
    count_place = find_count(rows)
    route_place = find_route(rows)
    # Gaussian's title may be a bare number, and an XYZ file may begin with a comment.
    if route_place is not None and (
        count_place is None or (route_place < count_place and _stands_apart(rows, count_place))
    ):
        return read_gaussian(rows, route_place)
    if count_place is not None:
        return read_xyz(rows, count_place)
    return read_block(rows, Dialect(declared=False))


def _read_ions(atoms: list[Atom], rows: list[Row]) -> list[Setting]:
    """Labels such as ``Mg2+`` suggest a charge. ``O2-`` may also be the second oxygen."""
    ions = [atom.species.label for atom in atoms if find_ion_charge(atom.species.label)]
    if not ions:
        return []
    charge = sum(map(find_ion_charge, ions))
    line = next(row.line for row in rows if ions[0] in row.fields)
    wording = f"labels such as {ions[0]} add up to the charge {charge}"
    return [Setting("charge", charge, line, wording, "remark")]


def _stands_apart(rows: list[Row], place: int) -> bool:
    """Tell whether a row is a paragraph of its own, with no atom directly below it."""
    below = rows[place + 1 : place + 2]
    return rows[place].after_blank and all(row.after_blank and not row.is_atom for row in below)


def _write_atom(atom: Any, number: int) -> str:
    """Return an item of a list as a line of text, with every digit of its numbers."""
    if isinstance(atom, str):
        return atom
    parts = list(atom) if isinstance(atom, list | tuple | np.ndarray) else []
    if len(parts) == 2 and isinstance(parts[1], list | tuple | np.ndarray):
        parts = [parts[0], *parts[1]]
    words = [_write_part(part) for part in parts]
    if len(words) != 4 or not all(words):
        raise ValueError(f"atom {number} must be (element, (x, y, z)), got {atom!r}")
    label = words[0].removesuffix(".0")
    if find_species(label) is None:
        raise ValueError(f"atom {number}: there is no element {label!r}")
    return " ".join([label, *words[1:]])


def _write_part(part: Any) -> str:
    """Return a number or one word as text, and nothing for any other value."""
    if isinstance(part, np.ndarray) and part.ndim == 0:
        part = part.item()
    if isinstance(part, str):
        return part.strip() if len(part.replace(";", " ").split()) == 1 else ""
    is_real = isinstance(part, numbers.Real) and not isinstance(part, bool)
    return repr(float(part)) if is_real and np.isfinite(float(part)) else ""
