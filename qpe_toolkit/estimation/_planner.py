"""From a Hamiltonian and a precision to a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

from qpe_toolkit._checks import require_choice, require_positive
from qpe_toolkit._progress import track_progress
from qpe_toolkit.estimation._budget import find_truncation_error, open_budget
from qpe_toolkit.estimation._catalogue import TROTTER_ERRORS
from qpe_toolkit.estimation._choices import Choices, ReadoutSettings, Settings
from qpe_toolkit.estimation._design import Design, TrotterError, choose_plan_mitigation
from qpe_toolkit.estimation._plan import Plan
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Encoding, Request, check_settings, find_encoding
from qpe_toolkit.estimation.encodings._qubitization import Qubitization, WalkSettings
from qpe_toolkit.estimation.encodings._trotter import TrotterSettings
from qpe_toolkit.estimation.encodings._uncontrolled import choose_line_start, suit_uncontrolled
from qpe_toolkit.estimation.methods._base import make_method
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.problems._taper import pose_problem


class _NeedsRunsError(TypeError, ValueError):
    """A value that a plan cannot take. Programs may catch it as a wrong keyword, too."""


@track_progress("planning")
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
    r"""Plan the experiment that measures an energy. No circuit is run.

    The planner lays an energy range $[E_\text{low}, E_\text{high}]$ that holds nearly all of the
    initial state once around the circle of phases. With the default evolution that gives

    $$U = e^{-i(H - E_\text{low})t}, \qquad t = \frac{2\pi}{E_\text{high} - E_\text{low}}$$

    It then shares ``precision`` between the read-out and the Trotter error, as the plan's
    `ErrorBudget` records, and chooses the phase bits, the formula's order and its steps that take
    the fewest rotations. The shots are those that find a level of ``min_weight``.

    A start that the toolkit chooses is checked by a small selected CI, which for a tiny molecule
    spans the whole sector. Its energy serves only a warning, and never supplies the answer.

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
            ``"control_free"`` measures the robust method's signal with no control on the evolution,
            where $H$ conserves the number of ones or a Pauli string anticommutes with it.
        evolution: How energies become phases. ``"trotter"`` is $e^{-iHt}$ as a product formula; a
            matrix is exponentiated exactly, unless ``order`` or ``steps`` is set.
            ``"qubitization"`` is the `Walk`, which has no Trotter error. A sparse matrix of over
            4,096 rows always takes that.
        trotter_error: Where the Trotter part of the error budget comes from. ``"bound"`` takes it
            from a proven bound. ``"estimate"`` takes it from perturbation theory in a small
            selected CI, with a margin. That is no proof, but saves most of the steps. Where the
            estimate cannot be trusted, the plan has the bound, and says why.
            ``"extrapolate"`` fits the signals of four step lengths together, for the methods
            ``"control_free"`` and ``"robust"``. Its interval is calibrated, and not proven.
        taper: Whether to remove a qubit for each Z2 symmetry first, as `taper` does.
        shots: The shots of each circuit, in place of the planner's choice.
        **choices: Overrides of the planner's other choices: ``energy_range`` (low, high) or
            ``time``, the $t$ of one $U$; the product formula's ``order``, ``steps``, ``ordering``,
            ``synthesis`` and ``splitting``, which `Trotter` describes; ``num_bits``; and the
            `Window` of the phase register, ``window``. Qubitization takes only the last two, and
            ``symmetry_shift=False``, which keeps the Hamiltonian's own 1-norm. With
            ``factorization="sparse"`` or ``"double"`` it has the look-up tables of `BlockEncoding`.
            The planner chooses their ``bits`` and ``threshold`` unless you do, and their error
            takes the Trotter error's place in the budget. Any plan takes a ``mitigation`` for noisy
            backends, which `plan_for_device` describes.

    Returns:
        The `Plan`, which gives the circuits and their costs, runs them, and turns their counts into
        an energy.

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
    refusal = find_trotter_error(trotter_error).planning_refusal
    if refusal:
        raise _NeedsRunsError(refusal)
    goal = check_goal(
        precision=precision,
        confidence=confidence,
        gap=gap,
        min_weight=min_weight,
        method=method,
        evolution=evolution,
        trotter_error=trotter_error,
        choices={**choices, "shots": shots},
    )
    problem = pose_problem(hamiltonian, state, taper, needs_pauli_terms=goal.needs_pauli_terms)
    return plan_problem(problem, goal)


@dataclass(frozen=True)
class Goal:
    """All that a user asks of an energy, apart from the problem. `plan_energy` describes it."""

    precision: float
    confidence: float
    gap: float | None
    min_weight: float
    method: str
    encoding_class: type[Encoding]
    trotter_error_class: type[TrotterError]
    readout: ReadoutSettings
    settings: Settings

    @property
    def needs_pauli_terms(self) -> bool:
        """Whether H must be written as Pauli terms. Tables can be made from its integrals."""
        return getattr(self.settings, "factorization", None) is None


def check_goal(
    *,
    precision: float,
    confidence: float,
    gap: float | None,
    min_weight: float,
    method: str,
    evolution: str,
    trotter_error: str,
    choices: Mapping[str, Any],
) -> Goal:
    """Check a user's arguments. The method checks its own, once it knows the problem's size."""
    precision = require_positive("precision", precision)
    settings = check_settings(evolution, choices)
    return Goal(
        precision=precision,
        confidence=confidence,
        gap=None if gap is None else require_positive("gap", gap),
        min_weight=min_weight,
        method=method,
        encoding_class=find_encoding(evolution).choose_kind(settings),
        trotter_error_class=find_trotter_error(trotter_error),
        settings=settings,
        readout=ReadoutSettings.from_keywords(choices),
    )


def find_trotter_error(name: str) -> type[TrotterError]:
    """Return the class of the kind of Trotter error that a user named."""
    return TROTTER_ERRORS.find_class(require_choice("trotter_error", name, TROTTER_ERRORS.entries))


def plan_problem(problem: Problem, goal: Goal) -> Plan:
    """Plan the measurement of a problem that comes from `pose_problem`."""
    if isinstance(as_hamiltonian(problem), SparseMatrix) and goal.settings == TrotterSettings():
        goal = replace(goal, encoding_class=Qubitization, settings=WalkSettings())
    unsized_method = make_method(
        goal.method, goal.confidence, goal.min_weight, goal.readout.window, problem.num_qubits
    )

    settings = goal.settings
    if not unsized_method.controls_evolution:
        problem = choose_line_start(problem, unsized_method.min_weight)
        unsized_method, settings = suit_uncontrolled(problem, unsized_method, settings)

    # Where the state's levels can lie, and how much of the precision is left to spend.
    largest_evolution_error = goal.encoding_class.largest_share * goal.precision
    bounds = SpectralBounds.from_problem(problem, largest_evolution_error)
    truncation = find_truncation_error(
        goal.precision, dropped_norm=problem.truncation_error, largest_energy=bounds.largest_energy
    )
    budget = open_budget(goal.precision, truncation)

    # The encoding spends it on the bits and, by a proven bound, on the steps.
    request = Request(problem, bounds, unsized_method, budget, goal.gap, goal.readout, settings)
    method, encoding = goal.encoding_class.plan(request)
    encoding = encoding.replace_readout(method)
    proven = Design(problem, goal.precision, goal.gap, bounds, method, encoding, Bound())
    mitigation = choose_plan_mitigation(goal.readout.mitigation, method, goal.trotter_error_class)
    proven = replace(proven, mitigation=mitigation)

    # An estimated or a measured Trotter error may then make do with fewer steps.
    return Plan(goal.trotter_error_class.plan(proven, request))
