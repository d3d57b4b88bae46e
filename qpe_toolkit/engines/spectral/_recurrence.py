"""The Lanczos recurrence of a unitary, which is Szegő's for orthogonal polynomials on the circle.

Each application of the unitary to a vector gives one more pair (γ, ρ), and one more node of a Gauss
quadrature of its levels. `engines/compiled/_quadrature_kernels.py` has the equations. Since the
recurrence lives on the circle, it holds for a step of any length.

Earlier vectors are not kept. Rounding then lets a converged node appear twice, but the two copies
share its weight, and the quadrature stays right (Greenbaum, Linear Algebra Appl. 113, 7 (1989)).
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from qpe_toolkit.engines.spectral._factors import Factor
from qpe_toolkit.engines.spectral._walk_signal import WalkSignal

Coefficient: TypeAlias = tuple[complex, float]

#: This near to ±1 a walk's cosine leaves no room for the rounding of the recurrence.
_EDGE = 1e-10


class Recurrence(NamedTuple):
    """The recurrence of a step S, where the experiment's unitary is U = exp(i·turn)·S^steps.

    Attributes:
        coefficients: They go on for as long as they are asked for, unless rounding stops them.
        steps: The steps in U.
        turn: The angle that U adds to all its levels.
        seconds: About how long one coefficient takes.
    """

    coefficients: Iterator[Coefficient]
    steps: int
    turn: float
    seconds: float


def coefficients(step: Factor, start: np.ndarray) -> Iterator[Coefficient]:
    """Yield a coefficient for each application of any unitary."""
    from qpe_toolkit.engines.compiled._quadrature_kernels import advance

    vector, mirror = start.astype(complex), start.astype(complex)
    while True:
        yield advance(vector := step(vector), mirror)


def symmetric_coefficients(there: Factor, back: Factor, start: np.ndarray) -> Iterator[Coefficient]:
    """Yield a coefficient for each half of a symmetric step S = AᵀA, from a real start.

    A is the square root of S times a real orthogonal matrix. The vectors S^(−k/2)·φ_k(S)·start have
    their conjugates for mirrors, and that matrix changes neither this nor their products.
    """
    from qpe_toolkit.engines.compiled._quadrature_kernels import advance_symmetric

    vector = start.astype(complex)
    for half in itertools.cycle((there, back)):
        yield advance_symmetric(vector := half(vector))


def walk_coefficients(walk: WalkSignal) -> Iterator[Coefficient]:
    """Yield two coefficients for each product with a walk's Hermitian block X = cos θ.

    The ordinary Lanczos recurrence of X has the diagonal a_k and the off-diagonal b_k. They give
    the real γ by Geronimus's relations (Simon, Orthogonal Polynomials on the Unit Circle, 13.1.7):

        2a_k = (1 − γ_{2k−1})·γ_{2k} − (1 + γ_{2k−1})·γ_{2k−2}
        4b_k² = (1 − γ_{2k−1})·(1 − γ_{2k}²)·(1 + γ_{2k+1})
    """
    before, vector = np.zeros_like(walk.start), walk.start
    even, lift, length = 0.0, 0.0, 0.0  # The lift is 1 + γ at the last odd place.
    while True:
        moved = walk.block(vector) - length * before
        diagonal = np.vdot(vector, moved).real
        moved -= diagonal * vector
        length = float(np.linalg.norm(moved))
        even = (2 * diagonal + lift * even) / (2 - lift)
        if abs(even) > 1 - _EDGE:
            return
        yield even, math.sqrt(1 - even**2)
        lift = 4 * length**2 / ((2 - lift) * (1 - even**2))
        if lift > 2 - _EDGE:
            return
        yield lift - 1, math.sqrt(lift * (2 - lift))
        before, vector = vector, moved / length
