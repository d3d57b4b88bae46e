"""The problem that a call works on: with its initial state, and tapered if that is asked."""

from dataclasses import replace

from qpe_toolkit._checks import require_flag
from qpe_toolkit.problems._mean_field import mean_field_state
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, Survey
from qpe_toolkit.problems._sectors import conserves_ones, ones_in
from qpe_toolkit.problems._states import StateLike
from qpe_toolkit.problems._tapering import tapered
from qpe_toolkit.problems._upper_bound import variational_energy


def with_state(hamiltonian: HamiltonianLike, state: StateLike | None) -> Problem:
    """Return the problem with the state to use: the call's, its own, or the mean-field one."""
    problem = hamiltonian if isinstance(hamiltonian, Problem) else Problem(hamiltonian)
    if state is None and problem._state is not None:
        return problem
    state = mean_field_state(problem._operator) if state is None else state
    return Problem(problem, state, problem.unit, name=problem.name)


def taper(hamiltonian: HamiltonianLike, state: StateLike | None = None) -> Problem:
    """Remove a qubit for each Z2 symmetry, and map the initial state along.

    A symmetry is a Pauli string that commutes with every term. Only those of which the state is an
    eigenstate are used, so the state keeps all its levels and their weights. If there is none, the
    problem comes back as it is. At least one qubit stays.

    Args:
        hamiltonian: Any Hamiltonian.
        state: As for `plan_energy`.

    >>> from qpe_toolkit import example
    >>> taper(example("h2")).hamiltonian.paulis.to_labels()
    ['I', 'Z', 'X']
    """
    return prepared(hamiltonian, state, True)


def prepared(hamiltonian: HamiltonianLike, state: StateLike | None, taper: bool) -> Problem:
    """Return the problem that is to be planned."""
    taper = require_flag("taper", taper)
    problem = with_state(hamiltonian, state)
    survey = problem._survey or _survey(problem)
    result = tapered(problem) if taper else problem
    vars(problem)["_survey"] = vars(result)["_survey"] = survey
    return result


def _survey(problem: Problem) -> Survey:
    operator, state, electrons = problem._operator, problem._start, problem._electrons
    # A molecule's integrals conserve its electrons, but a file's Pauli terms need not count them.
    conserved = len(electrons or ()) > 1 or conserves_ones(operator)
    total = None if electrons is None else sum(electrons)
    survey = Survey(state.automatic, None, ones_in(state) if conserved else None, total)
    if not state.automatic or (electrons and not conserved):
        return survey
    return replace(survey, upper_bound=variational_energy(operator, state, electrons))
