"""Each calibrated constant, at a lower and at a higher value.

A calibrated constant has no formula. With its value, simulated intervals keep their confidence and
their precision at a moderate cost. The values lean to the safe side, so fewer shots would often do.

A row runs one scenario on the same problems with each of three values. It counts the intervals that
missed, and those that were wide, beyond the precision. The width is the median half-width, and the
cost is the median number of uses of U in all shots. Both are ratios to the value in use. A cell
gives only what changes. "The same" means that the value is not critical in that scenario, and not
that it is the best.
"""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from types import ModuleType
from typing import Any
from unittest import mock

from _calibrate.scenarios import Summary, summarize

HEADER = ["constant", "scenario", "in use", "lower", "higher"]
#: A width or a cost that changes by less than this share counts as the same.
_LEAST_CHANGE = 0.03

#: By module: a constant, the scenario that depends on it most, and a lower and a higher value.
VARIED: dict[str, list[tuple[str, str, Any, Any]]] = {
    "inference._likelihood": [
        ("_DEGREES", "close", 1, 6),
        ("_DEGREES_IF_FILLED", "close, iterative", 3, 18),
        ("MOST_WEIGHT", "lax", 0.3, 0.99),
        ("RISK_DIVISOR", "gap", 1, 400),
    ],
    "inference._peaks": [("_GAP_DEGREES", "false gap", 1, 16)],
    "inference.histograms._sizing": [
        ("_SHOTS_PER_DEVIANCE", "close", 5, 44),
        ("_HIDING_HEIGHT", "close", 0.2, 6),
        ("LEAST_CONFIDENCE", "lax", 0.6, 0.95),
        ("MOST_MIN_WEIGHT", "lax", 0.05, 0.4),
    ],
    "inference.histograms._local_fit": [
        ("GRID_STEP", "close", 1 / 64, 1 / 4),
        ("_MARGIN", "close", 1, 12),
    ],
    "inference.histograms._readout": [
        ("_SAME_PEAK", "close", 0.1, 2),
        ("_WIDEST", "close", 1.25, 8),
        ("_LIGHTEST", "close", 1 / 64, 1),
        ("MOST_ODDS", "noisy", 0.5, 16),
    ],
    "inference.histograms._satellites": [
        ("_NEAREST", "unannounced", 2, 16),
        ("_IN_A_ROW", "unknown", 1, 6),
        ("_SATELLITE_HEIGHT", "unannounced", 0.01, 0.5),
        ("CALIBRATION_SLACK", "noisy", 0.25, 4),
        ("_UNSEEN_FACTOR", "noisy", 0.25, 4),
        ("_BIN_DEVIATIONS", "unannounced", 1, 10),
        ("_ARC_DEVIATIONS", "unannounced", 1, 16),
    ],
    "inference.time_series._exponentials": [
        ("_BEAM", "close, robust", 2, 1024),
        ("_TRIED", "close, robust", 1, 48),
        ("_NOISE_PENALTY", "unannounced, robust", 2, 1000),
        ("RESOLUTION_PER_WIDTH", "noisy, robust", 0.5, 6),
    ],
    "inference.time_series._local_fit": [
        ("FINE_STEP", "close, robust", 1 / 64, 1 / 8),
        ("FINE_RADIUS", "close, robust", 0.5, 3),
        ("_COARSE_STEP", "close, robust", 0.1, 1),
        ("_COARSE_RADIUS", "close, robust", 2, 20),
        ("_DECAY_STIFFNESS", "noisy, robust", 0.5, 30),
    ],
    "inference.time_series._readout": [
        ("_SAME_PEAK", "close, robust", 0.05, 1),
        ("_WIDEST", "noisy, robust", 0.5, 6),
        ("SHIFT_PER_WIDTH", "noisy gap, robust", 0, 1.5),
        ("_SATELLITE_PER_WIDTH", "noisy, robust", 0, 8),
        ("_FULL_VISIBILITY", "unannounced, robust", 0.5, 0.999),
        ("_USUAL_FIDELITY", "noisy, robust", 0.7, 1),
        ("WITHIN_GAP", "noisy gap, robust", 0.25, 1.5),
    ],
    "estimation.methods._base": [
        ("PARTS_PER_BIN", "gap", 4, 64),
        ("ISOLATED_SHARE", "gap", 0.3, 1.1),
    ],
    "estimation.methods._textbook": [
        ("_HALF_WIDTHS_PER_GAP", "gap", 1, 10),
        ("_CLEARANCE", "gap", 0.5, 8),
        ("_SLIGHT", "noisy gap", 0.1, 8),
        ("_AIM", "gap", 0.4, 3),
        ("_RISK_DIGITS", "strict", 3, 12),
    ],
    "estimation.methods._robust": [
        ("_RESOLUTION", "close, robust", 0.25, 1),
        ("_BINS_PER_GAP", "gap, robust", 0.5, 4),
        ("_POWERS_PER_OCTAVE", "close, robust", (1,), (10,)),
    ],
    "inference.extrapolation._forecast": [
        ("_DISTANCES", "noisy chains", (0.25, 0.55, 1.0), (1.0, 1.1, 1.2)),
    ],
    "inference.extrapolation._interval": [("_RISK_SHARE", "noisy chains", 0.1, 2)],
    "inference.extrapolation._readout": [("_FEIGNED_WEIGHT", "noisy chains", 0.01, 0.2)],
    "estimation.methods._control_free": [("_RETURNS_EXPONENT", "noisy chains", 0.5, 1)],
    "estimation.trotter_error._extrapolate": [
        ("_LEAST_SHARE", "chains", 0, 0.9),
        ("_SPARE", "chains", 1, 6),
    ],
    "estimation.trotter_error._step_series": [("MOST_COARSENESS", "noisy chains", 0.8, 2)],
    "estimation._diagnosis": [("_NOISY_WEIGHT", "unannounced", 0, 0.5)],
    "estimation.trotter_error._measure": [("_KEPT_WEIGHT", "measured", 0.2, 1)],
}


