"""The inner loops of a quadrature on the unit circle: its recurrence, its nodes and its error.

The polynomials φ_k that are orthonormal in a unitary's spectral measure obey Szegő's recurrence

    ρ_k·φ_{k+1} = z·φ_k − γ_k·φ*_k,    φ*_{k+1} = ρ_k·φ*_k − conj(γ_k)·φ_{k+1},

with |γ_k|² + ρ_k² = 1. The γ_k are the conjugates of Verblunsky's coefficients.

References:
    - Gragg, Positive definite Toeplitz matrices, the Arnoldi process for isometric operators, and
      Gaussian quadrature on the unit circle, J. Comput. Appl. Math. 46, 183 (1993).
    - Aurentz, Mach, Vandebril and Watkins, Fast and stable unitary QR algorithm, Electron. Trans.
      Numer. Anal. 44, 327 (2015).
"""

import numpy as np

from qpe_toolkit.engines.compiled._compiler import inlined, kernel

#: A rotation whose lower entry is below rounding parts a matrix in two.
_DECOUPLED = 1e-16
#: Beyond this the sum of squares of the polynomials no longer matters, and would soon overflow.
_HUGE = 1e30
#: This stands in for a length of 0, by which the recurrence would divide once it is exact.
_TINY = 1e-100
#: After so many sweeps without a new eigenvalue the shift is moved, since symmetry can stall it.
_STALLED = 8


@inlined
def _squared(number: complex) -> float:
    return number.real**2 + number.imag**2


@inlined
def _scaled(number: complex, factor: float) -> complex:
    """Multiply by a real factor. Numba would make it complex first, and do twice the work."""
    return complex(factor * number.real, factor * number.imag)


@kernel("Tuple((c16, f8))(c16[::1], c16[::1])")
def advance(moved: np.ndarray, mirror: np.ndarray) -> tuple[complex, float]:
    """Take z·φ_k in ``moved`` to φ_{k+1}, and φ*_k in ``mirror`` to φ*_{k+1}. Give γ_k and ρ_k."""
    overlap, norm, remainder = 0j, 0.0, 0.0
    for i in range(len(moved)):
        overlap += mirror[i].conjugate() * moved[i]
        norm += _squared(mirror[i])
    gamma = overlap / norm
    for i in range(len(moved)):
        moved[i] -= gamma * mirror[i]
        remainder += _squared(moved[i])
    length, scale = np.sqrt(_squared(gamma) + remainder), 1 / np.sqrt(remainder + _TINY)
    gamma, rho = gamma / length, np.sqrt(remainder) / length
    for i in range(len(moved)):
        moved[i] *= scale
        mirror[i] = rho * mirror[i] - gamma.conjugate() * moved[i]
    return gamma, rho


@kernel("Tuple((c16, f8))(c16[::1])")
def advance_symmetric(moved: np.ndarray) -> tuple[complex, float]:
    """Do as `advance`, where the mirror is the conjugate of ``moved``.

    Write ``moved`` as e^(iα)·(a + ib), with real a ⟂ b. Then γ = e^(2iα)·(|a|² − |b|²), and the
    recurrence swaps the lengths of a and b. In this form nothing cancels, however short the step.
    """
    square, major, minor = 0j, _TINY, _TINY
    for i in range(len(moved)):
        square += moved[i] * moved[i]
    phase = np.exp(0.5j * np.angle(square))
    for i in range(len(moved)):
        own = moved[i] * phase.conjugate()
        major, minor = major + own.real**2, minor + own.imag**2
    norm, ratio = major + minor, np.sqrt(minor / major)
    shorter, longer = ratio / np.sqrt(norm), 1 / (ratio * np.sqrt(norm))
    for i in range(len(moved)):
        own = moved[i] * phase.conjugate()
        moved[i] = phase * complex(own.real * shorter, own.imag * longer)
    return phase * phase * (major - minor) / norm, 2 * ratio * major / norm


