"""The error of product formulas, beside its bound."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from qpe_toolkit._checks import require_integer, require_real
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import track_items
from qpe_toolkit.engines.aer._simulator import compute_circuit_matrix
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, derive_formula
from qpe_toolkit.plots._axes import LITERAL, resolve_axes, shorten_text
from qpe_toolkit.problems._problem import HamiltonianLike, Problem

#: Each point takes a few products of dense matrices, which at this width take a second.
_MAX_QUBITS = 10
#: A smaller error may be only rounding, which no bound covers, and is drawn at this floor.
_ROUNDING = 1e-12
#: Up to so many numbers of steps get a tick each. More would overlap.
_MOST_TICKS = 10


def trotter_error(
    hamiltonian: HamiltonianLike,
    time: float,
    *,
    steps: Iterable[int] = (1, 2, 4, 8, 16, 32, 64),
    orders: Iterable[int] = (1, 2, 4),
    ordering: str = "auto",
    ax: Axes | None = None,
) -> Axes:
    r"""Draw the true error of `Trotter` formulas against their steps, with the bound dashed.

    The true error of $r$ steps $S$ is the operator norm

    $$\Vert S(t/r)^r - e^{-iHt} \Vert$$

    which at order $k$ falls as $1/r^k$. On more than ten qubits it costs too much to work out, and
    only the bounds are drawn.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        time: The time $t$ that the steps share.
        steps: The numbers of steps $r$.
        orders: The orders $k$, which get a colour each.
        ordering: The order of the terms: ``"given"`` keeps it, and ``"auto"`` regroups the terms as
            `commuting_layers` does.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    References:
        - Childs, Su, Tran, Wiebe and Zhu, A theory of Trotter error, arXiv:1912.08854.

    >>> from qpe_toolkit import models
    >>> trotter_error(models.ising(3), 1.0, steps=[2, 4, 8]).get_yscale()
    'log'
    """
    base = Trotter(hamiltonian, require_real("time", time), ordering=ordering)
    step_counts = _require_integers("steps", steps)
    orders = _require_integers("orders", orders)
    formulas = []
    for order in orders:
        formulas += [derive_formula(base, order=order, steps=count) for count in step_counts]
    ax = resolve_axes(ax)

    exact = None
    if base.num_qubits <= _MAX_QUBITS:
        exact = scipy.linalg.expm(-1j * base.time * base.hamiltonian.to_matrix())
    else:
        warn(f"the true error is worked out for up to {_MAX_QUBITS} qubits; these are the bounds")
    bounds: dict[int, list[float]] = {order: [] for order in orders}
    true_errors: dict[int, list[float]] = {order: [] for order in orders}
    for formula in track_items(formulas, "comparing"):
        bounds[formula.order].append(max(formula.error_bound(), _ROUNDING))
        if exact is not None:
            true_errors[formula.order].append(max(_compute_true_error(formula, exact), _ROUNDING))

    _draw_errors(ax, step_counts, bounds, true_errors)
    if len(step_counts) <= _MOST_TICKS:
        ax.set_xticks(step_counts)
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("steps")
    ax.set_ylabel(r"error $\Vert S - e^{-iHt} \Vert$")
    name = shorten_text(hamiltonian.name, 50) if isinstance(hamiltonian, Problem) else ""
    ax.set_title(f"{name or 'product formulas'}, time {base.time:g}", fontsize="medium", **LITERAL)
    return ax


def _draw_errors(
    ax: Axes,
    step_counts: list[int],
    bounds: dict[int, list[float]],
    true_errors: dict[int, list[float]],
) -> None:
    """Draw the bounds of each order, its true errors if it has any, and the legend."""
    legend_lines = []
    for order in bounds:
        name = f"order {order}"
        (line,) = ax.loglog(step_counts, bounds[order], "_--", label=f"{name}, bound")
        if true_errors[order]:
            color = line.get_color()
            (line,) = ax.loglog(step_counts, true_errors[order], "o-", ms=4, c=color, label=name)
        legend_lines.append(line)
    if any(true_errors.values()):
        legend_lines.append(Line2D([], [], color="grey", linestyle="--", label="proven bound"))
    if any(_ROUNDING in bounds[order] + true_errors[order] for order in bounds):
        legend_lines.append(ax.axhline(_ROUNDING, c="k", ls=":", label="this or less: rounding"))
    ax.legend(handles=legend_lines, fontsize="small")


def _compute_true_error(formula: Trotter, exact: np.ndarray) -> float:
    """Return the operator norm of the difference between a formula and the exact evolution."""
    one_step = derive_formula(formula, time=formula.time / formula.steps, steps=1)
    product = np.linalg.matrix_power(compute_circuit_matrix(one_step.circuit()), formula.steps)
    return float(np.linalg.norm(product - exact, 2))


def _require_integers(name: str, given: Iterable[int]) -> list[int]:
    """Return one or more positive integers, sorted and without repeats."""
    listed = given if isinstance(given, Iterable) else [given]
    integers = {require_integer(f"each of {name}", number) for number in listed}
    if not integers:
        raise ValueError(f"{name} must hold at least one number")
    return sorted(integers)
