"""The state that an outcome of an exhaustive run leaves, from a random vector of its sector."""

import itertools
import math

import numpy as np

from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import transform_window
from qpe_toolkit.engines.lanczos._lowest_levels import LowestLevelsRun
from qpe_toolkit.engines.spectral._recurrence import generate_lanczos_steps
from qpe_toolkit.engines.spectral._routes import make_routes
from qpe_toolkit.engines.spectral._walk_signal import WalkSignal
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.gates.states._factors import Support

#: The circuit runs so many times in a row, with the same outcome. One pass leaves amplitudes of
#: about 1e-3 on a near level, which a density matrix would show.
_PASSES = 3


def filter_start(experiment: PhaseExperiment, outcome: int, shots: int, aim: Aim) -> Support:
    """Return the system's state after an outcome, not normalised and up to a phase.

    Under a walk, the shot must also leave the block encoding's ancillas in |0⟩. An eigenstate then
    gets the mean of the factors of its two mirror images.
    """
    unitary = experiment.unitary
    if isinstance(unitary, MatrixUnitary):
        phases, basis = unitary.eigensystem
        factors = _compute_factors(experiment, outcome, phases) ** _PASSES
        overlaps = basis.conj().T @ experiment.state.to_vector()
        return np.arange(len(basis), dtype=np.uint64), basis @ (factors * overlaps)

    routes = make_routes(unitary, experiment.state)
    signal = routes.signal
    assert isinstance(signal, WalkSignal)
    tridiagonal = LowestLevelsRun(experiment, shots, routes, aim).converge()
    if tridiagonal is None:
        cosines, basis = np.linalg.eigh(signal.build_matrix().toarray())
        factors = _compute_walk_factors(experiment, outcome, cosines)
        return signal.states, basis @ (factors * (basis.conj().T @ signal.start))

    # The Lanczos vectors were not kept, so the recurrence is run once more.
    cosines, basis = tridiagonal.diagonalise()
    coefficients = basis @ (_compute_walk_factors(experiment, outcome, cosines) * basis[0])
    steps = generate_lanczos_steps(signal.apply_block, signal.start)
    vector = np.zeros(len(signal.start), dtype=complex)
    for coefficient, step in zip(coefficients, itertools.islice(steps, len(basis)), strict=True):
        vector += coefficient * step.vector
    return signal.states, vector


def _compute_walk_factors(
    experiment: PhaseExperiment, outcome: int, cosines: np.ndarray
) -> np.ndarray:
    phases = np.arccos(cosines.clip(-1, 1)) / math.tau
    direct = _compute_factors(experiment, outcome, phases)
    mirrored = _compute_factors(experiment, outcome, -phases)
    return ((direct + mirrored) / 2) ** _PASSES


def _compute_factors(experiment: PhaseExperiment, outcome: int, phases: np.ndarray) -> np.ndarray:
    """Return the window's transform at each eigenphase.

    The powers of U are counted from the middle of the register, which makes it real.
    """
    num_bins = 2**experiment.num_bits
    offsets = num_bins * (phases % 1) - outcome
    offsets -= num_bins * np.round(offsets / num_bins)
    return transform_window(experiment.window, offsets, experiment.num_bits)
