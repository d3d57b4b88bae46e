"""The command's search for the cheapest plan, its splittings and its compact files."""

import json
from pathlib import Path

import pytest

import qpe_toolkit as qt
from tests.dense import FULL_CI


def test_a_plan_names_the_search_and_the_search_does_not(qpe):
    assert "--cheapest" in qpe("plan --example h2").out
    searched = qpe("plan --example h2 --cheapest --cost t_gates --proven -o plan.json").out
    assert "T gates in all" in searched
    assert "--cheapest" not in searched
    assert qt.load_plan("plan.json").budget.proven


def test_the_cheapest_energy(qpe):
    report = json.loads(qpe("energy --example h4 --cheapest --seed 1 --json").out)
    assert report["interval"][0] < FULL_CI["h4"] < report["interval"][1]
    assert report["plan"]["shots"] == 1


def test_a_splitting(qpe):
    assert "of orbital rotations" in qpe("plan --example h2 --splitting fermionic").out


@pytest.mark.parametrize("version", [2, 3])
def test_a_molecule_at_chemical_accuracy_is_exported(qpe, version):
    assert qpe(f"circuit --example lih --qasm-version {version} -o lih.qasm").status == 0
    assert Path("lih.qasm").stat().st_size < 3e6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--cheapest --method robust", "--method does not go with --cheapest"),
        ("--proven", "go with --cheapest"),
        ("--cheapest --seconds 5 --backend fake_fez", "give only one"),
    ],
)
def test_options_that_clash(qpe, options, words):
    assert words in qpe(f"plan --example h2 {options}").err
