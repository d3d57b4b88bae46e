"""Taper a problem: its Hamiltonian and its start together."""

import numpy as np
from qiskit.quantum_info import Pauli

from qpe_toolkit._checks import require_flag
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import ConservedOperator, Parity, Sector
from qpe_toolkit.hamiltonians._tapered import Determinants, TaperedHamiltonian
from qpe_toolkit.hamiltonians._tapering import restore_symmetries, taper_qubits
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    find_start,
    get_diagnostics,
    get_start,
    get_state,
    replace_content,
)
from qpe_toolkit.problems._start import resolve_mixed_start, resolve_start, resolve_without_terms
from qpe_toolkit.problems._state_input import StateLike


def taper(hamiltonian: HamiltonianLike, state: StateLike | None = None) -> Problem:
    """Remove a qubit for each Z2 symmetry, and map the initial state along.

    A symmetry is a Pauli string that commutes with every term. Only those of which the state is an
    eigenstate are used, so the state keeps all its levels and their weights. If there is none, the
    problem comes back as it is. At least one qubit stays. A tapered molecule keeps its integrals
    and its electrons.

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
    resolved = resolve_start(hamiltonian, state)
    tapered = taper_problem(resolved, fixes_sector=True)
    if tapered is resolved and isinstance(hamiltonian, Problem):
        is_unchanged = find_start(hamiltonian) is get_start(resolved)
        return hamiltonian if is_unchanged else resolved
    return tapered


def pose_problem(
    hamiltonian: HamiltonianLike,
    state: StateLike | None,
    taper: bool,
    *,
    needs_pauli_terms: bool = True,
) -> Problem:
    """Return the problem that an energy is planned for: resolved, and tapered if that is asked."""
    taper = require_flag("taper", taper)
    if not needs_pauli_terms and not taper:
        operator = as_hamiltonian(hamiltonian)
        if isinstance(operator, ElectronicHamiltonian) and not operator.can_be_mapped:
            return resolve_without_terms(hamiltonian, state)
    problem = resolve_mixed_start(hamiltonian, state)
    return taper_problem(problem) if taper else problem


def taper_problem(problem: Problem, *, fixes_sector: bool = False) -> Problem:
    """Taper a problem whose start is resolved. It keeps the diagnostics of the untapered state.

    Unless that ``fixes_sector``, an exhaustive run still looks in every sector of the symmetries.
    """
    hamiltonian = as_hamiltonian(problem)
    terms = hamiltonian.pauli_sum
    start = get_start(problem)
    if start.state.factors is None:
        cause = f"the entangled state on {problem.num_qubits} qubits is too large to write out"
        if start.origin is Origin.USER:
            raise TooLargeError(f"{cause}; at this size only a product state is tapered")
        warn(f"{cause}, so nothing is tapered; give a product state to taper at this size")
        return problem
    terms, state, symmetries = taper_qubits(terms, start.state)
    if not symmetries:
        return problem
    qubits = "qubit" if len(symmetries) == 1 else "qubits"
    state = state.replace_description(
        f"{state.description}, less {len(symmetries)} tapered {qubits}"
    )
    fixed_strings = _list_fixed_strings(hamiltonian, symmetries if fixes_sector else [])
    determinants = _find_determinants(problem, symmetries)
    removed_strings = tuple(string.to_label() for string in symmetries)
    tapered = TaperedHamiltonian(terms, hamiltonian, determinants, fixed_strings, removed_strings)
    return replace_content(
        problem,
        hamiltonian=tapered,
        start=Start(state, start.origin),
        diagnostics=get_diagnostics(problem),
    )


def _list_fixed_strings(
    parent: Hamiltonian, symmetries: list[Pauli]
) -> tuple[tuple[str, int], ...] | None:
    """Return the symmetries on the first qubits. A second tapering loses track of those."""
    if isinstance(parent, TaperedHamiltonian):
        return None if symmetries else parent.fixed_strings
    labels = [string.to_label() for string in restore_symmetries(symmetries)]
    return tuple((label.lstrip("-"), -1 if label.startswith("-") else 1) for label in labels)


def _find_determinants(problem: Problem, symmetries: list[Pauli]) -> Determinants | None:
    """Return the electrons' sector, if the state has definite ones and only parities taper it."""
    hamiltonian = as_hamiltonian(problem)
    diagnostics = get_diagnostics(problem)
    if hamiltonian.num_qubits > MAX_INDEXED_QUBITS or any(string.x.any() for string in symmetries):
        return None
    conserved = hamiltonian.symmetries
    operators: list[ConservedOperator]
    if conserved.spin_numbers and diagnostics.spins is not None:
        operators = list(conserved.spin_numbers)
    elif hamiltonian.sector and conserved.total_number and diagnostics.sharp_ones is not None:
        operators = [conserved.total_number]
    else:
        return None
    # Each symmetry is written on the qubits that those before it left.
    remaining = np.arange(hamiltonian.num_qubits)
    for string in symmetries:
        qubits = remaining[string.z].tolist()
        operators.append(Parity(tuple(qubits)))
        remaining = remaining[remaining != qubits[0]]
    reference = get_state(problem).likeliest
    sector = Sector.containing(reference, operators)
    return Determinants(sector, reference, conserved.total_spin and len(sector.counts) == 2)
