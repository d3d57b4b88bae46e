"""The state that an evolution's circuit leaves."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_blocking_call, track_items
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._spectrum import draw_counts
from qpe_toolkit.engines._choice import BackendLike, simulate
from qpe_toolkit.engines.aer import _simulator
from qpe_toolkit.engines.aer._engine import AerRun
from qpe_toolkit.engines.spectral._collapse import CollapsedStates, collapse_state
from qpe_toolkit.engines.spectral._fermions import FermionicSteps
from qpe_toolkit.engines.spectral._step import SubspaceStep
from qpe_toolkit.engines.spectral._subspace import MAX_STATES
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.evolution.product_formulas._fragments import Factor
from qpe_toolkit.evolution.product_formulas._time_ordered import TimeOrdered
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, get_scheme, get_splitting
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, Support
from qpe_toolkit.gates.states._state import State

#: A state on so many qubits takes 256 MiB, and several copies of it are held.
_MAX_QUBITS = 24
#: More rotations take over a GiB to store, and Aer stores none.
_MOST_ROTATIONS = 2e8
#: These engines apply the terms of H, and no gates.
_WITHOUT_GATES = ("auto", "spectral", "lanczos")


def propagate_state(
    formulas: Sequence[Trotter], state: State, backend: BackendLike
) -> Iterator[np.ndarray]:
    """Apply formulas of one splitting in turn, and yield the state after each."""
    require_holdable(state)
    if backend not in ("auto", "spectral"):
        return propagate_on_aer(formulas, state, _get_simulator(backend))
    if formulas[0].splitting != "pauli":
        steps = FermionicSteps(formulas[0], state)
        evolved = steps.propagate(formulas)
        return (embed_amplitudes(each, steps.states, state.num_qubits) for each in evolved)
    try:
        step = SubspaceStep(get_splitting(formulas[0]), state)
    except TooLargeError:
        if backend == "spectral":
            raise
        return propagate_on_aer(formulas, state, None)
    has_many_rotations = (
        backend == "auto" and step.subspace.estimate_num_rotations() > _MOST_ROTATIONS
    )
    if has_many_rotations and _fits_aer(formulas, state, None):
        return propagate_on_aer(formulas, state, None)
    return _propagate_in_subspace(formulas, step, state.num_qubits)


def sample_with_collapse(
    experiment: PhaseExperiment,
    shots: int,
    backend: BackendLike,
    rng: np.random.Generator,
    *,
    by_gates: bool,
    aim: Aim | None = None,
) -> tuple[Outcome, Callable[[np.ndarray], CollapsedStates]]:
    """Take shots, and return them with a function from outcomes to the states that they leave.

    As a rule those states are worked out from U, by `collapse_state`. With ``by_gates`` on Aer,
    one run of the circuit gives both the shots and the states. With an ``aim``, a large system
    may take the Lanczos engine for its shots, and a Krylov space for its states.
    """
    if not by_gates or backend in _WITHOUT_GATES:
        is_exact = aim is None or backend == "spectral"
        collapse = functools.partial(collapse_state, experiment.unitary, experiment, exact=is_exact)
        return simulate(experiment, shots, backend, rng, aim), collapse
    engine = AerRun(experiment, 1, _get_simulator(backend))
    amplitudes = engine.compute_amplitudes().reshape(-1, 2**experiment.num_bits)
    counts = draw_counts(np.linalg.norm(amplitudes, axis=0) ** 2, shots, rng)

    def select_outcomes(outcomes: np.ndarray) -> CollapsedStates:
        return np.arange(len(amplitudes)), amplitudes[:, outcomes].T

    return Outcome([counts], "aer", engine.noise), select_outcomes


def apply_probe(probe: Probe, support: Support, backend: BackendLike) -> Support:
    """Return the system's amplitudes after a block encoding, where its index is 0."""
    if backend in _WITHOUT_GATES:
        return probe.apply_block(support)
    circuit = probe.circuit()
    if circuit.num_qubits > _simulator.MAX_AER_QUBITS:
        raise TooLargeError(
            f"the operator's circuit has {circuit.num_qubits} qubits, too many for Aer"
        )
    states, amplitudes = support
    vector = embed_amplitudes(amplitudes, states, probe.operator.num_qubits)
    image = _simulator.apply_circuit(vector, circuit, _get_simulator(backend))[: len(vector)]
    return np.arange(len(vector), dtype=np.uint64), image


