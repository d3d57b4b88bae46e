"""Under noise an interval widens, and is never narrow and wrong."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from tests import dense
from tests.dense import H1, holds, reach

pytestmark = pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")


def simulator(**noise):
    return AerSimulator(noise_model=dense.noise_model(**noise))


@pytest.mark.parametrize("state", [None, "1", "0"])
@pytest.mark.slow
def test_the_robust_method_on_a_fake_device(state):
    options = {"precision": 0.1, "gap": 1.0, "method": "robust", "backend": "fake_torino"}
    result = qt.estimate_energy(H1, state, seed=1, **options)
    assert holds(result, -1)
    assert result.interval[1] - result.interval[0] < 0.5
    assert result.engine == "fake_torino"


@pytest.mark.parametrize("method", ["textbook", "robust"])
@pytest.mark.slow
def test_coverage_over_seeds_and_noise_levels(method):
    results = []
    for seed, level in enumerate(np.geomspace(1e-6, 0.3, 23)):
        rng = np.random.default_rng(seed)
        gates, damping, *readout = level * rng.uniform(0, 1, 4)
        backend = simulator(gates=gates, damping=damping, readout=readout)
        options = {"gap": [None, 1.5][seed % 2], "shots": 5000, "backend": backend, "seed": seed}
        # A lean circuit for this Hamiltonian has the same few CX gates at any time, and no decay.
        options["synthesis"] = ["ladder", "ladder", "lean"][seed % 3]
        state = "1" if seed % 5 else "0"
        results.append(qt.estimate_energy(H1, state, precision=0.1, method=method, **options))
    assert sum(not holds(result, -1) for result in results) <= 1
    assert all(reach(result) <= 0.1 for result in results[:4])
    assert reach(results[-1]) > 0.1
    assert all(reach(r) <= 0.1 or "nois" in r.warnings[-1] for r in results)


def test_the_iterative_method_under_noise():
    backend = simulator(gates=0.004, readout=(0.01, 0.03))
    options = {"method": "iterative", "shots": 2000, "backend": backend, "seed": 1}
    result = qt.estimate_energy(H1, "1", precision=0.2, gap=2, **options)
    assert holds(result, -1)
    assert "noisy" in result.warnings[-1]


@pytest.mark.parametrize("method", ["textbook", "iterative"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_flipped_bit_is_not_taken_for_a_lower_level(method, seed):
    rng = np.random.default_rng(seed)
    level = rng.uniform(-0.5, 0.5)
    h, state = np.diag([-1, level, 1]), np.sqrt([0, 0.9, 0.1])
    clean = qt.estimate_energy(h, state, precision=5e-3, method=method, seed=seed)
    shots = np.repeat(*zip(*((int(q, 2), n) for q, n in clean.counts[0].items()), strict=True))
    bits = 2 ** np.arange(clean.plan.num_bits)
    shots ^= (rng.random((len(shots), len(bits))) < 0.04) @ bits
    counts = dict(zip(*np.unique(shots, return_counts=True), strict=True))
    assert any(peak.energy < level - 0.01 for peak in clean.plan.analyze(counts, noisy=False).peaks)
    for noisy in (None, True):
        assert holds(result := clean.plan.analyze(counts, noisy=noisy), level)
        assert "nois" in result.warnings[-1]


@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
def test_pure_noise_gives_the_whole_spectrum(method):
    plan, rng = qt.plan_energy(H1, "1", precision=0.05, method=method), np.random.default_rng(0)
    size = 2 ** plan.circuits()[0].num_clbits
    counts = [dict(enumerate(rng.multinomial(9000, [1 / size] * size))) for _ in plan.circuits()]
    assert plan.analyze(counts).interval == pytest.approx((-1.4, 1.4))


@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
@pytest.mark.slow
def test_clean_counts_are_not_called_noisy(method):
    for seed in range(10):
        h, state = dense.random_sum(seed, 2), dense.random_state(seed, 2)
        options = {"method": method, "backend": "spectral", "seed": seed}
        result = qt.estimate_energy(h, state, precision=0.3 / 2**seed, **options)
        assert result.plan.analyze(result.counts).interval == result.interval


@pytest.mark.parametrize("method", ["textbook", "robust"])
def test_counts_of_other_circuits_are_caught(method):
    h2, options = qt.example("h2"), {"gap": 1, "taper": True, "method": method}
    if method == "textbook":
        counts = qt.estimate_energy(h2, precision=0.01, seed=1, **options).counts
        plan = qt.plan_energy(h2, precision=0.012, **options)
    else:
        result = qt.estimate_energy(h2, precision=0.05, seed=1, **options)
        plan, counts = result.plan, [result.counts[i] for i in sorted(range(14), key=str)]
    result = plan.analyze(counts)
    assert holds(result, dense.FULL_CI["h2"])
    assert "this plan's" in result.warnings[-1]
