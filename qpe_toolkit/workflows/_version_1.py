"""Read plans and results from files of format version 1.

Each part is rewritten with today's keys, and is then read and checked like a part of a new file.
"""

from dataclasses import replace

from qpe_toolkit._quadrature import QuadratureBound
from qpe_toolkit.estimation._design import Design, TrotterError
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation._phase import PhasePlan, PhaseResult
from qpe_toolkit.estimation._plan import EnergyResult, Plan
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Encoding
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.problems._version_1 import read_problem
from qpe_toolkit.storage._converter import Value, from_stored


def read_result(stored: Value) -> EnergyResult | PhaseResult:
    """Return a result. Version 1 had two kinds, and did not name them."""
    if "phase" in stored:
        return from_stored(stored, PhaseResult)
    quadrature = stored.get("quadrature")
    return EnergyResult(
        plan=read_plan(stored["plan"]),
        energy=from_stored(stored["energy"], float),
        interval=from_stored(stored["interval"], tuple[float, float]),
        weight=from_stored(stored["weight"], float),
        peaks=from_stored(stored["peaks"], tuple[Peak, ...]),
        counts=from_stored(stored["counts"], list[dict[str, int]]),
        engine=from_stored(stored["engine"], str),
        warnings=from_stored(stored["warnings"], tuple[str, ...]),
        quadrature=None if quadrature is None else from_stored(quadrature, QuadratureBound),
    )


def read_plan(stored: Value) -> Plan:
    """Return the plan of an energy."""
    problem = read_problem(stored["problem"], stored.get("survey"))
    encoding, trotter_error = _read_evolution(stored["evolution"], stored["truncation"])
    method = replace(_read_method(stored["method"]), mirrored=encoding.mirrored)
    method.require_sound()
    design = Design(
        problem=problem,
        precision=from_stored(stored["precision"], float),
        gap=None if stored["gap"] is None else from_stored(stored["gap"], float),
        bounds=_read_bounds(stored["prior"]),
        method=method,
        # The read-out part of the budget was not stored.
        encoding=encoding.replace_readout(method),
        trotter_error=trotter_error,
    )
    return Plan(design)


def read_phase_plan(stored: Value) -> PhasePlan:
    """Return the plan of a phase."""
    return PhasePlan(_read_method(stored["method"]), from_stored(stored["precision"], float))


def _read_method(stored: Value) -> Method:
    fields = dict(stored)
    fields["kind"] = fields.pop("name")
    fields["half_width"] = fields.pop("allowance_in_bins")
    fields["gap"] = fields.pop("gap_in_bins")
    return from_stored(fields, Method)  # type: ignore[type-abstract]


def _read_evolution(stored: Value, truncation: float) -> tuple[Encoding, TrotterError]:
    """Return the encoding and the Trotter error, which version 1 stored as one."""
    fields = dict(stored)
    fields["kind"] = fields.pop("name")
    fields["low"], fields["high"] = fields.pop("energy_range")
    if fields["kind"] == "qubitization":
        # A walk is exact, and was stored without an error.
        error = 0.0
        trotter_error = {"kind": "bound"}
    else:
        error = fields.pop("error")
        trotter_error = _pop_trotter_error(fields)
    fields["budget"] = {
        "readout": 0.0,
        "evolution": error,
        "truncation": truncation,
        "proven": trotter_error["kind"] == "bound",
    }
    encoding = from_stored(fields, Encoding)  # type: ignore[type-abstract]
    return encoding, from_stored(trotter_error, TrotterError)  # type: ignore[type-abstract]


def _pop_trotter_error(fields: Value) -> Value:
    """Take what belongs to the Trotter error out of the fields of an evolution."""
    basis = fields.pop("basis")
    level_errors = fields.pop("drifts")
    levels = fields.pop("estimated_levels", [])
    bound = fields.pop("bound", 0.0)
    remark = fields.pop("remark", "")
    by_basis: dict[str, Value] = {
        "proven": {"kind": "bound", "remark": remark},
        "fallback": {"kind": "bound", "replaces_measurement": True},
        "estimated": {"kind": "estimate", "levels": levels, "bound": bound, "remark": remark},
        "measured": {"kind": "measure", "level_errors": level_errors},
    }
    return by_basis[basis]


def _read_bounds(stored: Value) -> SpectralBounds:
    fields = dict(stored)
    fields["low"], fields["high"] = fields.pop("bounds")
    fields["evolution_error"] = fields.pop("blur")
    return from_stored(fields, SpectralBounds)
