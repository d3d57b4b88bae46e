import re

import numpy as np
import pyqasm
import pytest
from openqasm3 import ast
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, transpile
from qiskit.circuit import Clbit, Parameter, Qubit
from qiskit.circuit.library import (
    PauliEvolutionGate,
    StatePreparation,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Operator, Statevector

import qpe_toolkit as qt
from tests import dense

H, STATE = dense.random_sum(5, 2), dense.random_state(5, 2)
FORMULA, MATRIX = qt.Trotter(H, 0.6, steps=2), dense.layered_formula(H, 0.6, 2, 2)

pytestmark = pytest.mark.parametrize("version", [2, 3])


def read_back(circuit, version):
    """Every text must satisfy pyqasm, which shares no code with Qiskit's writers, as well."""
    text = qt.to_qasm(circuit, version=version)
    pyqasm.loads(text).validate()
    return qasm2.loads(text, strict=True) if version == 2 else qasm3.loads(text)


@pytest.mark.parametrize("unitary", [FORMULA, MATRIX])
@pytest.mark.parametrize("window", ["uniform", "sine", "kaiser"])
@pytest.mark.slow
def test_qpe_keeps_its_distribution(version, unitary, window):
    circuit = read_back(qt.qpe_circuit(unitary, 3, STATE, window=window), version)
    expected = dense.qpe_distribution(MATRIX, 3, STATE, window)
    assert dense.branching_distribution(circuit) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_conditions_on_single_bits_survive(version):
    circuit = read_back(qt.iterative_qpe_circuit(FORMULA, 4, STATE), version)
    assert [len(register) for register in circuit.cregs] == {2: [1] * 4, 3: [4]}[version]
    expected = dense.qpe_distribution(MATRIX, 4, STATE)
    assert dense.branching_distribution(circuit) == pytest.approx(expected, abs=1e-9)


def test_a_block_keeps_its_global_phase(version):
    block = FORMULA.circuit()
    assert abs(np.sin(float(block.global_phase))) > 0.01
    assert Operator(read_back(block, version)).data == pytest.approx(MATRIX, abs=1e-10)


@pytest.mark.parametrize("way", ["initialize", "prepare_state"])
def test_a_complex_state_survives(version, way):
    circuit = QuantumCircuit(3)
    getattr(circuit, way)(STATE, [1, 2])
    assert Statevector(read_back(circuit, version)).data[::2] == pytest.approx(STATE, abs=1e-10)


def test_gates_that_the_readers_lack_are_opened(version):
    circuit = QuantumCircuit(3)
    circuit.append(StatePreparation(STATE), [0, 1])
    circuit.cp(0.3, 0, 1), circuit.rxx(0.4, 1, 2), circuit.u(1, 2, 3, 0), circuit.sxdg(1)
    circuit.cswap(0, 1, 2, ctrl_state=0), circuit.rz(3e-10, 2)
    circuit.append(PauliEvolutionGate(H, 0.5), [0, 2])
    circuit.append(StatePreparation(STATE).inverse(), [0, 1])
    expected = dense.unitary_of(circuit)
    assert Operator(read_back(circuit, version)).data == pytest.approx(expected, abs=1e-11)


def test_names_stay_names(version):
    name = "a];\nx q[0]; //"
    circuit = QuantumCircuit(QuantumRegister(1, name), ClassicalRegister(1, name + "2"), name=name)
    circuit.append(QuantumCircuit(1, name=name).to_gate(label=name), [0])
    circuit.measure(0, 0)
    assert dict(read_back(circuit, version).count_ops()) == {"measure": 1}


def test_refusals(version):
    circuit = QuantumCircuit(1)
    circuit.rz(Parameter("t"), 0)
    with pytest.raises(ValueError, match=r"unbound parameter t.*version=3"):
        qt.to_qasm(circuit, version=2)
    with pytest.raises(qt.TooLargeError, match="gates"):
        qt.to_qasm(qt.qpe_circuit(FORMULA, 30), version=version, compact=False)
    with pytest.raises(TypeError, match="list"):
        qt.to_qasm([circuit], version=version)
    with pytest.raises(ValueError, match="version"):
        qt.to_qasm(circuit, version=2 * version)


def test_an_else_branch_needs_version_3(version):
    circuit = QuantumCircuit(2, 2)
    circuit.h(0), circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)) as otherwise:
        circuit.h(1)
    with otherwise:
        circuit.x(1)
    if version == 2:
        with pytest.raises(ValueError, match="version=3"):
            qt.to_qasm(circuit, version=2)
    else:
        assert len(read_back(circuit, 3).get_instructions("if_else")[0].operation.blocks) == 2


