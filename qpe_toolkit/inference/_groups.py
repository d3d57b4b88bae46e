"""Gather outcomes that each lie near a level into groups of levels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpe_toolkit.inference._peaks import FittedPeak


class Group(NamedTuple):
    """One level, or several that are closer together than a span.

    Attributes:
        peak: The mean of its outcomes, their weight, and an interval that holds all its levels.
        is_cut: Whether the shots of one level may be shared with the group before or after it.
    """

    peak: FittedPeak
    is_cut: bool


def gather_groups(
    positions: np.ndarray, energies: np.ndarray, weights: np.ndarray, radius: float, span: float
) -> Iterator[Group]:
    """Yield the groups from the lowest up. Each holds a level that no earlier one does.

    Outcomes more than two radii apart come from different levels. A group takes all outcomes within
    a ``span`` of its first, and ends at such a gap. If there is none within two further radii, the
    levels form a band, and the group is cut off at the span.

    Args:
        positions: The outcomes, rising, in bins. A level lies within the ``radius`` of each.
        energies: Their energies, in a unit in which none are further apart than in bins.
        weights: The share of the shots that each has.
        radius: In bins.
        span: In the unit of the energies.
    """
    has_gap_after = np.diff(positions, append=np.inf) > 2 * radius
    ends_of_clouds = np.flatnonzero(has_gap_after)
    first = 0
    begins_at_cut = False
    while first < len(positions):
        last = int(np.searchsorted(energies, energies[first] + span, side="right")) - 1
        end_of_cloud = int(ends_of_clouds[np.searchsorted(ends_of_clouds, last)])
        ends_at_cut = bool(positions[end_of_cloud] - positions[last] > 2 * radius)
        if not ends_at_cut:
            last = end_of_cloud
        members = slice(first, last + 1)
        mean = float(np.average(positions[members], weights=weights[members]))
        peak = FittedPeak(
            position=mean,
            weight=float(weights[members].sum()),
            below=float(mean - positions[first] + radius),
            above=float(positions[last] - mean + radius),
        )
        yield Group(peak, begins_at_cut or ends_at_cut)
        first = last + 1
        begins_at_cut = ends_at_cut
