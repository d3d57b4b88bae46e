"""The results of the measurements are saved and opened whole."""

import dataclasses

import numpy as np
import pytest
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import SGate
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from tests import dense
from tests.dense import H1

X, Y, Z = map(SparsePauliOp, "XYZ")
PAIR = SparsePauliOp(["XI", "ZZ", "IY"], [0.3, -0.4, 0.1])
THREE_LEVELS = np.array([[0, 0.3, 0], [0.3, 1, 0.2], [0, 0.2, 2]])
LOWERING = SparsePauliOp(["X", "Y"], [0.5, 0.5j])
#: Its metadata are not all texts.
EVOLVED = qt.evolution_circuit(H1, "0", 1, error=0.1)
ROTATION = QuantumCircuit(QuantumRegister(1, "mine"), metadata={"layers": 1})
ROTATION.ry(Parameter("angle"), 0)
SHORT_CHAINS = {"beta": 0.3, "samples": 40, "seed": 1}


@pytest.fixture
def reopen(tmp_path):
    def save_and_load(result):
        result.save(tmp_path / "result.json")
        loaded = qt.load_result(tmp_path / "result.json")
        assert type(loaded) is type(result)
        assert repr(loaded) == repr(result)
        assert loaded._repr_html_() == result._repr_html_()
        for field in dataclasses.fields(result):
            if not field.name.startswith("_"):
                assert_equal(getattr(loaded, field.name), getattr(result, field.name))
        return loaded

    return save_and_load


def assert_equal(loaded, original):
    if isinstance(original, QuantumCircuit):
        assert_same_action([loaded], [original])
    elif isinstance(original, qt.EnergyResult):
        assert (repr(loaded), loaded.counts) == (repr(original), original.counts)
    elif isinstance(original, Statevector):
        assert isinstance(loaded, Statevector)
        assert np.array_equal(loaded.data, original.data)
    elif isinstance(original, np.ndarray):
        assert (loaded.dtype, loaded.tolist()) == (original.dtype, original.tolist())
    else:
        assert isinstance(loaded, type(original)) or isinstance(original, type(loaded))
        assert loaded == original


def assert_same_action(loaded, originals):
    """Compare what each circuit's gates make of one random state, and where it measures."""
    assert len(loaded) == len(originals) > 0
    for circuits in zip(loaded, originals, strict=True):
        images = []
        measurements = []
        for circuit in map(dense.lowered, circuits):
            gates = circuit.copy_empty_like()
            measurements.append([])
            for instruction in circuit.data:
                if instruction.name == "measure":
                    measurements[-1].append(circuit.find_bit(instruction.qubits[0]).index)
                else:
                    gates.append(instruction)
            images.append(Statevector(dense.random_state(1, gates.num_qubits)).evolve(gates).data)
        assert sorted(measurements[0]) == sorted(measurements[1])
        assert np.allclose(*images, atol=1e-12)
        assert not np.allclose(images[0], dense.random_state(1, circuits[0].num_qubits))


@pytest.mark.parametrize(
    "measure",
    [
        lambda: qt.expectation(H1, "0", seed=1),
        lambda: qt.expectation(SparsePauliOp("I", 2.5), "0"),
        lambda: qt.hadamard_test(SGate(), "+", seed=1),
        lambda: qt.Estimate(1 + 0j, (0.1, 0.1), 200, "aer"),
        lambda: qt.swap_test("0", "+", seed=1),
    ],
)
def test_an_estimate(reopen, measure):
    estimate = measure()
    assert reopen(estimate).std_error == estimate.std_error


@pytest.mark.parametrize(
    "follow",
    [
        lambda: qt.dynamics(H1, "0", [0.2, -1], Z, error=1e-3),
        lambda: qt.dynamics(H1, "0", np.linspace(0, 1, 150), [X, Y], error=1e-3),
        lambda: qt.dynamics([(X, np.sin)], "0", [0.5], [Z], error=1e-2, shots=100, seed=1),
    ],
)
def test_dynamics(reopen, follow):
    curve = follow()
    assert np.shape(reopen(curve).error_bounds) == curve.values.shape[1:]


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.parametrize(
    ("hamiltonian", "operator", "state"),
    [(dense.matrix(H1), [LOWERING, Z], None), (SparsePauliOp("Z"), X, "1")],
)
def test_a_response(reopen, hamiltonian, operator, state):
    lines = qt.response(hamiltonian, operator, state, precision=0.8, shots=5000, seed=1)
    loaded = reopen(lines)
    assert lines.peaks
    assert isinstance(loaded.peaks[0], qt.ResponsePeak)
    assert loaded.excitation(3) == lines.excitation(3)
    assert np.array_equal(loaded.broadened([0, 2], 0.1), lines.broadened([0, 2], 0.1))
    assert_same_action(loaded.circuits(), lines.circuits())


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.parametrize(
    ("hamiltonian", "observable"), [(H1, [X, Z]), (THREE_LEVELS, np.diag([1.0, 0, -1]))]
)
def test_a_thermal_estimate(reopen, hamiltonian, observable):
    estimate = qt.thermal_expectation(hamiltonian, observable, **SHORT_CHAINS)
    assert_same_action(reopen(estimate).circuits(pauli="Y"), estimate.circuits(pauli="Y"))


def test_a_filtered_state(reopen):
    filtered = qt.filter_state(dense.matrix(H1), "0", precision=0.3, seed=1)
    assert_same_action([reopen(filtered).circuit()], [filtered.circuit()])


@pytest.mark.parametrize(
    "search",
    [
        lambda: qt.variational_state(PAIR, "01", reps=1, starts=1, seed=1),
        lambda: qt.variational_state(qt.example("h2"), starts=1, seed=1),
        lambda: qt.variational_state(H1, EVOLVED, ansatz=ROTATION, starts=1, seed=1),
    ],
)
def test_a_variational_state(reopen, search):
    found = search()
    assert Statevector(reopen(found).circuit) == Statevector(found.circuit)


def test_a_preflight(reopen):
    costs = qt.preflight(qt.plan_energy(H1, "1", precision=0.3), "fake_guadalupe")
    assert None not in vars(reopen(costs)).values()
