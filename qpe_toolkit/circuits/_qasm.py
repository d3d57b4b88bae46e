"""OpenQASM 2 and 3."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit import (
    Bit,
    CircuitInstruction,
    Clbit,
    IfElseOp,
    Parameter,
    ParameterExpression,
    Register,
)
from qiskit.circuit.library import U3Gate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

from qpe_toolkit._checks import require_flag, require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit.circuits._flatten import flatten_circuit, require_circuit
from qpe_toolkit.circuits._folding import Folding
from qpe_toolkit.gates._lazy import estimate_circuit_size
from qpe_toolkit.gates._symbolic import RealLike, list_symbols

#: Version 2 is written in these gates.
_GATES_OF_VERSION_2 = ("u3", "cx")
#: Version 3 is written in these gates of ``stdgates.inc``, whose matrices are Qiskit's, phase
#: included.
_GATES_OF_VERSION_3 = (
    *("rx", "ry", "rz", "p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx"),
    *("cx", "cy", "cz", "cp", "crx", "cry", "crz", "swap", "ccx"),
)
#: Every reader of version 2 knows these. Its ``qelib1.inc`` has more gates in some tools only.
_BUILT_IN = """
    measure reset barrier u3 u2 u1 cx id x y z h s sdg t tdg rx ry rz cz cy ccx ch crz cu1 cu3
"""
#: These are the keywords, constants, functions and gates of both versions, beside Qiskit's standard
#: gates. Some readers have one grammar for both, so no register gets any of these names in either.
_RESERVED = """
    angle array barrier bit bool box break cal case complex const continue creg ctrl def default
    defcal defcalgrammar dim duration durationof else end extern false float for gate gphase if im
    in include input int inv let mutable negctrl nop opaque output pow pragma qreg qubit readonly
    return stretch switch true uint void while
    euler pi tau
    acos arccos arcsin arctan asin atan ceiling cos exp floor imag ln log mod popcount real rotl
    rotr sin sizeof sqrt tan
    c3sqrtx c3x c4x cphase phase rc3x u0
