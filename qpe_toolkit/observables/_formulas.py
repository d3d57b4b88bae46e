"""The product formulas that carry a state along a grid of times, in the faster splitting."""

import math
from fractions import Fraction

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.engines.spectral._fermions import FermionicSteps
from qpe_toolkit.engines.spectral._step import LOADING_SECONDS, SubspaceStep
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    choose_cheapest_formula,
    get_scheme,
    get_splitting,
)
from qpe_toolkit.evolution.product_formulas.fermions._choice import has_fermionic_splitting
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, get_state

#: Up to so many basis states, Pauli layers take a moment too. They are kept, since the state is
#: then the one that `evolution_circuit` leaves by default.
_FEW_STATES = 2048


def choose_formulas(
    problem: Problem, times: np.ndarray, error: float, splitting: str
) -> list[Trotter]:
    """Return the formulas that lead from 0 to each time in turn."""
    if splitting == "auto":
        return _choose_faster(problem, times, error)
    longest = abs(times[-1])
    # The elapsed time is kept exactly, so that the roundings of the gaps do not add up.
    elapsed = Fraction()
    formulas: list[Trotter] = []
    for time in times.tolist():
        gap = float(Fraction(time) - elapsed)
        # The gaps of an even grid differ by rounding, and share one formula.
        if formulas and abs(formulas[-1].time - gap) <= 2 * math.ulp(longest):
            formulas.append(formulas[-1])
        else:
            share = abs(gap) / longest if longest else 1.0
            base = Trotter(problem, gap, splitting=splitting)
            formulas.append(choose_cheapest_formula(base, error * share))
        elapsed += Fraction(formulas[-1].time)
    return formulas


def _choose_faster(problem: Problem, times: np.ndarray, error: float) -> list[Trotter]:
    """Compare the engines' estimates. No clock is read, so a call always gives the same state."""
    fermionic = _try_fermionic(problem, times, error)
    if fermionic is None:
        return choose_formulas(problem, times, error, "pauli")
    formulas, seconds = fermionic
    # The bounds of Pauli layers, and their compiled code, take longer than this to begin with.
    if seconds < 4 * LOADING_SECONDS:
        return formulas
    layered = choose_formulas(problem, times, error, "pauli")
    try:
        step = SubspaceStep(get_splitting(layered[-1]), get_state(problem))
    except TooLargeError:
        return formulas
    steps = sum(formula.steps for formula in layered)
    is_faster = seconds < step.estimate_stepping_seconds(get_scheme(layered[-1]), steps)
    return formulas if is_faster else layered


def _try_fermionic(
    problem: Problem, times: np.ndarray, error: float
) -> tuple[list[Trotter], float] | None:
    """Return the fermionic formulas and their seconds, if they are worth comparing."""
    if 2**problem.num_qubits <= _FEW_STATES or not has_fermionic_splitting(as_hamiltonian(problem)):
        return None
    try:
        steps = FermionicSteps(Trotter(problem, 0.0, splitting="fermionic"), get_state(problem))
        if len(steps.states) <= _FEW_STATES:
            return None
        formulas = choose_formulas(problem, times, error, "fermionic")
    except TooLargeError:
        return None
    return formulas, steps.estimate_seconds(formulas)