@pytest.mark.parametrize("name", ["x", "u3", "pi", "sin", "im", "q"])
def test_any_registers_keep_the_order_of_the_bits(version, name):
    circuit = QuantumCircuit([Qubit()], QuantumRegister(1, "r"), ClassicalRegister(1, name))
    circuit.add_register(ClassicalRegister(1, "m"))
    circuit.x(0), circuit.measure(0, 0)
    with circuit.if_test((circuit.cregs[0], 1)):
        circuit.h(1)
    circuit.measure(1, 1)
    again = read_back(circuit, version)
    assert again.find_bit(again.data[0].qubits[0]).index == 0
    assert dense.branching_distribution(again) == pytest.approx([0, 0.5, 0, 0.5])


@pytest.mark.parametrize("name", ["barrier", "reset", "measure", "h"])
def test_a_box_is_not_taken_for_its_namesake(version, name):
    box, circuit = QuantumCircuit(1, name=name), QuantumCircuit(1)
    box.rx(0.3, 0)
    circuit.append(box.to_gate(), [0])
    assert Operator(read_back(circuit, version)) == Operator(box)


ANGLES = [5e-05, -1e-05, 1e16, -1.5e22, 3e-13, 5e-324, 0.1 + 0.2, 7.0, np.pi / 2, np.pi / 3 + 1e-13]


@pytest.mark.parametrize("angle", ANGLES)
def test_an_angle_keeps_all_its_digits(version, angle):
    circuit = QuantumCircuit(1)
    circuit.ry(angle, 0)
    assert read_back(circuit, version).data[0].params[0] == angle
    text = qt.to_qasm(circuit, version=version)
    module = pyqasm.loads(text)
    module.unroll(external_gates=["u3"])
    gate = next(
        node for node in module.unrolled_ast.statements if isinstance(node, ast.QuantumGate)
    )
    assert gate.arguments[0].value == angle
    # The grammar allows 5.e-05, but pytket reads it as 5·e − 5 = 8.59.
    assert not re.search(r"\b\d+\.(?!\d)", text)


@pytest.mark.parametrize("angle", [np.nan, np.inf])
def test_an_angle_must_be_finite(version, angle):
    circuit = QuantumCircuit(1)
    circuit.ry(angle, 0)
    with pytest.raises(ValueError, match=f"(?i) {angle}"):
        qt.to_qasm(circuit, version=version)


def words_of_the_grammar():
    """The lexer of OpenQASM 3 lists its keywords, apart from those that it matches by a pattern."""
    from openqasm3._antlr.qasm3Lexer import qasm3Lexer

    listed = [word.strip("'") for word in qasm3Lexer.literalNames]
    return [*filter(str.isidentifier, listed), "true", "false", "pragma"]


@pytest.mark.parametrize(
    "names",
    [
        pytest.param(words_of_the_grammar(), id="keywords"),
        pytest.param(["opaque", "pi", "tau", "euler", "ln", "sqrt", "arccos"], id="built in"),
        pytest.param([*get_standard_gate_name_mapping(), "cphase", "phase", "U", "CX"], id="gates"),
        pytest.param(["Q", "_q", "1st", "", "π", "état", "量子", "a\nb", "$0", "x²"], id="odd"),
        pytest.param(["a b", "a-b", "a_b", "a_b_0", "bit", "bit_0", "A", "reg_A"], id="collisions"),
    ],
)
@pytest.mark.parametrize("kind", [QuantumRegister, ClassicalRegister])
def test_a_register_may_have_any_name(version, names, kind):
    other = {QuantumRegister: ClassicalRegister, ClassicalRegister: QuantumRegister}[kind]
    circuit = QuantumCircuit(*(kind(1, name) for name in names), other(len(names), "other"))
    circuit.measure(range(len(names)), range(len(names))[::-1])
    again = read_back(circuit, version)
    wires = [
        [again.find_bit(bit).index for bit in item.qubits + item.clbits] for item in again.data
    ]
    assert sorted(wires) == [[k, len(names) - 1 - k] for k in range(len(names))]
    declared = re.findall(
        r"^(?:[qc]reg|\w*bit\[\d+\]) ([^[;]*)", qt.to_qasm(circuit, version=version), re.M
    )
    assert len(set(declared)) == len(names) + 1
    assert all(re.fullmatch("[a-z][A-Za-z0-9_]*", name) for name in declared)


def test_only_the_export_renames_and_only_where_it_must(version):
    circuit = qt.qpe_circuit(FORMULA, 2, STATE)
    circuit.add_register(ClassicalRegister(1, "bit_0"), ClassicalRegister(0, "empty"))
    again = read_back(circuit, version)
    assert [register.name for register in again.qregs + again.cregs] == [
        "bit_1",
        "system",
        "phase_0",
        "bit_0",
    ]
    assert [register.name for register in circuit.qregs] == ["bit", "system"]


