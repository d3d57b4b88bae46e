"""Many problems with the same settings, on any executor."""

import contextlib
import inspect
import numbers
import os
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import CancelledError, Executor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed, make_random_generator, require_flag, require_integer
from qpe_toolkit._errors import TooLargeError, collect_warnings, warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import hide_bars, track_progress
from qpe_toolkit.classical._start import Origin
from qpe_toolkit.engines._choice import BackendLike, is_noiseless, is_paid
from qpe_toolkit.estimation._energy import estimate_energy
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.estimation._planner import find_trotter_error, plan_energy
from qpe_toolkit.estimation.ground._exhaustive import require_noiseless
from qpe_toolkit.estimation.levels._estimate import estimate_levels
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.problems._load import load
from qpe_toolkit.problems._problem import Problem, as_problem, get_content, get_start
from qpe_toolkit.problems._start import attach_state, resolve_start
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.storage._converter import Value, from_stored, to_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import write_stored
from qpe_toolkit.workflows._sector_loading import load_in_sector
from qpe_toolkit.workflows._sweep_folder import SweepFolder, compute_hash, load_point
from qpe_toolkit.workflows._sweep_table import Label, Sweep, SweepPoint


@dataclass(frozen=True, eq=False)
class _Task:
    """A point that is yet to be run, with its file and the warnings from reading its problem."""

    label: Label
    problem: Problem
    seed: int
    path: Path | None
    warnings: tuple[str, ...]

    def to_point(self, result: EnergyResult | LevelsResult) -> SweepPoint:
        return SweepPoint(self.label, result, None, self.warnings + result.warnings)


