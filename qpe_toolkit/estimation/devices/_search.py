"""The plan with the finest precision that a device can deliver in a given time."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace

from qpe_toolkit._checks import require_choice, require_flag, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import progress
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.engines._fidelity import expected_fidelities
from qpe_toolkit.engines.hardware._device import Device, no_gate_times
from qpe_toolkit.engines.hardware._ibm import MAX_EXECUTIONS
from qpe_toolkit.engines.hardware._job import LEAST_FIDELITY
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._plan import Plan
from qpe_toolkit.estimation.devices._designs import designs_to_try
from qpe_toolkit.estimation.devices._prices import StepPrices, expected_precision
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution
from qpe_toolkit.estimation.methods._base import Method, method_named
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
#: The defaults of `plan_for_device`. On three or four qubits, today's noise gives a level
#: satellites of up to a quarter of its weight, so a lighter level cannot be told from them.
SECONDS, MIN_WEIGHT = 60.0, 0.3


@dataclass(frozen=True)
class _Candidate:
    """A design with the shots that the time allows, and what is expected of it."""

    design: Design
    half_width: float
    #: It is infinite if the device would return only noise.
    visible_weight: float
    #: The device time of one shot of each circuit.
    round_seconds: float

    @property
    def works(self) -> bool:
        method = self.design.method
        return self.visible_weight <= method.min_weight and method.shots >= _FEWEST_SHOTS

    def plan(self) -> Plan:
        """Return the plan that announces the expected half-width as its precision."""
        design, method = self.design, self.design.method
        precision = _rounded_up(_SPARE * self.half_width)
        readout = precision - design.budget.evolution - design.budget.truncation
        in_bins = readout * 2**method.num_bits / design.encoding.slope
        method = method.sized(method.num_bits, in_bins, method.gap, method.shots)
        encoding = design.encoding.with_readout(method)
        return Plan(replace(design, precision=precision, method=method, encoding=encoding))


@progress("fitting a plan to the device")
def plan_for_device(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    backend: BackendLike,
    seconds: float = SECONDS,
    confidence: float = 0.95,
    gap: float | None = None,
    min_weight: float = MIN_WEIGHT,
    method: str | None = None,
    taper: bool | None = None,
) -> Plan:
    r"""Plan the finest measurement of an energy that a device can deliver in a given time.

    A shorter Trotter step $\delta$ has less Trotter error, but more noisy gates in each unit of
    time. If a step fails with the probability $p$, the signal decays at the rate $p/\delta$, which
    broadens every level. With bins of the width $b$, the half-width of an interval is then about

    $$\varepsilon \approx c_1 b + c_2\, p/\delta + c_3\, \delta^2$$

    The planner takes $p$ from the device's calibration, and the last term from the proven bound. It
    chooses the method, the tapering, the formula, its steps and the powers that make the sum least,
    and as many shots as fit in ``seconds``. Nothing is run, and H is not diagonalised.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state, as for `plan_energy`.
        backend: The device: a ``BackendV2``, a ``BaseSamplerV2``, or a name such as ``"ibm_fez"``
            or ``"fake_torino"``.
        seconds: The most device time that `preflight` may expect of the job.
        confidence: The probability with which the interval holds a true eigenvalue.
        gap: A distance within which the level is known to have no neighbour. None is assumed
            unless it is given. A false gap can give a wrong interval.
        min_weight: The weight in the initial state from which a level counts. The default is far
            above that of `plan_energy`, since noise imitates light levels.
        method: ``"robust"`` or ``"textbook"``, in place of the planner's choice.
        taper: Whether to remove a qubit for each Z2 symmetry, in place of the planner's choice.

    Returns:
        The `Plan`, for `submit`. Its ``precision`` is the half-width to expect, and no promise: the
        interval of a run follows from the noise that its counts show.

    Raises:
        TooLargeError: The device would return only noise, or the time is too short to find a level
            of ``min_weight``. The message then says which time or weight would do.
        ValueError: The backend states no gate times.

    >>> import qpe_toolkit as qt
    >>> spins = qt.models.ising(3)
    >>> plan = plan_for_device(spins, "+++", backend="fake_torino", seconds=30, min_weight=0.5)
    >>> plan.method, plan.precision < 0.5, qt.preflight(plan, "fake_torino").seconds <= 30
    ('robust', True, True)
    """
    seconds, device = require_positive("seconds", seconds), Device.of(backend)
    if device.target is None:
        raise no_gate_times(device.name)
    gap = None if gap is None else require_positive("gap", gap)
    names = _METHODS if method is None else [require_choice("method", method, _METHODS)]
    tapers = (True, False) if taper is None else [require_flag("taper", taper)]
    whole = resolve_mixed_start(hamiltonian, state)
    problems = {own.num_qubits: own for own in (pose_problem(whole, None, t) for t in tapers)}
    kinds = [
        (problem, method_named(name, confidence, min_weight, None, problem.num_qubits))
        for problem in problems.values()
        for name in names
    ]
    return _Search(device, seconds, gap).best(kinds).plan()


class _Search:
    """Ranks many designs by the prices of a step, and then transpiles only the best."""

    def __init__(self, device: Device, seconds: float, gap: float | None) -> None:
        self._device, self._seconds, self._gap = device, seconds, gap
        self._prices: dict[tuple[int, int | None], StepPrices | None] = {}

    def best(self, kinds: list[tuple[Problem, Method]]) -> _Candidate:
        """Return the best design for any of some problems, each with a method."""
        self._device.require_fits(min(problem.num_qubits for problem, _ in kinds) + 1, False)
        ranked = [sorted(self._priced(*kind), key=lambda own: own.half_width) for kind in kinds]
        finalists = [own for kind in ranked for own in _finalists(kind)]
        best, others = None, [own for kind in ranked for own in kind if not own.works]
        for priced in sorted(finalists, key=lambda own: own.half_width):
            if best is not None and best.half_width <= _AS_GOOD * priced.half_width:
                break
            if not (own := self._transpiled(priced.design)).works:
                others.append(own)
            elif best is None or own.half_width < best.half_width:
                best = own
        if best is None:
            raise self._refusal(others)
        return best

    def _priced(self, problem: Problem, unsized: Method) -> Iterator[_Candidate]:
        for design in designs_to_try(problem, unsized, self._gap):
            if not self._device.fits(problem.num_qubits + max(design.method.widths)):
                continue
            if (prices := self._prices_of(design)) is not None:
                fidelities, round_seconds, gates = prices.of_circuits(design)
                if gates <= _MAX_WRITTEN_GATES:
                    yield self._candidate(design, fidelities, round_seconds)

    def _prices_of(self, design: Design) -> StepPrices | None:
        encoding = design.encoding
        assert isinstance(encoding, TrotterEvolution)
        if (key := (design.problem.num_qubits, encoding.order)) not in self._prices:
            one_step = replace(design, encoding=replace(encoding, steps=1))
            self._prices[key] = StepPrices.of(one_step, self._device)
        return self._prices[key]

    def _transpiled(self, design: Design) -> _Candidate:
        circuits = self._device.transpiled(design.experiment().circuits())
        fidelities = expected_fidelities(circuits, self._device.backend)
        return self._candidate(design, fidelities, self._device.round_seconds(circuits))

    def _candidate(self, design: Design, fidelities: list[float], each: float) -> _Candidate:
        shots = self._device.shots_within(self._seconds, each, len(fidelities))
        design = replace(design, method=replace(design.method, shots=max(1, shots)))
        forecast, bounds = design.method.forecast(fidelities), design.bounds
        half_width = expected_precision(design, forecast)
        silent = statistics.median_low(fidelities) < LEAST_FIDELITY
        useless = silent or half_width >= (bounds.high - bounds.low) / 2
        return _Candidate(
            design, half_width, math.inf if useless else _SPARE * forecast.visible_weight, each
        )

    def _refusal(self, tried: list[_Candidate]) -> TooLargeError:
        """Say which time or weight would do. The weight that is seen falls as 1/√shots."""
        name, overhead = self._device.name, self._device.overhead
        tried = [own for own in tried if own.visible_weight < math.inf]
        if not (patient := [own for own in tried if own.design.method.tolerates_noise]):
            hint = "try the robust method" if tried else "take a smaller system or active space"
            return TooLargeError(
                f"no plan for this system stands out from the noise of {name}; {hint}"
            )
        weight = patient[0].design.method.min_weight

        def needed(own: _Candidate) -> float:
            method = own.design.method
            shots = max(method.shots * (_SPARE * own.visible_weight / weight) ** 2, _FEWEST_SHOTS)
            if shots * len(method.widths) > MAX_EXECUTIONS:
                return math.inf
            return overhead + shots * own.round_seconds

        ways = []
        if (seconds := min(map(needed, patient))) < math.inf:
            ways.append(f"seconds={math.ceil(seconds)}")
        seen = (own.visible_weight for own in patient if own.design.method.shots >= _FEWEST_SHOTS)
        if (visible := _SPARE * min(seen, default=math.inf)) <= MOST_WEIGHT:
            ways.append(f"min_weight={_rounded_up(visible):g}")
        return TooLargeError(
            f"{self._seconds:g} s on {name} are too few to find a level of weight {weight:g}; "
            + (f"{' or '.join(ways)} would do" if ways else "raise both seconds and min_weight")
        )


def _finalists(ranked: list[_Candidate]) -> list[_Candidate]:
    """Return the first designs that work, but no two whose prices would err alike.

    Those have the same phase register or, with a single ancilla, the same formula.
    """
    firsts: dict[object, _Candidate] = {}
    for own in ranked:
        if own.works:
            width = own.design.method.widths[0]
            firsts.setdefault(width if width > 1 else own.design.encoding.formula, own)
    return list(firsts.values())[:_TRIES]


def _rounded_up(value: float) -> float:
    """Round up to two digits."""
    digits = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10**digits) / 10**digits, digits)
