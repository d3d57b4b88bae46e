"""The calls to Aer. It is imported only when it is used, since that takes a while.

A ``simulator`` is a user's own, or None for a plain state vector.
"""

import math
from collections import Counter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target

from qpe_toolkit._errors import JobError, TooLargeError, warn
from qpe_toolkit._progress import tracked
from qpe_toolkit.engines._transpile import transpile_all, transpiling
from qpe_toolkit.gates._lowering import PLAIN_GATES, lower

#: A state vector of this width takes 2 GiB.
MAX_AER_QUBITS = 27
#: Aer and Qiskit together hold several hundred bytes for each gate.
MAX_AER_GATES = 5_000_000
#: No named engine begins a job that it expects to take longer.
MAX_SECONDS = 3600
#: ``"auto"`` runs the circuits themselves while that takes about this long.
QUICK_SECONDS = 1.0
#: Aer holds every shot in memory, so it is asked for this many at a time.
BATCH = 200_000

#: Rough costs in seconds, to choose a route by: of passing one gate to Aer, of one gate's or one
#: matrix row's work on one amplitude, of one circuit and of one shot.
PER_GATE, PER_AMPLITUDE, PER_CIRCUIT, PER_SHOT = 3e-5, 1.5e-9, 2e-3, 1e-6

_BOND = "matrix_product_state_max_bond_dimension"
_THRESHOLD = "matrix_product_state_truncation_threshold"
#: Aer's own threshold on the weight that one cut may drop.
_ROUNDING = 1e-16
_NATIVE_GATES = (*PLAIN_GATES, "unitary", "diagonal")


def gate_seconds(gates: int, width: int) -> float:
    """Estimate the time that so many small gates take on a state vector."""
    return gates * (PER_GATE + PER_AMPLITUDE * 2**width)


def warn_of_truncation(simulator: Any, num_qubits: int, overrides: dict[str, Any]) -> None:
    """Say so if an Aer simulator, with some options overridden, may approximate the state."""
    options = dict(getattr(simulator, "options", None) or {}) | overrides
    method, cause = options.get("method"), ""
    if method == "extended_stabilizer":
        cause = "the method 'extended_stabilizer'"
    elif method in ("matrix_product_state", "automatic"):
        # No cut through n qubits has a Schmidt rank above 2^(n/2).
        if (options.get(_BOND) or math.inf) < 2 ** (num_qubits // 2):
            cause = f"{_BOND}={options[_BOND]}"
        elif (options.get(_THRESHOLD) or 0) > _ROUNDING:
            cause = f"{_THRESHOLD}={options[_THRESHOLD]}"
    if cause:
        warn(
            f"with {cause} Aer may truncate the state, and no error bar or interval allows for "
            "that; see whether the result stays the same with a more exact setting"
        )


def runnable(simulator: Any, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """Return circuits in gates that a simulator has."""
    if simulator is None:
        return [lower(circuit, _NATIVE_GATES) for circuit in circuits]
    warn_of_truncation(simulator, circuits[0].num_qubits, {})
    target = simulator.target
    if target.build_coupling_map() is not None:
        return transpile_all(circuits, target, simulator.name)
    # Higher levels would delete small rotations.
    with transpiling(circuits):
        return transpile(circuits, target=target, optimization_level=0, num_processes=1)


def take_shots(
    simulator: Any,
    circuits: list[QuantumCircuit],
    shots: int,
    rng: np.random.Generator,
    **options: bool,
) -> list[dict[int, int]]:
    """Return the counts of each `runnable` circuit."""
    counts: list[Counter[str]] = [Counter() for _ in circuits]
    for done in tracked(range(0, shots, BATCH), "taking shots"):
        # Aer's streams for neighbouring seeds overlap, so a user's seed is not passed as it is.
        batch, seed = min(BATCH, shots - done), int(rng.integers(2**31))
        result = run_on_aer(simulator, circuits, shots=batch, seed_simulator=seed, **options)
        for index, own in enumerate(counts):
            own.update(result.get_counts(index))
    return [{int(key, 2): count for key, count in own.items()} for own in counts]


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
    return np.asarray(
        run_on_aer(AerSimulator(method="unitary"), circuit, shots=1).data()["unitary"]
    )


def evolved(vector: np.ndarray, circuit: QuantumCircuit, simulator: Any = None) -> np.ndarray:
    """Apply a circuit's gates to a vector. Any further qubits start in |0⟩."""
    from qiskit_aer.library import SaveStatevector, SetStatevector

    width = circuit.num_qubits
    whole = QuantumCircuit(width)
    whole.append(SetStatevector(np.pad(vector, (0, 2**width - len(vector)))), whole.qubits)
    whole.compose(runnable(simulator, [circuit])[0], inplace=True, copy=False)
    whole.append(SaveStatevector(width), whole.qubits)
    phase, whole.global_phase = np.exp(1j * whole.global_phase), 0
    return phase * np.asarray(run_on_aer(simulator, whole, shots=1).data()["statevector"])


def one_shot_each(
    simulator: Any, circuits: list[QuantumCircuit], vectors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Run each `runnable` circuit once from a vector. Return its bits, and the state it leaves."""
    from qiskit_aer.library import SaveStatevector, SetStatevector

    runs = []
    for circuit, vector in zip(circuits, vectors, strict=True):
        runs.append(run := circuit.copy_empty_like())
        run.append(SetStatevector(vector), run.qubits)
        run.compose(circuit, inplace=True, copy=False)
        run.append(SaveStatevector(run.num_qubits), run.qubits)
    result = run_on_aer(simulator, runs, shots=1, seed_simulator=int(rng.integers(2**31)))
    data = [own.data for own in result.results]
    bits = [int(next(iter(own.counts)), 16) for own in data]
    return np.array(bits), np.array([np.asarray(own.statevector) for own in data])


def run_on_aer(
    simulator: Any, circuits: QuantumCircuit | list[QuantumCircuit], **options: int
) -> Any:
    from qiskit_aer import AerError, AerSimulator

    try:
        result = (simulator or AerSimulator(method="statevector")).run(circuits, **options).result()
    except (AerError, RuntimeError, TypeError) as error:
        raise JobError(f"Aer: {' '.join(str(error).split())[:300]}", "failed") from error
    if not result.success:
        status = f"Aer: {' '.join(str(result.status).split())[:300]}"
        raise TooLargeError(status) if "memory" in status.lower() else JobError(status, "failed")
    return result
