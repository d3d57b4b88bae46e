"""Read a molecule's geometry: a count, a title, and a line ``element x y z`` for each atom."""

import math
import re
from typing import NamedTuple

from qpe_toolkit._errors import FormatError
from qpe_toolkit.problems.formats._text import quoted, without_comment

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_GAP = r"(?:[ \t]*;[ \t]*|,?[ \t]+|,)"
#: An element's symbol, perhaps with a label, or its atomic number. Further columns are not read.
_ATOM = re.compile(
    rf'"?([A-Za-z]{{1,2}}\d*|\d{{1,3}})"?{_GAP}({_NUMBER}){_GAP}({_NUMBER}){_GAP}({_NUMBER})(?:{_GAP}.*)?'
)
_COUNT = re.compile(r"(\d{1,6})[ \t,;]*")
#: The count and the first atom lie within so many lines, since a few titles may stand above them.
_HEAD = 12

Atom = tuple[str, tuple[float, ...]]


class Geometry(NamedTuple):
    """The atoms of a file.

    Attributes:
        atoms: Each atom's element and position.
        title: The file's title line.
    """

    atoms: list[Atom]
    title: str


def holds_geometry(text: str) -> bool:
    """Whether a text has a line with a count, and an atom's line one or two below."""
    lines = [line.strip() for line in text[:5000].lstrip().split("\n")[:_HEAD]]
    counts = (place for place, line in enumerate(lines) if _COUNT.fullmatch(line))
    below = (line for place in counts for line in lines[place + 1 : place + 4])
    return any(line[:1].isalpha() and _ATOM.fullmatch(line) for line in below)


def parse_xyz(text: str) -> Geometry:
    """Read one geometry. The count and the title may be missing."""
    count, title, atoms, count_line = None, "", [], 0
    for number, whole in enumerate(text.split("\n"), 1):
        line = without_comment(whole).strip()
        if (
            count is not None
            and number == count_line + 1
            and not _is_first_atom(text, number, count)
        ):
            title = whole.strip()
        elif found := _ATOM.fullmatch(line):
            atoms.append((found[1], tuple(_coordinate(own, number) for own in found.groups()[1:])))
        elif found := _COUNT.fullmatch(line):
            if atoms or count is not None:
                raise FormatError(f"line {number}: a second geometry begins; give one a file")
            count, count_line = int(found[1]), number
        elif line.strip(",; \t") and (atoms or count is not None):
            raise FormatError(
                f"line {number}: expected an element and three coordinates, got {quoted(whole)}"
            )
    if not atoms:
        raise FormatError("there is no line with an element and three coordinates")
    if count not in (None, len(atoms)):
        raise FormatError(
            f"line {count_line} announces {count} atoms, but there are {len(atoms)}"
            + "; is the file cut short?" * (len(atoms) < (count or 0))
        )
    return Geometry(atoms, title)


def _is_first_atom(text: str, number: int, count: int) -> bool:
    """Tell whether the line below the count is an atom, because the title is missing."""
    atoms = [bool(_ATOM.fullmatch(without_comment(own).strip())) for own in text.split("\n")]
    return atoms[number - 1] and sum(atoms[number - 1 :]) <= count


def _coordinate(text: str, number: int) -> float:
    value = float(text.replace(",", ".").lower().replace("d", "e"))
    if not math.isfinite(value):
        raise FormatError(f"line {number}: the coordinate {quoted(text)} is not finite")
    return value
