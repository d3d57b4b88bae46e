"""The mean of the energy in a state, and its spread."""

import math

import numpy as np
import scipy.sparse

from qpe_toolkit.gates._paulis import (
    FlipGroups,
    Terms,
    add_by_label,
    apply_strings,
    label_rows,
    pack,
)
from qpe_toolkit.gates.states._factors import Factor
from qpe_toolkit.gates.states._state import State

#: The moments are given up if they would hold more entries. So many take 128 MiB for each array.
_MAX_ENTRIES = 2**23
#: They are also given up beyond so many operations, which take seconds.
_MAX_WORK = 5 * 10**8


def compute_pauli_moments(terms: Terms, state: State) -> tuple[float, float] | None:
    """Return the mean and standard deviation of some terms, or None for too large a state."""
    if not len(terms):
        return 0.0, 0.0
    num_groups = int(terms.label_by_flip().max()) + 1
    max_states = min(_MAX_ENTRIES // num_groups, _MAX_WORK // len(terms))
    support = state.find_support(max_states)
    if support is not None:
        states, amplitudes = support
        return _compute_from_amplitudes(terms, states, amplitudes)
    if state.factors is None or len(terms) ** 2 * len(state.factors) > _MAX_WORK:
        return None
    return _compute_from_factors(terms, state.factors)


def _compute_from_amplitudes(
    terms: Terms, states: np.ndarray, amplitudes: np.ndarray
) -> tuple[float, float]:
    """Apply H to the state. The standard deviation is the norm of (H − ⟨H⟩)|ψ⟩."""
    groups = FlipGroups(terms, terms.label_by_flip())
    # The state's basis states come first, with no amplitude, so that each has a place in the image.
    targets = np.append(states, states[:, None] ^ groups.flips)
    parts = np.append(
        0 * amplitudes, groups.compute_values(states) * groups.phases * amplitudes[:, None]
    )
    _, labels = np.unique(targets, return_inverse=True)
    image = add_by_label(labels, parts)
    places = labels[: len(states)]
    mean = np.vdot(amplitudes, image[places]).real
    image[places] -= mean * amplitudes
    return float(mean), float(np.linalg.norm(image))


def _compute_from_factors(terms: Terms, factors: list[Factor]) -> tuple[float, float] | None:
    """Use that in a product state ⟨PQ⟩ is the product of each factor's ⟨P_k Q_k⟩."""
    # The identity comes last, so the last row holds the means of the terms themselves.
    pair_means = np.ones((len(terms) + 1, len(terms) + 1), dtype=complex)
    identity = np.uint64(0)
    for qubits, states, amplitudes in factors:
        x = np.append(pack(terms.x[:, qubits]), identity)
        z = np.append(pack(terms.z[:, qubits]), identity)
        first, labels = label_rows(np.column_stack([x, z]))
        if len(first) * len(states) > _MAX_ENTRIES:
            return None
        # Each distinct string's image of the factor is a row of a sparse matrix.
        targets, phases = apply_strings(x[first], z[first], states)
        _, columns = np.unique(targets.ravel(), return_inverse=True)
        row_starts = len(states) * np.arange(len(first) + 1)
        images = scipy.sparse.csr_array(((phases * amplitudes).ravel(), columns, row_starts))
        pair_means *= (images.conj() @ images.T).toarray()[np.ix_(labels, labels)]
    mean = float(terms.coeffs @ pair_means[-1, :-1].real)
    variance = terms.coeffs @ pair_means[:-1, :-1].real @ terms.coeffs - mean**2
    # The variance is a difference of large numbers, and must not come out too small.
    rounding = 1e-15 * terms.num_qubits * terms.one_norm**2
    return mean, math.sqrt(max(variance, 0) + rounding)
