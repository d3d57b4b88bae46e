"""Jobs on devices: check one, submit it, and come back for its result."""

import contextlib
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qpe_toolkit._checks import Seed, random_generator
from qpe_toolkit._errors import JobError, warn
from qpe_toolkit._files import PathLike, require_folder_of
from qpe_toolkit.algorithms._phase_plan import PhasePlan
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._record import Record
from qpe_toolkit.algorithms._results import EnergyResult, PhaseResult
from qpe_toolkit.algorithms._tables import Tabulated, preflight_rows
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines import _ibm
from qpe_toolkit.engines._choice import BackendLike, Outcome, is_device, simulate
from qpe_toolkit.engines._device import Device, counts_of
from qpe_toolkit.engines._preflight import Job
from qpe_toolkit.inference._counts import as_histograms

#: A job in the queue is asked after at this interval, which grows to the second, in seconds.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


@dataclass(frozen=True, repr=False)
class Preflight(Tabulated):
    """What a job comes to on a device, once it is transpiled.

    Attributes:
        backend: The device's name.
        qubits: The width of each circuit, before routing.
        two_qubit_gates: Those of the deepest circuit, routing included.
        circuits: How many circuits there are.
        shots: The shots of each.
        fidelity: The chance that no gate or measurement of the deepest circuit errs, by the
            device's calibration; None if it has none. Idle qubits are not counted.
    """

    backend: str
    qubits: int
    two_qubit_gates: int
    circuits: int
    shots: int
    fidelity: float | None

    def _rows(self) -> list[tuple[str, str]]:
        return preflight_rows(self)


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


def preflight(plan: Plan, backend: BackendLike) -> Preflight:
    """Transpile a plan's circuits for a device, and say what they come to. Nothing is submitted.

    Raises:
        TooLargeError: The job is too wide, is past the service's limits, or would return only
            noise.
        ValueError: The circuit is dynamic, and the device is not.
    """
    experiment = _require_plan(plan)._experiment()
    return _summary(Job.checked(experiment, plan.shots, Device.of(backend)), experiment)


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
        JobError: The service did not take the job.
    """
    path = _new_name() if record is None else Path(record)
    experiment = _require_plan(plan)._experiment()
    start(plan, experiment, backend, seed, path)
    return path


def resume(
    record: PathLike, *, wait: bool = False, service: Any = None
) -> EnergyResult | PhaseResult:
    """Fetch a submitted job and analyse it. Nothing is ever submitted.

    The counts are then kept in the record, which from there on needs no service.

    Args:
        record: The file that `submit` wrote.
        wait: Whether to wait for a job that has not ended.
        service: A ``QiskitRuntimeService``; by default that of the saved account.

    Raises:
        JobError: The job is queued, running, failed or cancelled, as its ``status`` says.
    """
    stored = Record.read(record)
    if stored.counts is None:
        stored = fetched(stored, wait=wait, service=service)
    return stored.plan._analyze(outcome_of(stored))


def run(
    plan: Plan | PhasePlan,
    experiment: Experiment,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
) -> Outcome:
    """Run an experiment on any backend, and wait for it."""
    stored, wait = start(plan, experiment, backend, seed, record)
    return outcome_of(wait() if stored.counts is None else stored)


def start(
    plan: Plan | PhasePlan,
    experiment: Experiment,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
) -> tuple[Record, Callable[[], Record]]:
    """Start a job. Return its record, with counts unless it is paid for, and a call that waits."""
    rng, path = random_generator(seed), None if record is None else _require_new(record)
    tag, shots = f"qpe-{secrets.token_hex(8)}", plan._method.shots
    if not is_device(backend):
        outcome = simulate(experiment, shots, backend, rng)
        done = Record(path, plan, outcome.engine, False, outcome.noise, tag, (), outcome.counts)
        done.write(new=True)
        return done, lambda: done
    job = Job.checked(experiment, shots, device := Device.of(backend))
    approve, wait = _supervisor.get() or (_announce, True)
    approve(_summary(job, experiment), device.paid)
    path = path or (_new_name() if device.paid else None)
    stored = Record(path, plan, device.name, device.paid, job.noise, tag)
    # The record comes first, so that a crash can lose no job and a second try can send none.
    stored.write(new=True)
    where = f"; see whether it arrived with: qpe resume {path}" * device.paid
    with _ibm.service_call(f"{device.name} did not take the job", where):
        own = device.start(job.circuits, shots, None if seed is None else rng, tag)
        stored = _updated(stored, job_ids=(str(own.job_id()),))
    if device.paid:
        news = f"job {stored.job_ids[0]} is submitted; fetch it with: qpe resume {path}"
        print(news, file=sys.stderr, flush=True)
        return stored, lambda: _collected(stored, own, wait=wait)
    with _ibm.service_call(f"the job on {device.name} failed", status="failed"):
        done = _with_counts(stored, counts_of(own.result()))
    return done, lambda: done


def fetched(record: Record, *, wait: bool, service: Any) -> Record:
    """Find a record's job with the service, and return the record with its counts."""
    if service is None and not record.paid:
        raise JobError(
            f"the run on {record.backend} ended with its process, before it had counts; "
            f"delete {record.path} to run it again",
            "failed",
        )
    service = _ibm.saved_service() if service is None else service
    with _ibm.service_call("the job cannot be fetched"):
        if record.job_ids:
            job = service.job(record.job_ids[0])
        elif (job := next(iter(service.jobs(job_tags=[record.tag])), None)) is not None:
            record = _updated(record, job_ids=(str(job.job_id()),))
        else:
            raise JobError(
                f"the service has no job of this record, so none was submitted from this account; "
                f"delete {record.path} to submit one"
            )
    return _collected(record, job, wait=wait)


def outcome_of(record: Record) -> Outcome:
    """Return the outcome in a record that has its counts."""
    assert record.counts is not None
    return Outcome(record.counts, record.backend, record.noise)


def _collected(record: Record, job: Any, *, wait: bool) -> Record:
    name, pause = f"job {record.job_ids[0]} on {record.backend}", _FIRST_PAUSE
    again = f"; try again with: qpe resume {record.path}"
    with _ibm.service_call(f"{name} cannot be fetched", again):
        while (status := _ibm.status_of(job)) in ("queued", "running") and wait:
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
        if status == "failed":
            raise JobError(f"{name} failed: {_ibm.failure_of(job)}", status)
        if status == "cancelled":
            raise JobError(f"{name} was cancelled", status)
        if status != "done":
            raise JobError(f"{name} is still {status}{again}", status)
        return _with_counts(record, counts_of(job.result()))


def _with_counts(record: Record, counts: list[dict[str, int]]) -> Record:
    return _updated(record, counts=as_histograms(counts, record.plan._method.widths))


def _updated(record: Record, **changes: Any) -> Record:
    """A record that cannot be written must not cost the user the job or its result."""
    record = replace(record, **changes)
    try:
        record.write()
    except OSError as error:
        warn(f"the record of job {' '.join(record.job_ids)} is not up to date: {error}")
    return record


def _summary(job: Job, experiment: Experiment) -> Preflight:
    fidelity = min(job.fidelities)
    return Preflight(
        job.device.name,
        experiment.num_qubits,
        max(job.two_qubit_gates),
        len(job.circuits),
        job.shots,
        fidelity if fidelity < 1 else None,
    )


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


def _require_plan(plan: Any) -> Plan:
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a Plan, as plan_energy makes, got {type(plan).__name__}")
    return plan
