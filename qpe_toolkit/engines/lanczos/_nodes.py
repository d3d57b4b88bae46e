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
from dataclasses import dataclass

import numpy as np

from qpe_toolkit._quadrature import Node, Quadrature, QuadratureBound
from qpe_toolkit.circuits._spectrum import Levels
from qpe_toolkit.engines.compiled import _quadrature_kernels as kernels
from qpe_toolkit.engines.spectral._recurrence import Coefficient

#: A node has converged where the weight around it is known to within this share.
_CERTAIN_SHARE = 1 / 4
#: No shot is ever drawn from a lighter node, so a run's record leaves it out.
_NEVER_DRAWN = 1e-13
#: Rounding leaves about this error in the weights.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class _Margin:
    """An arc around each node, as arrays with a row for the lower end and one for the upper.

    Attributes:
        ends: The angles of the ends.
        errors: The Christoffel function there, by which the weight on the arc may be wrong.
    """

    ends: np.ndarray
    errors: np.ndarray


class Nodes:
    """The quadrature of a step S, for the unitary U = exp(i·turn)·S^steps.

    Args:
        coefficients: The coefficients so far.
        steps: The steps in U.
        turn: The angle that U adds to all its levels.
        fine: The shorter of the two distances at which convergence is tested, in turns of U.
        coarse: The longer.

    Attributes:
        levels: The nodes, as levels of U.
        excess: By how much the cumulative weight of U's levels may be too low, and too high.
    """

    def __init__(
        self, coefficients: list[Coefficient], steps: int, turn: float, fine: float, coarse: float
    ) -> None:
        gammas, rhos = zip(*coefficients, strict=True)
        self._gammas = np.array(gammas, dtype=complex)
        self._rhos = np.array(rhos)
        angles, weights = self._diagonalise_recurrence()
        self.levels = Levels((angles * steps + turn) / math.tau % 1, weights / weights.sum())
        # Angles are those of S, in radians, and phases are those of U, in turns.
        fine_angle = math.tau * fine / steps
        coarse_angle = math.tau * coarse / steps
        phase_per_angle = steps / math.tau

        # Nodes that coincide are taken as one, which then has a lower and an upper end.
        gaps = np.diff(angles, append=angles[0] + math.tau)
        lasts = np.flatnonzero(gaps > min(2 * fine_angle, gaps.max() / 2))
        firsts = np.append(0, lasts[:-1] + 1)
        self._weights = np.add.reduceat(weights, firsts)
        self._phases = self.levels.phases[firsts]
        ends = angles[[firsts, lasts]]

        # A margin stops halfway to the next node, so that those of two nodes never overlap.
        gaps_above = gaps[lasts]
        gaps_below = np.roll(gaps_above, 1)
        room = np.array([gaps_below, gaps_above]) / 2
        near = self._make_margin(ends, np.minimum(fine_angle, room))
        far = self._make_margin(ends, np.minimum(coarse_angle, room))

        # A node is settled if it has converged within the near margin. The others get the far one.
        is_settled = near.errors.sum(axis=0) <= _CERTAIN_SHARE * self._weights
        self._unsettled_weights = np.where(is_settled, 0.0, self._weights)
        self._unseen_weights = far.errors.max(axis=0)
        self._errors = np.where(is_settled, near.errors, far.errors).sum(axis=0)
        # A node's reach is the farthest that a level within its margin can be from any part of it.
        margin_ends = np.where(is_settled, near.ends, far.ends)
        self._reaches = np.abs(margin_ends - ends[::-1]).max(axis=0) * phase_per_angle
        to_next = gaps_above + ends[1] - ends[0]
        to_nearest = np.where(gaps_below < gaps_above, -gaps_below, to_next)
        self._to_nearest_node = to_nearest * phase_per_angle

        # The cumulative weight never falls, so λ at one end also bounds it up to the next node.
        below, above = far.ends * steps / math.tau
        self.excess = (
            _find_wound_peak(np.append(below[-1] - steps, below), far.errors[0]),
            _find_wound_peak(np.append(above, above[0] + steps), far.errors[1]),
        )

    def measure_doubts(self) -> tuple[float, float]:
        """Return the weight that may be misplaced, and the heaviest not converged to ``fine``."""
        return max(self.excess), float(self._unsettled_weights.max())

    def measure_doubts_of_answer(self, sure_weight: float) -> tuple[float, float]:
        """Return what `measure_doubts` does, for only those nodes that could be the answer.

        Those are the heaviest ones, and all up to the lowest in energy that has ``sure_weight``.
        """
        # The phase of exp(−iHt) falls as the energy rises.
        energies = -self._phases % 1
        lowest_sure_energy = energies[self._weights >= sure_weight].min(initial=1)
        is_heavy = self._weights >= self._weights.max() / 2
        is_rival = (energies <= lowest_sure_energy) | is_heavy
        misplaced = float(self._unseen_weights[is_rival].max())
        unsettled = float(self._unsettled_weights[is_rival].max())
        return misplaced, unsettled

    def describe_quadrature(self, longest: int) -> Quadrature:
        """Describe the quadrature, for circuits that apply U up to ``longest`` times.

        The certain weight of each converged node can be carried to true levels within its reach.
        By Bernstein's inequality no probability changes faster than π·``longest`` for each turn.
        """
        has_converged = self._errors <= _CERTAIN_SHARE * self._weights
        kept_weights = (self._weights - self._errors) * (1 - math.pi * longest * self._reaches)
        weight_error = float(sum(self.excess))
        outcome_error = float(1 - kept_weights.clip(min=0)[has_converged].sum())
        bound = QuadratureBound(
            nodes=len(self.levels.phases),
            weight=min(1.0, weight_error + _ROUNDING),
            probability=min(1.0, outcome_error + _ROUNDING),
        )
        distances = np.where(has_converged, self._reaches, self._to_nearest_node)
        is_listed = self._weights > _NEVER_DRAWN
        nodes = map(
            Node,
            self._phases[is_listed].tolist(),
            self._weights[is_listed].tolist(),
            has_converged[is_listed].tolist(),
            distances[is_listed].tolist(),
        )
        return Quadrature(bound, tuple(nodes))

    def _diagonalise_recurrence(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' angles, rising from after their widest gap, and their weights.

        They are the eigenvalues of the recurrence's unitary Hessenberg matrix, and the squares of
        the first row of its eigenvectors.
        """
        count = len(self._gammas)
        # That matrix is a product of rotations, which the kernel takes as their first columns.
        upper_entries = self._gammas * (-1) ** np.arange(count)
        lower_entries = self._rhos.astype(complex)
        diagonal = np.ones(count + 1, dtype=complex)
        first_row = np.zeros(count + 1, dtype=complex)
        first_row[0] = 1
        for last in range(count, 0, -1):
            kernels.deflate_eigenvalue(upper_entries, lower_entries, diagonal, first_row, last)

        angles = np.angle(diagonal)
        order = np.argsort(angles)
        gaps = np.diff(angles[order], append=angles[order[0]] + math.tau)
        after_widest_gap = 1 + gaps.argmax()
        angles[order[after_widest_gap:]] -= math.tau
        order = np.roll(order, -after_widest_gap)
        return angles[order], np.abs(first_row[order]) ** 2

    def _make_margin(self, node_ends: np.ndarray, distances: np.ndarray) -> _Margin:
        """Widen each node by a distance downward, and by another upward."""
        ends = node_ends + distances * [[-1], [1]]
        errors = np.empty(ends.size)
        kernels.evaluate_christoffel(self._gammas, self._rhos, np.exp(1j * ends.ravel()), errors)
        return _Margin(ends, errors.reshape(ends.shape))


def _find_wound_peak(edges: np.ndarray, heights: np.ndarray) -> float:
    """Wind a step function around the circle, with its ``edges`` in turns, and return its peak."""
    height_at_zero = heights @ np.diff(np.floor(edges))
    jumps = np.diff(heights, prepend=0, append=0)
    order = np.argsort(edges % 1, kind="stable")
    return float(height_at_zero + jumps[order].cumsum().max(initial=0))
