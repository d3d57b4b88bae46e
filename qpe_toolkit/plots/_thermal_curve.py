"""The picture of thermal means against the temperature."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._checks import require_choice
from qpe_toolkit.observables.thermal._results import ThermalCurve
from qpe_toolkit.plots._axes import (
    ACCENT_COLOR,
    LITERAL,
    format_axis_label,
    resolve_axes,
    shorten_text,
)

#: Temperatures that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 20


def thermal_curve(
    result: ThermalCurve,
    *,
    labels: Sequence[str] | None = None,
    against: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw each observable's mean with its standard error. A point with a warning is ringed.

    Args:
        result: What `thermal_expectation` returned for a list of $\beta$.
        labels: A name for each observable.
        against: ``"temperature"``, which is $1 / \beta$, or ``"beta"``. By default it is the
            temperature, unless some $\beta$ is 0.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qpe_toolkit import thermal_expectation
    >>> z = SparsePauliOp("Z")
    >>> thermal_curve(thermal_expectation(z, z, beta=[0.5, 1], seed=1)).get_xlabel()
    'temperature'
    """
    if not isinstance(result, ThermalCurve):
        raise TypeError(
            "expected a ThermalCurve, as thermal_expectation returns for a list of beta, got "
            f"{type(result).__name__}"
        )
    if against is None:
        against = "temperature" if result.beta.all() else "beta"
    is_temperature = require_choice("against", against, ("temperature", "beta")) == "temperature"
    if is_temperature and not result.beta.all():
        raise ValueError("beta=0 has no finite temperature; draw against='beta'")
    places = 1 / result.beta if is_temperature else result.beta
    order = np.argsort(places)
    means = result.value.reshape(len(places), -1).T
    errors = result.std_error.reshape(len(places), -1).T
    names = [f"observable {index}" for index in range(len(means))] if labels is None else labels
    if isinstance(names, str) or len(names) != len(means):
        raise ValueError(f"labels must be a list of {len(means)} names, got {labels!r}")

    ax = resolve_axes(ax)
    curves = [
        ax.errorbar(places[order], row[order], row_errors[order], fmt="o-", markersize=4, capsize=2)
        for row, row_errors in zip(means, errors, strict=True)
    ]
    is_doubted = np.array([bool(point.warnings) for point in result.points])
    for row in means:
        ring = {"markersize": 12, "fillstyle": "none", "color": ACCENT_COLOR}
        ax.plot(places[is_doubted], row[is_doubted], "o", **ring)  # type: ignore[arg-type]
    if places.min() > 0 and places.max() > _WIDE_RANGE * places.min():
        ax.set_xscale("log")
    label = format_axis_label("temperature", result.unit) if is_temperature else "β"
    ax.set_xlabel(label, **LITERAL)
    shown = [shorten_text(name, 40) for name in names]
    is_named_alone = len(means) == 1 and labels is not None
    ax.set_ylabel(shown[0] if is_named_alone else "thermal mean", **LITERAL)
    if len(means) > 1:
        for text in ax.legend(curves, shown).get_texts():
            text.set(**LITERAL)
    return ax
