"""Electrons on qubits: their numbers, and their total spin.

Under the Jordan-Wigner mapping a qubit that is 1 holds an electron. Which qubits are α and which
are β is given by an array with a row for each spin and a column for each orbital.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from qpe_toolkit._checks import require_integer
from qpe_toolkit.gates.states._factors import as_bits, as_states, mask_of

Electrons = int | tuple[int, int]


def require_electrons(value: Any) -> tuple[int, ...]:
    """Check a user's electrons, and return their total or the number of each spin."""
    counts = tuple(value) if isinstance(value, Sequence | np.ndarray) else (value,)
    if isinstance(value, str) or len(counts) not in (1, 2):
        raise ValueError(f"electrons must be a total or (α, β), got {value!r}")
    return tuple(require_integer("electrons", count, least=0) for count in counts)


def lowest_spin(total: int) -> tuple[int, int]:
    """Share electrons evenly between α and β. That sector has a member of every multiplet."""
    return total - total // 2, total // 2


def spin_qubits(num_orbitals: int, *, interleaved: bool) -> np.ndarray:
    """Return the qubits of each spin: α below β, or α even and β odd."""
    qubits = np.arange(2 * num_orbitals)
    return qubits.reshape(-1, 2).T if interleaved else qubits.reshape(2, -1)


def is_interleaved(qubits: np.ndarray) -> bool:
    """Tell whether the α qubits are the even ones. With one orbital both orders are the same."""
    return bool(qubits[1, 0] == 1)


def spin_raising(states: np.ndarray, qubits: np.ndarray) -> scipy.sparse.csr_array:
    """Return S₊ = Σ a†_pα a_pβ on some determinants, with a row for each one that it reaches."""
    sources, targets, signs = [], [], []
    for alpha, beta in qubits.T.tolist():
        sources.append(own := np.flatnonzero(states >> beta & ~(states >> alpha) & 1))
        targets.append(states[own] ^ mask_of([alpha, beta]))
        between = mask_of(range(min(alpha, beta) + 1, max(alpha, beta)))
        signs.append((-1.0) ** np.bitwise_count(states[own] & between))
    reached, rows = np.unique(np.concatenate(targets), return_inverse=True)
    entries = np.concatenate(signs), (rows, np.concatenate(sources))
    return scipy.sparse.csr_array(entries, shape=(len(reached), len(states)))


def spin_squared(states: np.ndarray, amplitudes: np.ndarray, qubits: np.ndarray) -> float:
    """Return the mean of S² = S₋S₊ + S_z(S_z + 1)."""
    alpha, beta = (np.bitwise_count(states & mask_of(own)).astype(int) for own in qubits)
    along = (alpha - beta) / 2
    raised = np.linalg.norm(spin_raising(states, qubits) @ amplitudes) ** 2
    return float(raised + np.abs(amplitudes) ** 2 @ (along * (along + 1)))


def configurations(states: np.ndarray, qubits: np.ndarray) -> np.ndarray:
    """Return for each determinant a key that tells only how many electrons each orbital has."""
    alpha, beta = as_bits(states, qubits.size)[:, qubits].swapaxes(0, 1)
    return as_states(np.hstack([alpha | beta, alpha & beta]))


def spin_partners(state: int, qubits: np.ndarray, limit: int) -> list[int]:
    """Return the determinants of one's configuration and S_z, or none if they pass ``limit``."""
    pairs = [(1 << a, 1 << b) for a, b in qubits.T.tolist() if (state >> a ^ state >> b) & 1]
    all_beta = state & ~sum(a for a, _ in pairs) | sum(b for _, b in pairs)
    choices = itertools.combinations(pairs, sum(bool(state & a) for a, _ in pairs))
    partners = [all_beta ^ sum(map(sum, own)) for own in itertools.islice(choices, limit + 1)]
    return partners if len(partners) <= limit else []
