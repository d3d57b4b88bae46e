"""What `structure_factor` and `spectral_function` return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qpe_toolkit._checks import require_integer
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    format_confidence,
    format_mean,
    format_number,
    format_unit,
)
from qpe_toolkit.observables.spectra._lines import Response, ResponsePeak, broaden_lines
from qpe_toolkit.storage._results import Result

#: A report lists so many momenta, so that it fits on a screen.
_MOST_MOMENTA = 16


@dataclass(frozen=True, eq=False, repr=False)
class SpectralMap(Result, Tabulated):
    r"""The lines of a spectrum at each of some momenta.

    Attributes:
        name: What it is, such as ``"S^zz"`` or ``"A"``.
        momenta: The wave numbers, in radians for each lattice spacing. A grid has a row of two.
        responses: For each momentum, the `Response` with its circuits. For a spectral function it
            is that to adding a particle.
        removals: For a spectral function, the response to removing one. Its own energies are those
            of excitations, which `lines` turns around.
        chemical_potential: The $\mu$ from which the energies of `lines` are counted.
    """

    name: str
    momenta: np.ndarray
    responses: tuple[Response, ...]
    removals: tuple[Response, ...] = ()
    chemical_potential: float = 0.0

    def __post_init__(self) -> None:
        if len(self.responses) != len(self.momenta) or not self.responses:
            raise ValueError("each momentum needs one response")
        if len(self.removals) not in (0, len(self.responses)):
            raise ValueError("each momentum needs both halves of a spectral function")

    @property
    def totals(self) -> np.ndarray:
        """The weight of all lines at each momentum: the static structure factor, or else 1."""
        return np.array([sum(half.total for half in halves) for halves in self._halves])

    @property
    def total_std_errors(self) -> np.ndarray:
        """Their standard errors."""
        errors = [[half.total_std_error for half in halves] for halves in self._halves]
        return np.linalg.norm(errors, axis=1)

    @property
    def unit(self) -> str:
        """The problem's unit of energy."""
        return self.responses[0].unit

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the result falls short of what was asked, and why."""
        responses = (*self.responses, *self.removals)
        # Warnings of one kind differ only in their figures.
        by_kind = {}
        for text in sorted({text for response in responses for text in response.warnings}):
            by_kind["".join(filter(str.isalpha, text))] = text
        return tuple(by_kind.values())

    def lines(self, index: int) -> tuple[ResponsePeak, ...]:
        r"""Return the lines at one momentum, by rising $\omega$.

        Args:
            index: The momentum's place in `momenta`.

        Returns:
            The lines. One that removes a particle lies at $\omega = E_0 - E_n - \mu$.
        """
        index = require_integer(
            "index", index, least=-len(self.momenta), most=len(self.momenta) - 1
        )
        lines = []
        for sign, half in zip((1, -1), self._halves[index], strict=False):
            for peak in half.peaks:
                low, high = sorted(sign * end - self.chemical_potential for end in peak.interval)
                energy = sign * peak.energy - self.chemical_potential
                lines.append(replace(peak, energy=energy, interval=(low, high)))
        return tuple(sorted(lines, key=lambda line: line.energy))

    def broadened(
        self, energies: Sequence[float] | np.ndarray, width: float, *, shape: str = "lorentzian"
    ) -> np.ndarray:
        r"""Return the map, with each line widened to a curve whose area is its weight.

        Args:
            energies: The energies $\omega$.
            width: Each curve's half-width at half its height.
            shape: ``"lorentzian"`` or ``"gaussian"``.

        Returns:
            An array with a row for each momentum, and a column for each energy.
        """
        all_lines = map(self.lines, range(len(self.momenta)))
        return np.array([broaden_lines(lines, energies, width, shape) for lines in all_lines])

    @property
    def _halves(self) -> list[tuple[Response, ...]]:
        if not self.removals:
            return [(response,) for response in self.responses]
        return list(zip(self.responses, self.removals, strict=True))

    def _rows(self) -> Rows:
        first = self.responses[0]
        unit = format_unit(self.unit)
        rows = [(self.name, "at each momentum, the total weight and the strongest line")]
        totals = list(map(format_mean, self.totals, self.total_std_errors))
        for index, momentum in enumerate(self.momenta[:_MOST_MOMENTA]):
            text = f"{format_momentum(momentum)}: {totals[index]}"
            strongest = max(self.lines(index), key=lambda line: line.weight, default=None)
            if strongest is not None:
                energy = format_number(strongest.energy, first.precision)
                text += f"; {strongest.weight:.3g} at {energy}{unit}"
            rows.append(("", text))
        if len(self.momenta) > _MOST_MOMENTA:
            rows.append(("", f"and {len(self.momenta) - _MOST_MOMENTA} others"))
        engines = {response.engine for response in (*self.responses, *self.removals)} - {"none"}
        return [
            *rows,
            ("ground", first.describe_ground()),
            ("precision", f"{first.precision:g}{unit} at {format_confidence(first.confidence)}"),
            ("engine", ", ".join(sorted(engines)) or "none"),
            *(("warning", text) for text in self.warnings),
        ]


def format_momentum(momentum: np.ndarray) -> str:
    """Write a wave number, or those along each side of a grid, in units of π."""
    parts = [f"{part / math.pi + 0.0:.3g}" for part in np.atleast_1d(momentum).round(12)]
    return f"{parts[0]}π" if len(parts) == 1 else f"({', '.join(parts)})π"
