"""The starts among which a search chooses, each with the ``min_weight`` that it may claim."""

import math
from dataclasses import replace
from typing import NamedTuple

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.estimation.costs._weights import WeighedStart, Weighing
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.hamiltonians._base import SupportsPauliSum
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    find_sector,
    get_diagnostics,
    get_state,
    replace_content,
)
from qpe_toolkit.problems._start import replace_start

#: Where nothing is known of a start, it gets the ``min_weight`` that `plan_energy` has by default.
_USUAL_WEIGHT = 0.02
#: No estimate claims more, since a circuit's own eigenvectors differ a little from those of H.
_MOST_WEIGHT = 0.99
#: A weight is lowered by this factor where the CI cannot order its lowest levels, which may mix.
_DOUBT = 0.5
#: A user's own weight is warned of if the CI finds less than this share of it.
_TOLERATED = 0.95


class Claim(NamedTuple):
    """A problem with its start, the weight that is planned for, and what that rests on."""

    problem: Problem
    min_weight: float
    basis: str
    warning: str = ""


def list_claims(problem: Problem, min_weight: float | None, *, proven: bool) -> list[Claim]:
    """Return the starts, the heaviest first. A user's own state is never replaced."""
    if isinstance(as_hamiltonian(problem), MappedHamiltonian):
        return _list_mapped_claims(problem, min_weight, proven=proven)
    weighing = _try_weighing(problem)
    if isinstance(weighing, str):
        return [_claim_unweighed(problem, min_weight, weighing)]
    own = weighing.weigh(get_state(problem))
    starts = [] if own is None else [own]
    if get_diagnostics(problem).automatic:
        starts += weighing.list_trials()
    if not starts:
        return [_claim_unweighed(problem, min_weight, "the state is too large to weigh")]

    if min_weight is not None:
        # The first start that has the weight is kept, or else the heaviest.
        best = max(starts, key=lambda start: min(start.likely, min_weight))
        return [_check_given_weight(_start_from(problem, best, weighing), best, min_weight)]

    shortest: dict[float, WeighedStart] = {}
    for start in starts:
        shortest.setdefault(_round_down(min(start.cautious, _MOST_WEIGHT)), start)
    if proven:
        # The weight is then fixed, so a poorer start would only keep to it less surely.
        started = _start_from(problem, shortest[max(shortest)], weighing)
        return [_claim_unweighed(started, None, "an estimate is no proof")]
    return [
        _claim_estimate(_start_from(problem, shortest[weight], weighing), weight, weighing)
        for weight in sorted(shortest, reverse=True)
    ]


def _list_mapped_claims(problem: Problem, min_weight: float | None, *, proven: bool) -> list[Claim]:
    """Weigh the starts in the Jordan-Wigner mapping, since no mapping changes a weight."""
    claims = list_claims(problem.mapped(JORDAN_WIGNER), min_weight, proven=proven)
    if not get_diagnostics(problem).automatic:
        return [claim._replace(problem=problem) for claim in claims]
    return [claim._replace(problem=claim.problem.mapped(problem.mapping)) for claim in claims]


def _try_weighing(problem: Problem) -> Weighing | str:
    """Run the selected CI, or say why there is none."""
    hamiltonian = as_hamiltonian(problem)
    if not isinstance(hamiltonian, SupportsPauliSum):
        return "a selected CI takes no oracles"
    if hamiltonian.before_tapering is not hamiltonian or hamiltonian.has_unknown_sector:
        return "a selected CI needs a known mapping, before any tapering"
    if get_diagnostics(problem).purified:
        return "the state is mixed"
    if hamiltonian.num_qubits > MAX_INDEXED_QUBITS:
        return f"a selected CI takes up to {MAX_INDEXED_QUBITS} qubits"
    try:
        weighing = Weighing.of(hamiltonian, find_sector(problem))
    except TooLargeError as error:
        return str(error).split(";")[0]
    if weighing is None:
        return "a selected CI finds no level"
    if not weighing.has_converged:
        return f"a selected CI of {weighing.num_states:,} states has not converged"
    return weighing


def _start_from(problem: Problem, start: WeighedStart, weighing: Weighing) -> Problem:
    """A run with a start of ours is checked against the CI's energy too."""
    if not get_diagnostics(problem).automatic:
        return problem
    if start.state is not get_state(problem):
        problem = replace_start(problem, Start(start.state, Origin.TOOLKIT))
    known = get_diagnostics(problem)
    constant, _ = as_hamiltonian(problem).split_terms()
    earlier = math.inf if known.upper_bound is None else known.upper_bound
    upper_bound = min(earlier, constant + weighing.energy)
    return replace_content(problem, diagnostics=replace(known, upper_bound=upper_bound))


def _claim_unweighed(problem: Problem, min_weight: float | None, reason: str) -> Claim:
    if min_weight is not None:
        return Claim(problem, min_weight, f"as you gave it, and not checked, since {reason}")
    return Claim(problem, _USUAL_WEIGHT, f"the default, since {reason}; a known one saves shots")


def _check_given_weight(problem: Problem, start: WeighedStart, min_weight: float) -> Claim:
    basis = f"as you gave it; a selected CI estimates {start.likely:.3g}"
    warning = ""
    if start.likely < _TOLERATED * min_weight:
        warning = (
            f"a selected CI finds only about {start.likely:.2g} of the start on the lowest level, "
            f"and min_weight is {min_weight:g}; a run may give another level"
        )
    return Claim(problem, min_weight, basis, warning)


def _claim_estimate(problem: Problem, weight: float, weighing: Weighing) -> Claim:
    basis = f"an estimate, from the convergence of a selected CI of {weighing.num_states:,} states"
    warning = ""
    if weighing.has_rival:
        weight = _round_down(_DOUBT * weight)
        basis += "; lowered, since that cannot order its lowest levels"
        warning = (
            "the selected CI cannot order its lowest levels, so the start's weight is in doubt, "
            "and was lowered; a run with exhaustive=True shows whether a level was missed"
        )
    if weight < _USUAL_WEIGHT:
        basis = "the default; a selected CI is not sure that the start has so much"
        warning = (
            f"the start may have too little weight on the lowest level, below {_USUAL_WEIGHT}, so "
            "a run may give a higher one; give a better state, or run with exhaustive=True"
        )
    return Claim(problem, max(weight, _USUAL_WEIGHT), basis, warning)


def _round_down(weight: float) -> float:
    return math.floor(200 * weight) / 200
