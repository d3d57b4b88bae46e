"""What a design costs on a device, and which precision it can be expected to reach there."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.engines._fidelity import find_least_two_qubit_error, predict_fidelities
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._job import LEAST_FIDELITY
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.methods._base import Forecast
from qpe_toolkit.gates._lazy import estimate_circuit_size
from qpe_toolkit.problems._problem import get_state

#: The steps of the three Hadamard tests that are transpiled: few, more, and an odd number.
_SAMPLED_STEPS = 2, 8, 3
#: A controlled phase costs as much as so many of the device's best two-qubit gates. With routing it
#: takes five, and a usual gate has twice the error of the best.
_GATES_PER_PAIR = 10


def predict_precision(design: Design, forecast: Forecast) -> float:
    """Return the half-width that a forecast stands for, with the rest of the error budget.

    Whether a light level lies below a heavier one is not known before the run. The worst such case
    is allowed for so far that it has twice this half-width. None exceeds the whole spectrum.
    """
    budget = design.budget
    bin_width = design.bin_width
    usual = forecast.half_width * bin_width + budget.evolution + budget.truncation
    # How far the interval is extended down to a light level that could pass for a satellite.
    furthest_below = design.bounds.bound_distance_below_rest(min(design.method.min_weight, 1 / 2))
    extension = min(forecast.satellite_distance * bin_width, furthest_below)
    if extension < forecast.clearance * bin_width:
        extension = 0.0
    worst = usual + extension
    return min(max(usual, worst / 2), design.bounds.width)


class CircuitCosts(NamedTuple):
    """Each circuit's fidelity, the seconds of one shot of all circuits, and all their gates."""

    fidelities: list[float]
    round_seconds: float
    written_gates: float


@dataclass(frozen=True)
class StepPrices:
    """The costs of a Hadamard test, as straight lines in its Trotter steps.

    Each price holds three numbers: the loss −ln F, the seconds of a shot, and the written gates.

    Attributes:
        fixed: The price of a test with no step.
        per_step: That of each step.
        odd_step: That of the plainly controlled step that an odd number of them has.
        pair_loss: The loss of one controlled phase of a QFT.
    """

    fixed: np.ndarray
    per_step: np.ndarray
    odd_step: np.ndarray
    pair_loss: float

    @classmethod
    def from_transpiled(cls, design: Design, device: Device) -> Self | None:
        """Transpile a design of one step for each U, unless even its shortest test is hopeless."""
        gate_fidelity = 1 - find_least_two_qubit_error(device.target)
        if gate_fidelity ** design.unitary.phase_kickback_count(2).two_qubit < LEAST_FIDELITY:
            return None
        tests = HadamardExperiment(design.unitary, get_state(design.problem), _SAMPLED_STEPS)
        # The test for the imaginary part costs the same as that for the real part.
        written = tests.circuits()[::2]
        (shortest,) = predict_fidelities(device.transpile(written[:1]), device.backend)
        if shortest < LEAST_FIDELITY:
            return None
        transpiled = device.transpile(written)
        scheduled = device.mitigate(design.mitigation).schedule(transpiled)
        losses = -np.log(np.maximum(predict_fidelities(scheduled, device.backend), 1e-300))
        seconds = [device.estimate_round_seconds([circuit]) for circuit in transpiled]
        gates = [estimate_circuit_size(circuit) for circuit in written]

        steps = np.array(_SAMPLED_STEPS)
        terms = np.column_stack([np.ones(len(steps)), steps, steps % 2])
        costs = np.column_stack([losses, seconds, gates])
        fixed, per_step, odd_step = np.linalg.solve(terms, costs).clip(min=0)
        return cls(fixed, per_step, odd_step, -_GATES_PER_PAIR * math.log(gate_fidelity))

    def price_circuits(self, design: Design) -> CircuitCosts:
        """Return what a design's circuits cost, without building them."""
        method = design.method
        formula = design.encoding.formula
        steps_per_unitary = 1 if formula is None else formula[1]
        steps = np.array(method.powers) * steps_per_unitary
        by_power = np.column_stack([steps, steps % 2]) @ np.array([self.per_step, self.odd_step])
        if len(method.widths) > 1:
            # Each power has two Hadamard tests.
            by_circuit = self.fixed + by_power.repeat(2, axis=0)
        else:
            by_circuit = self.fixed + by_power.sum(axis=0, keepdims=True)
            # Each further phase qubit is measured, and meets each other one in the QFT.
            fixed_loss = self.fixed[0]
            pairs = math.comb(method.num_bits, 2)
            by_circuit[0, 0] += (method.num_bits - 1) * fixed_loss + pairs * self.pair_loss
        _, seconds, gates = by_circuit.sum(axis=0)
        return CircuitCosts([math.exp(-loss) for loss in by_circuit[:, 0]], seconds, gates)
