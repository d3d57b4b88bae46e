"""The sector that a source asks for: a file by ISYM, and PySCF by ``wfnsym`` and ``fix_spin_``."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpe_toolkit._errors import warn
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import PYSCF_NUMBERS, OrbitalSymmetry
from qpe_toolkit.hamiltonians.sectors._irrep_labels import (
    is_totally_symmetric,
    name_subgroup_irrep,
    read_irrep,
)
from qpe_toolkit.hamiltonians.sectors._point_groups import (
    has_axial_symmetry,
    has_irreps,
    has_same_orbitals,
)
from qpe_toolkit.hamiltonians.sectors._projection import lies_in_sector, project_state
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    find_sector,
    get_start,
    get_state,
    replace_content,
)
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf, is_pyscf_instance

#: A CI vector has an eigenvalue of S² or L_z² if its mean is this near. They lie at least 2 apart.
_SAME_EIGENVALUE = 0.1
#: A mean field in other orbitals is projected onto an irrep within a second, up to so many
#: determinants.
_MAX_PROJECTED = 2**16


def adopt_files_irrep(problem: Problem, whole: Integrals, filled: np.ndarray) -> Problem:
    """Return a file's problem in the irrep of ISYM, if that can be believed.

    Many programs write ISYM=1 for any state. So that counts only where the ``filled`` orbitals,
    of the ``whole`` file, bear it out.
    """
    if whole.irrep is None:
        return problem
    number = whole.irrep + 1
    symmetry = whole.orbital_symmetry
    if symmetry is None or symmetry.group == PYSCF_NUMBERS:
        if number > 1:
            cause = "tells no orbitals apart" if symmetry is None else "counts from 0, unlike ISYM"
            warn(f"the header's ISYM={number} is not used, since ORBSYM {cause}")
        return problem

    found = symmetry.find_irrep(filled) + 1
    if found == number:
        if has_irreps(_get_integrals(problem)):
            return _keep_determinant(problem, QuantumNumbers(irrep=str(number)))
        if number > 1:
            warn(f"the header's ISYM={number} is not used, since H lacks the symmetry of ORBSYM")
        return problem
    if number == 1:
        warn(
            f"the header has ISYM=1, but by ORBSYM the initial state has the symmetry {found}. "
            "Many programs write ISYM=1 for any state, so it is not used; choose with "
            f"in_sector(irrep=1) or in_sector(irrep={found})"
        )
        return problem
    # MS2 states only S_z, and no determinant suggests a total spin in this irrep.
    alpha, beta = whole.electrons
    magnetization = None if whole.general else alpha - beta
    try:
        return adopt_numbers(problem, QuantumNumbers(None, magnetization, str(number)))
    except ValueError as error:
        raise ValueError(f"the header asks for ISYM={number}, but {error}") from None


def adopt_numbers(problem: Problem, numbers: QuantumNumbers, state: State | None = None) -> Problem:
    """Return the problem in the sector that its source states, starting from its ``state``."""
    chosen = problem.in_sector(
        spin=numbers.spin, magnetization=numbers.magnetization, irrep=numbers.irrep
    )
    chosen = replace_content(chosen, quantum_numbers=numbers.mark_as_stated())
    if not has_same_orbitals(as_hamiltonian(problem), as_hamiltonian(chosen)):
        return chosen
    sector = find_sector(chosen)
    if state is not None:
        projected, _ = project_state(state, sector)
        start = None if projected is None else Start(projected, Origin.TOOLKIT)
        return replace_content(chosen, start=start)
    if numbers.magnetization is None and lies_in_sector(get_state(problem), sector):
        return _keep_determinant(problem, numbers)
    return chosen


def read_wfnsym(solver: Any, mole: Any) -> str | None:
    """Return the label of a solver's ``wfnsym``, if it has one for all its states."""
    if hasattr(solver, "fcisolvers"):
        if any(getattr(part, "wfnsym", None) is not None for part in solver.fcisolvers):
            warn("each solver of the average has its own wfnsym, so none is set; call in_sector")
        return None
    wfnsym = getattr(solver, "wfnsym", None)
    if wfnsym is None:
        return None
    if not mole.symmetry:
        if getattr(solver, "orbsym", None) is None:
            warn(f"wfnsym={wfnsym!r} has no effect, as in PySCF, since the Mole has no symmetry")
        return None
    symm = import_pyscf("symm")
    try:
        is_label = isinstance(wfnsym, str)
        number = symm.irrep_name2id(mole.groupname, wfnsym) if is_label else int(wfnsym)
        if mole.groupname == "SO3":
            # Of an atom's symmetry PySCF imposes only that of D2h.
            return name_subgroup_irrep("SO3", number % 10)
        return str(symm.irrep_id2name(mole.groupname, number))
    except (LookupError, ValueError, RuntimeError):
        raise ValueError(f"wfnsym={wfnsym!r} is no irrep of the group {mole.groupname}") from None


