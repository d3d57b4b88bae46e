"""Search for the design with the finest precision that a device can deliver in a given time."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace

from qpe_toolkit._checks import require_choice, require_flag, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._fidelity import predict_fidelities
from qpe_toolkit.engines.hardware._device import Device, make_gate_times_error
from qpe_toolkit.engines.hardware._ibm import MAX_EXECUTIONS
from qpe_toolkit.engines.hardware._job import LEAST_FIDELITY
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.devices._designs import list_designs
from qpe_toolkit.estimation.devices._prices import StepPrices, predict_precision
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution
from qpe_toolkit.estimation.methods._base import Method, make_method
from qpe_toolkit.inference._likelihood import MOST_WEIGHT
from qpe_toolkit.problems._problem import HamiltonianLike, Problem
from qpe_toolkit.problems._start import resolve_mixed_start
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.problems._taper import pose_problem

#: The methods that are tried. The iterative one needs feed-forward, during which the system idles
#: for a time that no calibration states. The two with few shots do not allow for noise.
_METHODS = ("robust", "textbook")
#: A job of so many gates is transpiled in a few seconds. It ends the search where steps cost the
#: device nothing, as on a system of one qubit, whose gates the transpiler merges.
_MAX_WRITTEN_GATES = 200_000
#: So many of the best designs of one kind are transpiled at most, if each fails when it is.
_TRIES = 3
#: Once a transpiled design is within this factor of the next one's price, that is not transpiled.
_AS_GOOD = 1.1
#: The fits take shot noise to be Gaussian, which needs so many shots of each circuit.
_FEWEST_SHOTS = 30
#: The margin on a forecast. On fake devices nearly all runs come within it.
_SPARE = 1.15
#: The default time of `plan_for_device`, which keeps a first job cheap.
SECONDS = 60.0
#: Its default ``min_weight``. On three or four qubits, today's noise gives a level satellites of up
#: to a quarter of its weight, so a lighter level cannot be told from them.
MIN_WEIGHT = 0.3


@dataclass(frozen=True)
class _Candidate:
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
    def has_enough_shots(self) -> bool:
        return self.design.method.shots >= _FEWEST_SHOTS

    @property
    def is_usable(self) -> bool:
        return self.visible_weight <= self.design.method.min_weight and self.has_enough_shots


@track_progress("fitting a plan to the device")
def find_best_design(
    hamiltonian: HamiltonianLike,
    state: StateLike | None,
    *,
    backend: BackendLike,
    seconds: float,
    confidence: float,
    gap: float | None,
    min_weight: float,
    method: str | None = None,
    taper: bool | None = None,
) -> Design:
    """Return the design of `plan_for_device`, which describes the arguments."""
    seconds = require_positive("seconds", seconds)
    device = Device.from_backend(backend)
    if device.target is None:
        raise make_gate_times_error(device.name)
    gap = None if gap is None else require_positive("gap", gap)
    names = _METHODS if method is None else [require_choice("method", method, _METHODS)]
    tapers = (True, False) if taper is None else [require_flag("taper", taper)]

    resolved = resolve_mixed_start(hamiltonian, state)
    posed = [pose_problem(resolved, None, is_tapered) for is_tapered in tapers]
    # Where tapering removes no qubit, the two problems are one.
    problems_by_size = {problem.num_qubits: problem for problem in posed}
    kinds = []
    for num_qubits, problem in problems_by_size.items():
        for name in names:
            kinds.append((problem, make_method(name, confidence, min_weight, None, num_qubits)))
    return _announce_precision(_Search(device, seconds, gap).find_best(kinds))


class _Search:
    """Ranks many designs by the prices of a step, and then transpiles only the best."""

    def __init__(self, device: Device, seconds: float, gap: float | None) -> None:
        self._device = device
        self._seconds = seconds
        self._gap = gap
        self._prices: dict[tuple[int, int | None], StepPrices | None] = {}

    def find_best(self, kinds: list[tuple[Problem, Method]]) -> _Candidate:
        """Return the best design for any of some problems, each with a method."""
        fewest_qubits = min(problem.num_qubits for problem, _ in kinds) + 1
        self._device.require_fits(fewest_qubits, False)
        finalists = []
        failures = []
        for problem, method in kinds:
            ranked = sorted(self._price_designs(problem, method), key=_get_half_width)
            finalists += _choose_finalists(ranked)
            failures += [candidate for candidate in ranked if not candidate.is_usable]

        best = None
        for priced in sorted(finalists, key=_get_half_width):
            if best is not None and best.half_width <= _AS_GOOD * priced.half_width:
                break
            transpiled = self._transpile_design(priced.design)
            if not transpiled.is_usable:
                failures.append(transpiled)
            elif best is None or transpiled.half_width < best.half_width:
                best = transpiled
        if best is None:
            raise TooLargeError(self._explain_failures(failures))
        return best

    def _price_designs(self, problem: Problem, unsized_method: Method) -> Iterator[_Candidate]:
        for design in list_designs(problem, unsized_method, self._gap):
            if not self._device.has_room_for(problem.num_qubits + max(design.method.widths)):
                continue
            prices = self._find_prices(design)
            if prices is None:
                continue
            costs = prices.price_circuits(design)
            if costs.written_gates <= _MAX_WRITTEN_GATES:
                yield self._forecast_design(design, costs.fidelities, costs.round_seconds)

    def _find_prices(self, design: Design) -> StepPrices | None:
        """Return the prices of a design's step, which are worked out once for each order."""
        encoding = design.encoding
        assert isinstance(encoding, TrotterEvolution)
        key = design.problem.num_qubits, encoding.order
        if key not in self._prices:
            one_step = replace(design, encoding=replace(encoding, steps=1))
            self._prices[key] = StepPrices.from_transpiled(one_step, self._device)
        return self._prices[key]

    def _transpile_design(self, design: Design) -> _Candidate:
        circuits = self._device.transpile(design.build_experiment().circuits())
        fidelities = predict_fidelities(circuits, self._device.backend)
        return self._forecast_design(
            design, fidelities, self._device.estimate_round_seconds(circuits)
        )

    def _forecast_design(
        self, design: Design, fidelities: list[float], round_seconds: float
    ) -> _Candidate:
        """Give a design the shots that fit in the time, and say what it will then reach."""
        shots = self._device.count_shots_within(self._seconds, round_seconds, len(fidelities))
        design = replace(design, method=replace(design.method, shots=max(1, shots)))
        forecast = design.method.forecast(fidelities)
        half_width = predict_precision(design, forecast)
        is_only_noise = statistics.median_low(fidelities) < LEAST_FIDELITY
        if is_only_noise or half_width >= design.bounds.width / 2:
            return _Candidate(design, half_width, math.inf, round_seconds)
        return _Candidate(design, half_width, _SPARE * forecast.visible_weight, round_seconds)

    def _explain_failures(self, failures: list[_Candidate]) -> str:
        """Say which time or weight would do."""
        name = self._device.name
        with_signal = [failure for failure in failures if failure.visible_weight < math.inf]
        # Only a method that tolerates noise sees lighter levels with more shots.
        hopeful = [failure for failure in with_signal if failure.design.method.tolerates_noise]
        if not hopeful:
            hint = (
                "try the robust method" if with_signal else "take a smaller system or active space"
            )
            return f"no plan for this system stands out from the noise of {name}; {hint}"

        remedies = []
        seconds = min(self._find_needed_seconds(failure) for failure in hopeful)
        if seconds < math.inf:
            remedies.append(f"seconds={math.ceil(seconds)}")
        weights = [failure.visible_weight for failure in hopeful if failure.has_enough_shots]
        visible_weight = _SPARE * min(weights, default=math.inf)
        if visible_weight <= MOST_WEIGHT:
            remedies.append(f"min_weight={_round_up_to_two_digits(visible_weight):g}")
        advice = "raise both seconds and min_weight"
        if remedies:
            advice = f"{' or '.join(remedies)} would do"
        min_weight = hopeful[0].design.method.min_weight
        return (
            f"{self._seconds:g} s on {name} are too few to find a level of weight {min_weight:g}; "
            f"{advice}"
        )

    def _find_needed_seconds(self, candidate: _Candidate) -> float:
        """Return the time that shows ``min_weight``. The weight that is seen falls as 1/√shots."""
        method = candidate.design.method
        shortfall = _SPARE * candidate.visible_weight / method.min_weight
        shots = max(method.shots * shortfall**2, _FEWEST_SHOTS)
        if shots * len(method.widths) > MAX_EXECUTIONS:
            return math.inf
        return self._device.overhead + shots * candidate.round_seconds


