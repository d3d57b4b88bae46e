"""Choose the engine for what a user passes as ``backend``."""

import sys
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

# The default engine loads the other built-in ones, so that no run waits for an import.
import qpe_toolkit.engines._automatic  # noqa: F401
from qpe_toolkit._counts import Outcome
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit._quadrature import Aim
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.engines._automatic import Automatic
from qpe_toolkit.engines._base import SMALLER_SYSTEM, Engine
from qpe_toolkit.engines._catalogue import ENGINES
from qpe_toolkit.engines.aer._engine import NO_STATE, Aer
from qpe_toolkit.engines.aer._simulator import MAX_AER_QUBITS
from qpe_toolkit.engines.hardware._device import Device
from qpe_toolkit.engines.hardware._engine import LocalDevice, PaidDevice
from qpe_toolkit.engines.hardware._ibm import is_ibm_name
from qpe_toolkit.engines.hardware._recorder import Recorder
from qpe_toolkit.engines.spectral._subspace import Subspace
from qpe_toolkit.gates._paulis import split_constant
from qpe_toolkit.gates._symbolic import require_bound
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix, SupportsPauliSum

BackendLike: TypeAlias = str | BackendV2 | BaseSamplerV2


def choose_engine(backend: BackendLike, recorder: Recorder, *, seeded: bool = True) -> Engine:
    """Return the engine for any backend.

    Args:
        backend: What the user has passed.
        recorder: What keeps the record of the jobs, if they are paid for.
        seeded: Whether a sampler's own seed is to give way to the call's.
    """
    if not is_device(backend):
        return choose_simulator(backend)
    device = Device.from_backend(backend)
    if device.paid:
        return PaidDevice(device, recorder)
    return LocalDevice(device, seeded=seeded)


def choose_simulator(backend: BackendLike) -> Engine:
    """Return the engine for a listed name, or for a user's ``AerSimulator``."""
    if is_device(backend):
        raise ValueError("a device or a sampler is no simulator")
    if isinstance(backend, str):
        return ENGINES.find_class(backend)()
    return Aer(backend)


def is_device(backend: Any) -> bool:
    """Check a user's backend, and tell a device or a sampler from our engines and Aer."""
    choices = f"backend must be {', '.join(map(repr, ENGINES.entries))}"
    if isinstance(backend, str):
        if backend in ENGINES.entries:
            return False
        if is_ibm_name(backend):
            return True
        raise ValueError(f"{choices}, or a device's name such as 'fake_torino', got {backend!r}")
    if not isinstance(backend, BackendV2 | BaseSamplerV2):
        raise TypeError(f"{choices}, a BackendV2 or a BaseSamplerV2, got {type(backend).__name__}")
    # Aer is slow to import, and one of its simulators would have done so already.
    aer = sys.modules.get("qiskit_aer")
    return aer is None or not isinstance(backend, aer.AerSimulator)


def is_paid(backend: BackendLike) -> bool:
    """Tell whether a backend charges for its jobs. A name is judged without asking the service."""
    if isinstance(backend, str) and backend.startswith("ibm_"):
        return True
    return is_device(backend) and Device.from_backend(backend).paid


def is_noiseless(backend: BackendLike) -> bool:
    """Tell whether a backend is a simulator that is known to have no noise."""
    return not is_device(backend) and choose_simulator(backend).noise.present is False


def skips_gates(backend: BackendLike) -> bool:
    """Tell whether a backend evolves a state from the Hamiltonian's terms, with no circuit."""
    return backend in ("auto", "spectral")


def simulate(
    experiment: Experiment,
    shots: int,
    backend: BackendLike,
    rng: np.random.Generator,
    aim: Aim | None = None,
    *,
    num_runs: int = 1,
) -> Outcome:
    """Take ``shots`` of each circuit, on a backend that is no device.

    Without the ``aim`` of an analysis that allows for a quadrature, the engine is an exact one. A
    call that makes ``num_runs`` such runs has ``"auto"`` choose by the time of them all.
    """
    engine = Automatic(num_runs) if backend == "auto" else choose_simulator(backend)
    return engine.run_experiment(experiment, shots, rng, aim)


@track_progress("simulating")
def compute_distribution(experiment: Experiment, backend: BackendLike) -> np.ndarray:
    """Return the exact probability of each outcome of an experiment with one circuit."""
    if is_device(backend):
        raise ValueError("a device or a sampler gives shots, not exact probabilities")
    require_bound(experiment.unitary.parameters, "a simulation")
    return choose_simulator(backend).compute_distribution(experiment)


def require_ideal(backend: BackendLike, advice: str) -> None:
    """Refuse a backend that cannot give a state vector."""
    if is_device(backend):
        raise ValueError(f"{NO_STATE}; {advice}")
    choose_simulator(backend).require_states(advice)


def require_simulable(operator: Hamiltonian, state: State, backend: BackendLike) -> None:
    """Refuse a system that no named engine can hold, before time goes into planning it."""
    has_steps = isinstance(operator, SupportsPauliSum) and not isinstance(operator, SupportsMatrix)
    is_listed = isinstance(backend, str) and backend in ENGINES.entries
    if not has_steps or not is_listed or operator.num_qubits < MAX_AER_QUBITS:
        return
    if not choose_simulator(backend).holds_amplitudes:
        return
    _, terms = split_constant(operator.pauli_sum)
    try:
        Subspace(terms, (0,), state)
    except TooLargeError as error:
        raise TooLargeError(
            f"{operator.num_qubits} qubits are too many for Aer, and {error}; {SMALLER_SYSTEM}"
        ) from None
