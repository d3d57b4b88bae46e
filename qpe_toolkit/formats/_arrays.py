"""NumPy's .npy and .npz files, and SciPy's sparse .npz."""

import io
import math
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from qpe_toolkit._errors import FormatError, PastLimitError, warn
from qpe_toolkit.formats._limits import MAX_BYTES, MAX_MAGNITUDE, why_refused
from qpe_toolkit.formats._text import quoted
from qpe_toolkit.hamiltonians._matrix import require_square

_ZIP = b"PK"
_NAMES = {"matrix": ("hamiltonian", "h", "matrix"), "vector": ("state", "psi", "vector")}
#: Names of two-electron integrals, which may be packed into one or two axes.
_TWO_BODY = re.compile(r"(?i)(.*_)?(eris?|[hgv]2e?|int2e|two.?(body|electron))(_.*)?")
#: What SciPy stores of a sparse matrix, in any of its formats.
_SPARSE_PARTS = {
    *("format", "shape", "data", "_is_array"),
    *("indices", "indptr", "offsets", "row", "col", "coords"),
}


def holds_arrays(data: bytes) -> bool:
    """Whether a file is .npy or .npz."""
    return data.startswith((npy.MAGIC_PREFIX, _ZIP + b"\x03\x04", _ZIP + b"\x05\x06"))


def read_array(data: bytes, kind: str) -> Any:
    """Return the ``"matrix"`` or the ``"vector"`` of a .npy or .npz file."""
    if data.startswith(_ZIP):
        members = _members(data)
        if {"format", "shape", "data"} <= set(members):
            _numbers(members["data"])
            if kind != "matrix":
                raise FormatError("the archive holds a sparse array; save a dense vector")
            _warn_of_unread("the sparse one", sorted(set(members) - _SPARSE_PARTS), kind)
            return _sparse(data, members)
        data = members[_chosen(members, kind)]
    return _numbers(data)


def _numbers(data: bytes) -> np.ndarray:
    array = _array(data)
    if array.dtype.kind not in "biufc":
        raise FormatError(f"the array must hold numbers, but its entries are {array.dtype}")
    with np.errstate(all="ignore"):
        largest = float(np.abs(array).max(initial=0))
    if not largest <= MAX_MAGNITUDE:
        raise FormatError(f"an entry of size {largest:g} {why_refused(largest)}")
    return array


def _header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Return the shape, whether it is in Fortran's order, the type, and where the values begin."""
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            first = npy.read_magic(file) == (1, 0)
            header = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    except Exception:  # NumPy lets the errors of Python's tokenizer and parser through.
        raise FormatError("the header of the array is damaged or cut short") from None
    return *header, file.tell()


def _array(data: bytes) -> np.ndarray:
    """Unlike ``numpy.load``, take no memory on the word of the header."""
    shape, fortran, dtype, start = _header(data)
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


def _members(data: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            own = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            fits = sum(entry.file_size for entry in own) <= MAX_BYTES
            members = {
                entry.filename.removesuffix(".npy"): archive.open(entry).read(entry.file_size)
                for entry in own * fits
            }
    except MemoryError:
        raise
    except Exception:  # Each method of compression has errors of its own.
        raise FormatError("the archive is damaged or cut short") from None
    if not fits:
        raise PastLimitError(f"the archive holds more than {MAX_BYTES // 10**6} MB, the limit")
    if not members:
        raise FormatError("the archive holds no arrays; unpack it, or save a spreadsheet as CSV")
    return members


def _chosen(members: dict[str, bytes], kind: str) -> str:
    """Choose the only array, the one with a telling name, or the only one of the right rank."""
    shapes = {name: _header(data)[0] for name, data in members.items()}
    two_body = (len(shape) == 4 or _TWO_BODY.fullmatch(name) for name, shape in shapes.items())
    if len(shapes) > 1 and any(two_body):
        # Its matrix would be the one-electron part alone.
        raise FormatError(
            "the archive seems to hold a molecule's integrals; pass them to from_integrals, or "
            "save an FCIDUMP"
        )
    fitting = [name for name in shapes if len(shapes[name]) == (2 if kind == "matrix" else 1)]
    for names in (list(shapes), [n for n in shapes if n.lower() in _NAMES[kind]], fitting):
        if len(names) == 1:
            (chosen,) = names
            # Any array may be a part of H. Of a state, only one of its own shape can.
            like = [n for n in shapes if kind == "matrix" or shapes[n] in ((), shapes[chosen])]
            if chosen in fitting:
                _warn_of_unread(quoted(chosen), [name for name in like if name != chosen], kind)
            return chosen
    raise FormatError(
        f"it is unclear which of the arrays {quoted(', '.join(members))} is the {kind}; "
        f"name it {_NAMES[kind][0]!r}"
    )


def _warn_of_unread(chosen: str, names: list[str], kind: str) -> None:
    states = _NAMES["vector"] if kind == "matrix" else ()
    if others := [name for name in names if name.lower() not in states]:
        warn(f"the {kind} is {chosen}; {quoted(', '.join(others))} is not read")


def _sparse(data: bytes, members: dict[str, bytes]) -> Any:
    arrays = {name: _array(own) for name, own in members.items()}
    if arrays["shape"].dtype.kind in "iu":
        require_square("Hamiltonian", tuple(arrays["shape"].ravel().tolist()))
    try:
        matrix = scipy.sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):  # Bad indices would else be followed in compiled code.
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its row pointers decrease")
    except Exception as error:
        raise FormatError(f"the sparse matrix is damaged: {quoted(str(error))}") from None
    return matrix
