"""Derived constants.

Each row works a figure out again from the definition of the circuit, and compares it with what the
code assumes. The deviance is the statistic 2·ln(L/L₀) of the likelihood-ratio test.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from qpe_toolkit import Window
from qpe_toolkit.estimation import _diagnosis, _phase
from qpe_toolkit.estimation.methods import _base, _textbook
from qpe_toolkit.estimation.trotter_error import _measure
from qpe_toolkit.inference.histograms import _readout, _sizing

HEADER = ["quantity", "value", "must not exceed"]
WINDOWS = [Window(name) for name in ("sine", "kaiser", "uniform")]


def _distributions(window: Window, num_bits: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Return each outcome's offset and probability, for levels all across one bin."""
    size, levels = 2**num_bits, np.linspace(0, 1, 33)[:, None]
    k = np.arange(size)
    register = window.amplitudes(num_bits) * np.exp(2j * np.pi * levels * k / size)
    offsets = (k - levels + size / 2) % size - size / 2
    return offsets, np.abs(np.fft.fft(register)) ** 2 / size


def _comparisons() -> Iterator[tuple[str, float, str, float]]:
    """Yield a quantity and its value, and the name and value of its limit."""
    for window in WINDOWS[:2]:
        offsets, masses = _distributions(window)
        spread = math.sqrt((masses * offsets**2).sum(axis=1).max())
        name = f"spread of one shot in bins, {window.name} window"
        yield name, spread, "`_SHOT_SPREAD`", _measure._SHOT_SPREAD
    lobes = (masses * (abs(offsets) <= 1.5) for offsets, masses in map(_distributions, WINDOWS))
    least = min(own.sum(axis=1).min() for own in lobes)
    name = "shots per unit of deviance that three empty bins exclude"
    yield name, 0.5 / least, "`_EMPTY_BIN_FACTOR`", _readout._EMPTY_BIN_FACTOR
    poisson = 2 * (0.75 * math.log(0.75) + 0.25)
    name = "shots per unit of deviance to tell a weight from 3/4 of it"
    yield name, 1 / poisson, "`_SHOTS_PER_DEVIANCE`", _sizing._SHOTS_PER_DEVIANCE
    offsets = np.arange(0, 8, 1 / 8)
    coarse, fine = ([w.kernel(offsets, m) for w in WINDOWS] for m in (_textbook._KERNEL_BITS, 18))
    change = np.abs(np.subtract(coarse, fine)).max()
    yield "change of a kernel beyond `_KERNEL_BITS`", change, "its comment", 0.001

    default = _base.make_method("textbook", 0.95, 0.02, None, 1)
    yield "bins in the two margins", 2 * default.margin, "`2**_FEWEST_BITS`", 2**_base._FEWEST_BITS
    error = 1 / math.sqrt(default.plan_shots() * default.min_weight)
    name = "standard errors of a weight of `min_weight`, as a share of it"
    yield f"three {name}", 3 * error, "`1 - _NEARLY_HEAVY`", 1 - _measure._NEARLY_HEAVY
    yield "`1 - _NEARLY_ALL`", 1 - _diagnosis._NEARLY_ALL, "two of those", 2 * error
    name = "four standard errors of that level's position"
    yield name, 4 * 0.5 * error, "`_SNAP_TO_ZERO`", _phase._SNAP_TO_ZERO


def rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether it holds."""
    for quantity, value, name, limit in _comparisons():
        yield [quantity, f"{value:.3g}", f"{name}, {limit:.3g}"], value <= limit
