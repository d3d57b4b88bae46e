import json
from pathlib import Path

import numpy as np
import pytest

from tests import molecules


def energy(qpe, line):
    done = qpe(f"energy {line} --seed 1 --json")
    assert (done.status, done.err) == (0, "")
    return json.loads(done.out)["energy"]


def test_a_pauli_sum_with_a_state_in_each_form(qpe):
    Path("h").write_text("0.5*Z1 - 0.25*Z0 + 2")
    Path("start.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; x q[0];')
    np.save("start.npy", [0, 1, 0, 0])
    for state in ("01", "start.qasm", "start.npy"):
        assert energy(qpe, f"h --state {state}") == pytest.approx(2.75, abs=1.6e-3)
    assert energy(qpe, "h") == pytest.approx(1.25, abs=1.6e-3)


def test_orbitals_are_chosen(qpe):
    Path("w").write_text(molecules.renumbered("h2o", range(1, 8)))
    for line in ("w --active-space 4 4", "--example h2o --active-orbitals 4-6,7"):
        assert energy(qpe, line) == pytest.approx(-74.9704544, abs=1.6e-3)
    assert energy(qpe, "--example h2 --occupation 1,2/") == pytest.approx(-0.5325, abs=1.6e-3)
    (point,) = json.loads(qpe("sweep w --active-space 4 4 --seed 1 --json").out)["points"]
    assert point["energy"] == pytest.approx(-74.9704544, abs=1.6e-3)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("0.5 ZI\n1 X\n", "energy h", "h: line 2: the labels differ"),
        ("&FCI NORB=90000,NELEC=2 /\n", "plan h", "h: line 1: NORB=90000 is beyond the limit"),
        ("[X900000000]", "circuit h -o c.qasm", "h: line 1: '[X900000000]' is beyond the limit"),
        ("X0 + Z0", "energy h --precision 1e-30", "h: a precision of 1e-30"),
        ("X0 + Z0", "energy h --state 011", "h: the state has 3 qubits"),
        ("X0 + Z0", "energy h --state none.npy", "none.npy: cannot be read"),
        ("X0 + Z4000", "energy h", "h: 4001 qubits are too many"),
        ("X0 + Z0", "energy h --occupation 2-1", "'2-1'"),
        ("0101", "energy --example h2 --state h -o h", "also the command's input"),
    ],
)
def test_a_refusal_is_one_line_that_names_the_file(qpe, text, line, cause):
    Path("h").write_text(text)
    done = qpe(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err
