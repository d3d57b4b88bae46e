"""The quantum Fourier transform."""

from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full

from qpe_toolkit._checks import require_integer, require_switch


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
    circuit = synth_qft_full(
        num_qubits, do_swaps=swaps, approximation_degree=degree, inverse=inverse
    )
    circuit.name = "QFT†" if inverse else "QFT"
    return circuit
