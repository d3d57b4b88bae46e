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
        return format_rows(self._rows())

    def _repr_html_(self) -> str:
        style = 'style="text-align:left;white-space:pre-wrap"'
        body = "".join(
            f"<tr><th {style}>{html.escape(name)}</th><td {style}>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        # The class keeps MathJax from reading a user's dollar signs as formulas.
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def get_rows(table: Tabulated) -> Rows:
    """Return the rows that a plan or a result prints as."""
    return table._rows()


def format_rows(rows: Rows) -> str:
    """Write rows as lines of text, in two aligned columns."""
    width = max(len(name) for name, _ in rows)
    lines = [f"{name:{width}}  {text}".rstrip(" ") for name, text in rows]
    return "\n".join(escape_control_characters(line) for line in lines)


def escape_control_characters(line: str) -> str:
    """Escape control characters, so that those in a user's text are shown and not obeyed."""
    return "".join(char if char.isprintable() else ascii(char).strip("'") for char in line)


def format_mean(mean: float, std_error: float) -> str:
    """Write a mean with its standard error, to a tenth of that."""
    if std_error == 0:
        return f"{mean:.10g}"
    scale = 10 * std_error
    return f"{format_number(mean, scale)} +/- {format_number(std_error, scale)}"


def _count_decimals(scale: float) -> int:
    """Return the decimal places that show a hundredth of ``scale``. They may be negative."""
    return 2 - math.floor(math.log10(scale))


def format_number(number: float, scale: float) -> str:
    """Write a number to a hundredth of ``scale``, with an exponent if that is tiny or huge."""
    decimals = _count_decimals(scale)
    if 0 <= decimals <= 9 or not math.isfinite(number):
        return f"{number:.{max(decimals, 0)}f}"
    exponent = math.floor(math.log10(max(abs(number), scale)))
    # A float has no more than 17 digits.
    mantissa_decimals = min(16, decimals + exponent)
    return f"{number:.{mantissa_decimals}e}"


def format_interval(ends: tuple[float, float], scale: float) -> str:
    """Round outward, so that the printed interval holds all that the true one does."""
    low, high = ends
    half_digit = 0.5 * 10.0 ** -_count_decimals(scale)
    return f"[{format_number(low - half_digit, scale)}, {format_number(high + half_digit, scale)}]"


def format_confidence(confidence: float) -> str:
    """Write a confidence in percent."""
    return f"{100 * confidence:.10g}% confidence"


def format_unit(unit: str) -> str:
    """Return what follows a number that has this unit."""
    return f" {unit}" if unit else ""
