"""Polynomials of a Hamiltonian, as blocks of a unitary."""

import math
from typing import Any

from qiskit import QuantumCircuit

from qpe_toolkit.evolution.blocks._angles import largest_modulus
from qpe_toolkit.evolution.blocks._polynomials import expanded
from qpe_toolkit.evolution.blocks._transformation import (
    Centred,
    Transformation,
    Transformed,
    laurent,
    rounding_at,
)
from qpe_toolkit.problems._problem import HamiltonianLike

#: The normalization is so many times the polynomial's largest value, which keeps the angles stable.
_HEADROOM = 1.01


class QSVT(Transformed):
    r"""A circuit whose top-left block is :math:`p(H)` / `normalization`.

    Rotations of one more qubit alternate with steps of the `Walk`, as in generalised quantum signal
    processing. The polynomial may be complex and of mixed parity. Degree :math:`d` takes :math:`d`
    SELECTs if it is even or odd about the identity term, and else :math:`2d` controlled ones.

    Args:
        hamiltonian: Any Hamiltonian.
        polynomial: A ``numpy.polynomial`` series in any basis, on any domain. It is a function of
            the energy. For a high degree use ``Chebyshev``, on a domain that holds `energy_range`.
        work_qubits: As for `BlockEncoding`.

    >>> from numpy.polynomial import Polynomial
    >>> from qiskit.quantum_info import Operator, SparsePauliOp
    >>> square = QSVT(SparsePauliOp(["X", "Z"], [3, 4]), Polynomial([0, 1, 1]))  # H + H²
    >>> (Operator(square.circuit()).data[:2, :2] * square.normalization).real.round(9)
    array([[29.,  3.],
           [ 3., 21.]])
    """

    def __init__(
        self, hamiltonian: HamiltonianLike, polynomial: Any, *, work_qubits: bool | None = None
    ) -> None:
        self._centred = Centred(hamiltonian, work_qubits)
        chebyshev = expanded(polynomial, self._centred)
        self._normalization = _HEADROOM * largest_modulus(laurent(chebyshev)) or 1.0
        self._transformation = Transformation(self._centred.block, chebyshev / self._normalization)

    @property
    def normalization(self) -> float:
        """The factor for the block: 1% above the largest size of p in `energy_range`."""
        return self._normalization

    @property
    def energy_range(self) -> tuple[float, float]:
        """The identity term, minus and plus the 1-norm of the others."""
        centre, half = self._centred.constant, self._centred.scale
        return centre - half, centre + half

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        return self._transformation.circuit("QSVT")

    def error_bound(self) -> float:
        """Return how far `normalization` times the block may be from p(H), through rounding."""
        # At the ends of the range a polynomial may be as steep as the square of its degree.
        offset = abs(self._centred.constant) / (self._centred.scale or math.inf)
        steepest = (1 + offset) * self.degree**2 / 8
        return self._normalization * (
            self._transformation.rounding + rounding_at(self.degree + steepest)
        )

    def __repr__(self) -> str:
        return (
            f"<QSVT of degree {self.degree}, with {self.num_ancillas} ancillas and normalization "
            f"{self.normalization:.6g}>"
        )
