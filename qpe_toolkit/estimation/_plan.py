"""A plan for an energy, and its result. Each refers to the other, so they share a file."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit

from qpe_toolkit._checks import Seed, make_random_generator, require_flag
from qpe_toolkit._counts import CountsLike, Noise, Outcome, as_bitstrings, as_histograms
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._quadrature import QuadratureBound
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    format_confidence,
    format_interval,
    format_number,
    format_unit,
)
from qpe_toolkit.circuits._controlled_power import open_powers
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.classical.sites._cutoff import Cutoff
from qpe_toolkit.estimation._budget import ErrorBudget
from qpe_toolkit.estimation._design import Design, Run
from qpe_toolkit.estimation._peaks import Peak, list_engine_rows, list_peak_rows, require_peak
from qpe_toolkit.estimation._resources import count_resources
from qpe_toolkit.estimation.encodings._tabulated import TabulatedWalk
from qpe_toolkit.estimation.ground._answer import Answer
from qpe_toolkit.estimation.ground._cutoff import check_cutoff, list_cutoff_rows
from qpe_toolkit.estimation.ground._verdict import list_ground_rows
from qpe_toolkit.estimation.methods._exhaustive import Exhaustive
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates._resources import Resources
from qpe_toolkit.hamiltonians._mapped import find_sites
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER, MAPPINGS
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._problem import Problem, get_content, get_diagnostics
from qpe_toolkit.storage._converter import store_as, to_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import save

if TYPE_CHECKING:
    from qpe_toolkit.engines._choice import BackendLike


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Tabulated):
    """An experiment that measures an energy. `plan_energy` makes one.

    A plan holds every setting of the experiment. It builds the circuits, counts their gates, runs
    them, and turns their counts into an energy, wherever they were run.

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
        energy_range: The lowest and the highest energy that the phases stand for. An extrapolation
            finds levels beyond these too, by its shorter steps.
        time: The time of one U, if U is a time evolution.
        order: The order of the product formula, if U is one.
        steps: The Trotter steps in one U, if U is a product formula.
        budget: How the precision is shared among the sources of error.
        mitigation: The names of what a noisy backend is to do against its errors.
    """

    #: The parts from which the settings are read. They are no part of the public interface.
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
    mitigation: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._design.require_sound()
        for name, setting in _list_settings(self._design).items():
            # A frozen dataclass allows its derived fields to be set in no other way.
            object.__setattr__(self, name, setting)

    @property
    def unitary(self) -> Evolution:
        """The U whose phases are measured."""
        return self._design.unitary

    def circuits(self) -> list[QuantumCircuit]:
        """Build the circuits to run.

        Returns:
            The circuits, each to be run `shots` times. Their controlled powers are lazy gates, so
            even a deep circuit is built at once. With a ``factorization`` or Hamming-weight phasing
            they are written out, and long powers are loops. They then have a further classical
            register, ``scratch``.
        """
        design = self._design
        if design.unitary.static_form is design.unitary:
            return design.build_experiment().circuits()
        circuits = design.trotter_error.build_experiment(design).circuits()
        return [open_powers(circuit) for circuit in circuits]

    def resources(self) -> Resources:
        """Count the gates of `circuits`, without building them.

        The gates of one Trotter step are synthesised once, which takes a second or two for a
        molecule.

        Returns:
            The qubits and gates of the deepest circuit, and the gates of all shots together.
        """
        return count_resources(self._design)

    def run(
        self,
        *,
        backend: "BackendLike" = "auto",
        seed: Seed = None,
        record: PathLike | None = None,
        exhaustive: bool | None = None,
    ) -> "EnergyResult":
        """Run the circuits, wait for their counts, and turn them into an energy.

        With the same seed this gives what `estimate_energy` gives for the plan's arguments. So if
        the Trotter error is estimated, and a simulation finds another level than was estimated, it
        is run again with the bound, and an exhaustive run replaces one that missed the ground.
        The result's ``plan`` is always the one that gave its counts.

        Args:
            backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"``, a
                ``BackendV2``, a ``BaseSamplerV2``, or the name of an IBM device or its fake, such
                as ``"fake_torino"``.
            seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
            record: A new file for the record of the job, which `resume` reads. A job on an IBM
                device always gets one, by default in the current folder.
            exhaustive: Whether to prove that the level is the lowest of the problem's sector, by a
                run that hits every level. If the start has missed it, that run is the result. By
                default this is done where no state is given, the backend is a simulator without
                noise, and the sector has up to 4,096 states. True does so up to the Lanczos
                engine's limit.

        Returns:
            The `EnergyResult`.

        Raises:
            NoLevelError: No level holds `min_weight` of the initial state.
            TooLargeError: The engine cannot hold the job, or the device would return only noise.
            JobError: The device's job failed or was cancelled.

        >>> from qpe_toolkit import example, plan_energy
        >>> plan = plan_energy(example("h2"), precision=1.6e-3)
        >>> round(plan.run(seed=7).energy, 3)
        -1.137
        """
        # The engines take longer to import than a small plan takes to make.
        from qpe_toolkit.engines._choice import is_noiseless
        from qpe_toolkit.estimation.devices._runner import BackendRunner
        from qpe_toolkit.estimation.ground._proof import Proof

        rng = None if seed is None else make_random_generator(seed)
        proof = Proof.prepare(self._design, exhaustive, is_noiseless=is_noiseless(backend))
        runner = BackendRunner(backend, rng, record, exhaustive)
        last = self._design.trotter_error.run(self._design, runner)
        return report_answer(self, proof.settle(last))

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
        has_scratch = self._design.encoding.may_measure
        histograms = as_histograms(counts, self._design.widths, has_scratch=has_scratch)
        return build_energy_result(self, Outcome(histograms, "external", noise))

    def save(self, path: PathLike) -> None:
        """Write the plan, with its Hamiltonian and state, as JSON that `load_plan` reads.

        Args:
            path: The file. One that exists is replaced, unless it is the record of a job.
        """
        save(path, "plan", {"plan": to_stored(self)})

    def _rows(self) -> Rows:
        problem = self.problem
        unit = format_unit(problem.unit)
        qubits = "1 qubit" if problem.num_qubits == 1 else f"{problem.num_qubits} qubits"
        return [
            ("problem", f"{problem.name}, {qubits}" if problem.name else qubits),
            *_list_qubit_rows(problem),
            ("state", str(problem.state_description)),
            *_list_chosen_sector_rows(problem),
            *_list_sector_rows(get_diagnostics(problem)),
            ("precision", f"{self.precision:g}{unit}: {self._describe_budget()}"),
            *_list_device_rows(self._design),
            *_list_range_rows(self._design),
            ("evolution", self._design.encoding.describe()),
            *self._design.trotter_error.list_remarks(),
            ("method", self._describe_method()),
            *_list_mitigation_rows(self._design),
            *self._design.search,
        ]

    def _describe_budget(self) -> str:
        budget = self.budget
        parts = self._design.trotter_error.describe_budget(budget)
        if budget.truncation > 1e-3 * self.precision:
            parts += f", dropped terms {budget.truncation:.2g}"
        return parts

    def _describe_method(self) -> str:
        shots = "1 shot" if self.shots == 1 else f"{self.shots:,} shots"
        num_circuits = len(self._design.widths)
        if num_circuits > 1:
            shots = f"{num_circuits} circuits of {shots}"
        return f"{self.method}, {self._design.method.describe()}, {shots}"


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
        is_ground: True if the level is proven to be the lowest of the problem's sector, False if a
            lower one is known, and None if neither holds.
        ground_remarks: The evidence for that, and any lower level of another spin. A result that
            was stored before there was such a verdict has None.
        cutoff: For bosons, the level's weight on the highest kept occupation, and about how far
            that cut-off has raised it.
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
    is_ground: bool | None = None
    ground_remarks: tuple[str, ...] | None = None
    cutoff: Cutoff | None = None

    def __post_init__(self) -> None:
        require_peak(self.energy, self.weight, self.interval)
        for peak in self.peaks:
            require_peak(peak.energy, peak.weight, peak.interval)
        as_histograms(self.counts, self.plan._design.widths)

    @property
    def unit(self) -> str:
        """The problem's unit of energy."""
        return self.plan.problem.unit

    def _rows(self) -> Rows:
        design = self.plan._design
        unit = format_unit(self.unit)
        scale = design.precision
        confidence = format_confidence(self.plan.confidence)
        if not design.budget.proven:
            part = "tables' part" if isinstance(design.encoding, TabulatedWalk) else "Trotter part"
            confidence += f"; its {part} is {design.trotter_error.describe()}"
        peaks = [(peak.energy, peak.weight, peak.interval) for peak in self.peaks]
        return [
            (
                "energy",
                f"{format_number(self.energy, scale)}{unit}, {design.method.describe_level()}",
            ),
            ("interval", f"{format_interval(self.interval, scale)}{unit} at {confidence}"),
            *list_ground_rows(self.is_ground, self.ground_remarks),
            *list_cutoff_rows(self.cutoff, self.unit),
            *list_peak_rows(peaks, self.energy, scale),
            *self.plan._rows(),
            *list_engine_rows(self.engine, self.quadrature),
            *(("warning", text) for text in self.warnings),
        ]


