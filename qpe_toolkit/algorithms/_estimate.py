"""A measured mean."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from qpe_toolkit._errors import warn
from qpe_toolkit._tables import Rows, Tabulated, mean_text

DEFAULT_SHOTS = 10_000

_Value = TypeVar("_Value", float, complex)


@dataclass(frozen=True, repr=False)
class Estimate(Tabulated, Generic[_Value]):
    """A mean over shots. It is not clipped, so it may lie a little beyond what is possible.

    Attributes:
        value: The mean.
        part_errors: The standard errors of its real and its imaginary part. They cover the shot
            noise, and no noise of a device.
        shots: The shots of all circuits.
        engine: What ran them.
    """

    value: _Value
    part_errors: tuple[float, float]
    shots: int
    engine: str

    @property
    def std_error(self) -> float:
        """The root of the mean squared distance between `value` and the true one."""
        return math.hypot(*self.part_errors)

    def _rows(self) -> Rows:
        rows: Rows = [("value", mean_text(self.value.real, self.part_errors[0]))]
        if isinstance(self.value, complex):
            imaginary = mean_text(self.value.imag, self.part_errors[1])
            rows = [("real part", rows[0][1]), ("imaginary part", imaginary)]
        return [*rows, ("shots", f"{self.shots:,}"), ("engine", self.engine)]


def warn_of_noise(engine: str, noisy: bool | None) -> None:
    """Say that the noise of a device is in the value, and not in its error."""
    if noisy:
        warn(f"{engine} has noise, which biases the value; std_error covers only the shot noise")
