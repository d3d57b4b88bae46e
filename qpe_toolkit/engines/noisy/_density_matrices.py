"""The exact outcomes of noisy circuits that begin alike, from their density matrices.

Aer runs each circuit from its start. The circuits of a time signal share nearly all their gates, so
here each stretch between two barriers is applied once for all circuits that have come the same way.
The noise is Aer's own model of the device, with relaxation during each delay.

A density matrix is held as the means of all Pauli strings, which are real. A gate with its noise is
then a Pauli transfer matrix, and twirling a gate's noise leaves only that matrix's diagonal.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Operator
from qiskit.transpiler import Target

from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._fidelity import find_relaxation_times
from qpe_toolkit.engines.noisy._device_errors import list_device_errors
from qpe_toolkit.gates.networks._line import list_along_chains

#: A density matrix of so many qubits takes 512 MiB, and a few are held at a time.
_MOST_QUBITS = 13
#: From the means of I, X, Y and Z to the probabilities of 0 and 1.
_TO_BITS = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2

#: A gate's name, its physical qubits, and its angles or the length of a delay in the device's dt.
_Gate = tuple[str, tuple[int, ...], tuple[float, ...]]
_Stretch = tuple[_Gate, ...]


class _Reading(NamedTuple):
    """A circuit's gates between its barriers, and the qubit of each measured bit."""

    stretches: list[_Stretch]
    measured: list[int]


class _Channel(NamedTuple):
    """A Pauli transfer matrix on one or two qubits. The first is the higher digit of its index."""

    qubits: tuple[int, ...]
    matrix: np.ndarray


def compute_noisy_distributions(
    circuits: list[QuantumCircuit], target: Target, mitigation: Mitigation
) -> list[np.ndarray] | None:
    """Return each transpiled circuit's probabilities, or None for circuits that need Aer.

    Where gates or measurements are twirled, that is the average over all twirls.
    """
    readings = [_read_circuit(circuit) for circuit in circuits]
    stretches = set()
    qubits = set()
    for reading in readings:
        if reading is None:
            return None
        stretches.update(reading.stretches)
        qubits.update(reading.measured)
    links = {gate_qubits for stretch in stretches for _, gate_qubits, _ in stretch}
    qubits.update(*links)
    if len(qubits) > _MOST_QUBITS:
        return None
    simulation = _Simulation(_order_qubits(qubits, links), _Noise(target, qubits, mitigation))
    return simulation.run([reading for reading in readings if reading is not None])


def _read_circuit(circuit: QuantumCircuit) -> _Reading | None:
    """Return None unless the circuit is gates and delays, and then measures each bit once."""
    places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    stretches: list[list[_Gate]] = [[]]
    measured: dict[int, int] = {}
    for instruction in circuit.data:
        name = instruction.name
        qubits = tuple(places[qubit] for qubit in instruction.qubits)
        if name == "barrier":
            stretches.append([])
        elif not measured.keys().isdisjoint(qubits):
            if name != "delay":
                return None
        elif name == "measure":
            measured[qubits[0]] = circuit.find_bit(instruction.clbits[0]).index
        elif name == "delay" or (instruction.is_standard_gate() and len(qubits) <= 2):
            stretches[-1].append((name, qubits, tuple(instruction.params)))
        else:
            return None
    if sorted(measured.values()) != list(range(circuit.num_clbits)):
        return None
    return _Reading(list(map(tuple, stretches)), sorted(measured, key=measured.__getitem__))


def _order_qubits(qubits: set[int], links: set[tuple[int, ...]]) -> list[int]:
    """Go along the line if there is one, since a gate on neighbouring axes needs no transposing."""
    listed = sorted(qubits)
    pairs = {(listed.index(min(link)), listed.index(max(link))) for link in links if len(link) == 2}
    graph = rx.generators.empty_graph(len(listed))
    graph.add_edges_from_no_data(list(pairs))
    return [listed[node] for node in list_along_chains(graph) or range(len(listed))]


class _Noise:
    """The channels of a device's gates on some of its qubits."""

    def __init__(self, target: Target, qubits: set[int], mitigation: Mitigation) -> None:
        self._flips_readout = mitigation.readout
        self._target = target
        gate_errors, readout_errors = list_device_errors(target, qubits)
        self._readout = {error_qubits[0]: error for error_qubits, error in readout_errors}
        self._errors = {}
        for name, error_qubits, error in gate_errors:
            matrix = _convert_channel(error.to_quantumchannel())
            if mitigation.twirling and len(error_qubits) == 2:
                matrix = np.diag(matrix.diagonal())
            self._errors[name, tuple(error_qubits)] = matrix
        self.find_matrix = functools.cache(self._find_matrix)

    def find_readout(self, qubit: int) -> np.ndarray:
        """Return the matrix from a qubit's Pauli means to the probabilities of what is read."""
        if qubit not in self._readout:
            return _TO_BITS
        confusion = self._readout[qubit].probabilities.T
        if self._flips_readout:
            confusion = (confusion + confusion[::-1, ::-1]) / 2
        return confusion @ _TO_BITS

    def _find_matrix(self, gate: _Gate) -> np.ndarray:
        name, qubits, parameters = gate
        if name == "delay":
            return self._relax(qubits[0], parameters[0] * self._target.dt)
        matrix = _convert_gate(name, parameters)
        error = self._errors.get((name, qubits))
        return matrix if error is None else error @ matrix

    def _relax(self, qubit: int, seconds: float) -> np.ndarray:
        t1, t2 = find_relaxation_times(self._target, qubit)
        population, coherence = math.exp(-seconds / t1), math.exp(-seconds / t2)
        matrix = np.diag([1, coherence, coherence, population])
        matrix[3, 0] = 1 - population
        return matrix


