"""How long a job keeps a device busy, and the time limit that goes with it."""

import math
from collections import defaultdict
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Bit
from qiskit.transpiler import Target

#: IBM's guide "Workload usage" gives these, in seconds: the overhead of loading a job, and the
#: usual pause between two shots.
JOB_OVERHEAD, USUAL_REP_DELAY = 2.0, 250e-6
#: A job that meets its limit is paid for and lost, so the limit is generous. The factor covers the
#: latency of each shot, and the seconds cover the overheads of a job that the service splits up.
_LIMIT_FACTOR, _LIMIT_SECONDS = 3, 30
#: The service runs no job for longer than three hours.
_LONGEST_LIMIT = 3 * 3600


def time_limit(seconds: float) -> int:
    """Return the device time after which the service is to cancel a job expected to take this."""
    return min(math.ceil(_LIMIT_FACTOR * seconds + _LIMIT_SECONDS), _LONGEST_LIMIT)


def shot_seconds(circuit: QuantumCircuit, target: Target) -> float:
    """Return the time of one shot of a transpiled circuit, with the reset that comes before it."""
    reset = _gate_seconds(target, "reset", (0,))
    return reset + _critical_path(circuit, range(circuit.num_qubits), target)


def _critical_path(circuit: QuantumCircuit, places: Sequence[int], target: Target) -> float:
    """Qiskit's own estimate refuses dynamic circuits. Here a branch counts as always taken."""
    place = dict(zip(circuit.qubits, places, strict=True))
    free_at: dict[Bit, float] = defaultdict(float)
    for item in circuit.data:
        qubits, wires = tuple(place[qubit] for qubit in item.qubits), (*item.qubits, *item.clbits)
        if item.is_control_flow():
            seconds = max(_critical_path(block, qubits, target) for block in item.operation.blocks)
        else:
            seconds = _gate_seconds(target, item.name, qubits)
        end = max((free_at[wire] for wire in wires), default=0.0) + seconds
        free_at.update(dict.fromkeys(wires, end))
    return max(free_at.values(), default=0.0)


def _gate_seconds(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    properties = target[name].get(qubits) if name in target else None
    return getattr(properties, "duration", None) or 0.0
