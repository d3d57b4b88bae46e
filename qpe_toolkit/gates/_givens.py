r"""Slater determinants and changes of orbitals, by Givens rotations between neighbouring qubits.

Under the Jordan-Wigner mapping, a rotation of two neighbouring orbitals is a gate on their two
qubits alone, with two CX. A determinant of $N$ electrons in $n$ orbitals takes $N(n - N)$ of them,
and a change of all orbitals $n(n - 1)/2$.

References:
    - Kivlichan et al., Quantum simulation of electronic structure with linear depth and
      connectivity, arXiv:1711.04789.
    - Jiang, Sung, Kechedzhi, Smelyanskiy and Boixo, Quantum algorithms to simulate many-body
      physics of correlated fermions, arXiv:1711.05395.
"""

import math
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

#: A smaller component of an orbital is rounding, and gets no gate.
_NEGLIGIBLE = 1e-12


class Givens(NamedTuple):
    """An electron on this qubit moves to the next with the amplitude sin(angle)."""

    qubit: int
    angle: float


class Phase(NamedTuple):
    """An electron on this qubit gains the phase exp(i·angle)."""

    qubit: int
    angle: float


def prepare_determinant(orbitals: np.ndarray) -> QuantumCircuit:
    """Prepare, up to a sign, the determinant whose occupied orbitals are these real columns."""
    num_orbitals, num_electrons = orbitals.shape
    circuit = QuantumCircuit(num_orbitals, name="state")
    if not num_electrons:
        return circuit
    for qubit in range(num_electrons):
        circuit.x(qubit)
    # Mixing the occupied orbitals keeps the determinant. Column k is made to end at row n − N + k.
    mixing, _ = np.linalg.qr(orbitals[::-1].T)
    _append_rotations(circuit, orbitals @ mixing[:, ::-1])
    return circuit


def rotate_orbitals(orbitals: np.ndarray) -> QuantumCircuit:
    """Return the circuit that takes an electron on qubit k to the orbital in column k."""
    circuit = QuantumCircuit(len(orbitals), name="orbitals")
    _append_rotations(circuit, orbitals)
    return circuit


def decompose_rotation(columns: np.ndarray) -> list[Givens | Phase]:
    """Return the factors that take qubit k to the orbital in column k, in the order they act.

    Neighbouring rows are rotated until column k is unit vector k. The factors undo that.
    """
    columns = columns.copy()
    undone: list[Givens | Phase] = []
    for k in range(columns.shape[1]):
        for row in range(k, len(columns)):
            if abs(columns[row, k].imag) > _NEGLIGIBLE:
                undone.append(Phase(row, float(np.angle(columns[row, k]))))
                columns[row] *= np.exp(-1j * undone[-1].angle)
        for row in range(len(columns) - 1, k, -1):
            upper, lower = columns[row - 1 : row + 1, k].real
            if abs(lower) > _NEGLIGIBLE:
                angle = math.atan2(lower, upper)
                undone.append(Givens(row - 1, angle))
                cos, sin = math.cos(angle), math.sin(angle)
                columns[row - 1 : row + 1] = [[cos, sin], [-sin, cos]] @ columns[row - 1 : row + 1]
    negative = np.flatnonzero(columns.diagonal().real < 0).tolist()
    return [*(Phase(qubit, math.pi) for qubit in negative), *reversed(undone)]


def _append_rotations(circuit: QuantumCircuit, columns: np.ndarray) -> None:
    for factor in decompose_rotation(columns):
        qubit, angle = factor
        if isinstance(factor, Givens):
            circuit.h(qubit + 1)
            circuit.cx(qubit + 1, qubit)
            circuit.ry(-angle, [qubit, qubit + 1])
            circuit.cx(qubit + 1, qubit)
            circuit.h(qubit + 1)
        elif angle == math.pi:
            circuit.z(qubit)
        else:
            circuit.p(angle, qubit)
