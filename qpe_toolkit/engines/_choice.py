"""Choose the engine for a backend."""

import contextlib
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from qiskit.providers import BackendV2

from qpe_toolkit._checks import require_choice
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines._aer import MAX_AER_QUBITS, AerEngine
from qpe_toolkit.engines._sector import Sector
from qpe_toolkit.engines._spectral import SpectralEngine
from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._paulis import split_constant
from qpe_toolkit.problems._problem import Hamiltonian
from qpe_toolkit.problems._states import State

BackendLike: TypeAlias = str | BackendV2

_NAMES = ("auto", "aer", "spectral")
#: ``"auto"`` runs the circuit itself while that takes about this long.
_QUICK_SECONDS = 1.0
_SMALLER = "use a smaller system or active space, or build the circuits with plan_energy"


class Engine(Protocol):
    """Something that runs one experiment."""

    name: str
    noisy: bool

    def distribution(self) -> np.ndarray:
        """Return the exact P(q)."""

    def sample(self, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Return the counts of ``shots`` outcomes."""


@dataclass(frozen=True)
class Outcome:
    """The counts of each experiment of a run, and the engine that gave them."""

    counts: list[dict[int, int]]
    engine: str


def run(
    experiments: list[PhaseExperiment], shots: int, backend: BackendLike, rng: np.random.Generator
) -> Outcome:
    """Take ``shots`` of each experiment."""
    engines = [engine_for(experiment, backend) for experiment in experiments]
    if engines[0].noisy:
        warn("the simulator is noisy, and the interval allows only for a flat floor of noise")
    return Outcome([engine.sample(shots, rng) for engine in engines], engines[0].name)


def require_backend(backend: Any) -> None:
    """Check a user's backend."""
    if isinstance(backend, str):
        require_choice("backend", backend, _NAMES)
        return
    from qiskit_aer import AerSimulator

    if not isinstance(backend, AerSimulator):
        raise TypeError(
            f"backend must be one of {', '.join(map(repr, _NAMES))} or an AerSimulator, "
            f"got {type(backend).__name__}"
        )


def require_simulable(operator: Hamiltonian, state: State, backend: BackendLike) -> None:
    """Refuse a system that no named engine can hold, before time goes into planning it."""
    if isinstance(operator, HermitianMatrix) or not isinstance(backend, str):
        return
    if operator.num_qubits >= MAX_AER_QUBITS:
        try:
            Sector(split_constant(operator)[1], (0,), state)
        except TooLargeError as error:
            raise TooLargeError(
                f"{operator.num_qubits} qubits are too many for Aer, and {error}; {_SMALLER}"
            ) from None


def engine_for(experiment: PhaseExperiment, backend: BackendLike) -> Engine:
    """Return the engine that runs ``experiment``, or say what to do instead."""
    require_backend(backend)
    if backend not in ("auto", "spectral"):
        try:
            return AerEngine(experiment, None if isinstance(backend, str) else backend)
        except TooLargeError as error:
            raise TooLargeError(
                f"{error}; use the backend 'spectral', which gives the same distribution, "
                "or ask for less precision"
            ) from None
    aer = None
    if backend == "auto":
        with contextlib.suppress(TooLargeError):
            aer = AerEngine(experiment)
    if aer is not None and aer.seconds <= _QUICK_SECONDS:
        return aer
    try:
        return SpectralEngine(experiment)
    except TooLargeError as error:
        if aer is not None:
            return aer
        raise TooLargeError(f"{error}; {_SMALLER}") from None
