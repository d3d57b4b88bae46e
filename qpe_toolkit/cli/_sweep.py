"""``qpe sweep``, and the processes or the cluster on which its points run."""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit

import qpe_toolkit as qt
from qpe_toolkit._extras import require_extra
from qpe_toolkit.cli._console import say, show, show_json
from qpe_toolkit.cli._options import GOAL, OUTPUT, RUN, Execution, Goal, Json, Picture, under
from qpe_toolkit.cli._outputs import make_plot_writer, require_output, require_picture, save_first
from qpe_toolkit.cli._source import FORMATS, InitialState, Loading

#: A scheduler that is there answers at once. Dask would wait for half a minute.
_CONNECT_SECONDS = 10


def sweep(
    context: Context,
    files: Annotated[list[Path], Argument(metavar="FILES...", help=f"Each holds {FORMATS}.")],
    loading: Loading,
    goal: Goal,
    execution: Execution,
    state: InitialState = None,
    levels: Annotated[
        int | None, under(GOAL, "Measure so many levels at each point.", min=1, metavar="K")
    ] = None,
    scheduler: Annotated[
        str | None, under(RUN, "Run on the Dask cluster at this address.", metavar="ADDRESS")
    ] = None,
    workers: Annotated[int, under(RUN, "Run in so many local processes.", min=1)] = 1,
    folder: Annotated[
        Path, under(OUTPUT, "Keeps each point, so that a rerun resumes.", metavar="DIR")
    ] = Path("qpe-sweep"),
    output: Annotated[
        Path | None, under(OUTPUT, "Write the table as CSV.", "--output", "-o", metavar="FILE")
    ] = None,
    plot: Picture = None,
    gaps: Annotated[
        bool, under(OUTPUT, "Draw the gaps of --levels, in place of the energies.", "--gaps")
    ] = False,
    json: Json = False,
) -> None:
    """Measure the energy, or several levels, of each of many files.

    The exit status is 1 if a point failed.

    Example: qpe sweep h2_*.fcidump -o curve.csv --plot curve.png
    """
    if scheduler is not None and workers > 1:
        raise ValueError("give --scheduler or --workers, not both")
    if gaps and (plot is None or (levels or 1) < 2):
        raise ValueError("--gaps needs a --plot, and --levels 2 or more")
    aim = goal.arguments() if levels is None else goal.for_levels(context)
    load_options = loading.options()
    sector = loading.read_sector(for_levels=levels is not None)
    require_output(output, *files, state)
    require_picture(plot, output, *files, state)
    ended = itertools.count(1)

    def log(point: "qt.SweepPoint") -> None:
        say(f"{next(ended)} of {len(files)}: {point.label}")

    with open_executor(scheduler, min(workers, max(2, len(files)))) as executor:
        table = qt.sweep(
            files,
            state,
            levels=levels,
            sector=sector,
            load_options=load_options,
            executor=executor,
            folder=folder,
            on_point=log,
            **aim,
            **execution.arguments(),
        )
    if (output or plot) and not any(point.result for point in table):
        say("no point has an energy, so no file is written")
        output = plot = None
    picture = make_plot_writer("sweep", table, gaps=gaps)
    with save_first((output, table.to_csv), (plot, picture)):
        if json:
            show_json({"format_version": 1, "points": table.table()})
        else:
            show(repr(table))
    if any(point.result is None for point in table):
        raise Exit(1)


def open_executor(scheduler: str | None, workers: int) -> contextlib.AbstractContextManager[Any]:
    """Open a Dask client, or a pool of processes, or for one worker nothing."""
    if scheduler is not None:
        return _connect_client(scheduler)
    return _open_pool(workers) if workers > 1 else contextlib.nullcontext()


@contextlib.contextmanager
def _connect_client(scheduler: str) -> Iterator[Any]:
    """Connect to a Dask scheduler, with its tracebacks silenced.

    Dask logs a traceback when it loses its scheduler. The points say the same in a line.
    """
    distributed = require_extra("distributed", "dask")
    log = logging.getLogger("distributed.client")

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    with contextlib.ExitStack() as stack:
        log.addFilter(has_no_traceback)
        stack.callback(log.removeFilter, has_no_traceback)
        yield stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS))


class _Pool(ProcessPoolExecutor):
    """Python 3.11's pool hangs if its workers are ended while it holds a cancelled future."""

    def submit(self, call: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
        future = super().submit(call, *arguments, **options)
        vars(future)["cancel"] = lambda: False
        return future


@contextlib.contextmanager
def _open_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    # A fork would copy the locks of Qiskit's threads.
    spawn = multiprocessing.get_context("spawn")
    with _Pool(workers, spawn, initializer=_end_with_parent) as pool:
        try:
            _start_deaf(pool, workers)
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_deaf(pool: ProcessPoolExecutor, workers: int) -> None:
    """Start the workers with Ctrl-C ignored.

    Ctrl-C reaches the workers too, and each would print a traceback. They inherit this.
    """
    if threading.current_thread() is threading.main_thread():
        earlier = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(workers):
                pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, earlier)


def _end_with_parent() -> None:
    """Make a worker end when the command does.

    A pool's workers would wait for ever once the command is killed.
    """

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
