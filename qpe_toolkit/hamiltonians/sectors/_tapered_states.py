"""Carry a state between the qubits of a tapered Hamiltonian and those that it had before.

Each symmetry has cost the lowest qubit on which it acts. That qubit is projected on Z = 1 if the
symmetry flips it, and else on X = 1.
"""

import numpy as np
from qiskit.quantum_info import Pauli

from qpe_toolkit.gates._paulis import add_by_label, apply_strings
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, Factor, as_bits, as_states
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian

#: A state is carried with up to so many amplitudes, in about a second.
_MAX_STATES = 2**21


def untaper_state(hamiltonian: TaperedHamiltonian, state: State) -> State | None:
    """Return a state on the qubits before tapering, or None if it cannot be worked out."""
    parent = hamiltonian.parent
    if parent is not hamiltonian.before_tapering or parent.num_qubits > MAX_INDEXED_QUBITS:
        return None
    if hamiltonian.determinants is not None:
        return hamiltonian.restore_state(state, _MAX_STATES)
    strings = hamiltonian.fixed_strings
    support = state.find_support(_MAX_STATES >> len(strings)) if strings else None
    if not strings or support is None:
        return None
    states, amplitudes = support
    bits = np.zeros((len(states), parent.num_qubits), dtype=bool)
    removed = _list_removed_qubits(hamiltonian)
    bits[:, np.setdiff1d(np.arange(parent.num_qubits), removed)] = as_bits(states, state.num_qubits)
    states = as_states(bits)
    # The last qubit to go is the first to come back.
    for qubit, (label, sign) in zip(removed[::-1], strings[::-1], strict=True):
        string = Pauli(label)
        if not string.x[qubit]:
            states = np.append(states, states | np.uint64(1 << qubit))
            amplitudes = np.tile(amplitudes, 2)
        # On the qubits that went earlier, the string has only letters that are 1.
        is_back = ~np.isin(np.arange(parent.num_qubits), removed[: removed.index(qubit)])
        x = as_states(string.x[None] & is_back)
        z = as_states(string.z[None] & is_back)
        targets, factors = apply_strings(x, z, states)
        images = sign * factors[0] * amplitudes
        states, amplitudes = _add_up(np.append(states, targets[0]), np.append(amplitudes, images))
    factor = Factor(np.arange(parent.num_qubits), states, amplitudes)
    return State(parent.num_qubits, state.description, product=[factor])


def taper_state(hamiltonian: TaperedHamiltonian, state: State) -> State:
    """Undo `untaper_state`."""
    support = state.find_support(_MAX_STATES)
    assert support is not None
    states, amplitudes = support
    bits = as_bits(states, state.num_qubits)
    bits, amplitudes = remove_tapered_qubits(hamiltonian, bits, amplitudes)
    factor = Factor(np.arange(hamiltonian.num_qubits), *_add_up(as_states(bits), amplitudes))
    return State(hamiltonian.num_qubits, state.description, product=[factor])


def remove_tapered_qubits(
    hamiltonian: TaperedHamiltonian, bits: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a state of the parent's qubits, given as rows of bits, on those that remain."""
    if hamiltonian.determinants is not None:
        return bits[:, hamiltonian.determinants.list_kept_qubits(bits.shape[1])], amplitudes
    removed = _list_removed_qubits(hamiltonian)
    for qubit, (label, _) in zip(removed, hamiltonian.fixed_strings or (), strict=True):
        if Pauli(label).x[qubit]:
            amplitudes = amplitudes[~bits[:, qubit]]
            bits = bits[~bits[:, qubit]]
    states, amplitudes = _add_up(as_states(np.delete(bits, removed, axis=1)), amplitudes)
    return as_bits(states, hamiltonian.num_qubits), amplitudes


def _list_removed_qubits(hamiltonian: TaperedHamiltonian) -> list[int]:
    removed: list[int] = []
    for label, _ in hamiltonian.fixed_strings or ():
        string = Pauli(label)
        removed.append(int(np.setdiff1d(np.flatnonzero(string.x | string.z), removed)[0]))
    return removed


def _add_up(states: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the amplitudes of equal basis states, sort those that are left, and normalise."""
    states, labels = np.unique(states, return_inverse=True)
    amplitudes = add_by_label(labels, amplitudes)
    rows = np.flatnonzero(amplitudes)
    return states[rows], amplitudes[rows] / np.linalg.norm(amplitudes)
