"""The command's options for look-up tables."""

import csv
import json
from pathlib import Path

import pytest

import qpe_toolkit as qt

WALK = "--example h2 --evolution qubitization"


def test_the_plan_has_the_tables_that_are_named(qpe):
    done = qpe(
        f"plan {WALK} --factorization double --bits 12,14 --threshold 1e-6 --csv c.csv --json"
    )
    options = {"factorization": "double", "bits": (12, 14), "threshold": 1e-6}
    plan = qt.plan_energy(qt.example("h2"), precision=1.6e-3, evolution="qubitization", **options)
    printed = json.loads(done.out)["resources"]
    assert printed["total_toffoli_gates"] == plan.resources().total_toffoli_gates > 0
    assert (printed["parameters"]["coefficient_bits"], printed["parameters"]["angle_bits"]) == (
        12,
        14,
    )
    *_, in_all = csv.DictReader(Path("c.csv").read_text().splitlines())
    assert int(in_all["toffoli_gates"]) == printed["total_toffoli_gates"]


def test_an_energy_through_tables(qpe):
    low, high = json.loads(qpe(f"energy {WALK} --factorization sparse --seed 1 --json").out)[
        "interval"
    ]
    assert low < -1.13727 < high


@pytest.mark.parametrize(
    ("options", "words"),
    [("--factorization sparse --bits ten", "--bits takes a number"), ("--bits 9", "goes with")],
)
def test_bad_options(qpe, options, words):
    done = qpe(f"plan {WALK} {options}")
    assert (done.status, words in done.err) == (2, True)
