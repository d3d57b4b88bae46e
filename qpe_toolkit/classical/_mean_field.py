"""The lowest product of single qubits that a quick search finds."""

from collections.abc import Callable

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.gates._paulis import PAULI_MATRICES, Terms
from qpe_toolkit.gates.states._state import State

#: A search can end in a local minimum, so it begins from so many random states.
_STARTS = 8
#: A start need not be converged, so the search ends after so many sweeps over the qubits.
_SWEEPS = 60
#: What reports call the state.
_DESCRIPTION = "the lowest product state found by a mean-field search"

#: Spins have shape (starts, qubits, 4) and hold ⟨I⟩, ⟨X⟩, ⟨Z⟩ and ⟨Y⟩. The energy is linear in
#: one qubit's four numbers; a field function returns the four coefficients, for every start.
#: It may leave out terms that do not touch the qubit, except for the last qubit, asked for as −1.
_Field = Callable[[np.ndarray, int], np.ndarray]


@track_progress("finding a state")
def find_pauli_mean_field(terms: Terms) -> State:
    """Align each qubit against the field of the others, from several fixed random starts."""
    spins = _align_spins(terms.num_qubits, _make_pauli_field(terms))
    return State(terms.num_qubits, _DESCRIPTION, spinors=_to_spinors(spins))


@track_progress("finding a state")
def find_matrix_mean_field(matrix: np.ndarray, size: int) -> State:
    """Do the same for a matrix on qubits, and keep the state on its first ``size`` rows."""
    num_qubits = len(matrix).bit_length() - 1
    spins = _align_spins(num_qubits, _make_matrix_field(matrix))
    vector = _multiply_spinors(_to_spinors(spins)[None])[0]
    vector[size:] = 0
    if np.linalg.norm(vector) < 1e-6:  # A constant matrix prefers no state to another.
        vector[0] = 1
    return State(num_qubits, _DESCRIPTION, vector=vector / np.linalg.norm(vector))


def _align_spins(num_qubits: int, field: _Field) -> np.ndarray:
    """Turn each spin against its field until none moves, and return the best of all starts."""
    spins = np.ones((_STARTS, num_qubits, 4))
    directions = np.random.default_rng(0).normal(size=(_STARTS, num_qubits, 3))
    spins[..., 1:] = directions / np.linalg.norm(directions, axis=2, keepdims=True)
    for _ in range(_SWEEPS):
        before = spins.copy()
        for qubit in range(num_qubits):
            local_field = field(spins, qubit)[:, 1:]
            strength = np.linalg.norm(local_field, axis=1)
            felt = strength > 0
            spins[felt, qubit, 1:] = -local_field[felt] / strength[felt, None]
        if np.abs(spins - before).max() < 1e-9:
            break
    return _choose_lowest(spins, field)


def _choose_lowest(spins: np.ndarray, field: _Field) -> np.ndarray:
    """Return the lowest of some product states, and of the basis states that are nearest them."""
    basis_states = np.zeros_like(spins)
    basis_states[..., 0] = 1
    basis_states[..., 2] = np.where(spins[..., 2] < 0, -1, 1)
    # A basis state is cheaper to prepare and stays in one symmetry sector, so it wins a tie.
    candidates = np.concatenate([basis_states, spins])
    energies = (field(candidates, -1) * candidates[:, -1]).sum(axis=1)
    tie = 1e-9 * np.abs(energies).max()
    return candidates[np.flatnonzero(energies <= energies.min() + tie)[0]]


def _make_pauli_field(terms: Terms) -> _Field:
    """Return the field of a Pauli sum. A term's mean is the product of its letters' means."""
    letters = terms.letters
    # Each term lists the qubits that it acts on, padded with identities, and its letters there.
    most_qubits = int(terms.weights.max(initial=1))
    term_qubits = np.argsort(letters == 0, axis=1, kind="stable")[:, :most_qubits]
    term_letters = np.take_along_axis(letters, term_qubits, axis=1)

    def compute_field(spins: np.ndarray, qubit: int) -> np.ndarray:
        rows = np.arange(len(terms)) if qubit < 0 else np.flatnonzero(letters[:, qubit])
        other_spins = spins.copy()
        other_spins[:, qubit] = 1
        means = other_spins[:, term_qubits[rows], term_letters[rows]].prod(axis=2)
        has_letter = np.eye(4)[letters[rows, qubit]]
        return (means * terms.coeffs[rows]) @ has_letter

    return compute_field


def _make_matrix_field(matrix: np.ndarray) -> _Field:
    """Return the field of a matrix, from the 2 × 2 matrix that the other qubits leave to one."""
    traceless = matrix - matrix.diagonal().mean() * np.eye(len(matrix))

    def compute_field(spins: np.ndarray, qubit: int) -> np.ndarray:
        # Each start gives two states, with the qubit set to 0 and to 1.
        spinors = np.repeat(_to_spinors(spins)[:, None], 2, axis=1)
        spinors[:, :, qubit] = np.eye(2)
        vectors = _multiply_spinors(spinors.reshape(2 * len(spins), -1, 2))
        shape = (len(spins), 2, -1)
        images = (vectors @ traceless.T).reshape(shape)
        on_qubit = np.einsum("sai,sbi->sab", vectors.reshape(shape).conj(), images)
        return np.einsum("sab,pba->sp", on_qubit, PAULI_MATRICES).real / 2

    return compute_field


def _to_spinors(spins: np.ndarray) -> np.ndarray:
    """Return each spin's two amplitudes. They are rounded, so that a basis state is exactly one."""
    cleaned = np.where(np.abs(spins) < 1e-6, 0, spins)
    _, x, z, y = np.moveaxis(cleaned, -1, 0)
    polar = np.arctan2(np.hypot(x, y), z)
    azimuth = np.arctan2(y, x)
    spinors = np.stack([np.cos(polar / 2), np.sin(polar / 2) * np.exp(1j * azimuth)], axis=-1)
    return np.round(spinors, 15)


def _multiply_spinors(spinors: np.ndarray) -> np.ndarray:
    """Return all amplitudes of several product states, with a row for each."""
    vectors = spinors[:, 0]
    for qubit in range(1, spinors.shape[1]):
        vectors = (spinors[:, qubit, :, None] * vectors[:, None]).reshape(len(spinors), -1)
    return vectors
