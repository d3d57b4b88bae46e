"""The engine that runs circuits on Aer."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._counts import Histogram, Noise, Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation
from qpe_toolkit._progress import track_blocking_call
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.circuits._spectrum import draw_counts
from qpe_toolkit.engines._base import (
    Engine,
    PreparedMove,
    RunExperiment,
    Sampling,
    TakeShots,
    take_one_by_one,
)
from qpe_toolkit.engines._fidelity import has_native_angles, has_noise_model, predict_fidelities
from qpe_toolkit.engines.aer import _simulator as aer
from qpe_toolkit.engines.aer._chains import AerMove
from qpe_toolkit.engines.aer._fusion import fuse_powers
from qpe_toolkit.engines.aer._user_powers import warn_of_stray_power
from qpe_toolkit.engines.noisy._mitigated_runs import build_calibrations, run_mitigated
from qpe_toolkit.evolution._base import is_repetition

NO_STATE = "a device, a sampler or a noisy simulator gives no state"

#: The methods of Aer that keep every amplitude.
_EXACT_METHODS = ("automatic", "statevector")
#: Shots that share this many gates take some GiB.
_MAX_BRANCHING_GATES = 1_000_000
#: A fused block on this many qubits takes 16 MiB.
_MAX_FUSED_QUBITS = 10
#: The rough cost in seconds of one block in one shot of a dynamic circuit.
_PER_ROUND = 1e-5
#: In a dynamic circuit each gate of each run costs as much as so many further amplitudes.
_DYNAMIC_OVERHEAD = 100


class Aer(Engine):
    """Runs the circuits themselves, on a user's simulator or else on a plain state vector."""

    holds_amplitudes = True

    def __init__(self, simulator: Any = None, mitigation: Mitigation = NO_MITIGATION) -> None:
        self._simulator = simulator
        self._mitigation = mitigation

    @property
    def takes_mitigation(self) -> bool:
        """Whether its simulator has noise."""
        return has_noise_model(self._simulator)

    def mitigate(self, mitigation: Mitigation) -> "Aer":
        """Return the engine that twirls and decouples, if its simulator has noise."""
        return Aer(self._simulator, mitigation) if self.takes_mitigation else self

    @property
    def noise(self) -> Noise:
        """That of the simulator's model."""
        return Noise(has_noise_model(self._simulator))

    def prepare_experiment(
        self, experiment: Experiment, shots: int, aim: Aim | None
    ) -> RunExperiment:
        """Return the call that runs an experiment, unless it would take too long."""
        return self._plan_run(experiment, shots).run

    def compute_distribution(self, experiment: Experiment) -> np.ndarray:
        """Return the probabilities in the state that the circuit leaves."""
        return self._plan_run(experiment, shots=1).compute_distribution()

    def prepare_sampling(self, sampling: Sampling) -> TakeShots:
        """Refuse circuits that would take too long. A user's simulator may be a faster one."""
        if self._simulator is None and estimate_sampling_seconds(sampling) > aer.MAX_SECONDS:
            raise TooLargeError(sampling.describe_excess(self.name))
        return super().prepare_sampling(sampling)

    def prepare_circuits(self, circuits: list[QuantumCircuit], total_shots: int) -> TakeShots:
        """Lower the circuits to the simulator's gates, once for all their shots."""
        runnable = aer.make_runnable(self._simulator, circuits)
        if self._mitigation.readout:
            runnable += build_calibrations(runnable)

        def count(index: int, shots: int, rng: np.random.Generator) -> Histogram:
            return _take_shots(self._simulator, [runnable[index]], shots, self._mitigation, rng)[0]

        return take_one_by_one(count, self.name, self.noise)

    def prepare_move(self, move: Metropolis) -> PreparedMove:
        """Lower the circuits of a move."""
        return AerMove(move, self._simulator)

    def require_states(self, advice: str) -> None:
        """Refuse a simulator that has noise, routes the qubits or approximates the state."""
        if self._simulator is None:
            return
        if self.noise.present or self._simulator.coupling_map:
            raise ValueError(f"{NO_STATE}; {advice}")
        options = self._simulator.options
        if options.method not in _EXACT_METHODS or options.precision != "double":
            raise ValueError(
                "only a state vector in double precision keeps a state's error, but the simulator "
                f"has method={options.method!r} and precision={options.precision!r}"
            )

    def _plan_run(self, experiment: Experiment, shots: int) -> "AerRun":
        has_stray_power = warn_of_stray_power(experiment)
        try:
            return AerRun(experiment, shots, self._simulator, self._mitigation)
        except TooLargeError as error:
            if has_stray_power or not experiment.spectral:
                raise
            raise TooLargeError(
                f"{error}; use the backend 'spectral', which gives the same distribution, "
                "or ask for less precision"
            ) from None


