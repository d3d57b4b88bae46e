"""The promise, with one ancilla."""

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from tests import dense
from tests.dense import FULL_CI, holds, reach

both = pytest.mark.parametrize("method", ["iterative", "robust"])
quiet = pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")


@both
@pytest.mark.parametrize(("name", "backend"), [("h2", "aer"), ("h2", "auto"), ("lih", "auto")])
@pytest.mark.slow
def test_molecules(method, name, backend):
    problem = qt.example(name)
    result = qt.estimate_energy(problem, precision=1.6e-3, method=method, backend=backend, seed=3)
    assert holds(result, FULL_CI[name])
    assert reach(result) <= 1.6e-3
    circuits = result.plan.circuits()
    assert {circuit.num_qubits for circuit in circuits} == {problem.num_qubits + 1}
    assert {circuit.has_control_flow_op() for circuit in circuits} == {method == "iterative"}


@both
@pytest.mark.parametrize("weights", [(0.40, 0.35, 0.25), (0.25, 0.35, 0.40)])
@pytest.mark.slow
def test_the_lowest_of_three_levels_on_aer(method, weights):
    h = dense.random_sum(2, 2)
    levels, state = dense.superposition(h, weights)
    result = qt.estimate_energy(h, state, precision=0.01, method=method, backend="aer", seed=1)
    assert holds(result, levels[0])
    assert [peak.weight for peak in result.peaks] == pytest.approx(weights, abs=0.02)
    assert all(holds(peak, level) for peak, level in zip(result.peaks, levels, strict=False))


@both
@pytest.mark.parametrize(("precision", "backend"), [(1e-2, "aer"), (1e-9, "spectral")])
@pytest.mark.slow
def test_the_dominant_phase_is_not_found_bit_by_bit(method, precision, backend):
    unitary = np.diag(np.exp(2j * np.pi * np.array([0, 3 / 8, 5 / 8, 0.2])))
    options = {"precision": precision, "method": method, "backend": backend, "seed": 0}
    result = qt.estimate_phase(unitary, np.sqrt([0.40, 0.35, 0.25, 0]), **options)
    assert [peak.phase for peak in result.peaks] == pytest.approx([0, 3 / 8, 5 / 8], abs=precision)
    assert result.phase == result.peaks[0].phase


@both
def test_counts_gathered_elsewhere(method):
    h, simulator = SparsePauliOp(["ZI", "IZ", "II"], [0.5, 0.25, -4]), AerSimulator()
    plan = qt.plan_energy(h, "++", precision=0.05, method=method)
    circuits = transpile(plan.circuits(), simulator, optimization_level=0, num_processes=1)
    counts = simulator.run(circuits, shots=plan.shots, seed_simulator=1).result().get_counts()
    result = plan.analyze(counts)
    assert holds(result, -4.75)
    assert reach(result) <= 0.05


@both
@quiet
@pytest.mark.parametrize("with_gap", [False, True])
@pytest.mark.slow
def test_coverage(method, with_gap):
    misses = warned = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        levels, weight = np.sort(rng.uniform(-1, 1, 8)), 10 ** rng.uniform(-1.6, -0.05)
        if not with_gap:
            levels[1] = levels[0] + 0.005 * 10 ** rng.uniform(-1, 1)
        state = np.sqrt([weight, *(1 - weight) * rng.dirichlet([1] * 7)])
        options = {"gap": levels[1] - levels[0] if with_gap else None, "backend": "spectral"}
        result = qt.estimate_energy(
            np.diag(levels), state, precision=0.005, method=method, seed=seed, **options
        )
        misses, warned = misses + (not holds(result, levels[0])), warned + bool(result.warnings)
        assert reach(result) <= 0.005 or result.warnings
    assert misses <= 2
    assert warned <= 2


