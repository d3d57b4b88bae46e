"""A molecule's point group from PySCF, and its action on any orbitals."""

from typing import Any

import numpy as np

from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import LINEAR_GROUPS, OrbitalSymmetry
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf

#: Entries of a symmetry's matrices below this are rounding, and would only fill stored files.
_ROUNDING = 1e-13


def detect_point_group(mole: Any) -> Any:
    """Return the ``Mole`` as it is with ``symmetry=True``, or None if PySCF finds no group."""
    if mole.symmetry:
        return mole
    if not mole.natm:
        return None
    twin = mole.copy()
    # To build it again, PySCF gets the numbers that it has, and not the user's texts.
    twin.set(atom=mole._atom, unit="bohr", basis=mole._basis, ecp=mole._ecp, pseudo=mole._pseudo)
    try:
        return twin.build(dump_input=False, parse_arg=False, symmetry=True, verbose=0)
    except (ValueError, RuntimeError, IndexError):
        # PySCF fails so at the edge of its tolerance. Whoever asks for an irrep is then refused.
        return None


def find_orbital_symmetry(
    mole: Any, orbitals: np.ndarray, active: np.ndarray, frozen: np.ndarray
) -> OrbitalSymmetry | None:
    """Return how the point group acts on the active ones of all orbitals, of both spins or each.

    The axes are PySCF's, unless the active orbitals have the symmetry only about their own.
    """
    symmetric = detect_point_group(mole)
    if symmetric is None or symmetric.symm_orb is None:
        return None
    if np.hstack(symmetric.symm_orb).shape != (orbitals.shape[-2],) * 2:
        return None
    group = str(symmetric.groupname)
    blocks = symmetric.symm_orb
    whole = _represent_group(symmetric, blocks, symmetric.irrep_id, symmetric._symm_axes, orbitals)
    symmetry = whole.restrict_to_active(active, frozen)
    if symmetry.irreps is not None or group not in LINEAR_GROUPS:
        return symmetry
    axes = _find_own_axes(symmetric, orbitals, active + 2 * frozen)
    blocks, irrep_ids = import_pyscf("symm").symm_adapted_basis(
        symmetric, "Dooh" if group == "SO3" else group, symmetric._symm_orig, axes
    )
    whole = _represent_group(symmetric, blocks, irrep_ids, axes, orbitals)
    return whole.restrict_to_active(active, frozen)


def _represent_group(
    mole: Any,
    blocks: list[np.ndarray],
    irrep_ids: list[int],
    axes: np.ndarray,
    orbitals: np.ndarray,
) -> OrbitalSymmetry:
    """Return the symmetry of all orbitals, from each irrep's block of adapted basis functions."""

    def transform(matrix: np.ndarray, sign: int) -> np.ndarray:
        transformed = orbitals.swapaxes(-1, -2) @ matrix @ orbitals
        transformed = (transformed + sign * transformed.swapaxes(-1, -2)) / 2
        transformed[np.abs(transformed) < _ROUNDING] = 0
        return np.broadcast_to(transformed, (2, *transformed.shape[-2:]))

    functions = np.hstack(blocks)
    # The last digit of PySCF's number is that in D2h or C2v.
    numbers = np.repeat(irrep_ids, [block.shape[1] for block in blocks]) % 10
    on_basis = (functions * numbers) @ np.linalg.inv(functions)
    irreps = transform(mole.intor("int1e_ovlp") @ on_basis, 1)
    group = str(mole.groupname)
    if group not in LINEAR_GROUPS:
        return OrbitalSymmetry(group, irreps)
    with mole.with_common_orig(mole._symm_orig):
        rotations = mole.intor("int1e_cg_irxp")
    return OrbitalSymmetry(group, irreps, transform(np.tensordot(axes[2], rotations, 1), -1))


def _find_own_axes(mole: Any, orbitals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, as rows, the principal axes of the weighted orbitals of an atom or a linear molecule.

    An open π or p shell points wherever the mean field has left it, and the other orbitals follow.
    """
    density = ((orbitals * weights[:, None, :]) @ orbitals.swapaxes(-1, -2)).sum(axis=0)
    with mole.with_common_orig(mole._symm_orig):
        moments = np.tensordot(mole.intor("int1e_rr"), density, 2).reshape(3, 3)
    if mole.natm > 1:
        plane = mole._symm_axes[:2]
        _, vectors = np.linalg.eigh(plane @ moments @ plane.T)
        x_axis = vectors[:, 0] @ plane
        z_axis = mole._symm_axes[2]
    else:
        sizes, vectors = np.linalg.eigh(moments)
        x_axis = vectors[:, 1]
        # The axis that differs most from the others is the one about which L_z may be conserved.
        z_axis = vectors[:, np.abs(sizes - sizes[1]).argmax()]
    return np.array([x_axis, np.cross(z_axis, x_axis), z_axis])
