"""Read the HDF5 file in which OpenFermion saves a ``MolecularData``."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qpe_toolkit._errors import FormatError, PastLimitError
from qpe_toolkit._extras import require_extra
from qpe_toolkit.formats._limits import MAX_BYTES
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.hamiltonians.electronic._tensors import read_integral_arrays

_SIGNATURE = b"\x89HDF"
_SCALARS = ("nuclear_repulsion", "n_electrons", "multiplicity")
_FIELDS = ("one_body_integrals", "two_body_integrals", *_SCALARS)


def holds_hdf5(data: bytes) -> bool:
    """Whether a file is HDF5."""
    return data.startswith(_SIGNATURE)


def parse_hdf5(data: bytes) -> Integrals:
    """Return a molecule's integrals and electrons."""
    h5py = require_extra("h5py", "chemistry")
    try:
        with h5py.File(io.BytesIO(data)) as file:
            fields = {name: _read_dataset(h5py, file, name) for name in _FIELDS}
    except (FormatError, MemoryError):
        raise
    except Exception:  # The library reports damage as errors of many kinds.
        raise FormatError("the HDF5 file is damaged or cut short") from None
    return read_openfermion_integrals(fields.__getitem__)


def _read_dataset(h5py: Any, file: Any, name: str) -> Any:
    """Read an array from the file itself, and never from another that it points to."""
    dataset = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
        raise FormatError(
            f"the HDF5 file has no {name!r}, so it is no molecule of OpenFermion's; save a "
            "molecule as an FCIDUMP, or a matrix as .npy"
        )
    if dataset.nbytes > MAX_BYTES:
        raise PastLimitError(f"{name!r} takes more than {MAX_BYTES // 10**6} MB, the limit")
    return dataset[()]


def read_openfermion_integrals(field: Callable[[str], Any]) -> Integrals:
    """Return the integrals of a ``MolecularData``, given the call that reads its fields."""
    arrays = {name: np.asarray(field(name)) for name in _FIELDS}
    one_body = arrays["one_body_integrals"]
    two_body = arrays["two_body_integrals"]
    if one_body.ndim != 2 or two_body.ndim != 4:
        raise FormatError("the molecule has no integrals yet; run its Hartree-Fock calculation")
    for name in _SCALARS:
        scalar = arrays[name]
        if scalar.ndim or scalar.dtype.kind not in "iuf" or not np.isfinite(scalar):
            raise FormatError(f"the molecule's {name} is not a number")
    constant = float(arrays["nuclear_repulsion"])
    total = float(arrays["n_electrons"])
    multiplicity = float(arrays["multiplicity"])
    # OpenFermion's entry [p, q, r, s] is the chemists' (ps|qr).
    integrals = read_integral_arrays(constant, one_body, two_body.transpose(0, 3, 1, 2), 8)
    alpha = (total + multiplicity - 1) / 2
    beta = (total - multiplicity + 1) / 2
    if alpha % 1 or beta % 1 or not 0 <= beta <= alpha <= integrals.num_orbitals:
        raise FormatError(
            f"{total:g} electrons with the multiplicity {multiplicity:g} do not fit "
            f"{integrals.num_orbitals} orbitals"
        )
    return replace(integrals, electrons=(int(alpha), int(beta)))
