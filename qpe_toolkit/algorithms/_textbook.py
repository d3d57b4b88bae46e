"""The textbook method and its iterative form: one circuit, whose every shot is a whole phase."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

from qpe_toolkit.algorithms._method import Method
from qpe_toolkit.circuits._iterative import IterativeExperiment
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.inference._counts import Histogram
from qpe_toolkit.inference._ghosts import Ghosts
from qpe_toolkit.inference._lone import GAP_REFUTED, lone_level
from qpe_toolkit.inference._patch import Kernel
from qpe_toolkit.inference._reading import Known, Line, Reading, overlooked
from qpe_toolkit.inference._readout import Bump, Readout
from qpe_toolkit.inference._sizing import reach_in_bins, shots_for_lone_level, shots_needed
from qpe_toolkit.problems._states import State

#: Beyond this many bits a window's kernel no longer changes.
_KERNEL_BITS = 12
#: A gap is spread over this many times the reach, and a bin is split into this many parts at most.
_REACHES_PER_GAP, _PARTS_PER_BIN = 5, 16
#: A gap is tested, and relied on, out to this many bins.
_CLEARANCE = 4.0
#: Noise that spoils less than this share of ``min_weight`` makes no ghost that could count.
_SLIGHT = 0.5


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
            shots *= self.images
        return replace(self, num_bits=num_bits, shots=shots, allowance=allowance, gap=gap)

    @property
    def margin(self) -> float:
        """An interval may reach twice as far to one side as it does on average."""
        return 2 * self._reach + 1

    @property
    def powers(self) -> tuple[int, ...]:
        """Each bit has its own."""
        return tuple(2**bit for bit in range(self.num_bits))

    @property
    def widths(self) -> list[int]:
        """There is one circuit."""
        return [self.num_bits]

    def experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the circuit with a register."""
        return PhaseExperiment(unitary, state, self.num_bits, self.window)

    def read(self, counts: list[Histogram], known: Known, *, lowest: bool) -> Reading:
        """Fit the histogram."""
        size = 2**self.num_bits
        positions = {(-q if lowest else q) % size: count for q, count in counts[0].items()}
        ghosts = Ghosts(positions, size, self._kernel(self.num_bits), mirror=lowest)
        reading = self._read(positions, known, ghosts.odds_given(known), lowest)
        unannounced = known.noise.present is None and not reading.noisy
        if unannounced and reading.chosen and ghosts.include(reading.chosen.position):
            return self._read(positions, known, ghosts.odds, lowest)
        return reading

    def _read(self, counts: Histogram, known: Known, odds: float, lowest: bool) -> Reading:
        """Fit counts by position, with ``odds`` spoiled shots for each good one."""
        heavy = self.min_weight / self.images
        min_weight = heavy / (1 + odds)
        readout = Readout(
            counts,
            2**self.num_bits,
            self._kernel(self.num_bits),
            confidence=self.confidence,
            min_weight=min_weight,
            stray=known.stray,
        )
        warnings = []
        if blind := lowest and readout.visible_weight > min_weight:
            visible = readout.visible_weight * (1 + odds) * self.images
            warnings.append(overlooked(readout.shots, visible))
        if odds > _SLIGHT * heavy:
            peaks, found = readout.despite_noise(odds, known.floor, lowest=lowest)
        else:
            peaks = readout.peaks
            unseen = odds if known.noise.present is not None else _SLIGHT * heavy
            found = readout.lowest(self._reach, unseen) if lowest else readout.dominant()
            if found and self.gap and not (blind and self.has_room_below(found[0], known)):
                if (lone := self._lone(*found, self.gap, known.stray + odds)) is None:
                    warnings.append(GAP_REFUTED)
                found = found[0], lone or found[1]
        listed, chosen = (found[0], found[1].padded()) if found else (None, None)
        lines = tuple(chosen if bump is listed and chosen else bump.padded(odds) for bump in peaks)
        return Reading(lines, chosen, tuple(warnings), odds > 0)

    def _lone(self, bump: Bump, opened: Line, gap: float, stray: float) -> Line | None:
        """Place the level of a peak that has no neighbour within ``gap``, unless it has one."""
        # Stray weight under the peak would pull it by about its share of a bin.
        bias, clearance = stray / bump.weight, min(gap, _CLEARANCE)
        weight = bump.weight / 2
        lone = lone_level(
            opened,
            lambda x: bump.patch.misfit_of_lone_level(bump.position + x, weight, clearance),
            self.confidence,
            0.9 * self.allowance - bias,
            filled_bins=bump.patch.num_bins * (self.window.name == "uniform"),
        )
        return None if lone is None or opened.below > max(gap, _CLEARANCE) else lone.padded(bias)

    def _kernel(self, num_bits: int) -> Kernel:
        return partial(self.window.kernel, num_bits=min(num_bits, _KERNEL_BITS))

    @cached_property
    def _reach(self) -> float:
        reach = reach_in_bins(self._kernel(_KERNEL_BITS), self.min_weight)
        return reach * math.sqrt(max(1, math.log10(1 - self.confidence) / -6))


@dataclass(frozen=True)
class Iterative(Textbook):
    """The same distribution from one ancilla, which cannot hold a window but the uniform one."""

    name: ClassVar[str] = "iterative"
    windows: ClassVar[tuple[str, ...]] = ("uniform",)

    def experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the dynamic circuit."""
        return IterativeExperiment(unitary, state, self.num_bits, self.window)
