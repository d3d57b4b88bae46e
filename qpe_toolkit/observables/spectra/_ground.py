"""The level from which a response's energies are counted, with its state or its states."""

import itertools
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._tables import format_number
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._propagation import require_listable
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._energy import estimate_energy
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._plan import get_design
from qpe_toolkit.estimation._planner import plan_energy
from qpe_toolkit.estimation.ground._exhaustive import UnprovableError, restore_problem
from qpe_toolkit.estimation.ground._lowest import find_ground
from qpe_toolkit.estimation.levels._filter import generate_level_states
from qpe_toolkit.gates.states._factors import Support
from qpe_toolkit.hamiltonians.sectors._states import count_candidates
from qpe_toolkit.observables._projection import project_onto_level
from qpe_toolkit.problems._problem import find_sector, get_diagnostics, get_state

#: The filter takes the lowest level with this weight in the start, as `filter_state` does.
_GROUND_WEIGHT = 1e-3
#: A given state with less weight on one level is no eigenstate. The shot noise is well within this.
_EIGENSTATE = 0.99
#: The degeneracy is checked among up to so many basis states, which takes about a minute.
_MOST_CHECKED = 2**20
#: So many states of a level are averaged over at most. Each takes a phase estimation of its own.
_MOST_AVERAGED = 64
#: An exhaustive run's filter leaves less than this amplitude on other levels.
_EXHAUSTIVE_ERROR = 1e-3


class GroundLevel(NamedTuple):
    """The level |0⟩.

    Attributes:
        states: The one state that is used, or orthonormal ones that are averaged over.
        peak: Its energy.
        error: An estimate of the norm of a state's error.
        filter: The phase estimation that leaves the state from the problem's start, if one does.
        outcomes: The outcomes of that filter for which a shot is kept.
        is_exhaustive: Whether the states come from an exhaustive run instead.
    """

    states: list[Support]
    peak: Peak
    error: float
    filter: Design | None = None
    outcomes: tuple[int, ...] = ()
    is_exhaustive: bool = False


def measure_given_state(
    design: Design, backend: BackendLike, rng: np.random.Generator
) -> GroundLevel:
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
    return GroundLevel([require_listable(get_state(design.problem))], heaviest, error=0.0)


def filter_ground_level(
    design: Design, backend: BackendLike, rng: np.random.Generator, *, average: bool
) -> GroundLevel:
    """Filter the start, and find out whether its level is the lowest and has other states.

    A user's start is taken on trust, unless an ``average`` over the level is asked for.
    """
    filtered = _filter_start(design, backend, rng)
    is_automatic = get_diagnostics(design.problem).automatic
    if not is_automatic and not average:
        return filtered
    try:
        level = _filter_exhaustively(design, filtered, _MOST_AVERAGED + 1 if average else 2)
    except (TooLargeError, UnprovableError) as error:
        cause = str(error).split(";")[0]
        warn(f"the ground level may be degenerate, which was not checked, since {cause}")
        return filtered
    is_missed = level.peak.interval[1] < filtered.peak.interval[0]
    if len(level.states) == 1 and not is_missed:
        return filtered
    energy = format_number(level.peak.energy, design.precision)
    if is_missed and not is_automatic:
        warn(
            f"the ground level lies lower, at {energy}, and the lines are those of the lowest "
            "level in your start; give no start, or choose a sector with in_sector"
        )
        return filtered
    if not average or not level.is_exhaustive:
        cause = "is degenerate, or has a neighbour within the precision"
        if is_missed:
            cause = f"lies lower, at {energy}"
        advice = "average=True takes all its states" if level.is_exhaustive else "do not taper"
        warn(f"the ground level {cause}, and the lines are those of one filtered state; {advice}")
        return filtered
    if len(level.states) > _MOST_AVERAGED:
        warn(
            f"the ground level has over {_MOST_AVERAGED} states, and so many random ones are taken"
        )
    return level._replace(states=level.states[:_MOST_AVERAGED])


def _filter_start(design: Design, backend: BackendLike, rng: np.random.Generator) -> GroundLevel:
    """Filter the problem's start. The error is at most the spread of the energy over the gap."""
    plan = plan_energy(
        design.problem,
        precision=design.precision,
        confidence=design.method.confidence,
        min_weight=_GROUND_WEIGHT,
    )
    projection = project_onto_level(plan, None, backend, rng, by_gates=True, by_lanczos=True)
    level = projection.peak
    distances = [
        abs(peak.energy - level.energy) for peak in projection.run.peaks if peak is not level
    ]
    gap = max(design.precision, min(distances, default=design.bounds.high - design.bounds.low))
    return GroundLevel(
        states=[projection.support],
        peak=replace(level, weight=projection.probability),
        error=(projection.deviation or 0) / gap,
        filter=get_design(projection.run.plan),
        outcomes=projection.outcomes,
    )


def _filter_exhaustively(design: Design, filtered: GroundLevel, most: int) -> GroundLevel:
    """Return up to so many states of the lowest level. Those of a tapered problem only count."""
    problem = restore_problem(design.problem)
    if count_candidates(find_sector(problem), problem.num_qubits) > _MOST_CHECKED:
        raise TooLargeError(f"the sector has over {_MOST_CHECKED:,} basis states")
    # The first filter seeds this run, so that the check changes no other shot of the call.
    rng = np.random.default_rng(zlib.crc32(repr(filtered.peak).encode()))
    ground = find_ground(problem, design, rng)
    run = ground.answer
    found = generate_level_states(run.design, ground.level.interval, run.outcome.counts[0], rng)
    states = list(itertools.islice(found, most))
    is_usable = problem.num_qubits == design.problem.num_qubits
    return GroundLevel(states, ground.level, _EXHAUSTIVE_ERROR, is_exhaustive=is_usable)
