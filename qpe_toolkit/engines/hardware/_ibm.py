"""IBM's service, reached through qiskit-ibm-runtime, which alone holds the user's account."""

import contextlib
import copy
import difflib
import os
import re
import secrets
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any

from qpe_toolkit._errors import JobError
from qpe_toolkit._extras import require_extra

#: The service's limit on the shots of one job, from its documentation.
MAX_EXECUTIONS = 10_000_000
#: Its limit on the two-qubit gates of one circuit.
MAX_TWO_QUBIT_GATES = 5_000_000

_MODULE = "qiskit_ibm_runtime"
_STATES = {"INITIALIZING": "queued", "VALIDATING": "queued", "ERROR": "failed"}
#: A job in the queue is first asked after at this interval in seconds, since it may be quick.
_FIRST_PAUSE = 0.5
#: The interval grows to this, to spare the service during a long wait.
_LONGEST_PAUSE = 30.0
#: The runtime calls these only before it sends a job. What is not listed counts as perhaps sent,
#: so that a change in the runtime cannot lead to a second job.
_BEFORE_SENDING = {
    "prepare",
    "quantum_program_to_2_0",
    "validate_isa_circuits",
    "RuntimeOptions.validate",
    "QiskitRuntimeService._check_instance_usage",
    "IBMBackend.check_faulty",
    "IBMBackend.status",
}
#: The HTTP statuses of a request that is malformed or not allowed. Others, such as "too many
#: jobs", may answer the runtime's own retry of a request that did arrive.
_REFUSALS = (400, 401, 403, 404, 422)


def is_ibm_name(name: str) -> bool:
    """Tell whether a name is that of a device or of a fake one."""
    return name.startswith(("ibm_", "fake_"))


def is_runtime_instance(candidate: Any, name: str) -> bool:
    """Test against a class of the runtime, without importing it: an instance would have done so."""
    kind = getattr(sys.modules.get(_MODULE), name, None)
    return isinstance(kind, type) and isinstance(candidate, kind)


def is_fake(backend: Any) -> bool:
    """Tell whether a backend is one of the runtime's fakes, as it ships."""
    return type(backend).__module__.startswith(f"{_MODULE}.fake_provider")


def open_fake_backend(name: str) -> Any:
    """Return the fake device of a name such as ``"fake_torino"``."""
    provider = require_extra(f"{_MODULE}.fake_provider", "ibm")
    fakes = {getattr(kind, "backend_name", None): kind for kind in vars(provider).values()}
    if name not in fakes:
        near = difflib.get_close_matches(name, [key for key in fakes if key], n=1, cutoff=0)
        raise ValueError(f"there is no backend {name!r}; the nearest name is {near[0]!r}")
    return fakes[name]()


def open_saved_service() -> Any:
    """Open the user's saved account."""
    runtime = require_extra(_MODULE, "ibm")
    try:
        return runtime.QiskitRuntimeService()
    except Exception as error:
        raise ValueError(
            f"the IBM Quantum account cannot be opened: {hide_tokens(error)}; "
            "save one with QiskitRuntimeService.save_account"
        ) from None


def open_real_backend(name: str) -> Any:
    """Return a device of the user's saved account."""
    service = open_saved_service()
    try:
        return service.backend(name)
    except Exception as error:
        raise ValueError(f"the backend {name!r} cannot be opened: {hide_tokens(error)}") from None


def make_sampler(backend: Any) -> Any:
    """Return the runtime's sampler, since a device's own ``run`` raises."""
    return require_extra(_MODULE, "ibm").Sampler(mode=backend)


def make_tag() -> str:
    """Return a name for a job that no other has."""
    return f"qpe-{secrets.token_hex(8)}"


@contextlib.contextmanager
def report_submission_errors(name: str, advice: str) -> Iterator[None]:
    """Turn an error in submitting into a `JobError`.

    Its status is ``"failed"`` if there is surely no job. Otherwise it is ``"unknown"``, and the
    ``advice`` says how to find out.
    """
    try:
        yield
    except Exception as error:
        if _is_surely_unsent(error):
            message = f"{name} did not take the job: {hide_tokens(error)}; nothing was submitted"
            raise JobError(message, "failed") from None
        raise JobError(f"{name} did not confirm the job: {hide_tokens(error)}{advice}") from None


def _is_surely_unsent(error: BaseException) -> bool:
    """Tell whether an error in submitting came before the request, or is the service's refusal."""
    calls = _list_runtime_calls(error)
    # The runtime replaces its client's error, which has the status, by one that has only text.
    status = getattr(error.__context__, "status_code", None)
    refused = status in _REFUSALS and calls[-1:] == ["QiskitRuntimeService._run"]
    return refused or not _BEFORE_SENDING.isdisjoint(calls)


