"""``qpe sweep``."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import qpe_toolkit as qt
from qpe_toolkit.cli._console import say, show, show_json
from qpe_toolkit.cli._options import Execution, Goal, Json, Picture
from qpe_toolkit.cli._outputs import drawing, require_output, require_picture, saved_first
from qpe_toolkit.cli._source import FORMATS, Loading
from qpe_toolkit.cli._workers import executor_for


def sweep(
    files: Annotated[list[Path], Argument(metavar="FILES...", help=f"Each holds {FORMATS}.")],
    loading: Loading,
    goal: Goal,
    execution: Execution,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    workers: Annotated[int, Option(min=1, help="Run in so many local processes.")] = 1,
    folder: Annotated[
        Path, Option(metavar="DIR", help="Keeps each point, so that a rerun resumes.")
    ] = Path("qpe-sweep"),
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the table as CSV.")
    ] = None,
    plot: Picture = None,
    json: Json = False,
) -> None:
    """Measure the energy of each of many files. The exit status is 1 if a point failed.

    Example: qpe sweep h2_*.fcidump -o curve.csv --plot curve.png
    """
    if scheduler is not None and workers > 1:
        raise ValueError("give --scheduler or --workers, not both")
    require_output(output, *files, loading.state)
    require_picture(plot, output, *files, loading.state)
    ended = itertools.count(1)

    def log(point: "qt.SweepPoint") -> None:
        say(f"{next(ended)} of {len(files)}: {point.label}")

    with executor_for(scheduler, min(workers, max(2, len(files)))) as executor:
        table = qt.sweep(
            files,
            loading.state,
            load_options=loading.options(),
            executor=executor,
            folder=folder,
            on_point=log,
            **goal.arguments(),
            **execution.arguments(),
        )
    if (output or plot) and not any(point.result for point in table):
        say("no point has an energy, so no file is written")
        output = plot = None
    with saved_first((output, table.to_csv), (plot, drawing("sweep", table))):
        if json:
            show_json({"format_version": 1, "points": table.table()})
        else:
            show(repr(table))
    if any(point.result is None for point in table):
        raise Exit(1)
