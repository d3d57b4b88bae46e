"""Circuits in a device's instruction set."""

from contextlib import AbstractContextManager

from qiskit import QuantumCircuit
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import blocking, tracked
from qpe_toolkit.circuits._flatten import flatten, require_writable
from qpe_toolkit.gates._lazy import size_of

#: The qubits of a job are chosen for its deepest circuit of up to this many gates.
_LAYOUT_GATES = 5000
#: So many gates are transpiled in about a second.
_QUICK_GATES = 50_000
_NARROWER = (
    "; the methods 'iterative' and 'robust' take one qubit beside the system's, "
    "and tapering saves more"
)


def has_qubits(target: Target, num_qubits: int) -> bool:
    """Tell whether a device has so many qubits. One that states no number has any."""
    return not target.num_qubits or num_qubits <= target.num_qubits


def require_fits(
    target: Target, name: str, *, num_qubits: int, dynamic: bool, advice: str = _NARROWER
) -> None:
    """Refuse a circuit that a device cannot run, however it is transpiled."""
    if not has_qubits(target, num_qubits):
        raise TooLargeError(
            f"the circuit has {num_qubits} qubits, and {name} has {target.num_qubits}{advice}"
        )
    if dynamic and not {"if_else", "reset"} <= set(target.operation_names):
        raise no_dynamic_circuits(name)


def no_dynamic_circuits(name: str) -> ValueError:
    """Return the refusal of a circuit that acts on what it has measured."""
    return ValueError(
        f"{name} runs no dynamic circuits, which the iterative method needs; "
        "use method='robust', whose circuits are static"
    )


def transpiling(circuits: list[QuantumCircuit]) -> AbstractContextManager[None]:
    """Show that circuits are being transpiled."""
    return blocking("transpiling", long=max(map(size_of, circuits)) > _QUICK_GATES)


def transpile_all(
    circuits: list[QuantumCircuit], target: Target, name: str, *, seed: int = 0
) -> list[QuantumCircuit]:
    """Transpile circuits of one width. All start on the same qubits, and so share their errors."""
    require_writable(circuits)
    flats = [flatten(circuit) for circuit in circuits]
    dynamic = any("if_else" in flat.count_ops() for flat in flats)
    require_fits(target, name, num_qubits=flats[0].num_qubits, dynamic=dynamic)
    try:
        layout = None
        if len(flats) > 1:
            short = [flat for flat in flats if len(flat) <= _LAYOUT_GATES]
            (sample,) = _transpiled([max(short or flats[:1], key=len)], target, seed, None)
            layout = sample.layout and sample.layout.initial_index_layout(filter_ancillas=True)
        return _transpiled(flats, target, seed, layout)
    except TranspilerError as error:
        raise ValueError(f"the circuit cannot be transpiled for {name}: {error.message}") from None


def _transpiled(
    circuits: list[QuantumCircuit], target: Target, seed: int, layout: list[int] | None
) -> list[QuantumCircuit]:
    options = {"target": target, "seed_transpiler": seed, "qubits_initially_zero": False}
    # Levels 2 and 3 delete rotations that are smaller than a gate's error, though thousands of them
    # add up to a term of H. Only their choice of qubits is taken, which level 1 makes blindly.
    manager, careful = (
        generate_preset_pass_manager(level, initial_layout=layout, **options) for level in (1, 2)
    )
    manager.layout, manager.routing = careful.layout, careful.routing
    with transpiling(circuits):
        return [manager.run(circuit) for circuit in tracked(circuits, "transpiling")]
