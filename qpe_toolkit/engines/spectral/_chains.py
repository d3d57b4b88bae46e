"""A Metropolis move on the spectral engine.

An outcome of phase estimation multiplies each eigenstate of the circuit's U by a factor.
"""

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Operator

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._base import PreparedMove, Tries
from qpe_toolkit.engines.spectral._collapse import compute_eigenstate_factors
from qpe_toolkit.gates.states._factors import make_mask

#: A reading holds a factor for each outcome and each level. So many take 256 MiB.
_MAX_FACTORS = 2**24


class SpectralMove(PreparedMove):
    """Runs the circuits of a move on the system's amplitudes alone."""

    engine = "spectral"

    def __init__(self, move: Metropolis) -> None:
        num_bits = move.closing.num_bits
        if 2 ** (num_bits + move.num_qubits) > _MAX_FACTORS:
            raise TooLargeError(
                f"readings of {num_bits} bits on {move.num_qubits} qubits are too "
                "large to simulate; lower beta, or use a smaller system"
            )
        self._basis_states = np.arange(2**move.num_qubits)
        self._ensemble = None if move.basis is None else scipy.sparse.csr_array(move.basis)
        self._opening = _Reading(move.opening)
        self._closing = _Reading(move.closing)
        self._rotations = [Operator(group.rotation).data for group in move.groups]
        measured = [move.find_measured_qubits(group) for group in range(len(move.groups))]
        self._masks = np.array([int(make_mask(qubits)) for qubits in measured])

    def open_move(
        self, states: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the outcomes of the reading that begins a move, and the states that it leaves."""
        return self._opening.measure(states, rng)

    def try_kicks(
        self, states: np.ndarray, groups: np.ndarray, kicks: np.ndarray, rng: np.random.Generator
    ) -> Tries:
        """Run one try on each state."""
        samples, states = self._measure_groups(states, groups, rng)
        states = self._apply_kicks(states, kicks)
        is_outside, states = self._test_sector(states, rng)
        outcomes, states = self._closing.measure(states, rng)
        return Tries(samples, outcomes, is_outside, states)

    def _test_sector(
        self, states: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return which chains are found outside the sector, and their states, not normalised."""
        if self._ensemble is None:
            return np.zeros(len(states), dtype=bool), states
        inside = (self._ensemble @ (self._ensemble.conj().T @ states.T)).T
        parts = np.stack([inside, states - inside], axis=1)
        found = _draw_from_rows(np.linalg.norm(parts, axis=2) ** 2, rng)
        return found == 1, parts[np.arange(len(states)), found]

    def _measure_groups(
        self, states: np.ndarray, groups: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each chain's sample, and its projected state, which is not normalised."""
        masks = self._masks[groups]
        members = {group: groups == group for group in set(groups.tolist())}
        for group, rows in members.items():
            states[rows] = states[rows] @ self._rotations[group].T
        samples = _draw_from_rows(np.abs(states) ** 2, rng) & masks
        agrees_with_sample = (self._basis_states & masks[:, None]) == samples[:, None]
        states *= agrees_with_sample
        for group, rows in members.items():
            states[rows] = states[rows] @ self._rotations[group].conj()
        return samples, states

    def _apply_kicks(self, states: np.ndarray, kicks: np.ndarray) -> np.ndarray:
        """Apply X, Y or Z to one qubit of each state. Up to a phase, Y is Z and then X."""
        qubits, letters = np.divmod(kicks[:, None], 3)
        bits = 1 << qubits
        has_z = letters > 0
        has_x = letters < 2
        is_one = (self._basis_states & bits) > 0
        states[is_one & has_z] *= -1
        sources = self._basis_states ^ np.where(has_x, bits, 0)
        return states[np.arange(len(states))[:, None], sources]


class _Reading:
    """One phase estimation, as a measurement of the system."""

    def __init__(self, experiment: PhaseExperiment) -> None:
        outcomes = np.arange(2**experiment.num_bits)
        self._factors, self._eigenvectors = compute_eigenstate_factors(experiment, outcomes)
        self._chances_by_level = np.abs(self._factors.T) ** 2

    def measure(
        self, states: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return an outcome for each state, and the state that it leaves."""
        amplitudes = (states.conj() @ self._eigenvectors).conj()
        levels = _draw_from_rows(np.abs(amplitudes) ** 2, rng)
        outcomes = _draw_from_rows(self._chances_by_level[levels], rng)
        amplitudes *= self._factors[outcomes]
        amplitudes = amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)
        return outcomes, amplitudes @ self._eigenvectors.T


def _draw_from_rows(masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a place in each row, with a chance in proportion to its mass."""
    running_sums = masses.cumsum(axis=1)
    thresholds = rng.random((len(masses), 1)) * running_sums[:, -1:]
    return (running_sums <= thresholds).sum(axis=1)
