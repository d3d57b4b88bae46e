"""Shots of a few static circuits, in any numbers, on any backend."""

import math
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import bars_aside, tracked
from qpe_toolkit.circuits._overlaps import StaticCircuit
from qpe_toolkit.circuits._spectrum import draw
from qpe_toolkit.engines._choice import BackendLike, is_device, require_exact
from qpe_toolkit.engines._fidelity import has_noise_model
from qpe_toolkit.engines._transpile import require_fits
from qpe_toolkit.engines.aer import _simulator
from qpe_toolkit.engines.hardware import _ibm
from qpe_toolkit.engines.hardware._device import Device, counts_of
from qpe_toolkit.engines.hardware._job import Job
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS

#: In a paid job every circuit has equal shots, so each is sent about so many times on average.
_REPEATS = 8


class Sampling:
    """Draws shots from the amplitudes, without running the circuit. Its subclasses run it.

    Attributes:
        name: What results call the engine.
        noisy: Whether it is known to have noise.
    """

    name, noisy = "spectral", False

    def __init__(self, trials: Sequence[StaticCircuit]) -> None:
        self._trials = trials

    def batch(self, shots: int) -> int:
        """Return the number of which each circuit's share of ``shots`` must be a multiple."""
        return 1

    def counts(self, shots: Sequence[int], rng: np.random.Generator) -> list[dict[int, int]]:
        """Take so many shots of each circuit."""
        return [
            self._counts(index, own, rng) for index, own in enumerate(tracked(shots, "measuring"))
        ]

    def _counts(self, index: int, shots: int, rng: np.random.Generator) -> dict[int, int]:
        return draw(self._trials[index].probabilities(_simulator.evolved), shots, rng)


class _AerSampling(Sampling):
    name = "aer"

    def __init__(self, trials: Sequence[StaticCircuit], simulator: object) -> None:
        self._simulator, self.noisy = simulator, has_noise_model(simulator)
        self._circuits = _simulator.runnable(simulator, [trial.circuit() for trial in trials])

    def _counts(self, index: int, shots: int, rng: np.random.Generator) -> dict[int, int]:
        return _simulator.take_shots(self._simulator, [self._circuits[index]], shots, rng)[0]


class DeviceSampling(Sampling):
    """Runs circuits on a device or a sampler. Building it refuses a job that is not worth it."""

    def __init__(self, circuits: list[QuantumCircuit], shots: int, backend: BackendLike) -> None:
        self._device = Device.of(backend)
        if (target := self._device.target) is not None:
            width = circuits[0].num_qubits
            require_fits(target, self._device.name, num_qubits=width, dynamic=False, advice="")
        job = Job.of(circuits, shots // len(circuits), self._device, "use shorter circuits")
        self._device.warn_of_truncation(circuits[0].num_qubits)
        self._circuits, self.name = job.circuits, self._device.name
        self.noisy = bool(job.noise.present)

    def batch(self, shots: int) -> int:
        """Return the shots of one entry of the job.

        A paid job repeats a circuit to give it more shots.
        """
        return max(1, shots // (_REPEATS * len(self._circuits))) if self._device.paid else 1

    def counts(self, shots: Sequence[int], rng: np.random.Generator) -> list[dict[int, int]]:
        """Take so many shots of each circuit.

        A simulated device gets a job for each circuit, so that no two share random numbers.
        """
        if not self._device.paid:
            return super().counts(shots, rng)
        batch = math.gcd(*shots)
        sent = [index for index, own in enumerate(shots) for _ in range(own // batch)]
        totals: list[Counter[int]] = [Counter() for _ in shots]
        for index, counts in zip(sent, self._run(sent, batch, rng), strict=True):
            totals[index].update(counts)
        return list(map(dict, totals))

    def _counts(self, index: int, shots: int, rng: np.random.Generator) -> dict[int, int]:
        return self._run([index], shots, rng)[0]

    def _run(self, sent: list[int], shots: int, rng: np.random.Generator) -> list[dict[int, int]]:
        circuits, tag = [self._circuits[index] for index in sent], _ibm.new_tag()
        with (
            _ibm.service_call(f"the job on {self.name} failed", status="failed"),
            self._device.busy(),
        ):
            if self._device.paid:
                results = counts_of(self._paid_result(circuits, shots, tag))
            else:
                results = counts_of(self._device.start(circuits, shots, rng, tag).result())
        return [{int(key, 2): count for key, count in own.items()} for own in results]

    def _paid_result(self, circuits: list[QuantumCircuit], shots: int, tag: str) -> Any:
        """Submit a paid job, and wait for its result.

        These jobs have no record, so each message says how the job can be found.
        """
        with _ibm.submitting(self.name, f"; it may have arrived, with the tag {tag}"):
            job = self._device.start(circuits, shots, None, tag)
        seconds = self._device.seconds(circuits, shots)
        news = f"job {job.job_id()} is submitted to {self.name}, for about {seconds:,.0f} s"
        with bars_aside():
            print(f"{news} of device time", file=sys.stderr, flush=True)
        return _ibm.result_of(job, f"job {job.job_id()} on {self.name}", "", wait=True)


def sampling_for(trials: Sequence[StaticCircuit], shots: int, backend: BackendLike) -> Sampling:
    """Return the engine for circuits of one width that share ``shots``, or say what to do."""
    require_exact(backend)
    if is_device(backend):
        return DeviceSampling([trial.circuit() for trial in trials], shots, backend)
    if not isinstance(backend, str):
        return _AerSampling(trials, backend)
    width, gates = trials[0].num_qubits, sum(trial.num_gates for trial in trials)
    seconds = math.inf
    if width <= _simulator.MAX_AER_QUBITS and gates <= _simulator.MAX_AER_GATES:
        seconds = _simulator.gate_seconds(gates, width)
        seconds += len(trials) * _simulator.PER_CIRCUIT + shots * _simulator.PER_SHOT
    by_amplitudes = backend != "aer" and trials[0].held_qubits <= MAX_SIMULATED_QUBITS
    if by_amplitudes and (backend == "spectral" or seconds > _simulator.QUICK_SECONDS):
        return Sampling(trials)
    if backend == "spectral" or seconds > _simulator.MAX_SECONDS:
        raise TooLargeError(
            f"{width} qubits with about {gates:,} gates are too many for the backend {backend!r}; "
            "for little entanglement, pass AerSimulator(method='matrix_product_state')"
        )
    return _AerSampling(trials, None)
