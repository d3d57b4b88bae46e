"""Counts, as simulators and devices return them, and what is known of their noise."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from qpe_toolkit._quadrature import Quadrature, QuadratureBound

#: One circuit's counts, by outcome.
Histogram: TypeAlias = dict[int, int]
CountsLike: TypeAlias = Sequence[Mapping[Any, int]] | Mapping[Any, int]


def as_histograms(counts: Any, widths: Sequence[int]) -> list[Histogram]:
    """Check a user's counts for circuits that measure ``widths`` bits."""
    if isinstance(counts, Mapping) or hasattr(counts, "get_counts"):
        counts = [counts]
    if not isinstance(counts, list | tuple):
        raise TypeError(f"counts must be a list of dictionaries, got {type(counts).__name__}")
    if len(counts) != len(widths):
        raise ValueError(f"the plan has {len(widths)} circuit(s), but got counts for {len(counts)}")
    return [_histogram(own, width) for own, width in zip(counts, widths, strict=True)]


def as_bitstrings(histograms: list[Histogram], widths: Sequence[int]) -> list[dict[str, int]]:
    """Key counts as Qiskit does."""
    return [
        {f"{outcome:0{width}b}": histogram[outcome] for outcome in sorted(histogram)}
        for histogram, width in zip(histograms, widths, strict=True)
    ]


def _histogram(counts: Any, width: int) -> Histogram:
    if hasattr(counts, "get_counts"):
        counts = counts.get_counts()
    if not isinstance(counts, Mapping):
        raise TypeError(f"a circuit's counts must be a dictionary, got {type(counts).__name__}")
    histogram: Counter[int] = Counter()
    for key, count in counts.items():
        if not isinstance(count, numbers.Real) or not 0 <= float(count) < 2**62 or count % 1:
            raise ValueError(f"counts must be whole numbers of shots, got {count!r} for {key!r}")
        histogram[_outcome(key, width)] += int(float(count))
    if not histogram.total():
        raise ValueError("the counts of a circuit hold no shots")
    return dict(+histogram)


def _outcome(key: Any, width: int) -> int:
    outcome = -1
    if isinstance(key, numbers.Integral):
        outcome = int(key)
    elif isinstance(key, str) and re.fullmatch("0x[0-9a-fA-F]+", key):
        outcome = int(key, 16)
    elif isinstance(key, str) and re.fullmatch(f"[01]{{{width}}}", bits := key.replace(" ", "")):
        outcome = int(bits, 2)
    if not 0 <= outcome < 2**width:
        raise ValueError(f"{key!r} is no outcome of this circuit, which measures {width} bit(s)")
    return outcome


@dataclass(frozen=True)
class Noise:
    """What is known of the noise in some counts.

    Attributes:
        present: Whether their source has any. If None, the counts have to tell.
        fidelity: The expected fidelity of the shallowest circuit, if there is a figure.
    """

    present: bool | None = False
    fidelity: float | None = None

    @classmethod
    def expected(cls, fidelities: list[float], known_of: bool) -> "Noise":
        """Build from the fidelities of a job's circuits, which are 1 where nothing is known."""
        if min(fidelities) < 1:
            return cls(True, max(fidelities))
        return cls(known_of or None)


@dataclass(frozen=True)
class Outcome:
    """The counts of each circuit of a run.

    Attributes:
        engine: What gave them.
        noise: What is known of its noise.
        warnings: Why else the counts may not be the circuits' own.
        quadrature: The nodes that stood in for the levels, if the engine was not exact.
    """

    counts: list[Histogram]
    engine: str
    noise: Noise
    warnings: tuple[str, ...] = ()
    quadrature: Quadrature | None = None

    @property
    def bound(self) -> QuadratureBound | None:
        """The bound on the quadrature's error."""
        return None if self.quadrature is None else self.quadrature.bound
