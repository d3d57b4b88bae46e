"""Run an experiment on any backend, and keep a record of a job that is sent away."""

import contextlib
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path

from qpe_toolkit._checks import Seed, random_generator
from qpe_toolkit._errors import JobError, collected_warnings
from qpe_toolkit._files import PathLike, require_folder_of
from qpe_toolkit.algorithms._phase_plan import PhasePlan
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._preflight import Preflight, require_plan, summary_of
from qpe_toolkit.algorithms._record import Record
from qpe_toolkit.algorithms._resume import collected
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines import _ibm
from qpe_toolkit.engines._choice import BackendLike, Outcome, is_device, simulate
from qpe_toolkit.engines._device import Device, counts_of
from qpe_toolkit.engines._job import Job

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


def submit(
    plan: Plan, backend: BackendLike, record: PathLike | None = None, *, seed: Seed = None
) -> Path:
    """Send a plan's circuits to a device, and return the record that `resume` reads.

    On an IBM device this prints the `preflight` to standard error, and returns as soon as the job
    is queued. A job anywhere else ends with the process, so it is run to its end.

    Args:
        plan: What to run.
        backend: A ``BackendV2``, a ``BaseSamplerV2``, or a name such as ``"ibm_fez"``.
        record: A new file; by default one in the current folder. If it exists, nothing is sent.
        seed: Fixes the shots of a simulation.

    Raises:
        TooLargeError: As for `preflight`.
        ValueError: As for `preflight`.
        JobError: The service did not confirm the job. With the status ``"failed"`` nothing was
            submitted and no record is left. With ``"unknown"``, `resume` finds out.
    """
    path = _new_name() if record is None else Path(record)
    experiment = require_plan(plan)._experiment()
    start(plan, experiment, backend, seed, path)
    return path


def run(
    plan: Plan | PhasePlan,
    experiment: Experiment,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
) -> Outcome:
    """Run an experiment on any backend, and wait for it."""
    finish = start(plan, experiment, backend, seed, record)
    return finish().outcome


def start(
    plan: Plan | PhasePlan,
    experiment: Experiment,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
) -> Callable[[], Record]:
    """Start a job, and return a call that gives its record with counts. Only a paid one waits."""
    rng, path = random_generator(seed), None if record is None else _require_new(record)
    tag, shots = _ibm.new_tag(), plan._method.shots
    if not is_device(backend):
        outcome = simulate(experiment, shots, backend, rng)
        found = outcome.counts, outcome.warnings
        done = Record(path, plan, outcome.engine, False, outcome.noise, tag, (), *found)
        done.write(new=True)
        return lambda: done
    job = Job.checked(experiment, shots, device := Device.of(backend))
    approve, wait = _supervisor.get() or (_announce, True)
    approve(summary_of(job, experiment), device.paid)
    path = path or (_new_name() if device.paid else None)
    with collected_warnings() as doubts:
        device.warn_of_truncation(experiment.num_qubits)
    stored = Record(path, plan, device.name, device.paid, job.noise, tag, warnings=tuple(doubts))
    # The record comes first, so that a crash can lose no job and a second try can send none.
    stored.write(new=True)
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
    return lambda: collected(stored, own, wait=wait)


@contextlib.contextmanager
def _withdrawn_on_failure(record: Path | None) -> Iterator[None]:
    """A record that surely has no job to fetch would only stand in the way of the next try."""
    try:
        yield
    except JobError as error:
        if record is not None and error.status == "failed":
            record.unlink(missing_ok=True)
        raise


def _announce(summary: Preflight, paid: bool) -> None:
    if paid:
        print(summary, file=sys.stderr)


def _new_name() -> Path:
    return Path(f"qpe-job-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.json")


def _require_new(record: PathLike) -> Path:
    require_folder_of(record)
    if Path(record).exists():
        raise ValueError(
            f"{record} exists, so nothing is submitted; fetch its job with resume, "
            "or name a new record"
        )
    return Path(record)
