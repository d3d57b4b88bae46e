"""From circuits to outcomes."""

__all__: list[str] = []
