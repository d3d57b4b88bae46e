"""Unitaries as users give them: Qiskit's objects, and powers of their own."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import library as gates
from qiskit.quantum_info import Clifford, Operator, Pauli, SparsePauliOp, random_unitary

import qpe_toolkit as qt
from tests import dense

PHASE = 0.3123456789
NONCOMMUTING = SparsePauliOp(["XX", "ZI", "IY"], [0.3, 0.5, 0.2])


class OneGate(qt.Evolution):
    num_qubits = 1

    def circuit(self):
        (circuit := QuantumCircuit(1)).p(math.tau * PHASE, 0)
        return circuit

    def controlled(self, power=1):
        (circuit := QuantumCircuit(2)).cp(math.tau * PHASE * power, 0, 1)
        return circuit


class Repeating(OneGate):
    def controlled(self, power=1):
        assert power < 2**15, "this power should not have been built"
        circuit = QuantumCircuit(2)
        for _ in range(power):
            circuit.cp(math.tau * PHASE, 0, 1)
        return circuit


class WrongPower(gates.RXGate):
    def power(self, exponent, annotated=False):
        return gates.RXGate(self.params[0] * min(exponent, 2))


def one_gate_powers():
    return qt.Powers(lambda k: gates.PhaseGate(math.tau * PHASE * k))


def assert_qpe_of(given, matrix, num_bits=4):
    state = dense.random_state(1, len(matrix).bit_length() - 1)
    final = dense.final_state(qt.qpe_circuit(given, num_bits, state, measure=False))
    wanted = dense.qpe_state(matrix, num_bits, state)
    np.testing.assert_allclose(final, wanted.T.ravel(), atol=1e-9)
    for backend in ("aer", "spectral"):
        found = qt.phase_distribution(given, num_bits, state, backend=backend)
        np.testing.assert_allclose(found, (np.abs(wanted) ** 2).sum(axis=1), atol=1e-9)


@pytest.mark.parametrize(
    "gate",
    [
        *(gates.PhaseGate(0.7), gates.RZGate(2.9), gates.SXGate(), gates.UGate(0.1, 0.2, 0.3)),
        *(gates.RZZGate(0.3), gates.CRXGate(0.4), gates.iSwapGate(), WrongPower(0.4)),
        gates.RYGate(0.3).control(1, annotated=True),
        gates.TGate().inverse(annotated=True),
        gates.PauliEvolutionGate(NONCOMMUTING, 0.8),
        gates.PauliEvolutionGate(SparsePauliOp(["ZZ", "XX", "II"], [0.3, 0.4, 0.5]), 0.8),
    ],
    ids=lambda gate: gate.name,
)
def test_a_gate_is_raised_exactly(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    assert_qpe_of(gate, matrix := dense.unitary_of(circuit))
    circuit.global_phase = 0.4
    assert_qpe_of(circuit, np.exp(0.4j) * matrix, 3)


@pytest.mark.parametrize("gate", [gates.PhaseGate(0.7), gates.HGate(), gates.RXGate(0.3)])
def test_twelve_bits_of_a_gate_take_no_more_than_in_qiskit(gate):
    assert dense.cx_count(qt.qpe_circuit(gate, 12)) <= 192


@pytest.mark.parametrize(("other", "repeats"), [("XX", 1), ("IX", 8)])
def test_a_wide_evolution_gate_is_stretched_only_if_its_terms_commute(other, repeats):
    gate = gates.PauliEvolutionGate(SparsePauliOp(["Z" * 8, "I" * 6 + other]), 0.3)
    once, eight = (qt.hadamard_test_circuit(gate, power=power) for power in (1, 8))
    assert dense.cx_count(eight) == repeats * dense.cx_count(once)


@pytest.mark.parametrize("label", ["XZ", "-iXY", "-YI"])
def test_a_pauli_keeps_its_phase(label):
    phase = {"XZ": 1, "-iXY": -1j, "-YI": -1}[label]
    assert_qpe_of(Pauli(label), phase * dense.pauli(label[-2:]))


def test_a_clifford_warns_of_its_phase():
    (circuit := QuantumCircuit(2)).sx(0)
    circuit.cx(0, 1)
    with pytest.warns(qt.QPEWarning, match="no global phase"):
        assert_qpe_of(Clifford(circuit), Operator(Clifford(circuit)).data)


def test_a_typed_matrix_gives_way_to_the_nearest_unitary():
    typed = random_unitary(4, seed=2).data.round(6)
    left, _, right = np.linalg.svd(typed)
    with pytest.warns(qt.QPEWarning, match="nearest unitary"):
        assert_qpe_of(typed.tolist(), left @ right)
    with pytest.raises(ValueError, match="not unitary"):
        qt.qpe_circuit(1.001 * typed, 2)


@pytest.mark.parametrize("backend", ["aer", "spectral"])
@pytest.mark.parametrize(("base", "modulus", "order"), [(2, 21, 6), (7, 15, 4)])
def test_order_finding(base, modulus, order, backend):
    rows = np.eye(modulus)
    unitary = qt.Powers(lambda k: rows[:, pow(base, k, modulus) * np.arange(modulus) % modulus])
    result = qt.estimate_phase(unitary, rows[1], precision=2e-3, backend=backend, seed=1)
    found = [Fraction(peak.phase).limit_denominator(modulus) for peak in result.peaks]
    assert found == [Fraction(s, order) for s in range(order)]


@pytest.mark.parametrize("make", [OneGate, one_gate_powers])
def test_a_one_gate_power_is_counted_and_exported_at_thirty_bits(make):
    assert make().phase_kickback_count(2**29).two_qubit == 2
    assert qt.to_qasm(qt.qpe_circuit(make(), 30, "1")).count(";") < 700


@pytest.mark.slow
@pytest.mark.parametrize("make", [OneGate, one_gate_powers])
def test_a_one_gate_power_reaches_eight_digits_on_aer(make):
    options = {"method": "iterative", "backend": "aer", "seed": 1}
    result = qt.estimate_phase(make(), "1", precision=1e-8, **options)
    assert dense.holds(result, PHASE)
    assert result.interval[1] - result.interval[0] <= 2e-8


@pytest.mark.slow
def test_a_power_that_repeats_is_not_built_to_be_counted_or_simulated():
    assert Repeating().phase_kickback_count(2**29 + 1).two_qubit == 2**30 + 2
    with pytest.raises(qt.TooLargeError, match=r"1\.1e\+09 gates"):
        qt.to_qasm(qt.qpe_circuit(Repeating(), 30))
    assert qt.phase_distribution(Repeating(), 17, "1").argmax() == round(PHASE * 2**17)


def test_powers_of_no_one_unitary_run_as_they_are_built():
    unitary = qt.Powers(lambda k: qt.Trotter(NONCOMMUTING, k))
    final = dense.final_state(qt.qpe_circuit(unitary, 4, "01", measure=False))
    with pytest.warns(qt.QPEWarning, match="power 2 is not the product"):
        found = qt.phase_distribution(unitary, 4, "01")
    np.testing.assert_allclose(found, (np.abs(final.reshape(4, 16)) ** 2).sum(axis=0), atol=1e-9)
    with pytest.raises(ValueError, match="no spectrum"):
        qt.phase_distribution(unitary, 4, "01", backend="spectral")


def test_a_global_phase_that_a_power_forgets_is_noticed():
    unitary = qt.Powers(lambda k: gates.RZGate(0.3 * k) if k == 4 else gates.PhaseGate(0.3 * k))
    with pytest.warns(qt.QPEWarning, match="power 4"):
        qt.estimate_phase(unitary, "1", precision=0.02, seed=1)


def test_powers_need_agree_only_where_the_state_goes():
    unitary = qt.Powers(lambda k: np.diag(np.exp(1j * np.array([0.7, math.tau * k / 4]))))
    assert qt.phase_distribution(unitary, 3, "1", backend="spectral")[2] == pytest.approx(1)


def test_a_gate_survives_pickling_with_its_powers():
    circuit = qt.qpe_circuit(gates.PhaseGate(0.7), 3, "1", measure=False)
    twin = pickle.loads(pickle.dumps(circuit))
    np.testing.assert_allclose(dense.unitary_of(twin), dense.unitary_of(circuit), atol=1e-12)


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: qt.Powers(gates.TGate()), TypeError, "takes a function"),
        (lambda: qt.Powers(lambda k: None), TypeError, r"function\(1\).*NoneType"),
        (lambda: qt.Powers(QuantumCircuit), ValueError, r"function\(2\) acts on 2 qubits"),
        (lambda: gates.PhaseGate, TypeError, "Powers"),
    ],
)
def test_bad_powers_are_refused(make, error, cause):
    with pytest.raises(error, match=cause):
        qt.phase_distribution(make(), 2, "1")
