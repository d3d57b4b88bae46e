"""The engines of devices and samplers. Every paid job is sent from here, and has a record."""

import contextlib
import copy
import functools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._counts import Histogram, Noise, Outcome, as_histograms
from qpe_toolkit._errors import JobError, collect_warnings
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit._progress import hide_bars
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._spectrum import draw_counts
from qpe_toolkit.engines._base import Engine, TakeShots, take_one_by_one
from qpe_toolkit.engines._fidelity import has_calibrated_errors, has_noise_model
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._device import Device, read_counts
from qpe_toolkit.engines.hardware._job import Job, Preflight
from qpe_toolkit.engines.hardware._record import RecordedJob
from qpe_toolkit.engines.hardware._recorder import Recorder
from qpe_toolkit.engines.noisy._density_matrices import compute_noisy_distributions
from qpe_toolkit.engines.noisy._mitigated_runs import run_mitigated

#: In a paid job every entry has equal shots, so each circuit is sent so many times on average.
_REPEATS = 8


class _Supervisor(NamedTuple):
    """Who sees an experiment's job before it is run, and whether a paid one is waited for."""

    approve: Callable[[Preflight, bool], None]
    wait: bool


def _announce_if_paid(summary: Preflight, paid: bool) -> None:
    if paid:
        print(summary, file=sys.stderr)


_UNATTENDED = _Supervisor(_announce_if_paid, wait=True)
_supervisor = ContextVar("supervisor", default=_UNATTENDED)


@contextlib.contextmanager
def supervise_jobs(approve: Callable[[Preflight, bool], None], *, wait: bool) -> Iterator[None]:
    """Put each experiment to ``approve`` first, with whether it is paid for. It raises to stop."""
    token = _supervisor.set(_Supervisor(approve, wait))
    try:
        yield
    finally:
        _supervisor.reset(token)


class _DeviceEngine(Engine):
    """Transpiles each job, and refuses one that is not worth running."""

    def __init__(self, device: Device) -> None:
        self._device = device

    @property
    def takes_mitigation(self) -> bool:
        """A device may have noise unannounced."""
        return True

    def mitigate(self, mitigation: Mitigation) -> Self:
        """Return the engine whose device twirls and decouples as asked."""
        engine = copy.copy(self)
        engine._device = self._device.mitigate(mitigation)
        return engine

    @property
    def name(self) -> str:
        """The device's name."""
        return self._device.name

    @property
    def noise(self) -> Noise:
        """What is known before there are circuits. A device may have noise unannounced."""
        backend = self._device.backend
        is_known_noisy = (
            self._device.paid or has_noise_model(backend) or has_calibrated_errors(backend)
        )
        return Noise(True if is_known_noisy else None)

    def _transpile_experiment(
        self, experiment: Experiment, shots: int
    ) -> tuple[Job, tuple[str, ...]]:
        """Return the approved job, with the warnings that belong in its outcome."""
        job = Job.from_experiment(experiment, shots, self._device)
        _supervisor.get().approve(job.summarize(experiment.num_qubits), self._device.paid)
        with collect_warnings() as warnings:
            self._device.warn_of_truncation(experiment.num_qubits)
        return job, tuple(warnings)

    def _transpile_circuits(self, circuits: list[QuantumCircuit], total_shots: int) -> Job:
        width = circuits[0].num_qubits
        self._device.require_fits(width, dynamic=False, advice="")
        mean_shots = total_shots // len(circuits)
        job = Job.from_circuits(circuits, mean_shots, self._device, "use shorter circuits")
        self._device.warn_of_truncation(width)
        return job.add_calibrations() if self._device.mitigation.readout else job


