"""``trotter_error="estimate"`` for look-up tables: their error by perturbation theory.

Let Δ be what dropping and rounding add to H. To first order a level moves by its mean of Δ. Where
many small terms add up on a level of weight w, the start still shows √w of their sum, as its root
mean square of Δ. The rest of the level is taken to be a typical state.
"""

import math

from qpe_toolkit.estimation._design import Layout
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._tabulated import (
    TabulatedWalk,
    factorize_request,
    find_stand_in,
)
from qpe_toolkit.evolution.block_encodings.tables._base import Tables

#: The margin on the root mean squares of Δ, in the start and in a typical state.
_MARGIN = 2.0


def plan_with_estimated_tables(request: Request) -> Layout:
    """Return the layout whose tables are sized by the estimate, where that is below the bound."""
    source = factorize_request(request)
    state = find_stand_in(request.problem)

    def estimate_error(tables: Tables) -> float:
        sizes = source.measure_change(tables, state)
        if sizes is None:
            return tables.error
        in_start, typical = sizes
        on_level = in_start / math.sqrt(request.method.min_weight)
        return min(tables.error, _MARGIN * (on_level + typical))

    method, encoding = TabulatedWalk.plan_from(source, request, estimate_error)
    return Layout(method, encoding.replace_readout(method))
