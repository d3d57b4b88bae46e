"""Settle the start and the product formula of a method that does not control the evolution."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.chains._shallow_starts import list_shallow_starts
from qpe_toolkit.estimation._choices import Settings
from qpe_toolkit.estimation.encodings._trotter import TrotterSettings
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.estimation.methods._control_free import NeedsControlError
from qpe_toolkit.evolution.product_formulas._trotter import Trotter
from qpe_toolkit.gates.networks._line import find_line
from qpe_toolkit.hamiltonians._base import SupportsMatrix, SupportsPauliSum
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector
from qpe_toolkit.hamiltonians.sectors._projection import project_state
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    find_sector,
    get_diagnostics,
    get_state,
)
from qpe_toolkit.problems._start import replace_start

#: Each gate of a start leaves about this share of the signal on today's devices.
_USUAL_FIDELITY = 0.995


def suit_uncontrolled(
    problem: Problem, method: Method, settings: Settings
) -> tuple[Method, TrotterSettings]:
    """Lay the terms on a line if they fit on one, and let the method choose its protocol."""
    hamiltonian = as_hamiltonian(problem)
    if not isinstance(settings, TrotterSettings) or not isinstance(hamiltonian, SupportsPauliSum):
        raise NeedsControlError(
            f"the {method.name} method needs Pauli terms, and evolution='trotter'"
        )
    if settings.splitting != "pauli" or settings.synthesis == "hamming":
        raise NeedsControlError(
            f"the {method.name} method needs splitting='pauli', in lean gates or ladders"
        )
    if isinstance(hamiltonian, SupportsMatrix) and settings.fixed_order is None:
        settings = replace(settings, order=2)
    _, terms = hamiltonian.split_terms()
    if settings.ordering == "auto" and find_line(terms) is not None:
        settings = replace(settings, ordering="line")
    formula = Trotter(problem, 1.0, order=settings.order or 2, ordering=settings.ordering)
    method = method.suit_formula(formula, get_state(problem))
    if (settings.steps or 0) % method.steps_multiple:
        raise ValueError(f"a reversal needs an even number of steps, got {settings.steps}")
    return method, settings


class LineStart(NamedTuple):
    """A problem with a shallow start, about that start's weight, and its two-qubit gates."""

    problem: Problem
    weight: float
    gates: int


def list_line_starts(problem: Problem) -> Iterator[LineStart]:
    """Yield ever better starts for terms that lie on a line. A user's own state is not replaced."""
    hamiltonian = as_hamiltonian(problem)
    if not get_diagnostics(problem).automatic or not isinstance(hamiltonian, SupportsPauliSum):
        return
    if hamiltonian.before_tapering is not hamiltonian or hamiltonian.keeps_flips_together:
        # Its sector is no number of ones on these qubits.
        return
    constant, terms = hamiltonian.split_terms()
    line = find_line(terms)
    if line is None:
        return
    for state, weight, (mean, deviation) in list_shallow_starts(terms, line, find_sector(problem)):
        description = f"{state.description}, of weight about {weight:.2f}"
        moments = constant + mean, deviation
        start = Start(state.replace_description(description), Origin.TOOLKIT, moments=moments)
        started = replace_start(problem, start)
        yield LineStart(started, weight, state.circuit().num_nonlocal_gates())


def choose_line_start(problem: Problem, min_weight: float) -> Problem:
    """Take the start whose signal is strongest on a usual device, if one has ``min_weight``."""
    best = None
    best_signal = 0.0
    for start in list_line_starts(problem):
        fidelity = _USUAL_FIDELITY**start.gates
        if fidelity < best_signal:
            break
        if start.weight >= min_weight and start.weight * fidelity > best_signal:
            best, best_signal = start, start.weight * fidelity
    return sharpen_number(problem) if best is None else best.problem


def sharpen_number(problem: Problem) -> Problem:
    """A reference needs a definite number of ones. Project a start of our own on its nearest."""
    hamiltonian = as_hamiltonian(problem)
    known = get_diagnostics(problem)
    is_spread = known.ones is not None and known.sharp_ones is None
    counts_ones = hamiltonian.symmetries.total_number is not None
    is_whole = hamiltonian.before_tapering is hamiltonian
    if not (known.automatic and is_spread and counts_ones and is_whole):
        return problem
    assert known.ones is not None
    ones = round(known.ones[0])
    sector = Sector((NumberOperator.on(range(problem.num_qubits)),), (ones,))
    state, _ = project_state(get_state(problem), sector)
    if state is None:
        return problem
    return replace_start(problem, Start(state, Origin.TOOLKIT))
