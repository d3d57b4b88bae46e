"""The error budget: how a precision is shared among the sources of error."""

from dataclasses import dataclass, replace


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


def whole_budget(precision: float, truncation: float) -> ErrorBudget:
    """Return the budget that planning starts from: the read-out has all that truncation leaves."""
    return ErrorBudget(precision - truncation, 0.0, truncation)


def with_evolution_share(budget: ErrorBudget, share: float) -> ErrorBudget:
    """Move a ``share`` of a whole budget's read-out part to its evolution part."""
    return replace(budget, readout=(1 - share) * budget.readout, evolution=share * budget.readout)


def require_size(name: str, size: float | None) -> None:
    """Refuse an error, a weight or a distance that is negative or no number. It may be absent."""
    if size is not None and not size >= 0:
        raise ValueError(f"{name} must not be negative, got {size}")
