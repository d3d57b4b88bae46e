import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from tests.written import SAVINGS, in_memory

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\n'
DOUBLING = "gate g0 a { x a; }\n" + "".join(
    f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(30)
)


def amplitudes(path, num_qubits=2):
    return Statevector(qt.Problem(SparsePauliOp("Z" * num_qubits), path).initial_state).data


@pytest.mark.parametrize("write", [qasm2.dumps, qasm3.dumps, qt.to_qasm])
def test_a_circuit_reads_back_equal_however_it_was_saved(saved, write):
    for seed, save in enumerate(SAVINGS.values()):
        circuit = random_circuit(3, 4, seed=seed)
        found = amplitudes(saved(save(write(circuit))), 3)
        assert abs(np.vdot(found, Statevector(circuit).data)) == pytest.approx(1, abs=1e-9)


def test_a_long_circuit_in_the_third_version_means_the_same(saved):
    circuit = random_circuit(4, 1300, seed=0, max_operands=2)
    text = qasm3.dumps(circuit.measure_all(inplace=False))
    assert text.count(";") > 3000
    with pytest.warns(qt.QPEWarning, match="measurements"):
        found = amplitudes(saved(text), 4)
    assert abs(np.vdot(found, Statevector(circuit).data)) == pytest.approx(1, abs=1e-9)


def test_a_vector_a_label_and_a_circuit_share_their_bit_order(saved):
    vector = np.array([0, 1, 0, 0])
    files = [
        in_memory(np.save, vector),
        in_memory(np.savez, vector[:, None]),
        "Start\n|01> # qubit 0 is set\n",
    ]
    for content in (*files, TWO + "x q[0];", THREE + "x q[0];"):
        assert amplitudes(saved(content)) == pytest.approx(vector)
        assert amplitudes(str(saved(content))) == pytest.approx(vector)


def test_a_file_may_define_a_gate_under_a_name_that_qiskit_knows(saved):
    found = amplitudes(saved(TWO + "gate swap a, b { x b; }\nswap q[0], q[1];"))
    assert found == pytest.approx([0, 0, 1, 0])


def test_final_measurements_are_left_out(saved):
    with pytest.warns(qt.QPEWarning, match="measurements"):
        found = amplitudes(saved(TWO + "creg c[2];\nx q[1];\nbarrier q;\nmeasure q -> c;\n"))
    assert found == pytest.approx([0, 0, 1, 0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (in_memory(np.save, np.ones(8) / 8**0.5), "must have 4 amplitudes"),
        (in_memory(np.save, np.ones(4)), "norm 1"),
        (in_memory(np.save, np.full(4, np.nan)), "not finite"),
        (TWO.replace("q[2]", "q[3]"), "3 qubits, but the system has 2"),
        ("011", "3 qubits, but the system has 2"),
        ("0\n1\n", "OpenQASM, a .npy vector or one label"),
        (TWO + "x q[0];\ncx q[0], q[", "line 5: "),
        (THREE + "x q[0];\ncx q[0], q[", "line 5: "),
        (TWO + "nothing q[0];", "line 4: .*nothing"),
        (THREE + "nothing q[0];", "line 4: .*nothing"),
        (TWO + "rx(1e999) q[0];", "not finite"),
        (THREE + "input float a;\nrx(a) q[0];", "unbound parameter"),
        (TWO + "creg c[1];\nmeasure q[0] -> c[0];\nx q[0];", "gates only"),
        (THREE + "for int i in [0:999999999] { x q[0]; }", "line 4: .*gates only"),
        (TWO + 'include "input.dat";', "line 4: .*input.dat"),
        (TWO + "qreg r[900000000];", "line 4: .* limit of 4,096 qubits"),
        (THREE + "qubit[30000*30000] r;", "line 4: .* limit of 4,096 qubits"),
        (THREE + "x $900000000;", "line 4: .* limit of 4,096 qubits"),
        (TWO + DOUBLING + "g30 q[0];", "limit of 200,000 gates"),
        (TWO + "rx(" + "(" * 999 + "1" + ")" * 999 + ") q[0];", "line 4: .*parentheses"),
        (THREE + "x q[0];" * 3000 + "\ninv @ s q[0];", "line 5: .* 2,000 statements"),
        (THREE + "ry(1/2*pi) q[0];", "line 4: .* rounds '1/2' down"),
        (THREE + "x q[0];" * 3000 + "\nx q[", "line 5: "),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_refusal_names_the_file_and_the_cause(saved, content, cause):
    with pytest.raises(qt.FormatError, match=f"input.dat: .*{cause}"):
        amplitudes(saved(content))
