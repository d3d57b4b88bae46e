"""Run designs on the backend that a user named, be it a device or a simulator."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit._checks import make_random_generator
from qpe_toolkit._counts import Outcome
from qpe_toolkit._files import PathLike
from qpe_toolkit.engines._choice import BackendLike, is_device, simulate
from qpe_toolkit.engines._run import run
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.devices._advice import advise_on_refusal
from qpe_toolkit.storage._converter import Value, to_stored


def describe_job(design: Design, exhaustive: bool | None) -> Value:
    """Return what the record of a plan's job holds beside its counts."""
    return {
        "plan": to_stored(design),
        "exhaustive": None if exhaustive is None else bool(exhaustive),
    }


@dataclass(frozen=True)
class BackendRunner:
    """The `Runner` of `Plan.run`. All its runs draw from one generator, if there is a seed."""

    backend: BackendLike
    rng: np.random.Generator | None
    record: PathLike | None
    #: The record keeps this, so that `resume` checks a simulated run as its call would have.
    exhaustive: bool | None = None

    @property
    def is_job(self) -> bool:
        """Whether the run goes to a device or has a record."""
        return is_device(self.backend) or self.record is not None

    def run(self, design: Design) -> Outcome:
        """Run a design. If a device refuses it, the error names a plan that would suit."""
        experiment = design.build_experiment()
        method = design.method
        with advise_on_refusal(design, self.backend):
            return run(
                experiment,
                method.shots,
                self.backend,
                self.rng,
                self.record,
                lambda: describe_job(design, self.exhaustive),
                method.aim,
                design.mitigation,
            )

    def simulate(self, design: Design) -> Outcome:
        """Run a design with no record, and on a simulator if the backend is a device."""
        simulator = "auto" if is_device(self.backend) else self.backend
        rng = make_random_generator(self.rng)
        return simulate(
            design.build_experiment(), design.method.shots, simulator, rng, design.method.aim
        )
