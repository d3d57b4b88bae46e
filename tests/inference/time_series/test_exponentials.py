import numpy as np
import pytest

from qpe_toolkit.inference.time_series._exponentials import Samples, fit_exponentials

SIZE = 64
POWERS = np.arange(1, SIZE)
POSITIONS = np.array([10.3, 41.0])
WEIGHTS = np.array([0.7, 0.3])


def sample_signal(width=0.0, bias=0.0, mirror=False):
    """Return the counts of Hadamard tests, from the definition of the signal."""
    signal = np.exp(2j * np.pi * np.outer(POWERS, POSITIONS) / SIZE) @ WEIGHTS
    signal *= np.exp(-2 * np.pi * POWERS * width / SIZE)
    means = np.column_stack([signal.real, signal.imag]).ravel() + bias
    shots = 100_000
    zeros = np.random.default_rng(0).binomial(shots, (1 + means) / 2)
    counts = [{0: count, 1: shots - count} for count in zeros.tolist()]
    return Samples(counts, POWERS.tolist(), SIZE, mirror=mirror)


@pytest.mark.parametrize("mirror", [False, True])
def test_a_clean_signal_gives_its_levels_and_no_noise(mirror):
    model = fit_exponentials(sample_signal(mirror=mirror), 20, noisy=None)
    heaviest_first = np.argsort(-model.weights)
    expected = SIZE - POSITIONS if mirror else POSITIONS
    assert not model.noisy
    assert model.positions[heaviest_first] == pytest.approx(expected, abs=0.005)
    assert model.weights[heaviest_first] == pytest.approx(WEIGHTS, abs=0.005)


def test_a_decay_and_a_bias_are_found_unannounced():
    model = fit_exponentials(sample_signal(width=0.3, bias=0.02), 20, noisy=None)
    assert model.noisy
    assert model.width == pytest.approx(0.3, abs=0.005)
    assert model.bias == pytest.approx(0.02, abs=0.002)
    assert np.sort(model.positions) == pytest.approx(POSITIONS, abs=0.01)
