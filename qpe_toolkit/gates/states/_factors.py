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
    def from_vector(cls, qubits: np.ndarray, vector: np.ndarray) -> "Factor":
        """Return the factor with these amplitudes on all basis states of its qubits."""
        states = np.flatnonzero(np.abs(vector) > _NEGLIGIBLE)
        return cls(qubits, states.astype(np.uint64), vector[states])

    def drop_negligible(self) -> "Factor":
        """Drop the amplitudes that are rounding."""
        kept = np.abs(self.amplitudes) > _NEGLIGIBLE
        return Factor(self.qubits, self.states[kept], self.amplitudes[kept])

    def to_bits(self) -> np.ndarray:
        """Return the basis states as Booleans, with a column for each qubit."""
        return as_bits(self.states, len(self.qubits))

    def to_vector(self) -> np.ndarray:
        """Return the amplitudes on all basis states of its qubits."""
        vector = np.zeros(2 ** len(self.qubits), dtype=complex)
        vector[self.states] = self.amplitudes
        return vector


def as_bits(states: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return basis states as rows of Booleans, with qubit 0 first."""
    return (states[:, None] >> np.arange(num_qubits, dtype=np.uint64) & 1).astype(bool)


def as_states(bits: np.ndarray) -> np.ndarray:
    """Undo `as_bits`."""
    return bits @ (np.uint64(1) << np.arange(bits.shape[-1], dtype=np.uint64))


def make_mask(qubits: Iterable[int]) -> np.uint64:
    """Return the basis state in which just these qubits are 1."""
    return np.uint64(sum(1 << int(qubit) for qubit in qubits))


def look_up(states: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of some basis states among sorted ones, and which of them are there."""
    places = np.searchsorted(states, wanted) % len(states)
    return places, states[places] == wanted


def multiply_factors(factors: list[Factor], limit: int) -> Support | None:
    """Multiply the factors out, or return None if that gives more than ``limit`` basis states."""
    states = np.zeros(1, dtype=np.uint64)
    amplitudes = np.ones(1, dtype=complex)
    for factor in factors:
        if len(states) * len(factor.states) > limit:
            return None
        states = (_move_bits(factor.states, factor.qubits)[:, None] | states).ravel()
        amplitudes = (factor.amplitudes[:, None] * amplitudes).ravel()
    order = np.argsort(states, kind="stable")
    return states[order], amplitudes[order]


def _move_bits(states: np.ndarray, qubits: np.ndarray) -> np.ndarray:
    """Move bit k of each state to bit ``qubits[k]``."""
    moved = np.zeros_like(states)
    for place, qubit in enumerate(qubits.tolist()):
        moved |= (states >> place & 1) << qubit
    return moved


def split_unlinked_parts(circuit: QuantumCircuit) -> list[tuple[np.ndarray, QuantumCircuit]]:
    """Return each group of qubits that gates link, with its gates. The first has the phase."""
    wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    gate_wires = [[wire_of[qubit] for qubit in item.qubits] for item in circuit.data]
    groups = _find_linked_groups(circuit.num_qubits, gate_wires)
    if len(groups) == 1:
        return [(np.arange(circuit.num_qubits), circuit)]
    parts = [QuantumCircuit(len(group)) for group in groups]
    parts[0].global_phase = circuit.global_phase
    part_of = {}
    qubit_in_part = {}
    for group, part in zip(groups, parts, strict=True):
        for wire, qubit in zip(group, part.qubits, strict=True):
            part_of[wire] = part
            qubit_in_part[wire] = qubit
    for item, wires in zip(circuit.data, gate_wires, strict=True):
        qubits = [qubit_in_part[wire] for wire in wires]
        part_of[wires[0]]._append(item.replace(qubits=qubits))
    return [(np.array(group), part) for group, part in zip(groups, parts, strict=True)]


def _find_linked_groups(num_qubits: int, gate_wires: list[list[int]]) -> list[list[int]]:
    """Return the groups of qubits that gates on these wires connect, in rising order."""
    links = set()
    for wires in gate_wires:
        for wire in wires[1:]:
            links.add((wires[0], wire))
    graph = rx.generators.empty_graph(num_qubits)
    graph.add_edges_from_no_data(list(links))
    return sorted(sorted(group) for group in rx.connected_components(graph))


def simulate_factor(qubits: np.ndarray, circuit: QuantumCircuit) -> Factor | None:
    """Return the factor that plain gates prepare, or None if it has too many amplitudes."""
    all_zeros = np.zeros(1, dtype=np.uint64), np.ones(1, dtype=complex)
    support = evolve_support(circuit, all_zeros, MAX_SIMULATED_QUBITS)
    if support is None:
        return None
    states, amplitudes = support
    return Factor(qubits, states, amplitudes).drop_negligible()


def evolve_support(circuit: QuantumCircuit, start: Support, dense_qubits: int) -> Support | None:
    """Apply plain gates to some amplitudes, or return None if they become too many.

    On up to ``dense_qubits`` qubits they are never too many.
    """
    if circuit.num_qubits > MAX_INDEXED_QUBITS:
        return None
    states, amplitudes = start
    support = _simulate_sparsely(circuit, states, amplitudes)
    if support is not None:
        return support
    if circuit.num_qubits > dense_qubits:
        return None
    qubits = np.arange(circuit.num_qubits)
    vector = Statevector(Factor(qubits, states, amplitudes).to_vector()).evolve(circuit).data
    final = Factor.from_vector(qubits, vector)
    return final.states, final.amplitudes


def _simulate_sparsely(
    circuit: QuantumCircuit, states: np.ndarray, amplitudes: np.ndarray
) -> Support | None:
    """Apply gates to the occupied basis states alone, or return None once those are too many."""
    wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    amplitudes = amplitudes * np.exp(1j * float(circuit.global_phase))
    limit = max(_MAX_SPARSE_STATES, _MOST_SPREAD * len(states))
    for item in circuit.data:
        wires = [wire_of[qubit] for qubit in item.qubits]
        if item.name == "cx":
            control, target = wires
            states = states ^ ((states >> control & 1) << target)
            continue
        states, amplitudes = _apply_gate(item.matrix, wires, states, amplitudes)
        if len(states) > limit:
            return None
    order = np.argsort(states)
    return states[order], amplitudes[order]


def _apply_gate(
    matrix: np.ndarray, wires: list[int], states: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the basis states and the amplitudes after a gate, in any order."""
    # The table has a row for each value of the idle qubits, and a column for each of the gate's.
    patterns = _move_bits(np.arange(len(matrix), dtype=np.uint64), np.array(wires))
    gate_mask = patterns[-1]
    idle_bits, rows = np.unique(states & ~gate_mask, return_inverse=True)
    columns = sum((states >> wire & 1) << place for place, wire in enumerate(wires))
    table = np.zeros((len(idle_bits), len(patterns)), dtype=complex)
    table[rows, columns] = amplitudes
    table = table @ matrix.T
    kept = np.abs(table) > _NEGLIGIBLE / 10
    return (idle_bits[:, None] | patterns)[kept], table[kept]
