"""The promise, over many seeded random problems."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import binom

import qpe_toolkit as qt
from tests import dense
from tests.dense import holds, reach

pytestmark = pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")

RUNS = 500


class Criterion(NamedTuple):
    """How many of the runs may miss their level, and how well that judges the coverage.

    The runs are independent, so the number of misses follows the binomial law.

    Attributes:
        most_misses: The most misses that pass.
        false_alarm: The chance of more misses, if the coverage is just the stated confidence.
        poor_coverage: A coverage that must not pass.
        power: The chance of more misses, if the coverage is that poor.
    """

    most_misses: int
    false_alarm: float
    poor_coverage: float
    power: float


#: The criterion for each confidence.
CRITERIA = {
    0.80: Criterion(most_misses=121, false_alarm=0.009, poor_coverage=0.70, power=0.998),
    0.95: Criterion(most_misses=37, false_alarm=0.008, poor_coverage=0.90, power=0.973),
    0.99: Criterion(most_misses=11, false_alarm=0.005, poor_coverage=0.95, power=0.999),
}


@pytest.mark.parametrize("confidence", CRITERIA)
def test_the_criteria_have_their_stated_power(confidence):
    criterion = CRITERIA[confidence]
    false_alarm = binom.sf(criterion.most_misses, RUNS, 1 - confidence)
    power = binom.sf(criterion.most_misses, RUNS, 1 - criterion.poor_coverage)
    assert false_alarm == pytest.approx(criterion.false_alarm, abs=5e-4)
    assert power == pytest.approx(criterion.power, abs=5e-4)


def check_coverage(results, precision, confidence):
    assert len(results) == RUNS
    misses = sum(not holds(result, level) for result, level in results)
    assert misses <= CRITERIA[confidence].most_misses
    for result, _ in results:
        assert result.plan.confidence == confidence
        assert reach(result) <= precision or result.warnings
    assert sum(bool(result.warnings) for result, _ in results) <= RUNS // 20


@pytest.mark.parametrize(("with_gap", "confidence"), [(False, 0.95), (True, 0.95), (False, 0.80)])
@pytest.mark.slow
def test_random_hamiltonians(with_gap, confidence):
    options = {"precision": 2e-3, "confidence": confidence, "backend": "spectral"}
    results = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        h = dense.random_sum(seed, 2 + seed % 2, 9)
        weight = rng.uniform(0.03, 1)
        levels, state = dense.superposition(h, [weight, *(1 - weight) * rng.dirichlet([1] * 3)])
        gap = levels[levels > levels[0] + 1e-9][0] - levels[0] if with_gap else None
        result = qt.estimate_energy(h, state, gap=gap, seed=seed, **options)
        results.append((result, levels[0]))
    check_coverage(results, 2e-3, confidence)


@pytest.mark.parametrize("confidence", [0.95, 0.99])
@pytest.mark.slow
def test_two_levels_about_the_precision_apart(confidence):
    options = {"precision": 0.01, "confidence": confidence, "backend": "spectral"}
    results = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        split, weight = 0.01 * 10 ** rng.uniform(-1, 1), rng.uniform(0.03, 0.9)
        h = np.diag([-1, -1 + split, 0.3, 1])
        state = np.sqrt([weight, 0.95 - weight, 0.05, 0])
        result = qt.estimate_energy(h, state, seed=seed, **options)
        results.append((result, -1))
    check_coverage(results, 0.01, confidence)


@pytest.mark.parametrize("split", [0.05, 0.1, 0.3, 0.6])
def test_a_false_gap_is_caught_from_a_third_of_a_bin(split):
    h, state = np.diag([-1, -1 + split, 0.3, 1]), np.sqrt([0.5, 0.4, 0.1, 0])
    for seed in range(5):
        result = qt.estimate_energy(h, state, precision=0.01, gap=1, backend="spectral", seed=seed)
        assert holds(result, -1)
        assert "within the gap" in result.warnings[0]


# Above, the read-out's part of the interval is wide enough to hide the other parts of the error
# budget. Below, each part in turn is the one without which the level would be missed.

FEW_RUNS = 20
#: With a true coverage of 95%, more misses than this happen in one set of runs out of 400.
FEW_MISSES = 4


def two_qubit_problem(seed):
    """A Hamiltonian, its lowest level, a state that is mostly that level's, and a safe gap."""
    h = dense.random_sum(seed, 2, 9)
    levels, state = dense.superposition(h, [0.8, 0.15, 0.05])
    return h, levels[0], state, (levels[1] - levels[0]) / 2


def check_part(results, part):
    """The intervals hold their levels, and most would not if they were narrower by ``part``."""
    needed = 0
    for result, level in results:
        (low, high), size = result.interval, part(result)
        needed += not low + size <= level <= high - size
    assert needed >= 0.75 * FEW_RUNS
    assert sum(not holds(result, level) for result, level in results) <= FEW_MISSES


@pytest.mark.parametrize("with_gap", [False, True])
def test_the_read_out_dominates(with_gap):
    results = []
    for seed in range(FEW_RUNS):
        h, level, state, gap = two_qubit_problem(seed)
        # A matrix is exponentiated exactly, so the other parts are only rounding.
        options = {"precision": 0.01, "gap": gap if with_gap else None, "seed": seed}
        result = qt.estimate_energy(dense.matrix(h), state, backend="spectral", **options)
        assert result.plan.budget.evolution + result.plan.budget.truncation < 1e-10
        results.append((result, level))
    check_part(results, lambda result: np.ptp(result.interval) / 2 - 1e-10)


@pytest.mark.parametrize("trotter_error", ["bound", "measure"])
@pytest.mark.slow
def test_the_trotter_error_dominates(trotter_error):
    results = []
    for seed in range(FEW_RUNS):
        h, level, state, gap = two_qubit_problem(seed)
        # So few steps move the level by several times this precision.
        options = {"precision": 1e-4, "steps": 8, "trotter_error": trotter_error}
        result = qt.estimate_energy(h, state, gap=gap, backend="spectral", seed=seed, **options)
        assert result.plan.budget.proven == (trotter_error == "bound")
        # An interval that is the whole spectrum would hold the level whatever its parts were.
        assert reach(result) < gap
        results.append((result, level))
    check_part(results, lambda result: result.plan.budget.evolution)


@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
def test_the_dropped_terms_dominate(evolution):
    results = []
    for seed in range(FEW_RUNS):
        h, _, state, gap = two_qubit_problem(seed)
        # The dropped terms are parallel to the kept ones, so they move the level by much of their
        # norm, up or down.
        dropped = (-1) ** seed * 1e-3 * dense.matrix(h)
        norm = np.linalg.norm(dropped, 2)
        level = np.linalg.eigvalsh(dense.matrix(h) + dropped)[0]
        problem = qt.Problem(h, state, truncation_error=norm)
        # The planner leaves these terms half of the precision at most, so finer bins are forced.
        options = {"precision": 2.5 * norm, "gap": gap, "num_bits": 16, "evolution": evolution}
        if evolution == "trotter":
            bound = 1.1 * np.abs(h.coeffs).sum()
            options |= {"energy_range": (-bound, bound), "steps": 1000}
        results.append(
            (qt.estimate_energy(problem, backend="spectral", seed=seed, **options), level)
        )
    check_part(results, lambda result: result.plan.problem.truncation_error)
