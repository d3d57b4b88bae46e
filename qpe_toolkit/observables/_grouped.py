"""Measure an observable by its groups of commuting terms, with most shots where they vary most."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from qpe_toolkit._checks import require_shots
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import warn
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup, measurement_groups
from qpe_toolkit.circuits._overlaps import Measurement
from qpe_toolkit.engines._base import Engine, Sampling
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.inference._means import Sample, share_shots
from qpe_toolkit.observables._analysis import Analysis, warn_of_noise
from qpe_toolkit.observables._estimate import DEFAULT_SHOTS, Estimate
from qpe_toolkit.observables._mitigated_means import correct_readout, select_shots, shows_numbers
from qpe_toolkit.problems._problem import HamiltonianLike, as_pauli_sum

#: This share of the shots goes into a pilot run, which finds the variances.
_PILOT_SHARE = 0.1
#: With fewer shots for each group a pilot run would tell nothing, and there is none.
_LEAST_PILOT_SHOTS = 8
#: By default there are so many shots for each group at least, which is enough for a pilot run.
_SHOTS_PER_GROUP = 100
#: A calibration of the read-out gets so many shots for each of its group's. It scatters far less.
_CALIBRATION_SHARE = 0.3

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
        mitigation: What is done against noise.
        sector: The numbers of ones by which shots are post-selected.
    """

    constant: float
    unit: float
    groups: tuple[MeasurementGroup, ...]
    shots: int
    pilot_shots: int
    mitigation: Mitigation = NO_MITIGATION
    sector: Sector = field(default_factory=Sector)

    @classmethod
    def from_observable(
        cls, observable: HamiltonianLike, shots: int | None, grouping: str = "commuting"
    ) -> Self:
        """Group an observable's terms, and check or choose its shots."""
        constant, terms = split_constant(as_pauli_sum(observable))
        unit = terms.one_norm or 1.0
        groups = measurement_groups(terms.to_operator() / unit, grouping=grouping)
        return cls(constant, unit, tuple(groups), *choose_shots(shots, len(groups)))

    def mitigate(self, mitigation: Mitigation, sector: Sector) -> Self:
        """Return the observable with some mitigation. A calibration takes some of its shots."""
        num_circuits = len(self.groups) * (2 if mitigation.readout else 1)
        shots, pilot_shots = choose_shots(self.shots, num_circuits)
        selected = sector if mitigation.post_selection else Sector()
        return replace(
            self, shots=shots, pilot_shots=pilot_shots, mitigation=mitigation, sector=selected
        )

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

        @functools.cache
        def compute_true_variance(group: MeasurementGroup) -> float:
            moments = PauliSum(group.terms).moments(state)
            return moments[1] ** 2 if moments else math.inf

        def choose_bound(outcome: Outcome) -> _BoundVariance:
            may_be_noisy = outcome.noise.present or self.mitigation.names
            return _leave_unbounded if may_be_noisy else compute_true_variance

        def estimate_variances(pilot: Outcome) -> np.ndarray:
            samples = self._read_samples(pilot)[: len(self.groups)]
            variances = self._estimate_variances(samples, choose_bound(pilot))
            return self._add_calibrations(np.sqrt(variances)) ** 2

        # In a random state the terms are uncorrelated, and each has the variance 1.
        spreads = np.array([np.linalg.norm(group.terms.coeffs) for group in self.groups])
        sampling = Sampling(trials, self.shots)
        outcomes = run_with_pilot(
            sampling,
            self.pilot_shots,
            self._add_calibrations(spreads),
            estimate_variances,
            engine.mitigate(self.mitigation),
            rng,
        )
        return self._combine_runs(outcomes, choose_bound(outcomes[-1]))

    def analyze(self, outcomes: list[Outcome]) -> Estimate[float]:
        """Return the mean from the jobs of one measurement."""
        estimate = self.compute_mean(outcomes)
        if len(outcomes) < self.num_jobs:
            warn_of_lone_pilot(estimate.shots)
        warn_of_noise(outcomes[-1])
        return estimate

    def compute_mean(self, outcomes: list[Outcome]) -> Estimate[float]:
        """Return the mean from a noisy device's runs: both of them, or only the first."""
        if not self.groups:
            return Estimate(self.constant, (0.0, 0.0), 0, "none")
        return self._combine_runs(outcomes, _leave_unbounded)

    def _add_calibrations(self, spreads: np.ndarray) -> np.ndarray:
        """Return the proportions of the shots, for the groups and then for any calibrations."""
        if not self.mitigation.readout:
            return spreads
        is_corrected = [not self._is_selected(group) for group in self.groups]
        return np.append(spreads, _CALIBRATION_SHARE * spreads * is_corrected)

    def _is_selected(self, group: MeasurementGroup) -> bool:
        return bool(self.sector.operators) and shows_numbers(group)

    def _combine_runs(
        self, outcomes: list[Outcome], bound_variance: _BoundVariance
    ) -> Estimate[float]:
        """The mean is that of the main run. The pilot run adds to what is known of its error."""
        main = self._read_samples(outcomes[-1])
        pooled = main
        if len(outcomes) > 1:
            pilot = self._read_samples(outcomes[0])
            pooled = [later + earlier for later, earlier in zip(main, pilot, strict=True)]
        variances = self._estimate_variances(pooled, bound_variance)
        std_error = self.unit * math.sqrt((variances / [sample.shots for sample in main]).sum())
        mean = self.constant + self.unit * sum(sample.mean for sample in main)
        shots = sum(sum(counts.values()) for outcome in outcomes for counts in outcome.counts)
        return Estimate(mean, (std_error, 0.0), shots, outcomes[-1].engine)

    def _read_samples(self, outcome: Outcome) -> list[Sample]:
        """Return a sample for each group, and then one of mean 0 for each calibration in use."""
        num_groups = len(self.groups)
        measured = outcome.counts[:num_groups] if self.mitigation.readout else outcome.counts
        samples = []
        calibrations = []
        for index, (counts, group) in enumerate(zip(measured, self.groups, strict=True)):
            if self._is_selected(group):
                counts = select_shots(counts, self.sector)
            elif self.mitigation.readout:
                sample, scatter = correct_readout(counts, outcome.counts[num_groups + index], group)
                samples.append(sample)
                calibrations.append(scatter)
                continue
            diagonal = group.diagonal
            samples.append(Sample.from_parities(counts, diagonal.paulis.z, diagonal.coeffs.real))
        return samples + calibrations

    def _estimate_variances(
        self, samples: list[Sample], bound_variance: _BoundVariance
    ) -> np.ndarray:
        """What is allowed for an unseen outcome need not exceed the state's true variance."""
        variances = []
        for sample, group in zip(samples, self.groups, strict=False):
            variance = sample.scatter
            with_unseen_outcome = sample.variance
            if with_unseen_outcome > variance:
                variance = max(variance, min(with_unseen_outcome, bound_variance(group)))
            variances.append(variance)
        variances += [calibration.variance for calibration in samples[len(self.groups) :]]
        return np.array(variances)


