import numpy as np
import pytest
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import random_unitary

import qpe_toolkit as qt
from tests import dense

H, STATE = dense.random_sum(3, 2), dense.random_state(3, 2)
MATRIX = random_unitary(4, seed=2).data
UNITARIES = [
    (qt.Trotter(H, 0.7, steps=3), dense.layered_formula(H, 0.7, 2, 3)),
    (qt.Trotter(H, 0.7, order=1), dense.layered_formula(H, 0.7, 1)),
    (qt.Trotter(H, 0.7, synthesis="ladder"), dense.layered_formula(H, 0.7, 2)),
    (MATRIX, MATRIX),
]


@pytest.mark.parametrize(("unitary", "matrix"), UNITARIES)
def test_the_iterative_distribution_is_the_textbooks(unitary, matrix):
    circuit = qt.iterative_qpe_circuit(unitary, 4, STATE)
    assert (circuit.num_qubits, [r.name for r in circuit.cregs]) == (3, ["phase"])
    expected = dense.qpe_distribution(matrix, 4, STATE)
    assert np.sort(expected)[-2] > 0.1
    assert dense.branching_distribution(circuit) == pytest.approx(expected, abs=1e-10)


def test_three_sixteenths_reads_three():
    circuit = qt.iterative_qpe_circuit(PhaseGate(2 * np.pi * 3 / 16), 4, "1")
    assert dense.branching_distribution(circuit)[3] == pytest.approx(1)


@pytest.mark.parametrize(("unitary", "matrix"), UNITARIES)
def test_hadamard_tests_measure_both_parts(unitary, matrix):
    circuits = qt.robust_qpe_circuits(unitary, [1, 2, 5], STATE)
    assert not any(circuit.has_control_flow_op() for circuit in circuits)
    means = [dense.branching_distribution(dense.lowered(c)) @ [1, -1] for c in circuits]
    signal = [STATE.conj() @ np.linalg.matrix_power(matrix, k) @ STATE for k in (1, 2, 5)]
    assert means == pytest.approx([part for z in signal for part in (z.real, z.imag)], abs=1e-10)


@pytest.mark.parametrize("powers", [[], [0], [1.5], 4])
def test_bad_powers(powers):
    with pytest.raises((TypeError, ValueError), match="power"):
        qt.robust_qpe_circuits(MATRIX, powers)
