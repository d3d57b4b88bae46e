"""What a design costs on a device, and which precision it can be expected to reach there."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit.circuits._hadamard import HadamardExperiment
from qpe_toolkit.engines._fidelity import expected_fidelities, least_two_qubit_error
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._job import LEAST_FIDELITY
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.methods._base import Forecast
from qpe_toolkit.gates._lazy import size_of
from qpe_toolkit.problems._problem import get_state

#: The steps of the three Hadamard tests that are transpiled: few, more, and an odd number.
_SAMPLED_STEPS = 2, 8, 3
#: A controlled phase costs as much as so many of the device's best two-qubit gates. With routing it
#: takes five, and a usual gate has twice the error of the best.
_GATES_PER_PAIR = 10


def expected_precision(design: Design, forecast: Forecast) -> float:
    """Return the half-width that a forecast stands for, with the rest of the error budget.

    Whether a light level lies below a heavier one is not known before the run. The worst such case
    is allowed for so far that it has twice this half-width. None exceeds the whole spectrum.
    """
    budget, bounds, method = design.budget, design.bounds, design.method
    bin_width = design.encoding.slope / 2**method.num_bits
    usual = forecast.half_width * bin_width + budget.evolution + budget.truncation
    possible = bounds.distance_below_rest(min(method.min_weight, 1 / 2))
    extension = min(forecast.satellite_distance * bin_width, possible)
    if extension < forecast.clearance * bin_width:
        extension = 0.0
    return min(max(usual, (usual + extension) / 2), bounds.high - bounds.low)


@dataclass(frozen=True)
class StepPrices:
    """The costs of a Hadamard test, as straight lines in its Trotter steps.

    Each row of ``lines`` holds the loss −ln F, the seconds of a shot, and the written gates.
    The rows are for no step, for each step, and for the plainly controlled step that an odd number
    of them has. ``pair_loss`` is the loss of one controlled phase of a QFT.
    """

    lines: np.ndarray
    pair_loss: float

    @classmethod
    def of(cls, design: Design, device: Device) -> Self | None:
        """Transpile a design of one step for each U, unless even its shortest test is hopeless."""
        kept = 1 - least_two_qubit_error(device.target)
        if kept ** design.unitary.phase_kickback_count(2).two_qubit < LEAST_FIDELITY:
            return None
        tests = HadamardExperiment(design.unitary, get_state(design.problem), _SAMPLED_STEPS)
        circuits = device.transpiled(written := tests.circuits()[::2])
        losses = -np.log(np.maximum(expected_fidelities(circuits, device.backend), 1e-300))
        seconds = [device.round_seconds([circuit]) for circuit in circuits]
        costs = np.column_stack([losses, seconds, list(map(size_of, written))])
        steps = np.array(_SAMPLED_STEPS)
        terms = np.column_stack([np.ones(len(steps)), steps, steps % 2])
        return cls(np.linalg.solve(terms, costs).clip(min=0), -_GATES_PER_PAIR * math.log(kept))

    def of_circuits(self, design: Design) -> tuple[list[float], float, float]:
        """Return each circuit's fidelity, the seconds of one shot of all, and all their gates."""
        method = design.method
        steps = np.array(method.powers) * (design.encoding.formula or (None, 1))[1]
        each = np.column_stack([steps, steps % 2]) @ self.lines[1:]
        if len(method.widths) > 1:
            costs = self.lines[0] + each.repeat(2, axis=0)
        else:  # Each phase qubit is measured, and meets each other one in the QFT.
            costs = self.lines[0] + each.sum(axis=0, keepdims=True)
            bits = method.num_bits
            costs[0, 0] += (bits - 1) * self.lines[0, 0] + math.comb(bits, 2) * self.pair_loss
        _, seconds, gates = costs.sum(axis=0)
        return [math.exp(-loss) for loss in costs[:, 0]], seconds, gates
