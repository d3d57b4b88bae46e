"""Measure the lowest levels: exhaustively where that can be simulated, and else one by one."""

import contextlib
from dataclasses import replace
from typing import Unpack

import numpy as np

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_flag,
    require_integer,
    require_probability,
)
from qpe_toolkit._errors import NoLevelError, TooLargeError, warn
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit.classical._level_starts import find_level_starts
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.engines._choice import BackendLike, is_noiseless, simulate, skips_gates
from qpe_toolkit.estimation._choices import Choices, ReadoutSettings
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._plan import EnergyResult, Plan, build_energy_result
from qpe_toolkit.estimation._planner import Goal, check_goal, plan_problem
from qpe_toolkit.estimation.ground._exhaustive import (
    UnprovableError,
    design_exhaustive_run,
    require_noiseless,
    restore_problem,
)
from qpe_toolkit.estimation.levels._result import Level, LevelsResult
from qpe_toolkit.estimation.methods._exhaustive import Exhaustive
from qpe_toolkit.hamiltonians._base import SupportsPauliSum
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.inference._peaks import centre_estimate, describe_wide_interval, measure_half_width
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    as_problem,
    find_sector,
    replace_content,
)
from qpe_toolkit.problems._taper import pose_problem

#: A peak with so much of a start's weight counts as a level. It is `estimate_energy`'s default.
_MIN_WEIGHT = 0.02
#: So many more starts are tried than levels are asked for, since two may lead to the same level.
_SPARE_STARTS = 2
#: The risk is shared among the peaks that are taken from each run: its lowest and its heaviest.
_PEAKS_PER_RUN = 2


def estimate_levels(
    hamiltonian: HamiltonianLike,
    count: int,
    *,
    precision: float,
    confidence: float = 0.95,
    exhaustive: bool | None = None,
    degeneracies: bool = True,
    method: str = "textbook",
    evolution: str = "trotter",
    trotter_error: str = "bound",
    taper: bool = False,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    **choices: Unpack[Choices],
) -> LevelsResult:
    r"""Measure the lowest levels of a problem's sector, with their gaps and their degeneracies.

    Where it can be simulated the run is *exhaustive*. Its start is the maximally mixed state of the
    sector's $D$ states, in which a level of degeneracy $g$ has the weight

    $$w = g / D$$

    whatever $H$ is. So enough shots hit every low level, which proves the list complete, and
    more of them give each $g$. Beyond about 5,000 linked states the start is a random vector. That
    proves the levels, but not their degeneracies. The circuit holds the qubitization `Walk`, which
    keeps every symmetry of $H$, or a matrix's exact exponential.

    Beyond any simulator, and on a device, each level gets its own start from a selected CI. The
    result then says that it is not proven complete. Levels that lie closer together than
    ``precision`` are reported as one group.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix. A
            molecule has the levels of its stated spin; `Problem.in_sector` chooses others. A
            problem's initial state is not used.
        count: How many distinct levels to find. A sector that has fewer gives all that it has.
        precision: The largest half-width of a level's interval, in the Hamiltonian's unit.
        confidence: The probability with which all intervals hold at once.
        exhaustive: True refuses a job that cannot be exhaustive, and False gives each level its own
            start. By default the run is exhaustive where it can be, unless ``method``, ``shots``
            or ``choices`` asks for other circuits.
        degeneracies: False leaves them uncounted, which is far quicker in a sector of thousands of
            states.
        method: How the phases are measured where each level has its own start. `estimate_energy`
            lists the methods, and describes the next three arguments too.
        evolution: How energies become phases there.
        trotter_error: Where the Trotter part of the error budget comes from there.
        taper: Whether each of those runs removes a qubit for each Z2 symmetry of its start.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"``, a
            ``BackendV2``, a ``BaseSamplerV2``, or the name of an IBM device or its fake.
        shots: The shots of each start's circuit, in place of the planner's choice.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        **choices: Overrides of the planner's other choices, for each start's run.

    Returns:
        The `LevelsResult`: the levels, their gaps, and whether the list is proven complete.

    Raises:
        TooLargeError: The engine cannot hold the job, or ``exhaustive=True`` is beyond its limit.

    References:
        - Berry et al., Rapid initial state preparation for the quantum simulation of strongly
          correlated molecules, arXiv:2409.11748.

    >>> from qpe_toolkit import models
    >>> ring = estimate_levels(models.heisenberg(4, periodic=True), 3, precision=0.01, seed=1)
    >>> [(round(level.energy), level.degeneracy) for level in ring.levels], ring.complete
    ([(-8, 1), (-4, 3), (0, 7)], True)
    """
    count = require_integer("count", count)
    confidence = require_probability("confidence", confidence)
    taper = require_flag("taper", taper)
    degeneracies = require_flag("degeneracies", degeneracies)
    if exhaustive is not None:
        exhaustive = require_flag("exhaustive", exhaustive)
    rng = make_random_generator(seed)
    goal = check_goal(
        precision=precision,
        confidence=confidence,
        gap=None,
        min_weight=_MIN_WEIGHT,
        method=method,
        evolution=evolution,
        trotter_error=trotter_error,
        choices={**choices, "shots": shots},
    )
    problem = as_problem(hamiltonian)
    reason = "exhaustive is False"
    if exhaustive is not False:
        try:
            _require_default_circuits(goal)
            require_noiseless(is_noiseless(backend))
            whole = restore_problem(problem)
            return _measure_exhaustively(whole, count, goal, degeneracies, backend, rng)
        except (TooLargeError, UnprovableError) as error:
            if exhaustive or not isinstance(as_hamiltonian(problem), SupportsPauliSum):
                raise
            reason = str(error).split(";")[0]
    runs = _run_each_start(problem, count, goal, taper, backend, rng)
    return _collect_levels(runs, count, goal, reason)


