"""OpenQASM 2 and 3."""

import math

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit import Clbit, IfElseOp
from qiskit.circuit.library import U3Gate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

from qpe_toolkit._checks import require_integer
from qpe_toolkit._progress import progress
from qpe_toolkit.circuits._flatten import flatten

#: Gates of ``stdgates.inc``, whose matrices are Qiskit's, phase included.
_VERSION_3_GATES = (
    *("rx", "ry", "rz", "p", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx"),
    *("cx", "cy", "cz", "cp", "crx", "cry", "crz", "swap", "ccx"),
)
#: Qiskit's exporters let these pass as the names of registers, as they do those of gates.
_RESERVED = ("pi", "sin", "cos", "tan", "exp", "ln", "sqrt", "im", "u0")


@progress("writing OpenQASM")
def to_qasm(circuit: QuantumCircuit, *, version: int = 3) -> str:
    """Return a circuit as OpenQASM text, in standard gates that every reader knows.

    A circuit that measures nothing keeps its global phase, so it can be controlled later. OpenQASM
    2 has no condition on one bit of a register, so there such a circuit gets a register for each
    bit, in the same order.

    Args:
        circuit: A circuit. Its boxes and state preparations are opened.
        version: 2 or 3.

    Raises:
        TooLargeError: The circuit has more than 20 million gates.

    >>> from qpe_toolkit import qft_circuit
    >>> print(to_qasm(qft_circuit(1), version=2))
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[1];
    u3(pi/2,0,pi) q[0];
    """
    version = require_integer("version", version, least=2, most=3)
    try:
        flat = flatten(circuit, ("u3", "cx") if version == 2 else _VERSION_3_GATES)
        if flat.parameters:
            raise ValueError(f"the circuit has the unbound parameter {flat.parameters[0]}")
        flat = _with_plain_registers(flat)
        measures = "measure" in flat.count_ops()
        phase = 0.0 if measures else math.remainder(float(flat.global_phase), math.tau)
        return _version_2(flat, phase) if version == 2 else _version_3(flat, phase)
    except QiskitError as error:
        raise ValueError(f"OpenQASM {version} cannot hold this circuit: {error.message}") from None


def _with_plain_registers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Put the bits in registers that hold them in order, under names that are free."""
    taken = {*_RESERVED, *get_standard_gate_name_mapping()}
    names, registers = {register.name for register in (*circuit.qregs, *circuit.cregs)}, []
    for kind, default, bits, own in (
        (QuantumRegister, "q", circuit.qubits, circuit.qregs),
        (ClassicalRegister, "c", circuit.clbits, circuit.cregs),
    ):
        if [bit for register in own for bit in register] != list(bits):
            own, taken = [kind(bits=list(bits), name=default)], taken | names & {default}
        for register in own:
            name = register.name
            while name in taken or (name != register.name and name in names):
                name += "_"
            names.add(name)
            registers.append(register if name == register.name else kind(len(register), name))
    if registers == [*circuit.qregs, *circuit.cregs]:
        return circuit
    return QuantumCircuit(*registers).compose(circuit)


def _version_3(circuit: QuantumCircuit, phase: float) -> str:
    # With constants, an angle within 1e-9 of a multiple of π would be rounded to it.
    text = qasm3.dumps(circuit, disable_constants=True)
    return text + (f"gphase({phase!r});\n" if phase else "")


def _version_2(circuit: QuantumCircuit, phase: float) -> str:
    if circuit.has_control_flow_op():
        circuit = _with_conditions_on_registers(circuit)
    if phase and circuit.num_qubits:
        # There is no statement for a global phase, but this gate's square is one.
        for _ in range(2):
            circuit.append(U3Gate(math.pi, phase, math.pi), [0])
    return qasm2.dumps(circuit) + "\n"


def _with_conditions_on_registers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Give each gate of a branch its own condition, and each bit that is tested a register."""
    branches = [item.operation for item in circuit.data if item.is_control_flow()]
    for branch in branches:
        simple = isinstance(branch, IfElseOp) and isinstance(branch.condition, tuple)
        if not simple or len(branch.blocks) > 1 or _writes_or_branches(branch.blocks[0]):
            raise ValueError(
                "OpenQASM 2 has no control flow but a plain 'if' around gates; use version=3"
            )
    tested = [branch.condition[0] for branch in branches]
    registers = circuit.cregs
    if any(isinstance(target, Clbit) for target in tested):
        if any(isinstance(target, ClassicalRegister) and len(target) > 1 for target in tested):
            raise ValueError("OpenQASM 2 cannot test both bits and registers; use version=3")
        registers = [
            ClassicalRegister(bits=[bit], name=f"c{index}")
            for index, bit in enumerate(circuit.clbits)
        ]
    own = {register[0]: register for register in registers if len(register) == 1}
    split = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *registers)
    for item in circuit.data:
        if not item.is_control_flow():
            split._append(item)
            continue
        (body,), (target, value) = item.operation.blocks, item.operation.condition
        register = own[target] if isinstance(target, Clbit) else own.get(target[0], target)
        wires = dict(zip(body.qubits, item.qubits, strict=True))
        for gate in body.data:
            with split.if_test((register, int(value))):
                split.append(gate.operation, [wires[qubit] for qubit in gate.qubits])
    return split


def _writes_or_branches(body: QuantumCircuit) -> bool:
    return body.has_control_flow_op() or "measure" in body.count_ops()
