"""From outcomes to peaks and intervals, with NumPy and SciPy only."""

__all__: list[str] = []
