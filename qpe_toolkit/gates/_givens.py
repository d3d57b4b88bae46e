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

import numpy as np
from qiskit import QuantumCircuit

#: A smaller component of an orbital is rounding, and gets no gate.
_NEGLIGIBLE = 1e-12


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
    _append_rotations(circuit, orbitals.copy())
    return circuit


def _append_rotations(circuit: QuantumCircuit, columns: np.ndarray) -> None:
    """Rotate neighbouring rows until column k is unit vector k, and append the inverse of that."""
    rotations = []
    for k in range(columns.shape[1]):
        for row in range(len(columns) - 1, k, -1):
            upper, lower = columns[row - 1 : row + 1, k]
            if abs(lower) > _NEGLIGIBLE:
                angle = math.atan2(lower, upper)
                rotations.append((row - 1, angle))
                cos, sin = math.cos(angle), math.sin(angle)
                columns[row - 1 : row + 1] = [[cos, sin], [-sin, cos]] @ columns[row - 1 : row + 1]
    for qubit in np.flatnonzero(columns.diagonal() < 0).tolist():
        circuit.z(qubit)
    for qubit, angle in reversed(rotations):
        # An electron on the lower qubit moves to the upper one with the amplitude sin(angle).
        circuit.h(qubit + 1)
        circuit.cx(qubit + 1, qubit)
        circuit.ry(-angle, [qubit, qubit + 1])
        circuit.cx(qubit + 1, qubit)
        circuit.h(qubit + 1)
