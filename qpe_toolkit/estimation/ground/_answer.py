"""A run with its analysis, and the verdict on its level."""

from typing import NamedTuple, Self

from qpe_toolkit._counts import Outcome
from qpe_toolkit.estimation._analysis import Findings, analyze
from qpe_toolkit.estimation._design import Design, Run
from qpe_toolkit.estimation.ground._verdict import Verdict, judge_level


class Answer(NamedTuple):
    """A run, what was read from its counts, and whether its level is the lowest."""

    design: Design
    outcome: Outcome
    findings: Findings
    verdict: Verdict

    @classmethod
    def from_run(cls, run: Run) -> Self:
        """Analyse a run, and judge its level with no other run."""
        findings = analyze(run.design, run.outcome, run.reading)
        verdict = Verdict()
        if findings.level.weight:
            verdict = judge_level(run.design, run.outcome, findings.peaks, findings.level)
        return cls(run.design, run.outcome, findings, verdict)
