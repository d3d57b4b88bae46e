"""Choose the step lengths and the powers of an extrapolation."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.networks._line import list_pairs
from qpe_toolkit.hamiltonians._sector import NumberOperator

#: The step lengths, over the longest. The long ones see furthest, and the short one errs least.
_FRACTIONS = (1.0, 0.87, 0.7, 0.45)
#: The coarsest step. Beyond it the series in the step length converges slowly. Calibrated.
MOST_COARSENESS = 1.3
#: The powers of a step length are at most the longest over this apart.
_EVEN_POWERS = 12
#: It has so many in each octave at least, from which the fit works its way up.
_POWERS_PER_OCTAVE = 6
#: But they need be no nearer than this, since the other lengths fill the gaps.
_DENSEST = 3
#: The rate is taken from the neighbours of so many terms at most, the heaviest.
_MOST_TERMS = 2000


class StepSeries(NamedTuple):
    """The powers of U that are run at one step length.

    Attributes:
        fraction: The length over the longest. It is negative if time runs backward.
        powers: The powers.
    """

    fraction: float
    powers: tuple[int, ...]


class StepScale(NamedTuple):
    """How a formula's error grows with the length of its step.

    Attributes:
        rate: The fastest rate at which H turns one of its terms. A step's coarseness is its length
            times this.
        shift_bound: A proven bound on the shift of a level, over the squared coarseness.
        coupling_norm: The 1-norm of the bonds that are one term alone, and so one RZZ gate.
    """

    rate: float
    shift_bound: float
    coupling_norm: float


def measure_step_scale(splitting: Splitting) -> StepScale:
    """Work the scale out from the terms, for a formula of order 2 that has some."""
    terms = _drop_uniform_field(splitting.terms)
    sizes = np.abs(terms.coeffs)
    heaviest = terms[np.argsort(-sizes, kind="stable")[:_MOST_TERMS]]
    # Where all terms commute, the rate only keeps a step short enough to tell the levels apart.
    rate = float((heaviest.anticommutes(terms) @ sizes).max()) or 2 * splitting.terms.one_norm
    short_step = 0.1 / rate
    shift_bound = splitting.bounds.level_shift(Scheme(2), short_step) / 0.1**2
    coupling_norm = 0.0
    if splitting.line is not None:
        bonds = splitting.terms[splitting.terms.weights == 2]
        pairs = list_pairs(bonds)
        terms_on = Counter(pairs)
        coupling_norm = float(np.abs(bonds.coeffs) @ [terms_on[pair] == 1 for pair in pairs])
    return StepScale(rate, shift_bound, coupling_norm)


def _drop_uniform_field(terms: Terms) -> Terms:
    """A uniform field along Z commutes with a Hamiltonian that keeps the number of ones."""
    is_field = (terms.weights == 1) & ~terms.x.any(axis=1)
    size = terms.num_qubits
    if is_field.sum() != size or not NumberOperator.on(range(size)).commutes_with(terms):
        return terms
    return replace(terms, coeffs=terms.coeffs - is_field * terms.coeffs[is_field].mean())


def list_step_series(longest_power: int, *, time_reversal: bool) -> tuple[StepSeries, ...]:
    """Return the powers of each step length. With time reversal, every second one runs backward."""
    spacing = longest_power / _EVEN_POWERS
    growth = 2 ** (1 / _POWERS_PER_OCTAVE) - 1
    series = []
    for index, fraction in enumerate(_FRACTIONS):
        # The lengths take turns, so that together they leave few powers out.
        stagger = 1 - index / len(_FRACTIONS)
        powers = [1]
        position = stagger * min(spacing, _DENSEST)
        while round(position) <= longest_power:
            powers.append(max(1, round(position)))
            position += min(max(position * growth, min(spacing, _DENSEST)), spacing)
        powers = sorted(set(powers))
        if not time_reversal:
            series.append(StepSeries(fraction, tuple(powers)))
            continue
        forward = index % 2
        series.append(StepSeries(fraction, tuple(powers[forward::2])))
        series.append(StepSeries(-fraction, tuple(powers[1 - forward :: 2])))
    return tuple(one for one in series if one.powers)
