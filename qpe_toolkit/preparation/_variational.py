"""A better initial state, from a parametrised circuit and an optimiser."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes

from qpe_toolkit._checks import Seed, make_random_generator, require_choice, require_integer
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import collect_warnings, warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_items
from qpe_toolkit._tables import Rows, Tabulated, format_mean
from qpe_toolkit.engines._choice import BackendLike, choose_engine, choose_simulator, require_ideal
from qpe_toolkit.engines.hardware._recorder import Recorder
from qpe_toolkit.gates._lowering import as_plain_gates, remove_layout
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import find_sites, split_mapping
from qpe_toolkit.observables._analysis import Analysis, make_recorder, warn_of_noise
from qpe_toolkit.observables._estimate import Estimate
from qpe_toolkit.observables._grouped import GroupedObservable
from qpe_toolkit.preparation._gradient import GRADIENT_GATES, EnergySurface
from qpe_toolkit.preparation._uccsd import CoupledCluster
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    get_start,
    get_state,
)
from qpe_toolkit.problems._start import attach_state, find_reference
from qpe_toolkit.problems._state_input import StateLike, as_state
from qpe_toolkit.storage._results import Result

_WITH_GRADIENT = ("L-BFGS-B", "BFGS", "CG", "SLSQP")
_WITHOUT_GRADIENT = ("COBYLA", "COBYQA", "Nelder-Mead", "Powell")
#: The spread of the initial angles in the first start, which stays near the given state.
_FIRST_SPREAD = 0.1
#: Their spread in the last start, which is wide enough to leave that state's basin.
_LAST_SPREAD = 0.6
#: The optimisers' tolerances are absolute, so they get energies without an offset, in a unit of
#: which the spectrum spans so many.
_UNITS_PER_SPECTRUM = 200

_LIBRARY = {"real_amplitudes": real_amplitudes, "efficient_su2": efficient_su2}


@dataclass(frozen=True, eq=False, repr=False)
class VariationalResult(Result, Tabulated):
    """A state of low energy, as `variational_state` finds it.

    Attributes:
        circuit: The circuit that prepares it from |0…0⟩, in plain gates. Any call takes it as its
            ``state``.
        energy: Its mean energy. That is an upper bound on the ground energy, and not an eigenvalue.
        std_error: The standard error of that mean, which is 0 without shots.
        parameters: The values of the ansatz's parameters, in their order.
        energies: The energy at each point that the optimiser tried.
    """

    circuit: QuantumCircuit
    energy: float
    std_error: float
    parameters: np.ndarray
    energies: np.ndarray

    def _rows(self) -> Rows:
        gates = self.circuit.num_nonlocal_gates()
        return [
            ("mean energy", format_mean(self.energy, self.std_error)),
            ("circuit", f"{self.circuit.num_qubits} qubits, {gates:,} CX gates"),
            ("search", f"{len(self.parameters):,} parameters, {len(self.energies):,} evaluations"),
        ]


@dataclass(frozen=True, eq=False)
class SearchAnalysis(Analysis):
    """How far a search with shots has come, as its record holds it.

    The optimiser is not run again, since another version of it might take other steps.

    Attributes:
        observable: The Hamiltonian in its groups.
        points: The parameters of each measurement in turn. The last is under way.
        circuit: The circuit of that last point.
        best_circuit: That of the lowest of the earlier points, if there is one.
        is_final: Whether the search has ended, and the last point is its answer.
    """

    observable: GroupedObservable
    points: np.ndarray
    circuit: QuantumCircuit
    best_circuit: QuantumCircuit | None
    is_final: bool

    def analyze(self, outcomes: list[Outcome]) -> VariationalResult:
        """Return the search's answer, or if it was interrupted, the lowest point so far."""
        jobs_per_point = self.observable.num_jobs
        runs = [
            outcomes[first : first + jobs_per_point]
            for first in range(0, len(outcomes), jobs_per_point)
        ]
        last = len(self.points) - 1
        if self.is_final and len(runs) == len(self.points):
            energies = np.array([self.observable.compute_mean(run).value for run in runs[:last]])
            final = self.observable.analyze(runs[last])
            return VariationalResult(
                self.circuit, final.value, final.std_error, self.points[last], energies
            )
        estimates = [self.observable.compute_mean(run) for run in runs]
        energies = np.array([estimate.value for estimate in estimates])
        best = int(energies.argmin())
        warn(
            f"the search was interrupted after {len(energies):,} evaluation(s), so this is the "
            "lowest point that it measured; the least of several noisy energies is too low"
        )
        warn_of_noise(outcomes[-1])
        circuit = self.circuit if best == last else self.best_circuit
        return VariationalResult(
            circuit, estimates[best].value, estimates[best].std_error, self.points[best], energies
        )


