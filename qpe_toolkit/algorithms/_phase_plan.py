"""A planned measurement of a phase, and the way from its counts to that phase."""

from dataclasses import dataclass

from qpe_toolkit._errors import warn
from qpe_toolkit._progress import progress
from qpe_toolkit.algorithms._method import Method
from qpe_toolkit.algorithms._results import PhasePeak, PhaseResult
from qpe_toolkit.engines._choice import Outcome
from qpe_toolkit.inference._counts import as_bitstrings
from qpe_toolkit.inference._reading import Known, Line, centred, reach_of


@dataclass(frozen=True)
class PhasePlan:
    """All that the analysis needs. ``precision`` is in turns."""

    _method: Method
    precision: float

    @progress("fitting the counts")
    def _analyze(self, outcome: Outcome) -> PhaseResult:
        """Return the result, and issue its warnings."""
        method, precision = self._method, self.precision
        reading = method.read(outcome.counts, Known(outcome.noise), lowest=False)
        warnings = [*reading.warnings, *outcome.warnings]
        peaks = [_peak(line, 2**method.num_bits, precision) for line in reading.lines]
        if reading.chosen is None:
            warnings.append("the counts show no phase, so the interval is the whole circle")
            best = PhasePeak(0.5, 0.0, (0.0, 1.0))
        else:
            best = peaks[reading.lines.index(reading.chosen)]
            reach = reach_of(best.phase, best.interval)
            if reach > precision:
                warnings.append(
                    f"the interval reaches {reach:.3g}, beyond the precision {precision:g}: "
                    "the shots or bits are too few for these phases, or the counts are noisy"
                )
        for text in warnings:
            warn(text)
        return PhaseResult(
            best.phase,
            best.interval,
            best.weight,
            tuple(sorted(peaks, key=lambda peak: peak.phase)),
            as_bitstrings(outcome.counts, method.widths),
            method.num_bits,
            method.confidence,
            outcome.engine,
            tuple(warnings),
        )


def _peak(line: Line, size: int, precision: float) -> PhasePeak:
    low, high = (end / size for end in line.ends)
    phase = centred(line.position / size, low, high, precision)
    # Shot noise would make a phase of 0 read 0.9999 half of the time.
    whole = round(phase)
    keeps_reach = max(low, high - precision) <= whole <= min(high, low + precision)
    if keeps_reach and abs(phase - whole) * size < 0.15:
        phase = whole
    turns = phase // 1
    return PhasePeak(float(phase - turns), line.weight, (low - turns, high - turns))
