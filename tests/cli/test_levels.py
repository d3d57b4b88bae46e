import csv
import json

import pytest

import qpe_toolkit as qt
from tests import dense, symmetries

RING = qt.models.heisenberg(6, periodic=True)


def find_ring_levels(**numbers):
    """The ring's distinct levels in a sector, and their degeneracies."""
    basis = symmetries.ring_sector(6, **numbers)
    return symmetries.distinct(symmetries.levels_in(RING.hamiltonian, basis))


def write_terms(path, problem):
    path.write_text("\n".join(f"{c.real} {label}" for label, c in problem.hamiltonian.to_list()))


@pytest.fixture(autouse=True)
def ring_files(tmp_path):
    write_terms(tmp_path / "ring.txt", RING)
    RING.save(tmp_path / "ring.json")


@pytest.mark.parametrize(
    ("options", "sector"),
    [
        ("ring.txt", {}),
        ("ring.txt --spin 2", {"spin": 2}),
        ("ring.json --spin 2 --magnetization -2", {"spin": 2, "magnetization": -2}),
        ("ring.json --momentum 1", {"momentum": 1}),
        ("ring.txt --momentum none,2 --shape 1x6", {"momentum": 2}),
        ("ring.txt --symmetry XXXXXX=+1", {"flip": 1}),
    ],
)
def test_the_levels_of_a_sector(qpe, options, sector):
    done = qpe(f"levels {options} --count 3 --precision 0.01 --seed 1 --json")
    assert (done.status, done.err) == (0, "")
    report = json.loads(done.out)
    energies, degeneracies = find_ring_levels(**sector)
    assert report["complete"] is True
    assert [level["degeneracy"] for level in report["levels"]] == degeneracies[:3]
    exact = [*energies[:3], *(energies[1:3] - energies[0])]
    for found, energy in zip(report["levels"] + report["gaps"], exact, strict=True):
        assert found["interval"][0] < energy < found["interval"][1]


def test_levels_are_printed_saved_and_drawn(qpe, tmp_path):
    done = qpe("levels --example h2 -k 2 --magnetization 0 --seed 1 -o h2.json --plot h2.svg")
    saved = qt.load_result(tmp_path / "h2.json")
    assert (done.status, done.out) == (0, f"{saved}\n")
    assert [level.energy for level in saved.levels] == pytest.approx([-1.1373, -0.5325], abs=2e-3)
    assert "proven complete" in (tmp_path / "h2.svg").read_text()


def test_an_energy_and_its_plan_follow_the_sector(qpe, tmp_path):
    options = "ring.txt --spin 2 --momentum 1 --precision 0.5"
    report = json.loads(qpe(f"energy {options} --seed 1 --json").out)
    (lowest, *_), _ = find_ring_levels(spin=2, momentum=1)
    assert report["interval"][0] < lowest < report["interval"][1]
    assert report["is_ground"] is True
    sector = json.loads(qpe(f"plan {options} --json").out)["sector"]
    assert (sector["spin"], sector["momentum"]) == (2, [1])


@pytest.mark.slow
def test_a_circuit_starts_in_the_sector(qpe, tmp_path):
    assert qpe("circuit ring.json --magnetization 4 --precision 4 -o c.qasm").status == 0
    start = qt.load_plan(tmp_path / "c.plan.json").problem.initial_state
    vector = dense.Statevector(start).data
    assert symmetries.total(6, "Z") @ vector == pytest.approx(4 * vector, abs=1e-6)


def test_spin_alone_sets_only_the_electrons_of_a_lattices_energy(qpe, tmp_path):
    """Two Hubbard sites at U = 4 have singlets at 2 ± √8 and 4, and a triplet at 0."""
    write_terms(tmp_path / "dimer.txt", qt.models.hubbard(2, interaction=4))
    options = "dimer.txt --electrons 2 --spin 0 --precision 0.05 --json"
    plan = json.loads(qpe(f"plan {options}").out)
    assert (plan["electrons"], plan["sector"]) == ([1, 1], None)
    levels = json.loads(qpe(f"levels {options} -k 2 --seed 1").out)["levels"]
    assert [level["energy"] for level in levels] == pytest.approx([2 - 8**0.5, 4], abs=0.05)


