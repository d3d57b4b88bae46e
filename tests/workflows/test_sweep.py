import csv
import inspect
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qpe_toolkit as qt
from qpe_toolkit.cli._main import main
from qpe_toolkit.workflows import _sweep, _sweep_folder
from tests import dense

FIELDS = (0.2, 0.5, 0.8, 1.1, 1.4, 1.7)
CHAINS = {field: qt.models.ising(3, coupling=1, field=field) for field in FIELDS}
OPTIONS = {"precision": 0.01, "seed": 5}


@pytest.fixture(scope="module")
def serial():
    return qt.sweep(CHAINS, **OPTIONS)


@pytest.fixture
def runs(monkeypatch):
    """The problems that are really run."""
    seen, estimate = [], _sweep.estimate_energy
    monkeypatch.setattr(
        _sweep, "estimate_energy", lambda p, **k: seen.append(p) or estimate(p, **k)
    )
    return seen


def test_the_table(serial):
    exact = [np.linalg.eigvalsh(dense.matrix(p.hamiltonian))[0] for p in CHAINS.values()]
    assert serial.labels == list(FIELDS)
    assert serial.energies == pytest.approx(exact, abs=0.01)
    assert (serial.intervals[:, 0] < exact).all()
    assert len(repr(serial).splitlines()) == 7


def test_neither_the_workers_nor_the_order_matter(serial):
    with ThreadPoolExecutor(3) as threads:
        backward = qt.sweep(dict(reversed(CHAINS.items())), executor=threads, **OPTIONS)
    assert backward.table()[::-1] == serial.table()
    assert qt.sweep(CHAINS, precision=0.01, seed=6).table() != serial.table()


@pytest.mark.slow
def test_on_a_dask_cluster(serial):
    noisy = {"precision": 0.5, "seed": 1, "backend": AerSimulator(method="density_matrix")}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert qt.sweep(CHAINS, executor=client, **OPTIONS).table() == serial.table()
        remote = qt.sweep([dense.H1], "1", executor=client.get_executor(), **noisy)
    assert remote.table() == qt.sweep([dense.H1], "1", **noisy).table()


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
def test_a_scheduler_that_dies_is_named(serial, tmp_path):
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster.scheduler_address, timeout=2) as client,
    ):

        def die(point):
            if point.result:
                cluster.sync(cluster.scheduler.close)

        table = qt.sweep(CHAINS, executor=client, folder=tmp_path, on_point=die, **OPTIONS)
        client.close()
        late = qt.sweep([dense.H1], executor=client, **OPTIONS)
    errors = [point.error for point in table if point.result is None]
    assert 0 < len(errors) < len(CHAINS)
    for error in (*errors, late[0].error):
        assert "the Dask scheduler died" in error
        assert "finished points are kept" in error
    assert str(tmp_path) in errors[0]
    assert qt.sweep(CHAINS, folder=tmp_path, **OPTIONS).table() == serial.table()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.slow
