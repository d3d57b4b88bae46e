"""The eigenphases of any unitary."""

import numpy as np

from qpe_toolkit._checks import Seed, require_integer, require_positive
from qpe_toolkit._files import PathLike
from qpe_toolkit.algorithms._jobs import run
from qpe_toolkit.algorithms._method import bits_for_bins
from qpe_toolkit.algorithms._phase_plan import PhasePlan
from qpe_toolkit.algorithms._request import Forced, checked_method
from qpe_toolkit.algorithms._results import PhaseResult
from qpe_toolkit.circuits._experiment import checked_system
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS, Window
from qpe_toolkit.engines._choice import BackendLike, distribution
from qpe_toolkit.evolution._given import UnitaryLike
from qpe_toolkit.problems._states import StateLike


def phase_distribution(
    unitary: UnitaryLike,
    num_bits: int,
    state: StateLike,
    *,
    window: Window | str = "uniform",
    backend: BackendLike = "auto",
) -> np.ndarray:
    """Return the exact probability of each outcome q of `qpe_circuit`.

    >>> from qiskit.circuit.library import SGate
    >>> phase_distribution(SGate(), 2, "1").round(9)
    array([0., 1., 0., 0.])
    """
    require_integer("num_bits", num_bits, most=MAX_TABLE_BITS)
    experiment = PhaseExperiment.checked(unitary, num_bits, state, window)
    return distribution(experiment, backend)


def estimate_phase(
    unitary: UnitaryLike,
    state: StateLike,
    *,
    precision: float,
    confidence: float = 0.95,
    gap: float | None = None,
    min_weight: float = 0.02,
    method: str = "textbook",
    num_bits: int | None = None,
    window: Window | str | None = None,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
) -> PhaseResult:
    r"""Measure the dominant :math:`\varphi` with :math:`U|\psi\rangle = e^{2\pi i\varphi}|\psi\rangle`.

    ``precision`` and ``gap`` are in turns. The other options are those of `estimate_energy`.

    >>> from qiskit.circuit.library import TGate
    >>> round(estimate_phase(TGate(), "1", precision=1e-3, seed=1).phase, 3)
    0.125
    """  # noqa: E501
    precision = require_positive("precision", precision)
    gap = None if gap is None else require_positive("gap", gap)
    forced = Forced.checked({"num_bits": num_bits, "window": window, "shots": shots})
    unitary, start = checked_system(unitary, state)
    unsized = checked_method(method, confidence, min_weight, forced, unitary.num_qubits)
    num_bits = forced.num_bits or max(4, bits_for_bins(1 / unsized.widest_bin(precision, gap)))
    size = 2**num_bits
    sized = unsized.sized(num_bits, precision * size, gap and gap * size, forced.shots)
    plan = PhasePlan(sized, precision)
    return plan._analyze(run(plan, sized.experiment(unitary, start), backend, seed, record))
