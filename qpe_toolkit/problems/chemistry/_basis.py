"""The basis functions and the core potential of an atom, from a name, a text, a file or numbers."""

import numbers
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from qpe_toolkit._errors import warn
from qpe_toolkit.formats._basis_set import BasisSet, Potential, Shell, parse_basis_set
from qpe_toolkit.formats._text import as_text, name_source_in_errors, quote, read_bytes
from qpe_toolkit.formats.geometry._elements import Species, find_species, get_atomic_number
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf

#: What PySCF's library may be asked for. It looks such a name up, and parses none of it as data.
_NAME = re.compile(r"[\w +*(),.-]{1,80}")
#: The core potential of each family of bases whose own file has none. Names are as PySCF reduces
#: them, in lower case and without hyphens.
_FAMILIES = (
    (r"ccecp(he|reg|28|36|)(?:aug)?ccpv.z", r"ccecp\1"),
    (r"bfdv.z", "bfd"),
    (r"(?:aug)?ccp(?:wc)?v(.)zpp(?:f12)?", r"ccpv\1zpp"),
    (r"(?:ma)?def2m?(?:s|tz|qz)v.*", "def2svp"),
    (r"qavgvszps", "ecpqvszp"),
)
#: Bases that describe valence electrons alone, for every element past helium.
_VALENCE_ONLY = re.compile(r"gth|ccecp|bfdv|ccp(?:wc)?v.zpp")
#: A basis binds a bare nucleus's 1s level by a share of the exact Z²/2. In PySCF's library that is
#: above 0.9 for all-electron sets, down to 0.68 if they are contracted for a relativistic heavy
#: atom, and mostly below 0.6 for valence sets.
_NO_CORE = 0.65
#: A share between the two is only warned of, since sets of both kinds have one.
_POOR_CORE = 0.8


class AtomicBasis(NamedTuple):
    """What PySCF needs of one kind of atom, in numbers.

    Attributes:
        shells: The basis functions.
        potential: An effective core potential, or an empty list.
        pseudo: A pseudopotential of Goedecker, Teter and Hutter, or an empty list.
    """

    shells: list[Shell]
    potential: Potential
    pseudo: list[Any]


def find_atomic_basis(species: Species, basis: Any, ecp: Any) -> AtomicBasis:
    """Return an atom's basis, with the core potential that is given or that the basis needs."""
    element = species.element
    entry = choose_entry("basis", basis, species)
    if entry is None:
        raise ValueError(f"the basis has no functions for {species.label}")
    parts = _split_parts(entry)
    loaded = [_load_part(part, element, named=isinstance(basis, Mapping)) for part in parts]
    shells = [shell for part_shells, _ in loaded for shell in part_shells]
    if species.kind == "ghost":
        return AtomicBasis(shells, [], [])

    given = choose_entry("ecp", ecp, species)
    if isinstance(given, str) and is_name(given) and _normalise_name(given).startswith("gth"):
        return AtomicBasis(shells, [], _ask_library("load_pseudo", given, element))
    potential = [] if given is None else _load_potential(given, element)
    intended = next((found for _, found in loaded if found), [])
    if given is not None and intended and not potential and isinstance(ecp, Mapping):
        raise ValueError(f"the entry of ecp for {element} has no core potential for that element")
    if not potential:
        potential = intended
    if not potential:
        is_singled_out = isinstance(ecp, Mapping) and "default" not in ecp
        if is_singled_out and isinstance(given, str) and is_name(given):
            warn(f"{given!r} has no core potential for {element}, which keeps all electrons")
        require_core_functions(element, shells, parts)
    return AtomicBasis(shells, potential, [])


def choose_entry(name: str, choices: Any, species: Species) -> Any:
    """Return a dictionary's entry for an atom: by its label, its element or ``"default"``."""
    if not isinstance(choices, Mapping):
        return choices
    # The lowest rank wins: the atom's label, a ghost of its element, its element, the default.
    ranks = {}
    for key, entry in choices.items():
        text = str(key).lower()
        named = find_species(text)
        if text == "default":
            ranks[3] = entry
        elif text == species.label.lower():
            ranks[0] = entry
        elif named is None:
            raise ValueError(f"{name} has the key {key!r}, which names no element")
        elif named.element == species.element and _is_unlabelled(text):
            if named.kind == "atom":
                ranks[2] = entry
            elif species.kind == "ghost":
                ranks[1] = entry
    return ranks[min(ranks)] if ranks else None


def is_name(text: str) -> bool:
    """Tell whether a text names something in PySCF's library, and is neither data nor a file."""
    name = _split_name(text).name
    return _NAME.fullmatch(name) is not None and not os.path.isfile(name)


