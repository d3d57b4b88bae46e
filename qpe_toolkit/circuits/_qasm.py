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

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import progress
from qpe_toolkit.circuits._flatten import flatten
from qpe_toolkit.gates._symbolic import RealLike, symbols_in

_GATES = {
    2: ("u3", "cx"),
    # Gates of ``stdgates.inc``, whose matrices are Qiskit's, phase included.
    3: (
        *("rx", "ry", "rz", "p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx"),
        *("cx", "cy", "cz", "cp", "crx", "cry", "crz", "swap", "ccx"),
    ),
}
#: What every reader of version 2 knows. Its ``qelib1.inc`` has more gates in some tools only.
_BUILT_IN = """
    measure reset barrier u3 u2 u1 cx id x y z h s sdg t tdg rx ry rz cz cy ccx ch crz cu1 cu3
"""
#: Keywords, constants, functions and gates of both versions, beside Qiskit's standard gates. Some
#: readers have one grammar for both, so no register gets any of these names in either.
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
#: Angles that are written by name. Dividing by a power of two is exact, so no digit is lost.
_NAMED_ANGLES = {0.0: "0"} | {
    float(f"{sign}1") * math.pi / parts: f"{sign}pi{divisor}"
    for sign in ("", "-")
    for parts, divisor in ((1, ""), (2, "/2"), (4, "/4"))
}


@progress("writing OpenQASM")
def to_qasm(circuit: QuantumCircuit, *, version: int = 3) -> str:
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

    Returns:
        The text of the program.

    Raises:
        TooLargeError: The circuit has more than 20 million gates.
        ValueError: This version cannot express the circuit.

    >>> from qpe_toolkit import qft_circuit
    >>> print(to_qasm(qft_circuit(1), version=2))
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[1];
    u3(pi/2,0,pi) q[0];
    """
    version = require_integer("version", version, least=2, most=3)
    try:
        flat = flatten(circuit)
        # The transpiler puts a circuit for a device on one register, q, and records the layout.
        physical = circuit.layout is not None and [own.name for own in circuit.qregs] == ["q"]
        native = _gates_of(flat) if physical else []
        flat = flatten(flat, {*_GATES[version], *native})
        if flat.parameters and version == 2:
            raise ValueError(
                f"the circuit has the unbound parameter {flat.parameters[0]}, and OpenQASM 2 has "
                "no inputs; bind it, or use version=3"
            )
        if (measures := any(item.name == "measure" for item in _instructions(flat))) or physical:
            flat.global_phase = 0
        text = _version_2(flat) if version == 2 else _version_3(flat, physical)
    except QiskitError as error:
        raise ValueError(f"OpenQASM {version} cannot hold this circuit: {error.message}") from None
    if not measures and circuit.layout is not None:
        _warn_if_permuted(circuit)
    return text


def _instructions(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    """Yield all instructions, with those of branches and loops in the place of their block."""
    for item in circuit.data:
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from _instructions(block)
        else:
            yield item


def _gates_of(circuit: QuantumCircuit) -> list[str]:
    """Return the names of the standard gates that act on a circuit's qubits."""
    items = _instructions(circuit)
    return sorted({item.name for item in items if item.is_standard_gate() and item.qubits})


def _warn_if_permuted(circuit: QuantumCircuit) -> None:
    """The transpiler removes and adds swaps, and only measurements follow the qubits for it."""
    first, last = circuit.layout.initial_index_layout(True), circuit.layout.final_index_layout()
    if first != last:
        warn(
            f"the transpiler moved the qubits that start at {first} to {last}, which OpenQASM "
            "does not record; measure before transpiling, or export the original circuit"
        )


def _in_order(registers: Sequence[Register], bits: Sequence[Bit], name: str) -> list[Register]:
    """Return the registers if they hold each bit once and in order, or else one that does."""
    if [bit for register in registers for bit in register] == list(bits):
        return [register for register in registers if len(register)]
    return [_register(list(bits), name)]


def _register(bits: list[Bit], name: str) -> Register:
    kind = ClassicalRegister if isinstance(bits[0], Clbit) else QuantumRegister
    return kind(bits=bits, name=name)


