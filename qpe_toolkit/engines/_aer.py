"""Run circuits on Aer. It is imported only when it is used, since that takes a while."""

from collections import Counter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._qpe import ControlledPower, PhaseExperiment
from qpe_toolkit.engines._draw import draw
from qpe_toolkit.problems._lowering import PLAIN_GATES, lower

#: A state vector of this width takes 2 GiB.
MAX_AER_QUBITS = 27
#: Aer and Qiskit together hold several hundred bytes for each gate.
_MAX_GATES = 5_000_000
#: A fused block on this many qubits takes 16 MiB.
_MAX_FUSED_QUBITS = 10
#: No named engine begins a job that it expects to take longer.
MAX_SECONDS = 3600
#: Aer holds every shot in memory, so it is asked for this many at a time.
_BATCH = 200_000

#: Rough costs in seconds, to choose a route by: of passing one gate to Aer, and of one gate's or
#: one matrix row's work on one amplitude.
_PER_GATE, _PER_AMPLITUDE = 3e-5, 1.5e-9

_NATIVE_GATES = (*PLAIN_GATES, "unitary", "diagonal")


class AerEngine:
    """Runs one experiment's circuit. Building it raises `TooLargeError` if Aer cannot.

    A user's simulator runs gate by gate, with its own settings. Ours may fuse each controlled power
    into one matrix, computed from the gates of the controlled step.

    Attributes:
        noisy: Whether the simulator has a noise model.
        seconds: About how long a run takes.
    """

    name = "aer"

    def __init__(self, experiment: PhaseExperiment, simulator: Any = None) -> None:
        self._experiment, self._simulator = experiment, simulator
        noise = None if simulator is None else simulator.options.noise_model
        self.noisy: bool = noise is not None and not noise.is_ideal()
        unitary, num_bits, width = experiment.unitary, experiment.num_bits, experiment.num_qubits
        widest = MAX_AER_QUBITS if simulator is None else simulator.num_qubits
        if width > widest:
            raise TooLargeError(f"the circuit has {width} qubits, and Aer holds {widest}")
        gates = sum(unitary._controlled_size(2**bit) for bit in range(num_bits))
        per_gate = _PER_GATE + _PER_AMPLITUDE * 2**width
        self._fuse, self.seconds = False, gates * per_gate if gates <= _MAX_GATES else np.inf
        if simulator is None and unitary.num_qubits < _MAX_FUSED_QUBITS:
            rows = 2 ** (unitary.num_qubits + 1)
            fused = num_bits * rows * _PER_AMPLITUDE * (2**width + rows**2)
            fused += unitary._step_size() * (_PER_GATE + _PER_AMPLITUDE * rows**2)
            self._fuse, self.seconds = fused < self.seconds, min(fused, self.seconds)
        if self.seconds > (MAX_SECONDS if simulator is None else np.finfo(float).max):
            raise TooLargeError(
                f"the circuit has about {gates:.1e} gates on {width} qubits, too many for Aer"
            )
        prepared = 2**num_bits * (experiment.window.name == "kaiser") + num_bits**2
        self.seconds += 2 * prepared * per_gate

    def distribution(self) -> np.ndarray:
        """Return the exact P(q)."""
        from qiskit_aer.library import SaveProbabilities

        if self.noisy:
            raise ValueError("a simulator with a noise model gives shots, not exact probabilities")
        circuit = self._circuit(measure=False)
        qubits = list(range(self._experiment.num_bits))
        if circuit.layout is not None:
            qubits = circuit.layout.final_index_layout()[: len(qubits)]
        circuit.append(SaveProbabilities(len(qubits)), qubits)
        return np.asarray(_run(self._simulator, circuit, shots=1).data()["probabilities"])

    def sample(self, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Return the counts of ``shots`` outcomes."""
        if self._simulator is None and shots > _BATCH:
            return draw(self.distribution(), shots, rng)
        circuit = self._circuit(measure=True)
        counts: Counter[str] = Counter()
        for done in range(0, shots, _BATCH):
            # Aer's streams for neighbouring seeds overlap, so a user's seed is not passed as it is.
            options = {
                "shots": min(_BATCH, shots - done),
                "seed_simulator": int(rng.integers(2**31)),
            }
            counts.update(_run(self._simulator, circuit, **options).get_counts())
        return {int(key, 2): count for key, count in counts.items()}

    def _circuit(self, *, measure: bool) -> QuantumCircuit:
        circuit = self._experiment.circuit(measure=measure)
        if self._simulator is not None:
            # Higher levels would delete small rotations.
            return transpile(circuit, self._simulator, optimization_level=0, seed_transpiler=0)
        return lower(_fused(circuit) if self._fuse else circuit, _NATIVE_GATES)


def circuit_matrix(circuit: QuantumCircuit) -> np.ndarray:
    """Multiply out a circuit's gates."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.library import SaveUnitary

    circuit = lower(circuit, _NATIVE_GATES)
    circuit.append(SaveUnitary(circuit.num_qubits), circuit.qubits)
    return np.asarray(_run(AerSimulator(method="unitary"), circuit, shots=1).data()["unitary"])


def _run(simulator: Any, circuit: QuantumCircuit, **options: int) -> Any:
    from qiskit_aer import AerSimulator

    result = (simulator or AerSimulator(method="statevector")).run(circuit, **options).result()
    if not result.success:
        status = " ".join(str(result.status).split())
        raise (TooLargeError if "memory" in status.lower() else RuntimeError)(f"Aer: {status}")
    return result


def _fused(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each controlled power by its matrix. Each is the square of the one before."""
    fused, matrix, exponent = circuit.copy_empty_like(), None, 0
    for item in circuit.data:
        box = item.operation
        if isinstance(box, ControlledPower):
            if matrix is not None and box.exponent == 2 * exponent:
                matrix = _power(matrix, 2)
            else:
                step, repeats = box.unitary._controlled_step(box.exponent)
                matrix = _power(circuit_matrix(step), repeats)
            exponent = box.exponent
            item = item.replace(operation=UnitaryGate(matrix, check_input=False))
        fused.append(item)
    return fused


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    """Raise by squaring. A Newton step after each product keeps the result unitary."""
    result = matrix
    for digit in bin(exponent)[3:]:
        result = result @ result @ matrix if digit == "1" else result @ result
        result = 1.5 * result - 0.5 * result @ (result.conj().T @ result)
    return result
