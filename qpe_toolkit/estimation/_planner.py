"""From a Hamiltonian and a precision to a plan."""

import sys
from typing import Unpack

from qpe_toolkit._checks import require_choice, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import progress
from qpe_toolkit.estimation._budget import whole_budget
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._overrides import Choices, Overrides
from qpe_toolkit.estimation._plan import Plan
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Request, encoding_named
from qpe_toolkit.estimation.methods._base import method_named
from qpe_toolkit.problems._problem import HamiltonianLike, Problem
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.problems._taper import pose_problem

TROTTER_ERRORS = ("bound", "estimate", "measure")
#: An energy is shifted, turned into a phase and turned back. Each of those few operations rounds by
#: up to one part in 2^52 of the largest energy; the budget allows for so many such roundings.
_ROUNDINGS = 64


class _NeedsRunsError(TypeError, ValueError):
    """A value that a plan cannot take. Programs may catch it as a wrong keyword, too."""


@progress("planning")
def plan_energy(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    precision: float,
    confidence: float = 0.95,
    gap: float | None = None,
    min_weight: float = 0.02,
    method: str = "textbook",
    evolution: str = "trotter",
    trotter_error: str = "bound",
    taper: bool = False,
    shots: int | None = None,
    **choices: Unpack[Choices],
) -> Plan:
    r"""Plan the experiment that measures an energy. Nothing is run, and H is not diagonalised.

    The planner lays an energy range $[E_\text{low}, E_\text{high}]$ that holds nearly all of the
    initial state once around the circle of phases. With the default evolution that gives

    $$U = e^{-i(H - E_\text{low})t}, \qquad t = \frac{2\pi}{E_\text{high} - E_\text{low}}$$

    It then shares ``precision`` between the read-out and the Trotter error, as the plan's
    `ErrorBudget` records, and chooses the phase bits, the formula's order and its steps that take
    the fewest rotations. The shots are those that find a level of ``min_weight``.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector
            of amplitudes, a ``DensityMatrix`` or a file. By default it is the problem's own, or
            else a mean-field start: a determinant for electrons, and a product of small clusters
            for a Pauli sum.
        precision: The largest half-width of the interval, in the Hamiltonian's unit.
        confidence: The probability with which the interval holds a true eigenvalue.
        gap: A distance within which the level is known to have no neighbour. Shots then stand in
            for long evolutions, so the circuits are shallower. A false gap can give a wrong
            interval.
        min_weight: The weight in the initial state from which a level counts.
        method: How the phases are measured. ``"textbook"`` has a phase qubit for each bit.
            ``"iterative"`` is Kitaev's form, with one ancilla in a dynamic circuit. ``"robust"``
            fits Hadamard tests at many times, and copes best with noise. Unlike the robust phase
            estimation of Kimmel, Low and Yoder, it needs no dominant level. Two more take only a
            few shots, and have a proven confidence: ``"minimum"`` keeps the lowest shot, and must
            have no noise; ``"kitaev"`` has one ancilla, and needs a ``min_weight`` of 0.54 or more.
        evolution: How energies become phases. ``"trotter"`` is $e^{-iHt}$ as a product formula; a
            matrix is exponentiated exactly, unless ``order`` or ``steps`` is set.
            ``"qubitization"`` is the `Walk`, which has no Trotter error.
        trotter_error: Where the Trotter part of the error budget comes from. ``"bound"`` takes it
            from a proven bound. ``"estimate"`` takes it from perturbation theory in a small
            selected CI, with a margin. That is no proof, but saves most of the steps. Where the
            estimate cannot be trusted, the plan has the bound, and says why.
        taper: Whether to remove a qubit for each Z2 symmetry first, as `taper` does.
        shots: The shots of each circuit, in place of the planner's choice.
        **choices: Overrides of the planner's other choices: ``energy_range`` (low, high) or
            ``time``, the $t$ of one $U$; the product formula's ``order``, ``steps``, ``ordering``
            and ``synthesis``, which `Trotter` describes; ``num_bits``; and the `Window` of the
            phase register, ``window``. Qubitization takes only the last two, and
            ``symmetry_shift=False``, which keeps the Hamiltonian's own 1-norm.

    Returns:
        The `Plan`, which gives the circuits and their costs, and turns their counts into an energy.

    Raises:
        TooLargeError: The precision needs more than 40 phase bits, or is lost in rounding.
        ValueError: An argument is out of range, or the precision is finer than the terms that were
            dropped from the Hamiltonian.

    References:
        - Abrams and Lloyd, A quantum algorithm providing exponential speed increase for finding
          eigenvalues and eigenvectors, arXiv:quant-ph/9807070.
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.

    >>> from qpe_toolkit import example
    >>> plan = plan_energy(example("h2"), precision=1.6e-3)
    >>> plan.num_bits, plan.shots, len(plan.circuits())
    (12, 11000, 1)
    """
    if require_choice("trotter_error", trotter_error, TROTTER_ERRORS) == "measure":
        raise _NeedsRunsError(
            "measuring needs runs, so only estimate_energy takes trotter_error='measure'; its "
            "result has the plan. 'estimate' needs none"
        )
    precision = require_positive("precision", precision)
    gap = None if gap is None else require_positive("gap", gap)
    overrides = Overrides.checked({**choices, "shots": shots})
    kind, problem = encoding_named(evolution), pose_problem(hamiltonian, state, taper)
    unsized = method_named(method, confidence, min_weight, overrides.window, problem.num_qubits)
    bounds = SpectralBounds.of(problem, kind.largest_share * precision)
    budget = whole_budget(precision, truncation_budget(problem, bounds, precision))
    overrides.require_only(kind.obeys, evolution)
    request = Request(problem, bounds, unsized, budget, gap, overrides)
    sized, encoding = kind.plan(request)
    if trotter_error == "estimate":
        sized, encoding = encoding.estimated(request, sized)
    return Plan(Design(problem, precision, gap, bounds, sized, encoding.with_readout(sized)))


def truncation_budget(problem: Problem, bounds: SpectralBounds, precision: float) -> float:
    """Return the truncation part of the error budget, or refuse a precision that it would use up.

    Rounding may take a quarter of the precision and dropped terms half, so a quarter is always
    left.
    """
    rounding = _ROUNDINGS * sys.float_info.epsilon * max(abs(bounds.low), abs(bounds.high))
    if precision < 4 * rounding:
        raise TooLargeError(
            f"a precision of {precision:g} is lost in the rounding of these energies; "
            f"the limit is about {4 * rounding:.0e}"
        )
    if precision < 2 * problem.truncation_error:
        raise ValueError(
            f"a precision of {precision:g} is finer than the terms dropped from the Hamiltonian "
            f"({problem.truncation_error:.2g}); load it with cutoff=0"
        )
    return problem.truncation_error + rounding