"""
#: Up to so many gates, some 30 MB, a circuit is written out. Every reader takes that form.
_MOST_FLAT_GATES = 1_000_000
#: These angles are written by name. Dividing by a power of two is exact, so no digit is lost.
_NAMED_ANGLES = {
    0.0: "0",
    math.pi: "pi",
    math.pi / 2: "pi/2",
    math.pi / 4: "pi/4",
    -math.pi: "-pi",
    -math.pi / 2: "-pi/2",
    -math.pi / 4: "-pi/4",
}


@track_progress("writing OpenQASM")
def to_qasm(circuit: QuantumCircuit, *, version: int = 3, compact: bool | None = None) -> str:
    """Return a circuit as OpenQASM text, in standard gates that every reader knows.

    Angles keep all their digits. A register is renamed if its name is reserved in either version,
    or is no plain lower-case identifier. A circuit that measures nothing keeps its global phase, so
    it can be controlled later. OpenQASM 2 has no condition on one bit of a register, so there a
    circuit with such a condition gets a register for each bit, in the same order.

    In version 3 an unbound ``Parameter`` becomes an ``input``. One named ``t`` is called ``t_0``
    there, since ``t`` is a gate.

    A circuit that was transpiled for a device keeps its gates and its physical qubits, and not its
    global phase. Physical qubit 5 is ``$5`` in version 3, and ``q[5]`` in version 2.

    Args:
        circuit: A circuit. Its composite gates and state preparations are expanded.
        version: 2 or 3.
        compact: Whether to define each Trotter step or step of a walk once, as a gate, and to
            repeat it: by loops in version 3, and by gates of twice the length in version 2. The
            file then grows with one step, at any depth. By default that is done beyond a million
            gates.

    Returns:
        The text of the program.

    Raises:
        TooLargeError: More than 20 million gates would have to be written.
        ValueError: This version cannot express the circuit.

    >>> from qpe_toolkit import qft_circuit
    >>> print(to_qasm(qft_circuit(1), version=2))
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[1];
    u3(pi/2,0,pi) q[0];
    """
    version = require_integer("version", version, least=2, most=3)
    circuit = require_circuit(circuit)
    if compact is None:
        compact = is_too_deep_to_write_out([circuit])
    compact = require_flag("compact", compact)
    folding = Folding()
    try:
        flat = flatten_circuit(folding.fold(circuit) if compact else circuit)
        is_physical = _is_on_physical_qubits(circuit)
        basis = set(_GATES_OF_VERSION_2 if version == 2 else _GATES_OF_VERSION_3)
        if is_physical:
            basis |= _list_standard_gates(flat)
        flat = flatten_circuit(flat, basis)
        folding.lower_steps(flat, basis)
        if circuit.parameters and version == 2:
            raise ValueError(
                f"the circuit has the unbound parameter {circuit.parameters[0]}, and OpenQASM 2 "
                "has no inputs; bind it, or use version=3"
            )
        measures = any(instruction.name == "measure" for instruction in _walk_instructions(flat))
        if measures or is_physical:
            flat.global_phase = 0
        if version == 2:
            text = _write_version_2(flat, folding)
        else:
            text = _write_version_3(_unfold_into_loops(flat, folding), is_physical)
    except QiskitError as error:
        raise ValueError(f"OpenQASM {version} cannot hold this circuit: {error.message}") from None
    if not measures and circuit.layout is not None:
        _warn_if_permuted(circuit)
    return text


def is_too_deep_to_write_out(circuits: Sequence[QuantumCircuit]) -> bool:
    """Tell whether some circuits take the compact form by default."""
    return sum(map(estimate_circuit_size, circuits)) > _MOST_FLAT_GATES


def _is_on_physical_qubits(circuit: QuantumCircuit) -> bool:
    """Tell a transpiled circuit by its layout, and by its one register, which is named q."""
    return circuit.layout is not None and [register.name for register in circuit.qregs] == ["q"]


def _walk_instructions(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    """Yield all instructions, with those of branches and loops in the place of their block."""
    for instruction in circuit.data:
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from _walk_instructions(block)
        else:
            yield instruction


def _list_standard_gates(circuit: QuantumCircuit) -> set[str]:
    """Return the names of the standard gates that act on a circuit's qubits."""
    return {
        instruction.name
        for instruction in _walk_instructions(circuit)
        if instruction.is_standard_gate() and instruction.qubits
    }


def _warn_if_permuted(circuit: QuantumCircuit) -> None:
    """Warn if the transpiler has moved qubits, which only measurements would follow."""
    first = circuit.layout.initial_index_layout(filter_ancillas=True)
    last = circuit.layout.final_index_layout()
    if first != last:
        warn(
            f"the transpiler moved the qubits that start at {first} to {last}, which OpenQASM "
            "does not record; measure before transpiling, or export the original circuit"
        )


def _choose_registers(
    registers: Sequence[Register], bits: Sequence[Bit], name: str
) -> list[Register]:
    """Return the registers if they hold each bit once and in order, or else one that does."""
    if list(itertools.chain.from_iterable(registers)) == list(bits):
        return [register for register in registers if len(register)]
    return [_make_register(list(bits), name)]


def _make_register(bits: list[Bit], name: str) -> Register:
    kind = ClassicalRegister if isinstance(bits[0], Clbit) else QuantumRegister
    return kind(bits=bits, name=name)


def _choose_names(named: Sequence[Register | Parameter]) -> list[str]:
    """Return a different name for each register or input. Those that every reader takes stay."""
    given_names = [variable.name for variable in named]
    taken = {*_RESERVED.split(), *get_standard_gate_name_mapping()}
    names = []
    for given_name in given_names:
        # Version 2 wants a lower-case letter, and then letters, digits and underscores in ASCII.
        stem = re.sub(r"\W", "_", given_name, flags=re.ASCII)
        if not stem[:1].islower():
            stem = f"reg_{stem}"
        name = stem
        numbers = itertools.count()
        while name in taken or (name != given_name and name in given_names):
            name = f"{stem}_{next(numbers)}"
        taken.add(name)
        names.append(name)
    return names


