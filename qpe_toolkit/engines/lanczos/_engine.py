"""The Lanczos engine: it adds nodes to a quadrature until its error cannot move the answer."""

import math
from typing import TYPE_CHECKING

import numpy as np

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines._base import (
    Engine,
    RunExperiment,
    Sampling,
    TakeShots,
    advise_smaller_system,
)
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS
from qpe_toolkit.engines.lanczos._lowest_levels import plan_exhaustive_run
from qpe_toolkit.engines.spectral._engine import SpectralRun, require_spectrum
from qpe_toolkit.engines.spectral._recurrence import Coefficient
from qpe_toolkit.engines.spectral._routes import Routes, make_routes
from qpe_toolkit.engines.spectral._step import LOADING_SECONDS
from qpe_toolkit.engines.spectral._subspace import make_too_slow_error

if TYPE_CHECKING:
    from qpe_toolkit.engines.lanczos._nodes import Nodes

#: An exact route of up to so many seconds is not worth an approximation.
EXACT_SECONDS = 2.0
#: A heavy level deep among light ones converges very slowly. After so many seconds, the iteration
#: goes on only for nodes that could be the answer.
_PATIENT_SECONDS = 30.0
#: A larger ``min_weight`` is taken as this one, since a few shots may still hit a lighter level.
_HEAVY = 0.02
#: The cumulative weight may err by this share of ``min_weight``. Peaks are listed from about there.
_LISTED_SHARE = 1 / 4
#: A node with this share of ``min_weight`` may be chosen as the answer.
_CHOSEN_SHARE = 3 / 4
#: Such a node converges to this share of the half-width, which every interval has to spare.
_FINE = 5e-4
#: A lighter one counts as converged within so many bins.
_COARSE = 1 / 20
#: Rounding moves the angles of a step by about 1e-15, and the bounds take no account of it.
_SMALLEST_ANGLE = 1e-13
#: Below this ρ the recurrence has met all the levels that the state holds.
_EXHAUSTED = 1e-14
#: Convergence is first tested with so many nodes.
_FEWEST_NODES = 24
#: A job needs about so many nodes.
_USUAL_NODES = 600
#: The iteration ends at so many nodes, where one test takes minutes.
_MOST_NODES = 2**15
#: A test takes about so many seconds, times the square of the nodes.
_PER_TEST = 1e-7

_NOT_EXACT = (
    "the backend 'lanczos' approximates the levels, and serves only to estimate an energy "
    "or a phase; use 'spectral' or 'auto', which are exact here"
)


class Lanczos(Engine):
    """Runs phase estimation, and refuses any job whose result has no room for its error."""

    holds_amplitudes = True

    def prepare_experiment(
        self, experiment: Experiment, shots: int, aim: Aim | None
    ) -> RunExperiment:
        """Return the call that builds a quadrature for the ``aim``, and draws from it."""
        if aim is None:
            raise ValueError(_NOT_EXACT)
        require_spectrum(experiment, self.name)
        with advise_smaller_system():
            ways = make_routes(experiment.unitary, experiment.state)
            if aim.lowest_levels:
                return plan_exhaustive_run(experiment, shots, ways, aim).run
            return LanczosRun(experiment, shots, ways, aim).run

    def prepare_sampling(self, sampling: Sampling) -> TakeShots:
        """Refuse."""
        raise ValueError(_NOT_EXACT)

    def compute_distribution(self, experiment: Experiment) -> np.ndarray:
        """Refuse."""
        raise ValueError(_NOT_EXACT)

    def require_states(self, advice: str) -> None:
        """Refuse."""
        raise ValueError(_NOT_EXACT)


