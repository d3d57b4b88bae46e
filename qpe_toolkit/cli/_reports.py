"""Results and plans, as the command prints them."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import qpe_toolkit as qt
from qpe_toolkit._tables import aligned
from qpe_toolkit.cli._console import show, show_json


def show_result(result: "qt.EnergyResult | qt.PhaseResult", json: bool, saved: Path | None) -> None:
    """Print a result, and then save it. Its warnings go to standard error."""
    if json:
        show_json(_result_summary(result))
    else:
        show(aligned([row for row in result._rows() if row[0] != "warning"]))
    if saved is not None:
        result.save(saved)


def _result_summary(result: "qt.EnergyResult | qt.PhaseResult") -> dict[str, Any]:
    shared = {
        "interval": result.interval,
        "weight": result.weight,
        "engine": result.engine,
        "peaks": [asdict(peak) for peak in result.peaks],
        "warnings": result.warnings,
    }
    if isinstance(result, qt.PhaseResult):
        return {"format_version": 1, "phase": result.phase, **shared}
    head = {"format_version": 1, "energy": result.energy, "unit": result.unit}
    return {**head, **shared, "plan": plan_summary(result.plan)}


def plan_summary(plan: "qt.Plan") -> dict[str, Any]:
    """Return a plan's settings, ready for JSON."""
    names = ("precision", "confidence", "gap", "min_weight", "method", "evolution", "energy_range")
    return {
        "name": plan.problem.name,
        "state": plan.problem.state_description,
        "system_qubits": plan.problem.num_qubits,
        **{name: getattr(plan, name) for name in (*names, "time", "order", "steps", "num_bits")},
        "window": plan.window.name,
        "shots": plan.shots,
        "budget": asdict(plan.budget),
    }
