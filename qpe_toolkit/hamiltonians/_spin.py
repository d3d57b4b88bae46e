"""Electrons on qubits: their numbers, and their total spin.

Under the Jordan-Wigner mapping a qubit that is 1 holds an electron. Which qubits are α and which
are β is given by an array with a row for each spin and a column for each orbital.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from qpe_toolkit._checks import require_integer
from qpe_toolkit.gates.states._factors import as_bits, as_states, make_mask
from qpe_toolkit.hamiltonians._sector import Moves

Electrons = int | tuple[int, int]


def require_electrons(electrons: Any) -> tuple[int, ...]:
    """Check a user's electrons, and return their total or the number of each spin."""
    counts = tuple(electrons) if isinstance(electrons, Sequence | np.ndarray) else (electrons,)
    if isinstance(electrons, str) or len(counts) not in (1, 2):
        raise ValueError(f"electrons must be a total or (α, β), got {electrons!r}")
    return tuple(require_integer("electrons", count, least=0) for count in counts)


def split_by_lowest_spin(total: int) -> tuple[int, int]:
    """Share electrons evenly between α and β. That sector has a member of every multiplet."""
    return total - total // 2, total // 2


def list_spin_qubits(num_orbitals: int, *, interleaved: bool) -> np.ndarray:
    """Return the qubits of each spin: α below β, or α even and β odd."""
    qubits = np.arange(2 * num_orbitals)
    return qubits.reshape(-1, 2).T if interleaved else qubits.reshape(2, -1)


def is_interleaved(qubits: np.ndarray) -> bool:
    """Tell whether the α qubits are the even ones. With one orbital both orders are the same."""
    return bool(qubits[1, 0] == 1)


def list_hops(states: np.ndarray, hops: np.ndarray, amplitudes: np.ndarray | None = None) -> Moves:
    """Return the entries of Σ t·a†_p a_q on some determinants.

    Each row of ``hops`` has two different qubits (p, q). Their ``amplitudes`` t are 1 by default.
    """
    if amplitudes is None:
        amplitudes = np.ones(len(hops))
    sources, targets, factors = [], [], []
    for (filled, emptied), amplitude in zip(hops.tolist(), amplitudes, strict=True):
        can_hop = (states >> emptied) & ~(states >> filled) & 1
        places = np.flatnonzero(can_hop)
        sources.append(places)
        targets.append(states[places] ^ make_mask([filled, emptied]))
        # Each electron on the qubits between the two gives a factor of −1.
        between = make_mask(range(min(filled, emptied) + 1, max(filled, emptied)))
        factors.append(amplitude * (-1.0) ** np.bitwise_count(states[places] & between))
    return Moves(np.concatenate(sources), np.concatenate(targets), np.concatenate(factors))


def build_spin_raising(states: np.ndarray, qubits: np.ndarray) -> scipy.sparse.csr_array:
    """Return S₊ = Σ a†_pα a_pβ on some determinants, with a row for each one that it reaches."""
    return list_hops(states, qubits.T).to_matrix(len(states))


def compute_spin_squared(states: np.ndarray, amplitudes: np.ndarray, qubits: np.ndarray) -> float:
    """Return the mean of S² = S₋S₊ + S_z(S_z + 1)."""
    num_alpha = np.bitwise_count(states & make_mask(qubits[0])).astype(int)
    num_beta = np.bitwise_count(states & make_mask(qubits[1])).astype(int)
    spin_z = (num_alpha - num_beta) / 2
    raised = build_spin_raising(states, qubits) @ amplitudes
    weights = np.abs(amplitudes) ** 2
    return float(np.linalg.norm(raised) ** 2 + weights @ (spin_z * (spin_z + 1)))


def label_configurations(states: np.ndarray, qubits: np.ndarray) -> np.ndarray:
    """Number determinants by their configuration: how many electrons each orbital has."""
    bits = as_bits(states, qubits.size)
    alpha = bits[:, qubits[0]]
    beta = bits[:, qubits[1]]
    configurations = as_states(np.hstack([alpha | beta, alpha & beta]))
    _, labels = np.unique(configurations, return_inverse=True)
    return labels


def list_spin_partners(state: int, qubits: np.ndarray, limit: int) -> list[int]:
    """Return the determinants with the configuration and the S_z of ``state``.

    If there are more than ``limit``, none is returned.
    """
    # An open shell has one electron, and its mask flips that electron's spin.
    open_shells = []
    num_alpha = 0
    all_beta = state
    for alpha, beta in qubits.T.tolist():
        has_alpha = state >> alpha & 1
        has_beta = state >> beta & 1
        if has_alpha == has_beta:
            continue
        shell = (1 << alpha) | (1 << beta)
        open_shells.append(shell)
        if has_alpha:
            num_alpha += 1
            all_beta ^= shell
    if math.comb(len(open_shells), num_alpha) > limit:
        return []
    return [all_beta ^ sum(shells) for shells in itertools.combinations(open_shells, num_alpha)]
