"""Generalised quantum signal processing: a polynomial's phase factors, and its circuit.

For a polynomial P with |P| < 1 on the unit circle there are rotations R_k of one qubit such that
R_n·A·…·R_1·A·R_0, with A = diag(1, z), has P(z) in its top-left corner.
"""

import copy
from functools import cached_property
from typing import Self

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.evolution.block_encodings._block_encoding import BlockEncoding
from qpe_toolkit.evolution.block_encodings._oracles import (
    PREPARE,
    REFLECT_IF_0,
    REFLECT_IF_1,
    RETURN,
    SELECT,
    SELECT_IF_0,
    SELECT_IF_1,
    SUPPLY,
    UNPREPARE,
    Oracles,
)
from qpe_toolkit.evolution.block_encodings.tables._base import Tables
from qpe_toolkit.evolution.block_encodings.tables._oracles import TableOracles
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian

#: The circle is at first sampled at so many points for each coefficient.
_OVERSAMPLING = 16
#: It is sampled at so many at most, which take 256 MiB for each array.
_MAX_SAMPLES = 2**24

#: The angles take time in the square of the degree: for this one, about ten seconds.
MAX_DEGREE = 20_000
#: diag(1, W) and diag(W†, 1) in turn. The PREPARE of one undoes the PREPARE† of the other.
_ANY_PARITY = ((SELECT_IF_1, UNPREPARE, REFLECT_IF_1), (REFLECT_IF_0, PREPARE, SELECT_IF_0))
#: diag(W†, W), which skips every other power.
_ONE_PARITY = ((REFLECT_IF_0, PREPARE, SELECT, UNPREPARE, REFLECT_IF_1),)


def bound_modulus(coefficients: np.ndarray) -> float:
    """Bound |P| on the unit circle. By Bernstein's inequality it is little above the samples'."""
    samples = 4 * _choose_samples(len(coefficients))
    largest = np.abs(np.fft.fft(coefficients, samples)).max()
    return float(largest / np.cos(np.pi * len(coefficients) / (2 * samples)))


def find_signal_rotations(coefficients: np.ndarray) -> np.ndarray:
    """Return each R_k's Euler angles, as Qiskit's U gate takes them, and then its phase.

    This is layer stripping. The first column of the product is (P, Q), and its lowest coefficients
    give the first column of R_n, which is then divided out. It is stable for the complementary
    polynomial Q that has no zeros in the disc (Ni, Sarkar, Ying and Lin, arXiv:2505.12615).
    """
    p = coefficients.astype(complex)
    q = _find_complement(coefficients)
    columns = np.empty((len(p), 2), dtype=complex)
    for k in reversed(range(len(p))):
        columns[k] = np.array([p[0], q[0]]) / np.hypot(abs(p[0]), abs(q[0]))
        top, bottom = columns[k]
        rotated_p = top.conjugate() * p + bottom.conjugate() * q
        rotated_q = top * q - bottom * p
        p = rotated_p[:-1]
        q = rotated_q[1:]
    top_phase, bottom_phase = np.angle(columns).T
    top_size, bottom_size = np.abs(columns).T
    tilt = 2 * np.arctan2(bottom_size, top_size)
    return np.column_stack([tilt, bottom_phase - top_phase, -bottom_phase - top_phase, top_phase])


def multiply_rotations(angles: np.ndarray) -> np.ndarray:
    """Multiply the rotations out, and return the coefficients of the P that they give."""
    p, q = np.zeros((2, len(angles) + 1), dtype=complex)
    p[0] = 1
    for k, (tilt, phi, lam, phase) in enumerate(angles, start=1):
        cos, sin = np.exp(1j * phase) * np.array([np.cos(tilt / 2), np.sin(tilt / 2)])
        upper = p[:k].copy()
        lower = np.exp(1j * lam) * q[:k]
        p[:k] = cos * upper - sin * lower
        # A multiplies Q by z, which moves each coefficient up by one.
        q[0] = 0
        q[1 : k + 1] = np.exp(1j * phi) * (sin * upper + cos * lower)
    return p[:-1]


def _find_complement(coefficients: np.ndarray) -> np.ndarray:
    """Return the Q with |P|² + |Q|² = 1 on the circle and no zeros within it.

    Then log Q is analytic in the disc, and follows from its real part by a Fourier transform
    (Berntson and Sünderhauf, arXiv:2406.04246). The samples double until Q is a polynomial.
    """
    size = len(coefficients)
    samples = _choose_samples(size)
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


