"""Results and plans, as the command prints them."""

from dataclasses import asdict
from typing import Any

import qpe_toolkit as qt
from qpe_toolkit.algorithms._tables import as_text
from qpe_toolkit.cli._console import show, show_json


def show_result(result: "qt.EnergyResult", json: bool) -> None:
    """Print a result. Its warnings go to standard error."""
    if not json:
        show(as_text([row for row in result._rows() if row[0] != "warning"]))
        return
    show_json(
        {
            "format_version": 1,
            "energy": result.energy,
            "interval": result.interval,
            "unit": result.unit,
            "weight": result.weight,
            "engine": result.engine,
            "peaks": [asdict(peak) for peak in result.peaks],
            "warnings": result.warnings,
            "plan": plan_summary(result.plan),
        }
    )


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
