"""Remove a qubit for each Z2 symmetry of which the initial state is an eigenstate."""

import functools
import itertools
import math
import operator

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from qpe_toolkit._progress import progress
from qpe_toolkit.gates._paulis import (
    PAULI_MATRICES,
    add_by_label,
    merge_terms,
    pauli_sum,
    split_constant,
    string_images,
)
from qpe_toolkit.gates.states._factors import Factor, as_states, look_up
from qpe_toolkit.gates.states._sparse_preparation import is_sparse
from qpe_toolkit.gates.states._state import State

#: A state is an eigenstate of a string if it is this near to one, in norm.
_TOLERANCE = 1e-9
#: For an entangled state, products of the symmetries are tried up to this many amplitudes in all.
_MAX_WORK = 2**26


@progress("tapering")
def taper_qubits(
    hamiltonian: SparsePauliOp, state: State
) -> tuple[SparsePauliOp, State, list[Pauli]]:
    """Return a Hamiltonian and a state in that state's sector. At least one qubit stays.

    The symmetries come third. Each is on the qubits that those before it left, and costs the lowest
    qubit on which it acts. The state's factors must be small enough to list.
    """
    hamiltonian, symmetries = merge_terms(hamiltonian), []
    while state.num_qubits > 1:
        found = _symmetry(hamiltonian, state)
        if found is None:
            break
        hamiltonian, state = _without(*found, hamiltonian, state)
        symmetries.append(found[0])
    return hamiltonian, state, symmetries


def _symmetry(hamiltonian: SparsePauliOp, state: State) -> tuple[Pauli, int] | None:
    """Find a string that commutes with every term and keeps the state, and its eigenvalue."""
    size = state.num_qubits
    if state.spinors is None:
        assert state.factors is not None
        return _entangled_symmetry(hamiltonian, state.factors)
    # A product state is kept only by products of the letters that keep its single qubits.
    letters, signs = np.zeros(size, dtype=int), np.ones(size, dtype=int)
    for letter, sign in itertools.product((1, 2, 3), (1, -1)):
        misfit = state.spinors @ PAULI_MATRICES[letter].T - sign * state.spinors
        kept = np.linalg.norm(misfit, axis=1) < _TOLERANCE
        letters[kept], signs[kept] = letter, sign
    own = split_constant(hamiltonian)[1].letters
    qubits = np.flatnonzero(letters)
    for members in _null_space(((own > 0) & (own != letters))[:, qubits])[:1]:
        chosen = np.zeros(size, dtype=bool)
        chosen[qubits] = members
        return Pauli((chosen & (letters > 1), chosen & (letters % 2 > 0))), signs[chosen].prod()
    return None


def _entangled_symmetry(
    hamiltonian: SparsePauliOp, factors: list[Factor]
) -> tuple[Pauli, int] | None:
    basis = _null_space(np.hstack([hamiltonian.paulis.x, hamiltonian.paulis.z]))
    subsets = (s for n in range(len(basis)) for s in itertools.combinations(basis, n + 1))
    tries = min(4096, _MAX_WORK // sum(len(factor.states) for factor in factors))
    for subset in itertools.islice(subsets, max(len(basis), tries)):
        string = Pauli(tuple(np.split(functools.reduce(operator.xor, subset), 2)))
        signs = list(itertools.takewhile(bool, (_sign(string, factor) for factor in factors)))
        if len(signs) == len(factors):
            return string, math.prod(signs)
    return None


def _sign(string: Pauli, factor: Factor) -> int:
    """Return the eigenvalue of a string's part on a factor, or 0 if that is no eigenstate."""
    x, z = (as_states(bits[None, factor.qubits]) for bits in (string.x, string.z))
    (targets,), (values,) = string_images(x, z, factor.states)
    places, inside = look_up(factor.states, targets)
    there = np.where(inside, factor.amplitudes[places], 0)
    image = values * factor.amplitudes
    return next((s for s in (1, -1) if np.linalg.norm(image - s * there) < _TOLERANCE), 0)


def _without(
    string: Pauli, sign: int, hamiltonian: SparsePauliOp, state: State
) -> tuple[SparsePauliOp, State]:
    """Drop one qubit of a symmetry G whose eigenvalue is ``sign``.

    Take a letter τ on that qubit that anticommutes with G. Then (1 + sign·G)/√2 maps the states
    with τ = 1 onto the sector. Of a term P and its equal there, sign·G·P, just one commutes with τ.
    """
    # Dropping the lowest keeps the dictionary order of the terms' flips.
    qubit = int(np.flatnonzero(string.x | string.z)[0])
    by_z = string.x[qubit]  # τ is Z if G flips the qubit, and else X.
    clashes = (hamiltonian.paulis.x if by_z else hamiltonian.paulis.z)[:, qubit]
    both = hamiltonian + hamiltonian.dot(SparsePauliOp(string, sign))
    both = both[np.arange(len(hamiltonian)) + len(hamiltonian) * clashes]
    x, z = (np.delete(bits, qubit, axis=1) for bits in (both.paulis.x, both.paulis.z))
    smaller = merge_terms(pauli_sum(x, z, both.coeffs))
    if state.spinors is not None:
        spinors = np.delete(state.spinors, qubit, axis=0)
        return smaller, State(len(spinors), state.description, spinors=spinors)
    assert state.factors is not None
    factors = [_projected(factor, qubit, by_z) for factor in state.factors]
    factors = [factor for factor in factors if len(factor.qubits)]
    rest = State(state.num_qubits - 1, state.description, product=factors)
    if len(factors) == 1 and not is_sparse(factors[0]):
        rest = State(rest.num_qubits, rest.description, vector=factors[0].vector())
    return smaller, rest


def _projected(factor: Factor, qubit: int, by_z: bool) -> Factor:
    """Project a qubit on Z = 1 or X = 1 and drop it. The higher qubits move down by one."""
    qubits, states, amplitudes = factor
    if qubit in qubits:
        place = int(np.searchsorted(qubits, qubit))
        kept = ~(by_z & (states >> place & 1).astype(bool))
        shorter = states >> place + 1 << place | states & 2**place - 1
        states, labels = np.unique(shorter[kept], return_inverse=True)
        amplitudes = add_by_label(labels, amplitudes[kept])
        qubits, amplitudes = np.delete(qubits, place), amplitudes / np.linalg.norm(amplitudes)
    return Factor(qubits - (qubits > qubit), states, amplitudes).pruned()


def _null_space(matrix: np.ndarray) -> list[np.ndarray]:
    """Return a basis of the sets of columns that add up to zero, modulo 2."""
    pivots: dict[int, tuple[int, np.ndarray]] = {}
    basis = []
    for column, members in zip(matrix.T, np.eye(matrix.shape[1], dtype=bool), strict=True):
        bits = int.from_bytes(np.packbits(column).tobytes())
        while (top := bits.bit_length()) in pivots:
            bits, members = bits ^ pivots[top][0], members ^ pivots[top][1]
        if bits:
            pivots[top] = bits, members
        else:
            basis.append(members)
    return basis
