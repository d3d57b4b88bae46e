"""The engine ``"auto"``: the circuits themselves while that is quick, and else their spectrum."""

import contextlib

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.engines._base import (
    Engine,
    PreparedMove,
    RunExperiment,
    Sampling,
    TakeShots,
    advise_smaller_system,
)
from qpe_toolkit.engines.aer._engine import Aer, AerRun, estimate_sampling_seconds
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS, QUICK_SECONDS
from qpe_toolkit.engines.aer._user_powers import warn_of_stray_power
from qpe_toolkit.engines.lanczos._engine import EXACT_SECONDS, Lanczos, LanczosRun
from qpe_toolkit.engines.spectral._engine import Spectral, SpectralRun, fits_as_vector
from qpe_toolkit.engines.spectral._routes import make_routes


class Automatic(Engine):
    """Hands each job to Aer, or to the spectral or the Lanczos engine.

    Args:
        num_runs: How many experiments of a call share the time for which Aer counts as quick.
    """

    holds_amplitudes = True

    def __init__(self, num_runs: int = 1) -> None:
        self._quick_seconds = QUICK_SECONDS / num_runs

    def prepare_experiment(
        self, experiment: Experiment, shots: int, aim: Aim | None
    ) -> RunExperiment:
        """Return the run of the engine that suits the experiment."""
        if aim is not None and aim.lowest_levels:
            return Lanczos().prepare_experiment(experiment, shots, aim)
        return _choose_run(experiment, shots, aim, self._quick_seconds).run

    def compute_distribution(self, experiment: Experiment) -> np.ndarray:
        """Return the probabilities from the exact engine that suits the experiment."""
        exact = _choose_run(experiment, shots=1, aim=None, quick_seconds=self._quick_seconds)
        assert not isinstance(exact, LanczosRun)
        return exact.compute_distribution()

    def prepare_sampling(self, sampling: Sampling) -> TakeShots:
        """Draw from the amplitudes, unless Aer is quick or they cannot be held."""
        aer_seconds = estimate_sampling_seconds(sampling)
        if aer_seconds > QUICK_SECONDS and fits_as_vector(sampling):
            return Spectral().prepare_sampling(sampling)
        if aer_seconds > MAX_SECONDS:
            raise TooLargeError(sampling.describe_excess(self.name))
        return Aer().prepare_sampling(sampling)

    def prepare_move(self, move: Metropolis) -> PreparedMove:
        """Take the spectral engine, since Aer would run each shot by itself."""
        return Spectral().prepare_move(move)


def _choose_run(
    experiment: Experiment, shots: int, aim: Aim | None, quick_seconds: float
) -> AerRun | SpectralRun | LanczosRun:
    has_stray_power = warn_of_stray_power(experiment)
    if has_stray_power or not experiment.spectral:
        return AerRun(experiment, shots)
    on_aer = None
    with contextlib.suppress(TooLargeError):
        on_aer = AerRun(experiment, shots)
    if on_aer is not None and on_aer.seconds <= quick_seconds:
        return on_aer
    try:
        with advise_smaller_system():
            return _choose_by_spectrum(experiment, shots, aim)
    except TooLargeError:
        if on_aer is None:
            raise
        return on_aer


def _choose_by_spectrum(
    experiment: Experiment, shots: int, aim: Aim | None
) -> SpectralRun | LanczosRun:
    """Take the exact engine, unless it is slow and the Lanczos engine is faster."""
    ways = make_routes(experiment.unitary, experiment.state)
    if aim is not None:
        with contextlib.suppress(TooLargeError):
            exact_seconds = ways.estimate_seconds(experiment.signal_bits)
            if exact_seconds > EXACT_SECONDS:
                lanczos = LanczosRun(experiment, shots, ways, aim)
                if lanczos.seconds < exact_seconds:
                    return lanczos
    return SpectralRun(experiment, shots, ways)
