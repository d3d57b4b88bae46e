"""What the record of a job still needs in order to write and check its own fields."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from qpe_toolkit._files import PathLike, write_atomically

Value = dict[str, Any]
_Item = TypeVar("_Item")

JOB_RECORD = "job record"


def write_stored(path: PathLike, kind: str, value: Value, *, replace: bool = True) -> None:
    """Write a value, with a line for each of its keys."""
    value = {"format": f"qpe-toolkit {kind}", "format_version": 2, **value}
    lines = [f" {json.dumps(key)}: {json.dumps(value[key], allow_nan=False)}" for key in value]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", replace=replace)


def optional(check: Callable[[Any], _Item], value: Any) -> _Item | None:
    """Check a stored value that may be absent."""
    return None if value is None else check(value)
