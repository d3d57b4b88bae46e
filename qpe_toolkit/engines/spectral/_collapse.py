"""The state in which an outcome of phase estimation leaves the system."""

import math
from functools import partial, singledispatch

import numpy as np

from qpe_toolkit._progress import track_items
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._krylov_filter import USUAL_STEPS, apply_filters
from qpe_toolkit.engines.spectral._step import SubspaceStep
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    find_backward_evolution,
    get_scheme,
    get_splitting,
)
from qpe_toolkit.problems._state_input import as_state

#: Some basis states, and a row of their amplitudes for each outcome.
CollapsedStates = tuple[np.ndarray, np.ndarray]
#: An exact route of up to so many seconds is not worth an approximation.
_EXACT_SECONDS = 2.0


@singledispatch
def collapse_state(
    unitary: Evolution, experiment: PhaseExperiment, outcomes: np.ndarray, *, exact: bool
) -> CollapsedStates:
    """Return the system's state after each outcome of an experiment on ``unitary``.

    A row's squared norm is the outcome's probability, and its global phase is arbitrary. Unless the
    result must be ``exact``, a Krylov space stands in for a long evolution.
    """
    raise NotImplementedError(f"no route to the state that a {type(unitary).__name__} leaves")


@collapse_state.register
def _collapse_under_matrix(
    unitary: MatrixUnitary, experiment: PhaseExperiment, outcomes: np.ndarray, *, exact: bool
) -> CollapsedStates:
    factors, basis = compute_eigenstate_factors(experiment, outcomes)
    return np.arange(len(basis)), _filter_eigenstates(experiment.state.to_vector(), factors, basis)


@collapse_state.register
def _collapse_under_trotter(
    unitary: Trotter, experiment: PhaseExperiment, outcomes: np.ndarray, *, exact: bool
) -> CollapsedStates:
    formula, backward_steps = find_backward_evolution(unitary, experiment.exponents)
    scheme = get_scheme(formula)
    step = SubspaceStep(get_splitting(formula), experiment.state)
    subspace = step.subspace
    num_bins = 2**experiment.num_bits
    total_steps = backward_steps + num_bins * formula.steps
    exact_seconds = min(
        step.estimate_eigensystem_seconds(scheme),
        step.estimate_stepping_seconds(scheme, total_steps),
    )
    krylov_seconds = step.estimate_stepping_seconds(scheme, USUAL_STEPS)
    by_krylov = not exact and exact_seconds > _EXACT_SECONDS + krylov_seconds
    if not by_krylov and step.prefers_eigensystem(scheme, total_steps):
        factors, basis = compute_eigenstate_factors(experiment, outcomes, step)
        return subspace.states, _filter_eigenstates(subspace.amplitudes, factors, basis)
    make_factor = step.choose_factor_maker(scheme, USUAL_STEPS if by_krylov else total_steps)
    step_time = formula.time / formula.steps
    apply_step = make_factor(step.list_stages(scheme, step_time))
    if by_krylov:
        compute_factors = partial(_compute_step_factors, experiment, outcomes)
        return subspace.states, apply_filters(apply_step, subspace.amplitudes, compute_factors)
    undo_step = make_factor(step.list_stages(scheme, -step_time))
    vector = subspace.amplitudes
    for _ in track_items(range(backward_steps), "filtering"):
        vector = undo_step(vector)

    # With the window w on M bins, the outcome q leaves Σ_k w_k·exp(−2πi·kq/M)·U^k·ψ / √M.
    window = experiment.window.amplitudes(experiment.num_bits) / num_bins**0.5
    constant_phase = -formula.constant * formula.time / math.tau
    phases = constant_phase % 1 - outcomes / num_bins
    rows = np.zeros((len(outcomes), len(subspace.states)), dtype=complex)
    for power, amplitude in enumerate(track_items(window, "filtering")):
        rows += np.outer(amplitude * np.exp(2j * np.pi * power * phases), vector)
        for _ in range(formula.steps):
            vector = apply_step(vector)
    return subspace.states, rows


def compute_eigenstate_factors(
    experiment: PhaseExperiment, outcomes: np.ndarray, step: SubspaceStep | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor that each outcome puts on each eigenstate of U, and those as columns.

    For a product formula they are on the states of ``step``, which by default are all states.
    """
    unitary = experiment.unitary
    if isinstance(unitary, MatrixUnitary):
        phases, basis = unitary.eigensystem
        return experiment.compute_filter_factors(outcomes, phases), basis
    assert isinstance(unitary, Trotter)
    formula, _ = find_backward_evolution(unitary, experiment.exponents)
    if step is None:
        on_all_states = as_state("+" * formula.num_qubits, None)
        step = SubspaceStep(get_splitting(formula), on_all_states)
    angles, basis = step.compute_eigensystem(get_scheme(formula), formula.time / formula.steps)
    return _compute_step_factors(experiment, outcomes, angles), basis


def _compute_step_factors(
    experiment: PhaseExperiment, outcomes: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """Return the factor that each outcome puts on a Trotter step's eigenstates of some angles."""
    assert isinstance(experiment.unitary, Trotter)
    formula, backward_steps = find_backward_evolution(experiment.unitary, experiment.exponents)
    phases = (angles * formula.steps - formula.constant * formula.time) / math.tau
    backward_turns = np.exp(-1j * backward_steps * angles)
    return experiment.compute_filter_factors(outcomes, phases) * backward_turns


def _filter_eigenstates(state: np.ndarray, factors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Multiply each eigenstate in a state by its factor, for each row of ``factors``."""
    overlaps = state @ basis.conj()
    return (factors * overlaps) @ basis.T
