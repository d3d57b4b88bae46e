"""Read FCIDUMP text: a Fortran namelist, then lines ``value i j k l``."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.problems._integrals import Integrals, TwoBody
from qpe_toolkit.problems._paulis import label_rows
from qpe_toolkit.problems.formats._fcidump_header import Header
from qpe_toolkit.problems.formats._rows import read_rows, require_agreement


@dataclass(frozen=True, eq=False)
class _Lines:
    """Lines of integrals: their numbers in the file, values, and four indices counted from 1."""

    numbers: np.ndarray
    values: np.ndarray
    indices: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "_Lines":
        return _Lines(self.numbers[rows], self.values[rows], self.indices[rows])

    def of_rank(self, rank: int) -> "_Lines":
        """Select the lines with ``rank`` non-zero indices."""
        return self[np.count_nonzero(self.indices, axis=1) == rank]

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise for the first line that is ``bad``."""
        if bad.any():
            indices = " ".join(f"{index:.12g}" for index in self.indices[bad.argmax()])
            raise FormatError(f"line {self.numbers[bad][0]}: the indices {indices} {cause}")


#: Two-electron αα, ββ and αβ, and one-electron α and β.
_Blocks = tuple[_Lines, _Lines, _Lines, _Lines, _Lines]


def parse_fcidump(text: str, start: int) -> Integrals:
    """Read restricted integrals, or unrestricted ones in any of the three usual layouts."""
    header = Header.read(text, start)
    size = header.num_orbitals()
    if header.flag("TREL"):
        raise FormatError(header.about("TREL", "marks complex integrals, which are not supported"))
    lines = _read_lines(text, header.end, size)
    core, blocks = lines.of_rank(0), None
    flagged, offset = header.flag("UHF"), _has_offset_spins(lines, size)
    lines.refuse(lines.indices.max(axis=1) > size * (1 + offset), f"go beyond NORB={size}")
    if offset:
        blocks = _by_spin(lines, (lines.indices - 1) // size, (lines.indices - 1) % size)
    elif header.flag("IUHF") or (flagged and len(core.values) >= 5):
        blocks, core = _by_separators(lines)
    elif flagged:
        if size % 2:
            raise FormatError(header.about("NORB", "must be even: with UHF it counts both spins"))
        size //= 2
        blocks = _by_spin(lines, (lines.indices - 1) % 2, (lines.indices - 1) // 2)
    electrons = header.electrons(size)

    if blocks is None:
        shared = _two_body(lines.of_rank(4), same_spin=True)
        same_spin, opposite_spin = (shared, shared), shared.both_ways()
        one_body = [_one_body(lines.of_rank(2), size)] * 2
    else:
        same_spin = (_two_body(blocks[0], same_spin=True), _two_body(blocks[1], same_spin=True))
        opposite_spin = _two_body(blocks[2], same_spin=False)
        one_body = [_one_body(block, size) for block in blocks[3:]]
    energy = float(_distinct(core[core.values != 0]).values.sum())
    integrals = Integrals(
        energy, np.array(one_body), same_spin, opposite_spin, electrons, blocks is None
    )
    _require_whole(integrals, lines, has_core=bool(len(core.values)))
    return integrals


def _read_lines(text: str, start: int, size: int) -> _Lines:
    """Lines of rank 1 are orbital energies, which are no part of H."""
    numbers, rows = read_rows(text, start, 5, "a number and four indices")
    if not len(rows):
        raise FormatError("there is a header, but no integrals")
    indices = rows[:, 1:]
    lines = _Lines(numbers, rows[:, 0].copy(), indices)
    lines.refuse(indices.max(axis=1) > 2 * size, f"go beyond NORB={size}")
    lines.refuse(indices.min(axis=1) < 0, "name no integral")
    whole = indices.astype(np.int16)
    used = whole != 0
    misplaced = (used[:, 1:] & ~used[:, :-1]).any(axis=1) | (used[:, 2] & ~used[:, 3])
    lines.refuse(misplaced | (whole != indices).any(axis=1), "name no integral")
    if not (used[:, 1] & ~used[:, 2]).any():
        raise FormatError("there are no one-electron integrals; is the file cut short?")
    return _Lines(numbers, lines.values, whole)


def _pairs_unlike_spins(spins: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Mark the lines in which one electron has an α index and a β index."""
    return (used[:, 1] & (spins[:, 0] != spins[:, 1])) | (spins[:, 2] != spins[:, 3])


def _has_offset_spins(lines: _Lines, size: int) -> bool:
    """Tell β orbitals that follow the α ones, with no flag, from a stray index or a wrong NORB."""
    beta, used = lines.indices > size, lines.indices != 0
    if not beta.any():
        return False
    mixed = _pairs_unlike_spins(beta, used)
    named = np.isin(np.arange(1, 2 * size + 1), lines.of_rank(2).indices).reshape(2, size)
    coupled = (used[:, 3] & (beta[:, 0] != beta[:, 2])).any() or not used[:, 3].any()
    return bool(coupled and (named[0] == named[1]).all() and not lines.values[mixed].any())


def _require_whole(integrals: Integrals, lines: _Lines, *, has_core: bool) -> None:
    """Catch a file that is cut between two lines, by what every orbital of a molecule has."""
    size, mixed = integrals.num_orbitals, integrals.opposite_spin.indices
    repelled = np.isin(np.arange(size), mixed[(mixed == mixed[:, :1]).all(axis=1), 0])
    # A lattice model has only terms (pp|qq), and may well leave a site without any.
    molecular = (mixed[:, 0] != mixed[:, 1]).any()
    diagonal = integrals.one_body.diagonal(axis1=1, axis2=2)
    lacks_one = molecular and diagonal[0, 0] != 0 and diagonal[1, -1] == 0
    lacks_two = not repelled[-1] and (repelled[0] or not len(mixed))
    if lines.indices[-1].any() and (lacks_one or (lacks_two and (molecular or integrals.core))):
        raise FormatError(
            f"line {lines.numbers[-1]}: the file ends before the last orbital's "
            f"{'one' if lacks_one else 'two'}-electron integrals; is it cut short?"
        )
    if not has_core:
        warn("the file has no core energy (a line 0 0 0 0), so 0 is used; is it cut short?")
    if not len(mixed):
        warn("the file has no two-electron integrals")
    if (idle := ~(integrals.one_body.any(axis=(0, 1)) | repelled)).any():
        warn(f"orbital {idle.argmax() + 1} has no integrals of its own; is NORB too large?")
    if integrals.restricted and molecular and not ((mixed[:, 0] ^ mixed[:, 1]) & 1).any():
        warn("no integral pairs an odd orbital with an even one; is UHF=.TRUE. missing?")


def _by_spin(lines: _Lines, spins: np.ndarray, orbitals: np.ndarray) -> _Blocks:
    """Sort lines whose indices count spin orbitals."""
    used = lines.indices != 0
    mixed = _pairs_unlike_spins(spins, used)
    lines.refuse(mixed & (lines.values != 0), "pair an α orbital with a β orbital")
    indices = np.where(used, orbitals + 1, 0)
    beta_first = used[:, 3] & (spins[:, 0] > spins[:, 2])
    indices[beta_first] = indices[beta_first][:, [2, 3, 0, 1]]
    renumbered = _Lines(lines.numbers, lines.values, indices)
    left, right = np.where(mixed, -1, spins[:, 0]), np.where(mixed, -1, spins[:, 2])
    return (
        renumbered[(left == 0) & (right == 0)].of_rank(4),
        renumbered[(left == 1) & (right == 1)].of_rank(4),
        renumbered[left != right].of_rank(4),
        renumbered[left == 0].of_rank(2),
        renumbered[left == 1].of_rank(2),
    )


def _by_separators(lines: _Lines) -> tuple[_Blocks, _Lines]:
    """Cut lines into five blocks, each closed by a zero line, and the core energy."""
    closing = ~lines.indices.any(axis=1)
    if closing.sum() < 5:
        raise FormatError(
            f"IUHF needs five blocks, each closed by a zero line, but {closing.sum()} are closed"
        )
    block: np.ndarray = np.cumsum(closing) - closing
    rank = np.count_nonzero(lines.indices, axis=1)
    expected = np.array([4, 4, 4, 2, 2, 0])[np.minimum(block, 5)]
    lines.refuse((rank > 1) & (rank != expected), "stand in the wrong block of an IUHF file")
    aa, bb, ab, a, b = (lines[(block == number) & (rank > 1)] for number in range(5))
    return (aa, bb, ab, a, b), lines[closing & ((block >= 5) | (lines.values != 0))]


def _distinct(lines: _Lines) -> _Lines:
    """Keep one line for each set of indices. A repeated line sets its value again, never adds.

    The result is sorted, so that the order of a file's lines does not decide that of the terms.
    """
    # The four indices as one word, which sorts faster.
    keys = np.ascontiguousarray(lines.indices[:, ::-1], dtype="<i2").view("<i8")
    first, labels = label_rows(keys)
    require_agreement(lines.numbers, lines.values, first[labels], "integral", unit=1)
    return lines[first[np.argsort(keys[first, 0])]]


def _ordered_pairs(lines: _Lines) -> np.ndarray:
    return np.sort(lines.indices.reshape(-1, 2, 2), axis=2)[:, :, ::-1].reshape(-1, 4)


def _one_body(lines: _Lines, size: int) -> np.ndarray:
    lines = _distinct(_Lines(lines.numbers, lines.values, _ordered_pairs(lines)))
    p, q = lines.indices[:, :2].T - 1
    matrix = np.zeros((size, size))
    matrix[p, q] = matrix[q, p] = lines.values
    return matrix


def _two_body(lines: _Lines, *, same_spin: bool) -> TwoBody:
    indices = _ordered_pairs(lines)
    if same_spin:
        p, q, r, s = indices.T
        swap = (p < r) | ((p == r) & (q < s))
        indices[swap] = indices[swap][:, [2, 3, 0, 1]]
    lines = _distinct(_Lines(lines.numbers, lines.values, indices))
    return TwoBody(lines.indices - 1, lines.values)
