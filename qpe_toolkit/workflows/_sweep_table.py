"""What a sweep returns."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpe_toolkit._files import PathLike, write_atomically
from qpe_toolkit._tables import Rows, Tabulated, interval_text, number_text, unit_text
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
        return np.array([p.result.interval if p.result else (math.nan, math.nan) for p in self])

    def table(self) -> list[dict[str, Any]]:
        """Return the points in the form that ``pandas.DataFrame`` takes.

        Returns:
            A dictionary for each point, with the keys ``label``, ``energy``, ``low``, ``high``,
            ``unit``, ``weight``, ``engine``, ``warnings`` and ``error``.
        """
        return [dict(zip(_COLUMNS, _cells(point), strict=True)) for point in self]

    def to_csv(self, path: PathLike) -> None:
        """Write the `table` as CSV. Text that a spreadsheet would run gets a leading apostrophe.

        Args:
            path: The file. One that exists is replaced.
        """
        text = io.StringIO()
        csv.writer(text).writerows([_COLUMNS, *(map(_inert, _cells(point)) for point in self)])
        write_atomically(path, text.getvalue())

    def _rows(self) -> Rows:
        rows = [("point", "energy and interval")]
        for point in self:
            text = f"failed: {point.error}"
            if (own := point.result) is not None:
                scale = own.plan.precision
                interval = interval_text(own.interval, scale) + unit_text(own.unit)
                text = f"{number_text(own.energy, scale)}  {interval}"
            rows.append((str(point.label), text + "  (warning)" * bool(point.warnings)))
        return rows


def _cells(point: SweepPoint) -> Sequence[Any]:
    own = point.result
    found = (own.energy, *own.interval, own.unit, own.weight, own.engine) if own else (None,) * 6
    return point.label, *found, "; ".join(point.warnings), point.error


def _inert(cell: Any) -> Any:
    runs = isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell[:1] in ("\t", "\r")
    )
    return f"'{cell}" if runs else cell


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
