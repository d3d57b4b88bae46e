"""Results and plans, as the command prints them."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import qpe_toolkit as qt
from qpe_toolkit._tables import aligned
from qpe_toolkit.cli._console import show, show_json
from qpe_toolkit.cli._options import Json, Picture
from qpe_toolkit.cli._outputs import drawing, require_output, require_picture, saved_first


@dataclass(frozen=True)
class Report:
    """The options that say where a result goes."""

    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the whole result as JSON.")
    ] = None
    plot: Picture = None
    json: Json = False

    def require_places(self, *inputs: Path | str | None) -> None:
        """Refuse files that cannot be written, before the work."""
        require_output(self.output, *inputs)
        require_picture(self.plot, self.output, *inputs)

    def deliver(self, result: "qt.EnergyResult | qt.PhaseResult") -> None:
        """Save and draw a result, and then print it. Its warnings go to standard error."""
        with saved_first((self.output, result.save), (self.plot, drawing("histogram", result))):
            if self.json:
                show_json(_result_summary(result))
            else:
                show(aligned([row for row in result._rows() if row[0] != "warning"]))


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
        "ones": plan._survey.ones,
        "system_qubits": plan.problem.num_qubits,
        **{name: getattr(plan, name) for name in (*names, "time", "order", "steps", "num_bits")},
        "window": plan.window.name,
        "shots": plan.shots,
        "budget": asdict(plan.budget),
    }
