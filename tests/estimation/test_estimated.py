"""``trotter_error="estimate"``, against the eigenphases of the step itself and against full CI."""

import warnings

import numpy as np
import pytest
from scipy.stats import binom

import qpe_toolkit as qt
from qpe_toolkit.evolution.product_formulas import _error_estimate
from tests import dense
from tests.dense import FULL_CI

AIM = {"precision": 1.6e-3, "method": "minimum", "min_weight": 0.5, "trotter_error": "estimate"}


@pytest.fixture
def small_ci(monkeypatch):
    """Cap the CI, so that small problems too lie partly beyond it."""
    monkeypatch.setattr(_error_estimate, "_MAX_STATES", 64)


def true_shift(plan):
    """Diagonalise one step, built from its gates, and compare its ground level with H's."""
    levels, vectors = np.linalg.eigh(dense.matrix(plan.problem.hamiltonian))
    start = dense.final_state(plan.problem.initial_state)
    level = np.argmax(np.abs(start.conj() @ vectors))
    length, formula = plan.time / plan.steps, plan.unitary
    step = qt.Trotter(plan.problem, length, order=plan.order, scheme=formula.scheme)
    values, own = np.linalg.eig(dense.unitary_of(step.circuit()))
    value = values[np.argmax(np.abs(vectors[:, level].conj() @ own))]
    return abs(np.angle(value * np.exp(1j * levels[level] * length))) / length


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    "problem", [qt.example("h4"), qt.models.heisenberg(6), qt.models.hubbard(3)]
)
@pytest.mark.slow
def test_the_estimate_is_a_little_above_the_true_shift(problem, order):
    plan = qt.plan_energy(problem, order=order, **{**AIM, "precision": 2e-4})
    assert not plan.budget.proven
    assert 0.4 < true_shift(plan) / plan.budget.evolution < 0.9


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("problem", [qt.models.ising(8, field=0.7), qt.models.heisenberg(8)])
def test_it_holds_where_the_ci_is_not_complete(problem, order, small_ci):
    plan = qt.plan_energy(problem, order=order, **{**AIM, "min_weight": 0.3})
    assert "CI of 64 basis states" in repr(plan)
    assert 0.1 < true_shift(plan) / plan.budget.evolution < 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("h4", 1e8), ("lih", 1.5e8), ("h2o", 1.2e9)])
def test_a_molecule_takes_few_gates_and_says_what_is_estimated(name, most, tmp_path):
    result = qt.estimate_energy(qt.example(name), seed=0, **AIM)
    assert result.interval[0] < FULL_CI[name] < result.interval[1] <= result.interval[0] + 3.2e-3
    assert result.plan.resources().total_two_qubit_gates < most
    assert not result.plan.budget.proven
    assert "its Trotter part is estimated, not proven" in repr(result)
    assert ("short of a resonance" in repr(result)) == (name == "h2o")
    result.save(tmp_path / "result.json")
    loaded = qt.load_result(tmp_path / "result.json")
    assert repr(loaded) == repr(result)
    assert loaded.plan.analyze(result.counts).interval == result.interval


def test_the_optimised_fourth_order_is_taken_where_it_is_cheaper(tmp_path):
    chain = qt.models.heisenberg(8)
    plan, second = (qt.plan_energy(chain, order=order, **AIM) for order in (None, 2))
    assert (plan.order, plan.unitary.scheme) == (4, "ostmeyer")
    assert plan.resources().two_qubit_gates < second.resources().two_qubit_gates / 2
    plan.save(tmp_path / "plan.json")
    assert qt.load_plan(tmp_path / "plan.json").unitary.scheme == "ostmeyer"


def test_other_levels_keep_the_proven_bound():
    result = qt.estimate_energy(
        qt.example("lih"), precision=1.6e-3, trotter_error="estimate", seed=0
    )
    lowest, *others = (peak.interval[1] - peak.interval[0] for peak in result.peaks)
    assert lowest <= 3.2e-3 < min(others) / 10


def test_a_level_far_from_the_ci_state_falls_back_on_the_bound():
    """The lower level is too light to be estimated, but one shot in twenty finds it."""
    h = qt.models.heisenberg(6).hamiltonian
    levels, vectors = np.linalg.eigh(dense.matrix(h))
    state = 0.05**0.5 * vectors[:, 0] + 0.95**0.5 * vectors[:, -1]
    results = [qt.estimate_energy(h, state, seed=seed, **AIM) for seed in range(12)]
    again = [own for own in results if "far from those of the selected CI" in repr(own)]
    assert 0 < len(again) < 12
    assert all(own.plan.budget.proven for own in again)
    assert all(np.abs(levels - own.energy).min() <= 1.6e-3 for own in results)


def test_counts_of_another_level_get_the_bound_and_a_warning():
    plan = qt.plan_energy(qt.example("lih"), **AIM)
    position = (-7.749 - plan.energy_range[0]) * plan.time / (2 * np.pi)
    with warnings.catch_warnings(action="ignore"):
        result = plan.analyze({round((1 - position) * 2**plan.num_bits): plan.shots})
    assert result.interval[1] - result.interval[0] > 0.1
    assert "estimated for another level" in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (qt.models.heisenberg((4, 4)), {}, "has not converged"),
        (qt.models.heisenberg(70), {}, "too large"),
        (qt.models.heisenberg(4), {"order": 6}, "only the orders 2 and 4"),
        (qt.models.ising(2), {"precision": 3}, "would save nothing"),
    ],
)
@pytest.mark.slow
def test_where_it_cannot_be_trusted_the_bound_is_used(problem, options, reason, small_ci):
    plan = qt.plan_energy(problem, **AIM | options)
    assert (
        plan.budget == qt.plan_energy(problem, **AIM | options | {"trotter_error": "bound"}).budget
    )
    assert reason in repr(plan)


