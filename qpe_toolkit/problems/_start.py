"""Settle the state that a call starts from."""

from dataclasses import replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._errors import warn
from qpe_toolkit.classical._ground_start import find_ground_start, find_product_state
from qpe_toolkit.classical._remember import remember
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical._survey import Survey, survey_start
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum, SupportsMatrix, SupportsPauliSum
from qpe_toolkit.hamiltonians._mapped import find_sites
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.electronic._electrons import recognise_electrons
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.sectors._projection import project_state
from qpe_toolkit.hamiltonians.sectors._tapered_states import taper_state, untaper_state
from qpe_toolkit.hamiltonians.sectors._unbiased import UnbiasedStart
from qpe_toolkit.problems._diagnostics import Diagnostics, diagnose_start
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    as_problem,
    find_sector,
    find_start,
    get_content,
    get_diagnostics,
    get_start,
    has_binding_sector,
    has_chosen_sector,
    replace_content,
)
from qpe_toolkit.problems._state_input import StateLike, purify

#: Amplitudes that were typed to three digits may have so much weight outside their sector.
_UNNOTICED = 1e-5


def attach_state(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Return the problem with the state to use: the call's, its own, or the lowest product."""
    problem = _attach_given_state(hamiltonian, state)
    if find_start(problem) is not None:
        return problem
    product = find_product_state(as_hamiltonian(problem))
    return replace_content(problem, start=Start(product, Origin.PROVISIONAL))


def resolve_start(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Return the problem of a call that looks for the ground state.

    Its start is final and has its diagnostics, so a problem that comes from here comes back as it
    is. The caller's problem is never changed.
    """
    problem = _attach_given_state(hamiltonian, state)
    if get_content(problem).diagnostics is not None:
        return problem
    return _resolve(problem)


def resolve_without_terms(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Do as `resolve_start` for too many integrals to map, and so with no selected CI."""
    problem = _attach_given_state(hamiltonian, state)
    if get_content(problem).diagnostics is not None:
        return problem
    problem = _settle_start(problem)
    diagnostics = diagnose_start(as_hamiltonian(problem), get_start(problem))
    return replace_content(problem, diagnostics=diagnostics)


def find_reference(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Return the problem with the given state or the mean field's, on which an ansatz builds."""
    problem = _attach_given_state(hamiltonian, state)
    if get_content(problem).diagnostics is not None:
        return problem
    return _choose_start(problem)


def replace_start(problem: Problem, start: Start) -> Problem:
    """Return a resolved problem with another start. What the first search found out still holds."""
    known = get_diagnostics(problem)
    diagnostics = replace(
        diagnose_start(as_hamiltonian(problem), start),
        upper_bound=known.upper_bound,
        rival=known.rival,
        other_spin=known.other_spin,
    )
    return replace_content(problem, start=start, diagnostics=diagnostics)


def _attach_given_state(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    problem = _drop_unbiased_start(hamiltonian)
    return problem if state is None else Problem(problem, state, name=problem.name)


def _drop_unbiased_start(hamiltonian: HamiltonianLike) -> Problem:
    """The problem of an exhaustive run's plan has a start that serves no other call."""
    problem = as_problem(hamiltonian)
    start = get_content(problem).start
    if start is None or not isinstance(start.state.recipe, UnbiasedStart):
        return problem
    return replace_content(problem, start=None, diagnostics=None)


def _choose_start(problem: Problem) -> Problem:
    hamiltonian = as_hamiltonian(problem)
    if isinstance(hamiltonian, ElectronicHamiltonian):
        # The diagnostics need Pauli terms, so too many are refused before the search for a start.
        hamiltonian.require_mappable()
    return _settle_start(problem)


def _settle_start(problem: Problem) -> Problem:
    hamiltonian = as_hamiltonian(problem)
    start = find_start(problem)
    if start is None or start.origin is Origin.PROVISIONAL:
        hamiltonian = recognise_electrons(hamiltonian)
        start = _improve_start(hamiltonian, start)
    elif start.origin is Origin.USER and has_binding_sector(problem):
        start = Start(_project_users_state(start.state, problem), Origin.USER)
    return replace_content(problem, hamiltonian=hamiltonian, start=start)


@remember
def _resolve(problem: Problem) -> Problem:
    problem = _choose_start(problem)
    survey = _survey(problem)
    diagnostics = replace(
        diagnose_start(as_hamiltonian(problem), survey.start),
        upper_bound=survey.upper_bound,
        other_spin=survey.other_spin,
    )
    return replace_content(problem, start=survey.start, diagnostics=diagnostics)


def _survey(problem: Problem) -> Survey:
    """Check a start that the toolkit chose against a classical search of the problem's sector."""
    hamiltonian = as_hamiltonian(problem)
    start = get_start(problem)
    if start.origin is Origin.USER:
        return Survey(start)
    # A sector can be searched only on qubits that count its electrons.
    if hamiltonian.has_unknown_sector or isinstance(hamiltonian, TaperedHamiltonian):
        return Survey(start)
    # Whoever chooses a sector expects lower levels outside it.
    is_chosen = get_content(problem).quantum_numbers is not None
    compares_spins = hamiltonian.stated_spin is not None and not is_chosen
    return survey_start(hamiltonian, find_sector(problem), start, compares_spins=compares_spins)


def _project_users_state(state: State, problem: Problem) -> State:
    """Keep the part of a user's state that lies in the problem's sector."""
    hamiltonian = as_hamiltonian(problem)
    if not isinstance(hamiltonian, TaperedHamiltonian):
        return _project(state, find_sector(problem))
    # The sector is known on the qubits before tapering, so the state goes there and back.
    whole = untaper_state(hamiltonian, state)
    if whole is None:
        warn("on these tapered qubits the state cannot be checked against the problem's sector")
        return state
    projected = _project(whole, find_sector(problem))
    return state if projected is whole else taper_state(hamiltonian, projected)


def _project(state: State, sector: Sector) -> State:
    projected, weight = project_state(state, sector)
    if projected is None:
        raise ValueError("the state lies wholly outside the problem's sector")
    if 1 - weight > _UNNOTICED:
        warn(f"{1 - weight:.2g} of the state lies outside the problem's sector; it is dropped")
    return projected


def _improve_start(hamiltonian: Hamiltonian, provisional: Start | None) -> Start:
    """Return the Hamiltonian's ground start, under the problem's own words if it is the same."""
    found = find_ground_start(hamiltonian)
    if provisional is None or not sum(hamiltonian.electrons or ()):
        return found
    both_are_determinants = provisional.state.is_basis_state and found.state.is_basis_state
    if both_are_determinants and provisional.state.likeliest == found.state.likeliest:
        # The problem's description numbers the orbitals as they were before an active space.
        return replace(provisional, origin=Origin.TOOLKIT)
    return found


def resolve_mixed_start(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Do as `resolve_start` does, and take a mixed state too.

    That is purified with further qubits, on which H acts as the identity. The energies and their
    weights stay the same.
    """
    problem = as_problem(hamiltonian)
    operator = as_hamiltonian(problem)
    pure = purify(state, operator.num_qubits, operator.matrix_size)
    if pure is None:
        return resolve_start(problem, state)
    if has_chosen_sector(problem) or find_sites(operator) is not None:
        raise ValueError("a problem in a sector needs a pure state, and this one is mixed")
    return replace_content(
        problem,
        hamiltonian=_add_idle_qubits(operator, pure.num_qubits - operator.num_qubits),
        dropped_norm=problem.truncation_error,
        start=Start(pure, Origin.USER),
        quantum_numbers=None,
        # The further qubits are no orbitals, and their ones must not be reported as electrons.
        diagnostics=Diagnostics(purified=True),
    )


def _add_idle_qubits(hamiltonian: Hamiltonian, count: int) -> Hamiltonian:
    """Return 1 ⊗ H."""
    if isinstance(hamiltonian, SupportsMatrix):
        return HermitianMatrix(np.kron(np.eye(2**count), hamiltonian.dense()))
    if not isinstance(hamiltonian, SupportsPauliSum):
        raise ValueError("a sparse Hamiltonian needs a pure state, and the density matrix is mixed")
    return PauliSum(hamiltonian.pauli_sum.expand(SparsePauliOp("I" * count)))
