"""Phase estimation as a projective measurement: the eigenstate that an outcome leaves."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import NoLevelError, warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._propagation import sample_with_collapse
from qpe_toolkit.estimation._design import Run
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._plan import EnergyResult, Plan, get_design, report_answer
from qpe_toolkit.estimation._planner import plan_energy
from qpe_toolkit.estimation._survey import refine_for_eigenvectors
from qpe_toolkit.estimation.ground._answer import Answer
from qpe_toolkit.estimation.ground._proof import Proof
from qpe_toolkit.estimation.levels._filter import filter_level, fix_global_phase
from qpe_toolkit.gates.states._factors import Support
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import SupportsPauliSum
from qpe_toolkit.problems._problem import as_hamiltonian, get_state

#: An eigenvector errs by the formula's error over the gap, so that gets only this share.
FORMULA_SHARE = 0.01
#: Outcomes this many bins from a peak are kept. The sine window's tails beyond hold 0.02% of it.
_KEPT_BINS = 5
#: A peak whose outcomes leave one state with a lower fidelity than this holds several levels.
_PURE = 0.99
#: A quadrature need converge only on levels of this weight, since the lowest comes first anyway.
_CONVERGED = 0.02


class Projection(NamedTuple):
    """The state that a peak's outcomes leave. `FilterResult` describes the fields."""

    support: Support
    peak: Peak
    probability: float
    outcomes: tuple[int, ...]
    deviation: float | None
    run: EnergyResult


def project_onto_level(
    plan: Plan,
    near: float | None,
    backend: BackendLike,
    rng: np.random.Generator,
    *,
    by_gates: bool = False,
    by_lanczos: bool = False,
) -> Projection:
    """Find the peaks, and the state that the lowest leaves, or one ``near`` an energy.

    The plan's formula is first made fine enough for eigenvectors. The state comes from the spectral
    engine, unless Aer is to give it ``by_gates``, or a large system may have it ``by_lanczos``.
    """
    problem = plan.problem
    if not isinstance(as_hamiltonian(problem), SupportsPauliSum):
        raise ValueError("a filter needs Pauli terms; estimate_levels has filter_states instead")
    plan = Plan(refine_for_eigenvectors(get_design(plan), FORMULA_SHARE * plan.precision))
    experiment = PhaseExperiment(plan.unitary, get_state(problem), plan.num_bits, plan.window)
    aim = None
    if by_lanczos:
        aim = replace(get_design(plan).method.aim, min_weight=max(plan.min_weight, _CONVERGED))
    outcome, collapse = sample_with_collapse(
        experiment, plan.shots, backend, rng, by_gates=by_gates, aim=aim
    )
    # Whoever gives no state and no energy asks for the ground level, so that is checked.
    design = get_design(plan)
    proof = Proof.prepare(design, None if near is None else False, is_noiseless=True)
    answer = proof.settle(Run(design, outcome))
    if answer.design is not design:
        restarted = _plan_from_ground(plan, answer, rng)
        projection = project_onto_level(
            restarted, None, backend, rng, by_gates=by_gates, by_lanczos=by_lanczos
        )
        proven = replace(projection.run, is_ground=True, ground_remarks=answer.verdict.remarks[:1])
        return projection._replace(run=proven)
    run = report_answer(plan, answer)
    if not run.weight:
        raise NoLevelError("the counts show no peak to collapse onto; take more shots")

    target_energy = run.energy if near is None else near
    peak = min(run.peaks, key=lambda peak: abs(peak.energy - target_energy))
    outcomes = _choose_kept_outcomes(run, peak)
    with track_progress("filtering"):
        basis_states, collapsed = collapse(outcomes)
    chances = np.linalg.norm(collapsed, axis=1) ** 2
    support = basis_states.astype(np.uint64), _choose_likeliest_state(collapsed, chances)
    moments = as_hamiltonian(problem).moments(State.from_support(problem.num_qubits, support, ""))
    return Projection(
        support=support,
        peak=peak,
        probability=float(chances.sum()),
        outcomes=tuple(outcomes[np.argsort(-chances)].tolist()),
        deviation=moments[1] if moments else None,
        run=run,
    )


def _plan_from_ground(plan: Plan, exhaustive: Answer, rng: np.random.Generator) -> Plan:
    """Plan the same filter for a state of the ground level, which the first start has missed."""
    if exhaustive.design.problem.num_qubits != plan.problem.num_qubits:
        raise NoLevelError(
            "the start of this tapered problem misses its ground level; filter before tapering, or "
            "give a state"
        )
    interval = exhaustive.findings.level.interval
    (ground,) = filter_level(exhaustive.design, interval, exhaustive.outcome.counts[0], 1, rng)
    description = "the state that an exhaustive run leaves, since the first start missed its level"
    for text in exhaustive.verdict.warnings:
        warn(text)
    return plan_energy(
        plan.problem,
        State(plan.problem.num_qubits, description, vector=ground.data),
        precision=plan.precision,
        confidence=plan.confidence,
        gap=plan.gap,
        min_weight=plan.min_weight,
        shots=plan.shots,
    )


def _choose_kept_outcomes(run: EnergyResult, peak: Peak) -> np.ndarray:
    """Return the outcomes around a peak that are nearer to it than to any other."""
    num_bins = 2**run.plan.num_bits
    index = run.peaks.index(peak)
    encoding = get_design(run.plan).encoding
    centres = num_bins * np.array([encoding.to_position(found.energy) for found in run.peaks])
    bins_aside = min(_KEPT_BINS, (num_bins - 1) // 2)
    bins = round(centres[index]) + np.arange(-bins_aside, bins_aside + 1)
    is_kept = np.abs(bins[:, None] - centres).argmin(axis=1) == index
    # The peak's middle bin is kept even if another peak is nearer to it.
    is_kept[bins_aside] = True
    return -bins[is_kept] % num_bins


def _choose_likeliest_state(collapsed: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Return the likeliest outcome's state, normalised, with its largest amplitude positive."""
    likeliest = collapsed[chances.argmax()] / math.sqrt(chances.max())
    if np.linalg.norm(collapsed @ likeliest.conj()) ** 2 < _PURE * chances.sum():
        warn(
            "the peak holds several levels, and the state is a mix of them; ask for more precision"
        )
    return fix_global_phase(likeliest)
