"""The QFT, windows and phase estimation circuits."""

__all__: list[str] = []
