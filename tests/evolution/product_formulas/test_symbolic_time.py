"""A Parameter as the time."""

import numpy as np
import pytest
from qiskit import qasm3, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qpe_toolkit as qt
from tests import dense

T = Parameter("t")
H = dense.random_sum(4)
COMMUTING = SparsePauliOp(["III", "XXI", "YYZ", "IIZ"], [0.7, 0.4, -1.1, 0.3])


def bound(circuit, value):
    assert len(circuit.parameters) == 1
    return dense.unitary_of(circuit.assign_parameters([value]))


@pytest.mark.parametrize("synthesis", ["lean", "ladder"])
@pytest.mark.parametrize(("order", "steps"), [(1, 2), (2, 1), (2, 3), (4, 1)])
@pytest.mark.parametrize("h", [H, COMMUTING])
def test_a_bound_formula_is_the_dense_one(h, order, steps, synthesis):
    formula = qt.Trotter(h, T, order=order, steps=steps, synthesis=synthesis)
    circuit, controlled = formula.circuit(), formula.controlled(3)
    for time in (0.8, -7.3):
        wanted = dense.layered_formula(h, time, order, steps)
        assert dense.distance(bound(circuit, time), wanted) < 1e-10
        cubed = dense.controlled(np.linalg.matrix_power(wanted, 3))
        assert dense.distance(bound(controlled, time), cubed) < 1e-10


@pytest.mark.parametrize("controlled", [False, True])
def test_layers_and_rotations(controlled):
    wrap = dense.controlled if controlled else np.asarray
    layer = qt.layer_circuit(COMMUTING, 2 * T + 1, controlled=controlled)
    assert dense.distance(bound(layer, 0.4), wrap(dense.exact(COMMUTING, 1.8))) < 1e-12
    for label in ("XYZ", "-IY", "II"):
        rotation = qt.pauli_rotation(label, T, controlled=controlled)
        wanted = dense.exact(SparsePauliOp(label), 4.5)
        assert dense.distance(bound(rotation, 9), wrap(wanted)) < 1e-12


def test_lazy_gates_carry_the_time():
    circuit = qt.qpe_circuit(qt.Trotter(H, T), 3, "010", measure=False)
    for time in (0.9, 0.2):  # Binding must leave the first circuit as it was.
        seen = np.abs(dense.final_state(circuit.assign_parameters([time]))) ** 2
        wanted = dense.qpe_distribution(dense.layered_formula(H, time, 2), 3, np.eye(8)[2])
        assert np.allclose(seen.reshape(8, 8).sum(axis=0), wanted)
    assert dense.lowered(circuit).parameters[0] == T
    long = qt.Trotter(dense.H1, T, steps=2**20, order=1).circuit()
    inner = long.assign_parameters([2.0**20])
    while lazy := [item.operation for item in inner.data if item.name.startswith("steps")]:
        assert lazy[0].params == [2.0**20]
        inner = lazy[0].definition
    assert len(inner.data) > 1000
    assert [item.params[0] for item in inner.data[:2]] == pytest.approx([1.6, 1.2])


@pytest.mark.parametrize("level", range(4))
def test_the_time_survives_transpilation(level):
    formula, wanted = qt.Trotter(H, T, steps=2), dense.layered_formula(H, 1.3, 2, 2)
    for circuit, matrix in (
        (formula.circuit(), wanted),
        (formula.controlled(), dense.controlled(wanted)),
    ):
        flat = transpile(circuit, basis_gates=["cx", "rz", "sx"], optimization_level=level)
        seen = Operator.from_circuit(flat.assign_parameters([1.3])).data
        assert dense.distance(seen, matrix) < 1e-8


def test_a_device_keeps_the_time():
    circuit = qt.transpile_for(qt.qpe_circuit(qt.Trotter(H, T), 2), FakeManilaV2())
    assert list(circuit.parameters) == [T]
    assert "input float[64] t_0;" in qt.to_qasm(circuit)


@pytest.mark.parametrize(
    "time", [T, *map(Parameter, ("τ", "q", "pi", "true", "a b);\n")), ParameterVector("x", 2)[1]]
)
@pytest.mark.slow
def test_the_time_survives_openqasm(time):
    formula, wanted = qt.Trotter(H, time, steps=3), dense.layered_formula(H, 2.1, 2, 3)
    circuit = formula.circuit()
    assert dense.distance(bound(qasm3.loads(qt.to_qasm(circuit)), 2.1), wanted) < 1e-12
    assert circuit == formula.circuit()
    controlled = qasm3.loads(qt.to_qasm(formula.controlled()))
    assert dense.distance(bound(controlled, 2.1), dense.controlled(wanted)) < 1e-12


def test_what_needs_a_number_says_so():
    formula = qt.Trotter(H, T)
    assert ", t, steps=1" in repr(formula)
    for call in (
        formula.error_bound,
        lambda: qt.phase_distribution(formula, 3, "000"),
        lambda: qt.estimate_phase(formula, "000", precision=0.1),
        lambda: qt.estimate_phase(formula, "000", precision=0.1, backend="fake_manila"),
        lambda: qt.hadamard_test(formula, "000"),
        lambda: qt.transition_probability("000", "000", w=formula),
    ):
        with pytest.raises(ValueError, match="t is unbound"):
            call()
    assert qt.Trotter(H, T.bind({T: 0.5})).time == 0.5


def test_angles_that_qiskit_would_lose_are_refused():
    assert (1e-19 * T).bind({T: 1e19}) != 1
    for build in (qt.Trotter, qt.layer_circuit):
        with pytest.raises(ValueError, match="smaller unit"):
            build(1e-19 * COMMUTING, T)
        assert (
            dense.distance(
                bound(qt.layer_circuit(1e-8 * COMMUTING, T), 1e8), dense.exact(COMMUTING, 1)
            )
            < 1e-12
        )
