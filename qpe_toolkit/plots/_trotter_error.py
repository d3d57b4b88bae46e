"""The error of product formulas, beside its bound."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from qpe_toolkit._checks import require_integer, require_real
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import tracked
from qpe_toolkit.engines.aer._simulator import circuit_matrix
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, derived
from qpe_toolkit.plots._axes import LITERAL, axes_for, shortened
from qpe_toolkit.problems._problem import HamiltonianLike, Problem

#: Each point takes a few products of dense matrices, which at this width take a second.
_MAX_QUBITS = 10
#: A smaller error may be only rounding, which no bound covers, and is drawn at this floor.
_ROUNDING = 1e-12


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
    counts = _integers("steps", steps)
    formulas = [
        derived(base, order=k, steps=n) for k in _integers("orders", orders) for n in counts
    ]
    ax, exact = axes_for(ax), None
    if base.num_qubits <= _MAX_QUBITS:
        exact = scipy.linalg.expm(-1j * base.time * base.hamiltonian.to_matrix())
    else:
        warn(f"the true error is worked out for up to {_MAX_QUBITS} qubits; these are the bounds")
    points = [
        (own.error_bound(), _true_error(own, exact)) for own in tracked(formulas, "comparing")
    ]
    curves, handles = np.maximum(points, _ROUNDING).reshape(-1, len(counts), 2), []
    for formula, curve in zip(formulas[:: len(counts)], curves, strict=True):
        name = f"order {formula.order}"
        (line,) = ax.loglog(counts, curve[:, 0], "_--", label=f"{name}, bound")
        if exact is not None:
            (line,) = ax.loglog(counts, curve[:, 1], "o-", ms=4, c=line.get_color(), label=name)
        handles.append(line)
    if exact is not None:
        handles.append(Line2D([], [], color="grey", linestyle="--", label="proven bound"))
    if (curves <= _ROUNDING).any():
        handles.append(ax.axhline(_ROUNDING, c="k", ls=":", label="this or less: rounding"))
    ax.legend(handles=handles, fontsize="small")
    if len(counts) <= 10:
        ax.set_xticks(counts)
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("steps")
    ax.set_ylabel(r"error $\Vert S - e^{-iHt} \Vert$")
    name = shortened(hamiltonian.name, 50) if isinstance(hamiltonian, Problem) else ""
    ax.set_title(f"{name or 'product formulas'}, time {base.time:g}", fontsize="medium", **LITERAL)
    return ax


def _true_error(formula: Trotter, exact: np.ndarray | None) -> float:
    if exact is None:
        return np.nan
    step = circuit_matrix(derived(formula, time=formula.time / formula.steps, steps=1).circuit())
    return float(np.linalg.norm(np.linalg.matrix_power(step, formula.steps) - exact, 2))


def _integers(name: str, values: Iterable[int]) -> list[int]:
    listed = values if isinstance(values, Iterable) else [values]
    if not (checked := sorted({require_integer(f"each of {name}", value) for value in listed})):
        raise ValueError(f"{name} must hold at least one number")
    return checked
