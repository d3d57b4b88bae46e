"""The settings that a user may fix in place of the planner's own choices."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, TypedDict

from qpe_toolkit._checks import (
    require_choice,
    require_flag,
    require_integer,
    require_positive,
    require_real,
    require_shots,
)
from qpe_toolkit.circuits._experiment import MAX_BITS
from qpe_toolkit.circuits._windows import Window, as_window
from qpe_toolkit.evolution.product_formulas._splitting import ORDERINGS
from qpe_toolkit.evolution.product_formulas._trotter import SYNTHESES
from qpe_toolkit.gates._schemes import require_order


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
    symmetry_shift: bool


@dataclass(frozen=True)
class Overrides:
    """The `Choices` and shots that the user set; None where they set none."""

    energy_range: tuple[float, float] | None = None
    time: float | None = None
    order: int | None = None
    steps: int | None = None
    ordering: str = "auto"
    synthesis: str = "lean"
    num_bits: int | None = None
    window: Window | None = None
    symmetry_shift: bool = True
    shots: int | None = None

    @classmethod
    def checked(cls, choices: Mapping[str, Any]) -> Self:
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
            "symmetry_shift": lambda value: require_flag("symmetry_shift", value),
            "shots": require_shots,
        }
        if unknown := sorted(set(choices) - set(checks)):
            raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
        checked = cls(**{k: checks[k](value) for k, value in choices.items() if value is not None})
        if checked.energy_range is not None and checked.time is not None:
            raise ValueError("give energy_range or time, not both: time is 2π over the range")
        return checked

    def require_only(self, obeyed: tuple[str, ...], evolution: str) -> None:
        """Refuse a setting that is neither the method's, nor ``obeyed`` by the evolution."""
        for own in fields(self):
            ignored = own.name not in (*obeyed, "num_bits", "window", "shots")
            if ignored and getattr(self, own.name) != own.default:
                other = "qubitization" if own.name == "symmetry_shift" else "trotter"
                raise ValueError(
                    f"{own.name} goes with evolution={other!r}; {evolution} has no such setting"
                )


def _require_range(value: Any) -> tuple[float, float]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise TypeError(f"energy_range must be a pair (low, high), got {value!r}") from None
    if not require_real("energy_range", low) < require_real("energy_range", high):
        raise ValueError(f"energy_range must run from low to high, got {value!r}")
    return float(low), float(high)
