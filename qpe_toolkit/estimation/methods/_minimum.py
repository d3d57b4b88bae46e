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
from qpe_toolkit.estimation.methods._tails import (
    EXTREME_BITS,
    compute_tails,
    find_radius,
    find_worst_tails,
)
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import (
    RANGE_TOO_NARROW,
    FittedPeak,
    Reading,
    SideInformation,
    describe_too_few_shots,
)

#: This share of a shot's chance to stray is for weight that wraps around, and the rest for the
#: window's tails. The tails fall exponentially, so the share lengthens a shot by only about 4%.
_WRAPPED_SHARE = 0.3
#: The widths of the prolate windows that are tried, in bins. Each step halves the tails at most.
_BANDWIDTHS = np.arange(0.4, 5.5, 0.05)
#: Counts of unknown origin are taken for noisy if ideal ones would look so this seldom.
_FALSE_ALARM = 1e-4


class _NoiselessExperiment(PhaseExperiment):
    noise_refusal = (
        "one noisy shot ruins a minimum, so method='minimum' needs a backend without noise; use "
        "method='robust', or method='kitaev' if one level holds most of the state"
    )


class _Sizing(NamedTuple):
    """A window, its radius in bins, the shots n, and the chance δ that one of them strays."""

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

    def find_widest_bin(self, half_width: float, gap: float | None) -> float:
        """No gap is needed or used."""
        return FIXED_SHARE * half_width / self._sizing.radius

    @property
    def margin(self) -> float:
        """A shot must not stray past an end. Four bins leave room for a window's harmonics."""
        return max(self._sizing.radius + 1, 4)

    @property
    def wrapped_weight(self) -> float:
        """A single wrapped shot could pass for the lowest level."""
        is_sized = bool(self.powers)
        return _WRAPPED_SHARE * (self.stray if is_sized else self._sizing.stray)

    def describe_level(self) -> str:
        """The lowest shot may be that of a lighter level."""
        return f"a level in this state with none of weight {self.min_weight:g} or more below it"

    def plan_shots(self) -> int:
        """Return the shots for which their number times their length is least."""
        return self._sizing.shots

    def size_for(
        self, num_bits: int, half_width: float, gap: float | None, shots: int | None
    ) -> Self:
        """Fix the window's shape too, and the radius that it has on this very register."""
        sizing = self._sizing
        method = super().size_for(num_bits, half_width, gap, shots)
        tails = compute_tails(sizing.window, min(num_bits, max(EXTREME_BITS)))
        radius_here = float(find_radius(tails, (1 - _WRAPPED_SHARE) * sizing.stray))
        radius = min(max(sizing.radius, radius_here), method.num_bins / 2)
        return replace(
            method, window=sizing.window, radius=radius, counted=sizing.shots, stray=sizing.stray
        )

    def build_experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the textbook's circuit, with this window."""
        return _NoiselessExperiment(unitary, state, self.num_bits, self.window)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Take the lowest shot that can be placed. Of phases, take the one that is hit most."""
        if known.noise.present:
            raise ValueError(_NoiselessExperiment.noise_refusal)
        outcomes, shots = np.array(sorted(counts[0].items())).T
        positions = (-outcomes if lowest else outcomes) % self.num_bins
        if known.noise.present is None and self._has_outliers(positions, shots, known):
            warning = "the shots lie far from the state's energy; are they ideal, and this plan's?"
            return Reading((), None, (warning,), noisy=True)
        if self.mirrored:
            positions = np.minimum(positions, self.num_bins - positions)

        # A shot between these positions cannot be that of a level that has wrapped around.
        first = known.unambiguous_arc[0] + self.radius
        last = known.unambiguous_arc[1] - self.radius
        if known.heavy_arc is not None:
            lowest_heavy = known.heavy_arc[0] - self.radius
            highest_heavy = known.heavy_arc[1] + self.radius
            if lowest_heavy < max(0, first) or highest_heavy > min(self.num_bins - 1, last):
                return Reading((), None, (RANGE_TOO_NARROW,))
        is_placed = (first <= positions) & (positions <= last)
        is_counted = self._draw_counted_shots(shots) > 0
        peaks = self._gather_peaks(positions[is_placed & is_counted], positions, shots)
        if not peaks:
            return Reading((), None)

        total_shots = int(shots.sum())
        if not lowest:
            return self._choose_heaviest(peaks, total_shots)
        if total_shots >= self.counted:
            return Reading(peaks, peaks[0])
        risk_of_missing = 1 - self.confidence - total_shots * self.stray
        visible_weight = 1 - risk_of_missing ** (1 / total_shots)
        return Reading(peaks, peaks[0], (describe_too_few_shots(total_shots, visible_weight),))

    def _draw_counted_shots(self, shots: np.ndarray) -> np.ndarray:
        """Draw the planned number of shots from more. The same counts always give the same draw."""
        if shots.sum() <= self.counted:
            return shots
        rng = np.random.default_rng(shots)
        drawn = rng.choice(shots.sum(), self.counted, replace=False)
        outcome_indices = np.searchsorted(shots.cumsum(), drawn, "right")
        return np.bincount(outcome_indices, minlength=len(shots))

    def _gather_peaks(
        self, counted_positions: np.ndarray, positions: np.ndarray, shots: np.ndarray
    ) -> tuple[FittedPeak, ...]:
        """Gather the shots that one level can explain. Each group stands at its lowest shot."""
        peaks = []
        ungathered = shots.copy()
        for position in np.unique(counted_positions).tolist():
            if not ungathered[positions == position].any():
                continue
            upward = (positions - position) % self.num_bins
            downward = (position - positions) % self.num_bins
            is_near = np.minimum(upward, downward) <= 2 * self.radius
            weight = float(ungathered[is_near].sum() / shots.sum())
            peaks.append(FittedPeak(float(position), weight, self.radius, self.radius))
            ungathered[is_near] = 0
        return tuple(peaks)

    def _choose_heaviest(self, peaks: tuple[FittedPeak, ...], shots: int) -> Reading:
        """A circle has no lowest phase. Say so if a sign test cannot rank the two heaviest."""
        heaviest = max(peaks, key=lambda peak: peak.weight)
        hits = sorted((round(peak.weight * shots) for peak in peaks), reverse=True)
        runner_up = hits[1] if len(hits) > 1 else 0
        if runner_up > 0 and bdtr(runner_up, hits[0] + runner_up, 0.5) > 1 - self.confidence:
            doubt = (
                f"the phase is a true one, but {shots} shots cannot show that it is the heaviest"
            )
            return Reading(peaks, heaviest, (doubt,))
        return Reading(peaks, heaviest)

    def _has_outliers(
        self, positions: np.ndarray, shots: np.ndarray, known: SideInformation
    ) -> bool:
        """Tell whether too many shots lie where the state has next to no weight."""
        outliers = 0
        for first, last in known.empty_arcs:
            # Only a shot that lies more than the radius inside an arc counts.
            depth = (positions - first - self.radius) % self.num_bins
            outliers += int(shots[depth < last - first - 2 * self.radius].sum())
        chance = min(1.0, known.weight_in_arcs + self.stray)
        return outliers > 0 and bdtrc(outliers - 1, int(shots.sum()), chance) < _FALSE_ALARM

    @property
    def _sizing(self) -> _Sizing:
        return _find_cheapest_sizing(self.window, self.confidence, self.min_weight)


@functools.lru_cache(maxsize=256)
def _find_cheapest_sizing(window: Window, confidence: float, min_weight: float) -> _Sizing:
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
        betas = [round(math.pi * bandwidth, 6) for bandwidth in _BANDWIDTHS.tolist()]
        windows = [Window("prolate", beta=beta) for beta in betas]
    radii_by_window = []
    for candidate in windows:
        tails = find_worst_tails(candidate)
        radii_by_window.append(find_radius(tails, (1 - _WRAPPED_SHARE) * strays))
    radii = np.array(radii_by_window)

    best_window, best_shots = np.unravel_index(np.argmin(radii * shots), radii.shape)
    radius = float(radii[best_window, best_shots])
    if radius == math.inf:
        raise ValueError(
            f"the {window.name} window's tails are too heavy for the minimum of {fewest:,} shots "
            "at this confidence; raise min_weight, lower the confidence, or leave the window unset"
        )
    return _Sizing(windows[best_window], radius, int(shots[best_shots]), float(strays[best_shots]))
