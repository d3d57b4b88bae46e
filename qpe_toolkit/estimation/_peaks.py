"""The peaks that results list: their classes, their rows in a report, and their stored form."""

from dataclasses import asdict, dataclass
from typing import Any

from qpe_toolkit._checks import require_real
from qpe_toolkit._counts import as_bitstrings, as_histograms
from qpe_toolkit._quadrature import QuadratureBound, decode_bound
from qpe_toolkit._storage import Value, optional, stored_pair, stored_size
from qpe_toolkit._tables import Rows, interval_text, number_text

#: A report lists so many peaks at most, so that it fits on a screen.
_MOST_PEAKS = 8


@dataclass(frozen=True)
class Peak:
    """An energy level, or several that are too close to tell apart.

    Attributes:
        energy: The estimate of its energy.
        weight: The squared overlap of the initial state with it.
        interval: The lower and upper limit of its confidence interval.
    """

    energy: float
    weight: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class PhasePeak:
    """An eigenphase, or several that are too close to tell apart.

    Attributes:
        phase: The estimate of the phase, in turns.
        weight: The squared overlap of the initial state with its eigenstates.
        interval: The lower and upper limit of its confidence interval, in turns.
    """

    phase: float
    weight: float
    interval: tuple[float, float]


def peak_rows(
    peaks: list[tuple[float, float, tuple[float, float]]], chosen: float, scale: float
) -> Rows:
    """List the lowest peak, the chosen one, and the heaviest of the others."""
    ranked = sorted(peaks, key=lambda peak: (peak[0] not in (peaks[0][0], chosen), -peak[1]))
    shown = sorted(ranked[:_MOST_PEAKS])
    values = [
        f"{number_text(x, scale)}  weight {w:.3f}  {interval_text(i, scale)}" for x, w, i in shown
    ]
    if len(peaks) > len(shown):
        values.append(f"and {len(peaks) - len(shown)} others")
    return [("" if row else "peaks", value) for row, value in enumerate(values)]


def engine_rows(engine: str, bound: QuadratureBound | None) -> Rows:
    """Name the engine, with the bound on its error if it has one."""
    if bound is None:
        return [("engine", engine)]
    return [
        ("engine", f"{engine}, {bound.nodes:,} nodes; the intervals allow for its error"),
        ("", f"at most {bound.weight:.2g} in the weight of a range, so light peaks may be missing"),
        ("", f"at most {bound.probability:.2g} in the probability of a set of outcomes"),
    ]


def encode_findings(result: Any, quantity: str) -> Value:
    """Return what both kinds of result store. The ``quantity`` is ``"energy"`` or ``"phase"``."""

    def peak(own: Any) -> Value:
        estimate = getattr(own, quantity)
        return {quantity: estimate, "interval": list(own.interval), "weight": own.weight}

    source = {"engine": result.engine, "warnings": list(result.warnings)}
    if result.quadrature is not None:
        source["quadrature"] = asdict(result.quadrature)
    return {**peak(result), "peaks": [peak(own) for own in result.peaks], **source}


def decode_findings(value: Value, quantity: str, kind: type, widths: list[int]) -> Value:
    """Undo `encode_findings`, and check the counts. The peaks are of the class ``kind``."""

    def peak(own: Value) -> Value:
        weight, interval = stored_size(own["weight"]), stored_pair(own["interval"])
        estimate = require_real(quantity, own[quantity])
        return {quantity: estimate, "weight": weight, "interval": interval}

    return peak(value) | {
        "peaks": tuple(kind(**peak(own)) for own in value["peaks"]),
        "counts": as_bitstrings(as_histograms(value["counts"], widths), widths),
        "engine": str(value["engine"]),
        "warnings": tuple(map(str, value["warnings"])),
        "quadrature": optional(decode_bound, value.get("quadrature")),
    }
