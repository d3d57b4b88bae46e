"""NumPy's .npy and .npz files, and SciPy's sparse .npz."""

import io
import math
import re
import warnings
import zipfile
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_BYTES, MAX_MAGNITUDE, explain_magnitude
from qpe_toolkit.formats._text import quote
from qpe_toolkit.hamiltonians._sparse_matrix import require_sparse_shape

_ZIP = b"PK"
#: The names that mark an archive's array as the Hamiltonian or as the state.
_NAMES = {"matrix": ("hamiltonian", "h", "matrix"), "vector": ("state", "psi", "vector")}
#: Names of two-electron integrals, which may be packed into one or two axes.
_TWO_BODY = re.compile(r"(?i)(.*_)?(eris?|[hgv]2e?|int2e|two.?(body|electron))(_.*)?")
#: What SciPy stores of a sparse matrix, in any of its formats.
_SPARSE_PARTS = {
    "format",
    "shape",
    "data",
    "_is_array",
    "indices",
    "indptr",
    "offsets",
    "row",
    "col",
    "coords",
}


class _Header(NamedTuple):
    """What an .npy file says of its array, and the place where the entries begin."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    end: int


def holds_arrays(data: bytes) -> bool:
    """Whether a file is .npy or .npz."""
    return data.startswith((npy.MAGIC_PREFIX, _ZIP + b"\x03\x04", _ZIP + b"\x05\x06"))


def read_array(data: bytes, kind: str) -> Any:
    """Return the ``"matrix"`` or the ``"vector"`` of a .npy or .npz file."""
    if not data.startswith(_ZIP):
        return _read_numbers(data)
    members = _read_members(data)
    is_sparse = {"format", "shape", "data"} <= set(members)
    if not is_sparse:
        return _read_numbers(members[_choose_member(members, kind)])
    _read_numbers(members["data"])  # This refuses entries that are not finite numbers.
    if kind != "matrix":
        raise FormatError("the archive holds a sparse array; save a dense vector")
    _warn_of_unread("the sparse one", sorted(set(members) - _SPARSE_PARTS), kind)
    return _read_sparse(data, members)


def _read_numbers(data: bytes) -> np.ndarray:
    array = _read_npy(data)
    if array.dtype.kind not in "biufc":
        raise FormatError(f"the array must hold numbers, but its entries are {array.dtype}")
    with np.errstate(all="ignore"):
        largest = float(np.abs(array).max(initial=0))
    if not largest <= MAX_MAGNITUDE:
        raise FormatError(f"an entry of size {largest:g} {explain_magnitude(largest)}")
    return array


def _read_header(data: bytes) -> _Header:
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            if npy.read_magic(file) == (1, 0):
                shape, fortran_order, dtype = npy.read_array_header_1_0(file)
            else:
                shape, fortran_order, dtype = npy.read_array_header_2_0(file)
    except Exception:  # NumPy lets the errors of Python's tokenizer and parser through.
        raise FormatError("the header of the array is damaged or cut short") from None
    return _Header(shape, fortran_order, dtype, file.tell())


def _read_npy(data: bytes) -> np.ndarray:
    """Return the array. ``numpy.load`` would reserve whatever memory a damaged header claims."""
    shape, fortran, dtype, start = _read_header(data)
    if dtype.hasobject:
        raise FormatError(
            "the array holds pickled objects, which are never opened; save an array of numbers"
        )
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(data) - start:
        raise FormatError(
            f"an array of shape {shape} does not take the {len(data) - start:,} bytes that follow "
            "its header; is the file cut short?"
        )
    return np.frombuffer(data, dtype, offset=start).reshape(shape, order="F" if fortran else "C")


def _read_members(data: bytes) -> dict[str, bytes]:
    """Return the .npy files of an archive, by their names."""
    members = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            fits = sum(entry.file_size for entry in entries) <= MAX_BYTES
            if fits:
                for entry in entries:
                    name = entry.filename.removesuffix(".npy")
                    members[name] = archive.open(entry).read(entry.file_size)
    except MemoryError:
        raise
    except Exception:  # Each method of compression has errors of its own.
        raise FormatError("the archive is damaged or cut short") from None
    if not fits:
        raise PastLimitError(f"the archive holds more than {MAX_BYTES // 10**6} MB, the limit")
    if not members:
        raise FormatError("the archive holds no arrays; unpack it, or save a spreadsheet as CSV")
    return members


def _choose_member(members: dict[str, bytes], kind: str) -> str:
    """Choose the only array, the one with a telling name, or the only one of the right rank."""
    shapes = {name: _read_header(data).shape for name, data in members.items()}
    _refuse_integrals(shapes)
    rank = 2 if kind == "matrix" else 1
    well_named = [name for name in shapes if name.lower() in _NAMES[kind]]
    of_right_rank = [name for name in shapes if len(shapes[name]) == rank]
    if len(shapes) == 1:
        (chosen,) = shapes
    elif len(well_named) == 1:
        chosen = well_named[0]
    elif len(of_right_rank) == 1:
        chosen = of_right_rank[0]
    else:
        raise FormatError(
            f"it is unclear which of the arrays {quote(', '.join(members))} is the {kind}; "
            f"name it {_NAMES[kind][0]!r}"
        )
    if chosen in of_right_rank:
        unread = [name for name in shapes if name != chosen]
        if kind != "matrix":
            # Any array may be a part of H. Only a number or a like vector may be part of a state.
            unread = [name for name in unread if shapes[name] in ((), shapes[chosen])]
        _warn_of_unread(quote(chosen), unread, kind)
    return chosen


def _refuse_integrals(shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse an archive of integrals, whose matrix would be the one-electron part alone."""
    has_two_body = any(
        len(shape) == 4 or _TWO_BODY.fullmatch(name) for name, shape in shapes.items()
    )
    if len(shapes) > 1 and has_two_body:
        raise FormatError(
            "the archive seems to hold a molecule's integrals; pass them to from_integrals, or "
            "save an FCIDUMP"
        )


def _warn_of_unread(chosen: str, names: list[str], kind: str) -> None:
    states = _NAMES["vector"] if kind == "matrix" else ()
    unread = [name for name in names if name.lower() not in states]
    if unread:
        warn(f"the {kind} is {chosen}; {quote(', '.join(unread))} is not read")


def _read_sparse(data: bytes, members: dict[str, bytes]) -> Any:
    arrays = {name: _read_npy(member) for name, member in members.items()}
    if arrays["shape"].dtype.kind in "iu":
        require_sparse_shape(tuple(arrays["shape"].ravel().tolist()))
    try:
        matrix = scipy.sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):  # Bad indices would else be followed in compiled code.
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its row pointers decrease")
    except Exception as error:
        raise FormatError(f"the sparse matrix is damaged: {quote(str(error))}") from None
    return matrix
