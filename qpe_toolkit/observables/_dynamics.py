"""States and observables in time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qpe_toolkit._checks import (
    Seed,
    random_generator,
    require_positive,
    require_real,
    require_reals,
)
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import progress, tracked
from qpe_toolkit._tables import Rows, Tabulated, mean_text
from qpe_toolkit.circuits._flatten import require_writable
from qpe_toolkit.engines._choice import BackendLike, require_ideal
from qpe_toolkit.engines._propagation import propagated
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, cheapest
from qpe_toolkit.hamiltonians._base import SupportsMatrix
from qpe_toolkit.observables._driven import driven_circuit, driven_states
from qpe_toolkit.observables._expectation import GroupedObservable, checked_observable
from qpe_toolkit.problems._operator import are_several
from qpe_toolkit.problems._problem import HamiltonianLike, Problem, as_hamiltonian, get_state
from qpe_toolkit.problems._start import attach_state
from qpe_toolkit.problems._state_input import StateLike, as_state
from qpe_toolkit.problems._time_dependent import TimeDependent, TimeDependentLike, as_time_dependent

_MOST_TIMES = 12


def evolution_circuit(
    hamiltonian: HamiltonianLike | TimeDependentLike,
    state: StateLike | None,
    time: float,
    *,
    error: float,
) -> QuantumCircuit:
    r"""Return the circuit that prepares a state and evolves it, to within a given error.

    $$\Vert C\,|0 \dots 0\rangle - e^{-iHt}|\psi\rangle \Vert \le \text{error}$$

    The evolution is the `Trotter` formula with the fewest rotations whose proven bound allows that.
    A matrix is exponentiated exactly.

    Under $H(t)$ it is a time-ordered formula of order 2 or 4, whose error is **estimated, not
    proven**. Where the state can be simulated, the steps are halved until that no longer moves it,
    so the circuit is sized for this state alone. Beyond that, the commutators of the leading error
    size a second-order formula, which takes many more steps.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
            For $H(t)$, a ``SparsePauliOp`` with one ``Parameter``, or a list of pairs (operator,
            function of $t$) that are added up. A constant part needs no function.
        state: The state $|\psi\rangle$ at time 0: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file. With None it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        time: The time $t$. It may be negative.
        error: The largest error of the state, as the norm of its difference from the true
            one. It is proven for a constant $H$, and estimated for $H(t)$.

    Returns:
        The circuit $C$, global phase included. It measures nothing. Its ``metadata["proven"]`` says
        whether the error is proven.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator
          exponentials, arXiv:0812.0562.
    """
    (problem, varying), time = _checked(hamiltonian, state), require_real("time", time)
    return _circuit(problem, varying, time, error)


@progress("evolving")
def evolve(
    hamiltonian: HamiltonianLike | TimeDependentLike,
    state: StateLike | None,
    time: float,
    *,
    error: float,
    backend: BackendLike = "auto",
) -> Statevector:
    r"""Evolve a state in time, to within a given error.

    $$i \frac{d}{dt}|\psi(t)\rangle = H(t)\,|\psi(t)\rangle$$

    The result is the state that `evolution_circuit` leaves, so it has that circuit's Trotter error.
    For a constant $H$ that error is proven, and a matrix is exponentiated exactly. For $H(t)$ it is
    **estimated, not proven**: the steps of a time-ordered formula are shortened until halving them
    moves the state by less than half of ``error``. The functions may have jumps and kinks, but a
    pulse shorter than a four-thousandth of the time can be missed. A function that is 0 wherever
    it was sampled gets a warning.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
            For $H(t)$, a ``SparsePauliOp`` with one ``Parameter``, or a list of pairs (operator,
            function of $t$) that are added up. A constant part needs no function.
        state: The state $|\psi\rangle$ at time 0: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file. With None it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        time: The time $t$. It may be negative.
        error: The largest error of the state, as the norm of its difference from the true
            one. It is proven for a constant $H$, and estimated for $H(t)$.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise.

    Returns:
        The state at time $t$, global phase included.

    Raises:
        TooLargeError: The state has more than 24 qubits, or the error is lost in rounding.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator
          exponentials, arXiv:0812.0562.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> h = SparsePauliOp(["X", "Z"], [0.6, 0.8])
    >>> evolve(h, "0", np.pi / 2, error=1e-6).data.round(4).imag
    array([-0.8, -0.6])
    >>> pulse = [(SparsePauliOp("X"), lambda t: np.pi / 4 * np.sin(t))]  # its area is π/2
    >>> evolve(pulse, "0", np.pi, error=1e-6).probabilities().round(4)
    array([0., 1.])
    """
    require_ideal(backend, "run evolution_circuit there, or use dynamics with shots")
    times = np.array([require_real("time", time)])
    ((_, vector),) = _states(*_checked(hamiltonian, state), times, error, backend)
    return Statevector(vector)


@dataclass(frozen=True, eq=False, repr=False)
class Dynamics(Tabulated):
    """The means of observables on a grid of times, as `dynamics` returns them.

    Attributes:
        times: The times, in the order given.
        values: The means. There is a row for each time, and for a list of observables a column for
            each.
        std_errors: The standard errors of the means, which are 0 without shots.
        error_bounds: For each observable, a bound on how far the evolution's error moves its mean.
        proven: Whether those bounds are proven. Under $H(t)$ they are estimated.
    """

    times: np.ndarray
    values: np.ndarray
    std_errors: np.ndarray
    error_bounds: np.ndarray
    proven: bool = True

    def _rows(self) -> Rows:
        values, errors = (
            own.reshape(len(self.times), -1) for own in (self.values, self.std_errors)
        )
        every = math.ceil(len(self.times) / _MOST_TIMES)
        rows = [("time", "means" + f", at one time in {every}" * (every > 1))]
        for row in range(0, len(self.times), every):
            cells = (
                mean_text(v, e) if e else f"{v:.6g}"
                for v, e in zip(values[row], errors[row], strict=True)
            )
            rows.append((f"{self.times[row]:.6g}", "  ".join(f"{cell:>12}" for cell in cells)))
        bounds = "  ".join(f"{bound:12.2g}" for bound in self.error_bounds.ravel())
        return [*rows, ("error bound", bounds + "  (estimated, not proven)" * (not self.proven))]


@progress("evolving")
def dynamics(
    hamiltonian: HamiltonianLike | TimeDependentLike,
    state: StateLike | None,
    times: Sequence[float] | np.ndarray,
    observables: HamiltonianLike | Sequence[HamiltonianLike],
    *,
    error: float,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
) -> Dynamics:
    r"""Follow the means of observables along a grid of times.

    $$\langle O \rangle(t) = \langle\psi|\, e^{iHt}\, O\, e^{-iHt} \,|\psi\rangle$$

    An error $\varepsilon$ in the state moves a mean by at most $\varepsilon$ times the width of the
    observable's spectrum. The result reports that bound. Under $H(t)$ the evolution is
    time-ordered, and the bound is estimated as in `evolve`.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
            For $H(t)$, a ``SparsePauliOp`` with one ``Parameter``, or a list of pairs (operator,
            function of $t$) that are added up. A constant part needs no function.
        state: The state $|\psi\rangle$ at time 0: a label such as ``"01+"``, a circuit, a vector of
            amplitudes or a file. With None it is the problem's own, or else the lowest product
            state that a mean-field search finds.
        times: The times, in any order.
        observables: One observable $O$ or a list of them, each in any form that a Hamiltonian may
            have.
        error: A bound on the norm of the state's error, at every time.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or an ``AerSimulator`` without noise. With
            ``shots`` it may also be a device or a sampler.
        shots: If given, each mean is an `expectation` with so many shots, in the state of
            `evolution_circuit`. Otherwise it is read from the amplitudes, and one state is carried
            along the grid.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.

    Returns:
        The means, their standard errors and their error bounds.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.
        - Wiebe, Berry, Høyer and Sanders, Higher order decompositions of ordered operator
          exponentials, arXiv:0812.0562.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> x, z = SparsePauliOp("X"), SparsePauliOp("Z")
    >>> dynamics(x, "0", [0, np.pi / 6, np.pi / 2], z, error=1e-6).values.round(6)
    array([ 1. ,  0.5, -1. ])
    """
    (problem, varying), times = _checked(hamiltonian, state), require_reals("times", times)
    error, rng = require_positive("error", error), random_generator(seed)
    several = are_several("observable", observables)
    given: Any = observables if several else [observables]
    operators = [checked_observable(own, problem) for own in given]
    values, errors = np.zeros((2, len(times), len(operators)))
    if shots is None:
        require_ideal(backend, "give shots")
        for row, vector in _states(problem, varying, times, error, backend):
            values[row] = [operator.mean(vector) for operator in operators]
    else:
        measured = [GroupedObservable(operator, shots) for operator in operators]
        for row, time in enumerate(tracked(times.tolist(), "measuring each time")):
            if backend in ("auto", "spectral"):
                ((_, vector),) = _states(problem, varying, np.array([time]), error, backend)
                reached = Statevector(vector)
            else:
                require_writable([reached := _circuit(problem, varying, time, error)])
            own = as_state(reached, problem.num_qubits)
            own_backend = "spectral" if isinstance(reached, Statevector) else backend
            estimates = [each.estimate(own, own_backend, rng) for each in measured]
            values[row], errors[row] = zip(
                *((e.value, e.std_error) for e in estimates), strict=True
            )
    # Two states a distance ε apart differ in a mean by at most ε times the spectrum's width.
    bounds = error * np.array([np.ptp(operator.bounds()) for operator in operators])
    column = slice(None) if several else 0
    return Dynamics(times, values[:, column], errors[:, column], bounds[column], varying is None)


def _checked(hamiltonian: Any, state: StateLike | None) -> tuple[Problem, TimeDependent | None]:
    """Return the problem at time 0 with its state, and H(t) if it depends on the time."""
    varying = as_time_dependent(hamiltonian)
    return attach_state(varying.at_start() if varying else hamiltonian, state), varying


def _circuit(
    problem: Problem, varying: TimeDependent | None, time: float, error: float
) -> QuantumCircuit:
    error, circuit = _left_for_formulas(problem, abs(time), error), get_state(problem).circuit()
    if varying is not None:
        block = driven_circuit(varying, get_state(problem), time, error)
    elif isinstance(operator := as_hamiltonian(problem), SupportsMatrix):
        block = MatrixUnitary.from_hamiltonian(operator, time).circuit()
    else:
        block = Trotter.for_error(problem, time, error).circuit()
    circuit.name, circuit.metadata = "evolution", {"proven": True, **block.metadata}
    return circuit.compose(block)


def _states(
    problem: Problem,
    varying: TimeDependent | None,
    times: np.ndarray,
    error: float,
    backend: BackendLike,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each time's place and state. Each side of 0 is walked outward, and shares the error."""
    error = _left_for_formulas(problem, float(np.abs(times).max()), error)
    if varying is None and isinstance(operator := as_hamiltonian(problem), SupportsMatrix):
        phases, basis = MatrixUnitary.from_hamiltonian(operator, 1).eigensystem
        levels = get_state(problem).dense() @ basis.conj()
        for row, time in enumerate(times):
            yield row, basis @ (np.exp(2j * np.pi * phases * time) * levels)
        return
    order = np.argsort(np.abs(times))
    for rows in filter(len, (order[times[order] >= 0], order[times[order] < 0])):
        if varying is None:
            states = propagated(_formulas(problem, times[rows], error), get_state(problem), backend)
        else:
            states = driven_states(varying, get_state(problem), times[rows], error, backend)
        yield from zip(rows.tolist(), states, strict=True)


