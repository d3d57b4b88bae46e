"""Stored files: JSON objects that state their format and its version."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from qiskit.exceptions import QiskitError

import qpe_toolkit.storage._qiskit_values  # noqa: F401  (It sets up the converter.)
from qpe_toolkit._errors import FormatError, TooLargeError
from qpe_toolkit._files import PathLike, write_atomically
from qpe_toolkit.storage._converter import Value

#: Every version up to this one must stay readable; `tests/workflows/stored` has files of each.
FORMAT_VERSION = 2
FORMAT_PREFIX = "qpe-toolkit "
JOB_RECORD = "job record"
#: A file that we wrote states its format within so many bytes.
_HEADER_BYTES = 200
_STATED_FORMAT = re.compile(rf'"format"\s*:\s*"{FORMAT_PREFIX}[a-z ]+"')


class StoredFile(NamedTuple):
    """What a stored file holds.

    Attributes:
        kind: What it is, such as ``"plan"``.
        version: The version of its format.
        content: All its other keys.
    """

    kind: str
    version: int
    content: Value


def write_stored(path: PathLike, kind: str, content: Value, *, replace: bool = True) -> None:
    """Write a file, with a line for each key of its content."""
    whole = {"format": FORMAT_PREFIX + kind, "format_version": FORMAT_VERSION, **content}
    lines = [f" {json.dumps(key)}: {json.dumps(whole[key], allow_nan=False)}" for key in whole]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", replace=replace)


def save(path: PathLike, kind: str, content: Value) -> None:
    """Write a problem, a plan or a result at a user's request."""
    require_no_record(path)
    write_stored(path, kind, content)


def require_no_record(path: PathLike) -> None:
    """Refuse to write over the record of a job, which may be all that is known of it."""
    if not Path(path).is_file():
        return
    # A file that cannot be read is left to the write, which says what is wrong with it.
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        if f'"{FORMAT_PREFIX}{JOB_RECORD}"'.encode() in file.read(_HEADER_BYTES):
            raise ValueError(f"{path} is the record of a job, and is not written over")


def begins_as_stored_file(path: PathLike) -> bool:
    """Tell whether a file begins as we write ours. A pipe is not looked into."""
    if not Path(path).is_file():
        return False
    # A file that cannot be read is left to the reader, which says what is wrong with it.
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        return is_stored_file(file.read(_HEADER_BYTES).decode("ascii", "replace"))
    return False


def is_stored_file(text: str) -> bool:
    """Tell whether a text is one of our files, even if an editor has sorted its keys."""
    return text.lstrip().startswith("{") and _STATED_FORMAT.search(text) is not None


def parse_stored(text: str, *kinds: str) -> StoredFile:
    """Check a file's format, which must be one of ``kinds``, and its version."""
    content = parse_json(text)
    stated = content.pop("format", None) if isinstance(content, dict) else None
    if stated not in [FORMAT_PREFIX + kind for kind in kinds]:
        found = f", but a {stated}" if str(stated).startswith(FORMAT_PREFIX) else ""
        raise FormatError(f"is no {FORMAT_PREFIX}{kinds[0]}{found}")
    version = content.pop("format_version", None)
    if type(version) not in (int, float) or not version >= 1:
        raise FormatError(f"is damaged: its format_version is {version!r}")
    if version > FORMAT_VERSION:
        raise FormatError(
            f"has format version {version!r}, and this qpe-toolkit reads up to version "
            f"{FORMAT_VERSION}; upgrade it"
        )
    return StoredFile(str(stated).removeprefix(FORMAT_PREFIX), int(version), content)


def parse_json(text: str) -> Any:
    """Return what a text of JSON holds."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}: {error.msg}"
        raise FormatError(f"is not JSON, or is cut short ({cause})") from None
    except (RecursionError, ValueError):
        raise FormatError("is nested too deeply, or holds too long a number") from None


@contextlib.contextmanager
def report_damage() -> Iterator[None]:
    """Turn what goes wrong in reading a file's content into a `FormatError`."""
    try:
        yield
    except (FormatError, TooLargeError):
        raise
    except KeyError as error:
        raise FormatError(f"is damaged: {error} is missing or unknown") from None
    except (
        AttributeError,
        IndexError,
        OverflowError,
        QiskitError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise FormatError(f"is damaged: {error}") from None