def _require_default_circuits(goal: Goal) -> None:
    has_defaults = goal.readout == ReadoutSettings() and goal.settings == type(goal.settings)()
    if goal.method != "textbook" or not has_defaults:
        raise UnprovableError(
            "an exhaustive run chooses its own method, shots, bits and range, with no factorization"
        )


def _measure_exhaustively(
    problem: Problem,
    count: int,
    goal: Goal,
    degeneracies: bool,
    backend: BackendLike,
    rng: np.random.Generator,
) -> LevelsResult:
    with track_progress("planning"):
        design = design_exhaustive_run(
            problem, count, goal.precision, goal.confidence, rng, counts_states=degeneracies
        )
    method = design.method
    assert isinstance(method, Exhaustive)
    # The spectral engine's way to a random vector's signal rounds more than so many shots allow.
    simulator = "auto" if skips_gates(backend) else backend
    outcome = simulate(design.build_experiment(), method.shots, simulator, rng, method.aim)
    run = build_energy_result(Plan(design), outcome)

    groups = method.gather_groups(outcome.counts[0])
    levels = [
        _make_level(peak, goal.precision, method.count_states(group))
        for peak, group in zip(run.peaks, groups, strict=True)
    ]
    warnings = []
    if len(levels) < count:
        warnings.append(f"the sector has only {_count_levels(levels)} at this precision")
    if any(group.is_cut for group in groups):
        warnings.append(
            "some levels form a band that this precision does not resolve, so it is cut into "
            "groups with no degeneracy; ask for more precision"
        )
    for text in warnings:
        warn(text)
    all_warnings = (*run.warnings, *warnings)
    return LevelsResult(tuple(levels), True, goal.precision, goal.confidence, (run,), all_warnings)


def _run_each_start(
    problem: Problem,
    count: int,
    goal: Goal,
    taper: bool,
    backend: BackendLike,
    rng: np.random.Generator,
) -> list[EnergyResult]:
    """Run the starts of the CI's lowest levels in turn, until they have given enough levels."""
    hamiltonian = as_hamiltonian(problem)
    if not isinstance(hamiltonian, SupportsPauliSum):
        raise ValueError("a SparseHamiltonian has no selected CI, so its levels must be exhaustive")
    if isinstance(hamiltonian, TaperedHamiltonian):
        problem = restore_problem(problem)
        taper = True
    states = find_level_starts(as_hamiltonian(problem), find_sector(problem), count + _SPARE_STARTS)
    risk = (1 - goal.confidence) / (_PEAKS_PER_RUN * max(1, len(states)))
    goal = replace(goal, confidence=1 - risk)
    runs: list[EnergyResult] = []
    for state in track_items(states, "levels"):
        # A user's state is taken as it is, and no warning says that its level is an excited one.
        started = replace_content(problem, start=Start(state, Origin.USER), diagnostics=None)
        plan = plan_problem(pose_problem(started, None, taper), goal)
        with contextlib.suppress(NoLevelError):
            runs.append(plan.run(backend=backend, seed=rng))
        if len(_merge_peaks(runs, goal.precision)) >= count:
            break
    if not runs:
        raise NoLevelError("no start from the selected CI has enough weight on any one level")
    return runs


def _collect_levels(runs: list[EnergyResult], count: int, goal: Goal, reason: str) -> LevelsResult:
    """Return the lowest of the levels that some runs have found."""
    peaks = _merge_peaks(runs, goal.precision)[:count]
    levels = [_make_level(peak, goal.precision, None) for peak in peaks]
    issued = dict.fromkeys(text for run in runs for text in run.warnings)
    warnings = []
    if len(levels) < count:
        warnings.append(f"the starts have led to only {_count_levels(levels)}")
    half_width = max(measure_half_width(level.energy, level.interval) for level in levels)
    if half_width > goal.precision and not issued:
        cause = "a start has weight on levels that lie close together"
        warnings.append(describe_wide_interval(half_width, goal.precision, cause))
    for text in warnings:
        warn(text)
    return LevelsResult(
        levels=tuple(levels),
        complete=False,
        precision=goal.precision,
        confidence=goal.confidence,
        runs=tuple(runs),
        warnings=(*issued, *warnings),
        remark=reason,
    )


def _merge_peaks(runs: list[EnergyResult], precision: float) -> list[Peak]:
    """Take each run's lowest and heaviest peak. Of two that may be one level, keep the heavier."""
    found = []
    for run in runs:
        found.append(Peak(run.energy, run.weight, run.interval))
        found.extend(sorted(run.peaks, key=lambda peak: peak.weight)[-1:])
    kept: list[Peak] = []
    for peak in sorted(found, key=lambda peak: -peak.weight):
        if all(_are_distinct(peak, other, precision) for other in kept):
            kept.append(peak)
    return sorted(kept, key=lambda peak: peak.energy)


def _are_distinct(first: Peak, second: Peak, precision: float) -> bool:
    overlap = min(first.interval[1], second.interval[1]) - max(
        first.interval[0], second.interval[0]
    )
    return overlap < 0 and abs(first.energy - second.energy) >= precision


def _make_level(peak: Peak, precision: float, degeneracy: int | None) -> Level:
    return Level(centre_estimate(peak.energy, *peak.interval, precision), peak.interval, degeneracy)


def _count_levels(levels: list[Level]) -> str:
    return "1 level" if len(levels) == 1 else f"{len(levels)} distinct levels"
