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


def as_histograms(
    counts: Any, widths: Sequence[int], *, has_scratch: bool = False
) -> list[Histogram]:
    """Check a user's counts for circuits that measure ``widths`` bits.

    If those have a further register for scratch, the counts may have its bits, which are dropped.
    """
    if isinstance(counts, Mapping) or hasattr(counts, "get_counts"):
        counts = [counts]
    if not isinstance(counts, list | tuple):
        raise TypeError(f"counts must be a list of dictionaries, got {type(counts).__name__}")
    if len(counts) != len(widths):
        raise ValueError(f"the plan has {len(widths)} circuit(s), but got counts for {len(counts)}")
    return [
        _parse_counts(circuit_counts, width, has_scratch)
        for circuit_counts, width in zip(counts, widths, strict=True)
    ]


def as_bitstrings(histograms: list[Histogram], widths: Sequence[int]) -> list[dict[str, int]]:
    """Key counts as Qiskit does, in the order of their outcomes."""
    counts = []
    for histogram, width in zip(histograms, widths, strict=True):
        counts.append({f"{outcome:0{width}b}": histogram[outcome] for outcome in sorted(histogram)})
    return counts


def _parse_counts(counts: Any, width: int, has_scratch: bool) -> Histogram:
    """Return one circuit's counts by outcome, without the outcomes that have no shots."""
    if hasattr(counts, "get_counts"):
        counts = counts.get_counts()
    if not isinstance(counts, Mapping):
        raise TypeError(f"a circuit's counts must be a dictionary, got {type(counts).__name__}")
    histogram: Counter[int] = Counter()
    for key, count in counts.items():
        if not _is_number_of_shots(count):
            raise ValueError(f"counts must be whole numbers of shots, got {count!r} for {key!r}")
        # Qiskit puts the later register first, and a space after it.
        bits = key.rpartition(" ")[-1] if has_scratch and isinstance(key, str) else key
        histogram[_parse_outcome(bits, width)] += int(float(count))
    if histogram.total() == 0:
        raise ValueError("the counts of a circuit hold no shots")
    return {outcome: shots for outcome, shots in histogram.items() if shots > 0}


def _is_number_of_shots(count: object) -> bool:
    """Tell whether a count is a whole number that fits NumPy's integers with room to spare."""
    return isinstance(count, numbers.Real) and 0 <= float(count) < 2**62 and count % 1 == 0


def _parse_outcome(key: Any, width: int) -> int:
    """Return the outcome for an integer, a hexadecimal string or a bit string."""
    outcome = None
    if isinstance(key, numbers.Integral):
        outcome = int(key)
    elif isinstance(key, str):
        # Qiskit puts a space between two classical registers.
        bits = key.replace(" ", "")
        if re.fullmatch("0x[0-9a-fA-F]+", key):
            outcome = int(key, 16)
        elif len(bits) == width and re.fullmatch("[01]+", bits):
            outcome = int(bits, 2)
    if outcome is None or not 0 <= outcome < 2**width:
        raise ValueError(f"{key!r} is no outcome of this circuit, which measures {width} bit(s)")
    return outcome


@dataclass(frozen=True)
class Noise:
    """What is known of the noise in some counts.

    Attributes:
        present: Whether their source has any. If None, the counts have to tell.
        fidelity: The expected fidelity of the shallowest circuit, if there is a figure.
        has_native_angles: Whether the circuits had RZZ gates, whose angles no twirl protects.
    """

    present: bool | None = False
    fidelity: float | None = None
    has_native_angles: bool = False

    @classmethod
    def from_fidelities(
        cls, fidelities: list[float], known_of: bool, *, has_native_angles: bool = False
    ) -> "Noise":
        """Build from the fidelities of a job's circuits, which are 1 where nothing is known.

        ``known_of`` says whether their source is known to be noisy even without such a figure.
        """
        if min(fidelities) < 1:
            return cls(True, max(fidelities), has_native_angles)
        return cls(True if known_of else None, None, has_native_angles and known_of)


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
