"""Ways to realise exp(−iHt) in gates, and their error bounds."""

__all__: list[str] = []
