"""The signal ⟨ψ|U^k|ψ⟩ of a product formula, from its action on a vector, with no dense matrix."""

import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit._progress import track_items
from qpe_toolkit.circuits._spectrum import Levels, Spectrum
from qpe_toolkit.engines.spectral._sparse_step import FactorMaker, Stages
from qpe_toolkit.engines.spectral._step import SubspaceStep
from qpe_toolkit.evolution.product_formulas._fragments import Factor
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, get_scheme, get_splitting

#: The sine tells a step's eigenphases apart, and smoothly, within this angle of their middle.
_WIDEST_ARC = 1.0
#: So few steps are applied one by one, however short.
_FEW_STEPS = 600


class _Arc(NamedTuple):
    """An arc of the unit circle that holds all the eigenangles of a step."""

    middle: float
    half_width: float


class TrotterSignal(Spectrum):
    """The route that applies the steps: one by one, or if they are short, in polynomials."""

    def __init__(self, formula: Trotter, step: SubspaceStep) -> None:
        self._formula = formula
        self._step = step
        self._subspace = step.subspace
        self._step_time = formula.time / formula.steps
        self._scheme = get_scheme(formula)
        self._is_symmetric = step.is_symmetric(self._scheme)

    def estimate_seconds(self, num_bits: int) -> float:
        """Estimate the time that `compute_signal` takes."""
        return self._step.estimate_stepping_seconds(self._scheme, self._estimate_steps(num_bits))

    def compute_signal(self, num_bits: int) -> np.ndarray:
        """Return ⟨U^k⟩ for k below 2^num_bits."""
        formula = self._formula
        make_factor = self._step.choose_factor_maker(self._scheme, self._estimate_steps(num_bits))
        stages = self._step.list_stages(self._scheme, self._step_time)
        has_many_steps = formula.steps * 2**num_bits > _FEW_STEPS
        arc = self._find_short_arc() if has_many_steps else None
        if arc is not None:
            signal = self._expand_in_polynomials(make_factor, stages, num_bits, arc)
        elif self._is_symmetric and len(stages) > 1:
            signal = self._apply_half_the_steps(make_factor, stages, num_bits)
        else:
            signal = self._apply_all_steps(make_factor, stages, num_bits)
        constant_angle = -formula.constant * formula.time % math.tau
        return signal * np.exp(1j * constant_angle * np.arange(len(signal)))

    def _estimate_steps(self, num_bits: int) -> float:
        """Estimate how many steps are applied."""
        steps: float = self._formula.steps * 2**num_bits
        if steps > _FEW_STEPS:
            low, high = self._subspace.bound_energies(rough=True)
            degree = steps * abs(self._step_time) * (high - low) / 2
            steps = min(steps, degree + _FEW_STEPS)
        if self._is_symmetric:
            steps *= len(self._subspace.real_parts) / 2
        return steps

    def _find_short_arc(self) -> _Arc | None:
        """Return an arc that holds the step's eigenangles, if one is short enough."""
        time = self._step_time
        low, high = self._subspace.bound_energies()
        exact_half_width = abs(time) * (high - low) / 2
        if exact_half_width >= _WIDEST_ARC:
            return None
        splitting = get_splitting(self._formula)
        error = splitting.bounds.step_error(self._scheme, time)
        # Outside the arc the polynomials explode, so it must hold the steps' rounding too.
        rounding = 1e-9 * (1 + abs(time) * splitting.terms.one_norm)
        half_width = exact_half_width + (2 * math.asin(error / 2) + rounding)
        middle = -time * (low + high) / 2
        return _Arc(middle, half_width) if half_width < _WIDEST_ARC else None

    def _apply_all_steps(
        self, make_factor: FactorMaker, stages: Stages, num_bits: int
    ) -> np.ndarray:
        """Take the overlap with the initial state after each power of U."""
        apply_step = make_factor(stages)
        state = self._subspace.amplitudes
        signal = np.zeros(2**num_bits, dtype=complex)
        for power in track_items(range(len(signal)), "simulating"):
            signal[power] = np.vdot(self._subspace.amplitudes, state)
            for _ in range(self._formula.steps):
                state = apply_step(state)
        return signal

    def _apply_half_the_steps(
        self, make_factor: FactorMaker, stages: Stages, num_bits: int
    ) -> np.ndarray:
        """Find two values of the signal for each power of a symmetric U.

        For a real ψ, ⟨U^(j+k)⟩ is the plain product of U^j·ψ and U^k·ψ. One is taken just before
        the outer layer and the other just after, so that the layer acts once between two steps.
        """
        outer_layer, outer_time = stages[0]
        apply_inner = make_factor(stages[1:-1])
        apply_outer = make_factor([(outer_layer, outer_time)])
        apply_outer_twice = make_factor([(outer_layer, 2 * outer_time)])
        signal = np.zeros(2**num_bits, dtype=complex)
        for part in self._subspace.real_parts:
            after = apply_outer(part.astype(complex))
            before = after.conj()
            for power in track_items(range(0, len(signal), 2), "simulating"):
                signal[power] += after @ before
                earlier = after
                for _ in range(self._formula.steps):
                    before = apply_inner(after)
                    after = apply_outer_twice(before)
                signal[power + 1] += earlier @ before
        return signal

    def _expand_in_polynomials(
        self, make_factor: FactorMaker, stages: Stages, num_bits: int, arc: _Arc
    ) -> np.ndarray:
        """Expand the step's powers in Chebyshev polynomials of y = sin(θ − middle) / scale.

        The scale is the sine of the arc's half-width. The highest power oscillates no faster than
        the polynomial of degree steps · scale, and a little beyond that the coefficients fall below
        rounding. The moments of the polynomials then give a quadrature, with signed weights, that
        is exact for every power.
        """
        import scipy.fft

        scale = math.sin(arc.half_width)
        degree = self._formula.steps * 2**num_bits * scale
        count = 2 * math.ceil((degree + 12 * degree ** (1 / 3) + 40) / 2)
        apply_sine = self._make_sine(make_factor, stages, arc.middle, scale)
        starts = self._subspace.real_parts if self._is_symmetric else [self._subspace.amplitudes]
        moments = sum(compute_chebyshev_moments(apply_sine, start, count) for start in starts)
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        angles = arc.middle + np.arcsin(scale * nodes)
        phases = angles * self._formula.steps / math.tau % 1
        weights = scipy.fft.dct(moments, type=3) / count
        return Levels(phases, weights).compute_signal(num_bits)

    def _make_sine(
        self, make_factor: FactorMaker, stages: Stages, middle: float, scale: float
    ) -> Factor:
        """Return the product with y = sin(θ − middle) / scale, where the step is exp(iθ)."""
        apply_step = make_factor(stages)
        coeff = np.exp(-1j * middle) / scale
        if self._is_symmetric:
            # On a real vector, the inverse step gives the conjugate of what the step gives.
            return lambda state: (coeff * apply_step(state.astype(complex))).imag
        undo_step = make_factor([(layer, -time) for layer, time in reversed(stages)])

        def apply_sine(state: np.ndarray) -> np.ndarray:
            return coeff / 2j * apply_step(state) - coeff.conjugate() / 2j * undo_step(state)

        return apply_sine


def compute_chebyshev_moments(operator: Factor, start: np.ndarray, count: int) -> np.ndarray:
    """Return ⟨T_n⟩ for n below ``count``. Each product gives two, as 2·T_j·T_k = T_j+k + T_j−k."""
    moments = np.empty(count)
    before = start
    state = operator(start)
    moments[0] = np.vdot(start, start).real
    moments[1] = np.vdot(start, state).real
    for n in track_items(range(2, count, 2), "simulating"):
        before, state = state, 2 * operator(state) - before
        moments[n] = 2 * np.vdot(before, before).real - moments[0]
        moments[n + 1] = 2 * np.vdot(before, state).real - moments[1]
    return moments
