"""States and observables in time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_choice,
    require_positive,
    require_real,
    require_reals,
)
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._mitigation import MitigationLike
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit._tables import Rows, Tabulated, format_mean
from qpe_toolkit.circuits._flatten import require_writable
from qpe_toolkit.engines._base import Engine
from qpe_toolkit.engines._choice import (
    BackendLike,
    choose_engine,
    require_ideal,
    skips_gates,
)
from qpe_toolkit.engines._propagation import propagate_state, require_listable
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._trotter import SPLITTINGS, Trotter
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import SupportsMatrix
from qpe_toolkit.observables._analysis import Analysis, make_recorder, warn_of_noise
from qpe_toolkit.observables._cutoff_watch import CutoffWatch
from qpe_toolkit.observables._driven import build_driven_circuit, evolve_driven_state
from qpe_toolkit.observables._estimate import PerObservable
from qpe_toolkit.observables._expectation import as_observable
from qpe_toolkit.observables._formulas import choose_formulas
from qpe_toolkit.observables._grouped import GroupedObservable
from qpe_toolkit.observables._mitigated_means import choose_mean_mitigation, find_definite_numbers
from qpe_toolkit.problems._operator import are_several
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian, get_state
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import StateLike, as_state
from qpe_toolkit.problems._time_dependent import TimeDependent, TimeDependentLike, as_time_dependent
from qpe_toolkit.storage._results import Result

#: A report lists so many times at most, so that it fits on a screen.
_MOST_TIMES = 12


def evolution_circuit(
    hamiltonian: HamiltonianLike | TimeDependentLike,
    state: StateLike | None,
    time: float,
    *,
    error: float,
    splitting: str = "pauli",
) -> QuantumCircuit:
    r"""Return the circuit that prepares a state and evolves it, to within a given error.

    $$\Vert C\,|0 \dots 0\rangle - e^{-iHt}|\psi\rangle \Vert \le \text{error}$$

    The evolution is the `Trotter` formula with the fewest rotations whose proven bound allows that.
    A matrix is exponentiated exactly.

    Under $H(t)$ it is a time-ordered formula of order 2 or 4, whose error is **estimated, not
    proven**. Where the state can be simulated, the steps are halved until that no longer moves it,
    so the circuit is sized for this state alone. Beyond that, the commutators of the leading error
    size a second-order formula, which takes many more steps.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
            For $H(t)$, a ``SparsePauliOp`` with one ``Parameter``, or a list of pairs (operator,
            function of $t$) that are added up. A constant part needs no function.
        state: The state $|\psi\rangle$ at time 0: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file. With None it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        time: The time $t$. It may be negative.
        error: The largest error of the state, as the norm of its difference from the true
            one. It is proven for a constant $H$, and estimated for $H(t)$.
        splitting: ``"pauli"``, or for fermions under a constant $H$ ``"fermionic"`` or
            ``"plaquettes"``, which `Trotter` describes.

    Returns:
        The circuit $C$, global phase included. It measures nothing. Its ``metadata["proven"]`` says
        whether the error is proven.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator
          exponentials, arXiv:0812.0562.
    """
    splitting = require_choice("splitting", splitting, SPLITTINGS)
    evolving = _pose_evolution(hamiltonian, state, splitting)
    return _build_circuit(evolving, require_real("time", time), error)


@track_progress("evolving")
def evolve(
    hamiltonian: HamiltonianLike | TimeDependentLike,
    state: StateLike | None,
    time: float,
    *,
    error: float,
    backend: BackendLike = "auto",
    splitting: str = "auto",
) -> Statevector:
    r"""Evolve a state in time, to within a given error.

    $$i \frac{d}{dt}|\psi(t)\rangle = H(t)\,|\psi(t)\rangle$$

    The result is the state that `evolution_circuit` leaves with the same splitting, so it has that
    circuit's Trotter error.
    For a constant $H$ that error is proven, and a matrix is exponentiated exactly. For $H(t)$ it is
    **estimated, not proven**: the steps of a time-ordered formula are shortened until halving them
    moves the state by less than half of ``error``. The functions may have jumps and kinks, but a
    pulse shorter than a four-thousandth of the time can be missed. A function that is 0 wherever
    it was sampled gets a warning.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
            For $H(t)$, a ``SparsePauliOp`` with one ``Parameter``, or a list of pairs (operator,
            function of $t$) that are added up. A constant part needs no function.
        state: The state $|\psi\rangle$ at time 0: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file. With None it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        time: The time $t$. It may be negative.
        error: The largest error of the state, as the norm of its difference from the true
            one. It is proven for a constant $H$, and estimated for $H(t)$.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise.
        splitting: One that `evolution_circuit` takes, or ``"auto"``. Fermions in more than 2,048
            basis states then take ``"fermionic"``, where that is faster and no gates are run.

    Returns:
        The state at time $t$, global phase included.

    Raises:
        TooLargeError: The state has more than 24 qubits, or the error is lost in rounding.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator
          exponentials, arXiv:0812.0562.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> evolve(h, "0", np.pi / 2, error=1e-6).data.round(4).imag
    array([-0.8, -0.6])
    >>> pulse = [(SparsePauliOp("X"), lambda t: np.pi / 4 * np.sin(t))]  # its area is π/2
    >>> evolve(pulse, "0", np.pi, error=1e-6).probabilities().round(4)
    array([0., 1.])
    """
    require_ideal(backend, "run evolution_circuit there, or use dynamics with shots")
    time = require_real("time", time)
    evolving = _pose_evolution(hamiltonian, state, splitting)
    return Statevector(_evolve_to(evolving, time, error, backend))


@dataclass(frozen=True, eq=False, repr=False)
class Dynamics(Result, Tabulated):
    """The means of observables on a grid of times, as `dynamics` returns them.

    Attributes:
        times: The times, in the order given.
        values: The means. There is a row for each time, and for a list of observables a column for
            each.
        std_errors: The standard errors of the means, which are 0 without shots.
        error_bounds: For each observable, a bound on how far the evolution's error moves its mean.
        proven: Whether those bounds are proven. Under $H(t)$ they are estimated.
    """

    times: np.ndarray
    values: np.ndarray
    std_errors: np.ndarray
    error_bounds: PerObservable
    proven: bool = True

    def _rows(self) -> Rows:
        means = self.values.reshape(len(self.times), -1)
        std_errors = self.std_errors.reshape(len(self.times), -1)
        stride = math.ceil(len(self.times) / _MOST_TIMES)
        rows = [("time", f"means, at one time in {stride}" if stride > 1 else "means")]
        for row in range(0, len(self.times), stride):
            cells = map(_format_cell, means[row], std_errors[row])
            rows.append((f"{self.times[row]:.6g}", "  ".join(cells)))
        bounds = "  ".join(f"{bound:12.2g}" for bound in np.ravel(self.error_bounds))
        if not self.proven:
            bounds += "  (estimated, not proven)"
        return [*rows, ("error bound", bounds)]


def _format_cell(mean: float, std_error: float) -> str:
    text = format_mean(mean, std_error) if std_error > 0 else f"{mean:.6g}"
    return f"{text:>12}"


@dataclass(frozen=True, eq=False)
class DynamicsAnalysis(Analysis):
    """The grid of a `Dynamics`. At each time in turn, each observable is measured in turn.

    Attributes:
        times: The times, in the order given.
        observables: The observables in their groups; none if they are read from the amplitudes.
        error_bounds: The bound for each observable.
        proven: Whether those bounds are proven.
        is_list: Whether the observables were given as a list, and so get a column each.
    """

    times: np.ndarray
    observables: tuple[GroupedObservable, ...]
    error_bounds: np.ndarray
    proven: bool
    is_list: bool

    def analyze(self, outcomes: list[Outcome]) -> Dynamics:
        """Return the means. Those that no job has measured are NaN."""
        means, std_errors = np.full((2, len(self.times), len(self.observables)), np.nan)
        num_jobs = 0
        for row, column in np.ndindex(means.shape):
            observable = self.observables[column]
            runs = outcomes[num_jobs : num_jobs + observable.num_jobs]
            num_jobs += observable.num_jobs
            if runs or not observable.groups:
                estimate = observable.compute_mean(runs)
                means[row, column] = estimate.value
                std_errors[row, column] = estimate.std_error
        if len(outcomes) < num_jobs:
            warn(
                f"only {len(outcomes):,} of the call's {num_jobs:,} jobs have counts, so the means "
                "that were not measured are NaN"
            )
        warn_of_noise(outcomes[-1])
        return self.tabulate(means, std_errors)

    def tabulate(self, means: np.ndarray, std_errors: np.ndarray) -> Dynamics:
        """Return the result, given a row for each time and a column for each observable."""
        if self.is_list:
            return Dynamics(self.times, means, std_errors, self.error_bounds, self.proven)
        return Dynamics(
            self.times, means[:, 0], std_errors[:, 0], self.error_bounds[0], self.proven
        )


@track_progress("evolving")
def dynamics(
    hamiltonian: HamiltonianLike | TimeDependentLike,
    state: StateLike | None,
    times: Sequence[float] | np.ndarray,
    observables: HamiltonianLike | Sequence[HamiltonianLike],
    *,
    error: float,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
    mitigation: MitigationLike = None,
    splitting: str = "auto",
) -> Dynamics:
    r"""Follow the means of observables along a grid of times.

    $$\langle O \rangle(t) = \langle\psi|\, e^{iHt}\, O\, e^{-iHt} \,|\psi\rangle$$

    An error $\varepsilon$ in the state moves a mean by at most $\varepsilon$ times the width of the
    observable's spectrum. The result reports that bound. Under $H(t)$ the evolution is
    time-ordered, and the bound is estimated as in `evolve`.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
            For $H(t)$, a ``SparsePauliOp`` with one ``Parameter``, or a list of pairs (operator,
            function of $t$) that are added up. A constant part needs no function.
        state: The state $|\psi\rangle$ at time 0: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file. With None it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        times: The times, in any order.
        observables: One observable $O$ or a list of them, each in any form that a Hamiltonian may
            have.
        error: A bound on the norm of the state's error, at every time.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise. With
            ``shots`` it may also be a device or a sampler.
        shots: If given, each mean is an `expectation` with so many shots, in the state of
            `evolution_circuit`. Otherwise it is read from the amplitudes, and one state is carried
            along the grid.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.
        mitigation: What a noisy backend is to do against its errors: True for all that applies, or
            some of ``"twirling"``, ``"decoupling"``, ``"readout"`` and ``"post_selection"``. That
            last needs terms of Z alone, and a state with a definite number of ones that $H$ keeps.
        splitting: One that `evolution_circuit` takes, or ``"auto"``. Fermions in more than 2,048
            basis states then take ``"fermionic"``, where that is faster and no gates are run.

    Returns:
        The means, their standard errors and their error bounds.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator
          exponentials, arXiv:0812.0562.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> x, z = SparsePauliOp("X"), SparsePauliOp("Z")
    >>> dynamics(x, "0", [0, np.pi / 6, np.pi / 2], z, error=1e-6).values.round(6)
    array([ 1. ,  0.5, -1. ])
    """
    evolving = _pose_evolution(hamiltonian, state, splitting)
    problem, varying, _ = evolving
    times = require_reals("times", times)
    error = require_positive("error", error)
    rng = make_random_generator(seed)
    is_list = are_several("observable", observables)
    listed: Any = observables if is_list else [observables]
    operators = [as_observable(observable, problem) for observable in listed]
    recorder = make_recorder(record, lambda: analysis)
    # A state that was evolved without gates has only its amplitudes to be measured from.
    engine = choose_engine("spectral" if skips_gates(backend) else backend, recorder)
    grouped: tuple[GroupedObservable, ...] = ()
    if shots is None:
        require_ideal(backend, "give shots")
    else:
        grouped = tuple(
            GroupedObservable.from_observable(operator, shots) for operator in operators
        )
    if mitigation is not None:
        grouped = _add_mitigation(grouped, mitigation, engine, problem, varying)
    # Two states a distance ε apart differ in a mean by at most ε times the spectrum's width.
    error_bounds = error * np.array([np.ptp(operator.bounds()) for operator in operators])
    analysis = DynamicsAnalysis(times, grouped, error_bounds, varying is None, is_list)

    means, std_errors = np.zeros((2, len(times), len(operators)))
    if shots is None:
        for row, vector in _evolve_along(evolving, times, error, backend):
            means[row] = [operator.mean(vector) for operator in operators]
    else:
        for row, time in enumerate(track_items(times.tolist(), "measuring each time")):
            evolved_state = _prepare_evolved_state(evolving, time, error, backend)
            estimates = [observable.measure(evolved_state, engine, rng) for observable in grouped]
            means[row] = [estimate.value for estimate in estimates]
            std_errors[row] = [estimate.std_error for estimate in estimates]
    result = analysis.tabulate(means, std_errors)
    recorder.keep_result(result, engine.name, engine.noise)
    return result


def _add_mitigation(
    observables: tuple[GroupedObservable, ...],
    wanted: MitigationLike,
    engine: Engine,
    problem: Problem,
    varying: TimeDependent | None,
) -> tuple[GroupedObservable, ...]:
    """Shots are post-selected by the numbers that every part of H(t) conserves."""
    hamiltonian = as_hamiltonian(problem)
    if varying is None:
        generators = [hamiltonian.split_terms()[1]]
    else:
        generators = [varying.terms(drive) for drive in np.eye(len(varying.weights))]
    sector = find_definite_numbers(hamiltonian, get_state(problem), generators)
    groups = [group for observable in observables for group in observable.groups]
    mitigation = choose_mean_mitigation(wanted, engine, groups, sector)
    return tuple(observable.mitigate(mitigation, sector) for observable in observables)


class _Evolving(NamedTuple):
    """The problem at time 0 with its state, H(t) if it depends on the time, and the splitting."""

    problem: Problem
    varying: TimeDependent | None
    splitting: str

    @property
    def splitting_of_gates(self) -> str:
        """Pauli layers as a rule have the fewest gates, so a circuit has those by default."""
        return "pauli" if self.splitting == "auto" else self.splitting


def _pose_evolution(hamiltonian: Any, state: StateLike | None, splitting: str) -> _Evolving:
    splitting = require_choice("splitting", splitting, ("auto", *SPLITTINGS))
    varying = as_time_dependent(hamiltonian)
    if varying is None:
        problem = attach_state(hamiltonian, state)
    else:
        problem = attach_state(varying.at_start(state), None)
    is_matrix = isinstance(as_hamiltonian(problem), SupportsMatrix)
    if splitting not in ("auto", "pauli") and (varying is not None or is_matrix):
        raise ValueError(f"splitting={splitting!r} needs a constant Hamiltonian, and no matrix")
    return _Evolving(problem, varying, splitting)


def _prepare_evolved_state(
    evolving: _Evolving, time: float, error: float, backend: BackendLike
) -> State:
    """Return the state at a time: as amplitudes if the backend needs no gates, or else as gates."""
    num_qubits = evolving.problem.num_qubits
    if skips_gates(backend):
        return as_state(Statevector(_evolve_to(evolving, time, error, backend)), num_qubits)
    circuit = _build_circuit(evolving, time, error)
    require_writable([circuit])
    return as_state(circuit, num_qubits)


def _build_circuit(evolving: _Evolving, time: float, error: float) -> QuantumCircuit:
    problem, varying, _ = evolving
    error = _allot_formula_error(problem, abs(time), error)
    circuit = get_state(problem).circuit()
    operator = as_hamiltonian(problem)
    if varying is not None:
        evolution = build_driven_circuit(varying, get_state(problem), time, error)
    elif isinstance(operator, SupportsMatrix):
        evolution = MatrixUnitary.from_hamiltonian(operator, time).circuit()
    else:
        evolution = Trotter.for_error(
            problem, time, error, splitting=evolving.splitting_of_gates
        ).circuit()
    circuit.name = "evolution"
    circuit.metadata = {"proven": True, **evolution.metadata}
    return circuit.compose(evolution)


def _evolve_to(evolving: _Evolving, time: float, error: float, backend: BackendLike) -> np.ndarray:
    ((_, vector),) = _evolve_along(evolving, np.array([time]), error, backend)
    return vector


def _evolve_along(
    evolving: _Evolving,
    times: np.ndarray,
    error: float,
    backend: BackendLike,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each time's place and state. Each side of 0 is walked outward, and shares the error."""
    problem, varying, splitting = evolving
    if not skips_gates(backend):
        splitting = evolving.splitting_of_gates
    error = _allot_formula_error(problem, float(np.abs(times).max()), error)
    operator = as_hamiltonian(problem)
    start = get_state(problem)
    if varying is None and isinstance(operator, SupportsMatrix):
        phases, eigenvectors = MatrixUnitary.from_hamiltonian(operator, 1).eigensystem
        amplitudes = start.to_vector() @ eigenvectors.conj()
        for row, time in enumerate(times):
            yield row, eigenvectors @ (np.exp(2j * np.pi * phases * time) * amplitudes)
        return
    outward = np.argsort(np.abs(times))
    forward = outward[times[outward] >= 0]
    backward = outward[times[outward] < 0]
    if varying is None:
        watch = CutoffWatch(operator)
    else:
        watch = CutoffWatch(varying.source or operator, varying.local_terms)
    for rows in (forward, backward):
        if len(rows) == 0:
            continue
        if varying is None:
            formulas = choose_formulas(problem, times[rows], error, splitting)
            states = propagate_state(formulas, start, backend)
            if watch.is_needed:
                watch.follow(require_listable(start), times[rows[-1]])
        else:
            states = evolve_driven_state(varying, start, times[rows], error, backend)
        for row, vector in zip(rows.tolist(), states, strict=True):
            if watch.is_needed:
                watch.look_at(np.abs(vector) ** 2)
            yield row, vector
    for text in watch.list_warnings("the evolved state"):
        warn(text)


def _allot_formula_error(problem: Problem, time: float, error: float) -> float:
    """Take from an error what rounding and the Hamiltonian's dropped terms may add."""
    error = require_positive("error", error)
    low, high = as_hamiltonian(problem).bounds()
    rounding = 1e-14 + time * (4e-14 * (high - low) + 2e-15 * max(-low, high))
    if error < 2 * rounding:
        raise TooLargeError(
            f"an error of {error:g} is lost in rounding; the limit is about {2.5 * rounding:.0e}"
        )
    truncation = time * problem.truncation_error
    if error < 4 * truncation:
        raise ValueError(
            f"an error of {error:g} is too fine for the terms dropped from the Hamiltonian "
            f"({problem.truncation_error:.2g}); load it with cutoff=0"
        )
    return min(error, 1.0) - rounding - truncation
