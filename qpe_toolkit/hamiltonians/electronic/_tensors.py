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


def integrals_from_arrays(
    constant: float, one_body: Any, two_body: Any, permutation_symmetry: int | None = None
) -> Integrals:
    """Check arrays of integrals. The result has no electrons yet.

    Args:
        constant: The core energy.
        one_body: The matrix h, or one for α and one for β.
        two_body: The tensor (pq|rs). With two matrices h, the three tensors αα, αβ and ββ.
        permutation_symmetry: 4 if (qp|rs) is meant to differ from (pq|rs).
    """
    matrices = _numbers("one_body", one_body)
    size, restricted = matrices.shape[-1] if matrices.ndim else 0, matrices.ndim == 2
    if not size or matrices.shape not in ((size, size), (2, size, size)):
        raise ValueError(
            "one_body must be a square matrix, or one for α and one for β, got shape "
            f"{matrices.shape}"
        )
    require_orbitals(size)
    if not _equal(matrices, matrices.swapaxes(-1, -2)):
        raise ValueError("one_body must be a symmetric matrix")
    matrices = np.broadcast_to(matrices + matrices.swapaxes(-1, -2), (2, size, size)) / 2
    if restricted:
        shared = _block(two_body, size, permutation_symmetry, same_spin=True)
        return Integrals.from_shared_orbitals(constant, matrices[0], shared, (0, 0))
    if not hasattr(two_body, "__len__") or len(two_body) != 3:
        raise ValueError("with one_body for α and for β, two_body must be three: αα, αβ and ββ")
    alpha, mixed, beta = (
        _block(own, size, permutation_symmetry, same_spin=place != 1)
        for place, own in enumerate(two_body)
    )
    return Integrals(constant, matrices, (alpha, beta), mixed, (0, 0), False)


def require_orbitals(size: int) -> None:
    """Refuse more orbitals than a dense tensor may have."""
    if size > MAX_DENSE_ORBITALS:
        raise TooLargeError(
            f"{size} orbitals are more than the limit of {MAX_DENSE_ORBITALS}; choose an active "
            "space"
        )
    require_memory(_BYTES_FOR_ENTRY * size**4, f"the integrals of {size} orbitals")


def rotated(integrals: Integrals, orbitals: np.ndarray) -> Integrals:
    """Return the integrals in new orbitals, which are the columns of a matrix for each spin."""
    require_orbitals(size := integrals.num_orbitals)

    def turned(block: TwoBody, left: int, right: int) -> TwoBody:
        full = (block.both_ways() if left == right else block).every_order()
        tensor = full.matrix(size).toarray().reshape((size,) * 4)
        for spin in left, left, right, right:
            tensor = np.tensordot(tensor, orbitals[spin], (0, 0))
        return _gathered(tensor, same_spin=left == right)

    return replace(
        integrals,
        one_body=orbitals.swapaxes(1, 2) @ integrals.one_body @ orbitals,
        same_spin=(turned(integrals.same_spin[0], 0, 0), turned(integrals.same_spin[1], 1, 1)),
        opposite_spin=turned(integrals.opposite_spin, 0, 1),
        irreps=None,
        dipole=None,
    )


def _block(value: Any, size: int, symmetry: int | None, *, same_spin: bool) -> TwoBody:
    tensor = _unpacked(_numbers("two_body", value), size)
    exchangeable = not same_spin or _equal(tensor, tensor.transpose(2, 3, 0, 1))
    if exchangeable and _has_real_orbitals(tensor):
        return _gathered(tensor, same_spin=same_spin)
    # Physicists' order passes for that of complex orbitals, and would give a plausible energy.
    for order, name in ((0, 2, 1, 3), "physicists'"), ((0, 3, 1, 2), "OpenFermion's"):
        if symmetry != 4 and _has_real_orbitals(tensor.transpose(order)):
            raise ValueError(
                f"two_body seems to be in {name} order; pass two_body.transpose{order}, or "
                "permutation_symmetry=4 if it is in chemists' order for complex orbitals"
            )
    if symmetry == 8 or not (exchangeable and _equal(tensor, tensor.transpose(1, 0, 3, 2))):
        raise ValueError(
            "two_body lacks the symmetry of integrals in chemists' order, "
            f"(pq|rs) = (rs|pq) = {'(qp|rs)' if symmetry == 8 else '(qp|sr)'}"
        )
    return _gathered(tensor, same_spin=same_spin)


def _unpacked(array: np.ndarray, size: int) -> np.ndarray:
    pairs = math.comb(size + 1, 2)
    if array.shape in ((size,) * 4, (size**2,) * 2, (size**4,)):
        return array.reshape((size,) * 4)
    if array.shape == (math.comb(pairs + 1, 2),):
        array = array[_pair_index(pairs)]
    if array.shape != (pairs, pairs):
        raise ValueError(
            f"for {size} orbitals two_body must have the shape {(size,) * 4}, or packed "
            f"{(pairs, pairs)} or {(math.comb(pairs + 1, 2),)}, got {array.shape}"
        )
    return array[_pair_index(size)][..., _pair_index(size)]


def _pair_index(size: int) -> np.ndarray:
    """Return the place of (p, q) in a packed lower triangle."""
    larger, smaller = (own.outer(*[np.arange(size)] * 2) for own in (np.maximum, np.minimum))
    return larger * (larger + 1) // 2 + smaller


def _gathered(tensor: np.ndarray, *, same_spin: bool) -> TwoBody:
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
        parts.append(TwoBody.of(indices, values, same_spin=same_spin, largest=largest))
    return TwoBody.join(parts)


def _list_shell(tensor: np.ndarray, num_axes: int, low: int, high: int) -> np.ndarray:
    """List the non-zero entries whose highest index on the first axes lies in [low, high)."""
    occupied = tensor[(slice(high),) * num_axes] != 0
    occupied[(slice(low),) * num_axes] = False
    return np.argwhere(occupied).astype(np.int16)


def _has_real_orbitals(tensor: np.ndarray) -> bool:
    return _equal(tensor, tensor.swapaxes(0, 1)) and _equal(tensor, tensor.swapaxes(2, 3))


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare one slice at a time, so that no copy of a whole tensor is made."""
    tolerance = _SYMMETRY * _find_largest(first)
    slices = zip(first, second, strict=True)
    return all(np.abs(left - right).max() <= tolerance for left, right in slices)


def _find_largest(array: np.ndarray) -> float:
    return float(max(array.max(), -array.min()))


def _numbers(name: str, value: Any) -> np.ndarray:
    array = require_numbers(name, value)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is not finite")
    if np.iscomplexobj(array) and not is_real(array):
        raise ValueError(f"{name} is complex, and only real integrals are supported")
    return array.real.astype(float, copy=False)


def is_real(array: np.ndarray) -> bool:
    """Tell whether an array's imaginary parts are no more than rounding."""
    return bool(np.abs(array.imag).max(initial=0) <= 1e-13 * np.abs(array).max(initial=0))
