"""The record of a job: all that is needed to fetch and analyse it in another process."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from qpe_toolkit._checks import require_flag, require_positive
from qpe_toolkit._counts import Histogram, Noise, Outcome, as_bitstrings, as_histograms
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import progress
from qpe_toolkit._quadrature import Quadrature
from qpe_toolkit._storage import JOB_RECORD, Value, optional, write_stored
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._device import counts_of


@dataclass(frozen=True)
class Record:
    """A job, from just before it is sent.

    Attributes:
        path: Its file, if it has one.
        plan: What it measures, in its stored form.
        widths: How many bits each circuit measures.
        tag: A random name that the job carries, by which it is found if its id was never stored.
        backend: The device's name.
        paid: Whether it is with IBM's service.
        noise: What was known of the device's noise.
        job_ids: The service's names for it.
        counts: Its counts, once they are fetched.
        warnings: Why the counts may not be the circuits' own.
        quadrature: The nodes from which the Lanczos engine drew them.
    """

    path: Path | None
    plan: Value
    widths: list[int]
    tag: str
    backend: str
    paid: bool
    noise: Noise
    job_ids: tuple[str, ...] = ()
    counts: list[Histogram] | None = None
    warnings: tuple[str, ...] = ()
    quadrature: Quadrature | None = None

    @classmethod
    def decode(cls, path: Path, value: Value, plan: Value, widths: list[int]) -> Self:
        """Undo `write`, for a record whose ``plan`` has been checked."""
        if not isinstance(value["job_ids"], list):
            raise TypeError("job_ids must be a list")
        noise = Noise(
            optional(partial(require_flag, "noisy"), value["noisy"]),
            optional(partial(require_positive, "fidelity"), value["fidelity"]),
        )
        source = str(value["backend"]), require_flag("paid", value["paid"]), noise
        counts = optional(partial(as_histograms, widths=widths), value["counts"])
        job_ids, warnings = (
            tuple(map(str, own)) for own in (value["job_ids"], value.get("warnings", ()))
        )
        found = counts, warnings, optional(Quadrature.decode, value.get("quadrature"))
        return cls(path, plan, widths, str(value["tag"]), *source, job_ids, *found)

    @property
    def outcome(self) -> Outcome:
        """The outcome, of a record that has its counts."""
        assert self.counts is not None
        return Outcome(self.counts, self.backend, self.noise, self.warnings, self.quadrature)

    def with_job(self, job_id: object) -> "Record":
        """Return the record with its job's id, and write it."""
        return replace(self, job_ids=(str(job_id),))._kept()

    def with_counts(self, counts: list[dict[str, int]]) -> "Record":
        """Return the record with its job's counts, and write it."""
        return replace(self, counts=as_histograms(counts, self.widths))._kept()

    @progress("waiting for the job")
    def collected(self, job: Any, *, wait: bool) -> "Record":
        """Return the record with the counts of its job, or raise a `JobError` that says why not."""
        name = f"job {self.job_ids[0]} on {self.backend}"
        result = _ibm.result_of(job, name, f"; try again with: qpe resume {self.path}", wait=wait)
        with _ibm.service_call(f"the result of {name} cannot be read"):
            return self.with_counts(counts_of(result))

    def _kept(self) -> "Record":
        """Write the record and return it, with a warning if the writing fails.

        A record that cannot be written must not cost the user the job or its result.
        """
        try:
            self.write()
        except OSError as error:
            warn(f"the record of job {' '.join(self.job_ids)} is not up to date: {error}")
        return self

    def write(self, *, new: bool = False) -> None:
        """Write the record. A ``new`` one never takes the place of another."""
        if self.path is None:
            return
        value = {
            "backend": self.backend,
            "paid": self.paid,
            "noisy": self.noise.present,
            "fidelity": self.noise.fidelity,
            "warnings": self.warnings,
            "tag": self.tag,
            "job_ids": self.job_ids,
            "counts": self.counts and as_bitstrings(self.counts, self.widths),
        }
        if self.quadrature is not None:
            value["quadrature"] = self.quadrature.encode()
        write_stored(self.path, JOB_RECORD, value | self.plan, replace=not new)
