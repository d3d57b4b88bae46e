"""Run circuits on Aer. It is imported only when it is used, since that takes a while."""

from collections import Counter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit.transpiler import Target

from qpe_toolkit._errors import JobError, TooLargeError
from qpe_toolkit.circuits._experiment import ControlledPower, Experiment
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._draw import draw
from qpe_toolkit.engines._fidelity import expected_fidelities, has_noise_model
from qpe_toolkit.engines._transpile import transpile_all
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.inference._reading import Noise
from qpe_toolkit.problems._lowering import PLAIN_GATES, lower

#: A state vector of this width takes 2 GiB.
MAX_AER_QUBITS = 27
#: Aer and Qiskit together hold several hundred bytes for each gate.
_MAX_GATES = 5_000_000
#: Shots that share this many gates take some GiB.
_MAX_BRANCHING_GATES = 1_000_000
#: A fused block on this many qubits takes 16 MiB.
_MAX_FUSED_QUBITS = 10
#: No named engine begins a job that it expects to take longer.
MAX_SECONDS = 3600
#: Aer holds every shot in memory, so it is asked for this many at a time.
_BATCH = 200_000

#: Rough costs in seconds, to choose a route by: of passing one gate to Aer, and of one gate's or
#: one matrix row's work on one amplitude.
_PER_GATE, _PER_AMPLITUDE = 3e-5, 1.5e-9
#: And of one circuit, of one shot, and of one block in one shot of a dynamic circuit.
_PER_CIRCUIT, _PER_SHOT, _PER_ROUND = 2e-3, 1e-6, 1e-5

_NATIVE_GATES = (*PLAIN_GATES, "unitary", "diagonal")


