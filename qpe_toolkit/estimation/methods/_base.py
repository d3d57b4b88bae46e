"""What a way of measuring phases offers to the planner."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from qpe_toolkit._checks import (
    require_choice,
    require_integer,
    require_positive,
    require_probability,
    require_real,
)
from qpe_toolkit._counts import Histogram, Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._mitigation import NO_MITIGATION, Mitigation
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import MAX_BITS, Experiment
from qpe_toolkit.circuits._windows import Window, as_window
from qpe_toolkit.estimation._budget import require_size
from qpe_toolkit.estimation._catalogue import METHODS
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.product_formulas._trotter import Trotter
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._low_shots import LowShots
from qpe_toolkit.inference._peaks import FittedPeak, Reading, SideInformation
from qpe_toolkit.inference._true_levels import widen_to_true_levels
from qpe_toolkit.storage._converter import store_kinds

#: The least ``min_weight``. Lighter levels are lost in the misfit of a heavy peak's tails.
_LIGHTEST = 1e-4
#: A register has at least so many bits, since the default window's two margins take seven bins.
_FEWEST_BITS = 3
#: With a gap, a bin is at most so many half-widths. The shots grow as its square. Calibrated.
PARTS_PER_BIN = 16
#: An isolated eigenvalue's interval takes this share of the half-width at least. Above 1, intervals
#: would exceed the precision. Calibrated.
ISOLATED_SHARE = 0.9
#: Weight outside the range wraps around the circle, and must not pass for a level. The analysis
#: trusts a range up to half of ``min_weight`` outside it, and a plan keeps to half of that.
WRAPPED_SHARE = 1 / 4
#: An interval of a fixed width takes this share of the half-width. The rest covers the rounding of
#: its ends, which at the finest precision that is allowed is 0.4% of it.
FIXED_SHARE = 0.995


@dataclass(frozen=True)
class Forecast:
    """What a method expects of counts from circuits whose fidelities are known.

    Attributes:
        half_width: That of the interval, in bins. It is infinite if no level will stand out.
        visible_weight: The weight from which a level will not be overlooked. The half-width can be
            relied on only if this is within ``min_weight``.
        satellite_distance: A level of ``min_weight`` so many bins below a heavier one can pass for
            its satellite. The interval is then extended down to it.
        clearance: It is not extended for a peak within so many bins, which the gap rules out.
    """

    half_width: float
    visible_weight: float
    satellite_distance: float = 0.0
    clearance: float = 0.0


@dataclass(frozen=True)
class Method(ABC):
    """A way to measure the eigenphases of a unitary, with its settings.

    A method knows no energies. It works on the circle of phases, which is cut into 2^num_bits
    *bins*, and every distance here is in bins. An `Encoding` turns bins into energies.

    The planner first asks `find_widest_bin` and `margin`, to choose the bits. It then calls
    `size_for`, and the sized method does `build_experiment` and `read`. A subclass is listed in
    `METHODS`. Any fields that it adds are stored by their names and annotations.

    Attributes:
        confidence: The probability with which an interval holds an eigenphase.
        min_weight: The weight in the initial state from which a level must not be overlooked.
        window: The window of the phase register.
        system_qubits: The width of U, which limits how many levels there are.
        num_bits: The number of bits to which a phase is resolved.
        powers: The powers of U that are controlled. There are none until the method is sized.
        shots: The shots of each circuit.
        half_width: The read-out part of the error budget: how far an interval may extend to either
            side of its estimate.
        gap: How far the next level is said to be, if the method relies on that.
        mirrored: Whether each level shows at two opposite positions, with half its weight at each.
    """

    #: The windows that the method can use, the default first.
    windows: ClassVar[tuple[str, ...]] = ("uniform",)
    #: Whether the method is the one to recommend for noisy counts.
    tolerates_noise: ClassVar[bool] = False
    #: Whether the shots are too few to survey the spectrum. The analysis then cannot test the peaks
    #: against the state's moments, or follow them from run to run, and `read` places its level.
    few_shots: ClassVar[bool] = False
    #: Whether its circuits control U. If not, U must be a product formula: see `suit_formula`.
    controls_evolution: ClassVar[bool] = True
    #: Whether a circuit acts on what it has measured. It then takes no mitigation.
    is_dynamic: ClassVar[bool] = False
    #: What a noisy backend does to its circuits, unless the user says otherwise.
    default_mitigation: ClassVar[Mitigation] = NO_MITIGATION

    confidence: float
    min_weight: float
    window: Window
    system_qubits: int
    num_bits: int = 1
    powers: tuple[int, ...] = ()
    shots: int = 1
    half_width: float = 1.0
    gap: float | None = None
    mirrored: bool = False

    @abstractmethod
    def find_widest_bin(self, half_width: float, gap: float | None) -> float:
        """Return the widest bin with which intervals keep to ``half_width``, in the same unit."""

    @property
    @abstractmethod
    def margin(self) -> float:
        """How many bins a level must keep from the ends of the range, which meet on the circle."""

    @abstractmethod
    def plan_shots(self) -> int:
        """Return the shots of each circuit that the other settings call for."""

    @abstractmethod
    def build_experiment(self, unitary: Evolution, state: State) -> Experiment:
        """Return what is to be run."""

    @abstractmethod
    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Find the peaks, and choose one.

        Args:
            counts: One histogram for each circuit.
            known: What is known beside the counts.
            lowest: If true, a position is minus the phase, so that it rises with the energy, and
                the lowest peak of at least `min_weight` is chosen. Otherwise a position is the
                phase, and the heaviest peak is chosen.
        """

    @property
    def name(self) -> str:
        """The name under which the method is listed."""
        return METHODS.find_name(self)

    @property
    def num_bins(self) -> int:
        """How many bins the circle has."""
        return 2**self.num_bits

    @property
    def widths(self) -> list[int]:
        """How many bits each circuit measures. By default one circuit measures a whole phase."""
        return [self.num_bits]

    @property
    def num_images(self) -> int:
        """How many peaks share a level's weight."""
        return 2 if self.mirrored else 1

    @property
    def aim(self) -> Aim:
        """What an engine that approximates the levels must resolve."""
        return Aim(
            min_weight=self.min_weight / self.num_images,
            bin=1 / self.num_bins,
            half_width=self.reachable_half_width / self.num_bins,
        )

    @property
    def reachable_half_width(self) -> float:
        """The half-width, or the finest one that shots are planned for if that is more."""
        return max(self.half_width, 1 / PARTS_PER_BIN)

    @property
    def wrapped_weight(self) -> float:
        """The weight that may wrap around the circle, to where a level could be reported."""
        return WRAPPED_SHARE * self.min_weight

    @property
    def steps_multiple(self) -> int:
        """The Trotter steps of U must be a multiple of this."""
        return 1

    def suit_formula(self, formula: Trotter, state: State) -> Self:
        """Return a method that does not control U, set for this formula. It may refuse it."""
        return self

    def list_powers(self, num_bits: int) -> tuple[int, ...]:
        """Return the powers of U that resolve ``num_bits``: by default 1, 2, 4 and so on."""
        return tuple(2**bit for bit in range(num_bits))

    def needs_gap(self, gap: float, half_width: float) -> bool:
        """Tell whether a ``gap`` is needed to keep to ``half_width``, and wide enough to serve."""
        return False

    def size_for(
        self, num_bits: int, half_width: float, gap: float | None, shots: int | None
    ) -> Self:
        """Return the method with these settings, and with the shots that they need unless given."""
        # This refuses a register that is too large for the window's circuit.
        as_window(self.window, num_bits)
        if not gap or not self.needs_gap(gap, half_width):
            gap = None
        powers = self.list_powers(num_bits)
        method = replace(self, num_bits=num_bits, powers=powers, half_width=half_width, gap=gap)
        return replace(method, shots=shots or method.plan_shots())

    def read_outcome(self, outcome: Outcome, known: SideInformation, *, lowest: bool) -> Reading:
        """`read` a run's counts, and allow for the error of its engine."""
        reading = self.read(outcome.counts, known, lowest=lowest)
        if outcome.quadrature is None:
            return reading
        return widen_to_true_levels(reading, outcome.quadrature, self.num_bins, mirror=lowest)

    def find_low_shots(self, counts: list[Histogram], limit: float) -> Iterator[LowShots]:
        """Yield clusters of noiseless shots below a position, where a shot is a whole phase."""
        return iter(())

    def forecast(self, fidelities: Sequence[float]) -> Forecast:
        """Say what to expect if each circuit runs without an error with these probabilities.

        By default a method makes no allowance for noise, so any corrupted shot can mislead it.
        """
        corrupted = 1 - min(fidelities)
        half_width = self.half_width if corrupted < self.min_weight else math.inf
        return Forecast(half_width, visible_weight=corrupted)

    def has_room_below(self, peak: FittedPeak, known: SideInformation) -> bool:
        """Tell whether the gap could be that of an overlooked level, and not of this peak."""
        return peak.position - (self.gap or 0) > known.lowest_position

    def describe(self) -> str:
        """Say how fine the measurement is, for reports."""
        if len(self.windows) > 1:
            return f"{self.num_bits} bits, {self.window.name} window"
        return f"{self.num_bits} bits"

    def list_remedies(self) -> list[str]:
        """Name the mitigation that its circuits have by themselves, for reports."""
        return []

    def describe_level(self) -> str:
        """Say which level is chosen, for reports."""
        return f"the lowest level in this state of weight {self.min_weight:g} or more"

    def require_sound(self) -> None:
        """Refuse settings that no planner gives a sized method, as a damaged file may have."""
        _require_window(self.name, self.window, self.windows)
        _require_min_weight(self.min_weight)
        require_probability("confidence", self.confidence)
        require_integer("system_qubits", self.system_qubits)
        require_integer("num_bits", self.num_bits, most=MAX_BITS)
        require_integer("shots", self.shots)
        require_positive("the half-width", self.half_width)
        require_size("the gap", self.gap)
        for power in self.powers:
            require_integer("a power", power)
        self.require_powers()

    def require_powers(self) -> None:
        """Refuse stored powers that the circuits would not have."""
        if self.powers != self.list_powers(self.num_bits):
            raise ValueError(f"the powers are not those of {self.num_bits} bits")


