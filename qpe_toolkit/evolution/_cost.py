"""Counts of gates."""

import math
from collections import Counter
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qpe_toolkit.problems._lowering import lower


@dataclass(frozen=True)
class GateCount:
    """CX gates, and rotations of one qubit that are no Clifford gates. Of those, ``t`` are T."""

    two_qubit: int = 0
    rotations: int = 0
    t: int = 0

    def __add__(self, other: "GateCount") -> "GateCount":
        return GateCount(
            self.two_qubit + other.two_qubit, self.rotations + other.rotations, self.t + other.t
        )

    def __mul__(self, times: int) -> "GateCount":
        return GateCount(self.two_qubit * times, self.rotations * times, self.t * times)


def is_rotation(angle: float) -> bool:
    """Tell whether a rotation by ``angle`` is no Clifford gate, beyond rounding."""
    return abs(math.remainder(angle, math.pi / 2)) > 1e-14 * max(1, abs(angle))


def count_gates(circuit: QuantumCircuit) -> GateCount:
    """Count a circuit's gates, lowered to CX and Euler angles. Nothing is optimised."""
    gates, rotations = lower(circuit, ("u", "cx", "t", "tdg", "h", "x", "s", "sdg")), 0
    for item in gates.get_instructions("u"):
        theta, phi, lam = map(float, item.params)
        rotations += sum(map(is_rotation, (theta, phi, lam) if theta else (phi + lam,)))
    names = Counter(gates.count_ops())
    t = names["t"] + names["tdg"]
    return GateCount(names["cx"], rotations + t, t)
