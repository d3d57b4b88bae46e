"""The picture of a spectrum over momentum and energy."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from qpe_toolkit._checks import require_positive
from qpe_toolkit.observables.spectra._map_result import SpectralMap, format_momentum
from qpe_toolkit.plots._axes import LITERAL, format_axis_label, resolve_axes, shorten_text

#: By default a line's half-width is this share of the range of the lines.
_WIDTH_SHARE = 0.015
#: Lines with less than this share of the heaviest one's weight do not widen the picture.
_VISIBLE = 0.005
#: The picture reaches so many half-widths past the outermost lines.
_MARGIN = 6
#: The energies have at least so many points, about one for each pixel.
_FEWEST_POINTS = 600
#: Narrow lines get more, up to so many.
_MOST_POINTS = 20_000
#: The colour goes as this power of the weight, so that a continuum shows beside a strong peak.
_COLOUR_POWER = 0.5
#: A path through the momenta has labels at so many of them at most.
_MOST_TICKS = 9
#: These raise the components in a name such as S^zz.
_SUPERSCRIPTS = str.maketrans("xyz+-", "ˣʸᶻ⁺⁻", "^")


def spectral_map(
    result: SpectralMap,
    *,
    width: float | None = None,
    shape: str = "lorentzian",
    ax: Axes | None = None,
) -> Axes:
    r"""Draw $S(q, \omega)$ or $A(k, \omega)$ in colour, with the momentum across and $\omega$ up.

    A chain's momenta are drawn to scale, and all those of a ring are closed by the first at $2\pi$.
    A grid's are drawn in their order, so list them as a path.

    Args:
        result: What `structure_factor` or `spectral_function` returned.
        width: Each line's half-width at half its height. By default it is 1.5% of the range of the
            lines, or the precision if that is more.
        shape: ``"lorentzian"`` or ``"gaussian"``.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> from qpe_toolkit import models, structure_factor
    >>> pair = structure_factor(models.heisenberg(2), precision=0.1, seed=1)
    >>> spectral_map(pair).get_xlabel()
    'q / π'
    """
    if not isinstance(result, SpectralMap):
        raise TypeError(
            f"expected a SpectralMap, as structure_factor returns, got {type(result).__name__}"
        )
    lines = [line for index in range(len(result.momenta)) for line in result.lines(index)]
    heaviest = max((line.weight for line in lines), default=0)
    spanned = [0.0, *(line.energy for line in lines if line.weight >= _VISIBLE * heaviest)]
    if width is None:
        width = max(result.responses[0].precision, _WIDTH_SHARE * float(np.ptp(spanned)))
    width = require_positive("width", width)
    low = min(spanned) - _MARGIN * width
    high = max(spanned) + _MARGIN * width
    points = round(np.clip(2 * (high - low) / width, _FEWEST_POINTS, _MOST_POINTS))
    energies = np.linspace(low, high, points)
    values = result.broadened(energies, width, shape=shape)

    ax = resolve_axes(ax)
    letter = "k" if result.removals else "q"
    places, rows = _arrange_momenta(result.momenta)
    norm = PowerNorm(_COLOUR_POWER, vmin=0, vmax=values.max() or 1)
    edges = _find_edges(places), _find_edges(energies)
    mesh = ax.pcolormesh(*edges, values[rows].T, cmap="inferno", norm=norm, rasterized=True)
    colour_bar = ax.figure.colorbar(mesh, ax=ax)
    name = shorten_text(result.name, 30).translate(_SUPERSCRIPTS)
    colour_bar.set_label(f"{name}({letter}, ω), broadened by {width:.2g}", **LITERAL)
    if result.momenta.ndim == 1:
        ax.set_xlabel(f"{letter} / π")
    else:
        ticks = places[:: math.ceil(len(places) / _MOST_TICKS)]
        labels = [format_momentum(result.momenta[tick]) for tick in ticks]
        ax.set_xticks(ticks, labels, rotation=45, ha="right")
        ax.set_xlabel(letter)
    if result.removals:
        ax.axhline(0, color="white", linewidth=0.8, linestyle="--")
    ax.set_ylabel(format_axis_label("ω", result.unit), **LITERAL)
    return ax


def _arrange_momenta(momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising places of the picture's columns, and which momentum each shows."""
    count = len(momenta)
    if momenta.ndim > 1:
        return np.arange(count), np.arange(count)
    places, rows = np.unique(momenta / math.pi, return_index=True)
    if count > 1 and np.allclose(momenta, math.tau * np.arange(count) / count):
        return np.append(places, 2), np.append(rows, 0)
    return places, rows


def _find_edges(centres: np.ndarray) -> np.ndarray:
    """Return the limits of cells that meet halfway between their centres."""
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[centres[0] - steps[0] / 2], middles, [centres[-1] + steps[-1] / 2]])
