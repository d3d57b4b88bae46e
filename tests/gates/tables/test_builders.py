"""Each block, run gate by gate with random outcomes, does what its equation says."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from tests import dense
from tests.few_states import FewStates, count_operations, count_toffolis

FORMS = pytest.mark.parametrize("static", [False, True])
ALLOWED = {"ccx", "cswap", "cx", "cy", "cz", "x", "y", "z", "h", "s", "sdg", "measure"}


def qubits_of(circuit, name):
    registers = [register for register in circuit.qregs if register.name == name]
    return [circuit.find_bit(qubit).index for register in registers for qubit in register]


def run_on_all(circuit, num_inputs, seed=0):
    """Start in a random superposition of every value of the lowest qubits."""
    start = dense.random_state(seed, num_inputs) if num_inputs else np.ones(1)
    return start, FewStates(circuit.num_qubits, range(2**num_inputs), start, seed).run(circuit)


def assert_counted(block, static):
    circuit, costs = block.circuit(static=static), block.resources(static=static)
    gates = count_operations(circuit)
    assert (costs.qubits, costs.toffoli_gates) == (circuit.num_qubits, count_toffolis(circuit))
    pairs = gates["cx"] + gates["cy"] + gates["cz"]
    assert costs.two_qubit_gates == pairs + 6 * gates["ccx"] + 8 * gates["cswap"]
    assert not (static and circuit.num_clbits)
    return gates


@FORMS
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 11])
def test_unary_iteration_applies_the_named_string(count, controlled, static):
    labels = ["".join(row) for row in np.random.default_rng(count).choice(list("IXYZ"), (count, 2))]
    block = qt.UnaryIteration(labels, controlled=controlled)
    circuit = block.circuit(static=static)
    num_inputs = circuit.num_qubits - len(qubits_of(circuit, "work"))
    start, run = run_on_all(circuit, num_inputs)
    before = start.reshape(4, -1, 1 + controlled)
    after = run.project(num_inputs).reshape(before.shape)
    assert np.linalg.norm(after) == pytest.approx(1)
    for address, label in enumerate(labels):
        assert after[:, address, -1] == pytest.approx(dense.pauli(label) @ before[:, address, -1])
    if controlled:
        assert after[..., 0] == pytest.approx(before[..., 0])
    assert set(assert_counted(block, static)) <= ALLOWED
    assert block.resources().toffoli_gates == max(0, count - 2 + controlled)


@FORMS
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize(
    ("count", "copies"), [(1, 1), (2, 2), (7, 1), (7, 4), (33, 2), (50, 8), (64, None), (150, 4)]
)
def test_a_table_gives_its_entries_and_is_erased_with_no_sign_left(
    count, copies, controlled, static
):
    entries = np.random.default_rng(count).integers(32, size=count).tolist()
    table = qt.QROAM(entries, bits=5, copies=copies, controlled=controlled)
    circuit = table.circuit(static=static)
    address = qubits_of(circuit, "address")
    start, run = run_on_all(circuit, controlled + len(address))
    is_on = run.read([0]) if controlled else np.ones(len(start))
    rows = zip(run.read(address), run.read(qubits_of(circuit, "entry")), is_on, strict=True)
    assert all(found == entries[place] * on for place, found, on in rows if place < count)
    assert not run.read(qubits_of(circuit, "work")).any()

    erasure = table.erasure().circuit(static=static)
    run.bits += [np.zeros_like(run.bits[0])] * (erasure.num_qubits - circuit.num_qubits)
    run.keys = run.rng.integers(2**63, size=len(run.bits), dtype=np.uint64)
    assert run.run(erasure).project(controlled + len(address)) == pytest.approx(start)
    assert static or run.outcomes[1]
    for block in table, table.erasure():
        assert set(assert_counted(block, static)) <= ALLOWED


def test_an_entry_may_be_wider_than_an_integer_of_numpy():
    entries = [3**90, 0, 2**142 + 1]
    circuit = qt.QROM(entries).circuit()
    run = FewStates(circuit.num_qubits, range(3), np.ones(3) / 3**0.5).run(circuit)
    assert dict(zip(run.read([0, 1]), run.read(qubits_of(circuit, "entry")), strict=True)) == dict(
        enumerate(entries)
    )


@pytest.mark.parametrize("copies", [1, 2, None])
@pytest.mark.parametrize("count", [2, 3, 5, 8, 9, 23, 37])
def test_alias_sampling_gives_the_rounded_weights_exactly(count, copies):
    rng = np.random.default_rng(count)
    spread = rng.random(count) ** 6 * (rng.random(count) > 0.2) + np.eye(count)[1] * 1e-3
    for weights in spread, np.ones(count), np.eye(count)[-1]:
        block = qt.AliasSampling(weights, bits=3, copies=copies)
        circuit = block.circuit()
        run = FewStates(circuit.num_qubits, [0]).run(circuit)
        items = run.read(qubits_of(circuit, "item")).astype(int)
        found = np.bincount(items, np.abs(run.amplitudes) ** 2, count)
        assert found == pytest.approx(block.probabilities, abs=1e-12)
        assert np.abs(found - weights / weights.sum()).max() < 2 ** (1 - 3) / count
        assert not run.read(qubits_of(circuit, "work")).any()
        assert set(assert_counted(block, static=False)) <= ALLOWED


@FORMS
@pytest.mark.parametrize("bits", [1, 2, 4])
def test_the_adder_adds(bits, static):
    start, run = run_on_all(qt.Adder(bits).circuit(static=static), 2 * bits)
    after = run.project(2 * bits).reshape(2**bits, 2**bits)
    for addend, column in enumerate(start.reshape(after.shape).T):
        assert after[:, addend] == pytest.approx(np.roll(column, addend))
    assert set(assert_counted(qt.Adder(bits), static)) <= ALLOWED


@FORMS
@pytest.mark.parametrize("bits", [1, 2, 5])
def test_a_phase_gradient_rotates_by_the_angle_that_is_held(bits, static):
    block = qt.PhaseGradientRotation(bits)
    start, run = run_on_all(block.circuit(static=static), bits + 1)
    angles = 2 * np.pi * np.arange(2**bits) / 2**bits
    expected = start * np.exp(0.5j * np.concatenate([-angles, angles]))
    assert run.project(bits + 1) == pytest.approx(expected)
    assert set(assert_counted(block, static)) <= ALLOWED | {"t", "tdg", "p"}


def test_the_counts_are_within_a_tenth_of_the_published_ones():
    """Those of Qualtran 0.7, after Babbush et al. (2018) and Berry et al. (2019)."""
    entries = np.random.default_rng(0).integers(2**16, size=1000).tolist()
    published = [
        (qt.QROM(entries), 998),
        (qt.AliasSampling(entries, bits=10), 1047),
        (qt.QROAM(entries), 235),
        (qt.QROAM(entries).erasure(), 60),
    ]
    for block, count in published:
        assert block.resources().toffoli_gates == pytest.approx(count, rel=0.1)


def test_aer_and_openqasm_take_the_measurements():
    table = qt.QROAM([5, 1, 7, 2, 6], copies=2)
    look_up, erasure = table.circuit(), table.erasure().circuit()
    circuit = QuantumCircuit(max(look_up.num_qubits, erasure.num_qubits), erasure.num_clbits + 3)
    circuit.h(range(3))
    for part in look_up, erasure:
        circuit.compose(part, inplace=True)
    circuit.h(range(3))
    circuit.measure(range(3), circuit.clbits[-3:])
    for form in circuit, qasm3.loads(qt.to_qasm(circuit)):
        counts = AerSimulator().run(transpile(form, AerSimulator()), shots=50, seed_simulator=1)
        keys = counts.result().get_counts()
        assert len(keys) > 10
        assert {key[:3] for key in keys} == {"000"}


@pytest.mark.parametrize("output", ["text", "mpl"])
def test_a_block_can_be_drawn_alone_and_inside_another_circuit(output):
    look_up = qt.QROM([1, 3, 2, 1]).circuit()
    for circuit in look_up, QuantumCircuit(look_up.num_qubits, 3).compose(look_up, clbits=[2]):
        picture = circuit.draw(output, fold=-1)
        words = str(picture) if output == "text" else str(picture.axes[0].texts[:])
        assert "If" in words


def test_the_static_form_is_a_unitary():
    adder = Operator(qt.Adder(2).circuit(static=True)).data
    assert adder[0b0011, 0b0111] == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qt.QROM([]), "must not be empty"),
        (lambda: qt.QROM([1, -2]), "at least 0"),
        (lambda: qt.QROM([0.5]), "must be an integer"),
        (lambda: qt.QROM({0: 5, 1: 7}), "must be a list"),
        (lambda: qt.QROM([9], bits=3), "at least 4"),
        (lambda: qt.QROAM(range(9), copies=3), "power of 2"),
        (lambda: qt.UnaryIteration(["XX", "Z"]), "of one length"),
        (lambda: qt.UnaryIteration(["-X"]), "Pauli labels"),
        (lambda: qt.AliasSampling({1: 0.9, 2: 0.1}, bits=3), "must be a list"),
        (lambda: qt.AliasSampling([1, -1], bits=3), "not be negative"),
        (lambda: qt.AliasSampling([1, 1], bits=99), "at most 32"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