def test_terms_that_conserve_only_together_must_act_together():
    h = qt.example("lih").hamiltonian
    shuffled = h[np.random.default_rng(0).permutation(len(h))]
    plan = qt.plan_energy(shuffled, "000011000011", ordering="given", **AIM)
    assert plan.budget.proven
    assert "a step leaves the selected CI" in repr(plan)


def test_a_plan_cannot_measure():
    with pytest.raises(TypeError, match="measuring needs runs"):
        qt.plan_energy(dense.H1, precision=0.1, trotter_error="measure")


def chain(count, bond):
    return [("H", (0, 0, bond * place)) for place in range(count)]


def pair(first, second, *bonds, basis="sto-3g", **options):
    return [(f"{first} 0 0 0; {second} 0 0 {bond}", basis, options) for bond in bonds]


MOLECULES = [
    *((chain(count, bond), "sto-6g", {}) for count in (4, 6) for bond in (0.6, 1.0, 1.6, 2.2)),
    *pair("H", "H", 0.74, 2.0, basis="cc-pvdz"),
    *pair("Li", "H", 1.0, 1.6, 3.0),
    *pair("Li", "H", 1.6, basis="6-31g"),
    *pair("F", "H", 0.92, 1.8),
    *pair("B", "H", 1.23, 2.2),
    *pair("O", "H", 0.97, spin=1),
    *pair("Cl", "H", 1.27, 2.2),
    *pair("F", "F", 1.41, 2.2),
    *pair("He", "H", 0.77, basis="cc-pvdz", charge=1),
    *pair("N", "N", 1.1),
    *pair("O", "O", 1.21, spin=2),
    *(
        (f"O 0 0 0; H {0.79 * r} {0.61 * r} 0; H {-0.79 * r} {0.61 * r} 0", "sto-3g", {})
        for r in (0.96, 1.5, 2.0)
    ),
    *((f"Be 0 0 0; H 0 0 {r}; H 0 0 {-r}", "sto-3g", {}) for r in (1.33, 2.4)),
    ("S 0 0 0; H 0.96 0.93 0; H -0.96 0.93 0", "sto-3g", {}),
    ("C 0 0 0; H 0.99 0.42 0; H -0.99 0.42 0", "sto-3g", {"spin": 2}),
]


@pytest.mark.slow
def test_the_intervals_hold_full_ci_on_many_molecules():
    """The textbook method places a level well, so the Trotter shift itself can be checked."""
    from pyscf import fci, gto, scf

    misses = beyond = estimated = 0
    for seed, (atoms, basis, options) in enumerate(MOLECULES):
        mean_field = scf.RHF(
            gto.M(atom=atoms, basis=basis, symmetry=True, verbose=0, **options)
        ).run()
        size, problem = mean_field.mo_coeff.shape[1], qt.molecule(mean_field)
        one_body = mean_field.mo_coeff.T @ mean_field.get_hcore() @ mean_field.mo_coeff
        integrals = one_body, mean_field.mol.ao2mo(mean_field.mo_coeff), size, mean_field.mol.nelec
        exact = fci.direct_spin1.kernel(*integrals, ecore=mean_field.energy_nuc())[0]
        aim = {**AIM, "min_weight": 0.1, "seed": seed}
        with warnings.catch_warnings(action="ignore"):
            fewest = qt.estimate_energy(problem, **aim)
            sharp = qt.estimate_energy(problem, **aim | {"method": "textbook"})
        misses += not fewest.interval[0] < exact < fewest.interval[1] <= fewest.interval[0] + 3.2e-3
        beyond += abs(sharp.energy - exact) > sharp.plan.budget.evolution + 1e-4
        estimated += not sharp.plan.budget.proven
    assert estimated >= 30
    assert misses <= binom.ppf(0.9, len(MOLECULES), 0.05)
    assert beyond <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        *(qt.models.heisenberg(shape) for shape in (10, (2, 4), (3, 4))),
        *(qt.models.ising(10, field=field) for field in (0.5, 1, 2)),
        *(qt.models.hubbard(shape, interaction=u) for shape in (4, (2, 3)) for u in (2, 8)),
    ],
)
def test_the_intervals_hold_the_ground_level_of_lattices(problem):
    from scipy.sparse.linalg import eigsh

    result = qt.estimate_energy(problem, precision=0.02, trotter_error="estimate", seed=0)
    h = problem.hamiltonian.to_matrix(sparse=True)
    states = np.arange(h.shape[0])
    if problem.electrons:
        states = states[np.bitwise_count(states) == sum(problem.electrons)]
    (exact,) = eigsh(h[states][:, states], 1, which="SA", return_eigenvectors=False)
    assert not result.plan.budget.proven
    assert result.interval[0] < exact < result.interval[1] <= result.interval[0] + 0.04
