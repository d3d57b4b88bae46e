"""Overlaps of states: the Hadamard test, the SWAP test and transition probabilities."""

from dataclasses import dataclass

from qpe_toolkit._checks import Seed, make_random_generator, require_shots
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit.circuits._overlaps import StaticCircuit, SwapTest, as_state_pair, make_transition
from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.engines._base import Sampling
from qpe_toolkit.engines._choice import BackendLike, choose_engine, is_device
from qpe_toolkit.evolution._unitaries import UnitaryLike
from qpe_toolkit.gates._symbolic import require_bound
from qpe_toolkit.inference._means import Sample
from qpe_toolkit.observables._analysis import Analysis, make_recorder, warn_of_noise
from qpe_toolkit.observables._estimate import DEFAULT_SHOTS, Estimate
from qpe_toolkit.problems._state_input import StateLike


@dataclass(frozen=True)
class HadamardAnalysis(Analysis):
    """P(0) − P(1) in the circuits for the real and the imaginary part, with ``shots`` of each."""

    shots: int

    def analyze(self, outcomes: list[Outcome]) -> Estimate[complex]:
        """Return the complex mean from the one job."""
        (outcome,) = outcomes
        warn_of_noise(outcome)
        for text in outcome.warnings:
            warn(text)
        real, imaginary = (Sample.from_zeros(counts, 1, -1) for counts in outcome.counts)
        errors = (real.std_error, imaginary.std_error)
        return Estimate(complex(real.mean, imaginary.mean), errors, 2 * self.shots, outcome.engine)


@dataclass(frozen=True)
class OverlapAnalysis(Analysis):
    """The mean, over ``shots``, of what is 1 for the outcome 0 and ``otherwise`` for any other."""

    shots: int
    otherwise: float

    def analyze(self, outcomes: list[Outcome]) -> Estimate[float]:
        """Return the mean from the one job."""
        (outcome,) = outcomes
        warn_of_noise(outcome)
        sample = Sample.from_zeros(outcome.counts[0], 1, self.otherwise)
        return Estimate(sample.mean, (sample.std_error, 0.0), self.shots, outcome.engine)


def hadamard_test(
    unitary: UnitaryLike,
    state: StateLike,
    *,
    power: int = 1,
    backend: BackendLike = "auto",
    shots: int = DEFAULT_SHOTS,
    seed: Seed = None,
    record: PathLike | None = None,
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
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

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
    experiment = HadamardExperiment.from_arguments(unitary, [power], state)
    shots = require_shots(shots)
    rng = make_random_generator(seed)
    analysis = HadamardAnalysis(shots)
    recorder = make_recorder(record, lambda: analysis)
    engine = choose_engine(backend, recorder)
    if is_device(backend):
        # A device would refuse an experiment with advice on methods, of which there is none here.
        take_shots = engine.prepare_circuits(experiment.circuits(), 2 * shots)
        outcome = take_shots([shots, shots], rng)
    else:
        outcome = engine.run_experiment(experiment, shots, rng)
    estimate = analysis.analyze([outcome])
    recorder.keep_result(estimate, estimate.engine, engine.noise)
    return estimate


def swap_test(
    a: StateLike,
    b: StateLike,
    *,
    backend: BackendLike = "auto",
    shots: int = DEFAULT_SHOTS,
    seed: Seed = None,
    record: PathLike | None = None,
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
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

    Returns:
        The squared overlap, with its standard error.

    References:
        - Buhrman, Cleve, Watrous and de Wolf, Quantum fingerprinting, arXiv:quant-ph/0102001.

    >>> round(swap_test("0+", "++", seed=1).value, 1)
    0.5
    """
    first, second = as_state_pair(a, b)
    analysis = OverlapAnalysis(require_shots(shots), otherwise=-1)
    return _measure_overlap(SwapTest(first, second), analysis, backend, seed, record)


def transition_probability(
    a: StateLike,
    b: StateLike,
    *,
    v: UnitaryLike | None = None,
    w: UnitaryLike | None = None,
    backend: BackendLike = "auto",
    shots: int = DEFAULT_SHOTS,
    seed: Seed = None,
    record: PathLike | None = None,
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
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

    Returns:
        The probability, with its standard error.

    >>> from qiskit.circuit.library import HGate
    >>> transition_probability("-", "1", w=HGate()).value
    1.0
    """
    trial = make_transition(a, b, v, w)
    require_bound(list(trial.gates.parameters), "a measurement")
    analysis = OverlapAnalysis(require_shots(shots), otherwise=0)
    return _measure_overlap(trial, analysis, backend, seed, record)


def _measure_overlap(
    trial: StaticCircuit,
    analysis: OverlapAnalysis,
    backend: BackendLike,
    seed: Seed,
    record: PathLike | None,
) -> Estimate[float]:
    rng = make_random_generator(seed)
    recorder = make_recorder(record, lambda: analysis)
    engine = choose_engine(backend, recorder)
    take_shots = engine.prepare_sampling(Sampling([trial], analysis.shots))
    estimate = analysis.analyze([take_shots([analysis.shots], rng)])
    recorder.keep_result(estimate, estimate.engine, engine.noise)
    return estimate