def require_core_functions(element: str, shells: list[Shell], parts: list[Any]) -> None:
    """Refuse to put all of an atom's electrons into a basis that is made for its valence."""
    names = [_split_name(part).name for part in parts if isinstance(part, str) and is_name(part)]
    if get_atomic_number(element) <= 2:
        if any("gth" in _normalise_name(name) for name in names):
            warn(f"the basis of {element} is made for a pseudopotential, such as ecp='gth-pade'")
        return
    valence = [name for name in names if _is_valence_basis(name, element)]
    share = _find_binding_share(element, shells)
    if (valence and len(parts) == 1) or share < _NO_CORE:
        shown = f"the basis {names[0]!r}" if names else "the basis"
        raise ValueError(
            f"{shown} has no functions for the core electrons of {element}, so it needs a core "
            "potential; give the one that it was made for as ecp="
        )
    # The sets of the heaviest atoms are often contracted for relativity, and bind less without it.
    if share < _POOR_CORE and get_atomic_number(element) < get_atomic_number("Cs"):
        warn(f"the basis describes the core of {element} poorly; does it need a core potential?")


def _is_unlabelled(key: str) -> bool:
    """Tell ``h``, ``1`` and ``ghost-h``, which stand for all such atoms, from ``h1``."""
    return key.isdecimal() or not re.search(r"\d", key)


def _split_parts(entry: Any) -> list[Any]:
    """Return the names, texts, files and lists of shells that a basis is put together from."""
    if isinstance(entry, os.PathLike):
        return [os.fspath(entry)]
    if isinstance(entry, str):
        return [entry]
    if not isinstance(entry, list | tuple) or not entry:
        raise TypeError(
            "a basis must be a name, a text, a file, a list of shells or a dictionary of those, "
            f"got {entry!r}"
        )
    if _is_shell(entry[0]):
        return [entry]
    return [part for member in entry for part in _split_parts(member)]


def _is_shell(entry: Any) -> bool:
    return (
        isinstance(entry, list | tuple) and bool(entry) and isinstance(entry[0], numbers.Integral)
    )


class _BasisName(NamedTuple):
    """The parts of a text such as ``unc-cc-pvdz@3s2p``."""

    uncontracted: bool
    name: str
    pattern: str


def _split_name(text: str) -> _BasisName:
    if "\n" in text or os.path.isfile(text):
        return _BasisName(False, text, "")
    name, _, pattern = text.partition("@")
    uncontracted = name.lower().startswith("unc") and not os.path.isfile(name)
    if uncontracted:
        name = name[len("unc") :].lstrip("-_ ")
    return _BasisName(uncontracted, name, pattern)


def _load_part(part: Any, element: str, *, named: bool) -> tuple[list[Shell], Potential]:
    """Return an element's shells in one part of a basis, and the potential that goes with them."""
    if not isinstance(part, str):
        return [_check_shell(shell) for shell in part], []
    gto = import_pyscf("gto")
    uncontracted, name, pattern = _split_name(part)
    if is_name(part):
        shells = _ask_library("load", name, element)
        potential = _find_library_potential(name, element)
    else:
        basis = _read_basis_set(name)
        shells = _choose_shells(basis, element, named=named)
        potential = basis.potentials.get(element, [])
    if pattern:
        shells = _keep_contractions(shells, pattern, element)
    if uncontracted:
        shells = gto.uncontract(shells)
    return shells, potential


def _read_basis_set(source: str) -> BasisSet:
    if "\n" in source:
        with name_source_in_errors("the basis text"):
            return parse_basis_set(as_text(source.encode()))
    if not os.path.isfile(source):
        raise ValueError(f"{quote(source)} is neither the name of a basis nor a file")
    with name_source_in_errors(source):
        return parse_basis_set(as_text(read_bytes(Path(source))))


def _choose_shells(basis: BasisSet, element: str, *, named: bool) -> list[Shell]:
    """A dictionary may lend one element's shells to another, but a basis for all atoms may not."""
    for key in element, "":
        if key in basis.shells:
            return basis.shells[key]
    if not named or len(basis.shells) != 1:
        raise ValueError(f"the basis has no functions for {element}")
    ((lender, shells),) = basis.shells.items()
    warn(f"the basis that is given for {element} is written for {lender}")
    return shells


