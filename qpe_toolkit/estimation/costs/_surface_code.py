"""The physical qubits and the time of some Toffoli gates, by OpenFermion's surface-code model.

References:
    - Gidney and Fowler, Flexible layout of surface code computations using AutoCCZ states,
      arXiv:1905.08916.
"""

import datetime
import itertools
from dataclasses import dataclass
from typing import NamedTuple

from qpe_toolkit._checks import require_positive, require_probability
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._extras import require_extra

#: The model's best code serves about 1e13 Toffoli gates. Far beyond that, its run time overflows.
MOST_TOFFOLIS = 1e15
#: From this error rate on, a larger code is no better.
_THRESHOLD = 0.01
#: The model's own choices: the code distances, the factories, and the share of qubits for routing.
_DISTANCES, _FACTORIES, _ROUTING = range(7, 35, 2), 4, 0.5
#: The model counts in whole microseconds, so it is given this cycle, and its time is scaled.
_MICROSECOND = datetime.timedelta(microseconds=1)


class Layout(NamedTuple):
    """The physical qubits, the seconds of all gates, and the code distance of the data."""

    physical_qubits: int
    seconds: float
    distance: int


@dataclass(frozen=True)
class Machine:
    """The chance that a physical operation errs, a cycle's seconds, and the accepted failure."""

    error_rate: float
    cycle_time: float
    failure: float

    def __post_init__(self) -> None:
        if require_probability("error_rate", self.error_rate) >= _THRESHOLD:
            raise ValueError(
                f"error_rate must be below the surface code's threshold of {_THRESHOLD}, "
                f"got {self.error_rate}"
            )
        require_positive("cycle_time", self.cycle_time)
        require_probability("failure", self.failure)

    def lay_out(self, toffoli_gates: int, logical_qubits: int) -> Layout:
        """Return the code and the factories with the least product of qubits and time."""
        if toffoli_gates > MOST_TOFFOLIS:
            raise refuse_gates(f"{toffoli_gates:.2g} Toffoli gates")
        model = require_extra(
            "openfermion.resource_estimates.surface_code_compilation.physical_costing",
            "fault-tolerant",
        )
        layouts = []
        factories = model.iter_known_factories(self.error_rate)
        for factory, distance in itertools.product(factories, _DISTANCES):
            cost = model.AlgorithmParameters(
                physical_error_rate=self.error_rate,
                surface_code_cycle_time=_MICROSECOND,
                logical_data_qubit_distance=distance,
                magic_state_factory=factory,
                toffoli_count=toffoli_gates,
                max_allocated_logical_qubits=logical_qubits,
                factory_count=_FACTORIES,
                routing_overhead_proportion=_ROUTING,
            ).estimate_cost()
            if cost.algorithm_failure_probability <= self.failure:
                seconds = cost.duration / _MICROSECOND * self.cycle_time
                layouts.append(Layout(cost.physical_qubit_count, seconds, distance))
        if not layouts:
            raise refuse_gates(
                f"{toffoli_gates:.2g} Toffoli gates on {logical_qubits:,} logical qubits, at an "
                f"error rate of {self.error_rate:g}"
            )
        return min(layouts, key=lambda layout: layout.physical_qubits * layout.seconds)


def refuse_gates(gates: str) -> TooLargeError:
    """Return the error for a job that no code of the model can protect."""
    return TooLargeError(f"the surface-code model has no code for {gates}; ask for less precision")
