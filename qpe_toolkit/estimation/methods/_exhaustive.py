"""The exhaustive method: so many shots on an unbiased start that every low level is hit."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import gammainccinv, pdtrc

from qpe_toolkit._checks import require_integer, require_positive
from qpe_toolkit._counts import Histogram
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._quadrature import NODE_BINS, Aim
from qpe_toolkit.circuits._exhaustive import ExhaustiveExperiment
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.estimation.methods._base import FIXED_SHARE, Method
from qpe_toolkit.estimation.methods._tails import EXTREME_BITS, find_radius, find_worst_tails
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._groups import Group, gather_groups
from qpe_toolkit.inference._peaks import Reading, SideInformation

#: A missed level, a stray shot and a wrong degeneracy each get this share of the risk, so a proof
#: fails far more seldom than the confidence allows. The shots grow only with its logarithm.
_RISK_SHARE = 1 / 200
#: A random start is unlucky in this share of the risk. The shots grow as its inverse.
_UNLUCKY_SHARE = 1 / 25
#: A shot lands within the half-width over this of its level. Levels are then told apart to a
#: quarter of the precision, and a gap is known to half of it.
_RADII_PER_HALF_WIDTH = 8
#: The tails of the widest window that the harmonics can make, on a register of 6 bits or more.
_LEAST_STRAY = 1e-12
#: NumPy draws so many shots exactly, since a double holds them.
_MOST_SHOTS = 2**52
#: An engine that approximates the levels keeps at least this share of each one's weight.
_KEPT_SHARE = 0.75


class _Sizing(NamedTuple):
    """A window with its radius in bins, the shots, and the strays that a bin is allowed."""

    window: Window
    radius: float
    shots: int
    strays: int


@dataclass(frozen=True)
class Exhaustive(Method):
    r"""Phase estimation on a start in which every level has at least ``min_weight``.

    A shot lands within ``radius`` of a level, but for a probability $\delta$. A bin counts if it
    has more shots than can have strayed in all, so a level lies within the radius of every bin that
    counts. The shots are so many that each of the lowest levels fills such a bin. With no stray
    allowed, $n$ shots miss one of $k$ levels of weight $w$, or stray, with a probability of at most

    $$k (1 - w)^n + n\delta$$

    Attributes:
        num_levels: How many groups of levels are read, from the lowest up.
        radius: In bins, with what an engine may add to it.
        strays: The most shots that land beyond the radius.
        dimension: The dimension $D$ of the sector, if the shots suffice to count each level's
            states. By Hoeffding's inequality $2D^2 \ln(2/p)$ of them give its weight to within
            $1/2D$, but for a probability $p$.

    References:
        - Berry et al., Rapid initial state preparation for the quantum simulation of strongly
          correlated molecules, arXiv:2409.11748.
    """

    windows: ClassVar[tuple[str, ...]] = ("prolate",)
    few_shots: ClassVar[bool] = True

    num_levels: int = 1
    radius: float = 1.0
    strays: int = 0
    dimension: int | None = None

    def __post_init__(self) -> None:
        require_integer("num_levels", self.num_levels)
        require_positive("radius", self.radius)
        require_integer("strays", self.strays, least=0)

    @classmethod
    def for_mixed_start(
        cls, dimension: int, num_levels: int, confidence: float, qubits: int, *, counts_states: bool
    ) -> Self:
        """Size the shots so that every one of a sector's levels is hit."""
        risk = _RISK_SHARE * (1 - confidence)
        least_shots = 0
        if counts_states:
            least_shots = math.ceil(2 * dimension**2 * math.log(2 * dimension / risk))
        sizing = _find_sizing(1 / dimension, risk / dimension, risk, least_shots)
        method = cls._from_sizing(sizing, 1 / dimension, num_levels, confidence, qubits)
        return replace(method, dimension=dimension if counts_states else None)

    @classmethod
    def for_random_start(cls, size: int, num_levels: int, confidence: float, qubits: int) -> Self:
        """Size the shots for a random vector of at most ``size`` dimensions."""
        risk = _RISK_SHARE * (1 - confidence)
        weight = _UNLUCKY_SHARE * (1 - confidence) / num_levels / size
        sizing = _find_sizing(_KEPT_SHARE * weight, risk / num_levels, risk, least_shots=0)
        return cls._from_sizing(sizing, weight, num_levels, confidence, qubits)

    @classmethod
    def _from_sizing(
        cls, sizing: _Sizing, weight: float, num_levels: int, confidence: float, qubits: int
    ) -> Self:
        return cls(
            confidence=confidence,
            min_weight=weight,
            window=sizing.window,
            system_qubits=qubits,
            shots=sizing.shots,
            num_levels=num_levels,
            radius=sizing.radius + NODE_BINS,
            strays=sizing.strays,
        )

    def find_widest_bin(self, half_width: float, gap: float | None) -> float:
        """No gap is needed or used."""
        return FIXED_SHARE * half_width / _RADII_PER_HALF_WIDTH / self.radius

    @property
    def margin(self) -> float:
        """A shot must not stray past an end. The walk then has at least 6 bits."""
        return self.radius + 1

    @property
    def aim(self) -> Aim:
        """An engine must resolve the lowest levels, however light they are."""
        return replace(super().aim, min_weight=self.min_weight, lowest_levels=self.num_levels)

    def plan_shots(self) -> int:
        """Return the shots, which do not depend on the bits."""
        return self.shots

    def describe_level(self) -> str:
        """No level is too light."""
        return "the lowest level of the sector"

    def build_experiment(self, unitary: Evolution, state: State) -> ExhaustiveExperiment:
        """Return the textbook's circuit, with this window."""
        return ExhaustiveExperiment(unitary, state, self.num_bits, self.window)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Return the lowest groups of levels, and choose the first."""
        if known.noise.present:
            raise ValueError(ExhaustiveExperiment.noise_refusal)
        peaks = tuple(group.peak for group in self.gather_groups(counts[0]))
        return Reading(peaks, peaks[0] if peaks else None)

    def gather_groups(self, counts: Histogram) -> list[Group]:
        """Gather the shots of each level, and the levels that are closer than the half-width."""
        outcomes, shots = np.array(list(counts.items())).T
        positions = -outcomes % self.num_bins
        if self.mirrored:
            positions = np.minimum(positions, self.num_bins - positions)
        positions, labels = np.unique(positions, return_inverse=True)
        shots = np.bincount(labels, shots)
        does_count = shots > self.strays
        # Distances are compared in energy, in units of the most that one bin stands for.
        energies = positions[does_count].astype(float)
        if self.mirrored:
            bins_per_radian = self.num_bins / math.tau
            energies = -bins_per_radian * np.cos(energies / bins_per_radian)
        weights = shots[does_count] / shots.sum()
        groups = gather_groups(
            positions[does_count], energies, weights, self.radius, self.half_width
        )
        return list(itertools.islice(groups, self.num_levels))

    def count_states(self, group: Group) -> int | None:
        """Return how many states a group has, if the shots tell."""
        if self.dimension is None or group.is_cut:
            return None
        return round(group.peak.weight * self.dimension)

    def require_sound(self) -> None:
        """A level may here be far lighter than any that a fit could find."""
        require_positive("min_weight", self.min_weight)
        Method.require_sound(replace(self, min_weight=1.0))


def _find_sizing(weight: float, miss: float, risk: float, least_shots: int) -> _Sizing:
    """Size a run that may ``miss`` a level of some weight so often, and err by strays at ``risk``.

    The window is made so wide that no shot strays. Where none is that wide, some strays are
    allowed, and the fullest bin of a level must then have more shots than that.
    """
    shots = max(least_shots, math.ceil(-math.log(miss) / weight))
    stray = max(risk / shots, _LEAST_STRAY)
    window, radius = _choose_window(stray)
    fullest_share = float(window.kernel(np.array(0.5), max(EXTREME_BITS)))
    strays = 0
    while shots <= _MOST_SHOTS:
        if pdtrc(strays, shots * stray) <= risk:
            return _Sizing(window, radius, shots, strays)
        strays += 1 + strays // 8
        # A binomial number falls short no more often than Poisson's of the same mean.
        hits = gammainccinv(strays + 1, miss)
        shots = max(least_shots, math.ceil(hits / (fullest_share * weight)))
    raise TooLargeError(
        "an exhaustive run would take more than 2^52 shots; lower the confidence or the levels, or "
        "choose a smaller sector"
    )


def _choose_window(stray: float) -> tuple[Window, float]:
    """Return a prolate window, and the radius beyond which a shot lands so seldom.

    Its tails are about 4√(πβ)·exp(−2β) beyond β/π bins (Slepian, J. Math. Phys. 44, 99 (1965)).
    """
    beta = math.ceil(4 - math.log(stray)) / 2
    window = Window("prolate", beta=beta)
    return window, float(find_radius(find_worst_tails(window), stray))
