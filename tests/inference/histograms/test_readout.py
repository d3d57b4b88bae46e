import numpy as np
import pytest

from qpe_toolkit.inference.histograms._readout import HistogramReadout


def sine_kernel(offsets):
    k = np.arange(64)
    waves = np.exp(-2j * np.pi * np.asarray(offsets)[..., None] * k / 64)
    return np.abs(waves @ np.sin(np.pi * (k + 0.5) / 64)) ** 2 * 2 / 64**2


def readout(positions, weights, floor=0.0):
    masses = sine_kernel(np.arange(64)[:, None] - np.array(positions)) @ weights + floor / 64
    counts = np.random.default_rng(0).multinomial(11_000, masses / masses.sum())
    seen = {q: int(count) for q, count in enumerate(counts) if count}
    return HistogramReadout(seen, 64, sine_kernel, confidence=0.95, min_weight=0.02)


@pytest.mark.parametrize("positions", [[10.3, 14.0, 40.5], [0.2, 30.7, 61.0]])
def test_peaks_are_found_anywhere_on_the_circle(positions):
    peaks = readout(positions, [0.03, 0.67, 0.3]).peaks
    assert [peak.position for peak in peaks] == pytest.approx(positions, abs=0.15)
    assert [peak.weight for peak in peaks] == pytest.approx([0.03, 0.67, 0.3], abs=0.015)


def test_the_interval_opens_to_a_light_level_under_a_heavy_one():
    peak = readout([20.0, 20.7], [0.025, 0.975]).find_lowest_peak(1.25)[1]
    assert peak.position - peak.below < 20 < peak.position - 0.5


def test_a_flat_floor_is_no_peak():
    assert len(readout([20.4], [0.5], floor=0.5).peaks) == 1
