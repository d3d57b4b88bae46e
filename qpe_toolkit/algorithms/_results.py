"""What an estimate returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qpe_toolkit._files import PathLike
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    confidence_text,
    interval_text,
    number_text,
    unit_text,
)

if TYPE_CHECKING:
    from qpe_toolkit.algorithms._plan import Plan


_MOST_PEAKS = 8


class _Result(Tabulated):
    def save(self, path: PathLike) -> None:
        """Write the result, with its counts and its plan, as JSON that `load_result` reads."""
        from qpe_toolkit.algorithms._stored import save

        save(self, path)


@dataclass(frozen=True)
class Peak:
    """A level, or several too close to tell apart, and the initial state's weight on it."""

    energy: float
    weight: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult(_Result):
    """A measured energy.

    Attributes:
        energy: The lowest level that holds at least ``min_weight`` of the initial state.
        interval: Holds a true eigenvalue of the Hamiltonian, with the plan's confidence.
        weight: That level's share of the initial state.
        peaks: Every level found, lowest first, light ones included.
        counts: For each circuit, its counts by bit string.
        plan: What was run.
        engine: What ran it; ``"external"`` for counts given to `Plan.analyze`.
        warnings: Where the result falls short of what was asked, and why.
    """

    energy: float
    interval: tuple[float, float]
    weight: float
    peaks: tuple[Peak, ...]
    counts: list[dict[str, int]]
    plan: Plan
    engine: str
    warnings: tuple[str, ...]

    @property
    def unit(self) -> str:
        """The problem's unit of energy."""
        return self.plan.problem.unit

    def _rows(self) -> Rows:
        plan, unit = self.plan, unit_text(self.unit)
        scale, trust = plan.precision, confidence_text(plan.confidence)
        if not plan.budget.proven:
            trust += "; its Trotter part is measured, not proven"
        peaks = [(peak.energy, peak.weight, peak.interval) for peak in self.peaks]
        which = f"the lowest level in this state of weight {plan.min_weight:g} or more"
        return [
            ("energy", f"{number_text(self.energy, scale)}{unit}, {which}"),
            ("interval", f"{interval_text(self.interval, scale)}{unit} at {trust}"),
            *_peak_rows(peaks, self.energy, scale),
            *plan._rows(),
            ("engine", self.engine),
            *(("warning", text) for text in self.warnings),
        ]


@dataclass(frozen=True)
class PhasePeak:
    """An eigenphase in turns, and the initial state's weight on it."""

    phase: float
    weight: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class PhaseResult(_Result):
    """A measured phase.

    Attributes:
        phase: The dominant eigenphase, in [0, 1). One just beside 0 reads 0, if `interval` allows.
        interval: Lies around ``phase``, so near 0 or 1 it runs past them.
        weight: That phase's share of the initial state.
        peaks: Every phase found, lowest first.
        counts: For each circuit, its counts by bit string.
        num_bits: The number of phase bits.
        confidence: The probability with which the interval holds an eigenphase.
        engine: What ran the circuits.
        warnings: Where the result falls short of what was asked, and why.
    """

    phase: float
    interval: tuple[float, float]
    weight: float
    peaks: tuple[PhasePeak, ...]
    counts: list[dict[str, int]]
    num_bits: int
    confidence: float
    engine: str
    warnings: tuple[str, ...]

    def _rows(self) -> Rows:
        scale = 2.0**-self.num_bits
        return [
            ("phase", f"{number_text(self.phase, scale)} turns, the dominant one in this state"),
            (
                "interval",
                f"{interval_text(self.interval, scale)} at {confidence_text(self.confidence)}",
            ),
            *_peak_rows([(p.phase, p.weight, p.interval) for p in self.peaks], self.phase, scale),
            ("bits", str(self.num_bits)),
            ("engine", self.engine),
            *(("warning", text) for text in self.warnings),
        ]


def _peak_rows(
    peaks: list[tuple[float, float, tuple[float, float]]], chosen: float, scale: float
) -> Rows:
    """List the lowest peak, the chosen one, and the heaviest of the others."""
    ranked = sorted(peaks, key=lambda peak: (peak[0] not in (peaks[0][0], chosen), -peak[1]))
    shown = sorted(ranked[:_MOST_PEAKS])
    values = [
        f"{number_text(x, scale)}  weight {w:.3f}  {interval_text(i, scale)}" for x, w, i in shown
    ]
    if len(peaks) > len(shown):
        values.append(f"and {len(peaks) - len(shown)} others")
    return [("" if row else "peaks", value) for row, value in enumerate(values)]
