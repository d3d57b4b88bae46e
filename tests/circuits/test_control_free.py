"""Circuits with no control on the evolution measure the signal of the formula that they hold."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector

import qpe_toolkit as qt
from tests import dense
from tests.dense import lowered


def chances(circuit):
    """The distribution of the measured integer."""
    measures = sorted(circuit.get_instructions("measure"), key=lambda m: m.clbits[0]._index)
    qubits = [circuit.find_bit(m.qubits[0]).index for m in measures]
    return Statevector(lowered(circuit.remove_final_measurements(False))).probabilities(qubits)


def step_matrix(hamiltonian, time, ordering):
    layers = qt.commuting_layers(hamiltonian, ordering=ordering)
    return dense.product_formula([layer.to_matrix() for layer in layers], time, order=2)


def assert_signal(circuits, step, powers, vector):
    signal = [np.vdot(vector, np.linalg.matrix_power(step, k) @ vector) for k in powers]
    assert max(abs(np.imag(signal))) > 0.02
    expected = np.outer(signal, [1, -1j, -1, 1j]).real.ravel()
    assert [p[0] - p[1] for p in map(chances, circuits)] == pytest.approx(expected, abs=1e-9)


def with_ones(size, ones, seed):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=(2**size, 2)) @ [1, 1j] * (np.bitwise_count(range(2**size)) == ones)
    return vector / np.linalg.norm(vector)


def count_neighbours(circuit):
    pairs = {frozenset(gate.qubits) for gate in lowered(circuit).get_instructions("cx")}
    return [sum(qubit in pair for pair in pairs) for qubit in circuit.qubits]


SHUFFLED = [(3, 0, 1.0), (0, 4, 0.3), (4, 1, -0.8), (1, 2, 1.4)]
CONSERVING = {
    "xxz in a field": (qt.models.heisenberg(4, anisotropy=0.6, field=0.4), "line", "0101"),
    "xx": (qt.models.heisenberg(5, anisotropy=0, field=0.3), "line", "10010"),
    "shuffled": (qt.models.heisenberg(SHUFFLED), "line", "01100"),
    "ring": (qt.models.heisenberg(6, periodic=True), "line", "010011"),
    "hubbard": (qt.models.hubbard(3), "line", "010101"),
    "ladder": (qt.models.heisenberg((2, 3), field=0.2), "line", "001011"),
    "h2": (qt.example("h2"), "auto", "0101"),
}


@pytest.mark.parametrize("name", CONSERVING)
def test_a_reference_gives_the_signal(name):
    problem, ordering, label = CONSERVING[name]
    step = step_matrix(problem, -0.3, ordering)
    formula = qt.Trotter(problem, -0.3, ordering=ordering)
    circuits = qt.reference_test_circuits(formula, [0, 3], label)
    assert_signal(circuits, step, [0, 3], Statevector.from_label(label).data)
    if ordering == "line":
        assert max(count_neighbours(circuits[-1])) == 2


@pytest.mark.parametrize("ones", [1, 2, 3, 0])
def test_a_reference_takes_any_state_with_a_definite_number(ones):
    chain = qt.models.heisenberg(4, field=0.3)
    vector = with_ones(4, ones, seed=ones)
    circuits = qt.reference_test_circuits(qt.Trotter(chain, 0.6, steps=2), [1], vector)
    assert_signal(circuits, step_matrix(chain, 0.3, "auto"), [2], vector)


def test_a_circuit_that_does_not_keep_the_vacuum_is_prepared_anew():
    singlets = QuantumCircuit(4)
    singlets.x(range(4))
    singlets.h([0, 2])
    singlets.cx([0, 2], [1, 3])
    chain = qt.models.heisenberg(4)
    circuits = qt.reference_test_circuits(qt.Trotter(chain, 0.3), [2], singlets)
    assert_signal(circuits, step_matrix(chain, 0.3, "auto"), [2], Statevector(singlets).data)


def test_a_step_takes_three_gates_for_a_bond_and_for_a_swapped_rung():
    def count_per_step(problem, label):
        formula = qt.Trotter(problem, 0.2, ordering="line")
        circuits = qt.reference_test_circuits(formula, [1, 2], label)
        one, two = (lowered(circuit).count_ops()["cx"] for circuit in circuits[::4])
        return two - one

    assert count_per_step(qt.models.heisenberg(8), "01" * 4) == 21
    assert count_per_step(qt.models.hubbard(4), "01" * 4) == 36


REVERSIBLE = {
    "ising": (qt.models.ising(4, field=0.7), "line"),
    "shuffled": (qt.models.ising(SHUFFLED, field=-1.1), "line"),
    "ring": (qt.models.ising(4, periodic=True), "line"),
    "no field": (qt.models.ising(SHUFFLED, field=0), "line"),
    "xy": (SparsePauliOp(["IXX", "IYY", "YYI", "XXI", "III"], [1, 0.3, -0.5, 9, 2]), "line"),
    "yz": (SparsePauliOp(["IZZ", "IYY", "YYI", "III"], [1, 0.3, -0.5, 2]), "line"),
    "xz": (SparsePauliOp(["IZZ", "IXX", "XXI", "III"], [1, 0.3, -0.5, 2]), "line"),
    "strings": (SparsePauliOp(["XZX", "IIZ", "ZII", "III"], [1, 0.3, -0.5, 2]), "auto"),
}


@pytest.mark.parametrize("name", REVERSIBLE)
def test_reversal_gives_the_signal_at_twice_the_power(name):
    hamiltonian, ordering = REVERSIBLE[name]
    size = hamiltonian.num_qubits
    vector = dense.random_state(1, size)
    circuits = qt.reversal_test_circuits(
        qt.Trotter(hamiltonian, 0.3, ordering=ordering), [0, 2], vector
    )
    step = step_matrix(hamiltonian, 0.3, ordering)
    assert_signal(circuits, step, [0, 4], vector)
    if ordering == "line":
        circuits = qt.reversal_test_circuits(qt.Trotter(hamiltonian, 0.3, ordering="line"), [2])
        assert max(count_neighbours(circuits[-1])) == 2


def test_what_has_no_such_circuits_is_refused():
    spins = qt.Trotter(qt.models.heisenberg(3), 0.1)
    ising = qt.Trotter(qt.models.ising(3), 0.1)
    with pytest.raises(ValueError, match="is an eigenstate of each layer"):
        qt.reference_test_circuits(ising, [1], "001")
    with pytest.raises(ValueError, match="overlaps with them"):
        qt.reference_test_circuits(spins, [1], "+++")
    with pytest.raises(ValueError, match="no Pauli string anticommutes"):
        qt.reversal_test_circuits(spins, [1])
    with pytest.raises(ValueError, match="order 1"):
        qt.reversal_test_circuits(qt.Trotter(qt.models.ising(3), 0.1, order=1), [1])
    with pytest.raises(ValueError, match="pure state"):
        qt.reversal_test_circuits(ising, [1], DensityMatrix(np.eye(8) / 8))
    with pytest.raises(TypeError, match="must be a Trotter"):
        qt.reversal_test_circuits(ising.circuit(), [1])
    with pytest.raises(ValueError, match="a chain, a ladder or a ring"):
        qt.Trotter(qt.models.ising((3, 3)), 0.1, ordering="line").circuit()
