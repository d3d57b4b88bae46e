import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm

import qpe_toolkit as qt
from qpe_toolkit.gates._givens import prepare_determinant, rotate_orbitals
from qpe_toolkit.gates.states._sparse_preparation import append_controlled_ry, prepare_sparse
from qpe_toolkit.problems._problem import as_hamiltonian
from qpe_toolkit.problems._state_input import as_state
from tests import dense


def prepared(state, num_qubits):
    problem = qt.Problem(SparsePauliOp("Z" * num_qubits), state)
    return Statevector(dense.lowered(problem.initial_state)).data


def test_labels_follow_qiskit():
    assert np.allclose(prepared("01+-rl", 6), Statevector.from_label("01+-rl").data)


def test_amplitudes_of_many_magnitudes_are_prepared_with_their_phase():
    vector = dense.random_state(0, 8) * 10 ** np.random.default_rng(0).uniform(-14, 0, 256)
    vector /= np.linalg.norm(vector)
    assert np.abs(prepared(vector, 8) - vector).max() < 1e-9


def test_initialize_becomes_gates():
    circuit, vector = QuantumCircuit(3), dense.random_state(1, 2)
    circuit.initialize(vector, [1, 2])
    assert np.allclose(prepared(circuit, 3), np.kron(vector, [1, 0]))


@pytest.mark.parametrize(
    ("state", "cause"),
    [("0", "1 qubits"), ("0a", "label"), ([1, 1, 0, 0], "norm"), ([1, 0, 0], "4 amplitudes")],
)
def test_bad_states_are_refused(state, cause):
    with pytest.raises(ValueError, match=cause):
        prepared(state, 2)


def random_circuit(seed, groups):
    """Gates of every plain kind, each within one group of qubits."""
    rng, circuit = (
        np.random.default_rng(seed),
        QuantumCircuit(sum(map(len, groups)), global_phase=1),
    )
    for group in groups * 3:
        a, b, c = rng.permutation(group).tolist()
        circuit.u(*rng.normal(size=3), a)
        circuit.cu(*rng.normal(size=4), a, b)
        circuit.ccx(b, a, c)
        circuit.swap(a, c)
        circuit.cy(c, b)
        circuit.cx(b, a)
    return circuit


def test_a_circuit_is_read_group_by_group():
    circuit = random_circuit(0, [[0, 4, 5], [1, 2, 6], [3, 7, 8]])
    state = as_state(circuit, None)
    assert [factor.qubits.tolist() for factor in state.factors] == [[0, 4, 5], [1, 2, 6], [3, 7, 8]]
    assert np.allclose(state.to_vector(), Statevector(circuit).data)


def test_moments_are_exact_for_a_product_too_wide_to_write_out():
    operator, small = dense.random_sum(3, 6, 20), random_circuit(1, [[0, 2, 5], [1, 3, 4]])
    wide = small.tensor(random_circuit(2, np.arange(90).reshape(-1, 3).tolist()))
    vector = Statevector(small).data
    image = dense.matrix(operator) @ vector
    mean = np.vdot(vector, image).real
    moments = as_hamiltonian(operator ^ SparsePauliOp("I" * 90)).moments(as_state(wide, None))
    assert moments == pytest.approx((mean, np.linalg.norm(image - mean * vector)))


@pytest.mark.parametrize(("width", "count"), [(1, 1), (1, 2), (3, 8), (6, 9), (9, 300)])
def test_sparse_amplitudes_are_prepared_with_their_phase(width, count):
    states = np.random.default_rng(count).choice(2**width, count, replace=False)
    vector = np.zeros(2**width, dtype=complex)
    vector[states] = dense.random_state(0, width)[:count]
    vector /= np.linalg.norm(vector)
    circuit = prepare_sparse(states[:, None] >> np.arange(width) & 1 == 1, vector[states])
    assert np.allclose(dense.final_state(circuit), vector)


@pytest.mark.parametrize("count", range(9))
def test_a_controlled_rotation_acts_on_one_pattern(count):
    circuit = QuantumCircuit(count + 1)
    vector = dense.random_state(1, count + 1)
    expected = vector.copy()
    append_controlled_ry(circuit, 0.8, [(k, k % 3 > 0) for k in range(1, count + 1)], 0)
    low = sum(1 << k for k in range(1, count + 1) if k % 3)
    expected[low : low + 2] = expm(-0.4j * dense.PAULIS["Y"]) @ vector[low : low + 2]
    assert np.allclose(Statevector(vector).evolve(dense.lowered(circuit)).data, expected)


@pytest.mark.parametrize("count", range(6))
def test_a_determinant_has_its_minors_as_amplitudes(count):
    orbitals = np.linalg.qr(np.random.default_rng(count).normal(size=(5, 5)))[0]
    expected = np.zeros(32)
    for rows in itertools.combinations(range(5), count):
        expected[sum(1 << row for row in rows)] = np.linalg.det(orbitals[list(rows), :count])
    circuit = prepare_determinant(orbitals[:, :count])
    assert abs(dense.final_state(circuit) @ expected) == pytest.approx(1)
    assert dense.cx_count(circuit) == 2 * count * (5 - count)
    assert np.allclose(dense.unitary_of(rotate_orbitals(orbitals))[:, 2**count - 1], expected)