def variational_state(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    ansatz: QuantumCircuit | str | None = None,
    reps: int | None = None,
    optimizer: str | None = None,
    max_iterations: int = 300,
    starts: int | None = None,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
) -> VariationalResult:
    r"""Lower a state's energy with a parametrised circuit, to give phase estimation a better start.

    This is the variational quantum eigensolver. An optimiser varies the angles $\theta$ of an
    ansatz, to minimise

    $$E(\theta) = \langle\psi(\theta)|H|\psi(\theta)\rangle \ge E_0$$

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The state to improve: a label such as ``"01+"``, a circuit, a vector of amplitudes or
            a file. By default it is the problem's own, or else a mean-field product state. Give
            zeros for an ansatz that needs none.
        ansatz: A circuit with parameters, which acts on the state; or a name. ``"uccsd"`` is
            unitary coupled cluster, which conserves the electrons and acts on a determinant. It is
            the default for a problem with electrons, if no state is given. Otherwise the default is
            ``"real_amplitudes"`` for a real Hamiltonian, and ``"efficient_su2"`` for a complex one.
        reps: The layers of a named ansatz. By default ``"uccsd"`` has 1, and the others 3.
        optimizer: A method of ``scipy.optimize.minimize``. By default it is ``"L-BFGS-B"``, or with
            shots ``"COBYLA"``.
        max_iterations: The optimiser's ``maxiter``, in each start.
        starts: How many searches to begin, each further from the state than the last. By default
            there are 4, or with shots 1.
        backend: What takes the shots: a simulator's name, a ``BackendV2`` or a sampler.
        shots: If given, each energy is an `expectation` with so many shots, and the final one is
            measured afresh. Otherwise energies are read from the amplitudes, and their gradients
            are found by the adjoint method.
        seed: Fixes the initial angles, and the shots of a simulation.
        record: A new file for the record of the call's jobs, which `resume` reads. A call on an IBM
            device always gets one, by default in the current folder.

    Returns:
        The best state that was found, as a circuit, with its mean energy.

    References:
        - Peruzzo et al., A variational eigenvalue solver on a photonic quantum processor, Nature
          Communications 5, 4213 (2014).
        - Romero et al., Strategies for quantum computing molecular energies using the unitary
          coupled cluster ansatz, arXiv:1701.02691.
        - Jones and Gacon, Efficient calculation of gradients in classical simulations of
          variational quantum algorithms, arXiv:2009.02823.

    >>> from qpe_toolkit import example
    >>> round(variational_state(example("lih"), seed=1).energy, 4)  # Hartree-Fock has -7.8620
    -7.8824
    """
    problem = attach_state(hamiltonian, state)
    rng = make_random_generator(seed)
    operator = as_hamiltonian(problem)
    search = _Search(operator, optimizer, max_iterations, starts, has_gradient=shots is None)
    if reps is not None:
        reps = require_integer("reps", reps, least=0)
    coupled_cluster = _choose_coupled_cluster(hamiltonian, state, operator, ansatz, reps)
    if coupled_cluster is not None:
        _, mapping = split_mapping(operator)
        trial = _TrialCircuit(mapping.map_circuit(coupled_cluster.circuit()))
    else:
        _check_ansatz_for_sites(operator, ansatz)
        trial = _TrialCircuit(_build_ansatz(ansatz, reps, problem))

    if shots is None:
        require_ideal(backend, "give shots")
        # With no jobs there is nothing to describe, and a record holds only the result.
        recorder = Recorder(record, describe=dict)
        surface = coupled_cluster or EnergySurface(operator, trial.circuit, trial.parameters)
        energy, best = search.minimize(surface, len(trial.parameters), rng)
        result = VariationalResult(trial.bind(best), energy, 0.0, best, np.array(search.energies))
        simulator = choose_simulator(backend)
        recorder.keep_result(result, simulator.name, simulator.noise)
        return result

    observable = GroupedObservable.from_observable(problem, shots)
    measured = _MeasuredSurface(observable, trial, backend, record, rng)
    _, best = search.minimize(measured, len(trial.parameters), rng)
    # The least of many noisy energies is too low, so it is measured afresh.
    final = measured.measure(best, is_final=True)
    energies = np.array(search.energies)
    result = VariationalResult(
        trial.bind(best), float(final.value), final.std_error, best, energies
    )
    measured.recorder.keep_result(result, final.engine, measured.engine.noise)
    return result


