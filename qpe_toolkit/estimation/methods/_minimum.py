"""The minimum method: the lowest of a few shots, each of which lands close to a level."""

import functools
import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import bdtr, bdtrc

from qpe_toolkit._checks import require_integer, require_positive, require_probability
from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.estimation.methods._base import FIXED_SHARE, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import (
    RANGE_TOO_NARROW,
    FittedPeak,
    Reading,
    SideInformation,
    overlooked,
)

#: This share of a shot's chance to stray is for weight that wraps around, and the rest for the
#: window's tails. The tails fall exponentially, so the share lengthens a shot by only about 4%.
_WRAPPED_SHARE = 0.3
#: Half-widths and phases are tried on a grid with so many points in a bin, up to so many bins.
_POINTS_PER_BIN, _WIDEST = 128, 12
#: Between two points of that grid a window's tails are less than 0.1% above their largest value on
#: it. They are taken this much larger, and no smaller than the rounding of a sum close to 1.
_GRID_FACTOR, _ROUNDING = 1.005, 1e-14
#: The widths of the prolate windows that are tried, in bins. Each step halves the tails at most.
_BANDWIDTHS = np.arange(0.4, 5.5, 0.05)
#: A plan holds for the smallest and the largest registers. Those between have tails between.
_EXTREME_BITS = (4, 12)
#: Counts of unknown origin are taken for noisy if ideal ones would look so this seldom.
_FALSE_ALARM = 1e-4


class _NoiselessExperiment(PhaseExperiment):
    noise_refusal = (
        "one noisy shot ruins a minimum, so method='minimum' needs a backend without noise; use "
        "method='robust', or method='kitaev' if one level holds most of the state"
    )


class _Sizing(NamedTuple):
    window: Window
    radius: float
    shots: int
    stray: float


