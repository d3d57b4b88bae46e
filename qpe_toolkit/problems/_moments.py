"""The mean and spread of the energy in a state, without diagonalising anything."""

import math

import numpy as np

from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._paulis import (
    FlipGroups,
    Terms,
    add_by_label,
    merge_terms,
    split_constant,
)
from qpe_toolkit.problems._problem import Hamiltonian
from qpe_toolkit.problems._states import State

#: Entries held, and operations spent, before the moments are given up as too dear.
_MAX_ENTRIES = 2**23
_MAX_WORK = 5 * 10**8

#: I, X, Z and Y, indexed by x + 2z.
PAULI_MATRICES = np.array(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]]
)


def energy_moments(operator: Hamiltonian, state: State) -> tuple[float, float] | None:
    """Return ⟨H⟩ and its standard deviation, or None for a state too large to evaluate."""
    if isinstance(operator, HermitianMatrix):
        vector = state.dense()[: operator.size]
        image = operator.entries @ vector
        mean = np.vdot(vector, image).real
        return float(mean), float(np.linalg.norm(image - mean * vector))
    constant, terms = split_constant(merge_terms(operator))
    if not len(terms):
        return constant, 0.0
    num_groups = int(terms.flip_labels().max()) + 1
    if support := state.support(min(_MAX_ENTRIES // num_groups, _MAX_WORK // len(terms))):
        mean, deviation = _from_amplitudes(terms, *support)
    elif state.spinors is not None and len(terms) ** 2 * terms.num_qubits <= _MAX_WORK:
        mean, deviation = _from_product(terms, state.spinors)
    else:
        return None
    return constant + mean, deviation


def _from_amplitudes(terms: Terms, states: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    groups = FlipGroups(terms, terms.flip_labels())
    targets = np.append(states, states[:, None] ^ groups.flips)
    parts = np.append(0 * values, groups.values(states) * groups.phases * values[:, None])
    labels = np.unique(targets, return_inverse=True)[1]
    image, own = add_by_label(labels, parts), labels[: len(states)]
    mean = np.vdot(values, image[own]).real
    image[own] -= mean * values
    return float(mean), float(np.linalg.norm(image))


def _from_product(terms: Terms, spinors: np.ndarray) -> tuple[float, float]:
    """In a product state ⟨PQ⟩ is the product of the qubits' own ⟨P_k Q_k⟩."""
    singles = np.ones(len(terms))
    pairs = np.ones((len(terms), len(terms)), dtype=complex)
    for column, spinor in zip(terms.letters.T, spinors, strict=True):
        images = PAULI_MATRICES @ spinor
        table = images.conj() @ images.T
        singles *= table[0, column].real
        pairs *= table[np.ix_(column, column)]
    mean = float(terms.coeffs @ singles)
    variance = terms.coeffs @ pairs.real @ terms.coeffs - mean**2
    rounding = 1e-15 * terms.num_qubits * terms.one_norm**2
    return mean, math.sqrt(max(variance, 0) + rounding)
