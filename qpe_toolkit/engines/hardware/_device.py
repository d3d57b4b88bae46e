"""Devices and samplers: whatever takes circuits and gives counts, and the time that it needs."""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Bit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.result import Result
from qiskit.transpiler import Target

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation
from qpe_toolkit._progress import track_blocking_call, track_items
from qpe_toolkit.engines._base import write_out
from qpe_toolkit.engines._fidelity import (
    find_least_two_qubit_error,
    has_noise_model,
    predict_fidelities,
)
from qpe_toolkit.engines._transpile import (
    NARROWER_METHODS,
    has_qubits,
    refuse_dynamic_circuits,
    require_fits,
    transpile_all,
)
from qpe_toolkit.engines.aer._simulator import build_noisy_simulator, warn_of_truncation
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._sampler_options import (
    add_job_options,
    add_mitigation_options,
    count_shots_taken,
    get_option,
    require_usable,
    takes_job_options,
)
from qpe_toolkit.engines.noisy._mitigated_runs import decouple

#: A decoupled job of one circuit is transpiled so many times, which takes a second or two.
_LAYOUT_TRIES = 6
#: With more gates than this it is transpiled once. Little of its signal is left on any layout.
_RETRIED_GATES = 2000
#: The seconds that loading a job takes, by IBM's guide "Workload usage".
JOB_OVERHEAD = 2.0
#: The usual pause between two shots in seconds, by the same guide.
USUAL_REP_DELAY = 250e-6
#: A job that meets its limit is paid for and lost, so the limit is generous. This factor on the
#: expected time covers the latency of each shot.
_LIMIT_FACTOR = 3
#: These further seconds cover the overheads of a job that the service splits up.
_LIMIT_SECONDS = 30
#: The service runs no job for longer than three hours.
_LONGEST_LIMIT = 3 * 3600


def _choose_time_limit(seconds: float) -> int:
    """Return the device time after which the service is to cancel a job expected to take this."""
    return min(math.ceil(_LIMIT_FACTOR * seconds + _LIMIT_SECONDS), _LONGEST_LIMIT)


def make_gate_times_error(name: str) -> ValueError:
    """Return the refusal of a budget of time on a backend that has nothing to count it by."""
    return ValueError(f"{name} states no gate times, so its seconds are unknown; use plan_energy")


def estimate_shot_seconds(circuit: QuantumCircuit, target: Target) -> float:
    """Return the time of one shot of a transpiled circuit, with the reset that comes before it."""
    reset = _get_gate_seconds(target, "reset", (0,))
    return reset + _time_critical_path(circuit, range(circuit.num_qubits), target)


def _time_critical_path(circuit: QuantumCircuit, places: Sequence[int], target: Target) -> float:
    """Return the duration of the longest chain of gates in a circuit.

    Qiskit's own estimate refuses dynamic circuits. Here a branch counts as always taken.
    """
    physical = dict(zip(circuit.qubits, places, strict=True))
    free_at: dict[Bit, float] = defaultdict(float)
    for instruction in circuit.data:
        qubits = tuple(physical[qubit] for qubit in instruction.qubits)
        if instruction.is_control_flow():
            branches = instruction.operation.blocks
            seconds = max(_time_critical_path(branch, qubits, target) for branch in branches)
        else:
            seconds = _get_gate_seconds(target, instruction.name, qubits)
        wires = (*instruction.qubits, *instruction.clbits)
        end = max((free_at[wire] for wire in wires), default=0.0) + seconds
        free_at.update(dict.fromkeys(wires, end))
    return max(free_at.values(), default=0.0)


