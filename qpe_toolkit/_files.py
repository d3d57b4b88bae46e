"""Write files so that a crash leaves the old content or the new, and never half of either."""

import contextlib
import os
import secrets
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def write_atomically(path: PathLike, content: str | bytes, *, replace: bool = True) -> None:
    """Write bytes, or text in UTF-8. Unless ``replace``, an existing file raises an error."""
    name = os.fspath(path)
    target = Path(name)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():
            # A pipe or a terminal must not be replaced.
            target.write_bytes(data)
        else:
            _write_and_rename(target.resolve(), data, replace)
    except OSError as error:
        raise type(error)(f"{name}: cannot be written: {error.strerror}") from None


def require_folder_of(path: PathLike) -> None:
    """Refuse a place that cannot be written, before the work that is to go there."""
    if Path(path).is_dir():
        raise ValueError(f"{path}: cannot be written: it is a folder")
    folder = Path(path).parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{path}: cannot be written: {folder} is no folder to write in")


def _write_and_rename(path: Path, data: bytes, replace: bool) -> None:
    """Write a hidden file in the same folder, and then give it the name in one atomic step."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            # If there is an old file, the new one takes its permissions.
            with contextlib.suppress(FileNotFoundError):
                partial.chmod(path.stat().st_mode)
        else:
            # Claiming the name fails if another process has it, where a test would be a race.
            path.touch(exist_ok=False)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
