"""The mean of the energy in a state, and its spread."""

import math

import numpy as np
import scipy.sparse

from qpe_toolkit.gates._paulis import (
    FlipGroups,
    Terms,
    add_by_label,
    label_rows,
    pack,
    string_images,
)
from qpe_toolkit.gates.states._factors import Factor
from qpe_toolkit.gates.states._state import State

#: Entries held, and operations spent, before the moments are given up as too dear.
_MAX_ENTRIES = 2**23
_MAX_WORK = 5 * 10**8


def pauli_moments(terms: Terms, state: State) -> tuple[float, float] | None:
    """Return the mean and standard deviation of some terms, or None for too large a state."""
    if not len(terms):
        return 0.0, 0.0
    num_groups = int(terms.flip_labels().max()) + 1
    if support := state.support(min(_MAX_ENTRIES // num_groups, _MAX_WORK // len(terms))):
        return _from_amplitudes(terms, *support)
    if state.factors is None or len(terms) ** 2 * len(state.factors) > _MAX_WORK:
        return None
    return _from_factors(terms, state.factors)


def _from_amplitudes(terms: Terms, states: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    groups = FlipGroups(terms, terms.flip_labels())
    targets = np.append(states, states[:, None] ^ groups.flips)
    parts = np.append(0 * values, groups.values(states) * groups.phases * values[:, None])
    labels = np.unique(targets, return_inverse=True)[1]
    image, own = add_by_label(labels, parts), labels[: len(states)]
    mean = np.vdot(values, image[own]).real
    image[own] -= mean * values
    return float(mean), float(np.linalg.norm(image))


def _from_factors(terms: Terms, factors: list[Factor]) -> tuple[float, float] | None:
    """In a product state ⟨PQ⟩ is the product of the factors' own ⟨P_k Q_k⟩."""
    # The identity comes last, so the last row holds the means of the terms themselves.
    pairs = np.ones((len(terms) + 1,) * 2, dtype=complex)
    for qubits, states, amplitudes in factors:
        x, z = (np.append(pack(bits[:, qubits]), np.uint64(0)) for bits in (terms.x, terms.z))
        first, labels = label_rows(np.column_stack([x, z]))
        if len(first) * len(states) > _MAX_ENTRIES:
            return None
        targets, values = string_images(x[first], z[first], states)
        columns = np.unique(targets.ravel(), return_inverse=True)[1]
        starts = len(states) * np.arange(len(first) + 1)
        images = scipy.sparse.csr_array(((values * amplitudes).ravel(), columns, starts))
        pairs *= (images.conj() @ images.T).toarray()[np.ix_(labels, labels)]
    mean = float(terms.coeffs @ pairs[-1, :-1].real)
    variance = terms.coeffs @ pairs[:-1, :-1].real @ terms.coeffs - mean**2
    rounding = 1e-15 * terms.num_qubits * terms.one_norm**2
    return mean, math.sqrt(max(variance, 0) + rounding)
