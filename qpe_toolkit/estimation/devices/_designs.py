"""The designs among which a plan for a device is chosen."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qpe_toolkit.estimation._budget import find_truncation_error, open_budget
from qpe_toolkit.estimation._choices import ReadoutSettings
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution, TrotterSettings
from qpe_toolkit.estimation.methods._base import PARTS_PER_BIN, Method
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, get_splitting
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.hamiltonians._base import SupportsMatrix
from qpe_toolkit.problems._problem import Problem, as_hamiltonian

#: The orders that are tried. A step of order 6 takes 25 times the gates of order 2.
_ORDERS = (2, 4)
#: The bits that are tried. Only a circuit whose depth does not grow with its power could take more.
_BITS = range(3, 17)
#: Step lengths are tried from the longest U down, each shorter by this factor. The optimum is flat,
#: so half a rung costs about 1% in precision.
_RUNG = 2 ** (1 / 4)
#: So many lengths are tried, which span a factor of a thousand.
_RUNGS = 40


class _Step(NamedTuple):
    """A Trotter step, with its error. An exact one has no length, since it is all of U."""

    order: int | None
    length: float | None
    error: float


def list_designs(problem: Problem, unsized_method: Method, gap: float | None) -> Iterator[Design]:
    """Yield a design for each order, step length and number of bits.

    Its shots and its precision are not yet set.
    """
    exact_bounds = SpectralBounds.from_problem(problem, 0.0)
    if exact_bounds.width == 0:
        raise ValueError(
            f"H is the constant {exact_bounds.low:g}, so a device has nothing to measure"
        )
    truncation = find_truncation_error(
        math.inf, dropped_norm=problem.truncation_error, largest_energy=exact_bounds.largest_energy
    )
    # With next to nothing for the read-out, the bits alone decide the bin.
    readout_error = exact_bounds.width / PARTS_PER_BIN / 2 ** max(_BITS)
    budget = open_budget(truncation + readout_error, truncation)
    settings = TrotterSettings()

    for step in _list_steps(problem, exact_bounds):
        bounds = replace(exact_bounds, evolution_error=step.error)
        for num_bits in _BITS:
            readout = ReadoutSettings(num_bits=num_bits, shots=1)
            request = Request(problem, bounds, unsized_method, budget, gap, readout, settings)
            method, unstepped = TrotterEvolution.lay_out(request, 0.0)
            for encoding in _fit_whole_steps(unstepped, step):
                sized_method = _size_finest(method, encoding, gap)
                yield Design(problem, math.inf, gap, bounds, sized_method, encoding, Bound())


def _list_steps(problem: Problem, bounds: SpectralBounds) -> Iterator[_Step]:
    """Yield the steps whose error is within a quarter of the whole spectrum."""
    if isinstance(as_hamiltonian(problem), SupportsMatrix):
        yield _Step(order=None, length=None, error=0.0)
        return
    level_shift = get_splitting(Trotter(problem, 1.0)).bounds.level_shift
    if level_shift(Scheme(2), 1.0) == 0:
        yield _Step(order=2, length=None, error=0.0)
        return
    low, high = bounds.find_range(1.0)
    longest_time = math.tau / max(high - low, bounds.width / 4)
    for order, rung in itertools.product(_ORDERS, range(_RUNGS)):
        length = longest_time / _RUNG**rung
        error = level_shift(Scheme(order), length)
        if error < bounds.width / 4:
            yield _Step(order, length, error)


def _fit_whole_steps(unstepped: TrotterEvolution, step: _Step) -> Iterator[TrotterEvolution]:
    """Widen the energy range until U is a whole number of steps: the most, and also only two.

    The short U takes more bits, but adds shallow circuits, whose signal is strong.
    """
    encoding = unstepped.replace_error(step.error)
    if step.length is None:
        yield replace(encoding, order=step.order, steps=1)
        return
    most_steps = math.floor(encoding.time / step.length)
    if most_steps == 0:
        return
    for steps in sorted({most_steps, min(most_steps, 2)}):
        spare = (math.tau / (steps * step.length) - encoding.span) / 2
        low = encoding.low - spare
        high = encoding.high + spare
        yield replace(encoding, low=low, high=high, order=step.order, steps=steps)


def _size_finest(method: Method, encoding: TrotterEvolution, gap: float | None) -> Method:
    """Size a method for the finest half-width, with the gap if that spans enough bins."""
    half_width = 1 / PARTS_PER_BIN
    usable_gap = None
    if gap is not None:
        # The levels on the two sides of a gap may both move toward each other.
        gap_in_bins = (gap - 2 * encoding.budget.evolution) * method.num_bins / encoding.span
        if gap_in_bins > 0 and method.find_widest_bin(half_width, gap_in_bins) >= 1:
            usable_gap = gap_in_bins
    return method.size_for(method.num_bits, half_width, usable_gap, shots=1)
