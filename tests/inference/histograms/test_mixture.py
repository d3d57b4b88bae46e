import numpy as np
import pytest

from qpe_toolkit.inference.histograms._mixture import can_attain, fit_mixture


def test_the_fit_finds_the_weights_of_an_exact_mixture():
    columns = np.random.default_rng(0).dirichlet(np.ones(12), size=5).T
    weights = np.array([0.5, 0, 0.2, 0.3, 0])
    mixture = fit_mixture(columns, 1e6 * columns @ weights)
    assert mixture.weights == pytest.approx(weights, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_likelihood_is_attained_up_to_the_maximum_and_not_beyond(seed):
    rng = np.random.default_rng(seed)
    columns = rng.dirichlet(np.ones(12), size=6).T
    counts = rng.integers(20, 200, size=12).astype(float)
    frequencies = counts / counts.sum()
    # Expectation maximisation is slow, but surely reaches the maximum.
    weights = np.full(6, 1 / 6)
    for _ in range(5000):
        weights *= (frequencies / (columns @ weights)) @ columns
    maximum = counts @ np.log(columns @ weights / frequencies)
    assert maximum < -10

    mixture = fit_mixture(columns, counts)
    assert mixture.log_likelihood == pytest.approx(maximum, abs=0.01)
    assert mixture.ceiling >= maximum - 1e-9
    assert can_attain(columns, counts, maximum - 0.02)
    assert not can_attain(columns, counts, maximum + 0.02)
