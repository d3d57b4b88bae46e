"""All that touches qiskit-ibm-runtime, which alone holds the user's account."""

import contextlib
import copy
import difflib
import os
import re
import secrets
import sys
from collections.abc import Iterator
from typing import Any

from qpe_toolkit._errors import JobError
from qpe_toolkit._extras import require_extra

#: The service's limits, from its documentation: on a job, and on a circuit.
MAX_EXECUTIONS, MAX_TWO_QUBIT_GATES = 10_000_000, 5_000_000

_MODULE = "qiskit_ibm_runtime"
_STATES = {"INITIALIZING": "queued", "VALIDATING": "queued", "ERROR": "failed"}


def is_ibm_name(name: str) -> bool:
    """Tell whether a name is that of a device or of a fake one."""
    return name.startswith(("ibm_", "fake_"))


def is_instance(value: Any, name: str) -> bool:
    """Test against a class of the runtime, without importing it: an instance would have done so."""
    kind = getattr(sys.modules.get(_MODULE), name, None)
    return isinstance(kind, type) and isinstance(value, kind)


def is_fake(backend: Any) -> bool:
    """Tell whether a backend is one of the runtime's fakes, as it ships."""
    return type(backend).__module__.startswith(f"{_MODULE}.fake_provider")


def fake_backend(name: str) -> Any:
    """Return the fake device of a name such as ``"fake_torino"``."""
    provider = require_extra(f"{_MODULE}.fake_provider", "ibm")
    fakes = {getattr(kind, "backend_name", None): kind for kind in vars(provider).values()}
    if name not in fakes:
        near = difflib.get_close_matches(name, [key for key in fakes if key], n=1, cutoff=0)
        raise ValueError(f"there is no backend {name!r}; the nearest name is {near[0]!r}")
    return fakes[name]()


def saved_service() -> Any:
    """Open the user's saved account."""
    runtime = require_extra(_MODULE, "ibm")
    try:
        return runtime.QiskitRuntimeService()
    except Exception as error:
        raise ValueError(
            f"the IBM Quantum account cannot be opened: {scrubbed(error)}; "
            "save one with QiskitRuntimeService.save_account"
        ) from None


def real_backend(name: str) -> Any:
    """Return a device of the user's saved account."""
    service = saved_service()
    try:
        return service.backend(name)
    except Exception as error:
        raise ValueError(f"the backend {name!r} cannot be opened: {scrubbed(error)}") from None


def sampler_for(backend: Any) -> Any:
    """Return the runtime's sampler, since a device's own ``run`` raises."""
    return require_extra(_MODULE, "ibm").Sampler(mode=backend)


def new_tag() -> str:
    """Return a name for a job that no other has."""
    return f"qpe-{secrets.token_hex(8)}"


def tagged(sampler: Any, tag: str) -> Any:
    """Return a sampler whose jobs carry ``tag``, to be found by if their id is lost."""
    if not hasattr(getattr(sampler, "options", None), "environment"):
        return sampler
    sampler = copy.copy(sampler)
    sampler.options = copy.deepcopy(sampler.options)
    sampler.options.environment.job_tags = [*(sampler.options.environment.job_tags or ()), tag]
    return sampler


def status_of(job: Any) -> str:
    """Return ``"queued"``, ``"running"``, ``"done"``, ``"failed"`` or ``"cancelled"``."""
    status = job.status()
    name = str(getattr(status, "name", status)).upper()
    return _STATES.get(name, name.lower())


def failure_of(job: Any) -> str:
    """Return why a job failed."""
    with contextlib.suppress(Exception):
        if message := job.error_message():
            return scrubbed(message)
    return "the service gives no reason"


@contextlib.contextmanager
def service_call(doing: str, advice: str = "", *, status: str = "unknown") -> Iterator[None]:
    """Turn whatever the service raises into a `JobError` that shows no credentials."""
    try:
        yield
    except JobError:
        raise
    except Exception as error:
        raise JobError(f"{doing}: {scrubbed(error)}{advice}", status) from None


def scrubbed(message: object) -> str:
    """Return a message of the service in one line, without anything that is or may be a token."""
    text = " ".join(str(getattr(message, "message", message)).split()) or type(message).__name__
    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    with contextlib.suppress(Exception):
        accounts = sys.modules[_MODULE].QiskitRuntimeService.saved_accounts()
        tokens += [account.get("token") for account in accounts.values()]
    for token in filter(None, tokens):
        text = text.replace(str(token), "[hidden]")
    return re.sub(r"(?<=Bearer )\S+|[\w-]{36,}", "[hidden]", text).rstrip(".")
