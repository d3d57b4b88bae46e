"""Matrix Market files.

SciPy's ``mmread`` is not used: it reads ``1.0D-01`` as 1, and doubles the entries of a symmetric
matrix that lists both triangles.
"""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import FormatError
from qpe_toolkit.formats._number_rows import read_rows, require_agreement
from qpe_toolkit.formats._text import find_line_number, iterate_filled_lines, quote
from qpe_toolkit.gates._paulis import label_rows
from qpe_toolkit.hamiltonians._matrix import require_square
from qpe_toolkit.hamiltonians._sparse_matrix import require_sparse_shape

_BANNER = re.compile(r"^[ \t]*%+[ \t]*MatrixMarket[ \t]+matrix\b(.*)", re.I | re.M)
#: For each kind of entry, the columns that its value takes.
_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")
#: The banner is looked for among so many characters, since a few titles may stand above it.
_LOOK_AHEAD = 10**4


class _Banner(NamedTuple):
    """Whether a file lists coordinates, the kind of its entries, and their symmetry."""

    sparse: bool
    field: str
    symmetry: str


def find_banner(text: str) -> re.Match[str] | None:
    """Return the line that opens a Matrix Market file, or None for another kind of file."""
    return _BANNER.search(text, 0, _LOOK_AHEAD)


def parse_matrix_market(text: str, banner: re.Match[str]) -> scipy.sparse.coo_array:
    """Read a square matrix, dense or by coordinates."""
    sparse, field, symmetry = _read_banner(text, banner)
    size, count, start = _read_sizes(text, banner.end(), sparse)
    if not sparse:
        count = _count_dense_entries(size, symmetry)

    index_columns = 2 if sparse else 0
    expected = ("no value", "a value", "two parts")[_COLUMNS[field]]
    if sparse:
        expected = f"two indices and {expected}"
    line_numbers, table = read_rows(text, start, index_columns + _COLUMNS[field], expected)
    if len(table) != count:
        advice = "; is the file cut short?" if len(table) < count else ""
        raise FormatError(
            f"the header counts {count:,} for the entries, but there are {len(table):,}{advice}"
        )
    entries = np.ones(count) if field == "pattern" else table[:, index_columns]
    if field == "complex":
        entries = entries + 1j * table[:, -1]

    # A dense matrix is listed column by column, and with a symmetry only its lower triangle.
    if sparse:
        rows, columns = _read_coordinates(line_numbers, table[:, :2], size)
    elif symmetry == "general":
        columns, rows = np.divmod(np.arange(count), size)
    else:
        columns, rows = np.triu_indices(size, k=int(symmetry == "skew-symmetric"))
    if symmetry != "general":
        images = _mirror_entries(line_numbers, rows, columns, entries, symmetry)
        is_missing = ~np.isin(columns * size + rows, rows * size + columns)
        entries = np.append(entries, images[is_missing])
        rows, columns = np.append(rows, columns[is_missing]), np.append(columns, rows[is_missing])
    return scipy.sparse.coo_array((entries, (rows, columns)), shape=(size, size))


def _read_banner(text: str, banner: re.Match[str]) -> _Banner:
    match banner[1].lower().split():
        case ["coordinate", field, symmetry] if field in _COLUMNS and symmetry in _SYMMETRIES:
            return _Banner(True, field, symmetry)
        case ["array", field, symmetry] if _COLUMNS.get(field) and symmetry in _SYMMETRIES:
            return _Banner(False, field, symmetry)
    line = find_line_number(text, banner.end())
    raise FormatError(
        f"line {line}: {quote(banner[1])} is no Matrix Market layout, field and symmetry"
    )


def _count_dense_entries(size: int, symmetry: str) -> int:
    if symmetry == "general":
        return size**2
    if symmetry == "skew-symmetric":
        return size * (size - 1) // 2
    return size * (size + 1) // 2


def _mirror_entries(
    line_numbers: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    symmetry: str,
) -> np.ndarray:
    """Return each entry's image across the diagonal. Where a file lists both, they must agree."""
    sign = -1 if symmetry == "skew-symmetric" else 1
    images = entries.conj() if symmetry == "hermitian" else sign * entries
    lower_places = np.column_stack([np.maximum(rows, columns), np.minimum(rows, columns)])
    lower_entries = np.where(rows < columns, images, entries)
    first, labels = label_rows(lower_places)
    scale = np.abs(entries[rows != columns]).max(initial=0)
    require_agreement(line_numbers, lower_entries, first[labels], "entry", scale)
    return images


def _read_sizes(text: str, start: int, sparse: bool) -> tuple[int, int, int]:
    """Return the rows, the entries of a sparse matrix, and where the entries begin."""
    expected_count = 3 if sparse else 2
    for number, place, line in iterate_filled_lines(text, start):
        if line.startswith(("%", "#")):
            continue
        sizes = line.partition("%")[0].split()
        are_whole = all(re.fullmatch("[0-9]{1,18}", size) for size in sizes)
        if len(sizes) != expected_count or not are_whole:
            raise FormatError(f"line {number}: expected the matrix's size, got {quote(line)}")
        shape = int(sizes[0]), int(sizes[1])
        if sparse:
            require_sparse_shape(shape)
        else:
            require_square("Hamiltonian", shape)
        return int(sizes[0]), int(sizes[-1]), place + len(line)
    raise FormatError("there is a header, but no matrix")


def _read_coordinates(line_numbers: np.ndarray, indices: np.ndarray, size: int) -> np.ndarray:
    """Return the rows and the columns of the entries, counted from 0."""
    invalid = ((indices < 1) | (indices > size) | (indices % 1 != 0)).any(axis=1)
    if invalid.any():
        line = line_numbers[invalid.argmax()]
        raise FormatError(f"line {line}: an index must be from 1 to {size}")
    coordinates = indices.astype(np.int64) - 1
    first, labels = label_rows(coordinates)
    earlier = first[labels]
    repeated = earlier != np.arange(len(earlier))
    if repeated.any():
        repeat = repeated.argmax()
        raise FormatError(
            f"line {line_numbers[repeat]}: repeats the entry of line "
            f"{line_numbers[earlier[repeat]]}; some programs add the two and some do not"
        )
    return coordinates.T
