"""The whole cost of an energy, for 1.6 mHa."""

import math
from typing import Any

import qpe_toolkit as qt
from _benchmark import jobs
from _benchmark.harness import Harness

#: Chemical accuracy, in hartree.
PRECISION = 1.6e-3
WEIGHTS = (0.02, 0.1, 0.5, 0.9, 1.0)
#: Each molecule with its ``min_weight``, and the determinants of its start.
MOLECULES = (
    ("H4", 0.5, 1),
    ("LiH", 0.5, 1),
    ("H6", 0.5, 1),
    ("BeH2", 0.5, 1),
    ("H2O", 0.5, 1),
    ("N2", 0.5, 1),
    ("H10", 0.9, 1),
    ("H10", 0.97, 64),
    ("H10", 1.0, 1),
)
METHODS = ("minimum", "kitaev", "textbook", "robust")
OPTIONS: dict[str, dict[str, Any]] = {
    "defaults": {},
    '`"minimum"`': {"method": "minimum"},
    '`"minimum"`, `"estimate"`': {"method": "minimum", "trotter_error": "estimate"},
}


def compute_time_ratios(method: str) -> list[float | None]:
    """Return LiH's total evolution time over π/precision, for each weight that the method takes."""
    lih = qt.example("lih")
    ratios = []
    for weight in WEIGHTS:
        if method == "kitaev" and weight <= 0.5:
            ratios.append(None)
            continue
        plan = qt.plan_energy(lih, precision=PRECISION, min_weight=weight, method=method)
        ratios.append(plan.resources().total_time * PRECISION / math.pi)
    return ratios


def pose_molecule(path: str | None) -> qt.Problem:
    """Read a molecule. With no path it is H10."""
    if path is not None:
        return qt.load(path)
    chain = [("H", (0, 0, 1.4 * place)) for place in range(10)]
    return qt.molecule(chain, "sto-6g", unit="bohr")


def count_total_gates(path: str | None, weight: float, determinants: int) -> dict[str, Any]:
    """Count all CX gates with each of the options, and run the last plan, but for H10."""
    problem = pose_molecule(path)
    state = qt.trial_state(problem, determinants=determinants) if determinants > 1 else None
    requests = [
        {"precision": PRECISION, "min_weight": weight, **options} for options in OPTIONS.values()
    ]
    costs = [qt.plan_energy(problem, state, **request).resources() for request in requests]
    interval = None
    if path is not None:
        interval = qt.estimate_energy(problem, state, seed=0, **requests[-1]).interval
    return {"cx": [cost.total_two_qubit_gates for cost in costs], "interval": interval}


def print_tables(harness: Harness) -> None:
    """Print the total times, and then the total gates."""
    time_rows = (_measure_time_row(harness, method) for method in METHODS)
    harness.print_table(["`min_weight`", *(f"{weight:g}" for weight in WEIGHTS)], time_rows)
    gate_rows = (
        _measure_gate_row(harness, name, weight, determinants)
        for name, weight, determinants in MOLECULES
    )
    harness.print_table(["molecule", "`min_weight`", *OPTIONS], gate_rows)


def _measure_time_row(harness: Harness, method: str) -> list[str]:
    run = harness.run_function(compute_time_ratios, method)
    if run is None:
        cells = [harness.missing_cell] * len(WEIGHTS)
    else:
        cells = [_format_ratio(ratio) for ratio in run.output]
    return [f'`"{method}"`', *cells]


def _format_ratio(ratio: float | None) -> str:
    if ratio is None:
        return ""
    decimals = 1 if ratio < 100 else 0
    return f"{ratio:,.{decimals}f}"


def _measure_gate_row(harness: Harness, name: str, weight: float, determinants: int) -> list[str]:
    path = None if name == "H10" else jobs.prepare_fcidump(name, harness.folder)
    run = harness.run_function(count_total_gates, path, weight, determinants)
    if run and path:
        full_ci = harness.run_python(name, "-c", jobs.SINGLET_FULL_CI, path)
        if full_ci:
            harness.check_interval(f"{name}, in few shots", run.output["interval"], full_ci.output)
    if run is None:
        cells = [harness.missing_cell] * len(OPTIONS)
    else:
        cells = [f"{gates:.1e}" for gates in run.output["cx"]]
    label = f"{name}, {determinants} determinants" if determinants > 1 else name
    return [label, f"{weight:g}", *cells]
