"""The problem that a call works on: with its initial state, and tapered if that is asked."""

from dataclasses import replace

import numpy as np
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp

from qpe_toolkit._checks import require_flag
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._moments import ones_in
from qpe_toolkit.hamiltonians._spin import spin_squared
from qpe_toolkit.hamiltonians._tapered import TaperedSum, UntaperedSector
from qpe_toolkit.hamiltonians._tapering import taper_qubits
from qpe_toolkit.problems._diagnostics import Diagnostics, sharp
from qpe_toolkit.problems._electrons import recognised
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, start_of
from qpe_toolkit.problems._state_input import StateLike, purification

#: The total spin is worked out for a state of up to so many determinants, in 0.1 s.
_MAX_DETERMINANTS = 2**17


def with_state(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Return the problem with the state to use: the call's, its own, or the lowest product."""
    problem = _as_problem(hamiltonian)
    if state is None and problem._state is not None:
        return problem
    state = problem._operator.mean_field_state() if state is None else state
    return Problem(problem, state, problem.unit, name=problem.name)


def with_ground_start(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Return the problem of a call that looks for the ground state, with the state to use."""
    problem = _as_problem(hamiltonian)
    own = problem._state if state is None else None
    if state is not None or (own is not None and not own.provisional):
        return with_state(problem, state)
    if (operator := recognised(problem._operator)) is not problem._operator:
        dropped = problem.truncation_error
        problem = Problem(operator, None, problem.unit, name=problem.name, truncation_error=dropped)
    start = operator.ground_start.state
    if (
        own is not None
        and own.is_basis_state
        and start.is_basis_state
        and own.likeliest == start.likeliest
        and problem.electrons
    ):
        # The problem's own description numbers the orbitals as they were before an active space.
        start = own
    return with_state(problem, replace(start, provisional=False) if start.provisional else start)


def taper(hamiltonian: HamiltonianLike, state: StateLike | None = None) -> Problem:
    """Remove a qubit for each Z2 symmetry, and map the initial state along.

    A symmetry is a Pauli string that commutes with every term. Only those of which the state is an
    eigenstate are used, so the state keeps all its levels and their weights. If there is none, the
    problem comes back as it is. At least one qubit stays.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector
            of amplitudes or a file. By default it is the start that `estimate_energy` would
            take.

    Returns:
        The `Problem` on fewer qubits, with its state.

    References:
        - Bravyi, Gambetta, Mezzacapo and Temme, Tapering off qubits to simulate fermionic
          Hamiltonians, arXiv:1701.08213.

    >>> from qpe_toolkit import example
    >>> taper(example("h2")).hamiltonian.paulis.to_labels()
    ['I', 'Z', 'X']
    """
    return prepared(hamiltonian, state, True)


def prepared(hamiltonian: HamiltonianLike, state: StateLike | None, taper: bool) -> Problem:
    """Return the problem that is to be planned, with the diagnostics of its untapered state."""
    taper = require_flag("taper", taper)
    problem = with_ground_start(hamiltonian, state)
    diagnostics = problem._diagnostics or _diagnosed(problem._operator, start_of(problem))
    result = _tapered(problem, diagnostics) if taper else problem
    vars(problem)["_diagnostics"] = vars(result)["_diagnostics"] = diagnostics
    return result


def purified(
    hamiltonian: HamiltonianLike, state: StateLike | None
) -> tuple[HamiltonianLike, StateLike | None]:
    """Return 1 ⊗ H with the `purification` of a mixed state, which has the same energies.

    Any other state comes back as it is.
    """
    if not isinstance(state, DensityMatrix):
        return hamiltonian, state
    given = _as_problem(hamiltonian)
    operator = given._operator
    if (pure := purification(state, operator.num_qubits, operator.matrix_size)) is None:
        return given, state
    if operator.is_sparse:
        raise ValueError("a sparse Hamiltonian needs a pure state, and the density matrix is mixed")
    extra = pure.num_qubits - operator.num_qubits
    if operator.is_dense:
        wider = np.kron(np.eye(2**extra), operator.dense())
    else:
        wider = operator.pauli_sum.expand(SparsePauliOp("I" * extra))
    dropped = given.truncation_error
    problem = Problem(wider, pure, given.unit, name=given.name, truncation_error=dropped)
    # The further qubits are no orbitals, and their ones must not be reported as electrons.
    vars(problem)["_diagnostics"] = Diagnostics()
    return problem, None


def _as_problem(hamiltonian: HamiltonianLike) -> Problem:
    return hamiltonian if isinstance(hamiltonian, Problem) else Problem(hamiltonian)


def _tapered(problem: Problem, diagnostics: Diagnostics) -> Problem:
    terms, state, symmetries = taper_qubits(problem._operator.pauli_sum, start_of(problem))
    if not symmetries:
        return problem
    qubits = "qubit" if len(symmetries) == 1 else "qubits"
    state = state.described(f"{state.description}, less {len(symmetries)} tapered {qubits}")
    operator = TaperedSum(terms, _find_sector(problem, diagnostics, symmetries))
    dropped = problem.truncation_error
    return Problem(operator, state, problem.unit, name=problem.name, truncation_error=dropped)


def _find_sector(
    problem: Problem, diagnostics: Diagnostics, symmetries: list[Pauli]
) -> UntaperedSector | None:
    """Return the electrons' sector, if the state has definite ones and parities taper it."""
    operator = problem._operator
    if operator.num_qubits > MAX_INDEXED_QUBITS or any(string.x.any() for string in symmetries):
        return None
    if operator.spin_qubits is not None and diagnostics.spins is not None:
        counted = operator.spin_qubits
    elif operator.filling is not None and diagnostics.sharp_ones is not None:
        counted = np.arange(operator.num_qubits)[None]
    else:
        return None
    remaining, parities = np.arange(operator.num_qubits), []
    for string in symmetries:
        parities.append(tuple(remaining[string.z].tolist()))
        remaining = remaining[remaining != parities[-1][0]]
    conserves_spin = bool(operator.conserves_spin) and len(counted) == 2
    return UntaperedSector(start_of(problem).likeliest, tuple(parities), counted, conserves_spin)


def _diagnosed(operator: Hamiltonian, state: State) -> Diagnostics:
    conserved, stated = operator.conserves_ones(), operator.electrons
    # A file's Pauli terms may count electrons in another way. No sector can be searched then.
    searched = state.automatic and (conserved or not stated)
    ones = ones_in(state) if conserved else None
    spins, spin, rival = None, None, None
    if operator.spin_qubits is not None:
        spins = sharp([ones_in(state, own) for own in operator.spin_qubits])
        if operator.conserves_spin and (support := state.support(_MAX_DETERMINANTS)):
            spin = spin_squared(*support, operator.spin_qubits)
    chosen = operator.start_behind(state)
    if chosen is not None and chosen.electrons is not None:
        ones, rival = (sum(chosen.electrons), 0.0), chosen.rival
        spins = chosen.electrons if len(chosen.electrons) == 2 else None
    return Diagnostics(
        state.automatic,
        operator.variational_energy(state) if searched else None,
        ones,
        None if stated is None else sum(stated),
        spins,
        spin,
        rival,
    )
