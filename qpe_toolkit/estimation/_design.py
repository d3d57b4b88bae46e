"""A planned experiment by its parts. A `Plan` shows a design to its user.

A design has three interchangeable parts, each with a folder of its own:

- the encoding turns energies into the eigenphases of a unitary U (``encodings``);
- the method measures those phases (``methods``);
- the Trotter error says how far U's levels may lie from those of H (``trotter_error``).

A Trotter error makes and runs whole designs, so its base class is here and not in its folder.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

from qpe_toolkit._checks import require_positive
from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation, MitigationLike, choose_mitigation
from qpe_toolkit._tables import Rows
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.estimation._budget import ErrorBudget, require_size
from qpe_toolkit.estimation._catalogue import TROTTER_ERRORS
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Encoding, Request
from qpe_toolkit.estimation.methods._base import Forecast, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._spectators import WithSpectators
from qpe_toolkit.inference._peaks import Reading, SideInformation
from qpe_toolkit.problems._problem import Problem, get_state
from qpe_toolkit.storage._converter import store_kinds


class Layout(NamedTuple):
    """An encoding, and a method that is sized for it."""

    method: Method
    encoding: Encoding


class Run(NamedTuple):
    """The design that gave the final counts, those counts, and their peaks if they are fitted."""

    design: "Design"
    outcome: Outcome
    reading: Reading | None = None


class Runner(Protocol):
    """Runs designs on the backend that a user named."""

    @property
    def is_job(self) -> bool:
        """Whether the run goes to a device or has a record. It can then be made only once."""

    def run(self, design: "Design") -> Outcome:
        """Run a design as the user asked."""

    def simulate(self, design: "Design") -> Outcome:
        """Run a design with no record, and on a simulator if the backend is a device."""


@dataclass(frozen=True)
class TrotterError(ABC):
    """How a design knows the evolution part of its error budget.

    A subclass is listed in `TROTTER_ERRORS`, and its fields are stored by name. It must `plan` and
    `describe` itself. The other members have the defaults of one run of the method's own circuits,
    in which every level has the error of the budget.
    """

    #: Why `plan_energy` refuses this kind, if its steps are not known before the runs.
    planning_refusal: ClassVar[str] = ""
    #: Whether its runs tell a level from one a whole energy range away.
    resolves_wrapping: ClassVar[bool] = False
    #: The mitigation that it adds to a plan, unless the user says otherwise.
    usable_mitigation: ClassVar[Mitigation] = NO_MITIGATION

    @classmethod
    @abstractmethod
    def plan(cls, proven: "Design", request: Request) -> "Design":
        """Return the design to run, given the one whose steps come from the proven bound."""

    @abstractmethod
    def describe(self) -> str:
        """Say in a word or two how sure the error is, for reports."""

    def describe_budget(self, budget: ErrorBudget) -> str:
        """Say how the read-out and the evolution share the precision."""
        return (
            f"read-out {budget.readout:.2g}, evolution {budget.evolution:.2g} ({self.describe()})"
        )

    def list_remarks(self) -> Rows:
        """Return further rows for a report."""
        return []

    def build_experiment(self, design: "Design") -> Experiment:
        """Return what is to be run."""
        return design.method.build_experiment(design.unitary, get_state(design.problem))

    def list_widths(self, design: "Design") -> list[int]:
        """Return how many bits each circuit of that experiment measures."""
        return design.method.widths

    def sum_powers(self, design: "Design") -> float:
        """Return how many times U acts, in one shot of each circuit of that experiment."""
        return sum(design.build_experiment().exponents)

    def forecast(self, design: "Design", fidelities: Sequence[float], noise: Noise) -> Forecast:
        """Say what to expect if each of its circuits has no error with these probabilities."""
        return design.method.forecast(fidelities)

    def run(self, design: "Design", runner: Runner) -> Run:
        """Make the runs that the energy needs, and return the last."""
        return Run(design, runner.run(design))

    def read_peaks(self, design: "Design", outcome: Outcome, known: SideInformation) -> Reading:
        """Fit the counts of that experiment, and choose the lowest level."""
        return design.method.read_outcome(outcome, known, lowest=True)

    def find_error_at(self, design: "Design", position: float) -> float:
        """Return how far the level at a position, in turns, may lie from a level of H."""
        return design.budget.evolution

    def explain_excess_at(self, design: "Design", position: float) -> str:
        """Say why the level at a position has more than the planned error, if there is a cause."""
        return ""


@dataclass(frozen=True, eq=False)
class Design:
    """A method paired with an encoding, for one problem and one precision.

    Attributes:
        problem: The Hamiltonian, with the initial state that is used.
        precision: The largest half-width that the interval should have.
        gap: The distance in energy to the next level, if it was given.
        bounds: Where the state's eigenvalues can be.
        method: How phases are measured.
        encoding: How energies become phases, and the error budget.
        trotter_error: Where the evolution part of that budget comes from.
        mitigation: What a noisy backend is to do against its errors.
        device: The name of the device that the design was fitted to, if any.
        search: If a search for the cheapest design chose it, the rows of a report that say why.
    """

    problem: Problem
    precision: float
    gap: float | None
    bounds: SpectralBounds
    method: Method
    encoding: Encoding
    trotter_error: TrotterError
    mitigation: Mitigation = NO_MITIGATION
    device: str = ""
    search: tuple[tuple[str, str], ...] = ()

    @property
    def budget(self) -> ErrorBudget:
        """How the precision is spent."""
        return self.encoding.budget

    @property
    def bin_width(self) -> float:
        """The most energy that one bin stands for."""
        return self.encoding.slope / self.method.num_bins

    @property
    def widths(self) -> list[int]:
        """How many bits each circuit measures."""
        return self.trotter_error.list_widths(self)

    @cached_property
    def unitary(self) -> Evolution:
        """The U whose phases are measured."""
        unitary = self.encoding.build_unitary(self.problem)
        spectators = get_state(self.problem).spectators
        return WithSpectators(unitary, spectators) if spectators else unitary

    def build_experiment(self) -> Experiment:
        """Return what an engine is to run. It has no measurements but those of the phase."""
        experiment = self.trotter_error.build_experiment(self)
        static = experiment.unitary.static_form
        return experiment if static is experiment.unitary else replace(experiment, unitary=static)

    def replace_layout(self, layout: Layout, trotter_error: TrotterError) -> Self:
        """Return the design for the same problem and precision, with other parts."""
        return replace(
            self, method=layout.method, encoding=layout.encoding, trotter_error=trotter_error
        )

    def require_sound(self) -> None:
        """Refuse parts that no planner gives, as a damaged file may have."""
        get_state(self.problem)
        require_positive("precision", self.precision)
        require_size("the gap", self.gap)
        self.method.require_sound()
        self.encoding.require_sound()
        if self.method.mirrored != self.encoding.mirrored:
            raise ValueError("the method was planned for another evolution")


def choose_plan_mitigation(
    wanted: MitigationLike,
    method: Method,
    error_class: type[TrotterError],
    *,
    on_device: bool = False,
) -> Mitigation:
    """Return what a user asked for, or else what the method and the Trotter error need."""
    on_gates = Mitigation(twirling=True, decoupling=True)
    # The circuits of a method with no control correct their own read-out.
    usable = replace(on_gates, readout=method.controls_evolution).join(
        error_class.usable_mitigation
    )
    if method.is_dynamic:
        usable = NO_MITIGATION
    default = on_gates if on_device else method.default_mitigation
    return choose_mitigation(
        wanted, usable=usable, default=default.join(error_class.usable_mitigation)
    )


store_kinds(TrotterError, TROTTER_ERRORS)
