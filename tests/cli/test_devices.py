import io
import json
import re
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster
from qiskit import qasm2, qasm3
from qiskit.circuit.library import SGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from tests import molecules
from tests.dense import FULL_CI
from tests.service import TOKEN, Crash

SMALL = "--example h2 --taper --precision 0.1 --gap 1.5"
PAID = f"energy {SMALL} --method robust --shots 1000 --backend ibm_standin --record job.json"


def holds_h2(done):
    low, high = json.loads(done.out)["interval"]
    return low <= FULL_CI["h2"] <= high and high - low < 0.5


def test_plan(qpe):
    done = qpe(f"plan {SMALL} --method robust --backend fake_torino -o plan.json")
    for words in ("read-out", "CX gates", "rotations", "T model", "expected fidelity"):
        assert words in done.out
    report = json.loads(qpe(f"plan {SMALL} --method robust --json").out)
    assert report["resources"] == vars(qt.load_plan("plan.json").resources()) | {
        "blocks": [],
        "parameters": {},
    }


@pytest.mark.slow
def test_a_plan_that_may_miss_its_precision_names_one_that_works(qpe):
    done = qpe("plan --example h2 --taper --gap 1 --precision 0.05 --backend fake_torino")
    assert "expected half-width" in done.out
    assert re.search(r"0.05 may be missed.*--seconds 60", done.err, re.DOTALL)


@pytest.mark.slow
def test_seconds_in_place_of_a_precision(qpe):
    aim = "--example h2 --backend fake_torino --seconds 5"
    assert not qpe(f"plan {aim} --min-weight 0.5 -o plan.json").err
    plan = qt.load_plan("plan.json")
    assert plan.min_weight == 0.5
    assert 4.5 < qt.preflight(plan, "fake_torino").seconds <= 5
    assert holds_h2(qpe(f"energy {aim} --seed 1 --json"))


@pytest.mark.parametrize(
    ("options", "words"),
    [("", "needs a device"), ("--backend fake_torino --precision 0.1", "--precision does not go")],
)
def test_seconds_that_cannot_be_used(qpe, options, words):
    done = qpe(f"plan --example h2 --seconds 5 {options}")
    assert (done.status, words in done.err) == (2, True)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
@pytest.mark.slow
def test_export_run_elsewhere_and_analyze(qpe, method, version):
    done = qpe(f"circuit {SMALL} --method {method} --qasm-version {version} -o out.qasm")
    assert "qpe analyze out.plan.json" in done.out
    circuits = [{2: qasm2, 3: qasm3}[version].load(path) for path in sorted(Path().glob("*.qasm"))]
    job = AerSimulator().run(circuits, shots=qt.load_plan("out.plan.json").shots, seed_simulator=1)
    Path("counts.json").write_text(json.dumps(job.result().get_counts()))
    assert holds_h2(qpe("analyze out.plan.json counts.json --json -o result.json"))
    assert qt.load_result("result.json").plan.method == method


def test_a_fake_needs_no_confirmation(qpe):
    done = qpe(f"energy {SMALL} --method robust --backend fake_torino --seed 1 --json")
    assert holds_h2(done)
    assert "expected fidelity" in done.err


@pytest.mark.parametrize(("answer", "submitted"), [("", 0), ("n\n", 0), ("y\n", 1)])
def test_a_paid_job_needs_a_confirmation(qpe, service, monkeypatch, answer, submitted):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    done = qpe(PAID)
    assert done.err.index("two-qubit gates") < done.err.index("[y/N]")
    assert done.err.index("device time: about") < done.err.index("[y/N]")
    assert (done.status, len(service.submitted)) == (2 - 2 * submitted, submitted)
    assert Path("job.json").exists() == submitted


def test_submit_and_resume(qpe, service):
    service.state = "QUEUED"
    runs = [qpe(f"{PAID} --yes --no-wait"), qpe(f"{PAID} --yes"), qpe("resume job.json")]
    for service.state in ("FAILED", "CANCELLED", "COMPLETED"):
        runs.append(qpe("resume job.json --json"))
    runs.append(qpe(f"energy {SMALL} --backend ibm_other"))
    assert [run.status for run in runs] == [3, 2, 3, 1, 1, 0, 2]
    assert holds_h2(runs[5])
    assert len(service.submitted) == 1
    assert TOKEN not in "".join(run.out + run.err for run in runs)


