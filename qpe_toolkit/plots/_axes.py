"""What the pictures share: their axes, their colours, text that stays text, and their files."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qpe_toolkit._files import write_atomically
from qpe_toolkit._tables import escape_control_characters

#: The options of a new figure.
FIGURE: dict[str, Any] = {"figsize": (7.5, 4.5), "layout": "constrained"}
#: The colour of what was measured.
DATA_COLOR = "C0"
#: The colour of a fit or a formula that is set beside it.
MODEL_COLOR = "C1"
#: The colour of what must catch the eye, such as the answer or a failure.
ACCENT_COLOR = "C3"
#: These options keep a user's dollar signs and backslashes from being read as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: Beside an inset, the data keep to this share of the height.
DATA_HEIGHT = 0.5
#: The inset's left, bottom, width and height, as shares of the axes. It lies above the data.
_INSET = (0.56, 0.64, 0.39, 0.33)
#: Narrower bars than one in so many are drawn as lines, which never fall between two pixels.
MOST_BARS = 128


def resolve_axes(ax: Axes | None) -> Axes:
    """Return a user's axes, or those of a new figure that pyplot can show."""
    if ax is None:
        from matplotlib import pyplot

        _, new_axes = pyplot.subplots(**FIGURE)
        return new_axes
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def add_inset(ax: Axes, low: float, high: float) -> Axes:
    """Return small axes in the upper right, for a closer look from ``low`` to ``high``."""
    inset = ax.inset_axes(_INSET, xlim=(low, high))
    inset.text(
        0.98, 0.95, "close-up", size="x-small", ha="right", va="top", transform=inset.transAxes
    )
    inset.tick_params(labelsize="x-small")
    inset.xaxis.set_major_locator(MaxNLocator(3))
    inset.xaxis.get_offset_text().set_fontsize("x-small")
    needs_many_digits = bool(high - low < 1e-6 * abs(low))
    inset.ticklabel_format(axis="x", useOffset=needs_many_digits)
    return inset


def draw_bars(
    ax: Axes, places: np.ndarray, heights: np.ndarray, width: float, **style: Any
) -> None:
    """Draw a bar for each outcome, on axes whose range is set."""
    left, right = ax.get_xlim()
    if abs(right - left) <= MOST_BARS * 1.2 * width:
        ax.bar(places, heights, 0.85 * width, color=DATA_COLOR, **style)
    else:
        ax.vlines(places, 0, heights, color=DATA_COLOR, linewidth=1.2, **style)


def shorten_text(text: object, most: int) -> str:
    """Return a user's text on one line, without its middle if it is long."""
    line = escape_control_characters(str(text))
    if len(line) <= most:
        return line
    half = most // 2
    return f"{line[:half]}…{line[1 - half :]}"


def format_axis_label(quantity: str, unit: str) -> str:
    """Return the label of an axis."""
    return f"{quantity} ({shorten_text(unit, 30)})" if unit else quantity


def choose_unit(units: list[str]) -> str:
    """Return what an axis calls the unit of several results."""
    return units[0] if len(set(units)) == 1 else "mixed units"


def require_picture_format(path: Path) -> str:
    """Return the format that a file's name asks for. PGF would hand the text to LaTeX."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise ValueError(f"{path}: a picture's name must end in .png, .svg, .pdf or the like")
    return kind


def save_picture(draw: Callable[..., object], result: object, path: Path) -> None:
    """Write the picture that one of the plots makes of a result."""
    figure = Figure(**FIGURE)
    draw(result, ax=figure.add_subplot())
    buffer = io.BytesIO()
    figure.savefig(buffer, format=require_picture_format(path), dpi=150)
    write_atomically(path, buffer.getvalue())
