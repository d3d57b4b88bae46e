"""The settings that a user may fix in place of the planner's own choices.

Those of the read-out are here. Each evolution declares its settings in its own file.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self, TypedDict

from qpe_toolkit._checks import require_integer, require_shots
from qpe_toolkit._mitigation import MitigationLike, check_mitigation
from qpe_toolkit.circuits._experiment import MAX_BITS
from qpe_toolkit.circuits._windows import Window, as_window


class Choices(TypedDict, total=False):
    """The planner's choices, each of which a user may make instead."""

    energy_range: tuple[float, float] | None
    time: float | None
    order: int | None
    steps: int | None
    ordering: str
    synthesis: str
    splitting: str
    num_bits: int | None
    window: Window | str | None
    symmetry_shift: bool
    factorization: str | None
    bits: int | tuple[int, int] | None
    threshold: float | None
    mitigation: MitigationLike


def declare_setting(check: Callable[[Any], Any], default: Any = None) -> Any:
    """Return a field of `Settings`. The ``check`` takes a user's value and returns it plain."""
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class Settings:
    """The keywords that one part of a plan takes. A setting of None is left to the planner."""

    @classmethod
    def list_defaults(cls) -> dict[str, Any]:
        """Return the default of each setting, by its keyword."""
        return {setting.name: setting.default for setting in fields(cls)}

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Check those of a user's keywords that belong to this part."""
        checked = {}
        for setting in fields(cls):
            given = keywords.get(setting.name)
            if given is not None:
                checked[setting.name] = setting.metadata["check"](given)
        return cls(**checked)


@dataclass(frozen=True)
class ReadoutSettings(Settings):
    """What a user may fix with any method and any evolution."""

    num_bits: int | None = declare_setting(partial(require_integer, "num_bits", most=MAX_BITS))
    window: Window | None = declare_setting(as_window)  # noqa: RUF009  (It makes a field.)
    shots: int | None = declare_setting(require_shots)
    mitigation: bool | tuple[str, ...] | None = declare_setting(check_mitigation)
