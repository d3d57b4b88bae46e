"""Response functions: which levels an operator reaches from the ground state, and how strongly."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_positive,
    require_probability,
    require_shots,
)
from qpe_toolkit._counts import Histogram, as_bitstrings
from qpe_toolkit._errors import collect_warnings, warn
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit.circuits._spectrum import draw_counts
from qpe_toolkit.engines._choice import BackendLike, require_ideal, simulate
from qpe_toolkit.engines._propagation import apply_probe, require_holdable
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._energy import estimate_energy
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._plan import get_design
from qpe_toolkit.estimation._planner import plan_energy
from qpe_toolkit.estimation._survey import build_phase_experiment, plan_survey, read_survey
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.inference._peaks import describe_wide_interval, measure_half_width
from qpe_toolkit.observables._projection import FORMULA_SHARE, project_onto_level
from qpe_toolkit.observables._response_result import Response, ResponsePeak
from qpe_toolkit.problems._operator import are_several, as_operator
from qpe_toolkit.problems._other_packages import Register
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian, get_state
from qpe_toolkit.problems._start import resolve_start
from qpe_toolkit.problems._state_input import StateLike, as_state

#: With so many shots the total is known to 0.2%, and a line with 5% of it to 1%.
_DEFAULT_SHOTS = 200_000
#: The filter takes the lowest level with this weight in the start, as `filter_state` does.
_GROUND_WEIGHT = 1e-3
#: The block encoding is tried so many times at most. One that then has no success counts as 0.
_MOST_TRIES = 10**15
#: A given state with less weight on one level is no eigenstate. The shot noise is well within this.
_EIGENSTATE = 0.99
#: A smaller amplitude is what terms that cancel leave. It would pull in other symmetry sectors.
_ROUNDING = 1e-14


class _Ground(NamedTuple):
    """The state |0⟩, from which the energies are counted.

    Attributes:
        vector: Its amplitudes.
        peak: Its level.
        error: An estimate of the norm of its error.
        filter: The phase estimation that leaves it, unless the user has given it.
        outcomes: The outcomes of that filter for which a shot is kept.
    """

    vector: np.ndarray
    peak: Peak
    error: float
    filter: Design | None
    outcomes: tuple[int, ...]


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


@track_progress("measuring the response")
def response(
    hamiltonian: HamiltonianLike,
    operator: HamiltonianLike | Sequence[HamiltonianLike],
    state: StateLike | None = None,
    *,
    precision: float,
    confidence: float = 0.95,
    min_weight: float = 0.01,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
) -> Response:
    r"""Measure the lines of a response function, such as a spectrum or a structure factor.

    $$S(\omega) = \sum_n |\langle n|O|0\rangle|^2\, \delta(\omega - E_n + E_0)$$

    Phase estimation first filters the ground state $|0\rangle$ and measures $E_0$. A block encoding
    then applies $O$, and succeeds with the probability $\langle O^\dagger O\rangle / \lambda^2$,
    where $\lambda$ is the 1-norm of $O$. Phase estimation on $O|0\rangle$ at last gives each $E_n$
    as often as its line is strong. Each of the two energies gets half of the precision.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        operator: The probe $O$: any ``SparsePauliOp``, square matrix, or operator of OpenFermion
            or ffsim, Hermitian or not. The responses of a list of them are added, as for the three
            components of a dipole.
        state: The state $|0\rangle$, which is used as it is and should be an eigenstate: a label, a
            circuit, a vector of amplitudes or a file. By default it is the ground state, filtered
            from the start of `estimate_energy`. To filter another start, give it in a `Problem`.
        precision: The largest half-width of a line's interval, in the Hamiltonian's unit. Lines
            that are less than that apart may share a peak.
        confidence: The probability with which an interval holds.
        min_weight: The share of the total from which a line is sure to be found, and to keep to the
            precision. Lighter ones are listed too, where they stand out.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise.
        shots: The shots that are kept, which set the error of the weights. By default there are
            200,000, or more for a small ``min_weight``.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The lines with their intervals, their total weight, and the circuits.

    References:
        - Roggero and Carlson, Linear response on a quantum computer, arXiv:1804.01505.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> lines = response(h, SparsePauliOp("Z"), precision=0.01, seed=1)
    >>> [(round(abs(peak.energy), 2), round(peak.weight, 2)) for peak in lines.peaks]
    [(0.0, 0.64), (2.0, 0.36)]
    """
    require_ideal(backend, "run the result's circuits there")
    precision = require_positive("precision", precision)
    rng = make_random_generator(seed)
    # The ground level and a line each get half of the precision, and half of the risk.
    level_confidence = (1 + require_probability("confidence", confidence)) / 2
    problem = resolve_start(hamiltonian, state)
    require_holdable(get_state(problem))
    probes = _build_probes(operator, problem)
    formula_error = FORMULA_SHARE * precision / 2
    design = plan_survey(problem, precision / 2, level_confidence, min_weight, formula_error)
    shots = max(_DEFAULT_SHOTS, design.method.shots) if shots is None else require_shots(shots)

    with collect_warnings() as warnings:
        if state is None:
            ground = _filter_ground_state(design, backend, rng)
        else:
            ground = _measure_given_state(design, backend, rng)
        images = [apply_probe(probe, ground.vector, backend) for probe in probes]
        normalization = math.hypot(*(probe.normalization for probe in probes))
        chances = _compute_success_chances(probes, images, normalization)
        successes, tries = _draw_successes(min(1.0, chances.sum()), shots, rng)
        total = _Total(normalization, successes, tries)
        counts, engine = _estimate_phases(design, images, chances, successes, backend, rng)
        found = read_survey(design, counts) if successes else []
        peaks = _weigh_lines(found, ground, total, confidence)
        _warn_of_shortfall(peaks, total, design)
    for text in warnings:
        warn(text)
    return Response(
        peaks=peaks,
        total=total.weight,
        total_std_error=total.std_error,
        success_probability=successes / tries,
        normalization=normalization,
        ground=ground.peak,
        ground_outcomes=ground.outcomes,
        counts=as_bitstrings([counts], design.method.widths)[0],
        precision=precision,
        confidence=confidence,
        unit=problem.unit,
        engine=engine,
        warnings=tuple(warnings),
        _design=design,
        _filter=ground.filter,
        _operators=tuple(probe.operator for probe in probes),
    )


def _build_probes(operators: Any, problem: Problem) -> list[Probe]:
    """Check a user's operators. One that is 0, as a dipole's component may be, is left out."""
    system = as_hamiltonian(problem)
    system_rows = system.matrix_size or 2**problem.num_qubits
    if not are_several("operator", operators):
        operators = [operators]
    probes = []
    for operator in operators:
        terms, matrix_size = as_operator(operator, "operator", Register.of(system))
        num_rows = matrix_size or 2**terms.num_qubits
        if num_rows != system_rows:
            raise ValueError(
                f"the operator has {num_rows} rows on {terms.num_qubits} qubits, but the "
                f"Hamiltonian has {system_rows} on {problem.num_qubits}"
            )
        probe = Probe(terms)
        if probe.normalization:
            probes.append(probe)
    if not probes:
        raise ValueError("the operator is 0, so it has no lines")
    return probes


def _filter_ground_state(design: Design, backend: BackendLike, rng: np.random.Generator) -> _Ground:
    """Filter the ground state. Its error is at most the spread of its energy over the gap."""
    plan = plan_energy(
        design.problem,
        precision=design.precision,
        confidence=design.method.confidence,
        min_weight=_GROUND_WEIGHT,
    )
    projection = project_onto_level(plan, None, backend, rng, by_gates=True)
    level = projection.peak
    distances = [
        abs(peak.energy - level.energy) for peak in projection.run.peaks if peak is not level
    ]
    gap = max(design.precision, min(distances, default=design.bounds.high - design.bounds.low))
    return _Ground(
        vector=projection.vector,
        peak=replace(level, weight=projection.probability),
        error=(projection.deviation or 0) / gap,
        filter=get_design(projection.run.plan),
        outcomes=projection.outcomes,
    )


def _measure_given_state(design: Design, backend: BackendLike, rng: np.random.Generator) -> _Ground:
    """Measure the energy of a user's state."""
    run = estimate_energy(
        design.problem,
        precision=design.precision,
        confidence=design.method.confidence,
        backend=backend,
        seed=rng,
    )
    heaviest = max(run.peaks, key=lambda peak: peak.weight)
    if heaviest.weight < _EIGENSTATE:
        warn(
            f"the state is no eigenstate: its heaviest level, from which the energies are counted, "
            f"holds {heaviest.weight:.2g} of it; to have it filtered, give it in a Problem instead"
        )
    return _Ground(
        get_state(design.problem).to_vector(), heaviest, error=0.0, filter=None, outcomes=()
    )


