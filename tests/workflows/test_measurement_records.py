"""Every call that can reach a paid device keeps a record, from which its result is resumed."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import HGate, SGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import qpe_toolkit as qt
from tests import dense
from tests.dense import H1
from tests.service import TOKEN, Crash

pytestmark = pytest.mark.filterwarnings("ignore:.* has noise:qpe_toolkit.QPEWarning")

X, Z = SparsePauliOp("X"), SparsePauliOp("Z")
TIMES = [0.3, 0.9]
ROTATION = QuantumCircuit(1)
ROTATION.ry(Parameter("angle"), 0)
SEARCH = {"ansatz": ROTATION, "optimizer": "Nelder-Mead", "max_iterations": 1, "seed": 1}

#: Each call, with the number of jobs that it sends.
CALLS = {
    "expectation": (lambda **run: qt.expectation(H1, "0", shots=4000, **run), 2),
    "hadamard": (lambda **run: qt.hadamard_test(SGate(), "+", shots=800, **run), 1),
    "swap": (lambda **run: qt.swap_test("0", "+", shots=800, **run), 1),
    "transition": (lambda **run: qt.transition_probability("0", "1", w=HGate(), **run), 1),
    "dynamics": (lambda **run: qt.dynamics(X, "0", TIMES, Z, error=0.01, shots=800, **run), 2),
    # The simplex has two points. Then come the given state, and the best point afresh.
    "search": (lambda **run: qt.variational_state(X, "0", shots=800, **SEARCH, **run), 4),
}


def assert_same(resumed, original):
    assert type(resumed) is type(original)
    assert repr(resumed) == repr(original)
    for name, expected in vars(original).items():
        if name == "circuit":
            assert Statevector(resumed.circuit) == Statevector(expected)
        else:
            assert np.array_equal(getattr(resumed, name), expected), name


def crash(service, call, job):
    """End a call while it waits for a job, which has arrived."""
    service.crashes_at = job
    with pytest.raises(Crash):
        call(backend="ibm_standin", record="job.json")
    service.crashes_at = None
    assert len(service.submitted) == job + 1


@pytest.mark.parametrize("name", CALLS)
def test_a_crash_before_the_last_result_loses_nothing(service, name):
    call, num_jobs = CALLS[name]
    original = call(backend="ibm_standin")
    (default_record,) = Path().glob("qpe-job-*.json")
    assert len(service.submitted) == num_jobs
    service.submitted.clear()
    assert_same(qt.resume(default_record), original)

    # The stand-in gives the same counts to the same circuits.
    crash(service, call, job=num_jobs - 1)
    assert json.loads(Path("job.json").read_text())["jobs"][-1]["counts"] is None
    assert_same(qt.resume("job.json"), original)
    assert len(service.submitted) == num_jobs
    service.submitted.clear()
    assert_same(qt.resume("job.json"), original)
    assert TOKEN not in Path("job.json").read_text()


@pytest.mark.parametrize("name", CALLS)
def test_a_record_that_exists_stops_the_call(service, name):
    Path("job.json").write_text("mine")
    with pytest.raises(ValueError, match="exists, so nothing is submitted"):
        CALLS[name][0](backend="ibm_standin", record="job.json")
    assert (service.submitted, Path("job.json").read_text()) == ({}, "mine")


def test_each_job_is_in_the_record_before_it_is_sent(service):
    seen = []
    service.on_arrival = lambda tags: seen.append((tags, json.loads(Path("job.json").read_text())))
    CALLS["expectation"][0](backend="ibm_standin", record="job.json")
    assert [len(record["jobs"]) for _, record in seen] == [1, 2]
    for tags, record in seen:
        assert (record["format_version"], [record["jobs"][-1]["tag"]]) == (2, tags)


def test_no_job_is_sent_if_its_record_cannot_be_written(service, monkeypatch):
    def fill_disk(*_, **__):
        raise OSError("the disk is full")

    monkeypatch.setattr("qpe_toolkit.engines.hardware._recorder.write_stored", fill_disk)
    with pytest.raises(OSError, match="disk is full"):
        CALLS["swap"][0](backend="ibm_standin")
    assert not service.submitted


def test_a_pilot_run_alone_gives_a_coarser_mean(service):
    crash(service, CALLS["expectation"][0], job=0)
    with pytest.warns(qt.QPEWarning, match="shots of the pilot run alone"):
        estimate = qt.resume("job.json")
    assert (estimate.shots, len(service.submitted)) == (400, 1)
    assert abs(estimate.value - dense.matrix(H1)[0, 0]) < 4 * estimate.std_error < 0.3


@pytest.mark.parametrize("fate", ["refused", "lost", "unconfirmed", "FAILED", "CANCELLED"])
def test_what_befalls_a_later_job_costs_no_earlier_counts(service, fate):
    def spoil_second_job(_):
        if len(service.submitted) != 1:
            return
        if fate.isupper():
            service.state = fate
        else:
            service.trouble = RequestsApiError("not today", 400 if fate == "refused" else 504)
            service.takes_job = fate == "unconfirmed"

    service.on_arrival = spoil_second_job
    with pytest.raises(qt.JobError):
        CALLS["dynamics"][0](backend="ibm_standin", record="job.json")
    submitted = list(service.submitted)
    with pytest.warns(qt.QPEWarning) as caught:
        result = qt.resume("job.json")
    said = " ".join(str(warning.message) for warning in caught)
    assert ("only 1 of the call's 2 jobs" in said) == (fate != "unconfirmed")
    assert ("a cable fell out" in said) == fate.isupper()
    assert TOKEN not in said
    measured = slice(2 if fate == "unconfirmed" else 1)
    errors = np.abs(result.values - np.cos(2 * np.array(TIMES)))
    assert (errors[measured] < 4 * result.std_errors[measured]).all()
    assert ("nan" in repr(result)) == np.isnan(result.values[1]) == (fate != "unconfirmed")
    assert list(service.submitted) == submitted


def test_a_later_job_that_is_queued_is_waited_for(service):
    crash(service, CALLS["expectation"][0], job=1)
    service.state = "QUEUED"
    with pytest.raises(qt.JobError, match="job1 on ibm_standin is still queued"):
        qt.resume("job.json")


def test_each_observable_gets_its_own_jobs_back(service):
    observables = [SparsePauliOp("Y"), SparsePauliOp("I", 2), H1]

    def call(**run):
        return qt.dynamics(X, "0", TIMES, observables, error=0.01, shots=800, **run)

    crash(service, call, job=3)
    with pytest.warns(qt.QPEWarning, match="only 4 of the call's 6 jobs"):
        result = qt.resume("job.json")
    assert np.isnan(result.values).tolist() == [[False, False, False], [False, False, True]]
    for (row, column), mean in np.ndenumerate(result.values):
        state = dense.exact(X, TIMES[row])[:, 0]
        expected = np.vdot(state, dense.matrix(observables[column]) @ state).real
        assert not abs(mean - expected) > 4 * result.std_errors[row, column] + 1e-12


@pytest.mark.parametrize("sign", [1, -1])
def test_an_interrupted_search_gives_its_lowest_point(service, sign):
    """With one sign the second point is the lower one, and with the other the first is."""
    options = {"ansatz": ROTATION, "optimizer": "COBYLA", "shots": 800, "seed": 1}
    crash(service, lambda **run: qt.variational_state(sign * X, "0", **options, **run), job=1)
    with pytest.warns(qt.QPEWarning, match="interrupted after 2 evaluation"):
        result = qt.resume("job.json")
    assert result.energy == result.energies.min() == result.energies[0 if sign == 1 else 1]
    (angle,) = result.parameters
    assert Statevector(result.circuit) == Statevector([np.cos(angle / 2), np.sin(angle / 2)])
    assert abs(result.energy - sign * np.sin(angle)) < 4 * result.std_error


@pytest.mark.parametrize("backend", ["auto", "fake_manila"])
@pytest.mark.parametrize("name", CALLS)
def test_a_call_that_is_not_paid_for_has_a_record_only_if_asked(service, name, backend):
    call, _ = CALLS[name]
    call(backend=backend)
    assert not list(Path().iterdir())
    original = call(backend=backend, record="job.json")
    assert_same(qt.resume("job.json"), original)


@pytest.mark.parametrize("name", CALLS)
def test_the_record_of_a_noisy_simulation_warns_as_its_call_did(service, name):
    CALLS[name][0](backend="fake_manila", record="job.json")
    with pytest.warns(qt.QPEWarning, match="fake_manila has noise, which biases"):
        qt.resume("job.json")


def test_a_call_without_shots_keeps_its_result(tmp_path):
    curve = qt.dynamics(X, "0", TIMES, [X, Z], error=0.01, record=tmp_path / "curve.json")
    assert_same(qt.resume(tmp_path / "curve.json"), curve)
    found = qt.variational_state(X, "0", record=tmp_path / "search.json", **SEARCH)
    assert_same(qt.resume(tmp_path / "search.json"), found)


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record["jobs"].clear(),
        lambda record: record["jobs"].append(record["jobs"][0]),
        lambda record: record["job_ids"].clear(),
        lambda record: record["jobs"][0].update(counts=None),
        lambda record: record["jobs"][0].update(counts=[{"2": 1}, {"0": 1}]),
        lambda record: record["jobs"][1].update(entries=[5]),
        lambda record: record["analysis"].update(kind="guess"),
        lambda record: record["analysis"]["groups"].pop(),
    ],
)
def test_a_damaged_record_is_refused(service, damage):
    CALLS["expectation"][0](backend="ibm_standin", record="job.json")
    record = json.loads(Path("job.json").read_text())
    damage(record)
    Path("job.json").write_text(json.dumps(record))
    with pytest.raises(qt.FormatError, match=r"job\.json: is damaged"):
        qt.resume("job.json")
