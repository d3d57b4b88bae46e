"""The lowest product of single qubits that a quick search finds."""

from collections.abc import Callable

import numpy as np

from qpe_toolkit._progress import progress
from qpe_toolkit.gates._paulis import PAULI_MATRICES, Terms
from qpe_toolkit.gates.states._state import State

_STARTS = 8
_SWEEPS = 60
_DESCRIPTION = "the lowest product state found by a mean-field search"

#: Spins have shape (starts, qubits, 4) and hold ⟨I⟩, ⟨X⟩, ⟨Z⟩ and ⟨Y⟩. The energy is linear in
#: one qubit's four numbers; a field function returns the four coefficients, for every start.
_Field = Callable[[np.ndarray, int], np.ndarray]


@progress("finding a state")
def pauli_mean_field(terms: Terms) -> State:
    """Align each qubit against the field of the others, from several fixed random starts."""
    spins = _search(terms.num_qubits, _pauli_field(terms))
    return State(terms.num_qubits, _DESCRIPTION, spinors=_spinors(spins))


@progress("finding a state")
def matrix_mean_field(matrix: np.ndarray, size: int) -> State:
    """Do the same for a matrix on qubits, and keep the state on its first ``size`` rows."""
    num_qubits = len(matrix).bit_length() - 1
    vector = _product_vectors(_spinors(_search(num_qubits, _matrix_field(matrix)))[None])[0]
    vector[size:] = 0
    if np.linalg.norm(vector) < 1e-6:  # A constant matrix prefers no state to another.
        vector[0] = 1
    return State(
        num_qubits,
        _DESCRIPTION,
        vector=vector / np.linalg.norm(vector),
    )


def _search(num_qubits: int, field: _Field) -> np.ndarray:
    spins = np.ones((_STARTS, num_qubits, 4))
    directions = np.random.default_rng(0).normal(size=(_STARTS, num_qubits, 3))
    spins[..., 1:] = directions / np.linalg.norm(directions, axis=2, keepdims=True)
    for _ in range(_SWEEPS):
        before = spins.copy()
        for qubit in range(num_qubits):
            pull = field(spins, qubit)[:, 1:]
            strength = np.linalg.norm(pull, axis=1)
            felt = strength > 0
            spins[felt, qubit, 1:] = -pull[felt] / strength[felt, None]
        if np.abs(spins - before).max() < 1e-9:
            break
    # A basis state is cheaper to prepare and stays in one symmetry sector, so it wins a tie.
    rounded = np.zeros_like(spins)
    rounded[..., 0], rounded[..., 2] = 1, np.where(spins[..., 2] < 0, -1, 1)
    candidates = np.concatenate([rounded, spins])
    energies = (field(candidates, -1) * candidates[:, -1]).sum(axis=1)
    tie = 1e-9 * np.abs(energies).max()
    return candidates[np.flatnonzero(energies <= energies.min() + tie)[0]]


def _pauli_field(terms: Terms) -> _Field:
    """Only the last qubit, asked for as −1, counts the terms that do not touch it."""
    letters = terms.letters
    width = int(terms.weights.max(initial=1))
    qubits = np.argsort(letters == 0, axis=1, kind="stable")[:, :width]
    factors = np.take_along_axis(letters, qubits, axis=1)

    def field(spins: np.ndarray, qubit: int) -> np.ndarray:
        rows = np.arange(len(terms)) if qubit < 0 else np.flatnonzero(letters[:, qubit])
        others = spins.copy()
        others[:, qubit] = 1
        values = others[:, qubits[rows], factors[rows]].prod(axis=2) * terms.coeffs[rows]
        return values @ np.eye(4)[letters[rows, qubit]]

    return field


def _matrix_field(matrix: np.ndarray) -> _Field:
    centred = matrix - matrix.diagonal().mean() * np.eye(len(matrix))

    def field(spins: np.ndarray, qubit: int) -> np.ndarray:
        spinors = np.repeat(_spinors(spins)[:, None], 2, axis=1)
        spinors[:, :, qubit] = np.eye(2)
        vectors = _product_vectors(spinors.reshape(2 * len(spins), -1, 2))
        shape = (len(spins), 2, -1)
        images = (vectors @ centred.T).reshape(shape)
        reduced = np.einsum("sai,sbi->sab", vectors.reshape(shape).conj(), images)
        return np.einsum("sab,pba->sp", reduced, PAULI_MATRICES).real / 2

    return field


def _spinors(spins: np.ndarray) -> np.ndarray:
    x, z, y = np.moveaxis(np.where(np.abs(spins) < 1e-6, 0, spins)[..., 1:], -1, 0)
    polar = np.arctan2(np.hypot(x, y), z)
    spinors = np.stack([np.cos(polar / 2), np.sin(polar / 2) * np.exp(1j * np.arctan2(y, x))], -1)
    return np.round(spinors, 15)


def _product_vectors(spinors: np.ndarray) -> np.ndarray:
    vectors = spinors[:, 0]
    for qubit in range(1, spinors.shape[1]):
        vectors = (spinors[:, qubit, :, None] * vectors[:, None]).reshape(len(spinors), -1)
    return vectors
