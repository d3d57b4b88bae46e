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
    choose_anticommuting_axis,
    count_cx,
    uncompute,
)
from qpe_toolkit.gates.networks._pauli_network import find_pauli_network

#: The numbers of the terms on one set of qubits, by their axes on those qubits.
_TermsByAxes = dict[tuple[int, ...], list[int]]


def make_local_networks(layer: Terms, first: int) -> list[list[Operation]]:
    """Return a closed network for each bond, and a CX ladder for every other term.

    Their gates join only qubits that a term joins. The terms are numbered from ``first``.
    """
    groups: dict[tuple[tuple[int, ...], int | None], _TermsByAxes] = {}
    for term, letters in enumerate(layer.letters, start=first):
        support = tuple(np.flatnonzero(letters).tolist())
        axes = tuple(letters[letters > 0].tolist())
        # The terms on a bond share a group. Any other term has a group to itself.
        owner = None if len(support) == 2 else term
        group = groups.setdefault((support, owner), {})
        group.setdefault(axes, []).append(term)
    return [
        _make_ladder(support, group) if len(group) == 1 else _make_bond_network(support, group)
        for (support, _), group in groups.items()
    ]


def find_parity_network(layer: Terms, first: int, *, seed: int) -> list[Operation] | None:
    """Return one closed network for a layer with a single axis on each qubit, or else None.

    In the basis of those axes the layer is a phase polynomial, which needs only CX and RZ gates.
    """
    letters = layer.letters
    axes = letters.max(axis=0)
    if ((letters > 0) & (letters != axes)).any():
        return None
    diagonal = Terms(np.zeros_like(layer.x), letters > 0, layer.coeffs)
    ops = find_pauli_network(diagonal, first, seed=seed, cx_only=True)
    ops += min(uncompute(ops), _invert_linear_map(ops, layer.num_qubits), key=count_cx)

    def restore_axis(qubit: int, axis: int) -> int:
        """Take an axis of the diagonal basis back to the layer's basis."""
        return int(axes[qubit]) if axis == Z else choose_anticommuting_axis(axes[qubit])

    network: list[Operation] = []
    for op in ops:
        if isinstance(op, GeneralisedCX):
            axis_a = restore_axis(op.a, op.axis_a)
            axis_b = restore_axis(op.b, op.axis_b)
            network.append(GeneralisedCX(op.a, axis_a, op.b, axis_b))
        elif isinstance(op, Rotation):
            network.append(Rotation(op.qubit, restore_axis(op.qubit, Z), op.term))
    return network


def _make_ladder(support: tuple[int, ...], group: _TermsByAxes) -> list[Operation]:
    """Return the CX ladder for the terms of one Pauli string."""
    ((axes, terms),) = group.items()
    ladder: list[Operation] = [
        GeneralisedCX(a, axis_a, b, choose_anticommuting_axis(axis_b))
        for (a, axis_a), (b, axis_b) in itertools.pairwise(zip(support, axes, strict=True))
    ]
    rotations = [Rotation(support[-1], axes[-1], term) for term in terms]
    return [*ladder, *rotations, *uncompute(ladder)]


def _make_bond_network(support: tuple[int, ...], group: _TermsByAxes) -> list[Operation]:
    """Return the network for commuting strings P, Q and perhaps R on the qubits a and b.

    It takes two CX gates for two strings, and three for three.
    """
    a, b = support
    strings = list(group)
    p_a, p_b = strings[0]
    q_a, q_b = strings[1]
    opening = GeneralisedCX(a, q_a, b, p_b)
    ops: list[Operation] = [opening]
    ops += [Rotation(a, p_a, term) for term in group[strings[0]]]
    ops += [Rotation(b, q_b, term) for term in group[strings[1]]]
    if len(strings) == 2:
        return [*ops, opening]
    ops.append(GeneralisedCX(a, q_a, b, q_b))
    ops += [Rotation(a, p_a, term) for term in group[strings[2]]]
    # The two gates share a control, so one controlled P·Q = ±i·R undoes both.
    sign = 1 if (p_b, q_b) in ((X, Y), (Y, Z), (Z, X)) else -1
    return [*ops, GeneralisedCX(a, q_a, b, p_b ^ q_b), SqrtPauli(a, q_a, sign)]


def _invert_linear_map(ops: list[Operation], num_qubits: int) -> list[Operation]:
    """Return a short CX circuit that inverts the linear map over GF(2) that ``ops`` applies."""
    # Each qubit holds the parity of some of the inputs, which are the bits of its entry.
    parities = [1 << qubit for qubit in range(num_qubits)]
    for op in ops:
        if isinstance(op, GeneralisedCX):
            source, target = (op.a, op.b) if op.axis_a == Z else (op.b, op.a)
            parities[target] ^= parities[source]
    gates: list[Operation] = []

    def apply_cx(source: int, target: int) -> None:
        parities[target] ^= parities[source]
        gates.append(GeneralisedCX(source, Z, target, X))

    while True:
        best = _choose_greedy_cx(parities)
        if best is None:
            break
        apply_cx(*best)
    # Gauss-Jordan elimination finishes what is left.
    for pivot in range(num_qubits):
        bit = 1 << pivot
        if not parities[pivot] & bit:
            source = next(qubit for qubit in range(pivot + 1, num_qubits) if parities[qubit] & bit)
            apply_cx(source, pivot)
        for target in range(num_qubits):
            if target != pivot and parities[target] & bit:
                apply_cx(pivot, target)
    return gates


def _choose_greedy_cx(parities: list[int]) -> tuple[int, int] | None:
    """Return the source and target of the CX that mends the most bits, if any CX mends some."""
    choices = []
    for target, parity in enumerate(parities):
        wrong_bits = parity ^ (1 << target)
        num_wrong = wrong_bits.bit_count()
        if not num_wrong:
            continue
        for source, added in enumerate(parities):
            change = (wrong_bits ^ added).bit_count() - num_wrong
            if change < 0 and source != target:
                # The longest parities go first, while those that they are made of still exist.
                choices.append((change, -num_wrong, source, target))
    if not choices:
        return None
    _, _, source, target = min(choices)
    return source, target
