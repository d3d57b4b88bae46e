"""The quick simulation of a fake device against Aer, and the choice of its qubits."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

import qpe_toolkit as qt
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit.engines._fidelity import predict_fidelities
from qpe_toolkit.engines.noisy._density_matrices import compute_noisy_distributions
from qpe_toolkit.engines.noisy._mitigated_runs import decouple, twirl


@pytest.fixture(scope="module")
def manila():
    return FakeManilaV2()


@pytest.fixture(scope="module")
def on_manila(manila):
    step = qt.Trotter(qt.models.heisenberg(4, field=0.3), 0.3, ordering="line")
    circuits = qt.reference_test_circuits(step, [1, 3], "0101")[::3]
    return [qt.transpile_for(circuit, manila) for circuit in circuits]


def test_the_density_matrices_are_aers(manila, on_manila):
    scheduled = [decouple(circuit, manila.target) for circuit in on_manila]
    assert "delay" in scheduled[0].count_ops()
    found = compute_noisy_distributions(scheduled, manila.target, Mitigation(decoupling=True))
    shots = 200_000
    simulator = AerSimulator.from_backend(manila, method="density_matrix")
    result = simulator.run(scheduled, shots=shots, seed_simulator=1).result()
    for index, chances in enumerate(found):
        counts = result.get_counts(index).int_outcomes()
        shares = np.array([counts.get(outcome, 0) for outcome in range(16)]) / shots
        assert np.abs((shares - chances) / np.sqrt(chances / shots)).max() < 4


def test_idle_qubits_count_against_the_fidelity(manila):
    circuit = QuantumCircuit(5, 1)
    circuit.sx(0)
    busy = circuit.copy()
    circuit.delay(45_000, 0)
    for each in (circuit, busy):
        each.measure(0, 0)
    idle_fidelity, busy_fidelity = predict_fidelities([circuit, busy], manila)
    qubit, seconds = manila.target.qubit_properties[0], 45_000 * manila.target.dt
    relaxation = (1 + np.exp(-seconds / qubit.t1) + 2 * np.exp(-seconds / qubit.t2)) / 4
    assert relaxation < 0.95
    assert idle_fidelity / busy_fidelity == pytest.approx(relaxation, rel=0.005)


def test_twirls_and_pulses_leave_the_operator_as_it_is(manila, on_manila):
    gates = on_manila[1].remove_final_measurements(inplace=False)
    for changed in (twirl(gates, manila.target, seed=1), decouple(gates, manila.target)):
        assert changed.count_ops() != gates.count_ops()
        assert Operator(changed).equiv(Operator(gates))
    coupled = QuantumCircuit(2)
    for angle in (0.3, 0.9, 0.1):
        coupled.rzz(angle, 0, 1)
        coupled.sx(0)
    twirled = twirl(coupled, None, seed=1)
    assert len(twirled) > len(coupled)
    assert Operator(twirled).equiv(Operator(coupled))


def test_a_chain_avoids_a_broken_link():
    device = FakeGuadalupeV2()
    chain = QuantumCircuit(7)
    for first, second in itertools.pairwise([3, 0, 5, 1, 6, 2, 4]):
        chain.cx(first, second)
    chain.measure_all()

    def list_links():
        on_chip = qt.transpile_for(chain, device)
        gates = on_chip.get_instructions("cx")
        return [tuple(on_chip.find_bit(qubit).index for qubit in gate.qubits) for gate in gates]

    broken = list_links()[3]
    for link in (broken, broken[::-1]):
        device.target["cx"][link].error = 0.5
    links = list_links()
    assert len(links) == 6
    assert set(broken) not in map(set, links)
