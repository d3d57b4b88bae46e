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

from qpe_toolkit.engines.compiled._compiler import inline, kernel

#: A rotation whose lower entry is below rounding parts a matrix in two.
_DECOUPLED = 1e-16
#: Beyond this the sum of squares of the polynomials no longer matters, and would soon overflow.
_HUGE = 1e30
#: This stands in for a length of 0, by which the recurrence would divide once it is exact.
_TINY = 1e-100
#: After so many sweeps without a new eigenvalue the shift is moved, since symmetry can stall it.
_STALLED_SWEEPS = 8


@inline
def _square_modulus(number: complex) -> float:
    return number.real**2 + number.imag**2


@inline
def _scale(number: complex, factor: float) -> complex:
    """Multiply by a real factor. Numba would make it complex first, and do twice the work."""
    return complex(factor * number.real, factor * number.imag)


@kernel("Tuple((c16, f8))(c16[::1], c16[::1])")
def advance_recurrence(moved: np.ndarray, mirror: np.ndarray) -> tuple[complex, float]:
    """Take z·φ_k in ``moved`` to φ_{k+1}, and φ*_k in ``mirror`` to φ*_{k+1}. Give γ_k and ρ_k."""
    overlap = 0j
    norm = 0.0
    remainder = 0.0
    for i in range(len(moved)):
        overlap += mirror[i].conjugate() * moved[i]
        norm += _square_modulus(mirror[i])
    gamma = overlap / norm
    for i in range(len(moved)):
        moved[i] -= gamma * mirror[i]
        remainder += _square_modulus(moved[i])
    length = np.sqrt(_square_modulus(gamma) + remainder)
    scale = 1 / np.sqrt(remainder + _TINY)
    gamma = gamma / length
    rho = np.sqrt(remainder) / length
    for i in range(len(moved)):
        moved[i] *= scale
        mirror[i] = rho * mirror[i] - gamma.conjugate() * moved[i]
    return gamma, rho


@kernel("Tuple((c16, f8))(c16[::1])")
def advance_symmetric_recurrence(moved: np.ndarray) -> tuple[complex, float]:
    """Do as `advance_recurrence` does, where the mirror is the conjugate of ``moved``.

    Write ``moved`` as e^(iα)·(a + ib), with real a ⟂ b. Then γ = e^(2iα)·(|a|² − |b|²), and the
    recurrence swaps the lengths of a and b. In this form nothing cancels, however short the step.
    """
    square = 0j
    major = _TINY  # This becomes |a|².
    minor = _TINY  # This becomes |b|².
    for i in range(len(moved)):
        square += moved[i] * moved[i]
    phase = np.exp(0.5j * np.angle(square))
    for i in range(len(moved)):
        aligned = moved[i] * phase.conjugate()
        major += aligned.real**2
        minor += aligned.imag**2
    norm = major + minor
    ratio = np.sqrt(minor / major)
    shorter = ratio / np.sqrt(norm)
    longer = 1 / (ratio * np.sqrt(norm))
    for i in range(len(moved)):
        aligned = moved[i] * phase.conjugate()
        moved[i] = phase * complex(aligned.real * shorter, aligned.imag * longer)
    gamma = phase * phase * (major - minor) / norm
    rho = 2 * ratio * major / norm
    return gamma, rho


