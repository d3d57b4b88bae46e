"""The picture of a response function."""

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._checks import require_positive
from qpe_toolkit.observables.spectra._lines import Response, compute_line_shape
from qpe_toolkit.plots._axes import (
    DATA_COLOR,
    LITERAL,
    MODEL_COLOR,
    format_axis_label,
    resolve_axes,
)

#: By default a line's half-width is this share of the range of the lines.
_WIDTH_SHARE = 0.01
#: Lines with less than this share of the heaviest one's weight do not widen the picture.
_VISIBLE = 0.005
#: The picture reaches so many half-widths past the outermost lines.
_MARGIN = 8
#: The curve has so many evenly spaced points, about one for each pixel.
_POINTS = 1000
#: It has so many more across each line, so that a narrow one is drawn to its full height.
_POINTS_PER_LINE = 81


def spectrum(
    result: Response,
    *,
    width: float | None = None,
    shape: str = "lorentzian",
    ax: Axes | None = None,
) -> Axes:
    r"""Draw a response's lines as sticks, and $S(\omega)$ with each line broadened.

    A stick is as high as its own line's curve would be, so its height is in proportion to its
    weight, which the right axis gives. Its error bar is the weight's interval.

    Args:
        result: What `response` returned.
        width: Each curve's half-width at half its height. By default it is a hundredth of the range
            of the lines, or the precision if that is more.
        shape: ``"lorentzian"`` or ``"gaussian"``.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qpe_toolkit import response
    >>> lines = response(SparsePauliOp("Z"), SparsePauliOp("X"), precision=0.1, seed=1)
    >>> spectrum(lines).get_xlabel()
    'excitation energy'
    """
    if not isinstance(result, Response):
        raise TypeError(f"expected a Response, as response returns, got {type(result).__name__}")
    energies = np.array([peak.energy for peak in result.peaks])
    weights = np.array([peak.weight for peak in result.peaks])
    weight_intervals = np.array([peak.weight_interval for peak in result.peaks])
    least_weights, most_weights = weight_intervals.reshape(-1, 2).T

    # The picture spans the visible lines, and the energy 0.
    is_visible = weights >= _VISIBLE * weights.max(initial=0)
    spanned = np.append(energies[is_visible], 0)
    if width is None:
        width = max(result.precision, _WIDTH_SHARE * np.ptp(spanned))
    else:
        width = require_positive("width", width)
    low = spanned.min() - _MARGIN * width
    high = spanned.max() + _MARGIN * width
    across_lines = energies[:, None] + width * np.linspace(-_MARGIN, _MARGIN, _POINTS_PER_LINE)
    grid = np.union1d(np.linspace(low, high, _POINTS), across_lines.clip(low, high))
    curve = result.broadened(grid, width, shape=shape)

    ax = resolve_axes(ax)
    ax.plot(grid, curve, color=MODEL_COLOR, label=f"broadened by {width:.2g}")
    height_per_weight = compute_line_shape(np.zeros(1), width, shape).item()
    heights = weights * height_per_weight
    errors = np.array([weights - least_weights, most_weights - weights]) * height_per_weight
    ax.vlines(energies, 0, heights, color=DATA_COLOR, label="measured lines")
    ax.errorbar(energies, heights, errors, fmt="none", color=DATA_COLOR, capsize=2)

    ax.set(xlim=(low, high), ylim=(0, None), ylabel="S(ω)")
    to_weight_and_back = (
        lambda height: height / height_per_weight,
        lambda weight: weight * height_per_weight,
    )
    weight_axis = ax.secondary_yaxis("right", functions=to_weight_and_back)
    weight_axis.set_ylabel("weight of a line", color=DATA_COLOR)
    ax.set_xlabel(format_axis_label("excitation energy", result.unit), **LITERAL)
    ax.legend()
    return ax
