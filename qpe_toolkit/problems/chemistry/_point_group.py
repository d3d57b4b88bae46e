"""A molecule's point group from PySCF, and its action on any orbitals."""

from typing import Any

import numpy as np

from qpe_toolkit.hamiltonians.electronic._orbital_symmetry import LINEAR_GROUPS, OrbitalSymmetry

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


def name_point_group(mole: Any) -> str:
    """Return the group of a ``Mole`` with symmetry. An atom is a linear molecule along z."""
    return "Dooh" if mole.groupname == "SO3" else str(mole.groupname)


def find_orbital_symmetry(
    mole: Any, orbitals: np.ndarray, active: np.ndarray, frozen: np.ndarray
) -> OrbitalSymmetry | None:
    """Return how the point group acts on the active ones of all orbitals, of both spins or each."""
    symmetric = detect_point_group(mole)
    if symmetric is None or symmetric.symm_orb is None:
        return None
    functions = np.hstack(symmetric.symm_orb)
    if functions.shape != (orbitals.shape[-2],) * 2:
        return None
    sizes = [block.shape[1] for block in symmetric.symm_orb]
    # The last digit of PySCF's number is that in D2h or C2v.
    numbers = np.repeat(symmetric.irrep_id, sizes) % 10
    irreps = (functions * numbers) @ np.linalg.inv(functions)

    def transform(matrix: np.ndarray, sign: int) -> np.ndarray:
        transformed = orbitals.swapaxes(-1, -2) @ matrix @ orbitals
        transformed = (transformed + sign * transformed.swapaxes(-1, -2)) / 2
        transformed[np.abs(transformed) < _ROUNDING] = 0
        return np.broadcast_to(transformed, (2, *transformed.shape[-2:]))

    group = name_point_group(symmetric)
    rotation = transform(_integrate_rotation(mole), -1) if group in LINEAR_GROUPS else None
    whole = OrbitalSymmetry(group, transform(mole.intor("int1e_ovlp") @ irreps, 1), rotation)
    return whole.restrict_to_active(active, frozen)


def _integrate_rotation(mole: Any) -> np.ndarray:
    """Return i·L_z about the line of the atoms, in the atomic basis."""
    positions = mole.atom_coords()
    axis = positions[-1] - positions[0] if len(positions) > 1 else np.array([0.0, 0.0, 1.0])
    with mole.with_common_orig(positions[0]):
        components = mole.intor("int1e_cg_irxp")
    return np.tensordot(axis / np.linalg.norm(axis), components, 1)
