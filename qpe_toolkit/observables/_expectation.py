"""The mean of an observable in a state."""

from typing import Any

from qpe_toolkit._checks import Seed, make_random_generator
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._mitigation import MitigationLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._choice import BackendLike, choose_engine
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER
from qpe_toolkit.observables._analysis import make_recorder
from qpe_toolkit.observables._estimate import Estimate
from qpe_toolkit.observables._grouped import GroupedObservable
from qpe_toolkit.observables._mitigated_means import choose_mean_mitigation, find_definite_numbers
from qpe_toolkit.problems._other_packages import Register, convert_operator
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian, get_state
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import StateLike


def as_observable(observable: Any, problem: Problem) -> Hamiltonian:
    """Check a user's observable against the size of the system."""
    system = as_hamiltonian(problem)
    if isinstance(observable, Problem):
        observable = _match_mapping(observable, problem)
    converted = convert_operator(observable, Register.of(system))
    operator = as_hamiltonian(observable if converted is None else converted)
    if operator.num_qubits != problem.num_qubits:
        raise ValueError(
            f"an observable has {operator.num_qubits} qubits, but the system has "
            f"{problem.num_qubits}"
        )
    num_rows = operator.matrix_size or 2**operator.num_qubits
    num_states = system.matrix_size or 2**system.num_qubits
    if num_rows < num_states:
        raise ValueError(
            f"an observable has {num_rows} rows, but the system has {num_states} basis states"
        )
    return operator


def _match_mapping(observable: Problem, problem: Problem) -> Problem:
    """Put a problem of fermions into the system's mapping. Bare terms are taken as they are."""
    states_mapping = observable.mapping != JORDAN_WIGNER or observable.electrons is not None
    if observable.mapping == problem.mapping or not states_mapping:
        return observable
    return observable.mapped(problem.mapping)


@track_progress("measuring")
def expectation(
    observable: HamiltonianLike,
    state: StateLike | None = None,
    *,
    grouping: str = "commuting",
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
    mitigation: MitigationLike = None,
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
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.
        mitigation: What a noisy backend is to do against its errors: True for all that applies, or
            some of ``"twirling"``, ``"decoupling"``, ``"readout"`` and ``"post_selection"``. That
            last needs terms of Z alone, and a state with a definite number of ones.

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
    num_operators = len(observable) if isinstance(observable, list | tuple) else 1
    if num_operators > 1 and not isinstance(as_hamiltonian(problem), SupportsMatrix):
        warn(
            f"the {num_operators} operators are added up, and the mean is that of their sum; "
            "expectations gives the mean of each"
        )
    grouped = GroupedObservable.from_observable(problem, shots, grouping)
    rng = make_random_generator(seed)
    recorder = make_recorder(record, lambda: grouped)
    engine = choose_engine(backend, recorder)
    if mitigation is not None:
        sector = find_definite_numbers(as_hamiltonian(problem), get_state(problem))
        chosen = choose_mean_mitigation(mitigation, engine, grouped.groups, sector)
        grouped = grouped.mitigate(chosen, sector)
    estimate = grouped.measure(get_state(problem), engine, rng)
    recorder.keep_result(estimate, estimate.engine, engine.noise)
    return estimate
