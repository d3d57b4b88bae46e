import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from tests import dense

RINGS = {field: qt.models.ising(4, field=field, periodic=True) for field in (0.0, 0.8, 1.6)}
OPTIONS = {"precision": 0.01, "seed": 5}
#: Its levels are ±0.5 and ±1.5, and the state 00 has the highest.
FIELDS = SparsePauliOp(["ZI", "IZ"], [1, 0.5])


@pytest.fixture(scope="module")
def curve():
    return qt.sweep(RINGS, levels=3, **OPTIONS)


def test_the_table_has_each_level_its_gap_and_its_degeneracy(curve, tmp_path):
    curve.to_csv(tmp_path / "levels.csv")
    rows = csv.DictReader((tmp_path / "levels.csv").read_text().splitlines())
    for point, (row, ring) in enumerate(zip(rows, RINGS.values(), strict=True)):
        spectrum = np.linalg.eigvalsh(dense.matrix(ring.hamiltonian))
        exact, degeneracies = np.unique(spectrum.round(8), return_counts=True)
        assert curve.levels[point] == pytest.approx(exact[:3], abs=0.01)
        assert curve.gaps[point] == pytest.approx(exact[1:3] - exact[0], abs=0.02)
        assert curve.intervals[point, 0] < exact[0] < curve.intervals[point, 1]
        assert row["complete"] == "True"
        for level in range(3):
            assert float(row[f"low_{level}"]) < exact[level] < float(row[f"high_{level}"])
            assert int(row[f"degeneracy_{level}"]) == degeneracies[level]
        assert float(row["gap_low_2"]) < exact[2] - exact[0] < float(row["gap_high_2"])
    assert len(repr(curve).splitlines()) == 10


def test_levels_are_the_same_from_workers_a_folder_and_a_file(curve, tmp_path, monkeypatch):
    with ThreadPoolExecutor(2) as threads:
        first = qt.sweep(RINGS, levels=3, executor=threads, folder=tmp_path, **OPTIONS)
    monkeypatch.setattr("qpe_toolkit.workflows._sweep.estimate_levels", None)
    resumed = qt.sweep(RINGS, levels=3, folder=tmp_path, **OPTIONS)
    resumed.save(tmp_path / "sweep.json")
    assert first.table() == qt.load_result(tmp_path / "sweep.json").table() == curve.table()


def test_a_point_with_fewer_levels_or_none_leaves_its_cells_empty(tmp_path):
    with pytest.warns(qt.QPEWarning, match="failed|only 2 distinct"):
        curve = qt.sweep([tmp_path / "missing", dense.H1, FIELDS], levels=3, **OPTIONS)
    expected = np.array([[np.nan] * 3, [-1, 1, np.nan], [-1.5, -0.5, 0.5]])
    assert curve.levels == pytest.approx(expected, abs=0.01, nan_ok=True)
    assert [row["gap_2"] is None for row in curve.table()] == [True, True, False]
    assert len({tuple(row) for row in curve.table()}) == 1


@pytest.mark.parametrize("levels", [None, 1])
def test_another_sector_never_gets_an_old_point(tmp_path, levels):
    """The state is the same throughout, and has weight in both sectors."""
    problems = [qt.Problem(FIELDS)]
    state = None if levels else "++"
    options = {"levels": levels, "folder": tmp_path, **OPTIONS}
    for sign, lowest in (None, -1.5), (-1, -0.5), (1, -1.5), (-1, -0.5):
        sector = {"symmetries": sign and {"ZZ": sign}}
        if sign and state:
            with pytest.warns(qt.QPEWarning, match="outside the problem's sector"):
                curve = qt.sweep(problems, state, sector=sector, **options)
        else:
            curve = qt.sweep(problems, state, sector=sector, **options)
        assert curve.energies == pytest.approx([lowest], abs=0.01)
    assert len(list(tmp_path.iterdir())) == 3


def test_the_proof_passes_through_a_sweep_and_names_its_points(tmp_path):
    found = []
    for options in {}, {"exhaustive": None}, {"exhaustive": True}:
        (row,) = qt.sweep([FIELDS], "00", folder=tmp_path, **OPTIONS, **options).table()
        found.append((round(row["energy"], 1), row["is_ground"] is True))
    assert found == [(1.5, False), (1.5, False), (-1.5, True)]
    assert len(list(tmp_path.iterdir())) == 2


def test_the_proof_passes_through_a_job(tmp_path):
    plan = qt.plan_energy(FIELDS, "00", precision=0.1)
    record = qt.submit(plan, "auto", tmp_path / "job.json", seed=1, exhaustive=True)
    assert json.loads(record.read_text())["exhaustive"] is True
    result = qt.resume(record)
    assert result.is_ground
    assert dense.holds(result, -1.5)
    with pytest.raises(ValueError, match="without noise"):
        qt.submit(plan, GenericBackendV2(12, seed=1), tmp_path / "noisy.json", exhaustive=True)
    assert not (tmp_path / "noisy.json").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"levels": 0}, "levels"),
        ({"levels": 2, "state": "0000"}, "no state"),
        ({"levels": 2, "min_weight": 0.1}, "min_weight"),
        ({"sector": {"spins": 0}}, "spins"),
        ({"exhaustive": "yes"}, "exhaustive"),
        ({"exhaustive": True, "backend": GenericBackendV2(2, seed=1)}, "without noise"),
    ],
)
def test_what_would_fail_everywhere_is_refused_at_once(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        qt.sweep(RINGS, **OPTIONS, **options)
