"""The signal ⟨ψ|U^k|ψ⟩ from the action of U on a vector, with no dense matrix."""

import math

import numpy as np

from qpe_toolkit._progress import tracked
from qpe_toolkit.circuits._spectrum import Levels, Spectrum
from qpe_toolkit.engines.spectral._factors import Action, Factor
from qpe_toolkit.engines.spectral._step import SectorStep
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, scheme_of, splitting_of

#: The sine tells a step's eigenphases apart, and smoothly, within this angle of their middle.
_WIDEST_ARC = 1.0
#: So few steps are applied one by one, however short.
_FEW_STEPS = 600


class TrotterSignal(Spectrum):
    """The route that applies the steps: one by one, or if they are short, in polynomials.

    Attributes:
        symmetric: Whether a step is a symmetric matrix.
    """

    def __init__(self, formula: Trotter, step: SectorStep) -> None:
        self._formula, self._step, self._time = formula, step, formula.time / formula.steps
        self._scheme, self._sector = scheme_of(formula), step.sector
        self.symmetric = step.sector.real and formula.order > 1

    def seconds(self, num_bits: int) -> float:
        """Estimate the time that `powers` takes."""
        return self._step.stepping_seconds(self._scheme, self._work(num_bits))

    def powers(self, num_bits: int) -> np.ndarray:
        """Return ⟨U^k⟩ for k below 2^num_bits."""
        formula = self._formula
        action = self._step.actions(self._scheme, self._work(num_bits))
        many = formula.steps * 2**num_bits > _FEW_STEPS
        if many and (arc := self._arc()) is not None:
            signal = self._by_polynomials(action, num_bits, *arc)
        else:
            signal = self._by_steps(action, num_bits)
        turn = -formula.constant * formula.time % math.tau
        return signal * np.exp(1j * turn * np.arange(len(signal)))

    def _work(self, num_bits: int) -> float:
        """Return about how many steps are applied."""
        total = applied = self._formula.steps * 2**num_bits
        if total > _FEW_STEPS:
            low, high = self._sector.energy_bounds(rough=True)
            applied = min(total, total * abs(self._time) * (high - low) / 2 + _FEW_STEPS)
        return applied * (len(self._sector.real_parts) / 2 if self.symmetric else 1)

    def _arc(self) -> tuple[float, float] | None:
        """Return the middle of the step's eigenphases and their reach, if that is short enough."""
        low, high = self._sector.energy_bounds()
        if (half := abs(self._time) * (high - low) / 2) >= _WIDEST_ARC:
            return None
        splitting = splitting_of(self._formula)
        error = splitting.bounds.step_error(self._scheme, self._time)
        # Outside the arc the polynomials explode, so it must hold the steps' rounding too.
        rounding = 1e-9 * (1 + abs(self._time) * splitting.terms.one_norm)
        arc = half + (2 * math.asin(error / 2) + rounding)
        return (-self._time * (low + high) / 2, arc) if arc < _WIDEST_ARC else None

    def _by_steps(self, action: Action, num_bits: int) -> np.ndarray:
        stages, steps = self._step.stages(self._scheme, self._time), self._formula.steps
        signal = np.zeros(2**num_bits, dtype=complex)
        if not self.symmetric or len(stages) < 2:
            apply, state = action(stages), self._sector.amplitudes
            for k in tracked(range(len(signal)), "simulating"):
                signal[k] = np.vdot(self._sector.amplitudes, state)
                for _ in range(steps):
                    state = apply(state)
            return signal
        # For a real ψ, ⟨U^(j+k)⟩ is the plain product of U^j·ψ and U^k·ψ. One is taken just before
        # the outer layer and the other just after, so that the layer acts once between two steps.
        layer, time = stages[0]
        inner = action(stages[1:-1])
        half, outer = (action([(layer, times * time)]) for times in (1, 2))
        for part in self._sector.real_parts:
            after = half(part.astype(complex))
            before = after.conj()
            for k in tracked(range(0, len(signal), 2), "simulating"):
                signal[k] += (earlier := after) @ before
                for _ in range(steps):
                    after = outer(before := inner(after))
                signal[k + 1] += earlier @ before
        return signal

    def _by_polynomials(
        self, action: Action, num_bits: int, middle: float, arc: float
    ) -> np.ndarray:
        """Expand the step's powers in Chebyshev polynomials of y = sin(θ − middle) / sin(arc).

        The highest power oscillates no faster than the polynomial of degree steps · sin(arc), and a
        little beyond that the coefficients fall below rounding. The moments of the polynomials then
        give a quadrature, with signed weights, that is exact for every power.
        """
        import scipy.fft

        scale = math.sin(arc)
        degree = self._formula.steps * 2**num_bits * scale
        count = 2 * math.ceil((degree + 12 * degree ** (1 / 3) + 40) / 2)
        sine = self._sine(action, middle, scale)
        starts = self._sector.real_parts if self.symmetric else [self._sector.amplitudes]
        moments = sum(chebyshev_moments(sine, start, count) for start in starts)
        angles = middle + np.arcsin(scale * np.cos(np.pi * (np.arange(count) + 0.5) / count))
        weights = scipy.fft.dct(moments, type=3) / count
        return Levels(angles * self._formula.steps / math.tau % 1, weights).powers(num_bits)

    def _sine(self, action: Action, middle: float, scale: float) -> Factor:
        stages = self._step.stages(self._scheme, self._time)
        forward, turn = action(stages), np.exp(-1j * middle) / scale
        if self.symmetric:
            return lambda state: (turn * forward(state.astype(complex))).imag
        backward = action([(layer, -time) for layer, time in reversed(stages)])
        return lambda state: turn / 2j * forward(state) - turn.conjugate() / 2j * backward(state)


def chebyshev_moments(operator: Factor, start: np.ndarray, count: int) -> np.ndarray:
    """Return ⟨T_n⟩ for n below ``count``. Each product gives two, as 2·T_j·T_k = T_j+k + T_j−k."""
    moments = np.empty(count)
    before, state = start, operator(start)
    moments[:2] = np.vdot(start, start).real, np.vdot(start, state).real
    for n in tracked(range(2, count, 2), "simulating"):
        before, state = state, 2 * operator(state) - before
        moments[n] = 2 * np.vdot(before, before).real - moments[0]
        moments[n + 1] = 2 * np.vdot(before, state).real - moments[1]
    return moments