def make_method(
    name: str, confidence: float, min_weight: float, window: Window | None, system_qubits: int
) -> Method:
    """Return the method that a user named, not yet sized."""
    method_class = METHODS.find_class(require_choice("method", name, METHODS.entries))
    window = window or Window(method_class.windows[0])
    _require_window(name, window, method_class.windows)
    min_weight = _require_min_weight(min_weight)
    confidence = require_probability("confidence", confidence)
    return method_class(confidence, min_weight, window, system_qubits)


def _require_window(name: str, window: Window, usable: tuple[str, ...]) -> None:
    if window.name not in usable:
        raise ValueError(f"the {name} method cannot use the {window.name} window")


def _require_min_weight(min_weight: object) -> float:
    weight = require_real("min_weight", min_weight)
    if not _LIGHTEST <= weight <= 1:
        raise ValueError(f"min_weight must lie between {_LIGHTEST:g} and 1, got {min_weight}")
    return weight


def choose_num_bits(bins: float) -> int:
    """Return the bits of a register with at least so many bins."""
    if not bins <= 2**MAX_BITS:
        raise TooLargeError(
            f"this precision needs more than the limit of {MAX_BITS} phase bits; "
            "ask for less precision"
        )
    # A power of two that rounding has pushed up must not cost a further bit.
    return max(_FEWEST_BITS, math.ceil(math.log2(max(bins, 1)) - 1e-9))


store_kinds(Method, METHODS)
