"""Plans and results as plain JSON values.

The keys are a stored format, so each is written out here, and none follows from a field's name.
Nothing is planned or analysed again on reading.
"""

from dataclasses import replace
from typing import Any

from qpe_toolkit._checks import (
    require_choice,
    require_flag,
    require_integer,
    require_positive,
    require_real,
)
from qpe_toolkit.algorithms._encoding import Basis, Encoding, Qubitization, TimeEvolution
from qpe_toolkit.algorithms._method import Method
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._prior import Prior
from qpe_toolkit.algorithms._request import Forced, checked_method
from qpe_toolkit.algorithms._results import EnergyResult, Peak, PhasePeak, PhaseResult
from qpe_toolkit.algorithms._robust import Robust
from qpe_toolkit.circuits._experiment import MAX_BITS
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.inference._counts import as_bitstrings, as_histograms
from qpe_toolkit.problems._codec import decode_problem, encode_problem
from qpe_toolkit.problems._problem import Survey

Value = dict[str, Any]

_BASES = {"proven": Basis.PROVEN, "measured": Basis.MEASURED, "fallback": Basis.PROVEN_INSTEAD}


def encode_plan(plan: Plan) -> Value:
    """Return a plan's value."""
    prior, survey = plan._prior, plan._survey
    return {
        "precision": plan.precision,
        "gap": plan.gap,
        "truncation": plan._truncation,
        "method": encode_method(plan._method),
        "evolution": _encode_evolution(plan._encoding),
        "prior": {
            "bounds": [prior.low, prior.high],
            "mean": prior.mean,
            "deviation": prior.deviation,
            "blur": prior.blur,
        },
        "problem": encode_problem(plan.problem),
        "survey": {
            "automatic": survey.automatic,
            "upper_bound": survey.upper_bound,
            "ones": survey.ones,
            "electrons": survey.electrons,
        },
    }


def decode_plan(value: Value) -> Plan:
    """Undo `encode_plan`."""
    prior, problem = value["prior"], decode_problem(value["problem"])
    encoding = _decode_evolution(value["evolution"])
    if problem._state is None:
        raise ValueError("a plan's problem must have a state")
    if "survey" in value:
        vars(problem)["_survey"] = _decode_survey(value["survey"])
    mean, deviation = require_real("mean", prior["mean"]), prior["deviation"]
    return Plan(
        problem,
        require_positive("precision", value["precision"]),
        _optional(value["gap"]),
        _method=replace(decode_method(value["method"]), mirrored=encoding.mirrored),
        _encoding=encoding,
        _prior=Prior(*_pair(prior["bounds"]), mean, _optional(deviation), _size(prior["blur"])),
        _truncation=_size(value["truncation"]),
    )


def _decode_survey(value: Value) -> Survey:
    bound, ones, electrons = value["upper_bound"], value["ones"], value["electrons"]
    return Survey(
        require_flag("automatic", value["automatic"]),
        None if bound is None else require_real("upper_bound", bound),
        None if ones is None else _pair(ones),
        None if electrons is None else require_integer("electrons", electrons, least=0),
    )


def _encode_evolution(encoding: Encoding) -> Value:
    value: Value = {"name": encoding.name, "energy_range": [encoding.low, encoding.high]}
    if isinstance(encoding, Qubitization):
        return value | {"normalization": encoding.normalization}
    assert isinstance(encoding, TimeEvolution)
    return value | {
        "error": encoding.error,
        "basis": next(key for key, basis in _BASES.items() if basis is encoding.basis),
        "drifts": [list(drift) for drift in encoding.drifts],
        "order": encoding.order,
        "steps": encoding.steps,
        "ordering": encoding.ordering,
        "synthesis": encoding.synthesis,
    }


def _decode_evolution(value: Value) -> Encoding:
    name = require_choice("evolution", value["name"], [TimeEvolution.name, Qubitization.name])
    low, high = _pair(Forced.checked({"energy_range": value["energy_range"]}).energy_range)
    if name == Qubitization.name:
        return Qubitization(
            low, high, 0.0, require_positive("normalization", value["normalization"])
        )
    settings = Forced.checked(
        {key: value[key] for key in ("order", "steps", "ordering", "synthesis")}
    )
    return TimeEvolution(
        low,
        high,
        _size(value["error"]),
        settings.order,
        require_integer("steps", settings.steps),
        settings.ordering,
        settings.synthesis,
        basis=_BASES[value["basis"]],
        drifts=tuple(map(_pair, value["drifts"])),
    )


