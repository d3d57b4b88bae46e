"""Polynomials of a Hamiltonian, as blocks of a unitary."""

import decimal
import math
from typing import Any

import numpy as np
from numpy import polynomial as series
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.evolution.block_encodings._signal_processing import (
    MAX_DEGREE,
    SignalProcessing,
    bound_modulus,
    bound_rounding,
    to_laurent_series,
)
from qpe_toolkit.evolution.block_encodings.tables._choice import BitsLike, TableRequest
from qpe_toolkit.problems._problem import HamiltonianLike

#: The normalization is so many times the polynomial's largest value, which keeps the angles stable.
_HEADROOM = 1.01
#: No two floats can cancel in more digits.
_DIGITS = 340
_BASES = (
    series.Polynomial,
    series.Chebyshev,
    series.Legendre,
    series.Laguerre,
    series.Hermite,
    series.HermiteE,
)


class QSVT(SignalProcessing):
    """A circuit whose top-left block is $p(H)$ / `normalization`.

    Rotations of one more qubit alternate with steps of the `Walk`, as in generalised quantum signal
    processing. The polynomial may be complex and of mixed parity. Degree $d$ takes $d$
    SELECTs if it is even or odd about the identity term, and else $2d$ controlled ones.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp``, a Hermitian matrix or a
            `SparseHamiltonian`.
        polynomial: A ``numpy.polynomial`` series in any basis, on any domain. It is a function of
            the energy. For a high degree use ``Chebyshev``, on a domain that holds `energy_range`.
        work_qubits: Whether SELECT may use extra ancillas, which saves most of its rotations. By
            default it does, unless system and index fit in ten qubits.
        factorization: ``"sparse"`` or ``"double"``, for the look-up tables of `BlockEncoding`.
            Their error is part of `error_bound`.
        bits: The bits of those tables.
        threshold: What they drop.
        symmetry_shift: Whether they may be shifted. The block is then right only for the problem's
            own electrons.

    References:
        - Motlagh and Wiebe, Generalized quantum signal processing, arXiv:2308.01501.

    >>> from numpy.polynomial import Polynomial
    >>> from qiskit.quantum_info import Operator, SparsePauliOp
    >>> square = QSVT(SparsePauliOp(["X", "Z"], [3, 4]), Polynomial([0, 1, 1]))  # H + H²
    >>> (Operator(square.circuit()).data[:2, :2] * square.normalization).real.round(9)
    array([[29.,  3.],
           [ 3., 21.]])
    """

    def __init__(
        self,
        hamiltonian: HamiltonianLike,
        polynomial: Any,
        *,
        work_qubits: bool | None = None,
        factorization: str | None = None,
        bits: BitsLike | None = None,
        threshold: float | None = None,
        symmetry_shift: bool = False,
    ) -> None:
        request = TableRequest.check(factorization, bits, threshold, symmetry_shift, work_qubits)
        tables = None if request is None else request.build_tables(hamiltonian)
        super().__init__(hamiltonian, work_qubits, tables)
        chebyshev = _expand_in_chebyshev(polynomial, self._constant, self._one_norm)
        largest = bound_modulus(to_laurent_series(chebyshev))
        self._normalization = _HEADROOM * largest if largest else 1.0
        self._rounding = self._find_angles(chebyshev / self._normalization)
        self._from_tables = 0.0
        if tables is not None:
            self._from_tables = _bound_change(chebyshev, tables.error / tables.normalization)

    @property
    def normalization(self) -> float:
        """The factor for the block: 1% above the largest size of p in `energy_range`."""
        return self._normalization

    @property
    def energy_range(self) -> tuple[float, float]:
        """The identity term, minus and plus the 1-norm of the others."""
        return self._constant - self._one_norm, self._constant + self._one_norm

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        return self._write_circuit("QSVT")

    def error_bound(self) -> float:
        """Return how far `normalization` times the block may be from p(H), through rounding."""
        # At the ends of the range a polynomial may be as steep as the square of its degree.
        offset = abs(self._constant) / self._one_norm if self._one_norm else 0.0
        steepest = (1 + offset) * self.degree**2 / 8
        rounding = self._normalization * (self._rounding + bound_rounding(self.degree + steepest))
        return rounding + self._from_tables

    def __repr__(self) -> str:
        return (
            f"<QSVT of degree {self.degree}, with {self.num_ancillas} ancillas and normalization "
            f"{self.normalization:.6g}>"
        )


