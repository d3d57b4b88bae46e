"""Plans and results as short tables, in a terminal and in Jupyter."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qpe_toolkit.algorithms._dynamics import Dynamics
    from qpe_toolkit.algorithms._filter import FilterResult
    from qpe_toolkit.algorithms._plan import Plan
    from qpe_toolkit.algorithms._preflight import Preflight
    from qpe_toolkit.algorithms._resources import Resources
    from qpe_toolkit.algorithms._results import EnergyResult, PhaseResult
    from qpe_toolkit.algorithms._sweep_table import Sweep

Rows = list[tuple[str, str]]

_MOST_PEAKS, _MOST_TIMES = 8, 12
_GATES = {"two_qubit_gates": "CX gates", "rotations": "rotations", "t_gates": "T gates"}


class Tabulated(ABC):
    """Something that prints as rows of a name and a value."""

    @abstractmethod
    def _rows(self) -> Rows: ...

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        # The class keeps MathJax from reading a user's dollar signs as formulas.
        return '<table class="tex2jax_ignore mathjax_ignore">{}</table>'.format(
            "".join(
                f"<tr><th {cell}>{html.escape(name)}</th><td {cell}>{html.escape(value)}</td></tr>"
                for name, value in self._rows()
            )
        )


def as_text(rows: Rows) -> str:
    """Align rows."""
    width = max(len(name) for name, _ in rows)
    return "\n".join(printable(f"{name:{width}}  {value}") for name, value in rows)


def printable(line: str) -> str:
    """Escape control characters, so that those in a user's text are shown and not obeyed."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def plan_rows(plan: Plan) -> Rows:
    """Describe a plan."""
    problem, budget = plan.problem, plan.budget
    unit, qubits = _unit(problem.unit), f"{problem.num_qubits} qubit{'s'[: problem.num_qubits - 1]}"
    low, high = (_number(end, plan.precision) for end in plan.energy_range)
    basis = plan._encoding.basis.value
    parts = f"read-out {budget.readout:.2g}, evolution {budget.evolution:.2g} ({basis})"
    if budget.truncation > 1e-3 * plan.precision:
        parts += f", dropped terms {budget.truncation:.2g}"
    depth = f"powers up to {plan.powers[-1]:,}" if plan.method == "robust" else None
    method = f"{plan.method}, {depth or f'{plan.num_bits} bits'}"
    if len(plan._method.windows) > 1:
        method += f", {plan.window.name} window"
    count = len(plan._method.widths)
    return [
        ("problem", f"{problem.name}, {qubits}" if problem.name else qubits),
        ("state", str(problem.state_description)),
        ("precision", f"{plan.precision:g}{unit}: {parts}"),
        ("range", f"{low} to {high}{unit}"),
        ("evolution", plan._encoding.describe()),
        ("method", f"{method}, {f'{count} circuits of ' * (count > 1)}{plan.shots:,} shots"),
    ]


def resource_rows(resources: Resources) -> Rows:
    """Describe a plan's costs."""
    counts = vars(resources)
    return [
        ("qubits", str(resources.qubits)),
        *(
            (name, f"{counts[key]:.3g} in the deepest circuit, {counts['total_' + key]:.3g} in all")
            for key, name in _GATES.items()
        ),
        (
            "T model",
            "the rotations share an error of 0.001; an error of e takes 3 log2(1/e) T gates",
        ),
        ("shots", f"{resources.total_shots:,}"),
    ]


def comparison_rows(costs: dict[str, Resources]) -> Rows:
    """Set the costs of several plans side by side."""
    totals = {
        f"total_{key}": f"{name} in all" for key, name in {"shots": "shots", **_GATES}.items()
    }
    cells = {"evolution": list(costs)} | {
        name: [f"{vars(own)[key]:.3g}" for own in costs.values()]
        for key, name in {"qubits": "qubits", **_GATES, **totals}.items()
    }
    return [(name, "".join(f"{cell:12}" for cell in own).rstrip()) for name, own in cells.items()]


def preflight_rows(job: Preflight) -> Rows:
    """Describe a job on a device."""
    each = f"{job.circuits} circuits of " * (job.circuits > 1)
    fidelity = "unknown" if job.fidelity is None else f"{job.fidelity:.2g} in the deepest circuit"
    return [
        ("backend", job.backend),
        ("qubits", str(job.qubits)),
        ("two-qubit gates", f"{job.two_qubit_gates:,} in the deepest circuit"),
        ("shots", f"{each}{job.shots:,}"),
        ("expected fidelity", fidelity),
    ]


