"""Means from shots, with their standard errors."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from qpe_toolkit._checks import Seed, random_generator, require_shots
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import progress
from qpe_toolkit._tables import Rows, Tabulated, mean_text
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup, measurement_groups
from qpe_toolkit.circuits._overlaps import Measurement
from qpe_toolkit.engines._choice import BackendLike, is_device
from qpe_toolkit.engines._sampling import Sampling, sampling_for
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum, SupportsMatrix
from qpe_toolkit.inference._means import Sample, shared
from qpe_toolkit.problems._other_packages import Register, convert_operator
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    as_pauli_sum,
    get_state,
)
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import StateLike

DEFAULT_SHOTS = 10_000

_Value = TypeVar("_Value", float, complex)

#: This share of the shots finds the variances, where it gives a group so many on average.
_PILOT, _LEAST_PILOT = 0.1, 8
#: By default there are so many shots for each group, at least.
_SHOTS_PER_GROUP = 100


@dataclass(frozen=True, repr=False)
class Estimate(Tabulated, Generic[_Value]):
    """A mean over shots, with its standard error.

    It is not clipped, so it may lie a little outside the range that is physically possible.

    Attributes:
        value: The mean, which is complex for a Hadamard test.
        part_errors: The standard errors of its real and its imaginary part. They cover the shot
            noise, but not the noise of a device.
        shots: The shots of all circuits together.
        engine: The name of what ran them.
    """

    value: _Value
    part_errors: tuple[float, float]
    shots: int
    engine: str

    @property
    def std_error(self) -> float:
        """The root-mean-square distance of `value` from the true value."""
        return math.hypot(*self.part_errors)

    def _rows(self) -> Rows:
        rows: Rows = [("value", mean_text(self.value.real, self.part_errors[0]))]
        if isinstance(self.value, complex):
            imaginary = mean_text(self.value.imag, self.part_errors[1])
            rows = [("real part", rows[0][1]), ("imaginary part", imaginary)]
        return [*rows, ("shots", f"{self.shots:,}"), ("engine", self.engine)]


def warn_of_noise(engine: str, noisy: bool | None) -> None:
    """Say that the noise of a device is in the value, and not in its error."""
    if noisy:
        warn(f"{engine} has noise, which biases the value; std_error covers only the shot noise")


def checked_observable(value: Any, problem: Problem) -> Hamiltonian:
    """Check a user's observable against the size of the system."""
    terms = convert_operator(value, Register.of(as_hamiltonian(problem)))
    operator = as_hamiltonian(value if terms is None else terms)
    if operator.num_qubits != problem.num_qubits:
        raise ValueError(
            f"an observable has {operator.num_qubits} qubits, but the system has "
            f"{problem.num_qubits}"
        )
    own, needed = (
        each.matrix_size or 2**each.num_qubits for each in (operator, as_hamiltonian(problem))
    )
    if own < needed:
        raise ValueError(f"an observable has {own} rows, but the system has {needed} basis states")
    return operator


