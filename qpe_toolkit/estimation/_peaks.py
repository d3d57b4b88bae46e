"""The peaks that results list: their classes, and their rows in a report."""

from dataclasses import dataclass

from qpe_toolkit._checks import require_real
from qpe_toolkit._quadrature import QuadratureBound
from qpe_toolkit._tables import Rows, format_interval, format_number
from qpe_toolkit.estimation._budget import require_size

#: A report lists so many peaks at most, so that it fits on a screen.
_MOST_PEAKS = 8

#: A peak's energy or phase, its weight, and its interval.
_ListedPeak = tuple[float, float, tuple[float, float]]


@dataclass(frozen=True)
class Peak:
    """An energy level, or several that are too close to tell apart.

    Attributes:
        energy: The estimate of its energy.
        weight: The squared overlap of the initial state with it.
        interval: The lower and upper limit of its confidence interval.
    """

    energy: float
    weight: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class PhasePeak:
    """An eigenphase, or several that are too close to tell apart.

    Attributes:
        phase: The estimate of the phase, in turns.
        weight: The squared overlap of the initial state with its eigenstates.
        interval: The lower and upper limit of its confidence interval, in turns.
    """

    phase: float
    weight: float
    interval: tuple[float, float]


def require_peak(estimate: float, weight: float, interval: tuple[float, float]) -> None:
    """Refuse an energy or a phase that no analysis gives, as a damaged file may have."""
    for number in (estimate, *interval):
        require_real("a peak's estimate and its limits", number)
    require_size("a peak's weight", weight)


def list_peak_rows(peaks: list[_ListedPeak], chosen: float, scale: float) -> Rows:
    """List the lowest peak, the ``chosen`` one, and the heaviest of the others."""

    def rank(peak: _ListedPeak) -> tuple[bool, float]:
        estimate, weight, _ = peak
        lowest = peaks[0][0]
        return estimate not in (lowest, chosen), -weight

    shown = sorted(sorted(peaks, key=rank)[:_MOST_PEAKS])
    lines = [
        f"{format_number(estimate, scale)}  weight {weight:.3f}  {format_interval(interval, scale)}"
        for estimate, weight, interval in shown
    ]
    if len(peaks) > len(shown):
        lines.append(f"and {len(peaks) - len(shown)} others")
    return [("peaks" if row == 0 else "", line) for row, line in enumerate(lines)]


def list_engine_rows(engine: str, bound: QuadratureBound | None) -> Rows:
    """Name the engine, with the bound on its error if it has one."""
    if bound is None:
        return [("engine", engine)]
    return [
        ("engine", f"{engine}, {bound.nodes:,} nodes; the intervals allow for its error"),
        ("", f"at most {bound.weight:.2g} in the weight of a range, so light peaks may be missing"),
        ("", f"at most {bound.probability:.2g} in the probability of a set of outcomes"),
    ]
