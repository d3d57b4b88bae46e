"""Write files so that a crash leaves the old content or the new, and never half of either."""

import contextlib
import os
import secrets
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def write_atomically(path: PathLike, content: str | bytes, *, replace: bool = True) -> None:
    """Write bytes, or text in UTF-8. Unless ``replace``, an existing file raises an error."""
    given = os.fspath(path)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if Path(given).exists() and not Path(given).is_file():
            Path(given).write_bytes(data)  # A pipe or a terminal must not be replaced.
        else:
            _write_beside(Path(given).resolve(), data, replace)
    except OSError as error:
        raise type(error)(f"{given}: cannot be written: {error.strerror}") from None


def require_folder_of(path: PathLike) -> None:
    """Refuse a place that cannot be written, before the work that is to go there."""
    folder = Path(path).parent
    if Path(path).is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        cause = "it is a folder" if Path(path).is_dir() else f"{folder} is no folder to write in"
        raise ValueError(f"{path}: cannot be written: {cause}")


def _write_beside(path: Path, data: bytes, replace: bool) -> None:
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            with contextlib.suppress(FileNotFoundError):
                partial.chmod(path.stat().st_mode)
        else:
            path.touch(exist_ok=False)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
