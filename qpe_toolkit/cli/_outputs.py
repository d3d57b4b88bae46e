"""Check where a command is to write, before it does the work."""

import os
from pathlib import Path

from qpe_toolkit._files import require_folder_of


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
