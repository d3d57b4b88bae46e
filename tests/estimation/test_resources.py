import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_hermitian

import qpe_toolkit as qt
from qpe_toolkit.gates.networks import _cliffords
from tests import dense


@pytest.mark.parametrize(
    ("hamiltonian", "options"),
    [
        (qt.example("h2"), {}),
        (qt.example("h2"), {"synthesis": "ladder"}),
        (qt.example("h2"), {"taper": True, "window": "kaiser"}),
        (qt.example("h4"), {"num_bits": 3, "steps": 1}),
        (qt.models.heisenberg(4), {"order": 4, "steps": 1}),
        (qt.models.ising(4), {"order": 1, "steps": 3}),
        (dense.random_sum(0), {"state": dense.random_state(0, 3), "steps": 3}),
        (SparsePauliOp(["ZZ", "XX"]), {}),
        (random_hermitian(5, seed=0).data, {}),
        (random_hermitian(64, seed=0).data, {"num_bits": 1}),
    ],
)
def test_the_count_is_that_of_the_built_circuit(hamiltonian, options):
    plan = qt.plan_energy(hamiltonian, precision=0.3, **options)
    (circuit,), resources = plan.circuits(), plan.resources()
    assert resources.qubits == circuit.num_qubits
    assert resources.two_qubit_gates == pytest.approx(dense.cx_count(circuit), rel=0.002)
    assert resources.total_two_qubit_gates == plan.shots * resources.two_qubit_gates


@pytest.mark.parametrize("synthesis", ["lean", "ladder"])
def test_rotations_and_t_gates(synthesis):
    plan = qt.plan_energy(qt.example("h2"), precision=0.1, synthesis=synthesis)
    gates = dense.lowered(plan.circuits()[0]).get_instructions("u")
    quarters = np.array([gate.params for gate in gates]) / (np.pi / 2)
    resources = plan.resources()
    assert resources.rotations == (np.abs(quarters - quarters.round()) > 1e-12).sum()
    each = np.ceil(3 * np.log2(resources.rotations / 1e-3))
    assert resources.t_gates == each * resources.rotations
    assert "T gates" in repr(resources)


def test_counting_writes_no_step(monkeypatch):
    monkeypatch.delattr(_cliffords.CircuitWriter, "write")
    assert qt.plan_energy(qt.models.ising(200), precision=1e-3).resources().two_qubit_gates > 1e8


def test_the_cost_of_a_matrix_says_that_its_powers_are_classical():
    spins = qt.models.heisenberg(3)
    as_matrix = qt.plan_energy(dense.matrix(spins.hamiltonian), precision=1e-3).resources()
    as_terms = qt.plan_energy(spins, precision=1e-3).resources()
    assert (as_matrix.classical_powers, as_terms.classical_powers) == (True, False)
    assert "taken classically" in repr(as_matrix)
    assert "taken classically" not in repr(as_terms)
