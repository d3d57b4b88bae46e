"""Arrays as JSON, exact to the last bit: small ones as lists, and large ones compressed."""

import base64
import binascii
import math
import re
import zlib
from typing import Any

import numpy as np

from qpe_toolkit._machine import require_memory

#: Up to so many entries are written out, so that a person can read the file of a small problem.
_MOST_LISTED = 256
#: Booleans, integers, real and complex numbers, and ASCII words. An object would need a pickle.
_PLAIN_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(32|64)|complex(64|128)|S[1-9][0-9]{0,6}")
#: The fastest level. On integrals the slowest saves a few percent more, in ten times the time.
_COMPRESSION_LEVEL = 1


def write_array(array: np.ndarray) -> dict[str, Any]:
    """Return an array's type, its shape, and its entries in row-major order."""
    is_text = array.dtype.kind == "S"
    type_name = f"S{array.dtype.itemsize}" if is_text else array.dtype.name
    stored = {"dtype": type_name, "shape": list(array.shape)}
    entries = np.ascontiguousarray(array, dtype=_find_type(type_name)).ravel()
    if entries.size > _MOST_LISTED or not (is_text or np.isfinite(entries).all()):
        packed = zlib.compress(entries.tobytes(), _COMPRESSION_LEVEL)
        return {**stored, "zlib_base64": base64.b64encode(packed).decode("ascii")}
    if is_text:
        return {**stored, "entries": entries.astype(str).tolist()}
    if entries.dtype.kind == "c":
        pairs = np.column_stack([entries.real, entries.imag])
        return {**stored, "entries": pairs.tolist()}
    return {**stored, "entries": entries.tolist()}


def read_array(stored: dict[str, Any]) -> np.ndarray:
    """Undo `write_array`."""
    dtype = _find_type(stored["dtype"])
    shape = _read_list(stored["shape"], np.dtype(np.uint64)).tolist()
    size = math.prod(shape) * dtype.itemsize
    require_memory(2 * size, "a stored array")
    if stored.keys() == {"dtype", "shape", "zlib_base64"}:
        entries = np.frombuffer(_unpack(stored["zlib_base64"], size), dtype=dtype).copy()
    elif stored.keys() == {"dtype", "shape", "entries"}:
        entries = _read_list(stored["entries"], dtype)
    else:
        raise ValueError(f"an array has the keys {', '.join(stored)}")
    return entries.reshape(shape)


def _find_type(name: Any) -> np.dtype:
    """Return a type with its bytes in little-endian order, whatever the machine's is."""
    if not isinstance(name, str) or not _PLAIN_TYPES.fullmatch(name):
        raise ValueError(f"an array of the type {name!r} cannot be stored")
    return np.dtype(name).newbyteorder("<")


def _unpack(text: str, size: int) -> bytes:
    """Unpack no more than the stated size, so that a damaged file cannot fill the memory."""
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(base64.b64decode(text, validate=True), size + 1)
    except (binascii.Error, zlib.error) as error:
        raise ValueError(f"an array cannot be unpacked ({error})") from None
    if len(data) != size or not unpacker.eof or unpacker.unused_data:
        raise ValueError("an array's data do not fit its shape")
    return data


def _read_list(entries: list[Any], dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "c":
        pairs = _read_list(
            [part for real, imag in entries for part in (real, imag)], np.dtype(float)
        )
        return pairs.view(complex).astype(dtype)
    allowed = {"b": (bool,), "S": (str,)}.get(dtype.kind, (int, float))
    for entry in entries:
        is_too_long = isinstance(entry, str) and len(entry) > dtype.itemsize
        is_infinite = isinstance(entry, float) and not math.isfinite(entry)
        is_fraction = isinstance(entry, float) and dtype.kind != "f" and not entry.is_integer()
        if type(entry) not in allowed or is_too_long or is_infinite or is_fraction:
            raise ValueError(f"an array of {dtype.name} holds {entry!r}")
    if dtype.kind in "iu":  # NumPy refuses an int that is out of range, but would wrap a float.
        entries = [int(entry) for entry in entries]
    return np.array(entries, dtype=dtype)