@pytest.mark.slow
def test_the_manuals_paid_job_takes_under_a_minute(qpe, service, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/how-to/devices.md").read_text(encoding="utf-8")
    line = re.search(r"^qpe (energy .*?)#", page, re.DOTALL | re.MULTILINE)[1]
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    done = qpe(line.replace("\\", "").replace("ibm_fez", "ibm_standin"))
    assert float(re.search(r"device time: about (\S+) s", done.err)[1]) < 60


def test_resume_gives_any_measurement(qpe, service):
    x, z = SparsePauliOp("X"), SparsePauliOp("Z")
    service.crashes_at = 0
    with pytest.raises(Crash):
        qt.dynamics(x, "0", [0.5, 1], z, error=0.01, shots=800, backend="ibm_standin", record="a")
    service.crashes_at = None
    done = qpe("resume a --json -o curve.json")
    measured, unmeasured = json.loads(done.out)["values"]
    assert (done.status, unmeasured, "only 1 of the call's 2 jobs" in done.err) == (0, None, True)
    assert measured == qt.load_result("curve.json").values[0] == pytest.approx(0.54, abs=0.12)

    estimate = qt.hadamard_test(SGate(), "+", record="b")
    summary = json.loads(qpe("resume b --json").out)
    assert (complex(*summary["value"]), summary["std_error"]) == (
        estimate.value,
        estimate.std_error,
    )
    done = qpe("resume b --plot b.png")
    assert (done.status, done.out.strip(), "--plot draws" in done.err) == (2, repr(estimate), True)

    found = qt.variational_state(x, "0", starts=1, record="c")
    assert json.loads(qpe("resume c --json").out)["energy"] == found.energy
    assert len(service.submitted) == 1


def test_a_plan_shows_the_device_time(qpe):
    line = f"plan {SMALL} --method robust --backend fake_manila"
    device = json.loads(qpe(f"{line} --json").out)["device"]
    assert device["seconds"] > 250e-6 * device["shots"] * device["circuits"] > 10
    assert f"about {device['seconds']:,.0f} s" in qpe(line).out


@pytest.mark.parametrize(
    ("option", "trouble", "status"),
    [("--wait", None, 0), ("--no-wait", None, 3), ("--wait", ConnectionError("lost"), 1)],
)
def test_the_runtimes_warning_comes_at_once(qpe, service, option, trouble, status):
    service.state, service.trouble = "QUEUED" if status else "COMPLETED", trouble
    service.usage = {"usage_limit_reached": True}
    done = qpe(f"{PAID} --yes {option}")
    assert done.status == status
    assert done.err.index("no more time available") < done.err.index("qpe resume")


def test_a_record_that_cannot_be_kept_is_told_of_while_the_job_waits(qpe, service, monkeypatch):
    service.state, service.trouble = "QUEUED", ConnectionError("lost")
    qpe(f"{PAID} --yes")
    monkeypatch.setattr("qpe_toolkit.engines.hardware._recorder.write_stored", full_disk)
    done = qpe("resume job.json")
    assert (done.status, "job0 is not up to date" in done.err) == (3, True)


def test_files_are_saved_before_anything_is_printed(qpe, monkeypatch):
    seen = []
    monkeypatch.setattr("qpe_toolkit.cli._outputs.show", lambda _: seen.extend(Path().iterdir()))
    qpe(f"energy {SMALL} -o r.json --plot r.png")
    assert sorted(map(str, seen)) == ["r.json", "r.png"]


def full_disk(*_, **__):
    raise OSError("the disk is full")


@pytest.mark.parametrize(
    ("line", "saver"),
    [
        (f"energy {SMALL} --plot r.png", "EnergyResult.save"),
        ("sweep z.txt --precision 0.1 --plot r.png", "Sweep.to_csv"),
        (f"plan {SMALL}", "Plan.save"),
    ],
)
def test_a_file_that_fails_costs_neither_the_report_nor_the_plot(qpe, monkeypatch, line, saver):
    Path("z.txt").write_text("Z0 + 0.5 X0")
    monkeypatch.setattr(f"qpe_toolkit.{saver}", full_disk)
    done = qpe(f"{line} -o out --json")
    assert (done.status, json.loads(done.out)["format_version"]) == (2, 1)
    assert "the disk is full" in done.err
    assert Path("r.png").exists() == ("--plot" in line)


@pytest.mark.slow
def test_sweep(qpe):
    for seed in range(2):
        text = molecules.fcidump(*molecules.random_integrals(seed), electrons=2)
        Path(f"{seed}.fcidump").write_text(text)
    line = "sweep 0.fcidump bad.fcidump 1.fcidump --precision 0.05 --seed 1 --json"
    done = qpe(f"{line} -o table.csv")
    assert done.status == 1
    assert [point["energy"] is None for point in json.loads(done.out)["points"]] == [0, 1, 0]
    assert len(Path("table.csv").read_text().splitlines()) == 4
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as own:
        assert qpe(f"{line} --folder dask --scheduler {own.scheduler_address}").out == done.out
    assert qpe(f"{line} --folder pool --workers 2").out == done.out
    assert len([*Path("dask").iterdir()]) == 2


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("qiskit_ibm_runtime.fake_provider", f"energy {SMALL} --backend fake_fez", "ibm"),
        ("distributed", "sweep a --scheduler tcp://127.0.0.1:1", "dask"),
    ],
)
def test_a_missing_extra_names_its_install_command(qpe, monkeypatch, module, line, extra):
    monkeypatch.setitem(sys.modules, module, None)
    done = qpe(line)
    assert done.status == 2
    assert f"pip install 'qpe-toolkit[{extra}]'" in done.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("energy --example h2 --backend fake_torino", "only noise"),
        (f"energy {SMALL} --method iterative --backend fake_miami", "robust"),
        (f"energy {SMALL} -o no/result.json", "no/result.json"),
        (f"energy {SMALL} --aer-option device=GPU", "GPU"),
        (f"energy {SMALL} --aer-option colour=red", "colour"),
        ("circuit --example lih --flat -o out.qasm", "gates"),
        (f"circuit {SMALL}", "--output"),
        (f"energy {SMALL} --plot out.txt", ".png"),
        (f"energy {SMALL} --plot no/out.png", "no/out.png"),
        (f"energy {SMALL} --plot out.png -o out.png", "another"),
        (f"energy {SMALL} --plot out.png --no-wait", "--plot to qpe resume"),
        ("sweep a b --plot curve", ".png"),
        ("resume missing.json", "No such file"),
        ("analyze missing.json counts.json", "No such file"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(qpe, line, cause):
    done = qpe(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err
    assert not [*Path().iterdir()]


def test_no_output_destroys_an_input_a_record_or_a_plan(qpe):
    Path("m").write_text(molecules.fcidump(*molecules.random_integrals(0), electrons=2))
    qpe(f"energy {SMALL} --record job.json")
    qpe(f"circuit {SMALL} --method robust -o out.qasm")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command in ("energy", "plan", "circuit", "sweep"):
        assert [qpe(f"{command} m -o {name}").status for name in ("m", "job.json")] == [2, 2]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    done = qpe(f"circuit {SMALL} -o out.qasm")
    assert "out.plan.1.json" in done.err
    assert "left from before" in done.err
    assert Path("out.plan.1.json").read_bytes() == before[Path("out.plan.json")]


def test_the_mitigation_is_named_on_the_command_line(qpe):
    def list_names(option):
        method = "--method control_free --trotter-error extrapolate --min-weight 0.5"
        done = qpe(f"plan --example h2 --precision 0.1 {method} {option} --json")
        return json.loads(done.out)["mitigation"]

    assert list_names("") == list_names("--mitigation all")
    assert list_names("--mitigation none") == []
    assert list_names("--mitigation twirling,time_reversal") == ["twirling", "time_reversal"]
    assert qpe("plan --example h2 --mitigation zne").status == 2
