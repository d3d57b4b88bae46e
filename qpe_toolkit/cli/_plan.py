"""``qpe plan``."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

import qpe_toolkit as qt
from qpe_toolkit._tables import aligned
from qpe_toolkit.cli._console import show, show_json
from qpe_toolkit.cli._options import DeviceName, Goal, Json
from qpe_toolkit.cli._outputs import require_output, saved_first
from qpe_toolkit.cli._reports import plan_summary
from qpe_toolkit.cli._source import Source


def plan(
    source: Source,
    goal: Goal,
    backend: DeviceName = None,
    compare: Annotated[
        bool, Option("--compare", help="Set Trotter's and qubitization's costs side by side.")
    ] = False,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the plan as JSON.")
    ] = None,
    json: Json = False,
) -> None:
    """Show the plan and its costs. Nothing is run.

    Example: qpe plan --example lih --precision 1.6e-3 --gap 0.1
    """
    from qpe_toolkit.algorithms._resources import comparison_rows

    require_output(output, source.file, source.state)
    with source.problem() as problem:
        made = qt.plan_energy(problem, **goal.arguments())
        resources, job = made.resources(), backend and qt.preflight(made, backend)
        rivals = _costs_by_evolution(made, resources, goal) if compare else {}
    with saved_first((output, made.save)):
        if json:
            costs = {"resources": asdict(resources), "device": asdict(job) if job else None}
            if rivals:
                costs["comparison"] = {name: asdict(own) for name, own in rivals.items()}
            show_json({"format_version": 1, **plan_summary(made), **costs})
        else:
            parts = [made._rows(), resources._rows(), *([job._rows()] if job else [])]
            if rivals:
                parts.append(comparison_rows(rivals))
            show("\n\n".join(map(aligned, parts)))


def _costs_by_evolution(
    made: "qt.Plan", own: "qt.Resources", goal: Goal
) -> dict[str, "qt.Resources"]:
    """The other evolution is planned for the same aim, with none of the overrides."""
    aim = ("precision", "confidence", "gap", "min_weight", "method", "window")
    rival = partial(qt.plan_energy, made.problem, **{name: getattr(goal, name) for name in aim})
    return {
        name: own if name == made.evolution else rival(evolution=name).resources()
        for name in ("trotter", "qubitization")
    }
