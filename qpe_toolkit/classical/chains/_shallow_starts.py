"""Starts for a device: circuits of a few layers on a line, with much weight on the ground state.

The layers are fitted to a rough matrix product state. That only chooses the start.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import two_qubit_cnot_decompose

from qpe_toolkit.classical.chains._brickwork import Brickwork, fit_brickwork
from qpe_toolkit.classical.chains._renormalization import (
    RoughGround,
    find_ground_number,
    find_rough_ground,
    measure_moments,
)
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.networks._line import Line
from qpe_toolkit.gates.networks._line_steps import append_bond
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector

#: So many layers cost as much as three or four Trotter steps, when they are done and undone.
_MOST_LAYERS = 7
#: With this weight a further layer cannot pay for its noise.
_ENOUGH_WEIGHT = 0.95
#: Each depth is fitted from so many draws of random gates, for each way to place its layers.
_DRAWS = 3
#: A long chain gets fewer draws, with so many sites in all. That keeps a search to some seconds.
_DRAWN_SITES = 40
#: A variance is a difference of large numbers, from a state that may have been cut. The standard
#: deviation is raised by this share of the 1-norm, so that it does not come out too small.
_DEVIATION_MARGIN = 1e-4


class ShallowStart(NamedTuple):
    """A start, and what the rough ground state says of it.

    Attributes:
        state: The state, as gates between neighbours on the line.
        weight: About its weight on the ground state.
        moments: The mean of the terms in it, and their standard deviation.
    """

    state: State
    weight: float
    moments: tuple[float, float]


def list_shallow_starts(terms: Terms, line: Line, sector: Sector) -> Iterator[ShallowStart]:
    """Yield ever deeper and better starts. They are real, and keep no symmetry but numbers."""
    has_only_numbers = len(sector.counts) == len(sector.operators) and not sector.eigenspaces
    if not terms.is_real or not has_only_numbers or terms.num_qubits < 2:
        return
    order = list(line.qubits)
    in_line = Terms(terms.x[:, order], terms.z[:, order], terms.coeffs)
    ground, kinds = _find_target(in_line, order, sector)
    draws = min(_DRAWS, max(1, _DRAWN_SITES // len(order)))
    best_weight = 0.0
    for depth in range(1, _MOST_LAYERS + 1):
        attempts = itertools.product((0, 1), range(draws))
        fits = [fit_brickwork(ground.state, kinds, depth, *attempt) for attempt in attempts]
        # Among equal fits, rounding errors must not decide.
        fit = max(fits, key=lambda fit: round(fit.weight, 3))
        if fit.weight <= best_weight:
            continue
        best_weight = fit.weight
        layers = "1 layer" if depth == 1 else f"{depth} layers"
        description = f"{layers} of gates, fitted to a rough matrix product state"
        gates = _write_circuit(fit, order, keeps_number=kinds is not None)
        mean, deviation = measure_moments(in_line, fit.build_state())
        moments = mean, deviation + _DEVIATION_MARGIN * terms.one_norm
        yield ShallowStart(State(len(order), description, gates=gates), fit.weight, moments)
        if best_weight >= _ENOUGH_WEIGHT:
            return


def _find_target(
    terms: Terms, order: list[int], sector: Sector
) -> tuple[RoughGround, list[int] | None]:
    """Return the rough ground state, and for each site the conserved number that it counts in."""
    counts = {}
    kinds = [0] * len(order)
    for kind, (number, count) in enumerate(sector.counts.items()):
        sites = tuple(order.index(qubit) for qubit in number.qubits)
        counts[sites] = count
        for site in sites:
            kinds[site] = kind
    if counts:
        return find_rough_ground(terms, counts), kinds
    if terms.x.any() and NumberOperator.on(order).commutes_with(terms):
        ground, _ = find_ground_number(terms)
        return ground, kinds
    return find_rough_ground(terms, {}), None


def _write_circuit(fit: Brickwork, order: list[int], *, keeps_number: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(len(order), name="state")
    for qubit in itertools.compress(order, fit.bits):
        circuit.x(qubit)
    for index, layer in enumerate(fit.layers):
        for site, gate in layer.items():
            # A gate's first site is the higher digit, and so Qiskit's second qubit.
            qubits = [order[site + 1], order[site]]
            if keeps_number:
                circuit.compose(_write_exchange(gate), qubits, inplace=True)
            elif index == 0:
                circuit.compose(_write_pair_state(gate[:, 0]), qubits, inplace=True)
            else:
                circuit.compose(two_qubit_cnot_decompose(gate), qubits, inplace=True)
    return lower(circuit)


def _write_exchange(gate: np.ndarray) -> QuantumCircuit:
    """Write a real gate that keeps the number of ones: signs, and then a Givens rotation."""
    gate = gate * gate[0, 0]
    circuit = QuantumCircuit(2)
    is_reflection = np.linalg.det(gate[1:3, 1:3]) < 0
    if is_reflection:
        circuit.z(1)
        gate = gate * [1, 1, -1, -1]
    hop = math.atan2(gate[2, 1], gate[1, 1]) / 2
    # A sign on |11⟩ alone is a CZ gate, which takes a ZZ and so a third CX.
    coupling = math.pi / 4 if gate[3, 3] < 0 else 0.0
    circuit.rz(-2 * coupling, [0, 1])
    circuit.sdg(1)
    append_bond(circuit, np.array([hop, hop, coupling]), 0, 1)
    circuit.s(1)
    return circuit


def _write_pair_state(amplitudes: np.ndarray) -> QuantumCircuit:
    """Prepare a real state of two qubits with one CX, from its Schmidt form."""
    left, values, right = np.linalg.svd(amplitudes.reshape(2, 2))
    bases = [right.T, left]
    for basis in bases:
        values[1] *= np.sign(np.linalg.det(basis))
    circuit = QuantumCircuit(2)
    circuit.ry(2 * math.atan2(values[1], values[0]), 0)
    circuit.cx(0, 1)
    for qubit, basis in enumerate(bases):
        circuit.ry(2 * math.atan2(basis[1, 0], basis[0, 0]), qubit)
    return circuit
