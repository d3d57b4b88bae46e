"""The record of a call's jobs: all that is needed to fetch their counts in another process."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Self

from qpe_toolkit._checks import require_positive
from qpe_toolkit._counts import Noise, Outcome, as_bitstrings, as_histograms
from qpe_toolkit._quadrature import Quadrature
from qpe_toolkit.storage._converter import Value, from_stored
from qpe_toolkit.storage._stored_files import StoredFile


@dataclass(frozen=True)
class RecordedJob:
    """A job, from just before it is sent.

    Attributes:
        tag: A random name that the job carries, by which it is found if its id was never stored.
        widths: How many bits each circuit measures.
        entries: The circuit of each entry of the job. One with more shots than others is repeated.
        noise: What was known of the device's noise.
        warnings: Why else the counts may not be the circuits' own.
        quadrature: The nodes from which the Lanczos engine drew them.
        counts: Each circuit's counts by bit string, once they are fetched.
    """

    tag: str
    widths: tuple[int, ...]
    entries: tuple[int, ...]
    noise: Noise
    warnings: tuple[str, ...] = ()
    quadrature: Quadrature | None = None
    counts: list[dict[str, int]] | None = None

    def add_counts(self, entry_counts: list[dict[str, int]]) -> Self:
        """Return the job with its counts. Those of a repeated circuit are added up."""
        histograms = as_histograms(entry_counts, [self.widths[index] for index in self.entries])
        totals: list[Counter[int]] = [Counter() for _ in self.widths]
        for index, histogram in zip(self.entries, histograms, strict=True):
            totals[index].update(histogram)
        return replace(self, counts=as_bitstrings([dict(total) for total in totals], self.widths))

    def read_outcome(self, backend: str) -> Outcome:
        """Return the outcome of a job that has its counts."""
        histograms = as_histograms(self.counts, self.widths)
        return Outcome(histograms, backend, self.noise, self.warnings, self.quadrature)


@dataclass(frozen=True)
class Record:
    """The jobs of one call, in the order in which they were sent. Only the last can lack counts.

    Beside these fields, the file says what the jobs measure.

    Attributes:
        backend: The name of the device or the engine.
        paid: Whether the jobs are with IBM's service.
        job_ids: The service's name for each job. That of the last is missing until it is known.
        jobs: The jobs.
    """

    backend: str
    paid: bool
    job_ids: tuple[str, ...] = ()
    jobs: tuple[RecordedJob, ...] = ()

    @property
    def is_pending(self) -> bool:
        """Whether the last job has no counts yet."""
        return bool(self.jobs) and self.jobs[-1].counts is None

    @property
    def last_job_id(self) -> str | None:
        """The service's name for the last job, if it is known."""
        return self.job_ids[-1] if len(self.job_ids) == len(self.jobs) else None

    def read_outcomes(self) -> list[Outcome]:
        """Return the outcome of each job that has its counts."""
        return [job.read_outcome(self.backend) for job in self.jobs if job.counts is not None]


def read_record(content: Value) -> Record:
    """Return the record in a file's content, and check it."""
    record = from_stored({field.name: content[field.name] for field in fields(Record)}, Record)
    if not record.jobs:
        raise ValueError("it has no jobs")
    if any(job.counts is None for job in record.jobs[:-1]):
        raise ValueError("a job before the last has no counts")
    missing_ids = len(record.jobs) - len(record.job_ids)
    if record.paid and missing_ids != 0 and not (missing_ids == 1 and record.is_pending):
        raise ValueError("the job_ids do not fit the jobs")
    for job in record.jobs:
        if set(job.entries) != set(range(len(job.widths))):
            raise ValueError("a job's entries do not fit its circuits")
        if job.noise.fidelity is not None:
            require_positive("fidelity", job.noise.fidelity)
        if job.counts is not None:
            as_histograms(job.counts, job.widths)
    return record


def read_plan_record(stored: StoredFile, widths: list[int]) -> Record:
    """Return the record of a plan's one job, whose circuits measure so many bits each."""
    content = stored.content
    if stored.version == 1:
        content = _upgrade_version_1(content, widths)
    record = read_record(content)
    if [list(job.widths) for job in record.jobs] != [list(widths)]:
        raise ValueError("its job is not that of its plan")
    return record


def _upgrade_version_1(content: Value, widths: list[int]) -> Value:
    """Version 1 held one job, with its fields at the top level, and left the widths to the plan."""
    if not isinstance(content["job_ids"], list):
        raise TypeError("job_ids must be a list")
    quadrature = content.get("quadrature")
    if quadrature is not None:
        names = ("phase", "weight", "converged", "reach")
        nodes = [dict(zip(names, node, strict=True)) for node in quadrature["nodes"]]
        quadrature = {"bound": quadrature["bound"], "nodes": nodes}
    counts = content["counts"]
    if counts is not None:
        counts = as_bitstrings(as_histograms(counts, widths), widths)
    job = {
        "tag": content["tag"],
        "widths": list(widths),
        "entries": list(range(len(widths))),
        "noise": {"present": content["noisy"], "fidelity": content["fidelity"]},
        "warnings": content.get("warnings", []),
        "quadrature": quadrature,
        "counts": counts,
    }
    return {**content, "jobs": [job]}
