"""The gates of symmetric Trotter steps on a `Line`, up to a global phase.

A bond takes three CX gates at most, a swap included.

References:
    - Vatan and Williams, Optimal quantum circuits for general two-qubit gates,
      arXiv:quant-ph/0308006.
"""

import math
from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit.gates._block import Block, BlockSequence, CircuitBlock, Part, Repetition
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.gates.networks._line import Line, LineLayer, Pair, list_pairs

#: The place of XX, YY and ZZ among a bond's angles, by the letter's number in `Terms`.
_AXES = {1: 0, 3: 1, 2: 2}


def make_line_steps(line: Line, scheme: Scheme, step_time: float, steps: int) -> Block:
    """Return steps in a row, where neighbours share their outer layer.

    A barrier follows each step. It keeps the steps alike on a device, so their noise is equal.
    """
    width = len(line.qubits)
    (outer, fraction), *others = scheme.schedule(len(line.layers))
    if not others:
        return _write_stages(line, [(outer, steps)], step_time)
    inner = others[:-1]
    first = _write_stages(line, [(outer, fraction), *inner], step_time)
    further = _write_stages(line, [(outer, 2 * fraction), *inner], step_time)
    last = _write_stages(line, [(outer, fraction)], step_time)
    return BlockSequence(width, [Part(first), Part(Repetition(further, steps - 1)), Part(last)])


def _write_stages(line: Line, stages: list[tuple[int, float]], step_time: float) -> Block:
    """Write layers, each for a share of the step's time. They must undo their own swaps."""
    circuit = QuantumCircuit(len(line.qubits))
    wires = list(range(circuit.num_qubits))
    for index, fraction in stages:
        _append_layer(circuit, line.layers[index], fraction * step_time, wires)
    assert wires == sorted(wires)
    circuit.barrier()
    return CircuitBlock(circuit)


def _append_layer(circuit: QuantumCircuit, layer: LineLayer, time: float, wires: list[int]) -> None:
    """Append a layer, and keep track of the wire that each qubit is on."""
    terms = layer.terms
    axes = [_AXES[letter] for letter in terms.letters.max(axis=1, initial=0)]
    angles = (time * terms.coeffs).tolist()
    if len(terms) and terms.weights[0] == 1:
        rotations = circuit.rx, circuit.ry, circuit.rz
        qubits = terms.letters.argmax(axis=1).tolist()
        for qubit, axis, angle in zip(qubits, axes, angles, strict=True):
            rotations[axis](2 * angle, wires[qubit])
        return
    bonds: dict[Pair, np.ndarray] = defaultdict(lambda: np.zeros(3))
    for pair, axis, angle in zip(list_pairs(terms), axes, angles, strict=True):
        bonds[pair][axis] += angle
    for pair in layer.swaps:
        # A swap is exp(−iπ(XX + YY + ZZ)/4), but for a phase.
        bonds[pair] += math.pi / 4
    for (first, second), bond_angles in bonds.items():
        append_bond(circuit, bond_angles, wires[first], wires[second])
    for first, second in layer.swaps:
        wires[first], wires[second] = wires[second], wires[first]


def append_bond(circuit: QuantumCircuit, angles: np.ndarray, first: int, second: int) -> None:
    """Append exp(−i(a XX + b YY + c ZZ)) for the ``angles`` a, b and c, up to a phase."""
    xx, yy, zz = angles.tolist()
    axes = np.flatnonzero(angles).tolist()
    if len(axes) == 3:
        circuit.rz(-math.pi / 2, second)
        circuit.cx(second, first)
        circuit.rz(2 * zz - math.pi / 2, first)
        circuit.ry(math.pi / 2 - 2 * xx, second)
        circuit.cx(first, second)
        circuit.ry(2 * yy - math.pi / 2, second)
        circuit.cx(second, first)
        circuit.rz(math.pi / 2, first)
        return
    # Fewer terms are turned into ZZ, or into XX and ZZ.
    turn = QuantumCircuit(1)
    if axes == [0]:
        turn.h(0)
    elif axes == [1, 2]:
        turn.sdg(0)
    elif 1 in axes:
        turn.sx(0)
    for qubit in (first, second):
        circuit.compose(turn, [qubit], inplace=True)
    if len(axes) == 2:
        circuit.cx(first, second)
        circuit.rx(2 * angles[axes[0]], first)
        circuit.rz(2 * angles[axes[1]], second)
        circuit.cx(first, second)
    elif axes:
        _append_native_rzz(circuit, 2 * angles[axes[0]], first, second)
    for qubit in (first, second):
        circuit.compose(turn.inverse(), [qubit], inplace=True)


def _append_native_rzz(circuit: QuantumCircuit, angle: float, first: int, second: int) -> None:
    """Append RZZ with an angle from 0 to π/2, since IBM's devices have no other."""
    half_turns = round(angle / math.pi)
    angle -= half_turns * math.pi
    if half_turns % 2:
        circuit.z([first, second])
    if angle < 0:
        circuit.x(first)
    circuit.rzz(abs(angle), first, second)
    if angle < 0:
        circuit.x(first)
