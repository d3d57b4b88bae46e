"""Pictures that go straight to a file. They never touch pyplot, and so need no display."""

import io
from collections.abc import Callable
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from qpe_toolkit._files import write_atomically
from qpe_toolkit.plots._axes import FIGURE


def picture_format(path: Path) -> str:
    """Return the format that a file's name asks for. PGF would hand the text to LaTeX."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise ValueError(f"{path}: a picture's name must end in .png, .svg, .pdf or the like")
    return kind


def save_picture(draw: Callable[..., object], value: object, path: Path) -> None:
    """Write the picture that one of the plots makes of a value."""
    figure, data = Figure(**FIGURE), io.BytesIO()
    draw(value, ax=figure.add_subplot())
    figure.savefig(data, format=picture_format(path), dpi=150)
    write_atomically(path, data.getvalue())
