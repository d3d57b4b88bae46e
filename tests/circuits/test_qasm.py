import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit import Parameter, Qubit
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation
from qiskit.quantum_info import Operator, Statevector

import qpe_toolkit as qt
from tests import dense

H, STATE = dense.random_sum(5, 2), dense.random_state(5, 2)
FORMULA, MATRIX = qt.Trotter(H, 0.6, steps=2), dense.layered_formula(H, 0.6, 2, 2)

pytestmark = pytest.mark.parametrize("version", [2, 3])


def read_back(circuit, version):
    return {2: qasm2, 3: qasm3}[version].loads(qt.to_qasm(circuit, version=version))


@pytest.mark.parametrize("unitary", [FORMULA, MATRIX])
@pytest.mark.parametrize("window", ["uniform", "sine", "kaiser"])
def test_qpe_keeps_its_distribution(version, unitary, window):
    circuit = read_back(qt.qpe_circuit(unitary, 3, STATE, window=window), version)
    expected = dense.qpe_distribution(MATRIX, 3, STATE, window)
    assert dense.branching_distribution(circuit) == pytest.approx(expected, abs=1e-9)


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
    with pytest.raises(ValueError, match="unbound parameter t"):
        qt.to_qasm(circuit, version=version)
    with pytest.raises(qt.TooLargeError, match="gates"):
        qt.to_qasm(qt.qpe_circuit(FORMULA, 30), version=version)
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
