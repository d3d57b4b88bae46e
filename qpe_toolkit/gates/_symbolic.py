"""Times and angles that may be symbols, which the user binds after a circuit is built."""

from typing import TypeAlias

from qiskit.circuit import Parameter, ParameterExpression

from qpe_toolkit._checks import require_real

RealLike: TypeAlias = float | ParameterExpression

#: Qiskit takes a product with a factor below about 1e-14 for a number, and so loses its symbols.
#: Terms this much smaller than the largest must still be above that.
_LIGHTEST_TERM = 1e-4


def require_real_or_symbolic(name: str, value: object) -> RealLike:
    """Return a finite float, or an expression that has unbound parameters."""
    if not isinstance(value, ParameterExpression):
        return require_real(name, value)
    return value if value.parameters else require_real(name, value.numeric())


def list_symbols(value: RealLike) -> list[Parameter]:
    """Return the unbound parameters of a value, in the order of their names."""
    return sorted(getattr(value, "parameters", ()), key=str)


def require_representable(time: RealLike, rate: float) -> None:
    """Refuse a symbolic time if Qiskit would lose it in angles of up to ``rate`` times the time."""
    symbols = list_symbols(time)
    if not rate or not symbols:
        return
    angle: ParameterExpression = _LIGHTEST_TERM * rate * time
    if all(angle.gradient(symbol) == 0 for symbol in symbols):
        raise ValueError(
            f"Qiskit cannot hold an angle as small as {rate:.2g} times the symbolic time; give the "
            "Hamiltonian in a smaller unit, or the time as a number"
        )


def require_bound(symbols: list[Parameter], need: str) -> None:
    """Refuse unbound parameters, where something has a ``need`` of numbers."""
    if symbols:
        raise ValueError(f"{need} needs a number for the time, but {symbols[0]} is unbound")
