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

from qpe_toolkit.engines.spectral._walk_signal import WalkSignal
from qpe_toolkit.evolution.product_formulas._fragments import Factor

#: The pair (γ, ρ).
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


class LanczosStep(NamedTuple):
    """A vector v of the Lanczos basis, ⟨v|X|v⟩, and the entry of X that leads to the next one."""

    vector: np.ndarray
    diagonal: float
    off_diagonal: float


def generate_coefficients(apply_step: Factor, start: np.ndarray) -> Iterator[Coefficient]:
    """Yield a coefficient for each application of any unitary."""
    from qpe_toolkit.engines.compiled._quadrature_kernels import advance_recurrence

    vector = start.astype(complex)
    mirror = start.astype(complex)
    while True:
        vector = apply_step(vector)
        yield advance_recurrence(vector, mirror)


def generate_symmetric_coefficients(
    apply_first_half: Factor, apply_second_half: Factor, start: np.ndarray
) -> Iterator[Coefficient]:
    """Yield a coefficient for each half of a symmetric step S = AᵀA, from a real start.

    A is the square root of S times a real orthogonal matrix. The vectors S^(−k/2)·φ_k(S)·start have
    their conjugates for mirrors, and that matrix changes neither this nor their products.
    """
    from qpe_toolkit.engines.compiled._quadrature_kernels import advance_symmetric_recurrence

    vector = start.astype(complex)
    for apply_half in itertools.cycle((apply_first_half, apply_second_half)):
        vector = apply_half(vector)
        yield advance_symmetric_recurrence(vector)


def generate_walk_coefficients(walk: WalkSignal) -> Iterator[Coefficient]:
    """Yield two coefficients for each product with a walk's Hermitian block X = cos θ.

    The ordinary Lanczos recurrence of X has the diagonal a_k and the off-diagonal b_k. They give
    the real γ by Geronimus's relations (Simon, Orthogonal Polynomials on the Unit Circle, 13.1.7):

        2a_k = (1 − γ_{2k−1})·γ_{2k} − (1 + γ_{2k−1})·γ_{2k−2}
        4b_k² = (1 − γ_{2k−1})·(1 − γ_{2k}²)·(1 + γ_{2k+1})
    """
    even_gamma = 0.0
    odd_gamma_plus_one = 0.0
    for _, diagonal, off_diagonal in generate_lanczos_steps(walk.apply_block, walk.start):
        even_gamma = (2 * diagonal + odd_gamma_plus_one * even_gamma) / (2 - odd_gamma_plus_one)
        if abs(even_gamma) > 1 - _EDGE:
            return
        yield even_gamma, math.sqrt(1 - even_gamma**2)

        odd_gamma_plus_one = 4 * off_diagonal**2 / ((2 - odd_gamma_plus_one) * (1 - even_gamma**2))
        if odd_gamma_plus_one > 2 - _EDGE:
            return
        yield odd_gamma_plus_one - 1, math.sqrt(odd_gamma_plus_one * (2 - odd_gamma_plus_one))


def generate_lanczos_steps(apply_matrix: Factor, start: np.ndarray) -> Iterator[LanczosStep]:
    """Yield a step of the ordinary Lanczos recurrence for each product with a Hermitian matrix."""
    before = np.zeros_like(start)
    vector = start
    off_diagonal = 0.0
    while True:
        moved = apply_matrix(vector) - off_diagonal * before
        diagonal = np.vdot(vector, moved).real
        moved -= diagonal * vector
        off_diagonal = float(np.linalg.norm(moved))
        yield LanczosStep(vector, diagonal, off_diagonal)
        before, vector = vector, moved / off_diagonal
