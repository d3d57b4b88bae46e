"""What a plan comes to on a device, before anything is sent."""

from dataclasses import dataclass
from typing import Any

from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._device import Device
from qpe_toolkit.engines._job import Job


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
        seconds: The expected device time, which is what IBM charges for: each shot's duration and
            repetition delay, and the job's overhead. None if the backend states no times.
    """

    backend: str
    qubits: int
    two_qubit_gates: int
    circuits: int
    shots: int
    fidelity: float | None
    seconds: float | None = None

    def _rows(self) -> Rows:
        each = f"{self.circuits} circuits of " * (self.circuits > 1)
        fidelity = (
            "unknown" if self.fidelity is None else f"{self.fidelity:.2g} in the deepest circuit"
        )
        time = "unknown" if self.seconds is None else f"about {_rounded(self.seconds)} s"
        return [
            ("backend", self.backend),
            ("qubits", str(self.qubits)),
            ("two-qubit gates", f"{self.two_qubit_gates:,} in the deepest circuit"),
            ("shots", f"{each}{self.shots:,}"),
            ("expected fidelity", fidelity),
            ("device time", time),
        ]


def _rounded(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.2g}"


def preflight(plan: Plan, backend: BackendLike) -> Preflight:
    """Transpile a plan's circuits for a device, and say what they come to. Nothing is submitted.

    Raises:
        TooLargeError: The job is too wide, is past the service's limits, or would return only
            noise.
        ValueError: The circuit is dynamic, and the device is not; or a sampler's options would
            make the job fail, or its result unreadable.
    """
    experiment = require_plan(plan)._experiment()
    return summary_of(Job.checked(experiment, plan.shots, Device.of(backend)), experiment)


def summary_of(job: Job, experiment: Experiment) -> Preflight:
    fidelity = min(job.fidelities)
    return Preflight(
        job.device.name,
        experiment.num_qubits,
        max(job.two_qubit_gates),
        len(job.circuits),
        job.shots,
        fidelity if fidelity < 1 else None,
        job.seconds,
    )


def require_plan(plan: Any) -> Plan:
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a Plan, as plan_energy makes, got {type(plan).__name__}")
    return plan