def find_solvers_numbers(
    solver: Any, irrep: str | None, integrals: Integrals, vector: np.ndarray | None
) -> QuantumNumbers | None:
    """Return the sector in which a solver looks for its state, if it is not the default one.

    The solver's CI ``vector``, if it has one, shows what PySCF has made of its settings.
    """
    alpha, beta = integrals.electrons
    spin = _read_fixed_spin(solver, abs(alpha - beta))
    if irrep is not None:
        irrep = _loosen_irrep(irrep, integrals, vector)
    if irrep is not None and spin is None and vector is not None:
        spin_op = import_pyscf("fci.spin_op")
        _, multiplicity = spin_op.spin_square0(vector, integrals.num_orbitals, (alpha, beta))
        if abs(multiplicity - 1 - abs(alpha - beta)) < _SAME_EIGENVALUE:
            spin = abs(alpha - beta)
    if spin == abs(alpha - beta):
        return None if irrep is None else QuantumNumbers(irrep=irrep)
    if irrep is None and spin is None:
        return None
    return QuantumNumbers(spin, alpha - beta, irrep)


def _keep_determinant(problem: Problem, numbers: QuantumNumbers) -> Problem:
    """Set an irrep that the problem's determinant has. It then has a start at any size."""
    chosen = replace_content(problem, quantum_numbers=numbers.mark_as_stated())
    start = get_start(problem)
    integrals = _get_integrals(problem)
    size = math.prod(math.comb(integrals.num_orbitals, count) for count in integrals.electrons)
    if start.origin is not Origin.PROVISIONAL or size <= _MAX_PROJECTED:
        return chosen
    assert numbers.irrep is not None
    assert integrals.orbital_symmetry is not None
    if is_totally_symmetric(numbers.irrep, integrals.orbital_symmetry):
        # A default is not worth the better start of a mean field, whose irrep is not known.
        return problem
    return replace_content(chosen, start=replace(start, origin=Origin.TOOLKIT))


def _get_integrals(problem: Problem) -> Integrals:
    hamiltonian = as_hamiltonian(problem)
    assert isinstance(hamiltonian, ElectronicHamiltonian)
    return hamiltonian.integrals


def _read_fixed_spin(solver: Any, least: int) -> int | None:
    """Return the 2S of ``fix_spin_``, or of a solver for singlets."""
    if not is_pyscf_instance(solver, "fci.addons", "SpinPenaltyFCISolver"):
        return 0 if is_pyscf_instance(solver, "fci.direct_spin0", "FCISolver") else None
    if solver.ss_value is None:
        return least
    spin = round(math.sqrt(1 + 4 * max(solver.ss_value, 0)) - 1)
    if abs(spin * (spin + 2) / 4 - solver.ss_value) > _SAME_EIGENVALUE:
        raise ValueError(f"fix_spin_ has ss={solver.ss_value}, which is S(S + 1) for no spin S")
    return spin


def _loosen_irrep(irrep: str, integrals: Integrals, vector: np.ndarray | None) -> str | None:
    """Return the irrep as far as the solver keeps to it.

    For a linear molecule PySCF imposes only the irrep of D2h or C2v. It starts with the L_z that
    is asked for, and may lose it.
    """
    symmetry = integrals.orbital_symmetry
    if symmetry is None or symmetry.group == "C1":
        return None
    asked = read_irrep(irrep, symmetry)
    if asked.momentum is None:
        return irrep
    whole = name_subgroup_irrep(symmetry.group, asked.number)
    if not has_axial_symmetry(integrals):
        return whole
    if vector is None:
        return irrep
    square = _compute_axial_square(symmetry, integrals.electrons, vector)
    if abs(square - asked.momentum**2) < _SAME_EIGENVALUE:
        return irrep
    warn(
        f"PySCF's state has L_z² = {square:.2f}, and so is not {irrep}; the sector is {whole}, "
        f"which holds it. For {irrep} itself call in_sector(irrep={irrep!r})"
    )
    return whole


def _compute_axial_square(
    symmetry: OrbitalSymmetry, electrons: tuple[int, int], vector: np.ndarray
) -> float:
    """Return the mean of L_z² in a CI vector."""
    assert symmetry.rotation is not None
    rotation = np.ascontiguousarray(symmetry.rotation[0])
    turned = import_pyscf("fci.direct_nosym").contract_1e(
        rotation, vector, len(rotation), electrons
    )
    return float(np.linalg.norm(turned) ** 2)