def _name_step(circuit: QuantumCircuit, step: int, times: int = 1) -> str:
    """Return the name of the gate for a run of a step. No register's name begins like it."""
    prefix = "step"
    named = [*circuit.qregs, *circuit.cregs, *circuit.parameters]
    while any(variable.name.startswith(prefix) for variable in named):
        prefix += "_"
    return f"{prefix}{step}" if times == 1 else f"{prefix}{step}_x{times}"


def _unfold_into_loops(circuit: QuantumCircuit, folding: Folding) -> QuantumCircuit:
    """Put a loop in the place of each run. A step that can be no gate is written inside it."""
    if not folding.steps:
        return circuit
    bodies = []
    for number, step in enumerate(folding.steps):
        _require_finite_angles(step)
        body = QuantumCircuit(step.num_qubits, name=_name_step(circuit, number))
        body.compose(step, inplace=True)
        if not step.parameters and "barrier" not in step.count_ops():
            gate = body.to_gate()
            body = body.copy_empty_like()
            body.append(gate, body.qubits)
        bodies.append(body)
    looped = circuit.copy_empty_like()
    for instruction in circuit.data:
        run = folding.find_run(instruction)
        if run is None:
            looped._append(instruction)
        elif run.times == 1:
            looped.compose(bodies[run.step], instruction.qubits, inplace=True, copy=False)
        else:
            looped.for_loop(range(run.times), None, bodies[run.step], instruction.qubits, [])
    return looped


def _require_finite_angles(circuit: QuantumCircuit) -> None:
    for instruction in _walk_instructions(circuit):
        for angle in instruction.params:
            _require_finite(angle)


def _write_version_3(circuit: QuantumCircuit, is_physical: bool) -> str:
    """Write a flat circuit with Qiskit's exporter, and add the global phase, which that drops."""
    _require_finite_angles(circuit)
    registers = _choose_registers(circuit.qregs, circuit.qubits, "q")
    registers += _choose_registers(circuit.cregs, circuit.clbits, "c")
    # Qiskit's exporter copes with other names of inputs, such as Greek letters, but not with these.
    inputs = [
        parameter
        for parameter in circuit.parameters
        if re.fullmatch(r"[a-z]\w*", parameter.name, re.ASCII)
    ]
    names = _choose_names([*inputs, *registers])
    input_names, register_names = names[: len(inputs)], names[len(inputs) :]
    new_inputs = {
        parameter: Parameter(name)
        for parameter, name in zip(inputs, input_names, strict=True)
        if name != parameter.name
    }
    new_registers = [
        _make_register(list(register), name)
        for register, name in zip(registers, register_names, strict=True)
    ]
    circuit = circuit.assign_parameters(new_inputs)
    phase = _reduce_global_phase(circuit)
    circuit = _replace_registers(circuit, new_registers)
    if is_physical:
        circuit.ensure_physical()

    is_phase_symbolic = bool(list_symbols(phase))
    if is_phase_symbolic:
        # Only the exporter knows the inputs' names in the end. So it writes the phase as the angle
        # of a last gate, which is then replaced in the text.
        circuit.p(phase, 0)
    # With constants, an angle within 1e-9 of a multiple of π would be rounded to it.
    text = qasm3.dumps(circuit, disable_constants=True)
    if is_phase_symbolic:
        return re.sub(r"\np(\(.*\)) \S+;\n\Z", r"\ngphase\1;\n", text)
    return f"{text}gphase({phase!r});\n" if phase else text


def _reduce_global_phase(circuit: QuantumCircuit) -> RealLike:
    """Return the global phase. If it is a number, it lies between −π and π."""
    phase = circuit.global_phase
    return phase if list_symbols(phase) else math.remainder(float(phase), math.tau)


