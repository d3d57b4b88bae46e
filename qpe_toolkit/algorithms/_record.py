"""The record of a job: all that is needed to fetch and analyse it in another process."""

from dataclasses import dataclass, replace
from pathlib import Path

from qpe_toolkit._checks import require_flag, require_positive
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._noise import Noise
from qpe_toolkit.algorithms._codec import decode_method, decode_plan, encode_method, encode_plan
from qpe_toolkit.algorithms._phase_plan import PhasePlan
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._stored import JOB_RECORD, reading, write_stored
from qpe_toolkit.engines._choice import Outcome
from qpe_toolkit.inference._counts import Histogram, as_bitstrings, as_histograms


@dataclass(frozen=True)
class Record:
    """A job, from just before it is sent.

    Attributes:
        path: Its file, if it has one.
        plan: What it measures.
        backend: The device's name.
        paid: Whether it is with IBM's service.
        noise: What was known of the device's noise.
        tag: A random name that the job carries, by which it is found if its id was never stored.
        job_ids: The service's names for it.
        counts: Its counts, once they are fetched.
        warnings: Why the counts may not be the circuits' own.
    """

    path: Path | None
    plan: Plan | PhasePlan
    backend: str
    paid: bool
    noise: Noise
    tag: str
    job_ids: tuple[str, ...] = ()
    counts: list[Histogram] | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: PathLike) -> "Record":
        """Read a record."""
        with reading(path, JOB_RECORD) as value:
            plan: Plan | PhasePlan
            if phase := value.get("phase_plan"):
                precision = require_positive("precision", phase["precision"])
                plan = PhasePlan(decode_method(phase["method"]), precision)
            else:
                plan = decode_plan(value["plan"])
            if not isinstance(value["job_ids"], list):
                raise TypeError("job_ids must be a list")
            noisy, fidelity, counts = value["noisy"], value["fidelity"], value["counts"]
            return cls(
                Path(path),
                plan,
                str(value["backend"]),
                require_flag("paid", value["paid"]),
                Noise(
                    None if noisy is None else require_flag("noisy", noisy),
                    None if fidelity is None else require_positive("fidelity", fidelity),
                ),
                str(value["tag"]),
                tuple(map(str, value["job_ids"])),
                None if counts is None else as_histograms(counts, plan._method.widths),
                tuple(map(str, value.get("warnings", ()))),
            )

    @property
    def outcome(self) -> Outcome:
        """The outcome, of a record that has its counts."""
        assert self.counts is not None
        return Outcome(self.counts, self.backend, self.noise, self.warnings)

    def with_job(self, job_id: object) -> "Record":
        """Return the record with its job's id, and write it."""
        return replace(self, job_ids=(str(job_id),))._kept()

    def with_counts(self, counts: list[dict[str, int]]) -> "Record":
        """Return the record with its job's counts, and write it."""
        return replace(self, counts=as_histograms(counts, self.plan._method.widths))._kept()

    def _kept(self) -> "Record":
        """A record that cannot be written must not cost the user the job or its result."""
        try:
            self.write()
        except OSError as error:
            warn(f"the record of job {' '.join(self.job_ids)} is not up to date: {error}")
        return self

    def write(self, *, new: bool = False) -> None:
        """Write the record. A ``new`` one never takes the place of another."""
        if self.path is None:
            return
        if isinstance(self.plan, Plan):
            plan = {"plan": encode_plan(self.plan)}
        else:
            method = encode_method(self.plan._method)
            plan = {"phase_plan": {"precision": self.plan.precision, "method": method}}
        value = {
            "backend": self.backend,
            "paid": self.paid,
            "noisy": self.noise.present,
            "fidelity": self.noise.fidelity,
            "warnings": self.warnings,
            "tag": self.tag,
            "job_ids": self.job_ids,
            "counts": self.counts and as_bitstrings(self.counts, self.plan._method.widths),
        }
        write_stored(self.path, JOB_RECORD, value | plan, replace=not new)
