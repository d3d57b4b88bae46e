"""Thermal means, against the Gibbs state."""

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from scipy.linalg import expm

import qpe_toolkit as qt
from qpe_toolkit.observables.thermal import _metropolis
from tests import dense, sites

PAIR = SparsePauliOp(["XX", "YY", "ZZ", "IZ", "YI"], [0.5, 0.5, 0.5, 0.4, 0.3])
#: One low state among fifteen equal ones. A chain finds it only by chance.
HOLE = np.diag([-2.0] + [0] * 15)


def gibbs_mean(h, observable, beta):
    h, observable = (
        dense.matrix(o) if isinstance(o, SparsePauliOp) else o for o in (h, observable)
    )
    weights = expm(-beta * h)
    return (np.trace(weights @ observable) / np.trace(weights)).real


@pytest.mark.slow
@pytest.mark.parametrize(("size", "beta"), [(2, 2.0), (3, 0.3), (3, 1.0), (4, 1.0)])
def test_means_are_within_their_errors(size, beta):
    h = dense.random_sum(size, size, 3 * size)
    observables = [h, dense.random_sum(9, size, 2), SparsePauliOp("I" * size, 2.5)]
    result = qt.thermal_expectation(h, observables, beta=beta, samples=1000, seed=size)
    wanted = [gibbs_mean(h, own, beta) for own in observables]
    assert (np.abs(result.value - wanted) <= 3.5 * result.std_error + 1e-12).all()
    assert gibbs_mean(h, h, 0) - wanted[0] > 10 * result.std_error[0]
    assert (result.samples, result.std_error[2]) == (1000, 0)


def test_the_threshold_makes_up_for_coarse_readings(monkeypatch):
    """At βs = 0.5, a threshold without its βs² would be too warm by ten standard errors."""
    monkeypatch.setattr(_metropolis, "_RESOLUTION", 0.5)
    result = qt.thermal_expectation(dense.H1, dense.H1, beta=1, samples=12_000, seed=1)
    assert result.resolution == 0.5
    assert abs(result.value + np.tanh(1)) < 3.5 * result.std_error < 0.05


def test_the_ends_of_the_temperature_scale():
    cold = qt.thermal_expectation(PAIR, PAIR, beta=50, samples=200, seed=1)
    assert abs(cold.value - np.linalg.eigvalsh(dense.matrix(PAIR))[0]) < 3.5 * cold.std_error
    hot = qt.thermal_expectation(PAIR, PAIR, beta=0, samples=200, seed=1)
    assert abs(hot.value) < 3.5 * hot.std_error
    frozen = qt.thermal_expectation(z := SparsePauliOp("Z"), z, beta=5, samples=100, seed=1)
    assert 0 < abs(frozen.value + np.tanh(5)) < frozen.std_error


def test_the_padding_of_a_matrix_has_no_weight():
    h, observable = np.array([[0, 1j, 0], [-1j, 1, 0.5], [0, 0.5, 0.2]]), np.diag([0, 1.0, 3])
    result = qt.thermal_expectation(h, [h, observable], beta=0.4, samples=1500, seed=1)
    wanted = [gibbs_mean(h, own, 0.4) for own in (h, observable)]
    assert (np.abs(result.value - wanted) < 3.5 * result.std_error).all()


@pytest.mark.slow
@pytest.mark.parametrize(("size", "beta"), [(2, 1.0), (3, 2.0), (4, 0.3)])
def test_the_spread_is_the_standard_error(size, beta):
    h = qt.Problem(qt.models.heisenberg(size)).hamiltonian + SparsePauliOp(
        "I" * (size - 1) + "X", 0.7
    )
    observable = SparsePauliOp("I" * (size - 2) + "ZZ")
    runs = [
        qt.thermal_expectation(h, observable, beta=beta, samples=500, seed=s) for s in range(40)
    ]
    values, errors = np.array([(own.value, own.std_error) for own in runs]).T
    assert 0.72 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3
    assert abs(values.mean() - gibbs_mean(h, observable, beta)) < 3.5 * errors.mean() / 40**0.5


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "samples"), [("aer", 400), (AerSimulator(), 48)])
def test_aer_runs_the_chains(backend, samples):
    observable = SparsePauliOp(["XX", "YY", "ZZ"])
    result = qt.thermal_expectation(
        PAIR, observable, beta=1.2, samples=samples, burn_in=12, backend=backend, seed=1
    )
    wanted = gibbs_mean(PAIR, observable, 1.2)
    assert abs(result.value - wanted) < 3 * result.std_error < abs(wanted)
    assert result.engine == "aer"


