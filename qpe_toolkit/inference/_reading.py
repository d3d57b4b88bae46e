"""What the inference hands back, whichever way the phases were measured."""

from dataclasses import dataclass, replace

from qpe_toolkit._noise import Noise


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

    def padded(self, pad: float = 0.0) -> "Line":
        """Return a plain line, whose interval reaches further on both sides."""
        numbers = self.position, self.weight, self.below + pad, self.above + pad
        return Line(*map(float, numbers))


@dataclass(frozen=True)
class Known:
    """What is known beside the counts. Positions are in bins.

    Attributes:
        noise: That of their source.
        stray: The weight that may have wrapped around the circle from further levels.
        floor: No heavy level lies below this position.
        vacancies: Arcs, each from a position up to another, in which no level lies.
        beyond: The weight that may lie in them all the same.
    """

    noise: Noise
    stray: float = 0.0
    floor: float = 0.0
    vacancies: tuple[tuple[float, float], ...] = ()
    beyond: float = 0.0


@dataclass(frozen=True)
class Reading:
    """The peaks of one run.

    Attributes:
        lines: Every peak, by position.
        chosen: The peak that was asked for, with the interval to report; it stands in ``lines``
            too. None if the counts single out no peak.
        warnings: What falls short, in words.
        noisy: Whether noise was allowed for.
    """

    lines: tuple[Line, ...]
    chosen: Line | None
    warnings: tuple[str, ...] = ()
    noisy: bool = False


def overlooked(shots: int, weight: float) -> str:
    """Return the warning that the shots are too few for ``min_weight``."""
    return (
        f"{shots:,} shots can overlook a lower level of weight up to {min(1, weight):.2g}, "
        "which is more than min_weight"
    )


def reach_of(value: float, interval: tuple[float, float]) -> float:
    """Return how far an interval reaches from an estimate, on its longer side."""
    return max(value - interval[0], interval[1] - value)


def centred(value: float, low: float, high: float, reach: float) -> float:
    """Move an estimate as little as brings both ends within ``reach``, if that can be done."""
    if high - low > 2 * reach:
        return value
    slack = min(1e-9 * reach, reach - (high - low) / 2)
    return min(max(value, high - reach + slack), low + reach - slack)


def without_mirror_images(reading: Reading, size: int) -> Reading:
    """Keep the peaks on the first half of the circle, and share the others' weight among them."""
    kept = [line for line in reading.lines if line.position <= size / 2 or line is reading.chosen]
    total, own = (sum(line.weight for line in lines) for lines in (reading.lines, kept))
    lines = tuple(replace(line, weight=min(1.0, line.weight * total / own)) for line in kept)
    chosen = reading.chosen and lines[kept.index(reading.chosen)]
    return replace(reading, lines=lines, chosen=chosen)
