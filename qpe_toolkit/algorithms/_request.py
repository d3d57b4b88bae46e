"""What the user asked for, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from qpe_toolkit._checks import (
    require_choice,
    require_integer,
    require_positive,
    require_probability,
    require_real,
)
from qpe_toolkit.algorithms._method import Method
from qpe_toolkit.algorithms._robust import Robust
from qpe_toolkit.algorithms._textbook import Iterative, Textbook
from qpe_toolkit.circuits._experiment import MAX_BITS
from qpe_toolkit.circuits._windows import Window, as_window
from qpe_toolkit.evolution._layers import ORDERINGS
from qpe_toolkit.evolution._suzuki import require_order
from qpe_toolkit.evolution._trotter import SYNTHESES

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (Textbook, Iterative, Robust)}

MAX_SHOTS = 10**9
#: Lighter levels are lost in the misfit of a heavy peak's tails, which the fit's grid causes.
_LIGHTEST = 1e-4


class Choices(TypedDict, total=False):
    """The planner's choices, each of which a user may make instead."""

    energy_range: tuple[float, float] | None
    time: float | None
    order: int | None
    steps: int | None
    ordering: str
    synthesis: str
    num_bits: int | None
    window: Window | str | None


@dataclass(frozen=True)
class Forced:
    """The `Choices` and shots that the user set; None where they set none."""

    energy_range: tuple[float, float] | None = None
    time: float | None = None
    order: int | None = None
    steps: int | None = None
    ordering: str = "auto"
    synthesis: str = "lean"
    num_bits: int | None = None
    window: Window | None = None
    shots: int | None = None

    @classmethod
    def checked(cls, choices: Mapping[str, Any]) -> "Forced":
        """Build from a user's keyword arguments."""
        checks: dict[str, Any] = {
            "energy_range": _require_range,
            "time": lambda value: require_positive("time", value),
            "order": require_order,
            "steps": lambda value: require_integer("steps", value, most=2**62),
            "ordering": lambda value: require_choice("ordering", value, ORDERINGS),
            "synthesis": lambda value: require_choice("synthesis", value, SYNTHESES),
            "num_bits": lambda value: require_integer("num_bits", value, most=MAX_BITS),
            "window": as_window,
            "shots": require_shots,
        }
        if "trotter_error" in choices:
            raise TypeError(
                "measuring needs runs, so only estimate_energy takes trotter_error; "
                "its result has the plan"
            )
        if unknown := sorted(set(choices) - set(checks)):
            raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
        forced = cls(**{k: checks[k](value) for k, value in choices.items() if value is not None})
        if forced.energy_range is not None and forced.time is not None:
            raise ValueError("give energy_range or time, not both: time is 2π over the range")
        return forced


def checked_method(
    name: str, confidence: float, min_weight: float, forced: Forced, system_qubits: int
) -> Method:
    """Return the method that a user named, not yet sized."""
    method = METHODS[require_choice("method", name, METHODS)]
    window = forced.window or Window(method.windows[0])
    if window.name not in method.windows:
        raise ValueError(f"the {name} method cannot use the {window.name} window")
    if not _LIGHTEST <= require_real("min_weight", min_weight) <= 1:
        raise ValueError(f"min_weight must lie between {_LIGHTEST:g} and 1, got {min_weight}")
    confidence = require_probability("confidence", confidence)
    return method(confidence, float(min_weight), window, system_qubits)


def require_shots(shots: object) -> int:
    """Check a user's shots."""
    return require_integer("shots", shots, most=MAX_SHOTS)


def _require_range(value: Any) -> tuple[float, float]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise TypeError(f"energy_range must be a pair (low, high), got {value!r}") from None
    if not require_real("energy_range", low) < require_real("energy_range", high):
        raise ValueError(f"energy_range must run from low to high, got {value!r}")
    return float(low), float(high)
