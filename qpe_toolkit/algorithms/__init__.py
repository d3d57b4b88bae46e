"""Plans, and the calls that join the parts."""

__all__: list[str] = []
