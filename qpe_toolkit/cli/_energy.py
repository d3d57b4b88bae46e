"""``qpe energy``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import qpe_toolkit as qt
from qpe_toolkit.cli._console import release_warnings, say
from qpe_toolkit.cli._options import Execution, Goal
from qpe_toolkit.cli._reports import Report
from qpe_toolkit.cli._source import Source


def energy(
    source: Source,
    goal: Goal,
    execution: Execution,
    report: Report,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="A new file for the job's record.")
    ] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Submit a paid job without asking.")] = False,
    wait: Annotated[bool, Option(help="Wait for a paid job, or leave it to qpe resume.")] = True,
) -> None:
    """Measure the lowest energy level in the initial state.

    Example: qpe energy --example lih --precision 1.6e-3 --plot lih.png
    """
    from qpe_toolkit.algorithms._jobs import supervised

    def approve(job: "qt.Preflight", paid: bool) -> None:
        release_warnings()
        for name, value in job._rows():
            say(f"{name}: {value}")
        if paid and not yes:
            _confirm(job.backend)

    report.require_places(source.file, source.state, record)
    if (report.output or report.plot) and not wait:
        option = "--output" if report.output else "--plot"
        raise ValueError(f"with --no-wait there is no result yet; give {option} to qpe resume")
    with source.problem() as problem, supervised(approve, wait=wait):
        result = qt.estimate_energy(
            problem, **goal.arguments(), **execution.arguments(), record=record
        )
    report.deliver(result)


def _confirm(backend: str) -> None:
    print(f"qpe: submit this job to {backend}, at your cost? [y/N] ", end="", file=sys.stderr)
    sys.stderr.flush()
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n") or not sys.stdin.isatty():
        print(file=sys.stderr)
    if answer.strip().lower() not in ("y", "yes"):
        raise ValueError("nothing was submitted; confirm a paid job, or pass --yes")