def _compute_success_chances(
    probes: list[Probe], images: list[np.ndarray], normalization: float
) -> np.ndarray:
    """Return the chance that a try takes each operator and succeeds.

    A try takes an operator with a chance in proportion to its λ².
    """
    chances = []
    for probe, image in zip(probes, images, strict=True):
        chances.append((np.linalg.norm(image) * probe.normalization / normalization) ** 2)
    return np.array(chances)


def _draw_successes(chance: float, wanted: int, rng: np.random.Generator) -> tuple[int, int]:
    """Try until so many succeed, or the tries run out. Return the successes and the tries."""
    if chance * _MOST_TRIES < wanted:
        return int(rng.binomial(_MOST_TRIES, chance)), _MOST_TRIES
    failures = int(rng.negative_binomial(wanted, chance))
    return wanted, wanted + failures


def _estimate_phases(
    design: Design,
    images: list[np.ndarray],
    chances: np.ndarray,
    shots: int,
    backend: BackendLike,
    rng: np.random.Generator,
) -> tuple[Histogram, str]:
    """Run phase estimation on what each operator leaves. Return the counts, and the engine."""
    counts: Counter[int] = Counter()
    engine = "none"
    shares = draw_counts(chances, shots, rng)
    for index, share in track_items(shares.items(), "simulating"):
        image = np.where(np.abs(images[index]) > _ROUNDING, images[index], 0)
        state = as_state(image / np.linalg.norm(image), None)
        outcome = simulate(build_phase_experiment(design, state), share, backend, rng)
        counts.update(outcome.counts[0])
        engine = outcome.engine
        for text in outcome.warnings:
            warn(text)
    return dict(counts), engine


