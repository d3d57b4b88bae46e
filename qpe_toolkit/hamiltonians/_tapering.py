"""Remove a qubit for each Z2 symmetry of which the initial state is an eigenstate."""

import functools
import itertools
import operator
from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from qpe_toolkit._progress import track_progress
from qpe_toolkit.gates._paulis import (
    PAULI_MATRICES,
    add_by_label,
    apply_strings,
    build_pauli_sum,
    merge_terms,
    split_constant,
)
from qpe_toolkit.gates.states._factors import Factor, as_states, look_up
from qpe_toolkit.gates.states._sparse_preparation import is_sparse
from qpe_toolkit.gates.states._state import State

#: A state is an eigenstate of a string if it is this near to one, in norm.
_TOLERANCE = 1e-9
#: For an entangled state, products of the symmetries are tried up to this many amplitudes in all.
_MAX_WORK = 2**26
#: Nor are more products tried than twelve symmetries have, since each takes a loop in Python.
_MAX_PRODUCTS = 4096


@track_progress("tapering")
def taper_qubits(
    hamiltonian: SparsePauliOp, state: State
) -> tuple[SparsePauliOp, State, list[Pauli]]:
    """Return a Hamiltonian and a state in that state's sector. At least one qubit stays.

    The symmetries come third, each with the sign that makes its eigenvalue 1. Each is on the qubits
    that those before it left, and costs the lowest qubit on which it acts. The state's factors must
    be small enough to list.
    """
    hamiltonian = merge_terms(hamiltonian)
    symmetries = []
    while state.num_qubits > 1:
        found = _find_symmetry(hamiltonian, state)
        if found is None:
            break
        string, eigenvalue = found
        symmetry = string if eigenvalue == 1 else -string
        hamiltonian = merge_terms(_remove_qubit(hamiltonian, symmetry))
        state = _project_state(state, *_choose_qubit(symmetry))
        symmetries.append(symmetry)
    return hamiltonian, state, symmetries


def taper_terms(terms: SparsePauliOp, symmetries: list[Pauli]) -> tuple[SparsePauliOp, np.ndarray]:
    """Taper each term of any operator by the symmetries of `taper_qubits`. No two are added up.

    A term that anticommutes with a symmetry leads out of the sector, and gets the coefficient 0.
    The second result tells which those are.
    """
    leaves = np.zeros(len(terms), dtype=bool)
    for symmetry in symmetries:
        leaves |= terms.paulis.anticommutes(symmetry)
        terms = _remove_qubit(terms, symmetry)
    return SparsePauliOp(terms.paulis, np.where(leaves, 0, terms.coeffs)), leaves


def restore_symmetries(symmetries: list[Pauli]) -> list[Pauli]:
    """Write the symmetries of `taper_qubits` on the qubits before any was removed.

    A removed qubit had τ = 1, as `_remove_qubit` explains. So a later string may take the letter τ
    there, and does so if that makes it commute with the symmetry that removed the qubit.
    """
    restored: list[Pauli] = []
    for symmetry in reversed(symmetries):
        qubit, tau_is_z = _choose_qubit(symmetry)
        tau = Pauli("Z" if tau_is_z else "X")
        widened = []
        for string in restored:
            with_identity = string.insert(qubit, Pauli("I"))
            commutes = with_identity.commutes(symmetry)
            widened.append(with_identity if commutes else string.insert(qubit, tau))
        restored = [symmetry, *widened]
    return restored


def _find_symmetry(hamiltonian: SparsePauliOp, state: State) -> tuple[Pauli, int] | None:
    """Find a string that commutes with every term and keeps the state, and its eigenvalue."""
    if state.spinors is not None:
        return _find_product_symmetry(hamiltonian, state.spinors)
    assert state.factors is not None
    return _find_entangled_symmetry(hamiltonian, state.factors)


def _find_product_symmetry(
    hamiltonian: SparsePauliOp, spinors: np.ndarray
) -> tuple[Pauli, int] | None:
    """Search the products of the letters that keep the single qubits. No others keep the state."""
    # Letters are numbered x + 2z. A qubit that is an eigenstate of none keeps the identity.
    letters = np.zeros(len(spinors), dtype=int)
    eigenvalues = np.ones(len(spinors), dtype=int)
    for letter, eigenvalue in itertools.product((1, 2, 3), (1, -1)):
        misfit = spinors @ PAULI_MATRICES[letter].T - eigenvalue * spinors
        is_eigenstate = np.linalg.norm(misfit, axis=1) < _TOLERANCE
        letters[is_eigenstate] = letter
        eigenvalues[is_eigenstate] = eigenvalue
    _, terms = split_constant(hamiltonian)
    term_letters = terms.letters
    anticommutes = (term_letters > 0) & (term_letters != letters)
    qubits = np.flatnonzero(letters)
    basis = find_null_space(anticommutes[:, qubits])
    if not basis:
        return None
    chosen = np.zeros(len(spinors), dtype=bool)
    chosen[qubits] = basis[0]
    x = chosen & (letters % 2 > 0)
    z = chosen & (letters > 1)
    return Pauli((z, x)), eigenvalues[chosen].prod()


