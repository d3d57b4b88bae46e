"""Integrals as dense arrays in chemists' order, whole or packed as PySCF packs them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpe_toolkit._checks import require_numbers
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import require_memory
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: The whole tensor of so many orbitals takes 2 GiB. Published active spaces have up to about 110.
MAX_DENSE_ORBITALS = 128
#: For each entry of the whole tensor: its own eight bytes, and the lists that are made from it.
_BYTES_FOR_ENTRY = 24
#: So many entries are sorted at a time, which takes some 200 MB.
_SORTED_ENTRIES = 2**18
#: Relative to the largest entry, a tensor may miss a symmetry by this. Single precision passes.
_SYMMETRY = 1e-6
#: The other orders in use, with the axes that take each to chemists' order.
_OTHER_ORDERS = {"physicists'": (0, 2, 1, 3), "OpenFermion's": (0, 3, 1, 2)}


def read_integral_arrays(
    constant: float, one_body: Any, two_body: Any, permutation_symmetry: int | None = None
) -> Integrals:
    """Check arrays of integrals. The result has no electrons yet.

    Args:
        constant: The core energy.
        one_body: The matrix h, or one for α and one for β.
        two_body: The tensor (pq|rs). With two matrices h, the three tensors αα, αβ and ββ.
        permutation_symmetry: 4 if (qp|rs) is meant to differ from (pq|rs).
    """
    matrices = _require_real_array("one_body", one_body)
    size = matrices.shape[-1] if matrices.ndim else 0
    if not size or matrices.shape not in ((size, size), (2, size, size)):
        raise ValueError(
            "one_body must be a square matrix, or one for α and one for β, got shape "
            f"{matrices.shape}"
        )
    require_orbitals(size)
    if not _are_close(matrices, matrices.swapaxes(-1, -2)):
        raise ValueError("one_body must be a symmetric matrix")
    symmetric = (matrices + matrices.swapaxes(-1, -2)) / 2
    if symmetric.ndim == 2:
        block = _read_two_body(two_body, size, permutation_symmetry, same_spin=True)
        return Integrals.from_shared_orbitals(constant, symmetric, block, electrons=(0, 0))
    if not hasattr(two_body, "__len__") or len(two_body) != 3:
        raise ValueError("with one_body for α and for β, two_body must be three: αα, αβ and ββ")
    alpha_tensor, mixed_tensor, beta_tensor = two_body
    alpha = _read_two_body(alpha_tensor, size, permutation_symmetry, same_spin=True)
    mixed = _read_two_body(mixed_tensor, size, permutation_symmetry, same_spin=False)
    beta = _read_two_body(beta_tensor, size, permutation_symmetry, same_spin=True)
    return Integrals(constant, symmetric, (alpha, beta), mixed, electrons=(0, 0), restricted=False)


def require_orbitals(size: int) -> None:
    """Refuse more orbitals than a dense tensor may have."""
    if size > MAX_DENSE_ORBITALS:
        raise TooLargeError(
            f"{size} orbitals are more than the limit of {MAX_DENSE_ORBITALS}; choose an active "
            "space"
        )
    require_memory(_BYTES_FOR_ENTRY * size**4, f"the integrals of {size} orbitals")


def rotate_integrals(integrals: Integrals, orbitals: np.ndarray) -> Integrals:
    """Return the integrals in new orbitals, which are the columns of a matrix for each spin."""
    require_orbitals(integrals.num_orbitals)
    alpha = _rotate_two_body(integrals.same_spin[0], orbitals, 0, 0)
    beta = _rotate_two_body(integrals.same_spin[1], orbitals, 1, 1)
    return replace(
        integrals,
        one_body=orbitals.swapaxes(1, 2) @ integrals.one_body @ orbitals,
        same_spin=(alpha, beta),
        opposite_spin=_rotate_two_body(integrals.opposite_spin, orbitals, 0, 1),
        orbital_symmetry=None,
        stored_irreps=None,
        dipole=None,
    )


def _rotate_two_body(
    block: TwoBody, orbitals: np.ndarray, left_spin: int, right_spin: int
) -> TwoBody:
    """Return (pq|rs) in new orbitals, where p and q have one spin and r and s have the other."""
    size = orbitals.shape[1]
    same_spin = left_spin == right_spin
    if same_spin:
        block = block.add_exchanged_pairs()
    tensor = block.list_every_order().to_matrix(size).toarray().reshape((size,) * 4)
    # Each product transforms the first axis and moves it to the end.
    for spin in left_spin, left_spin, right_spin, right_spin:
        tensor = np.tensordot(tensor, orbitals[spin], (0, 0))
    return _gather_distinct(tensor, same_spin=same_spin)


def _read_two_body(given: Any, size: int, symmetry: int | None, *, same_spin: bool) -> TwoBody:
    """Check the symmetries of a user's tensor, and return its distinct integrals."""
    tensor = _unpack_tensor(_require_real_array("two_body", given), size)
    exchangeable = not same_spin or _are_close(tensor, tensor.transpose(2, 3, 0, 1))
    if exchangeable and _has_real_orbitals(tensor):
        return _gather_distinct(tensor, same_spin=same_spin)
    if symmetry != 4:
        _refuse_other_orders(tensor)
    if symmetry == 8 or not exchangeable or not _are_close(tensor, tensor.transpose(1, 0, 3, 2)):
        mirrored = "(qp|rs)" if symmetry == 8 else "(qp|sr)"
        raise ValueError(
            "two_body lacks the symmetry of integrals in chemists' order, "
            f"(pq|rs) = (rs|pq) = {mirrored}"
        )
    return _gather_distinct(tensor, same_spin=same_spin)


