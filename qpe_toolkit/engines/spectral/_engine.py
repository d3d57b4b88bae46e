"""The spectral engine: an experiment's exact outcomes, from the spectrum of its own unitary.

It never holds the phase register.
"""

import numpy as np

from qpe_toolkit._counts import Histogram, Noise, Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.circuits._spectrum import draw_counts
from qpe_toolkit.engines._base import (
    Engine,
    PreparedMove,
    RunExperiment,
    Sampling,
    TakeShots,
    advise_smaller_system,
    take_one_by_one,
)
from qpe_toolkit.engines.aer._simulator import apply_circuit
from qpe_toolkit.engines.aer._user_powers import find_stray_power
from qpe_toolkit.engines.spectral._chains import SpectralMove
from qpe_toolkit.engines.spectral._routes import Routes, make_routes
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS


class Spectral(Engine):
    """Works out the exact probabilities, and draws the shots from them."""

    holds_amplitudes = True

    def prepare_experiment(
        self, experiment: Experiment, shots: int, aim: Aim | None
    ) -> RunExperiment:
        """Find the spectrum, and return the call that draws from it."""
        return self._find_spectrum(experiment, shots).run

    def compute_distribution(self, experiment: Experiment) -> np.ndarray:
        """Return the probabilities that the spectrum gives."""
        return self._find_spectrum(experiment, shots=1).compute_distribution()

    def prepare_sampling(self, sampling: Sampling) -> TakeShots:
        """Return the call that draws from each circuit's amplitudes."""
        if not fits_as_vector(sampling):
            raise TooLargeError(sampling.describe_excess(self.name))

        def count(index: int, shots: int, rng: np.random.Generator) -> Histogram:
            return draw_counts(sampling.trials[index].probabilities(apply_circuit), shots, rng)

        return take_one_by_one(count, self.name, self.noise)

    def prepare_move(self, move: Metropolis) -> PreparedMove:
        """Tabulate what each outcome does to each eigenstate."""
        return SpectralMove(move)

    def _find_spectrum(self, experiment: Experiment, shots: int) -> "SpectralRun":
        require_spectrum(experiment, self.name)
        with advise_smaller_system():
            return SpectralRun(experiment, shots, make_routes(experiment.unitary, experiment.state))


class SpectralRun:
    """Runs one experiment. Building it raises `TooLargeError` if no route is quick enough."""

    def __init__(self, experiment: Experiment, shots: int, routes: Routes) -> None:
        self._experiment = experiment
        self._shots = shots
        self._spectrum = routes.compute_exact_spectrum(experiment.signal_bits)

    def compute_distribution(self) -> np.ndarray:
        """Return the exact probabilities of an experiment with one circuit."""
        return self._experiment.probabilities(self._spectrum)[0]

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return each circuit's counts."""
        counts = self._experiment.sample(self._spectrum, self._shots, rng)
        return Outcome(counts, "spectral", Noise())


def fits_as_vector(sampling: Sampling) -> bool:
    """Tell whether the amplitudes behind some circuits' probabilities can be held."""
    return sampling.trials[0].held_qubits <= MAX_SIMULATED_QUBITS


def require_spectrum(experiment: Experiment, engine: str) -> None:
    """Refuse an experiment whose outcomes do not follow from the spectrum of one unitary."""
    stray_power = find_stray_power(experiment)
    if stray_power:
        raise ValueError(f"{stray_power}, so it has no spectrum for the {engine} engine; use 'aer'")
    if not experiment.spectral:
        raise ValueError(f"the {engine} engine cannot run this method's circuits; use 'aer'")
