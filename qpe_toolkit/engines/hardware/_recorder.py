"""Keep the record of a call up to date on the disk, so that a crash can lose no paid job."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from qpe_toolkit._counts import Noise, Outcome, as_bitstrings
from qpe_toolkit._errors import JobError, warn
from qpe_toolkit._files import PathLike, require_folder_of
from qpe_toolkit._progress import track_progress
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._device import read_counts
from qpe_toolkit.engines.hardware._record import Record, RecordedJob
from qpe_toolkit.storage._converter import Value, to_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import JOB_RECORD, write_stored

_NO_RECORD = Record(backend="", paid=False)


class Recorder:
    """Writes the record of one call.

    A paid job is entered before it is sent, and again when its id and its counts are known. Any
    other job ends with the process, so its record is written when the call ends, if one is wanted.

    Attributes:
        path: The file. If the user has named none, it gets a name with the first paid job.
        record: What has been written so far.
    """

    def __init__(self, path: PathLike | None, describe: Callable[[], Value]) -> None:
        """``describe`` gives what the analysis of the counts needs. It is asked before each job."""
        self.path = None if path is None else _require_new_file(path)
        self.record = _NO_RECORD
        self._describe = describe
        self._description: Value = {}

    @classmethod
    def from_record(cls, path: PathLike, record: Record, description: Value) -> Self:
        """Go on with a record that was read from its file."""
        recorder = cls(None, lambda: description)
        recorder.path = Path(path)
        recorder.record = record
        recorder._description = description
        return recorder

    def keep_outcome(self, outcome: Outcome, experiment: Experiment) -> None:
        """Write the record of an experiment that was not paid for, if one is wanted."""
        if self.path is None or self.record.paid:
            return
        widths = tuple(experiment.widths)
        job = RecordedJob(
            tag="",
            widths=widths,
            entries=tuple(range(len(widths))),
            noise=outcome.noise,
            warnings=outcome.warnings,
            quadrature=outcome.quadrature,
            counts=as_bitstrings(outcome.counts, widths),
        )
        self._description = self._describe()
        self._write(Record(outcome.engine, paid=False, jobs=(job,)))

    def keep_result(self, result: Result, engine: str, noise: Noise) -> None:
        """Write the record of a measurement that had no paid job, if one is wanted."""
        if self.path is None or self.record.paid:
            return
        self._description = {"result": to_stored(result, Result), "noisy": bool(noise.present)}
        self._write(Record(engine, paid=False))

    def add_job(self, job: RecordedJob, backend: str) -> None:
        """Enter a paid job. If that fails, the error keeps the job from being sent."""
        self.path = self.path or choose_record_name()
        self._description = self._describe()
        jobs = (*self.record.jobs, job)
        self._write(Record(backend, paid=True, job_ids=self.record.job_ids, jobs=jobs))

    def withdraw_job(self) -> None:
        """Take out the last job, which surely was not submitted.

        A record with no job would only stand in the way of the next try, so it is deleted.
        """
        assert self.path is not None
        if len(self.record.jobs) > 1:
            self._update(replace(self.record, jobs=self.record.jobs[:-1]))
        else:
            self.path.unlink(missing_ok=True)
            self.record = _NO_RECORD

    def add_job_id(self, job_id: str) -> None:
        """Enter the service's name for the last job."""
        self._update(replace(self.record, job_ids=(*self.record.job_ids, job_id)))

    @track_progress("waiting for the job")
    def collect_counts(self, service_job: Any, *, wait: bool) -> Outcome:
        """Enter the counts of the last job, or raise a `JobError` that says why it has none."""
        name = f"job {self.record.last_job_id} on {self.record.backend}"
        advice = f"; try again with: qpe resume {self.path}"
        result = _ibm.fetch_result(service_job, name, advice, wait=wait)
        with _ibm.report_service_errors(f"the result of {name} cannot be read"):
            finished = self.record.jobs[-1].add_counts(read_counts(result))
        self._update(replace(self.record, jobs=(*self.record.jobs[:-1], finished)))
        return finished.read_outcome(self.record.backend)

    def fetch_pending_job(self, service: Any, *, wait: bool) -> None:
        """Enter the counts of the last job, from a service or else from the saved account.

        If that job is lost but earlier ones have their counts, this only warns, so that those can
        still be analysed.
        """
        has_earlier_counts = len(self.record.jobs) > 1
        service_job = self._find_last_job(service)
        if service_job is None and has_earlier_counts:
            warn(f"no instance of this account has the last job of {self.path}")
            return
        if service_job is None:
            raise JobError(self._describe_missing_job())
        if self.record.last_job_id is None:
            self.add_job_id(str(service_job.job_id()))
        try:
            self.collect_counts(service_job, wait=wait)
        except JobError as error:
            if not has_earlier_counts or error.status not in ("failed", "cancelled"):
                raise
            warn(str(error))

    def _find_last_job(self, service: Any) -> Any:
        if service is None and not self.record.paid:
            raise JobError(
                f"the run on {self.record.backend} ended with its process, before it had counts; "
                f"delete {self.path} to run it again",
                "failed",
            )
        if service is None:
            service = _ibm.open_saved_service()
        with _ibm.report_service_errors("the job cannot be fetched"):
            return _ibm.find_job(service, self.record.jobs[-1].tag, self.record.last_job_id)

    def _describe_missing_job(self) -> str:
        if self.record.last_job_id is None:
            return (
                "no instance of this account has a job of this record, so none was submitted from "
                f"it; delete {self.path} to submit one"
            )
        return (
            f"job {self.record.last_job_id} was submitted, but no instance of this account has it; "
            "it was deleted, or belongs to another account, whose service resume needs"
        )

    def _update(self, record: Record) -> None:
        """Write, or else warn. A full disk must not cost the user a job or its result."""
        try:
            self._write(record)
        except OSError as error:
            self.record = record
            warn(f"the record of job {record.job_ids[-1]} is not up to date: {error}")

    def _write(self, record: Record) -> None:
        """Write the file. The first time, it never takes the place of another."""
        assert self.path is not None
        content = to_stored(record) | self._description
        write_stored(self.path, JOB_RECORD, content, replace=bool(self.record.jobs))
        self.record = record


def choose_record_name() -> Path:
    """Return a name in the current folder that no other job has."""
    return Path(f"qpe-job-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.json")


def _require_new_file(path: PathLike) -> Path:
    require_folder_of(path)
    if Path(path).exists():
        raise ValueError(
            f"{path} exists, so nothing is submitted; fetch its job with resume, "
            "or name a new record"
        )
    return Path(path)
