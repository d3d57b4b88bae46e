"""Prepare a state and a reference state by the same gates, from two basis states."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit.gates.states._factors import (
    MAX_INDEXED_QUBITS,
    Factor,
    evolve_support,
    make_mask,
    split_unlinked_parts,
)
from qpe_toolkit.gates.states._sparse_preparation import prepare_sparse
from qpe_toolkit.gates.states._state import State

#: A part of a state with more amplitudes would take minutes to prepare.
_MOST_AMPLITUDES = 20_000
#: A smaller amplitude on the reference is taken for the rounding of a circuit's angles.
_ROUNDING = 1e-9


class Branches(NamedTuple):
    """Gates G for which G|0…0⟩ is a state, and G|b⟩ is the reference, each up to a phase.

    Attributes:
        gates: G.
        flipped: The qubits that are 1 in b.
    """

    gates: QuantumCircuit
    flipped: tuple[int, ...]


def find_branches(state: State, bit: int) -> Branches | None:
    """Return the gates for the reference in which each qubit is ``bit``, if they can be found.

    The state must be a product of parts that are each orthogonal to the reference, or equal to it.
    A state with a definite number of ones is such a product, unless it is the reference itself.
    """
    if state.gates is not None:
        parts = split_unlinked_parts(state.gates)
        found = [(qubits, _find_in_circuit(gates, bit)) for qubits, gates in parts]
        if all(branches is not None for _, branches in found):
            return _join_parts(state.num_qubits, found)
    if state.factors is None:
        return None
    found = [(factor.qubits, _find_for_factor(factor, bit)) for factor in state.factors]
    return _join_parts(state.num_qubits, found)


def _find_in_circuit(gates: QuantumCircuit, bit: int) -> Branches | None:
    """Keep a circuit whose inverse takes the reference to a basis state, as Givens rotations do."""
    if gates.num_qubits > MAX_INDEXED_QUBITS:
        return None
    reference = np.array([make_mask(range(gates.num_qubits)) * bit], dtype=np.uint64)
    support = evolve_support(gates.inverse(), (reference, np.ones(1)), dense_qubits=0)
    if support is None:
        return None
    states, amplitudes = support
    states = states[np.abs(amplitudes) > _ROUNDING].tolist()
    if len(states) > 1:
        return None
    flipped = [qubit for qubit in range(gates.num_qubits) if states[0] >> qubit & 1]
    return Branches(gates, tuple(flipped))


def _find_for_factor(factor: Factor, bit: int) -> Branches | None:
    bits = factor.to_bits()
    reference = np.full(len(factor.qubits), bool(bit))
    is_reference = (bits == reference).all(axis=1)
    if is_reference.all():
        return Branches(prepare_sparse(bits, factor.amplitudes), ())
    if len(bits) > _MOST_AMPLITUDES or (np.abs(factor.amplitudes[is_reference]) > _ROUNDING).any():
        return None
    kept = ~is_reference
    return _find_in_circuit(prepare_sparse(bits[kept], factor.amplitudes[kept], reference), bit)


def _join_parts(
    num_qubits: int, parts: list[tuple[np.ndarray, Branches | None]]
) -> Branches | None:
    circuit = QuantumCircuit(num_qubits)
    flipped = []
    for qubits, branches in parts:
        if branches is None:
            return None
        circuit.compose(branches.gates, qubits.tolist(), inplace=True)
        flipped += qubits[list(branches.flipped)].tolist()
    return Branches(circuit, tuple(sorted(flipped))) if flipped else None
