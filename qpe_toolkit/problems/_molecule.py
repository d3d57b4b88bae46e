"""Molecules: from a geometry, from PySCF's objects or from arrays of integrals."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qpe_toolkit._checks import require_choice, require_integer, require_real
from qpe_toolkit._errors import warn
from qpe_toolkit.problems._electrons import with_spin
from qpe_toolkit.problems._molecular import (
    active_problem,
    molecular_problem,
    require_cutoff,
    require_symmetry,
    settled,
)
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems.fermions import _pyscf
from qpe_toolkit.problems.fermions._active_space import OrbitalChoice
from qpe_toolkit.problems.fermions._hamiltonian import with_electrons
from qpe_toolkit.problems.fermions._hartree_fock import (
    Fock,
    is_hartree_fock,
)
from qpe_toolkit.problems.fermions._tensors import integrals_from_arrays
from qpe_toolkit.problems.formats._text import as_text, naming, read_bytes
from qpe_toolkit.problems.formats._xyz import Geometry, parse_xyz
from qpe_toolkit.problems.operators._sectors import Electrons, require_electrons

_UNITS = "angstrom", "bohr"


def molecule(
    atoms: Any,
    basis: Any = None,
    *,
    charge: int = 0,
    spin: int = 0,
    unit: str = "angstrom",
    occupation: tuple[Sequence[int], Sequence[int]] | None = None,
    frozen_core: int = 0,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    cutoff: float = 1e-8,
) -> Problem:
    """Return a molecule from its geometry, or from a PySCF object.

    This needs the ``chemistry`` extra. PySCF solves the restricted Hartree-Fock equations, for an
    open shell too, and gives the integrals in those orbitals. They are mapped by Jordan-Wigner,
    with α orbitals on the low qubits and β above. Orbitals are counted from 1, in PySCF's order.

    Args:
        atoms: A text such as ``"H 0 0 0; H 0 0 0.74"``, a list of (element, (x, y, z)), or the
            path of an ``.xyz`` file. Or else one PySCF object, which brings its own basis, charge
            and spin: a ``Mole``; a converged mean field, whose orbitals are then used; or a
            ``CASSCF`` or ``CASCI`` object, whose active space is then used.
        basis: The basis set, such as ``"sto-3g"``, in any form that PySCF takes. A named basis
            that is made for an effective core potential gets that potential too.
        charge: The net charge, in elementary charges.
        spin: $2S$, the number of unpaired electrons: 0 for a singlet, and 2 for a triplet.
        unit: That of the coordinates, ``"angstrom"`` or ``"bohr"``.
        occupation: The occupied α orbitals and the occupied β orbitals, in place of the
            Hartree-Fock ones. They set the number of electrons too.
        frozen_core: So many doubly occupied orbitals, the lowest in energy, stay filled and get
            no qubits.
        active_space: The numbers of electrons and of orbitals that get qubits. Orbitals are taken
            by energy: those below stay filled, and those above stay empty.
        active_orbitals: The orbitals that get qubits, in place of ``active_space``.
        cutoff: Pauli terms up to this many hartree are dropped as noise. Their sum is the
            problem's ``truncation_error``, which every interval includes.

    Returns:
        The `Problem`, in hartree, with the Hartree-Fock state and the `Problem.dipole` operators.

    Raises:
        ValueError: An element or the basis is unknown, the spin does not fit the electrons, or the
            mean field does not converge.

    >>> molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", frozen_core=1)
    <Problem 'LiH in sto-3g' on 10 qubits>
    """
    chosen = OrbitalChoice(occupation, frozen_core, active_space, active_orbitals)
    cutoff = require_cutoff(cutoff)
    unit = require_choice("unit", unit.lower() if isinstance(unit, str) else unit, _UNITS)
    if type(atoms).__module__.startswith("pyscf") or hasattr(atoms, "mol"):
        if basis is not None or charge or spin or unit != "angstrom":
            raise ValueError(
                "a PySCF object has its own basis, charge, spin and unit; give it alone"
            )
        return _from_pyscf(atoms, chosen, cutoff)
    if not isinstance(atoms, os.PathLike) and not (isinstance(atoms, str) and _names_file(atoms)):
        return _from_pyscf(_mole(atoms, basis, charge, spin, unit), chosen, cutoff)
    with naming(atoms):
        geometry = parse_xyz(as_text(read_bytes(atoms)))
        return from_geometry(geometry, Path(atoms).name, basis, charge, spin, unit, chosen, cutoff)


def from_integrals(
    one_body: Any,
    two_body: Any,
    *,
    electrons: Electrons,
    constant: float = 0,
    unit: str = "Ha",
    frozen_core: int = 0,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    cutoff: float = 1e-8,
    permutation_symmetry: int | None = None,
) -> Problem:
    r"""Return the problem of electrons with these real integrals, in any orthonormal orbitals.

    $$H = E_0 + \sum_{pq,\sigma} h_{pq}\, a_{p\sigma}^\dagger a_{q\sigma} + \tfrac12
    \sum_{pqrs,\sigma\tau} (pq|rs)\, a_{p\sigma}^\dagger a_{r\tau}^\dagger a_{s\tau} a_{q\sigma}$$

    It is mapped by Jordan-Wigner, with α orbitals on the low qubits and β above.

    Args:
        one_body: The symmetric matrix $h$. For unrestricted orbitals, one for α and one for β.
        two_body: The integrals $(pq|rs)$ in chemists' order: whole, or packed into two axes or one
            as PySCF packs them. For unrestricted orbitals, the three arrays αα, αβ and ββ.
        electrons: The numbers of α and β electrons, or their total, which takes the lowest spin.
        constant: The energy $E_0$, such as the repulsion of the nuclei.
        unit: The unit of energy, for reports.
        frozen_core: So many doubly occupied orbitals, the lowest in energy, stay filled and get
            no qubits.
        active_space: The numbers of electrons and of orbitals that get qubits, taken by energy.
        active_orbitals: The orbitals that get qubits, counted from 1, in place of ``active_space``.
        cutoff: Pauli terms up to this size are dropped as noise. Their sum is the problem's
            ``truncation_error``, which every interval includes.
        permutation_symmetry: 4 for complex orbitals, such as plane waves, whose integrals would
            else be refused as being in physicists' order. 8 insists on real orbitals.

    Returns:
        The `Problem`, with its mean-field determinant as the initial state.

    >>> repulsion = np.zeros((2, 2, 2, 2))
    >>> repulsion[0, 0, 0, 0] = repulsion[1, 1, 1, 1] = 4
    >>> from_integrals([[0, -1], [-1, 0]], repulsion, electrons=2).electrons
    (1, 1)
    """
    chosen = OrbitalChoice(None, frozen_core, active_space, active_orbitals)
    counts, symmetry = require_electrons(electrons), require_symmetry(permutation_symmetry)
    integrals = integrals_from_arrays(
        require_real("constant", constant), one_body, two_body, symmetry
    )
    problem = molecular_problem(
        with_electrons(integrals, counts), "", chosen, require_cutoff(cutoff)
    )
    return settled(Problem(problem, problem._state, unit))


def from_geometry(
    geometry: Geometry,
    name: str,
    basis: Any,
    charge: int,
    spin: int,
    unit: str,
    chosen: OrbitalChoice,
    cutoff: float,
) -> Problem:
    """Return the molecule of a file. Its title is free text, so what it states is only checked."""
    stated = {"charge": charge, "mult": spin + 1, "spin": spin}
    for key, value in re.findall(
        r"(?i)\b(charge|mult|spin)\w*\s*[=:]?\s*([-+]?\d+)\b", geometry.title
    ):
        if int(value) != stated[key.lower()]:
            warn(
                f"the title says {key} {value}, but is not read: charge={charge} and spin={spin} "
                "are used"
            )
    if unit == "angstrom" and re.search(r"(?i)\bbohrs?\b", geometry.title):
        warn("the title names bohr, but is not read: the coordinates are taken in ångström")
    atoms = [(int(own) if own.isdecimal() else own, place) for own, place in geometry.atoms]
    return _from_pyscf(_mole(atoms, basis, charge, spin, unit), chosen, cutoff, name)


def _names_file(text: str) -> bool:
    return os.path.isfile(text) or text.lower().endswith((".xyz", ".xyz.gz"))


def _mole(atoms: Any, basis: Any, charge: int, spin: int, unit: str) -> Any:
    if basis is None:
        raise ValueError("a geometry needs a basis, such as 'sto-3g'")
    mole = _pyscf.neutral(_pyscf.positions(atoms, unit), basis)
    charge = require_integer("charge", charge, least=-(10**6), most=int(mole.nelectron) - 1)
    alpha, beta = with_spin(int(mole.nelectron) - charge, require_integer("spin", spin, least=0))
    return mole.set(charge=charge, spin=alpha - beta).build(False, False)


def _from_pyscf(given: Any, chosen: OrbitalChoice, cutoff: float, name: str = "") -> Problem:
    if _pyscf.is_a(given, "gto.mole", "Mole"):
        mole = given.copy().build(False, False) if not given.natm and given.atom else given
        given = _pyscf.hartree_fock(mole)
    is_cas = _pyscf.is_a(given, "mcscf.casci", "CASBase")
    is_field = _pyscf.is_a(given, "scf.hf", "RHF") or _pyscf.is_a(given, "scf.uhf", "UHF")
    if not (is_cas or is_field) or hasattr(given, "cell"):
        raise TypeError(
            "a PySCF object must be a Mole, a restricted or unrestricted mean field of a molecule, "
            f"or a CASSCF or CASCI object, got {type(given).__name__}"
        )
    basis = f" in {given.mol.basis}" if isinstance(given.mol.basis, str) and given.mol.natm else ""
    name = (name or _formula(given.mol)) + basis
    if is_cas:
        return settled(molecular_problem(_pyscf.cas_integrals(given), name, chosen, cutoff))
    levels, filled, restricted = _pyscf.orbitals_of(given)
    if chosen.occupation is not None:
        filled = chosen.filled(filled.shape[1])
    active = chosen.active(levels, filled, restricted=restricted) if chosen.reduces else None
    kept = np.ones_like(filled) if active is None else active
    integrals = _pyscf.active_integrals(given, filled & ~kept, kept)
    stationary = is_hartree_fock(Fock(integrals), filled[kept].reshape(2, -1))
    return settled(active_problem(integrals, filled, active, stationary, name, chosen, cutoff))


def _formula(mole: Any) -> str:
    """Return the elements in the order of their first atoms, and the charge."""
    counts = Counter(mole.elements).items()
    formula = "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in counts)
    return formula + "-+"[mole.charge > 0] * abs(mole.charge)