def _refuse_other_orders(tensor: np.ndarray) -> None:
    """Refuse the orders that pass for that of complex orbitals, and give a plausible energy."""
    for name, axes in _OTHER_ORDERS.items():
        if _has_real_orbitals(tensor.transpose(axes)):
            raise ValueError(
                f"two_body seems to be in {name} order; pass two_body.transpose{axes}, or "
                "permutation_symmetry=4 if it is in chemists' order for complex orbitals"
            )


def _unpack_tensor(array: np.ndarray, size: int) -> np.ndarray:
    """Return all of (pq|rs), from an array that may be packed by fourfold or eightfold symmetry."""
    whole_shape = (size, size, size, size)
    if array.shape in (whole_shape, (size**2, size**2), (size**4,)):
        return array.reshape(whole_shape)
    num_pairs = math.comb(size + 1, 2)
    fourfold_shape = (num_pairs, num_pairs)
    eightfold_shape = (math.comb(num_pairs + 1, 2),)
    if array.shape == eightfold_shape:
        array = array[index_pairs(num_pairs)]
    if array.shape != fourfold_shape:
        raise ValueError(
            f"for {size} orbitals two_body must have the shape {whole_shape}, or packed "
            f"{fourfold_shape} or {eightfold_shape}, got {array.shape}"
        )
    places = index_pairs(size)
    return array[places][..., places]


def index_pairs(size: int) -> np.ndarray:
    """Return the place of (p, q) in a packed lower triangle."""
    indices = np.arange(size)
    larger = np.maximum.outer(indices, indices)
    smaller = np.minimum.outer(indices, indices)
    return larger * (larger + 1) // 2 + smaller


def _gather_distinct(tensor: np.ndarray, *, same_spin: bool) -> TwoBody:
    """Return a tensor's distinct integrals, for a few values of their first orbital at a time."""
    size = len(tensor)
    largest = _find_largest(tensor)
    # The first orbital of a distinct integral is the highest on these axes.
    num_axes = 4 if same_spin else 2
    step = max(1, _SORTED_ENTRIES // size**3)
    parts = []
    for low in range(0, size, step):
        indices = _list_shell(tensor, num_axes, low, low + step)
        values = tensor[tuple(indices.T)]
        parts.append(TwoBody.from_entries(indices, values, same_spin=same_spin, largest=largest))
    return TwoBody.join(parts)


def _list_shell(tensor: np.ndarray, num_axes: int, low: int, high: int) -> np.ndarray:
    """List the non-zero entries whose highest index on the first axes lies in [low, high)."""
    occupied = tensor[(slice(high),) * num_axes] != 0
    occupied[(slice(low),) * num_axes] = False
    return np.argwhere(occupied).astype(np.int16)


def _has_real_orbitals(tensor: np.ndarray) -> bool:
    return _are_close(tensor, tensor.swapaxes(0, 1)) and _are_close(tensor, tensor.swapaxes(2, 3))


def _are_close(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare one slice at a time, so that no copy of a whole tensor is made."""
    tolerance = _SYMMETRY * _find_largest(first)
    slices = zip(first, second, strict=True)
    return all(np.abs(left - right).max() <= tolerance for left, right in slices)


def _find_largest(array: np.ndarray) -> float:
    return float(max(array.max(), -array.min()))


def _require_real_array(name: str, given: Any) -> np.ndarray:
    array = require_numbers(name, given)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is not finite")
    if np.iscomplexobj(array) and not is_real(array):
        raise ValueError(f"{name} is complex, and only real integrals are supported")
    return array.real.astype(float, copy=False)


def is_real(array: np.ndarray) -> bool:
    """Tell whether an array's imaginary parts are no more than rounding."""
    return bool(np.abs(array.imag).max(initial=0) <= 1e-13 * np.abs(array).max(initial=0))
