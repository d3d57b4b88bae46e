"""A user's polynomial of H, as a Chebyshev series."""

import decimal
import math
from typing import Any

import numpy as np
from numpy import polynomial as series

from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.evolution.blocks._transformation import (
    MAX_DEGREE,
    Centred,
    rounding_at,
)

#: No two floats can cancel in more digits.
_DIGITS = 340

_BASES = (
    *(series.Polynomial, series.Chebyshev, series.Legendre),
    *(series.Laguerre, series.Hermite, series.HermiteE),
)


def expanded(polynomial: Any, centred: Centred) -> np.ndarray:
    """Return a user's polynomial of H in the Chebyshev polynomials of X."""
    import scipy.fft

    if not isinstance(polynomial, _BASES):
        raise TypeError(
            "polynomial must be a numpy.polynomial series, such as Polynomial([0, 1, 2]) or "
            f"Chebyshev([0, 1, 2]), got {type(polynomial).__name__}"
        )
    if not np.isfinite(polynomial.coef.astype(complex)).all():
        raise ValueError("the polynomial has a coefficient that is not finite")
    if (count := polynomial.trim().degree() + 1) > MAX_DEGREE + 1:
        raise TooLargeError(f"the degree may be {MAX_DEGREE:,} at most, got {count - 1:,}")
    nodes = np.sin(np.pi * np.arange(count - 1, -count, -2) / (2 * count))
    span = f"{centred.constant - centred.scale:.6g} to {centred.constant + centred.scale:.6g}"
    with np.errstate(over="ignore", invalid="ignore"):
        values = _values(polynomial, centred, nodes)
    if not (largest := np.abs(values).max()) < 1e300 or 0 < largest < 1e-290:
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
    for first, part in enumerate([values + values[::-1], values - values[::-1]]):
        if np.abs(part).max() <= rounding_at(count) * largest:
            chebyshev[first::2] = 0
    return chebyshev[: np.flatnonzero(chebyshev).max(initial=0) + 1]


def _values(polynomial: Any, centred: Centred, nodes: np.ndarray) -> np.ndarray:
    """Evaluate a polynomial of H at values of X. Powers that cancel are added in many digits."""
    energies = centred.constant + centred.scale * nodes
    values = np.asarray(polynomial(energies), dtype=complex)
    if not isinstance(polynomial, series.Polynomial):
        return values
    offset, slope = polynomial.mapparms()
    coefficients = polynomial.coef.astype(complex)
    sizes = series.polynomial.polyval(np.abs(offset + slope * energies), np.abs(coefficients))
    if not 10 * np.abs(values).max() < sizes.max() < math.inf:
        return values
    exact = np.vectorize(decimal.Decimal, otypes=[object])
    with decimal.localcontext(prec=_DIGITS):
        places = exact(centred.constant) + exact(centred.scale) * exact(nodes)
        places = exact(float(offset)) + exact(float(slope)) * places
        real, imag = (
            series.polynomial.polyval(places, exact(part)).astype(float)
            for part in (coefficients.real, coefficients.imag)
        )
    return real + 1j * imag
