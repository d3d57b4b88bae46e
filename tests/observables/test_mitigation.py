"""Mitigation brings noisy means back to the true ones, and their errors stay honest."""

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, pauli_error

import qpe_toolkit as qt

pytestmark = pytest.mark.filterwarnings("ignore:.*has noise, which biases")

OBSERVABLE = SparsePauliOp(["IZZ", "ZII", "IXX", "XXI"], [1.0, 0.7, -0.8, 0.5])


def one_down():
    """A state with exactly one 1 among three qubits."""
    circuit = QuantumCircuit(3)
    circuit.ry(1.1, 0)
    circuit.cry(2.0, 0, 1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.x(0)
    return circuit


def true_mean(observable, state):
    return Statevector(state).expectation_value(observable).real


def misreading():
    """Each qubit has its own errors, and reads a 1 as 0 more often than the reverse."""
    model = NoiseModel()
    for qubit, error in enumerate([0.02, 0.05, 0.03]):
        model.add_readout_error([[1 - error / 3, error / 3], [2 * error, 1 - 2 * error]], [qubit])
    return AerSimulator(noise_model=model)


def deviations(observable, state, backend, mitigation, seed=1, shots=60_000):
    options = {"backend": backend, "shots": shots, "seed": seed, "grouping": "qubitwise"}
    estimate = qt.expectation(observable, state, mitigation=mitigation, **options)
    assert estimate.shots == shots
    return (estimate.value - true_mean(observable, state)) / estimate.std_error


def test_the_readout_is_corrected():
    assert abs(deviations(OBSERVABLE, one_down(), misreading(), None)) > 10
    assert abs(deviations(OBSERVABLE, one_down(), misreading(), "readout")) < 3
    assert abs(deviations(OBSERVABLE, one_down(), misreading(), True)) < 4


@pytest.mark.slow
def test_the_standard_error_covers_the_calibration():
    """In a basis state nearly all the scatter comes from the read-out and its calibration."""
    observable, state = SparsePauliOp(["IZZ", "ZII"]), Statevector.from_label("011")
    found = [deviations(observable, state, misreading(), "readout", s, 4000) for s in range(150)]
    assert abs(np.mean(found)) < 0.3
    assert 0.83 < np.std(found) < 1.17


def test_the_readout_is_calibrated_on_the_qubits_that_are_measured():
    observable, state = SparsePauliOp(["IIZ", "ZZI"]), QuantumCircuit(3)
    state.x([0, 2])
    assert abs(deviations(observable, state, "fake_manila", None)) > 10
    assert abs(deviations(observable, state, "fake_manila", "readout")) < 3


def test_twirling_keeps_a_coherent_error_from_adding_up():
    model = NoiseModel(basis_gates=["u", "cz"])
    model.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(0.02).to_matrix()), "cz")
    state = QuantumCircuit(2)
    state.h([0, 1])
    for _ in range(40):
        state.cz(0, 1)
    options = {"backend": AerSimulator(noise_model=model), "shots": 4000, "seed": 1}
    plain = qt.expectation(SparsePauliOp("IX"), state, **options)
    twirled = qt.expectation(SparsePauliOp("IX"), state, mitigation="twirling", **options)
    assert plain.value == pytest.approx(np.cos(0.8), abs=0.04)
    assert twirled.value > 0.97


@pytest.mark.parametrize("is_driven", [False, True])
def test_dynamics_drops_the_shots_that_lost_a_spin(is_driven):
    chain = qt.models.heisenberg(3).hamiltonian
    model = NoiseModel(basis_gates=["u", "cx"])
    flip = pauli_error([("IX", 0.002), ("XI", 0.002), ("II", 0.996)])
    model.add_all_qubit_quantum_error(flip, "cx")
    total, first = SparsePauliOp(["IIZ", "IZI", "ZII"]), SparsePauliOp("IIZ")
    evolved = scipy.linalg.expm(-0.3j * chain.to_matrix()) @ np.eye(8)[1]
    hamiltonian = [(chain, lambda t: 1.0)] if is_driven else chain
    options = {"error": 0.05, "shots": 4000, "seed": 1, "backend": AerSimulator(noise_model=model)}
    plain, selected = (
        qt.dynamics(hamiltonian, "001", [0.3], [total, first], mitigation=mitigation, **options)
        for mitigation in (None, "post_selection")
    )
    assert plain.values[0, 0] < 0.99
    assert selected.values[0, 0] == pytest.approx(1)
    assert selected.values[0, 1] == pytest.approx(true_mean(first, evolved), abs=0.08)


def test_post_selection_needs_a_number_that_is_kept_and_measured():
    z, x = SparsePauliOp("IZ"), SparsePauliOp("IX")
    options = {"shots": 100, "mitigation": "post_selection"}
    drive = [qt.models.heisenberg(2).hamiltonian, (x, lambda t: t)]
    for call in (
        lambda: qt.expectation(z, "0+", **options),
        lambda: qt.expectation(x, "01", **options),
        lambda: qt.dynamics(qt.models.ising(2), "01", [1], z, error=0.1, **options),
        lambda: qt.dynamics(drive, "01", [1], z, error=0.1, **options),
    ):
        with pytest.raises(ValueError, match="definite number of ones"):
            call()
    with pytest.raises(ValueError, match="mitigation must be one of"):
        qt.expectation(z, "01", mitigation="zne")


def test_without_noise_mitigation_changes_nothing():
    plain = qt.expectation(OBSERVABLE, one_down(), seed=1)
    assert qt.expectation(OBSERVABLE, one_down(), seed=1, mitigation=True) == plain


@pytest.mark.slow
def test_the_service_twirls_and_the_record_gives_the_same_mean(service):
    options = {"backend": "ibm_standin", "shots": 20_000, "grouping": "qubitwise"}
    estimate = qt.expectation(OBSERVABLE, one_down(), mitigation=True, record="r.json", **options)
    assert abs(estimate.value - true_mean(OBSERVABLE, one_down())) < 4 * estimate.std_error < 0.1
    assert qt.resume("r.json") == estimate
    for job in service.submitted.values():
        sent = job.program.passthrough_data["post_processor"]["options"]
        assert sent["twirling"]["enable_gates"]
        assert sent["twirling"]["enable_measure"]
        assert sent["dynamical_decoupling"]["enable"]