def _take_shots(
    simulator: Any,
    circuits: list[QuantumCircuit],
    shots: int,
    mitigation: Mitigation,
    rng: np.random.Generator,
    **options: bool,
) -> list[Histogram]:
    def run(variants: list[QuantumCircuit], share: int) -> list[Histogram]:
        return aer.take_shots(simulator, variants, share, rng, **options)

    if not mitigation.changes_circuits:
        return run(circuits, shots)
    return run_mitigated(circuits, shots, mitigation, simulator.target, rng, run)


def estimate_sampling_seconds(sampling: Sampling) -> float:
    """Return about how long static circuits take on a state vector; infinity if they do not fit."""
    num_gates = sampling.num_gates
    if sampling.num_qubits > aer.MAX_AER_QUBITS or num_gates > aer.MAX_AER_GATES:
        return math.inf
    overhead = len(sampling.trials) * aer.PER_CIRCUIT + sampling.shots * aer.PER_SHOT
    return aer.estimate_gate_seconds(num_gates, sampling.num_qubits) + overhead


class AerRun:
    """Runs one experiment's circuits. Building it raises `TooLargeError` if Aer cannot.

    A user's simulator runs gate by gate, with its own settings. Ours may fuse each controlled power
    into one matrix, computed from the gates of the controlled step.

    Attributes:
        noise: That of the simulator's model. Its fidelity is known once the circuits have run.
        seconds: About how long a run takes.
    """

    def __init__(
        self,
        experiment: Experiment,
        shots: int,
        simulator: Any = None,
        mitigation: Mitigation = NO_MITIGATION,
    ) -> None:
        self._mitigation = mitigation
        self._experiment = experiment
        self._shots = shots
        self._simulator = simulator
        is_noisy = has_noise_model(simulator)
        self.noise = Noise(is_noisy)
        experiment.require_tolerated(is_noisy)

        width = experiment.num_qubits
        widest = aer.MAX_AER_QUBITS if simulator is None else simulator.num_qubits
        if width > widest:
            raise TooLargeError(f"the circuit has {width} qubits, and Aer holds {widest}")

        num_gates = experiment.estimate_power_gates()
        may_branch = simulator is not None and not is_noisy and num_gates <= _MAX_BRANCHING_GATES
        self._branches = experiment.dynamic and may_branch
        per_gate = self._estimate_gate_seconds(width)
        unfused_seconds = num_gates * per_gate if num_gates <= aer.MAX_AER_GATES else math.inf
        fused_seconds = self._estimate_fused_seconds(width)
        self._fuses = fused_seconds < unfused_seconds
        power_seconds = min(fused_seconds, unfused_seconds)

        # A user's simulator may be a fast one, but none is for a deep circuit run shot by shot.
        has_time_limit = simulator is None or experiment.dynamic
        if math.isinf(power_seconds) or (has_time_limit and power_seconds > aer.MAX_SECONDS):
            raise TooLargeError(
                f"the run has about {num_gates:.1e} gates on {width} qubits, too many for Aer"
            )
        self.seconds = power_seconds + self._estimate_readout_seconds(per_gate)

    def compute_distribution(self) -> np.ndarray:
        """Return the exact probabilities of an experiment that has an ``unmeasured`` circuit."""
        from qiskit_aer.library import SaveProbabilities

        if self.noise.present:
            raise ValueError("a simulator with a noise model gives shots, not exact probabilities")
        (circuit,) = self._make_runnable([self._experiment.build_unmeasured_circuit()])
        qubits = list(range(self._experiment.widths[0]))
        if circuit.layout is not None:
            qubits = circuit.layout.final_index_layout()[: len(qubits)]
        circuit.append(SaveProbabilities(len(qubits)), qubits)
        with self._show_progress():
            result = aer.run_on_aer(self._simulator, circuit, shots=1)
        return np.asarray(result.data()["probabilities"])

    def compute_amplitudes(self) -> np.ndarray:
        """Return the state that the ``unmeasured`` circuit leaves, on a simulator without noise."""
        (circuit,) = self._make_runnable([self._experiment.build_unmeasured_circuit()])
        with self._show_progress():
            return aer.apply_circuit(np.ones(1), circuit, self._simulator)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return each circuit's counts."""
        has_many_shots = self._simulator is None and self._shots > aer.BATCH
        if has_many_shots and self._experiment.build_unmeasured_circuit() is not None:
            return Outcome(
                [draw_counts(self.compute_distribution(), self._shots, rng)], "aer", self.noise
            )
        circuits = self._make_runnable(self._experiment.circuits())
        if self.noise.present:
            fidelities = predict_fidelities(circuits, self._simulator)
            self.noise = Noise.from_fidelities(
                fidelities, known_of=True, has_native_angles=has_native_angles(circuits)
            )
        options = {"shot_branching_enable": True} if self._branches else {}
        with self._show_progress():
            counts = _take_shots(
                self._simulator, circuits, self._shots, self._mitigation, rng, **options
            )
        return Outcome(counts, "aer", self.noise)

    def _count_runs(self) -> int:
        """A dynamic circuit is run anew for each shot, unless shots share all until they part."""
        if self._branches:
            return len(self._experiment.exponents)
        return self._shots if self._experiment.dynamic else 1

    def _estimate_gate_seconds(self, width: int) -> float:
        num_amplitudes = 2**width
        if self._experiment.dynamic:
            num_amplitudes += _DYNAMIC_OVERHEAD
        return aer.PER_GATE + aer.PER_AMPLITUDE * num_amplitudes * self._count_runs()

    def _estimate_fused_seconds(self, width: int) -> float:
        """Return the time to build a matrix for each power and to apply it, if that can be done."""
        unitary = self._experiment.unitary
        if self._simulator is not None or unitary.num_qubits >= _MAX_FUSED_QUBITS:
            return math.inf
        exponents = self._experiment.exponents
        rows = 2 ** (unitary.num_qubits + 1)
        work_per_row = 2**width * self._count_runs() + rows**2
        applying = len(exponents) * rows * aer.PER_AMPLITUDE * work_per_row
        unrepeated = [power for power in set(exponents) if not is_repetition(unitary, power)]
        num_gates = unitary.repeating_unit_size()
        num_gates += sum(map(unitary.phase_kickback_size, unrepeated))
        return applying + num_gates * (aer.PER_GATE + aer.PER_AMPLITUDE * rows**2)

    def _estimate_readout_seconds(self, per_gate: float) -> float:
        """Return the time for all but the controlled powers."""
        experiment = self._experiment
        if experiment.dynamic:
            return self._shots * len(experiment.exponents) * _PER_ROUND
        if experiment.register_gates:
            return 2 * experiment.register_gates * per_gate
        return len(experiment.widths) * (aer.PER_CIRCUIT + self._shots * aer.PER_SHOT)

    def _show_progress(self) -> AbstractContextManager[None]:
        is_long = self.seconds > aer.QUICK_SECONDS or bool(self.noise.present)
        return track_blocking_call("running on Aer", long=is_long)

    def _make_runnable(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        if self._fuses:
            with self._show_progress():
                circuits = fuse_powers(circuits, self._experiment)
        return aer.make_runnable(self._simulator, circuits)
