"""Build PySCF's ``Mole`` from a geometry, and check one that a user has built."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit.formats.geometry._elements import Species, find_species
from qpe_toolkit.formats.geometry._geometry import Atom
from qpe_toolkit.formats.geometry._reader import read_atoms
from qpe_toolkit.hamiltonians.electronic._electrons import split_by_spin
from qpe_toolkit.problems.chemistry._basis import (
    choose_entry,
    find_atomic_basis,
    is_name,
    require_core_functions,
)
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf

#: Two nuclei nearer than so many bohr are a mistake in the geometry.
_TOO_CLOSE = 0.05
#: Beyond so many bohr a coordinate's rounding exceeds 1e-8 bohr.
_TOO_FAR = 1e8


def build_mole(
    atoms: list[Atom], basis: Any, ecp: Any, *, charge: Any, spin: Any, unit: Any
) -> Any:
    """Return the ``Mole`` of these atoms."""
    if basis is None:
        raise ValueError("a geometry needs a basis, such as 'sto-3g'")
    mole = import_pyscf("gto").Mole(unit=unit, spin=None, verbose=0)
    _fill_mole(mole, atoms, basis, ecp)
    charge = require_integer("charge", charge, least=-(10**6), most=int(mole.nelectron) - 1)
    spin = require_integer("spin", spin, least=0)
    alpha, beta = split_by_spin(int(mole.nelectron) - charge, spin)
    return mole.set(charge=charge, spin=alpha - beta).build(dump_input=False, parse_arg=False)


def complete_mole(given: Any) -> Any:
    """Return a user's ``Mole``. One that is not built yet is read as any geometry is."""
    if given.natm or not len(given.atom):
        return given
    mole = given.copy()
    ecp = given.ecp or given.pseudo or None  # PySCF's default for both is an empty dictionary.
    _fill_mole(mole, read_atoms(given.atom).atoms, given.basis, ecp)
    return mole


def require_core_potentials(mole: Any) -> None:
    """Refuse a user's ``Mole`` that has all of an atom's electrons in a valence basis."""
    full_charge = import_pyscf("gto").charge
    atoms = {mole.atom_symbol(index): index for index in range(mole.natm)}
    for label, index in atoms.items():
        element = mole.atom_pure_symbol(index)
        if mole.atom_charge(index) != full_charge(element) or not mole.atom_charge(index):
            continue
        shells = mole._basis.get(label, mole._basis.get(element, []))
        entry = choose_entry("basis", mole.basis, Species(element, label))
        if shells:  # A nucleus with no functions at all serves as a point charge.
            require_core_functions(element, shells, [entry])


def name_molecule(mole: Any, basis: Any, name: str = "") -> str:
    """Return a file's name or the formula with its charge, and the basis if that has a name."""
    counts = Counter(mole.elements).items()
    formula = "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in counts)
    sign = "+" if mole.charge > 0 else "-"
    name = name or formula + sign * abs(mole.charge)
    if not mole.natm or not isinstance(basis, str | os.PathLike):
        return name
    if os.path.isfile(basis):
        return f"{name} in {os.path.basename(basis)}"
    return f"{name} in {basis}" if is_name(os.fspath(basis)) else name


def _fill_mole(mole: Any, atoms: list[Atom], basis: Any, ecp: Any) -> None:
    """Give a ``Mole`` its atoms, functions and potentials as numbers, and build it."""
    named = _list_labels(basis) | _list_labels(ecp)
    _warn_of_unused_labels(named, atoms)
    symbols: dict[Species, str] = {}
    mole.basis, mole.ecp, mole.pseudo = {}, {}, {}
    for species in dict.fromkeys(atom.species for atom in atoms):
        symbol = f"GHOST-{species.element}" if species.kind == "ghost" else species.element
        # PySCF finds the point group by these symbols, so only a label that matters is kept. It
        # also gives a labelled atom its element's potential, so then all of them get labels.
        if any(_shares_element(label, species) for label in named):
            symbol += str(len(symbols) + 1)
        symbols[species] = symbol
        if symbol not in mole.basis:
            found = find_atomic_basis(species, basis, ecp)
            if found.shells:
                mole.basis[symbol] = found.shells
            if found.potential:
                mole.ecp[symbol] = found.potential
            if found.pseudo:
                mole.pseudo[symbol] = found.pseudo
    mole.atom = [(symbols[atom.species], atom.position) for atom in atoms]
    _require_apart(import_pyscf("gto").format_atom(mole.atom, unit=mole.unit))
    mole.build(dump_input=False, parse_arg=False)


def _list_labels(choices: Any) -> set[str]:
    """Return the keys of a dictionary that name single atoms, such as ``h1``."""
    keys = {str(key).lower() for key in choices} if isinstance(choices, Mapping) else set()
    return {key for key in keys if not key.replace("-", "").isalpha() and not key.isdecimal()}


def _shares_element(label: str, species: Species) -> bool:
    named = find_species(label)
    return named is not None and named.element == species.element


def _warn_of_unused_labels(named: set[str], atoms: list[Atom]) -> None:
    unused = named - {atom.species.label.lower() for atom in atoms}
    for label in sorted(unused):
        if any(_shares_element(label, atom.species) for atom in atoms):
            warn(f"no atom has the label {label.capitalize()!r}, so its entry is not used")


def _require_apart(atoms: list[tuple[str, list[float]]]) -> None:
    positions = np.array([position for _, position in atoms])
    if np.abs(positions).max() > _TOO_FAR:
        raise ValueError(f"a coordinate is beyond the limit of {_TOO_FAR:g} bohr")
    distances, neighbours = KDTree(positions).query(positions, k=2)
    close = np.flatnonzero(distances[:, 1] < _TOO_CLOSE)
    if len(close):
        first = close[0]
        second = next(index for index in neighbours[first] if index != first)
        raise ValueError(f"atoms {first + 1} and {second + 1} are at the same place")
