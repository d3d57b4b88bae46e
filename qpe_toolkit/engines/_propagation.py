"""The state that an evolution's circuit leaves."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import blocking, tracked
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._spectrum import draw
from qpe_toolkit.engines._choice import BackendLike, simulate
from qpe_toolkit.engines.aer import _simulator
from qpe_toolkit.engines.aer._engine import AerEngine
from qpe_toolkit.engines.spectral._collapse import collapsed
from qpe_toolkit.engines.spectral._factors import Factor
from qpe_toolkit.engines.spectral._step import SectorStep
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.evolution.product_formulas._time_ordered import TimeOrdered
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, scheme_of, splitting_of
from qpe_toolkit.gates.states._state import State

#: Such a state takes 256 MiB, and several copies of it are held.
_MAX_QUBITS = 24
#: More rotations take over a GiB to store, and Aer stores none.
_MOST_ROTATIONS = 2e8


def propagated(
    formulas: Sequence[Trotter], state: State, backend: BackendLike
) -> Iterator[np.ndarray]:
    """Apply formulas of one splitting in turn, and yield the state after each."""
    require_holdable(state)
    if backend not in ("auto", "spectral"):
        return on_aer(formulas, state, None if isinstance(backend, str) else backend)
    try:
        step = SectorStep(splitting_of(formulas[0]), state)
    except TooLargeError:
        if backend == "spectral":
            raise
        return on_aer(formulas, state, None)
    if backend == "auto" and step.sector.listed_rotations() > _MOST_ROTATIONS:
        with contextlib.suppress(TooLargeError):
            return on_aer(formulas, state, None)
    return _in_sector(formulas, step, state.num_qubits)


def collapsing(
    experiment: PhaseExperiment,
    shots: int,
    backend: BackendLike,
    rng: np.random.Generator,
    *,
    by_gates: bool,
) -> tuple[Outcome, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
    """Take shots, and return them with the call that says what some outcomes leave.

    That call is `collapsed`. But ``by_gates`` on Aer, one run of the circuit gives both.
    """
    if not by_gates or backend in ("auto", "spectral"):
        collapse = functools.partial(collapsed, experiment.unitary, experiment)
        return simulate(experiment, shots, backend, rng), collapse
    engine = AerEngine(experiment, 1, None if isinstance(backend, str) else backend)
    amplitudes = engine.amplitudes().reshape(-1, 2**experiment.num_bits)
    counts = draw(np.linalg.norm(amplitudes, axis=0) ** 2, shots, rng)
    states = np.arange(len(amplitudes))
    return Outcome([counts], "aer", engine.noise), lambda kept: (states, amplitudes[:, kept].T)


def probed(probe: Probe, vector: np.ndarray, backend: BackendLike) -> np.ndarray:
    """Return the system's amplitudes after a block encoding, where its index is 0."""
    if backend in ("auto", "spectral"):
        return probe.block_times(vector)
    if (width := (circuit := probe.circuit()).num_qubits) > _simulator.MAX_AER_QUBITS:
        raise TooLargeError(f"the operator's circuit has {width} qubits, too many for Aer")
    simulator = None if isinstance(backend, str) else backend
    return _simulator.evolved(vector, circuit, simulator)[: len(vector)]


def require_holdable(state: State) -> None:
    """Refuse a system whose state vector is too large to hand back."""
    if state.num_qubits > _MAX_QUBITS:
        raise TooLargeError(
            f"a state on {state.num_qubits} qubits is too large to write out; "
            f"the limit is {_MAX_QUBITS}"
        )


def embedded(amplitudes: np.ndarray, states: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return all amplitudes, from those of some basis states."""
    if len(states) == 2**num_qubits:
        return amplitudes
    vector = np.zeros(2**num_qubits, dtype=complex)
    vector[states] = amplitudes
    return vector


def _in_sector(formulas: Sequence[Trotter], step: SectorStep, width: int) -> Iterator[np.ndarray]:
    @functools.lru_cache(maxsize=1)
    def action(formula: Trotter) -> Factor:
        scheme, steps = scheme_of(formula), formula.steps
        if step.by_eigensystem(scheme, steps * formulas.count(formula)):
            angles, basis = step.eigensystem(scheme, formula.time / steps)
            return (basis * np.exp(1j * angles * steps) @ basis.conj().T).dot
        actions = step.actions(scheme, sum(own.steps for own in formulas))
        one = actions(step.stages(scheme, formula.time / steps))
        return lambda vector: functools.reduce(
            lambda own, _: one(own), tracked(range(steps), "evolving"), vector
        )

    amplitudes = step.sector.amplitudes
    for formula in tracked(formulas, "evolving"):
        amplitudes = action(formula)(amplitudes) * np.exp(-1j * formula.constant * formula.time)
        yield embedded(amplitudes, step.sector.states, width)


def on_aer(
    formulas: Sequence[Trotter | TimeOrdered], state: State, simulator: object
) -> Iterator[np.ndarray]:
    """Run the circuits of formulas in turn, and yield the state after each."""
    gates = [
        own.steps * own.repeating_unit_size() if isinstance(own, Trotter) else own.size
        for own in formulas
    ]
    seconds = _simulator.gate_seconds(sum(gates), state.num_qubits)
    limit = _simulator.MAX_SECONDS if simulator is None else math.inf
    if max(gates) > _simulator.MAX_AER_GATES or seconds > limit:
        raise TooLargeError(
            f"about {sum(gates):.1e} gates on {state.num_qubits} qubits are too many for Aer; "
            "allow a larger error"
        )

    def states() -> Iterator[np.ndarray]:
        vector = _simulator.evolved(np.ones(1), state.circuit(), simulator)
        for formula in tracked(formulas, "evolving"):
            with blocking(
                "running on Aer", long=seconds > len(formulas) * _simulator.QUICK_SECONDS
            ):
                vector = _simulator.evolved(vector, formula.circuit(), simulator)
            yield vector

    return states()