def summarize_with(module: str, name: str, setting: Any, scenario: str, trials: int) -> Summary:
    """Run a scenario with another value of a constant, also in the modules that import it."""
    with contextlib.ExitStack() as stack:
        for holder in _find_holders(module, name):
            stack.enter_context(mock.patch.object(holder, name, setting))
        return summarize(scenario, trials)


def _find_holders(module: str, name: str) -> list[ModuleType]:
    """Return the module that defines a constant, and those that import it."""
    home = importlib.import_module(f"qpe_toolkit.{module}")
    # The methods load lazily. One that loaded during a patch would keep the patched value.
    importlib.import_module("qpe_toolkit.estimation.methods._textbook")
    importlib.import_module("qpe_toolkit.estimation.methods._robust")
    if name.startswith("_"):
        return [home]
    return [
        loaded
        for path, loaded in sys.modules.items()
        if path.startswith("qpe_toolkit.") and name in vars(loaded)
    ]


def compute_rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row. Another value is free to break a promise, so every row holds."""
    # Every run is submitted before the first is awaited, so that all cores stay busy.
    usual_runs: dict[str, Future[Summary]] = {}
    pending_rows = []
    for module, constants in VARIED.items():
        for name, scenario, lower, higher in constants:
            if scenario not in usual_runs:
                usual_runs[scenario] = pool.submit(summarize, scenario, trials)
            varied_runs = [
                (setting, pool.submit(summarize_with, module, name, setting, scenario, trials))
                for setting in (lower, higher)
            ]
            pending_rows.append((module, name, scenario, varied_runs))

    for module, name, scenario, varied_runs in pending_rows:
        usual = usual_runs[scenario].result()
        in_use = getattr(importlib.import_module(f"qpe_toolkit.{module}"), name)
        place = "/".join(part.lstrip("_") for part in module.split(".")[1:])
        cells = [
            f"`{name}` in {place}",
            scenario,
            f"{_format_setting(in_use)}: {usual.misses} missed, {usual.too_wide} wide",
        ]
        for setting, run in varied_runs:
            cells.append(f"{_format_setting(setting)}: {_describe_changes(run.result(), usual)}")
        yield cells, True


def _format_setting(setting: float | tuple[int, ...]) -> str:
    """Write a constant's value in bold. A tuple is shown by its third entry, or else its last."""
    if isinstance(setting, tuple):
        setting = setting[min(2, len(setting) - 1)]
    return f"**{round(setting, 4):g}**"


def _describe_changes(varied: Summary, usual: Summary) -> str:
    """List the figures that differ from those with the value in use."""
    changes = []
    if varied.misses != usual.misses:
        changes.append(f"{varied.misses} missed")
    if varied.too_wide != usual.too_wide:
        changes.append(f"{varied.too_wide} wide")
    ratios = {"width": varied.half_width / usual.half_width, "cost": varied.cost / usual.cost}
    for name, ratio in ratios.items():
        if abs(ratio - 1) > _LEAST_CHANGE:
            changes.append(f"{name} ×{ratio:.2f}")
    return ", ".join(changes) or "the same"
