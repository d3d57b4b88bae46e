import json
import re
import subprocess
import sys

import pytest

from qpe_toolkit.cli._main import main
from tests import molecules
from tests.dense import FULL_CI


def test_the_report(qpe):
    done = qpe("energy --example lih --precision 1.6e-3 --seed 1")
    assert (done.status, done.err) == (0, "")
    assert "-7.882" in done.out
    assert "lowest level in this state" in done.out
    assert "ground state" not in done.out


def test_json_is_all_that_is_printed_and_warnings_go_to_standard_error(qpe):
    done = qpe("energy --example h2 --backend aer --shots 100 --seed 1 --json")
    report = json.loads(done.out)
    assert report["interval"][0] <= FULL_CI["h2"] <= report["interval"][1]
    assert (report["unit"], report["engine"]) == ("Ha", "aer")
    assert report["peaks"][0]["energy"] == report["energy"]
    assert done.err.startswith("qpe: warning: 100 shots")


def test_a_measured_trotter_error_is_marked(qpe):
    line = "energy --example lih --trotter-error measure --taper --seed 1"
    assert "measured, not proven" in qpe(line).out
    report = json.loads(qpe(f"{line} --json").out)
    assert report["interval"][0] <= FULL_CI["lih"] <= report["interval"][1]
    assert (report["plan"]["budget"]["proven"], report["plan"]["system_qubits"]) == (False, 8)


def test_another_state(qpe):
    report = json.loads(qpe("energy --example h2 --state 0011 --seed 1 --json").out)
    assert report["energy"] == pytest.approx(-0.5325, abs=2e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("energy", "FILE"),
        ("energy missing.fcidump", "No such file"),
        ("energy --example xe", "'lih'"),
        ("energy --example h2 --precision -1", "precision"),
        ("energy --example h2 --precision fine", "precision"),
        ("energy --example h2 --backend gpu", "backend"),
        ("energy --example h2o --backend aer", "spectral"),
        ("energy odd.fcidump --state 01", "2 qubits"),
        ("energy --colour", "--colour"),
        ("measure", "measure"),
    ],
)
def test_a_mistake_gets_one_line(qpe, tmp_path, line, cause):
    text = molecules.fcidump(*molecules.random_integrals(0), electrons=3)
    (tmp_path / "odd.fcidump").write_text(text.replace("MS2=1", "MS2=0"))
    done = qpe(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_loads_no_numerical_library(option):
    command = [sys.executable, "-X", "importtime", "-m", "qpe_toolkit", option]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "qpe" in done.stdout
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_qubitization_and_its_cost_beside_trotters(qpe):
    result = json.loads(qpe("energy --example h2 --evolution qubitization --seed 1 --json").out)
    assert result["interval"][0] < FULL_CI["h2"] < result["interval"][1]
    assert result["plan"]["evolution"] == "qubitization"
    both = json.loads(qpe("plan --example h2 --compare --json").out)["comparison"]
    for name, costs in both.items():
        assert (
            json.loads(qpe(f"plan --example h2 --evolution {name} --json").out)["resources"]
            == costs
        )
    assert both["trotter"] != both["qubitization"]
    assert "trotter     qubitization" in qpe("plan --example h2 --compare").out


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("b.SVG", b"<?xml"), ("c.pdf", b"%PDF")]
)
def test_a_picture_is_written_beside_the_report(qpe, tmp_path, name, start):
    done = qpe(f"energy --example h2 --precision 0.05 --seed 1 --json --plot {name}")
    assert (done.status, done.err) == (0, "")
    assert json.loads(done.out)["energy"] == pytest.approx(FULL_CI["h2"], abs=0.05)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_help_puts_every_option_under_a_heading(capsys):
    with pytest.raises(SystemExit):
        main(["energy", "--help"])
    section = re.compile(r"^(\S.*):\n((?:  .*\n)+)", re.MULTILINE)
    sections = dict(section.findall(capsys.readouterr().out))
    flag = re.compile(r"^  (?:-\w, )?(--[\w-]+)", re.MULTILINE)
    flags = {name: flag.findall(text) for name, text in sections.items()}
    assert flags["What to measure"] == ["--precision", "--confidence", "--gap", "--min-weight"]
    assert flags["Options"] == ["--help"]
    assert max(map(len, flags.values())) < 10


def test_a_geometry_with_its_charge_and_spin(qpe, tmp_path):
    (tmp_path / "h3.xyz").write_text("3\n\nH 0 0 0\nH 0 0 0.9\nH 0 0 1.8\n")
    report = json.loads(qpe("energy h3.xyz --basis sto-3g --charge 1 --spin 2 --seed 1 --json").out)
    assert report["interval"][0] < -0.999014 < report["interval"][1]  # PySCF's full CI
    assert (report["plan"]["electrons"], report["plan"]["spin_squared"]) == ([2, 0], 2)
    for options, cause in ("", "needs a basis"), ("--basis sto-3g", "spin=0 does not fit 3"):
        assert cause in (run := qpe(f"energy h3.xyz {options}")).err
        assert run.status == 2


def test_levels_determinants_and_electrons(qpe):
    """H2's first excited singlet and its triplet, from the matrix of its sector."""
    for options, energy in ("--level 1", -0.169901), ("--electrons 2/0", -0.532479):
        low, high = json.loads(qpe(f"energy --example h2 {options} --seed 1 --json").out)[
            "interval"
        ]
        assert low < energy < high
    assert "2 determinants of level 0" in qpe("plan --example h4 --determinants 2").out
    assert "give no --state" in qpe("energy --example h2 --level 1 --state 0101").err
    assert "--electrons takes" in qpe("energy --example h2 --electrons two").err


@pytest.mark.slow
def test_the_comparison_has_every_method_and_says_why_one_is_left_out(qpe):
    aim = "plan --example h2 --min-weight 0.9 --trotter-error estimate"
    methods = json.loads(qpe(f"{aim} --compare --json").out)["methods"]
    assert list(methods) == ["textbook", "iterative", "robust", "minimum", "kitaev", "control_free"]
    assert list(methods["kitaev"]) == ["trotter"]
    alone = json.loads(qpe(f"{aim} --method minimum --json").out)
    assert methods["minimum"]["trotter"] == alone["resources"]
    assert not alone["budget"]["proven"]
    assert re.search("no kitaev .* min_weight must be", qpe("plan --example h2 --compare").out)
    assert "measuring needs runs" in qpe("plan --example h2 --trotter-error measure").err
