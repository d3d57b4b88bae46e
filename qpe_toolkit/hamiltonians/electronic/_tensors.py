"""Integrals as dense arrays in chemists' order, whole or packed as PySCF packs them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpe_toolkit._checks import require_numbers
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals, TwoBody

#: The whole tensor of so many orbitals takes 330 MB, and its Pauli terms are past every limit.
MAX_DENSE_ORBITALS = 80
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
    indices = np.argwhere(tensor).astype(np.int16)
    return TwoBody.of(indices, tensor[tensor != 0], same_spin=same_spin)


def _has_real_orbitals(tensor: np.ndarray) -> bool:
    return _equal(tensor, tensor.swapaxes(0, 1)) and _equal(tensor, tensor.swapaxes(2, 3))


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() <= _SYMMETRY * np.abs(first).max())


def _numbers(name: str, value: Any) -> np.ndarray:
    array = require_numbers(name, value)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is not finite")
    if not is_real(array):
        raise ValueError(f"{name} is complex, and only real integrals are supported")
    return array.real.astype(float)


def is_real(array: np.ndarray) -> bool:
    """Tell whether an array's imaginary parts are no more than rounding."""
    return bool(np.abs(array.imag).max(initial=0) <= 1e-13 * np.abs(array).max(initial=0))