def _free_names(registers: Sequence[Register | Parameter]) -> list[str]:
    """Return a different name for each register. Those that every reader takes stay as they are."""
    taken = {*_RESERVED.split(), *get_standard_gate_name_mapping()}
    given, names = {register.name for register in registers}, []
    for register in registers:
        # Version 2 wants a lower-case letter, and then letters, digits and underscores in ASCII.
        stem = re.sub(r"\W", "_", register.name, flags=re.ASCII)
        name = stem = stem if stem[:1].islower() else f"reg_{stem}"
        numbers = itertools.count()
        while name in taken or (name != register.name and name in given):
            name = f"{stem}_{next(numbers)}"
        taken.add(name)
        names.append(name)
    return names


def _version_3(circuit: QuantumCircuit, physical: bool) -> str:
    for item in _instructions(circuit):
        for angle in item.params:
            _require_finite(angle)
    own = _in_order(circuit.qregs, circuit.qubits, "q")
    own += _in_order(circuit.cregs, circuit.clbits, "c")
    # Qiskit's exporter copes with other names of inputs, such as Greek letters, but not with these.
    inputs = [old for old in circuit.parameters if re.fullmatch(r"[a-z]\w*", old.name, re.ASCII)]
    names = iter(_free_names([*inputs, *own]))
    symbols = {old: Parameter(name) for old, name in zip(inputs, names, strict=False)}
    circuit = circuit.assign_parameters({a: b for a, b in symbols.items() if a.name != b.name})
    registers = [_register(list(old), name) for old, name in zip(own, names, strict=True)]
    renamed = _with_registers(circuit, registers)
    if physical:
        renamed.ensure_physical()
    if symbolic := symbols_in(phase := _phase_of(circuit)):
        # The exporter drops a global phase, and it alone knows the inputs' names in the end.
        renamed.p(phase, 0)
    # With constants, an angle within 1e-9 of a multiple of π would be rounded to it.
    text = qasm3.dumps(renamed, disable_constants=True)
    if symbolic:
        return re.sub(r"\np(\(.*\)) \S+;\n\Z", r"\ngphase\1;\n", text)
    return text + (f"gphase({phase!r});\n" if phase else "")


def _phase_of(circuit: QuantumCircuit) -> RealLike:
    phase = circuit.global_phase
    return phase if symbols_in(phase) else math.remainder(float(phase), math.tau)


def _with_registers(circuit: QuantumCircuit, registers: list[Register]) -> QuantumCircuit:
    """Put other registers on the same bits, and in the conditions of nested blocks too."""
    bits = {*circuit.qubits, *circuit.clbits}
    own = [register for register in registers if bits.issuperset(register)]
    new = QuantumCircuit(circuit.qubits, circuit.clbits, *own).compose(circuit, copy=False)
    for index, item in enumerate(new.data):
        if item.is_control_flow():
            blocks = [_with_registers(block, registers) for block in item.operation.blocks]
            new.data[index] = item.replace(operation=item.operation.replace_blocks(blocks))
    return new


def _version_2(circuit: QuantumCircuit) -> str:
    """Qiskit's exporter rounds angles, and leaves gates such as ``sx`` undefined."""
    if (phase := _phase_of(circuit)) and circuit.num_qubits:
        # There is no statement for a global phase, but this gate's square is one.
        for _ in range(2):
            circuit.append(U3Gate(math.pi, phase, math.pi), [0])
    registers = _in_order(circuit.qregs, circuit.qubits, "q") + _testable_registers(circuit)
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    used = {item.name for item in _instructions(circuit)}
    lines += map(_definition, sorted(used.difference(_BUILT_IN.split())))
    labels: dict[Bit, str] = {}
    names = {}
    for register, name in zip(registers, _free_names(registers), strict=True):
        kind = "creg" if isinstance(register, ClassicalRegister) else "qreg"
        lines.append(f"{kind} {name}[{len(register)}];")
        labels |= {bit: f"{name}[{index}]" for index, bit in enumerate(register)}
        names[tuple(register)] = name
    for item in circuit.data:
        if item.is_control_flow():
            # A condition holds for one statement, so each gate of a branch repeats it.
            test = f"if ({names[_tested(item)]} == {int(item.operation.condition[1])}) "
            (body,) = item.operation.blocks
            wires = {q: labels[outer] for q, outer in zip(body.qubits, item.qubits, strict=True)}
            lines += (test * (own.name != "barrier") + _statement(own, wires) for own in body.data)
        elif item.qubits:
            lines.append(_statement(item, labels))
    return "\n".join(lines) + "\n"


