"""The rotations of generalised quantum signal processing (Motlagh and Wiebe, arXiv:2308.01501).

For a polynomial P with |P| < 1 on the unit circle there are rotations R_k of one qubit such that
R_n·A·…·R_1·A·R_0, with A = diag(1, z), has P(z) in its top-left corner.
"""

import numpy as np

from qpe_toolkit._errors import TooLargeError

#: The circle is sampled at so many points for each coefficient at first, and at so many at most.
_OVERSAMPLING, _MAX_SAMPLES = 16, 2**24


def largest_modulus(coefficients: np.ndarray) -> float:
    """Bound |P| on the unit circle. By Bernstein's inequality it is little above the samples'."""
    samples = 4 * _samples(len(coefficients))
    largest = np.abs(np.fft.fft(coefficients, samples)).max()
    return float(largest / np.cos(np.pi * len(coefficients) / (2 * samples)))


def signal_rotations(coefficients: np.ndarray) -> np.ndarray:
    """Return each R_k's Euler angles, as Qiskit's U gate takes them, and then its phase.

    The first column of the product is (P, Q). Its lowest coefficients are a multiple of the first
    column of R_n, which can then be taken off. This is stable for the Q that has no zeros in the
    disc (Ni, Sarkar, Ying and Lin, arXiv:2505.12615).
    """
    p, q = coefficients.astype(complex), _complement(coefficients)
    columns = np.empty((len(p), 2), dtype=complex)
    for k in reversed(range(len(p))):
        a, b = columns[k] = np.array([p[0], q[0]]) / np.hypot(abs(p[0]), abs(q[0]))
        p, q = (a.conjugate() * p + b.conjugate() * q)[:-1], (a * q - b * p)[1:]
    upper, lower = np.angle(columns).T
    tilt = 2 * np.arctan2(*np.abs(columns).T[::-1])
    return np.column_stack([tilt, lower - upper, -lower - upper, upper])


def realised(angles: np.ndarray) -> np.ndarray:
    """Multiply the rotations out, and return the coefficients of the P that they give."""
    p, q = np.zeros((2, len(angles) + 1), dtype=complex)
    p[0] = 1
    for k, (tilt, phi, lam, phase) in enumerate(angles, start=1):
        cos, sin = np.exp(1j * phase) * np.array([np.cos(tilt / 2), np.sin(tilt / 2)])
        upper, lower = p[:k].copy(), np.exp(1j * lam) * q[:k]
        p[:k] = cos * upper - sin * lower
        q[0], q[1 : k + 1] = 0, np.exp(1j * phi) * (sin * upper + cos * lower)
    return p[:-1]


def _complement(coefficients: np.ndarray) -> np.ndarray:
    """Return the Q with |P|² + |Q|² = 1 on the circle and no zeros within it.

    Then log Q is analytic in the disc, and follows from its real part by a Fourier transform
    (Berntson and Sünderhauf, arXiv:2406.04246). The samples double until Q is a polynomial.
    """
    size = len(coefficients)
    samples = _samples(size)
    while samples <= _MAX_SAMPLES:
        rest = 1 - np.abs(np.fft.fft(coefficients, samples)) ** 2
        series = np.fft.ifft(np.log(rest.clip(min=1e-16)) / 2)
        series[1 : samples // 2] *= 2
        series[samples // 2 + 1 :] = 0
        complement = np.fft.ifft(np.exp(np.fft.fft(series)))[:size]
        if np.abs(np.abs(np.fft.fft(complement, samples)) ** 2 - rest).max() < 2e-14:
            return complement
        samples *= 2
    raise TooLargeError(f"no accurate angles were found for {size:,} coefficients")


def _samples(size: int) -> int:
    return 1 << (_OVERSAMPLING * size - 1).bit_length()
