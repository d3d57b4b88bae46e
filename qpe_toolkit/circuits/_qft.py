"""The quantum Fourier transform."""

import math
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full

from qpe_toolkit._checks import require_integer, require_switch
from qpe_toolkit.gates._block import Block, GateCount, is_rotation


@dataclass(frozen=True)
class QFT(Block):
    """The block of `qft_circuit`, which describes the fields. It stands for the exact transform."""

    width: int
    inverse: bool = False
    approximation_degree: int = 0
    swaps: bool = True

    @property
    def num_qubits(self) -> int:
        return self.width

    def counts(self) -> GateCount:
        """Count a CP(θ) as two CX and three rotations by θ/2, and a swap as three CX."""
        total = GateCount(two_qubit=3 * (self.width // 2) if self.swaps else 0)
        for distance in range(1, self.width - self.approximation_degree):
            rotations = 3 if is_rotation(math.pi / 2 ** (distance + 1)) else 0
            total += GateCount(two_qubit=2, rotations=rotations) * (self.width - distance)
        return total

    def error_bound(self) -> float:
        """Add up the angles of the gates that are left out."""
        distances = range(self.width - self.approximation_degree, self.width)
        return math.fsum((self.width - distance) * math.pi / 2**distance for distance in distances)

    def circuit(self) -> QuantumCircuit:
        circuit = synth_qft_full(
            self.width,
            do_swaps=self.swaps,
            approximation_degree=self.approximation_degree,
            inverse=self.inverse,
        )
        circuit.name = "QFT†" if self.inverse else "QFT"
        return circuit


def qft_circuit(
    num_qubits: int, *, inverse: bool = False, approximation_degree: int = 0, swaps: bool = True
) -> QuantumCircuit:
    r"""Return the textbook QFT in H, CP and SWAP gates.

    $$|j\rangle \mapsto 2^{-m/2} \sum_k e^{+2\pi i jk / 2^m} |k\rangle$$

    Args:
        num_qubits: The number $m$ of qubits.
        inverse: Whether to return the inverse.
        approximation_degree: How many of the smallest angles to leave out. With degree $d$,
            the gates $CP(\pi / 2^k)$ for $k \ge m - d$ go, and the operator-norm error
            is at most the sum of their angles.
        swaps: Whether to include the swaps. Without them the QFT's output, and so the inverse's
            input, has its qubits in reverse order.

    Returns:
        The circuit. Qubit 0 is the least significant bit of $j$ and of $k$.

    References:
        - Coppersmith, An approximate Fourier transform useful in quantum factoring,
          arXiv:quant-ph/0201067.

    >>> dict(qft_circuit(4).count_ops())
    {'cp': 6, 'h': 4, 'swap': 2}
    >>> qft_circuit(4, approximation_degree=2).count_ops()["cp"]
    3
    """
    num_qubits = require_integer("num_qubits", num_qubits)
    degree = require_integer(
        "approximation_degree", approximation_degree, least=0, most=num_qubits - 1
    )
    swaps = require_switch("swaps", swaps)
    inverse = require_switch("inverse", inverse)
    return QFT(num_qubits, inverse=inverse, approximation_degree=degree, swaps=swaps).circuit()
