"""The commands that give an energy: ``qpe energy``, ``qpe analyze`` and ``qpe resume``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import qpe_toolkit as qt
from qpe_toolkit._errors import warn
from qpe_toolkit._tables import rows_of
from qpe_toolkit.cli._console import release_warnings, say
from qpe_toolkit.cli._options import RUN, Execution, Goal, Seconds, under
from qpe_toolkit.cli._outputs import Report
from qpe_toolkit.cli._source import Source


def energy(
    context: Context,
    source: Source,
    goal: Goal,
    execution: Execution,
    report: Report,
    seconds: Seconds = None,
    record: Annotated[
        Path | None, under(RUN, "A new file for the job's record.", metavar="FILE")
    ] = None,
    yes: Annotated[bool, under(RUN, "Submit a paid job without asking.", "--yes", "-y")] = False,
    wait: Annotated[bool, under(RUN, "Wait for a paid job, or leave it to qpe resume.")] = True,
) -> None:
    """Measure the lowest energy level in the initial state.

    Example: qpe energy --example lih --precision 1.6e-3 --plot lih.png
    """
    from qpe_toolkit.engines._run import supervised
    from qpe_toolkit.estimation._energy import run_plan

    def approve(job: "qt.Preflight", paid: bool) -> None:
        release_warnings()
        for name, value in rows_of(job):
            say(f"{name}: {value}")
        if paid and not yes:
            _confirm(job.backend)

    report.require_places(source.file, source.state, record)
    if (report.output or report.plot) and not wait:
        option = "--output" if report.output else "--plot"
        raise ValueError(f"with --no-wait there is no result yet; give {option} to qpe resume")
    with source.problem() as problem, supervised(approve, wait=wait):
        run = execution.arguments()
        if seconds is None:
            result = qt.estimate_energy(problem, **vars(goal), **run, record=record)
        else:
            aim = goal.for_device(context)
            plan = qt.plan_for_device(problem, backend=run["backend"], seconds=seconds, **aim)
            result = run_plan(plan, **run, record=record)
    report.deliver(result)


def _confirm(backend: str) -> None:
    print(f"qpe: submit this job to {backend}, at your cost? [y/N] ", end="", file=sys.stderr)
    sys.stderr.flush()
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n") or not sys.stdin.isatty():
        print(file=sys.stderr)
    if answer.strip().lower() not in ("y", "yes"):
        raise ValueError("nothing was submitted; confirm a paid job, or pass --yes")


def analyze(
    plan: Annotated[Path, Argument(metavar="PLAN", help="The plan that qpe circuit wrote.")],
    counts: Annotated[
        Path, Argument(metavar="COUNTS", help="A JSON list with each circuit's counts, in order.")
    ],
    report: Report,
    noisy: Annotated[
        bool | None, Option("--noisy/--ideal", help="Whether the counts have noise; a device's do.")
    ] = None,
) -> None:
    """Turn the counts of exported circuits into an energy.

    Example: qpe analyze h2.plan.json counts.json --noisy
    """
    from qpe_toolkit.workflows._stored import read_json

    report.require_places(plan, counts)
    stored, value = qt.load_plan(plan), read_json(counts)
    try:
        result = stored.analyze(value, noisy=noisy)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{counts}: {error}") from None
    if (shots := sum(result.counts[0].values())) != stored.shots:
        warn(
            f"the counts have {shots:,} shots and the plan {stored.shots:,}; are they this plan's?"
        )
    report.deliver(result)


def resume(
    record: Annotated[Path, Argument(metavar="RECORD", help="The file that a submission wrote.")],
    report: Report,
    wait: Annotated[bool, Option("--wait", help="Wait for a job that has not ended.")] = False,
) -> None:
    """Fetch a submitted job and analyse it. Nothing is submitted.

    The exit status is 3 while the job is queued or running, and 1 if it failed or was cancelled.

    Example: qpe resume job.json --wait
    """
    report.require_places(record)
    report.deliver(qt.resume(record, wait=wait))
