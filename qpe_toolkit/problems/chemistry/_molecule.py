"""Molecules: from a geometry, from PySCF's objects or from arrays of integrals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpe_toolkit._checks import require_choice, require_integer, require_real
from qpe_toolkit._errors import warn
from qpe_toolkit.classical.electrons._active_space import OrbitalChoice
from qpe_toolkit.classical.electrons._hartree_fock import Fock, is_hartree_fock
from qpe_toolkit.formats._text import name_source_in_errors
from qpe_toolkit.formats.geometry._geometry import Geometry, choose_setting
from qpe_toolkit.formats.geometry._reader import names_file, read_atoms
from qpe_toolkit.hamiltonians._spin import Electrons, require_electrons
from qpe_toolkit.hamiltonians.electronic._hamiltonian import with_electrons
from qpe_toolkit.hamiltonians.electronic._tensors import read_integral_arrays, require_orbitals
from qpe_toolkit.problems._problem import Problem, get_state, replace_content
from qpe_toolkit.problems.chemistry._active_problem import (
    build_active_problem,
    build_molecular_problem,
    require_cutoff,
    require_symmetry,
    settle_start,
)
from qpe_toolkit.problems.chemistry._borrowed import (
    check_mean_field,
    find_other_start,
    seeks_higher_root,
    take_active_space,
)
from qpe_toolkit.problems.chemistry._mean_field import solve_hartree_fock
from qpe_toolkit.problems.chemistry._mole import (
    build_mole,
    complete_mole,
    name_molecule,
    require_core_potentials,
)
from qpe_toolkit.problems.chemistry._pyscf import is_pyscf_instance
from qpe_toolkit.problems.chemistry._stated_sector import (
    adopt_numbers,
    find_solvers_numbers,
    read_wfnsym,
)
from qpe_toolkit.problems.chemistry._transformation import read_occupation, transform_integrals


class GeometryOptions(NamedTuple):
    """The arguments that make a geometry into a molecule. None leaves one to the geometry."""

    basis: Any
    ecp: Any
    charge: int | None
    spin: int | None
    unit: str | None

    @classmethod
    def check(cls, basis: Any, ecp: Any, charge: Any, spin: Any, unit: Any) -> "GeometryOptions":
        """Check a user's arguments as far as that is possible without the atoms."""
        if charge is not None:
            charge = require_integer("charge", charge, least=-(10**6))
        if spin is not None:
            spin = require_integer("spin", spin, least=-(10**6))
        if unit is not None:
            spelled = unit.lower() if isinstance(unit, str) else unit
            unit = require_choice("unit", spelled, ("angstrom", "bohr"))
        return cls(basis, ecp, charge, spin, unit)


