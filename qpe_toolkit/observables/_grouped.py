"""Measure an observable by its groups of commuting terms, with most shots where they vary most."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit._checks import require_shots
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import warn
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup, measurement_groups
from qpe_toolkit.circuits._overlaps import Measurement
from qpe_toolkit.engines._base import Engine, Sampling
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.inference._means import Sample, share_shots
from qpe_toolkit.observables._analysis import Analysis, warn_of_noise
from qpe_toolkit.observables._estimate import DEFAULT_SHOTS, Estimate
from qpe_toolkit.problems._problem import HamiltonianLike, as_pauli_sum

#: This share of the shots goes into a pilot run, which finds the variances.
_PILOT_SHARE = 0.1
#: With fewer shots for each group a pilot run would tell nothing, and there is none.
_LEAST_PILOT_SHOTS = 8
#: By default there are so many shots for each group at least, which is enough for a pilot run.
_SHOTS_PER_GROUP = 100

#: Gives the most that a group's variance can be.
_BoundVariance = Callable[[MeasurementGroup], float]


@dataclass(frozen=True, eq=False)
class GroupedObservable(Analysis):
    """An observable in groups, to be measured in many states.

    Attributes:
        constant: Its multiple of the identity.
        unit: The unit of the groups' coefficients. In it no variance overflows or underflows.
        groups: Its other terms.
        shots: The shots of all groups together, for one mean.
        pilot_shots: How many of those go into the pilot run; 0 if there is none.
    """

    constant: float
    unit: float
    groups: tuple[MeasurementGroup, ...]
    shots: int
    pilot_shots: int

    @classmethod
    def from_observable(
        cls, observable: HamiltonianLike, shots: int | None, grouping: str = "commuting"
    ) -> Self:
        """Group an observable's terms, and check or choose its shots."""
        constant, terms = split_constant(as_pauli_sum(observable))
        unit = terms.one_norm or 1.0
        groups = measurement_groups(terms.to_operator() / unit, grouping=grouping)
        if shots is None:
            shots = max(DEFAULT_SHOTS, _SHOTS_PER_GROUP * len(groups))
        shots = require_shots(shots)
        if shots < 2 * len(groups):
            raise ValueError(
                f"shots must be at least {2 * len(groups):,}, two for each of the observable's "
                f"{len(groups):,} group(s) of terms, got {shots}"
            )
        pilot_shots = int(_PILOT_SHARE * shots)
        if len(groups) < 2 or pilot_shots < _LEAST_PILOT_SHOTS * len(groups):
            pilot_shots = 0
        return cls(constant, unit, tuple(groups), shots, pilot_shots)

    @property
    def num_jobs(self) -> int:
        """How many jobs one mean takes on a paid device."""
        if not self.groups:
            return 0
        return 2 if self.pilot_shots else 1

    def measure(self, state: State, engine: Engine, rng: np.random.Generator) -> Estimate[float]:
        """Measure the mean. The pilot run only says where the other shots go, so it has no bias."""
        if not self.groups:
            return self.compute_mean([])
        trials = [Measurement(state, group.rotation) for group in self.groups]
        take_shots = engine.prepare_sampling(Sampling(trials, self.shots))

        def run(shots: int, spreads: np.ndarray) -> Outcome:
            batch = engine.choose_batch(shots, len(trials))
            return take_shots(share_shots(shots, spreads, batch), rng)

        @functools.cache
        def compute_true_variance(group: MeasurementGroup) -> float:
            moments = PauliSum(group.terms).moments(state)
            return moments[1] ** 2 if moments else math.inf

        def choose_bound(outcome: Outcome) -> _BoundVariance:
            return _leave_unbounded if outcome.noise.present else compute_true_variance

        # In a random state the terms are uncorrelated, and each has the variance 1.
        spreads = np.array([np.linalg.norm(group.terms.coeffs) for group in self.groups])
        pilot: list[Sample] = []
        if self.pilot_shots:
            outcome = run(self.pilot_shots, spreads / spreads.sum() + 1 / len(trials))
            pilot = self._read_samples(outcome)
            variances = self._estimate_variances(pilot, choose_bound(outcome))
            spreads = np.sqrt(variances + spreads**2 / [sample.shots for sample in pilot])
        outcome = run(self.shots - sum(sample.shots for sample in pilot), spreads)
        warn_of_noise(outcome)
        return self._combine_runs(pilot, outcome, choose_bound(outcome))

    def analyze(self, outcomes: list[Outcome]) -> Estimate[float]:
        """Return the mean from the jobs of one measurement."""
        estimate = self.compute_mean(outcomes)
        if len(outcomes) < self.num_jobs:
            warn(
                f"the main run has no counts, so the mean is from the {estimate.shots:,} shots of "
                "the pilot run alone"
            )
        warn_of_noise(outcomes[-1])
        return estimate

    def compute_mean(self, outcomes: list[Outcome]) -> Estimate[float]:
        """Return the mean from a noisy device's runs: both of them, or only the first."""
        if not self.groups:
            return Estimate(self.constant, (0.0, 0.0), 0, "none")
        pilot = self._read_samples(outcomes[0]) if len(outcomes) > 1 else []
        return self._combine_runs(pilot, outcomes[-1], _leave_unbounded)

    def _combine_runs(
        self, pilot: list[Sample], outcome: Outcome, bound_variance: _BoundVariance
    ) -> Estimate[float]:
        """The mean is that of the main run. The pilot run adds to what is known of its error."""
        main = self._read_samples(outcome)
        pooled = main
        if pilot:
            pooled = [later + earlier for later, earlier in zip(main, pilot, strict=True)]
        variances = self._estimate_variances(pooled, bound_variance)
        std_error = self.unit * math.sqrt((variances / [sample.shots for sample in main]).sum())
        mean = self.constant + self.unit * sum(sample.mean for sample in main)
        shots = sum(sample.shots for sample in pooled)
        return Estimate(mean, (std_error, 0.0), shots, outcome.engine)

    def _read_samples(self, outcome: Outcome) -> list[Sample]:
        return [
            Sample.from_parities(counts, group.diagonal.paulis.z, group.diagonal.coeffs.real)
            for counts, group in zip(outcome.counts, self.groups, strict=True)
        ]

    def _estimate_variances(
        self, samples: list[Sample], bound_variance: _BoundVariance
    ) -> np.ndarray:
        """What is allowed for an unseen outcome need not exceed the state's true variance."""
        variances = []
        for sample, group in zip(samples, self.groups, strict=True):
            variance = sample.scatter
            with_unseen_outcome = sample.variance
            if with_unseen_outcome > variance:
                variance = max(variance, min(with_unseen_outcome, bound_variance(group)))
            variances.append(variance)
        return np.array(variances)


def _leave_unbounded(group: MeasurementGroup) -> float:
    """Under noise, a group may vary more than it does in the state."""
    return math.inf