def choose_shots(
    shots: int | None, num_circuits: int, default: int = DEFAULT_SHOTS
) -> tuple[int, int]:
    """Check or choose the shots of some circuits together. Return them, and the pilot run's."""
    if shots is None:
        shots = max(default, _SHOTS_PER_GROUP * num_circuits)
    shots = require_shots(shots)
    if shots < 2 * num_circuits:
        raise ValueError(
            f"shots must be at least {2 * num_circuits:,}, two for each of the observable's "
            f"{num_circuits:,} group(s) of terms, got {shots}"
        )
    pilot_shots = int(_PILOT_SHARE * shots)
    if num_circuits < 2 or pilot_shots < _LEAST_PILOT_SHOTS * num_circuits:
        pilot_shots = 0
    return shots, pilot_shots


def run_with_pilot(
    sampling: Sampling,
    pilot_shots: int,
    spreads: np.ndarray,
    estimate_variances: Callable[[Outcome], np.ndarray],
    engine: Engine,
    rng: np.random.Generator,
) -> list[Outcome]:
    """Return the outcome of any pilot run, and then that of the main run.

    The ``spreads`` are a first guess at each circuit's standard deviation. The pilot run corrects
    it, and the main run shares its shots in that proportion.
    """
    take_shots = engine.prepare_sampling(sampling)

    def run(shots: int, proportions: np.ndarray) -> Outcome:
        batch = engine.choose_batch(shots, len(proportions))
        return take_shots(share_shots(shots, proportions, batch), rng)

    outcomes = []
    shots_left = sampling.shots
    if pilot_shots:
        pilot = run(pilot_shots, spreads / spreads.sum() + 1 / len(spreads))
        taken = [sum(counts.values()) for counts in pilot.counts]
        spreads = np.sqrt(estimate_variances(pilot) + spreads**2 / taken)
        shots_left -= sum(taken)
        outcomes.append(pilot)
    outcomes.append(run(shots_left, spreads))
    warn_of_noise(outcomes[-1])
    return outcomes


def warn_of_lone_pilot(shots: int) -> None:
    """Say that a call was interrupted before its main run."""
    warn(
        f"the main run has no counts, so the mean is from the {shots:,} shots of the pilot run "
        "alone"
    )


def _leave_unbounded(group: MeasurementGroup) -> float:
    """Under noise, a group may vary more than it does in the state."""
    return math.inf
