"""Derived constants.

Each row works a figure out again from the definition of the circuit, and compares it with what the
code assumes. The deviance is the statistic 2·ln(L/L₀) of the likelihood-ratio test.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from qpe_toolkit import Window
from qpe_toolkit.estimation import _diagnosis, _phase
from qpe_toolkit.estimation.methods import _base, _textbook
from qpe_toolkit.estimation.trotter_error import _measure
from qpe_toolkit.inference.histograms import _readout, _sizing

HEADER = ["quantity", "value", "must not exceed"]
SINE = Window("sine")
KAISER = Window("kaiser")
WINDOWS = (SINE, KAISER, Window("uniform"))


class Comparison(NamedTuple):
    """A figure from the definition, and the limit that the code assumes for it."""

    quantity: str
    figure: float
    limit_name: str
    limit: float


def _compute_distributions(window: Window, num_bits: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Return each outcome's offset and probability, for levels all across one bin."""
    num_bins = 2**num_bits
    levels = np.linspace(0, 1, 33)[:, None]
    bins = np.arange(num_bins)
    registers = window.amplitudes(num_bits) * np.exp(2j * np.pi * levels * bins / num_bins)
    offsets = (bins - levels + num_bins / 2) % num_bins - num_bins / 2
    return offsets, np.abs(np.fft.fft(registers)) ** 2 / num_bins


def _compare_shot_spread(window: Window) -> Comparison:
    offsets, probabilities = _compute_distributions(window)
    variances = (probabilities * offsets**2).sum(axis=1)
    quantity = f"spread of one shot in bins, {window.name} window"
    return Comparison(quantity, math.sqrt(variances.max()), "`_SHOT_SPREAD`", _measure._SHOT_SPREAD)


def _compare_empty_bins() -> Comparison:
    least_probability = math.inf
    for window in WINDOWS:
        offsets, probabilities = _compute_distributions(window)
        in_three_bins = (probabilities * (abs(offsets) <= 1.5)).sum(axis=1)
        least_probability = min(least_probability, in_three_bins.min())
    quantity = "shots per unit of deviance that three empty bins exclude"
    shots = 0.5 / least_probability
    return Comparison(quantity, shots, "`_EMPTY_BIN_FACTOR`", _readout._EMPTY_BIN_FACTOR)


def _compare_shots_per_deviance() -> Comparison:
    poisson_deviance = 2 * (0.75 * math.log(0.75) + 0.25)
    quantity = "shots per unit of deviance to tell a weight from 3/4 of it"
    shots = 1 / poisson_deviance
    return Comparison(quantity, shots, "`_SHOTS_PER_DEVIANCE`", _sizing._SHOTS_PER_DEVIANCE)


def _compare_kernels() -> Comparison:
    offsets = np.arange(0, 8, 1 / 8)
    coarse = [window.kernel(offsets, _textbook._KERNEL_BITS) for window in WINDOWS]
    fine = [window.kernel(offsets, 18) for window in WINDOWS]
    change = np.abs(np.subtract(coarse, fine)).max()
    return Comparison("change of a kernel beyond `_KERNEL_BITS`", change, "its comment", 0.001)


def _compare_default_method() -> list[Comparison]:
    method = _base.make_method(
        "textbook", confidence=0.95, min_weight=0.02, window=None, system_qubits=1
    )
    relative_error = 1 / math.sqrt(method.plan_shots() * method.min_weight)
    return [
        Comparison(
            "bins in the two margins", 2 * method.margin, "`2**_FEWEST_BITS`", 2**_base._FEWEST_BITS
        ),
        Comparison(
            "three standard errors of a weight of `min_weight`, as a share of it",
            3 * relative_error,
            "`1 - _NEARLY_HEAVY`",
            1 - _measure._NEARLY_HEAVY,
        ),
        Comparison(
            "`1 - _NEARLY_ALL`", 1 - _diagnosis._NEARLY_ALL, "two of those", 2 * relative_error
        ),
        Comparison(
            "four standard errors of that level's position",
            4 * 0.5 * relative_error,
            "`_SNAP_TO_ZERO`",
            _phase._SNAP_TO_ZERO,
        ),
    ]


def compute_rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether it holds. Nothing here is random, so no trials are run."""
    comparisons = [
        _compare_shot_spread(SINE),
        _compare_shot_spread(KAISER),
        _compare_empty_bins(),
        _compare_shots_per_deviance(),
        _compare_kernels(),
        *_compare_default_method(),
    ]
    for quantity, figure, limit_name, limit in comparisons:
        yield [quantity, f"{figure:.3g}", f"{limit_name}, {limit:.3g}"], figure <= limit
