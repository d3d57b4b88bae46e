"""``trotter_error="extrapolate"``: several step lengths in one job, fitted together.

At order 2 a step of length δ moves a level to E + cδ² + …. One fit of the signals of four lengths
gives E. Its interval is calibrated, and is not proven.

References:
    - Endo, Zhao, Li, Benjamin and Yuan, Mitigating algorithmic errors in a Hamiltonian simulation,
      arXiv:1808.03623.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qpe_toolkit._checks import require_integer, require_positive, require_probability
from qpe_toolkit._counts import Histogram, Noise, Outcome
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit._tables import Rows
from qpe_toolkit.circuits._experiment import MAX_BITS, Experiment
from qpe_toolkit.circuits.signals._series import Series
from qpe_toolkit.estimation._budget import ErrorBudget, require_size
from qpe_toolkit.estimation._design import Design, TrotterError
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution
from qpe_toolkit.estimation.methods._base import Forecast
from qpe_toolkit.estimation.methods._robust import Robust
from qpe_toolkit.estimation.trotter_error._step_series import (
    MOST_COARSENESS,
    StepScale,
    StepSeries,
    list_step_series,
    measure_step_scale,
)
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, derive_formula, get_splitting
from qpe_toolkit.inference._likelihood import FEWEST_SHOTS
from qpe_toolkit.inference._peaks import (
    FittedPeak,
    Reading,
    SideInformation,
    describe_too_few_shots,
)
from qpe_toolkit.inference.extrapolation._forecast import forecast_jointly
from qpe_toolkit.inference.extrapolation._model import Expectation
from qpe_toolkit.inference.extrapolation._readout import JointReading, assume_weight, read_jointly
from qpe_toolkit.inference.extrapolation._samples import SignalSamples
from qpe_toolkit.inference.histograms._sizing import round_up_shots
from qpe_toolkit.problems._problem import get_state

#: Levels are sought wherever they could have this weight.
_SOUGHT_WEIGHT = 0.005
#: A native RZZ gate is taken to turn by its angle to within this share. Twirling cannot help there.
_ANGLE_ERROR = 0.01
#: An interval reaches this share of the planned half-width at least, on each side. That is a margin
#: for what the model lacks. Calibrated.
_LEAST_SHARE = 0.6
#: An interval that a poor fit has widened by this factor comes with a warning.
_NOTABLE_DISAGREEMENT = 1.2
#: The sixth-order shift is up to this share of the bound, times the coarseness to the fourth. A
#: step is kept so short that this is within the precision. Still higher terms are then harmless.
_SIXTH_ORDER = 0.02
#: A plan for a precision takes so many shots in all at least. They stand in for depth.
_FEWEST_SHOTS = 400_000
#: So many over the squared ``min_weight`` tell a level of that weight from one a quarter lighter.
_SHOTS_FOR_WEIGHT = 400
#: Its longest power is at least this, so that the fit has more samples than parameters.
_FEWEST_POWERS = 8
#: The margin on its forecast, which cannot know of the light levels that a fit omits. Calibrated.
_SPARE = 3.0


@dataclass(frozen=True)
class Extrapolate(TrotterError):
    """An error that a fit removes. The design's own U has the longest step.

    Attributes:
        series: The step lengths, each with its powers, in the order of the circuits.
        shift_bound: A proven bound on how far the longest step moves a level.
        coarseness: That step's length times the fastest local rate of H.
        expected_weight: The start's weight on its level, as far as the planner could tell.
        coupling_norm: The 1-norm of the bonds that a device may run as native RZZ gates.
        has_native_angles: Whether the design was fitted to a device that does.
    """

    resolves_wrapping: ClassVar[bool] = True
    usable_mitigation: ClassVar[Mitigation] = Mitigation(time_reversal=True)

    series: tuple[StepSeries, ...]
    shift_bound: float
    coarseness: float
    expected_weight: float
    coupling_norm: float = 0.0
    has_native_angles: bool = False

    def __post_init__(self) -> None:
        if len({abs(fraction) for fraction, _ in self.series}) < 2:
            raise ValueError("an extrapolation needs two step lengths at least")
        for fraction, powers in self.series:
            require_positive("a step length", abs(fraction))
            require_integer("a power", min(powers, default=0))
        require_size("the bound on the shift", self.shift_bound)
        require_size("the coupling", self.coupling_norm)
        require_positive("the coarseness", self.coarseness)
        require_probability("the expected weight", self.expected_weight)

    @classmethod
    def plan(cls, proven: Design, request: Request) -> Design:
        """Choose the step lengths and the powers with which the precision is to be expected."""
        encoding = proven.encoding
        if not isinstance(proven.method, Robust):
            raise ValueError(
                f"trotter_error='extrapolate' fits a time signal, which the {proven.method.name} "
                "method does not measure; use method='control_free' or 'robust'"
            )
        if isinstance(encoding, TrotterEvolution) and (
            encoding.splitting != "pauli" or encoding.may_measure
        ):
            raise ValueError("an extrapolation needs splitting='pauli', in lean gates or ladders")
        has_steps = isinstance(encoding, TrotterEvolution) and proven.budget.evolution > 0
        if not has_steps:
            return replace(proven, mitigation=replace(proven.mitigation, time_reversal=False))
        return _plan_for_precision(proven, request)

    def describe(self) -> str:
        """Say that the error is not proven."""
        return "extrapolated, so the interval is calibrated and not proven"

    def describe_budget(self, budget: ErrorBudget) -> str:
        """One fit has all of the budget."""
        return f"read-out and extrapolation {budget.readout:.2g} (calibrated, not proven)"

    def list_remarks(self) -> Rows:
        """List the step lengths."""
        *others, last = sorted({f"{abs(fraction):g}" for fraction, _ in self.series})
        return [("", f"fitted together at {', '.join(others)} and {last} times that time")]

    def build_experiment(self, design: Design) -> Experiment:
        """Return the method's circuits for each step length."""
        unitary = design.unitary
        assert isinstance(unitary, Trotter)
        members = []
        for fraction, powers in self.series:
            formula = derive_formula(unitary, time=fraction * unitary.time)
            method = replace(design.method, powers=powers)
            members.append(method.build_experiment(formula, get_state(design.problem)))
        return Series.from_members(members)

    def list_widths(self, design: Design) -> list[int]:
        """Return how many bits each circuit measures."""
        _, powers = self.list_samples()
        return replace(design.method, powers=tuple(powers)).widths

    def sum_powers(self, design: Design) -> float:
        """A power of a shorter step counts for its share of U."""
        fractions, powers = self.list_samples()
        return _get_method(design).circuits_per_power * float(np.abs(fractions) @ powers)

    def list_samples(self) -> tuple[list[float], list[int]]:
        """Return the fraction and the power of each sample of the signal."""
        fractions = [fraction for fraction, powers in self.series for _ in powers]
        return fractions, [power for _, powers in self.series for power in powers]

    def fit_counts(self, design: Design, counts: list[Histogram], noise: Noise) -> JointReading:
        """Fit all counts together. A position of the result is an angle."""
        method = design.method
        low, high = design.bounds.find_range(min(_SOUGHT_WEIGHT, method.min_weight / 2))
        to_position = design.encoding.to_position
        return read_jointly(
            SignalSamples.from_counts(counts, *self.list_samples()),
            self._expect(design, is_noisy=noise.present is not False),
            (math.tau * to_position(low), math.tau * to_position(high)),
            min_weight=method.min_weight,
            confidence=method.confidence,
            gap=_to_angle(design, design.gap or 0.0),
        )

    def read_peaks(self, design: Design, outcome: Outcome, known: SideInformation) -> Reading:
        """Return the peaks at the step length 0."""
        method = design.method
        shots = min(sum(histogram.values()) for histogram in outcome.counts)
        if shots < FEWEST_SHOTS:
            too_few = f"an extrapolation needs {FEWEST_SHOTS} shots of each circuit, got {shots}"
            return Reading((), None, (too_few,))
        joint = self.fit_counts(design, outcome.counts, outcome.noise)
        bins_per_angle = method.num_bins / math.tau
        allowance = self._allow_for_angles(design, outcome.noise)
        least = _LEAST_SHARE * method.half_width

        def convert(peak: FittedPeak) -> FittedPeak:
            below = max((peak.below + allowance) * bins_per_angle, least)
            above = max((peak.above + allowance) * bins_per_angle, least)
            return FittedPeak(peak.position * bins_per_angle, peak.weight, below, above)

        warnings = []
        if joint.peaks and joint.visible_weight > method.min_weight:
            warnings.append(describe_too_few_shots(shots, joint.visible_weight))
        if joint.peaks and joint.sure_weight > method.min_weight:
            warnings.append(
                "the fit leaves so much of the signal unexplained that a lower level of weight up "
                f"to {joint.sure_weight:.2g} may be missed; give a start with fewer levels"
            )
        is_noisy = joint.fit.expectation.is_noisy
        if not joint.peaks and not is_noisy:
            warnings.append(
                "the state has too many levels for this short signal; ask for a finer precision, "
                "give a better start, or use trotter_error='bound'"
            )
        if joint.disagreement > _NOTABLE_DISAGREEMENT:
            cause = ", or the device may have drifted during the job" if is_noisy else ""
            warnings.append(
                "the step lengths disagree with the model of the extrapolation, so the interval is "
                f"widened; the steps may be too long{cause}"
            )
        peaks = tuple(map(convert, joint.peaks))
        chosen = None if joint.chosen is None else peaks[joint.peaks.index(joint.chosen)]
        return Reading(peaks, chosen, tuple(warnings), is_noisy)

    def forecast(self, design: Design, fidelities: Sequence[float], noise: Noise) -> Forecast:
        """Say what the fit would give for a usual spectrum with the start's moments."""
        method = _get_method(design)
        fractions, powers = map(np.array, self.list_samples())
        unknown = np.zeros(len(powers))
        # Without a deviation, the levels are taken to be spread as widely as a step can show.
        deviation = design.bounds.deviation
        half_width, visible_weight = forecast_jointly(
            SignalSamples(fractions, powers.astype(float), unknown, unknown),
            self._expect(design, is_noisy=min(fidelities) < 1),
            np.reshape(fidelities, (len(powers), -1)).mean(axis=1),
            method.predict_variances,
            weight=self.expected_weight,
            deviation=1.0 if deviation is None else _to_angle(design, deviation),
            min_weight=method.min_weight,
            confidence=method.confidence,
            gap=_to_angle(design, design.gap or 0.0),
        )
        half_width += self._allow_for_angles(design, noise)
        return Forecast(half_width * method.num_bins / math.tau, visible_weight)

    def _expect(self, design: Design, *, is_noisy: bool) -> Expectation:
        shift_bound = _to_angle(design, self.shift_bound)
        return Expectation(shift_bound, self.coarseness, is_noisy, _get_method(design).noise_shift)

    def _allow_for_angles(self, design: Design, noise: Noise) -> float:
        """Gates that all turn too far change H itself, and no fit can see that."""
        is_expected = self.has_native_angles and noise.present is not False
        if not (is_expected or noise.has_native_angles):
            return 0.0
        return _to_angle(design, _ANGLE_ERROR * self.coupling_norm)


