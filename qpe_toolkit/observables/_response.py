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
    random_generator,
    require_positive,
    require_probability,
    require_shots,
)
from qpe_toolkit._counts import as_bitstrings
from qpe_toolkit._errors import collected_warnings, warn
from qpe_toolkit._progress import progress, tracked
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._spectrum import draw
from qpe_toolkit.engines._choice import BackendLike, require_ideal, simulate
from qpe_toolkit.engines._propagation import probed, require_holdable
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._energy import estimate_energy
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._plan import design_of
from qpe_toolkit.estimation._planner import plan_energy
from qpe_toolkit.estimation._survey import experiment_on, survey_design, surveyed
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import half_width_of, too_wide
from qpe_toolkit.observables._projection import FORMULA_SHARE, projected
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
    """The state |0⟩, with its level and an estimate of the norm of its error."""

    vector: np.ndarray
    peak: Peak
    error: float
    preparation: State | PhaseExperiment
    outcomes: tuple[int, ...]


@progress("measuring the response")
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
    precision, rng = require_positive("precision", precision), random_generator(seed)
    each = (1 + require_probability("confidence", confidence)) / 2
    require_holdable(get_state(problem := resolve_start(hamiltonian, state)))
    probes = _probes(operator, problem)
    design = survey_design(problem, precision / 2, each, min_weight, FORMULA_SHARE * precision / 2)
    shots = max(_DEFAULT_SHOTS, design.method.shots) if shots is None else require_shots(shots)
    with collected_warnings() as warnings:
        ground = (_filtered if state is None else _given)(design, backend, rng)
        images = [probed(probe, ground.vector, backend) for probe in probes]
        # A try takes each operator with a chance in proportion to its λ².
        scale = math.hypot(*(probe.normalization for probe in probes))
        chances = np.array(
            [
                (np.linalg.norm(v) * p.normalization / scale) ** 2
                for v, p in zip(images, probes, strict=True)
            ]
        )
        kept, tries = _successes(min(1.0, chances.sum()), shots, rng)
        counts, engine = _counts(design, images, chances, kept, backend, rng)
        total = scale**2 * kept / tries
        spread = scale**2 * math.sqrt(max(kept * (1 - kept / tries), 1)) / tries
        found = surveyed(design, counts) if kept else []
        peaks = _lines(found, ground, total, spread, scale, confidence)
        _warn_of_shortfall(peaks, total, kept, design)
    for text in warnings:
        warn(text)
    return Response(
        peaks,
        total,
        spread,
        kept / tries,
        scale,
        ground.peak,
        ground.outcomes,
        as_bitstrings([counts], design.method.widths)[0],
        precision,
        confidence,
        problem.unit,
        engine,
        tuple(warnings),
        design,
        ground.preparation,
        probes,
    )


def _probes(operator: Any, problem: Problem) -> list[Probe]:
    """Check a user's operators. One that is 0, as a dipole's component may be, is left out."""
    system = as_hamiltonian(problem)
    probes, rows = [], system.matrix_size or 2**problem.num_qubits
    for own in operator if are_several("operator", operator) else [operator]:
        terms, size = as_operator(own, "operator", Register.of(system))
        if (size := size or 2**terms.num_qubits) != rows:
            raise ValueError(
                f"the operator has {size} rows on {terms.num_qubits} qubits, but the Hamiltonian "
                f"has {rows} on {problem.num_qubits}"
            )
        probes.append(Probe(terms))
    if not (probes := [probe for probe in probes if probe.normalization]):
        raise ValueError("the operator is 0, so it has no lines")
    return probes


def _filtered(design: Design, backend: BackendLike, rng: np.random.Generator) -> _Ground:
    """Filter the ground state. Its error is at most the spread of its energy over the gap."""
    confidence, precision = design.method.confidence, design.precision
    plan = plan_energy(
        design.problem, precision=precision, confidence=confidence, min_weight=_GROUND_WEIGHT
    )
    vector, peak, chance, outcomes, deviation, run = projected(
        plan, None, backend, rng, by_gates=True
    )
    others = (abs(own.energy - peak.energy) for own in run.peaks if own is not peak)
    gap = max(precision, min(others, default=design.bounds.high - design.bounds.low))
    circuit = experiment_on(design_of(run.plan), get_state(run.plan.problem))
    return _Ground(vector, replace(peak, weight=chance), (deviation or 0) / gap, circuit, outcomes)


