"""Kitaev's method: Hadamard tests at doubling times, for a level that holds most of the state."""

import cmath
import math
from dataclasses import dataclass
from typing import ClassVar

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.estimation.methods._base import FIXED_SHARE, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import RANGE_TOO_NARROW, FittedPeak, Reading, SideInformation

#: While each round's angle errs by less than this, the next round picks the right branch.
_ANGLE = math.pi / 3
#: The other levels alone can turn the signal by that angle where the weight is 4 − 2√3 = 0.536.
_LEAST_WEIGHT = 0.54
#: Noise may use up this share of the signal's clearance. It costs 1/(1 − share)² in shots.
_NOISE_SHARE = 1 / 5
#: A round with no signal left passes for sound with this share of the risk, at most.
_DEAD_SHARE = 1 / 5
#: With many shots, sound counts are taken for noisy with this share of the risk, at most.
_ALARM_SHARE = 1 / 50


@dataclass(frozen=True)
class Kitaev(Method):
    r"""Phase estimation from the angles of $z_j = \langle U^{2^j} \rangle$, one round for each bit.

    The angle of $z_j$ leaves $2^j$ branches for the phase, and each round takes the one nearest to
    the last round's. That is right while every angle errs by less than $\pi/3$. With a level of
    weight $w$, it does so unless the measured $z_j$ is moved toward one of two lines by

    $$\alpha = \frac{\sqrt3}{2} w - (1 - w)$$

    Noise may move it by $\nu = \alpha/5$. By Hoeffding's inequality, $m$ rounds with $n$ shots of
    each circuit then fail with a probability of at most $2m\,e^{-n(\alpha - \nu)^2/2}$.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Kimmel, Low and Yoder, Robust calibration of a universal single-qubit gate-set via robust
          phase estimation, arXiv:1502.02677.
        - Ni, Li and Ying, On low-depth algorithms for quantum phase estimation, arXiv:2302.02454.
    """

    few_shots: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.min_weight < _LEAST_WEIGHT:
            raise ValueError(
                f"method='kitaev' needs a dominant level: min_weight must be {_LEAST_WEIGHT} or "
                f"more, got {self.min_weight:g}; method='minimum' and 'robust' take any"
            )
        if self.mirrored:
            raise ValueError(
                "method='kitaev' needs a dominant phase, and a walk splits each level between two; "
                "use evolution='trotter', or method='minimum'"
            )

    def find_widest_bin(self, half_width: float, gap: float | None) -> float:
        """The last power is half the number of bins, so its angle of π/3 is a third of a bin."""
        return FIXED_SHARE * half_width * math.pi / _ANGLE

    @property
    def margin(self) -> float:
        """A whole interval is two thirds of a bin."""
        return 1.0

    @property
    def widths(self) -> list[int]:
        """Each round has two circuits."""
        return [1] * (2 * self.num_bits)

    def plan_shots(self) -> int:
        """Return the shots of the theorem, or more where a lost signal would not show in those.

        Shot noise alone passes a length x with the probability exp(−n·x²/2).
        """
        risk = _DEAD_SHARE * (1 - self.confidence)
        shots_to_see_loss = math.ceil(-2 * math.log(risk) / (self._shortest_signal / 2) ** 2)
        return max(self._proven_shots, shots_to_see_loss)

    def describe(self) -> str:
        """Say how long the longest evolution is, and how much noise is tolerated."""
        noise = self._tolerated_noise
        return f"powers up to {self.powers[-1]:,}, for noise up to {noise:.2g} in the signal"

    def describe_level(self) -> str:
        """Only one level can hold so much."""
        return f"the level that holds {self.min_weight:g} or more of this state"

    def build_experiment(self, unitary: Evolution, state: State) -> HadamardExperiment:
        """Return the Hadamard tests."""
        return HadamardExperiment(unitary, state, self.powers)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Follow the branches for as long as one dominant level explains the counts."""
        shots = min(sum(histogram.values()) for histogram in counts)
        if shots < self._proven_shots:
            warning = f"{shots:,} shots are too few: the confidence needs {self._proven_shots:,}"
            return Reading((), None, (warning,))

        signal = _read_signal(counts, conjugate=lowest)
        angles = self._follow_branches(signal, shots)
        warnings: tuple[str, ...] = ()
        if len(angles) < len(signal):
            warnings = (self._describe_lost_signal(self.powers[len(angles)]),)
            # A fading signal may have been too weak already in the round before.
            angles = angles[:-1]
        if not angles:
            return Reading((), None, warnings)

        bins_per_radian = self.num_bins / math.tau
        position = angles[-1] % math.tau * bins_per_radian
        radius = _ANGLE / 2 ** (len(angles) - 1) * bins_per_radian
        if known.heavy_arc is not None:
            # The level lies in that arc, which must single out one turn of the circle.
            first = known.heavy_arc[0] - radius
            last = known.heavy_arc[1] + radius
            position = first + (position - first) % self.num_bins
            if position > last:
                warning = "this state can have no dominant level there; are the counts this plan's?"
                return Reading((), None, (*warnings, warning))
            if position + self.num_bins <= last:
                return Reading((), None, warnings or (RANGE_TOO_NARROW,))
        peak = FittedPeak(position, _estimate_weight(signal, angles), radius, radius)
        return Reading((peak,), peak, warnings)

    def _follow_branches(self, signal: list[complex], shots: int) -> list[float]:
        """Return each round's estimate, up to the first round that no angle θ can explain.

        A sound z_j lies within the other levels' weight, the noise and the shot noise of
        w·exp(i·2^j·θ). By the law of cosines that confines θ, and all rounds must agree.
        """
        weight = self.min_weight
        false_alarm = _ALARM_SHARE * (1 - self.confidence)
        shot_noise = 2 * math.sqrt(math.log(4 * len(signal) / false_alarm) / shots)
        shot_noise = min(self._shortest_signal / 2, shot_noise)
        distance = 1 - weight + self._tolerated_noise + shot_noise

        angles: list[float] = []
        least_angle = -math.inf
        most_angle = math.inf
        for power, z in zip(self.powers, signal, strict=True):
            if abs(abs(z) - weight) > distance:
                break
            previous = angles[-1] if angles else 0.0
            angle = previous + math.remainder(cmath.phase(z) - power * previous, math.tau) / power
            cosine = (abs(z) ** 2 + weight**2 - distance**2) / (2 * abs(z) * weight)
            leeway = math.acos(min(1.0, cosine)) / power
            least_angle = max(least_angle, angle - leeway)
            most_angle = min(most_angle, angle + leeway)
            if least_angle > most_angle:
                break
            angles.append(angle)
        return angles

    def _describe_lost_signal(self, power: int) -> str:
        return (
            f"at the power {power:,} the counts show more noise than the "
            f"{self._tolerated_noise:.2g} that is tolerated, or no level holds "
            f"min_weight={self.min_weight:g}; "
            "the longer circuits are not used, and the confidence is not proven"
        )

    @property
    def _clearance(self) -> float:
        """The α of the theorem."""
        return self.min_weight * math.sin(_ANGLE) - (1 - self.min_weight)

    @property
    def _tolerated_noise(self) -> float:
        """Its ν: how far noise may move the expected signal of any round."""
        return _NOISE_SHARE * self._clearance

    @property
    def _shortest_signal(self) -> float:
        """The least length of the expected signal: the other levels and the noise all oppose it."""
        return 2 * self.min_weight - 1 - self._tolerated_noise

    @property
    def _proven_shots(self) -> int:
        """The n at which the theorem's probability of a failure is the risk."""
        logarithm = math.log(2 * self.num_bits / (1 - self.confidence))
        return math.ceil(2 * logarithm / (self._clearance - self._tolerated_noise) ** 2)


def _read_signal(counts: list[Histogram], *, conjugate: bool) -> list[complex]:
    """Return each round's z_j, from its two circuits for the real and the imaginary part."""
    means = [1 - 2 * histogram.get(1, 0) / sum(histogram.values()) for histogram in counts]
    signal = [complex(real, imag) for real, imag in zip(means[::2], means[1::2], strict=True)]
    return [z.conjugate() for z in signal] if conjugate else signal


def _estimate_weight(signal: list[complex], angles: list[float]) -> float:
    """Average the level's part of the later rounds, in which the other parts point every way."""
    later_rounds = range(len(angles) // 2, len(angles))
    parts = [(signal[j] * cmath.exp(-1j * 2**j * angles[-1])).real for j in later_rounds]
    return min(1.0, max(0.0, sum(parts) / len(parts)))
