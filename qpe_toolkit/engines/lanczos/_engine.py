"""The Lanczos engine: it adds nodes to a quadrature until its error cannot move the answer."""

import math
from typing import TYPE_CHECKING

import numpy as np

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import progress
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS
from qpe_toolkit.engines.spectral._engine import SpectralEngine
from qpe_toolkit.engines.spectral._recurrence import Coefficient
from qpe_toolkit.engines.spectral._routes import Routes
from qpe_toolkit.engines.spectral._sector import too_slow
from qpe_toolkit.engines.spectral._step import LOADING_SECONDS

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
#: The nodes at the first test of convergence; about as many as a job needs; and the most.
_FEWEST_NODES, _USUAL_NODES, _MOST_NODES = 24, 600, 2**15
#: A test takes about so many seconds, times the square of the nodes.
_PER_TEST = 1e-7


class LanczosEngine:
    """Runs one experiment. Building it raises `TooLargeError` if it is too slow, or too precise.

    Attributes:
        seconds: About how long a usual run takes.
    """

    def __init__(self, experiment: Experiment, shots: int, routes: Routes, aim: Aim) -> None:
        self._experiment, self._shots, self._routes = experiment, shots, routes
        self._recurrence, self._heavy = routes.recurrence(), min(aim.min_weight, _HEAVY)
        self._sure, coarse = aim.min_weight / _CHOSEN_SHARE, _COARSE * aim.bin
        self._distances = min(_FINE * aim.half_width, coarse), coarse
        if math.tau * self._distances[0] / self._recurrence.steps < _SMALLEST_ANGLE:
            raise TooLargeError("this precision is lost in the rounding of the Lanczos engine")
        self.seconds = LOADING_SECONDS + self._spent(_USUAL_NODES)
        if self.seconds > MAX_SECONDS:
            raise too_slow(routes.size)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return each circuit's counts. If the nodes converge too slowly, take an exact route."""
        exact = self._routes.seconds(self._experiment.signal_bits)
        nodes = self._converged(min(max(exact, EXACT_SECONDS), MAX_SECONDS))
        if nodes is None or self._shortfall(nodes) > 1:
            if nodes is None or exact <= MAX_SECONDS:
                return SpectralEngine(self._experiment, self._shots, self._routes).run(rng)
            warn(
                "the Lanczos quadrature has not converged, so it may hide a level of weight up to "
                f"{max(nodes.doubts()):.2g}; ask for less precision"
            )
        counts = self._experiment.sample(nodes.levels, self._shots, rng)
        quadrature = nodes.quadrature(2**self._experiment.signal_bits)
        return Outcome(counts, "lanczos", Noise(), quadrature=quadrature)

    def _converged(self, most_seconds: float) -> "Nodes | None":
        """Add nodes until they suffice, or are expected to have taken ``most_seconds``.

        No clock is read, so a seed gives the same result on a busy machine.
        """
        from qpe_toolkit.engines.lanczos._nodes import Nodes

        found: list[Coefficient] = []
        (coefficients, steps, turn, seconds), due = self._recurrence, _FEWEST_NODES
        with progress("simulating", _USUAL_NODES) as advance:
            for coefficient in coefficients:
                found.append(coefficient)
                advance(1)
                count, exhausted = len(found), coefficient[1] < _EXHAUSTED
                if count < due and not exhausted:
                    continue
                nodes = Nodes(found, steps, turn, *self._distances)
                shortfall = self._shortfall(nodes)
                given_up = count >= _MOST_NODES or self._spent(count) > most_seconds
                if shortfall <= 1 or exhausted or given_up:
                    return nodes
                # The tests should not take longer than the steps, nor the steps overshoot by much.
                test = _PER_TEST * count**2 / (each := max(seconds, 1e-9))
                due = count + math.ceil(min(max(count / 10, 2 * test), count / 2))
                # The weight of a node falls about as one over their number.
                likely = min(count * shortfall, 2 * count + _USUAL_NODES, _PATIENT_SECONDS / each)
                advance(0, total=max(due, round(likely)))
        return Nodes(found, steps, turn, *self._distances) if found else None

    def _shortfall(self, nodes: "Nodes") -> float:
        """Return by what factor the quadrature misses its aim. It suffices from 1 down."""
        patient = self._spent(len(nodes.levels.phases)) < _PATIENT_SECONDS
        misplaced, unsettled = nodes.doubts() if patient else nodes.doubts_of_answer(self._sure)
        return max(misplaced / _LISTED_SHARE, unsettled / _CHOSEN_SHARE) / self._heavy

    def _spent(self, count: int) -> float:
        """Estimate the seconds for so many nodes. The earlier tests take as long as the last."""
        return count * self._recurrence.seconds + 2 * _PER_TEST * count**2
