"""The commands that run nothing: ``qpe plan`` and ``qpe circuit``."""

import itertools
import re
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Context

import qpe_toolkit as qt
from qpe_toolkit._errors import warn
from qpe_toolkit._files import write_atomically
from qpe_toolkit._tables import format_rows, get_rows
from qpe_toolkit.cli._console import show, show_json
from qpe_toolkit.cli._options import OUTPUT, DeviceName, Goal, Json, Search, Seconds, under
from qpe_toolkit.cli._outputs import require_output, save_first, summarize_plan
from qpe_toolkit.cli._source import Source
from qpe_toolkit.estimation._catalogue import EVOLUTIONS, METHODS

#: A half-width is foreseen only roughly, so a slight excess over the precision is passed over.
_MISSED = 1.1


def plan(
    context: Context,
    source: Source,
    goal: Goal,
    search: Search,
    backend: DeviceName = None,
    seconds: Seconds = None,
    compare: Annotated[
        bool,
        under(OUTPUT, "Set the costs of all methods and evolutions side by side.", "--compare"),
    ] = False,
    output: Annotated[
        Path | None, under(OUTPUT, "Save the plan as JSON.", "--output", "-o", metavar="FILE")
    ] = None,
    costs: Annotated[
        Path | None, under(OUTPUT, "Save the costs by block as CSV.", "--csv", metavar="FILE")
    ] = None,
    json: Json = False,
) -> None:
    """Show the plan and its costs. Nothing is run.

    Example: qpe plan --example lih --precision 1.6e-3 --gap 0.1
    """
    from qpe_toolkit.estimation._plan import get_design
    from qpe_toolkit.estimation._resources import tabulate_comparison
    from qpe_toolkit.estimation.costs._cheapest import could_save_much
    from qpe_toolkit.estimation.devices._advice import suggest_device_plan

    search.require_sound(seconds)
    require_output(output, source.file, source.state)
    require_output(costs, source.file, source.state, output)
    with source.problem() as problem:
        if seconds is None:
            made = search.make_plan(problem, goal, context)
        elif backend is None:
            raise ValueError("--seconds needs a device, such as --backend fake_torino")
        else:
            aim = goal.for_device(context)
            made = qt.plan_for_device(problem, backend=backend, seconds=seconds, **aim)
        resources = made.resources()
        job = None
        advice = ""
        if backend is not None:
            job = qt.preflight(made, backend)
            if job.half_width is not None and job.half_width > _MISSED * made.precision:
                better = suggest_device_plan(get_design(made), backend)
                advice = f"the precision of {made.precision:g} may be missed. {better}".strip(". ")
        rivals = _compare_costs(made, resources, goal) if compare else {}
    with save_first((output, made.save), (costs, resources.to_csv)):
        if json:
            counted = {
                "resources": _summarize_resources(resources),
                "device": asdict(job) if job else None,
            }
            comparison = _summarize_comparison(rivals, made.method) if rivals else {}
            show_json({"format_version": 1, **summarize_plan(made), **counted, **comparison})
        else:
            tables = [get_rows(made), get_rows(resources)]
            if job is not None:
                tables.append(get_rows(job))
            if rivals:
                tables.append(tabulate_comparison(rivals))
            if backend is None and could_save_much(made):
                tables.append([("hint", "--cheapest searches for a plan with far fewer gates")])
            show("\n\n".join(format_rows(table) for table in tables))
    if advice:
        warn(advice)


def _summarize_resources(resources: "qt.Resources") -> dict[str, Any]:
    """Return the counts, ready for JSON."""
    blocks = [block._asdict() for block in resources.blocks]
    return asdict(resources) | {"blocks": blocks, "parameters": dict(resources.parameters)}


def _summarize_comparison(
    rivals: dict[str, dict[str, "qt.Resources | str"]], chosen_method: str
) -> dict[str, Any]:
    """Return the costs of the pairs that have any, ready for JSON."""
    methods = {}
    for method, row in rivals.items():
        methods[method] = {
            evolution: _summarize_resources(costs)
            for evolution, costs in row.items()
            if not isinstance(costs, str)
        }
    return {"methods": methods, "comparison": methods[chosen_method]}


