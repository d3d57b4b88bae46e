"""Plans and results as short tables, in a terminal and in Jupyter."""

import html
import math
from abc import ABC, abstractmethod

Rows = list[tuple[str, str]]


class Tabulated(ABC):
    """Something that prints as rows of a name and a value."""

    @abstractmethod
    def _rows(self) -> Rows: ...

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        style = 'style="text-align:left;white-space:pre-wrap"'
        body = "".join(
            f"<tr><th {style}>{html.escape(name)}</th><td {style}>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        # The class keeps MathJax from reading a user's dollar signs as formulas.
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def rows_of(table: Tabulated) -> Rows:
    """Return the rows that a plan or a result prints as."""
    return table._rows()


def aligned(rows: Rows) -> str:
    """Write rows as lines of text, in two aligned columns."""
    width = max(len(name) for name, _ in rows)
    lines = [f"{name:{width}}  {text}".rstrip(" ") for name, text in rows]
    return "\n".join(printable(line) for line in lines)


def printable(line: str) -> str:
    """Escape control characters, so that those in a user's text are shown and not obeyed."""
    return "".join(char if char.isprintable() else ascii(char).strip("'") for char in line)


def mean_text(mean: float, std_error: float) -> str:
    """Write a mean with its standard error, to a tenth of that."""
    if std_error == 0:
        return f"{mean:.10g}"
    scale = 10 * std_error
    return f"{number_text(mean, scale)} +/- {number_text(std_error, scale)}"


def _count_decimals(scale: float) -> int:
    """Return the decimal places that show a hundredth of ``scale``. They may be negative."""
    return 2 - math.floor(math.log10(scale))


def number_text(number: float, scale: float) -> str:
    """Write a number to a hundredth of ``scale``, with an exponent if that is tiny or huge."""
    decimals = _count_decimals(scale)
    if 0 <= decimals <= 9 or not math.isfinite(number):
        return f"{number:.{max(decimals, 0)}f}"
    exponent = math.floor(math.log10(max(abs(number), scale)))
    # A float has no more than 17 digits.
    mantissa_decimals = min(16, decimals + exponent)
    return f"{number:.{mantissa_decimals}e}"


def interval_text(ends: tuple[float, float], scale: float) -> str:
    """Round outward, so that the printed interval holds all that the true one does."""
    low, high = ends
    half_digit = 0.5 * 10.0 ** -_count_decimals(scale)
    return f"[{number_text(low - half_digit, scale)}, {number_text(high + half_digit, scale)}]"


def confidence_text(confidence: float) -> str:
    """Write a confidence in percent."""
    return f"{100 * confidence:.10g}% confidence"


def unit_text(unit: str) -> str:
    """Return what follows a number that has this unit."""
    return f" {unit}" if unit else ""
