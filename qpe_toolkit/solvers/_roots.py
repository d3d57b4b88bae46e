"""The lowest roots of an active space: energies from outcomes, and CI vectors from the filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qpe_toolkit._errors import collect_warnings, warn
from qpe_toolkit.estimation.levels._estimate import estimate_levels
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.problems._problem import as_hamiltonian
from qpe_toolkit.solvers._active_space import ActiveSpace
from qpe_toolkit.solvers._axial_momentum import AxialMomentum

#: The walk reaches this share of the 1-norm within its 40 phase bits, with room to spare.
_FINEST_SHARE = 1e-9
#: Nor is a precision finer than this share of the energy, or of one hartree. That is thousands of
#: times a double's rounding.
_ROUNDING_SHARE = 1e-12
#: Degeneracies are counted for up to so many determinants, which takes about a tenth of a second.
_COUNTED_DETERMINANTS = 1300
#: A filtered vector has an amplitude of at most 1e-4 on other levels, so a guess with more
#: overlap than this has a part in its level.
_LEAST_OVERLAP = 1e-3


class Roots(NamedTuple):
    """Some roots, with a degenerate level listed once for each of its states.

    Attributes:
        energies: Their energies, lowest first.
        vectors: Their real CI vectors, as rows.
        levels: The run that measured them.
    """

    energies: np.ndarray
    vectors: np.ndarray
    levels: LevelsResult


@dataclass(frozen=True, eq=False)
class RootSearch:
    """Measures the lowest roots of an active space.

    Attributes:
        space: The integrals and the sector.
        count: How many roots are asked for.
        momentum: What selects the roots of a linear molecule's irrep, if there is one.
        guesses: Earlier CI vectors. They choose only signs, and states within a degenerate level.
        confidence: The probability with which all intervals of a run hold.
        rng: The source of the shots.
    """

    space: ActiveSpace
    count: int
    momentum: AxialMomentum | None
    guesses: Sequence[np.ndarray]
    confidence: float
    rng: np.random.Generator

    @cached_property
    def finest_precision(self) -> float:
        """The best precision that a run can have."""
        one_norm = as_hamiltonian(self.space.problem).one_norm
        largest_energy = max(1.0, abs(self.space.constant) + one_norm)
        return max(_FINEST_SHARE * one_norm, _ROUNDING_SHARE * largest_energy)

    def measure(self, precision: float) -> Roots:
        """Return the roots, to a precision or a better one.

        The filter would mix the levels of a group. So a run that has a group, or that cannot tell,
        is made at the finest precision. What is still one level there is taken as degenerate.
        """
        counts_states = self.space.determinants.basis_states.size <= _COUNTED_DETERMINANTS
        if not counts_states:
            precision = min(precision, self.finest_precision)
        num_levels = self.count
        while True:
            # Too few levels and unresolved bands are dealt with here, so neither is warned of.
            with collect_warnings():
                levels = estimate_levels(
                    self.space.problem,
                    num_levels,
                    precision=precision,
                    confidence=self.confidence,
                    exhaustive=True,
                    degeneracies=counts_states,
                    seed=self.rng,
                )
            has_group = any(level.degeneracy != 1 for level in levels.levels)
            if has_group and precision > self.finest_precision:
                precision = self.finest_precision
                continue
            energies, vectors = self._filter_roots(levels)
            if len(energies) == self.count:
                for text in levels.runs[0].warnings:
                    warn(text)
                return Roots(np.array(energies), np.array(vectors), levels)
            if len(levels.levels) < num_levels:
                raise ValueError(
                    f"nroots is {self.count}, but the active space has only {len(energies)} of "
                    "this spin and symmetry"
                )
            num_levels *= 2

    def _filter_roots(self, levels: LevelsResult) -> tuple[list[float], list[np.ndarray]]:
        """Return as many of the roots as some levels have."""
        energies: list[float] = []
        vectors: list[np.ndarray] = []
        for place, level in enumerate(levels.levels):
            if len(vectors) == self.count:
                break
            span = self._filter_span(levels, place)
            if self.momentum is not None:
                span = self.momentum.select(span)
            while len(span) and len(vectors) < self.count:
                guess = self.guesses[len(vectors)] if len(vectors) < len(self.guesses) else None
                vector, span = _take_vector(span, guess)
                vectors.append(vector)
                energies.append(level.energy)
        return energies, vectors

    def _filter_span(self, levels: LevelsResult, place: int) -> np.ndarray:
        """Return real orthonormal rows that span a level.

        H is real, so both the real and the imaginary part of a filtered state lie in the level.
        """
        basis_states = self.space.determinants.basis_states.ravel()
        states = levels.filter_states(place, seed=self.rng)
        amplitudes = np.array([state.data[basis_states] for state in states])
        parts = np.vstack([amplitudes.real, amplitudes.imag])
        _, _, directions = np.linalg.svd(parts, full_matrices=False)
        return directions[: len(states)]


def _take_vector(span: np.ndarray, guess: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the vector of a span that is nearest to a guess, and the span of the others.

    With no guess that overlaps it, the determinant of most weight serves. A random choice would
    differ from one step of an optimisation to the next.
    """
    overlaps = np.zeros(len(span)) if guess is None else span @ guess
    if np.linalg.norm(overlaps) < _LEAST_OVERLAP:
        # Among determinants of one weight, the filter's small errors must not decide.
        overlaps = span[:, np.linalg.norm(span, axis=0).round(3).argmax()]
    overlaps = overlaps / np.linalg.norm(overlaps)
    return overlaps @ span, scipy.linalg.null_space(overlaps[None]).T @ span