class LocalDevice(_DeviceEngine):
    """A fake device, or any backend or sampler that is not IBM's. Its jobs end with the process."""

    def __init__(self, device: Device, *, seeded: bool) -> None:
        """Unless ``seeded``, a sampler keeps its own seed."""
        super().__init__(device)
        self._seeded = seeded

    def run_experiment(
        self, experiment: Experiment, shots: int, rng: np.random.Generator, aim: Aim | None = None
    ) -> Outcome:
        """Run all circuits as one job."""
        job, warnings = self._transpile_experiment(experiment, shots)
        return Outcome(
            self._run_entries(job, slice(None), shots, rng), self.name, job.noise, warnings
        )

    def prepare_circuits(self, circuits: list[QuantumCircuit], total_shots: int) -> TakeShots:
        """Transpile. Each circuit gets a job of its own, so that no two share random numbers."""
        job = self._transpile_circuits(circuits, total_shots)

        def count(index: int, shots: int, rng: np.random.Generator) -> Histogram:
            return self._run_entries(job, slice(index, index + 1), shots, rng)[0]

        return take_one_by_one(count, self.name, job.noise)

    def _run_entries(
        self, job: Job, entries: slice, shots: int, rng: np.random.Generator
    ) -> list[Histogram]:
        """Return the counts of some of a job's circuits, with the device's mitigation."""
        device = self._device
        mitigation = device.mitigation
        circuits = job.circuits[entries]
        if not mitigation.changes_circuits:
            return self.run_circuits(circuits, shots, rng)
        if device.is_plain_fake:
            distributions = compute_noisy_distributions(
                job.scheduled[entries], device.target, mitigation
            )
            if distributions is not None:
                return [draw_counts(chances, shots, rng) for chances in distributions]
        run = functools.partial(self.run_circuits, rng=rng)
        return run_mitigated(circuits, shots, mitigation, device.target, rng, run)

    def run_circuits(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator
    ) -> list[Histogram]:
        """Return the counts of circuits that are already in the device's instruction set."""
        failure = f"the job on {self.name} failed"
        with _ibm.report_service_errors(failure, status="failed"), self._device.show_progress():
            job = self._device.start_local_job(circuits, shots, rng if self._seeded else None)
            widths = [circuit.num_clbits for circuit in circuits]
            return as_histograms(read_counts(job.result()), widths)


class PaidDevice(_DeviceEngine):
    """A device of IBM's service, whose jobs cost time and outlive the process."""

    def __init__(self, device: Device, recorder: Recorder) -> None:
        super().__init__(device)
        self._recorder = recorder

    def run_experiment(
        self, experiment: Experiment, shots: int, rng: np.random.Generator, aim: Aim | None = None
    ) -> Outcome:
        """Submit all circuits as one job, and wait for it."""
        service_job = self.submit_experiment(experiment, shots)
        return self._recorder.collect_counts(service_job, wait=_supervisor.get().wait)

    def submit_experiment(self, experiment: Experiment, shots: int) -> Any:
        """Submit all circuits as one job, and return the service's job as soon as it is queued."""
        job, warnings = self._transpile_experiment(experiment, shots)
        entered = self._enter(job, range(len(job.circuits)), warnings)
        path = self._recorder.path
        advice = f"; see whether it arrived with: qpe resume {path}"
        service_job = self._send(job.circuits, shots, entered.tag, advice)
        _say(f"job {service_job.job_id()} is submitted; fetch it with: qpe resume {path}")
        return service_job

    def choose_batch(self, total_shots: int, num_circuits: int) -> int:
        """Return the shots of one entry. A circuit is repeated to give it more."""
        return max(1, total_shots // (_REPEATS * num_circuits))

    def prepare_circuits(self, circuits: list[QuantumCircuit], total_shots: int) -> TakeShots:
        """Transpile, and return the call that submits one job and waits for it."""
        job = self._transpile_circuits(circuits, total_shots)
        return lambda shares, _: self._take_shots(job, shares)

    def _take_shots(self, job: Job, shares: Sequence[int]) -> Outcome:
        batch = math.gcd(*shares)
        entries = np.repeat(range(len(shares)), np.array(shares) // batch).tolist()
        circuits = [job.circuits[index] for index in entries]
        entered = self._enter(job, entries, warnings=())
        advice = (
            f"; it may have arrived, with the tag {entered.tag}; "
            f"find out with: qpe resume {self._recorder.path}"
        )
        service_job = self._send(circuits, batch, entered.tag, advice)
        seconds = self._device.estimate_seconds(circuits, batch)
        _say(
            f"job {service_job.job_id()} is submitted to {self.name}, for about {seconds:,.0f} s "
            "of device time"
        )
        return self._recorder.collect_counts(service_job, wait=True)

    def _enter(self, job: Job, entries: Sequence[int], warnings: tuple[str, ...]) -> RecordedJob:
        """Record a job before it is sent, so that a crash can lose none and a retry sends none."""
        widths = tuple(circuit.num_clbits for circuit in job.circuits)
        entered = RecordedJob(_ibm.make_tag(), widths, tuple(entries), job.noise, warnings)
        self._recorder.add_job(entered, self.name)
        if len(self._recorder.record.jobs) == 1:
            _say(f"the job's record is {self._recorder.path}")
        return entered

    def _send(self, circuits: list[QuantumCircuit], shots: int, tag: str, advice: str) -> Any:
        """Submit the job that was entered last. ``advice`` is for one that is not confirmed."""
        try:
            with _ibm.report_submission_errors(self.name, advice), self._device.show_progress():
                service_job = self._device.submit_paid_job(circuits, shots, tag)
                self._recorder.add_job_id(str(service_job.job_id()))
        except JobError as error:
            if error.status == "failed":
                self._recorder.withdraw_job()
            raise
        return service_job


def _say(news: str) -> None:
    with hide_bars():
        print(news, file=sys.stderr, flush=True)