class _TrialCircuit:
    """The state's gates and the ansatz, lowered to gates that can be differentiated."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.parameters = list(circuit.parameters)
        self.circuit = lower_with_parameters(circuit, GRADIENT_GATES)

    def bind(self, angles: np.ndarray) -> QuantumCircuit:
        """Return the circuit with a value for each parameter. Lowering may have dropped some."""
        values = dict(zip(self.parameters, angles, strict=True))
        return self.circuit.assign_parameters(values, strict=False)


class _MeasuredSurface:
    """The energy as a function of the parameters, from shots.

    Attributes:
        recorder: What keeps the record of its jobs.
    """

    def __init__(
        self,
        observable: GroupedObservable,
        trial: _TrialCircuit,
        backend: BackendLike,
        record: PathLike | None,
        rng: np.random.Generator,
    ) -> None:
        self._observable = observable
        self._trial = trial
        self._rng = rng
        self._points: list[np.ndarray] = []
        self._energies: list[float] = []
        self._is_final = False
        self.recorder = make_recorder(record, self._describe_progress)
        self.engine = choose_engine(backend, self.recorder)

    def __call__(self, angles: np.ndarray) -> tuple[float, None]:
        """Return the energy, and no gradient. The final measurement warns for all of them."""
        with collect_warnings():
            return self.measure(angles, is_final=False).value, None

    def measure(self, angles: np.ndarray, *, is_final: bool) -> Estimate[float]:
        """Measure the energy at one point."""
        # The optimiser may write its next point into the same array.
        self._points.append(angles.copy())
        self._is_final = is_final
        state = as_state(self._trial.bind(angles), None)
        estimate = self._observable.measure(state, self.engine, self._rng)
        self._energies.append(estimate.value)
        return estimate

    def _describe_progress(self) -> SearchAnalysis:
        best_circuit = None
        if self._energies:
            best_circuit = self._trial.bind(self._points[np.argmin(self._energies)])
        return SearchAnalysis(
            observable=self._observable,
            points=np.array(self._points),
            circuit=self._trial.bind(self._points[-1]),
            best_circuit=best_circuit,
            is_final=self._is_final,
        )


class _Search:
    """Runs an optimiser from several starts.

    Attributes:
        energies: The energy at each point that has been tried.
    """

    def __init__(
        self,
        operator: Hamiltonian,
        optimizer: str | None,
        max_iterations: int,
        starts: int | None,
        *,
        has_gradient: bool,
    ) -> None:
        methods = (*_WITH_GRADIENT, *_WITHOUT_GRADIENT) if has_gradient else _WITHOUT_GRADIENT
        self._method = require_choice("optimizer", optimizer or methods[0], methods)
        self._max_iterations = require_integer("max_iterations", max_iterations)
        if starts is None:
            starts = 4 if has_gradient else 1
        self._starts = require_integer("starts", starts)
        self._operator = operator
        self.energies: list[float] = []

    def minimize(
        self,
        surface: Callable[[np.ndarray], tuple[float, Any]],
        num_parameters: int,
        rng: np.random.Generator,
    ) -> tuple[float, np.ndarray]:
        """Return the lowest energy and its angles. ``surface`` gives an energy and its gradient."""
        low, high = self._operator.bounds()
        offset = (low + high) / 2
        unit = (high - low) / _UNITS_PER_SPECTRUM or 1.0
        uses_gradient = self._method in _WITH_GRADIENT

        def compute_cost(angles: np.ndarray) -> Any:
            energy, gradient = surface(angles)
            self.energies.append(energy)
            cost = (energy - offset) / unit
            return (cost, gradient / unit) if uses_gradient else cost

        minima = []
        for spread in track_items(
            np.linspace(_FIRST_SPREAD, _LAST_SPREAD, self._starts), "optimising"
        ):
            minimum = scipy.optimize.minimize(
                compute_cost,
                rng.normal(0, spread, num_parameters),
                method=self._method,
                jac=True if uses_gradient else None,
                options={"maxiter": self._max_iterations},
            )
            minima.append((offset + unit * minimum.fun, minimum.x))
        # Every search may end above the given state, so that is a candidate too.
        no_rotation = np.zeros(num_parameters)
        compute_cost(no_rotation)
        candidates = [(self.energies[-1], no_rotation), *minima]
        energy, angles = min(candidates, key=lambda candidate: candidate[0])
        return float(energy), angles


def _choose_coupled_cluster(
    hamiltonian: HamiltonianLike,
    state: StateLike | None,
    operator: Hamiltonian,
    ansatz: QuantumCircuit | str | None,
    reps: int | None,
) -> CoupledCluster | None:
    """Return the ansatz that conserves the electrons, if it is asked for or is the default."""
    is_asked_for = isinstance(ansatz, str) and ansatz == "uccsd"
    is_default = ansatz is None and state is None and bool(operator.sector)
    if not is_asked_for and not is_default:
        return None
    problem = find_reference(hamiltonian, state)
    unmapped, mapping = split_mapping(as_hamiltonian(problem))
    layers = 1 if reps is None else reps
    try:
        return CoupledCluster(unmapped, get_start(problem).map_state(mapping.inverse), layers)
    except ValueError:
        if is_asked_for:
            raise
        # The start does not suit it, so the next default is taken.
        return None


def _check_ansatz_for_sites(operator: Hamiltonian, ansatz: QuantumCircuit | str | None) -> None:
    """An ansatz for qubits can find energies below the ground level, outside the sites' sector."""
    sites = find_sites(operator)
    if sites is None or (sites.used_words is None and not sites.particles):
        return
    cause = "leave the sites' levels or their particles, and so give too low an energy"
    if not isinstance(ansatz, QuantumCircuit):
        raise ValueError(f"a built-in ansatz would {cause}; give a circuit that keeps them")
    warn(f"nothing checks that this ansatz does not {cause}")


