"""How energies become phases."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import Enum
from typing import ClassVar

from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._given import MatrixUnitary
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.evolution.blocks._encoding import BlockEncoding
from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._paulis import merge_terms, split_constant
from qpe_toolkit.problems._problem import Problem


class Basis(Enum):
    """Where an encoding's error comes from, in the words of a report."""

    PROVEN = "proven"
    MEASURED = "measured, not proven"
    PROVEN_INSTEAD = "proven, since a measured one would save nothing or be unsafe"


@dataclass(frozen=True)
class Encoding(ABC):
    """A unitary whose phases stand for the energies from ``low`` to ``high``.

    A *position* is minus the phase, in turns. It rises with the energy.

    Attributes:
        error: How far the unitary's levels may lie from the Hamiltonian's.
        basis: Where that figure comes from.
        drifts: A measured error is that of the lowest level. This has each peak's position and own.
    """

    name: ClassVar[str]
    #: Whether each level shows at two opposite positions, with half its weight at each. If not, the
    #: range lies once around the circle, and levels beyond it wrap around.
    mirrored: ClassVar[bool] = False

    low: float
    high: float
    error: float
    basis: Basis = field(default=Basis.PROVEN, kw_only=True)
    drifts: tuple[tuple[float, float], ...] = field(default=(), kw_only=True)

    def error_at(self, position: float) -> float:
        """Return the error of the level at a position."""
        nearest = min(self.drifts, key=lambda drift: abs(drift[0] - position), default=(0, 0))
        return max(self.error, nearest[1])

    def energies(self, first: float, last: float) -> tuple[float, float]:
        """Return the lowest and the highest energy between two positions."""
        return self.energy(first), self.energy(last)

    @property
    def slope(self) -> float:
        """The most that the energy rises for each turn."""
        return self.high - self.low

    @abstractmethod
    def unitary(self, problem: Problem) -> Evolution:
        """Build the unitary."""

    @abstractmethod
    def energy(self, position: float) -> float:
        """Return the energy at a position."""

    @abstractmethod
    def position(self, energy: float) -> float:
        """Return the position of an energy. Below the range it is not above 0."""

    @abstractmethod
    def describe(self) -> str:
        """Say what the unitary is, for reports."""


@dataclass(frozen=True)
class TimeEvolution(Encoding):
    """U = exp(−i(H − low)t), where t lays the range once around the circle.

    Attributes:
        order: The product formula's order, or None for a matrix, which is exponentiated exactly.
    """

    name: ClassVar[str] = "trotter"

    order: int | None = None
    steps: int = 1
    ordering: str = "auto"
    synthesis: str = "lean"

    @property
    def time(self) -> float:
        """The t of U."""
        return math.tau / (self.high - self.low)

    def unitary(self, problem: Problem) -> Evolution:
        """Build U."""
        if self.order is None:
            assert isinstance(problem._operator, HermitianMatrix)
            return MatrixUnitary.from_hamiltonian(problem._operator, self.time, shift=-self.low)
        formula = Trotter._of(problem, self.ordering)
        return formula._with(
            time=self.time,
            order=self.order,
            steps=self.steps,
            shift=-self.low,
            synthesis=self.synthesis,
        )

    def energy(self, position: float) -> float:
        """Return the energy at a position."""
        return self.low + position * (self.high - self.low)

    def position(self, energy: float) -> float:
        """Return the position of an energy."""
        return (energy - self.low) / (self.high - self.low)

    def describe(self) -> str:
        """Say what the unitary is, for reports."""
        if self.order is None:
            return f"exact exponential over time {self.time:.4g}"
        steps = "1 step" if self.steps == 1 else f"{self.steps:,} steps"
        return f"Trotter order {self.order}, {steps} over time {self.time:.4g}"


@dataclass(frozen=True)
class Qubitization(Encoding):
    """U is the walk of c − H, with c the identity term. So E = c − λ·cos(2π·position).

    Attributes:
        normalization: λ. The range is c ± λ, but a large c would round it.
    """

    name: ClassVar[str] = "qubitization"
    mirrored: ClassVar[bool] = True

    normalization: float

    def unitary(self, problem: Problem) -> Evolution:
        """Build the walk."""
        terms = split_constant(merge_terms(problem.hamiltonian))[1]
        return BlockEncoding(-terms.operator(), normalization=self.normalization).walk()

    def energy(self, position: float) -> float:
        """Return the energy at a position."""
        return (self.low + self.high) / 2 - self.normalization * math.cos(math.tau * position)

    def energies(self, first: float, last: float) -> tuple[float, float]:
        """The energy turns around at every half turn."""
        turns = range(math.ceil(2 * first), math.floor(2 * last) + 1)[:2]
        values = [self.energy(position) for position in (first, last, *(k / 2 for k in turns))]
        return min(values), max(values)

    @property
    def slope(self) -> float:
        """The cosine is steepest in the middle of the range."""
        return math.tau * self.normalization

    def position(self, energy: float) -> float:
        """Return the position of an energy that is below half a turn."""
        cosine = ((self.low + self.high) / 2 - energy) / self.normalization
        return math.acos(min(1, max(-1, cosine))) / math.tau

    def describe(self) -> str:
        """Say what the unitary is, for reports."""
        return f"qubitization walk, normalization {self.normalization:.4g}"