def require_listable(state: State) -> Support:
    """Return a state's occupied basis states with their amplitudes, unless they are too many."""
    support = state.find_support(MAX_STATES)
    if support is None:
        raise TooLargeError(
            f"a state on {state.num_qubits} qubits is too large to write out; the limit is "
            f"{MAX_STATES:,} amplitudes, on up to {MAX_INDEXED_QUBITS} qubits"
        )
    return support


def require_holdable(state: State) -> None:
    """Refuse a system whose state vector is too large to hand back."""
    if state.num_qubits > _MAX_QUBITS:
        raise TooLargeError(
            f"a state on {state.num_qubits} qubits is too large to write out; "
            f"the limit is {_MAX_QUBITS}"
        )


def embed_amplitudes(amplitudes: np.ndarray, states: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return all amplitudes, from those of some basis states."""
    if len(states) == 2**num_qubits:
        return amplitudes
    vector = np.zeros(2**num_qubits, dtype=complex)
    vector[states] = amplitudes
    return vector


def propagate_on_aer(
    formulas: Sequence[Trotter | TimeOrdered], state: State, simulator: object
) -> Iterator[np.ndarray]:
    """Run the circuits of formulas in turn, and yield the state after each.

    A job that is too large is refused at once, before any state is asked for.
    """
    num_gates = sum(map(_count_gates, formulas))
    if not _fits_aer(formulas, state, simulator):
        raise TooLargeError(
            f"about {num_gates:.1e} gates on {state.num_qubits} qubits are too many for Aer; "
            "allow a larger error"
        )
    seconds = _simulator.estimate_gate_seconds(num_gates, state.num_qubits)
    is_long = seconds > len(formulas) * _simulator.QUICK_SECONDS

    def generate_states() -> Iterator[np.ndarray]:
        vector = _simulator.apply_circuit(np.ones(1), state.circuit(), simulator)
        for formula in track_items(formulas, "evolving"):
            with track_blocking_call("running on Aer", long=is_long):
                vector = _simulator.apply_circuit(vector, formula.circuit(), simulator)
            yield vector

    return generate_states()


def _fits_aer(formulas: Sequence[Trotter | TimeOrdered], state: State, simulator: object) -> bool:
    """Tell whether Aer can run some formulas. A user's own simulator may take any time."""
    gate_counts = [_count_gates(formula) for formula in formulas]
    seconds = _simulator.estimate_gate_seconds(sum(gate_counts), state.num_qubits)
    most_seconds = _simulator.MAX_SECONDS if simulator is None else math.inf
    return max(gate_counts) <= _simulator.MAX_AER_GATES and seconds <= most_seconds


def _count_gates(formula: Trotter | TimeOrdered) -> int:
    if isinstance(formula, Trotter):
        return formula.steps * formula.repeating_unit_size()
    return formula.size


def _get_simulator(backend: BackendLike) -> object:
    """Return a user's own simulator, or ``None`` if the backend is a name."""
    return None if isinstance(backend, str) else backend


def _propagate_in_subspace(
    formulas: Sequence[Trotter], step: SubspaceStep, num_qubits: int
) -> Iterator[np.ndarray]:
    """Apply formulas in turn on the reachable states, and yield the whole state after each."""
    total_steps = sum(formula.steps for formula in formulas)

    # Evenly spaced times repeat one formula, whose factor is then made once.
    @functools.lru_cache(maxsize=1)
    def make_formula_factor(formula: Trotter) -> Factor:
        scheme = get_scheme(formula)
        step_time = formula.time / formula.steps
        if step.prefers_eigensystem(scheme, formula.steps * formulas.count(formula)):
            angles, basis = step.compute_eigensystem(scheme, step_time)
            eigenvalues = np.exp(1j * angles * formula.steps)
            matrix = (basis * eigenvalues) @ basis.conj().T
            return matrix.dot
        make_factor = step.choose_factor_maker(scheme, total_steps)
        apply_step = make_factor(step.list_stages(scheme, step_time))

        def apply_steps(vector: np.ndarray) -> np.ndarray:
            for _ in track_items(range(formula.steps), "evolving"):
                vector = apply_step(vector)
            return vector

        return apply_steps

    amplitudes = step.subspace.amplitudes
    for formula in track_items(formulas, "evolving"):
        apply_formula = make_formula_factor(formula)
        amplitudes = apply_formula(amplitudes) * np.exp(-1j * formula.constant * formula.time)
        yield embed_amplitudes(amplitudes, step.subspace.states, num_qubits)
