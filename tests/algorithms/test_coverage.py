"""The promise, over many seeded random problems."""

import numpy as np
import pytest

import qpe_toolkit as qt
from tests import dense
from tests.dense import holds, reach

pytestmark = pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")

RUNS = 120
#: With a true coverage of 95%, more misses than this happen in one set of runs out of 100.
MISSES = 12


def check(results, precision):
    assert sum(not holds(result, level) for result, level in results) <= MISSES
    for result, _ in results:
        assert reach(result) <= precision or result.warnings
    assert sum(bool(result.warnings) for result, _ in results) <= RUNS // 20


@pytest.mark.parametrize("with_gap", [False, True])
def test_random_hamiltonians(with_gap):
    results = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        h = dense.random_sum(seed, 2 + seed % 2, 9)
        weight = rng.uniform(0.03, 1)
        levels, state = dense.superposition(h, [weight, *(1 - weight) * rng.dirichlet([1] * 3)])
        gap = levels[levels > levels[0] + 1e-9][0] - levels[0] if with_gap else None
        result = qt.estimate_energy(
            h, state, precision=2e-3, gap=gap, backend="spectral", seed=seed
        )
        results.append((result, levels[0]))
    check(results, 2e-3)


def test_two_levels_about_the_precision_apart():
    results = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        split, weight = 0.01 * 10 ** rng.uniform(-1, 1), rng.uniform(0.03, 0.9)
        h = np.diag([-1, -1 + split, 0.3, 1])
        state = np.sqrt([weight, 0.95 - weight, 0.05, 0])
        results.append(
            (qt.estimate_energy(h, state, precision=0.01, backend="spectral", seed=seed), -1)
        )
    check(results, 0.01)


@pytest.mark.parametrize("split", [0.05, 0.1, 0.3, 0.6])
def test_a_false_gap_is_caught_from_a_third_of_a_bin(split):
    h, state = np.diag([-1, -1 + split, 0.3, 1]), np.sqrt([0.5, 0.4, 0.1, 0])
    for seed in range(5):
        result = qt.estimate_energy(h, state, precision=0.01, gap=1, backend="spectral", seed=seed)
        assert holds(result, -1)
        assert "within the gap" in result.warnings[0]
