"""Apply probes to a ground level, and measure the lines of what they leave."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_flag,
    require_positive,
    require_probability,
    require_shots,
)
from qpe_toolkit._counts import Histogram, as_bitstrings
from qpe_toolkit._errors import collect_warnings, warn
from qpe_toolkit._progress import track_items
from qpe_toolkit._quadrature import Node, Quadrature, QuadratureBound
from qpe_toolkit.circuits._spectrum import draw_counts
from qpe_toolkit.engines._choice import BackendLike, require_ideal, simulate
from qpe_toolkit.engines._propagation import apply_probe, require_listable
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._survey import build_phase_experiment, plan_survey, read_survey
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.gates.states._factors import Support
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import describe_wide_interval, measure_half_width
from qpe_toolkit.observables._cutoff_watch import CutoffWatch
from qpe_toolkit.observables._projection import FORMULA_SHARE
from qpe_toolkit.observables.spectra._ground import (
    GroundLevel,
    filter_ground_level,
    measure_given_state,
)
from qpe_toolkit.observables.spectra._lines import Response, ResponsePeak
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, get_state

#: With so many shots the total is known to 0.2%, and a line with 5% of it to 1%.
_DEFAULT_SHOTS = 200_000
#: The block encoding is tried so many times at most. One that then has no success counts as 0.
_MOST_TRIES = 10**15
#: A smaller amplitude is what terms that cancel leave. It would pull in other symmetry sectors.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Settings:
    """A user's arguments, which `response` describes."""

    precision: float
    confidence: float
    min_weight: float
    average: bool
    backend: BackendLike
    shots: int | None
    seed: Seed

    def __post_init__(self) -> None:
        if self.backend != "lanczos":
            require_ideal(self.backend, "run the result's circuits there")
        require_positive("precision", self.precision)
        require_probability("confidence", self.confidence)
        require_flag("average", self.average)


class _Total(NamedTuple):
    """The weight ⟨O†O⟩ of all lines, from how often a block encoding with this λ succeeded."""

    normalization: float
    successes: int
    tries: int

    @property
    def weight(self) -> float:
        return self.normalization**2 * self.successes / self.tries

    @property
    def std_error(self) -> float:
        variance = max(self.successes * (1 - self.successes / self.tries), 1)
        return self.normalization**2 * math.sqrt(variance) / self.tries


class _Reading(NamedTuple):
    """The counts of the last phase estimation, what ran it, and the nodes of any quadrature."""

    counts: Histogram
    engine: str
    quadrature: Quadrature | None