def lay_out_extrapolation(
    base: Design, scale: StepScale, coarseness: float, longest_power: int, expected_weight: float
) -> Design:
    """Return a design with these steps, and with the problem, method and precision of another."""
    method = _get_method(base)
    steps = 2 if method.shares_steps else 1
    series = list_step_series(longest_power, time_reversal=base.mitigation.time_reversal)
    powers = tuple(sorted({power for one in series for power in one.powers}))
    num_bits = require_integer("num_bits", max(powers).bit_length(), most=MAX_BITS)

    span = math.tau * scale.rate / (steps * coarseness)
    truncation = base.budget.truncation
    budget = ErrorBudget(base.precision - truncation, 0.0, truncation, proven=False)
    low = base.bounds.mean - span / 2
    assert isinstance(base.encoding, TrotterEvolution)
    encoding = replace(
        base.encoding,
        low=low,
        high=low + span,
        budget=budget,
        order=2,
        steps=steps,
        scheme="suzuki",
    )
    half_width = budget.readout * 2**num_bits / span
    method = replace(method, num_bits=num_bits, powers=powers, half_width=half_width, gap=None)
    shift_bound = scale.shift_bound * coarseness**2
    error = Extrapolate(series, shift_bound, coarseness, expected_weight, scale.coupling_norm)
    bounds = replace(base.bounds, evolution_error=0.0)
    return replace(base, bounds=bounds, method=method, encoding=encoding, trotter_error=error)