def _get_gate_seconds(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    properties = target[name].get(qubits) if name in target else None
    return getattr(properties, "duration", None) or 0.0


@dataclass(frozen=True)
class Device:
    """A backend, a sampler, or a sampler with its backend.

    Attributes:
        name: What results call it.
        backend: What says which gates there are, if that is known.
        sampler: The user's own sampler, if one was given.
        paid: Whether jobs go to IBM's service, where they cost time and outlive the process.
        mitigation: What is done to the circuits that it runs.
    """

    name: str
    backend: BackendV2 | None
    sampler: BaseSamplerV2 | None = None
    paid: bool = False
    mitigation: Mitigation = NO_MITIGATION

    @classmethod
    def from_backend(cls, backend: Any) -> "Device":
        """Check a user's device."""
        if isinstance(backend, str):
            return cls._from_name(backend)
        if isinstance(backend, BackendV2):
            return cls(backend.name, backend, paid=_ibm.is_runtime_instance(backend, "IBMBackend"))
        if isinstance(backend, BaseSamplerV2):
            return cls._from_sampler(backend)
        raise TypeError(f"backend must be a BackendV2 or a sampler, got {type(backend).__name__}")

    @classmethod
    def _from_name(cls, name: str) -> "Device":
        if not _ibm.is_ibm_name(name):
            raise ValueError(f"backend must name a device, such as 'fake_torino', got {name!r}")
        if name.startswith("fake_"):
            return cls(name, _ibm.open_fake_backend(name))
        return cls(name, _ibm.open_real_backend(name), paid=True)

    @classmethod
    def _from_sampler(cls, sampler: BaseSamplerV2) -> "Device":
        backend = _find_backend(sampler)
        name = type(sampler).__name__ if backend is None else backend.name
        return cls(name, backend, sampler, paid=_ibm.is_runtime_instance(backend, "IBMBackend"))

    def mitigate(self, mitigation: Mitigation) -> "Device":
        """Return the device with some mitigation. On IBM's service the sampler sees to it."""
        if not (self.paid and mitigation.changes_circuits):
            return replace(self, mitigation=mitigation)
        sampler = self.sampler or _ibm.make_sampler(self.backend)
        has_rzz = self.target is not None and "rzz" in self.target
        sampler = add_mitigation_options(sampler, mitigation, has_rzz=has_rzz)
        return replace(self, sampler=sampler, mitigation=mitigation)

    def schedule(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """Return transpiled circuits with their pauses and pulses, if they are decoupled."""
        if not self.mitigation.decoupling:
            return circuits
        return [decouple(circuit, self.target) for circuit in track_items(circuits, "scheduling")]

    @property
    def is_plain_fake(self) -> bool:
        """Whether this is a fake device as it ships, with no sampler or noise model of a user's."""
        return (
            _ibm.is_fake(self.backend)
            and not has_noise_model(self.backend)
            and self.sampler is None
        )

    @property
    def target(self) -> Target | None:
        """The instruction set, if it is known."""
        return None if self.backend is None else self.backend.target

    @property
    def is_noisy(self) -> bool:
        """Whether the device is known to have noise, whatever it is given to run."""
        calibrated = find_least_two_qubit_error(self.target) > 0
        return self.has_service_limits or calibrated or has_noise_model(self.backend)

    @property
    def has_service_limits(self) -> bool:
        """Whether the limits of IBM's service hold: on its devices, and on their fakes too."""
        return self.paid or _ibm.is_fake(self.backend)

    def require_fits(self, num_qubits: int, dynamic: bool, advice: str = NARROWER_METHODS) -> None:
        """Refuse circuits that cannot run here. The ``advice`` is for those that are too wide."""
        if dynamic and isinstance(self.sampler, StatevectorSampler):
            refuse_dynamic_circuits(self.name)
        if self.target is not None:
            require_fits(
                self.target, self.name, num_qubits=num_qubits, dynamic=dynamic, advice=advice
            )

    def require_usable_sampler(self, circuits: list[QuantumCircuit], shots: int) -> None:
        """Refuse a user's sampler that cannot give the counts of these transpiled circuits."""
        if takes_job_options(self.sampler):
            require_usable(self.sampler, self.backend, circuits, shots)
        elif self.paid and self.sampler is not None:
            kind = type(self.sampler).__name__
            advice = "pass the backend itself, or a qiskit_ibm_runtime.Sampler"
            if isinstance(self.sampler, BackendSamplerV2):
                raise ValueError(f"a {kind} cannot send a job to {self.name}; {advice}")
            warn(f"the job of a {kind} has no time limit, and no tag to be found by; {advice}")

    def warn_of_truncation(self, num_qubits: int) -> None:
        """Say so if the device is a simulator that may approximate the state."""
        overrides = getattr(getattr(self.sampler, "options", None), "run_options", None)
        warn_of_truncation(self.backend, num_qubits, overrides or {})

    def estimate_seconds(self, circuits: list[QuantumCircuit], shots: int) -> float | None:
        """Return the expected device time of transpiled circuits; None with nothing to go on.

        This is the formula of IBM's guide "Workload usage": an overhead, and for each shot the
        circuit's duration and the repetition delay.
        """
        if self.target is None:
            return None
        shots_taken = count_shots_taken(self.sampler, shots)
        seconds = self.overhead + shots_taken * self.estimate_round_seconds(circuits)
        return seconds if seconds > 0 else None

    @property
    def overhead(self) -> float:
        """The device time of a job before its first shot."""
        return JOB_OVERHEAD if self.has_service_limits else 0.0

    def estimate_round_seconds(self, circuits: list[QuantumCircuit]) -> float:
        """Return the time of one shot of each transpiled circuit, on a device with a `target`."""
        delay = get_option(self.sampler, "execution.rep_delay")
        if delay is None:
            usual = USUAL_REP_DELAY if self.has_service_limits else 0
            delay = getattr(self.backend, "default_rep_delay", None) or usual
        return sum(estimate_shot_seconds(circuit, self.target) + delay for circuit in circuits)

    def count_shots_within(
        self, seconds: float, seconds_per_round: float, num_circuits: int
    ) -> int:
        """Return the most shots of each circuit that a time and the service's limit allow."""
        if not seconds_per_round:
            raise make_gate_times_error(self.name)
        # The last digits are left to rounding.
        affordable = int((1 - 1e-9) * (seconds - self.overhead) / seconds_per_round)
        most_shots = max(0, min(affordable, _ibm.MAX_EXECUTIONS // num_circuits))
        shots = most_shots
        while shots and count_shots_taken(self.sampler, shots) > most_shots:
            shots -= 1
        return shots

    def has_room_for(self, num_qubits: int) -> bool:
        """Tell whether the device has so many qubits, as far as that is known."""
        return self.target is None or has_qubits(self.target, num_qubits)

    def transpile(self, circuits: list[QuantumCircuit], seed: int = 0) -> list[QuantumCircuit]:
        """Return circuits in the instruction set, or where none is known, in plain gates."""
        if self.target is None:
            return write_out(circuits)
        first = transpile_all(circuits, self.target, self.name, seed=seed)
        if not self.mitigation.decoupling or len(first) > 1 or len(first[0]) > _RETRIED_GATES:
            return first
        # The transpiler knows nothing of idle qubits, so its best layout is found by trying.
        tries = first
        for other_seed in range(seed + 1, seed + _LAYOUT_TRIES):
            tries += transpile_all(circuits, self.target, self.name, seed=other_seed)
        fidelities = predict_fidelities(self.schedule(tries), self.backend)
        return [tries[int(np.argmax(fidelities))]]

    def show_progress(self) -> AbstractContextManager[None]:
        """Show that a job is under way. One that is not paid for is simulated in this process."""
        return track_blocking_call(f"running on {self.name}", long=not self.paid)

    def submit_paid_job(self, circuits: list[QuantumCircuit], shots: int, tag: str) -> Any:
        """Send transpiled circuits to the service, with a tag and a time limit."""
        sampler = self.sampler or _ibm.make_sampler(self.backend)
        limit = _choose_time_limit(self.estimate_seconds(circuits, shots) or 0.0)
        return add_job_options(sampler, tag, limit).run(circuits, shots=shots)

    def start_local_job(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator | None
    ) -> Any:
        """Run transpiled circuits, and return the job. With no ``rng``, no seed is set."""
        if self.is_plain_fake:
            # The fake would build this model itself, but for all its qubits, which takes seconds.
            simulator = build_noisy_simulator(self.target, circuits)
            seed = int(np.random.default_rng(rng).integers(2**31))
            return simulator.run(circuits, shots=shots, seed_simulator=seed)
        sampler = self.sampler or BackendSamplerV2(backend=self.backend)
        if rng is not None:
            sampler = _seed_sampler(sampler, rng)
        return sampler.run(circuits, shots=shots)


def read_counts(result: Any) -> list[dict[str, int]]:
    """Read the result of a job whose circuits have one classical register each."""
    if isinstance(result, Result):
        return [result.get_counts(index) for index in range(len(result.results))]
    counts = []
    for circuit_result in result:
        register = next(iter(circuit_result.data.values()))
        counts.append(register.get_counts())
    return counts


def transpile_for(
    circuit: QuantumCircuit, backend: BackendV2 | BaseSamplerV2 | str, *, seed: int = 0
) -> QuantumCircuit:
    """Transpile a circuit into a device's instruction set, without changing its distribution.

    The circuit goes on the device's best qubits, and no rotation is dropped, however small. Measure
    before transpiling: afterwards qubit ``k`` is at ``result.layout.final_index_layout()[k]``.

    Args:
        circuit: The circuit. Its lazy gates and state preparations are written out.
        backend: The device: a ``BackendV2``, a ``BaseSamplerV2``, or a name such as ``"ibm_fez"``
            or ``"fake_torino"``.
        seed: Fixes the layout and the routing.

    Returns:
        The circuit on the device's physical qubits, in its native gates.

    Raises:
        TooLargeError: The circuit is wider than the device, or has more than 20 million gates.
        ValueError: The circuit is dynamic, and the device is not.

    >>> from qpe_toolkit import qft_circuit
    >>> sorted(transpile_for(qft_circuit(2), "fake_manila").count_ops())
    ['cx', 'rz', 'sx']
    """
    seed = require_integer("seed", seed, least=0, most=2**63)
    return Device.from_backend(backend).transpile([circuit], seed)[0]


def _find_backend(sampler: BaseSamplerV2) -> BackendV2 | None:
    """Return the backend that a sampler runs on, if it has one.

    Qiskit's sampler has a property, the runtime's a method, and Aer's neither.
    """
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def _seed_sampler(sampler: Any, rng: np.random.Generator) -> Any:
    """Return a seeded copy of a sampler of a known kind. Each kind keeps its seed elsewhere."""
    from qiskit_aer.primitives import SamplerV2 as AerSampler

    seed = int(rng.integers(1, 2**31))
    if type(sampler) is StatevectorSampler:
        return StatevectorSampler(seed=np.random.default_rng(seed))
    if type(sampler) is BackendSamplerV2:
        options = {**vars(sampler.options), "seed_simulator": seed}
        return BackendSamplerV2(backend=sampler.backend, options=options)
    seeded = copy.copy(sampler)
    if type(sampler) is AerSampler:
        seeded._seed = seed
        return seeded
    if _ibm.is_runtime_instance(sampler, "Sampler"):
        seeded.options = copy.deepcopy(sampler.options)
        seeded.options.simulator.seed_simulator = seed
        return seeded
    return sampler
