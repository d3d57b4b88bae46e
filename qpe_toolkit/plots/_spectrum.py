"""The picture of a response function."""

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._checks import require_positive
from qpe_toolkit.observables._response_result import Response, line_shape
from qpe_toolkit.plots._axes import DATA, LITERAL, MODEL, axes_for, with_unit

#: By default a line's half-width is this share of the range of the lines.
_WIDTH_SHARE = 0.01
#: Lines with less than this share of the heaviest one's weight do not widen the picture.
_VISIBLE = 0.005
#: The picture reaches so many half-widths past the outermost lines.
_MARGIN = 8
#: The curve has so many even points, and so many more across each line.
_POINTS, _POINTS_PER_LINE = 1000, 81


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
    rows = [(peak.energy, peak.weight, *peak.weight_interval) for peak in result.peaks]
    energies, weights, lowest, highest = np.array(rows).reshape(-1, 4).T
    shown = np.append(energies[weights >= _VISIBLE * weights.max(initial=0)], 0)
    default = max(result.precision, _WIDTH_SHARE * np.ptp(shown))
    width = default if width is None else require_positive("width", width)
    low, high = shown.min() - _MARGIN * width, shown.max() + _MARGIN * width
    across = energies[:, None] + width * np.linspace(-_MARGIN, _MARGIN, _POINTS_PER_LINE)
    grid = np.union1d(np.linspace(low, high, _POINTS), across.clip(low, high))
    curve, ax = result.broadened(grid, width, shape=shape), axes_for(ax)
    ax.plot(grid, curve, color=MODEL, label=f"broadened by {width:.2g}")
    height = line_shape(np.zeros(1), width, shape).item()
    ax.vlines(energies, 0, weights * height, color=DATA, label="measured lines")
    errors = np.array([weights - lowest, highest - weights]) * height
    ax.errorbar(energies, weights * height, errors, fmt="none", color=DATA, capsize=2)
    ax.set(xlim=(low, high), ylim=(0, None), ylabel="S(ω)")
    to_weight_and_back = (lambda y: y / height, lambda weight: weight * height)
    weight_axis = ax.secondary_yaxis("right", functions=to_weight_and_back)
    weight_axis.set_ylabel("weight of a line", color=DATA)
    ax.set_xlabel(with_unit("excitation energy", result.unit), **LITERAL)
    ax.legend()
    return ax
