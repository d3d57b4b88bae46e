"""Spread a flip from one qubit to others, by CX gates between neighbours."""

import itertools
from collections.abc import Collection, Sequence

from qiskit import QuantumCircuit


def fan_out(
    num_qubits: int, path: Sequence[int], root: int, flipped: Collection[int]
) -> QuantumCircuit:
    """Return the CX gates F for which F X F†, with X on the root, flips just the given qubits.

    The flip runs both ways along the ``path`` from the root, which must be flipped or at an end. A
    qubit that it only passes through takes one more gate, to be flipped back.
    """
    circuit = QuantumCircuit(num_qubits)
    start = path.index(root)
    places = [start, *(place for place, qubit in enumerate(path) if qubit in flipped)]
    arms = [path[start : max(places) + 1], path[min(places) : start + 1][::-1]]
    links = [link for arm in arms for link in itertools.pairwise(arm)]
    for nearer, further in links:
        circuit.cx(nearer, further)
    for nearer, further in links:
        if nearer not in flipped:
            circuit.cx(further, nearer)
    return circuit
