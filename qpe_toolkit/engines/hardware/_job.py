"""What a job will be on a device, and whether it is worth sending."""

import statistics
from dataclasses import dataclass, replace

from qiskit import QuantumCircuit

from qpe_toolkit._counts import Noise
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._flatten import SHALLOWER
from qpe_toolkit.engines._fidelity import (
    find_least_two_qubit_error,
    has_native_angles,
    has_noise_model,
    predict_fidelities,
)
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._ibm import MAX_EXECUTIONS, MAX_TWO_QUBIT_GATES
from qpe_toolkit.engines.hardware._sampler_options import get_time_limit
from qpe_toolkit.engines.noisy._mitigated_runs import build_calibrations
from qpe_toolkit.gates._symbolic import require_bound
from qpe_toolkit.storage._results import Result

#: A circuit of a lower expected fidelity returns only noise.
LEAST_FIDELITY = 0.01
#: A transpiler never saves more than this share of the two-qubit gates that were counted.
_MOST_SAVED = 0.5


@dataclass(frozen=True, repr=False)
class Preflight(Result, Tabulated):
    """The cost of a job on a device once it is transpiled, as `preflight` reports it.

    Attributes:
        backend: The device's name.
        qubits: The width of each circuit, before routing.
        two_qubit_gates: The two-qubit gates of the deepest circuit, routing included.
        circuits: The number of circuits.
        shots: The shots of each circuit.
        fidelity: The probability that no gate or measurement of the deepest circuit errs, by the
            device's calibration; None if it has none. Idle qubits count where they are decoupled.
        seconds: The expected device time, which is what IBM charges for: each shot's duration and
            repetition delay, and the job's overhead. It is None if the backend states no times.
        half_width: The half-width to expect of the energy's interval under that noise, which may be
            above the plan's precision. It is None if the device has no calibration.
    """

    backend: str
    qubits: int
    two_qubit_gates: int
    circuits: int
    shots: int
    fidelity: float | None
    seconds: float | None = None
    half_width: float | None = None

    def _rows(self) -> Rows:
        shots = f"{self.shots:,}"
        if self.circuits > 1:
            shots = f"{self.circuits} circuits of {shots}"
        fidelity = "unknown"
        if self.fidelity is not None:
            fidelity = f"{self.fidelity:.2g} in the deepest circuit"
        time = "unknown" if self.seconds is None else f"about {_format_seconds(self.seconds)} s"
        rows = [
            ("backend", self.backend),
            ("qubits", str(self.qubits)),
            ("two-qubit gates", f"{self.two_qubit_gates:,} in the deepest circuit"),
            ("shots", shots),
            ("expected fidelity", fidelity),
            ("device time", time),
        ]
        if self.half_width is not None:
            rows.append(("expected half-width", f"about {self.half_width:.2g}"))
        return rows


def _format_seconds(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.2g}"


@dataclass(frozen=True, eq=False)
class Job:
    """An experiment's circuits, transpiled for a device that can run them.

    Attributes:
        scheduled: The circuits with their pauses and pulses, if they are decoupled.
        two_qubit_gates: Those of each circuit.
        fidelities: Those expected of each circuit; 1 where nothing is known.
        seconds: The expected device time, if the device gives anything to go on.
    """

    device: Device
    circuits: list[QuantumCircuit]
    scheduled: list[QuantumCircuit]
    shots: int
    two_qubit_gates: list[int]
    fidelities: list[float]
    seconds: float | None

    @classmethod
    @track_progress("preparing the job")
    def from_experiment(cls, experiment: Experiment, shots: int, device: Device) -> "Job":
        """Transpile, or refuse. A hopeless job is refused by its counts, before it is built."""
        require_bound(experiment.unitary.parameters, "a job")
        experiment.require_tolerated(device.is_noisy)
        device.require_fits(experiment.num_qubits, experiment.dynamic)
        two_qubit_gates = [count.two_qubit for count in experiment.count_gates()]
        best_success = 1 - find_least_two_qubit_error(device.target)
        best_fidelities = [best_success ** (gates * _MOST_SAVED) for gates in two_qubit_gates]
        advice = SHALLOWER
        if len(two_qubit_gates) == 1:
            advice = f"try method='robust', {SHALLOWER}"
        _require_sensible(device, shots, two_qubit_gates, best_fidelities, advice)
        return cls.from_circuits(experiment.circuits(), shots, device, advice)

    @classmethod
    def from_circuits(
        cls, circuits: list[QuantumCircuit], shots: int, device: Device, advice: str
    ) -> "Job":
        """Transpile any circuits, or refuse them with some ``advice``."""
        require_bound(list(circuits[0].parameters), "a job")
        circuits = device.transpile(circuits)
        two_qubit_gates = [circuit.num_nonlocal_gates() for circuit in circuits]
        scheduled = device.schedule(circuits)
        fidelities = predict_fidelities(scheduled, device.backend)
        _require_sensible(device, shots, two_qubit_gates, fidelities, advice)
        device.require_usable_sampler(circuits, shots)
        seconds = device.estimate_seconds(circuits, shots)
        limit = get_time_limit(device.sampler)
        if seconds and limit and limit < seconds:
            warn(
                f"the sampler's max_execution_time of {limit} s is below the expected device time "
                f"of {seconds:.1f} s; a job that meets its limit is cancelled, and still paid for"
            )
        return cls(device, circuits, scheduled, shots, two_qubit_gates, fidelities, seconds)

    def add_calibrations(self) -> "Job":
        """Follow the circuits with a read-out of |0…0⟩ for each. The figures stay the circuits'."""
        calibrations = build_calibrations(self.circuits)
        return replace(
            self, circuits=self.circuits + calibrations, scheduled=self.scheduled + calibrations
        )

    @property
    def noise(self) -> Noise:
        """What is known of the noise. A device may have it unannounced."""
        is_known_noisy = self.device.paid or has_noise_model(self.device.backend)
        has_angles = has_native_angles(self.circuits)
        return Noise.from_fidelities(self.fidelities, is_known_noisy, has_native_angles=has_angles)

    def summarize(self, num_qubits: int) -> Preflight:
        """Sum the job up, given the width that its circuits had before routing."""
        fidelity = min(self.fidelities)
        return Preflight(
            backend=self.device.name,
            qubits=num_qubits,
            two_qubit_gates=max(self.two_qubit_gates),
            circuits=len(self.circuits),
            shots=self.shots,
            fidelity=fidelity if fidelity < 1 else None,
            seconds=self.seconds,
        )


def _require_sensible(
    device: Device, shots: int, gates: list[int], fidelities: list[float], advice: str
) -> None:
    if device.has_service_limits and max(gates) > MAX_TWO_QUBIT_GATES:
        raise TooLargeError(
            f"a circuit has {max(gates):,} two-qubit gates, past the service's limit of "
            f"{MAX_TWO_QUBIT_GATES:,}; {advice}"
        )
    if device.has_service_limits and shots * len(gates) > MAX_EXECUTIONS:
        raise TooLargeError(
            f"the job has {shots * len(gates):,} shots in all, past the service's limit of "
            f"{MAX_EXECUTIONS:,}; set shots to {MAX_EXECUTIONS // len(gates):,} or fewer"
        )
    if statistics.median_high(fidelities) < LEAST_FIDELITY:
        which = "the circuit has" if len(gates) == 1 else "half the circuits have at least"
        raise TooLargeError(
            f"{device.name} would return only noise: {which} {statistics.median_low(gates):,} "
            f"two-qubit gates, and an expected fidelity below {LEAST_FIDELITY:g}; {advice}"
        )
