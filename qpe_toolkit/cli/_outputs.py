"""A command's files and reports. Places are checked before the work, and filled before printing."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import qpe_toolkit as qt
from qpe_toolkit._files import require_folder_of
from qpe_toolkit._tables import format_rows, get_rows
from qpe_toolkit.cli._console import say, show, show_json
from qpe_toolkit.cli._options import OUTPUT, Json, Picture, under


def require_output(output: Path | None, *inputs: Path | str | None) -> None:
    """Refuse a place that cannot be written, or where writing would destroy something."""
    if output is None:
        return
    from qpe_toolkit.storage._stored_files import require_no_record

    require_folder_of(output)
    require_no_record(output)
    if output.resolve() in [Path(path).resolve() for path in inputs if path is not None]:
        raise ValueError(f"{output} is also the command's input, record or output; name another")


def require_picture(picture: Path | None, *others: Path | str | None) -> None:
    """Refuse a picture's place as `require_output` does, or a name that tells no format."""
    if picture is not None:
        # A notebook hands its backend to the commands that it starts, whose matplotlib may lack it.
        os.environ["MPLBACKEND"] = "Agg"
        from qpe_toolkit.plots._axes import require_picture_format

        require_picture_format(picture)
        require_output(picture, *others)


@contextlib.contextmanager
def save_first(*files: tuple[Path | None, Callable[[Path], object]]) -> Iterator[None]:
    """Write each file that has a path, and then let the block print.

    A file that fails costs neither the others nor the report: its error is raised last.
    """
    errors = []
    for path, write in files:
        try:
            if path is not None:
                write(path)
        except Exception as error:
            errors.append(error)
    yield
    for later in errors[1:]:
        say(f"error: {later}")
    if errors:
        raise errors[0]


def make_plot_writer(plot: str, value: object, **options: object) -> Callable[[Path], None]:
    """Return a call that writes one of the plots to a file. Only that call imports matplotlib."""

    def write(path: Path) -> None:
        from qpe_toolkit import plots
        from qpe_toolkit.plots._axes import save_picture

        save_picture(partial(getattr(plots, plot), **options), value, path)

    return write


@dataclass(frozen=True)
class Report:
    """The options that say where a result goes."""

    output: Annotated[
        Path | None,
        under(OUTPUT, "Save the whole result as JSON.", "--output", "-o", metavar="FILE"),
    ] = None
    plot: Picture = None
    json: Json = False

    def require_places(self, *inputs: Path | str | None) -> None:
        """Refuse files that cannot be written, before the work."""
        require_output(self.output, *inputs)
        require_picture(self.plot, self.output, *inputs)

    def deliver(self, result: "qt.EnergyResult | qt.PhaseResult | qt.LevelsResult") -> None:
        """Save and draw a result, and then print it. Its warnings go to standard error."""
        is_single = isinstance(result, qt.EnergyResult | qt.PhaseResult)
        picture = make_plot_writer("histogram" if is_single else "levels", result)
        with save_first((self.output, result.save), (self.plot, picture)):
            if self.json:
                show_json(_summarize_result(result))
            else:
                show(format_rows([row for row in get_rows(result) if row[0] != "warning"]))


def _summarize_result(
    result: "qt.EnergyResult | qt.PhaseResult | qt.LevelsResult",
) -> dict[str, Any]:
    if not isinstance(result, qt.EnergyResult | qt.PhaseResult):
        return _summarize_levels(result)
    shared = {
        "interval": result.interval,
        "weight": result.weight,
        "engine": result.engine,
        "peaks": [asdict(peak) for peak in result.peaks],
        "warnings": result.warnings,
    }
    if result.quadrature is not None:
        shared["quadrature"] = asdict(result.quadrature)
    if isinstance(result, qt.PhaseResult):
        return {"format_version": 1, "phase": result.phase, **shared}
    head = {"format_version": 1, "energy": result.energy, "unit": result.unit}
    verdict = {"is_ground": result.is_ground, "ground_remarks": result.ground_remarks or ()}
    return {**head, **shared, **verdict, "plan": summarize_plan(result.plan)}


def _summarize_levels(result: "qt.LevelsResult") -> dict[str, Any]:
    names = ("unit", "complete", "remark", "precision", "confidence", "warnings")
    return {
        "format_version": 1,
        "levels": [asdict(level) for level in result.levels],
        "gaps": [asdict(gap) for gap in result.gaps],
        **{name: getattr(result, name) for name in names},
        "runs": [{"engine": run.engine, "plan": summarize_plan(run.plan)} for run in result.runs],
    }


def summarize_plan(plan: "qt.Plan") -> dict[str, Any]:
    """Return a plan's settings, ready for JSON."""
    from qpe_toolkit.problems._problem import get_diagnostics

    diagnostics = get_diagnostics(plan.problem)
    aim = ("precision", "confidence", "gap", "min_weight")
    choices = ("method", "evolution", "energy_range", "time", "order", "steps", "num_bits")
    return {
        "name": plan.problem.name,
        "state": plan.problem.state_description,
        "sector": _summarize_sector(plan.problem),
        "ones": diagnostics.ones,
        "electrons": diagnostics.spins,
        "spin_squared": diagnostics.spin_squared,
        "system_qubits": plan.problem.num_qubits,
        **{name: getattr(plan, name) for name in aim + choices},
        "window": plan.window.name,
        "shots": plan.shots,
        "budget": asdict(plan.budget),
        "mitigation": plan.mitigation,
    }


def _summarize_sector(problem: "qt.Problem") -> dict[str, Any] | None:
    """Return the quantum numbers that were chosen, or None if none was."""
    from qpe_toolkit.problems._problem import get_content

    numbers = get_content(problem).quantum_numbers
    if numbers is None:
        return None
    names = ("spin", "magnetization", "irrep", "momentum")
    return {
        "electrons": problem.electrons,
        **{name: getattr(numbers, name) for name in names},
        "symmetries": dict(numbers.symmetries),
    }
