"""The elements, and the ways in which programs label an atom."""

import re
from typing import Literal, NamedTuple

_PERIODIC_TABLE = """
H He
Li Be B C N O F Ne
Na Mg Al Si P S Cl Ar
K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe
Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn
Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
#: The symbols, in the order of their atomic numbers.
ELEMENTS = tuple(_PERIODIC_TABLE.split())
#: Deuterium and tritium. A nucleus's mass does not enter the electronic Hamiltonian.
_ISOTOPES = {"D": "H", "T": "H"}
#: Points that help to build a Z-matrix, and have neither a nucleus nor basis functions.
_DUMMIES = "X", "Xx", "Bq", "Da"

#: A ghost as PySCF, Psi4 (twice), Gaussian and ORCA write it.
_GHOSTS = (
    r"(?i)(?:ghost[-_:]?|x[-_:](?=[a-z]))(.+)",
    r"@(.+)",
    r"(?i)gh\((.+)\)",
    r"(?i)(.+)-bq",
    r"(.+):",
)
#: A symbol with a mass number before it, or a number, a tag or an ion's sign after it.
_TAGGED = re.compile(r"\d{0,3}([A-Za-z]{1,2})(?:\d+[A-Da-d]?|_\w+|[@^:.*-][\d.]+|['*]+)?[-+]*")
#: Gaussian's atom type and partial charge for molecular mechanics, as in ``C-CT-0.32``.
_FORCE_FIELD = re.compile(r"([A-Za-z]{1,2})-[A-Z][\w*]*(?:--?\d*\.\d+)?")
#: Gaussian's parameters that leave the electronic Hamiltonian as it is, and ORCA's fragment number.
_PARAMETER = re.compile(
    r"(?i)(?:iso|frag\w*|spin|qmom|nmagm|gfac|zeff|pdbname|resname|resnum)\s*=\s*[-+\w.']*|\d+"
)


class Species(NamedTuple):
    """What a label says of an atom.

    Attributes:
        element: The element's symbol, which is empty for a dummy.
        label: The label as it was written, by which a basis may name the atom.
        kind: A ``"ghost"`` has basis functions but no nucleus, and a ``"dummy"`` has neither.
    """

    element: str
    label: str
    kind: Literal["atom", "ghost", "dummy"] = "atom"


def get_atomic_number(element: str) -> int:
    """Return the nuclear charge of an element."""
    return ELEMENTS.index(element) + 1


def find_species(label: str) -> Species | None:
    """Return what a label such as ``O``, ``8``, ``H2`` or ``ghost-H`` means, or None."""
    name = _drop_parameters(label)
    for pattern in _GHOSTS:
        ghost = re.fullmatch(pattern, name)
        if ghost:
            element = _find_symbol(ghost[1])
            return Species(element, label, "ghost") if element in ELEMENTS else None
    symbol = _find_symbol(name)
    if symbol in _DUMMIES:
        return Species("", label, "dummy")
    return Species(symbol, label) if symbol in ELEMENTS else None


def find_ion_charge(label: str) -> int:
    """Return 2 for ``Mg2+`` or ``Mg++``, and 0 for a label without a sign."""
    ion = re.fullmatch(r"[A-Za-z]{1,2}(\d?)(\++|-+)", label)
    if not ion:
        return 0
    size = int(ion[1] or len(ion[2]))
    return size if "+" in ion[2] else -size


def _drop_parameters(label: str) -> str:
    """Return ``He`` for ``He(Iso=3)``. An unknown parameter stays, so the label is refused."""
    found = re.fullmatch(r"([^()]+)\(([^()]+)\)", label)
    if found and all(_PARAMETER.fullmatch(part.strip()) for part in found[2].split(",")):
        return found[1]
    return label


def _find_symbol(name: str) -> str:
    if re.fullmatch(r"[0-9]{1,3}", name):
        return ELEMENTS[int(name) - 1] if 1 <= int(name) <= len(ELEMENTS) else ""
    found = _TAGGED.fullmatch(name) or _FORCE_FIELD.fullmatch(name)
    if not found:
        return ""
    symbol = found[1].capitalize()
    return _ISOTOPES.get(symbol, symbol)
