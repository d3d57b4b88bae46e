"""Come back for a job that was submitted."""

from typing import Any

from qpe_toolkit._errors import JobError
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import progress
from qpe_toolkit.algorithms._record import Record
from qpe_toolkit.algorithms._results import EnergyResult, PhaseResult
from qpe_toolkit.engines import _ibm
from qpe_toolkit.engines._device import counts_of


def resume(
    record: PathLike, *, wait: bool = False, service: Any = None
) -> EnergyResult | PhaseResult:
    """Fetch a submitted job and analyse it. Nothing is ever submitted.

    The counts are then kept in the record, which from there on needs no service.

    Args:
        record: The file that `submit` wrote.
        wait: Whether to wait for a job that has not ended.
        service: A ``QiskitRuntimeService``; by default that of the saved account. Every instance
            of its account is searched, and it stays on the one that it was on.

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
    job_id = next(iter(record.job_ids), None)
    with _ibm.service_call("the job cannot be fetched"):
        job = _ibm.find_job(service, record.tag, job_id)
    if job is None and job_id is not None:
        raise JobError(
            f"job {job_id} was submitted, but no instance of this account has it; it was deleted, "
            "or belongs to another account, whose service resume needs"
        )
    if job is None:
        raise JobError(
            "no instance of this account has a job of this record, so none was submitted from it; "
            f"delete {record.path} to submit one"
        )
    return collected(record if job_id else record.with_job(job.job_id()), job, wait=wait)


@progress("waiting for the job")
def collected(record: Record, job: Any, *, wait: bool) -> Record:
    """Return a record with the counts of its job, or raise a `JobError` that says why not."""
    name = f"job {record.job_ids[0]} on {record.backend}"
    result = _ibm.result_of(job, name, f"; try again with: qpe resume {record.path}", wait=wait)
    with _ibm.service_call(f"the result of {name} cannot be read"):
        return record.with_counts(counts_of(result))