@both
@quiet
def test_a_false_gap_is_caught(method):
    h, state = np.diag([-1, -0.92, 0.3, 1]), np.sqrt([0.5, 0.4, 0.1, 0])
    result = qt.estimate_energy(h, state, precision=0.01, gap=1, method=method, seed=0)
    assert holds(result, -1)
    assert "within the gap" in result.warnings[0]


@quiet
@pytest.mark.parametrize("shots", [1, 10, 100])
def test_the_robust_method_with_too_few_shots(shots):
    for seed in range(5):
        options = {"method": "robust", "shots": shots, "seed": seed, "backend": "spectral"}
        result = qt.estimate_energy(dense.H1, "1", precision=0.02, **options)
        assert holds(result, -1)
        assert "shots" in result.warnings[0]


@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
def test_a_gap_makes_the_deepest_circuit_eight_times_cheaper(method):
    lih = qt.example("lih")
    plans = (qt.plan_energy(lih, precision=1.6e-3, method=method, gap=gap) for gap in (None, 0.1))
    without, with_gap = (plan.resources().two_qubit_gates for plan in plans)
    assert without >= 8 * with_gap


@both
def test_the_count_is_that_of_the_built_circuits(method):
    plan = qt.plan_energy(
        dense.random_sum(0, 2), dense.random_state(0, 2), precision=0.5, method=method
    )
    built, resources = list(map(dense.cx_count, plan.circuits())), plan.resources()
    assert (resources.qubits, resources.two_qubit_gates) == (3, max(built))
    assert resources.total_two_qubit_gates == plan.shots * sum(built)


@both
def test_one_ancilla_holds_no_window(method):
    with pytest.raises(ValueError, match="sine window"):
        qt.plan_energy(dense.H1, precision=0.1, method=method, window="sine")


@pytest.mark.parametrize("seed", [0, 25, 29, 71])
def test_the_uniform_windows_tails_are_taken_for_no_level(seed):
    options = {"gap": 0.3 + 1.6 * seed / 79, "method": "iterative", "backend": "spectral"}
    precision = [0.01, 0.03][seed % 2]
    result = qt.estimate_energy(np.diag([-1, 1]), "0", precision=precision, seed=seed, **options)
    assert holds(result, -1)
    assert (len(result.peaks), reach(result) <= precision) == (1, True)


@quiet
def test_the_gap_of_an_overlooked_level_is_not_used_for_another():
    levels, state = [0.493, 0.916, 0.928, 0.955], np.sqrt([0.021, 0.04, 0.39, 0.549])
    options = {"precision": 0.01, "gap": 0.418, "shots": 1000, "method": "robust"}
    for seed in range(6):
        result = qt.estimate_energy(
            np.diag(levels), state, backend="spectral", seed=seed, **options
        )
        assert any(holds(result, level) for level in levels)


@both
def test_a_constant(method):
    state, options = np.array([3, 3, 4, 5]) / 59**0.5, {"method": method, "backend": "spectral"}
    assert holds(qt.estimate_energy(np.eye(4), state, precision=0.01, seed=0, **options), 1)


def test_a_users_simulator_gives_the_iterative_distribution():
    h, state = dense.random_sum(2, 2), dense.random_state(1, 2)
    options = {"num_bits": 4, "shots": 20_000, "method": "iterative", "backend": AerSimulator()}
    result = qt.estimate_phase(qt.Trotter(h, 1), state, precision=0.2, seed=1, **options)
    expected = 20_000 * dense.qpe_distribution(dense.layered_formula(h, 1, 2), 4, state)
    found = np.array([result.counts[0].get(f"{q:04b}", 0) for q in range(16)])
    assert ((found - expected) ** 2 / expected).sum() < 38  # χ² with 15 degrees, at 0.1%


def test_a_dynamic_circuit_too_deep_for_a_users_simulator_is_refused():
    options = {"method": "iterative", "backend": AerSimulator()}
    with pytest.raises(qt.TooLargeError, match="too many for Aer"):
        qt.estimate_energy(qt.example("h2"), precision=1.6e-3, **options)
