"""A design for a device, with what is expected of it."""

import math
import statistics
from dataclasses import dataclass, replace

from qpe_toolkit._counts import Noise
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._job import LEAST_FIDELITY
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.devices._prices import predict_precision
from qpe_toolkit.inference._likelihood import FEWEST_SHOTS

#: The margin on a forecast. On fake devices nearly all runs come within it.
SPARE = 1.15
#: A longer extrapolated signal shows light levels that no forecast knows of, and they widen its
#: interval. Beyond this power, its margin grows as the root of the power.
_FORESEEN_POWER = 40


@dataclass(frozen=True)
class Candidate:
    """A design with the shots that the time allows, and what is expected of it.

    Attributes:
        design: The design, whose precision is not yet set.
        half_width: The half-width to expect, as an energy.
        visible_weight: The weight from which a level will be seen. It is infinite if the device
            would return only noise.
        round_seconds: The device time of one shot of each circuit.
    """

    design: Design
    half_width: float
    visible_weight: float
    round_seconds: float

    @property
    def announced_half_width(self) -> float:
        """The half-width with its margin."""
        method = self.design.method
        excess = 1.0 if method.controls_evolution else max(method.powers) / _FORESEEN_POWER
        return SPARE * math.sqrt(max(1.0, excess)) * self.half_width

    @property
    def has_enough_shots(self) -> bool:
        """Whether its shot noise is Gaussian."""
        return self.design.method.shots >= FEWEST_SHOTS

    @property
    def is_usable(self) -> bool:
        """Whether it will find a level of ``min_weight``."""
        return self.visible_weight <= self.design.method.min_weight and self.has_enough_shots


def forecast_design(
    design: Design, device: Device, seconds: float, fidelities: list[float], round_seconds: float
) -> Candidate:
    """Give a design the shots that fit in the time, and say what it will then reach."""
    shots = device.mitigate(design.mitigation).count_shots_within(
        seconds, round_seconds, len(fidelities)
    )
    design = replace(design, method=replace(design.method, shots=max(1, shots)))
    forecast = design.trotter_error.forecast(design, fidelities, Noise(True))
    half_width = predict_precision(design, forecast)
    is_only_noise = statistics.median_low(fidelities) < LEAST_FIDELITY
    if is_only_noise or half_width >= design.bounds.width / 2:
        return Candidate(design, half_width, math.inf, round_seconds)
    return Candidate(design, half_width, SPARE * forecast.visible_weight, round_seconds)
