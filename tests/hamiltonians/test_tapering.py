import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford

import qpe_toolkit as qt
from tests import dense
from tests.dense import FULL_CI, holds


def signal(hamiltonian, state):
    """⟨exp(−iHt)⟩ at a few times, which fixes the state's levels and their weights."""
    vector = Statevector(state).data
    return [np.vdot(vector, dense.exact(hamiltonian, t) @ vector) for t in (0.3, 1.1, 7.0)]


def check(problem, num_qubits):
    small = qt.taper(problem)
    assert small.num_qubits == num_qubits
    before, after = (signal(p.hamiltonian, p.initial_state) for p in (problem, small))
    assert np.allclose(before, after)


@pytest.mark.parametrize(
    ("problem", "num_qubits"),
    [
        (qt.example("h2"), 1),
        (qt.example("h4"), 5),
        (qt.Problem(qt.models.ising(4), "+-++"), 3),
        (qt.Problem(qt.models.ising(4), "0000"), 4),
        (qt.Problem(qt.models.heisenberg(4), "rlll"), 3),
        (qt.Problem(SparsePauliOp(["ZZI", "IIZ", "III"], [1, 2, 3]), "011"), 1),
        (
            qt.Problem(
                qt.models.heisenberg(4),
                dense.superposition(qt.models.heisenberg(4).hamiltonian, [1])[1],
            ),
            2,
        ),
    ],
)
def test_the_state_keeps_its_levels_and_weights(problem, num_qubits):
    check(problem, num_qubits)


@pytest.mark.parametrize("seed", range(12))
def test_symmetries_hidden_by_a_clifford(seed):
    h = SparsePauliOp.sum(
        [
            SparsePauliOp(z) ^ dense.random_sum(seed + k, 2, 8)
            for k, z in enumerate(["II", "IZ", "ZI"])
        ]
    )
    state = Statevector(np.kron(np.eye(4)[seed % 4], dense.random_state(seed, 2)))
    clifford = random_clifford(4, seed=seed)
    h = SparsePauliOp(h.paulis.evolve(clifford, frame="s"), h.coeffs)
    check(qt.Problem(h, state.evolve(clifford.to_circuit())), 2)


@pytest.mark.parametrize(("name", "num_qubits"), [("h2", 1), ("lih", 8)])
def test_a_tapered_energy(name, num_qubits):
    result = qt.estimate_energy(qt.example(name), precision=1.6e-3, taper=True, seed=0)
    assert (result.plan.problem.num_qubits, result.unit) == (num_qubits, "Ha")
    assert holds(result, FULL_CI[name])
    assert "tapered" in repr(result)
