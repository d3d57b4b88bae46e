"""Read FCIDUMP text: a Fortran namelist, then lines ``value i j k l``."""

import math
import re
from array import array
from dataclasses import dataclass

import numpy as np

from qpe_toolkit._errors import FormatError, warn
from qpe_toolkit.problems._integrals import Integrals, TwoBody
from qpe_toolkit.problems._paulis import label_rows

MAX_ORBITALS = 128

_HEADER = re.compile(r"[&$]FCI\b(.*?)(?:[&$]END\b|/|\$)", re.IGNORECASE | re.DOTALL)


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
            indices = " ".join(map(str, self.indices[bad][0]))
            raise FormatError(f"line {self.numbers[bad][0]}: the indices {indices} {cause}")


#: Two-electron αα, ββ and αβ, and one-electron α and β.
_Blocks = tuple[_Lines, _Lines, _Lines, _Lines, _Lines]


def parse_fcidump(text: str) -> Integrals:
    """Read restricted integrals, or unrestricted ones in any of the three usual layouts."""
    match = _HEADER.search(text)
    if match is None:
        raise FormatError("no FCIDUMP header from &FCI to &END was found")
    header = re.sub(r"[!#].*", "", match[1]).upper()
    size, num_electrons = _integer(header, "NORB"), _integer(header, "NELEC")
    if not 1 <= size <= MAX_ORBITALS:
        raise FormatError(f"NORB must be from 1 to {MAX_ORBITALS}, got {size}")
    lines = _parse_lines(text[match.end() :], text.count("\n", 0, match.end()) + 1)
    if not len(lines.of_rank(2).values):
        raise FormatError("there are no one-electron integrals; is the file cut short?")

    flagged = _flag(header, "IUHF") or _flag(header, "UHF")
    core, blocks = lines.of_rank(0), None
    # Without a flag, β orbitals follow the α ones. Every orbital has a diagonal integral, so
    # that layout is told from a stray index by the last β orbital's.
    offset = (lines.indices == [2 * size, 2 * size, 0, 0]).all(axis=1).any()
    lines.refuse(lines.indices.max(axis=1) > size * (1 + offset), f"go beyond NORB={size}")
    if offset:
        blocks = _by_spin(lines, (lines.indices - 1) // size, (lines.indices - 1) % size)
    elif _flag(header, "IUHF") or (flagged and len(core.values) >= 5):
        blocks, core = _by_separators(lines)
    elif flagged:
        if size % 2:
            raise FormatError(f"with UHF, NORB counts spin orbitals and must be even, got {size}")
        size //= 2
        blocks = _by_spin(lines, (lines.indices - 1) % 2, (lines.indices - 1) // 2)

    if blocks is None:
        shared = _two_body(lines.of_rank(4), same_spin=True)
        same_spin, opposite_spin = (shared, shared), shared.both_ways()
        one_body = [_one_body(lines.of_rank(2), size)] * 2
    else:
        same_spin = (_two_body(blocks[0], same_spin=True), _two_body(blocks[1], same_spin=True))
        opposite_spin = _two_body(blocks[2], same_spin=False)
        one_body = [_one_body(block, size) for block in blocks[3:]]
    electrons = _electrons(header, num_electrons, size)
    if not len(core.values):
        warn("the file has no core energy (a line with indices 0 0 0 0); 0 is used")
    energy = float(_distinct(core[core.values != 0]).values.sum())
    return Integrals(
        energy, np.array(one_body), same_spin, opposite_spin, electrons, blocks is None
    )


def _value(header: str, key: str) -> str | None:
    found = re.search(rf"\b{key}\s*=\s*([^\s,]*)", header)
    return None if found is None else found[1]


def _integer(header: str, key: str) -> int:
    value = _value(header, key)
    if value is None:
        raise FormatError(f"the header has no {key}")
    if not re.fullmatch(r"[+-]?[0-9]{1,18}", value):
        raise FormatError(f"{key} must be an integer, got {value[:40]!r}")
    return int(value)


def _flag(header: str, key: str) -> bool:
    return (_value(header, key) or "0").lstrip(".")[:1] not in ("0", "F")


def _electrons(header: str, total: int, size: int) -> tuple[int, int]:
    if not 0 <= total <= 2 * size:
        raise FormatError(f"NELEC={total} electrons do not fit in {2 * size} spin orbitals")
    excess = total % 2 if _value(header, "MS2") is None else _integer(header, "MS2")
    if excess == 0 and total % 2:
        warn(f"MS2=0 is impossible for NELEC={total}; the lowest spin that fits, MS2=1, is used")
        excess = 1
    alpha, beta = (total + excess) // 2, (total - excess) // 2
    if (total + excess) % 2 or not (0 <= alpha <= size and 0 <= beta <= size):
        raise FormatError(f"MS2={excess} is impossible for NELEC={total} in {size} orbitals")
    return alpha, beta


def _parse_lines(body: str, first_number: int) -> _Lines:
    numbers, values, indices = array("q"), array("d"), array("q")
    for number, line in enumerate(body.split("\n"), first_number):
        fields = line.partition("!")[0].partition("#")[0].replace(",", " ").split()
        if not fields:
            continue
        try:
            value, i, j, k, m = fields
            values.append(float(value.replace("D", "e").replace("d", "e")))
            indices.extend((int(i), int(j), int(k), int(m)))
        except (ValueError, OverflowError):
            found = line.strip()[:60]
            raise FormatError(
                f"line {number}: expected a number and four indices, got {found!r}"
            ) from None
        if not math.isfinite(values[-1]):
            raise FormatError(f"line {number}: the value {value} is not finite")
        numbers.append(number)
    lines = _Lines(np.array(numbers), np.array(values), np.array(indices).reshape(-1, 4))
    used = lines.indices != 0
    misplaced = (used[:, 1:] & ~used[:, :-1]).any(axis=1) | (used.sum(axis=1) == 3)
    lines.refuse(misplaced | (lines.indices < 0).any(axis=1), "name no integral")
    return lines  # Lines of rank 1 are orbital energies, which are no part of H.


def _by_spin(lines: _Lines, spins: np.ndarray, orbitals: np.ndarray) -> _Blocks:
    """Sort lines whose indices count spin orbitals."""
    used = lines.indices != 0
    mixed = (used[:, 1] & (spins[:, 0] != spins[:, 1])) | (spins[:, 2] != spins[:, 3])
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
    """Keep one line for each set of indices. A repeated line sets its value again, never adds."""
    first, labels = label_rows(lines.indices)
    earlier = lines[first[labels]]
    clash = np.abs(lines.values - earlier.values) > 1e-6 * np.maximum(1, np.abs(lines.values))
    if clash.any():
        row = clash.argmax()
        raise FormatError(
            f"line {lines.numbers[row]}: {lines.values[row]} contradicts {earlier.values[row]}, "
            f"given for the same integral on line {earlier.numbers[row]}"
        )
    return lines[first]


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
    # Sorted, so that the order of a file's lines does not decide the order of the Pauli terms.
    lines = lines[np.lexsort(lines.indices.T[::-1])]
    return TwoBody(lines.indices - 1, lines.values)
