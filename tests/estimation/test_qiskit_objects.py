"""Qiskit's objects are taken at their meaning."""

import os
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

import qpe_toolkit as qt
from tests import dense

PLAIN = {"basis_gates": ["u", "cx"], "seed_transpiler": 1}
LINE = {**PLAIN, "coupling_map": CouplingMap.from_line(5), "optimization_level": 1}
TRANSPILED = {
    "swaps elided": PLAIN,
    "laid out": {**LINE, "initial_layout": [2, 1, 3]},
    "routed through other qubits": {**LINE, "initial_layout": [4, 0, 2]},
}


def with_swaps(seed):
    circuit = QuantumCircuit(3, global_phase=0.3)
    circuit.swap(0, 1)
    circuit.compose(random_circuit(3, 4, max_operands=2, seed=seed), inplace=True)
    circuit.swap(1, 2)
    return circuit


def test_a_transpiled_swap_is_still_a_swap():
    (circuit := QuantumCircuit(2)).swap(0, 1)
    singlet = np.array([0, 1, -1, 0]) / 2**0.5
    result = qt.estimate_phase(transpile(circuit, **PLAIN), singlet, precision=0.01, seed=1)
    assert dense.holds(result, 0.5)
    (state := QuantumCircuit(2)).x(0)
    state = transpile(state.compose(circuit), **PLAIN)
    h = SparsePauliOp(["ZI", "IZ"], [1, 0.25])
    assert dense.holds(qt.estimate_energy(h, state, precision=0.01, seed=1), -0.75)


@pytest.mark.parametrize("how", TRANSPILED)
@pytest.mark.parametrize("seed", range(3))
def test_a_transpiled_circuit_means_what_it_meant(how, seed):
    circuit, state = with_swaps(seed), dense.random_state(seed, 3)
    transpiled = transpile(circuit, **TRANSPILED[how])
    assert transpiled.layout.final_index_layout() != [0, 1, 2]
    expected = dense.qpe_distribution(Operator(circuit).data, 3, state)
    for backend in ("aer", "spectral"):
        found = qt.phase_distribution(transpiled, 3, state, backend=backend)
        assert found == pytest.approx(expected, abs=1e-7)
    prepared = qt.Problem(dense.random_sum(0), transpiled).initial_state
    assert Statevector(prepared).equiv(Statevector(circuit), atol=1e-7)


def test_an_operator_that_has_had_the_layout_applied_meets_the_physical_qubits():
    circuit, operator = with_swaps(0), dense.random_sum(0)
    transpiled = transpile(circuit, **TRANSPILED["routed through other qubits"])
    found = qt.expectation(operator.apply_layout(transpiled.layout), transpiled, seed=1)
    assert abs(found.value - Statevector(circuit).expectation_value(operator)) < 4 * found.std_error


@pytest.mark.parametrize("size", [1, 3, 100])
def test_a_unitary_may_have_any_size(size):
    unitary = random_unitary(size, seed=1).data if size > 1 else np.array([[1j]])
    values, vectors = np.linalg.eig(unitary)
    result = qt.estimate_phase(unitary, vectors[:, 0], precision=0.01, seed=1)
    assert dense.holds(result, np.angle(values[0]) / (2 * np.pi) % 1)


@pytest.mark.parametrize(
    "evolution", [lambda h: qt.Trotter(h, 1, steps=50), lambda h: qt.QSP(h, 1, error=1e-6)]
)
def test_an_evolution_of_a_matrix_takes_a_state_of_its_size(evolution):
    matrix = np.array([[1, 0.3, 0], [0.3, -1, 0.2], [0, 0.2, 0.5]])
    levels, vectors = np.linalg.eigh(matrix)
    result = qt.estimate_phase(evolution(matrix), vectors[:, 0], precision=0.01, seed=1)
    assert dense.holds(result, -levels[0] / (2 * np.pi) % 1)


MPS = {"method": "matrix_product_state", "matrix_product_state_max_bond_dimension": 2}


@pytest.mark.parametrize(
    "backend",
    [
        AerSimulator(**MPS),
        AerSimulator(method="matrix_product_state", matrix_product_state_truncation_threshold=0.1),
        BackendSamplerV2(backend=AerSimulator(**MPS)),
        AerSampler(options={"backend_options": MPS}),
        AerSampler(options={"run_options": MPS}),
    ],
)
def test_a_simulator_that_may_truncate_gets_a_warning(backend):
    middle = SparsePauliOp.from_sparse_list([("X", [4], 1)], 8)
    options = {"error": 0.1, "shots": 100, "backend": backend, "seed": 1}
    with pytest.warns(qt.QPEWarning, match="Aer may truncate the state"):
        qt.dynamics(qt.models.ising(8), "+" * 8, [1], middle, **options)
    with pytest.warns(qt.QPEWarning, match="Aer may truncate the state"):
        result = qt.estimate_energy(np.eye(8), "000", precision=1, backend=backend, seed=1)
    assert any("truncate" in text for text in result.warnings)


def test_an_exact_matrix_product_state_gets_none():
    backend = AerSimulator(method="matrix_product_state")
    assert qt.expectation(SparsePauliOp("XXXX"), "++++", backend=backend, seed=1).value == 1


@pytest.mark.slow
def test_the_first_call_may_come_from_a_thread_that_ends():
    program = """
from concurrent.futures import ThreadPoolExecutor
import qpe_toolkit as qt
for seed in range(16):
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(lambda: qt.estimate_energy(qt.example("h2"), precision=0.01, seed=seed))
        print(round(job.result().energy, 1))
"""
    # The crash needs the libraries' own threads.
    free = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=free)
    assert (done.returncode, done.stdout.split()) == (0, ["-1.1"] * 16)
