"""``qpe spectrum``."""

import json
from pathlib import Path

import numpy as np
import pytest


def test_the_lines_are_those_of_full_ci(qpe):
    pyscf = pytest.importorskip("pyscf")
    Path("lih.xyz").write_text("2\nLiH\nLi 0 0 0\nH 0.3 0 1.6\n")
    molecule = pyscf.M(atom="lih.xyz", basis="sto-3g", verbose=0)
    field = molecule.RHF().run()
    solver = pyscf.fci.FCI(field)
    energies, vectors = solver.kernel(nroots=8)
    dipole = field.mo_coeff.T @ molecule.intor("int1e_r") @ field.mo_coeff
    moments = [np.tensordot(dipole, solver.trans_rdm1(vectors[0], v, 6, 4)) for v in vectors]
    gaps, weights = energies - energies[0], (np.array(moments) ** 2).sum(axis=1)
    run = qpe("spectrum lih.xyz --basis sto-3g --json --seed 1 --plot lih.svg --width 0.01")
    for line in json.loads(run.out)["peaks"][:2]:
        own = (line["interval"][0] <= gaps) & (gaps <= line["interval"][1])
        assert abs(line["weight"] - weights[own].sum()) < 4 * line["std_error"]
        assert line["oscillator_strength"] == pytest.approx(2 / 3 * gaps[own] @ weights[own], 0.03)
        assert line["energy"] > 0.1
    assert "broadened by 0.01" in Path("lih.svg").read_text()
    report = qpe("spectrum lih.xyz --basis sto-3g --active-space 2 2 --precision 0.01 --seed 1")
    assert (report.status, report.err) == (0, "")
    assert " eV  f = " in report.out


def test_integrals_have_no_dipole(qpe):
    run = qpe("spectrum --example h2")
    assert (run.status, run.out) == (2, "")
    assert "only a geometry gives" in run.err
