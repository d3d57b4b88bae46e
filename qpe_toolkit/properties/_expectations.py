"""The means of several observables, from shared shots."""

from collections.abc import Iterator, Sequence, ValuesView
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import Seed
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit._tables import Rows, Tabulated, format_mean
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.observables._estimate import Estimate
from qpe_toolkit.observables._expectation import as_observable
from qpe_toolkit.problems._operator import are_several
from qpe_toolkit.problems._other_packages import is_of_other_package
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    as_problem,
    get_state,
)
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import keep_used_words
from qpe_toolkit.properties._level_states import StatesLike, as_states, find_mapped_problem
from qpe_toolkit.properties._shared_shots import SharedAnalysis, SharedOperators, SharedSamples
from qpe_toolkit.storage._results import Result


@dataclass(frozen=True, repr=False)
class Estimates(Result, Tabulated):
    """One `Estimate` for each observable. Index it, unpack it or loop over it as you would a list.

    The estimates come from the same shots, so their errors are not independent. For the error of a
    sum, list that sum as one more observable.

    Attributes:
        values: The means.
        std_errors: Their standard errors. They cover the shot noise, but not the noise of a device.
        shots: The shots of all circuits together.
        engine: The name of what ran them.
    """

    values: np.ndarray
    std_errors: np.ndarray
    shots: int
    engine: str

    def __post_init__(self) -> None:
        if self.values.ndim != 1 or self.values.shape != self.std_errors.shape:
            raise ValueError("each mean needs one standard error")

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Estimate[float]]:
        for value, std_error in zip(self.values.tolist(), self.std_errors.tolist(), strict=True):
            yield Estimate(value, (std_error, 0.0), self.shots, self.engine)

    def __getitem__(self, index: int | slice) -> Any:
        return list(self)[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimates | list | tuple) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def _rows(self) -> Rows:
        means = [
            (str(place), format_mean(estimate.value, estimate.std_error))
            for place, estimate in enumerate(self)
        ]
        return [*means, ("shots", f"{self.shots:,}"), ("engine", self.engine)]


Sequence.register(Estimates)


@dataclass(frozen=True, eq=False)
class ExpectationsAnalysis(SharedAnalysis[Estimates]):
    """Gives the mean of each operator."""

    def build_result(self, samples: SharedSamples) -> Estimates:
        """Return the means, which are real."""
        means = samples.compute_means()
        return Estimates(means.values.real, means.real_errors, samples.shots, samples.engine)


@track_progress("measuring")
def expectations(
    observables: Sequence[HamiltonianLike],
    state: StatesLike | None = None,
    *,
    grouping: str = "commuting",
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
) -> Estimates:
    r"""Measure the mean of each of several observables, from shared shots.

    The Pauli strings of all observables are split into commuting groups, and each group has one
    circuit. A shot serves every observable that has a string in its group. As in `expectation`, a
    tenth of the shots finds where the others should go: they make the sum of the variances least,
    with each observable scaled to $\sum_P c_P^2 = 1$.

    Args:
        observables: A list of observables, each a `Problem`, a ``SparsePauliOp`` or a Hermitian
            matrix. `Problem.operators` builds the usual ones.
        state: A label such as ``"01+"`` with qubit 0 last, a circuit, a vector of amplitudes, a
            file or a `FilterResult`. A list of states, such as those of a degenerate level from
            `LevelsResult.filter_states`, is averaged over. By default it is the state that
            `expectation` takes for the first `Problem` among the observables.
        grouping: ``"commuting"`` gives the fewest groups, and may need CX gates. ``"qubitwise"``
            needs none.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, a ``BackendV2``, a
            ``BaseSamplerV2``, or the name of an IBM device or its fake, such as ``"fake_torino"``.
        shots: The shots of all circuits together. By default there are 10,000, or 100 for each
            circuit if that is more.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

    Returns:
        One `Estimate` for each observable, in their order.

    >>> from qpe_toolkit import models
    >>> spin = models.heisenberg(2).operators.spin
    >>> up, down = expectations([spin("z", 0), spin("z", 1)], "10", seed=1)
    >>> up.value, down.value
    (0.5, -0.5)
    """
    listed = list_operators("observable", observables)
    problems = [observable for observable in listed if isinstance(observable, Problem)]
    mapped = find_mapped_problem(state)
    if mapped is not None:
        problems.insert(0, mapped)
    if state is None:
        if not problems:
            raise ValueError("give a state, since no observable is a Problem that has its own")
        state = get_state(attach_state(problems[0], None))
    # Another package's operator names only the qubits on which it acts, so it cannot set the size.
    sized = problems or [operator for operator in listed if not is_of_other_package(operator)]
    system = as_problem(sized[0] if sized else _make_identity(as_states(state, None)[0].num_qubits))
    states = as_states(state, system.num_qubits, as_hamiltonian(system).matrix_size)
    states = [keep_used_words(state, as_hamiltonian(system).used_words) for state in states]
    sums = [as_observable(observable, system).pauli_sum for observable in listed]
    operators = SharedOperators.from_sums(sums, len(states), shots, grouping)
    return ExpectationsAnalysis(operators).measure(states, backend, seed, record)


def list_operators(name: str, given: Any) -> list[Any]:
    """Return a user's operators as a list. One alone would be read as a list of its terms."""
    if isinstance(given, Iterator | ValuesView) or (
        isinstance(given, np.ndarray) and given.ndim == 3
    ):
        given = list(given)
    if not are_several(name, given):
        raise TypeError(f"{name}s must be a list, got one {type(given).__name__}; put it in a list")
    return list(given)


def _make_identity(num_qubits: int) -> SparsePauliOp:
    return SparsePauliOp("I" * num_qubits)
