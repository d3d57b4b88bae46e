"""Search for the design with the finest precision that a device can deliver in a given time."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qpe_toolkit._checks import require_choice, require_flag, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._mitigation import MitigationLike, check_mitigation
from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._fidelity import has_native_angles, predict_fidelities
from qpe_toolkit.engines.hardware._device import Device, make_gate_times_error
from qpe_toolkit.engines.hardware._ibm import MAX_EXECUTIONS
from qpe_toolkit.estimation._design import Design, choose_plan_mitigation
from qpe_toolkit.estimation.devices._candidates import (
    SPARE,
    Candidate,
    forecast_design,
)
from qpe_toolkit.estimation.devices._designs import list_designs
from qpe_toolkit.estimation.devices._prices import StepPrices
from qpe_toolkit.estimation.devices._uncontrolled import HopelessError, UncontrolledSearch
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution
from qpe_toolkit.estimation.methods._base import Method, make_method
from qpe_toolkit.estimation.methods._control_free import NeedsControlError
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.estimation.trotter_error._extrapolate import Extrapolate
from qpe_toolkit.inference._likelihood import FEWEST_SHOTS, MOST_WEIGHT
from qpe_toolkit.problems._problem import HamiltonianLike, Problem
from qpe_toolkit.problems._start import resolve_mixed_start
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.problems._taper import pose_problem

#: The methods that are tried. The iterative one needs feed-forward, during which the system idles
#: for a time that no calibration states. The two with few shots do not allow for noise.
_METHODS = ("control_free", "robust", "textbook")
#: A job of so many gates is transpiled in a few seconds. It ends the search where steps cost the
#: device nothing, as on a system of one qubit, whose gates the transpiler merges.
_MAX_WRITTEN_GATES = 200_000
#: So many of the best designs of one kind are transpiled at most, if each fails when it is.
_TRIES = 3
#: Once a transpiled design is within this factor of the next one's price, that is not transpiled.
_AS_GOOD = 1.1
#: The default time of `plan_for_device`, which keeps a first job cheap.
SECONDS = 60.0
#: Its default ``min_weight``. On three or four qubits, today's noise gives a level satellites of up
#: to a quarter of its weight, so a lighter level cannot be told from them.
MIN_WEIGHT = 0.3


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
    trotter_error: str | None = None,
    mitigation: MitigationLike = None,
) -> Design:
    """Return the design of `plan_for_device`, which describes the arguments."""
    seconds = require_positive("seconds", seconds)
    device = Device.from_backend(backend)
    if device.target is None:
        raise make_gate_times_error(device.name)
    gap = None if gap is None else require_positive("gap", gap)
    names = _choose_methods(method, trotter_error)
    tapers = (True, False) if taper is None else [require_flag("taper", taper)]

    resolved = resolve_mixed_start(hamiltonian, state)
    posed = [pose_problem(resolved, None, is_tapered) for is_tapered in tapers]
    # Where tapering removes no qubit, the two problems are one.
    problems_by_size = {problem.num_qubits: problem for problem in posed}
    search = _Search(device, seconds, gap, check_mitigation(mitigation))
    kinds = []
    for num_qubits, problem in problems_by_size.items():
        for name in names:
            kinds.append((problem, make_method(name, confidence, min_weight, None, num_qubits)))
    return replace(_announce_precision(search.find_best(kinds)), device=device.name)


def _choose_methods(method: str | None, trotter_error: str | None) -> list[str]:
    """The method with no control is extrapolated, and the others have the proven bound."""
    names = _METHODS if method is None else [require_choice("method", method, _METHODS)]
    if trotter_error is None:
        return list(names)
    is_proven = require_choice("trotter_error", trotter_error, ("bound", "extrapolate")) == "bound"
    suited = [name for name in names if (name != "control_free") == is_proven]
    if not suited:
        raise ValueError(
            f"a plan for a device does not pair method={method!r} with "
            f"trotter_error={trotter_error!r}; plan_energy does"
        )
    return suited


class _Search:
    """Ranks many designs by the prices of a step, and then transpiles only the best."""

    def __init__(
        self, device: Device, seconds: float, gap: float | None, mitigation: MitigationLike
    ) -> None:
        self._mitigation = mitigation
        self._refusals: list[NeedsControlError] = []
        self._device = device
        self._seconds = seconds
        self._gap = gap
        self._prices: dict[tuple[int, int | None], StepPrices | None] = {}

    def find_best(self, kinds: list[tuple[Problem, Method]]) -> Candidate:
        """Return the best design for any of some problems, each with a method."""
        fewest_qubits = min(problem.num_qubits + way.controls_evolution for problem, way in kinds)
        self._device.require_fits(fewest_qubits, False)
        finalists = []
        failures = []
        for problem, method in kinds:
            price = self._price_designs if method.controls_evolution else self._price_uncontrolled
            ranked = sorted(price(problem, method), key=_get_half_width)
            finalists += _choose_finalists(ranked)
            failures += [candidate for candidate in ranked if not candidate.is_usable]
        if len(self._refusals) == len(kinds) and not isinstance(self._refusals[-1], HopelessError):
            raise self._refusals[-1]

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

    def _price_uncontrolled(self, problem: Problem, method: Method) -> list[Candidate]:
        mitigation = choose_plan_mitigation(self._mitigation, method, Extrapolate, on_device=True)
        search = UncontrolledSearch(self._device, self._seconds, method, self._gap, mitigation)
        try:
            return search.list_candidates(problem)
        except NeedsControlError as refusal:
            self._refusals.append(refusal)
            return []

    def _price_designs(self, problem: Problem, unsized_method: Method) -> Iterator[Candidate]:
        mitigation = choose_plan_mitigation(self._mitigation, unsized_method, Bound, on_device=True)
        for unmitigated in list_designs(problem, unsized_method, self._gap):
            design = replace(unmitigated, mitigation=mitigation)
            if not self._device.has_room_for(problem.num_qubits + max(design.method.widths)):
                continue
            prices = self._find_prices(design)
            if prices is None:
                continue
            costs = prices.price_circuits(design)
            if costs.written_gates <= _MAX_WRITTEN_GATES:
                yield forecast_design(
                    design, self._device, self._seconds, costs.fidelities, costs.round_seconds
                )

    def _find_prices(self, design: Design) -> StepPrices | None:
        """Return the prices of a design's step, which are worked out once for each order."""
        encoding = design.encoding
        assert isinstance(encoding, TrotterEvolution)
        key = design.problem.num_qubits, encoding.order
        if key not in self._prices:
            one_step = replace(design, encoding=replace(encoding, steps=1))
            self._prices[key] = StepPrices.from_transpiled(one_step, self._device)
        return self._prices[key]

    def _transpile_design(self, design: Design) -> Candidate:
        device = self._device.mitigate(design.mitigation)
        circuits = device.transpile(design.build_experiment().circuits())
        scheduled = device.schedule(circuits)
        fidelities = predict_fidelities(scheduled, self._device.backend)
        round_seconds = self._device.estimate_round_seconds(circuits)
        error = design.trotter_error
        if isinstance(error, Extrapolate):
            error = replace(error, has_native_angles=has_native_angles(circuits))
        design = replace(design, trotter_error=error)
        return forecast_design(design, self._device, self._seconds, fidelities, round_seconds)

    def _explain_failures(self, failures: list[Candidate]) -> str:
        """Say which time or weight would do."""
        name = self._device.name
        with_signal = [failure for failure in failures if failure.visible_weight < math.inf]
        # Only a method that tolerates noise sees lighter levels with more shots.
        hopeful = [failure for failure in with_signal if failure.design.method.tolerates_noise]
        if not hopeful:
            hint = (
                "try the robust method" if with_signal else "take a smaller system or active space"
            )
            # The last refusal is that of the problem as it was given, with no tapering.
            cause = f": {self._refusals[-1]}" if self._refusals else ""
            return f"no plan for this system stands out from the noise of {name}{cause}; {hint}"

        remedies = []
        seconds = min(self._find_needed_seconds(failure) for failure in hopeful)
        if seconds < math.inf:
            remedies.append(f"seconds={math.ceil(seconds)}")
        weights = [failure.visible_weight for failure in hopeful if failure.has_enough_shots]
        visible_weight = SPARE * min(weights, default=math.inf)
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

    def _find_needed_seconds(self, candidate: Candidate) -> float:
        """Return the time that shows ``min_weight``. The weight that is seen falls as 1/√shots."""
        method = candidate.design.method
        shortfall = SPARE * candidate.visible_weight / method.min_weight
        shots = max(method.shots * shortfall**2, FEWEST_SHOTS)
        if shots * len(candidate.design.widths) > MAX_EXECUTIONS:
            return math.inf
        return self._device.overhead + shots * candidate.round_seconds


