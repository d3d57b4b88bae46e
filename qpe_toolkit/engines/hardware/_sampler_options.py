"""The options of the runtime's samplers: those that the toolkit reads, refuses and adds."""

import copy
import math
from typing import Any, NoReturn

from qiskit import QuantumCircuit

from qpe_toolkit._errors import warn
from qpe_toolkit._extras import require_extra
from qpe_toolkit._mitigation import Mitigation
from qpe_toolkit.engines.hardware._ibm import hide_tokens, is_runtime_instance

_TWIRLING = ("twirling.enable_gates", "twirling.enable_measure")
#: The sampler's usual number of twirls. It is set, so that the shots that it takes are known.
_RANDOMIZATIONS = 32


def get_option(sampler: Any, name: str) -> Any:
    """Return an option such as ``"execution.rep_delay"``, or None if it is absent or unset."""
    setting = getattr(sampler, "options", None)
    for key in name.split("."):
        setting = getattr(setting, key, None)
    return setting if isinstance(setting, int | float | str) else None


def get_time_limit(sampler: Any) -> int | None:
    """Return the user's limit, from either place where the runtime looks for it."""
    for name in ("max_execution_time", "environment.max_execution_time"):
        limit = get_option(sampler, name)
        if limit:
            return limit
    return None


def takes_job_options(sampler: Any) -> bool:
    """Tell whether a sampler's jobs can carry a tag and a time limit."""
    options = getattr(sampler, "options", None)
    return hasattr(options, "environment") and hasattr(options, "max_execution_time")


def add_job_options(sampler: Any, tag: str, limit: int) -> Any:
    """Return a copy whose jobs have a time limit, and a tag to be found by if their id is lost."""
    if not takes_job_options(sampler):
        return sampler
    sampler = _copy_with_options(sampler)
    earlier_tags = sampler.options.environment.job_tags or ()
    sampler.options.environment.job_tags = [*earlier_tags, tag]
    sampler.options.max_execution_time = get_time_limit(sampler) or limit
    return sampler


def add_mitigation_options(sampler: Any, mitigation: Mitigation, *, has_rzz: bool) -> Any:
    """Return a copy that twirls and decouples as asked. What a user has turned on is kept."""
    if not hasattr(getattr(sampler, "options", None), "twirling"):
        warn(
            f"a {type(sampler).__name__} has no options for mitigation, so the job is neither "
            "twirled nor decoupled; pass the backend itself, or a qiskit_ibm_runtime.Sampler"
        )
        return sampler
    sampler = _copy_with_options(sampler)
    twirling = sampler.options.twirling
    if mitigation.twirling and not get_option(sampler, "twirling.enable_gates"):
        twirling.enable_gates = True
        if has_rzz:
            twirling.group = "local_pauli"
    if mitigation.readout:
        twirling.enable_measure = True
    if (mitigation.twirling or mitigation.readout) and not _list_twirling_sizes(sampler):
        twirling.num_randomizations = _RANDOMIZATIONS
    if mitigation.decoupling and not get_option(sampler, "dynamical_decoupling.enable"):
        decoupling = sampler.options.dynamical_decoupling
        decoupling.enable = True
        decoupling.sequence_type = "XpXm"
        decoupling.skip_reset_qubits = True
    return sampler


def _copy_with_options(sampler: Any) -> Any:
    sampler = copy.copy(sampler)
    # The server-side sampler has its options under a private name, with no setter.
    name = "options" if "options" in vars(sampler) else "_options"
    setattr(sampler, name, copy.deepcopy(sampler.options))
    return sampler


def count_shots_taken(sampler: Any, shots: int) -> int:
    """Return the shots that are really taken, since twirling rounds them up to equal batches."""
    sizes = _list_twirling_sizes(sampler)
    if not sizes:
        return shots
    return sizes[0] * math.ceil(shots / sizes[0])


def require_usable(sampler: Any, backend: Any, circuits: list[QuantumCircuit], shots: int) -> None:
    """Refuse options with which a job would fail, or give anything but the counts of its shots."""
    _require_plain_execution(sampler, backend)
    if any(circuit.has_control_flow_op() for circuit in circuits):
        for name in (*_TWIRLING, "dynamical_decoupling.enable"):
            if get_option(sampler, name):
                cause = "which dynamic circuits forbid; turn it off, or use method='robust'"
                _refuse_option(sampler, name, cause)
    if len(_list_twirling_sizes(sampler)) == 2:
        cause = (
            "which with shots_per_randomization overrides the shots; leave one of them at 'auto'"
        )
        _refuse_option(sampler, "twirling.num_randomizations", cause)
    if not getattr(getattr(sampler, "mode", None), "_active", True):
        raise ValueError("the sampler's session is closed; make a sampler in a new one")
    if is_runtime_instance(sampler, "Sampler"):
        # This is what the sampler's run does first, and it has no way to send anything.
        prepare = require_extra("qiskit_ibm_runtime.executor_sampler.prepare", "ibm").prepare
        try:
            prepare(circuits, sampler.options, shots, backend=backend)
        except Exception as error:
            raise ValueError(
                f"the sampler's options do not suit these circuits: {hide_tokens(error)}"
            ) from None


def _require_plain_execution(sampler: Any, backend: Any) -> None:
    if get_option(sampler, "execution.meas_type") not in (None, "classified"):
        cause = "which gives no counts; set it to 'classified'"
        _refuse_option(sampler, "execution.meas_type", cause)
    if get_option(sampler, "execution.init_qubits") is False:
        cause = "so a shot would start where the last one ended; set it to True"
        _refuse_option(sampler, "execution.init_qubits", cause)
    low, high = getattr(backend, "rep_delay_range", None) or (0, math.inf)
    delay = get_option(sampler, "execution.rep_delay")
    if delay is not None and not low <= delay <= high:
        cause = f"outside the device's range of {low:g} to {high:g} seconds"
        _refuse_option(sampler, "execution.rep_delay", cause)


def _refuse_option(sampler: Any, name: str, cause: str) -> NoReturn:
    raise ValueError(f"the sampler's option {name} is {get_option(sampler, name)!r}, {cause}")


def _list_twirling_sizes(sampler: Any) -> list[int]:
    """If the sampler twirls, return the number of batches and their shots, where they are set."""
    if not any(get_option(sampler, name) for name in _TWIRLING):
        return []
    names = ("twirling.num_randomizations", "twirling.shots_per_randomization")
    sizes = [get_option(sampler, name) for name in names]
    return [size for size in sizes if isinstance(size, int)]
