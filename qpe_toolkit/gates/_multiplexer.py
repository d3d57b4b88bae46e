"""A rotation of one qubit whose angle is looked up by the others.

References:
    - Möttönen, Vartiainen, Bergholm and Salomaa, Transformation of quantum states using uniformly
      controlled rotations, arXiv:quant-ph/0407010.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit.gates._block import Block, GateCount

#: An angle this near to a multiple of π/2 is that multiple, but for the rounding of its sum.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Multiplexer(Block):
    """The highest qubit is rotated by ``angles[a]`` where the lower ones hold the address a.

    Attributes:
        axis: ``"y"`` or ``"z"``.
        angles: The angles. Their number is a power of 2.
    """

    axis: str
    angles: np.ndarray

    @property
    def num_qubits(self) -> int:
        """The address, and then the target."""
        return len(self.angles).bit_length()

    def invert(self) -> "Multiplexer":
        """Return the inverse."""
        return Multiplexer(self.axis, -self.angles)

    def counts(self) -> GateCount:
        """There is a CX for each address, and a rotation for each parity that needs one."""
        quarter_turns = self._parity_angles / (math.pi / 2)
        rotations = np.count_nonzero(np.abs(quarter_turns - quarter_turns.round()) > _ROUNDING)
        return GateCount(len(self.angles) if self.num_qubits > 1 else 0, int(rotations))

    def circuit(self) -> QuantumCircuit:
        """Add each parity of the address to the target, in the order of Gray's code, and rotate."""
        circuit = QuantumCircuit(self.num_qubits)
        target = self.num_qubits - 1
        rotate = circuit.ry if self.axis == "y" else circuit.rz
        for step in range(1, 1 + len(self.angles)):
            angle = self._parity_angles[(step - 1) ^ ((step - 1) >> 1)]
            if angle:
                rotate(angle, target)
            lowest_bit = (step & -step).bit_length() - 1
            if target:
                circuit.cx(min(lowest_bit, target - 1), target)
        return circuit

    @cached_property
    def _parity_angles(self) -> np.ndarray:
        """The Walsh-Hadamard transform of the angles."""
        angles = self.angles
        for bit in range(self.num_qubits - 1):
            low, high = np.moveaxis(angles.reshape(-1, 2, 2**bit), 1, 0)
            angles = np.stack([low + high, low - high], axis=1).ravel() / 2
        nearest = math.pi / 2 * np.round(angles / (math.pi / 2))
        return np.where(np.abs(angles - nearest) <= _ROUNDING, nearest, angles)
