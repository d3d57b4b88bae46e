"""The ``qpe`` command."""

__all__: list[str] = []
