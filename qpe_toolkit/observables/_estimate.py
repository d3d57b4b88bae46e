"""A mean over shots, as the measurements return it."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeAlias, TypeVar, cast

import numpy as np

from qpe_toolkit._tables import Rows, Tabulated, format_mean
from qpe_toolkit.storage._converter import store_as
from qpe_toolkit.storage._results import Result

DEFAULT_SHOTS = 10_000

#: A number for one observable, and an array for a list of them.
PerObservable: TypeAlias = Annotated[Any, "a number, or an array with one for each observable"]
_Value = TypeVar("_Value", float, complex)


@dataclass(frozen=True, repr=False)
class Estimate(Result, Tabulated, Generic[_Value]):
    """A mean over shots, with its standard error.

    It is not clipped, so it may lie a little outside the range that is physically possible.

    Attributes:
        value: The mean, which is complex for a Hadamard test.
        part_errors: The standard errors of its real and its imaginary part. They cover the shot
            noise, but not the noise of a device.
        shots: The shots of all circuits together.
        engine: The name of what ran them.
    """

    value: _Value
    part_errors: tuple[float, float]
    shots: int
    engine: str

    @property
    def std_error(self) -> float:
        """The root-mean-square distance of `value` from the true value."""
        return math.hypot(*self.part_errors)

    def _rows(self) -> Rows:
        real_error, imaginary_error = self.part_errors
        if isinstance(self.value, complex):
            mean_rows: Rows = [
                ("real part", format_mean(self.value.real, real_error)),
                ("imaginary part", format_mean(self.value.imag, imaginary_error)),
            ]
        else:
            mean_rows = [("value", format_mean(self.value, real_error))]
        return [*mean_rows, ("shots", f"{self.shots:,}"), ("engine", self.engine)]


@dataclass(frozen=True)
class _StoredEstimate:
    """A real mean has no imaginary part, and so is real again when it is read."""

    real: float
    imaginary: float | None
    part_errors: tuple[float, float]
    shots: int
    engine: str


def _describe_estimate(estimate: Estimate[Any]) -> _StoredEstimate:
    mean = estimate.value
    imaginary = mean.imag if isinstance(mean, complex) else None
    return _StoredEstimate(
        mean.real, imaginary, estimate.part_errors, estimate.shots, estimate.engine
    )


def _build_estimate(stored: _StoredEstimate) -> Estimate[Any]:
    mean: Any = stored.real if stored.imaginary is None else complex(stored.real, stored.imaginary)
    return Estimate(mean, stored.part_errors, stored.shots, stored.engine)


def _unwrap_number(array: np.ndarray) -> Any:
    return array[()] if array.ndim == 0 else array


store_as(Estimate, _StoredEstimate, _describe_estimate, _build_estimate)
store_as(cast(Any, PerObservable), np.ndarray, np.asarray, _unwrap_number)
