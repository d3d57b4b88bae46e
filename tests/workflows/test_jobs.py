import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import TGate
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler, server_side
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeHanoiV2, FakeTorino

import qpe_toolkit as qt
from qpe_toolkit.engines.hardware._device import estimate_shot_seconds
from qpe_toolkit.engines.hardware._sampler_options import add_job_options
from tests.dense import H1, holds
from tests.service import CRNS, TOKEN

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
        ("CANCELLED", "cancelled", "was cancelled: a cable fell out"),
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
    sampler = Sampler(service.backend("ibm_standin"))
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


def lose_the_reply(service, backend="ibm_standin"):
    service.trouble = RequestsApiError("Connection aborted")
    with pytest.raises(qt.JobError, match="whether it arrived"):
        qt.submit(plan(), backend, "job.json")


@pytest.mark.parametrize("kept", ["tag", "id", "both"])
@pytest.mark.parametrize("instance", ["auto", CRNS["paid"]])
def test_a_job_is_found_in_another_instance(service, instance, kept):
    if kept == "tag":
        lose_the_reply(service)
    else:
        qt.submit(plan(), "ibm_standin", "job.json")
    if kept == "id":
        service.submitted["job0"].tags = ["renamed"]
    own = QiskitRuntimeService(instance=instance)
    assert (service.submitted["job0"].instance, own.active_instance()) == ("free", CRNS["paid"])
    assert holds(qt.resume("job.json", service=own), -1)
    assert own.active_instance() == CRNS["paid"]
    assert json.loads(Path("job.json").read_text())["job_ids"] == ["job0"]


@pytest.mark.parametrize("has_id", [False, True])
@pytest.mark.parametrize(("down", "cause"), [("free", "'free' cannot be"), ("list", "listed")])
def test_an_incomplete_search_invites_no_second_job(service, down, cause, has_id):
    qt.submit(plan(), "ibm_standin", "job.json") if has_id else lose_the_reply(service)
    own = QiskitRuntimeService(instance=CRNS["paid"])
    own._all_instances = []
    service.down = {down}
    with pytest.raises(qt.JobError, match=f"it is unknown.*{cause}") as caught:
        qt.resume("job.json", service=own)
    assert caught.value.status == "unknown"
    assert not any(words in str(caught.value) for words in ("delete", "none was", TOKEN))


def test_an_instance_that_is_down_hides_no_job_of_another(service):
    lose_the_reply(service)
    service.down = {"paid"}
    assert holds(qt.resume("job.json"), -1)


def test_a_job_that_has_gone_is_not_called_unsubmitted(service):
    qt.submit(plan(), "ibm_standin", "job.json")
    service.submitted.clear()
    with pytest.raises(qt.JobError, match="job0 was submitted, but no instance"):
        qt.resume("job.json")


@pytest.mark.parametrize(
    ("status", "sure"), [(400, True), (403, True), (429, False), (504, False), (None, True)]
)
def test_a_record_is_withdrawn_only_if_surely_nothing_was_sent(service, status, sure):
    """With no status, it is the runtime's question about the usage that gets no answer."""
    service.trouble, service.takes_job = RequestsApiError("not today", status), False
    service.down = set() if status else {"free"}
    with pytest.raises(qt.JobError, match="nothing was submitted" if sure else "resume") as caught:
        qt.submit(plan(), "ibm_standin", "job.json")
    assert caught.value.status == ("failed" if sure else "unknown")
    assert Path("job.json").exists() != sure


def test_a_local_job_that_fails_leaves_no_record(tmp_path):
    sampler = BackendSamplerV2(backend=GenericBackendV2(6, seed=1))
    sampler.backend.run = None
    with pytest.raises(qt.JobError, match="failed"):
        qt.submit(plan(), sampler, tmp_path / "job.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("robust", {"execution": {"meas_type": "kerneled"}}, "meas_type"),
        ("robust", {"execution": {"meas_type": "avg_kerneled"}}, "meas_type"),
        ("robust", {"execution": {"init_qubits": False}}, "init_qubits"),
        ("robust", {"execution": {"rep_delay": 0.1}}, "rep_delay"),
        ("iterative", {"twirling": {"enable_gates": True}}, "enable_gates.*robust"),
        ("iterative", {"twirling": {"enable_measure": True}}, "enable_measure.*robust"),
        ("iterative", {"dynamical_decoupling": {"enable": True}}, "decoupling.enable.*robust"),
        (
            "robust",
            {
                "twirling": {
                    "enable_gates": True,
                    "num_randomizations": 2,
                    "shots_per_randomization": 3,
                }
            },
            "overrides the shots",
        ),
    ],
)
def test_a_samplers_options_are_checked_first(service, method, options, cause):
    sampler = Sampler(service.backend("ibm_standin"), options)
    for call in (qt.preflight, qt.submit):
        with pytest.raises(ValueError, match=cause):
            call(plan(method), sampler)
    if method == "robust":
        with pytest.raises(ValueError, match=cause):
            qt.expectation(H1, "0", backend=sampler)
    assert (service.submitted, list(Path().iterdir())) == ({}, [])


