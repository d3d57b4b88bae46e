"""Proven bounds on the error of product formulas. ``docs/trotter-error.md`` derives them."""

__all__: list[str] = []
