"""All that the outcomes of phase estimation depend on: U's spectrum as the state sees it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: So many levels at a time are summed into a signal, which bounds the memory.
_CHUNK = 4096
#: A level with no more weight than this holds only rounding.
_NEGLIGIBLE_WEIGHT = 1e-20


class Spectrum(ABC):
    """The signal ⟨ψ|U^k|ψ⟩ = Σ w·exp(2πi·k·φ), over U's eigenphases φ and their weights w in ψ.

    The spectral engine works it out, and an `Experiment` turns it into outcomes.
    """

    @abstractmethod
    def compute_signal(self, num_bits: int) -> np.ndarray:
        """Return ⟨U^k⟩ for every k below 2^num_bits."""

    def compute_signal_at(self, powers: Sequence[int]) -> np.ndarray:
        """Return ⟨U^k⟩ for some k."""
        return self.compute_signal(max(powers).bit_length())[list(powers)]

    @property
    def levels(self) -> "Levels | None":
        """The eigenphases and weights, if the signal was found by diagonalising."""
        return None


@dataclass(frozen=True, eq=False)
class Levels(Spectrum):
    """The eigenphases φ themselves, in turns, and the weights w, which add up to 1."""

    phases: np.ndarray
    weights: np.ndarray

    @classmethod
    def from_eigenvectors(
        cls, phases: np.ndarray, basis: np.ndarray, amplitudes: np.ndarray
    ) -> "Levels":
        """Build from eigenvectors in columns. Levels that hold only rounding are left out.

        Several rows of ``amplitudes`` are a mixture.
        """
        overlaps = np.atleast_2d(amplitudes).conj() @ basis
        weights = (np.abs(overlaps) ** 2).sum(axis=0)
        is_held = weights > _NEGLIGIBLE_WEIGHT
        return cls(phases[is_held] % 1, weights[is_held] / weights[is_held].sum())

    @classmethod
    def from_cosines(cls, cosines: np.ndarray, weights: np.ndarray) -> "Levels":
        """Build a walk's levels from those of its block. Each shares its weight between two."""
        is_held = weights > _NEGLIGIBLE_WEIGHT
        phases = np.arccos(cosines[is_held].clip(-1, 1)) / math.tau
        halves = weights[is_held] / weights[is_held].sum() / 2
        return cls(np.append(phases, -phases % 1), np.tile(halves, 2))

    def compute_signal(self, num_bits: int) -> np.ndarray:
        """Return ⟨U^k⟩ for k below 2^num_bits. Splitting k in two digits gives a matrix product."""
        base = 2 ** (num_bits // 2)
        signal = np.zeros((2**num_bits // base, base), dtype=complex)
        for start in range(0, len(self.phases), _CHUNK):
            phases = self.phases[start : start + _CHUNK]
            weights = self.weights[start : start + _CHUNK]
            low_turns = np.outer(phases, np.arange(base))
            high_turns = np.outer(np.arange(len(signal)), phases * base % 1)
            signal += (np.exp(2j * np.pi * high_turns) * weights) @ np.exp(2j * np.pi * low_turns)
        return signal.ravel()

    def compute_signal_at(self, powers: Sequence[int]) -> np.ndarray:
        """Return ⟨U^k⟩ for some k, however large."""
        return np.exp(2j * np.pi * (np.outer(powers, self.phases) % 1)) @ self.weights

    @property
    def levels(self) -> "Levels":
        """These levels."""
        return self


def draw_counts(masses: np.ndarray, shots: int, rng: np.random.Generator) -> dict[int, int]:
    """Share ``shots`` among the places of ``masses``, at random."""
    if not shots:
        return {}
    # A mass of exactly 0 takes no random number, so rounding would shift all later ones.
    counts = rng.multinomial(shots, np.maximum(masses / masses.sum(), 1e-300))
    return {int(place): int(counts[place]) for place in np.flatnonzero(counts)}