def test_whatever_else_the_runtime_refuses_locally_is_refused_first(service):
    sampler = Sampler(service.backend("ibm_standin"), {"dynamical_decoupling": {"enable": True}})
    qt.preflight(plan(), sampler)
    vars(sampler.options.dynamical_decoupling)["sequence_type"] = "of a later version"
    with pytest.raises(ValueError, match="options do not suit"):
        qt.preflight(plan(), sampler)


def test_a_sampler_that_cannot_send_is_refused(service):
    backend = service.backend("ibm_standin")
    with pytest.raises(ValueError, match="BackendSamplerV2 cannot send"):
        qt.submit(plan(), BackendSamplerV2(backend=backend))
    sampler = Sampler(backend)
    sampler._mode = SimpleNamespace(_active=False)
    with pytest.raises(ValueError, match="session is closed"):
        qt.submit(plan(), sampler)
    assert not list(Path().iterdir())


def test_a_sampler_of_another_kind_is_used_with_a_warning(service):
    class Wrapper(BaseSamplerV2):
        backend = service.backend("ibm_standin")

        def run(self, pubs, *, shots=None):
            return Sampler(self.backend).run(pubs, shots=shots)

    with pytest.warns(qt.QPEWarning, match="no time limit"):
        qt.submit(plan(), Wrapper())
    assert list(service.submitted) == ["job0"]


def test_every_paid_job_has_a_time_limit(service):
    seconds = qt.preflight(plan(), "ibm_standin").seconds
    qt.submit(plan(), "ibm_standin")
    assert service.submitted.pop("job0").limit == math.ceil(3 * seconds + 30)
    qt.expectation(H1, "0", backend="ibm_standin", shots=40_000)
    assert len(service.submitted) == 2
    for job in service.submitted.values():
        least = 2 + 250e-6 * job.program.shots * len(job.program.items)
        assert job.limit == pytest.approx(3 * least + 30, abs=2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("place", ["", "environment"])
def test_a_users_own_time_limit_is_kept(service, place):
    options = {"max_execution_time": 3}
    sampler = Sampler(service.backend("ibm_standin"), {place: options} if place else options)
    with pytest.warns(qt.QPEWarning, match="3 s is below the expected device time"):
        qt.submit(plan(), sampler)
    assert service.submitted["job0"].limit == 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_server_side_sampler_gets_a_tag_and_a_limit_too(service):
    sampler = server_side.Sampler(service.backend("ibm_standin"))
    options = add_job_options(sampler, "tag", 40).options
    assert (options.environment.job_tags, options.max_execution_time) == (["tag"], 40)
    assert not sampler.options.environment.job_tags
    assert qt.preflight(plan(), sampler).seconds == qt.preflight(plan(), "ibm_standin").seconds


def test_a_job_that_met_its_limit_says_why(service):
    service.state, service.reason = "CANCELLED", {"reason": "RAN TOO LONG", "reason_code": 1305}
    with pytest.raises(qt.JobError, match=r"maximum execution time.*1305; RAN TOO LONG"):
        qt.resume(qt.submit(plan(), "ibm_standin"))


def test_an_estimators_job_tells_what_became_of_it(service):
    service.state = "CANCELLED"
    with pytest.raises(qt.JobError, match=r"job0.*was cancelled: a cable fell out") as caught:
        qt.swap_test("0", "+", backend="ibm_standin")
    assert caught.value.status == "cancelled"
    service.trouble = RequestsApiError("Connection aborted")
    with pytest.raises(qt.JobError, match="may have arrived") as caught:
        qt.swap_test("0", "+", backend="ibm_standin")
    assert service.submitted["job1"].tags[0] in str(caught.value)


def test_the_device_time_is_that_of_ibms_formula():
    fake, made = FakeHanoiV2(), plan("textbook")
    circuit = qt.transpile_for(made.circuits()[0], fake)
    shot = circuit.estimate_duration(fake.target) + fake.target["reset"][(0,)].duration
    assert shot > 10e-6
    assert qt.preflight(made, fake).seconds == pytest.approx(2 + 1000 * (shot + 250e-6))
    quick = Sampler(fake, {"execution": {"rep_delay": 0.0}})
    assert qt.preflight(made, quick).seconds == pytest.approx(2 + 1000 * shot)
    twirled = Sampler(fake, {"twirling": {"enable_gates": True, "shots_per_randomization": 3000}})
    assert qt.preflight(made, twirled).seconds == pytest.approx(2 + 3000 * (shot + 250e-6))
    for silent in (AerSimulator(), StatevectorSampler()):
        assert qt.preflight(made, silent).seconds is None


def test_the_time_of_a_dynamic_circuit_counts_its_branches():
    target, circuit = FakeTorino().target, QuantumCircuit(3, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.measure(2, 0)
        circuit.x(2)
    steps = [("reset", 0), ("measure", 0), ("measure", 2), ("x", 2)]
    expected = sum(target[name][(qubit,)].duration for name, qubit in steps)
    assert estimate_shot_seconds(circuit, target) == pytest.approx(expected)


@pytest.mark.slow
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
