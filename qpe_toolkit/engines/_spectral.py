"""The spectral engine: a QPE circuit's outcomes from its unitary's spectrum.

It never holds the phase register. The distribution is the window's kernel summed over the
eigenphases of the circuit's own unitary, so it includes the Trotter error.
"""

from collections import Counter

import numpy as np

from qpe_toolkit._noise import Noise
from qpe_toolkit.circuits._hadamard import HadamardExperiment
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._draw import draw
from qpe_toolkit.engines._levels import Levels
from qpe_toolkit.engines._spectrum import spectrum

#: Up to this many bits, shots are drawn from the whole distribution.
_MAX_SAMPLED_TABLE_BITS = 16
#: Beyond it, they are placed outward from each phase, this far at most.
_FARTHEST_OFFSET = 2**23


class SpectralEngine:
    """Runs a circuit that reads whole phases. Building it may raise `TooLargeError`."""

    name = "spectral"
    noise = Noise()

    def __init__(self, experiment: PhaseExperiment, shots: int) -> None:
        self._experiment, self._shots = experiment, shots
        self._spectrum = spectrum(experiment.unitary, experiment.state, experiment.num_bits)

    def distribution(self) -> np.ndarray:
        """Return P(q), as the Fourier transform of ⟨U^k⟩ times the window's autocorrelation."""
        window = self._experiment.window.amplitudes(self._experiment.num_bits)
        size = len(window)
        overlap = np.fft.irfft(np.abs(np.fft.rfft(window, 2 * size)) ** 2)[:size]
        signal = overlap * self._spectrum.powers(self._experiment.num_bits)
        signal[0] /= 2  # Negative lags are the conjugates, and lag 0 counts once.
        return (2 * np.fft.fft(signal).real / size).clip(min=0)

    def sample(self, rng: np.random.Generator) -> list[dict[int, int]]:
        """Return the one circuit's counts."""
        if (
            self._experiment.num_bits <= _MAX_SAMPLED_TABLE_BITS
            or self._experiment.window.name == "kaiser"
            or not isinstance(self._spectrum, Levels)
        ):
            return [draw(self.distribution(), self._shots, rng)]
        counts: Counter[int] = Counter()
        for level, share in draw(self._spectrum.weights, self._shots, rng).items():
            counts.update(self._sample_level(self._spectrum.phases[level], share, rng))
        return [dict(counts)]

    def _sample_level(self, phase: float, shots: int, rng: np.random.Generator) -> Counter[int]:
        """Draw from one eigenstate's kernel, in ever wider shells, until no shot is left."""
        num_bits = self._experiment.num_bits
        size = 2**num_bits
        nearest, fraction = divmod(phase * size, 1)
        counts: Counter[int] = Counter()
        inner, unplaced = 0, 1.0
        while shots:
            outer = min(max(32, 4 * inner), size // 2)
            offsets = np.r_[-outer + 1 : -inner + 1, inner + 1 : outer + 1]
            masses = self._experiment.window.kernel(offsets - fraction, num_bits)
            last = outer >= min(size // 2, _FARTHEST_OFFSET) or masses.sum() >= unplaced
            here = shots if last else int(rng.binomial(shots, masses.sum() / unplaced))
            for place, count in draw(masses, here, rng).items():
                counts[(int(nearest) + int(offsets[place])) % size] += count
            inner, unplaced, shots = outer, unplaced - masses.sum(), shots - here
        return counts


class SpectralHadamardEngine:
    """Runs Hadamard tests, whose outcomes ⟨U^k⟩ gives directly."""

    name = "spectral"
    noise = Noise()

    def __init__(self, experiment: HadamardExperiment, shots: int) -> None:
        self._powers, self._shots = np.array(experiment.powers), shots
        self._num_bits = max(experiment.powers).bit_length()
        self._spectrum = spectrum(experiment.unitary, experiment.state, self._num_bits)

    def sample(self, rng: np.random.Generator) -> list[dict[int, int]]:
        """Return each circuit's counts."""
        if isinstance(levels := self._spectrum, Levels):
            turns = np.outer(self._powers, levels.phases) % 1
            signal = np.exp(2j * np.pi * turns) @ levels.weights
        else:
            signal = levels.powers(self._num_bits)[self._powers]
        means = np.column_stack([signal.real, signal.imag]).ravel().clip(-1, 1)
        return [draw(np.array([1 + mean, 1 - mean]), self._shots, rng) for mean in means]
