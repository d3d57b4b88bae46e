"""``qpe sweep``."""

import contextlib
import itertools
import multiprocessing
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import qpe_toolkit as qt
from qpe_toolkit._extras import require_extra
from qpe_toolkit.cli._console import say, show, show_json
from qpe_toolkit.cli._options import Execution, Goal, Json
from qpe_toolkit.cli._outputs import require_output
from qpe_toolkit.cli._source import FORMATS, Loading

_CONNECT_SECONDS = 10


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
    json: Json = False,
) -> None:
    """Measure the energy of each of many files. The exit status is 1 if a point failed.

    Example: qpe sweep h2_*.fcidump --precision 1.6e-3 --seed 7 -o curve.csv
    """
    if scheduler is not None and workers > 1:
        raise ValueError("give --scheduler or --workers, not both")
    require_output(output, *files, loading.state)
    ended = itertools.count(1)
    with _executor(scheduler, workers) as executor:
        table = qt.sweep(
            files,
            loading.state,
            load_options=loading.options(),
            executor=executor,
            folder=folder,
            on_point=lambda point: say(f"{next(ended)} of {len(files)}: {point.label}"),
            **goal.arguments(),
            **execution.arguments(),
        )
    if json:
        show_json({"format_version": 1, "points": table.table()})
    else:
        show(repr(table))
    if output is not None and any(point.result for point in table):
        table.to_csv(output)
    if any(point.result is None for point in table):
        raise Exit(1)


@contextlib.contextmanager
def _executor(scheduler: str | None, workers: int) -> Iterator[Any]:
    if scheduler is not None:
        with require_extra("distributed", "dask").Client(
            scheduler, timeout=_CONNECT_SECONDS
        ) as own:
            yield own
    elif workers > 1:
        # A fork would copy the locks of Qiskit's threads.
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers, spawn, initializer=_end_with_parent) as own:
            yield own
    else:
        yield None


def _end_with_parent() -> None:
    """A pool's workers would wait for ever once the command is killed."""

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