def _get_half_width(candidate: Candidate) -> float:
    return candidate.half_width


def _choose_finalists(ranked: list[Candidate]) -> list[Candidate]:
    """Return the first usable designs, but no two whose prices would err alike.

    Those have the same phase register or, with no such register, the same formula.
    """
    first_of_each: dict[object, Candidate] = {}
    for candidate in ranked:
        if candidate.is_usable:
            widths = candidate.design.method.widths
            likeness = widths[0] if len(widths) == 1 else candidate.design.encoding.formula
            first_of_each.setdefault(likeness, candidate)
    return list(first_of_each.values())[:_TRIES]


def _announce_precision(candidate: Candidate) -> Design:
    """Return the design with the expected half-width, and a margin, as its precision."""
    design = candidate.design
    method = design.method
    precision = _round_up_to_two_digits(candidate.announced_half_width)
    readout_error = precision - design.budget.evolution - design.budget.truncation
    half_width = readout_error * method.num_bins / design.encoding.slope
    sized = method.size_for(method.num_bits, half_width, method.gap, method.shots)
    method = replace(sized, powers=method.powers)
    encoding = design.encoding.replace_readout(method)
    return replace(design, precision=precision, method=method, encoding=encoding)


def _round_up_to_two_digits(number: float) -> float:
    decimals = 1 - math.floor(math.log10(number))
    return round(math.ceil(number * 10**decimals) / 10**decimals, decimals)
