"""From a file's lines of real integrals, each with its indices, to matrices and tensors."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._number_rows import agree_within_rounding, require_agreement
from qpe_toolkit.formats.integrals._permutations import ListedPermutations
from qpe_toolkit.hamiltonians.electronic._integrals import TwoBody


@dataclass(frozen=True, eq=False)
class IntegralLines:
    """Lines of integrals: their numbers in the file, values, and four indices counted from 1."""

    line_numbers: np.ndarray
    values: np.ndarray
    indices: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "IntegralLines":
        return IntegralLines(self.line_numbers[rows], self.values[rows], self.indices[rows])

    def select_rank(self, rank: int) -> "IntegralLines":
        """Select the lines with ``rank`` non-zero indices."""
        return self[np.count_nonzero(self.indices, axis=1) == rank]

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise for the first line that is ``bad``."""
        if bad.any():
            indices = " ".join(f"{index:.12g}" for index in self.indices[bad.argmax()])
            raise FormatError(f"line {self.line_numbers[bad][0]}: the indices {indices} {cause}")


def drop_repeats(lines: IntegralLines) -> IntegralLines:
    """Keep one line for each set of indices. A repeated line sets its value again, never adds."""
    first_lines, labels = _label_index_sets(lines.indices)
    require_agreement(lines.line_numbers, lines.values, first_lines[labels], "integral", unit=1)
    return lines[first_lines]


def _label_index_sets(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first line of each set of indices, and the number of each line's set.

    The sets are sorted, so that the order of a file's lines does not decide that of the terms.
    """
    # The four indices as one word, which sorts faster.
    keys = np.ascontiguousarray(indices[:, ::-1], dtype="<i2").view("<i8")[:, 0]
    _, first_lines, labels = np.unique(keys, return_index=True, return_inverse=True)
    return first_lines, labels


def _order_pairs(lines: IntegralLines) -> np.ndarray:
    """Return the indices (p, q, r, s) with p ≥ q and r ≥ s."""
    return np.sort(lines.indices.reshape(-1, 2, 2), axis=2)[:, :, ::-1].reshape(-1, 4)


def gather_one_body(lines: IntegralLines, size: int) -> np.ndarray:
    """Return the symmetric matrix h, of which each entry may be listed once or twice."""
    lines = drop_repeats(IntegralLines(lines.line_numbers, lines.values, _order_pairs(lines)))
    p, q = lines.indices[:, :2].T - 1
    matrix = np.zeros((size, size))
    matrix[p, q] = matrix[q, p] = lines.values
    return matrix


def gather_two_body(
    lines: IntegralLines, momenta: np.ndarray | None, symmetry: int | None
) -> TwoBody:
    """Gather the lines of each integral (pq|rs) and of its partner (qp|rs).

    Args:
        lines: The two-electron integrals.
        momenta: The orbitals' angular momenta, if the file states them.
        symmetry: The permutation symmetry, if the file or the user states one.
    """
    indices, turned = _order_canonically(lines)
    p, q, r, s = indices.T
    # With p = q or r = s, the partner is the integral itself.
    has_partner = (p != q) & (r != s)
    first_lines, labels = _label_index_sets(indices)
    # The four orders count as (pq|rs), (qp|rs), (pq|sr) and (qp|sr).
    orders = (turned[:, 0] + np.uint8(2) * turned[:, 1]) * has_partner
    listed = np.zeros((len(first_lines), 4), dtype=bool)
    listed[labels, orders] = True
    non_zero = np.bincount(labels, lines.values != 0) > 0
    permutations = ListedPermutations(indices[first_lines] - 1, listed, non_zero)

    if symmetry is None and momenta is not None and permutations.fit_momenta(momenta):
        partners_equal = permutations.conserve_momenta(momenta).all(axis=0)
    elif symmetry == 8 or (symmetry is None and not permutations.are_four_fold()):
        require_agreement(lines.line_numbers, lines.values, first_lines[labels], "integral", unit=1)
        return TwoBody(permutations.indices, lines.values[first_lines])
    else:
        partners_equal = np.zeros(len(first_lines), dtype=bool)
    partners_equal |= ~has_partner[first_lines]
    is_partner = (turned[:, 0] != turned[:, 1]) & has_partner
    direct, partner = _gather_partners(lines, first_lines, labels, is_partner, partners_equal)
    if agree_within_rounding(direct, partner, unit=1).all():
        return TwoBody(permutations.indices, lines.values[first_lines])
    return TwoBody(permutations.indices, (direct + partner) / 2, (direct - partner) / 2)


def _order_canonically(lines: IntegralLines) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices with p ≥ q, r ≥ s and pq ≥ rs, and which pairs were turned for that."""
    indices = _order_pairs(lines)
    turned = lines.indices[:, ::2] < lines.indices[:, 1::2]
    p, q, r, s = indices.T
    swap = (p < r) | ((p == r) & (q < s))
    indices[swap] = indices[swap][:, [2, 3, 0, 1]]
    turned[swap] = turned[swap][:, ::-1]
    return indices, turned


def _gather_partners(
    lines: IntegralLines,
    first_lines: np.ndarray,
    labels: np.ndarray,
    is_partner: np.ndarray,
    partners_equal: np.ndarray,
) -> np.ndarray:
    """Return a row of the integrals (pq|rs), and a row of their partners (qp|rs).

    Where only one of the two has a line, the other is 0, unless they are known to be equal.
    """
    num_lines = len(labels)
    sides = is_partner.astype(np.uint8)
    # The source of each value is its first line. One past the last line stands for the value 0.
    sources = np.full((len(first_lines), 2), num_lines)
    np.minimum.at(sources, (labels, sides), np.arange(num_lines))
    require_agreement(lines.line_numbers, lines.values, sources[labels, sides], "integral", unit=1)
    copied = (sources == num_lines) & partners_equal[:, None]
    sources = np.where(copied, first_lines[:, None], sources)
    return np.append(lines.values, 0)[sources].T
