"""A stored problem keeps its electrons and its dipole, and a sweep's point depends on them."""

import json
from pathlib import Path

import pytest

import qpe_toolkit as qt
from tests import dense, molecules


def reloaded(problem, folder, **options):
    qt.plan_energy(problem, precision=0.1, **options).save(folder / "plan.json")
    return qt.load_plan(folder / "plan.json").problem


def energy_of(problem, state):
    vector = dense.final_state(state)
    return (vector.conj() @ (problem.hamiltonian.to_matrix(sparse=True) @ vector)).real


@pytest.fixture(scope="module")
def cation():
    return qt.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", charge=1, spin=1)


def test_a_cation_stays_one(cation, tmp_path):
    problem = reloaded(cation, tmp_path)
    assert problem.electrons == (2, 1)
    assert energy_of(problem, qt.trial_state(problem)) == pytest.approx(-7.614, abs=1e-3)
    assert all(a.equiv(b) for a, b in zip(problem.dipole, cation.dipole, strict=True))


def test_a_file_without_the_structure_has_the_electrons_of_its_state():
    path = Path(__file__).parent / "stored" / "v1-cation-plan.json"
    assert "structure" not in path.read_text()
    assert qt.load_plan(path).problem.electrons == (2, 1)


@pytest.mark.parametrize("stored", [False, True])
def test_a_tapered_molecule_keeps_its_spin(tmp_path, stored):
    lih = qt.example("lih")
    tapered = reloaded(lih, tmp_path, taper=True) if stored else qt.taper(lih)
    excited = qt.trial_state(tapered, level=1)
    # The triplet lies at −7.7664.
    assert energy_of(tapered, excited) == pytest.approx(-7.74941, abs=2e-3)


def test_a_point_is_run_again_when_its_electrons_change(tmp_path):
    h2, path = qt.example("h2"), tmp_path / "h2.json"
    terms = {label: value.real for label, value in h2.hamiltonian.to_list()}
    for electrons in 2, 1, 2:
        path.write_text(json.dumps({"hamiltonian": terms, "n_electrons": electrons}))
        curve = qt.sweep([path], precision=0.01, seed=1, folder=tmp_path / "points")
        expected = molecules.lowest(qt.example("h2", electrons=electrons))
        assert curve.energies == pytest.approx([expected], abs=0.01)
    assert len(list((tmp_path / "points").glob("h2*"))) == 2


def test_a_list_of_operators_is_not_added_up_in_silence(cation):
    with pytest.warns(qt.QPEWarning, match="sum"):
        total = qt.expectation(cation.dipole, cation.initial_state, seed=1)
    exact = sum(energy_of(qt.Problem(part), cation.initial_state) for part in cation.dipole)
    assert total.value == pytest.approx(exact, abs=4 * total.std_error)


def test_a_problem_made_of_another_keeps_its_state_and_unit():
    chain = "H 0 0 0; H 0 0 1; H 0 0 2.1; H 0 0 3"
    ion = qt.molecule(chain, "sto-3g", charge=1, spin=1)
    renamed = qt.Problem(qt.taper(ion), name="ion")
    assert renamed.unit == "Ha"
    assert dense.holds(qt.estimate_energy(renamed, precision=0.01, seed=1), molecules.lowest(ion))
