"""The states in which a property is measured: one, or all those of a degenerate level."""

import numbers
from typing import Any, TypeAlias

import numpy as np

from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER
from qpe_toolkit.preparation._filter import FilterResult
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._state_input import StateLike, as_state

StatesLike: TypeAlias = StateLike | FilterResult | list[StateLike]


def as_states(given: Any, num_qubits: int | None, size: int | None = None) -> list[State]:
    """Check a user's state, a filter's result, or a list of states that weigh the same."""
    if isinstance(given, LevelsResult):
        raise TypeError("a LevelsResult has several levels; give its filter_states(level)")
    if isinstance(given, FilterResult):
        given = given.state
    listed = given if _is_list_of_states(given) else [given]
    states = [as_state(state, num_qubits, size=size) for state in listed]
    widths = sorted({state.num_qubits for state in states})
    if len(widths) > 1:
        raise ValueError(f"the states of a list must have one width, got {widths} qubits")
    return states


def find_mapped_problem(given: Any) -> Problem | None:
    """Return the problem of a filter's result, unless its mapping is Jordan-Wigner."""
    if not isinstance(given, FilterResult):
        return None
    problem = given.run.plan.problem
    return None if problem.mapping == JORDAN_WIGNER else problem


def _is_list_of_states(given: Any) -> bool:
    """A list of numbers, or a column of them, is the amplitudes of one state."""
    if not isinstance(given, list | tuple) or not given:
        return False
    first = given[0]
    if isinstance(first, np.ndarray | list | tuple):
        return np.size(first) > 1
    return not isinstance(first, numbers.Number)
