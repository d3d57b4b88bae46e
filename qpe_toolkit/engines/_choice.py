"""Choose the engine for a backend."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import TooLargeError, collected_warnings, warn
from qpe_toolkit._progress import progress
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._fidelity import has_noise_model
from qpe_toolkit.engines.aer._engine import AerEngine
from qpe_toolkit.engines.aer._own_powers import stray_power
from qpe_toolkit.engines.aer._simulator import MAX_AER_QUBITS, QUICK_SECONDS
from qpe_toolkit.engines.hardware._ibm import is_ibm_name
from qpe_toolkit.engines.lanczos._engine import EXACT_SECONDS, LanczosEngine
from qpe_toolkit.engines.spectral._engine import SpectralEngine
from qpe_toolkit.engines.spectral._routes import routes
from qpe_toolkit.engines.spectral._sector import Sector
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates._symbolic import (
    require_bound,
)
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix, SupportsPauliSum

BackendLike: TypeAlias = str | BackendV2 | BaseSamplerV2

_NAMES = ("auto", "aer", "spectral", "lanczos")
_EXACT_METHODS = ("automatic", "statevector")
_SMALLER = "use a smaller system or active space, or build the circuits with plan_energy"


@progress("simulating")
def simulate(
    experiment: Experiment,
    shots: int,
    backend: BackendLike,
    rng: np.random.Generator,
    aim: Aim | None = None,
) -> Outcome:
    """Take ``shots`` of each circuit, on a backend that is no device.

    Without the ``aim`` of an analysis that allows for a quadrature, the engine is an exact one.
    """
    with collected_warnings() as warnings, _within_memory():
        engine = _engine_for(experiment, shots, backend, aim)
        with _with_advice():
            outcome = engine.run(rng)
    return replace(outcome, warnings=tuple(warnings))


@contextlib.contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise TooLargeError(f"the simulation does not fit in the memory; {_SMALLER}") from None


@contextlib.contextmanager
def _with_advice() -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"{error}; {_SMALLER}") from None


@progress("simulating")
def distribution(experiment: PhaseExperiment, backend: BackendLike) -> np.ndarray:
    """Return the exact P(q)."""
    if is_device(backend):
        raise ValueError("a device or a sampler gives shots, not exact probabilities")
    engine = _engine_for(experiment, 1, backend, None)
    assert not isinstance(engine, LanczosEngine)
    return engine.distribution()


def require_exact(backend: BackendLike) -> None:
    """Refuse the Lanczos engine, for a job whose result has no room for its error."""
    if backend == "lanczos":
        raise ValueError(
            "the backend 'lanczos' approximates the levels, and serves only to estimate an energy "
            "or a phase; use 'spectral' or 'auto', which are exact here"
        )


def require_ideal(backend: BackendLike, advice: str) -> None:
    """Refuse a backend that cannot give a state vector."""
    require_exact(backend)
    if is_device(backend) or has_noise_model(backend) or getattr(backend, "coupling_map", None):
        raise ValueError(f"a device, a sampler or a noisy simulator gives no state; {advice}")
    options = getattr(backend, "options", None)
    if options and (options.method not in _EXACT_METHODS or options.precision != "double"):
        raise ValueError(
            "only a state vector in double precision keeps a state's error, but the simulator has "
            f"method={options.method!r} and precision={options.precision!r}"
        )


def is_device(backend: Any) -> bool:
    """Check a user's backend, and tell a device or a sampler from our engines and Aer."""
    if isinstance(backend, str) and (backend in _NAMES or is_ibm_name(backend)):
        return backend not in _NAMES
    if isinstance(backend, BackendV2 | BaseSamplerV2):
        aer = sys.modules.get("qiskit_aer")
        return aer is None or not isinstance(backend, aer.AerSimulator)
    names = f"backend must be {', '.join(map(repr, _NAMES))}"
    if isinstance(backend, str):
        raise ValueError(f"{names}, or a device's name such as 'fake_torino', got {backend!r}")
    raise TypeError(f"{names}, a BackendV2 or a BaseSamplerV2, got {type(backend).__name__}")


def require_simulable(operator: Hamiltonian, state: State, backend: BackendLike) -> None:
    """Refuse a system that no named engine can hold, before time goes into planning it."""
    has_steps = isinstance(operator, SupportsPauliSum) and not isinstance(operator, SupportsMatrix)
    if not has_steps or backend not in _NAMES:
        return
    if operator.num_qubits >= MAX_AER_QUBITS:
        try:
            Sector(split_constant(operator.pauli_sum)[1], (0,), state)
        except TooLargeError as error:
            raise TooLargeError(
                f"{operator.num_qubits} qubits are too many for Aer, and {error}; {_SMALLER}"
            ) from None


def _engine_for(
    experiment: Experiment, shots: int, backend: BackendLike, aim: Aim | None
) -> AerEngine | SpectralEngine | LanczosEngine:
    """Return the engine that runs ``experiment``, or say what to do instead."""
    require_bound(experiment.unitary.parameters, "a simulation")
    if aim is None:
        require_exact(backend)
    simulator = None if isinstance(backend, str) else backend
    if stray := stray_power(experiment):
        if backend in ("spectral", "lanczos"):
            raise ValueError(f"{stray}, so it has no spectrum for the {backend} engine; use 'aer'")
        warn(f"{stray}; the circuit runs as it is built, and its outcomes need be no eigenphases")
        return AerEngine(experiment, shots, simulator)
    if not experiment.spectral:
        if backend in ("spectral", "lanczos"):
            raise ValueError(f"the {backend} engine cannot run this method's circuits; use 'aer'")
        return AerEngine(experiment, shots, simulator)
    if backend not in ("auto", "spectral", "lanczos"):
        try:
            return AerEngine(experiment, shots, simulator)
        except TooLargeError as error:
            raise TooLargeError(
                f"{error}; use the backend 'spectral', which gives the same distribution, "
                "or ask for less precision"
            ) from None
    aer = None
    if backend == "auto":
        with contextlib.suppress(TooLargeError):
            aer = AerEngine(experiment, shots)
    if aer is not None and aer.seconds <= QUICK_SECONDS:
        return aer
    try:
        with _with_advice():
            return _from_spectrum(experiment, shots, backend, aim)
    except TooLargeError:
        if aer is None:
            raise
        return aer


def _from_spectrum(
    experiment: Experiment, shots: int, backend: BackendLike, aim: Aim | None
) -> SpectralEngine | LanczosEngine:
    """Return the engine that was named, or else the exact one unless it is slow and the slower."""
    ways = routes(experiment.unitary, experiment.state)
    if aim is not None and backend == "lanczos":
        return LanczosEngine(experiment, shots, ways, aim)
    if aim is not None and backend == "auto":
        with contextlib.suppress(TooLargeError):
            if (exact := ways.seconds(experiment.signal_bits)) > EXACT_SECONDS:
                lanczos = LanczosEngine(experiment, shots, ways, aim)
                if lanczos.seconds < exact:
                    return lanczos
    return SpectralEngine(experiment, shots, ways)
