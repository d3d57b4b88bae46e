"""Phase estimation as a filter for an eigenstate."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qpe_toolkit._checks import Seed, make_random_generator, require_positive, require_real
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    format_confidence,
    format_interval,
    format_number,
    format_unit,
    get_rows,
)
from qpe_toolkit.engines._choice import BackendLike, require_ideal
from qpe_toolkit.engines._propagation import embed_amplitudes, require_holdable
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.estimation._planner import plan_energy
from qpe_toolkit.estimation.ground._verdict import list_ground_rows
from qpe_toolkit.observables._projection import project_onto_level
from qpe_toolkit.problems._problem import HamiltonianLike, get_state
from qpe_toolkit.problems._start import resolve_start
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.storage._converter import store_as
from qpe_toolkit.storage._results import Result

#: Levels are separated when they lie so many times the precision apart.
_PRECISIONS_PER_GAP = 5

store_as(Statevector, np.ndarray, lambda state: state.data, Statevector)


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult(Result, Tabulated):
    """The state that phase estimation leaves when its outcome falls on one peak.

    Attributes:
        state: The system's state after the likeliest of `outcomes`.
        energy: The peak's energy.
        interval: The limits between which a true eigenvalue lies, with the plan's confidence.
        probability: The probability that a shot gives one of `outcomes`. With no other peak near,
            that is the initial state's weight on the level. Like `state`, it is read from the
            amplitudes.
        outcomes: The values $q$ of the phase register for which a shot is kept, likeliest first.
        deviation: The standard deviation of the energy in `state`, which is 0 for an eigenstate. It
            is None where the state is too large to work it out.
        run: The run that found the peaks, with its plan and its counts.
    """

    state: Statevector
    energy: float
    interval: tuple[float, float]
    probability: float
    outcomes: tuple[int, ...]
    deviation: float | None
    run: EnergyResult

    def circuit(self) -> QuantumCircuit:
        """Build the filter's circuit.

        Returns:
            The circuit of phase estimation. It measures only the phase register, and leaves the
            system in the filtered state whenever the outcome is one of `outcomes`.
        """
        return self.run.plan.circuits()[0]

    def _rows(self) -> Rows:
        plan = self.run.plan
        unit = format_unit(self.run.unit)
        is_lowest = self.energy == self.run.energy
        interval = format_interval(self.interval, plan.precision)
        return [
            ("energy", f"{format_number(self.energy, plan.precision)}{unit}"),
            ("interval", f"{interval}{unit} at {format_confidence(plan.confidence)}"),
            *list_ground_rows(self.run.is_ground, self.run.ground_remarks if is_lowest else None),
            ("probability", f"{self.probability:.4g}, over {len(self.outcomes)} outcomes"),
            ("deviation", "unknown" if self.deviation is None else f"{self.deviation:.2g}{unit}"),
            *get_rows(plan),
        ]


def filter_state(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    precision: float,
    near: float | None = None,
    confidence: float = 0.95,
    gap: float | None = None,
    min_weight: float = 1e-3,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
) -> FilterResult:
    r"""Project a state onto its lowest level, or onto a chosen one, by phase estimation.

    The outcome $q$ of a register with $M$ bins multiplies each eigenstate by the Fourier transform
    $W$ of the window, taken at its distance from $q$:

    $$\sum_n c_n |E_n\rangle \;\to\; \sum_n c_n\, W(q - M\varphi_n)\, |E_n\rangle$$

    Shots first find the peaks. The state is then the one that the same circuit leaves when its
    outcome falls on the chosen peak. Levels must lie about five times ``precision`` apart to be
    separated. With no ``state`` and no ``near``, a small problem checks that the level is its
    lowest, as `estimate_energy` does.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a vector
            of amplitudes or a file. By default it is the problem's own, or else the start that
            `estimate_energy` would take.
        precision: The largest half-width of the interval, in the Hamiltonian's unit.
        near: Take the peak that is nearest to this energy, in place of the lowest.
        confidence: The probability with which the interval holds a true eigenvalue.
        gap: A distance within which the level has no neighbour. A wide one gives a shallower
            circuit, and a less pure state. One below five times ``precision`` sharpens the
            precision.
        min_weight: The weight in the initial state from which a level counts. The default is lower
            than that of `estimate_energy`.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise.
        shots: The shots of each circuit, in place of the planner's choice.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The filtered state, its energy, and the probability of obtaining it.

    Raises:
        NoLevelError: The counts show no peak to collapse onto.

    References:
        - Abrams and Lloyd, A quantum algorithm providing exponential speed increase for finding
          eigenvalues and eigenvectors, arXiv:quant-ph/9807070.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> ground = filter_state(SparsePauliOp(["X", "Z"], [0.6, 0.8]), "0", precision=0.01, seed=1)
    >>> round(ground.energy, 2), round(ground.probability, 3), ground.state.probabilities().round(3)
    (-1.0, 0.1, array([0.1, 0.9]))
    """
    require_ideal(backend, "run the result's circuit there, and keep the shots with its outcomes")
    if near is not None:
        near = require_real("near", near)
    rng = make_random_generator(seed)
    problem = resolve_start(hamiltonian, state)
    require_holdable(get_state(problem))
    if gap is not None:
        precision = require_positive("precision", precision)
        precision = min(precision, require_positive("gap", gap) / _PRECISIONS_PER_GAP)
    plan = plan_energy(
        problem,
        precision=precision,
        confidence=confidence,
        gap=gap,
        min_weight=min_weight,
        shots=shots,
    )
    projection = project_onto_level(plan, near, backend, rng)
    states, amplitudes = projection.support
    return FilterResult(
        state=Statevector(embed_amplitudes(amplitudes, states, problem.num_qubits)),
        energy=projection.peak.energy,
        interval=projection.peak.interval,
        probability=projection.probability,
        outcomes=projection.outcomes,
        deviation=projection.deviation,
        run=projection.run,
    )
