"""Jobs that outlive the process: check one, submit it, and come back for it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qpe_toolkit._checks import Seed, require_switch
from qpe_toolkit._errors import JobError
from qpe_toolkit._files import PathLike
from qpe_toolkit._storage import JOB_RECORD
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._run import new_record_name, start
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._job import Job, Preflight
from qpe_toolkit.engines.hardware._record import Record
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._phase import PhasePlan, PhaseResult
from qpe_toolkit.estimation._plan import EnergyResult, Plan, design_of, energy_result
from qpe_toolkit.estimation.devices._advice import refusals_advised
from qpe_toolkit.estimation.devices._prices import expected_precision
from qpe_toolkit.workflows._stored import reading


def preflight(plan: Plan, backend: BackendLike) -> Preflight:
    r"""Transpile a plan's circuits for a device, and report their cost. Nothing is submitted.

    The expected fidelity of a circuit is the probability that none of its gates and measurements
    errs, given the error rates $\epsilon_g$ of the device's calibration:

    $$F = \prod_g (1 - \epsilon_g)$$

    Args:
        plan: The plan, from `plan_energy` or `load_plan`.
        backend: The device: a ``BackendV2``, a ``BaseSamplerV2``, or a name such as ``"ibm_fez"``
            or ``"fake_torino"``.

    Returns:
        The job's qubits, two-qubit gates, shots, expected fidelity and time on the device, and the
        half-width to expect of the interval.

    Raises:
        TooLargeError: The job is too wide, is past the service's limits, or would return only
            noise.
        ValueError: The circuit is dynamic, and the device is not; or a sampler's options would make
            the job fail, or its result unreadable.
    """
    experiment = (design := design_of(plan)).experiment()
    with refusals_advised(design, backend):
        job = Job.checked(experiment, plan.shots, Device.of(backend))
    if (costs := job.preflight(experiment.num_qubits)).fidelity is None:
        return costs
    forecast = design.method.forecast(job.fidelities)
    return replace(costs, half_width=expected_precision(design, forecast))


def submit(
    plan: Plan, backend: BackendLike, record: PathLike | None = None, *, seed: Seed = None
) -> Path:
    """Send a plan's circuits to a device, and keep a record from which `resume` fetches the job.

    On an IBM device this prints the `preflight` to standard error, and returns as soon as the job
    is queued. A job anywhere else would end with the process, so it is run to its end.

    Args:
        plan: The plan, from `plan_energy`, `plan_for_device` or `load_plan`.
        backend: The device: a ``BackendV2``, a ``BaseSamplerV2``, or a name such as ``"ibm_fez"``
            or ``"fake_torino"``.
        record: A new file for the record; by default one in the current folder. If the file exists,
            nothing is sent.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The path of the record.

    Raises:
        TooLargeError: The job is too wide, is past the service's limits, or would return only
            noise.
        ValueError: The circuit is dynamic, and the device is not; or a sampler's options would make
            the job fail, or its result unreadable.
        JobError: The service did not confirm the job. With the status ``"failed"`` nothing was
            submitted and no record is left. With ``"unknown"``, `resume` finds out.
    """
    path = new_record_name() if record is None else Path(record)
    experiment = (design := design_of(plan)).experiment()
    with refusals_advised(design, backend):
        start(experiment, plan.shots, backend, seed, path, design.encode, design.method.aim)
    return path


def resume(
    record: PathLike, *, wait: bool = False, service: Any = None
) -> EnergyResult | PhaseResult:
    """Fetch a submitted job and analyse its counts. Nothing is ever submitted.

    The counts are then kept in the record, which from there on needs no service.

    Args:
        record: The file that `submit` wrote.
        wait: Whether to wait for a job that has not ended.
        service: A ``QiskitRuntimeService``; by default that of the saved account. Every instance of
            its account is searched, and the service stays on the instance that it was on.

    Returns:
        The energy of a plan's job, or the phase of one that `estimate_phase` sent.

    Raises:
        JobError: The job is queued, running, failed or cancelled, as its ``status`` says.
    """
    wait = require_switch("wait", wait)
    with reading(record, JOB_RECORD) as value:
        plan = PhasePlan.decode(value) if value.get("phase_plan") else Design.decode(value)
        stored = Record.decode(Path(record), value, plan.encode(), plan.method.widths)
    if stored.counts is None:
        stored = _fetched(stored, wait=wait, service=service)
    if isinstance(plan, PhasePlan):
        return plan.analyze(stored.outcome)
    return energy_result(Plan(plan), stored.outcome)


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
    return (record if job_id else record.with_job(job.job_id())).collected(job, wait=wait)
