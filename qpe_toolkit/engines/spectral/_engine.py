"""The spectral engine: an experiment's exact outcomes, from the spectrum of its own unitary.

It never holds the phase register.
"""

import numpy as np

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines.spectral._routes import Routes


class SpectralEngine:
    """Runs one experiment. Building it raises `TooLargeError` if no route is quick enough."""

    def __init__(self, experiment: Experiment, shots: int, routes: Routes) -> None:
        self._experiment, self._shots = experiment, shots
        self._spectrum = routes.exact(experiment.signal_bits)

    def distribution(self) -> np.ndarray:
        """Return the exact probabilities of an experiment with one circuit."""
        return self._experiment.probabilities(self._spectrum)[0]

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return each circuit's counts."""
        counts = self._experiment.sample(self._spectrum, self._shots, rng)
        return Outcome(counts, "spectral", Noise())
