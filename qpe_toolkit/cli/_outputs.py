"""A command's files: their places are checked before the work, and filled before the report."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from qpe_toolkit._files import require_folder_of
from qpe_toolkit.cli._console import say


def require_output(output: Path | None, *inputs: Path | str | None) -> None:
    """Refuse a place that cannot be written, or where writing would destroy something."""
    if output is None:
        return
    from qpe_toolkit.algorithms._stored import require_no_record

    require_folder_of(output)
    require_no_record(output)
    if output.resolve() in [Path(path).resolve() for path in inputs if path is not None]:
        raise ValueError(f"{output} is also the command's input, record or output; name another")


def require_picture(picture: Path | None, *others: Path | str | None) -> None:
    """The same for a picture, whose name must also tell its format."""
    if picture is not None:
        # A notebook hands its backend to the commands that it starts, whose matplotlib may lack it.
        os.environ["MPLBACKEND"] = "Agg"
        from qpe_toolkit.plots._file import picture_format

        picture_format(picture)
        require_output(picture, *others)


@contextlib.contextmanager
def saved_first(*files: tuple[Path | None, Callable[[Path], object]]) -> Iterator[None]:
    """Write each file that has a path, and then let the block print.

    A file that fails costs neither the others nor the report: its error is raised last.
    """
    errors = []
    for path, write in files:
        try:
            if path is not None:
                write(path)
        except Exception as error:
            errors.append(error)
    yield
    for later in errors[1:]:
        say(f"error: {later}")
    if errors:
        raise errors[0]


def drawing(plot: str, value: object) -> Callable[[Path], None]:
    """Return a call that writes one of the plots to a file. Only that call imports matplotlib."""

    def write(path: Path) -> None:
        from qpe_toolkit import plots
        from qpe_toolkit.plots._file import save_picture

        save_picture(getattr(plots, plot), value, path)

    return write