def _replace_registers(circuit: QuantumCircuit, registers: list[Register]) -> QuantumCircuit:
    """Put other registers on the same bits, and in the conditions of nested blocks too."""
    bits = {*circuit.qubits, *circuit.clbits}
    held_registers = [register for register in registers if bits.issuperset(register)]
    empty = QuantumCircuit(circuit.qubits, circuit.clbits, *held_registers)
    replaced = empty.compose(circuit, copy=False)
    for index, instruction in enumerate(replaced.data):
        if instruction.is_control_flow():
            operation = instruction.operation
            blocks = [_replace_registers(block, registers) for block in operation.blocks]
            replaced.data[index] = instruction.replace(operation=operation.replace_blocks(blocks))
    return replaced


def _write_version_2(circuit: QuantumCircuit, folding: Folding) -> str:
    """Write a flat circuit. Qiskit's exporter would round angles, and leave ``sx`` undefined."""
    phase = _reduce_global_phase(circuit)
    if phase and circuit.num_qubits:
        # There is no statement for a global phase, but this gate's square is one.
        for _ in range(2):
            circuit.append(U3Gate(math.pi, phase, math.pi), [0])
    registers = _choose_registers(circuit.qregs, circuit.qubits, "q")
    registers += _choose_testable_registers(circuit)

    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    used_names = {instruction.name for instruction in _walk_instructions(circuit)}
    lines += map(_write_definition, sorted(used_names.difference(_BUILT_IN.split())))
    lines += _define_steps(circuit, folding)

    labels: dict[Bit, str] = {}
    register_names = {}
    for register, name in zip(registers, _choose_names(registers), strict=True):
        kind = "creg" if isinstance(register, ClassicalRegister) else "qreg"
        lines.append(f"{kind} {name}[{len(register)}];")
        labels |= {bit: f"{name}[{index}]" for index, bit in enumerate(register)}
        register_names[tuple(register)] = name

    for instruction in circuit.data:
        run = folding.find_run(instruction)
        if run is not None:
            qubits = ",".join(labels[qubit] for qubit in instruction.qubits)
            lengths = [2**bit for bit in range(run.times.bit_length()) if run.times >> bit & 1]
            lines += [f"{_name_step(circuit, run.step, times)} {qubits};" for times in lengths]
        elif instruction.is_control_flow():
            tested_register = register_names[_find_tested_bits(instruction)]
            lines += _write_branch(instruction, tested_register, labels)
        elif instruction.qubits:
            lines.append(_write_statement(instruction, labels))
    return "\n".join(lines) + "\n"


def _define_steps(circuit: QuantumCircuit, folding: Folding) -> Iterator[str]:
    """Yield the lines of a gate for each step, and of gates for 2, 4, 8 and more of it in a row."""
    for number, step in enumerate(folding.steps):
        labels = {qubit: f"a{index}" for index, qubit in enumerate(step.qubits)}
        qubits = ",".join(labels.values())
        yield f"gate {_name_step(circuit, number)} {qubits} {{"
        yield from (_write_statement(item, labels) for item in step.data if item.qubits)
        yield "}"
        for bit in range(folding.count_doublings(number)):
            half = f"{_name_step(circuit, number, 2**bit)} {qubits};"
            yield f"gate {_name_step(circuit, number, 2 ** (bit + 1))} {qubits} {{ {half} {half} }}"


def _choose_testable_registers(circuit: QuantumCircuit) -> list[Register]:
    """Return classical registers such that each condition tests the whole of one."""
    branches = [instruction for instruction in circuit.data if instruction.is_control_flow()]
    tested = set(map(_find_tested_bits, branches))
    registers = _choose_registers(circuit.cregs, circuit.clbits, "c")
    if tested <= set(map(tuple, registers)):
        return registers
    if any(len(bits) != 1 for bits in tested):
        raise ValueError("OpenQASM 2 has no registers that fit these conditions; use version=3")
    # pytket sorts registers by name, which leading zeros keep in the order of the bits.
    digits = len(str(circuit.num_clbits - 1))
    return [
        _make_register([bit], f"c{index:0{digits}}") for index, bit in enumerate(circuit.clbits)
    ]