@functools.lru_cache(maxsize=4096)
def _convert_gate(name: str, angles: tuple[float, ...]) -> np.ndarray:
    gate = get_standard_gate_name_mapping()[name].base_class(*angles)
    return _convert_channel(Operator(gate))


def _convert_channel(channel: Any) -> np.ndarray:
    """Qiskit has a channel's first qubit as the lower digit."""
    matrix = PTM(channel).data.real
    return matrix if len(matrix) == 4 else _exchange_qubits(matrix)


def _exchange_qubits(matrix: np.ndarray) -> np.ndarray:
    return matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)


class _Simulation:
    """Walks the tree of the stretches with which some circuits begin."""

    def __init__(self, qubits: list[int], noise: _Noise) -> None:
        self._axes = {qubit: axis for axis, qubit in enumerate(qubits)}
        self._noise = noise
        self._fuse = functools.cache(self._fuse_gates)

    def run(self, readings: list[_Reading]) -> list[np.ndarray]:
        """Return the probabilities of each circuit."""
        zero = np.array([1.0, 0, 0, 1])
        pending = [
            (functools.reduce(np.kron, [zero] * len(self._axes)), 0, list(range(len(readings))))
        ]
        distributions = {}
        with track_progress("simulating the noise", len(readings)) as advance:
            while pending:
                state, depth, members = pending.pop()
                if depth:
                    for channel in self._fuse(readings[members[0]].stretches[depth - 1]):
                        state = self._apply(channel, state)
                branches = defaultdict(list)
                for member in members:
                    stretches, measured = readings[member]
                    if depth < len(stretches):
                        branches[stretches[depth]].append(member)
                    else:
                        distributions[member] = self._measure(state, measured)
                        advance(1)
                # The largest branch comes last, so that few states wait at a time.
                for branch in sorted(branches.values(), key=len, reverse=True):
                    pending.append((state, depth + 1, branch))
        return [distributions[member] for member in range(len(readings))]

    def _fuse_gates(self, stretch: _Stretch) -> list[_Channel]:
        """Multiply out each run of gates on one pair of qubits."""
        channels: list[_Channel] = []
        latest: dict[int, int] = {}
        waiting: dict[int, np.ndarray] = {}
        identity = np.eye(4)

        def take_waiting(qubits: tuple[int, ...]) -> np.ndarray:
            first, second = (waiting.pop(qubit, identity) for qubit in qubits)
            return (first[:, None, :, None] * second[:, None]).reshape(16, 16)

        for gate in stretch:
            qubits = gate[1]
            matrix = self._noise.find_matrix(gate)
            if len(qubits) == 1:
                waiting[qubits[0]] = matrix @ waiting.get(qubits[0], identity)
                continue
            if self._axes[qubits[0]] > self._axes[qubits[1]]:
                qubits, matrix = qubits[::-1], _exchange_qubits(matrix)
            matrix = matrix @ take_waiting(qubits)
            place = latest.get(qubits[0])
            if place is not None and place == latest.get(qubits[1]):
                channels[place] = _Channel(qubits, matrix @ channels[place].matrix)
            else:
                latest.update(dict.fromkeys(qubits, len(channels)))
                channels.append(_Channel(qubits, matrix))
        for place in reversed(range(len(channels))):
            qubits, matrix = channels[place]
            channels[place] = _Channel(qubits, take_waiting(qubits) @ matrix)
        return channels + [_Channel((qubit,), matrix) for qubit, matrix in waiting.items()]

    def _apply(self, channel: _Channel, state: np.ndarray) -> np.ndarray:
        axes = [self._axes[qubit] for qubit in channel.qubits]
        matrix = channel.matrix
        if any(second - first > 1 for first, second in itertools.pairwise(axes)):
            tensor = np.moveaxis(state.reshape([4] * len(self._axes)), axes, [0, 1])
            image = (matrix @ tensor.reshape(16, -1)).reshape(tensor.shape)
            return np.moveaxis(image, [0, 1], axes).ravel()
        trailing = 4 ** (len(self._axes) - 1 - axes[-1])
        if trailing <= 4:
            # One wide product is quicker than very many narrow ones.
            matrix = np.kron(matrix, np.eye(trailing))
            return (state.reshape(-1, len(matrix)) @ matrix.T).ravel()
        return (matrix @ state.reshape(-1, len(matrix), trailing)).ravel()

    def _measure(self, state: np.ndarray, measured: list[int]) -> np.ndarray:
        """The mean of a qubit's identity traces it out."""
        tensor = state.reshape([4] * len(self._axes))
        kept = sorted(measured, key=self._axes.__getitem__)
        tensor = tensor[tuple(slice(0, 4, 3) if qubit in kept else 0 for qubit in self._axes)]
        for qubit in kept:
            tensor = np.tensordot(tensor, self._noise.find_readout(qubit)[:, ::3], (0, 1))
        return tensor.transpose([kept.index(qubit) for qubit in reversed(measured)]).ravel()
