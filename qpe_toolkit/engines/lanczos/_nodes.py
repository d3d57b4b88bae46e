"""The Gauss quadrature that some coefficients of the recurrence define, and the bound on its error.

With n coefficients, the n + 1 nodes and the true levels have the same moments ⟨S^k⟩ up to k = n. By
the inequalities of Chebyshev, Markov and Stieltjes their cumulative weights then differ, at any
angle, by no more than the Christoffel function λ there. On the circle they hold up to a constant,
which drops out of the weight of an arc. So the true weight within ±δ of a node is the quadrature's,
give or take λ at the two ends. If that leaves some weight, the node has *converged* to within δ.

References:
    - Li and Vaaler, Some trigonometric extremal functions and the Erdős–Turán type inequalities,
      Indiana Univ. Math. J. 48, 183 (1999).
    - Chen, Trogdon and Ubaru, Analysis of stochastic Lanczos quadrature for spectrum approximation,
      arXiv:2105.06595.
"""

import math

import numpy as np

from qpe_toolkit._quadrature import Node, Quadrature, QuadratureBound
from qpe_toolkit.circuits._spectrum import Levels
from qpe_toolkit.engines.compiled import _quadrature_kernels as kernels
from qpe_toolkit.engines.spectral._recurrence import Coefficient

#: A node has converged where the weight around it is known to within this share.
_CERTAIN = 1 / 4
#: No shot is ever drawn from a lighter node, so a run's record leaves it out.
_NEVER_DRAWN = 1e-13
#: Rounding leaves about this error in the weights.
_ROUNDING = 1e-10


class Nodes:
    """The quadrature of a step S, for the unitary U = exp(i·turn)·S^steps.

    Args:
        found: The coefficients so far.
        steps: The steps in U.
        turn: The angle that U adds to all its levels.
        fine: The shorter of the two distances at which convergence is tested, in turns of U.
        coarse: The longer.

    Attributes:
        levels: The nodes, as levels of U.
        excess: By how much the cumulative weight of U's levels may be too low, and too high.
    """

    def __init__(
        self, found: list[Coefficient], steps: int, turn: float, fine: float, coarse: float
    ) -> None:
        gammas, rhos = zip(*found, strict=True)
        self._gammas, self._rhos = np.array(gammas, dtype=complex), np.array(rhos)
        angles, weights = self._diagonalised()
        self.levels = Levels((angles * steps + turn) / math.tau % 1, weights / weights.sum())
        fine, coarse = (math.tau * own / steps for own in (fine, coarse))

        # Nodes that coincide are taken as one, and the distances around two never overlap.
        gaps = np.diff(angles, append=angles[0] + math.tau)
        lasts = np.flatnonzero(gaps > min(2 * fine, gaps.max() / 2))
        firsts = np.append(0, lasts[:-1] + 1)
        self._weights, self._phases = np.add.reduceat(weights, firsts), self.levels.phases[firsts]
        ends, room = angles[[firsts, lasts]], np.array([np.roll(gaps[lasts], 1), gaps[lasts]]) / 2
        near, far = (ends + np.minimum(own, room) * [[-1], [1]] for own in (fine, coarse))
        near_errors, far_errors = self._christoffel(near), self._christoffel(far)

        settled = near_errors.sum(axis=0) <= _CERTAIN * self._weights
        self._errors = np.where(settled, near_errors, far_errors).sum(axis=0)
        self._reaches = np.abs(np.where(settled, near, far) - ends[::-1]).max(axis=0)
        self._reaches *= steps / math.tau
        self._gaps = np.where(room[0] < room[1], -2 * room[0], 2 * room[1] + ends[1] - ends[0])
        self._gaps *= steps / math.tau
        self._unsettled, self._unseen = self._weights * ~settled, far_errors.max(axis=0)
        # The cumulative weight never falls, so λ at one end also bounds it up to the next node.
        below, above = far * steps / math.tau
        self.excess = (
            _deepest_pile(np.append(below[-1] - steps, below), far_errors[0]),
            _deepest_pile(np.append(above, above[0] + steps), far_errors[1]),
        )

    def doubts(self) -> tuple[float, float]:
        """Return the weight that may be misplaced, and the heaviest not converged to ``fine``."""
        return max(self.excess), float(self._unsettled.max())

    def doubts_of_answer(self, sure_weight: float) -> tuple[float, float]:
        """Do as `doubts`, for the heaviest node and those up to the lowest of ``sure_weight``."""
        positions = -self._phases % 1
        rivals = positions <= positions[self._weights >= sure_weight].min(initial=1)
        rivals |= self._weights >= self._weights.max() / 2
        return float(self._unseen[rivals].max()), float(self._unsettled[rivals].max())

    def quadrature(self, longest: int) -> Quadrature:
        """Describe the quadrature, for circuits that apply U up to ``longest`` times.

        The certain weight of each converged node can be carried to true levels within its reach.
        By Bernstein's inequality no probability changes faster than π·``longest`` for each turn.
        """
        converged = self._errors <= _CERTAIN * self._weights
        kept = (self._weights - self._errors) * (1 - math.pi * longest * self._reaches)
        errors = sum(self.excess), 1 - kept.clip(min=0)[converged].sum()
        bound = QuadratureBound(
            len(self.levels.phases), *(min(1.0, float(own) + _ROUNDING) for own in errors)
        )
        columns = (
            self._phases,
            self._weights,
            converged,
            np.where(converged, self._reaches, self._gaps),
        )
        nodes = map(Node, *(own[self._weights > _NEVER_DRAWN].tolist() for own in columns))
        return Quadrature(bound, tuple(nodes))

    def _diagonalised(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' angles, rising from after their widest gap, and their weights.

        They are the eigenvalues of the recurrence's unitary Hessenberg matrix, and the squares of
        the first row of its eigenvectors.
        """
        count = len(self._gammas)
        rotations = self._gammas * (-1) ** np.arange(count), self._rhos.astype(complex)
        diagonal, row = np.ones(count + 1, dtype=complex), np.eye(1, count + 1, dtype=complex)[0]
        for last in range(count, 0, -1):
            kernels.diagonalise_last(*rotations, diagonal, row, last)
        order = np.argsort(angles := np.angle(diagonal))
        first = 1 + np.diff(angles[order], append=angles[order[0]] + math.tau).argmax()
        angles[order[first:]] -= math.tau
        order = np.roll(order, -first)
        return angles[order], np.abs(row[order]) ** 2

    def _christoffel(self, angles: np.ndarray) -> np.ndarray:
        values = np.empty(angles.size)
        kernels.christoffel(self._gammas, self._rhos, np.exp(1j * angles.ravel()), values)
        return values.reshape(angles.shape)


def _deepest_pile(edges: np.ndarray, heights: np.ndarray) -> float:
    """Wind a step function around the circle, with its ``edges`` in turns, and return its peak."""
    everywhere = heights @ np.diff(np.floor(edges))
    changes = np.diff(heights, prepend=0, append=0)[np.argsort(edges % 1, kind="stable")]
    return float(everywhere + changes.cumsum().max(initial=0))
