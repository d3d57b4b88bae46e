import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector, random_hermitian
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from qpe_toolkit.engines.spectral import _walk_signal
from tests import dense
from tests.dense import H1, holds, reach


def estimate(*arguments, **options):
    return qt.estimate_energy(*arguments, **{"evolution": "qubitization", "seed": 1, **options})


@pytest.mark.parametrize("name", ["h2", "lih"])
@pytest.mark.parametrize("options", [{}, {"gap": 0.1}, {"method": "iterative"}, {"taper": True}])
def test_molecules(name, options):
    result = estimate(qt.example(name), precision=1.6e-3, **options)
    assert holds(result, dense.FULL_CI[name])
    assert reach(result) <= 1.6e-3
    assert (result.plan.budget.evolution, result.plan.steps, result.plan.time) == (0, None, None)


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.parametrize(("method", "runs"), [("textbook", 80), ("iterative", 16), ("robust", 16)])
@pytest.mark.slow
def test_the_promise_on_random_sums(method, runs):
    misses = warned = 0
    for seed in range(runs):
        rng, h = np.random.default_rng(seed), dense.random_sum(seed, 2 + seed % 2, 2 + seed % 9)
        weight = rng.uniform(0.03, 1)
        levels, state = dense.superposition(h, [weight, *(1 - weight) * rng.dirichlet([1] * 3)])
        gap = levels[levels > levels[0] + 1e-9][0] - levels[0] if seed % 3 else None
        options = {"gap": gap, "method": method, "backend": "spectral", "seed": seed}
        result = estimate(h, state, precision=5e-3, **options)
        assert reach(result) <= 5e-3 or result.warnings
        misses, warned = misses + (not holds(result, levels[0])), warned + bool(result.warnings)
    assert max(misses, warned) <= runs // 16


@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
@pytest.mark.parametrize(
    ("h", "state", "level"),
    [
        (SparsePauliOp(["I", "Z"], [-4, 0.5]), "1", -4.5),
        (SparsePauliOp(["ZI", "IZ"], [0.5, 0.25]), "11", -0.75),
        (SparsePauliOp(["ZI", "IZ"], [0.5, 0.25]), "00", 0.75),
        (SparsePauliOp(["ZI", "IZ"], [0.5, 0.25]), "++", -0.75),
        (SparsePauliOp("I", 0.5), "0", 0.5),
        (H1, "0", -1),
        (1e-9 * H1, "0", -1e-9),
        (np.diag([2.0, -3, 1]), [0, 0.6, 0.8], -3),
    ],
)
def test_the_ends_of_the_range(h, state, level, method):
    precision = 0.01 * abs(level)
    result = estimate(h, state, precision=precision, method=method, backend="spectral")
    assert holds(result, level)
    assert reach(result) <= precision


@pytest.mark.parametrize("method", ["textbook", "robust"])
def test_each_level_is_listed_once_with_its_whole_weight(method):
    h, weights = dense.random_sum(0, 2, 8), [0.008, 0.3, 0.2, 0.492]
    levels, state = dense.superposition(h, weights)
    result = estimate(h, state, precision=0.01, method=method)
    # Only the textbook method is sure to see a level that is lighter than min_weight.
    first = int(method == "robust")
    assert [peak.weight for peak in result.peaks] == pytest.approx(weights[first:], abs=0.015)
    assert all(map(holds, result.peaks, levels[first:]))
    assert holds(result, levels[1])


@pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")
@pytest.mark.parametrize("options", [{"num_bits": n} for n in (1, 2, 3, 5)] + [{"shots": 20}])
def test_too_little_widens_the_interval(options):
    for state, level in (("1", -1), ("0", 1)):
        result = estimate(SparsePauliOp("Z"), state, precision=1e-3, **options)
        assert holds(result, level)
        assert result.warnings


def test_a_floor_of_noise_does_not_hide_the_lowest_level():
    clean = estimate(SparsePauliOp("Z"), np.sqrt([0.67, 0.33]), precision=0.05, min_weight=0.3)
    keys = [f"{q:0{clean.plan.num_bits}b}" for q in range(2**clean.plan.num_bits)]
    with warnings.catch_warnings(action="ignore"):
        noisy = clean.plan.analyze({key: clean.counts[0].get(key, 0) + 10 for key in keys})
    assert holds(noisy, -1)


@pytest.mark.parametrize("work", [False, True])
@pytest.mark.parametrize("route", ["levels", "powers"])
def test_all_engines_give_the_distribution_of_the_dense_walk(work, route, monkeypatch):
    monkeypatch.setattr(
        _walk_signal.WalkSignal, "estimate_seconds", lambda *_: 0 if route == "powers" else np.inf
    )
    h, state = dense.random_sum(1, 2, 3), dense.random_state(1, 2)
    walk = qt.BlockEncoding(h, work_qubits=work).walk()
    start = np.pad(state, (0, 2**walk.num_qubits - 4))
    wanted = dense.qpe_distribution(dense.unitary_of(walk.circuit()), 4, start, "sine")
    for backend in ("spectral", "aer", AerSimulator()):
        found = qt.phase_distribution(walk, 4, state, window="sine", backend=backend)
        assert found == pytest.approx(wanted, abs=1e-10)
    iterative = dense.lowered(qt.robust_qpe_circuits(walk, [5], state)[0])
    zero = Statevector(iterative.remove_final_measurements(False)).probabilities([0])[0]
    fifth = dense.function_of(h, lambda e: np.cos(5 * np.arccos(e / np.abs(h.coeffs).sum())))
    assert 2 * zero - 1 == pytest.approx(np.vdot(state, fifth @ state).real)


def test_the_plans_own_circuit_gives_the_energy():
    h = random_hermitian(2, seed=3).data
    plan = qt.plan_energy(h, precision=0.3, evolution="qubitization")
    job = AerSimulator().run(dense.lowered(plan.circuits()[0]), shots=plan.shots, seed_simulator=1)
    assert holds(plan.analyze(job.result().get_counts()), np.linalg.eigvalsh(h)[0])


@pytest.mark.parametrize("method", ["textbook", "robust"])
@pytest.mark.parametrize("problem", [qt.example("h2"), qt.models.ising(7)])
def test_the_count_is_that_of_the_built_circuits(problem, method):
    plan = qt.plan_energy(problem, precision=1, evolution="qubitization", method=method, num_bits=3)
    circuits, resources = plan.circuits(), plan.resources()
    assert resources.qubits == circuits[0].num_qubits
    assert resources.total_two_qubit_gates == plan.shots * sum(map(dense.cx_count, circuits))


def test_a_t_gate_counts_once():
    costs = qt.plan_energy(qt.example("lih"), precision=0.1, evolution="qubitization").resources()
    assert costs.rotations < costs.t_gates < 0.5 * costs.rotations * 3 * np.log2(costs.rotations)


@pytest.mark.parametrize("setting", [{"steps": 3}, {"time": 1.0}, {"synthesis": "ladder"}])
def test_trotters_settings_are_refused(setting):
    with pytest.raises(ValueError, match="goes with evolution='trotter'"):
        estimate(H1, precision=0.1, **setting)
