"""From a file's lines of real integrals, each with its indices, to matrices and tensors."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._fcidump_symmetry import ListedPermutations
from qpe_toolkit.formats._rows import agree, require_agreement
from qpe_toolkit.hamiltonians.electronic._integrals import TwoBody


@dataclass(frozen=True, eq=False)
class IntegralLines:
    """Lines of integrals: their numbers in the file, values, and four indices counted from 1."""

    numbers: np.ndarray
    values: np.ndarray
    indices: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "IntegralLines":
        return IntegralLines(self.numbers[rows], self.values[rows], self.indices[rows])

    def of_rank(self, rank: int) -> "IntegralLines":
        """Select the lines with ``rank`` non-zero indices."""
        return self[np.count_nonzero(self.indices, axis=1) == rank]

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise for the first line that is ``bad``."""
        if bad.any():
            indices = " ".join(f"{index:.12g}" for index in self.indices[bad.argmax()])
            raise FormatError(f"line {self.numbers[bad][0]}: the indices {indices} {cause}")


def drop_repeats(lines: IntegralLines) -> IntegralLines:
    """Keep one line for each set of indices. A repeated line sets its value again, never adds."""
    first, rows = _sorted_labels(lines.indices)
    require_agreement(lines.numbers, lines.values, first[rows], "integral", unit=1)
    return lines[first]


def _sorted_labels(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first line of each set of indices, and the number of each line's set.

    The sets are sorted, so that the order of a file's lines does not decide that of the terms.
    """
    # The four indices as one word, which sorts faster.
    keys = np.ascontiguousarray(indices[:, ::-1], dtype="<i2").view("<i8")[:, 0]
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _ordered_pairs(lines: IntegralLines) -> np.ndarray:
    return np.sort(lines.indices.reshape(-1, 2, 2), axis=2)[:, :, ::-1].reshape(-1, 4)


def gather_one_body(lines: IntegralLines, size: int) -> np.ndarray:
    """Return the symmetric matrix h, of which each entry may be listed once or twice."""
    lines = drop_repeats(IntegralLines(lines.numbers, lines.values, _ordered_pairs(lines)))
    p, q = lines.indices[:, :2].T - 1
    matrix = np.zeros((size, size))
    matrix[p, q] = matrix[q, p] = lines.values
    return matrix


def gather_two_body(
    lines: IntegralLines, momenta: np.ndarray | None, symmetry: int | None
) -> TwoBody:
    """Gather the lines of each integral and its partner, and supply a partner that has none."""
    indices, turned = _ordered_pairs(lines), lines.indices[:, ::2] < lines.indices[:, 1::2]
    p, q, r, s = indices.T
    swap = (p < r) | ((p == r) & (q < s))
    indices[swap], turned[swap] = indices[swap][:, [2, 3, 0, 1]], turned[swap][:, ::-1]
    distinct = (p != q) & (r != s)
    first, rows = _sorted_labels(indices)
    listed = np.zeros((len(first), 4), dtype=bool)
    listed[rows, (turned[:, 0] + np.uint8(2) * turned[:, 1]) * distinct] = True
    permutations = ListedPermutations(
        indices[first] - 1, listed, np.bincount(rows, lines.values != 0) > 0
    )
    if symmetry is None and momenta is not None and permutations.fit(momenta):
        equal = permutations.conserve(momenta).all(axis=0)
    elif symmetry == 8 or (symmetry is None and not permutations.are_four_fold()):
        require_agreement(lines.numbers, lines.values, first[rows], "integral", unit=1)
        return TwoBody(permutations.indices, lines.values[first])
    else:
        equal = np.zeros(len(first), dtype=bool)
    # For each integral and for its partner, the first line that gives it.
    side = ((turned[:, 0] != turned[:, 1]) & distinct).astype(np.uint8)
    places = np.full((len(first), 2), len(rows))
    np.minimum.at(places, (rows, side), np.arange(len(rows)))
    require_agreement(lines.numbers, lines.values, places[rows, side], "integral", unit=1)
    supplied = (places == len(rows)) & (equal | ~distinct[first])[:, None]
    direct, permuted = np.append(lines.values, 0)[np.where(supplied, first[:, None], places)].T
    if agree(direct, permuted, unit=1).all():
        return TwoBody(permutations.indices, lines.values[first])
    return TwoBody(permutations.indices, (direct + permuted) / 2, (direct - permuted) / 2)
