"""How values are stored: as JSON files with a format and a version.

Each class that is stored has an ``encode`` that returns a `Value`, and a ``decode`` that checks and
undoes it. The keys are a released format, so they never change with the code's own names.
"""

import contextlib
import json
from collections.abc import Callable
from dataclasses import Field, field, fields
from pathlib import Path
from typing import Any, TypeVar

from qpe_toolkit._checks import require_positive, require_real
from qpe_toolkit._files import PathLike, write_atomically

Value = dict[str, Any]
_Item = TypeVar("_Item")

#: Every version up to this one must stay readable; `tests/workflows/stored` has files of each.
FORMAT_VERSION = 1


FORMAT_PREFIX, JOB_RECORD = "qpe-toolkit ", "job record"


def write_stored(path: PathLike, kind: str, value: Value, *, replace: bool = True) -> None:
    """Write a value, with a line for each of its keys."""
    value = {"format": FORMAT_PREFIX + kind, "format_version": FORMAT_VERSION, **value}
    lines = (
        f" {json.dumps(key)}: {json.dumps(own, allow_nan=False)}" for key, own in value.items()
    )
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", replace=replace)


def require_no_record(path: PathLike) -> None:
    """Refuse to write over the record of a job, which may be all that is known of it."""
    if Path(path).is_file():
        with contextlib.suppress(OSError), Path(path).open("rb") as file:
            if f'"{FORMAT_PREFIX}{JOB_RECORD}"'.encode() in file.read(200):
                raise ValueError(f"{path} is the record of a job, and is not written over")


def save(path: PathLike, kind: str, value: Value) -> None:
    """Write a plan or a result at a user's request."""
    require_no_record(path)
    write_stored(path, kind, value)


def stored_pair(value: Any) -> tuple[float, float]:
    """Check two stored numbers."""
    first, second = (require_real("each of a pair", number) for number in value)
    return first, second


def stored_size(value: Any) -> float:
    """Check a stored number that cannot be negative."""
    return 0.0 if value == 0 else require_positive("a size", value)


def optional(check: Callable[[Any], _Item], value: Any) -> _Item | None:
    """Check a stored value that may be absent."""
    return None if value is None else check(value)


def optional_field(default: Any) -> Any:
    """Return a dataclass field that a file holds only where it differs from its default."""
    return field(default=default, metadata={"optional": True})


def encode_fields(instance: Any, base: Any) -> Value:
    """Return the fields that a dataclass adds to those of its ``base`` class, by name."""
    values = ((own, getattr(instance, own.name)) for own in _added_fields(instance, base))
    return {own.name: item for own, item in values if not own.metadata or item != own.default}


def decode_fields(kind: Any, base: Any, value: Value) -> Value:
    """Undo `encode_fields`. JSON has made lists of the tuples."""

    def frozen(item: Any) -> Any:
        return tuple(map(frozen, item)) if isinstance(item, list) else item

    stored = (own for own in _added_fields(kind, base) if not own.metadata or own.name in value)
    return {own.name: frozen(value[own.name]) for own in stored}


def _added_fields(kind: Any, base: Any) -> tuple[Field[Any], ...]:
    return fields(kind)[len(fields(base)) :]
