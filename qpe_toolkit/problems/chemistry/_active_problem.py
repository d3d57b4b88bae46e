"""From integrals and a choice of orbitals to a problem, with its determinant."""

from dataclasses import replace

import numpy as np

from qpe_toolkit._checks import require_real
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.electrons._active_space import OrbitalChoice, reduce_to_active_space
from qpe_toolkit.classical.electrons._determinants import (
    build_basis_determinant,
    describe_determinant,
)
from qpe_toolkit.classical.electrons._hartree_fock import (
    Fock,
    find_hartree_fock_occupation,
    is_hartree_fock,
)
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.problems._content import Content
from qpe_toolkit.problems._problem import (
    Problem,
    build_problem,
    get_content,
    replace_content,
)
from qpe_toolkit.problems.chemistry._stated_sector import adopt_files_irrep


def require_cutoff(cutoff: object) -> float:
    """Check the size up to which terms are dropped."""
    number = require_real("cutoff", cutoff)
    if number < 0:
        raise ValueError(f"cutoff must not be negative, got {cutoff}")
    return number


def require_symmetry(symmetry: int | None) -> int | None:
    """Check the permutation symmetry of two-electron integrals."""
    if symmetry not in (None, 4, 8):
        raise ValueError(f"permutation_symmetry must be 4 or 8, got {symmetry!r}")
    return symmetry


def build_molecular_problem(
    integrals: Integrals, name: str, chosen: OrbitalChoice, cutoff: float
) -> Problem:
    """Map the chosen orbitals to qubits, with their determinant as the initial state."""
    fock = Fock(integrals)
    active = None
    if chosen.occupation is None:
        # Only the choice of orbitals rests on this occupation. An energy call finds its own start.
        filled = find_hartree_fock_occupation(fock, warn_of_doubt=chosen.reduces)
    else:
        filled = chosen.mark_occupied(integrals.num_orbitals, general=integrals.general)
    if chosen.reduces:
        active = chosen.mark_active(
            fock.compute_levels(filled),
            filled,
            restricted=integrals.restricted,
            general=integrals.general,
        )
        integrals = reduce_to_active_space(fock, filled, active)
    stationary = is_hartree_fock(fock, filled)
    problem = build_active_problem(integrals, filled, active, stationary, name, chosen, cutoff)
    if chosen.occupation is not None:
        return problem
    return adopt_files_irrep(problem, fock.integrals, filled)


def build_active_problem(
    integrals: Integrals,
    filled: np.ndarray,
    active: np.ndarray | None,
    stationary: bool,
    name: str,
    chosen: OrbitalChoice,
    cutoff: float,
) -> Problem:
    """Return the problem of the active orbitals' integrals, given the occupation of all."""
    automatic = chosen.occupation is None
    spins = integrals.num_spins
    kind = "Hartree-Fock" if automatic and stationary else "determinant"
    description = describe_determinant(
        kind, filled[:spins], None if active is None else active[:spins]
    )
    if active is not None:
        filled = filled[active].reshape(2, -1)
    alpha, beta = filled.sum(axis=1).tolist()
    state = build_basis_determinant(integrals, filled, kind).replace_description(description)
    if not automatic:
        origin = Origin.USER
    elif stationary:
        origin = Origin.TOOLKIT
    else:
        origin = Origin.PROVISIONAL
    integrals = replace(integrals, electrons=(alpha, beta))
    hamiltonian = ElectronicHamiltonian.from_integrals(integrals, cutoff)
    return build_problem(Content(hamiltonian, "Ha", name, start=Start(state, origin)))


def settle_start(problem: Problem) -> Problem:
    """Give a molecule the start of its energy calls as its own state, for every call."""
    start = get_content(problem).start
    if start is None or start.origin is not Origin.PROVISIONAL:
        return problem
    return replace_content(problem, start=None, starts_at_ground=True)
