"""Windows: the phase register's initial amplitudes, which set the shape of a peak."""

import functools
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_choice, require_integer, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.circuits._qft import qft_circuit
from qpe_toolkit.gates._preparation import prepare_vector

#: `Window` describes each of these.
_NAMES = ("uniform", "sine", "kaiser", "prolate", "gaussian")
#: These windows are short Fourier series.
_HARMONIC_WINDOWS = ("prolate", "gaussian")

#: A table with an entry for every outcome is held up to this many bits.
MAX_TABLE_BITS = 24
#: The Kaiser window's circuit has a rotation for every amplitude.
_MAX_KAISER_BITS = 20
#: So many qubits number the harmonics of the prolate window, which are then −7 to 7. The rest of
#: its Fourier series is a small part of its tails, up to a ``beta`` of about 20.
_HARMONIC_QUBITS = 4
#: The prolate window's harmonics are worked out from so many samples of it.
_PROLATE_SAMPLES = 256


@dataclass(frozen=True)
class Window:
    r"""A window $w_k$ on the $M = 2^m$ states of the phase register.

    An eigenstate of phase $\varphi$ gives outcome $q$ with probability

    $$K(q - M\varphi), \qquad K(d) = \frac1M \Big|\sum_k w_k e^{-2\pi i kd/M}\Big|^2$$

    Wherever a window is asked for, its name will do.

    Args:
        name: ``"uniform"`` is the textbook's, with tails that fall as $1/d^2$. ``"sine"`` is
            $\sin(\pi (k + \frac12)/M)$, with tails as $1/d^4$. ``"kaiser"`` has a wider
            peak and the lowest tails near it, and takes about $M$ gates. ``"prolate"`` is
            Slepian's window, which puts the most weight within $\beta/\pi$ bins of the phase. Its
            Fourier series is cut to 15 harmonics, so it takes about $8m$ CX gates. So does
            ``"gaussian"``, whose peak is a normal curve with the standard deviation
            $\sqrt{\beta/2}/\pi$ bins, and which serves thermal sampling.
        beta: The shape $\beta$ of the last three windows. A larger one widens the peak and lowers
            the tails.

    References:
        - Rendon, Izubuchi and Kikuchi, Effects of cosine tapering window on quantum phase
          estimation, arXiv:2110.09590.
        - Patel, Tan, Subaşı and Sornborger, Optimal coherent quantum phase estimation via tapering,
          arXiv:2403.18927.

    >>> Window("sine").amplitudes(2).round(3)
    array([0.271, 0.653, 0.653, 0.271])
    """

    name: str
    _: KW_ONLY
    beta: float = math.tau

    def __post_init__(self) -> None:
        require_choice("window", self.name, _NAMES)
        if require_positive("beta", self.beta) > 40:
            raise ValueError(f"beta must be at most 40, got {self.beta}")

    def amplitudes(self, num_bits: int) -> np.ndarray:
        """Return the amplitudes $w_k$.

        Args:
            num_bits: The number $m$ of phase qubits.

        Returns:
            A real unit vector of $2^m$ entries.
        """
        size = 2 ** require_integer("num_bits", num_bits, most=MAX_TABLE_BITS)
        if self.name == "kaiser":
            amplitudes = np.kaiser(size, self.beta)
        elif self.name in _HARMONIC_WINDOWS:
            angles = math.tau * (np.arange(size) - (size - 1) / 2) / size
            amplitudes = np.zeros(size)
            for frequency, coeff in _compute_harmonics(self, num_bits):
                amplitudes += coeff * np.cos(frequency * angles)
        elif self.name == "sine":
            amplitudes = np.sin(np.pi * (np.arange(size) + 0.5) / size)
        else:
            amplitudes = np.ones(size)
        return amplitudes / np.linalg.norm(amplitudes)

    def circuit(self, num_bits: int) -> QuantumCircuit:
        """Return the circuit that prepares `amplitudes` from |0…0⟩.

        Args:
            num_bits: The number $m$ of phase qubits.

        Returns:
            A circuit on $m$ qubits.
        """
        _require_preparable(self, require_integer("num_bits", num_bits))
        if self.name == "kaiser":
            circuit = prepare_vector(self.amplitudes(num_bits))
        elif self.name in _HARMONIC_WINDOWS:
            circuit = _prepare_harmonics(_compute_harmonics(self, num_bits), num_bits)
        else:
            circuit = QuantumCircuit(num_bits)
            circuit.h(range(num_bits))
            if self.name == "sine" and num_bits > 1:
                _turn_uniform_to_sine(circuit)
        circuit.name = self.name
        return circuit

    def kernel(self, offsets: np.ndarray, num_bits: int) -> np.ndarray:
        """Return the shape $K(d)$ of a peak.

        Args:
            offsets: The distances $d$ of outcomes from the phase, in bins.
            num_bits: The number $m$ of phase qubits.

        Returns:
            The probability of each of those outcomes.
        """
        size = 2 ** require_integer("num_bits", num_bits)
        offsets = np.asarray(offsets, dtype=float)
        wrapped = offsets - size * np.round(offsets / size)
        return transform_window(self, wrapped, num_bits) ** 2


def as_window(window: Window | str, num_bits: int = 1) -> Window:
    """Check a user's window, for a register of ``num_bits``."""
    if not isinstance(window, Window):
        window = Window(window)
    _require_preparable(window, num_bits)
    return window