def _testable_registers(circuit: QuantumCircuit) -> list[Register]:
    """Return classical registers such that each condition tests the whole of one."""
    tested = {_tested(item) for item in circuit.data if item.is_control_flow()}
    registers = _in_order(circuit.cregs, circuit.clbits, "c")
    if tested <= set(map(tuple, registers)):
        return registers
    if any(len(bits) != 1 for bits in tested):
        raise ValueError("OpenQASM 2 has no registers that fit these conditions; use version=3")
    # pytket sorts registers by name, which leading zeros keep in the order of the bits.
    digits = len(str(circuit.num_clbits - 1))
    return [_register([bit], f"c{index:0{digits}}") for index, bit in enumerate(circuit.clbits)]


def _tested(item: CircuitInstruction) -> tuple[Clbit, ...]:
    """Return the bits that a branch tests."""
    branch, (body, *others) = item.operation, item.operation.blocks
    simple = isinstance(branch, IfElseOp) and isinstance(branch.condition, tuple)
    if not simple or others or body.has_control_flow_op() or "measure" in body.count_ops():
        raise ValueError(
            "OpenQASM 2 has no control flow but a plain 'if' around gates; use version=3"
        )
    target = branch.condition[0]
    return (target,) if isinstance(target, Clbit) else tuple(target)


def _definition(name: str) -> str:
    """Declare a gate that ``qelib1.inc`` lacks, such as a device's ``ecr``."""
    if name == "delay":
        return "opaque delay(t) a;"
    if (gate := get_standard_gate_name_mapping().get(name)) is None:
        raise ValueError(f"OpenQASM 2 has no '{name}' instruction; use version=3")
    angles = [Parameter(f"angle{index}") for index in range(len(gate.params))]
    body = QuantumCircuit(gate.num_qubits)
    body.append(gate.base_class(*angles), body.qubits)
    labels = {qubit: f"a{index}" for index, qubit in enumerate(body.qubits)}
    statements = " ".join(_statement(item, labels) for item in flatten(body, _GATES[2]).data)
    return f"gate {_statement(body.data[0], labels).removesuffix(';')} {{ {statements} }}"


def _statement(item: CircuitInstruction, labels: Mapping[Bit, str]) -> str:
    qubits = ",".join(labels[qubit] for qubit in item.qubits)
    if item.name == "measure":
        return f"measure {qubits} -> {labels[item.clbits[0]]};"
    if item.name == "delay" and item.operation.unit != "dt":
        raise ValueError("OpenQASM 2 has no units of time, so a delay must be in dt; use version=3")
    angles = f"({','.join(map(_angle, item.params))})" if item.params else ""
    return f"{item.name}{angles} {qubits};"


def _angle(angle: float | ParameterExpression) -> str:
    """Write the shortest digits that give the same float back, with one on each side of the point.

    The grammar of version 2 has no ``5e-05``, and pytket reads ``5.e-05`` as 5·e − 5 = 8.59.
    """
    if isinstance(angle, ParameterExpression) and angle.parameters:
        return str(angle)
    _require_finite(value := float(angle))
    digits = _NAMED_ANGLES.get(value) or repr(value)
    return digits if "." in digits else digits.replace("e", ".0e")


def _require_finite(angle: object) -> None:
    """A reader would take ``nan`` or ``inf`` for the name of a variable."""
    if isinstance(angle, float) and not math.isfinite(angle):
        raise ValueError(f"the circuit has a gate with the angle {angle}")