def _list_runtime_calls(error: BaseException) -> list[str]:
    """Return the runtime's functions through which an error has passed, outermost first."""
    calls = []
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if _MODULE in frame.f_globals.get("__name__", ""):
            calls.append(frame.f_code.co_qualname)
    return calls


def find_job(service: Any, tag: str, job_id: str | None) -> Any:
    """Return a job by its id, or else by its tag; None if no instance of the account has it.

    Raises:
        JobError: It was not found, but some instance could not be searched.
    """
    # A search moves a service to the instance that it asks, so the user's own is left alone.
    service = copy.copy(service)
    unsearched = []
    names = {service.active_instance(): "in use"}
    try:
        names |= {instance["crn"]: repr(instance["name"]) for instance in service.instances()}
    except Exception as error:
        unsearched.append(f"the account's instances cannot be listed ({hide_tokens(error)})")
    for instance, name in names.items():
        try:
            job = _search_instance(service, instance, tag, job_id)
            if job is not None:
                return job
        except Exception as error:
            unsearched.append(f"the instance {name} cannot be searched ({hide_tokens(error)})")
    if unsearched:
        doubt = f"where job {job_id} is" if job_id else "whether the job was submitted"
        raise JobError(
            f"it is unknown {doubt}, since {' and '.join(unsearched)}; "
            "keep the record, and resume it later"
        )
    return None


def _search_instance(service: Any, instance: str, tag: str, job_id: str | None) -> Any:
    for job in service.jobs(instance=instance, job_tags=[tag], include_mocks=True):
        if job_id is None or job_id == job.job_id():
            return job
    if job_id is None:
        return None
    # Its owner may have changed its tags.
    try:
        return service.job(job_id)
    except sys.modules[_MODULE].RuntimeJobNotFound:
        return None


def fetch_result(job: Any, name: str, advice: str, *, wait: bool) -> Any:
    """Return a job's result, or raise a `JobError` that says why it has none."""
    pause = _FIRST_PAUSE
    with report_service_errors(f"{name} cannot be fetched", advice):
        status = fetch_status(job)
        while wait and status in ("queued", "running"):
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
            status = fetch_status(job)
        if status in ("failed", "cancelled"):
            ended = "failed" if status == "failed" else "was cancelled"
            raise JobError(f"{name} {ended}: {_fetch_reason(job)}", status)
        if status != "done":
            raise JobError(f"{name} is still {status}{advice}", status)
        return job.result()


def fetch_status(job: Any) -> str:
    """Return ``"queued"``, ``"running"``, ``"done"``, ``"failed"`` or ``"cancelled"``."""
    status = job.status()
    name = str(getattr(status, "name", status)).upper()
    return _STATES.get(name, name.lower())


def _fetch_reason(job: Any) -> str:
    """Return why a job failed or was cancelled.

    The runtime's message omits the reason of a cancellation, which has no public name.
    """
    reason = getattr(job, "_reason", None) or ""
    try:
        message = job.error_message() or ""
    except Exception as error:  # The job's own failure is the one to raise, and this goes with it.
        message = "" if reason else f"its reason could not be fetched ({hide_tokens(error)})"
    text = message if reason in message else f"{message} {reason}"
    return hide_tokens(text) if text else "the service gives no reason"


@contextlib.contextmanager
def report_service_errors(
    doing: str, advice: str = "", *, status: str = "unknown"
) -> Iterator[None]:
    """Turn whatever the service raises into a `JobError` that shows no credentials."""
    try:
        yield
    except JobError:
        raise
    except Exception as error:
        raise JobError(f"{doing}: {hide_tokens(error)}{advice}", status) from None


def _list_saved_tokens() -> list[str | None]:
    """Return the tokens of the saved accounts. An unreadable file gave the service none either."""
    if _MODULE not in sys.modules:
        return []
    try:
        accounts = sys.modules[_MODULE].QiskitRuntimeService.saved_accounts()
    except Exception:  # An error raised here would show the message that is being scrubbed.
        return []
    return [account.get("token") for account in accounts.values()]


def hide_tokens(message: object) -> str:
    """Return a message of the service in one line, without anything that is or may be a token."""
    text = " ".join(str(getattr(message, "message", message)).split()) or type(message).__name__
    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    tokens += _list_saved_tokens()
    for token in filter(None, tokens):
        text = text.replace(str(token), "[hidden]")
    return re.sub(r"(?<=Bearer )\S+|[\w-]{36,}", "[hidden]", text).rstrip(".")
