"""A planned experiment: its settings, its circuits, and the way from its counts to an energy."""

from dataclasses import dataclass, field
from functools import cached_property

from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_flag
from qpe_toolkit._files import PathLike
from qpe_toolkit._noise import Noise
from qpe_toolkit._tables import Rows, Tabulated, number_text, unit_text
from qpe_toolkit.algorithms._analysis import analyze
from qpe_toolkit.algorithms._encoding import Basis, Encoding, TimeEvolution
from qpe_toolkit.algorithms._method import Method
from qpe_toolkit.algorithms._prior import Prior
from qpe_toolkit.algorithms._resources import Resources, resources_of
from qpe_toolkit.algorithms._results import EnergyResult
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.engines._choice import Outcome
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.inference._counts import CountsLike, as_histograms
from qpe_toolkit.problems._problem import Problem, Survey


@dataclass(frozen=True)
class ErrorBudget:
    """How a plan spends its precision. Each part is an energy.

    Attributes:
        readout: For the width of a peak and the shot noise.
        evolution: For how far the circuit's levels lie from the Hamiltonian's.
        truncation: For terms left out of the Hamiltonian, and for rounding.
        proven: Whether ``evolution`` is a proven bound, and not a measured error.
    """

    readout: float
    evolution: float
    truncation: float
    proven: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Tabulated):
    """An experiment that measures an energy. `plan_energy` makes one.

    Attributes:
        problem: The Hamiltonian, with the initial state that is used.
        precision: How far the interval may reach to either side.
        gap: The distance to the next level, if it was given.
    """

    problem: Problem
    precision: float
    gap: float | None
    _method: Method = field(kw_only=True)
    _encoding: Encoding = field(kw_only=True)
    _prior: Prior = field(kw_only=True)
    _truncation: float = field(kw_only=True)

    @property
    def confidence(self) -> float:
        """The probability with which the interval holds a level."""
        return self._method.confidence

    @property
    def min_weight(self) -> float:
        """The share of the initial state from which a level counts."""
        return self._method.min_weight

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._method.name

    @property
    def evolution(self) -> str:
        """The name of the evolution."""
        return self._encoding.name

    @property
    def num_bits(self) -> int:
        """The number of phase bits. The robust method has none, but its powers are below 2^this."""
        return self._method.num_bits

    @property
    def powers(self) -> tuple[int, ...]:
        """The powers of U that the circuits control."""
        return self._method.powers

    @property
    def window(self) -> Window:
        """The phase register's window."""
        return self._method.window

    @property
    def shots(self) -> int:
        """The shots of each circuit."""
        return self._method.shots

    @property
    def energy_range(self) -> tuple[float, float]:
        """The energies that the phases stand for."""
        return self._encoding.low, self._encoding.high

    @property
    def time(self) -> float | None:
        """The time of one U, if U is a time evolution."""
        return self._encoding.time if isinstance(self._encoding, TimeEvolution) else None

    @property
    def order(self) -> int | None:
        """The order of the product formula, if U is one."""
        return self._encoding.order if isinstance(self._encoding, TimeEvolution) else None

    @property
    def steps(self) -> int | None:
        """The Trotter steps in one U, if U is a product formula."""
        if isinstance(self._encoding, TimeEvolution) and self._encoding.order is not None:
            return self._encoding.steps
        return None

    @property
    def budget(self) -> ErrorBudget:
        """How the precision is spent."""
        readout = self._method.allowance_in(self._encoding.slope)
        proven = self._encoding.basis is not Basis.MEASURED
        return ErrorBudget(readout, self._encoding.error, self._truncation, proven)

    @cached_property
    def unitary(self) -> Evolution:
        """The U whose phases are measured."""
        return self._encoding.unitary(self.problem)

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits to run, each `shots` times."""
        return self._experiment().circuits()

    def resources(self) -> Resources:
        """Count the gates of `circuits`, without building them.

        The gates of one step are searched for, once, which takes a second or two for a molecule.
        """
        return resources_of(self._experiment(), self.shots)

    def analyze(self, counts: CountsLike, *, noisy: bool | None = None) -> EnergyResult:
        """Turn counts into an energy.

        Args:
            counts: For each of `circuits`, its counts by bit string, as Qiskit returns them.
            noisy: Whether their source has noise. Say so for a device: by default the counts are
                searched for signs of it, which a register of a few bits may not show.

        Raises:
            NoLevelError: No level holds `min_weight` of the initial state.
        """
        noise = Noise(None if noisy is None else require_flag("noisy", noisy))
        return self._analyze(Outcome(as_histograms(counts, self._method.widths), "external", noise))

    def save(self, path: PathLike) -> None:
        """Write the plan, with its Hamiltonian and state, as JSON that `load_plan` reads."""
        from qpe_toolkit.algorithms._stored import save

        save(self, path)

    @property
    def _survey(self) -> Survey:
        return self.problem._survey or Survey()

    def _analyze(self, outcome: Outcome) -> EnergyResult:
        return analyze(self, outcome)

    def _experiment(self) -> Experiment:
        return self._method.experiment(self.unitary, self.problem._start)

    def _rows(self) -> Rows:
        problem, budget = self.problem, self.budget
        unit, width = unit_text(problem.unit), problem.num_qubits
        qubits = f"{width} qubit{'s' * (width > 1)}"
        low, high = (number_text(end, self.precision) for end in self.energy_range)
        basis = self._encoding.basis.value
        parts = f"read-out {budget.readout:.2g}, evolution {budget.evolution:.2g} ({basis})"
        if budget.truncation > 1e-3 * self.precision:
            parts += f", dropped terms {budget.truncation:.2g}"
        depth = f"powers up to {self.powers[-1]:,}" if self.method == "robust" else None
        method = f"{self.method}, {depth or f'{self.num_bits} bits'}"
        if len(self._method.windows) > 1:
            method += f", {self.window.name} window"
        count = len(self._method.widths)
        return [
            ("problem", f"{problem.name}, {qubits}" if problem.name else qubits),
            ("state", str(problem.state_description)),
            *_sector_rows(self._survey),
            ("precision", f"{self.precision:g}{unit}: {parts}"),
            ("range", f"{low} to {high}{unit}"),
            ("evolution", self._encoding.describe()),
            ("method", f"{method}, {f'{count} circuits of ' * (count > 1)}{self.shots:,} shots"),
        ]


def _sector_rows(survey: Survey) -> Rows:
    if survey.ones is None:
        return []
    kind = "ones" if survey.electrons is None else "electrons"
    return [(kind, f"{survey.describe_ones()} in the initial state; H conserves their number")]
