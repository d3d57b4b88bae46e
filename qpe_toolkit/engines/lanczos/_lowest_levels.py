"""The Lanczos engine for an exhaustive run: it converges on the lowest levels, however light.

The nodes are those of the Gauss quadrature of the walk's Hermitian block. By the inequalities of
Chebyshev, Markov and Stieltjes, the true weight between two points differs from that of the nodes
by at most the Christoffel function λ at the two. So once λ is tiny just beside each low node, each
of them holds a true level, and no level lies between them or below them.

References:
    - Chen, Trogdon and Ubaru, Analysis of stochastic Lanczos quadrature for spectrum approximation,
      arXiv:2105.06595.
"""

import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit._quadrature import NODE_BINS, Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._spectrum import Levels
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS
from qpe_toolkit.engines.spectral._engine import SpectralRun
from qpe_toolkit.engines.spectral._recurrence import generate_lanczos_steps
from qpe_toolkit.engines.spectral._routes import Routes
from qpe_toolkit.engines.spectral._subspace import DENSE_STATES, make_too_slow_error
from qpe_toolkit.engines.spectral._walk_signal import WalkSignal

#: λ may be this share of the lightest level that must be found.
_UNSEEN_SHARE = 1 / 20
#: It may be this share of a node's weight. Half of that weight is then a true level's.
_UNSURE_SHARE = 1 / 4
#: A node on which fewer shots than this are expected need not have converged.
_NEGLIGIBLE_SHOTS = 1e-6
#: A group of levels and the shots around it span two half-widths at most, so nodes that are this
#: many apart are in different groups.
_HALF_WIDTHS_APART = 3
#: Convergence is first tested with so many nodes, and then each time that they have grown by a
#: fifth.
_FEWEST_NODES = 30
#: A run needs about so many nodes.
_USUAL_NODES = 300
#: The iteration ends at so many nodes, whose eigenvectors take half a gigabyte.
_MOST_NODES = 8000
#: Below this off-diagonal entry the recurrence has met all the levels that the start holds.
_EXHAUSTED = 1e-15


class Tridiagonal(NamedTuple):
    """The block in the Lanczos basis. The last off-diagonal entry leads out of that basis."""

    diagonal: np.ndarray
    off_diagonal: np.ndarray

    def diagonalise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' cosines, which fall as the energy rises, and their eigenvectors."""
        from scipy.linalg import eigh_tridiagonal

        cosines, vectors = eigh_tridiagonal(self.diagonal, self.off_diagonal[:-1])
        return cosines[::-1].clip(-1, 1), vectors[:, ::-1]

    def evaluate_christoffel(self, points: np.ndarray) -> np.ndarray:
        """Return λ = 1/Σ p_k², over the orthonormal polynomials p_k of the recurrence."""
        before = np.zeros_like(points)
        polynomial = np.ones_like(points)
        squares = np.ones_like(points)
        last_link = 0.0
        # Away from the nodes the polynomials overflow, and λ is then 0.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for entry, link in zip(self.diagonal, self.off_diagonal, strict=True):
                following = ((points - entry) * polynomial - last_link * before) / link
                before, polynomial, last_link = polynomial, following, link
                squares = np.fmax(squares, squares + polynomial**2)
        return 1 / squares


