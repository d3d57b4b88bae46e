"""Put a circuit whose gates form a chain on the best line of a device's qubits."""

import itertools
import math
from collections import Counter

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qpe_toolkit.engines._fidelity import find_calibrated_error, find_idle_rate
from qpe_toolkit.gates.networks._line import list_along_chains

#: So many of the best lines are grown further. On IBM's lattices that is every line of 12 qubits.
_BEAM = 5000
#: Each two-qubit gate comes with so many pulses on each of its qubits, once it is twirled.
_PULSES_PER_GATE = 2


def find_best_line(circuit: QuantumCircuit, target: Target) -> list[int] | None:
    """Return the physical qubit for each of a circuit's, with the least chance of an error.

    Return None unless its gates form one chain through all its qubits, and the device has a line.
    """
    gates = _count_pair_gates(circuit)
    if gates is None or target.build_coupling_map() is None:
        return None
    graph = rx.generators.empty_graph(circuit.num_qubits)
    graph.add_edges_from_no_data(list(gates))
    chain = list_along_chains(graph)
    if chain is None or len(chain) < 2 or not rx.is_connected(graph):
        return None
    measured = {circuit.find_bit(m.qubits[0]).index for m in circuit.get_instructions("measure")}
    links = [gates[min(pair), max(pair)] for pair in itertools.pairwise(chain)]
    loads = [left + right for left, right in zip([0, *links], [*links, 0], strict=True)]
    link_losses, gate_seconds = _price_links(target)

    def price_qubit(place: int, qubit: int) -> float:
        """A qubit idles while the busiest one works."""
        pulses = _PULSES_PER_GATE * loads[place] * _find_loss(target, "sx", (qubit,))
        idling = (max(loads) - loads[place]) * gate_seconds * find_idle_rate(target, qubit)
        return (
            pulses + idling + (chain[place] in measured) * _find_loss(target, "measure", (qubit,))
        )

    lines = [(price_qubit(0, qubit), [qubit]) for qubit in link_losses]
    for place, num_gates in enumerate(links, start=1):
        prices = {qubit: price_qubit(place, qubit) for qubit in link_losses}
        longer = []
        for loss, line in lines:
            for qubit, link_loss in link_losses[line[-1]].items():
                if qubit not in line:
                    longer.append((loss + num_gates * link_loss + prices[qubit], [*line, qubit]))
        lines = sorted(longer)[:_BEAM]
    if not lines:
        return None
    physical = dict(zip(chain, lines[0][1], strict=True))
    return [physical[qubit] for qubit in range(circuit.num_qubits)]


def _count_pair_gates(circuit: QuantumCircuit) -> Counter[tuple[int, int]] | None:
    """Count the gates on each pair of qubits. Return None if any instruction is more than that."""
    places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    gates: Counter[tuple[int, int]] = Counter()
    for instruction in circuit.data:
        if instruction.is_control_flow():
            return None
        if len(instruction.qubits) > 1 and instruction.name != "barrier":
            first, second, *others = sorted(places[qubit] for qubit in instruction.qubits)
            if others:
                return None
            gates[first, second] += 1
    return gates


def _price_links(target: Target) -> tuple[dict[int, dict[int, float]], float]:
    """Return the loss of the best gate between each two neighbours, and a gate's mean time."""
    losses: dict[int, dict[int, float]] = {qubit: {} for qubit in range(target.num_qubits)}
    durations = []
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            if qubits is not None and len(qubits) == 2:
                first, second = qubits
                loss = min(_find_loss(target, name, qubits), losses[first].get(second, math.inf))
                losses[first][second] = losses[second][first] = loss
                durations.append(getattr(properties, "duration", None) or 0.0)
    return losses, sum(durations) / max(1, len(durations))


def _find_loss(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """Return −ln F of one instruction. A broken one has a large loss, and not an infinite one."""
    return -math.log(max(1 - find_calibrated_error(target, name, qubits), 1e-9))
