"""Find the ground level by an exhaustive run."""

from typing import NamedTuple

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._choice import simulate
from qpe_toolkit.estimation._design import Design, Run
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation.ground._answer import Answer
from qpe_toolkit.estimation.ground._exhaustive import (
    design_exhaustive_run,
)
from qpe_toolkit.estimation.methods._exhaustive import Exhaustive
from qpe_toolkit.problems._problem import (
    Problem,
)


class Ground(NamedTuple):
    """An exhaustive run, and the limits between which its very lowest level lies."""

    answer: Answer
    low: float
    high: float

    @property
    def level(self) -> Peak:
        return self.answer.findings.level


@track_progress("proving the ground level")
def find_ground(problem: Problem, checked: Design, rng: np.random.Generator) -> Ground:
    """Make an exhaustive run with the precision and the confidence of the ``checked`` design."""
    confidence = checked.method.confidence
    design = design_exhaustive_run(problem, 1, checked.precision, confidence, rng)
    method = design.method
    assert isinstance(method, Exhaustive)
    outcome = simulate(design.build_experiment(), method.shots, "auto", rng, method.aim)
    answer = Answer.from_run(Run(design, outcome))
    # The interval begins one radius below the lowest shot, and a level is within a radius of that.
    low, high = answer.findings.level.interval
    reach = 2 * (method.radius * design.bin_width + design.budget.truncation)
    return Ground(answer, low, min(high, low + reach))
