"""A file that holds each step once is the same circuit."""

import pytest
from qiskit import QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from qiskit.transpiler.passes import UnrollForLoops

import qpe_toolkit as qt
from tests import dense

H2 = qt.example("h2")
UNITARIES = {
    "lean": lambda: qt.Trotter(H2, 0.7, steps=3),
    "ladder": lambda: qt.Trotter(qt.models.ising(2), 0.7, steps=3, order=1, synthesis="ladder"),
    "fermionic": lambda: qt.Trotter(qt.models.hubbard(2), 0.7, steps=3, splitting="fermionic"),
    "walk": lambda: qt.BlockEncoding(qt.models.ising(2)).walk(),
}


def read_back(text):
    return (
        qasm2.loads(text) if text.startswith("OPENQASM 2") else UnrollForLoops()(qasm3.loads(text))
    )


def build(name, bits=3):
    unitary = UNITARIES[name]()
    circuit = qt.qpe_circuit(unitary, bits, "01" * (unitary.num_system_qubits // 2))
    return circuit.remove_final_measurements(inplace=False)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", UNITARIES)
def test_qiskit_reads_the_same_state_back(name, version):
    circuit = build(name, 4)
    text = qt.to_qasm(circuit, version=version, compact=True)
    assert ("_x2 " if version == 2 else "for ") in text
    found = Statevector(dense.lowered(read_back(text))).data
    assert found == pytest.approx(Statevector(dense.lowered(circuit)).data, abs=1e-10)


@pytest.mark.slow
def test_pytket_reads_the_same_distribution_back():
    from pytket.passes import DecomposeBoxes
    from pytket.qasm import circuit_from_qasm_str

    circuit = build("lean")
    read = circuit_from_qasm_str(qt.to_qasm(circuit, version=2, compact=True))
    DecomposeBoxes().apply(read)
    # The first qubit is pytket's highest, and its registers, phase and system, are in order.
    found = Statevector(read.get_statevector()).reverse_qargs().probabilities()
    assert found == pytest.approx(Statevector(dense.lowered(circuit)).probabilities(), abs=1e-9)


@pytest.mark.parametrize("version", [2, 3])
def test_the_file_grows_with_one_step(version):
    shallow = qt.to_qasm(build("lean", 3), version=version, compact=True)
    deep = qt.to_qasm(build("lean", 20), version=version)
    assert len(deep) < 8 * len(shallow)
    assert deep.count("gate step0 ") == 1


def test_a_parameter_stays_an_input_and_a_bound_one_is_written():
    time = Parameter("duration")
    circuit = qt.qpe_circuit(qt.Trotter(qt.models.ising(2), time, steps=3), 2, "01")
    circuit.remove_final_measurements()
    expected = Statevector(dense.lowered(circuit.assign_parameters([0.3]))).data
    unbound = read_back(qt.to_qasm(circuit, compact=True))
    bound = read_back(qt.to_qasm(circuit.assign_parameters([0.3]), version=2, compact=True))
    for read in unbound.assign_parameters([0.3]), bound:
        assert Statevector(dense.lowered(read)).data == pytest.approx(expected, abs=1e-10)


def test_a_register_may_have_the_name_of_a_step():
    inner = build("ladder")
    circuit = QuantumCircuit(QuantumRegister(inner.num_qubits, "step0")).compose(inner)
    found = read_back(qt.to_qasm(circuit, version=2, compact=True))
    assert Statevector(found).equiv(Statevector(dense.lowered(inner)))


def test_the_flat_form_of_a_deep_circuit_is_refused():
    with pytest.raises(qt.TooLargeError, match="past the limit"):
        qt.to_qasm(build("lean", 20), compact=False)


@pytest.mark.parametrize("version", [2, 3])
def test_a_step_may_hold_a_barrier(version):
    plan = qt.plan_energy(qt.models.heisenberg(3), precision=1.5, method="control_free")
    circuit = plan.circuits()[-1].remove_final_measurements(inplace=False)
    found = read_back(qt.to_qasm(circuit, version=version, compact=True))
    assert Statevector(dense.lowered(found)).equiv(Statevector(dense.lowered(circuit)))