def _weigh_lines(
    found: list[tuple[Peak, float]], ground: _Ground, total: _Total, confidence: float
) -> tuple[ResponsePeak, ...]:
    """Count the energies from the ground level, and turn shares of the shots into weights.

    The error of |0⟩ moves the amplitude ⟨n|O|0⟩ by at most its norm times λ. A peak that may be
    nothing but that is left out.
    """
    quantile = -ndtri((1 - confidence) / (2 * max(1, len(found))))
    amplitude_error = ground.error * total.normalization
    ground_low, ground_high = ground.peak.interval
    lines = []
    for peak, share_error in found:
        weight = peak.weight * total.weight
        if weight <= amplitude_error**2:
            continue
        std_error = math.hypot(share_error * total.weight, peak.weight * total.std_error)
        filter_error = amplitude_error * (2 * math.sqrt(weight) + amplitude_error)
        margin = float(quantile * std_error + filter_error)
        low, high = peak.interval
        line = ResponsePeak(
            energy=peak.energy - ground.peak.energy,
            weight=weight,
            interval=(low - ground_high, high - ground_low),
            std_error=std_error,
            weight_interval=(max(0.0, weight - margin), weight + margin),
        )
        lines.append(line)
    return tuple(lines)


def _warn_of_shortfall(peaks: tuple[ResponsePeak, ...], total: _Total, design: Design) -> None:
    if not peaks:
        warn("no line stands out: the operator takes the state to 0, or the shots are too few")
    elif total.successes < design.method.shots:
        warn(
            f"{total.successes:,} shots can overlook a line of min_weight, which needs "
            f"{design.method.shots:,}"
        )
    heavy = [peak for peak in peaks if peak.weight >= design.method.min_weight * total.weight]
    widest = max((measure_half_width(peak.energy, peak.interval) for peak in heavy), default=0.0)
    if widest > 2 * design.precision:
        warn(
            describe_wide_interval(
                widest, 2 * design.precision, "the shots are too few for lines so close"
            )
        )
