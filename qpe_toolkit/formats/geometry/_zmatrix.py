"""Z-matrices: each atom is placed by a distance, an angle and a dihedral to earlier atoms."""

import math
from collections.abc import Mapping

import numpy as np

from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.geometry._cartesian import read_position
from qpe_toolkit.formats.geometry._geometry import Atom
from qpe_toolkit.formats.geometry._rows import Row, require_species
from qpe_toolkit.formats.geometry._values import is_integer, read_value

#: Directions whose angle has a sine below this are one line.
_COLLINEAR = 1e-7
#: What a row needs, by the number of atoms above it.
_NEEDS = (
    "the first atom stands alone or has three coordinates",
    "expected an element, an earlier atom and a distance",
    "expected an element, and an earlier atom before each of a distance and an angle",
    "expected an element, and an earlier atom before each of a distance, an angle and a dihedral",
)


def read_zmatrix(
    rows: list[Row],
    variables: Mapping[str, float],
    *,
    freeze_flags: bool = False,
    radians: bool = False,
) -> list[Atom]:
    """Return the atoms of a Z-matrix, without its dummies. The first may have coordinates.

    The first atom is at the origin, the second on the x axis and the third in the xz plane. That is
    PySCF's frame, which fixes the components of a dipole.
    """
    atoms: list[Atom] = []
    frame_is_given = True
    for row in rows:
        species = require_species(row, dummies=True)
        fields = row.fields[1:]
        if freeze_flags and len(fields) == 4 and fields[0] in ("0", "-1"):
            fields = fields[1:]
        if len(fields) == 3:
            if not frame_is_given:
                raise row.error(_NEEDS[min(len(atoms), 3)])
            atoms.append(Atom(species, read_position(fields, row.line, variables)))
            continue
        x, y, z = _place_atom(row, atoms, variables, radians=radians).tolist()
        frame_is_given = frame_is_given and len(fields) >= 6
        atoms.append(Atom(species, (x, y, z)))
    return [atom for atom in atoms if atom.species.kind != "dummy"]


def _place_atom(
    row: Row, earlier: list[Atom], variables: Mapping[str, float], *, radians: bool
) -> np.ndarray:
    fields = row.fields[1:]
    if len(fields) == 7 and fields[6] == "0":  # Gaussian's mark that the third value is a dihedral.
        fields = fields[:6]
    needed = 2 * min(len(earlier), 3)
    # An atom on a straight line needs no dihedral.
    if len(fields) != needed and (len(fields), needed) != (4, 6):
        raise row.error(_NEEDS[min(len(earlier), 3)])
    if not fields:
        return np.zeros(3)

    references = [_find_reference(field, row, earlier) for field in fields[::2]]
    if len(set(references)) < len(references):
        raise row.error("an earlier atom is named twice")
    distance, *angles = (read_value(field, row.line, variables) for field in fields[1::2])
    if distance <= 0:
        raise row.error("a distance must be positive")
    positions = np.array([atom.position for atom in earlier])
    if not angles:
        return positions[references[0]] + [distance, 0, 0]

    if not radians:
        angles = [math.radians(angle) for angle in angles]
    if not 0 <= angles[0] < 2 * math.pi:
        raise row.error("a bond angle must lie between 0 and 360 degrees")
    return positions[references[0]] + distance * _find_direction(row, positions, references, angles)


def _find_direction(
    row: Row, positions: np.ndarray, references: list[int], angles: list[float]
) -> np.ndarray:
    """Return the unit vector of the new bond. A dihedral has IUPAC's sign."""
    start = positions[references[0]]
    axis = positions[references[1]] - start
    if not axis.any():
        raise row.error("the atoms that define the angle are at the same place")
    axis /= np.linalg.norm(axis)
    along, across = math.cos(angles[0]), math.sin(angles[0])
    if abs(across) < _COLLINEAR:
        return along * axis

    side = _find_perpendicular(positions[references[-1]] - start, axis)
    if side is not None:
        dihedral = angles[1]
        sideways = math.cos(dihedral) * side + math.sin(dihedral) * np.cross(side, axis)
        return along * axis + across * sideways
    if any(_find_perpendicular(position - start, axis) is not None for position in positions):
        raise row.error("the dihedral is missing, or its three earlier atoms lie on one line")
    # All earlier atoms lie on one line, so any side gives the same molecule.
    side = _find_perpendicular(np.array([0.0, 0.0, 1.0]), axis)
    return along * axis + across * (np.array([1.0, 0.0, 0.0]) if side is None else side)


def _find_perpendicular(vector: np.ndarray, axis: np.ndarray) -> np.ndarray | None:
    """Return the direction of a vector's part across an axis, or None if it lies along it."""
    part = vector - (vector @ axis) * axis
    length = np.linalg.norm(part)
    return part / length if length > _COLLINEAR * np.linalg.norm(vector) else None


def _find_reference(field: str, row: Row, earlier: list[Atom]) -> int:
    """Return the index of the earlier atom that a number or a label names."""
    if is_integer(field):
        if not 1 <= int(field) <= len(earlier):
            raise row.error(f"there is no atom {field} above this one")
        return int(field) - 1
    labels = [atom.species.label.lower() for atom in earlier]
    if labels.count(field.lower()) != 1:
        raise row.error(f"{quote(field)} must name one atom above this one")
    return labels.index(field.lower())