def _find_entangled_symmetry(
    hamiltonian: SparsePauliOp, factors: list[Factor]
) -> tuple[Pauli, int] | None:
    """Try the generators of all strings that commute with H, and then products of them."""
    generators = find_null_space(np.hstack([hamiltonian.paulis.x, hamiltonian.paulis.z]))
    num_amplitudes = sum(len(factor.states) for factor in factors)
    affordable = min(_MAX_PRODUCTS, _MAX_WORK // num_amplitudes)
    num_tries = max(len(generators), affordable)
    for string in itertools.islice(_multiply_generators(generators), num_tries):
        eigenvalue = _find_eigenvalue(string, factors)
        if eigenvalue is not None:
            return string, eigenvalue
    return None


def _multiply_generators(generators: list[np.ndarray]) -> Iterator[Pauli]:
    """Yield the products of one generator, then of two, and so on. Each has z bits, then x bits."""
    for count in range(1, len(generators) + 1):
        for subset in itertools.combinations(generators, count):
            z, x = np.split(functools.reduce(operator.xor, subset), 2)
            yield Pauli((z, x))


def _find_eigenvalue(string: Pauli, factors: list[Factor]) -> int | None:
    """Return a string's eigenvalue in a product of factors, or None if that is no eigenstate."""
    eigenvalue = 1
    for factor in factors:
        x = as_states(string.x[None, factor.qubits])
        z = as_states(string.z[None, factor.qubits])
        targets, phases = apply_strings(x, z, factor.states)
        image = phases[0] * factor.amplitudes
        places, is_occupied = look_up(factor.states, targets[0])
        at_targets = np.where(is_occupied, factor.amplitudes[places], 0)
        if np.linalg.norm(image - at_targets) < _TOLERANCE:
            continue
        if np.linalg.norm(image + at_targets) >= _TOLERANCE:
            return None
        eigenvalue = -eigenvalue
    return eigenvalue


def _choose_qubit(symmetry: Pauli) -> tuple[int, bool]:
    """Return the qubit that a symmetry removes, and whether the letter τ there is Z and not X."""
    # Dropping the lowest keeps the dictionary order of the terms' flips.
    qubit = int(np.flatnonzero(symmetry.x | symmetry.z)[0])
    return qubit, bool(symmetry.x[qubit])


def _remove_qubit(terms: SparsePauliOp, symmetry: Pauli) -> SparsePauliOp:
    """Drop one qubit of a symmetry G from each term that commutes with it, where G = 1.

    Take a letter τ on that qubit that anticommutes with G. Then (1 + G)/√2 maps the states with
    τ = 1 onto the sector. There a term P equals G·P, and just one of the two commutes with τ.
    """
    qubit, tau_is_z = _choose_qubit(symmetry)
    anticommutes = terms.paulis.x[:, qubit] if tau_is_z else terms.paulis.z[:, qubit]
    # Qiskit's sum lists the terms P first, and then the terms G·P.
    both_forms = terms + terms.dot(SparsePauliOp(symmetry))
    rows = np.arange(len(terms))
    commuting = both_forms[np.where(anticommutes, rows + len(terms), rows)]
    x = np.delete(commuting.paulis.x, qubit, axis=1)
    z = np.delete(commuting.paulis.z, qubit, axis=1)
    return build_pauli_sum(x, z, commuting.coeffs)


def _project_state(state: State, qubit: int, on_z: bool) -> State:
    """Project a qubit on Z = 1, or else on X = 1, and drop it."""
    num_qubits = state.num_qubits - 1
    if state.spinors is not None:
        spinors = np.delete(state.spinors, qubit, axis=0)
        return State(num_qubits, state.description, spinors=spinors)
    assert state.factors is not None
    projected = [_project_factor(factor, qubit, on_z) for factor in state.factors]
    factors = [factor for factor in projected if len(factor.qubits)]
    if len(factors) == 1 and not is_sparse(factors[0]):
        return State(num_qubits, state.description, vector=factors[0].to_vector())
    return State(num_qubits, state.description, product=factors)


def _project_factor(factor: Factor, qubit: int, on_z: bool) -> Factor:
    """Do the same to one factor, which need not have the qubit. Higher qubits move down by one."""
    qubits, states, amplitudes = factor
    if qubit in qubits:
        place = int(np.searchsorted(qubits, qubit))
        if on_z:
            is_zero = (states >> place & 1) == 0
            states = states[is_zero]
            amplitudes = amplitudes[is_zero]
        # On X = 1, the amplitudes of two states that differ only in the qubit add up.
        high_bits = (states >> (place + 1)) << place
        low_bits = states & (2**place - 1)
        states, labels = np.unique(high_bits | low_bits, return_inverse=True)
        amplitudes = add_by_label(labels, amplitudes)
        amplitudes = amplitudes / np.linalg.norm(amplitudes)
        qubits = np.delete(qubits, place)
    return Factor(qubits - (qubits > qubit), states, amplitudes).drop_negligible()


def find_null_space(matrix: np.ndarray) -> list[np.ndarray]:
    """Return a basis of the sets of columns that add up to zero, modulo 2."""
    # This is Gaussian elimination, with a column as one integer. A pivot is a sum of columns with
    # the set of its members, and is filed under its highest bit.
    pivots: dict[int, tuple[int, np.ndarray]] = {}
    basis = []
    for column, members in zip(matrix.T, np.eye(matrix.shape[1], dtype=bool), strict=True):
        bits = int.from_bytes(np.packbits(column).tobytes())
        while bits.bit_length() in pivots:
            pivot_bits, pivot_members = pivots[bits.bit_length()]
            bits ^= pivot_bits
            members = members ^ pivot_members
        if bits:
            pivots[bits.bit_length()] = bits, members
        else:
            basis.append(members)
    return basis
