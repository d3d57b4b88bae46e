"""Generalised quantum signal processing: a polynomial's phase factors, and its circuit.

For a polynomial P with |P| < 1 on the unit circle there are rotations R_k of one qubit such that
R_n·A·…·R_1·A·R_0, with A = diag(1, z), has P(z) in its top-left corner.
"""

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import progress
from qpe_toolkit.evolution.block_encodings._block_encoding import BlockEncoding
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian

#: The circle is sampled at so many points for each coefficient at first, and at so many at most.
_OVERSAMPLING, _MAX_SAMPLES = 16, 2**24

#: The angles take time in the square of the degree: for this one, about ten seconds.
MAX_DEGREE = 20_000
#: diag(1, W) and diag(W†, 1) in turn. The PREPARE of one undoes the PREPARE† of the other.
_ANY_PARITY = (("c_select", "unprepare", "c_reflect"), ("not_c_reflect", "prepare", "not_c_select"))
#: diag(W†, W), which skips every other power.
_ONE_PARITY = (("not_c_reflect", "prepare", "select", "unprepare", "c_reflect"),)


def largest_modulus(coefficients: np.ndarray) -> float:
    """Bound |P| on the unit circle. By Bernstein's inequality it is little above the samples'."""
    samples = 4 * _samples(len(coefficients))
    largest = np.abs(np.fft.fft(coefficients, samples)).max()
    return float(largest / np.cos(np.pi * len(coefficients) / (2 * samples)))


def signal_rotations(coefficients: np.ndarray) -> np.ndarray:
    """Return each R_k's Euler angles, as Qiskit's U gate takes them, and then its phase.

    This is layer stripping. The first column of the product is (P, Q), and its lowest coefficients
    give the first column of R_n, which is then divided out. It is stable for the complementary
    polynomial Q that has no zeros in the disc (Ni, Sarkar, Ying and Lin, arXiv:2505.12615).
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


class SignalProcessing:
    """The circuit whose top-left block is Σ a_k T_k(X), where H = c + λX and T_k are Chebyshev's.

    Here c is the identity term, and λ the 1-norm of the other terms. The block of both W^k and W^−k
    is T_k(X), so the sum is a Laurent polynomial of the walk W. A subclass chooses the a_k.
    """

    def __init__(self, hamiltonian: HamiltonianLike, work_qubits: bool | None) -> None:
        self._matrix_size = (given := as_hamiltonian(hamiltonian)).matrix_size
        self._constant, rest = given.without_constant()
        self._one_norm = rest.one_norm
        self._oracles = BlockEncoding(rest, work_qubits=work_qubits)._oracles

    @property
    def degree(self) -> int:
        """The degree of the polynomial."""
        return self._degree

    @property
    def angles(self) -> np.ndarray:
        """A row for each rotation of the signal qubit: a U gate's three angles, and its phase."""
        return self._angles.copy()

    @property
    def num_ancillas(self) -> int:
        """The qubits of the circuit above the system. The signal qubit is the highest."""
        return self._oracles.ancillas(controlled=len(self._signals) > 1) + 1

    @progress("finding the angles")
    def _find_angles(self, chebyshev: np.ndarray) -> float:
        """Take the a_k of a sum below 1 on [−1, 1]. Return a bound on what rounding changes."""
        powers, self._degree = laurent(chebyshev), len(chebyshev) - 1
        self._signals = _ANY_PARITY if powers[1::2].any() else _ONE_PARITY
        powers = powers if powers[1::2].any() else powers[::2]
        self._angles = signal_rotations(powers)
        return largest_modulus(realised(self._angles) - powers)

    def _circuit(self, name: str, *, controlled: bool = False) -> QuantumCircuit:
        """Return the circuit. Only one of mixed parity, or of degree 0, can be ``controlled``."""
        oracles, any_parity = self._oracles, len(self._signals) > 1
        width = controlled + oracles.num_qubits + self.num_ancillas
        circuit = QuantumCircuit(width, name=name)
        *qubits, signal = circuit.qubits[controlled:]
        oracles.append(circuit, qubits, *["prepare"] * any_parity)
        for k, (*euler, phase) in enumerate(self._angles.tolist()):
            if k:
                names = self._signals[(k - 1) % len(self._signals)]
                oracles.append(circuit, qubits, *names, control=signal)
            if not controlled:
                circuit.u(*euler, signal)
                circuit.global_phase += phase
                continue
            if k:
                # Where the control is 0, the signal qubit is flipped out of each step's way.
                circuit.x(signal)
                circuit.cx(0, signal)
            circuit.cu(*euler, phase, 0, signal)
        oracles.append(circuit, qubits, *["unprepare"] * any_parity)
        return circuit


def laurent(chebyshev: np.ndarray) -> np.ndarray:
    """Return the coefficients of z^−d to z^d, from those of T_k = (z^k + z^−k)/2."""
    return np.concatenate([chebyshev[:0:-1] / 2, chebyshev[:1], chebyshev[1:] / 2])


def rounding_at(degree: float) -> float:
    """Allow for rounding in a series of this degree and in the gates of its walk."""
    return 4e-15 * (degree + 10)