def get_design(plan: Plan) -> Design:
    """Return a plan's parts. What a user gave in the place of a plan is refused."""
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a Plan, as plan_energy makes, got {type(plan).__name__}")
    return plan._design


def build_energy_result(plan: Plan, outcome: Outcome) -> EnergyResult:
    """Analyse the outcome of a plan's circuits, with no further run, and issue its warnings."""
    return report_answer(plan, Answer.from_run(Run(plan._design, outcome)))


def report_answer(plan: Plan, answer: Answer) -> EnergyResult:
    """Issue an answer's warnings, and return its result. Its design may not be the plan's."""
    design, outcome, (level, peaks, warnings), verdict = answer
    if design is not plan._design:
        plan = Plan(design)
    # Every peak of an exhaustive run is an answer.
    cutoff, of_cutoff = check_cutoff(
        design, peaks if isinstance(design.method, Exhaustive) else [level]
    )
    warnings = [*warnings, *verdict.warnings, *of_cutoff]
    for text in warnings:
        warn(text)
    return EnergyResult(
        energy=level.energy,
        interval=level.interval,
        weight=level.weight,
        peaks=tuple(peaks),
        counts=as_bitstrings(outcome.counts, plan._design.widths),
        plan=plan,
        engine=outcome.engine,
        warnings=tuple(warnings),
        quadrature=outcome.bound,
        is_ground=verdict.is_ground,
        ground_remarks=verdict.remarks,
        cutoff=cutoff,
    )


