"""The number of ones in a basis state. It counts electrons, or spins that point down."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._moments import energy_moments
from qpe_toolkit.problems._paulis import label_rows, pack, pauli_sum, split_constant
from qpe_toolkit.problems._problem import Hamiltonian
from qpe_toolkit.problems._states import State

#: Files drop terms below about 1e-8, and may so part two that cancel. Relative to the largest term.
_NEGLIGIBLE = 1e-7
#: A commutator with more words than this is not worked out, since it would take over a second.
_MAX_WORDS = 2 * 10**6


def conserves_ones(operator: Hamiltonian) -> bool:
    """Tell whether H is known to commute with Σ Z."""
    if isinstance(operator, HermitianMatrix):
        ones = np.bitwise_count(np.arange(operator.size))
        whole = operator.size == 2**operator.num_qubits
        return whole and not operator.entries[ones[:, None] != ones].any()
    terms = split_constant(operator)[1]
    rows, qubits = np.nonzero(terms.x)
    on = pack(np.eye(terms.num_qubits, dtype=bool))
    if not len(rows) or len(rows) * on.shape[1] > _MAX_WORDS:
        return not len(rows)
    # [Z, X] = 2iY and [Z, Y] = −2iX, so each X or Y of a term adds one string to the commutator.
    strings = np.hstack([pack(terms.x)[rows], pack(terms.z)[rows] ^ on[qubits]])
    values = terms.coeffs[rows] * np.where(terms.z[rows, qubits], -1, 1)
    commutator = np.bincount(label_rows(strings)[1], values)
    return bool(np.abs(commutator).max() <= _NEGLIGIBLE * np.abs(values).max())


def ones_in(state: State) -> tuple[float, float] | None:
    """Return the mean number of ones and its standard deviation; None for too large a state."""
    if state.spinors is not None:
        chances = np.abs(state.spinors[:, 1]) ** 2
        return float(chances.sum()), float(np.sqrt((chances * np.abs(1 - chances)).sum()))
    size = state.num_qubits
    spins = pauli_sum(np.zeros((size, size), bool), np.eye(size, dtype=bool), np.full(size, -0.5))
    return energy_moments(spins + SparsePauliOp("I" * size, size / 2), state)
