"""Counts drawn from the definitions of the circuits, with no engine of the package."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit.estimation.methods._base import Method

_DAMPING = np.array([[0, 1], [0, 0]])
_BIT_FLIP = np.array([[0, 1], [1, 0]])
_PHASE_FLIP = np.array([[1, 0], [0, -1]])
#: The jump operators of the Lindblad equation: each kind of error on each of two qubits.
_JUMPS = [
    np.kron(_DAMPING, np.eye(2)),
    np.kron(np.eye(2), _DAMPING),
    np.kron(_BIT_FLIP, np.eye(2)),
    np.kron(np.eye(2), _BIT_FLIP),
    np.kron(_PHASE_FLIP, np.eye(2)),
    np.kron(np.eye(2), _PHASE_FLIP),
]


@dataclass(frozen=True)
class Errors:
    """The strength of the noise.

    Attributes:
        gates: In a histogram, the probability that one phase qubit suffers a phase flip before the
            Fourier transform. In a time signal, the order of the decay rate, in bins.
        readout: The probability that a measured 1 reads 0. A 0 reads 1 half as often.
    """

    gates: float = 0.0
    readout: float = 0.0

    def compute_fidelity(self, method: Method) -> float:
        """Return the probability that the shallowest circuit runs without an error."""
        if method.name == "robust":
            gate_fidelity = np.exp(-2 * np.pi * self.gates / 2**method.num_bits)
        else:
            gate_fidelity = 1 - self.gates
        mean_readout_error = 0.75 * self.readout
        return float(gate_fidelity * (1 - mean_readout_error) ** method.widths[0])


def draw_counts(
    method: Method,
    positions: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
    errors: Errors,
) -> list[dict[int, int]]:
    """Return the counts of each circuit, for levels at ``positions`` in bins."""
    if method.name == "robust":
        signal = _compute_signal(method, positions, weights, errors.gates, rng)
        # Each power has two Hadamard tests, for the real part and then the imaginary part.
        means = np.column_stack([signal.real, signal.imag]).ravel().clip(-1, 1)
        distributions = [np.array([1 + mean, 1 - mean]) / 2 for mean in means]
    else:
        distributions = [_compute_histogram(method, positions, weights, errors.gates)]
    counts = []
    for distribution in distributions:
        observed = _apply_readout_error(distribution, errors.readout)
        tally = rng.multinomial(method.shots, observed / observed.sum())
        counts.append({int(outcome): int(tally[outcome]) for outcome in np.flatnonzero(tally)})
    return counts


def _compute_histogram(
    method: Method, positions: np.ndarray, weights: np.ndarray, flip_probability: float
) -> np.ndarray:
    """Return the outcomes' probabilities, up to a common factor.

    The qubit that suffers the phase flip is chosen in proportion to its power.
    """
    num_bins = 2**method.num_bits
    basis_states = np.arange(num_bins)
    amplitudes = method.window.amplitudes(method.num_bits)
    registers = amplitudes * np.exp(-2j * np.pi * np.outer(positions, basis_states) / num_bins)
    histogram = (1 - flip_probability) * weights @ np.abs(np.fft.fft(registers)) ** 2
    if flip_probability:
        for power in method.powers:
            probability = flip_probability * power / (num_bins - 1)
            signs = np.where(basis_states & power, -1, 1)
            histogram += probability * weights @ np.abs(np.fft.fft(registers * signs)) ** 2
    return histogram


def _compute_signal(
    method: Method,
    positions: np.ndarray,
    weights: np.ndarray,
    decay_rate: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return ⟨U^k⟩. Under noise, four levels in a random basis obey a random Lindblad equation."""
    times = 2 * np.pi * np.array(method.powers) / 2**method.num_bits
    if not decay_rate:
        return np.exp(-1j * np.outer(times, positions)) @ weights
    basis = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))).Q
    state = basis @ np.sqrt(weights)
    identity = np.eye(4)
    ancilla_rate, *jump_rates = decay_rate * rng.dirichlet(np.full(1 + len(_JUMPS), 0.5))
    # The ancilla's coherence is an operator on the system, and H acts on it from the left only.
    from_the_left = -1j * (basis * positions) @ basis.conj().T - ancilla_rate * identity
    generator = np.kron(from_the_left, identity)
    for jump_rate, jump in zip(jump_rates, _JUMPS, strict=True):
        loss = jump.T @ jump / 2
        dissipator = np.kron(jump, jump) - np.kron(loss, identity) - np.kron(identity, loss)
        generator += jump_rate * dissipator
    exponents, modes = np.linalg.eig(generator)
    density_matrix = np.outer(state, state.conj())
    mode_amplitudes = np.linalg.solve(modes, density_matrix.ravel())
    mode_traces = identity.ravel() @ modes
    return np.exp(np.outer(times, exponents)) @ (mode_traces * mode_amplitudes)


def _apply_readout_error(distribution: np.ndarray, error: float) -> np.ndarray:
    """Flip each measured bit independently."""
    if not error:
        return distribution
    confusion = np.array([[1 - error / 2, error], [error / 2, 1 - error]])
    num_bits = len(distribution).bit_length() - 1
    for bit in range(num_bits):
        distribution = (confusion @ distribution.reshape(-1, 2, 2**bit)).ravel()
    return distribution
