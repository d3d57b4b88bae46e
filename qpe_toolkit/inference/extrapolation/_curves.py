"""What a picture shows of a joint fit."""

from dataclasses import replace

import numpy as np

from qpe_toolkit.inference.extrapolation._model import (
    COMMON,
    Fit,
    Parameters,
    compute_level_signals,
    list_common_terms,
)
from qpe_toolkit.inference.extrapolation._samples import SignalSamples

#: Tells which terms of `COMMON` are phases that faulty gates add.
_IS_FAULT = np.array([name.endswith("phase") for name in COMMON])


def remove_faulty_phases(fit: Fit) -> SignalSamples:
    """Return the samples without the phases of faulty gates. Both directions of time then agree."""
    samples = fit.samples
    faults = list_common_terms(samples) @ (fit.parameters.common * _IS_FAULT)
    values = samples.values * np.exp(-faults)
    return replace(samples, fractions=np.abs(samples.fractions), values=values)


def compute_signal(fit: Fit, fraction: float, powers: np.ndarray) -> np.ndarray:
    """Return the fitted signal of one step length, without the phases of faulty gates."""
    unknown = np.zeros(len(powers))
    grid = SignalSamples(np.full(len(powers), fraction), powers, unknown, unknown)
    parameters = Parameters(fit.parameters.common * ~_IS_FAULT, fit.parameters.levels)
    return compute_level_signals(grid, parameters).sum(axis=1)


def compute_angles(fit: Fit, fractions: np.ndarray) -> np.ndarray:
    """Return the angle of the fit's anchor at some step lengths."""
    angles = np.full(len(fractions), fit.parameters.angles[fit.anchor])
    for name, order in (("second_order", 2), ("fourth_order", 4), ("sixth_order", 6)):
        angles += fit.parameters.common[COMMON.index(name)] * fractions**order
    return angles


def measure_angles(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each step length, the anchor's angle by its samples alone, and the standard error."""
    lengths = np.abs(fit.samples.fractions)
    fractions = np.unique(lengths)
    slope = -1j * fit.samples.times * fit.signals[:, fit.anchor]
    slopes = fit.whiten(slope[:, None] * (lengths[:, None] == fractions))
    errors = 1 / np.maximum(np.linalg.norm(slopes, axis=0), 1e-100)
    offsets = errors**2 * (fit.residuals[: len(slopes)] @ slopes)
    return fractions, compute_angles(fit, fractions) + offsets, errors