def _build_ansatz(
    ansatz: QuantumCircuit | str | None, reps: int | None, problem: Problem
) -> QuantumCircuit:
    if ansatz is not None and not isinstance(ansatz, str):
        return _append_user_ansatz(ansatz, get_state(problem))
    default = "real_amplitudes" if as_hamiltonian(problem).is_real else "efficient_su2"
    return _build_library_ansatz(ansatz or default, 3 if reps is None else reps, get_state(problem))


def _build_library_ansatz(name: str, reps: int, state: State) -> QuantumCircuit:
    """Return one of Qiskit's circuits, and then the state's gates.

    With all angles 0 the CX gates leave |0…0⟩ alone, so the search then starts at the state.
    """
    build = _LIBRARY[require_choice("ansatz", name, (*_LIBRARY, "uccsd"))]
    return build(state.num_qubits, reps=reps).compose(state.circuit())


def _append_user_ansatz(ansatz: QuantumCircuit, state: State) -> QuantumCircuit:
    """Return the state's gates, and then a user's circuit."""
    if not isinstance(ansatz, QuantumCircuit):
        raise TypeError(f"ansatz must be a name or a circuit, got {type(ansatz).__name__}")
    ansatz = remove_layout(ansatz)
    if ansatz.num_qubits != state.num_qubits:
        raise ValueError(
            f"the ansatz has {ansatz.num_qubits} qubits, but the system has {state.num_qubits}"
        )
    if not ansatz.num_parameters:
        raise ValueError("the ansatz has no parameters to vary")
    # This refuses measurements, and all else that is no gate.
    as_plain_gates(ansatz.assign_parameters([1.0] * ansatz.num_parameters), "ansatz")
    circuit = state.circuit()
    for instruction in ansatz.data:
        if instruction.name not in ("barrier", "delay"):
            qubits = [ansatz.find_bit(qubit).index for qubit in instruction.qubits]
            circuit.append(instruction.operation, qubits)
    circuit.global_phase += ansatz.global_phase
    return circuit


def lower_with_parameters(circuit: QuantumCircuit, basis: Collection[str]) -> QuantumCircuit:
    """Lower a circuit whose parameters are still free."""
    return transpile(circuit, basis_gates=list(basis), optimization_level=0)