def _plan_for_precision(proven: Design, request: Request) -> Design:
    """Lengthen the evolution until a run without noise would keep to the precision."""
    settings = request.settings
    for name in ("steps", "energy_range"):
        if getattr(settings, name) is not None:
            raise ValueError(f"an extrapolation chooses its own {name}; time sets its longest U")
    if settings.order not in (None, 2):
        raise ValueError(f"an extrapolation has order 2, got order={settings.order}")
    assert isinstance(proven.unitary, Trotter)
    scale = measure_step_scale(get_splitting(proven.unitary))
    method = _get_method(proven)
    steps = 2 if method.shares_steps else 1
    by_sixth_order = (proven.precision / (_SIXTH_ORDER * scale.shift_bound)) ** (1 / 6)
    coarseness = min(by_sixth_order, MOST_COARSENESS)
    if settings.time is not None:
        coarseness = settings.time * scale.rate / steps
        if coarseness > MOST_COARSENESS:
            longest = MOST_COARSENESS * steps / scale.rate
            raise ValueError(f"an extrapolation takes a time of up to {longest:.3g} for this H")
    total_shots = max(_FEWEST_SHOTS, _SHOTS_FOR_WEIGHT / method.min_weight**2)
    weight = assume_weight(method.min_weight)

    given_bits = request.readout.num_bits
    longest_power = _FEWEST_POWERS if given_bits is None else max(2**given_bits - 1, 2)
    while True:
        design = lay_out_extrapolation(proven, scale, coarseness, longest_power, weight)
        num_circuits = len(design.widths)
        shots = request.readout.shots or round_up_shots(
            max(total_shots / num_circuits, FEWEST_SHOTS)
        )
        design = replace(design, method=replace(design.method, shots=shots))
        forecast = design.trotter_error.forecast(design, [1.0] * num_circuits, Noise())
        excess = _SPARE * forecast.half_width / design.method.half_width
        if excess <= 1 or given_bits is not None:
            return design
        longest_power = math.ceil(longest_power * min(max(excess, 1.1), 16))


def _get_method(design: Design) -> Robust:
    if not isinstance(design.method, Robust):
        raise ValueError(f"the {design.method.name} method measures no signal to extrapolate")
    return design.method


def _to_angle(design: Design, energy: float) -> float:
    return math.tau * energy / design.encoding.span