def _formulas(problem: Problem, times: np.ndarray, error: float) -> list[Trotter]:
    """Return the formulas that lead from 0 to each time in turn."""
    now, longest, formulas = Fraction(), abs(times[-1]), list[Trotter]()
    for time in times.tolist():
        length = float(Fraction(time) - now)
        # The gaps of an even grid differ by rounding, and share one formula.
        if formulas and abs(formulas[-1].time - length) <= 2 * math.ulp(longest):
            formulas.append(formulas[-1])
        else:
            share = abs(length) / longest if longest else 1.0
            formulas.append(cheapest(Trotter(problem, length), error * share))
        now += Fraction(formulas[-1].time)
    return formulas


def _left_for_formulas(problem: Problem, time: float, error: float) -> float:
    """Take from an error what rounding and the Hamiltonian's dropped terms may add."""
    error = require_positive("error", error)
    low, high = as_hamiltonian(problem).bounds()
    rounding = 1e-14 + time * (4e-14 * (high - low) + 2e-15 * max(-low, high))
    if error < 2 * rounding:
        raise TooLargeError(
            f"an error of {error:g} is lost in rounding; the limit is about {2.5 * rounding:.0e}"
        )
    if error < 4 * (dropped := time * problem.truncation_error):
        raise ValueError(
            f"an error of {error:g} is too fine for the terms dropped from the Hamiltonian "
            f"({problem.truncation_error:.2g}); load it with cutoff=0"
        )
    return min(error, 1.0) - rounding - dropped
