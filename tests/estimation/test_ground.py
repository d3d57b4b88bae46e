"""A ground energy checks itself, and says what is known of its level."""

import itertools
import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._problem import replace_content
from qpe_toolkit.problems._state_input import as_state
from tests import dense, lattices


def with_start(hamiltonian, state):
    """A problem whose start the toolkit takes for its own, with no variational bound."""
    start = Start(as_state(state, None), Origin.TOOLKIT)
    return replace_content(qt.Problem(hamiltonian), start=start, diagnostics=Diagnostics(True))


def lowest(hamiltonian):
    return np.linalg.eigvalsh(qt.Problem(hamiltonian).hamiltonian.to_matrix())[0]


def double_well():
    x, step = np.linspace(-5, 5, 256, retstep=True)
    hops = np.eye(256, k=1) + np.eye(256, k=-1)
    return np.diag((x**2 - 6) ** 2 / 4 + 0.05 * x + 1 / step**2) - hops / (2 * step**2)


def three_spin_glass(seed):
    rng = np.random.default_rng(seed)
    terms = [("ZZZ", rng.choice(10, 3, replace=False), rng.normal()) for _ in range(30)]
    return SparsePauliOp.from_sparse_list(terms + [("X", [q], 0.3) for q in range(10)], 10)


def heisenberg_glass(seed):
    rng = np.random.default_rng(seed)
    pairs = itertools.combinations(range(10), 2)
    return qt.models.heisenberg([(i, j, rng.normal()) for i, j in pairs])


def test_a_good_start_is_proven_and_keeps_its_run():
    checked = qt.estimate_energy(qt.example("h2"), precision=1.6e-3, seed=1)
    unchecked = qt.estimate_energy(qt.example("h2"), precision=1.6e-3, seed=1, exhaustive=False)
    assert (checked.is_ground, unchecked.is_ground) == (True, None)
    assert (checked.energy, checked.counts) == (unchecked.energy, unchecked.counts)
    assert "ground     proven: " in str(checked)
    assert "sector's 3 states" in str(checked)
    assert "ground     unknown" in str(unchecked)


@pytest.mark.parametrize("size", [4, 10])
def test_a_start_that_missed_is_replaced_by_the_exhaustive_run(size, tmp_path):
    """The chain's ground state has the other parity."""
    chain = qt.models.ising(size, field=-1)
    problem = with_start(chain, "+" * (size - 1) + "-")
    result = qt.estimate_energy(problem, precision=0.02, seed=1, record=tmp_path / "job.json")
    assert result.is_ground
    assert not result.warnings
    assert dense.holds(result, lowest(chain))
    assert dense.reach(result) <= 0.02
    assert f"{result.plan.shots:,} shots on" in str(result)
    assert "has replaced it" in str(result)
    assert result.plan.analyze(result.counts, noisy=False).interval == result.interval
    assert str(qt.resume(tmp_path / "job.json")) == str(result)
    result.save(tmp_path / "result.json")
    assert str(qt.load_result(tmp_path / "result.json")) == str(result)


def test_the_problem_of_an_exhaustive_run_serves_other_calls():
    chain = qt.models.heisenberg(4)
    replaced = qt.estimate_energy(chain, "0000", precision=0.1, exhaustive=True, seed=1)
    assert replaced.plan.method == "exhaustive"
    again = qt.estimate_energy(replaced.plan.problem, precision=0.1, seed=1)
    assert again.plan.method == "textbook"
    assert dense.holds(again, lowest(chain))


def test_a_start_with_no_heavy_level_is_replaced_too():
    problem = with_start(qt.models.heisenberg(4), "0101")
    with pytest.raises(qt.NoLevelError):
        qt.estimate_energy(problem, precision=0.05, min_weight=0.9, seed=1, exhaustive=False)
    result = qt.estimate_energy(problem, precision=0.05, min_weight=0.9, seed=1)
    assert result.is_ground
    assert dense.holds(result, lowest(problem))


def test_the_filter_leaves_the_ground_state_that_its_start_missed():
    chain = qt.models.ising(4, field=-1)
    filtered = qt.filter_state(with_start(chain, "+++-"), precision=0.02, seed=1)
    _, vectors = np.linalg.eigh(dense.matrix(chain.hamiltonian))
    assert abs(np.vdot(vectors[:, 0], filtered.state.data)) == pytest.approx(1, abs=1e-4)
    assert filtered.run.is_ground
    assert "the state that an exhaustive run leaves" in str(filtered)


def test_the_lower_of_two_wells():
    result = qt.estimate_energy(double_well(), precision=1e-3, seed=1)
    assert result.is_ground
    assert dense.holds(result, np.linalg.eigvalsh(double_well())[0])
    assert result.energy == pytest.approx(1.5695, abs=1e-3)


@pytest.mark.parametrize("offset", np.linspace(0.002, 0.02, 7))
def test_a_proven_interval_holds_the_ground_level_and_not_only_its_neighbour(offset):
    problem = with_start(np.diag([0, offset, 1, 2]), "01")
    result = qt.estimate_energy(problem, precision=0.01, seed=1)
    assert result.is_ground
    assert dense.holds(result, 0)
    assert dense.reach(result) <= 0.01


