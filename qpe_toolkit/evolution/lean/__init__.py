"""Product formulas in few two-qubit gates. ``docs/circuits.md`` explains the method."""

__all__: list[str] = []
