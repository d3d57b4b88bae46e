"""Energies as the phases of a time evolution, and the range and bits that a precision needs."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

from qpe_toolkit._checks import require_positive
from qpe_toolkit.estimation._budget import share_with_evolution
from qpe_toolkit.estimation._choices import Settings, declare_setting
from qpe_toolkit.estimation.encodings._base import Encoding, Request, require_energy_range
from qpe_toolkit.estimation.methods._base import WRAPPED_SHARE, Method, choose_num_bits

#: With a gap, wrapped weight under a peak pulls it by about its share of a bin. That pull is kept
#: to this share of the read-out part: half of what the textbook method sets aside from the shot
#: noise.
_PULL_SHARE = 1 / 8


@dataclass(frozen=True)
class TimeSettings(Settings):
    """What a user may fix of any time evolution."""

    energy_range: tuple[float, float] | None = declare_setting(require_energy_range)
    time: float | None = declare_setting(partial(require_positive, "time"))

    def __post_init__(self) -> None:
        if self.energy_range is not None and self.time is not None:
            raise ValueError("give energy_range or time, not both: time is 2π over the range")


@dataclass(frozen=True)
class TimeEvolution(Encoding):
    """U = exp(−i(H − low)t), where t = 2π/(high − low) lays the range once around the circle.

    A subclass builds its `unitary` so that no eigenvalue moves by more than ``budget.evolution``.
    """

    #: A formula of order k is cheapest with the share 1/(k + 1), so none wants more than half.
    largest_share: ClassVar[float] = 0.5
    settings_class: ClassVar[type[Settings]] = TimeSettings

    @classmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Give the evolution its `largest_share` of the budget."""
        return cls.lay_out(request, cls.largest_share)

    @classmethod
    def lay_out(cls, request: Request, share: float) -> tuple[Method, Self]:
        """Choose the bin, the range and the bits, with a ``share`` left to the evolution."""
        budget = share_with_evolution(request.budget, share)
        gap = None
        if request.gap is not None:
            # The levels on the two sides of a gap may both move toward each other.
            gap = max(0.0, request.gap - 2 * budget.evolution)

        widest_bin = request.method.find_widest_bin(budget.readout, gap)
        low, high = _find_needed_range(request, budget.readout, widest_bin)
        low, high, num_bits = _fit_range_to_bins(request, low, high, widest_bin)

        bin_width = (high - low) / 2**num_bits
        method = request.method.size_for(
            num_bits,
            half_width=budget.readout / bin_width,
            gap=None if gap is None else gap / bin_width,
            shots=request.readout.shots,
        )
        return method, cls(low, high, budget).replace_readout(method)

    @property
    def time(self) -> float:
        """The t of U."""
        return math.tau / self.span

    def to_energy(self, position: float) -> float:
        """Return the energy at a position."""
        return self.low + position * self.span

    def to_position(self, energy: float) -> float:
        """Return the position of an energy."""
        return (energy - self.low) / self.span


def _find_needed_range(request: Request, readout: float, widest_bin: float) -> tuple[float, float]:
    """Return a range outside which lies too little weight to pass for a level, or to pull one."""
    method = request.method
    weight_outside = WRAPPED_SHARE * method.min_weight
    relies_on_gap = widest_bin > method.find_widest_bin(readout, None)
    if relies_on_gap:
        harmless = method.min_weight * readout / widest_bin * _PULL_SHARE
        weight_outside = min(weight_outside, harmless)
    return request.bounds.find_range_to_read(weight_outside, method.wrapped_weight)


def _fit_range_to_bins(
    request: Request, low: float, high: float, widest_bin: float
) -> tuple[float, float, int]:
    """Return the ends of the range that lies around the circle, and the bits that read it."""
    settings: TimeSettings = request.settings
    given_bits = request.readout.num_bits
    if settings.energy_range is not None:
        low, high = settings.energy_range
    elif settings.time is not None:
        low, high = _fit_range_to_time(settings.time, low, high, request.bounds.mean)
    else:
        margins = 2 * request.method.margin
        num_bits = given_bits or choose_num_bits((high - low) / widest_bin + margins)
        num_bins = 2**num_bits
        # With too few bits given, the margins take half of the circle at most.
        usable_bins = max(num_bins - margins, num_bins / 2)
        # A range that the bins would overfill is stretched: a wider bin is a shorter circuit.
        span = num_bins * max(widest_bin, (high - low) / usable_bins)
        return (low + high - span) / 2, (low + high + span) / 2, num_bits
    return low, high, given_bits or choose_num_bits((high - low) / widest_bin)


def _fit_range_to_time(time: float, low: float, high: float, mean: float) -> tuple[float, float]:
    """Return a range 2π/``time`` long: around the one that is needed, or else around the mean."""
    span = math.tau / time
    spare = span - (high - low)
    if spare < 0:
        low = min(max(low, mean - span / 2), low - spare)
    else:
        low -= spare / 2
    return low, low + span
