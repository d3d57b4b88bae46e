"""The experiment of an exhaustive run: the textbook's circuit, with very many shots."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._spectrum import Spectrum, draw_counts

#: All levels are drawn at once out to so many bins. A prolate window leaves few shots beyond.
_NEAR_BINS = 16


@dataclass(frozen=True, eq=False)
class ExhaustiveExperiment(PhaseExperiment):
    """Phase estimation on thousands of levels, in which a single shot can count."""

    noise_refusal = (
        "an exhaustive run takes a few shots for a level, so it needs a simulator without noise"
    )

    def sample(self, spectrum: Spectrum, shots: int, rng: np.random.Generator) -> list[Histogram]:
        """Draw level by level. The rounding in a table of all outcomes would catch some shots."""
        num_bins = 2**self.num_bits
        levels = spectrum.levels
        if levels is None:
            raise ValueError("an exhaustive run of this size needs backend='auto' or 'lanczos'")
        if num_bins <= 2 * _NEAR_BINS:
            return super().sample(spectrum, shots, rng)
        shots_by_level = draw_counts(levels.weights, shots, rng)
        phases = levels.phases[list(shots_by_level)]
        bins_below, fractions = np.divmod(phases * num_bins, 1)
        offsets = np.arange(-_NEAR_BINS + 1, _NEAR_BINS + 1)
        near_masses = self.window.kernel(offsets - fractions[:, None], self.num_bits)
        far_masses = (1 - near_masses.sum(axis=1)).clip(min=0)
        far_shots = rng.binomial(list(shots_by_level.values()), far_masses)
        near_shots = np.array(list(shots_by_level.values())) - far_shots

        # The last column of a multinomial gets what rounding leaves, so the likeliest goes there.
        order = np.argsort(-np.abs(offsets - 0.5), kind="stable")
        chances = near_masses[:, order] / near_masses.sum(axis=1, keepdims=True)
        table = rng.multinomial(near_shots, chances)
        rows, columns = np.nonzero(table)
        outcomes = (bins_below[rows].astype(int) + offsets[order][columns]) % num_bins
        counts: Counter[int] = Counter()
        for outcome, count in zip(outcomes.tolist(), table[rows, columns].tolist(), strict=True):
            counts[outcome] += count
        for level in np.flatnonzero(far_shots):
            strays = int(far_shots[level])
            counts += self._sample_level(phases[level], strays, rng, _NEAR_BINS, far_masses[level])
        return [dict(counts)]
