"""Rows of an element and three coordinates, perhaps with columns that nothing declares.

Programs put further numbers after the coordinates (charges, forces) or before them (a nuclear
charge, a freeze flag, an index). To take the wrong three gives another molecule, so the columns
themselves must show which is meant.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from qpe_toolkit._errors import warn
from qpe_toolkit.formats._text import quote
from qpe_toolkit.formats.geometry._elements import find_species, get_atomic_number
from qpe_toolkit.formats.geometry._geometry import Atom, Position, find_unit
from qpe_toolkit.formats.geometry._rows import Row, require_species
from qpe_toolkit.formats.geometry._values import is_integer, is_number, read_value

EXPECTED = "expected an element and three coordinates"
#: Partial charges that are printed to two decimals add up to an integer within this.
_CHARGE_ROUNDING = 0.03
#: A word after the coordinates names the atom or its residue, unless it is one of these.
_MEANINGFUL = re.compile(r"(?i)[np]m|bq|gh|ghost|dummy|newgto|newecp|nan|inf")


def read_position(
    fields: Sequence[str], line: int, variables: Mapping[str, float] | None = None
) -> Position:
    """Return the values of three fields."""
    x, y, z = (read_value(field, line, variables) for field in fields)
    return x, y, z


def read_cartesian(rows: list[Row], variables: Mapping[str, float] | None = None) -> list[Atom]:
    """Return the atoms of rows whose further columns, if any, have no declared meaning."""
    for row in rows:
        if len(row.fields) < 4:
            raise row.error(EXPECTED)
        require_species(row, dummies=False)
        _require_plain_columns(row)
    start = _find_x_column(rows)
    atoms = []
    for row in rows:
        # Among further columns, 1.0-2.0 is more likely two numbers that touch than a difference.
        arithmetic = variables if len(row.fields) == 4 else None
        position = read_position(row.fields[start : start + 3], row.line, arithmetic)
        atoms.append(Atom(require_species(row, dummies=False), position))
    return atoms


def _require_plain_columns(row: Row) -> None:
    """After the coordinates may come numbers and names, but no unit and no part of another atom."""
    for place, field in enumerate(row.fields[4:], 4):
        if is_number(field):
            continue
        is_name = re.fullmatch(r"[A-Za-z][\w.'+-]*", field)
        following = row.fields[place + 1 : place + 3]
        starts_atom = find_species(field) and len(following) == 2 and is_number(following[0])
        if not is_name or starts_atom or find_unit(field) or _MEANINGFUL.fullmatch(field):
            raise row.error(f"column {place + 1}, {quote(field)}, is not understood")


def _find_x_column(rows: list[Row]) -> int:
    """Return the place of x among a row's fields, or refuse rows that leave it in doubt."""
    wide = [row for row in rows if len(row.fields) > 4 and all(map(is_number, row.fields[1:5]))]
    if not wide:
        return 1
    is_table = len(wide) == len(rows)
    first = _read_column(wide, 1)
    charges = np.array(
        [get_atomic_number(require_species(row, dummies=False).element) for row in wide]
    )
    trailing_is_known = is_table and _has_known_trailing_columns(wide, charges)
    collapses = is_table and _puts_atoms_together(wide)

    if np.array_equal(first, charges):
        is_certain = len(set(charges)) > 1 or collapses or len(rows) == 1
        if is_certain and all(len(row.fields) == 5 for row in rows):
            return 2
        is_doubtful = True
    elif collapses or _leads_with_integers(wide) or _has_flags_between(wide):
        is_doubtful = True
    elif not is_table:
        is_doubtful = any(_may_be_damaged(row) for row in wide)
    else:
        may_be_flags = all(row.fields[1] in ("0", "-1") for row in wide)
        is_doubtful = (may_be_flags or _are_masses(first, charges)) and not trailing_is_known
    if is_doubtful:
        raise wide[0].error(
            "there are more than three numbers, and nothing declares which columns are x, y and z"
        )
    if is_table and not trailing_is_known:
        warn(
            f"line {wide[0].line}: nothing declares the further columns, so the first three "
            "numbers of each atom are taken as x, y and z"
        )
    return 1


def _read_column(rows: list[Row], place: int) -> np.ndarray:
    return np.array([read_value(row.fields[place], row.line) for row in rows])


def _count_numbers(row: Row) -> int:
    """Count the numbers that follow the label without a break."""
    words = [place for place, field in enumerate(row.fields[1:]) if not is_number(field)]
    return words[0] if words else len(row.fields) - 1


def _has_known_trailing_columns(rows: list[Row], charges: np.ndarray) -> bool:
    """Tell whether the coordinates are followed by a vector, an index, masses or charges."""
    if all(_count_numbers(row) >= 6 for row in rows):
        return True
    has_decimals = any(not is_integer(field) for row in rows for field in row.fields[1:4])
    if has_decimals and all(is_integer(row.fields[4]) for row in rows):
        return True
    fourth = _read_column(rows, 4)
    if _are_masses(fourth, charges):
        return True
    is_integral = abs(fourth.sum() - round(fourth.sum())) < _CHARGE_ROUNDING
    has_both_signs = fourth.min() < 0 < fourth.max()
    is_shared = bool(np.all(fourth == fourth[0]))
    return is_integral and (has_both_signs or is_shared or bool(np.all(fourth % 1 != 0)))


def _are_masses(column: np.ndarray, charges: np.ndarray) -> bool:
    """A mass number lies between Z and 3Z, and is the same for all atoms of an element."""
    kinds = set(zip(charges, column, strict=True))
    in_range = np.all((column > charges) & (column <= 3.02 * charges))
    return bool(in_range) and len(kinds) == len(set(charges))


def _puts_atoms_together(rows: list[Row]) -> bool:
    first_three = np.transpose([_read_column(rows, place) for place in (1, 2, 3)])
    return len(np.unique(first_three, axis=0)) < len(rows)


def _leads_with_integers(rows: list[Row]) -> bool:
    """Tell whether an integer comes first and three decimals last, as a flag or an index does."""
    for row in rows:
        count = _count_numbers(row)
        last_three = row.fields[count - 2 : count + 1]
        if count > 5 or not is_integer(row.fields[1]) or any(map(is_integer, last_three)):
            return False
    return True


def _has_flags_between(rows: list[Row]) -> bool:
    """Tell whether each coordinate is followed by a flag, as MOPAC writes it."""
    if any(_count_numbers(row) != 6 for row in rows):
        return False
    flags = {field.lstrip("+-") for row in rows for field in row.fields[2:7:2]}
    return flags <= {"0", "1"} and "1" in flags


def _may_be_damaged(row: Row) -> bool:
    """Tell whether a row that is longer than others may have a flag, or a number cut in two."""
    has_flag = is_integer(row.fields[1]) and int(row.fields[1]) != 0
    pairs = zip(row.fields[1:4], row.fields[2:5], strict=True)
    is_cut = any(is_integer(left) and right.startswith(".") for left, right in pairs)
    return has_flag or is_integer(row.fields[4]) or (is_cut and is_integer(row.fields[3]))
