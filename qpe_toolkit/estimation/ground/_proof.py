"""Check a run by an exhaustive one, and take that one's level if the start has missed it."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qpe_toolkit._checks import require_flag
from qpe_toolkit._errors import NoLevelError, TooLargeError
from qpe_toolkit._tables import format_number, format_unit
from qpe_toolkit.estimation._design import Design, Run
from qpe_toolkit.estimation.ground._answer import Answer
from qpe_toolkit.estimation.ground._exhaustive import (
    UnprovableError,
    require_noiseless,
    restore_problem,
)
from qpe_toolkit.estimation.ground._lowest import Ground, find_ground
from qpe_toolkit.estimation.ground._other_irreps import add_lower_irrep, has_default_irrep
from qpe_toolkit.estimation.ground._other_spins import SpinSearch
from qpe_toolkit.estimation.ground._verdict import (
    Verdict,
    describe_run,
)
from qpe_toolkit.estimation.methods._exhaustive import Exhaustive
from qpe_toolkit.hamiltonians.sectors._states import estimate_dimension, list_states
from qpe_toolkit.inference._peaks import measure_half_width
from qpe_toolkit.problems._problem import (
    Problem,
    find_sector,
    get_diagnostics,
    get_state,
    replace_content,
)

#: Unless it is told otherwise, a run checks itself in a sector of up to so many states.
MAX_CHECKED_STATES = 4096


@dataclass(frozen=True)
class Proof:
    """How a design's level is to be checked.

    Attributes:
        problem: The problem before tapering, or None if there is to be no exhaustive run.
        is_demanded: Whether the user asked for it. A failure is then raised, and not only named.
        excuse: Why there is none, if it is worth saying.
    """

    problem: Problem | None
    is_demanded: bool = False
    excuse: str = ""

    @classmethod
    def prepare(cls, design: Design, exhaustive: bool | None, *, is_noiseless: bool) -> Self:
        """Decide on the check. One that is demanded but impossible is refused before any run."""
        is_demanded = exhaustive is not None and require_flag("exhaustive", exhaustive)
        is_usual = exhaustive is None and is_noiseless and get_diagnostics(design.problem).automatic
        if not (is_demanded or is_usual) or isinstance(design.method, Exhaustive):
            return cls(None)
        try:
            require_noiseless(is_noiseless)
            problem = restore_problem(design.problem)
        except UnprovableError as error:
            if is_demanded:
                raise ValueError(f"{error}; leave exhaustive unset") from None
            return cls(None, excuse=str(error))
        sector = find_sector(problem)
        if is_demanded:
            list_states(sector, problem.num_qubits)  # This refuses a sector that is too large.
        elif estimate_dimension(sector, problem.num_qubits) > MAX_CHECKED_STATES:
            excuse = f"beyond {MAX_CHECKED_STATES:,} states a proof needs exhaustive=True"
            return cls(None, excuse=excuse)
        return cls(problem, is_demanded)

    def settle(self, run: Run) -> Answer:
        """Analyse a run, and return it or the exhaustive run that replaces it.

        The run's counts seed the further shots, so that its record gives the same result again.
        """
        rng = np.random.default_rng(zlib.crc32(repr(_sort_counts(run)).encode()))
        try:
            answer = Answer.from_run(run)
        except NoLevelError:
            ground = self._try_ground(run.design, rng)
            if isinstance(ground, str):
                raise
            answer = _replace_run(run.design, ground, "had no level of min_weight")
        else:
            ground = self._try_ground(run.design, rng)
            if isinstance(ground, str):
                return answer._replace(verdict=answer.verdict.add_excuse(ground))
            answer = _compare(answer, ground)
        assert self.problem is not None
        problem = self.problem
        verdict = answer.verdict
        if has_default_irrep(problem):
            verdict = add_lower_irrep(verdict, problem, run.design, rng, below=ground.low)
            problem = replace_content(problem, quantum_numbers=None)
        search = SpinSearch(problem, run.design, rng, is_unlimited=self.is_demanded)
        return answer._replace(verdict=search.add_lower_spins(verdict, below=ground.low))

    def _try_ground(self, design: Design, rng: np.random.Generator) -> Ground | str:
        """Make the exhaustive run, or say why there is none."""
        if self.problem is None:
            return self.excuse
        try:
            return find_ground(self.problem, design, rng)
        except (TooLargeError, UnprovableError) as error:
            if self.is_demanded:
                raise
            return f"no exhaustive run was made, since {str(error).split(';')[0]}"


def _sort_counts(run: Run) -> list[list[tuple[int, int]]]:
    return [
        sorted((int(outcome), int(shots)) for outcome, shots in counts.items())
        for counts in run.outcome.counts
    ]


def _compare(answer: Answer, ground: Ground) -> Answer:
    """Keep a run whose interval holds the ground level, or does so once it is a little wider.

    That interval holds some level, so the ground level is not above it.
    """
    design = answer.design
    findings = answer.findings
    level = findings.level
    low, high = level.interval
    widened = replace(level, interval=(min(low, ground.low), high))
    allowed = max(design.precision, measure_half_width(level.energy, level.interval))
    if ground.low > high or measure_half_width(level.energy, widened.interval) > allowed:
        energy = format_number(level.energy, design.precision)
        return _replace_run(design, ground, f"gave {energy}{format_unit(design.problem.unit)}")

    run = describe_run(ground.answer.design)
    if ground.low - design.precision <= level.energy <= ground.high + design.precision:
        verdict = Verdict(True, (run,))
    else:
        verdict = Verdict(None, (f"the interval is wide, but holds the ground level by {run}",))
    peaks = [widened if peak == level else peak for peak in findings.peaks]
    return answer._replace(findings=findings._replace(level=widened, peaks=peaks), verdict=verdict)


def _replace_run(design: Design, ground: Ground, failure: str) -> Answer:
    """Return the exhaustive run, with a word on how the first one failed."""
    answer = ground.answer
    start = get_state(design.problem).description
    remark = f"the first start ({start}) {failure}, so this exhaustive run has replaced it"
    return answer._replace(verdict=Verdict(True, (describe_run(answer.design), remark)))
