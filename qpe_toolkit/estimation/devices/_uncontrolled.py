"""The designs with no control on the evolution, among which a plan for a device is chosen.

A better start takes more gates, and so damps the whole signal. Each start is priced on the device,
and the forecast of the extrapolation weighs its weight against its noise.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit.engines._fidelity import (
    find_least_two_qubit_error,
    has_native_angles,
    predict_fidelities,
)
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.estimation._budget import find_truncation_error, open_budget
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.devices._candidates import Candidate, forecast_design
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution, TrotterSettings
from qpe_toolkit.estimation.encodings._uncontrolled import (
    list_line_starts,
    sharpen_number,
    suit_uncontrolled,
)
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.estimation.methods._control_free import NeedsControlError
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.estimation.trotter_error._extrapolate import Extrapolate, lay_out_extrapolation
from qpe_toolkit.estimation.trotter_error._step_series import (
    MOST_COARSENESS,
    measure_step_scale,
)
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    get_splitting,
    make_uncontrolled_steps,
)
from qpe_toolkit.gates.networks._line import find_line
from qpe_toolkit.hamiltonians._base import SupportsMatrix, SupportsPauliSum
from qpe_toolkit.inference.extrapolation._readout import assume_weight
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    get_state,
)

#: The longest steps that are tried, as shares of the coarsest.
_LENGTHS = (1.0, 0.75, 0.55)
#: The longest circuits that are tried lose so much of their signal, as −ln F. The optimum is flat.
_LOSSES = (2.5, 3.5)
#: A longest power is at least this, since the fit needs some samples.
_FEWEST_POWERS = 6
#: It is at most this, so that a job is transpiled and scheduled in about a minute.
_MOST_POWERS = 64
#: If a step loses more than this on the device's best gates, the signal is gone before that power.
_MOST_STEP_LOSS = 0.8
#: The two powers that are transpiled, to price a start and a step.
_SAMPLED_POWERS = 1, 3
#: If no start has ``min_weight``, one with this share of it will do. The fit still counts it.
_NEARLY = 0.85
#: The search for a start ends once so many deeper ones have been no better.
_PATIENCE = 2


class HopelessError(NeedsControlError):
    """A problem can be measured with no control, but not on this device."""


class _Prices(NamedTuple):
    """The loss −ln F and the seconds of a circuit, as straight lines in its power."""

    loss: np.poly1d
    seconds: np.poly1d
    has_native_angles: bool


@dataclass(frozen=True)
class UncontrolledSearch:
    """The search on one device, for a job of so many seconds."""

    device: Device
    seconds: float
    method: Method
    gap: float | None
    mitigation: Mitigation

    def list_candidates(self, problem: Problem) -> list[Candidate]:
        """Return the designs that were tried, or raise a `NeedsControlError` that says why none."""
        hamiltonian = as_hamiltonian(problem)
        if isinstance(hamiltonian, SupportsMatrix) or not isinstance(hamiltonian, SupportsPauliSum):
            raise NeedsControlError("on a device, the control_free method needs Pauli terms")
        _, terms = hamiltonian.split_terms()
        if not len(terms):
            raise NeedsControlError("H is a constant, so a device has nothing to measure")
        formula = Trotter(problem, 1.0, ordering="auto" if find_line(terms) is None else "line")
        self._require_lasting_signal(formula)
        candidates: list[Candidate] = []
        failures = 0
        refusal = None
        for started, weight in self._list_starts(problem):
            try:
                tried = self._try_start(started, weight)
            except NeedsControlError as error:
                refusal = error
                continue
            is_better = _find_finest(tried) < _find_finest(candidates)
            candidates += tried
            failures = 0 if is_better else failures + 1
            if failures == _PATIENCE:
                break
        if not candidates and refusal is not None:
            raise refusal
        return candidates

    def _list_starts(self, problem: Problem) -> Iterator[tuple[Problem, float]]:
        """Yield the problem with each start, and the weight to expect. A user's own is kept."""
        min_weight = self.method.min_weight
        too_light = []
        best = None
        for best in list_line_starts(problem):
            if best.weight >= min_weight:
                yield best.problem, min(best.weight, 0.99)
            else:
                too_light.append(best)
        if best is None:
            yield sharpen_number(problem), assume_weight(min_weight)
        elif best.weight < _NEARLY * min_weight:
            raise HopelessError(
                f"no start that is shallow enough has min_weight={min_weight:g}, and the best has "
                f"about {best.weight:.2f}"
            )
        elif best.weight < min_weight:
            for start in too_light:
                if start.weight >= _NEARLY * min_weight:
                    yield start.problem, start.weight

    def _require_lasting_signal(self, formula: Trotter) -> None:
        """Refuse by the counted gates of one step, before anything is searched or transpiled."""
        one, two = (make_uncontrolled_steps(formula, steps).counts().two_qubit for steps in (1, 2))
        gate_loss = -math.log1p(-min(find_least_two_qubit_error(self.device.target), 0.5))
        _require_slow_decay((two - one) * gate_loss, two - one, self.device.name)

    def _try_start(self, problem: Problem, weight: float) -> list[Candidate]:
        method, settings = suit_uncontrolled(problem, self.method, TrotterSettings())
        bounds = SpectralBounds.from_problem(problem, 0.0)
        truncation = find_truncation_error(
            math.inf, dropped_norm=problem.truncation_error, largest_energy=bounds.largest_energy
        )
        budget = open_budget(bounds.width, truncation)
        encoding = TrotterEvolution(bounds.low, bounds.high, budget, 2, ordering=settings.ordering)
        base = Design(
            problem, bounds.width, self.gap, bounds, method, encoding, Bound(), self.mitigation
        )
        splitting = get_splitting(Trotter(problem, 1.0, ordering=settings.ordering))
        scale = measure_step_scale(splitting)
        prices = self._price(lay_out_extrapolation(base, scale, MOST_COARSENESS, 2, weight))
        step_loss = max(prices.loss[1], 1e-9)
        candidates = []
        for length, loss in itertools.product(_LENGTHS, _LOSSES):
            longest_power = min(max(round(loss / step_loss), _FEWEST_POWERS), _MOST_POWERS)
            design = lay_out_extrapolation(
                base, scale, length * MOST_COARSENESS, longest_power, weight
            )
            candidates.append(self._forecast(design, prices))
        return candidates

    def _price(self, design: Design) -> _Prices:
        method = replace(design.method, powers=_SAMPLED_POWERS)
        experiment = method.build_experiment(design.unitary, get_state(design.problem))
        device = self.device.mitigate(self.mitigation)
        if not device.has_room_for(experiment.num_qubits):
            raise HopelessError(f"the circuits have more qubits than {device.name}")
        written = experiment.circuits()
        circuits = device.transpile(written[:: len(written) // len(_SAMPLED_POWERS)])
        fidelities = predict_fidelities(device.schedule(circuits), device.backend)
        losses = -np.log(np.maximum(fidelities, 1e-300))
        seconds = [device.estimate_round_seconds([circuit]) for circuit in circuits]
        loss, duration = (np.poly1d(np.polyfit(_SAMPLED_POWERS, y, 1)) for y in (losses, seconds))
        return _Prices(loss, duration, has_native_angles(circuits))

    def _forecast(self, design: Design, prices: _Prices) -> Candidate:
        assert isinstance(design.trotter_error, Extrapolate)
        _, sampled = design.trotter_error.list_samples()
        powers = np.repeat(sampled, len(design.widths) // len(sampled))
        fidelities = np.exp(-np.maximum(prices.loss(powers), 0)).tolist()
        round_seconds = float(prices.seconds(powers).sum())
        error = replace(design.trotter_error, has_native_angles=prices.has_native_angles)
        design = replace(design, trotter_error=error)
        return forecast_design(design, self.device, self.seconds, fidelities, round_seconds)


def _require_slow_decay(step_loss: float, gates: int, name: str) -> None:
    if step_loss > _MOST_STEP_LOSS:
        raise HopelessError(
            f"even with no control, a Trotter step has {gates:,} two-qubit gates and fails in "
            f"{-math.expm1(-step_loss):.0%} of the shots on {name}"
        )


def _find_finest(candidates: list[Candidate]) -> float:
    return min((one.half_width for one in candidates if one.is_usable), default=math.inf)