def test_the_registers_of_single_bits_get_free_names_that_sort_in_order(version):
    circuit = QuantumCircuit(QuantumRegister(2, "c00"), ClassicalRegister(11, "m"))
    circuit.h(0), circuit.measure(0, 10)
    with circuit.if_test((circuit.clbits[10], 1)):
        circuit.x(1), circuit.barrier(1)
    circuit.measure(1, 2)
    again = read_back(circuit, version)
    assert [register.name for register in again.cregs] == sorted(
        register.name for register in again.cregs
    )
    assert dense.branching_distribution(again)[[0, 2**10 + 2**2]] == pytest.approx([0.5, 0.5])


def test_a_condition_survives_beside_a_bit_with_no_register(version):
    circuit = QuantumCircuit(QuantumRegister(2), [Clbit()], ClassicalRegister(1, "true"))
    circuit.h(0), circuit.measure(0, 1)
    with circuit.if_test((circuit.clbits[1], 1)):
        circuit.x(1)
    circuit.measure(1, 0)
    assert dense.branching_distribution(read_back(circuit, version)) == pytest.approx(
        [0.5, 0, 0, 0.5]
    )


def test_a_nested_condition_follows_its_register_to_the_new_name(version):
    register = ClassicalRegister(2, "true")
    circuit = QuantumCircuit(QuantumRegister(2), register)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((register[1], 1)), circuit.if_test((register, 2)):
        circuit.x(1)
    if version == 2:
        with pytest.raises(ValueError, match="version=3"):
            qt.to_qasm(circuit, version=2)
    else:
        tested, value = (
            read_back(circuit, 3).data[-1].operation.blocks[0].data[0].operation.condition
        )
        assert (tested.name, value) == ("true_0", 2)


def placed(circuit):
    """The gates in order, each with its angles and the numbers of its qubits."""
    return [
        (item.name, item.params, [circuit.find_bit(qubit).index for qubit in item.qubits])
        for item in circuit.data
    ]


@pytest.mark.parametrize(("device", "gate"), [("fake_brisbane", "ecr"), ("fake_torino", "cz")])
@pytest.mark.slow
def test_a_device_keeps_its_gates_and_its_qubits(version, device, gate):
    circuit = qt.transpile_for(qt.qpe_circuit(FORMULA, 1, STATE), device)
    assert gate in circuit.count_ops()
    assert circuit.layout.initial_index_layout(filter_ancillas=True) != [0, 1, 2]
    again = read_back(circuit, version)
    for qubit in range(circuit.num_qubits):
        ours = [gate for gate in placed(circuit) if qubit in gate[2]]
        theirs = [gate for gate in placed(again) if qubit in gate[2]]
        assert ours == theirs
    assert (again.layout is not None) == (version == 3)


def test_any_standard_gate_of_a_device_is_declared_rightly(version):
    gates = get_standard_gate_name_mapping()
    names = sorted(gates.keys() - {"measure", "reset", "delay", "global_phase"})
    rng, circuit = np.random.default_rng(0), QuantumCircuit(4)
    for name in names:
        gate = gates[name].base_class(*rng.normal(size=len(gates[name].params)))
        circuit.append(gate, rng.permutation(4)[: gate.num_qubits].tolist())
    expected = dense.unitary_of(circuit)
    circuit.ensure_physical()
    again = read_back(circuit, version)
    assert len(again) == len(names)
    assert abs(np.vdot(Operator(again).data, expected)) == pytest.approx(16, abs=1e-10)


@pytest.mark.parametrize("name", ["q", "system"])
def test_a_swap_that_the_transpiler_removed_is_not_lost_in_silence(version, name):
    circuit = QuantumCircuit(QuantumRegister(2, name))
    circuit.x(0), circuit.swap(0, 1)
    with pytest.warns(qt.QPEWarning, match=r"\[0, 1\] to \[1, 0\]"):
        qt.to_qasm(transpile(circuit, basis_gates=["u", "cx"]), version=version)
    circuit.add_register(ClassicalRegister(2, "c"))
    circuit.measure([0, 1], [0, 1])
    again = read_back(transpile(circuit, basis_gates=["u", "cx"]), version)
    assert dense.branching_distribution(again) == pytest.approx([0, 0, 1, 0])


@pytest.mark.parametrize("unit", ["dt", "us"])
def test_a_delay_keeps_its_unit_or_is_refused(version, unit):
    circuit = QuantumCircuit(1)
    circuit.delay(16, 0, unit=unit)
    if version == 3:
        assert {"dt": "delay[16dt]", "us": "delay[1.6e-05s]"}[unit] in qt.to_qasm(circuit)
    elif unit == "dt":
        assert qasm2.loads(qt.to_qasm(circuit, version=2)).data[0].params == [16]
    else:
        with pytest.raises(ValueError, match="version=3"):
            qt.to_qasm(circuit, version=2)