class AerEngine:
    """Runs one experiment's circuits. Building it raises `TooLargeError` if Aer cannot.

    A user's simulator runs gate by gate, with its own settings. Ours may fuse each controlled power
    into one matrix, computed from the gates of the controlled step.

    Attributes:
        noise: That of the simulator's model. Its fidelity is known once the circuits have run.
        seconds: About how long a run takes.
    """

    name = "aer"

    def __init__(self, experiment: Experiment, shots: int, simulator: Any = None) -> None:
        self._experiment, self._shots, self._simulator = experiment, shots, simulator
        self.noise = Noise(has_noise_model(simulator))
        unitary, blocks, width = experiment.unitary, experiment.exponents, experiment.num_qubits
        widest = MAX_AER_QUBITS if simulator is None else simulator.num_qubits
        if width > widest:
            raise TooLargeError(f"the circuit has {width} qubits, and Aer holds {widest}")
        gates = sum(map(unitary._controlled_size, blocks))
        # A dynamic circuit is run anew for each shot, unless shots share all until they part.
        quiet = simulator is not None and not self.noise.present
        self._branching = experiment.dynamic and quiet and gates <= _MAX_BRANCHING_GATES
        runs = len(blocks) if self._branching else shots if experiment.dynamic else 1
        per_gate = _PER_GATE + _PER_AMPLITUDE * (2**width + 100 * experiment.dynamic) * runs
        self._fuse, self.seconds = False, gates * per_gate if gates <= _MAX_GATES else np.inf
        if simulator is None and unitary.num_qubits < _MAX_FUSED_QUBITS:
            rows = 2 ** (unitary.num_qubits + 1)
            fused = len(blocks) * rows * _PER_AMPLITUDE * (2**width * runs + rows**2)
            fused += unitary._step_size() * (_PER_GATE + _PER_AMPLITUDE * rows**2)
            self._fuse, self.seconds = fused < self.seconds, min(fused, self.seconds)
        # A user's simulator may be a fast one, but none is for a deep circuit run shot by shot.
        patient = simulator is not None and not experiment.dynamic
        if self.seconds > (np.finfo(float).max if patient else MAX_SECONDS):
            raise TooLargeError(
                f"the run has about {gates:.1e} gates on {width} qubits, too many for Aer"
            )
        if experiment.dynamic:
            self.seconds += shots * len(blocks) * _PER_ROUND
        elif isinstance(experiment, PhaseExperiment):
            prepared = 2 ** len(blocks) * (experiment.window.name == "kaiser") + len(blocks) ** 2
            self.seconds += 2 * prepared * per_gate
        else:
            self.seconds += len(blocks) * (_PER_CIRCUIT + shots * _PER_SHOT)

    def distribution(self) -> np.ndarray:
        """Return the exact P(q) of the textbook's circuit."""
        from qiskit_aer.library import SaveProbabilities

        assert isinstance(self._experiment, PhaseExperiment)
        if self.noise.present:
            raise ValueError("a simulator with a noise model gives shots, not exact probabilities")
        (circuit,) = self._runnable([self._experiment.circuit(measure=False)])
        qubits = list(range(self._experiment.num_bits))
        if circuit.layout is not None:
            qubits = circuit.layout.final_index_layout()[: len(qubits)]
        circuit.append(SaveProbabilities(len(qubits)), qubits)
        return np.asarray(_run(self._simulator, circuit, shots=1).data()["probabilities"])

    def sample(self, rng: np.random.Generator) -> list[dict[int, int]]:
        """Return each circuit's counts."""
        exact = type(self._experiment) is PhaseExperiment and self._simulator is None
        if exact and self._shots > _BATCH:
            return [draw(self.distribution(), self._shots, rng)]
        circuits = self._runnable(self._experiment.circuits())
        if self.noise.present:
            self.noise = Noise.expected(expected_fidelities(circuits, self._simulator), True)
        counts: list[Counter[str]] = [Counter() for _ in circuits]
        for done in range(0, self._shots, _BATCH):
            # Aer's streams for neighbouring seeds overlap, so a user's seed is not passed as it is.
            shots, seed = min(_BATCH, self._shots - done), int(rng.integers(2**31))
            options = {"shot_branching_enable": True} if self._branching else {}
            result = _run(self._simulator, circuits, shots=shots, seed_simulator=seed, **options)
            for index, own in enumerate(counts):
                own.update(result.get_counts(index))
        return [{int(key, 2): count for key, count in own.items()} for own in counts]

    def _runnable(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        if self._simulator is None:
            if self._fuse:
                gates = _fused_powers(self._experiment.unitary, self._experiment.exponents)
                circuits = [_with_gates(circuit, gates) for circuit in circuits]
            return [lower(circuit, _NATIVE_GATES) for circuit in circuits]
        target = self._simulator.target
        if target.build_coupling_map() is not None:
            return transpile_all(circuits, target, self._simulator.name)
        # Higher levels would delete small rotations.
        return transpile(circuits, target=target, optimization_level=0, num_processes=1)


def noisy_twin(target: Target, circuits: list[QuantumCircuit]) -> Any:
    """Return a simulator with the noise that Aer derives from a device, on the qubits in use."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, device

    used = {
        circuit.find_bit(qubit).index
        for circuit in circuits
        for qubit in {qubit for item in circuit.data for qubit in item.qubits}
    }
    part = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    for name in target.operation_names:
        if own := {q: known for q, known in target[name].items() if q and used.issuperset(q)}:
            part.add_instruction(target.operation_from_name(name), own, name=name)
    noise = NoiseModel(basis_gates=list(part.operation_names))
    for qubits, error in device.basic_device_readout_errors(target=part):
        noise.add_readout_error(error, qubits)
    for name, qubits, error in device.basic_device_gate_errors(target=part):
        noise.add_quantum_error(error, name, qubits)
    return AerSimulator(noise_model=noise)


def circuit_matrix(circuit: QuantumCircuit) -> np.ndarray:
    """Multiply out a circuit's gates."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.library import SaveUnitary

    circuit = lower(circuit, _NATIVE_GATES)
    circuit.append(SaveUnitary(circuit.num_qubits), circuit.qubits)
    return np.asarray(_run(AerSimulator(method="unitary"), circuit, shots=1).data()["unitary"])


def _run(simulator: Any, circuits: QuantumCircuit | list[QuantumCircuit], **options: int) -> Any:
    from qiskit_aer import AerError, AerSimulator

    try:
        result = (simulator or AerSimulator(method="statevector")).run(circuits, **options).result()
    except (AerError, RuntimeError, TypeError) as error:
        raise JobError(f"Aer: {' '.join(str(error).split())[:300]}", "failed") from error
    if not result.success:
        status = f"Aer: {' '.join(str(result.status).split())[:300]}"
        raise TooLargeError(status) if "memory" in status.lower() else JobError(status, "failed")
    return result


def _fused_powers(unitary: Evolution, exponents: list[int]) -> dict[int, UnitaryGate]:
    """Return each controlled power as one matrix, made from the one before it."""
    step, repeats = unitary._controlled_step(1)
    matrices, last = {1: _power(circuit_matrix(step), repeats)}, 1
    for exponent in sorted(set(exponents) - {1}):
        if exponent == 2 * last:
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