class LowestLevelsRun:
    """Runs one exhaustive experiment. Building it raises `TooLargeError` if it is too slow."""

    def __init__(self, experiment: Experiment, shots: int, routes: Routes, aim: Aim) -> None:
        signal = routes.signal
        assert isinstance(signal, WalkSignal)
        self._signal = signal
        self._experiment = experiment
        self._shots = shots
        self._routes = routes
        self._aim = aim
        if _USUAL_NODES * signal.estimate_product_seconds() > MAX_SECONDS:
            raise make_too_slow_error(routes.size)

    def run(self, rng: np.random.Generator) -> Outcome:
        """Return the counts. If the nodes converge too slowly, diagonalise instead."""
        tridiagonal = self.converge()
        if tridiagonal is None:
            levels = self._routes.compute_levels()
        else:
            cosines, vectors = tridiagonal.diagonalise()
            levels = Levels.from_cosines(cosines, vectors[0] ** 2)
        counts = self._experiment.sample(levels, self._shots, rng)
        return Outcome(counts, "spectral" if tridiagonal is None else "lanczos", Noise())

    def converge(self) -> Tridiagonal | None:
        """Add nodes until the lowest have converged, or return None if diagonalising is quicker."""
        size = self._routes.size
        affordable = int(MAX_SECONDS / self._signal.estimate_product_seconds())
        # With half as many nodes as states, the tests cost as much as diagonalising.
        most_nodes = size // 2 if size <= DENSE_STATES else min(_MOST_NODES, affordable)
        entries: list[tuple[float, float]] = []
        next_test = _FEWEST_NODES
        with track_progress("simulating", _USUAL_NODES) as advance:
            for step in generate_lanczos_steps(self._signal.apply_block, self._signal.start):
                if len(entries) >= most_nodes:
                    break
                entries.append((step.diagonal, step.off_diagonal))
                advance(1, total=max(next_test, _USUAL_NODES))
                is_exhausted = step.off_diagonal < _EXHAUSTED
                if len(entries) < next_test and not is_exhausted:
                    continue
                tridiagonal = Tridiagonal(*np.array(entries).T)
                if is_exhausted or self._has_converged(tridiagonal):
                    return tridiagonal
                next_test = math.ceil(1.2 * len(entries))
        if size <= DENSE_STATES:
            return None
        raise TooLargeError(
            f"the lowest levels of {size:,} states lie too close together for {most_nodes:,} "
            "Lanczos steps"
        )

    def _has_converged(self, tridiagonal: Tridiagonal) -> bool:
        """Test λ on both sides of each low node. Nodes whose margins overlap are taken as one."""
        cosines, vectors = tridiagonal.diagonalise()
        weights = vectors[0] ** 2
        is_drawn = self._shots * weights > _NEGLIGIBLE_SHOTS
        cosines = cosines[is_drawn]
        weights = weights[is_drawn]
        last_cosine = self._find_last_cosine(cosines[weights >= self._aim.min_weight])

        margin = math.tau * NODE_BINS * self._aim.bin
        angles = np.arccos(cosines)
        # Each node of a chain lies within half the margin of the next, and is tested that far out.
        firsts = np.flatnonzero(np.diff(angles, prepend=-np.inf) > margin / 2)
        lasts = np.append(firsts[1:], len(angles)) - 1
        is_low = cosines[firsts] >= last_cosine
        ends = np.array([angles[firsts] - margin / 4, angles[lasts] + margin / 4])[:, is_low]
        cluster_weights = np.add.reduceat(weights, firsts)[is_low]
        if (np.diff(ends, axis=0) > margin).any():
            return False
        errors = tridiagonal.evaluate_christoffel(np.append(np.cos(ends), last_cosine))
        allowed = _UNSEEN_SHARE * self._aim.min_weight
        is_sure = errors[:-1].reshape(2, -1) <= _UNSURE_SHARE * cluster_weights
        return bool(errors.max() <= allowed and is_sure.all())

    def _find_last_cosine(self, cosines: np.ndarray) -> float:
        """Return where the groups that are asked for have surely ended, among some heavy nodes."""
        distance = _HALF_WIDTHS_APART * math.tau * self._aim.half_width
        last = 2.0
        for _ in range(self._aim.lowest_levels):
            beyond = cosines[cosines < last]
            if not len(beyond):
                return -1.0
            last = beyond[0] - distance
        return max(last, -1.0)


def plan_exhaustive_run(
    experiment: Experiment, shots: int, routes: Routes, aim: Aim
) -> SpectralRun | LowestLevelsRun:
    """Draw from the levels if they are known, as for a mixed start, and else find the lowest."""
    if routes.signal is None:
        return SpectralRun(experiment, shots, routes)
    return LowestLevelsRun(experiment, shots, routes, aim)
