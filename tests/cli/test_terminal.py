"""The command in a process of its own, on a terminal or in a pipe."""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import LocalCluster
from matplotlib.image import imread

import qpe_toolkit as qt

pty = pytest.importorskip("pty")
BAR = "━"
SLOW = "--precision 0.002 --backend spectral"
#: A test runner may have been started with Ctrl-C ignored, which its children would inherit.
START = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {}"
    "from qpe_toolkit.cli._main import main; main()"
)


@pytest.fixture(autouse=True)
def chains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("PYTHONUTF8", "1")
    monkeypatch.delenv("QPE_PROGRESS", raising=False)
    for size in (2, 3, 16):
        terms = [f"Z{k}*Z{k + 1} + X{k}" for k in range(size - 1)]
        Path(f"chain_{size}.txt").write_text(" + ".join([*terms, f"X{size - 1}"]))


def on_terminal(line, interrupt_at=None, before=""):
    """Return the exit status and the screen. Ctrl-C is pressed once some text has shown."""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", START.format(before), *line.split()]
    process = subprocess.Popen(command, stdout=terminal, stderr=terminal, start_new_session=True)
    os.close(terminal)
    seen = b""
    try:
        with contextlib.suppress(OSError):
            while select.select([screen], [], [], 60)[0] and (more := os.read(screen, 4096)):
                seen += more
                if interrupt_at and interrupt_at.encode() in seen:
                    interrupt_at = os.killpg(process.pid, signal.SIGINT)
        return process.wait(10), seen.decode()
    finally:
        process.kill()
        os.close(screen)


@pytest.mark.slow
def test_a_bar_shows_on_a_terminal_and_not_in_a_pipe_and_a_picture_needs_no_display(monkeypatch):
    line = "sweep chain_2.txt chain_3.txt --precision 0.1 --seed 1"
    status, screen = on_terminal(line)
    assert (status, BAR in screen) == (0, True)
    assert "\x1b" not in screen[screen.index("energy and interval") :]
    for name, value in {"FORCE_COLOR": "1", "MPLBACKEND": "of_a_notebook", "DISPLAY": ""}.items():
        monkeypatch.setenv(name, value)
    command = [sys.executable, "-m", "qpe_toolkit", *line.split(), "--plot", "curve.png"]
    piped = subprocess.run(command, capture_output=True, check=True).stderr
    assert not any(mark.encode() in piped for mark in (BAR, "\r", "\x1b"))
    assert imread("curve.png").std() > 0.05
    monkeypatch.setenv("QPE_PROGRESS", "0")
    assert BAR not in on_terminal(line)[1]


@pytest.mark.parametrize(
    ("line", "both"),
    [
        ("energy --example h2 --plot r.png", False),
        # This one prints the job to standard error before it has anything to save.
        (
            "energy chain_2.txt --precision 1 --method robust --backend fake_manila --plot r.png",
            True,
        ),
        ("analyze job.json counts.json --plot r.png", True),
        ("resume job.json --plot r.png", False),
        ("plan --example h2", True),
        ("sweep chain_2.txt chain_3.txt --precision 0.1 --plot r.png", True),
    ],
)
@pytest.mark.slow
def test_a_closed_pipe_loses_no_file(monkeypatch, line, both):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1" * both)
    result = qt.estimate_energy(qt.example("h2"), precision=0.1, seed=1, record="job.json")
    Path("counts.json").write_text(json.dumps(result.counts))
    reader, pipe = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "qpe_toolkit", *line.split(), "-o", "out"]
    done = subprocess.run(command, stdout=pipe, stderr=pipe if both else subprocess.PIPE)
    os.close(pipe)
    assert (done.returncode, done.stderr or b"") == (141, b"")
    assert Path("out").stat().st_size
    assert Path("r.png").exists() == ("--plot" in line)


@pytest.mark.slow
def test_a_scheduler_that_dies_gets_no_traceback():
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, processes=False, **options) as cluster:
        line = f"sweep chain_2.txt --precision 0.1 --scheduler {cluster.scheduler_address}"
        command = [sys.executable, "-m", "qpe_toolkit", *line.split()]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while not cluster.scheduler.tasks and process.poll() is None:
                time.sleep(0.05)
            cluster.close()
            err = process.communicate()[1]
    assert (process.returncode, "Traceback" in err) == (1, False)
    assert "the Dask scheduler died" in err


@pytest.mark.parametrize(
    ("line", "moment", "before"),
    [
        (f"energy chain_16.txt {SLOW}", "%", ""),
        (
            f"energy chain_16.txt --precision 0.002 --state {'+' * 16} --min-weight 0.001",
            "left",
            "",
        ),
        (f"sweep chain_2.txt {'chain_16.txt ' * 12} {SLOW} --workers 2", "1 of 13", ""),
        (f"sweep chain_2.txt chain_16.txt {SLOW} --workers 2", BAR, ""),
        # Like a long call of NumPy's, this frees Python's lock and hears no signal.
        (
            "energy --example h2",
            "busy",
            "import hashlib, qpe_toolkit; qpe_toolkit.example = lambda *_, **__: "
            "(print('busy'), hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)); ",
        ),
    ],
    ids=["python", "lanczos", "workers", "starting workers", "compiled"],
)
@pytest.mark.slow
def test_ctrl_c_ends_with_one_line(line, moment, before):
    status, screen = on_terminal(line, moment, before)
    assert (status, screen.count("qpe: interrupted")) == (130, 1)
    assert "Traceback" not in screen
    assert "Warning" not in screen


@pytest.mark.slow
def test_ctrl_c_ends_a_run_that_keeps_pythons_lock():
    line = "energy chain_16.txt --precision 1 --num-bits 7 --aer-option method=statevector"
    announce = (
        "import qiskit_aer as aer; run = aer.AerSimulator.run; "
        "aer.AerSimulator.run = lambda *a, **k: print('busy') or run(*a, **k); "
    )
    status, screen = on_terminal(line, "busy", announce)
    assert (status, "running on Aer" in screen, "Traceback" in screen) == (
        -signal.SIGINT,
        True,
        False,
    )
