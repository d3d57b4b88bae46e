"""The search for the cheapest plan, and the weights that it claims."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from qpe_toolkit.estimation.costs._cheapest import could_save_much
from tests import dense
from tests.dense import FULL_CI, holds

H4 = qt.example("h4")


def chain(atoms, distance):
    return qt.molecule([("H", (0, 0, distance * place)) for place in range(atoms)], "sto-3g")


def find_true_weight(plan):
    """Return the start's weight on the lowest level that it touches, and that level."""
    start = Statevector(dense.lowered(qt.evolution_circuit(plan.problem, None, 0, error=0.1))).data
    energies, vectors = np.linalg.eigh(plan.problem.hamiltonian.to_matrix())
    weights = np.abs(vectors.conj().T @ start) ** 2
    lowest = energies[weights > 1e-6][0]
    return weights[np.abs(energies - lowest) < 1e-9].sum(), lowest


@pytest.mark.parametrize(("name", "most"), [("lih", 2.5e7), ("h2o", 2e8)])
def test_a_molecule_is_cheap_and_holds_full_ci(name, most):
    plan = qt.cheapest_plan(qt.example(name), precision=1.6e-3)
    assert plan.resources().total_two_qubit_gates < most
    assert holds(plan.run(seed=1, exhaustive=False), FULL_CI[name])
    for words in ("an estimate, from the convergence", "estimated, not proven", "runners-up"):
        assert words in str(plan)


@pytest.mark.parametrize("distance", [0.9, 2.5])
def test_the_claimed_weight_is_below_the_true_one(distance):
    plan = qt.cheapest_plan(chain(4, distance), precision=1.6e-3)
    weight, level = find_true_weight(plan)
    assert 0.95 < plan.min_weight <= weight
    assert holds(qt.estimate_energy(chain(4, distance), precision=1e-3, seed=1), level)


def test_the_plan_is_the_one_that_its_keywords_give_and_no_dearer_than_others():
    plan = qt.cheapest_plan(H4, precision=1.6e-3)
    aim = {"precision": 1.6e-3, "min_weight": plan.min_weight}
    assert "method='minimum', trotter_error='estimate', taper=True" in str(plan)
    again = qt.plan_energy(plan.problem, method="minimum", trotter_error="estimate", **aim)
    assert again.resources() == plan.resources()
    for options in {}, {"method": "minimum"}, {"method": "minimum", "evolution": "qubitization"}:
        rival = qt.plan_energy(H4, **aim, **options).resources()
        assert plan.resources().total_two_qubit_gates < rival.total_two_qubit_gates


def test_a_proven_plan_estimates_nothing():
    plan = qt.cheapest_plan(H4, precision=1.6e-3, proven=True)
    assert (plan.budget.proven, plan.min_weight, plan.method) == (True, 0.02, "minimum")
    assert "not proven" not in str(plan)


def test_a_users_state_is_kept_and_weighed():
    plan = qt.cheapest_plan(chain(4, 2.0), "00110011", precision=1.6e-3)
    weight, _ = find_true_weight(plan)
    assert "00110011" in str(plan)
    assert weight - 0.01 < plan.min_weight <= weight < 0.6


def test_a_weight_that_the_state_lacks_is_warned_of():
    with pytest.warns(qt.QPEWarning, match="finds only about 0.48"):
        plan = qt.cheapest_plan(chain(4, 2.0), "00110011", precision=1.6e-3, min_weight=0.9)
    assert plan.min_weight == 0.9


def test_a_given_weight_gets_a_start_that_has_it():
    plan = qt.cheapest_plan(chain(4, 2.0), precision=1.6e-3, min_weight=0.9)
    assert find_true_weight(plan)[0] >= plan.min_weight == 0.9


def test_a_state_that_misses_the_lowest_level_is_warned_of():
    with pytest.warns(qt.QPEWarning, match="too little weight"):
        plan = qt.cheapest_plan(qt.example("h2"), "1001", precision=0.01)
    assert plan.min_weight == 0.02


