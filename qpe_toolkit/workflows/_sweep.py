"""Many problems with the same settings, on any executor."""

import contextlib
import numbers
import os
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import CancelledError, Executor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed, random_generator, require_choice
from qpe_toolkit._errors import TooLargeError, collected_warnings, warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import bars_aside, progress
from qpe_toolkit.engines._choice import BackendLike, is_device
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.estimation._energy import estimate_energy
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.estimation._planner import TROTTER_ERRORS, plan_energy
from qpe_toolkit.problems._load import load
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.storage._converter import Value, from_stored, to_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import write_stored
from qpe_toolkit.workflows._sweep_folder import SweepFolder, digest, stored_point
from qpe_toolkit.workflows._sweep_table import Label, Sweep, SweepPoint


@dataclass(frozen=True, eq=False)
class _Task:
    label: Label
    problem: Problem
    seed: int
    path: Path | None
    warnings: tuple[str, ...]

    def point(self, result: EnergyResult) -> SweepPoint:
        return SweepPoint(self.label, result, None, self.warnings + result.warnings)


def sweep(
    problems: Mapping[Any, Any] | Iterable[Any],
    state: StateLike | None = None,
    *,
    precision: float,
    executor: Executor | None = None,
    folder: PathLike | None = None,
    seed: Seed = None,
    backend: BackendLike = "auto",
    on_point: Callable[[SweepPoint], None] | None = None,
    load_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Sweep:
    """Run `estimate_energy` on many problems with the same settings.

    A problem that fails gets its error in the table, and stops no other. The seed of each point
    follows from ``seed`` and its label alone, so the table does not depend on the workers. Files
    are read, and results saved, by the calling process.

    Args:
        problems: Hamiltonians or paths of files, as a list or as a dictionary by label.
        state: The initial state of all problems, in place of their own: a label such as ``"01+"``,
            a circuit, a vector of amplitudes or a file.
        precision: The largest half-width of each interval, in the Hamiltonians' unit.
        executor: Any ``concurrent.futures.Executor``, or a Dask ``Client``. By default the points
            run in this process, one by one.
        folder: A folder in which each point is saved as it ends. A point that is there already, for
            the same problem, settings and seed, is not run again.
        seed: Fixes the shots. Without it the folder keeps a random one.
        backend: What runs the circuits: any backend but a paid device. An ``AerSimulator`` goes to
            the workers with its options.
        on_point: A function that is called with each `SweepPoint` as it ends.
        load_options: Arguments of `load` for the files, such as ``{"frozen_core": 1}``.
        **options: Further arguments of `estimate_energy`, such as ``gap`` or ``method``.

    Returns:
        A `Sweep` with a point for each problem, in the order given.

    >>> from qpe_toolkit import models
    >>> chains = {h: models.ising(2, coupling=1, field=h) for h in (0.5, 1.0)}
    >>> sweep(chains, precision=1e-3, seed=1).energies.round(2)
    array([-1.41, -2.24])
    """
    sources, options = _labelled(problems), {**options, "precision": precision}
    _check_options(options, backend)
    options["backend"] = backend
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be an Executor or a Client, got {type(executor).__name__}")
    fresh = int(random_generator(seed).integers(2**62))
    store = None if folder is None else SweepFolder(folder, options)
    base = store.kept_seed(fresh) if store and seed is None else fresh
    points: dict[Label, SweepPoint] = {}
    read = partial(_problem, state=state, options=load_options or {})
    tasks = (_task(label, partial(read, own), base, store) for label, own in sources.items())
    with (
        progress("sweep", len(sources), at_once=True) as advance,
        contextlib.closing(_finished(tasks, options, executor)) as finished,
    ):
        for point in finished:
            points[point.label] = point
            advance(1)
            if on_point is not None:
                with bars_aside():
                    on_point(point)
    for point in (ordered := tuple(points[label] for label in sources)):
        for text in (*point.warnings, *[f"failed: {point.error}"] * (point.result is None)):
            warn(f"point {point.label}: {text}")
    return Sweep(ordered)


def _labelled(problems: Any) -> dict[Label, Any]:
    if isinstance(problems, Mapping):
        labelled = {_label(key): source for key, source in problems.items()}
        if len(labelled) < len(problems):
            raise ValueError("two keys of problems are the same when written as text")
        return labelled
    single = isinstance(problems, str | os.PathLike | SparsePauliOp)
    if single or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list or a dictionary, got {type(problems).__name__}")
    sources = list(problems)
    paths = [str(s) if isinstance(s, str | os.PathLike) else None for s in sources]
    names = [
        Path(p).name if p else getattr(s, "name", "") for p, s in zip(paths, sources, strict=True)
    ]
    for labels in names, paths:
        if all(labels) and len(set(labels)) == len(sources):
            return dict(zip(map(str, labels), sources, strict=True))
    return dict(enumerate(sources))


def _label(key: Any) -> Label:
    if isinstance(key, bool) or not isinstance(key, numbers.Real):
        return str(key)
    return int(key) if isinstance(key, numbers.Integral) else float(key)


def _check_options(options: dict[str, Any], backend: BackendLike) -> None:
    """Refuse at once what would fail at every point."""
    paid = isinstance(backend, str) and backend.startswith("ibm_")
    if paid or (is_device(backend) and Device.of(backend).paid):
        raise ValueError("a sweep submits no paid jobs; submit each problem's plan on its own")
    planned = dict(options)
    require_choice("trotter_error", planned.pop("trotter_error", "bound"), TROTTER_ERRORS)
    with contextlib.suppress(TooLargeError), collected_warnings():
        plan_energy(SparsePauliOp("Z"), "0", **planned)


def _problem(source: Any, state: StateLike | None, options: Mapping[str, Any]) -> Problem:
    given = load(source, **options) if isinstance(source, str | os.PathLike) else source
    return attach_state(given, state)


def _task(
    label: Label, read: Callable[[], Problem], base: int, store: SweepFolder | None
) -> _Task | SweepPoint:
    """Return what is to be run for a point, or the point if that is nothing."""
    seed = int(digest([base, label])[:15], 16)
    try:
        with collected_warnings() as warnings:
            problem = read()
        path = None if store is None else store.place(label, problem, seed)
    except Exception as error:
        return _failed(label, error)
    task = _Task(label, problem, seed, path, tuple(warnings))
    stored = task.path and stored_point(task.path)
    return task.point(stored) if stored else task


def _finished(
    tasks: Iterable[_Task | SweepPoint], options: dict[str, Any], executor: Executor | None
) -> Generator[SweepPoint, None, None]:
    running: dict[Future[Value], _Task] = {}

    def collected(future: Future[Value]) -> SweepPoint:
        task = running.pop(future)
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            return _abandoned(task, executor, "the executor cancelled it")
        return _saved(task, future.result)

    try:
        for task in tasks:
            if isinstance(task, SweepPoint):
                yield task
            elif executor is None:
                yield _saved(task, partial(_estimate, task.problem, task.seed, options))
            else:
                try:
                    running[executor.submit(_estimate, task.problem, task.seed, options)] = task
                except Exception as error:
                    yield _abandoned(task, executor, f"{type(error).__name__}: {error}")
            for future in [future for future in running if future.done()]:
                yield collected(future)
        for future in as_completed(list(running)):
            yield collected(future)
    finally:
        for future in running:
            future.cancel()


def _estimate(problem: Problem, seed: int, options: dict[str, Any]) -> Value:
    """Run one point on a worker. Its warnings travel in the result."""
    with collected_warnings():
        return to_stored(estimate_energy(problem, seed=seed, **options), Result)


def _saved(task: _Task, outcome: Callable[[], Value]) -> SweepPoint:
    try:
        result = from_stored(value := outcome(), Result)
        assert isinstance(result, EnergyResult)
    except Exception as error:
        return _failed(task.label, error)
    if task.path is not None:
        try:
            write_stored(task.path, "result", value)
        except OSError as error:
            warn(f"point {task.label} is not saved: {error}")
    return task.point(result)


def _abandoned(task: _Task, executor: Executor | None, cause: str) -> SweepPoint:
    """Return a point that was not run. Dask's errors do not say why, but its client does."""
    if getattr(getattr(executor, "_client", None), "status", "running") != "running":
        cause = "the Dask scheduler died, or the connection to it was closed"
    kept = (
        "" if task.path is None else f" in {task.path.parent}, so a second run does only the rest"
    )
    return SweepPoint(task.label, None, f"{cause}; finished points are kept{kept}")


def _failed(label: Label, error: Exception) -> SweepPoint:
    ours = isinstance(error, ValueError | TypeError)
    return SweepPoint(label, None, str(error) if ours else f"{type(error).__name__}: {error}")