def _list_settings(design: Design) -> dict[str, Any]:
    """Return the fields of a `Plan`, by name."""
    method = design.method
    encoding = design.encoding
    order, steps = encoding.formula or (None, None)
    return {
        "problem": design.problem,
        "precision": design.precision,
        "gap": design.gap,
        "confidence": method.confidence,
        "min_weight": method.min_weight,
        "method": method.name,
        "evolution": encoding.name,
        "num_bits": method.num_bits,
        "powers": method.powers,
        "window": method.window,
        "shots": method.shots,
        "energy_range": (encoding.low, encoding.high),
        "time": encoding.time,
        "order": order,
        "steps": steps,
        "budget": encoding.budget,
        "mitigation": design.mitigation.names,
    }


def _list_device_rows(design: Design) -> Rows:
    """Return the rows by which a user can tell whether a job on a device is worth its time."""
    if not design.device:
        return []
    if design.bounds.deviation is None:
        return [("", f"to expect on {design.device}")]
    mean = (
        f"{format_number(design.bounds.mean, design.precision)}{format_unit(design.problem.unit)}"
    )
    return [("", f"to expect on {design.device}; the start's own mean energy is {mean}")]


def _list_range_rows(design: Design) -> Rows:
    """Return the row with the energy range. Levels beyond it do not always wrap around."""
    if design.trotter_error.resolves_wrapping:
        return []
    ends = design.encoding.low, design.encoding.high
    low, high = (format_number(end, design.precision) for end in ends)
    return [("range", f"{low} to {high}{format_unit(design.problem.unit)}")]


def _list_mitigation_rows(design: Design) -> Rows:
    """Return the row that says what is done against noise, if anything is or could be expected."""
    remedies = [*design.mitigation.describe(), *design.method.list_remedies()]
    if not remedies and not design.device:
        return []
    return [("mitigation", ", ".join(remedies) or "none")]


def _list_qubit_rows(problem: Problem) -> Rows:
    """Return the rows that say what the qubits hold, unless each is a spin or a mode."""
    sites = find_sites(get_content(problem).hamiltonian)
    rows = [] if sites is None else [("sites", sites.layout.describe())]
    if problem.mapping != JORDAN_WIGNER:
        rows.append(("mapping", MAPPINGS[problem.mapping]))
    return rows


def _list_chosen_sector_rows(problem: Problem) -> Rows:
    """Return the row of a report that names the quantum numbers that were chosen, if any."""
    numbers = get_content(problem).quantum_numbers
    names = [] if numbers is None else numbers.list_names()
    sites = find_sites(get_content(problem).hamiltonian)
    if sites is not None and sites.particles:
        names.insert(0, sites.describe_particles())
    return [("sector", ", ".join(names))] if names else []


def _list_sector_rows(diagnostics: Diagnostics) -> Rows:
    """Return the rows of a report that name the initial state's conserved numbers."""
    if diagnostics.ones is None:
        return []
    number = f"{diagnostics.describe_ones()} in the initial state; H conserves their number"
    if diagnostics.spins:
        alpha, beta = diagnostics.spins
        return [
            ("electrons", f"{alpha} alpha and {beta} beta, so {number}"),
            ("spin", diagnostics.describe_spin()),
        ]
    are_electrons = diagnostics.electrons is not None or diagnostics.rival is not None
    return [("electrons" if are_electrons else "ones", number)]


store_as(Plan, Design, get_design, Plan)