def encode_method(method: Method) -> Value:
    """Return a sized method's value."""
    return {
        "name": method.name,
        "confidence": method.confidence,
        "min_weight": method.min_weight,
        "window": {"name": method.window.name, "beta": float(method.window.beta)},
        "system_qubits": method.system_qubits,
        "num_bits": method.num_bits,
        "powers": list(method.powers),
        "shots": method.shots,
        "allowance_in_bins": method.allowance,
        "gap_in_bins": method.gap,
    }


def decode_method(value: Value) -> Method:
    """Undo `encode_method`."""
    forced = Forced(window=Window(value["window"]["name"], beta=value["window"]["beta"]))
    qubits = require_integer("system_qubits", value["system_qubits"])
    method = replace(
        checked_method(value["name"], value["confidence"], value["min_weight"], forced, qubits),
        num_bits=require_integer("num_bits", value["num_bits"], most=MAX_BITS),
        shots=require_integer("shots", value["shots"]),
        allowance=require_positive("allowance", value["allowance_in_bins"]),
        gap=_optional(value["gap_in_bins"]),
    )
    most = 2**method.num_bits - 1
    powers = tuple(require_integer("a power", power, most=most) for power in value["powers"])
    if isinstance(method, Robust):
        method = replace(method, chosen_powers=powers)
    if not powers or powers != method.powers:
        raise ValueError(f"the powers are not those of {method.num_bits} bits")
    return method


def encode_result(result: EnergyResult | PhaseResult) -> Value:
    """Return a result's value."""
    key = "energy" if isinstance(result, EnergyResult) else "phase"

    def peak(own: Any) -> Value:
        return {key: getattr(own, key), "interval": list(own.interval), "weight": own.weight}

    value = peak(result) | {
        "peaks": [peak(own) for own in result.peaks],
        "engine": result.engine,
        "warnings": list(result.warnings),
    }
    if isinstance(result, EnergyResult):
        return value | {"counts": result.counts, "plan": encode_plan(result.plan)}
    settings = {"num_bits": result.num_bits, "confidence": result.confidence}
    return value | settings | {"counts": result.counts}


def decode_result(value: Value) -> EnergyResult | PhaseResult:
    """Undo `encode_result`."""
    engine, warnings = str(value["engine"]), tuple(map(str, value["warnings"]))
    if "phase" in value:
        phase, *phases = (PhasePeak(*_peak(own, "phase")) for own in [value, *value["peaks"]])
        num_bits = require_integer("num_bits", value["num_bits"], most=MAX_BITS)
        counts = _counts(
            value, [num_bits if len(value["counts"]) == 1 else 1] * len(value["counts"])
        )
        head = phase.phase, phase.interval, phase.weight, tuple(phases), counts
        return PhaseResult(*head, num_bits, _size(value["confidence"]), engine, warnings)
    best, *peaks = (Peak(*_peak(own, "energy")) for own in [value, *value["peaks"]])
    plan = decode_plan(value["plan"])
    counts = _counts(value, plan._method.widths)
    return EnergyResult(
        best.energy, best.interval, best.weight, tuple(peaks), counts, plan, engine, warnings
    )


def _counts(value: Value, widths: list[int]) -> list[dict[str, int]]:
    return as_bitstrings(as_histograms(value["counts"], widths), widths)


def _peak(value: Value, key: str) -> tuple[float, float, tuple[float, float]]:
    return require_real(key, value[key]), _size(value["weight"]), _pair(value["interval"])


def _pair(value: Any) -> tuple[float, float]:
    first, second = (require_real("each of a pair", number) for number in value)
    return first, second


def _optional(value: Any) -> float | None:
    return None if value is None else _size(value)


def _size(value: Any) -> float:
    return 0.0 if value == 0 else require_positive("a size", value)
