"""The commands that give an energy: ``qpe energy``, ``qpe analyze`` and ``qpe resume``."""

import dataclasses
import math
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import qpe_toolkit as qt
from qpe_toolkit._errors import warn
from qpe_toolkit._tables import format_rows, get_rows
from qpe_toolkit.cli._console import release_warnings, say, show, show_json
from qpe_toolkit.cli._options import RUN, Execution, Goal, Search, Seconds, under
from qpe_toolkit.cli._outputs import Report, save_first
from qpe_toolkit.cli._source import Source


def energy(
    context: Context,
    source: Source,
    goal: Goal,
    search: Search,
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
    from qpe_toolkit.engines.hardware._engine import supervise_jobs

    def approve(job: "qt.Preflight", paid: bool) -> None:
        release_warnings()
        for name, text in get_rows(job):
            say(f"{name}: {text}")
        if paid and not yes:
            _confirm(job.backend)

    search.require_sound(seconds)
    report.require_places(source.file, source.state, record)
    if (report.output or report.plot) and not wait:
        option = "--output" if report.output else "--plot"
        raise ValueError(f"with --no-wait there is no result yet; give {option} to qpe resume")
    with source.problem() as problem, supervise_jobs(approve, wait=wait):
        run = execution.arguments()
        if search.cheapest:
            result = search.make_plan(problem, goal, context).run(**run, record=record)
        elif seconds is None:
            result = qt.estimate_energy(problem, **goal.arguments(), **run, record=record)
        else:
            aim = goal.for_device(context)
            plan = qt.plan_for_device(problem, backend=run["backend"], seconds=seconds, **aim)
            result = plan.run(**run, record=record)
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
    stored_plan = qt.load_plan(plan)
    given_counts = read_json(counts)
    try:
        result = stored_plan.analyze(given_counts, noisy=noisy)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{counts}: {error}") from None
    shots = sum(result.counts[0].values())
    if shots != stored_plan.shots:
        warn(
            f"the counts have {shots:,} shots and the plan {stored_plan.shots:,}; are they this "
            "plan's?"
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
    result = qt.resume(record, wait=wait)
    if isinstance(result, qt.EnergyResult | qt.PhaseResult):
        report.deliver(result)
    else:
        _deliver_measurement(result, report)


def _deliver_measurement(result: Any, report: Report) -> None:
    """Save and print the result of a call that has no command of its own."""
    with save_first((report.output, result.save)):
        if report.json:
            show_json({"format_version": 1, **_summarize_measurement(result)})
        else:
            show(format_rows(get_rows(result)))
    if report.plot is not None:
        raise ValueError(f"--plot draws an energy or a phase, so {report.plot} is not written")


def _summarize_measurement(result: Any) -> dict[str, Any]:
    """Return a result's numbers and texts, ready for JSON. Its circuit is only in a saved file."""
    names = [field.name for field in dataclasses.fields(result) if field.name != "circuit"]
    if isinstance(result, qt.Estimate):
        names.append("std_error")
    return {name: _to_json(getattr(result, name)) for name in names}


def _to_json(field: Any) -> Any:
    """A complex number becomes a pair, and a mean that was not measured becomes null."""
    if hasattr(field, "tolist"):
        field = field.tolist()
    if isinstance(field, list | tuple):
        return [_to_json(entry) for entry in field]
    if isinstance(field, complex):
        return [field.real, field.imag]
    if isinstance(field, float) and math.isnan(field):
        return None
    return field
