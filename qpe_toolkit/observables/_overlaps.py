"""Overlaps of states: the Hadamard test, the SWAP test and transition probabilities."""

from qpe_toolkit._checks import Seed, random_generator, require_shots
from qpe_toolkit._errors import warn
from qpe_toolkit.circuits._hadamard import HadamardExperiment
from qpe_toolkit.circuits._overlaps import StaticCircuit, SwapTest, checked_pair, transition
from qpe_toolkit.engines._choice import BackendLike, is_device, simulate
from qpe_toolkit.engines._sampling import DeviceSampling, sampling_for
from qpe_toolkit.evolution._unitaries import UnitaryLike
from qpe_toolkit.gates._symbolic import require_bound
from qpe_toolkit.inference._means import Sample
from qpe_toolkit.observables._expectation import DEFAULT_SHOTS, Estimate, warn_of_noise
from qpe_toolkit.problems._state_input import StateLike


def hadamard_test(
    unitary: UnitaryLike,
    state: StateLike,
    *,
    power: int = 1,
    backend: BackendLike = "auto",
    shots: int = DEFAULT_SHOTS,
    seed: Seed = None,
) -> Estimate[complex]:
    r"""Measure the complex mean of a power of a unitary, by the Hadamard test.

    One ancilla controls $U^k$. In the two circuits of `hadamard_test_circuit` it gives

    $$P(0) - P(1) = \mathrm{Re}\,\langle\psi|U^k|\psi\rangle \quad\text{and}\quad
    P(0) - P(1) = \mathrm{Im}\,\langle\psi|U^k|\psi\rangle$$

    Args:
        unitary: The unitary $U$: an evolution such as `Trotter`, a circuit, a gate or a matrix.
        state: The state $|\psi\rangle$: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file.
        power: The power $k$.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of each of the two circuits.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The complex mean, with the standard errors of its two parts.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.

    >>> from qiskit.circuit.library import SGate
    >>> estimate = hadamard_test(SGate(), "+", seed=1)
    >>> abs(estimate.value - (0.5 + 0.5j)) < 3 * estimate.std_error < 0.04
    True
    """
    experiment = HadamardExperiment.checked(unitary, [power], state)
    shots, rng = require_shots(shots), random_generator(seed)
    if is_device(backend):
        sampling = DeviceSampling(experiment.circuits(), 2 * shots, backend)
        counts, engine = sampling.counts([shots, shots], rng), sampling.name
        warn_of_noise(engine, sampling.noisy)
    else:
        outcome = simulate(experiment, shots, backend, rng)
        counts, engine = outcome.counts, outcome.engine
        warn_of_noise(engine, outcome.noise.present)
        for text in outcome.warnings:
            warn(text)
    real, imag = (Sample.of_zeros(own, 1, -1) for own in counts)
    errors = real.std_error, imag.std_error
    return Estimate(complex(real.mean, imag.mean), errors, 2 * shots, engine)


def swap_test(
    a: StateLike,
    b: StateLike,
    *,
    backend: BackendLike = "auto",
    shots: int = DEFAULT_SHOTS,
    seed: Seed = None,
) -> Estimate[float]:
    r"""Measure the squared overlap of two states, by the SWAP test.

    In `swap_test_circuit` one ancilla controls the exchange of the two states, and gives

    $$P(0) - P(1) = |\langle a|b\rangle|^2$$

    Args:
        a: The state $|a\rangle$: a label such as ``"01+"``, a circuit, a vector of amplitudes or a
            file.
        b: The state $|b\rangle$, on as many qubits.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of the one circuit.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The squared overlap, with its standard error.

    References:
        - Buhrman, Cleve, Watrous and de Wolf, Quantum fingerprinting, arXiv:quant-ph/0102001.

    >>> round(swap_test("0+", "++", seed=1).value, 1)
    0.5
    """
    return _estimate(SwapTest(*checked_pair(a, b)), -1, backend, shots, seed)


def transition_probability(
    a: StateLike,
    b: StateLike,
    *,
    v: UnitaryLike | None = None,
    w: UnitaryLike | None = None,
    backend: BackendLike = "auto",
    shots: int = DEFAULT_SHOTS,
    seed: Seed = None,
) -> Estimate[float]:
    r"""Measure the probability of a transition between two states.

    The `transition_circuit` prepares $|b\rangle$, applies $W$ and $V^\dagger$, and undoes the
    preparation of $|a\rangle$. Nothing is controlled. All qubits then read 0 with the probability

    $$P(0 \dots 0) = |\langle a|V^\dagger W|b\rangle|^2$$

    An evolution with ancillas stands for its top-left block.

    Args:
        a: The state $|a\rangle$: a label such as ``"01+"``, a circuit, a vector of amplitudes or a
            file.
        b: The state $|b\rangle$, on as many qubits.
        v: The unitary $V$: an evolution, a circuit, a gate or a matrix. By default it is the
            identity.
        w: The unitary $W$, in the same forms and with the same default.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of the one circuit.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The probability, with its standard error.

    >>> from qiskit.circuit.library import HGate
    >>> transition_probability("-", "1", w=HGate()).value
    1.0
    """
    trial = transition(a, b, v, w)
    require_bound(list(trial.gates.parameters), "a measurement")
    return _estimate(trial, 0, backend, shots, seed)


def _estimate(
    trial: StaticCircuit, otherwise: float, backend: BackendLike, shots: int, seed: Seed
) -> Estimate[float]:
    """Return the mean of a value that is 1 for the outcome 0."""
    shots, rng = require_shots(shots), random_generator(seed)
    sampling = sampling_for([trial], shots, backend)
    sample = Sample.of_zeros(sampling.counts([shots], rng)[0], 1, otherwise)
    warn_of_noise(sampling.name, sampling.noisy)
    return Estimate(sample.mean, (sample.std_error, 0.0), shots, sampling.name)
