"""Circuits in a device's instruction set."""

from contextlib import AbstractContextManager
from typing import NoReturn

from qiskit import QuantumCircuit
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_blocking_call, track_items
from qpe_toolkit.circuits._flatten import flatten_circuit, require_writable
from qpe_toolkit.engines.noisy._best_line import find_best_line
from qpe_toolkit.gates._lazy import estimate_circuit_size

#: The qubits of a job are chosen for its deepest circuit of up to this many gates.
_LAYOUT_GATES = 5000
#: So many gates are transpiled in about a second.
_QUICK_GATES = 50_000
NARROWER_METHODS = (
    "; the methods 'iterative' and 'robust' take one qubit beside the system's, "
    "and tapering saves more"
)


def has_qubits(target: Target, num_qubits: int) -> bool:
    """Tell whether a device has so many qubits. One that states no number has any."""
    return not target.num_qubits or num_qubits <= target.num_qubits


def require_fits(
    target: Target, name: str, *, num_qubits: int, dynamic: bool, advice: str = NARROWER_METHODS
) -> None:
    """Refuse a circuit that a device cannot run, however it is transpiled."""
    if not has_qubits(target, num_qubits):
        raise TooLargeError(
            f"the circuit has {num_qubits} qubits, and {name} has {target.num_qubits}{advice}"
        )
    if dynamic and not {"if_else", "reset"} <= set(target.operation_names):
        refuse_dynamic_circuits(name)


def refuse_dynamic_circuits(name: str) -> NoReturn:
    """Refuse a circuit that acts on what it has measured."""
    raise ValueError(
        f"{name} runs no dynamic circuits, which the iterative method needs; "
        "use method='robust', whose circuits are static"
    )


def show_transpiling(circuits: list[QuantumCircuit]) -> AbstractContextManager[None]:
    """Show that circuits are being transpiled."""
    return track_blocking_call(
        "transpiling", long=max(map(estimate_circuit_size, circuits)) > _QUICK_GATES
    )


def transpile_all(
    circuits: list[QuantumCircuit], target: Target, name: str, *, seed: int = 0
) -> list[QuantumCircuit]:
    """Transpile circuits of one width. All start on the same qubits, and so share their errors."""
    require_writable(circuits)
    flat_circuits = [flatten_circuit(circuit) for circuit in circuits]
    dynamic = any("if_else" in circuit.count_ops() for circuit in flat_circuits)
    require_fits(target, name, num_qubits=flat_circuits[0].num_qubits, dynamic=dynamic)
    try:
        layout = _choose_shared_layout(flat_circuits, target, seed)
        return _run_passes(flat_circuits, target, seed, layout)
    except TranspilerError as error:
        raise ValueError(f"the circuit cannot be transpiled for {name}: {error.message}") from None


def _choose_shared_layout(
    circuits: list[QuantumCircuit], target: Target, seed: int
) -> list[int] | None:
    """Return the physical qubits. One circuit that is no chain is left to the transpiler."""
    line = find_best_line(max(circuits, key=len), target)
    if line is not None or len(circuits) == 1:
        return line
    short = [circuit for circuit in circuits if len(circuit) <= _LAYOUT_GATES]
    deepest = max(short, key=len, default=circuits[0])
    (transpiled,) = _run_passes([deepest], target, seed, layout=None)
    if transpiled.layout is None:
        return None
    return transpiled.layout.initial_index_layout(filter_ancillas=True)


def _run_passes(
    circuits: list[QuantumCircuit], target: Target, seed: int, layout: list[int] | None
) -> list[QuantumCircuit]:
    options = {
        "target": target,
        "initial_layout": layout,
        "seed_transpiler": seed,
        "qubits_initially_zero": False,
    }
    # Levels 2 and 3 delete rotations that are smaller than a gate's error, though thousands of them
    # add up to a term of H. Only their choice of qubits is taken, which level 1 makes blindly.
    manager = generate_preset_pass_manager(1, **options)
    level_2 = generate_preset_pass_manager(2, **options)
    manager.layout = level_2.layout
    manager.routing = level_2.routing
    with show_transpiling(circuits):
        return [manager.run(circuit) for circuit in track_items(circuits, "transpiling")]
