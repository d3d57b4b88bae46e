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
from concurrent.futures import Executor
from typing import Any
from unittest import mock

from _calibrate.scenarios import Summary, summarize

HEADER = ["constant", "scenario", "in use", "lower", "higher"]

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
    "estimation._diagnosis": [("_NOISY_WEIGHT", "unannounced", 0, 0.5)],
    "estimation.trotter_error._measure": [("_KEPT_WEIGHT", "measured", 0.2, 1)],
}


def summarize_with(module: str, name: str, value: Any, scenario: str, trials: int) -> Summary:
    """Run a scenario with another value of a constant, also in the modules that import it."""
    home = importlib.import_module(f"qpe_toolkit.{module}")
    for method in ("_textbook", "_robust"):
        importlib.import_module(f"qpe_toolkit.estimation.methods.{method}")
    ours = [own for path, own in sys.modules.items() if path.startswith("qpe_toolkit.")]
    holders = [home] if name.startswith("_") else [own for own in ours if name in vars(own)]
    with contextlib.ExitStack() as stack:
        for holder in holders:
            stack.enter_context(mock.patch.object(holder, name, value))
        return summarize(scenario, trials)


def rows(pool: Executor, trials: int) -> Iterator[tuple[list[str], bool]]:
    """Yield each row. Another value is free to break a promise, so every row holds."""
    listed = [(module, *own) for module, constants in VARIED.items() for own in constants]
    scenarios = {scenario for _, _, scenario, *_ in listed}
    usual = {scenario: pool.submit(summarize, scenario, trials) for scenario in scenarios}
    others = [
        [pool.submit(summarize_with, module, name, value, scenario, trials) for value in values]
        for module, name, scenario, *values in listed
    ]
    for (module, name, scenario, *values), futures in zip(listed, others, strict=True):
        base = usual[scenario].result()
        values = [getattr(importlib.import_module(f"qpe_toolkit.{module}"), name), *values]
        summaries = [base, *(future.result() for future in futures)]
        cells = [_cell(value, own, base) for value, own in zip(values, summaries, strict=True)]
        place = "/".join(part.lstrip("_") for part in module.split(".")[1:])
        yield [f"`{name}` in {place}", scenario, *cells], True


def _cell(value: Any, own: Summary, base: Summary) -> str:
    """Give the value, and of its figures those that differ from the value in use."""
    parts = [f"{own.misses} missed"] * (own is base or own.misses != base.misses)
    parts += [f"{own.too_wide} wide"] * (own is base or own.too_wide != base.too_wide)
    ratios = {"width": own.half_width / base.half_width, "cost": own.cost / base.cost}
    parts += [f"{name} ×{ratio:.2f}" for name, ratio in ratios.items() if abs(ratio - 1) > 0.03]
    shown = value[min(2, len(value) - 1)] if isinstance(value, tuple) else value
    return f"**{round(shown, 4):g}**: {', '.join(parts) or 'the same'}"
