"""The state in which an outcome of phase estimation leaves the system."""

import math
from functools import singledispatch

import numpy as np

from qpe_toolkit._progress import tracked
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines.spectral._step import SectorStep
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    scheme_of,
    splitting_of,
    uncontrolled_steps,
)
from qpe_toolkit.problems._state_input import as_state

#: Some basis states, and a row of their amplitudes for each outcome.
_Rows = tuple[np.ndarray, np.ndarray]


@singledispatch
def collapsed(unitary: Evolution, experiment: PhaseExperiment, outcomes: np.ndarray) -> _Rows:
    """Return the system's state after each outcome of an experiment on ``unitary``.

    A row's squared norm is the outcome's probability, and its global phase is arbitrary.
    """
    raise NotImplementedError(f"no route to the state that a {type(unitary).__name__} leaves")


@collapsed.register
def _(unitary: MatrixUnitary, experiment: PhaseExperiment, outcomes: np.ndarray) -> _Rows:
    factors, basis = eigenstate_factors(experiment, outcomes)
    return np.arange(len(basis)), (factors * (experiment.state.dense() @ basis.conj())) @ basis.T


@collapsed.register
def _(unitary: Trotter, experiment: PhaseExperiment, outcomes: np.ndarray) -> _Rows:
    formula, back = uncontrolled_steps(unitary, experiment.exponents)
    step, time = SectorStep(splitting_of(formula), experiment.state), formula.time / formula.steps
    size, turn = 2**experiment.num_bits, -formula.constant * formula.time / math.tau
    if step.by_eigensystem(scheme_of(formula), back + size * formula.steps):
        factors, basis = eigenstate_factors(experiment, outcomes, step)
        return step.sector.states, (factors * (step.sector.amplitudes @ basis.conj())) @ basis.T
    action = step.actions(scheme_of(formula), back + size * formula.steps)
    forward, backward = (action(step.stages(scheme_of(formula), own)) for own in (time, -time))
    vector, rows = (
        step.sector.amplitudes,
        np.zeros((len(outcomes), len(step.sector.states)), dtype=complex),
    )
    for _ in tracked(range(back), "filtering"):
        vector = backward(vector)
    window = experiment.window.amplitudes(experiment.num_bits) / size**0.5
    for k, amplitude in enumerate(tracked(window, "filtering")):
        rows += np.outer(amplitude * np.exp(2j * np.pi * k * (turn % 1 - outcomes / size)), vector)
        for _ in range(formula.steps):
            vector = forward(vector)
    return step.sector.states, rows


def eigenstate_factors(
    experiment: PhaseExperiment, outcomes: np.ndarray, step: SectorStep | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor that each outcome puts on each eigenstate of U, and those as columns.

    For a product formula they are on the states of ``step``, which by default are all states.
    """
    if isinstance(unitary := experiment.unitary, MatrixUnitary):
        phases, basis = unitary.eigensystem
        return experiment.filter_factors(outcomes, phases), basis
    assert isinstance(unitary, Trotter)
    formula, back = uncontrolled_steps(unitary, experiment.exponents)
    step = step or SectorStep(splitting_of(formula), as_state("+" * formula.num_qubits, None))
    angles, basis = step.eigensystem(scheme_of(formula), formula.time / formula.steps)
    phases = (angles * formula.steps - formula.constant * formula.time) / math.tau
    return experiment.filter_factors(outcomes, phases) * np.exp(-1j * back * angles), basis
