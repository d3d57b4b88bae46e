"""The textbook method and its iterative form: one circuit, whose every shot is a whole phase."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._qpe import IterativeExperiment, PhaseExperiment
from qpe_toolkit.estimation.methods._base import ISOLATED_SHARE, PARTS_PER_BIN, Forecast, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._peaks import (
    GAP_REFUTED,
    FittedPeak,
    Reading,
    SideInformation,
    isolated_eigenvalue,
    overlooked,
)
from qpe_toolkit.inference.histograms._local_fit import Kernel
from qpe_toolkit.inference.histograms._readout import MOST_ODDS, HistogramPeak, HistogramReadout
from qpe_toolkit.inference.histograms._satellites import CALIBRATION_SLACK, Satellites
from qpe_toolkit.inference.histograms._sizing import (
    half_width_in_bins,
    shots_for_isolated_eigenvalue,
    shots_needed,
)

#: Beyond so many bits a window's kernel changes by less than 0.001.
_KERNEL_BITS = 12
#: The bins are made so fine that a gap spans so many half-widths of a peak. Calibrated.
_HALF_WIDTHS_PER_GAP = 5
#: A gap is tested, and relied on, out to this many bins. Calibrated.
_CLEARANCE = 4.0
#: Noise that corrupts less than this share of ``min_weight`` is ignored. Calibrated.
_SLIGHT = 0.5
#: With a gap, the shots are planned for this share of the half-width. Calibrated.
_AIM = 0.75
#: Intervals are planned to be wider where the risk is below ten to the minus this. Calibrated.
_RISK_DIGITS = 6


@dataclass(frozen=True)
class Textbook(Method):
    """Phase estimation with a register of ``num_bits`` qubits and an inverse Fourier transform.

    References:
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.
    """

    windows: ClassVar[tuple[str, ...]] = ("sine", "uniform", "kaiser")

    def widest_bin(self, half_width: float, gap: float | None) -> float:
        """Without a gap two levels may share a peak, so the bin is about the half-width."""
        resolving = (gap or 0) / (_HALF_WIDTHS_PER_GAP * self._resolution)
        return max(half_width / self._resolution, min(resolving, PARTS_PER_BIN * half_width))

    def relies_on(self, gap: float, half_width: float) -> bool:
        """Tell whether the bin is too wide without the gap, and the gap parts two peaks.

        A bin that was chosen without the gap has just this resolution, but for rounding.
        """
        return half_width < 0.999 * self._resolution and gap >= 2 * self._resolution

    def shots_needed(self) -> int:
        """With a gap, shots make up for a wide bin."""
        kernel = self._kernel(_KERNEL_BITS)
        shots = shots_needed(kernel, self.confidence, self.min_weight)
        if self.gap is not None:
            aim = _AIM * max(self.half_width, 1 / PARTS_PER_BIN)
            placing = shots_for_isolated_eigenvalue(kernel, self.confidence, self.min_weight, aim)
            shots = max(shots, placing)
        return shots * self.images

    @property
    def margin(self) -> float:
        """An interval may lie wholly on one side of its level, and needs a bin to spare."""
        return 2 * self._resolution + 1

    def experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the circuit with a register."""
        return PhaseExperiment(unitary, state, self.num_bits, self.window)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Fit the histogram."""
        size = 2**self.num_bits
        positions = {(-q if lowest else q) % size: count for q, count in counts[0].items()}
        satellites = Satellites(positions, size, self._kernel(self.num_bits), mirror=lowest)
        reading = self._read(positions, known, satellites.odds_given(known), lowest)
        unannounced = known.noise.present is None and not reading.noisy
        if unannounced and reading.chosen and satellites.include(reading.chosen.position):
            return self._read(positions, known, satellites.odds, lowest)
        return reading

    def forecast(self, fidelities: Sequence[float]) -> Forecast:
        """Noise widens a peak by its odds, and beyond slight noise the gap is not used."""
        odds = 1 / max(*fidelities, 1e-300) - 1
        unseen = self.min_weight * self.shots_needed() / self.shots
        # A peak is trusted once it has more shots than noise has corrupted.
        visible = max(unseen, odds * self.images)
        if CALIBRATION_SLACK * odds * self.images <= _SLIGHT * self.min_weight:
            return Forecast((self.half_width if self.gap else self._resolution) + odds, visible)
        half_width = self._resolution / 2 + odds if odds <= MOST_ODDS else math.inf
        return Forecast(half_width, visible, math.inf)

    def _read(
        self, counts: Histogram, known: SideInformation, odds: float, lowest: bool
    ) -> Reading:
        """Fit counts by position, with ``odds`` corrupted shots for each good one."""
        heavy = self.min_weight / self.images
        min_weight = heavy / (1 + odds)
        readout = HistogramReadout(
            counts,
            2**self.num_bits,
            self._kernel(self.num_bits),
            confidence=self.confidence,
            min_weight=min_weight,
            wrapped_weight=known.wrapped_weight,
        )
        warnings = []
        if blind := lowest and readout.visible_weight > min_weight:
            visible = readout.visible_weight * (1 + odds) * self.images
            warnings.append(overlooked(readout.shots, visible))
        if odds > _SLIGHT * heavy:
            peaks, found = readout.despite_noise(odds, known.lowest_position, lowest=lowest)
        else:
            peaks = readout.peaks
            unseen = odds if known.noise.present is not None else _SLIGHT * heavy
            found = readout.lowest(self._resolution, unseen) if lowest else readout.dominant()
            if found and self.gap and not (blind and self.has_room_below(found[0], known)):
                isolated = self._isolated(*found, self.gap, known.wrapped_weight + odds)
                if isolated is None:
                    warnings.append(GAP_REFUTED)
                found = found[0], isolated or found[1]
        listed, chosen = (found[0], found[1].widened()) if found else (None, None)
        final = tuple(chosen if peak is listed and chosen else peak.widened(odds) for peak in peaks)
        return Reading(final, chosen, tuple(warnings), odds > 0)

    def _isolated(
        self, peak: HistogramPeak, extended: FittedPeak, gap: float, wrapped_weight: float
    ) -> FittedPeak | None:
        """Place the level of a peak that has no neighbour within ``gap``, unless it has one.

        That level holds at least half of the peak. Wrapped weight under the peak would pull it by
        about its share of a bin, and the interval is widened by that.
        """
        bias, clearance = wrapped_weight / peak.weight, min(gap, _CLEARANCE)
        weight = peak.weight / 2
        isolated = isolated_eigenvalue(
            extended,
            lambda x: peak.fit.deviance_if_isolated(peak.position + x, weight, clearance),
            self.confidence,
            ISOLATED_SHARE * self.half_width - bias,
            filled_bins=peak.fit.num_bins * (self.window.name == "uniform"),
        )
        if isolated is None or extended.below > max(gap, _CLEARANCE):
            return None
        return isolated.widened(bias)

    def _kernel(self, num_bits: int) -> Kernel:
        return partial(self.window.kernel, num_bits=min(num_bits, _KERNEL_BITS))

    @cached_property
    def _resolution(self) -> float:
        """The half-width without a gap, in bins. At a tiny risk it grows as a quantile does."""
        half_width = half_width_in_bins(self._kernel(_KERNEL_BITS), self.min_weight)
        return half_width * math.sqrt(max(1, math.log10(1 - self.confidence) / -_RISK_DIGITS))


@dataclass(frozen=True)
class Iterative(Textbook):
    """Kitaev's phase estimation with one ancilla, in the form that reads a phase in a shot.

    The inverse Fourier transform is done one measured bit at a time, so the distribution is the
    textbook's. One ancilla can hold no window but the uniform one.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Griffiths and Niu, Semiclassical Fourier transform for quantum computation,
          arXiv:quant-ph/9511007.
    """

    windows: ClassVar[tuple[str, ...]] = ("uniform",)

    def experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the dynamic circuit."""
        return IterativeExperiment(unitary, state, self.num_bits, self.window)
