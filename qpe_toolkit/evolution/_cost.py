"""Counts of gates."""

import math
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qpe_toolkit.problems._lowering import lower


@dataclass(frozen=True)
class GateCount:
    """CX gates, and rotations of one qubit that are no Clifford gates."""

    two_qubit: int = 0
    rotations: int = 0

    def __add__(self, other: "GateCount") -> "GateCount":
        return GateCount(self.two_qubit + other.two_qubit, self.rotations + other.rotations)

    def __mul__(self, times: int) -> "GateCount":
        return GateCount(self.two_qubit * times, self.rotations * times)


def is_rotation(angle: float) -> bool:
    """Tell whether a rotation by ``angle`` is no Clifford gate, beyond rounding."""
    return abs(math.remainder(angle, math.pi / 2)) > 1e-14 * max(1, abs(angle))


def count_gates(circuit: QuantumCircuit) -> GateCount:
    """Count a circuit's gates, lowered to CX and Euler angles. Nothing is optimised."""
    two_qubit = rotations = 0
    for item in lower(circuit, ("u", "cx")).data:
        two_qubit += item.name == "cx"
        if item.name == "u":
            theta, phi, lam = map(float, item.params)
            angles = (theta, phi, lam) if theta else (phi + lam,)
            rotations += sum(map(is_rotation, angles))
    return GateCount(two_qubit, rotations)
