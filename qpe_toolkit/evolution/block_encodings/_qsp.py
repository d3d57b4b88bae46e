"""exp(−iHt) by quantum signal processing."""

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer, require_positive, require_real
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution.block_encodings._signal_processing import (
    MAX_DEGREE,
    SignalProcessing,
    bound_rounding,
)
from qpe_toolkit.evolution.block_encodings.tables._choice import BitsLike, TableRequest
from qpe_toolkit.gates._lazy import repeat
from qpe_toolkit.problems._problem import HamiltonianLike


class QSP(SignalProcessing, Evolution):
    r"""A circuit whose top-left block is within ``error`` of $\exp(-iHt)$, phase included.

    It is the `QSVT` of the Jacobi-Anger series, with $\lambda$ the 1-norm of the terms but
    the identity. The degree grows as $\lambda t$, and more slowly than $\log(1/error)$.

    $$e^{-i\tau x} = J_0(\tau) + 2 \sum_{k \ge 1} (-i)^k J_k(\tau) T_k(x), \qquad
    \tau = \lambda t$$

    The `normalization` is 1, so the ancillas come back to $|0\rangle$ with a probability of
    at least 1 − 2·``error``. Wherever it is given as a unitary, the state is that of the system
    alone. Phase estimation does not check the ancillas, and so may see an angle that is off by up
    to √(2·``error``).

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp``, a Hermitian matrix or a
            `SparseHamiltonian`.
        time: The evolution time $t$. It may be negative.
        error: The largest error of the block, in the operator norm.
        work_qubits: Whether SELECT may use extra ancillas, which saves most of its rotations. By
            default it does, unless system and index fit in ten qubits.
        factorization: ``"sparse"`` or ``"double"``, for the look-up tables of `BlockEncoding`.
            Their error is part of `error_bound`.
        bits: The bits of those tables. By default they and the threshold take half of ``error``.
        threshold: What they drop.
        symmetry_shift: Whether they may be shifted. The block is then right only for the problem's
            own electrons.

    References:
        - Motlagh and Wiebe, Generalized quantum signal processing, arXiv:2308.01501.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> [QSP(h, 10, error=error).degree for error in (1e-3, 1e-6, 1e-9)]
    [23, 28, 33]
    """

    repeats_itself = True

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        time: float,
        *,
        error: float,
        work_qubits: bool | None = None,
        factorization: str | None = None,
        bits: BitsLike | None = None,
        threshold: float | None = None,
        symmetry_shift: bool = False,
    ) -> None:
        time = require_real("time", time)
        error = require_positive("error", error)
        request = TableRequest.check(factorization, bits, threshold, symmetry_shift, work_qubits)
        tables = None
        if request is not None:
            allowed = min(error, 0.5) / 2 / abs(time) if time else None
            tables = request.build_tables(hamiltonian, allowed=allowed)
        super().__init__(hamiltonian, work_qubits, tables)
        from_tables = abs(time) * self._table_error
        if from_tables >= error:
            raise ValueError(
                f"over this time the tables alone err by {from_tables:.2g}, beyond "
                f"error={error:g}; give more bits or a lower threshold, or leave both unset"
            )
        error -= from_tables
        self.matrix_size = self._matrix_size
        self._time = time
        tau = self._one_norm * time
        if abs(tau) > 0.98 * MAX_DEGREE:
            raise TooLargeError(
                f"this time needs a degree above {abs(tau):.3g}, past the limit of "
                f"{MAX_DEGREE:,}; repeat a shorter evolution"
            )
        rounding = bound_rounding(abs(tau) + abs(self._constant * time) / 8)
        if error < 8 * rounding:
            raise TooLargeError(
                f"an error of {error:g} is lost in rounding; the limit is about {9 * rounding:.1g}"
            )
        # The series is scaled down to stay below 1. Twice its tail keeps the angles stable.
        allowed = min(error, 0.5) / 4
        chebyshev, tail = _expand_jacobi_anger(tau, allowed)
        shrink = 2 * max(tail, 2 * rounding)
        chebyshev *= (1 - shrink) * np.exp(-1j * self._constant * time)
        self._error = tail + shrink + self._find_angles(chebyshev) + rounding
        if self._error > error:
            raise TooLargeError(f"an error of {error:g} is lost in the rounding of the angles")
        self._error += from_tables

    @property
    def normalization(self) -> float:
        """What the block is to be multiplied by, which is 1."""
        return 1.0

    @property
    def num_qubits(self) -> int:
        """The number of qubits of `circuit`: the system, then its ancillas."""
        return self._oracles.num_qubits + self.num_ancillas

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        return self._write_circuit("QSP")

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return `circuit` repeated $k$ times, under a control.

        Args:
            power: The power $k$ of $U$.

        Returns:
            The circuit, with the control on qubit 0.
        """
        power = require_integer("power", power)
        if "c-QSP" not in self._circuits:
            self._circuits["c-QSP"] = self._write_circuit("c-QSP", controlled=True)
        return repeat(self._circuits["c-QSP"], power)

    def error_bound(self) -> float:
        """Return a bound on the operator norm of the block minus exp(−iHt)."""
        return self._error

    def __repr__(self) -> str:
        return (
            f"<QSP over time {self._time:g}, of degree {self.degree}, with {self.num_ancillas} "
            f"ancillas and an error below {self._error:.2g}>"
        )

    def phase_kickback_size(self, power: int) -> int:
        gates_per_degree = sum(map(self._oracles.measure_size, self._signals))
        return power * (1 + self.degree * gates_per_degree)


def _expand_jacobi_anger(tau: float, allowed: float) -> tuple[np.ndarray, float]:
    """Return the shortest series whose dropped terms add up to ``allowed``, and their sum."""
    from scipy.special import jv

    # Past this order the Bessel functions are far below rounding.
    orders = np.arange(int(abs(tau) + 20 * abs(tau) ** (1 / 3)) + 40)
    terms = np.array([1, -1j, -1, 1j])[orders % 4] * jv(orders, tau) * np.where(orders, 2, 1)
    tails = np.cumsum(np.abs(terms[::-1]))[::-1]
    count = int(np.argmax(tails <= allowed))
    return terms[:count], float(tails[count])
