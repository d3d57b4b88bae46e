"""The designs among which a plan for a device is chosen."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from qpe_toolkit.estimation._budget import whole_budget
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._overrides import Overrides
from qpe_toolkit.estimation._planner import truncation_budget
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution
from qpe_toolkit.estimation.methods._base import PARTS_PER_BIN, Method
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, splitting_of
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.hamiltonians._base import SupportsMatrix
from qpe_toolkit.problems._problem import Problem, as_hamiltonian

#: The orders that are tried. A step of order 6 takes 25 times the gates of order 2.
_ORDERS = (2, 4)
#: The bits that are tried. Only a circuit whose depth does not grow with its power could take more.
_BITS = range(3, 17)
#: Step lengths are tried from the longest U down, in so many rungs, each shorter by this factor.
#: The optimum is flat, so half a rung costs about 1% in precision.
_RUNGS, _RUNG = 40, 2 ** (1 / 4)


def designs_to_try(problem: Problem, unsized: Method, gap: float | None) -> Iterator[Design]:
    """Yield a design for each order, step length and number of bits. Its shots are not yet set."""
    exact = SpectralBounds.of(problem, 0.0)
    if not (width := exact.high - exact.low):
        raise ValueError(f"H is the constant {exact.low:g}, so a device has nothing to measure")
    truncation = truncation_budget(problem, exact, math.inf)
    # With next to nothing for the read-out, the bits alone decide the bin.
    budget = whole_budget(truncation + width / PARTS_PER_BIN / 2 ** max(_BITS), truncation)
    for order, length, error in _steps(problem, exact):
        bounds = replace(exact, evolution_error=error)
        for bits in _BITS:
            request = Request(
                problem, bounds, unsized, budget, gap, Overrides(num_bits=bits, shots=1)
            )
            method, layout = TrotterEvolution.lay_out(request, 0.0)
            # The levels on the two sides of a gap may both move toward each other.
            clear = (gap or 0) - 2 * error
            for steps, widened in _whole_steps(layout, length):
                in_bins = clear * 2**bits / widened.slope
                usable = in_bins > 0 and method.widest_bin(1 / PARTS_PER_BIN, in_bins) >= 1
                sized = method.sized(bits, 1 / PARTS_PER_BIN, in_bins if usable else None, 1)
                encoding = widened.with_error(error, order=order, steps=steps)
                yield Design(problem, math.inf, gap, bounds, sized, encoding)


def _whole_steps(layout: TrotterEvolution, length: float) -> Iterator[tuple[int, TrotterEvolution]]:
    """Widen the energy range until U is a whole number of steps: the most, and also only two.

    The short U takes more bits, but adds shallow circuits, whose signal is strong.
    """
    if not length:
        yield 1, layout
    elif most := math.floor(layout.time / length):
        for steps in sorted({most, min(most, 2)}):
            spare = (math.tau / (steps * length) - layout.slope) / 2
            yield steps, replace(layout, low=layout.low - spare, high=layout.high + spare)


def _steps(problem: Problem, bounds: SpectralBounds) -> Iterator[tuple[int | None, float, float]]:
    """Yield orders and step lengths, each with its Trotter error. A length of 0 is all of U."""
    if isinstance(as_hamiltonian(problem), SupportsMatrix):
        yield None, 0.0, 0.0
        return
    shift, width = splitting_of(Trotter(problem, 1.0)).bounds.level_shift, bounds.high - bounds.low
    if not shift(Scheme(2), 1.0):
        yield 2, 0.0, 0.0
        return
    low, high = bounds.range_for(1.0)
    for order, rung in itertools.product(_ORDERS, range(_RUNGS)):
        length = math.tau / max(high - low, width / 4) / _RUNG**rung
        if (error := shift(Scheme(order), length)) < width / 4:
            yield order, length, error
