"""Size phase estimation on the qubitization walk. The whole precision goes to the read-out."""

import math
from dataclasses import replace

from qpe_toolkit.algorithms._encoding import Qubitization
from qpe_toolkit.algorithms._method import Method, bits_for_bins
from qpe_toolkit.algorithms._prior import Prior
from qpe_toolkit.algorithms._request import Forced
from qpe_toolkit.problems._paulis import merge_terms, split_constant
from qpe_toolkit.problems._problem import Problem

_ONLY_FOR_TROTTER = ("energy_range", "time", "order", "steps", "ordering", "synthesis")
#: The margin at each end of the half circle takes this many turns at most.
_WIDEST_MARGIN = 1 / 8


def plan_qubitization(
    problem: Problem, prior: Prior, method: Method, budget: float, gap: float | None, forced: Forced
) -> tuple[Method, Qubitization]:
    """Return the design with the fewest bits whose read-out is within ``budget``.

    A level at an end of the range would meet its mirror image. Where the state can have one there,
    the normalization is raised a little, to keep the method's margin.
    """
    for name in _ONLY_FOR_TROTTER:
        if getattr(forced, name) != getattr(Forced(), name):
            raise ValueError(
                f"{name} goes with evolution='trotter'; qubitization has no such setting"
            )
    method = replace(method, mirrored=True)
    constant, terms = split_constant(merge_terms(problem.hamiltonian))
    furthest = max(abs(end - constant) for end in prior.range_for(method.min_weight / 4))
    furthest = max(min(furthest, terms.one_norm), budget / 2)

    def normalization(num_bits: int) -> float:
        margin = min(method.margin / 2**num_bits, _WIDEST_MARGIN)
        return max(terms.one_norm, furthest / math.cos(math.tau * margin))

    widest = method.widest_bin(budget, gap)
    num_bits = forced.num_bits or bits_for_bins(method.margin / _WIDEST_MARGIN)
    while not forced.num_bits and math.tau * normalization(num_bits) > widest * 2**num_bits:
        num_bits = bits_for_bins(2 ** (num_bits + 1))
    half = normalization(num_bits)
    encoding = Qubitization(constant - half, constant + half, 0.0, half)
    width = encoding.slope / 2**num_bits
    to_mirror = math.acos(furthest / half) / math.pi * 2**num_bits
    gap = gap and min(gap / width, to_mirror)
    return method.sized(num_bits, budget / width, gap, forced.shots), encoding
