"""The labels of irreducible representations, and their numbers."""

import re
from typing import NamedTuple

from qpe_toolkit._errors import warn
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import (
    LINEAR_GROUPS,
    MOLPRO_NUMBERS,
    PYSCF_NUMBERS,
    OrbitalSymmetry,
)

#: The irreps of D2h and its subgroups, in the order of PySCF's numbers.
_PYSCF_ORDER = {
    "D2h": ("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"),
    "C2v": ("A1", "A2", "B1", "B2"),
    "C2h": ("Ag", "Bg", "Au", "Bu"),
    "D2": ("A", "B1", "B2", "B3"),
    "Cs": ("A'", 'A"'),
    "Ci": ("Ag", "Au"),
    "C2": ("A", "B"),
    "C1": ("A",),
}
#: The same in the order of Molpro's.
_MOLPRO_ORDER = _PYSCF_ORDER | {
    "D2h": ("Ag", "B3u", "B2u", "B1g", "B1u", "B2g", "B3g", "Au"),
    "C2v": ("A1", "B1", "B2", "A2"),
    "C2h": ("Ag", "Au", "Bu", "Bg"),
    "D2": ("A", "B3", "B2", "B1"),
}
#: The Σ irreps of a linear molecule, with the numbers that they have in its subgroup.
_SIGMA = {"Dooh": {"A1g": 0, "A2g": 1, "A1u": 5, "A2u": 4}, "Coov": {"A1": 0, "A2": 1}}
_SIGMA["SO3"] = _SIGMA["Dooh"]
#: The endings of its other irreps, with those numbers for an even |L_z|. An odd one flips a bit.
_ENDINGS = {"Dooh": {"gx": 0, "gy": 1, "ux": 5, "uy": 4}, "Coov": {"x": 0, "y": 1}}
_ENDINGS["SO3"] = _ENDINGS["Dooh"]
_ODD_MOMENTUM = 2
#: The letters of an atom's angular momenta, from 0.
_SHELLS = "spdfghi"


class Irrep(NamedTuple):
    """An irrep, by its number in D2h or a subgroup, and by |L_z| if it fixes that too."""

    number: int
    momentum: int | None = None


def settle_label(label: str, symmetry: OrbitalSymmetry) -> str:
    """Return a user's label as one that says just what is fixed.

    Of an atom's ``p+1`` PySCF imposes only the irrep of D2h. A file's ``B1`` may be that of C2v or
    of the far rarer D2.
    """
    if symmetry.group == "SO3":
        return _name_atomic_irrep(label) or label
    if symmetry.group not in (MOLPRO_NUMBERS, PYSCF_NUMBERS):
        return label
    meanings = _list_meanings(label, symmetry)
    if set(meanings) != {"C2v", "D2"} or meanings["C2v"] == meanings["D2"]:
        return label
    name = label.strip().capitalize()
    warn(f"the file names no group, so {name} is taken as 'C2v:{name}', and not as 'D2:{name}'")
    return f"C2v:{name}"


def is_totally_symmetric(label: str, symmetry: OrbitalSymmetry) -> bool:
    """Tell whether an irrep is that of a closed shell, which programs state by default."""
    irrep = read_irrep(label, symmetry)
    return not irrep.number and not irrep.momentum


def read_irrep(label: str, symmetry: OrbitalSymmetry) -> Irrep:
    """Return the irrep of a label in any case, which may name its group, as ``C2v:B1`` does."""
    group = symmetry.group
    if group in (MOLPRO_NUMBERS, PYSCF_NUMBERS):
        return Irrep(_read_irrep_of_file(label, symmetry))
    if group in LINEAR_GROUPS:
        linear = _read_linear_irrep(label.strip().capitalize(), group)
        if linear is not None:
            return linear
    subgroup = LINEAR_GROUPS.get(group, group)
    number = _find_number(label, subgroup, _PYSCF_ORDER[subgroup])
    if number is None:
        raise ValueError(f"{label!r} is no irrep of this molecule; {_list_labels(group)}")
    return Irrep(number)


def name_subgroup_irrep(group: str, number: int) -> str:
    """Return the label of a whole irrep of a group, or of a linear molecule's subgroup."""
    subgroup = LINEAR_GROUPS.get(group, group)
    label = _PYSCF_ORDER[subgroup][number]
    return f"{subgroup}:{label}" if label in _SIGMA.get(group, ()) else label


