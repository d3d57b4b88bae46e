"""The toolkit's exceptions and its warning."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from qpe_toolkit._progress import hide_bars

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class FormatError(ValueError):
    """A file cannot be read. The message names the file, the cause and any line."""


class TooLargeError(ValueError):
    """A job is beyond an engine or a stated limit. It is raised before memory is taken."""


class PastLimitError(FormatError, TooLargeError):
    """A file, or the Pauli sum that it would make, is beyond one of the limits."""


class NoElectronsToReplaceError(FormatError):
    """A file cannot be read with other electrons or another spin. It may still have sectors."""


class NoLevelError(ValueError):
    """The counts show no level that holds ``min_weight`` of the initial state."""


class JobError(RuntimeError):
    """A job has no result, or none yet.

    Attributes:
        status: ``"queued"``, ``"running"``, ``"failed"``, ``"cancelled"``, or ``"unknown"`` where
            the service cannot be reached or does not know the job.
    """

    def __init__(self, message: str, status: str = "unknown") -> None:
        super().__init__(message)
        self.status = status


class QPEWarning(UserWarning):
    """Input was reinterpreted, or a result falls short of what was asked."""


def warn(message: str) -> None:
    """Issue a `QPEWarning` that points at the caller's line, outside the package."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
        return
    package = Path(__file__).parent
    frame = sys._getframe()
    level = 1
    # A function that shows its progress is called from contextlib.
    while frame.f_back and (
        package in Path(frame.f_code.co_filename).parents or frame.f_globals is vars(contextlib)
    ):
        frame = frame.f_back
        level += 1
    with hide_bars():
        warnings.warn(message, QPEWarning, stacklevel=level)


@contextlib.contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in place of issuing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
