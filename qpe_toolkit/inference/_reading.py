"""What the inference hands back, whichever way the phases were measured."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    """A peak, in bins. A level lies from ``below`` under ``position`` to ``above`` over it."""

    position: float
    weight: float
    below: float
    above: float

    @property
    def ends(self) -> tuple[float, float]:
        """The interval, which may run past either end of the circle."""
        return self.position - self.below, self.position + self.above


@dataclass(frozen=True)
class Reading:
    """The peaks of one run.

    Attributes:
        lines: Every peak, by position.
        chosen: The peak that was asked for, with the interval to report; it stands in ``lines``
            too. None if the counts single out no peak.
        warnings: What falls short, in words.
    """

    lines: tuple[Line, ...]
    chosen: Line | None
    warnings: tuple[str, ...] = ()


def centred(value: float, low: float, high: float, reach: float) -> float:
    """Move an estimate as little as brings both ends within ``reach``, if that can be done."""
    if high - low > 2 * reach:
        return value
    slack = min(1e-9 * reach, reach - (high - low) / 2)
    return min(max(value, high - reach + slack), low + reach - slack)
