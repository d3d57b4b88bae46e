import json
import os
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import TGate
from qiskit.quantum_info import random_hermitian

import qpe_toolkit as qt
from qpe_toolkit.estimation._plan import design_of
from tests import dense

#: Files as each format version wrote them. They are never written again.
STORED = Path(__file__).parent / "stored"


def entangled():
    circuit = QuantumCircuit(2, global_phase=0.3)
    circuit.ry(0.4, 0), circuit.cu(1, 2, 3, 4, 0, 1), circuit.rxx(0.2, 0, 1)
    return circuit


@pytest.mark.parametrize(
    ("hamiltonian", "options"),
    [
        (qt.example("h2"), {"taper": True, "window": qt.Window("kaiser", beta=5)}),
        (qt.example("h2"), {"trotter_error": "measure", "precision": 1e-3}),
        (dense.random_sum(1, 2), {"state": entangled(), "method": "robust", "gap": 0.5}),
        (dense.random_sum(1, 2), {"state": dense.random_state(0, 2), "method": "iterative"}),
        (dense.random_sum(2, 2), {"evolution": "qubitization", "gap": 1.0}),
        (dense.random_sum(2, 2), {"ordering": "given", "synthesis": "ladder", "order": 4}),
        (qt.Problem(random_hermitian(3, seed=1).data, None, "cm⁻¹", name='"x"\n'), {}),
    ],
)
def test_a_result_and_its_plan_come_back_whole(tmp_path, hamiltonian, options):
    result = qt.estimate_energy(hamiltonian, **{"precision": 0.2, "seed": 1, **options})
    result.save(tmp_path / "result.json")
    result.plan.save(tmp_path / "plan.json")
    again, plan = qt.load_result(tmp_path / "result.json"), qt.load_plan(tmp_path / "plan.json")
    assert {**vars(again), "plan": None} == {**vars(result), "plan": None}
    assert repr(again) == repr(result)
    for part in ("method", "encoding", "bounds", "budget", "gap", "precision"):
        assert getattr(design_of(plan), part) == getattr(design_of(result.plan), part)
    assert plan.problem.hamiltonian == result.plan.problem.hamiltonian
    assert plan.analyze(result.counts, noisy=False).interval == result.interval
    if plan.precision > 0.1:
        assert qt.to_qasm(plan.circuits()[-1]) == qt.to_qasm(result.plan.circuits()[-1])


@pytest.mark.parametrize("method", ["textbook", "robust"])
def test_a_phase_comes_back_whole(tmp_path, method):
    result = qt.estimate_phase(TGate(), "+", precision=0.01, method=method, seed=1)
    result.save(tmp_path / "phase.json")
    assert vars(qt.load_result(tmp_path / "phase.json")) == vars(result)


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
def test_files_of_version_1_open():
    result = qt.load_result(STORED / "v1-result.json")
    assert dense.holds(result, dense.FULL_CI["h2"])
    assert dense.holds(result.plan.analyze(result.counts), dense.FULL_CI["h2"])
    assert dense.holds(qt.resume(STORED / "v1-record.json"), -1)
    walked = qt.load_result(STORED / "v1-qubitization.json")
    assert dense.holds(walked.plan.analyze(walked.counts), -1)
    plan = qt.load_plan(STORED / "v1-plan.json")
    assert (plan.method, plan.circuits()[0].num_qubits) == ("iterative", 3)
    assert qt.load_result(STORED / "v1-phase.json").phase == pytest.approx(1 / 8, abs=0.01)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_however_it_was_saved(tmp_path, encoding):
    value = json.loads((STORED / "v1-result.json").read_text())
    text = json.dumps(value, indent="\t", sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "r").write_bytes(text.encode(encoding))
    assert repr(qt.load_result(tmp_path / "r")) == repr(qt.load_result(STORED / "v1-result.json"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: "", "empty"),
        (lambda text: "[1]", "is no qpe-toolkit result"),
        (lambda text: text.replace("toolkit result", "toolkit plan"), "but a qpe-toolkit plan"),
        (lambda text: text.replace('version": 1', 'version": 3'), "version 3.*upgrade"),
        (lambda text: text.replace('"prior"', '"p"'), "'prior' is missing"),
    ],
)
def test_refusals(tmp_path, change, cause):
    (tmp_path / "r.json").write_text(change((STORED / "v1-result.json").read_text()))
    with pytest.raises(qt.FormatError, match=f"r.json: .*{cause}"):
        qt.load_result(tmp_path / "r.json")


def test_any_damage_is_read_or_refused(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        value = json.loads((STORED / "v1-plan.json").read_text())
        holder, key = value, "plan"
        while isinstance(inner := holder[key], dict | list) and inner and rng.random() < 0.9:
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            holder, key = inner, keys[rng.integers(len(keys))]
        holder[key] = [None, "x", -1, [], {}, 1e300, float("nan")][rng.integers(7)]
        (tmp_path / "p.json").write_text(json.dumps(value))
        try:
            repr(qt.load_plan(tmp_path / "p.json"))
        except qt.FormatError:
            refused += 1
    assert refused > 120


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"plan\.json: cannot be written: No space"):
        qt.plan_energy(dense.H1, precision=0.1).save(path)
    assert ([*tmp_path.iterdir()], path.read_text()) == ([path], "old")