def _bound_change(chebyshev: np.ndarray, distance: float) -> float:
    """Bound how far Σ a_k T_k(X) moves, if X moves by a ``distance`` from within [−1, 1].

    By its recurrence, T_k moves by k² times that distance, times the largest T_k on the way.
    """
    orders = np.arange(len(chebyshev))
    with np.errstate(over="ignore"):
        growth = np.cosh(orders * math.acosh(1 + distance)).clip(max=1e100)
    return float(distance * np.abs(chebyshev) @ (orders**2 * growth))


def _expand_in_chebyshev(polynomial: Any, constant: float, one_norm: float) -> np.ndarray:
    """Return a user's polynomial of H in the Chebyshev polynomials of X."""
    import scipy.fft

    if not isinstance(polynomial, _BASES):
        raise TypeError(
            "polynomial must be a numpy.polynomial series, such as Polynomial([0, 1, 2]) or "
            f"Chebyshev([0, 1, 2]), got {type(polynomial).__name__}"
        )
    if not np.isfinite(polynomial.coef.astype(complex)).all():
        raise ValueError("the polynomial has a coefficient that is not finite")
    count = polynomial.trim().degree() + 1
    if count > MAX_DEGREE + 1:
        raise TooLargeError(f"the degree may be {MAX_DEGREE:,} at most, got {count - 1:,}")
    nodes = np.sin(np.pi * np.arange(count - 1, -count, -2) / (2 * count))
    span = f"{constant - one_norm:.6g} to {constant + one_norm:.6g}"
    with np.errstate(over="ignore", invalid="ignore"):
        values = _evaluate(polynomial, constant, one_norm, nodes)
    largest = np.abs(values).max()
    if np.isnan(largest) or largest >= 1e300 or 0 < largest < 1e-290:
        raise ValueError(
            f"the polynomial overflows or underflows in the Hamiltonian's range, {span}"
        )
    if isinstance(polynomial, series.Chebyshev) and largest > 1e3 * np.abs(polynomial.coef).sum():
        warn(
            f"the polynomial reaches {largest:.2g} outside its domain, so the block may be tiny; "
            f"give it a domain that holds the Hamiltonian's range, {span}"
        )
    chebyshev = scipy.fft.dct(values, type=2) / count
    chebyshev[0] /= 2
    # Rounding would hide that a polynomial is even or odd.
    rounding = bound_rounding(count) * largest
    if np.abs(values + values[::-1]).max() <= rounding:
        chebyshev[0::2] = 0
    if np.abs(values - values[::-1]).max() <= rounding:
        chebyshev[1::2] = 0
    return chebyshev[: np.flatnonzero(chebyshev).max(initial=0) + 1]


def _evaluate(polynomial: Any, constant: float, one_norm: float, nodes: np.ndarray) -> np.ndarray:
    """Evaluate a polynomial of H at values of X. Powers that cancel are added in many digits."""
    energies = constant + one_norm * nodes
    values = np.asarray(polynomial(energies), dtype=complex)
    if not isinstance(polynomial, series.Polynomial):
        return values
    offset, slope = polynomial.mapparms()
    coefficients = polynomial.coef.astype(complex)
    sizes = series.polynomial.polyval(np.abs(offset + slope * energies), np.abs(coefficients))
    powers_cancel = 10 * np.abs(values).max() < sizes.max() < math.inf
    if not powers_cancel:
        return values
    as_decimal = np.vectorize(decimal.Decimal, otypes=[object])
    with decimal.localcontext(prec=_DIGITS):
        places = as_decimal(constant) + as_decimal(one_norm) * as_decimal(nodes)
        places = as_decimal(float(offset)) + as_decimal(float(slope)) * places
        real = series.polynomial.polyval(places, as_decimal(coefficients.real)).astype(float)
        imag = series.polynomial.polyval(places, as_decimal(coefficients.imag)).astype(float)
    return real + 1j * imag
