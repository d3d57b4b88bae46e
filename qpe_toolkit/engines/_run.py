"""Run an experiment on any backend, and keep a record of a job that is sent away."""

import contextlib
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from qpe_toolkit._checks import Seed, random_generator
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import JobError, collected_warnings
from qpe_toolkit._files import PathLike, require_folder_of
from qpe_toolkit._quadrature import Aim
from qpe_toolkit._storage import Value
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines._choice import BackendLike, is_device, simulate
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._device import Device, counts_of
from qpe_toolkit.engines.hardware._job import Job, Preflight
from qpe_toolkit.engines.hardware._record import Record

_Approval = Callable[[Preflight, bool], None]
_supervisor: ContextVar[tuple[_Approval, bool] | None] = ContextVar("supervisor", default=None)


@contextlib.contextmanager
def supervised(approve: _Approval, *, wait: bool) -> Iterator[None]:
    """Put each job to ``approve`` first, with whether it is paid for; it raises to stop the job."""
    token = _supervisor.set((approve, wait))
    try:
        yield
    finally:
        _supervisor.reset(token)


def run(
    experiment: Experiment,
    shots: int,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
    plan: Callable[[], Value],
    aim: Aim,
) -> Outcome:
    """Run an experiment on any backend, and wait for it.

    Args:
        experiment: What to run.
        shots: The shots of each circuit.
        backend: Where to run it.
        seed: Fixes the shots of a simulation.
        record: A new file for the job's record, if one is wanted.
        plan: Gives what the record must hold for its counts to be analysed later.
        aim: What that analysis can resolve.
    """
    return start(experiment, shots, backend, seed, record, plan, aim)().outcome


def start(
    experiment: Experiment,
    shots: int,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
    plan: Callable[[], Value],
    aim: Aim,
) -> Callable[[], Record]:
    """Start a job, and return a call that gives its record with counts. Only a paid one waits."""
    rng, path = random_generator(seed), None if record is None else _require_new(record)
    tag = _ibm.new_tag()

    def record_of(*source: Any, **found: Any) -> Record:
        own = Record(path, plan() if path else {}, experiment.widths, tag, *source, **found)
        own.write(new=True)
        return own

    if not is_device(backend):
        outcome = simulate(experiment, shots, backend, rng, aim)
        found = {name: getattr(outcome, name) for name in ("counts", "warnings", "quadrature")}
        done = record_of(outcome.engine, False, outcome.noise, **found)
        return lambda: done
    job = Job.checked(experiment, shots, device := Device.of(backend))
    approve, wait = _supervisor.get() or (_announce, True)
    approve(job.preflight(experiment.num_qubits), device.paid)
    path = path or (new_record_name() if device.paid else None)
    with collected_warnings() as doubts:
        device.warn_of_truncation(experiment.num_qubits)
    # The record comes first, so that a crash can lose no job and a second try can send none.
    stored = record_of(device.name, device.paid, job.noise, warnings=tuple(doubts))
    seeded = None if seed is None else rng
    if not device.paid:
        failure = _ibm.service_call(f"the job on {device.name} failed", status="failed")
        with _withdrawn_on_failure(path), failure, device.busy():
            own = device.start(job.circuits, shots, seeded, tag)
            done = stored.with_job(own.job_id()).with_counts(counts_of(own.result()))
        return lambda: done
    print(f"the job's record is {path}", file=sys.stderr, flush=True)
    advice = f"; see whether it arrived with: qpe resume {path}"
    with _withdrawn_on_failure(path), _ibm.submitting(device.name, advice), device.busy():
        own = device.start(job.circuits, shots, seeded, tag)
        stored = stored.with_job(own.job_id())
    news = f"job {stored.job_ids[0]} is submitted; fetch it with: qpe resume {path}"
    print(news, file=sys.stderr, flush=True)
    return lambda: stored.collected(own, wait=wait)


@contextlib.contextmanager
def _withdrawn_on_failure(record: Path | None) -> Iterator[None]:
    """Delete the record if the submission surely failed.

    A record that surely has no job to fetch would only stand in the way of the next try.
    """
    try:
        yield
    except JobError as error:
        if record is not None and error.status == "failed":
            record.unlink(missing_ok=True)
        raise


def _announce(summary: Preflight, paid: bool) -> None:
    if paid:
        print(summary, file=sys.stderr)


def new_record_name() -> Path:
    """Return a name in the current folder that no other job has."""
    return Path(f"qpe-job-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.json")


def _require_new(record: PathLike) -> Path:
    require_folder_of(record)
    if Path(record).exists():
        raise ValueError(
            f"{record} exists, so nothing is submitted; fetch its job with resume, "
            "or name a new record"
        )
    return Path(record)