def sweep(
    problems: Mapping[Any, Any] | Iterable[Any],
    state: StateLike | None = None,
    *,
    precision: float,
    levels: int | None = None,
    sector: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    folder: PathLike | None = None,
    seed: Seed = None,
    backend: BackendLike = "auto",
    on_point: Callable[[SweepPoint], None] | None = None,
    load_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Sweep:
    """Run `estimate_energy`, or `estimate_levels`, on many problems with the same settings.

    A problem that fails gets its error in the table, and stops no other. The seed of each point
    follows from ``seed`` and its label alone, so the table does not depend on the workers. Files
    are read, and results saved, by the calling process.

    Args:
        problems: Hamiltonians or paths of files, as a list or as a dictionary by label.
        state: The initial state of all problems, in place of their own: a label such as ``"01+"``,
            a circuit, a vector of amplitudes or a file.
        precision: The largest half-width of each interval, in the Hamiltonians' unit.
        levels: How many levels `estimate_levels` is to measure at each point. That takes no
            ``state``. By default `estimate_energy` measures one energy.
        sector: Arguments of `Problem.in_sector` for every problem, such as ``{"spin": 2}``.
        executor: Any ``concurrent.futures.Executor``, or a Dask ``Client``. By default the points
            run in this process, one by one.
        folder: A folder in which each point is saved as it ends. A point that is there already, for
            the same problem, sector, settings and seed, is not run again.
        seed: Fixes the shots. Without it the folder keeps a random one.
        backend: What runs the circuits: any backend but a paid device. An ``AerSimulator`` goes to
            the workers with its options.
        on_point: A function that is called with each `SweepPoint` as it ends.
        load_options: Arguments of `load` for the files, such as ``{"frozen_core": 1}``.
        **options: Further arguments of `estimate_energy` or `estimate_levels`, such as
            ``method`` or ``exhaustive``.

    Returns:
        A `Sweep` with a point for each problem, in the order given.

    >>> from qpe_toolkit import models
    >>> chains = {h: models.ising(2, coupling=1, field=h) for h in (0.5, 1.0)}
    >>> sweep(chains, precision=1e-3, seed=1).energies.round(2)
    array([-1.41, -2.24])
    >>> sweep(chains, levels=2, precision=1e-3, seed=1).gaps.round(2)
    array([[0.41],
           [1.24]])
    """
    sources = _label_sources(problems)
    options = {**options, "precision": precision}
    _check_options(options, backend)
    options["backend"] = backend
    if options.get("exhaustive") is None:
        # The default must not enter the names of a folder's files.
        options.pop("exhaustive", None)
    if levels is not None:
        _check_levels_options(options, state)
        options["levels"] = require_integer("levels", levels)
    pose = partial(
        _pose_problem,
        load_options=load_options or {},
        sector=_check_sector(sector),
        state=state,
        needs_state=levels is None,
    )
    executor = _as_executor(executor)

    sweep_seed = int(make_random_generator(seed).integers(2**62))
    sweep_folder = None if folder is None else SweepFolder(folder, options)
    if sweep_folder is not None and seed is None:
        sweep_seed = sweep_folder.keep_seed(sweep_seed)

    # This is a generator, so that a problem is read only when its turn has come.
    tasks = (
        _prepare_task(label, partial(pose, source), sweep_seed, sweep_folder)
        for label, source in sources.items()
    )
    by_label: dict[Label, SweepPoint] = {}
    with (
        track_progress("sweep", len(sources), at_once=True) as advance,
        contextlib.closing(_run_tasks(tasks, options, executor)) as finished,
    ):
        for point in finished:
            by_label[point.label] = point
            advance(1)
            if on_point is not None:
                with hide_bars():
                    on_point(point)

    points = tuple(by_label[label] for label in sources)
    for point in points:
        for text in point.warnings:
            warn(f"point {point.label}: {text}")
        if point.result is None:
            warn(f"point {point.label}: failed: {point.error}")
    return Sweep(points)


def _label_sources(problems: Any) -> dict[Label, Any]:
    """Label a list by its names if they all differ, or else by its paths, or else by its places."""
    if isinstance(problems, Mapping):
        labelled = {_as_label(key): source for key, source in problems.items()}
        if len(labelled) < len(problems):
            raise ValueError("two keys of problems are the same when written as text")
        return labelled
    is_single = isinstance(problems, str | os.PathLike | SparsePauliOp)
    if is_single or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list or a dictionary, got {type(problems).__name__}")
    sources = list(problems)
    paths = [str(source) if isinstance(source, str | os.PathLike) else "" for source in sources]
    names = [
        Path(path).name if path else getattr(source, "name", "")
        for path, source in zip(paths, sources, strict=True)
    ]
    for labels in (names, paths):
        if all(labels) and len(set(labels)) == len(sources):
            return dict(zip(map(str, labels), sources, strict=True))
    return dict(enumerate(sources))


def _as_label(key: Any) -> Label:
    if isinstance(key, bool) or not isinstance(key, numbers.Real):
        return str(key)
    return int(key) if isinstance(key, numbers.Integral) else float(key)


def _as_executor(executor: Any) -> Executor | None:
    is_dask_client = hasattr(executor, "get_executor")
    if is_dask_client:
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be an Executor or a Client, got {type(executor).__name__}")
    return executor


def _check_options(options: dict[str, Any], backend: BackendLike) -> None:
    """Refuse at once what would fail at every point, by planning for one qubit."""
    if is_paid(backend):
        raise ValueError("a sweep submits no paid jobs; submit each problem's plan on its own")
    plan_options = dict(options)
    exhaustive = plan_options.pop("exhaustive", None)
    if exhaustive is not None and require_flag("exhaustive", exhaustive):
        require_noiseless(is_noiseless(backend))
    find_trotter_error(plan_options.pop("trotter_error", "bound"))
    if plan_options.get("factorization") == "double":
        # Only integrals have one, and the other settings are the same for both kinds of tables.
        plan_options["factorization"] = "sparse"
    # Whether a precision is too fine depends on the problem, and is left to each point.
    with contextlib.suppress(TooLargeError), collect_warnings():
        plan_energy(SparsePauliOp("Z"), "0", **plan_options)


def _check_levels_options(options: dict[str, Any], state: StateLike | None) -> None:
    """Refuse the arguments that only `estimate_energy` takes."""
    if state is not None:
        raise ValueError("the levels of a sector depend on no start, so give no state")
    for name in ("gap", "min_weight"):
        if name in options:
            raise ValueError(f"{name} does not go with levels, which finds every low level")


def _check_sector(sector: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return those arguments of `Problem.in_sector` that fix something."""
    if sector is None:
        return {}
    _, *names = inspect.signature(Problem.in_sector).parameters
    if not isinstance(sector, Mapping) or not set(sector) <= set(names):
        raise TypeError(
            f"sector must be a dictionary with keys among {', '.join(names)}, got {sector!r}"
        )
    return {name: number for name, number in sector.items() if number is not None}


def _pose_problem(
    source: Any,
    *,
    load_options: Mapping[str, Any],
    sector: dict[str, Any],
    state: StateLike | None,
    needs_state: bool,
) -> Problem:
    """Return a point's problem, from a file or a Hamiltonian."""
    if isinstance(source, str | os.PathLike):
        problem = load_in_sector(partial(load, source), load_options, sector)
    else:
        problem = load_in_sector(partial(as_problem, source), {}, sector)
    if not needs_state:
        return problem
    problem = attach_state(problem, state)
    is_users_state = get_start(problem).origin is Origin.USER
    if is_users_state and get_content(problem).quantum_numbers is not None:
        # The projection onto the sector may warn, and a worker returns only its result's warnings.
        return resolve_start(problem, None)
    return problem


def _prepare_task(
    label: Label, pose: Callable[[], Problem], sweep_seed: int, folder: SweepFolder | None
) -> _Task | SweepPoint:
    """Return what is to be run for a point, or the point if it is finished or cannot be read."""
    seed = int(compute_hash([sweep_seed, label])[:15], 16)
    try:
        with collect_warnings() as warnings:
            problem = pose()
        path = None if folder is None else folder.find_file(label, problem, seed)
    except Exception as error:
        return _report_failure(label, error)
    task = _Task(label, problem, seed, path, tuple(warnings))
    result = None if path is None else load_point(path)
    return task if result is None else task.to_point(result)


def _run_tasks(
    tasks: Iterable[_Task | SweepPoint], options: dict[str, Any], executor: Executor | None
) -> Generator[SweepPoint, None, None]:
    """Yield each point as it ends. Closing the generator cancels those that still wait."""
    running: dict[Future[Value], _Task] = {}

    def collect_point(future: Future[Value]) -> SweepPoint:
        task = running.pop(future)
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            return _report_abandoned(task, executor, "the executor cancelled it")
        return _finish_task(task, future.result)

    try:
        for task in tasks:
            if isinstance(task, SweepPoint):
                yield task
            elif executor is None:
                yield _finish_task(task, partial(_run_point, task.problem, task.seed, options))
            else:
                try:
                    running[executor.submit(_run_point, task.problem, task.seed, options)] = task
                except Exception as error:
                    yield _report_abandoned(task, executor, f"{type(error).__name__}: {error}")
            ended = [future for future in running if future.done()]
            for future in ended:
                yield collect_point(future)
        for future in as_completed(list(running)):
            yield collect_point(future)
    finally:
        for future in running:
            future.cancel()


def _run_point(problem: Problem, seed: int, options: dict[str, Any]) -> Value:
    """Run one point on a worker. It returns in its stored form, with its warnings in the result."""
    arguments = {**options, "seed": seed}
    count = arguments.pop("levels", None)
    with collect_warnings():
        if count is None:
            return to_stored(estimate_energy(problem, **arguments), Result)
        return to_stored(estimate_levels(problem, count, **arguments), Result)


def _finish_task(task: _Task, get_stored_result: Callable[[], Value]) -> SweepPoint:
    """Return a task's point, with its result or its error, and save the result."""
    try:
        stored = get_stored_result()
        result = from_stored(stored, Result)
    except Exception as error:
        return _report_failure(task.label, error)
    assert isinstance(result, EnergyResult | LevelsResult)
    if task.path is not None:
        try:
            write_stored(task.path, "result", stored)
        except OSError as error:
            warn(f"point {task.label} is not saved: {error}")
    return task.to_point(result)


def _report_abandoned(task: _Task, executor: Executor | None, cause: str) -> SweepPoint:
    """Return a point that was not run. Dask's errors do not say why, but its client does."""
    dask_client = getattr(executor, "_client", None)
    if getattr(dask_client, "status", "running") != "running":
        cause = "the Dask scheduler died, or the connection to it was closed"
    error = f"{cause}; finished points are kept"
    if task.path is not None:
        error += f" in {task.path.parent}, so a second run does only the rest"
    return SweepPoint(task.label, None, error)


def _report_failure(label: Label, error: Exception) -> SweepPoint:
    """Return a point that failed. The toolkit's own refusals need no name of their class."""
    is_refusal = isinstance(error, ValueError | TypeError)
    return SweepPoint(label, None, str(error) if is_refusal else f"{type(error).__name__}: {error}")
