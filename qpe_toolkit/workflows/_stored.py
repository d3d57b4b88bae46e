"""Open stored files: plans, results, and the records of jobs and sweeps."""

import contextlib
from collections.abc import Iterator
from typing import Any

from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike
from qpe_toolkit.estimation._phase import PhasePlan
from qpe_toolkit.estimation._plan import Plan
from qpe_toolkit.formats._text import as_text, decode_stored_text, name_source_in_errors, read_bytes
from qpe_toolkit.storage._converter import from_stored
from qpe_toolkit.storage._results import Result
from qpe_toolkit.storage._stored_files import (
    JOB_RECORD,
    StoredFile,
    parse_json,
    parse_stored,
    report_damage,
)
from qpe_toolkit.workflows import _version_1


def load_plan(path: PathLike) -> Plan:
    """Read a stored plan.

    Args:
        path: A file that `Plan.save` wrote, a stored result, or the record of a job.

    Returns:
        The plan as it was stored. Nothing is planned again.

    Raises:
        FormatError: The file is missing, damaged, of another kind or of a later format version.
    """
    with open_stored(path, "plan", "result", JOB_RECORD) as stored:
        return read_plan(stored)


def load_result(path: PathLike) -> Any:
    """Read a stored result.

    Args:
        path: A file that the ``save`` of a result wrote, such as that of an `EnergyResult`, a
            `PhaseResult` or a `Sweep`.

    Returns:
        The result as it was stored, of the class that saved it. Nothing is analysed again.

    Raises:
        FormatError: The file is missing, damaged, of another kind or of a later format version.
    """
    with open_stored(path, "result") as stored:
        if stored.version == 1:
            return _version_1.read_result(stored.content)
        return from_stored(stored.content, Result)


@contextlib.contextmanager
def open_stored(path: PathLike, *kinds: str) -> Iterator[StoredFile]:
    """Give a file of one of these ``kinds``. What goes wrong in the block is a `FormatError`."""
    with name_source_in_errors(path):
        text = decode_stored_text(read_bytes(path, any_size=True))
        stored = parse_stored(text, *kinds)
        with report_damage():
            yield stored


def read_plan(stored: StoredFile) -> Plan:
    """Return the plan of an energy, which a plan, a result and a job record keep under one key."""
    if stored.kind != "plan" and stored.content.get("plan") is None:
        raise FormatError(f"this {stored.kind} holds no plan for an energy")
    if stored.version == 1:
        return _version_1.read_plan(stored.content["plan"])
    return from_stored(stored.content["plan"], Plan)


def read_phase_plan(stored: StoredFile) -> PhasePlan:
    """Return the plan in the record of a job that `estimate_phase` sent."""
    if stored.version == 1:
        return _version_1.read_phase_plan(stored.content["phase_plan"])
    return from_stored(stored.content["phase_plan"], PhasePlan)


def read_json(path: PathLike) -> Any:
    """Return what a user's file of JSON holds, however it was saved."""
    with name_source_in_errors(path):
        return parse_json(as_text(read_bytes(path, any_size=True)))
