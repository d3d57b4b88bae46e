"""Density matrices as states, and lists of Pauli sums as Hamiltonians."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, random_density_matrix, random_unitary

import qpe_toolkit as qt
from tests import dense

H = SparsePauliOp(["XX", "ZI", "IY", "II"], [0.3, 0.5, 0.2, 0.4])
RHO = random_density_matrix(4, rank=3, seed=1)


def mixed_distribution(matrix, rho, num_bits):
    weights, states = np.linalg.eigh(rho.data)
    padded = np.pad(states, ((0, len(matrix) - len(states)), (0, 0)))
    return weights @ [dense.qpe_distribution(matrix, num_bits, own) for own in padded.T]


@pytest.mark.parametrize(
    "unitary", [qt.Trotter(H, 1.0, steps=3), qt.BlockEncoding(H).walk(), random_unitary(4, seed=1)]
)
def test_a_mixture_gives_the_mean_of_its_distributions(unitary):
    matrix = dense.unitary_of(unitary.circuit()) if hasattr(unitary, "circuit") else unitary.data
    wanted = mixed_distribution(matrix, RHO, 3)
    for backend in ("aer", "spectral"):
        found = qt.phase_distribution(unitary, 3, RHO, backend=backend)
        np.testing.assert_allclose(found, wanted, atol=1e-9)
    final = dense.final_state(qt.qpe_circuit(unitary, 3, RHO, measure=False))
    np.testing.assert_allclose((np.abs(final.reshape(-1, 8)) ** 2).sum(axis=0), wanted, atol=1e-9)


def test_a_mixture_keeps_off_the_padding():
    matrix, rho = random_unitary(3, seed=1).data, random_density_matrix(3, seed=2)
    found = qt.phase_distribution(matrix, 4, rho)
    np.testing.assert_allclose(found, mixed_distribution(matrix, rho, 4), atol=1e-9)


@pytest.mark.parametrize("hamiltonian", [H, dense.matrix(H)])
def test_each_level_has_its_population(hamiltonian, tmp_path):
    levels, states = np.linalg.eigh(dense.matrix(H))
    populations = [0.1, 0.0, 0.6, 0.3]
    rho = DensityMatrix(states * populations @ states.conj().T)
    result = qt.estimate_energy(hamiltonian, rho, precision=0.02, seed=1)
    assert dense.holds(result, levels[0])
    assert [peak.weight for peak in result.peaks] == pytest.approx([0.1, 0.6, 0.3], abs=0.02)
    result.save(tmp_path / "result.json")
    assert "purified by 2 more qubits" in str(qt.load_result(tmp_path / "result.json"))


def test_a_pure_density_matrix_takes_no_further_qubit():
    rho = DensityMatrix(state := dense.random_state(2, 2))
    assert qt.qpe_circuit(qt.Trotter(H, 1.0), 3, rho).num_qubits == 5
    assert abs(
        np.vdot(dense.final_state(qt.Problem(H, rho).initial_state), state)
    ) == pytest.approx(1)


@pytest.mark.parametrize(
    ("rho", "cause"),
    [
        (np.eye(4), "trace 1"),
        (np.diag([1.5, -0.5, 0, 0]), "negative"),
        (np.triu(np.ones((4, 4))) / 4, "Hermitian"),
        (np.eye(2) / 2, "must have 4 rows"),
    ],
)
def test_what_is_no_density_matrix_is_refused(rho, cause):
    with pytest.raises(ValueError, match=cause):
        qt.estimate_energy(H, DensityMatrix(rho), precision=0.1)


def test_a_call_that_returns_a_state_refuses_a_mixture():
    with pytest.raises(ValueError, match="mixture of 3 states"):
        qt.evolve(H, RHO, 1.0, error=0.1)


def test_a_list_of_pauli_sums_is_their_sum_in_order():
    parts = [H[:2], H[2:]]
    assert qt.Problem(parts).hamiltonian.to_list() == H.to_list()
    result = qt.estimate_energy(parts, precision=0.02, seed=1)
    assert dense.holds(result, np.linalg.eigvalsh(dense.matrix(H))[0])
    with pytest.raises(ValueError, match="one width"):
        qt.Problem([H, dense.H1])
    with pytest.raises(TypeError, match="no float"):
        qt.Problem([H, 0.5])