def test_killed_halfway_and_resumed(serial, tmp_path, runs):
    script = f"""
import os, signal, qpe_toolkit as qt
chains = {{h: qt.models.ising(3, coupling=1, field=h) for h in {FIELDS}}}
die = lambda point: point.label == 0.8 and os.kill(os.getpid(), signal.SIGKILL)
qt.sweep(chains, folder={str(tmp_path)!r}, on_point=die, **{OPTIONS})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert qt.sweep(CHAINS, folder=tmp_path, **OPTIONS).table() == serial.table()
    assert len(runs) == 3


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.slow
def test_only_the_same_point_is_reused(tmp_path, runs):
    def noisy(level):
        return AerSimulator(noise_model=dense.noise_model(level))

    def sampler(level):
        return SamplerV2(options={"run_options": {"noise_model": dense.noise_model(level)}})

    def device(seed):
        return GenericBackendV2(6, seed=seed)

    first = qt.sweep({"a": dense.H1}, "1", precision=0.5, folder=tmp_path)
    assert qt.sweep({"a": dense.H1}, "1", precision=0.5, folder=tmp_path).table() == first.table()
    for problem, state, options, new in [
        (2 * dense.H1, "1", {}, 1),
        (dense.H1, "0", {}, 1),
        (dense.H1, "1", {"method": "robust"}, 1),
        (dense.H1, "1", {"backend": noisy(1e-5)}, 1),
        (dense.H1, "1", {"backend": noisy(1e-5)}, 0),
        (dense.H1, "1", {"backend": noisy(2e-5)}, 1),
        *((dense.H1, "1", {"backend": device(s)}, n) for s, n in [(1, 1), (1, 0), (2, 1)]),
        *((dense.H1, "1", {"backend": sampler(p)}, n) for p, n in [(1e-5, 1), (1e-5, 0), (0, 1)]),
    ]:
        runs.clear()
        qt.sweep({"a": problem}, state, precision=0.5, folder=tmp_path, **options)
        assert len(runs) == new
    for path in tmp_path.glob("a-*"):
        path.write_text(path.read_text()[:100])
    assert qt.sweep({"a": dense.H1}, "1", precision=0.5, folder=tmp_path).table() == first.table()


@pytest.mark.parametrize("threads", [0, 2])
def test_a_bad_point_loses_no_other(serial, tmp_path, threads):
    problems = {"=1+1": tmp_path / "missing", "../big": qt.models.ising(40), 0.5: CHAINS[0.5]}
    executor = ThreadPoolExecutor(threads) if threads else None
    with pytest.warns(qt.QPEWarning, match="failed"):
        table = qt.sweep(problems, folder=tmp_path / "points", executor=executor, **OPTIONS)
    assert "No such file" in table[0].error
    assert "40 qubits" in table[1].error
    assert table.table()[2] == serial.table()[1]
    table.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["label"] for row in rows] == ["'=1+1", "../big", "0.5"]
    assert float(rows[2]["energy"]) == serial.energies[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": -1}, "precision"),
        ({"metod": "robust"}, "metod"),
        ({"backend": "ibm_fez"}, "paid"),
        ({"executor": 4}, "executor"),
    ],
)
def test_what_would_fail_everywhere_is_refused_at_once(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        qt.sweep(CHAINS, **{**OPTIONS, **options})


def released_sweep(tmp_path):
    """Copy the folder that format version 1 wrote for three sweeps of one file."""
    shutil.copytree(Path(__file__).parent / "stored/v1-sweep", tmp_path, dirs_exist_ok=True)
    return tmp_path / "h.txt", tmp_path / "points"


def test_a_released_folder_resumes_from_the_command_and_from_a_program(tmp_path, runs):
    file, folder = released_sweep(tmp_path)
    before = sorted(folder.iterdir())
    with pytest.raises(SystemExit) as end:
        main(["sweep", str(file), "--precision", "0.1", "--folder", str(folder)])
    assert end.value.code == 0
    for options in ({}, {"evolution": "trotter", "gap": None}):
        table = qt.sweep([file], precision=0.1, seed=3, folder=folder, **options)
        assert table.energies == pytest.approx([-1], abs=0.1)
    assert (runs, sorted(folder.iterdir())) == ([], before)


def test_an_option_that_is_added_later_renames_a_point_only_where_it_is_set(tmp_path, monkeypatch):
    def later(*arguments, novelty=1, **options):
        """Stand for a later release's estimate_energy."""

    own = inspect.signature(qt.estimate_energy).parameters.values()
    later.__signature__ = inspect.Signature(
        [*list(own)[:-1], inspect.signature(later).parameters["novelty"]]
    )
    problem, options = qt.Problem(CHAINS[0.5], "000"), {"precision": 0.1, "backend": "auto"}
    today = _sweep_folder.SweepFolder(tmp_path, options).find_file("a", problem, 1)
    monkeypatch.setattr(_sweep_folder, "estimate_energy", later)
    same, other = (
        _sweep_folder.SweepFolder(tmp_path, options | {"novelty": value}).find_file("a", problem, 1)
        for value in (1, 2)
    )
    assert same == today != other


def test_a_released_point_resumes_though_its_file_now_states_an_irrep(tmp_path, runs):
    shutil.copytree(Path(__file__).parent / "stored/v2-sweep", tmp_path, dirs_exist_ok=True)
    file, folder = tmp_path / "triplet.fcidump", tmp_path / "points"
    line = ["sweep", str(file), "--precision", "0.1", "--seed", "3", "--folder", str(folder)]
    for sector, expected_runs in ([], 0), (["--irrep", "5"], 1), ([], 1):
        with pytest.raises(SystemExit) as end:
            main(line + sector)
        assert (end.value.code, len(runs)) == (0, expected_runs)
