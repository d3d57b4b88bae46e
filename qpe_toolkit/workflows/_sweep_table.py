"""What a sweep returns."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpe_toolkit._files import PathLike, write_atomically
from qpe_toolkit._tables import Rows, Tabulated, format_interval, format_number, format_unit
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.storage._converter import store_as
from qpe_toolkit.storage._results import Result

Label = str | int | float

_COLUMNS = ("label", "energy", "low", "high", "unit", "weight", "engine", "warnings", "error")


@dataclass(frozen=True)
class SweepPoint:
    """One problem of a sweep, with its result or its error.

    Attributes:
        label: Its key in the dictionary, its file's name, or its place in the list.
        result: Its result, or None if it failed.
        error: Why it failed, if it did.
        warnings: The warnings from reading the problem, and those of the result.
    """

    label: Label
    result: EnergyResult | None
    error: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result, Tabulated):
    """The results of a `sweep`. It can be indexed and iterated like its points.

    Attributes:
        points: A `SweepPoint` for each problem, in the order given.
    """

    points: tuple[SweepPoint, ...]

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[SweepPoint]:
        return iter(self.points)

    def __getitem__(self, index: int) -> SweepPoint:
        return self.points[index]

    @property
    def labels(self) -> list[Label]:
        """The points' labels."""
        return [point.label for point in self]

    @property
    def energies(self) -> np.ndarray:
        """The points' energies; NaN where one failed."""
        return np.array([point.result.energy if point.result else math.nan for point in self])

    @property
    def intervals(self) -> np.ndarray:
        """The lower and upper limit of each point, as rows; NaN where one failed."""
        missing = math.nan, math.nan
        return np.array([point.result.interval if point.result else missing for point in self])

    def table(self) -> list[dict[str, Any]]:
        """Return the points in the form that ``pandas.DataFrame`` takes.

        Returns:
            A dictionary for each point, with the keys ``label``, ``energy``, ``low``, ``high``,
            ``unit``, ``weight``, ``engine``, ``warnings`` and ``error``.
        """
        return [_tabulate_point(point) for point in self]

    def to_csv(self, path: PathLike) -> None:
        """Write the `table` as CSV. Text that a spreadsheet would run gets a leading apostrophe.

        Args:
            path: The file. One that exists is replaced.
        """
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(_COLUMNS)
        for row in self.table():
            writer.writerow([_escape_formula(cell) for cell in row.values()])
        write_atomically(path, text.getvalue())

    def _rows(self) -> Rows:
        rows = [("point", "energy and interval")]
        for point in self:
            mark = "  (warning)" if point.warnings else ""
            rows.append((str(point.label), _format_point(point) + mark))
        return rows


def _format_point(point: SweepPoint) -> str:
    result = point.result
    if result is None:
        return f"failed: {point.error}"
    scale = result.plan.precision
    interval = format_interval(result.interval, scale) + format_unit(result.unit)
    return f"{format_number(result.energy, scale)}  {interval}"


def _tabulate_point(point: SweepPoint) -> dict[str, Any]:
    """Return a point's cells by column. Those of a result that is missing are None."""
    row: dict[str, Any] = dict.fromkeys(_COLUMNS)
    row.update(label=point.label, warnings="; ".join(point.warnings), error=point.error)
    result = point.result
    if result is not None:
        low, high = result.interval
        row.update(energy=result.energy, low=low, high=high, unit=result.unit)
        row.update(weight=result.weight, engine=result.engine)
    return row


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if is_formula else cell


@dataclass(frozen=True)
class _StoredPoint:
    """A point whose label is written as text, since JSON has no infinite number."""

    label: str
    label_type: str
    result: EnergyResult | None
    error: str | None
    warnings: tuple[str, ...]


def _describe_point(point: SweepPoint) -> _StoredPoint:
    label_type = type(point.label).__name__
    return _StoredPoint(str(point.label), label_type, point.result, point.error, point.warnings)


def _build_point(stored: _StoredPoint) -> SweepPoint:
    label_type = {"str": str, "int": int, "float": float}[stored.label_type]
    return SweepPoint(label_type(stored.label), stored.result, stored.error, stored.warnings)


store_as(SweepPoint, _StoredPoint, _describe_point, _build_point)