def test_a_given_state_is_checked_only_on_demand():
    operator = SparsePauliOp(["ZI", "IZ"], [1, 0.5])
    assert qt.estimate_energy(operator, "11", precision=0.01, seed=1).is_ground is None
    result = qt.estimate_energy(operator, "00", precision=0.01, seed=1, exhaustive=True)
    assert result.is_ground
    assert dense.holds(result, -1.5)


def test_a_lower_peak_of_a_given_state_shows_that_its_level_is_not_the_ground():
    ring = qt.models.heisenberg(lattices.j1_j2(10, 0.7))
    result = qt.estimate_energy(ring, "01" * 5, precision=0.02, seed=1)
    assert result.energy == pytest.approx(-13.136, abs=0.02)
    assert result.is_ground is False
    assert "known not to be: a lower level, at -16.1" in str(result)


@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
def test_shots_that_cluster_below_the_level_are_reported(evolution):
    chain = qt.models.heisenberg(5, field=0.3).hamiltonian
    levels, state = dense.superposition(chain, [0.001, 0, 0, 0.9, 0, 0, 0.099])
    options = {"precision": 0.02, "seed": 1, "exhaustive": False, "evolution": evolution}
    with pytest.warns(qt.QPEWarning, match=f"shots cluster below this level, at {levels[0]:.1f}"):
        result = qt.estimate_energy(with_start(chain, state), **options)
    assert dense.holds(result, levels[3])
    assert result.is_ground is False


@pytest.mark.parametrize("method", ["textbook", "iterative"])
def test_the_tails_of_a_peak_are_no_cluster(method):
    chain = qt.models.heisenberg(4, field=0.3).hamiltonian
    _, state = dense.superposition(chain, [0.7, 0.2, 0, 0, 0.1])
    for seed in range(4):
        options = {"precision": 0.02 + seed / 300, "seed": seed, "backend": "spectral"}
        assert qt.estimate_energy(chain, state, method=method, **options).ground_remarks == ()


def test_a_large_sector_says_what_a_proof_needs():
    chain = qt.models.ising(13, field=3)
    result = qt.estimate_energy(chain, precision=0.5, seed=1)
    assert result.is_ground is None
    assert "needs exhaustive=True" in str(result)
    assert qt.estimate_energy(chain, precision=0.5, seed=1, exhaustive=True).is_ground


def test_noise_allows_no_proof():
    from qiskit_aer import AerSimulator

    noisy = AerSimulator(noise_model=dense.noise_model(readout=(0.001, 0.001)))
    options = {"precision": 0.3, "method": "robust", "backend": noisy, "seed": 1}
    with pytest.raises(ValueError, match="without noise"):
        qt.estimate_energy(dense.H1, exhaustive=True, **options)
    with warnings.catch_warnings(action="ignore"):
        assert qt.estimate_energy(dense.H1, **options).is_ground is None


def test_tapering_in_a_call_does_not_hide_another_symmetry_but_a_tapered_problem_keeps_its_own():
    chain = qt.models.ising(4, field=-1)
    problem = with_start(chain, "+++-")
    levels = np.linalg.eigvalsh(dense.matrix(chain.hamiltonian))
    assert dense.holds(qt.estimate_energy(problem, precision=0.02, taper=True, seed=1), levels[0])
    tapered = qt.estimate_energy(qt.taper(problem), precision=0.02, seed=1)
    assert tapered.is_ground
    assert dense.holds(tapered, levels[1])


def test_a_sector_has_its_own_ground_level():
    result = qt.estimate_energy(qt.example("lih").in_sector(spin=2), precision=1.6e-3, seed=1)
    assert result.is_ground
    assert result.energy == pytest.approx(-7.7664, abs=1.6e-3)
    assert not result.warnings
    assert "a singlet lies lower, at -7.88" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("exhaustive", [None, False])
def test_a_lower_level_of_another_spin_is_named(exhaustive):
    boron = qt.molecule("B 0 0 0; B 0 0 1.59", basis="sto-3g", active_space=(6, 6))
    with pytest.warns(
        qt.QPEWarning, match="a singlet, as stated, but a quintet lies lower"
    ) as said:
        result = qt.estimate_energy(boron, precision=1.6e-3, seed=1, exhaustive=exhaustive)
    assert len(said) == 1
    assert result.energy == pytest.approx(-48.4506, abs=1.6e-3)
    assert result.is_ground is (None if exhaustive is False else True)


@pytest.mark.slow
def test_square_hydrogen():
    square = qt.molecule("H 0 0 0; H 1.06 0 0; H 1.06 1.06 0; H 0 1.06 0", basis="sto-3g")
    result = qt.estimate_energy(square, precision=1e-3, seed=1)
    assert result.is_ground
    assert dense.holds(result, -1.939987)


@pytest.mark.slow
@pytest.mark.parametrize("family", [three_spin_glass, heisenberg_glass])
def test_glasses_give_their_ground_level(family):
    for seed in range(6):
        result = qt.estimate_energy(family(seed), precision=0.05, seed=seed)
        assert result.is_ground
        assert dense.holds(result, lowest(family(seed)))