def _get_half_width(candidate: _Candidate) -> float:
    return candidate.half_width


def _choose_finalists(ranked: list[_Candidate]) -> list[_Candidate]:
    """Return the first usable designs, but no two whose prices would err alike.

    Those have the same phase register or, with a single ancilla, the same formula.
    """
    first_of_each: dict[object, _Candidate] = {}
    for candidate in ranked:
        if candidate.is_usable:
            ancillas = candidate.design.method.widths[0]
            likeness = ancillas if ancillas > 1 else candidate.design.encoding.formula
            first_of_each.setdefault(likeness, candidate)
    return list(first_of_each.values())[:_TRIES]


def _announce_precision(candidate: _Candidate) -> Design:
    """Return the design with the expected half-width, and a margin, as its precision."""
    design = candidate.design
    method = design.method
    precision = _round_up_to_two_digits(_SPARE * candidate.half_width)
    readout_error = precision - design.budget.evolution - design.budget.truncation
    half_width = readout_error * method.num_bins / design.encoding.slope
    method = method.size_for(method.num_bits, half_width, method.gap, method.shots)
    encoding = design.encoding.replace_readout(method)
    return replace(design, precision=precision, method=method, encoding=encoding)


def _round_up_to_two_digits(number: float) -> float:
    decimals = 1 - math.floor(math.log10(number))
    return round(math.ceil(number * 10**decimals) / 10**decimals, decimals)
