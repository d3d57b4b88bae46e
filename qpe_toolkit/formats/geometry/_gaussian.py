"""Gaussian's input: a route, a title, the charge and multiplicity, and the atoms."""

import itertools
import re

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats.geometry._block import Dialect, is_pair_of_integers, read_block
from qpe_toolkit.formats.geometry._geometry import (
    Geometry,
    Setting,
    assume_angstrom,
    state_unit,
)
from qpe_toolkit.formats.geometry._rows import Row
from qpe_toolkit.formats.geometry._titles import (
    read_remark,
    require_title,
    suggest_charge,
    warn_of_surroundings,
)
from qpe_toolkit.formats.geometry._values import NAME

_UNITS = re.compile(r"(?i)(?<![a-z])units?(?:\s*=?\s*\(([^()]*)\)|\s*=\s*([\w.]+))")
#: What tells a route from a comment: a level of printing, a method with a basis, or a unit.
_ROUTE = re.compile(r"(?i)#\s*[pnt]\s|#.*(?:\w/\w|\bunits?\s*[=(])")
_ROUTE_WITH_UNIT = re.compile(r"(?i)#.*\bunits?\s*[=(]")
_FROM_CHECKPOINT = re.compile(r"(?i)\bgeom\w*\s*[=(][^\s]*(?:check|chk)")
#: These keywords announce further sections below the molecule, which leave its atoms as they are.
_FURTHER_INPUT = re.compile(
    r"(?i)connect|modred|addred|addgic|\bgen(?:ecp)?\b|pseudo|extrabasis|read|wf[nx]|\bcharge\b|alter"
)
_SURROUNDINGS = re.compile(
    r"(?i)\b(?:scrf|field|charge|oniom|massage|x2c|dkh\w*|douglaskroll\w*)\b"
)


def find_route(rows: list[Row]) -> int | None:
    """Return the place of the route, if the rows are an input of Gaussian."""
    charge_place = _find_charge(rows)
    above = rows[:charge_place] if charge_place is not None else rows[: _find_first_atom(rows)]
    comments = {
        place: row.comment
        for place, row in enumerate(above)
        if not row.text and row.comment.startswith("#")
    }
    if charge_place is None:
        # Without a charge only a unit or a checkpoint makes a comment into a route.
        for place, comment in comments.items():
            if _ROUTE_WITH_UNIT.search(comment) or _FROM_CHECKPOINT.search(comment):
                return place
        return None
    for place, comment in comments.items():
        if _ROUTE.match(comment):
            return place
    has_title = rows[charge_place].after_blank and any(row.fields for row in above)
    return max(comments) if comments and has_title else None


def read_gaussian(rows: list[Row], route_place: int) -> Geometry:
    """Return the geometry of Gaussian's input. The method and the basis are not read."""
    rows, later_jobs = _split_first_job(rows)
    charge_place = _find_charge(rows)
    start = _find_first_atom(rows) if charge_place is None else charge_place
    end = route_place + 1
    while end < start and not rows[end].after_blank:
        end += 1
    route_line = rows[route_place].line
    route = " ".join(row.whole.split("!")[0] for row in rows[route_place:end])
    if _FROM_CHECKPOINT.search(route):
        raise FormatError(f"line {route_line}: the geometry is in a checkpoint, which is not read")
    settings, radians = _read_units(route, route_line)
    for keyword in _SURROUNDINGS.findall(route):
        warn_of_surroundings(keyword, route_line)

    block = rows[start:]
    if _FURTHER_INPUT.search(route):
        block = _drop_further_sections(block)
    if charge_place is None:
        geometry = read_block(rows[end:], Dialect(declared=False, radians=radians))
    else:
        geometry = read_block(block, Dialect(freeze_flags=True, radians=radians))
        for title in rows[end:start]:
            settings += read_remark(title.whole, title.line)
    # The first line below the route is the title, whatever it holds.
    for row in rows[:route_place] + rows[route_place + 1 : end] + rows[end + 1 : start]:
        if row.is_atom or charge_place is None:
            require_title(row, geometry.atoms)
    for row in filter(is_pair_of_integers, later_jobs):
        if len(row.fields) == 2:
            settings += suggest_charge(row.fields, row.line, "a later job")
    settings = assume_angstrom(settings + geometry.settings, "Gaussian", route_line)
    return Geometry(geometry.atoms, settings)


def _find_charge(rows: list[Row]) -> int | None:
    """Return the place of the first two integers that have an atom's label below them."""
    filled = [place for place, row in enumerate(rows) if row.fields]
    for place, following in itertools.pairwise(filled):
        below = rows[following]
        if is_pair_of_integers(rows[place]) and not is_pair_of_integers(below):
            return place
        if rows[place].is_atom and below.is_atom:
            break
    return None


def _find_first_atom(rows: list[Row]) -> int:
    """Return the place of the first row that is an atom, or a Z-matrix's bare label."""
    for place, row in enumerate(rows):
        if row.is_atom or (row.species and len(row.fields) == 1):
            return place
    return len(rows)


def _split_first_job(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the first job and the later ones, which may only go on from its checkpoint."""
    links = [place for place, row in enumerate(rows) if row.text.lower() == "--link1--"]
    for start, end in zip(links, [*links[1:], len(rows)], strict=False):
        if not any(_FROM_CHECKPOINT.search(row.whole) for row in rows[start:end]):
            raise FormatError(f"line {rows[start].line}: a second geometry begins; give one a file")
    end = links[0] if links else len(rows)
    return rows[:end], rows[end:]


def _read_units(route: str, line: int) -> tuple[list[Setting], bool]:
    """Return the route's unit of length, and whether its angles are in radians."""
    settings = []
    radians = False
    for found in _UNITS.finditer(route):
        listed = "".join(found.groups(default=""))  # Only one of the two groups has matched.
        for word in re.findall(r"[^\s,]+", listed):
            if word.lower().startswith(("rad", "deg")):
                radians = word.lower().startswith("rad")
            else:
                settings.append(state_unit(word, line))
    rest = _UNITS.sub(" ", route)
    if re.search(r"(?i)\bunits?\b|\bbohrs?\b|[=(,]\s*au\b", rest):
        raise FormatError(f"line {line}: the route's unit is not understood; write units=bohr")
    return settings, radians


def _drop_further_sections(block: list[Row]) -> list[Row]:
    """Keep the atoms, which end at a blank line, and the variables that they use."""
    used: set[str] = set()
    for place, row in enumerate(block):
        name = NAME.match(row.text)
        is_variable = name is not None and name[0].lower() in used
        is_heading = row.text.lower().startswith(("variables", "constants"))
        if place > 1 and row.after_blank and row.fields and not (is_variable or is_heading):
            # A modified coordinate, such as "B 1 2 F", ends in a letter, and an atom does not.
            ends_in_action = re.search(r"(?i)\s[fabkrsdh](?:\s|$)", row.text)
            has_element = row.species is not None and row.text[0].isalpha()
            if has_element and len(row.fields) > 2 and not ends_in_action and not _lists_atoms(row):
                raise row.error("a blank line stands between the atoms")
            return block[:place]
        if not is_variable:
            used.update(word.lower() for word in NAME.findall(" ".join(row.fields[1:])))
    return block


def _lists_atoms(row: Row) -> bool:
    """Tell whether a row opens a basis section, as ``C H O 0`` does."""
    return row.fields[-1] == "0" and all(field.isalpha() for field in row.fields[:-1])