def _compare_costs(
    made: "qt.Plan", resources: "qt.Resources", goal: Goal
) -> dict[str, dict[str, "qt.Resources | str"]]:
    """Return the costs of every listed method with every evolution, or why it has none.

    Each other pair is planned for the same aim, with none of the overrides.
    """
    aim = {name: getattr(made, name) for name in ("precision", "confidence", "gap", "min_weight")}
    rival = partial(qt.plan_energy, made.problem, trotter_error=goal.trotter_error, **aim)

    def count_costs(method: str, evolution: str) -> "qt.Resources | str":
        if (method, evolution) == (made.method, made.evolution):
            return resources
        window = goal.window if method == made.method else None
        try:
            return rival(method=method, evolution=evolution, window=window).resources()
        except (ValueError, qt.TooLargeError) as error:
            return str(error)

    return {
        method: {name: count_costs(method, name) for name in EVOLUTIONS.entries}
        for method in METHODS.entries
    }


def circuit(
    context: Context,
    source: Source,
    goal: Goal,
    search: Search,
    output: Annotated[
        Path, under(OUTPUT, "Several circuits get numbers.", "--output", "-o", metavar="FILE")
    ],
    qasm_version: Annotated[int, under(OUTPUT, "OpenQASM 2 or 3.", min=2, max=3)] = 3,
    compact: Annotated[
        bool | None,
        under(
            OUTPUT,
            "Write each step once, and repeat it. By default, beyond a million gates.",
            "--compact/--flat",
        ),
    ] = None,
    backend: DeviceName = None,
) -> None:
    """Write the circuits as OpenQASM.

    Beside them goes the plan that analyses their counts.

    Example: qpe circuit --example h2 --taper --gap 1 --precision 0.01 -o h2.qasm
    """
    from qpe_toolkit.circuits._flatten import require_writable
    from qpe_toolkit.circuits._qasm import is_too_deep_to_write_out
    from qpe_toolkit.engines.hardware._device import Device

    search.require_sound()
    stored = output.with_name(f"{output.stem}.plan.json")
    for path in (output, stored):
        require_output(path, source.file, source.state)
    with source.problem() as problem:
        made = search.make_plan(problem, goal, context)
        circuits = made.circuits()
        if compact is None:
            compact = is_too_deep_to_write_out(circuits)
        if backend is not None or not compact:
            require_writable(circuits)
    if backend is not None:
        circuits = Device.from_backend(backend).transpile(circuits)
    paths = [output]
    if len(circuits) > 1:
        digits = len(str(len(circuits) - 1))
        paths = [output.with_stem(f"{output.stem}-{n:0{digits}}") for n in range(len(circuits))]
    texts = [qt.to_qasm(built, version=qasm_version, compact=compact) for built in circuits]
    kept = _save_beside_earlier(made, stored)
    for path, text in zip(paths, texts, strict=True):
        write_atomically(path, text)
    # Printing fails on a closed pipe, so it waits until every file is written.
    if kept is not None:
        warn(f"{stored} held another plan; counts of its circuits need {kept}, where it is now")
    _warn_of_earlier_circuits(output, paths)
    names = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    times = "once" if made.shots == 1 else f"{made.shots:,} times"
    rows = [
        ("circuits", f"{names}; run {'it' if len(paths) == 1 else 'each'} {times}"),
        ("plan", str(stored)),
        ("then", f"qpe analyze {stored} COUNTS.json"),
    ]
    show(format_rows(rows))


def _warn_of_earlier_circuits(output: Path, written: list[Path]) -> None:
    numbered = re.compile(rf"{re.escape(output.stem)}(-\d+)?{re.escape(output.suffix)}")
    alike = {path for path in output.parent.iterdir() if numbered.fullmatch(path.name)}
    old = sorted(alike - set(written))
    if old:
        warn(f"{len(old)} file(s) from {old[0]} on are left from before, and are not this plan's")


def _save_beside_earlier(made: "qt.Plan", path: Path) -> Path | None:
    """Save a plan, and return the new place of another that was there.

    Counts of earlier circuits may be on their way, and mean nothing without their own plan.
    """
    earlier = path.read_bytes() if path.is_file() else None
    made.save(path)
    if earlier is None or earlier == path.read_bytes():
        return None
    names = (path.with_suffix(f".{number}.json") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    kept.write_bytes(earlier)
    return kept
