"""What an estimate returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qpe_toolkit._files import PathLike
from qpe_toolkit.algorithms._tables import Tabulated, energy_rows, phase_rows

if TYPE_CHECKING:
    from qpe_toolkit.algorithms._plan import Plan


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

    def _rows(self) -> list[tuple[str, str]]:
        return energy_rows(self)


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
        phase: The dominant eigenphase, in [0, 1).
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

    def _rows(self) -> list[tuple[str, str]]:
        return phase_rows(self)
