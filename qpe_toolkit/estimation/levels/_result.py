"""The lowest levels as a result."""

from dataclasses import dataclass

from qiskit.quantum_info import Statevector

from qpe_toolkit._checks import Seed, make_random_generator, require_integer
from qpe_toolkit._counts import as_histograms
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    format_confidence,
    format_interval,
    format_number,
    format_unit,
    get_rows,
)
from qpe_toolkit.classical.sites._cutoff import Cutoff
from qpe_toolkit.estimation._peaks import require_peak
from qpe_toolkit.estimation._plan import EnergyResult, get_design
from qpe_toolkit.estimation.ground._cutoff import list_cutoff_rows
from qpe_toolkit.estimation.ground._verdict import describe_run
from qpe_toolkit.estimation.levels._filter import filter_level
from qpe_toolkit.storage._results import Result


@dataclass(frozen=True)
class Level:
    """An energy level, or a group of levels that lie closer together than the precision.

    Attributes:
        energy: The estimate of its energy.
        interval: The lower and upper limit. For a group they hold all its levels.
        degeneracy: How many states of the sector it has, or None if that is not known.
    """

    energy: float
    interval: tuple[float, float]
    degeneracy: int | None = None

    def __post_init__(self) -> None:
        require_peak(self.energy, 0.0, self.interval)


@dataclass(frozen=True)
class Gap:
    """How far a level lies above the lowest.

    Attributes:
        energy: The estimate of that distance.
        interval: Its lower and upper limit, which hold whenever those of the two levels do.
    """

    energy: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class LevelsResult(Result, Tabulated):
    """The lowest levels of a sector, with intervals that hold together.

    Attributes:
        levels: The distinct levels, lowest first.
        complete: Whether it is proven that no level below the last was missed.
        precision: The largest half-width that an interval should have.
        confidence: The probability with which all intervals hold at once.
        runs: The runs that gave the levels, each with its plan and its counts. That is one
            exhaustive run, or else one for each start.
        warnings: Where the result falls short of what was asked, and why.
        remark: Why the levels are not proven complete, if they are not.
    """

    levels: tuple[Level, ...]
    complete: bool
    precision: float
    confidence: float
    runs: tuple[EnergyResult, ...]
    warnings: tuple[str, ...] = ()
    remark: str = ""

    def __post_init__(self) -> None:
        if not self.levels or not self.runs:
            raise ValueError("a result needs at least one level and one run")

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """How far each level but the lowest lies above that. ``gaps[0]`` is the spectral gap."""
        ground, *excited = self.levels
        ground_low, ground_high = ground.interval
        gaps = []
        for level in excited:
            low, high = level.interval
            interval = max(0.0, low - ground_high), high - ground_low
            gaps.append(Gap(level.energy - ground.energy, interval))
        return tuple(gaps)

    @property
    def cutoff(self) -> Cutoff | None:
        """For bosons, what their cut-off does to the level that feels it most."""
        found = [run.cutoff for run in self.runs if run.cutoff is not None]
        return max(found, key=lambda cutoff: (cutoff.shift, cutoff.weight), default=None)

    @property
    def unit(self) -> str:
        """The problem's unit of energy."""
        return self.runs[0].unit

    def filter_states(self, level: int = 0, *, seed: Seed = None) -> list[Statevector]:
        """Return states of a level, as the exhaustive run's circuit leaves them.

        A random vector of the sector goes through the circuit three times, and is kept if each
        outcome is that of the level. The states are read from a simulator's amplitudes. For a
        group of levels they are mixtures of its members.

        Args:
            level: The level's place in `levels`.
            seed: Fixes the random vectors: an integer or a NumPy ``Generator``.

        Returns:
            Orthonormal states that span the level, on the problem's qubits before any tapering. If
            its degeneracy is not known, vectors are filtered until one adds nothing new.

        Raises:
            ValueError: The levels are not `complete`. Pass a start to `filter_state` instead.

        >>> from qpe_toolkit import estimate_levels, models
        >>> dimer = estimate_levels(models.heisenberg(2), 2, precision=0.01, seed=1)
        >>> [singlet] = dimer.filter_states(0, seed=1)
        >>> singlet.probabilities().round(3), len(dimer.filter_states(1, seed=1))
        (array([0. , 0.5, 0.5, 0. ]), 3)
        """
        level = require_integer("level", level, least=0, most=len(self.levels) - 1)
        if not self.complete:
            raise ValueError(
                "only an exhaustive run filters its levels; pass a trial_state to filter_state"
            )
        chosen = self.levels[level]
        design = get_design(self.runs[0].plan)
        (counts,) = as_histograms(self.runs[0].counts, design.widths)
        rng = make_random_generator(seed)
        return filter_level(design, chosen.interval, counts, chosen.degeneracy, rng)

    def _rows(self) -> Rows:
        scale = self.precision
        unit = format_unit(self.unit)
        level_lines = []
        for level in self.levels:
            line = f"{format_number(level.energy, scale)}{unit}"
            line += f"  {format_interval(level.interval, scale)}"
            if level.degeneracy is not None:
                line += f"  degeneracy {level.degeneracy}"
            level_lines.append(line)
        gap_lines = [
            f"{format_number(gap.energy, scale)}{unit}  {format_interval(gap.interval, scale)}"
            for gap in self.gaps
        ]
        plan = self.runs[0].plan
        shown = ["problem", "sites", "mapping", "sector"]
        if self.complete:
            shown += ["evolution", "method"]
        return [
            *_label_first("levels", level_lines),
            *_label_first("gaps", gap_lines),
            ("intervals", f"hold together at {format_confidence(self.confidence)}"),
            ("complete", self._describe_completeness()),
            *list_cutoff_rows(self.cutoff, self.unit),
            *(row for row in get_rows(plan) if row[0] in shown),
            *(("warning", text) for text in self.warnings),
        ]

    def _describe_completeness(self) -> str:
        if self.complete:
            return f"proven: {describe_run(get_design(self.runs[0].plan))}"
        starts = "1 start" if len(self.runs) == 1 else f"{len(self.runs)} starts"
        return f"not proven: {starts} from a selected CI, since {self.remark}"


def _label_first(name: str, lines: list[str]) -> Rows:
    return [(name if place == 0 else "", line) for place, line in enumerate(lines)]