class GroupedObservable:
    """An observable in groups, to be measured in many states."""

    def __init__(
        self, observable: HamiltonianLike, shots: int | None, grouping: str = "commuting"
    ) -> None:
        self._constant, terms = split_constant(as_pauli_sum(observable))
        # In this unit no variance overflows or underflows.
        self._unit = terms.one_norm or 1.0
        self._groups = measurement_groups(terms.operator() / self._unit, grouping=grouping)
        count = len(self._groups)
        self._shots = max(DEFAULT_SHOTS, _SHOTS_PER_GROUP * count)
        if shots is not None:
            self._shots = require_shots(shots)
        if self._shots < 2 * count:
            raise ValueError(
                f"shots must be at least {2 * count:,}, two for each of the observable's "
                f"{count:,} group(s) of terms, got {shots}"
            )

    def estimate(
        self, state: State, backend: BackendLike, rng: np.random.Generator
    ) -> Estimate[float]:
        """Measure the mean. The first shots only say where the others go, so it has no bias."""
        if not self._groups:
            is_device(backend)
            return Estimate(self._constant, (0.0, 0.0), 0, "none")
        trials = [Measurement(state, group.rotation) for group in self._groups]
        sampling, pilot = sampling_for(trials, self._shots, backend), int(_PILOT * self._shots)

        @functools.cache
        def ceiling(group: MeasurementGroup) -> float:
            moments = None if sampling.noisy else PauliSum(group.terms).moments(state)
            return moments[1] ** 2 if moments else math.inf

        def variances(samples: list[Sample]) -> np.ndarray:
            """What is allowed for an unseen outcome need not exceed the state's own variance."""
            result = np.array([own.scatter for own in samples])
            for row in np.flatnonzero([own.variance for own in samples] > result):
                allowed = min(samples[row].variance, ceiling(self._groups[row]))
                result[row] = max(result[row], allowed)
            return result

        # In a random state the terms are uncorrelated, and each has the variance 1.
        spreads = np.array([np.linalg.norm(group.terms.coeffs) for group in self._groups])
        first: list[Sample] = []
        if len(trials) > 1 and pilot >= _LEAST_PILOT * len(trials):
            first = self._samples(sampling, pilot, spreads / spreads.sum() + 1 / len(trials), rng)
            spreads = np.sqrt(variances(first) + spreads**2 / [own.shots for own in first])
        spent = sum(own.shots for own in first)
        samples = self._samples(sampling, self._shots - spent, spreads, rng)
        pooled = [a + b for a, b in zip(samples, first, strict=True)] if first else samples
        error = self._unit * math.sqrt((variances(pooled) / [own.shots for own in samples]).sum())
        value = self._constant + self._unit * sum(own.mean for own in samples)
        warn_of_noise(sampling.name, sampling.noisy)
        return Estimate(value, (error, 0.0), sum(own.shots for own in pooled), sampling.name)

    def _samples(
        self, sampling: Sampling, shots: int, spreads: np.ndarray, rng: np.random.Generator
    ) -> list[Sample]:
        counts = sampling.counts(shared(shots, spreads, sampling.batch(shots)), rng)
        return [
            Sample.of_parities(own, group.diagonal.paulis.z, group.diagonal.coeffs.real)
            for own, group in zip(counts, self._groups, strict=True)
        ]


@progress("measuring")
def expectation(
    observable: HamiltonianLike,
    state: StateLike | None = None,
    *,
    grouping: str = "commuting",
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
) -> Estimate[float]:
    r"""Measure the mean of an observable in a state.

    The observable is split into groups $O_g$ of commuting terms by `measurement_groups`, and each
    group has one circuit. With $N_g$ shots for a group of variance $\sigma_g^2$, the mean and its
    variance are

    $$\langle O \rangle = \sum_g \langle\psi|O_g|\psi\rangle, \qquad
    \sigma^2 = \sum_g \frac{\sigma_g^2}{N_g}$$

    That variance is least when $N_g$ is proportional to $\sigma_g$. A tenth of the shots estimates
    each $\sigma_g$, and the rest are shared in that proportion. A shot gives the value of a whole
    group, so the covariances within a group are counted.

    Args:
        observable: The observable $O$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector
            of amplitudes or a file. By default it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        grouping: ``"commuting"`` gives the fewest groups, and may need CX gates. ``"qubitwise"``
            needs none.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of all circuits together. By default there are 10,000, or 100 for each
            group if that is more.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The mean, with its standard error.

    References:
        - Crawford, van Straaten, Wang, Parks, Campbell and Brierley, Efficient quantum measurement
          of Pauli operators in the presence of finite sampling error, arXiv:1908.06942.

    >>> from qpe_toolkit import example
    >>> estimate = expectation(example("h2"), seed=1)  # the Hartree-Fock energy
    >>> abs(estimate.value + 1.116684) < 3 * estimate.std_error < 0.01
    True
    """
    problem = attach_state(observable, state)
    if (
        isinstance(observable, list | tuple)
        and len(observable) > 1
        and not isinstance(as_hamiltonian(problem), SupportsMatrix)
    ):
        warn(
            f"the {len(observable)} operators are added up, and the mean is that of their sum; "
            "measure the components of a dipole one by one"
        )
    grouped = GroupedObservable(problem, shots, grouping)
    return grouped.estimate(get_state(problem), backend, random_generator(seed))