def _name_atomic_irrep(label: str) -> str | None:
    """Return the irrep of D2h to which a real spherical harmonic, such as ``d-2``, belongs."""
    found = re.fullmatch(f"([{_SHELLS}])([+-][0-9])", label.strip().lower())
    if found is None:
        return None
    degree = _SHELLS.index(found[1])
    order = int(found[2])
    if abs(order) > degree:
        return None
    ending = ("u" if degree % 2 else "g") + ("y" if order < 0 else "x")
    return _PYSCF_ORDER["D2h"][_ENDINGS["SO3"][ending] ^ (_ODD_MOMENTUM * (order % 2))]


def _read_linear_irrep(label: str, group: str) -> Irrep | None:
    if label in _SIGMA[group]:
        return Irrep(_SIGMA[group][label], 0)
    found = re.fullmatch("E([1-9][0-9]?)([a-z]+)", label)
    if found is None or found[2] not in _ENDINGS[group]:
        return None
    momentum = int(found[1])
    return Irrep(_ENDINGS[group][found[2]] ^ (_ODD_MOMENTUM * (momentum % 2)), momentum)


def _find_number(label: str, group: str, labels: tuple[str, ...]) -> int | None:
    named_group, _, name = label.replace("''", '"').rpartition(":")
    name = name.strip().capitalize()
    is_of_group = named_group.strip().capitalize() in ("", group)
    return labels.index(name) if is_of_group and name in labels else None


def _list_labels(group: str) -> str:
    if group not in LINEAR_GROUPS:
        return f"its group {group} has {', '.join(_PYSCF_ORDER[group])}"
    subgroup = LINEAR_GROUPS[group]
    pairs = [f"E{momentum}{ending}" for momentum in (1, 2) for ending in _ENDINGS[group]]
    wholes = [name_subgroup_irrep(group, number) for number in range(len(_PYSCF_ORDER[subgroup]))]
    owner = "an atom has s+0, p-1, p+0, p+1," if group == "SO3" else f"its group {group} has"
    return (
        f"{owner} {', '.join([*_SIGMA[group], *pairs])} and so on, and the subgroup {subgroup} "
        f"has {', '.join(wholes)}"
    )


def _list_meanings(label: str, symmetry: OrbitalSymmetry) -> dict[str, int]:
    """Return a label's number in each group that has it, and that fits a file's orbitals."""
    meanings = {}
    orders = _MOLPRO_ORDER if symmetry.group == MOLPRO_NUMBERS else _PYSCF_ORDER
    for group, labels in orders.items():
        number = _find_number(label, group, labels)
        if number is not None and symmetry.numbers.max() < len(labels):
            meanings[group] = number
    return meanings


def _read_irrep_of_file(label: str, symmetry: OrbitalSymmetry) -> int:
    """Take ISYM's number, or a label that has one number in all groups that fit the orbitals."""
    is_molpro = symmetry.group == MOLPRO_NUMBERS
    if label.isdecimal():
        if not is_molpro:
            raise ValueError(
                f"ORBSYM counts from 0 in this file and ISYM from 1, so irrep={label} is "
                "ambiguous; give PySCF's label, such as 'B1u' or 'C2v:B1'"
            )
        if not 1 <= int(label) <= len(_MOLPRO_ORDER["D2h"]):
            raise ValueError(f"an irrep's number is from 1 to 8, as ISYM is, got {label}")
        return int(label) - 1
    if is_molpro and symmetry.numbers.all():
        raise ValueError(
            "no active orbital has ORBSYM=1, so the file's numbering is in doubt; give the "
            f"irrep's number, as ISYM, in place of {label!r}"
        )
    meanings = _list_meanings(label, symmetry)
    if not meanings:
        raise ValueError(
            f"{label!r} is no irrep of D2h, or of a subgroup that fits the file's ORBSYM; give a "
            "label such as 'B1u' or 'C2v:B1'" + (", or a number as ISYM" if is_molpro else "")
        )
    if len(set(meanings.values())) > 1:
        choices = " or ".join(f"'{group}:{label.strip()}'" for group in meanings)
        raise ValueError(f"the file names no group, so {label!r} is ambiguous; give {choices}")
    return next(iter(meanings.values()))
