"""A problem keeps its structure when it is saved, tapered or planned."""

import gzip
import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, random_hermitian

import qpe_toolkit as qt
from qpe_toolkit.formats import _text
from qpe_toolkit.problems._problem import get_content
from tests import dense, molecules


def bell_pair():
    circuit = QuantumCircuit(2, global_phase=0.3)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def flip_by_oracles():
    positions = QuantumCircuit(1)
    positions.x(0)
    values = QuantumCircuit(2)
    values.ry(2.0, 1)
    return qt.SparseHamiltonian(1, positions, values, sparsity=1, scale=3, constant=0.5)


def purified():
    mixture = DensityMatrix(np.diag([0.5, 0.3, 0.2, 0]))
    return qt.plan_energy(qt.models.ising(2), mixture, precision=0.1).problem


TERMS = SparsePauliOp(["ZZ", "XI", "IY", "ZZ"], [1, 0.5, -0.25, 1e-12])
PROBLEMS = {
    "terms": lambda: qt.Problem(TERMS, bell_pair(), "eV", name="é – =1", truncation_error=1e-4),
    "matrix": lambda: qt.Problem(random_hermitian(5, seed=1).data),
    "molecule": lambda: qt.example("lih", active_space=(2, 2)),
    "occupation": lambda: qt.example("h4", occupation=([1, 3], [1])),
    "cation": lambda: qt.molecule("H 0 0 0; H 0 0 1; H 0 1 2", "sto-3g", spin=1),
    "recovered": lambda: qt.Problem(qt.example("h4").hamiltonian, electrons=(2, 1)),
    "hubbard": lambda: qt.models.hubbard(3, electrons=(2, 1)),
    "tapered": lambda: qt.taper(qt.example("h4")),
    "clusters": lambda: qt.plan_energy(qt.models.heisenberg(6), precision=0.1).problem,
    "oscillators": lambda: qt.models.oscillators(2, levels=3),
    "purified": purified,
}


def reload(problem, folder):
    problem.save(folder / "problem.json")
    return qt.load(folder / "problem.json")


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_saved_problem_comes_back_whole(name, tmp_path):
    problem = PROBLEMS[name]()
    loaded = reload(problem, tmp_path)
    for member in ("name", "unit", "electrons", "state_description", "truncation_error"):
        assert getattr(loaded, member) == getattr(problem, member)
    assert loaded.hamiltonian.to_list() == problem.hamiltonian.to_list()
    if problem.initial_state is not None:
        assert qt.to_qasm(loaded.initial_state) == qt.to_qasm(problem.initial_state)
        assert loaded.initial_state.global_phase == problem.initial_state.global_phase
    assert loaded.dipole == problem.dipole
    before, after = (qt.plan_energy(each, precision=0.05) for each in (problem, loaded))
    assert str(after) == str(before)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_saved_problem_takes_the_same_gates(name, tmp_path):
    problem = PROBLEMS[name]()
    before = qt.plan_energy(problem, precision=0.05)
    after = qt.plan_energy(reload(problem, tmp_path), precision=0.05)
    assert after.resources() == before.resources()


@pytest.mark.parametrize(
    "make", [flip_by_oracles, lambda: qt.SparseHamiltonian.banded(3, {0: 2, 1: -1, 3: 0.5j}, True)]
)
def test_a_saved_sparse_hamiltonian_keeps_its_oracles(make, tmp_path):
    problem = make()
    loaded = reload(problem, tmp_path)
    for member in ("positions", "values", "scale", "constant", "checked_rows"):
        assert getattr(loaded, member) == getattr(problem, member)


@pytest.mark.parametrize("change", ["saved", "tapered", "both"])
def test_a_molecule_keeps_its_electrons_and_its_trial_states(change, tmp_path):
    cation = qt.example("lih", electrons=(2, 1))
    changed = cation if change == "saved" else qt.taper(cation)
    if change != "tapered":
        changed = reload(changed, tmp_path)
    assert changed.electrons == (2, 1)
    for level in (0, 1):
        energies = []
        for problem in (cation, changed):
            vector = dense.final_state(qt.trial_state(problem, level=level))
            matrix = problem.hamiltonian.to_matrix(sparse=True)
            energies.append(np.vdot(vector, matrix @ vector).real)
        assert energies[1] == pytest.approx(energies[0], abs=1e-6)
        assert energies[0] >= molecules.lowest(cation) + 0.1 * level - 1e-9


def test_a_state_on_tapered_qubits_is_checked_against_the_molecules_electrons():
    lih = qt.example("lih", active_orbitals=[2, 3, 6])
    tapered = qt.taper(lih)
    whole = dense.matrix(lih.hamiltonian).diagonal().real
    ones = np.bitwise_count(np.arange(len(whole)))
    seen = set()
    for index, energy in enumerate(dense.matrix(tapered.hamiltonian).diagonal().real):
        # A determinant's energy tells which one a tapered basis state stands for.
        (count,) = set(ones[np.abs(whole - energy) < 1e-9].tolist())
        plan = qt.plan_energy(tapered, f"{index:0{tapered.num_qubits}b}", precision=0.1)
        assert f"so {count} in the initial state" in str(plan)
        seen.add(count)
    assert seen == {2, 4, 6}
    with pytest.warns(qt.QPEWarning, match="states 2 electrons, but the initial state has 6"):
        qt.estimate_energy(tapered, "1111", precision=0.05, seed=1)
    with pytest.raises(ValueError, match="make the state for the untapered"):
        qt.ci_state(tapered, np.eye(3))


