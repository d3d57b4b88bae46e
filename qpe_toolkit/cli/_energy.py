"""``qpe energy``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import qpe_toolkit as qt
from qpe_toolkit.cli._console import release_warnings, say
from qpe_toolkit.cli._options import Execution, Goal, Json, SavedResult
from qpe_toolkit.cli._outputs import require_output
from qpe_toolkit.cli._reports import show_result
from qpe_toolkit.cli._source import Source


def energy(
    source: Source,
    goal: Goal,
    execution: Execution,
    output: SavedResult = None,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="A new file for the job's record.")
    ] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Submit a paid job without asking.")] = False,
    wait: Annotated[bool, Option(help="Wait for a paid job, or leave it to qpe resume.")] = True,
    json: Json = False,
) -> None:
    """Measure the lowest energy level in the initial state.

    Example: qpe energy lih.fcidump --precision 1.6e-3 --seed 7
    """
    from qpe_toolkit.algorithms._jobs import supervised

    def approve(job: "qt.Preflight", paid: bool) -> None:
        release_warnings()
        for name, value in job._rows():
            say(f"{name}: {value}")
        if paid and not yes:
            _confirm(job.backend)

    require_output(output, source.file, source.state, record)
    if output is not None and not wait:
        raise ValueError("with --no-wait there is no result yet; give --output to qpe resume")
    with source.problem() as problem, supervised(approve, wait=wait):
        result = qt.estimate_energy(
            problem, **goal.arguments(), **execution.arguments(), record=record
        )
    show_result(result, json, output)


def _confirm(backend: str) -> None:
    print(f"qpe: submit this job to {backend}, at your cost? [y/N] ", end="", file=sys.stderr)
    sys.stderr.flush()
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n") or not sys.stdin.isatty():
        print(file=sys.stderr)
    if answer.strip().lower() not in ("y", "yes"):
        raise ValueError("nothing was submitted; confirm a paid job, or pass --yes")