def test_both_engines_take_a_try_alike():
    """From one basis state, the joint outcomes of a try, and of the reading after it."""
    from qpe_toolkit.engines._choice import choose_simulator
    from qpe_toolkit.problems._problem import as_hamiltonian

    groups = qt.measurement_groups(SparsePauliOp(["XY", "YX", "IZ"], [3, 2, 1]))
    move = _metropolis.MoveDesign(as_hamiltonian(PAIR), groups, 0.5, 10).move
    size = 2**move.closing.num_bits
    means = []
    for backend, count in (("spectral", 30_000), ("aer", 300)):
        prepared = choose_simulator(backend).prepare_move(move)
        rng = np.random.default_rng(1)
        states = np.tile(np.array([0, 1, 0, 0], dtype=complex), (count, 1))
        first, states = prepared.open_move(states, rng)
        kicks = np.full(count, 3)
        samples, outcomes, _, states = prepared.try_kicks(states, np.ones(count, int), kicks, rng)
        last, _ = prepared.open_move(states, rng)
        means.append(np.array([-first % size, samples, -outcomes % size, -last % size]))
    fast, slow = means
    assert (np.abs(fast.mean(axis=1) - slow.mean(axis=1)) < 3.5 * fast.std(axis=1) / 300**0.5).all()
    assert np.corrcoef(slow[2:])[0, 1] > 0.5


def test_a_reading_is_gaussian_and_the_circuits_export():
    result = qt.thermal_expectation(
        z := SparsePauliOp("Z"), [z, SparsePauliOp("X")], beta=1, seed=1
    )
    opening, *tries = result.circuits(pauli="Y")
    assert len(tries) == 2
    for circuit in (opening, *tries):
        assert qasm3.loads(qt.to_qasm(circuit)).num_clbits == circuit.num_clbits
    assert tries[0].count_ops()["y"] == 1
    masses = np.abs(dense.final_state(opening.remove_final_measurements(inplace=False))) ** 2
    masses = masses.reshape(2, -1).sum(axis=0)
    bins = -np.arange(len(masses)) % len(masses)
    mean, spread = masses @ bins, 1 / 1.25
    wanted = np.exp(-((bins - mean) ** 2) / (2 * spread**2)) / (spread * np.sqrt(2 * np.pi))
    assert np.allclose(masses, wanted, atol=2e-3)


@pytest.mark.slow
def test_slow_chains_burn_in_for_longer_or_are_told():
    result = qt.thermal_expectation(HOLE, HOLE, beta=2, samples=400, seed=1)
    assert result.burn_in > 60
    assert abs(result.value - gibbs_mean(HOLE, HOLE, 2)) < 3.5 * result.std_error
    with pytest.warns(qt.QPEWarning, match="have not mixed after 5 moves"):
        qt.thermal_expectation(HOLE, HOLE, beta=2, samples=400, burn_in=5, seed=1)


def test_moves_that_are_cut_off_are_told():
    with pytest.warns(qt.QPEWarning, match="were cut off"):
        result = qt.thermal_expectation(PAIR, PAIR, beta=2, max_tries=3, seed=1)
    assert result.value > gibbs_mean(PAIR, PAIR, 2) + 4 * result.std_error
    assert "raise max_tries" in repr(result)