def test_t_gates_choose_plaquettes_on_a_lattice_that_no_ci_can_weigh():
    lattice = qt.models.hubbard((6, 6), interaction=8, periodic=True)
    plan = qt.cheapest_plan(lattice, precision=0.0037 * 36, cost="t_gates", min_weight=1)
    assert (plan.unitary.splitting, plan.unitary.synthesis) == ("plaquettes", "hamming")
    assert plan.resources().total_t_gates < 2e7
    assert "not checked" in str(plan)


def test_a_matrix_is_not_exponentiated_classically():
    matrix = dense.random_sum(0).to_matrix()
    plan = qt.cheapest_plan(matrix, precision=0.05)
    assert not plan.resources().classical_powers
    assert holds(plan.run(seed=1), np.linalg.eigvalsh(matrix)[0])


def test_the_report_is_stored(tmp_path):
    plan = qt.cheapest_plan(qt.models.ising(4), precision=0.01)
    plan.save(tmp_path / "plan.json")
    assert str(qt.load_plan(tmp_path / "plan.json")) == str(plan)


def test_only_a_dear_plan_gets_the_hint():
    assert could_save_much(qt.plan_energy(H4, precision=1.6e-3))
    few = {"method": "minimum", "min_weight": 1, "trotter_error": "estimate"}
    assert not could_save_much(qt.plan_energy(H4, precision=1.6e-3, **few))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"cost": "depth"}, ValueError, "cost must be"),
        ({"min_weight": 2}, ValueError, "min_weight"),
        ({"precision": -1}, ValueError, "precision"),
        ({"precision": 1e-18}, qt.TooLargeError, "rounding"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        qt.cheapest_plan(SparsePauliOp(["X", "Z"]), **{"precision": 0.1, **options})


def test_a_state_on_a_matrix_is_weighed_too():
    matrix = qt.models.heisenberg(4).hamiltonian.to_matrix()
    with pytest.warns(qt.QPEWarning, match="finds only about 0.31"):
        qt.cheapest_plan(matrix, "0101", precision=0.1, min_weight=0.97)


def test_a_padded_matrix_keeps_to_its_rows():
    matrix = np.diag([3.0, 2.0, 1.5]) + 0.3
    result = qt.cheapest_plan(matrix, precision=0.02).run(seed=1, exhaustive=False)
    assert holds(result, np.linalg.eigvalsh(matrix)[0])


def test_an_unlucky_shot_is_not_blamed_on_the_start():
    plan = qt.cheapest_plan(SparsePauliOp("Z"), precision=0.01)
    with pytest.warns(qt.QPEWarning, match="run the plan again"):
        assert plan.run(seed=0, exhaustive=False).is_ground is False


@pytest.mark.slow
def test_the_start_covers_every_level_that_may_be_lowest():
    with pytest.warns(qt.QPEWarning, match="cannot order its lowest levels"):
        plan = qt.cheapest_plan(chain(8, 2.0), precision=1.6e-3)
    assert plan.min_weight < 0.25
    assert int(plan.problem.state_description.split()[0]) > 256
    assert holds(plan.run(seed=1, exhaustive=False), -3.796693)  # PySCF's full CI


@pytest.mark.slow
def test_no_weight_is_claimed_where_the_ci_has_not_converged():
    ring = qt.models.heisenberg(13, periodic=True, anisotropy=0, field=0.4)
    plan = qt.cheapest_plan(ring, precision=0.02)
    assert (plan.min_weight, "has not converged" in str(plan)) == (0.02, True)


@pytest.mark.slow
def test_a_larger_lattice_costs_no_more_at_the_same_precision_per_site():
    options = {"method": "minimum", "splitting": "plaquettes", "synthesis": "hamming"}
    costs = []
    for side in 8, 12:
        lattice = qt.models.hubbard((side, side), interaction=8, periodic=True)
        plan = qt.plan_energy(lattice, precision=0.0037 * side**2, min_weight=1, **options)
        costs.append(plan.resources().total_t_gates)
    assert costs[1] <= costs[0] < 2e7
