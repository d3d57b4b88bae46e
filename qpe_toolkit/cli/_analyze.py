"""``qpe analyze`` and ``qpe resume``, which turn counts from elsewhere into an energy."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import qpe_toolkit as qt
from qpe_toolkit._errors import warn
from qpe_toolkit.cli._reports import Report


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
    from qpe_toolkit.algorithms._stored import read_json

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