def molecule(
    atoms: Any,
    basis: Any = None,
    *,
    ecp: Any = None,
    charge: int | None = None,
    spin: int | None = None,
    unit: str | None = None,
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
        atoms: A text such as ``"H 0 0 0; H 0 0 0.74"``, a list of (element, (x, y, z)), or a
            file. A text or a file may be XYZ, a Z-matrix, or the input of Gaussian, ORCA, Psi4 or
            GAMESS. Or else one PySCF object, which brings its own basis, charge and spin: a
            ``Mole``; a converged mean field, whose orbitals are then used; or a ``CASSCF`` or
            ``CASCI`` object, whose active space is then used, and whose ``wfnsym`` and
            ``fix_spin_`` set the sector.
        basis: The basis set: a name such as ``"sto-3g"``, a text or a file in NWChem's format,
            PySCF's list of shells, or a dictionary of those by element. A basis that is made for
            an effective core potential gets that potential too.
        ecp: Effective core potentials in place of those: a name such as ``"def2-svp"``, a text or
            a file, or a dictionary of those by element.
        charge: The net charge, in elementary charges. By default the geometry's, or else 0.
        spin: $2S$, the number of unpaired electrons: 0 for a singlet, and 2 for a triplet. By
            default the geometry's, or else 0.
        unit: That of the coordinates, ``"angstrom"`` or ``"bohr"``. By default the geometry's, or
            else ångström.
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
        FormatError: A line or a column of the geometry is not understood. The message names it.
        ValueError: The basis is unknown or lacks its core potential, the spin does not fit the
            electrons, the mean field does not converge, or a PySCF object's own energy is not
            that of its integrals.
        TooLargeError: There are too many orbitals; choose an active space.

    >>> molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", frozen_core=1)
    <Problem 'LiH in sto-3g' on 10 qubits>
    """
    chosen = OrbitalChoice(occupation, frozen_core, active_space, active_orbitals)
    cutoff = require_cutoff(cutoff)
    options = GeometryOptions.check(basis, ecp, charge, spin, unit)
    if type(atoms).__module__.startswith("pyscf") or hasattr(atoms, "mol"):
        if basis is not None or ecp is not None or charge or spin or options.unit == "bohr":
            raise ValueError(
                "a PySCF object has its own basis, charge, spin and unit; give it alone"
            )
        return _from_pyscf(atoms, chosen, cutoff)
    if not names_file(atoms):
        return from_geometry(read_atoms(atoms), "", options, chosen, cutoff)
    with name_source_in_errors(atoms):
        return from_geometry(read_atoms(atoms), Path(atoms).name, options, chosen, cutoff)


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
    counts = require_electrons(electrons)
    symmetry = require_symmetry(permutation_symmetry)
    constant = require_real("constant", constant)
    integrals = read_integral_arrays(constant, one_body, two_body, symmetry)
    integrals = with_electrons(integrals, counts)
    problem = build_molecular_problem(integrals, "", chosen, require_cutoff(cutoff))
    return settle_start(replace_content(problem, unit=str(unit)))


def from_geometry(
    geometry: Geometry, name: str, options: GeometryOptions, chosen: OrbitalChoice, cutoff: float
) -> Problem:
    """Return the molecule of a geometry. Without a name it is called by its formula."""
    mole = build_mole(
        geometry.atoms,
        options.basis,
        options.ecp,
        charge=choose_setting(geometry, "charge", options.charge),
        spin=choose_setting(geometry, "spin", options.spin),
        unit=choose_setting(geometry, "unit", options.unit),
    )
    return _from_mole(mole, name_molecule(mole, options.basis, name), chosen, cutoff)


def _from_pyscf(given: Any, chosen: OrbitalChoice, cutoff: float) -> Problem:
    if is_pyscf_instance(given, "gto.mole", "Mole"):
        mole = complete_mole(given)
        require_core_potentials(mole)
        return _from_mole(mole, name_molecule(mole, given.basis), chosen, cutoff)
    is_cas = is_pyscf_instance(given, "mcscf.casci", "CASBase")
    is_field = is_pyscf_instance(given, "scf.hf", "RHF") or is_pyscf_instance(
        given, "scf.uhf", "UHF"
    )
    if not (is_cas or is_field) or not is_pyscf_instance(given.mol, "gto.mole", "Mole"):
        raise TypeError(
            "a PySCF object must be a Mole, a restricted or unrestricted mean field of a molecule, "
            f"or a CASSCF or CASCI object, got {type(given).__name__}"
        )
    name = name_molecule(given.mol, given.mol.basis)
    if is_cas:
        return _from_active_space(given, name, chosen, cutoff)
    check_mean_field(given)
    return _from_mean_field(given, name, chosen, cutoff)


def _from_mole(mole: Any, name: str, chosen: OrbitalChoice, cutoff: float) -> Problem:
    require_orbitals(chosen.count_active(int(mole.nao)))
    return _from_mean_field(solve_hartree_fock(mole), name, chosen, cutoff)


def _from_mean_field(field: Any, name: str, chosen: OrbitalChoice, cutoff: float) -> Problem:
    levels, filled, restricted = read_occupation(field)
    if chosen.occupation is not None:
        filled = chosen.mark_occupied(filled.shape[1])
    active = chosen.mark_active(levels, filled, restricted=restricted) if chosen.reduces else None
    kept = np.ones_like(filled) if active is None else active
    integrals = transform_integrals(field, filled & ~kept, kept)
    stationary = is_hartree_fock(Fock(integrals), filled[kept].reshape(2, -1))
    problem = build_active_problem(integrals, filled, active, stationary, name, chosen, cutoff)
    return settle_start(problem)


def _from_active_space(cas: Any, name: str, chosen: OrbitalChoice, cutoff: float) -> Problem:
    """Take the object's sector, and start from its state if a determinant would miss that."""
    irrep = read_wfnsym(cas.fcisolver, cas.mol)
    integrals, vector = take_active_space(cas)
    problem = build_molecular_problem(integrals, name, chosen, cutoff)
    if chosen.occupation is not None:
        return settle_start(problem)
    start = None
    if vector is not None:
        whole = problem
        if chosen.reduces:
            whole = build_molecular_problem(integrals, name, OrbitalChoice(), cutoff)
        start = find_other_start(integrals, vector, get_state(whole))
    if not seeks_higher_root(cas.fcisolver):
        numbers = find_solvers_numbers(cas.fcisolver, irrep, integrals, vector)
        if numbers is not None:
            return settle_start(adopt_numbers(problem, numbers, None if chosen.reduces else start))
    if start is None:
        return settle_start(problem)
    if chosen.reduces:
        warn("the smaller active space starts from a determinant, and not from the object's state")
        return settle_start(problem)
    return Problem(problem, start, name=name)