def _keep_contractions(shells: list[Shell], pattern: str, element: str) -> list[Shell]:
    """Keep the first functions of each angular momentum, as ``@3s2p`` asks."""
    if not re.fullmatch(r"(?i)(?:\d+[spdfghik])+", pattern):
        raise ValueError(f"after @ a basis takes a pattern such as 3s2p, got {pattern!r}")
    kept = []
    for count, letter in re.findall(r"(\d+)(\D)", pattern.lower()):
        momentum = "spdfghik".index(letter)
        missing = int(count)
        for shell in shells:
            if shell[0] == momentum and missing:
                primitives = [list(row[: 1 + missing]) for row in shell[1:] if np.ndim(row)]
                kept.append([momentum, *primitives])
                missing -= len(primitives[0]) - 1
        if missing:
            raise ValueError(f"the basis of {element} has fewer than {count} {letter} functions")
    return kept


def _check_shell(shell: Any) -> Shell:
    """Return ``[l, [exponent, coefficients…], …]`` in plain numbers. Dirac's κ may follow l."""
    expected = "a shell must be [l, [exponent, coefficient], …] in finite numbers"
    if not _is_shell(shell) or len(shell) < 2:
        raise ValueError(f"{expected}, got {shell!r}")
    start = 2 if isinstance(shell[1], numbers.Integral) else 1
    try:
        primitives = np.array(shell[start:], dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{expected}, got {shell!r}") from None
    is_table = primitives.ndim == 2 and primitives.shape[1] > 1 and np.isfinite(primitives).all()
    if not is_table or primitives[:, 0].min() <= 0 or not 0 <= shell[0] < 15:
        raise ValueError(f"{expected}, got {shell!r}")
    return [*map(int, shell[:start]), *primitives.tolist()]


def _load_potential(given: Any, element: str) -> Potential:
    """Return the potential that ``ecp=`` gives an element. A library's has none for light ones."""
    if isinstance(given, list | tuple):
        if given and (len(given) != 2 or not isinstance(given[0], numbers.Integral)):
            raise ValueError("a core potential in numbers must be [core electrons, channels]")
        return list(given)
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            f"ecp must be a name, a text, a file or a dictionary of those, got {given!r}"
        )
    source = os.fspath(given)
    if not is_name(source):
        potentials = _read_basis_set(source).potentials
        if not potentials:
            raise ValueError("ecp holds no core potential: there is no line such as 'Na nelec 10'")
        return potentials.get(element, [])
    if _normalise_name(source) not in import_pyscf("gto").basis.ALIAS:
        return _ask_library("load_ecp", source, element)
    return _find_library_potential(source, element)


def _find_library_potential(name: str, element: str) -> Potential:
    """Return the potential that a basis of PySCF's library was made for, or an empty list."""
    library = import_pyscf("gto").basis
    reduced = _normalise_name(name)
    candidates = [reduced]
    for pattern, replacement in _FAMILIES:
        family = re.fullmatch(pattern, reduced)
        if family:
            candidates.append(family.expand(replacement))
    for candidate in candidates:
        # Only a single data file can hold potentials. Other bases are modules or sums of files.
        file = library.ALIAS.get(candidate)
        if isinstance(file, str) and file.endswith(".dat"):
            potential = library.parse_nwchem_ecp.load(
                str(Path(library.__file__).parent / file), element
            )
            if potential:
                return potential
    return []


def _is_valence_basis(name: str, element: str) -> bool:
    potential = _find_library_potential(name, element)
    return bool(_VALENCE_ONLY.search(_normalise_name(name)) or (potential and potential[0]))


def _ask_library(function: str, name: str, element: str) -> list[Any]:
    kind = "basis" if function == "load" else "core potential"
    with warnings.catch_warnings(action="ignore"):  # It advertises a package for unknown names.
        try:
            found = getattr(import_pyscf("gto").basis, function)(name, element)
        except (RuntimeError, LookupError, OSError, ValueError, AssertionError):
            found = None
    if not found:
        raise ValueError(f"PySCF has no {kind} {name!r} for {element}")
    return found


def _normalise_name(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def _find_binding_share(element: str, shells: list[Shell]) -> float:
    """Return the lowest s level of the bare nucleus in this basis, over its exact value −Z²/2."""
    s_shells = [shell for shell in shells if shell[0] == 0]
    if not s_shells:
        return 0.0
    atom = import_pyscf("gto").M(atom=[(element, (0, 0, 0))], basis=s_shells, spin=None, verbose=0)
    weights, vectors = scipy.linalg.eigh(atom.intor("int1e_ovlp"))
    independent = weights > 1e-10
    orthonormal = vectors[:, independent] / np.sqrt(weights[independent])
    core = atom.intor("int1e_kin") + atom.intor("int1e_nuc")
    lowest = scipy.linalg.eigvalsh(orthonormal.T @ core @ orthonormal)[0]
    return float(lowest / (-(get_atomic_number(element) ** 2) / 2))
