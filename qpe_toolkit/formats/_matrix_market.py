"""Matrix Market files.

SciPy's ``mmread`` is not used: it reads ``1.0D-01`` as 1, and doubles the entries of a symmetric
matrix that lists both triangles.
"""

import re

import numpy as np

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._rows import read_rows, require_agreement
from qpe_toolkit.formats._text import filled_lines, line_at, quoted
from qpe_toolkit.gates._paulis import label_rows
from qpe_toolkit.hamiltonians._matrix import require_square

_BANNER = re.compile(r"^[ \t]*%+[ \t]*MatrixMarket[ \t]+matrix\b(.*)", re.I | re.M)
_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


def find_banner(text: str) -> re.Match[str] | None:
    """Return the line that opens a Matrix Market file, or None for another kind of file."""
    return _BANNER.search(text, 0, 10**4)


def parse_matrix_market(text: str, banner: re.Match[str]) -> np.ndarray:
    """Read a square matrix, dense or by coordinates."""
    layout, field, symmetry, more = [*banner[1].lower().split(), "", "", "", ""][:4]
    if layout not in ("array", "coordinate") or field not in _COLUMNS or more:
        symmetry = ""
    if symmetry not in _SYMMETRIES or (layout, field) == ("array", "pattern"):
        cause = "is no Matrix Market layout, field and symmetry"
        raise FormatError(f"line {line_at(text, banner.end())}: {quoted(banner[1])} {cause}")
    sparse = layout == "coordinate"
    size, count, start = _sizes(text, banner.end(), sparse)
    expected = "two indices and " * sparse + ("no value", "a value", "two parts")[_COLUMNS[field]]
    numbers, rows = read_rows(text, start, 2 * sparse + _COLUMNS[field], expected)
    if not sparse:
        count = {"general": size**2, "skew-symmetric": size * (size - 1) // 2}.get(
            symmetry, size * (size + 1) // 2
        )
    if len(rows) != count:
        cut = "; is the file cut short?" * (len(rows) < count)
        raise FormatError(
            f"the header counts {count:,} for the entries, but there are {len(rows):,}{cut}"
        )
    values = np.ones(count) if field == "pattern" else rows[:, 2 * sparse]
    if field == "complex":
        values = values + 1j * rows[:, -1]
    if sparse:
        i, j = _coordinates(numbers, rows[:, :2], size)
    elif symmetry == "general":
        j, i = np.divmod(np.arange(count), size)
    else:
        j, i = np.triu_indices(size, k=int(symmetry == "skew-symmetric"))
    matrix = np.zeros((size, size), dtype=values.dtype)
    if symmetry != "general":
        sign = -1 if symmetry == "skew-symmetric" else 1
        mirrored = values.conj() if symmetry == "hermitian" else sign * values
        first, labels = label_rows(np.column_stack([np.maximum(i, j), np.minimum(i, j)]))
        repeated = first[labels]
        scale = np.abs(values[i != j]).max(initial=0)
        require_agreement(numbers, np.where(i < j, mirrored, values), repeated, "entry", scale)
        matrix[j, i] = mirrored
    matrix[i, j] = values
    return matrix


def _sizes(text: str, start: int, sparse: bool) -> tuple[int, int, int]:
    """Return the rows, the entries of a sparse matrix, and where the entries begin."""
    for number, place, line in filled_lines(text, start):
        if not line.startswith(("%", "#")):
            sizes = line.partition("%")[0].split()
            if len(sizes) != 2 + sparse or not all(re.fullmatch("[0-9]{1,18}", n) for n in sizes):
                raise FormatError(f"line {number}: expected the matrix's size, got {quoted(line)}")
            require_square("Hamiltonian", (int(sizes[0]), int(sizes[1])))
            return int(sizes[0]), int(sizes[-1]), place + len(line)
    raise FormatError("there is a header, but no matrix")


def _coordinates(numbers: np.ndarray, indices: np.ndarray, size: int) -> np.ndarray:
    if (bad := ((indices < 1) | (indices > size) | (indices % 1 != 0)).any(axis=1)).any():
        raise FormatError(f"line {numbers[bad.argmax()]}: an index must be from 1 to {size}")
    whole = indices.astype(np.int64) - 1
    first, labels = label_rows(whole)
    earlier = first[labels]
    if (again := earlier != np.arange(len(earlier))).any():
        raise FormatError(
            f"line {numbers[again.argmax()]}: repeats the entry of line "
            f"{numbers[earlier[again.argmax()]]}; some programs add the two and some do not"
        )
    return whole.T