def transform_window(window: Window, offsets: np.ndarray, num_bits: int) -> np.ndarray:
    """Return the root of K(d): its sum with k counted from the middle, which makes that real."""
    size = 2**num_bits
    if window.name == "uniform":
        return _evaluate_dirichlet(offsets, size)
    if window.name == "sine":
        above = _evaluate_dirichlet(offsets + 0.5, size)
        below = _evaluate_dirichlet(offsets - 0.5, size)
        return (above + below) / 2**0.5
    if window.name in _HARMONIC_WINDOWS:
        total = np.zeros(offsets.shape)
        for frequency, amplitude in _compute_harmonics(window, num_bits):
            total += amplitude * _evaluate_dirichlet(offsets - frequency, size)
        return total
    return _transform_amplitudes(window.amplitudes(num_bits), offsets, num_bits)


def _transform_amplitudes(amplitudes: np.ndarray, offsets: np.ndarray, num_bits: int) -> np.ndarray:
    """Transform any symmetric window, as a sum of cosines over its upper half."""
    size = 2**num_bits
    upper_half = amplitudes[size // 2 :]
    distances, places = np.unique(np.abs(offsets), return_inverse=True)
    exponents = 2j * np.pi * distances[:, None] / size
    # Splitting k in two digits turns the sum into a matrix product.
    base = 2 ** ((num_bits - 1) // 2)
    low_sums = np.exp(exponents * (np.arange(base) + 0.5)) @ upper_half.reshape(-1, base).T
    high_factors = np.exp(exponents * np.arange(0, len(upper_half), base))
    sums = (low_sums * high_factors).sum(axis=1).real
    return (2 * sums / size**0.5)[places].reshape(offsets.shape)


def _require_preparable(window: Window, num_bits: int) -> None:
    if window.name == "kaiser" and num_bits > _MAX_KAISER_BITS:
        raise TooLargeError(
            f"the Kaiser window is limited to {_MAX_KAISER_BITS} bits, got {num_bits}; "
            "use the sine window"
        )


def _evaluate_dirichlet(offsets: np.ndarray, size: int) -> np.ndarray:
    """Return Dirichlet's kernel sin(πd) / (M·sin(πd/M))."""
    return np.sinc(offsets) / np.sinc(offsets / size)


@functools.lru_cache(maxsize=1024)
def _compute_harmonics(window: Window, num_bits: int) -> tuple[tuple[int, float], ...]:
    """Return a window's lowest frequencies, each with its amplitude.

    Distinct frequencies are orthogonal on the register, so the amplitudes have norm 1.
    """
    highest = 2 ** (min(_HARMONIC_QUBITS, num_bits) - 1) - 1
    frequencies = np.arange(-highest, highest + 1)
    if window.name == "gaussian":  # The transform of exp(−βx²/2), with x from −1 to 1.
        amplitudes = np.exp(-((math.pi * frequencies) ** 2) / (2 * window.beta))
    else:
        amplitudes = _compute_prolate_series(window.beta, frequencies)
    amplitudes /= np.linalg.norm(amplitudes)
    return tuple(zip(frequencies.tolist(), amplitudes.tolist(), strict=True))


def _compute_prolate_series(beta: float, frequencies: np.ndarray) -> np.ndarray:
    """Return the Fourier coefficients of the prolate window.

    It is the top eigenvector of a tridiagonal matrix (Slepian, Bell Syst. Tech. J. 57, 1371
    (1978)).
    """
    from scipy.linalg import eigh_tridiagonal

    count = _PROLATE_SAMPLES
    places = np.arange(count) - (count - 1) / 2
    links = np.arange(1, count)
    diagonal = places**2 * math.cos(2 * beta / count)
    off_diagonal = links * (count - links) / 2
    top = count - 1
    _, eigenvectors = eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(top, top))
    samples = np.abs(eigenvectors[:, 0])
    return np.cos(math.tau * np.outer(frequencies, places) / count) @ samples


def _prepare_harmonics(harmonics: tuple[tuple[int, float], ...], num_bits: int) -> QuantumCircuit:
    """Prepare Σ a_j exp(2πi·j·(k − middle)/M), where the middle of the register is (M − 1)/2.

    The top qubits first hold the frequency j, in two's complement. They put its phase gradient on
    the lower qubits, and a QFT then turns them into the top of that same gradient.
    """
    size = 2**num_bits
    width = min(_HARMONIC_QUBITS, num_bits)
    num_lower = num_bits - width
    circuit = QuantumCircuit(num_bits)
    amplitudes = np.zeros(2**width)
    for frequency, amplitude in harmonics:
        amplitudes[frequency] = amplitude
    # The frequency's bits stand in reverse order, so that the QFT needs no swaps.
    top = list(range(num_lower, num_bits))[::-1]
    circuit.compose(prepare_vector(amplitudes), top, inplace=True)
    for lower_qubit in range(num_lower):
        circuit.h(lower_qubit)
    for bit, qubit in enumerate(top):
        frequency = -(2**bit) if bit == width - 1 else 2**bit
        circuit.p(math.pi * frequency * (1 / size - 1), qubit)
        for lower_qubit in range(num_lower):
            circuit.cp(math.tau * frequency * 2**lower_qubit / size, qubit, lower_qubit)
    circuit.compose(qft_circuit(width, swaps=False), top, inplace=True)
    return circuit


def _turn_uniform_to_sine(circuit: QuantumCircuit) -> None:
    """Append the gates that take the uniform window to the sine window.

    A cosine is two opposite phase gradients, and the top qubit chooses between them. X turns each
    qubit's gradient around, and the top qubit's own two states are orthogonal.
    """
    top = circuit.num_qubits - 1
    for qubit in range(top):
        circuit.rz(math.pi / 2 ** (top + 1 - qubit), qubit)
        circuit.cx(top, qubit)
    circuit.s(top)
    circuit.h(top)
    circuit.rz(math.pi / 2, top)
