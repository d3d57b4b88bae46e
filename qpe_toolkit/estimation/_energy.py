"""The main job: from a Hamiltonian and a precision to an energy.

An energy takes these steps:

1. `pose_problem` settles the initial state, and tapers if that is asked.
2. `plan_problem`, in ``_planner.py``, shares the precision among the sources of error, and chooses
   the energy range, the bits, the Trotter steps and the shots.
3. `Plan.run`, in ``_plan.py``, runs the circuits.
4. `analyze`, in ``_analysis.py``, fits the peaks of the counts, turns the lowest into an energy,
   and widens its interval by the Trotter error.
5. `Proof`, in ``ground/``, checks by an exhaustive run that no level lies lower.
"""

from typing import Unpack

from qpe_toolkit._checks import Seed, make_random_generator
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit.engines._choice import BackendLike, is_device, require_simulable
from qpe_toolkit.estimation._choices import Choices
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.estimation._planner import check_goal, plan_problem
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian, get_state
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.problems._taper import pose_problem


def estimate_energy(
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
    exhaustive: bool | None = None,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
    **choices: Unpack[Choices],
) -> EnergyResult:
    r"""Measure the lowest energy level that holds at least ``min_weight`` of the initial state.

    Phase estimation on the state $|\psi\rangle$ gives each eigenvalue $E_n$ of $H$ with the
    probability

    $$w_n = |\langle E_n|\psi\rangle|^2$$

    This call plans the circuits with `plan_energy`, runs them, and fits the peaks of their counts.
    With probability ``confidence`` the interval holds a true eigenvalue of $H$, Trotter error
    included, and its half-width is at most ``precision``. Where that cannot be kept, the interval
    widens and a `QPEWarning` says why.

    A state that misses the ground state gives an excited level. So where no state is given, a small
    problem checks itself with an ``exhaustive`` run. The result's ``is_ground`` says what is known.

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
            from a proven bound. The others give far shallower circuits, and the result says that
            this part is not proven. ``"estimate"`` takes it from perturbation theory in a small
            selected CI; a simulation that then finds another level is run again with the bound.
            ``"measure"`` doubles the steps until three runs agree. For a device, those runs are
            simulated.
            ``"extrapolate"`` fits the signals of four step lengths together, for the methods
            ``"control_free"`` and ``"robust"``. Its interval is calibrated, and not proven.
        taper: Whether to remove a qubit for each Z2 symmetry first, as `taper` does.
        exhaustive: Whether to prove that the level is the lowest of the problem's sector, by a run
            that hits every level. If the start has missed it, that run is the result. By default
            this is done where no state is given, the backend is a simulator without noise, and the
            sector has up to 4,096 states. True does so up to the Lanczos engine's limit.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"``, a
            ``BackendV2``, a ``BaseSamplerV2``, or the name of an IBM device or its fake, such as
            ``"fake_torino"``.
        shots: The shots of each circuit, in place of the planner's choice.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        record: A new file for the record of the job, which `resume` reads. A job on an IBM device
            always gets one, by default in the current folder.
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
        The `EnergyResult`: the energy and its interval, every peak that was found, the counts and
        the plan.

    Raises:
        NoLevelError: No level holds ``min_weight`` of the initial state.
        TooLargeError: The engine cannot hold the job, or the device would return only noise.
        JobError: The device's job failed or was cancelled.

    References:
        - Abrams and Lloyd, A quantum algorithm providing exponential speed increase for finding
          eigenvalues and eigenvectors, arXiv:quant-ph/9807070.
        - Aspuru-Guzik, Dutoi, Love and Head-Gordon, Simulated quantum computation of molecular
          energies, arXiv:quant-ph/0604193.
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Kimmel, Low and Yoder, Robust calibration of a universal single-qubit gate-set via robust
          phase estimation, arXiv:1502.02677.

    >>> from qpe_toolkit import example
    >>> result = estimate_energy(example("h2"), precision=1.6e-3, seed=7)
    >>> round(result.energy, 3), result.interval[0] < -1.13727 < result.interval[1]
    (-1.137, True)
    """
    # What is wrong with the arguments is said before any time goes into the problem.
    is_simulated = not is_device(backend)
    rng = None if seed is None else make_random_generator(seed)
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
    problem = pose_problem(hamiltonian, state, taper)
    if is_simulated:
        require_simulable(as_hamiltonian(problem), get_state(problem), backend)
    with track_progress("planning"):
        plan = plan_problem(problem, goal)
    return plan.run(backend=backend, seed=rng, record=record, exhaustive=exhaustive)
