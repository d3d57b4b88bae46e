"""A plan for an energy, and its result. Each refers to the other, so they share a file."""

from dataclasses import dataclass, field

from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_flag
from qpe_toolkit._counts import CountsLike, Noise, Outcome, as_bitstrings, as_histograms
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._quadrature import QuadratureBound
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    confidence_text,
    interval_text,
    number_text,
    unit_text,
)
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.estimation._analysis import analyze
from qpe_toolkit.estimation._budget import ErrorBudget
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import (
    Peak,
    engine_rows,
    peak_rows,
    require_peak,
)
from qpe_toolkit.estimation.costs._resources import Resources, resources_of
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.inference._peaks import Reading
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._problem import Problem, get_diagnostics
from qpe_toolkit.storage._converter import store_as, to_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import save


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Tabulated):
    """An experiment that measures an energy. `plan_energy` makes one.

    A plan holds every setting of the experiment. It builds the circuits, counts their gates, and
    turns their counts into an energy, wherever they were run.

    Attributes:
        problem: The Hamiltonian, with the initial state that is used.
        precision: The largest half-width that the interval should have.
        gap: The distance to the next level, if it was given.
        confidence: The probability with which the interval holds a true eigenvalue.
        min_weight: The weight in the initial state from which a level counts.
        method: The name of the method that measures the phases.
        evolution: The name of the evolution that turns energies into phases.
        num_bits: The number of bits m to which a phase is read. Every power of U is below 2^m.
        powers: The powers of U that the circuits control.
        window: The phase register's window.
        shots: The shots of each circuit.
        energy_range: The lowest and the highest energy that the phases stand for.
        time: The time of one U, if U is a time evolution.
        order: The order of the product formula, if U is one.
        steps: The Trotter steps in one U, if U is a product formula.
        budget: How the precision is shared among the sources of error.
    """

    _design: Design
    problem: Problem = field(init=False)
    precision: float = field(init=False)
    gap: float | None = field(init=False)
    confidence: float = field(init=False)
    min_weight: float = field(init=False)
    method: str = field(init=False)
    evolution: str = field(init=False)
    num_bits: int = field(init=False)
    powers: tuple[int, ...] = field(init=False)
    window: Window = field(init=False)
    shots: int = field(init=False)
    energy_range: tuple[float, float] = field(init=False)
    time: float | None = field(init=False)
    order: int | None = field(init=False)
    steps: int | None = field(init=False)
    budget: ErrorBudget = field(init=False)

    def __post_init__(self) -> None:
        self._design.require_sound()
        design, own = self._design, vars(self)
        method, encoding = design.method, design.encoding
        own.update(problem=design.problem, precision=design.precision, gap=design.gap)
        own.update(confidence=method.confidence, min_weight=method.min_weight, method=method.name)
        own.update(num_bits=method.num_bits, powers=method.powers, window=method.window)
        own.update(shots=method.shots, evolution=encoding.name, budget=encoding.budget)
        own.update(energy_range=(encoding.low, encoding.high), time=encoding.time)
        own["order"], own["steps"] = encoding.formula or (None, None)

    @property
    def unitary(self) -> Evolution:
        """The U whose phases are measured."""
        return self._design.unitary

    def circuits(self) -> list[QuantumCircuit]:
        """Build the circuits to run.

        Returns:
            The circuits, each to be run `shots` times. Their controlled powers are lazy gates, so
            even a deep circuit is built at once.
        """
        return self._design.experiment().circuits()

    def resources(self) -> Resources:
        """Count the gates of `circuits`, without building them.

        The gates of one Trotter step are synthesised once, which takes a second or two for a
        molecule.

        Returns:
            The qubits and gates of the deepest circuit, and the gates of all shots together.
        """
        return resources_of(self._design)

    def analyze(self, counts: CountsLike, *, noisy: bool | None = None) -> "EnergyResult":
        """Turn the counts of `circuits` into an energy.

        Args:
            counts: For each circuit, in order, its counts by bit string, as Qiskit returns them.
            noisy: Whether their source has noise. Say so for a device: by default the counts are
                searched for signs of noise, which a register of a few bits may not show.

        Returns:
            The result, as `estimate_energy` would give it for these counts.

        Raises:
            NoLevelError: No level holds `min_weight` of the initial state.
        """
        noise = Noise(None if noisy is None else require_flag("noisy", noisy))
        histograms = as_histograms(counts, self._design.method.widths)
        return energy_result(self, Outcome(histograms, "external", noise))

    def save(self, path: PathLike) -> None:
        """Write the plan, with its Hamiltonian and state, as JSON that `load_plan` reads.

        Args:
            path: The file. One that exists is replaced, unless it is the record of a job.
        """
        save(path, "plan", {"plan": to_stored(self)})

    def _rows(self) -> Rows:
        problem, budget = self.problem, self.budget
        unit, width = unit_text(problem.unit), problem.num_qubits
        qubits = f"{width} qubit{'s' * (width > 1)}"
        low, high = (number_text(end, self.precision) for end in self.energy_range)
        evidence = self._design.encoding.evidence.value
        parts = f"read-out {budget.readout:.2g}, evolution {budget.evolution:.2g} ({evidence})"
        if budget.truncation > 1e-3 * self.precision:
            parts += f", dropped terms {budget.truncation:.2g}"
        method = f"{self.method}, {self._design.method.describe()}"
        count = len(self._design.method.widths)
        return [
            ("problem", f"{problem.name}, {qubits}" if problem.name else qubits),
            ("state", str(problem.state_description)),
            *_sector_rows(get_diagnostics(problem)),
            ("precision", f"{self.precision:g}{unit}: {parts}"),
            ("range", f"{low} to {high}{unit}"),
            ("evolution", self._design.encoding.describe()),
            *self._design.encoding.remarks(),
            ("method", f"{method}, {f'{count} circuits of ' * (count > 1)}{self.shots:,} shots"),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult(Result, Tabulated):
    """A measured energy, with its confidence interval.

    Attributes:
        energy: The lowest level that holds at least ``min_weight`` of the initial state.
        interval: The lower and upper limit. With the plan's confidence, a true eigenvalue of the
            Hamiltonian lies between them.
        weight: The squared overlap of the initial state with that level.
        peaks: Every level that was found, lowest first, light ones included.
        counts: For each circuit, its counts by bit string.
        plan: The plan that was run.
        engine: The name of what ran it, or ``"external"`` for counts given to `Plan.analyze`.
        warnings: Where the result falls short of what was asked, and why.
        quadrature: The bound on the error of the ``"lanczos"`` engine, if that gave the counts.
    """

    energy: float
    interval: tuple[float, float]
    weight: float
    peaks: tuple[Peak, ...]
    counts: list[dict[str, int]]
    plan: Plan
    engine: str
    warnings: tuple[str, ...]
    quadrature: QuadratureBound | None = None

    def __post_init__(self) -> None:
        require_peak(self.energy, self.weight, self.interval)
        for peak in self.peaks:
            require_peak(peak.energy, peak.weight, peak.interval)
        as_histograms(self.counts, self.plan._design.method.widths)

    @property
    def unit(self) -> str:
        """The problem's unit of energy."""
        return self.plan.problem.unit

    def _rows(self) -> Rows:
        plan, unit = self.plan, unit_text(self.unit)
        scale, trust = plan.precision, confidence_text(plan.confidence)
        if not plan.budget.proven:
            trust += f"; its Trotter part is {plan._design.encoding.evidence.value}"
        peaks = [(peak.energy, peak.weight, peak.interval) for peak in self.peaks]
        which = plan._design.method.finds
        return [
            ("energy", f"{number_text(self.energy, scale)}{unit}, {which}"),
            ("interval", f"{interval_text(self.interval, scale)}{unit} at {trust}"),
            *peak_rows(peaks, self.energy, scale),
            *plan._rows(),
            *engine_rows(self.engine, self.quadrature),
            *(("warning", text) for text in self.warnings),
        ]


def design_of(plan: Plan) -> Design:
    """Return the parts of a user's plan."""
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a Plan, as plan_energy makes, got {type(plan).__name__}")
    return plan._design


def energy_result(plan: Plan, outcome: Outcome, reading: Reading | None = None) -> EnergyResult:
    """Analyse the outcome of a plan's circuits, unless it is read already, and issue warnings."""
    best, peaks, warnings = analyze(plan._design, outcome, reading)
    for text in warnings:
        warn(text)
    counts = as_bitstrings(outcome.counts, plan._design.method.widths)
    found = best.energy, best.interval, best.weight, tuple(peaks)
    return EnergyResult(*found, counts, plan, outcome.engine, tuple(warnings), outcome.bound)


def _sector_rows(diagnostics: Diagnostics) -> Rows:
    if diagnostics.ones is None:
        return []
    spins, number = diagnostics.spins, diagnostics.describe_ones()
    kind = (
        "electrons" if diagnostics.electrons is not None or spins or diagnostics.rival else "ones"
    )
    each = f"{spins[0]} alpha and {spins[1]} beta, so " if spins else ""
    rows = [(kind, f"{each}{number} in the initial state; H conserves their number")]
    return [*rows, ("spin", diagnostics.describe_spin())] if spins else rows


store_as(Plan, Design, design_of, Plan)