@kernel("void(c16[::1], f8[::1], c16[::1], f8[::1])")
def christoffel(gammas: np.ndarray, rhos: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Put 1 / Σ|φ_k(z)|² at each of the ``points`` z in ``out``."""
    for index, z in enumerate(points):
        phi, mirror, total = 1 + 0j, 1 + 0j, 1.0
        for k in range(len(gammas)):
            phi = _scaled(z * phi - gammas[k] * mirror, 1 / max(rhos[k], _TINY))
            mirror = _scaled(mirror, rhos[k]) - gammas[k].conjugate() * phi
            total += _squared(phi)
            if total > _HUGE:
                break
        out[index] = 1 / total


@inlined
def _unit(upper: complex, lower: complex) -> tuple[complex, complex]:
    """Return the rotation [[a, −b*], [b, a*]] whose first column lies along these two."""
    squares = _squared(upper) + _squared(lower)
    if squares == 0:
        return 1 + 0j, 0j
    scale = 1 / np.sqrt(squares)
    return _scaled(upper, scale), _scaled(lower, scale)


@inlined
def _restored(upper: complex, lower: complex) -> tuple[complex, complex]:
    """Do as `_unit` for a column of length 1 but for rounding, by one of Newton's steps."""
    scale = 1.5 - 0.5 * (_squared(upper) + _squared(lower))
    return _scaled(upper, scale), _scaled(lower, scale)


@inlined
def _shift(a: np.ndarray, b: np.ndarray, diagonal: np.ndarray, low: int, high: int) -> complex:
    """Return Wilkinson's shift, from the last 2×2 block, moved onto the unit circle."""
    above = a[high - 2].conjugate() if high - 2 >= low else 1 + 0j
    first, last = above * a[high - 1] * diagonal[high - 1], a[high - 1].conjugate() * diagonal[high]
    coupling = -above * _squared(b[high - 1]) * diagonal[high] * diagonal[high - 1]
    half = (first - last) / 2
    root = np.sqrt(half * half + coupling)
    shift = last + (half - root if _squared(half - root) < _squared(half + root) else half + root)
    return shift / abs(shift) if shift != 0 else 1 + 0j


@kernel("void(c16[::1], c16[::1], c16[::1], c16[::1], i8)")
def diagonalise_last(
    a: np.ndarray, b: np.ndarray, diagonal: np.ndarray, row: np.ndarray, high: int
) -> None:
    """Sweep the QR algorithm over a unitary Hessenberg matrix, until ``high`` is an eigenvalue.

    The matrix is a product of rotations (a_k, b_k) on the rows k and k + 1, and then a diagonal.
    A sweep keeps that form, so it takes a time in proportion to the size. Every change of basis is
    applied to ``row`` too.
    """
    sweeps = 0
    while True:
        low = high
        while low > 0 and _squared(b[low - 1]) > _DECOUPLED**2:
            low -= 1
        if low > 0:
            # What is left of that rotation is two phases, which join the diagonal.
            phase = a[low - 1] / abs(a[low - 1])
            diagonal[low - 1] *= phase
            diagonal[low] *= phase.conjugate()
            row[low] *= phase.conjugate()
            a[low - 1], b[low - 1] = 1, 0
        if low == high:
            return
        sweeps += 1
        shift = _shift(a, b, diagonal, low, high)
        if sweeps % _STALLED == 0:
            shift *= np.exp(1j * sweeps * abs(b[high - 1]))
        c, s = _unit(diagonal[low] * a[low] - shift, diagonal[low] * b[low])
        a[low], b[low] = _unit(
            c.conjugate() * a[low] + s.conjugate() * b[low], c * b[low] - s * a[low]
        )
        for k in range(low, high):
            row[k], row[k + 1] = (
                c * row[k] + s * row[k + 1],
                c.conjugate() * row[k + 1] - s.conjugate() * row[k],
            )
            s *= diagonal[k + 1] * diagonal[k].conjugate()
            # The extra rotation (c, s) joins the last, or passes through the next two and moves on.
            a0, b0 = a[k], b[k]
            if k + 1 == high:
                a[k], b[k] = _unit(a0 * c - b0.conjugate() * s, b0 * c + a0.conjugate() * s)
                break
            a1, b1 = a[k + 1], b[k + 1]
            top = a0 * c - b0.conjugate() * a1 * s
            middle, bottom = b0 * c + a0.conjugate() * a1 * s, b1 * s
            c, s = _unit(middle, bottom)
            a[k], b[k] = _restored(top, c.conjugate() * middle + s.conjugate() * bottom)
            # The last column of the three rotations gives the one that remains.
            middle, bottom = -(a0 * b1).conjugate(), a1.conjugate()
            top, upper = (b0 * b1).conjugate(), c.conjugate() * middle + s.conjugate() * bottom
            lower = c * bottom - s * middle
            a[k + 1], b[k + 1] = _restored(
                lower.conjugate(), -(a[k] * upper - b[k] * top).conjugate()
            )