def test_whole_numbers_may_be_written_with_a_point(tmp_path):
    path = tmp_path / "problem.json"
    qt.example("h2").save(path)
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    assert qt.load(path).hamiltonian == qt.example("h2").hamiltonian


@pytest.mark.slow
def test_a_molecule_keeps_its_cost(tmp_path):
    water = qt.example("h2o")
    cost = qt.fault_tolerant_cost(water, precision=1e-3)
    tapered = qt.taper(water)
    for changed in (reload(water, tmp_path), tapered, reload(tapered, tmp_path)):
        assert qt.fault_tolerant_cost(changed, precision=1e-3) == cost


@pytest.mark.parametrize("name", ["molecule", "hubbard", "matrix"])
def test_planning_leaves_the_callers_problem_as_it_was(name, tmp_path):
    problem = PROBLEMS[name]()
    members = dict(vars(problem))
    content = dict(vars(get_content(problem)))
    qt.estimate_energy(problem, precision=0.1, taper=name != "matrix", seed=1)
    assert vars(problem) == members
    assert vars(get_content(problem)) == content
    assert pickle.loads(pickle.dumps(problem)).state_description == problem.state_description


def test_large_integrals_take_little_more_room_than_their_distinct_values(tmp_path):
    problem = qt.from_integrals(*molecules.dense_integrals(16), electrons=4)
    problem.save(tmp_path / "problem.json")
    pairs = 16 * 17 // 2
    distinct = pairs * (pairs + 1) // 2
    # Base64 takes four letters for three bytes, and the orbitals of each value compress well.
    assert (tmp_path / "problem.json").stat().st_size < 16 * distinct


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gzip"])
def test_a_saved_problem_opens_however_an_editor_saved_it(encoding, tmp_path):
    problem = PROBLEMS["terms"]()
    path = tmp_path / "problem.json"
    problem.save(path)
    text = json.dumps(json.loads(path.read_text()), sort_keys=True, indent=2, ensure_ascii=False)
    text = text.replace("\n", "\r\n")
    path.write_bytes(gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding))
    loaded = qt.load(path)
    assert (loaded.name, loaded.hamiltonian) == (problem.name, problem.hamiltonian)


def test_a_saved_problem_is_not_held_to_the_limit_on_other_files(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "MAX_BYTES", 100)
    assert reload(qt.models.ising(3), tmp_path).num_qubits == 3
    (tmp_path / "terms.txt").write_text("1.0 ZZ\n" * 100)
    with pytest.raises(qt.TooLargeError):
        qt.load(tmp_path / "terms.txt")


def test_resources_are_saved_and_hold_no_plan(tmp_path):
    resources = qt.plan_energy(qt.example("h2"), precision=0.1).resources()
    resources.save(tmp_path / "resources.json")
    assert qt.load_result(tmp_path / "resources.json") == resources
    with pytest.raises(qt.FormatError, match="this result holds no plan"):
        qt.load_plan(tmp_path / "resources.json")


def integrals_in(stored):
    return stored["hamiltonian"]["integrals"]


def repulsion_in(stored):
    return integrals_in(stored)["two_body"][0]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda stored: stored.update(format_version=3), "upgrade it"),
        (lambda stored: stored.update(format="qpe-toolkit plan"), "but a qpe-toolkit plan"),
        (lambda stored: stored.update(sector=1), "'sector' is an unknown key"),
        (lambda stored: stored.pop("hamiltonian"), "'hamiltonian' is missing"),
        (lambda stored: stored["hamiltonian"].update(kind="os:system"), "missing or unknown"),
        (lambda stored: stored["hamiltonian"].update(electrons=[2, 1]), "not those of the"),
        (lambda stored: integrals_in(stored).update(core="1.0"), "must be a real number"),
        (lambda stored: integrals_in(stored).update(core="nan"), "finite"),
        (lambda stored: integrals_in(stored).update(restricted="no"), "True or False"),
        (lambda stored: integrals_in(stored)["one_body"].update(dtype="object"), "'object'"),
        (lambda stored: integrals_in(stored)["one_body"]["entries"].pop(), "reshape"),
        (lambda stored: integrals_in(stored)["one_body"]["entries"].__setitem__(1, 5), "symmetric"),
        (lambda stored: repulsion_in(stored)["indices"].update(shape=[5, 4]), "do not fit"),
        (lambda stored: repulsion_in(stored)["indices"].update(zlib_base64="AAAA"), "unpacked"),
        (lambda stored: repulsion_in(stored)["indices"].update(shape=[10**13]), "GiB"),
        (lambda stored: stored["start"]["state"].update(num_qubits=3), "wrong shape"),
    ],
)
def test_a_damaged_problem_is_refused_with_the_cause(damage, cause, tmp_path):
    path = tmp_path / "problem.json"
    qt.example("lih").save(path)
    stored = json.loads(path.read_text())
    damage(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(qt.FormatError, match=cause):
        qt.load(path)


@pytest.mark.parametrize("option", [{"frozen_core": 1}, {"electrons": 3}, {"cutoff": 0}])
def test_an_option_that_a_saved_problem_would_ignore_is_refused(option, tmp_path):
    qt.example("lih").save(tmp_path / "problem.json")
    with pytest.raises(qt.FormatError, match="read whole"):
        qt.load(tmp_path / "problem.json", **option)