def test_a_saved_problem_takes_other_electrons(qpe, tmp_path):
    qt.models.hubbard(2, interaction=4).save(tmp_path / "dimer.json")
    done = qpe("levels dimer.json --electrons 1/0 -k 2 --precision 0.05 --seed 1 --json")
    levels = json.loads(done.out)["levels"]
    assert [level["energy"] for level in levels] == pytest.approx([-1, 1], abs=0.05)


@pytest.mark.slow
def test_the_proof_can_be_demanded_and_turned_off(qpe, tmp_path):
    line = "energy ring.txt --precision 0.5 --seed 1 --json"
    assert json.loads(qpe(f"{line} --no-exhaustive").out)["is_ground"] is None
    done = qpe(f"{line} --state 000000 --exhaustive --plot missed.png -o missed.json")
    report = json.loads(done.out)
    (lowest, *_), _ = find_ring_levels()
    assert (done.status, report["is_ground"], report["plan"]["method"]) == (0, True, "exhaustive")
    assert report["interval"][0] < lowest < report["interval"][1]
    assert (tmp_path / "missed.png").stat().st_size
    (tmp_path / "counts.json").write_text(json.dumps(qt.load_result("missed.json").counts))
    again = json.loads(qpe("analyze missed.json counts.json --json").out)
    assert again["interval"] == report["interval"]


def test_a_sweep_of_levels(qpe, tmp_path):
    options = "--spin 0 --levels 2 --precision 0.05 -o s.csv --plot s.svg --gaps"
    assert qpe(f"sweep ring.txt ring.json {options}").status == 0
    (lowest, second, *_), _ = find_ring_levels(spin=0)
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row["complete"] for row in rows] == ["True", "True"]
    for row in rows:
        assert float(row["gap_low_1"]) < second - lowest < float(row["gap_high_1"])
    assert "<!-- gap -->" in (tmp_path / "s.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("levels ring.txt --count 0", "--count"),
        ("levels ring.txt --state 010101", "--state"),
        ("levels ring.txt --backend ibm_standin", "no paid jobs"),
        ("levels ring.txt --exhaustive --method robust", "exhaustive run chooses"),
        ("levels ring.txt --spin 1", "ring.txt: the sector is empty"),
        ("levels ring.txt --momentum 0.5", "integer k"),
        ("levels ring.txt --momentum 1,0", "shape"),
        ("levels ring.txt --shape 2x3", "--momentum"),
        ("levels ring.txt --momentum 1,0 --shape six", "--shape takes"),
        ("levels ring.json --spin 0 --frozen-core 1", "read whole"),
        ("plan ring.txt --symmetry XXXXXX", "--symmetry takes"),
        ("plan ring.txt --symmetry IIIIIZ=1", "IIIIIZ"),
        ("plan ring.txt --symmetry XXXXXX=1 --symmetry XXXXXX=-1", "both eigenvalues"),
        ("plan --example h2 --electrons 2/0 --magnetization 0", "does not have"),
        ("sweep ring.txt --levels 2 --gap 1", "--gap does not go with --levels"),
        ("sweep ring.txt --levels 2 --state 010101", "give no state"),
        ("sweep ring.txt --gaps --plot s.png", "--levels 2"),
    ],
)
def test_a_mistake_gets_one_line(qpe, service, line, cause):
    done = qpe(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err


@pytest.mark.parametrize(("spin", "energy"), [(0, -0.169901), (2, -0.532479)])
def test_an_irrep(qpe, spin, energy):
    """H2 has one singlet and one triplet that are odd under inversion."""
    done = qpe(f"levels --example h2 --irrep A1u --spin {spin} -k 1 --seed 1 --json")
    low, high = json.loads(done.out)["levels"][0]["interval"]
    assert low < energy < high
