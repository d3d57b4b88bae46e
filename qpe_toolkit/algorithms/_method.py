"""What a way of measuring phases offers to the planner."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._experiment import MAX_BITS, Experiment
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.inference._counts import Histogram
from qpe_toolkit.inference._reading import Known, Line, Reading
from qpe_toolkit.problems._states import State


@dataclass(frozen=True)
class Method(ABC):
    """A method and its settings. It works on a circle of 2^num_bits bins, and knows no energies.

    Attributes:
        confidence: The probability with which an interval holds a level.
        min_weight: The weight from which a level must not be overlooked.
        window: The register's window.
        system_qubits: The width of U, which limits how many levels there are.
        num_bits: Sets the bin.
        shots: The shots of each circuit.
        allowance: How far the interval may reach, in bins.
        gap: How far the next level is said to be, in bins.
        mirrored: Whether each level shows at two opposite positions, with half its weight at each.
    """

    name: ClassVar[str]
    #: The windows that the method can use, the default first.
    windows: ClassVar[tuple[str, ...]]

    confidence: float
    min_weight: float
    window: Window
    system_qubits: int
    num_bits: int = 1
    shots: int = 1
    allowance: float = 1.0
    gap: float | None = None
    mirrored: bool = False

    @property
    def images(self) -> int:
        """How many peaks share a level's weight."""
        return 1 + self.mirrored

    def allowance_in(self, span: float) -> float:
        """Return the allowance in the unit in which the circle is ``span`` long."""
        return self.allowance * span / 2**self.num_bits

    def has_room_below(self, peak: Line, known: Known) -> bool:
        """Tell whether the gap could be that of an overlooked level, and not of this peak."""
        return peak.position - (self.gap or 0) > known.floor

    @abstractmethod
    def widest_bin(self, allowance: float, gap: float | None) -> float:
        """Return the widest bin with which an interval stays within ``allowance``, in any unit."""

    @abstractmethod
    def sized(self, num_bits: int, allowance: float, gap: float | None, shots: int | None) -> Self:
        """Return the method with these settings, and with the shots that they need unless given."""

    @property
    @abstractmethod
    def margin(self) -> float:
        """How many bins a level must keep from the ends of the circle."""

    @property
    @abstractmethod
    def powers(self) -> tuple[int, ...]:
        """The powers of U that are controlled."""

    @property
    @abstractmethod
    def widths(self) -> list[int]:
        """How many bits each circuit measures."""

    @abstractmethod
    def experiment(self, unitary: Evolution, state: State) -> Experiment:
        """Return what is to be run."""

    @abstractmethod
    def read(self, counts: list[Histogram], known: Known, *, lowest: bool) -> Reading:
        """Find the peaks, and choose one.

        Args:
            counts: One histogram for each circuit.
            known: What else is known.
            lowest: If true, a position is minus the phase, so that it rises with the energy, and
                the lowest heavy peak is chosen. Else it is the phase, and the heaviest is chosen.
        """


def bits_for_bins(bins: float) -> int:
    """Return the bits of a register with at least so many bins."""
    if not bins <= 2**MAX_BITS:
        raise TooLargeError(
            f"this precision needs more than the limit of {MAX_BITS} phase bits; "
            "ask for less precision"
        )
    return max(3, math.ceil(math.log2(max(bins, 1)) - 1e-9))
