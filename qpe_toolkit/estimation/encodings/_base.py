"""What a way of turning energies into phases offers to the planner."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from qpe_toolkit._checks import require_choice, require_real
from qpe_toolkit.estimation._budget import ErrorBudget, require_size
from qpe_toolkit.estimation._catalogue import EVOLUTIONS
from qpe_toolkit.estimation._choices import ReadoutSettings, Settings
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.storage._converter import store_kinds


@dataclass(frozen=True)
class Request:
    """What an encoding is asked to plan for.

    Attributes:
        problem: The Hamiltonian and the initial state.
        bounds: Where that state's eigenvalues can be.
        method: The method, which the encoding is to size.
        budget: The error budget, with nothing given to the evolution yet.
        gap: The distance in energy to the next level, if it was given.
        readout: The bits and the shots, if the user fixed them.
        settings: What the user fixed of the evolution, as the encoding's own `settings_class`.
    """

    problem: Problem
    bounds: SpectralBounds
    method: Method
    budget: ErrorBudget
    gap: float | None
    readout: ReadoutSettings
    settings: Any


@dataclass(frozen=True)
class Encoding(ABC):
    """A unitary U whose eigenphases stand for the energies from ``low`` to ``high``.

    A *position* is minus the phase, in turns, so that it rises with the energy.

    A subclass makes its own `plan`, and is listed in `EVOLUTIONS`. Any fields that it adds are
    stored by their names and annotations. For a new way to approximate exp(−iHt), derive from
    `TimeEvolution`, which has all members but `build_unitary` and `describe`.

    Attributes:
        low: The lowest energy of the range.
        high: The highest.
        budget: The error budget. Its evolution part bounds how far the energies that U's
            eigenphases stand for lie from the Hamiltonian's, and every interval is widened by it.
    """

    #: Whether each level shows at two opposite positions, with half its weight at each. If not, the
    #: range lies once around the circle, and levels beyond it wrap around.
    mirrored: ClassVar[bool] = False
    #: The largest share of the precision that `plan` gives to the evolution.
    largest_share: ClassVar[float] = 0.0
    #: The keywords that a user may give with this evolution. `plan` finds them in its request.
    settings_class: ClassVar[type[Settings]] = Settings

    low: float
    high: float
    budget: ErrorBudget

    @classmethod
    @abstractmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Share the budget, choose the range and the bits, and size the method."""

    @classmethod
    def choose_kind(cls, settings: Settings) -> type["Encoding"]:
        """Return the class that plans for a user's settings. By default it is this one."""
        return cls

    @abstractmethod
    def build_unitary(self, problem: Problem) -> Evolution:
        """Build U."""

    @abstractmethod
    def to_energy(self, position: float) -> float:
        """Return the energy at a position."""

    @abstractmethod
    def to_position(self, energy: float) -> float:
        """Return the position of an energy. Below the range it is not above 0."""

    @abstractmethod
    def describe(self) -> str:
        """Say what U is, for reports."""

    @property
    def name(self) -> str:
        """The name under which the encoding is listed."""
        return EVOLUTIONS.find_name(self)

    @property
    def span(self) -> float:
        """The length of the energy range."""
        return self.high - self.low

    @property
    def slope(self) -> float:
        """The most that the energy rises for each turn."""
        return self.span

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

    @property
    def may_measure(self) -> bool:
        """Whether U may clear its work qubits by measurements, whose bits the counts then have."""
        return False

    def explain_overspending(self) -> str:
        """Say which of a user's settings has given the evolution most of the precision."""
        return "the Trotter steps are too few"

    def to_energy_interval(self, first: float, last: float) -> tuple[float, float]:
        """Return the lowest and the highest energy between two positions."""
        return self.to_energy(first), self.to_energy(last)

    def replace_error(self, error: float, *, proven: bool = True) -> Self:
        """Return the encoding with another evolution part in its budget."""
        return replace(self, budget=replace(self.budget, evolution=error, proven=proven))

    def replace_readout(self, method: Method) -> Self:
        """Return the encoding with the read-out part that a sized method keeps to."""
        readout = method.half_width * self.slope / method.num_bins
        return replace(self, budget=replace(self.budget, readout=readout))

    def require_sound(self) -> None:
        """Refuse settings that no planner gives, as a damaged file may have."""
        require_energy_range((self.low, self.high))
        require_size("the read-out error", self.budget.readout)
        require_size("the evolution error", self.budget.evolution)
        require_size("the truncation error", self.budget.truncation)


def require_energy_range(energy_range: Any) -> tuple[float, float]:
    """Return a lower and a higher energy, as floats."""
    try:
        low, high = energy_range
    except (TypeError, ValueError):
        raise TypeError(f"energy_range must be a pair (low, high), got {energy_range!r}") from None
    if not require_real("energy_range", low) < require_real("energy_range", high):
        raise ValueError(f"energy_range must run from low to high, got {energy_range!r}")
    return float(low), float(high)


def find_encoding(evolution: str) -> type[Encoding]:
    """Return the class of the evolution that a user named."""
    return EVOLUTIONS.find_class(require_choice("evolution", evolution, EVOLUTIONS.entries))


def list_default_choices() -> dict[str, Any]:
    """Return the default of every keyword that the read-out or any evolution takes."""
    defaults = ReadoutSettings.list_defaults()
    for evolution in EVOLUTIONS.entries:
        defaults |= find_encoding(evolution).settings_class.list_defaults()
    return defaults


def check_settings(evolution: str, keywords: Mapping[str, Any]) -> Settings:
    """Return the settings of an evolution. Refuse a keyword that neither it nor the read-out takes.

    The keyword of another evolution may be passed with its default, as the command does.
    """
    settings_class = find_encoding(evolution).settings_class
    taken = settings_class.list_defaults() | ReadoutSettings.list_defaults()
    foreign = {name: keywords[name] for name in keywords if name not in taken}
    if foreign:
        _require_defaults(foreign, evolution)
    return settings_class.from_keywords(keywords)


def _require_defaults(foreign: dict[str, Any], evolution: str) -> None:
    """Refuse a keyword that is unknown, or that is set but belongs to another evolution."""
    unknown = foreign.keys() - list_default_choices().keys()
    if unknown:
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    for owner in EVOLUTIONS.entries:
        settings = find_encoding(owner).settings_class.from_keywords(foreign)
        for name, default in settings.list_defaults().items():
            if getattr(settings, name) != default:
                raise ValueError(
                    f"{name} goes with evolution={owner!r}; {evolution} has no such setting"
                )


store_kinds(Encoding, EVOLUTIONS)
