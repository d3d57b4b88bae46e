"""Run an experiment's circuits on Aer."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import blocking
from qpe_toolkit.circuits._controlled_power import ControlledPower
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._spectrum import draw
from qpe_toolkit.engines._fidelity import expected_fidelities, has_noise_model
from qpe_toolkit.engines.aer import _simulator as aer
from qpe_toolkit.evolution._base import Evolution, is_repetition

#: Shots that share this many gates take some GiB.
_MAX_BRANCHING_GATES = 1_000_000
#: A fused block on this many qubits takes 16 MiB.
_MAX_FUSED_QUBITS = 10
#: The rough cost in seconds of one block in one shot of a dynamic circuit.
_PER_ROUND = 1e-5


class AerEngine:
    """Runs one experiment's circuits. Building it raises `TooLargeError` if Aer cannot.

    A user's simulator runs gate by gate, with its own settings. Ours may fuse each controlled power
    into one matrix, computed from the gates of the controlled step.

    Attributes:
        noise: That of the simulator's model. Its fidelity is known once the circuits have run.
        seconds: About how long a run takes.
    """

    def __init__(self, experiment: Experiment, shots: int, simulator: Any = None) -> None:
        self._experiment, self._shots, self._simulator = experiment, shots, simulator
        self.noise = Noise(has_noise_model(simulator))
        experiment.require_tolerated(has_noise_model(simulator))
        unitary, blocks, width = experiment.unitary, experiment.exponents, experiment.num_qubits
        widest = aer.MAX_AER_QUBITS if simulator is None else simulator.num_qubits
        if width > widest:
            raise TooLargeError(f"the circuit has {width} qubits, and Aer holds {widest}")
        gates = sum(map(unitary.phase_kickback_size, blocks))
        # A dynamic circuit is run anew for each shot, unless shots share all until they part.
        quiet = simulator is not None and not self.noise.present
        self._branching = experiment.dynamic and quiet and gates <= _MAX_BRANCHING_GATES
        runs = len(blocks) if self._branching else shots if experiment.dynamic else 1
        per_gate = aer.PER_GATE + aer.PER_AMPLITUDE * (2**width + 100 * experiment.dynamic) * runs
        self._fuse, self.seconds = False, gates * per_gate if gates <= aer.MAX_AER_GATES else np.inf
        if simulator is None and unitary.num_qubits < _MAX_FUSED_QUBITS:
            rows = 2 ** (unitary.num_qubits + 1)
            fused = len(blocks) * rows * aer.PER_AMPLITUDE * (2**width * runs + rows**2)
            own = [power for power in set(blocks) if not is_repetition(unitary, power)]
            written = unitary.repeating_unit_size() + sum(map(unitary.phase_kickback_size, own))
            fused += written * (aer.PER_GATE + aer.PER_AMPLITUDE * rows**2)
            self._fuse, self.seconds = fused < self.seconds, min(fused, self.seconds)
        # A user's simulator may be a fast one, but none is for a deep circuit run shot by shot.
        patient = simulator is not None and not experiment.dynamic
        if self.seconds > (np.finfo(float).max if patient else aer.MAX_SECONDS):
            raise TooLargeError(
                f"the run has about {gates:.1e} gates on {width} qubits, too many for Aer"
            )
        if experiment.dynamic:
            self.seconds += shots * len(blocks) * _PER_ROUND
        elif experiment.register_gates:
            self.seconds += 2 * experiment.register_gates * per_gate
        else:
            self.seconds += len(experiment.widths) * (aer.PER_CIRCUIT + shots * aer.PER_SHOT)

    def distribution(self) -> np.ndarray:
        """Return the exact probabilities of an experiment that has an ``unmeasured`` circuit."""
        from qiskit_aer.library import SaveProbabilities

        if self.noise.present:
            raise ValueError("a simulator with a noise model gives shots, not exact probabilities")
        (circuit,) = self._runnable([self._experiment.unmeasured()])
        qubits = list(range(self._experiment.widths[0]))
        if circuit.layout is not None:
            qubits = circuit.layout.final_index_layout()[: len(qubits)]
        circuit.append(SaveProbabilities(len(qubits)), qubits)
        with self._busy():
            result = aer.run_on_aer(self._simulator, circuit, shots=1)
        return np.asarray(result.data()["probabilities"])

    def amplitudes(self) -> np.ndarray:
        """Return the state that the ``unmeasured`` circuit leaves, on a simulator without noise."""
        (circuit,) = self._runnable([self._experiment.unmeasured()])
        with self._busy():
            return aer.evolved(np.ones(1), circuit, self._simulator)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return each circuit's counts."""
        counts = self._sample(rng)
        return Outcome(counts, "aer", self.noise)

    def _sample(self, rng: np.random.Generator) -> list[dict[int, int]]:
        many = self._simulator is None and self._shots > aer.BATCH
        if many and self._experiment.unmeasured() is not None:
            return [draw(self.distribution(), self._shots, rng)]
        circuits = self._runnable(self._experiment.circuits())
        if self.noise.present:
            self.noise = Noise.expected(expected_fidelities(circuits, self._simulator), True)
        options = {"shot_branching_enable": True} if self._branching else {}
        with self._busy():
            return aer.take_shots(self._simulator, circuits, self._shots, rng, **options)

    def _busy(self) -> AbstractContextManager[None]:
        long = self.seconds > aer.QUICK_SECONDS or bool(self.noise.present)
        return blocking("running on Aer", long=long)

    def _runnable(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        if self._fuse:
            with self._busy():
                gates = _fused_powers(self._experiment.unitary, self._experiment.exponents)
            circuits = [_with_gates(circuit, gates) for circuit in circuits]
        return aer.runnable(self._simulator, circuits)


def _fused_powers(unitary: Evolution, exponents: list[int]) -> dict[int, UnitaryGate]:
    """Return each controlled power as one matrix: a repetition from the power before it."""
    step, repeats = unitary.repeating_unit(1)
    matrices, last = {1: _power(aer.circuit_matrix(step), repeats)}, 1
    for exponent in sorted(set(exponents) - {1}):
        if not is_repetition(unitary, exponent):
            step, repeats = unitary.repeating_unit(exponent)
            matrices[exponent] = _power(aer.circuit_matrix(step), repeats)
        elif exponent == 2 * last:
            matrices[exponent] = _power(matrices[last], 2)
        else:
            matrices[exponent] = matrices[last] @ _power(matrices[1], exponent - last)
        last = exponent
    return {power: UnitaryGate(matrix, check_input=False) for power, matrix in matrices.items()}


def _with_gates(circuit: QuantumCircuit, gates: dict[int, UnitaryGate]) -> QuantumCircuit:
    fused = circuit.copy_empty_like()
    for item in circuit.data:
        if isinstance(item.operation, ControlledPower):
            item = item.replace(operation=gates[item.operation.exponent])
        fused.append(item)
    return fused


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    """Raise by squaring. A Newton step after each product keeps the result unitary."""
    result = matrix
    for digit in bin(exponent)[3:]:
        result = result @ result @ matrix if digit == "1" else result @ result
        result = 1.5 * result - 0.5 * result @ (result.conj().T @ result)
    return result
