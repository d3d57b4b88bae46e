"""Jobs that outlive the process: check one, submit it, and come back for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qpe_toolkit._checks import Seed, require_switch
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit.engines._choice import BackendLike, is_noiseless
from qpe_toolkit.engines._run import start
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._job import Job, Preflight
from qpe_toolkit.engines.hardware._record import Record, read_plan_record, read_record
from qpe_toolkit.engines.hardware._recorder import Recorder, choose_record_name
from qpe_toolkit.estimation._design import Run
from qpe_toolkit.estimation._plan import EnergyResult, Plan, get_design, report_answer
from qpe_toolkit.estimation.devices._advice import advise_on_refusal
from qpe_toolkit.estimation.devices._prices import predict_precision
from qpe_toolkit.estimation.devices._runner import describe_job
from qpe_toolkit.estimation.ground._proof import Proof
from qpe_toolkit.formats._text import name_source_in_errors
from qpe_toolkit.observables._analysis import Analysis, describe_noise_bias
from qpe_toolkit.storage._converter import Value, from_stored, to_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import JOB_RECORD, StoredFile, report_damage
from qpe_toolkit.workflows._stored import open_stored, read_phase_plan, read_plan


class _RecordedCall(NamedTuple):
    """What a record's file holds.

    Attributes:
        record: The call's jobs.
        description: What they measure, in today's format, for when the file is written again.
        analyze: Turns their outcomes into the call's result.
    """

    record: Record
    description: Value
    analyze: Callable[[list[Outcome]], Any]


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
    design = get_design(plan)
    experiment = design.build_experiment()
    with advise_on_refusal(design, backend):
        device = Device.from_backend(backend).mitigate(design.mitigation)
        job = Job.from_experiment(experiment, plan.shots, device)
    costs = job.summarize(experiment.num_qubits)
    if costs.fidelity is None:
        return costs
    forecast = design.trotter_error.forecast(design, job.fidelities, job.noise)
    return replace(costs, half_width=predict_precision(design, forecast))


def submit(
    plan: Plan,
    backend: BackendLike,
    record: PathLike | None = None,
    *,
    seed: Seed = None,
    exhaustive: bool | None = None,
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
        exhaustive: Whether `resume` proves that the level is the lowest, as `Plan.run` does. That
            needs a simulator without noise, so True is refused for a device.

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
    path = choose_record_name() if record is None else Path(record)
    design = get_design(plan)
    # A proof that is demanded but impossible is refused before the job is sent.
    Proof.prepare(design, exhaustive, is_noiseless=is_noiseless(backend))
    experiment = design.build_experiment()
    describe = partial(describe_job, design, exhaustive)
    with advise_on_refusal(design, backend):
        aim = design.method.aim
        start(experiment, plan.shots, backend, seed, path, describe, aim, design.mitigation)
    return path


def resume(record: PathLike, *, wait: bool = False, service: Any = None) -> Any:
    """Fetch the jobs of a call and analyse their counts. Nothing is ever submitted.

    The counts are then kept in the record, which from there on needs no service.

    `expectation`, `dynamics` and `variational_state` send several jobs, one after the other. If
    such a call was interrupted before its last job, the result is what the earlier ones show, and
    a `QPEWarning` says so.

    Args:
        record: The file that `submit` wrote, or the ``record`` of another call.
        wait: Whether to wait for a job that has not ended.
        service: A ``QiskitRuntimeService``; by default that of the saved account. Every instance of
            its account is searched, and the service stays on the instance that it was on.

    Returns:
        What the call returns: an `EnergyResult` for `submit` and `estimate_energy`, or else a
        `PhaseResult`, an `Estimate`, a `Dynamics` or a `VariationalResult`.

    Raises:
        JobError: The job is queued, running, failed or cancelled, as its ``status`` says.
    """
    wait = require_switch("wait", wait)
    with open_stored(record, JOB_RECORD) as stored:
        if "result" in stored.content:
            if from_stored(stored.content["noisy"], bool):
                warn(describe_noise_bias(stored.content["backend"]))
            return from_stored(stored.content["result"], Result)
        call = _read_call(stored, record)
    recorder = Recorder.from_record(record, call.record, call.description)
    if recorder.record.is_pending:
        recorder.fetch_pending_job(service, wait=wait)
    return call.analyze(recorder.record.read_outcomes())


def _read_call(stored: StoredFile, path: PathLike) -> _RecordedCall:
    if "analysis" in stored.content:
        analysis = from_stored(stored.content["analysis"], Analysis)  # type: ignore[type-abstract]
        return _RecordedCall(
            record=read_record(stored.content),
            description={"analysis": stored.content["analysis"]},
            analyze=lambda outcomes: _analyze_measurement(analysis, outcomes, path),
        )
    if stored.content.get("phase_plan"):
        phase_plan = read_phase_plan(stored)
        return _RecordedCall(
            record=read_plan_record(stored, phase_plan.method.widths),
            description={"phase_plan": to_stored(phase_plan)},
            analyze=lambda outcomes: phase_plan.analyze(outcomes[0]),
        )
    plan = read_plan(stored)
    exhaustive = stored.content.get("exhaustive", False)
    if exhaustive is not None:
        exhaustive = from_stored(exhaustive, bool)
    return _RecordedCall(
        record=read_plan_record(stored, get_design(plan).widths),
        description=describe_job(get_design(plan), exhaustive),
        analyze=lambda outcomes: _analyze_energy(plan, outcomes[0], exhaustive),
    )


def _analyze_energy(plan: Plan, outcome: Outcome, exhaustive: bool | None) -> EnergyResult:
    design = get_design(plan)
    proof = Proof.prepare(design, exhaustive, is_noiseless=outcome.noise.present is False)
    return report_answer(plan, proof.settle(Run(design, outcome)))


def _analyze_measurement(analysis: Analysis, outcomes: list[Outcome], path: PathLike) -> Result:
    """Any counts give a mean, so an error here shows that the jobs do not fit their analysis."""
    with name_source_in_errors(path), report_damage():
        return analysis.analyze(outcomes)
