"""A state as a product of factors, each with few non-zero amplitudes.

A circuit's qubits fall into groups that no gate links. Each group is simulated alone, and only on
the basis states that it occupies. So a product of clusters can be read at any width, and so can a
sum of a few determinants.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

#: Basis states are indexed by one 64-bit word.
MAX_INDEXED_QUBITS = 63
#: So many entangled qubits can be simulated on all their basis states.
MAX_SIMULATED_QUBITS = 22
#: A smaller amplitude is rounding. Keeping it would pull in every symmetry sector.
_NEGLIGIBLE = 1e-13
#: Beyond so many occupied basis states, sorting them for each gate is given up as too slow.
_MAX_SPARSE_STATES = 2**16
#: A start with more may still spread by this factor, as it does inside a few Toffoli gates.
_MOST_SPREAD = 8

#: Occupied basis states, sorted, and their amplitudes.
Support = tuple[np.ndarray, np.ndarray]


class Factor(NamedTuple):
    """The state of some qubits.

    Attributes:
        qubits: The qubits, in rising order.
        states: The occupied basis states, sorted. Bit k is the value of ``qubits[k]``.
        amplitudes: Their amplitudes.
    """

    qubits: np.ndarray
    states: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of(cls, qubits: np.ndarray, vector: np.ndarray) -> "Factor":
        """Return the factor with these amplitudes on all basis states of its qubits."""
        states = np.flatnonzero(np.abs(vector) > _NEGLIGIBLE)
        return cls(qubits, states.astype(np.uint64), vector[states])

    def pruned(self) -> "Factor":
        """Drop the amplitudes that are rounding."""
        kept = np.abs(self.amplitudes) > _NEGLIGIBLE
        return Factor(self.qubits, self.states[kept], self.amplitudes[kept])

    def bits(self) -> np.ndarray:
        """Return the basis states as Booleans, with a column for each qubit."""
        return as_bits(self.states, len(self.qubits))

    def vector(self) -> np.ndarray:
        """Undo `of`."""
        vector = np.zeros(2 ** len(self.qubits), dtype=complex)
        vector[self.states] = self.amplitudes
        return vector


def as_bits(states: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return basis states as rows of Booleans, with qubit 0 first."""
    return (states[:, None] >> np.arange(num_qubits, dtype=np.uint64) & 1).astype(bool)


def as_states(bits: np.ndarray) -> np.ndarray:
    """Undo `as_bits`."""
    return bits @ (np.uint64(1) << np.arange(bits.shape[-1], dtype=np.uint64))


def mask_of(qubits: Iterable[int]) -> np.uint64:
    """Return the basis state in which just these qubits are 1."""
    return np.uint64(sum(1 << int(qubit) for qubit in qubits))


def look_up(states: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of some basis states among sorted ones, and which of them are there."""
    places = np.searchsorted(states, wanted) % len(states)
    return places, states[places] == wanted


def product_support(factors: list[Factor], limit: int) -> Support | None:
    """Multiply the factors out, or return None if that gives more than ``limit`` basis states."""
    states, amplitudes = np.zeros(1, dtype=np.uint64), np.ones(1, dtype=complex)
    for factor in factors:
        if len(states) * len(factor.states) > limit:
            return None
        states = (_moved(factor.states, factor.qubits)[:, None] | states).ravel()
        amplitudes = (factor.amplitudes[:, None] * amplitudes).ravel()
    order = np.argsort(states, kind="stable")
    return states[order], amplitudes[order]


def _moved(states: np.ndarray, qubits: np.ndarray) -> np.ndarray:
    """Move bit k of each state to bit ``qubits[k]``."""
    moved = np.zeros_like(states)
    for place, qubit in enumerate(qubits.tolist()):
        moved |= (states >> place & 1) << qubit
    return moved


def unlinked_parts(circuit: QuantumCircuit) -> list[tuple[np.ndarray, QuantumCircuit]]:
    """Return each group of qubits that gates link, with its gates. The first has the phase."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    wires = [[index[qubit] for qubit in item.qubits] for item in circuit.data]
    links = rx.generators.empty_graph(circuit.num_qubits)
    links.add_edges_from_no_data(list({(own[0], other) for own in wires for other in own[1:]}))
    groups = sorted(sorted(group) for group in rx.connected_components(links))
    if len(groups) == 1:
        return [(np.arange(circuit.num_qubits), circuit)]
    parts = [(np.array(group), QuantumCircuit(len(group))) for group in groups]
    homes = {
        qubit: (part, wire)
        for group, (_, part) in zip(groups, parts, strict=True)
        for qubit, wire in zip(group, part.qubits, strict=True)
    }
    for item, own in zip(circuit.data, wires, strict=True):
        homes[own[0]][0]._append(item.replace(qubits=[homes[qubit][1] for qubit in own]))
    parts[0][1].global_phase = circuit.global_phase
    return parts


def simulated(qubits: np.ndarray, circuit: QuantumCircuit) -> Factor | None:
    """Return the factor that plain gates prepare, or None if it has too many amplitudes."""
    zeros = np.zeros(1, dtype=np.uint64), np.ones(1, dtype=complex)
    support = evolved_support(circuit, zeros, MAX_SIMULATED_QUBITS)
    return None if support is None else Factor(qubits, *support).pruned()


def evolved_support(circuit: QuantumCircuit, start: Support, dense_qubits: int) -> Support | None:
    """Apply plain gates to some amplitudes, or return None if they become too many.

    On up to ``dense_qubits`` qubits they are never too many.
    """
    if (width := circuit.num_qubits) > MAX_INDEXED_QUBITS:
        return None
    if (support := _sparse_simulation(circuit, *start)) is not None or width > dense_qubits:
        return support
    vector = Statevector(Factor(np.arange(width), *start).vector()).evolve(circuit).data
    return Factor.of(np.arange(width), vector)[1:]


def _sparse_simulation(
    circuit: QuantumCircuit, states: np.ndarray, amplitudes: np.ndarray
) -> Support | None:
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    amplitudes = amplitudes * np.exp(1j * float(circuit.global_phase))
    limit = max(_MAX_SPARSE_STATES, _MOST_SPREAD * len(states))
    for item in circuit.data:
        wires = [index[qubit] for qubit in item.qubits]
        if item.name == "cx":
            states = states ^ (states >> wires[0] & 1) << wires[1]
            continue
        # A row for each value of the other qubits, and a column for each value of the gate's own.
        patterns = _moved(np.arange(2 ** len(wires), dtype=np.uint64), np.array(wires))
        others, rows = np.unique(states & ~patterns[-1], return_inverse=True)
        table = np.zeros((len(others), len(patterns)), dtype=complex)
        table[rows, sum((states >> wire & 1) << k for k, wire in enumerate(wires))] = amplitudes
        table = table @ item.matrix.T
        kept = np.abs(table) > _NEGLIGIBLE / 10
        states, amplitudes = (others[:, None] | patterns)[kept], table[kept]
        if len(states) > limit:
            return None
    order = np.argsort(states)
    return states[order], amplitudes[order]
