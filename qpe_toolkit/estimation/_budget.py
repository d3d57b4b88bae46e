"""The error budget: how a precision is shared among the sources of error."""

import sys
from dataclasses import dataclass, replace

from qpe_toolkit._errors import TooLargeError

#: An energy is shifted, turned into a phase and turned back. Each of those few operations rounds by
#: up to one part in 2^52 of the largest energy; the budget allows for so many such roundings.
_ROUNDINGS = 64


@dataclass(frozen=True)
class ErrorBudget:
    r"""How a plan spends its precision. Each part is an energy, in the Hamiltonian's unit.

    The half-width of the interval is at most the sum of three parts, and the planner keeps that sum
    within the precision $\varepsilon$:

    $$\varepsilon_\text{readout} + \varepsilon_\text{evolution} + \varepsilon_\text{truncation}
    \le \varepsilon$$

    Attributes:
        readout: The part for the width of a peak and for the shot noise.
        evolution: The part for how far the circuit's eigenvalues lie from the Hamiltonian's, which
            for a product formula is the Trotter error.
        truncation: The part for terms left out of the Hamiltonian, and for rounding.
        proven: Whether ``evolution`` is a proven bound. If not, it was measured or estimated.
    """

    readout: float
    evolution: float
    truncation: float
    proven: bool = True


def find_truncation_error(precision: float, *, dropped_norm: float, largest_energy: float) -> float:
    """Return the truncation part of the error budget, or refuse a precision that it would use up.

    Rounding may take a quarter of the precision and dropped terms half, so a quarter is always
    left.
    """
    rounding = _ROUNDINGS * sys.float_info.epsilon * largest_energy
    if precision < 4 * rounding:
        raise TooLargeError(
            f"a precision of {precision:g} is lost in the rounding of these energies; "
            f"the limit is about {4 * rounding:.0e}"
        )
    if precision < 2 * dropped_norm:
        raise ValueError(
            f"a precision of {precision:g} is finer than the terms dropped from the Hamiltonian "
            f"({dropped_norm:.2g}); load it with cutoff=0"
        )
    return dropped_norm + rounding


def open_budget(precision: float, truncation: float) -> ErrorBudget:
    """Return the budget that planning starts from: the read-out has all that truncation leaves."""
    return ErrorBudget(readout=precision - truncation, evolution=0.0, truncation=truncation)


def share_with_evolution(budget: ErrorBudget, share: float) -> ErrorBudget:
    """Move a ``share`` of the read-out part of a newly opened budget to its evolution part."""
    return replace(budget, readout=(1 - share) * budget.readout, evolution=share * budget.readout)


def require_size(name: str, size: float | None) -> None:
    """Refuse an error, a weight or a distance that is negative or no number. It may be absent."""
    if size is not None and not size >= 0:
        raise ValueError(f"{name} must not be negative, got {size}")