@pytest.mark.parametrize("mapping", ["jordan_wigner", "parity"])
def test_each_ensemble_of_electrons(mapping):
    modes = sites.annihilators([2] * 4, fermions=range(4))
    up, down = modes[:2], modes[2:]
    matrix = sites.hopping(modes, [(0, 1), (2, 3)])
    matrix += 4 * sum(a.T @ a @ b.T @ b for a, b in zip(up, down, strict=True))
    ensembles = {
        "sector": (sites.count(up) == 1) & (sites.count(down) == 1),
        "canonical": sites.count(modes) == 2,
        "grand": sites.count(modes) >= 0,
    }
    dimer = qt.models.hubbard(2, interaction=4).mapped(mapping)
    for name, is_kept in ensembles.items():
        block = sites.within(matrix, is_kept).toarray()
        result = qt.thermal_expectation(dimer, dimer, beta=0.1, samples=1500, ensemble=name, seed=1)
        assert abs(result.value - gibbs_mean(block, block, 0.1)) < 3.5 * result.std_error < 0.3


def test_an_ensemble_that_cannot_be_had_is_told():
    with pytest.raises(ValueError, match="needs the problem's electrons"):
        qt.thermal_expectation(PAIR, PAIR, beta=1, ensemble="canonical")
    tapered = qt.taper(qt.example("h2"))
    with pytest.warns(qt.QPEWarning, match="use the untapered problem"):
        result = qt.thermal_expectation(tapered, tapered, beta=1, ensemble="grand", seed=1)
    assert "that tapering has fixed" in repr(result)


@pytest.mark.slow
def test_aer_keeps_the_sector():
    opposite = qt.models.heisenberg(2).in_sector(magnetization=0)
    result = qt.thermal_expectation(
        opposite, SparsePauliOp("ZZ"), beta=0.2, samples=16, burn_in=4, backend="aer", seed=1
    )
    assert result.value == -1


def test_spins_of_one_leave_out_the_unused_words():
    pair = qt.models.spin_lattice(2)
    matrix = sites.magnet(2, 1, [(0, 1)]).toarray()
    result = qt.thermal_expectation(pair, pair, beta=1, samples=1000, seed=1)
    assert abs(result.value - gibbs_mean(matrix, matrix, 1)) < 3.5 * result.std_error < 0.2


def test_a_curve_is_drawn_and_saved(tmp_path):
    betas = np.array([1, 0.25, 0.5])
    qt.thermal_expectation(dense.H1, dense.H1, beta=betas, seed=1).save(tmp_path / "curve.json")
    curve = qt.load_result(tmp_path / "curve.json")
    assert (np.abs(curve.value + np.tanh(betas)) < 3.5 * curve.std_error).all()
    drawn = qt.plots.thermal_curve(curve).lines[0].get_xydata()
    assert np.allclose(drawn, np.column_stack([1 / betas, curve.value])[[0, 2, 1]])


def test_a_seed_fixes_the_result():
    first, second = (qt.thermal_expectation(PAIR, PAIR, beta=0.5, samples=50, seed=3) for _ in "12")
    assert (first.value, first.std_error) == (second.value, second.std_error)


def test_refusals():
    for options, message in (
        ({"beta": -1}, "not be negative"),
        ({"beta": np.inf}, "finite"),
        ({"beta": 1e7}, "too large to simulate"),
        ({"samples": 1}, "at least 4"),
        ({"samples": 10**9}, "too many"),
        ({"chains": 1}, "at least 2"),
        ({"observable": SparsePauliOp("Z")}, "has 1 qubits"),
        ({"observable": SparsePauliOp("XX", 1j)}, "not Hermitian"),
        ({"hamiltonian": qt.models.ising(11)}, "up to 10 qubits"),
        ({"backend": "fake_manila"}, "gives no state"),
    ):
        with pytest.raises(ValueError, match=message):
            qt.thermal_expectation(
                **{"hamiltonian": PAIR, "observable": PAIR, "beta": 1, **options}
            )