@dataclass(frozen=True)
class Spectrometer:
    """A ground level, and the phase estimation that reads any probe's lines.

    Attributes:
        settings: What the user asked for.
        design: That phase estimation.
        ground: The level.
        warnings: Those of finding it, which hold for every probe.
        rng: The source of all shots.
    """

    settings: Settings
    design: Design
    ground: GroundLevel
    warnings: tuple[str, ...]
    rng: np.random.Generator

    @classmethod
    def prepare(cls, problem: Problem, settings: Settings, *, keeps_state: bool) -> Self:
        """Find the ground level of a resolved problem, unless it ``keeps_state`` as it is."""
        rng = make_random_generator(settings.seed)
        require_listable(get_state(problem))
        # The ground level and a line each get half of the precision, and half of the risk.
        precision = settings.precision / 2
        confidence = (1 + settings.confidence) / 2
        formula_error = FORMULA_SHARE * precision
        design = plan_survey(problem, precision, confidence, settings.min_weight, formula_error)
        if settings.shots is None:
            settings = replace(settings, shots=max(_DEFAULT_SHOTS, design.method.shots))
        require_shots(settings.shots)
        with collect_warnings() as warnings:
            if keeps_state:
                ground = measure_given_state(design, settings.backend, rng)
            else:
                ground = filter_ground_level(
                    design, settings.backend, rng, average=settings.average
                )
        return cls(settings, design, ground, tuple(warnings), rng)

    def measure(self, probes: list[Probe], *, num_momenta: int | None = None) -> Response:
        """Return the added lines of some probes. Its warnings are listed, and not issued.

        As one of ``num_momenta`` responses they may vanish, and no warning then says so.
        """
        settings, design, ground = self.settings, self.design, self.ground
        size = design.problem.num_qubits
        normalization = math.hypot(*(probe.normalization for probe in probes))
        images = []
        chances = []
        # A try takes any state of the level, and an operator with a chance in proportion to its λ².
        for support in ground.states:
            for probe in probes:
                states, amplitudes = apply_probe(probe, support, settings.backend)
                norm = np.linalg.norm(amplitudes) * probe.normalization / normalization
                images.append((states, amplitudes))
                chances.append(norm**2 / len(ground.states))
        assert settings.shots is not None
        total = _Total(normalization, *_draw_successes(sum(chances), settings.shots, self.rng))
        with collect_warnings() as warnings:
            num_runs = len(ground.states) * (num_momenta or 1)
            reading = self._estimate_phases(images, np.array(chances), total.successes, num_runs)
            peaks = self._weigh_lines(reading, total)
            if peaks or num_momenta is None:
                self._warn_of_shortfall(peaks, total, reading)
        averaged = ground.states if ground.is_exhaustive else []
        return Response(
            peaks=peaks,
            total=total.weight,
            total_std_error=total.std_error,
            success_probability=total.successes / total.tries,
            normalization=normalization,
            ground=ground.peak,
            ground_outcomes=ground.outcomes,
            counts=as_bitstrings([reading.counts], design.method.widths)[0],
            precision=float(settings.precision),
            confidence=settings.confidence,
            unit=design.problem.unit,
            engine=reading.engine,
            warnings=tuple(dict.fromkeys([*self.warnings, *warnings])),
            _design=design,
            _filter=ground.filter,
            _operators=tuple(probe.operator for probe in probes),
            quadrature=None if reading.quadrature is None else reading.quadrature.bound,
            _states=tuple(State.from_support(size, each, "a filtered state") for each in averaged),
        )

    def _estimate_phases(
        self, images: list[Support], chances: np.ndarray, shots: int, num_runs: int
    ) -> _Reading:
        """Run phase estimation on what each operator leaves of each state."""
        design = self.design
        counts: Counter[int] = Counter()
        engine = "none"
        quadratures = []
        watch = CutoffWatch(as_hamiltonian(design.problem))
        for index, share in track_items(
            draw_counts(chances, shots, self.rng).items(), "simulating"
        ):
            states, amplitudes = images[index]
            is_held = np.abs(amplitudes) > _ROUNDING
            support = states[is_held], amplitudes[is_held] / np.linalg.norm(amplitudes[is_held])
            state = State.from_support(design.problem.num_qubits, support, "")
            experiment = build_phase_experiment(design, state)
            outcome = simulate(
                experiment,
                share,
                self.settings.backend,
                self.rng,
                design.method.aim,
                num_runs=num_runs,
            )
            counts.update(outcome.counts[0])
            engine = outcome.engine
            if outcome.quadrature is not None:
                quadratures.append((share / shots, outcome.quadrature))
            for text in outcome.warnings:
                warn(text)
            if watch.is_needed:
                watch.follow(support, math.inf)
        for text in watch.list_warnings("the levels that the probe excites"):
            warn(text)
        if not quadratures:
            return _Reading(dict(counts), engine, None)
        return _Reading(dict(counts), "lanczos", _mix_quadratures(quadratures))

    def _weigh_lines(self, reading: _Reading, total: _Total) -> tuple[ResponsePeak, ...]:
        """Count the energies from the ground level, and turn shares of the shots into weights.

        The error of |0⟩ moves the amplitude ⟨n|O|0⟩ by at most its norm times λ. A peak that may be
        nothing but that is left out.
        """
        if not total.successes:
            return ()
        found = read_survey(self.design, reading.counts, reading.quadrature)
        quantile = -ndtri((1 - self.settings.confidence) / (2 * max(1, len(found))))
        amplitude_error = self.ground.error * total.normalization
        misplaced = 0.0 if reading.quadrature is None else reading.quadrature.bound.weight
        ground_low, ground_high = self.ground.peak.interval
        lines = []
        for peak, share_error in found:
            weight = peak.weight * total.weight
            if weight <= amplitude_error**2:
                continue
            std_error = math.hypot(share_error * total.weight, peak.weight * total.std_error)
            filter_error = amplitude_error * (2 * math.sqrt(weight) + amplitude_error)
            margin = float(quantile * std_error + filter_error + misplaced * total.weight)
            low, high = peak.interval
            line = ResponsePeak(
                energy=peak.energy - self.ground.peak.energy,
                weight=weight,
                interval=(low - ground_high, high - ground_low),
                std_error=std_error,
                weight_interval=(max(0.0, weight - margin), weight + margin),
            )
            lines.append(line)
        return tuple(lines)

    def _warn_of_shortfall(
        self, peaks: tuple[ResponsePeak, ...], total: _Total, reading: _Reading
    ) -> None:
        method = self.design.method
        precision = self.settings.precision
        if not peaks:
            warn("no line stands out: the operator takes the state to 0, or the shots are too few")
        elif total.successes < method.shots:
            warn(
                f"{total.successes:,} shots can overlook a line of min_weight, which needs "
                f"{method.shots:,}"
            )
        cause = "the shots are too few for lines so close"
        if reading.quadrature is not None:
            cause += ", or the Lanczos quadrature has not told them apart"
            misplaced = reading.quadrature.bound.weight
            if misplaced > method.min_weight:
                warn(f"the Lanczos quadrature may misplace {misplaced:.2g} of the lines' weight")
        heavy = [peak for peak in peaks if peak.weight >= method.min_weight * total.weight]
        half_widths = [measure_half_width(peak.energy, peak.interval) for peak in heavy]
        if max(half_widths, default=0.0) > precision:
            warn(describe_wide_interval(max(half_widths), precision, cause))


def _draw_successes(chance: float, wanted: int, rng: np.random.Generator) -> tuple[int, int]:
    """Try until so many succeed, or the tries run out. Return the successes and the tries."""
    if chance * _MOST_TRIES < wanted:
        return int(rng.binomial(_MOST_TRIES, chance)), _MOST_TRIES
    failures = int(rng.negative_binomial(wanted, min(1.0, chance)))
    return wanted, wanted + failures


def _mix_quadratures(parts: list[tuple[float, Quadrature]]) -> Quadrature:
    """Return the nodes of several runs, each of which has some share of the shots."""
    nodes: list[Node] = []
    for share, quadrature in parts:
        nodes += [node._replace(weight=share * node.weight) for node in quadrature.nodes]
    bound = QuadratureBound(
        nodes=sum(quadrature.bound.nodes for _, quadrature in parts),
        weight=sum(share * quadrature.bound.weight for share, quadrature in parts),
        probability=sum(share * quadrature.bound.probability for share, quadrature in parts),
    )
    return Quadrature(bound, tuple(nodes))
