"""The textbook method: one circuit, whose every shot is a whole phase."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

from qpe_toolkit.algorithms._method import Method
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.inference._counts import Histogram
from qpe_toolkit.inference._patch import Kernel
from qpe_toolkit.inference._reading import Line, Reading
from qpe_toolkit.inference._readout import Bump, Readout
from qpe_toolkit.inference._sizing import reach_in_bins, shots_for_lone_level, shots_needed
from qpe_toolkit.problems._states import State

#: Beyond this many bits a window's kernel no longer changes.
_KERNEL_BITS = 12
#: A gap is spread over this many times the reach, and a bin is split into this many parts at most.
_REACHES_PER_GAP, _PARTS_PER_BIN = 5, 16
#: A gap is tested, and relied on, out to this many bins.
_CLEARANCE = 4.0


@dataclass(frozen=True)
class Textbook(Method):
    """Phase estimation with a register of ``num_bits`` qubits."""

    name: ClassVar[str] = "textbook"
    windows: ClassVar[tuple[str, ...]] = ("sine", "uniform", "kaiser")

    def widest_bin(self, allowance: float, gap: float | None) -> float:
        """Without a gap two levels may share a peak, so the bin is about the allowance."""
        spread = min((gap or 0) / (_REACHES_PER_GAP * self._reach), _PARTS_PER_BIN * allowance)
        return max(allowance / self._reach, spread)

    def sized(self, num_bits: int, allowance: float, gap: float | None, shots: int | None) -> Self:
        """With a gap, shots make up for a wide bin."""
        self.window._require_fits(num_bits)
        if allowance >= 0.999 * self._reach or (gap or 0) < 2 * self._reach:
            gap = None  # It is not needed, or its peaks would overlap.
        if shots is None:
            kernel = self._kernel(_KERNEL_BITS)
            shots = shots_needed(kernel, self.confidence, self.min_weight)
            if gap is not None:
                aim = 0.75 * max(allowance, 1 / _PARTS_PER_BIN)
                lone = shots_for_lone_level(kernel, self.confidence, self.min_weight, aim)
                shots = max(shots, lone)
        return replace(self, num_bits=num_bits, shots=shots, allowance=allowance, gap=gap)

    @property
    def margin(self) -> float:
        """An interval may reach twice as far to one side as it does on average."""
        return 2 * self._reach + 1

    @property
    def widths(self) -> list[int]:
        """There is one circuit."""
        return [self.num_bits]

    def experiments(self, unitary: Evolution, state: State) -> list[PhaseExperiment]:
        """Return the one experiment."""
        return [PhaseExperiment(unitary, self.num_bits, state, self.window)]

    def read(self, counts: list[Histogram], *, lowest: bool, stray: float = 0.0) -> Reading:
        """Fit the histogram."""
        size = 2**self.num_bits
        readout = Readout(
            {(-q if lowest else q) % size: count for q, count in counts[0].items()},
            size,
            self._kernel(self.num_bits),
            confidence=self.confidence,
            min_weight=self.min_weight,
            stray=stray,
        )
        warnings = []
        if lowest and readout.visible_weight > self.min_weight:
            warnings.append(
                f"{readout.shots:,} shots can overlook a lower level of weight up to "
                f"{min(1, readout.visible_weight):.2g}, which is more than min_weight"
            )
        found = readout.lowest(self._reach) if lowest else readout.dominant()
        if found is None:
            return Reading(tuple(map(_line, readout.peaks)), None, tuple(warnings))
        listed, chosen = found
        if self.gap is not None:
            # Stray weight under the peak would pull it by about its share of a bin.
            bias = stray / listed.weight
            clearance = min(self.gap, _CLEARANCE)
            lone = readout.lone_level(chosen, clearance, 0.9 * self.allowance - bias)
            if lone is None or chosen.below > max(self.gap, _CLEARANCE):
                warnings.append("the counts show another level within the gap; the gap is not used")
            else:
                chosen = replace(lone, below=lone.below + bias, above=lone.above + bias)
        lines = tuple(_line(chosen if bump is listed else bump) for bump in readout.peaks)
        return Reading(lines, _line(chosen), tuple(warnings))

    def _kernel(self, num_bits: int) -> Kernel:
        return partial(self.window.kernel, num_bits=min(num_bits, _KERNEL_BITS))

    @cached_property
    def _reach(self) -> float:
        reach = reach_in_bins(self._kernel(_KERNEL_BITS), self.min_weight)
        return reach * math.sqrt(max(1, math.log10(1 - self.confidence) / -6))


def _line(bump: Bump) -> Line:
    return Line(float(bump.position), bump.weight, float(bump.below), float(bump.above))