def _given(design: Design, backend: BackendLike, rng: np.random.Generator) -> _Ground:
    """Measure the energy of a user's state."""
    confidence, state = design.method.confidence, get_state(design.problem)
    run = estimate_energy(
        design.problem, precision=design.precision, confidence=confidence, backend=backend, seed=rng
    )
    peak = max(run.peaks, key=lambda own: own.weight)
    if peak.weight < _EIGENSTATE:
        warn(
            f"the state is no eigenstate: its heaviest level, from which the energies are counted, "
            f"holds {peak.weight:.2g} of it; to have it filtered, give it in a Problem instead"
        )
    return _Ground(state.dense(), peak, 0.0, state, ())


def _successes(chance: float, wanted: int, rng: np.random.Generator) -> tuple[int, int]:
    """Try until so many succeed, or the tries run out. Return the successes and the tries."""
    if chance * _MOST_TRIES < wanted:
        return int(rng.binomial(_MOST_TRIES, chance)), _MOST_TRIES
    return wanted, wanted + int(rng.negative_binomial(wanted, chance))


def _counts(
    design: Design,
    images: list[np.ndarray],
    chances: np.ndarray,
    shots: int,
    backend: BackendLike,
    rng: np.random.Generator,
) -> tuple[dict[int, int], str]:
    """Run phase estimation on what each operator leaves, for its share of the successes."""
    counts, engine = Counter[int](), "none"
    for place, share in tracked(draw(chances, shots, rng).items(), "simulating"):
        image = np.where(np.abs(images[place]) > _ROUNDING, images[place], 0)
        state = as_state(image / np.linalg.norm(image), None)
        outcome = simulate(experiment_on(design, state), share, backend, rng)
        counts, engine = counts + Counter(outcome.counts[0]), outcome.engine
        for text in outcome.warnings:
            warn(text)
    return dict(counts), engine


def _lines(
    found: list[tuple[Peak, float]],
    ground: _Ground,
    total: float,
    spread: float,
    scale: float,
    confidence: float,
) -> tuple[ResponsePeak, ...]:
    """Count the energies from the ground level, and turn shares of the shots into weights.

    The error of |0⟩ moves the amplitude ⟨n|O|0⟩ by at most its norm times λ. A peak that may be
    nothing but that is left out.
    """
    quantile, stray = -ndtri((1 - confidence) / (2 * max(1, len(found)))), ground.error * scale
    (lowest, highest), lines = ground.peak.interval, []
    for peak, share_error in found:
        if (weight := peak.weight * total) <= stray**2:
            continue
        std_error = math.hypot(share_error * total, peak.weight * spread)
        margin = float(quantile * std_error + stray * (2 * math.sqrt(weight) + stray))
        interval = peak.interval[0] - highest, peak.interval[1] - lowest
        limits = max(0.0, weight - margin), weight + margin
        lines.append(
            ResponsePeak(peak.energy - ground.peak.energy, weight, interval, std_error, limits)
        )
    return tuple(lines)


def _warn_of_shortfall(
    peaks: tuple[ResponsePeak, ...], total: float, shots: int, design: Design
) -> None:
    if not peaks:
        warn("no line stands out: the operator takes the state to 0, or the shots are too few")
    elif shots < design.method.shots:
        warn(
            f"{shots:,} shots can overlook a line of min_weight, which needs "
            f"{design.method.shots:,}"
        )
    heavy = [peak for peak in peaks if peak.weight >= design.method.min_weight * total]
    widest = max((half_width_of(peak.energy, peak.interval) for peak in heavy), default=0.0)
    if widest > 2 * design.precision:
        warn(too_wide(widest, 2 * design.precision, "the shots are too few for lines so close"))
