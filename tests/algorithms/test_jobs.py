import json
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit.circuit.library import TGate

import qpe_toolkit as qt
from tests.dense import H1, holds
from tests.service import TOKEN

pytestmark = pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")


def plan(method="robust"):
    return qt.plan_energy(H1, "1", precision=0.2, gap=1.5, method=method, shots=1000)


@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
def test_submit_and_come_back(service, method, capsys):
    service.state = "QUEUED"
    record = qt.submit(plan(method), "ibm_standin")
    assert "expected fidelity" in capsys.readouterr().err
    assert json.loads(record.read_text())["job_ids"] == ["job0"]
    service.state = "COMPLETED"
    result = qt.resume(record)
    assert holds(result, -1)
    assert (result.engine, list(service.submitted)) == ("ibm_standin", ["job0"])
    service.submitted.clear()
    assert qt.resume(record).interval == result.interval
    assert qt.load_plan(record).powers == result.plan.powers
    assert TOKEN not in record.read_text()


@pytest.mark.parametrize(
    ("state", "status", "words"),
    [
        ("QUEUED", "queued", "still queued"),
        ("RUNNING", "running", "still running"),
        ("FAILED", "failed", "a cable fell out"),
        ("CANCELLED", "cancelled", "was cancelled"),
    ],
)
def test_a_job_without_a_result_is_reported_as_such(service, state, status, words):
    service.state = state
    record = qt.submit(plan(), service.backend("ibm_standin"), "job.json")
    with pytest.raises(qt.JobError, match=words) as caught:
        qt.resume(record)
    assert (caught.value.status, len(service.submitted)) == (status, 1)
    assert TOKEN not in str(caught.value)


def test_an_estimate_waits_and_leaves_a_record(service, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    service.state = ["QUEUED", "QUEUED", "RUNNING", "COMPLETED"]
    sampler = qiskit_ibm_runtime.Sampler(service.backend("ibm_standin"))
    sampler.options.environment.job_tags = ["mine"]
    result = qt.estimate_phase(TGate(), "1", precision=0.1, backend=sampler, shots=500)
    (record,) = Path().iterdir()
    assert qt.resume(record).phase == result.phase == pytest.approx(1 / 8, abs=0.02)
    assert sampler.options.environment.job_tags == service.submitted["job0"].tags[:1] == ["mine"]


def test_nothing_is_submitted_twice(service):
    qt.submit(plan(), "ibm_standin", "job.json")
    before = Path("job.json").read_text()
    for record in ("job.json", "no/folder.json"):
        with pytest.raises(ValueError, match=record):
            qt.submit(plan(), "ibm_standin", record)
    assert (len(service.submitted), Path("job.json").read_text()) == (1, before)


@pytest.mark.parametrize("arrived", [True, False])
def test_a_job_whose_id_was_lost_is_found_by_its_tag(service, arrived):
    service.trouble, service.takes_job = ConnectionError(f"lost the line, {TOKEN}"), arrived
    with pytest.raises(qt.JobError, match=r"lost the line.*resume job\.json") as caught:
        qt.submit(plan(), "ibm_standin", "job.json")
    assert TOKEN not in str(caught.value)
    if arrived:
        assert holds(qt.resume("job.json"), -1)
    else:
        with pytest.raises(qt.JobError, match="none was submitted"):
            qt.resume("job.json")
    assert len(service.submitted) == arrived


def test_a_refused_job_leaves_nothing(service):
    with pytest.raises(qt.TooLargeError):
        qt.submit(qt.plan_energy(qt.example("h2"), precision=1e-3, method="robust"), "ibm_standin")
    assert not service.submitted
    assert not list(Path().iterdir())


@pytest.mark.parametrize("backend", ["fake_manila", "spectral"])
def test_a_local_job_keeps_its_counts(tmp_path, backend):
    options = {"precision": 0.2, "gap": 1.5, "method": "robust", "backend": backend, "seed": 1}
    result = qt.estimate_energy(H1, "1", record=tmp_path / "job.json", **options)
    again = qt.resume(tmp_path / "job.json")
    assert (again.interval, again.counts) == (result.interval, result.counts)


def test_a_trotter_error_is_measured_before_the_device_is_used(service):
    options = {"precision": 0.2, "gap": 1.5, "method": "robust", "shots": 1000, "seed": 0}
    result = qt.estimate_energy(H1, "1", trotter_error="measure", backend="ibm_standin", **options)
    assert np.isclose(result.energy, -1, atol=0.2)
    assert len(service.submitted) == 1
