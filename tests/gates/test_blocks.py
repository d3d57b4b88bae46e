import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.circuits import _qft
from qpe_toolkit.circuits._controlled_power import CircuitWithPowers, Kickback
from qpe_toolkit.circuits._qft import QFT
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.gates._block import (
    BlockSequence,
    CircuitBlock,
    GateCount,
    LazyBlock,
    Part,
    Repetition,
)
from tests import dense
from tests.counting import assert_counts_are_those_of

HAMILTONIANS = {
    "H2": qt.example("h2").hamiltonian,
    "chain": qt.models.heisenberg(4, field=0.7).hamiltonian,
    "commuting": SparsePauliOp(["XXI", "YYI", "IIZ", "III"], [1.1, 2.3, 0.4, 0.9]),
    "constant": SparsePauliOp("II", 0.3),
}


def given_circuit():
    circuit = QuantumCircuit(2, global_phase=0.2)
    circuit.ry(0.3, 0)
    circuit.cx(0, 1)
    circuit.t(1)
    return circuit


def test_parts_act_in_order_on_their_qubits():
    leaf = CircuitBlock(given_circuit())
    block = BlockSequence(3, [Part(Repetition(leaf, 3), [2, 0]), Part(QFT(3)), Part(leaf, [0, 1])])
    matrix = dense.unitary_of(given_circuit())
    cubed = np.linalg.matrix_power(matrix, 3).reshape(2, 2, 2, 2)
    on_two_and_zero = np.einsum("acdf,be->cbafed", cubed, np.eye(2)).reshape(8, 8)
    expected = np.kron(np.eye(2), matrix) @ dense.fourier(3) @ on_two_and_zero
    assert dense.distance(dense.unitary_of(block.circuit()), expected) < 1e-12
    assert_counts_are_those_of(block.counts(), block.circuit())
    assert block.counts().t == 4


def test_counts_and_errors_add_up_with_no_gate_written(monkeypatch):
    monkeypatch.delattr(_qft, "synth_qft_full")
    rough = QFT(3, approximation_degree=1, swaps=False)
    unwritten = LazyBlock(3, count=lambda: GateCount(5, 2, 1), write=pytest.fail)
    block = Repetition(BlockSequence(3, [Part(rough), Part(unwritten), Part(rough)]), 10**15)
    assert block.counts() == GateCount(13 * 10**15, 14 * 10**15, 10**15)
    assert block.error_bound() == pytest.approx(10**15 * np.pi / 2)


@pytest.mark.parametrize(("width", "degree"), [(1, 0), (2, 0), (5, 0), (6, 2), (6, 5), (40, 0)])
@pytest.mark.parametrize("swaps", [False, True])
def test_the_counts_of_the_fourier_transform(width, degree, swaps):
    block = QFT(width, inverse=swaps, approximation_degree=degree, swaps=swaps)
    assert_counts_are_those_of(block.counts(), block.circuit())


def test_the_error_of_the_approximate_fourier_transform():
    block = QFT(6, approximation_degree=2)
    error = np.linalg.norm(dense.unitary_of(block.circuit()) - dense.fourier(6), 2)
    assert 0.9 * block.error_bound() < error <= block.error_bound()


@pytest.mark.parametrize("name", HAMILTONIANS)
@pytest.mark.parametrize("synthesis", ["lean", "ladder"])
@pytest.mark.parametrize(("order", "steps"), [(1, 2), (2, 3), (4, 1)])
def test_the_counts_of_trotter_steps(name, synthesis, order, steps):
    unitary = qt.Trotter(HAMILTONIANS[name], 0.7, order=order, steps=steps, synthesis=synthesis)
    formula = unitary._formula
    for block in [formula.make_block(), formula.make_power_block(2, exact=True)]:
        assert_counts_are_those_of(block.counts(), block.circuit())
    for power in (1, 3):
        assert_counts_are_those_of(Kickback(unitary, power).counts(), unitary.phase_kickback(power))


@pytest.mark.parametrize(
    "unitary",
    [
        qt.Trotter(dense.random_sum(0, 2, 5), 0.7),
        qt.BlockEncoding(dense.random_sum(0, 2, 5), work_qubits=True).walk(),
        given_circuit(),
    ],
    ids=["Trotter", "walk", "circuit"],
)
def test_the_counts_of_whole_experiments(unitary):
    for experiment in [
        PhaseExperiment.from_arguments(unitary, 3, given_circuit(), "sine"),
        HadamardExperiment.from_arguments(unitary, [1, 5], given_circuit()),
    ]:
        for counts, circuit in zip(experiment.count_gates(), experiment.circuits(), strict=True):
            assert_counts_are_those_of(counts, circuit)
            assert CircuitWithPowers(circuit).counts() == counts


def test_the_members_that_a_subclass_overrides_are_used():
    class Recounted(qt.Trotter):
        def phase_kickback(self, power):
            return self.controlled(power)

        def phase_kickback_count(self, power):
            return GateCount(two_qubit=1000 * power)

    experiment = HadamardExperiment.from_arguments(Recounted(dense.H1, 0.7), [4], None)
    assert experiment.count_gates() == [GateCount(two_qubit=4000)] * 2
    (gate,) = experiment.circuits()[0].get_instructions("c_u_4")
    expected = dense.controlled(dense.layered_formula(dense.H1, 2.8, 2, 4))
    assert dense.distance(dense.unitary_of(gate.operation.definition), expected) < 1e-9
