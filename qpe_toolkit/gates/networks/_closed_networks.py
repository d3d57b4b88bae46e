"""Closed Pauli networks for commuting terms: their Clifford operations multiply to the identity.

No phase is left over either, so a sweep may skip such a network when its terms do not act.
"""

import itertools

import numpy as np

from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.networks._cliffords import (
    GeneralisedCX,
    Operation,
    Rotation,
    SqrtPauli,
    X,
    Y,
    Z,
    anticommuting_axis,
    count_cx,
    uncompute,
)
from qpe_toolkit.gates.networks._pauli_network import pauli_network

#: The numbers of the terms on one set of qubits, by their axes.
_Block = dict[tuple[int, ...], list[int]]


def local_networks(layer: Terms, first: int) -> list[list[Operation]]:
    """Return a closed network for each bond, and a CX ladder for every other term.

    Their gates join only qubits that a term joins. The terms are numbered from ``first``.
    """
    blocks: dict[tuple[tuple[int, ...], int | None], _Block] = {}
    for term, letters in enumerate(layer.letters, start=first):
        support = np.flatnonzero(letters)
        key = tuple(support.tolist()), None if len(support) == 2 else term
        blocks.setdefault(key, {}).setdefault(tuple(letters[support].tolist()), []).append(term)
    return [
        (_ladder if len(block) == 1 else _bond)(qubits, block)
        for (qubits, _), block in blocks.items()
    ]


def parity_network(layer: Terms, first: int, *, seed: int) -> list[Operation] | None:
    """Return one closed network for a layer with a single axis on each qubit, or else None.

    In the basis of those axes the layer is a phase polynomial, which needs only CX and RZ gates.
    """
    letters = layer.letters
    axes = letters.max(axis=0)
    if ((letters > 0) & (letters != axes)).any():
        return None
    diagonal = Terms(np.zeros_like(layer.x), letters > 0, layer.coeffs)
    ops = pauli_network(diagonal, first, seed=seed, cx_only=True)
    ops += min(uncompute(ops), _linear_inverse(ops, layer.num_qubits), key=count_cx)

    def rotated(qubit: int, axis: int) -> tuple[int, int]:
        return qubit, int(axes[qubit]) if axis == Z else anticommuting_axis(axes[qubit])

    return [
        GeneralisedCX(*rotated(op.a, op.axis_a), *rotated(op.b, op.axis_b))
        if isinstance(op, GeneralisedCX)
        else Rotation(*rotated(op.qubit, Z), op.term)
        for op in ops
        if isinstance(op, GeneralisedCX | Rotation)
    ]


def _ladder(support: tuple[int, ...], block: _Block) -> list[Operation]:
    """Return the CX ladder for the terms of one Pauli string."""
    ((axes, terms),) = block.items()
    ladder: list[Operation] = [
        GeneralisedCX(a, axis_a, b, anticommuting_axis(axis_b))
        for (a, axis_a), (b, axis_b) in itertools.pairwise(zip(support, axes, strict=True))
    ]
    return [*ladder, *(Rotation(support[-1], axes[-1], term) for term in terms), *uncompute(ladder)]


def _bond(support: tuple[int, ...], block: _Block) -> list[Operation]:
    """Return the network for commuting strings on two qubits: 2 CX for two, and 3 CX for three."""
    (a, b), ((p_a, p_b), (q_a, q_b), *third) = support, block
    opening = GeneralisedCX(a, q_a, b, p_b)
    ops: list[Operation] = [opening]
    ops += [Rotation(a, p_a, term) for term in block[p_a, p_b]]
    ops += [Rotation(b, q_b, term) for term in block[q_a, q_b]]
    if not third:
        return [*ops, opening]
    ops += [GeneralisedCX(a, q_a, b, q_b), *(Rotation(a, p_a, term) for term in block[third[0]])]
    # The two gates share a control, so one controlled P·Q = ±i·R undoes both.
    sign = 1 if (p_b, q_b) in ((X, Y), (Y, Z), (Z, X)) else -1
    return [*ops, GeneralisedCX(a, q_a, b, p_b ^ q_b), SqrtPauli(a, q_a, sign)]


def _linear_inverse(ops: list[Operation], num_qubits: int) -> list[Operation]:
    """Return a short CX circuit that inverts the linear map over GF(2) that ``ops`` applies."""
    held = [1 << qubit for qubit in range(num_qubits)]
    gates: list[Operation] = []

    def add(source: int, target: int) -> None:
        held[target] ^= held[source]
        gates.append(GeneralisedCX(source, Z, target, X))

    def excess(parity: int, qubit: int) -> int:
        return (parity ^ 1 << qubit).bit_count()

    for op in ops:
        if isinstance(op, GeneralisedCX):
            add(*((op.a, op.b) if op.axis_a == Z else (op.b, op.a)))
    gates.clear()
    while wrong := [qubit for qubit in range(num_qubits) if excess(held[qubit], qubit)]:
        # The longest parities go first, while the others that they are made of still exist.
        change, _, source, target = min(
            (excess(held[t] ^ held[s], t) - excess(held[t], t), -excess(held[t], t), s, t)
            for t in wrong
            for s in range(num_qubits)
            if s != t
        )
        if change >= 0:
            break
        add(source, target)
    for qubit in range(num_qubits):  # Gauss-Jordan elimination finishes what is left.
        if not held[qubit] >> qubit & 1:
            add(next(s for s in range(qubit + 1, num_qubits) if held[s] >> qubit & 1), qubit)
        for other in range(num_qubits):
            if other != qubit and held[other] >> qubit & 1:
                add(qubit, other)
    return gates
