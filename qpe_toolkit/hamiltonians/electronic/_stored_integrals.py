"""The form in which integrals are stored. Importing this sets it up."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit.hamiltonians.electronic._integrals import Dipole, Integrals, TwoBody
from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import OrbitalSymmetry
from qpe_toolkit.storage._converter import store_as


@dataclass(frozen=True)
class _StoredIntegrals:
    """The fields of `Integrals`, without the copies that shared orbitals would make.

    ``two_body`` has the blocks αα, ββ and αβ, or only the first if the others follow from it.
    Only earlier files have ``irreps``.
    """

    core: float
    one_body: np.ndarray
    two_body: tuple[TwoBody, ...]
    electrons: tuple[int, int]
    restricted: bool
    general: bool
    irreps: np.ndarray | None
    irrep: int | None
    interleaved: bool
    dipole: Dipole | None
    orbital_symmetry: OrbitalSymmetry | None = None


def _describe_integrals(integrals: Integrals) -> _StoredIntegrals:
    alpha, beta = integrals.same_spin
    mixed = integrals.opposite_spin
    is_shared = _are_equal(alpha, beta) and _are_equal(alpha.add_exchanged_pairs(), mixed)
    return _StoredIntegrals(
        core=integrals.core,
        one_body=integrals.one_body,
        two_body=(alpha,) if is_shared else (alpha, beta, mixed),
        electrons=integrals.electrons,
        restricted=integrals.restricted,
        general=integrals.general,
        irreps=integrals.stored_irreps,
        irrep=integrals.irrep,
        interleaved=integrals.interleaved,
        dipole=integrals.dipole,
        orbital_symmetry=integrals.orbital_symmetry,
    )


def _are_equal(first: TwoBody, second: TwoBody) -> bool:
    if first.odd is None or second.odd is None:
        same_odd_parts = first.odd is second.odd
    else:
        same_odd_parts = np.array_equal(first.odd, second.odd)
    same_rows = np.array_equal(first.indices, second.indices)
    return same_odd_parts and same_rows and np.array_equal(first.values, second.values)


def _build_integrals(stored: _StoredIntegrals) -> Integrals:
    _check_arrays(stored)
    if len(stored.two_body) == 1:
        alpha = beta = stored.two_body[0]
        mixed = alpha.add_exchanged_pairs()
    else:
        alpha, beta, mixed = stored.two_body
    return Integrals(
        core=stored.core,
        one_body=stored.one_body,
        same_spin=(alpha, beta),
        opposite_spin=mixed,
        electrons=stored.electrons,
        restricted=stored.restricted,
        general=stored.general,
        orbital_symmetry=stored.orbital_symmetry,
        irrep=stored.irrep,
        interleaved=stored.interleaved,
        dipole=stored.dipole,
        stored_irreps=stored.irreps,
    )


def _check_arrays(stored: _StoredIntegrals) -> None:
    """Refuse what a damaged file could hold, and the mapping would pass over in silence."""
    size = stored.one_body.shape[-1]
    _require_array("one_body", stored.one_body, (2, size, size))
    _require_array("core", np.array(stored.core), ())
    asymmetry = np.abs(stored.one_body - stored.one_body.swapaxes(1, 2)).max()
    if asymmetry > 1e-6 * np.abs(stored.one_body).max():
        raise ValueError("one_body is not symmetric")
    if not 0 <= min(stored.electrons) <= max(stored.electrons) <= size:
        raise ValueError(f"the electrons {stored.electrons} do not fit in {size} orbitals")
    for block in stored.two_body:
        rows = len(block.indices)
        _require_array("two_body", block.indices, (rows, 4))
        _require_array("two_body", block.values, (rows,))
        if block.odd is not None:
            _require_array("two_body", block.odd, (rows,))
        p, q, r, s = block.indices.T
        in_order = (q >= 0) & (q <= p) & (p < size) & (s >= 0) & (s <= r) & (r < size)
        if block.indices.dtype.kind != "i" or not in_order.all():
            raise ValueError("an integral's orbitals are out of range or out of order")
    if stored.dipole is not None:
        _require_array("dipole", stored.dipole.constant, (3,))
        _require_array("dipole", stored.dipole.matrices, (3, 2, size, size))
    symmetry = stored.orbital_symmetry
    for matrices in () if symmetry is None else (symmetry.irreps, symmetry.rotation):
        if matrices is not None:
            _require_array("orbital_symmetry", matrices, (2, size, size))


def _require_array(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers in the shape {shape}")


store_as(Integrals, _StoredIntegrals, _describe_integrals, _build_integrals)
