"""Come back for a job that was submitted."""

import time
from typing import Any

from qpe_toolkit._errors import JobError
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import progress
from qpe_toolkit.algorithms._record import Record
from qpe_toolkit.algorithms._results import EnergyResult, PhaseResult
from qpe_toolkit.engines import _ibm
from qpe_toolkit.engines._device import counts_of

#: A job in the queue is asked after at this interval, which grows to the second, in seconds.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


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
        stored = _fetched(stored, wait=wait, service=service)
    return stored.plan._analyze(stored.outcome)


def _fetched(record: Record, *, wait: bool, service: Any) -> Record:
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
            record = record.with_job(job.job_id())
        else:
            raise JobError(
                f"the service has no job of this record, so none was submitted from this account; "
                f"delete {record.path} to submit one"
            )
    return collected(record, job, wait=wait)


@progress("waiting for the job")
def collected(record: Record, job: Any, *, wait: bool) -> Record:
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
        return record.with_counts(counts_of(job.result()))
