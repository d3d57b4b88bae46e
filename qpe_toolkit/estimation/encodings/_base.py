"""What a way of turning energies into phases offers to the planner."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, ClassVar, Self

from qpe_toolkit._checks import require_choice
from qpe_toolkit._tables import Rows
from qpe_toolkit.estimation._budget import ErrorBudget, require_size
from qpe_toolkit.estimation._catalogue import EVOLUTIONS
from qpe_toolkit.estimation._overrides import Overrides
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.storage._converter import store_kinds


class Evidence(Enum):
    """Where the evolution part of an error budget comes from, in the words of a report."""

    PROVEN = "proven"
    MEASURED = "measured, not proven"
    FALLBACK = "proven, since a measured one would save nothing or be unsafe"
    ESTIMATED = "estimated, not proven"


@dataclass(frozen=True)
class Request:
    """What a user asked for, checked.

    Attributes:
        problem: The Hamiltonian and the initial state.
        bounds: Where that state's eigenvalues can be.
        method: The method, which the encoding is to size.
        budget: The error budget, with nothing given to the evolution yet.
        gap: The distance in energy to the next level, if it was given.
        overrides: The settings that the user fixed.
    """

    problem: Problem
    bounds: SpectralBounds
    method: Method
    budget: ErrorBudget
    gap: float | None
    overrides: Overrides


@dataclass(frozen=True)
class Encoding(ABC):
    """A unitary U whose eigenphases stand for the energies from ``low`` to ``high``.

    A *position* is minus the phase, in turns, so that it rises with the energy.

    A subclass makes its own `plan`, and is listed in `EVOLUTIONS`. Any fields that it adds are
    stored by name, and must be numbers, strings or tuples of them. For a new way to approximate
    exp(−iHt), derive from `TimeEvolution`, which has all members but `unitary` and `describe`.

    Attributes:
        low: The lowest energy of the range.
        high: The highest.
        budget: The error budget. Its evolution part bounds how far the energies that U's
            eigenphases stand for lie from the Hamiltonian's, and every interval is widened by it.
        evidence: Where that part comes from.
        level_errors: A measured error is that of the lowest level. Each peak's position and its own
            measured error are listed here.
    """

    #: Whether each level shows at two opposite positions, with half its weight at each. If not, the
    #: range lies once around the circle, and levels beyond it wrap around.
    mirrored: ClassVar[bool] = False
    #: The largest share of the precision that `plan` gives to the evolution.
    largest_share: ClassVar[float] = 0.0
    #: The `Overrides` that `plan` obeys, beside those of the method. Any other is refused.
    obeys: ClassVar[tuple[str, ...]] = ()

    low: float
    high: float
    budget: ErrorBudget
    evidence: Evidence = field(default=Evidence.PROVEN, kw_only=True)
    level_errors: tuple[tuple[float, float], ...] = field(default=(), kw_only=True)

    @classmethod
    @abstractmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Share the budget, choose the range and the bits, and size the method."""

    @abstractmethod
    def unitary(self, problem: Problem) -> Evolution:
        """Build U."""

    @abstractmethod
    def energy(self, position: float) -> float:
        """Return the energy at a position."""

    @abstractmethod
    def position(self, energy: float) -> float:
        """Return the position of an energy. Below the range it is not above 0."""

    @abstractmethod
    def describe(self) -> str:
        """Say what U is, for reports."""

    @property
    def name(self) -> str:
        """The name under which the encoding is listed."""
        return EVOLUTIONS.find_name(self)

    @property
    def slope(self) -> float:
        """The most that the energy rises for each turn."""
        return self.high - self.low

    @property
    def time(self) -> float | None:
        """The time of one U, if U is a time evolution."""
        return None

    @property
    def formula(self) -> tuple[int, int] | None:
        """The order and the steps, if U is a product formula."""
        return None

    @property
    def has_classical_powers(self) -> bool:
        """Whether each power of U is a matrix that was worked out classically."""
        return False

    def energies(self, first: float, last: float) -> tuple[float, float]:
        """Return the lowest and the highest energy between two positions."""
        return self.energy(first), self.energy(last)

    def error_at(self, position: float) -> float:
        """Return the evolution error of the level at a position."""
        nearest = min(self.level_errors, key=lambda own: abs(own[0] - position), default=(0, 0))
        return max(self.budget.evolution, nearest[1])

    def with_error(self, error: float, **settings: Any) -> Self:
        """Return the encoding with other settings, and the evolution error that they come to."""
        proven = settings.get("evidence", self.evidence) not in (
            Evidence.MEASURED,
            Evidence.ESTIMATED,
        )
        budget = replace(self.budget, evolution=error, proven=proven)
        return replace(self, budget=budget, **settings)

    def with_readout(self, method: Method) -> Self:
        """Return the encoding with the read-out part that a sized method keeps to."""
        readout = method.half_width * self.slope / 2**method.num_bits
        return replace(self, budget=replace(self.budget, readout=readout))

    def estimated(self, request: Request, method: Method) -> tuple[Method, Self]:
        """Return a cheaper design than this proven one, if an estimated error allows any."""
        return method, self

    def unestimated(self, reason: str) -> Self:
        """Return this proven design, with the reason why it stands in for an estimated one."""
        return self

    def is_estimated_at(self, position: float) -> bool:
        """Tell whether an estimated error is that of the level at a position."""
        return False

    def require_sound(self) -> None:
        """Refuse settings that no planner gives, as a damaged file may have."""
        Overrides.checked({"energy_range": (self.low, self.high)})
        for part in ("readout", "evolution", "truncation"):
            require_size(f"the {part} error", getattr(self.budget, part))

    def remarks(self) -> Rows:
        """Return further rows for a report."""
        return []

    def doublings(self, request: Request, share: float) -> Iterator[tuple[Method, Self]]:
        """Yield cheaper designs, each with twice the steps of the last, to measure the error by.

        Each leaves a ``share`` of the budget to the evolution, and carries its own proven error. By
        default there are none, and the proven design is run.
        """
        return iter(())

    def for_eigenvectors(self, problem: Problem, error: float) -> Self:
        """Return the encoding with U's generator within ``error`` of H, if it can be refined."""
        return self


def encoding_named(name: str) -> type[Encoding]:
    """Return the class of the evolution that a user named."""
    return EVOLUTIONS.find_class(require_choice("evolution", name, EVOLUTIONS.entries))


store_kinds(Encoding, EVOLUTIONS)