@dataclass(frozen=True)
class Minimum(Method):
    r"""The lowest of $n$ shots of phase estimation, with a window whose tails are tiny.

    A shot picks a level with the probability of its weight, and lands within ``radius`` of it but
    for a probability $\delta$. So the lowest shot is within that radius of a level, and no level of
    weight $w$ lies further below it, with a probability of at least

    $$1 - (1 - w)^n - n\delta$$

    Attributes:
        radius: The half-width of an interval, in bins.
        counted: The $n$ of the theorem. Further shots would only be further chances to stray.
        stray: Its $\delta$, which includes the weight that wraps around.

    References:
        - Berry et al., Rapid initial state preparation for the quantum simulation of strongly
          correlated molecules, arXiv:2409.11748.
    """

    windows: ClassVar[tuple[str, ...]] = ("prolate", "kaiser", "sine")
    few_shots: ClassVar[bool] = True

    radius: float = 1.0
    counted: int = 1
    stray: float = 0.5

    def __post_init__(self) -> None:
        require_positive("radius", self.radius)
        require_integer("counted", self.counted)
        require_probability("stray", self.stray)

    def widest_bin(self, half_width: float, gap: float | None) -> float:
        """No gap is needed or used."""
        return FIXED_SHARE * half_width / self._sizing().radius

    @property
    def margin(self) -> float:
        """A shot must not stray past an end. Four bins leave room for a window's harmonics."""
        return max(self._sizing().radius + 1, 4)

    @property
    def wrapped_weight(self) -> float:
        """A single wrapped shot could pass for the lowest level."""
        sized = bool(self.powers)
        return _WRAPPED_SHARE * (self.stray if sized else self._sizing().stray)

    @property
    def finds(self) -> str:
        """The lowest shot may be that of a lighter level."""
        return f"a level in this state with none of weight {self.min_weight:g} or more below it"

    def shots_needed(self) -> int:
        """Return the shots for which their number times their length is least."""
        return self._sizing().shots

    def sized(self, num_bits: int, half_width: float, gap: float | None, shots: int | None) -> Self:
        """Fix the window's shape too, and the radius that it has on this very register."""
        window, radius, counted, stray = self._sizing()
        method = super().sized(num_bits, half_width, gap, shots)
        own = _radius(_tails(window, min(num_bits, _EXTREME_BITS[1])), (1 - _WRAPPED_SHARE) * stray)
        radius = min(max(radius, float(own)), 2**num_bits / 2)
        return replace(method, window=window, radius=radius, counted=counted, stray=stray)

    def experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the textbook's circuit, with this window."""
        return _NoiselessExperiment(unitary, state, self.num_bits, self.window)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Take the lowest shot that can be placed. Of phases, take the one that is hit most."""
        if known.noise.present:
            raise ValueError(_NoiselessExperiment.noise_refusal)
        size, radius = 2**self.num_bits, self.radius
        outcomes, shots = np.array(sorted(counts[0].items())).T
        positions = (-outcomes if lowest else outcomes) % size
        if known.noise.present is None and self._look_noisy(positions, shots, known):
            warning = "the shots lie far from the state's energy; are they ideal, and this plan's?"
            return Reading((), None, (warning,), noisy=True)
        if self.mirrored:
            positions = np.minimum(positions, size - positions)
        first, last = known.unambiguous_arc
        if known.heavy_arc is not None:
            below, above = known.heavy_arc[0] - radius, known.heavy_arc[1] + radius
            if below < max(0, first + radius) or above > min(size - 1, last - radius):
                return Reading((), None, (RANGE_TOO_NARROW,))
        placed = (first + radius <= positions) & (positions <= last - radius)
        peaks = self._peaks(positions[placed & (self._counted(shots) > 0)], positions, shots)
        if not peaks:
            return Reading((), None)
        if not lowest:
            return self._heaviest(peaks, int(shots.sum()))
        warnings: tuple[str, ...] = ()
        if (taken := int(shots.sum())) < self.counted:
            missing = 1 - self.confidence - taken * self.stray
            warnings = (overlooked(taken, 1 - missing ** (1 / taken)),)
        return Reading(peaks, peaks[0], warnings)

    def _counted(self, shots: np.ndarray) -> np.ndarray:
        """Draw the planned number of shots from more. The same counts always give the same draw."""
        if shots.sum() <= self.counted:
            return shots
        rng = np.random.default_rng(shots)
        drawn = rng.choice(shots.sum(), self.counted, replace=False)
        return np.bincount(np.searchsorted(shots.cumsum(), drawn, "right"), minlength=len(shots))

    def _peaks(
        self, counted: np.ndarray, positions: np.ndarray, shots: np.ndarray
    ) -> tuple[FittedPeak, ...]:
        """Gather the shots that one level can explain. Each group stands at its lowest shot."""
        peaks: list[FittedPeak] = []
        size, left = 2**self.num_bits, shots.copy()
        for position in np.unique(counted).tolist():
            if left[positions == position].any():
                near = np.minimum((positions - position) % size, (position - positions) % size)
                weight = float(left[near <= 2 * self.radius].sum() / shots.sum())
                peaks.append(FittedPeak(float(position), weight, self.radius, self.radius))
                left[near <= 2 * self.radius] = 0
        return tuple(peaks)

    def _heaviest(self, peaks: tuple[FittedPeak, ...], shots: int) -> Reading:
        """A circle has no lowest phase. Say so if a sign test cannot rank the two heaviest."""
        best = max(peaks, key=lambda peak: peak.weight)
        *_, second, most = sorted([0, *(round(peak.weight * shots) for peak in peaks)])
        if second and bdtr(second, most + second, 0.5) > 1 - self.confidence:
            doubt = (
                f"the phase is a true one, but {shots} shots cannot show that it is the heaviest"
            )
            return Reading(peaks, best, (doubt,))
        return Reading(peaks, best)

    def _look_noisy(self, positions: np.ndarray, shots: np.ndarray, known: SideInformation) -> bool:
        """Tell whether too many shots lie where the state has next to no weight."""
        size, outlying = 2**self.num_bits, 0
        for first, last in known.empty_arcs:
            within = (positions - first - self.radius) % size < last - first - 2 * self.radius
            outlying += int(shots[within].sum())
        chance = min(1.0, known.weight_in_arcs + self.stray)
        return outlying > 0 and bdtrc(outlying - 1, int(shots.sum()), chance) < _FALSE_ALARM

    def _sizing(self) -> _Sizing:
        return _cheapest(self.window, self.confidence, self.min_weight)


@functools.lru_cache(maxsize=256)
def _cheapest(window: Window, confidence: float, min_weight: float) -> _Sizing:
    """Return the shots and the radius of least product. A shot's time grows as its radius does.

    A prolate window that was given by its name alone gets the shape that suits them best.
    """
    risk = 1 - confidence
    fewest = 1 if min_weight == 1 else math.floor(math.log(risk) / math.log1p(-min_weight)) + 1
    # With half as many shots again, the level is missed in a small part of the risk only.
    shots = np.unique(np.linspace(fewest, 1.5 * fewest + 1, 64).astype(int))
    strays = (risk - (1 - min_weight) ** shots) / shots
    windows = [window]
    if window == Window("prolate"):
        windows = [Window("prolate", beta=round(math.pi * own, 6)) for own in _BANDWIDTHS.tolist()]
    tails = (np.maximum(*(_tails(own, bits) for bits in _EXTREME_BITS)) for own in windows)
    radii = np.array([_radius(own, (1 - _WRAPPED_SHARE) * strays) for own in tails])
    shape, count = np.unravel_index(np.argmin(radii * shots), radii.shape)
    if radii[shape, count] == math.inf:
        raise ValueError(
            f"the {window.name} window's tails are too heavy for the minimum of {fewest:,} shots "
            "at this confidence; raise min_weight, lower the confidence, or leave the window unset"
        )
    return _Sizing(
        windows[shape], float(radii[shape, count]), int(shots[count]), float(strays[count])
    )


@functools.lru_cache(maxsize=512)
def _tails(window: Window, num_bits: int) -> np.ndarray:
    """Return the chance that a shot lands beyond each radius of the grid, at the worst phase.

    At that phase an outcome has just left the radius on one side, or lies somewhere between two
    such places. Outcomes at exactly the radius count as beyond it, which covers both.
    """
    points, widest = _POINTS_PER_BIN, min(_WIDEST, 2**num_bits // 2)
    kernel = window.kernel(np.arange(widest * points + 1) / points, num_bits)
    # Row f holds the outcomes at f, f + 1 and so on above the phase, and at 1 − f, 2 − f below it.
    fractions, bins = np.arange(points // 2 + 1)[:, None], points * np.arange(widest)
    distances = np.hstack([bins + fractions, bins + points - fractions])
    masses = np.zeros((len(fractions), len(kernel) + 1))
    np.add.at(masses, (fractions, distances + 1), kernel[distances])
    tails = _GRID_FACTOR * (1 - masses.cumsum(axis=1)[:, :-1].min(axis=0)) + _ROUNDING
    return np.pad(tails, (0, (_WIDEST - widest) * points), mode="edge")


def _radius(tails: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
    """Return the least radius, in bins, beyond which the ``tails`` are ``allowed``."""
    places = np.searchsorted(-tails, -np.asarray(allowed))
    return np.where(places < len(tails), places / _POINTS_PER_BIN, math.inf)