class LanczosRun:
    """Runs one experiment. Building it raises `TooLargeError` if it is too slow, or too precise.

    Attributes:
        seconds: About how long a usual run takes.
    """

    def __init__(self, experiment: Experiment, shots: int, routes: Routes, aim: Aim) -> None:
        self._experiment = experiment
        self._shots = shots
        self._routes = routes
        self._recurrence = routes.make_recurrence()
        self._heavy_weight = min(aim.min_weight, _HEAVY)
        self._sure_weight = aim.min_weight / _CHOSEN_SHARE
        self._coarse_distance = _COARSE * aim.bin
        self._fine_distance = min(_FINE * aim.half_width, self._coarse_distance)
        if math.tau * self._fine_distance / self._recurrence.steps < _SMALLEST_ANGLE:
            raise TooLargeError("this precision is lost in the rounding of the Lanczos engine")
        self.seconds = LOADING_SECONDS + self._estimate_seconds(_USUAL_NODES)
        if self.seconds > MAX_SECONDS:
            raise make_too_slow_error(routes.size)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return each circuit's counts. If the nodes converge too slowly, take an exact route."""
        exact_seconds = self._routes.estimate_seconds(self._experiment.signal_bits)
        nodes = self._converge(most_seconds=min(max(exact_seconds, EXACT_SECONDS), MAX_SECONDS))
        if nodes is None or self._measure_shortfall(nodes) > 1:
            if nodes is None or exact_seconds <= MAX_SECONDS:
                return SpectralRun(self._experiment, self._shots, self._routes).run(rng)
            warn(
                "the Lanczos quadrature has not converged, so it may hide a level of weight up to "
                f"{max(nodes.measure_doubts()):.2g}; ask for less precision"
            )
        counts = self._experiment.sample(nodes.levels, self._shots, rng)
        quadrature = nodes.describe_quadrature(2**self._experiment.signal_bits)
        return Outcome(counts, "lanczos", Noise(), quadrature=quadrature)

    def _converge(self, most_seconds: float) -> "Nodes | None":
        """Add nodes until they suffice, or are expected to have taken ``most_seconds``.

        No clock is read, so a seed gives the same result on a busy machine.
        """
        found: list[Coefficient] = []
        next_test = _FEWEST_NODES
        # A step may be too quick to have been timed.
        step_seconds = max(self._recurrence.seconds, 1e-9)
        with track_progress("simulating", _USUAL_NODES) as advance:
            for coefficient in self._recurrence.coefficients:
                found.append(coefficient)
                advance(1)
                count = len(found)
                _, rho = coefficient
                is_exhausted = rho < _EXHAUSTED
                if count < next_test and not is_exhausted:
                    continue
                nodes = self._build_nodes(found)
                shortfall = self._measure_shortfall(nodes)
                gives_up = count >= _MOST_NODES or self._estimate_seconds(count) > most_seconds
                if shortfall <= 1 or is_exhausted or gives_up:
                    return nodes
                # The tests should not take longer than the steps, nor the steps overshoot by much.
                steps_per_test = _PER_TEST * count**2 / step_seconds
                next_test = count + math.ceil(min(max(count / 10, 2 * steps_per_test), count / 2))
                # The weight of a node falls about as one over their number.
                likely_total = min(
                    count * shortfall, 2 * count + _USUAL_NODES, _PATIENT_SECONDS / step_seconds
                )
                advance(0, total=max(next_test, round(likely_total)))
        return self._build_nodes(found) if found else None

    def _build_nodes(self, coefficients: list[Coefficient]) -> "Nodes":
        # That module loads compiled kernels, which only a run should wait for.
        from qpe_toolkit.engines.lanczos._nodes import Nodes

        _, steps, turn, _ = self._recurrence
        return Nodes(coefficients, steps, turn, self._fine_distance, self._coarse_distance)

    def _measure_shortfall(self, nodes: "Nodes") -> float:
        """Return by what factor the quadrature misses its aim. It suffices from 1 down."""
        if self._estimate_seconds(len(nodes.levels.phases)) < _PATIENT_SECONDS:
            misplaced, unsettled = nodes.measure_doubts()
        else:
            misplaced, unsettled = nodes.measure_doubts_of_answer(self._sure_weight)
        return max(misplaced / _LISTED_SHARE, unsettled / _CHOSEN_SHARE) / self._heavy_weight

    def _estimate_seconds(self, num_nodes: int) -> float:
        """Estimate the seconds for so many nodes. The earlier tests take as long as the last."""
        return num_nodes * self._recurrence.seconds + 2 * _PER_TEST * num_nodes**2