def energy_rows(result: EnergyResult) -> Rows:
    """Describe a measured energy."""
    plan, unit = result.plan, _unit(result.unit)
    scale, trust = plan.precision, _percent(plan.confidence)
    if not plan.budget.proven:
        trust += "; its Trotter part is measured, not proven"
    peaks = [(peak.energy, peak.weight, peak.interval) for peak in result.peaks]
    return [
        ("energy", f"{_number(result.energy, scale)}{unit}, the lowest level in this state"),
        ("interval", f"{_interval(result.interval, scale)}{unit} at {trust}"),
        *_peak_rows(peaks, scale),
        *plan_rows(plan),
        ("engine", result.engine),
        *(("warning", text) for text in result.warnings),
    ]


def phase_rows(result: PhaseResult) -> Rows:
    """Describe a measured phase."""
    scale = 2.0**-result.num_bits
    return [
        ("phase", f"{_number(result.phase, scale)} turns, the dominant one in this state"),
        ("interval", f"{_interval(result.interval, scale)} at {_percent(result.confidence)}"),
        *_peak_rows([(peak.phase, peak.weight, peak.interval) for peak in result.peaks], scale),
        ("bits", str(result.num_bits)),
        ("engine", result.engine),
        *(("warning", text) for text in result.warnings),
    ]


def filter_rows(result: FilterResult) -> Rows:
    """Describe a filtered state."""
    plan, unit = result.run.plan, _unit(result.run.unit)
    interval = _interval(result.interval, plan.precision)
    return [
        ("energy", f"{_number(result.energy, plan.precision)}{unit}"),
        ("interval", f"{interval}{unit} at {_percent(plan.confidence)}"),
        ("probability", f"{result.probability:.4g}, over {len(result.outcomes)} outcomes"),
        ("deviation", "unknown" if result.deviation is None else f"{result.deviation:.2g}{unit}"),
        *plan_rows(plan),
    ]


def dynamics_rows(result: Dynamics) -> Rows:
    """Describe observables in time, a time to a row. Of a long grid only some are shown."""
    values, errors = (
        own.reshape(len(result.times), -1) for own in (result.values, result.std_errors)
    )
    every = math.ceil(len(result.times) / _MOST_TIMES)
    rows = [("time", "means" + f", at one time in {every}" * (every > 1))]
    for row in range(0, len(result.times), every):
        cells = (
            measured(v, e) if e else f"{v:.6g}"
            for v, e in zip(values[row], errors[row], strict=True)
        )
        rows.append((f"{result.times[row]:.6g}", "  ".join(f"{cell:>12}" for cell in cells)))
    bounds = "  ".join(f"{bound:12.2g}" for bound in result.error_bounds.ravel())
    return [*rows, ("error bound", bounds)]


def measured(value: float, std_error: float) -> str:
    """Write a value with its standard error, to a tenth of that."""
    if not std_error:
        return f"{value:.10g}"
    return f"{_number(value, 10 * std_error)} +/- {_number(std_error, 10 * std_error)}"


def sweep_rows(sweep: Sweep) -> Rows:
    """Describe a sweep, a point to a row."""
    rows = [("point", "energy and interval")]
    for point in sweep:
        text = f"failed: {point.error}"
        if (own := point.result) is not None:
            scale = own.plan.precision
            text = (
                f"{_number(own.energy, scale)}  {_interval(own.interval, scale)}{_unit(own.unit)}"
            )
        rows.append((str(point.label), text + "  (warning)" * bool(point.warnings)))
    return rows


def _peak_rows(peaks: list[tuple[float, float, tuple[float, float]]], scale: float) -> Rows:
    shown = sorted(sorted(peaks, key=lambda peak: -peak[1])[:_MOST_PEAKS])
    values = [f"{_number(x, scale)}  weight {w:.3f}  {_interval(i, scale)}" for x, w, i in shown]
    if len(peaks) > len(shown):
        values.append(f"and {len(peaks) - len(shown)} lighter ones")
    return [("" if row else "peaks", value) for row, value in enumerate(values)]


def _places(scale: float) -> int:
    return 2 - math.floor(math.log10(scale))


def _number(value: float, scale: float) -> str:
    """Write a value to a hundredth of ``scale``."""
    places = _places(scale)
    if 0 <= places <= 9 or not math.isfinite(value):
        return f"{value:.{max(places, 0)}f}"
    return f"{value:.{min(16, places + math.floor(math.log10(max(abs(value), scale))))}e}"


def _interval(ends: tuple[float, float], scale: float) -> str:
    """Round outward, so that the printed interval holds all that the true one does."""
    half = 0.5 * 10.0 ** -_places(scale)
    return f"[{_number(ends[0] - half, scale)}, {_number(ends[1] + half, scale)}]"


def _percent(confidence: float) -> str:
    return f"{100 * confidence:.10g}% confidence"


def _unit(unit: str) -> str:
    return f" {unit}" if unit else ""