def _choose_samples(size: int) -> int:
    return 1 << (_OVERSAMPLING * size - 1).bit_length()


class SignalProcessing:
    """The circuit whose top-left block is Σ a_k T_k(X), where H = c + λX and T_k are Chebyshev's.

    Here c is the identity term, and λ the 1-norm of the other terms. The block of both W^k and W^−k
    is T_k(X), so the sum is a Laurent polynomial of the walk W. A subclass chooses the a_k.
    """

    def __init__(
        self, hamiltonian: HamiltonianLike, work_qubits: bool | None, tables: Tables | None
    ) -> None:
        """With ``tables``, H is the Hamiltonian that those hold, and c is their offset."""
        operator = as_hamiltonian(hamiltonian)
        self._matrix_size = operator.matrix_size
        self._table_error = 0.0 if tables is None else tables.error
        self._circuits: dict[str, QuantumCircuit] = {}
        self._oracles: Oracles
        if tables is None:
            self._constant, rest = operator.without_constant()
            self._one_norm = rest.one_norm
            self._oracles = BlockEncoding(rest, work_qubits=work_qubits)._oracles
        else:
            self._constant, self._one_norm = tables.offset, tables.normalization
            self._oracles = TableOracles(tables)

    @cached_property
    def static_form(self) -> Self:
        """The same in gates alone. With look-up tables, the circuit otherwise has measurements."""
        if self._oracles.static_form is self._oracles:
            return self
        twin = copy.copy(self)
        twin._oracles = self._oracles.static_form
        twin._circuits = {}
        return twin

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
        return self._oracles.count_ancillas(controlled=self._has_mixed_parity) + 1

    @track_progress("finding the angles")
    def _find_angles(self, chebyshev: np.ndarray) -> float:
        """Take the a_k of a sum below 1 on [−1, 1]. Return a bound on what rounding changes."""
        self._degree = len(chebyshev) - 1
        powers = to_laurent_series(chebyshev)
        self._has_mixed_parity = bool(powers[1::2].any())
        self._signals = _ANY_PARITY if self._has_mixed_parity else _ONE_PARITY
        if not self._has_mixed_parity:
            powers = powers[::2]
        self._angles = find_signal_rotations(powers)
        return bound_modulus(multiply_rotations(self._angles) - powers)

    def _write_circuit(self, name: str, *, controlled: bool = False) -> QuantumCircuit:
        """Return the circuit. Only one of mixed parity, or of degree 0, can be ``controlled``."""
        oracles = self._oracles
        width = oracles.num_qubits + self.num_ancillas
        circuit = QuantumCircuit(controlled + width, name=name)
        wires = circuit.qubits[-width:]
        signal = wires[-1]
        walked = range(width - 1)
        steps = [oracles.make_sequence(calls, walked, control=width - 1) for calls in self._signals]
        opening = [SUPPLY, PREPARE] if self._has_mixed_parity else [SUPPLY]
        oracles.make_sequence(opening, walked).append_to(circuit, wires[:-1])
        for k, (tilt, phi, lam, phase) in enumerate(self._angles.tolist()):
            if k:
                steps[(k - 1) % len(steps)].append_to(circuit, wires)
            if not controlled:
                circuit.u(tilt, phi, lam, signal)
                circuit.global_phase += phase
                continue
            if k:
                # Where the control is 0, the signal qubit is flipped out of each step's way.
                circuit.x(signal)
                circuit.cx(0, signal)
            circuit.cu(tilt, phi, lam, phase, 0, signal)
        closing = [UNPREPARE, RETURN] if self._has_mixed_parity else [RETURN]
        oracles.make_sequence(closing, walked).append_to(circuit, wires[:-1])
        return circuit


def to_laurent_series(chebyshev: np.ndarray) -> np.ndarray:
    """Return the coefficients of z^−d to z^d, from those of T_k = (z^k + z^−k)/2."""
    return np.concatenate([chebyshev[:0:-1] / 2, chebyshev[:1], chebyshev[1:] / 2])


def bound_rounding(degree: float) -> float:
    """Allow for rounding in a series of this degree and in the gates of its walk."""
    return 4e-15 * (degree + 10)
