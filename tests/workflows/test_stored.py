import json
import os
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import TGate
from qiskit.quantum_info import random_hermitian

import qpe_toolkit as qt
from qpe_toolkit.estimation._plan import get_design
from tests import dense

#: Files as each format version wrote them. They are never written again. A text file of the same
#: name holds the report that the writer printed.
STORED = Path(__file__).parent / "stored"


def load_stored(path):
    return qt.load_plan(path) if path.stem.endswith("plan") else qt.load_result(path)


def list_entries(stored, path=()):
    """Yield each number, text or flag of some JSON, with the keys that lead to it."""
    if isinstance(stored, dict | list):
        for key in stored if isinstance(stored, dict) else range(len(stored)):
            yield from list_entries(stored[key], (*path, key))
    else:
        yield path, stored


def write_changed(source, target, keys, entry):
    """Copy a stored file, with another entry under these keys."""
    stored = json.loads(source.read_text())
    holder = stored
    for key in keys[:-1]:
        holder = holder[key]
    assert holder[keys[-1]] != entry
    holder[keys[-1]] = entry
    target.write_text(json.dumps(stored))


def entangled():
    circuit = QuantumCircuit(2, global_phase=0.3)
    circuit.ry(0.4, 0), circuit.cu(1, 2, 3, 4, 0, 1), circuit.rxx(0.2, 0, 1)
    return circuit


@pytest.mark.parametrize(
    ("hamiltonian", "options"),
    [
        (qt.example("h2"), {"taper": True, "window": qt.Window("kaiser", beta=5)}),
        (qt.example("h2"), {"trotter_error": "measure", "precision": 1e-3}),
        (qt.models.hubbard(3), {"trotter_error": "estimate", "precision": 2e-3}),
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
    for part in ("method", "encoding", "trotter_error", "bounds", "gap", "precision"):
        assert getattr(get_design(plan), part) == getattr(get_design(result.plan), part)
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


@pytest.mark.parametrize("report", sorted(STORED.glob("v*.txt")), ids=lambda path: path.stem)
def test_a_stored_file_prints_as_it_did_and_can_be_saved_again(report, tmp_path):
    opened = load_stored(report.with_suffix(".json"))
    assert f"{opened!r}\n" == report.read_text()
    opened.save(tmp_path / report.name)
    assert repr(load_stored(tmp_path / report.name)) == repr(opened)


@pytest.mark.parametrize("name", ["estimated", "unestimated", "measured", "unmeasured"])
def test_the_trotter_error_of_version_1_gives_the_same_intervals_again(name):
    result = qt.load_result(STORED / f"v1-{name}.json")
    again = result.plan.analyze(result.counts, noisy=False)
    expected = np.array([peak.interval for peak in result.peaks])
    assert np.array([peak.interval for peak in again.peaks]) == pytest.approx(expected, abs=1e-7)
    assert result.plan.budget.proven == name.startswith("un")


@pytest.mark.parametrize("path", sorted(STORED.glob("v2-*.json")), ids=lambda path: path.stem)
def test_every_key_of_version_2_keeps_its_name_and_its_entry(path, tmp_path):
    load_stored(path).save(tmp_path / "again.json")
    before = dict(list_entries(json.loads(path.read_text())))
    after = dict(list_entries(json.loads((tmp_path / "again.json").read_text())))
    assert before.items() <= after.items()


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
def test_a_sweep_comes_back_with_its_labels_and_its_failures(tmp_path):
    problems = {1: dense.H1, "2": dense.H1, 0.1: dense.H1, np.inf: tmp_path / "missing"}
    curve = qt.sweep(problems, precision=0.2, seed=1)
    curve.save(tmp_path / "sweep.json")
    again = qt.load_result(tmp_path / "sweep.json")
    assert [(label, type(label)) for label in again.labels] == [(k, type(k)) for k in problems]
    assert again.table() == curve.table()
    assert again[3].result is None


def test_a_name_keeps_its_signs_when_another_program_writes_them_out(tmp_path):
    name = "H\u2082 \u2013 \u201cstretched\u201d"
    path = tmp_path / "plan.json"
    qt.plan_energy(qt.Problem(dense.H1, name=name), precision=0.1).save(path)
    assert qt.load_plan(path).problem.name == name
    path.write_text(json.dumps(json.loads(path.read_text()), ensure_ascii=False), "utf-8")
    assert qt.load_plan(path).problem.name == name


@pytest.mark.parametrize(
    ("name", "keys", "entry", "cause"),
    [
        ("measured", ["kind"], "other", "'other' is missing or unknown"),
        ("measured", ["energy"], "nan", "finite"),
        ("measured", ["peaks", 0, "weight"], -0.1, "weight"),
        ("measured", ["counts"], [{"01": 5}], "no outcome"),
        ("measured", ["plan", "precision"], 0, "precision"),
        ("measured", ["plan", "method", "num_bits"], 9, "powers"),
        ("measured", ["plan", "method", "confidence"], 1, "confidence"),
        ("measured", ["plan", "method", "mirrored"], True, "another evolution"),
        ("measured", ["plan", "encoding", "order"], 3, "order"),
        ("measured", ["plan", "encoding", "high"], -100, "low to high"),
        ("measured", ["plan", "encoding", "budget", "evolution"], -1, "evolution error"),
        ("measured", ["plan", "bounds", "deviation"], -1, "deviation"),
        ("measured", ["plan", "trotter_error", "level_errors", 0, 1], -1, "measured error"),
        ("estimated", ["plan", "trotter_error", "bound"], -1, "proven error"),
        ("estimated", ["plan", "trotter_error", "fallback", "encoding", "steps"], 0, "steps"),
        ("lanczos", ["quadrature", "nodes"], 0, "nodes"),
        ("phase", ["num_bits"], 0, "num_bits"),
    ],
)
def test_an_impossible_entry_is_refused(tmp_path, name, keys, entry, cause):
    write_changed(STORED / f"v2-{name}.json", tmp_path / "r.json", keys, entry)
    with pytest.raises(qt.FormatError, match=f"r.json: is damaged: .*{cause}"):
        qt.load_result(tmp_path / "r.json")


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


@pytest.mark.parametrize("name", ["v1-plan", "v1-estimated", "v2-walk-plan", "v2-estimated"])
def test_any_damage_is_read_or_refused(tmp_path, name):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        value = json.loads((STORED / f"{name}.json").read_text())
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