@kernel("void(c16[::1], f8[::1], c16[::1], f8[::1])")
def evaluate_christoffel(
    gammas: np.ndarray, rhos: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    """Put Christoffel's function 1 / Σ|φ_k(z)|² at each of the ``points`` z in ``out``."""
    for index, z in enumerate(points):
        phi = 1 + 0j
        mirror = 1 + 0j
        total = 1.0
        for k in range(len(gammas)):
            phi = _scale(z * phi - gammas[k] * mirror, 1 / max(rhos[k], _TINY))
            mirror = _scale(mirror, rhos[k]) - gammas[k].conjugate() * phi
            total += _square_modulus(phi)
            if total > _HUGE:
                break
        out[index] = 1 / total


@inline
def _make_rotation(upper: complex, lower: complex) -> tuple[complex, complex]:
    """Return the rotation [[a, −b*], [b, a*]] whose first column lies along these two."""
    squares = _square_modulus(upper) + _square_modulus(lower)
    if squares == 0:
        return 1 + 0j, 0j
    scale = 1 / np.sqrt(squares)
    return _scale(upper, scale), _scale(lower, scale)


@inline
def _renormalise_rotation(upper: complex, lower: complex) -> tuple[complex, complex]:
    """Scale a column whose length is 1 but for rounding back to 1, by one of Newton's steps."""
    scale = 1.5 - 0.5 * (_square_modulus(upper) + _square_modulus(lower))
    return _scale(upper, scale), _scale(lower, scale)


@inline
def _choose_shift(
    a: np.ndarray, b: np.ndarray, diagonal: np.ndarray, low: int, high: int
) -> complex:
    """Return Wilkinson's shift, from the last 2×2 block, moved onto the unit circle."""
    above = a[high - 2].conjugate() if high - 2 >= low else 1 + 0j
    first = above * a[high - 1] * diagonal[high - 1]
    last = a[high - 1].conjugate() * diagonal[high]
    coupling = -above * _square_modulus(b[high - 1]) * diagonal[high] * diagonal[high - 1]
    half = (first - last) / 2
    root = np.sqrt(half * half + coupling)
    # Of the block's two eigenvalues, the one that is nearer to its last entry is taken.
    minus_is_nearer = _square_modulus(half - root) < _square_modulus(half + root)
    shift = last + (half - root if minus_is_nearer else half + root)
    return shift / abs(shift) if shift != 0 else 1 + 0j


@kernel("void(c16[::1], c16[::1], c16[::1], c16[::1], i8)")
def deflate_eigenvalue(
    a: np.ndarray, b: np.ndarray, diagonal: np.ndarray, row: np.ndarray, high: int
) -> None:
    """Sweep the QR algorithm over a unitary Hessenberg matrix, until one eigenvalue splits off.

    The matrix is a product of rotations (a_k, b_k) on the rows k and k + 1, and then a diagonal.
    A sweep keeps that form, so it takes a time in proportion to the size. Every change of basis is
    applied to ``row`` too. The eigenvalue is left in ``diagonal[high]``.
    """
    sweeps = 0
    while True:
        low = high
        while low > 0 and _square_modulus(b[low - 1]) > _DECOUPLED**2:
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
        shift = _choose_shift(a, b, diagonal, low, high)
        if sweeps % _STALLED_SWEEPS == 0:
            shift *= np.exp(1j * sweeps * abs(b[high - 1]))
        c, s = _make_rotation(diagonal[low] * a[low] - shift, diagonal[low] * b[low])
        a[low], b[low] = _make_rotation(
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
                a[k], b[k] = _make_rotation(
                    a0 * c - b0.conjugate() * s, b0 * c + a0.conjugate() * s
                )
                break
            a1, b1 = a[k + 1], b[k + 1]
            top = a0 * c - b0.conjugate() * a1 * s
            middle = b0 * c + a0.conjugate() * a1 * s
            bottom = b1 * s
            c, s = _make_rotation(middle, bottom)
            a[k], b[k] = _renormalise_rotation(top, c.conjugate() * middle + s.conjugate() * bottom)
            # The last column of the three rotations gives the one that remains.
            middle = -(a0 * b1).conjugate()
            bottom = a1.conjugate()
            top = (b0 * b1).conjugate()
            upper = c.conjugate() * middle + s.conjugate() * bottom
            lower = c * bottom - s * middle
            a[k + 1], b[k + 1] = _renormalise_rotation(
                lower.conjugate(), -(a[k] * upper - b[k] * top).conjugate()
            )