def _find_tested_bits(branch: CircuitInstruction) -> tuple[Clbit, ...]:
    """Return the bits that a branch tests. Refuse control flow that version 2 does not have."""
    operation = branch.operation
    body, *other_blocks = operation.blocks
    is_plain_if = isinstance(operation, IfElseOp) and isinstance(operation.condition, tuple)
    holds_only_gates = not body.has_control_flow_op() and "measure" not in body.count_ops()
    if not is_plain_if or other_blocks or not holds_only_gates:
        raise ValueError(
            "OpenQASM 2 has no control flow but a plain 'if' around gates; use version=3"
        )
    tested, _ = operation.condition
    return (tested,) if isinstance(tested, Clbit) else tuple(tested)


def _write_branch(
    branch: CircuitInstruction, tested_register: str, labels: Mapping[Bit, str]
) -> list[str]:
    """Write a branch. A condition holds for one statement, so each of its gates repeats it."""
    _, expected = branch.operation.condition
    condition = f"if ({tested_register} == {int(expected)})"
    (body,) = branch.operation.blocks
    qubit_pairs = zip(body.qubits, branch.qubits, strict=True)
    body_labels = {inner: labels[outer] for inner, outer in qubit_pairs}
    lines = []
    for instruction in body.data:
        statement = _write_statement(instruction, body_labels)
        # The grammar allows no condition on a barrier.
        lines.append(statement if instruction.name == "barrier" else f"{condition} {statement}")
    return lines


def _write_definition(name: str) -> str:
    """Declare a gate that ``qelib1.inc`` lacks, such as a device's ``ecr``."""
    if name == "delay":
        return "opaque delay(t) a;"
    gate = get_standard_gate_name_mapping().get(name)
    if gate is None:
        raise ValueError(f"OpenQASM 2 has no '{name}' instruction; use version=3")
    angles = [Parameter(f"angle{index}") for index in range(len(gate.params))]
    call = QuantumCircuit(gate.num_qubits)
    call.append(gate.base_class(*angles), call.qubits)
    labels = {qubit: f"a{index}" for index, qubit in enumerate(call.qubits)}
    signature = _write_statement(call.data[0], labels).removesuffix(";")
    body = flatten_circuit(call, _GATES_OF_VERSION_2)
    statements = " ".join(_write_statement(instruction, labels) for instruction in body.data)
    return f"gate {signature} {{ {statements} }}"


def _write_statement(instruction: CircuitInstruction, labels: Mapping[Bit, str]) -> str:
    qubits = ",".join(labels[qubit] for qubit in instruction.qubits)
    if instruction.name == "measure":
        return f"measure {qubits} -> {labels[instruction.clbits[0]]};"
    if instruction.name == "delay" and instruction.operation.unit != "dt":
        raise ValueError("OpenQASM 2 has no units of time, so a delay must be in dt; use version=3")
    if not instruction.params:
        return f"{instruction.name} {qubits};"
    angles = ",".join(map(_write_angle, instruction.params))
    return f"{instruction.name}({angles}) {qubits};"


def _write_angle(angle: float | ParameterExpression) -> str:
    """Write the shortest digits that give the same float back, with one on each side of the point.

    The grammar of version 2 has no ``5e-05``, and pytket reads ``5.e-05`` as 5·e − 5 = 8.59.
    """
    if isinstance(angle, ParameterExpression) and angle.parameters:
        return str(angle)
    radians = float(angle)
    _require_finite(radians)
    if radians in _NAMED_ANGLES:
        return _NAMED_ANGLES[radians]
    digits = repr(radians)
    return digits if "." in digits else digits.replace("e", ".0e")


def _require_finite(angle: object) -> None:
    """Refuse ``nan`` and ``inf``, which a reader would take for the names of variables."""
    if isinstance(angle, float) and not math.isfinite(angle):
        raise ValueError(f"the circuit has a gate with the angle {angle}")
