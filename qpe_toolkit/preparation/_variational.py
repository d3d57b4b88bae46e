"""A better initial state, from a parametrised circuit and an optimiser."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes
from scipy.optimize import minimize

from qpe_toolkit._checks import Seed, random_generator, require_choice, require_integer
from qpe_toolkit._errors import collected_warnings
from qpe_toolkit._progress import tracked
from qpe_toolkit._tables import Rows, Tabulated, mean_text
from qpe_toolkit.engines._choice import BackendLike, require_ideal
from qpe_toolkit.gates._lowering import explicit_gates, without_layout
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.observables._expectation import GroupedObservable
from qpe_toolkit.preparation._gradient import GRADIENT_GATES, EnergySurface
from qpe_toolkit.preparation._uccsd import CoupledCluster
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    get_start,
    get_state,
)
from qpe_toolkit.problems._start import attach_state, resolve_start
from qpe_toolkit.problems._state_input import StateLike, as_state

_WITH_GRADIENT = ("L-BFGS-B", "BFGS", "CG", "SLSQP")
_WITHOUT_GRADIENT = ("COBYLA", "COBYQA", "Nelder-Mead", "Powell")
#: The spread of the initial angles: small in the first start, and this in the last.
_FIRST_SPREAD, _LAST_SPREAD = 0.1, 0.6

_LIBRARY = {"real_amplitudes": real_amplitudes, "efficient_su2": efficient_su2}


@dataclass(frozen=True, eq=False, repr=False)
class VariationalResult(Tabulated):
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
            ("mean energy", mean_text(self.energy, self.std_error)),
            ("circuit", f"{self.circuit.num_qubits} qubits, {gates:,} CX gates"),
            ("search", f"{len(self.parameters):,} parameters, {len(self.energies):,} evaluations"),
        ]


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
    problem, rng = attach_state(hamiltonian, state), random_generator(seed)
    operator, exact = as_hamiltonian(problem), shots is None
    methods = _WITH_GRADIENT * exact + _WITHOUT_GRADIENT
    optimizer = require_choice("optimizer", optimizer or methods[0], methods)
    options = {"maxiter": require_integer("max_iterations", max_iterations)}
    starts = require_integer("starts", (4 if exact else 1) if starts is None else starts)
    reps = None if reps is None else require_integer("reps", reps, least=0)
    conserving, asked = None, isinstance(ansatz, str) and ansatz == "uccsd"
    if asked or (ansatz is None and state is None and operator.sector):
        conserving = _coupled_cluster(resolve_start(hamiltonian, state), reps, asked=asked)
    if conserving is not None:
        whole = conserving.circuit()
    elif ansatz is None or isinstance(ansatz, str):
        name = ansatz or ("real_amplitudes" if operator.is_real else "efficient_su2")
        whole = from_library(name, 3 if reps is None else reps, get_state(problem))
    else:
        whole = from_user(ansatz, get_state(problem))
    parameters, circuit = list(whole.parameters), in_basis(whole, GRADIENT_GATES)

    def bound(values: np.ndarray) -> QuantumCircuit:
        return circuit.assign_parameters(dict(zip(parameters, values, strict=True)), strict=False)

    if exact:
        require_ideal(backend, "give shots")
        surface = conserving or EnergySurface(operator, circuit, parameters)
    else:
        grouped = GroupedObservable(problem, shots)
    # The optimisers' tolerances are absolute, so they get energies without a unit or an offset.
    low, high = operator.bounds()
    middle, scale, energies = (low + high) / 2, (high - low) / 200 or 1.0, []

    def cost(values: np.ndarray) -> Any:
        if exact:
            energy, gradient = surface(values)
        else:
            with collected_warnings():
                energy = grouped.estimate(as_state(bound(values), None), backend, rng).value
        energies.append(energy)
        value = (energy - middle) / scale
        return (value, gradient / scale) if optimizer in _WITH_GRADIENT else value

    settings = {"method": optimizer, "jac": optimizer in _WITH_GRADIENT or None, "options": options}
    spreads = np.linspace(_FIRST_SPREAD, _LAST_SPREAD, starts)
    runs = [
        minimize(cost, rng.normal(0, own, len(parameters)), **settings)
        for own in tracked(spreads, "optimising")
    ]
    # Every search may end above the given state, so that is a candidate too.
    given = np.zeros(len(parameters))
    cost(given)
    found = [(energies[-1], given), *((middle + scale * run.fun, run.x) for run in runs)]
    (energy, best), std_error = min(found, key=lambda own: own[0]), 0.0
    if not exact:
        # The least of many noisy values is too low.
        fresh = grouped.estimate(as_state(bound(best), None), backend, rng)
        energy, std_error = fresh.value, fresh.std_error
    return VariationalResult(bound(best), float(energy), std_error, best, np.array(energies))


def _coupled_cluster(problem: Problem, reps: int | None, *, asked: bool) -> CoupledCluster | None:
    """Return the ansatz that conserves the electrons. Unless it is asked for, only if it serves."""
    try:
        return CoupledCluster(
            as_hamiltonian(problem), get_start(problem), 1 if reps is None else reps
        )
    except ValueError:
        if asked:
            raise
        return None


def from_library(name: str, reps: int, state: State) -> QuantumCircuit:
    """Return one of Qiskit's circuits, and then the state's gates.

    With all angles 0 the CX gates leave |0…0⟩ alone, so the search then starts at the state.
    """
    build = _LIBRARY[require_choice("ansatz", name, (*_LIBRARY, "uccsd"))]
    return build(state.num_qubits, reps=reps).compose(state.circuit())


def from_user(ansatz: QuantumCircuit, state: State) -> QuantumCircuit:
    """Return the state's gates, and then a user's circuit."""
    if not isinstance(ansatz, QuantumCircuit):
        raise TypeError(f"ansatz must be a name or a circuit, got {type(ansatz).__name__}")
    ansatz = without_layout(ansatz)
    if ansatz.num_qubits != state.num_qubits:
        raise ValueError(
            f"the ansatz has {ansatz.num_qubits} qubits, but the system has {state.num_qubits}"
        )
    if not ansatz.num_parameters:
        raise ValueError("the ansatz has no parameters to vary")
    # This refuses measurements, and all else that is no gate.
    explicit_gates(ansatz.assign_parameters([1.0] * ansatz.num_parameters), "ansatz")
    circuit = state.circuit()
    for item in ansatz.data:
        if item.name not in ("barrier", "delay"):
            circuit.append(item.operation, [ansatz.find_bit(qubit).index for qubit in item.qubits])
    circuit.global_phase += ansatz.global_phase
    return circuit


def in_basis(circuit: QuantumCircuit, basis: Collection[str]) -> QuantumCircuit:
    """Lower a circuit whose parameters are still free."""
    return transpile(circuit, basis_gates=list(basis), optimization_level=0)
