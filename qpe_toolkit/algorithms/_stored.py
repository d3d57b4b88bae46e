"""Files of JSON with a format and a version: plans, results, and records of jobs and sweeps."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qiskit.exceptions import QiskitError

from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike, write_atomically
from qpe_toolkit.algorithms._codec import (
    Value,
    decode_plan,
    decode_result,
    encode_plan,
    encode_result,
)
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._results import EnergyResult, PhaseResult
from qpe_toolkit.problems.formats._refusals import naming
from qpe_toolkit.problems.formats._text import as_text, read_bytes

#: Every version up to this one must stay readable; `tests/algorithms/stored` has files of each.
FORMAT_VERSION = 1
_PREFIX, JOB_RECORD = "qpe-toolkit ", "job record"


def write_stored(path: PathLike, kind: str, value: Value, *, replace: bool = True) -> None:
    """Write a value, with a line for each of its keys."""
    value = {"format": _PREFIX + kind, "format_version": FORMAT_VERSION, **value}
    lines = (
        f" {json.dumps(key)}: {json.dumps(own, allow_nan=False)}" for key, own in value.items()
    )
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", replace=replace)


def read_json(path: PathLike) -> Any:
    """Return what a file of JSON holds, however it was saved."""
    with naming(path):
        text = as_text(read_bytes(path, any_size=True))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}: {error.msg}"
        raise FormatError(f"{path}: is not JSON, or is cut short ({cause})") from None
    except (RecursionError, ValueError):
        raise FormatError(f"{path}: is nested too deeply, or holds too long a number") from None


@contextlib.contextmanager
def reading(path: PathLike, *kinds: str) -> Iterator[Value]:
    """Give a file's value. What goes wrong in decoding it is a `FormatError`."""
    value = read_json(path)
    stated = value.get("format") if isinstance(value, dict) else None
    if stated not in [_PREFIX + kind for kind in kinds]:
        found = f", but a {stated}" if str(stated).startswith(_PREFIX) else ""
        raise FormatError(f"{path}: is no {_PREFIX}{kinds[0]}{found}")
    if type(version := value.get("format_version")) not in (int, float) or not version >= 1:
        raise FormatError(f"{path}: is damaged: its format_version is {version!r}")
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{path}: has format version {version!r}, and this qpe-toolkit reads up to version "
            f"{FORMAT_VERSION}; upgrade it"
        )
    try:
        yield value
    except KeyError as error:
        raise FormatError(f"{path}: is damaged: {error} is missing or unknown") from None
    except (AttributeError, IndexError, OverflowError, QiskitError, TypeError, ValueError) as error:
        raise FormatError(f"{path}: is damaged: {error}") from None


def require_no_record(path: PathLike) -> None:
    """Refuse to write over the record of a job, which may be all that is known of it."""
    if Path(path).is_file():
        with contextlib.suppress(OSError), Path(path).open("rb") as file:
            if f'"{_PREFIX}{JOB_RECORD}"'.encode() in file.read(200):
                raise ValueError(f"{path} is the record of a job, and is not written over")


def save(stored: Any, path: PathLike) -> None:
    """Write a plan or a result."""
    require_no_record(path)
    if isinstance(stored, Plan):
        write_stored(path, "plan", {"plan": encode_plan(stored)})
    else:
        write_stored(path, "result", encode_result(stored))


def load_plan(path: PathLike) -> Plan:
    """Read a plan that `Plan.save` wrote, or the one in a stored result or a job's record.

    Raises:
        FormatError: The file is missing, damaged, of another kind or of a later version.
    """
    with reading(path, "plan", "result", JOB_RECORD) as value:
        return decode_plan(value["plan"])


def load_result(path: PathLike) -> EnergyResult | PhaseResult:
    """Read a result that its ``save`` wrote.

    Raises:
        FormatError: The file is missing, damaged, of another kind or of a later version.
    """
    with reading(path, "result") as value:
        return decode_result(value)
