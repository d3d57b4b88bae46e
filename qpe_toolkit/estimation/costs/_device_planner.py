"""From a Hamiltonian and a device's time to a plan. The search itself is in ``devices``."""

from qpe_toolkit._mitigation import MitigationLike
from qpe_toolkit.engines._choice import BackendLike
from qpe_toolkit.estimation._plan import Plan
from qpe_toolkit.estimation.devices._search import MIN_WEIGHT, SECONDS, find_best_design
from qpe_toolkit.problems._problem import HamiltonianLike
from qpe_toolkit.problems._state_input import StateLike


def plan_for_device(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    backend: BackendLike,
    seconds: float = SECONDS,
    confidence: float = 0.95,
    gap: float | None = None,
    min_weight: float = MIN_WEIGHT,
    method: str | None = None,
    taper: bool | None = None,
    trotter_error: str | None = None,
    mitigation: MitigationLike = None,
) -> Plan:
    r"""Plan the finest measurement of an energy that a device can deliver in a given time.

    A shorter Trotter step $\delta$ has less Trotter error, but more noisy gates in each unit of
    time. If a step fails with the probability $p$, the signal decays at the rate $p/\delta$, which
    broadens every level. With bins of the width $b$, the half-width of an interval is then about

    $$\varepsilon \approx c_1 b + c_2\, p/\delta + c_3\, \delta^2$$

    The planner takes $p$ from the device's calibration, idle qubits included, and the last term
    from the proven bound. Where $H$ allows it, the planner also tries the control-free method. Its
    steps are several times cheaper, noise hardly moves its levels, and the last term is
    extrapolated away. For a chain it also weighs the weight of a start against that start's gates.

    It chooses the method, the tapering, the steps and the powers with the narrowest interval, and
    as many shots as fit in ``seconds``. No circuit is run.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state, as for `plan_energy`.
        backend: The device: a ``BackendV2``, a ``BaseSamplerV2``, or a name such as ``"ibm_fez"``
            or ``"fake_torino"``.
        seconds: The most device time that `preflight` may expect of the job.
        confidence: The probability with which the interval holds a true eigenvalue.
        gap: A distance within which the level is known to have no neighbour. None is assumed
            unless it is given. A false gap can give a wrong interval.
        min_weight: The weight in the initial state from which a level counts. The default is far
            above that of `plan_energy`, since noise imitates light levels.
        method: ``"control_free"``, ``"robust"`` or ``"textbook"``; by default the best of them.
        taper: Whether to remove a qubit for each Z2 symmetry, in place of the planner's choice.
        trotter_error: ``"bound"`` allows only the methods whose Trotter error is proven, and
            ``"extrapolate"`` only the control-free one.
        mitigation: What is done against the device's errors. By default that is ``"twirling"`` and
            ``"decoupling"``, and with an extrapolation ``"time_reversal"``. A controlled method can
            also take ``"readout"``. Give a list of those names, True for all, or False for none.

    Returns:
        The `Plan`, for `submit`. Its ``precision`` is the half-width to expect, and no promise: the
        interval of a run follows from the noise that its counts show.

    Raises:
        TooLargeError: The device would return only noise, or the time is too short to find a level
            of ``min_weight``. The message then says which time or weight would do.
        ValueError: The backend states no gate times, or ``method`` does not suit the Hamiltonian.

    >>> import qpe_toolkit as qt
    >>> spins = qt.models.ising(3)
    >>> plan = plan_for_device(spins, "+++", backend="fake_torino", seconds=30, min_weight=0.5)
    >>> plan.method, plan.precision < 0.1, qt.preflight(plan, "fake_torino").seconds <= 30
    ('control_free', True, True)
    """
    design = find_best_design(
        hamiltonian,
        state,
        backend=backend,
        seconds=seconds,
        confidence=confidence,
        gap=gap,
        min_weight=min_weight,
        method=method,
        taper=taper,
        trotter_error=trotter_error,
        mitigation=mitigation,
    )
    return Plan(design)
