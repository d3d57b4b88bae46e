import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import evolved_operator_ansatz, excitation_preserving
from qiskit.quantum_info import SparsePauliOp, Statevector, random_hermitian

import qpe_toolkit as qt
from qpe_toolkit.preparation._gradient import GRADIENT_GATES, EnergySurface
from qpe_toolkit.preparation._variational import lower_with_parameters
from qpe_toolkit.problems._problem import as_hamiltonian
from tests import dense


def mean(h, circuit):
    state = Statevector(dense.lowered(circuit)).data
    return np.vdot(state, dense.matrix(h) @ state).real


def test_the_heisenberg_chain_gains_weight_on_its_ground_state():
    chain = qt.models.heisenberg(8)
    levels, vectors = np.linalg.eigh(dense.matrix(chain.hamiltonian))
    found = qt.variational_state(chain, "01010101", seed=0)
    weight = abs(np.vdot(vectors[:, 0], Statevector(found.circuit).data)) ** 2
    assert weight > 6 * abs(vectors[0b01010101, 0]) ** 2 > 0.75
    assert found.energy == pytest.approx(mean(chain.hamiltonian, found.circuit))
    result = qt.estimate_energy(chain, found.circuit, precision=0.05, seed=0)
    assert dense.holds(result, levels[0])
    assert result.weight == pytest.approx(weight, abs=0.02)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_a_complex_hamiltonian_in_any_unit(scale):
    h = dense.random_sum(0, 2, 9)
    found = qt.variational_state(scale * h, seed=0, reps=1)
    assert found.energy / scale == pytest.approx(np.linalg.eigvalsh(dense.matrix(h))[0], abs=1e-5)


def test_other_inputs():
    matrix = random_hermitian(2, seed=0).data
    found = qt.variational_state(matrix, "0", reps=0, optimizer="Nelder-Mead", seed=0)
    assert found.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-4)
    assert "parameters" in repr(found)
    h2, double = qt.example("h2"), evolved_operator_ansatz([SparsePauliOp("XXXY")])
    assert qt.variational_state(h2, ansatz=double).energy == pytest.approx(dense.FULL_CI["h2"])
    found = qt.variational_state(
        qt.models.heisenberg(2), "01", ansatz=excitation_preserving(2), seed=0
    )
    assert found.energy == pytest.approx(-3)


def test_the_gradient():
    a, b, h = Parameter("a"), Parameter("b"), dense.random_sum(0, 2, 9)
    circuit = QuantumCircuit(2)
    circuit.u(a, b, 0.3, 0), circuit.cry(a * b, 0, 1), circuit.rxx(2 * a.sin(), 0, 1), circuit.t(1)
    surface, point = (
        EnergySurface(as_hamiltonian(h), lower_with_parameters(circuit, GRADIENT_GATES), [a, b]),
        np.array([0.4, 1.1]),
    )
    energy, gradient = surface(point)
    assert energy == pytest.approx(mean(h, circuit.assign_parameters(point)))
    beside = [mean(h, circuit.assign_parameters(point + step)) for step in 1e-7 * np.eye(2)]
    assert gradient == pytest.approx((np.array(beside) - energy) / 1e-7, abs=1e-5)


def test_from_shots():
    found = qt.variational_state(dense.H1, "0", reps=0, shots=4000, seed=0)
    assert found.energy < -0.95
    assert abs(found.energy - mean(dense.H1, found.circuit)) < 4 * found.std_error < 0.08


@pytest.mark.parametrize(
    ("problem", "ground", "within"),
    [
        (qt.example("lih"), dense.FULL_CI["lih"], 1e-4),
        (qt.models.hubbard(4, interaction=2), -2.875943, 0.01),
    ],
)
def test_coupled_cluster_conserves_the_electrons_and_beats_the_mean_field(problem, ground, within):
    result = qt.variational_state(problem, starts=1, seed=1)
    vector = dense.final_state(result.circuit)
    assert np.vdot(vector, problem.hamiltonian.to_matrix(True) @ vector) == pytest.approx(
        result.energy, abs=1e-9
    )
    assert ground - 1e-6 < result.energy < ground + within
    assert set(np.bitwise_count(np.flatnonzero(np.abs(vector) > 1e-9))) == {4}


def test_bad_arguments():
    measuring = excitation_preserving(2)
    measuring.measure_all()
    for options, message in [
        ({"ansatz": measuring}, "gates only"),
        ({"ansatz": QuantumCircuit(2)}, "no parameters"),
        ({"ansatz": excitation_preserving(3)}, "has 3 qubits"),
        ({"ansatz": "ucc"}, "ansatz must be one of"),
        ({"ansatz": "uccsd"}, "conserves the number of ones, but H does not"),
        ({"optimizer": "BFGS", "shots": 100}, "optimizer must be one of"),
        ({"backend": "fake_manila"}, "give shots"),
    ]:
        with pytest.raises(ValueError, match=message):
            qt.variational_state(qt.models.ising(2), **options)
