"""The state in which an outcome of phase estimation leaves the system."""

import math

import numpy as np

from qpe_toolkit._progress import progress, tracked
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._propagation import by_eigensystem
from qpe_toolkit.engines._step import SectorStep
from qpe_toolkit.evolution._given import MatrixUnitary
from qpe_toolkit.evolution._trotter import Trotter


@progress("filtering")
def collapsed(experiment: PhaseExperiment, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return some basis states, and a row of their amplitudes for each outcome.

    A row's squared norm is the outcome's probability, and its global phase is arbitrary.
    """
    unitary, state = experiment.unitary, experiment.state
    if isinstance(unitary, MatrixUnitary):
        phases, basis = unitary._eigensystem
        rows = _filtered(experiment, outcomes, phases) * (state.dense() @ basis.conj())
        return np.arange(len(basis)), rows @ basis.T
    assert isinstance(unitary, Trotter)
    # Commuting terms are steered as two half steps.
    formula = unitary._with(steps=2, order=2) if unitary._commutes else unitary
    step, time = SectorStep(formula._splitting, state), formula.time / formula.steps
    # A lean circuit leaves the system evolved backward.
    back = sum(p if unitary._commutes else formula._steps_back(p) for p in experiment.exponents)
    size, turn = 2**experiment.num_bits, -formula._constant * formula.time / math.tau
    if by_eigensystem(step, formula.order, back + size * formula.steps):
        angles, basis = step.eigensystem(formula.order, time)
        levels = (step.amplitudes @ basis.conj()) * np.exp(-1j * back * angles)
        rows = _filtered(experiment, outcomes, angles * formula.steps / math.tau + turn) * levels
        return step.states, rows @ basis.T
    forward, backward = (step.action(step.stages(formula.order, own)) for own in (time, -time))
    vector, rows = step.amplitudes, np.zeros((len(outcomes), len(step.states)), dtype=complex)
    for _ in tracked(range(back), "filtering"):
        vector = backward(vector)
    window = experiment.window.amplitudes(experiment.num_bits) / size**0.5
    for k, amplitude in enumerate(tracked(window, "filtering")):
        rows += np.outer(amplitude * np.exp(2j * np.pi * k * (turn % 1 - outcomes / size)), vector)
        for _ in range(formula.steps):
            vector = forward(vector)
    return step.states, rows


def _filtered(experiment: PhaseExperiment, outcomes: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return the factor that each outcome puts on each eigenstate."""
    size = 2**experiment.num_bits
    offsets = size * (phases % 1) - outcomes[:, None]
    offsets -= size * np.round(offsets / size)
    turns = np.exp(1j * np.pi * offsets * (1 - 1 / size))
    return turns * experiment.window._transform(offsets, experiment.num_bits)
