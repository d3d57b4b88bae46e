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
from qpe_toolkit._progress import track_items
from qpe_toolkit.engines._transpile import show_transpiling, transpile_all
from qpe_toolkit.engines.noisy._device_errors import list_device_errors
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

# Rough costs in seconds, to choose a route by.
#: That of passing one gate to Aer.
PER_GATE = 3e-5
#: That of one gate's or one matrix row's work on one amplitude.
PER_AMPLITUDE = 1.5e-9
#: That of starting one circuit.
PER_CIRCUIT = 2e-3
#: That of drawing one shot.
PER_SHOT = 1e-6

_BOND = "matrix_product_state_max_bond_dimension"
_THRESHOLD = "matrix_product_state_truncation_threshold"
#: Aer's own threshold on the weight that one cut may drop.
_ROUNDING = 1e-16
_NATIVE_GATES = (*PLAIN_GATES, "unitary", "diagonal")


def estimate_gate_seconds(gates: int, width: int) -> float:
    """Estimate the time that so many small gates take on a state vector."""
    return gates * (PER_GATE + PER_AMPLITUDE * 2**width)


def warn_of_truncation(simulator: Any, num_qubits: int, overrides: dict[str, Any]) -> None:
    """Say so if an Aer simulator, with some options overridden, may approximate the state."""
    options = dict(getattr(simulator, "options", None) or {}) | overrides
    cause = _find_truncating_option(options, num_qubits)
    if cause:
        warn(
            f"with {cause} Aer may truncate the state, and no error bar or interval allows for "
            "that; see whether the result stays the same with a more exact setting"
        )


def _find_truncating_option(options: dict[str, Any], num_qubits: int) -> str:
    """Name the option by which Aer may approximate the state, or return "" if there is none."""
    method = options.get("method")
    if method == "extended_stabilizer":
        return "the method 'extended_stabilizer'"
    if method not in ("matrix_product_state", "automatic"):
        return ""
    # No cut through n qubits has a Schmidt rank above 2^(n/2).
    if (options.get(_BOND) or math.inf) < 2 ** (num_qubits // 2):
        return f"{_BOND}={options[_BOND]}"
    if (options.get(_THRESHOLD) or 0) > _ROUNDING:
        return f"{_THRESHOLD}={options[_THRESHOLD]}"
    return ""


def make_runnable(simulator: Any, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """Return circuits in gates that a simulator has."""
    if simulator is None:
        return [lower(circuit, _NATIVE_GATES) for circuit in circuits]
    warn_of_truncation(simulator, circuits[0].num_qubits, {})
    target = simulator.target
    if target.build_coupling_map() is not None:
        return transpile_all(circuits, target, simulator.name)
    # Higher levels would delete small rotations.
    with show_transpiling(circuits):
        return transpile(circuits, target=target, optimization_level=0, num_processes=1)


def take_shots(
    simulator: Any,
    circuits: list[QuantumCircuit],
    shots: int,
    rng: np.random.Generator,
    **options: bool,
) -> list[dict[int, int]]:
    """Return the counts of each circuit from `make_runnable`."""
    totals: list[Counter[str]] = [Counter() for _ in circuits]
    for done in track_items(range(0, shots, BATCH), "taking shots"):
        batch = min(BATCH, shots - done)
        seed = _draw_seed(rng)
        result = run_on_aer(simulator, circuits, shots=batch, seed_simulator=seed, **options)
        for index, total in enumerate(totals):
            total.update(result.get_counts(index))
    return [{int(bits, 2): count for bits, count in total.items()} for total in totals]


def _draw_seed(rng: np.random.Generator) -> int:
    """Aer's streams for neighbouring seeds overlap, so a user's seed is not passed as it is."""
    return int(rng.integers(2**31))


def build_noisy_simulator(target: Target, circuits: list[QuantumCircuit]) -> Any:
    """Return a simulator with the noise that Aer derives from a device, on the qubits in use."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel

    gate_errors, readout_errors = list_device_errors(target, _find_used_qubits(circuits))
    noise = NoiseModel(basis_gates=[name for name in target.operation_names if any(target[name])])
    for qubits, error in readout_errors:
        noise.add_readout_error(error, qubits)
    for name, qubits, error in gate_errors:
        noise.add_quantum_error(error, name, qubits)
    return AerSimulator(noise_model=noise)


def _find_used_qubits(circuits: list[QuantumCircuit]) -> set[int]:
    used: set[int] = set()
    for circuit in circuits:
        qubits = set()
        for instruction in circuit.data:
            qubits.update(instruction.qubits)
        used.update(circuit.find_bit(qubit).index for qubit in qubits)
    return used


def compute_circuit_matrix(circuit: QuantumCircuit) -> np.ndarray:
    """Multiply out a circuit's gates."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.library import SaveUnitary

    circuit = lower(circuit, _NATIVE_GATES)
    circuit.append(SaveUnitary(circuit.num_qubits), circuit.qubits)
    result = run_on_aer(AerSimulator(method="unitary"), circuit, shots=1)
    return np.asarray(result.data()["unitary"])


def apply_circuit(vector: np.ndarray, circuit: QuantumCircuit, simulator: Any = None) -> np.ndarray:
    """Apply a circuit's gates to a vector. Any further qubits start in |0⟩."""
    from qiskit_aer.library import SaveStatevector, SetStatevector

    width = circuit.num_qubits
    whole = QuantumCircuit(width)
    whole.append(SetStatevector(np.pad(vector, (0, 2**width - len(vector)))), whole.qubits)
    whole.compose(make_runnable(simulator, [circuit])[0], inplace=True, copy=False)
    whole.append(SaveStatevector(width), whole.qubits)
    # Aer would drop the global phase when it sets the state vector.
    phase = np.exp(1j * whole.global_phase)
    whole.global_phase = 0
    return phase * np.asarray(run_on_aer(simulator, whole, shots=1).data()["statevector"])


def take_one_shot_each(
    simulator: Any, circuits: list[QuantumCircuit], vectors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Run each runnable circuit once from a vector. Return its bits, and the state it leaves."""
    from qiskit_aer.library import SaveStatevector, SetStatevector

    runs = []
    for circuit, vector in zip(circuits, vectors, strict=True):
        run = circuit.copy_empty_like()
        run.append(SetStatevector(vector), run.qubits)
        run.compose(circuit, inplace=True, copy=False)
        run.append(SaveStatevector(run.num_qubits), run.qubits)
        runs.append(run)
    result = run_on_aer(simulator, runs, shots=1, seed_simulator=_draw_seed(rng))
    bits = []
    states = []
    for run_result in result.results:
        (hexadecimal,) = run_result.data.counts
        bits.append(int(hexadecimal, 16))
        states.append(np.asarray(run_result.data.statevector))
    return np.array(bits), np.array(states)


def run_on_aer(
    simulator: Any, circuits: QuantumCircuit | list[QuantumCircuit], **options: int
) -> Any:
    """Return Aer's result, or raise the toolkit's own error for its failure."""
    from qiskit_aer import AerError, AerSimulator

    simulator = simulator or AerSimulator(method="statevector")
    try:
        result = simulator.run(circuits, **options).result()
    except (AerError, RuntimeError, TypeError) as error:
        raise JobError(_quote_failure(error), "failed") from error
    if result.success:
        return result
    message = _quote_failure(result.status)
    if "memory" in message.lower():
        raise TooLargeError(message)
    raise JobError(message, "failed")


def _quote_failure(failure: object) -> str:
    """Aer's messages may run over many lines, so only the start is kept, in one line."""
    one_line = " ".join(str(failure).split())
    return f"Aer: {one_line[:300]}"
