"""Read stored files: plans, results, and the records of jobs and sweeps."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

from qiskit.exceptions import QiskitError

from qpe_toolkit._errors import FormatError
from qpe_toolkit._files import PathLike
from qpe_toolkit._storage import FORMAT_PREFIX, FORMAT_VERSION, JOB_RECORD, Value
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._phase import PhaseResult, decode_phase_result
from qpe_toolkit.estimation._plan import EnergyResult, Plan, decode_energy_result
from qpe_toolkit.formats._text import as_text, naming, read_bytes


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
    if stated not in [FORMAT_PREFIX + kind for kind in kinds]:
        found = f", but a {stated}" if str(stated).startswith(FORMAT_PREFIX) else ""
        raise FormatError(f"{path}: is no {FORMAT_PREFIX}{kinds[0]}{found}")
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


def load_plan(path: PathLike) -> Plan:
    """Read a stored plan.

    Args:
        path: A file that `Plan.save` wrote, a stored result, or the record of a job.

    Returns:
        The plan as it was stored. Nothing is planned again.

    Raises:
        FormatError: The file is missing, damaged, of another kind or of a later format version.
    """
    with reading(path, "plan", "result", JOB_RECORD) as value:
        return Plan(Design.decode(value))


def load_result(path: PathLike) -> EnergyResult | PhaseResult:
    """Read a stored result.

    Args:
        path: A file that the ``save`` of an `EnergyResult` or a `PhaseResult` wrote.

    Returns:
        The result as it was stored. Nothing is analysed again.

    Raises:
        FormatError: The file is missing, damaged, of another kind or of a later format version.
    """
    with reading(path, "result") as value:
        return (decode_phase_result if "phase" in value else decode_energy_result)(value)
