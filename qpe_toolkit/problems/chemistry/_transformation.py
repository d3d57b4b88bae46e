"""The integrals of active orbitals, from PySCF's mean fields and active spaces."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.hamiltonians.electronic._integrals import Dipole, Integrals
from qpe_toolkit.hamiltonians.electronic._tensors import read_integral_arrays, require_orbitals
from qpe_toolkit.problems.chemistry._point_group import find_orbital_symmetry
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf

#: All integrals of so many basis functions take 100 MB. PySCF's way without them reserves 800 MB.
_FEW_FUNCTIONS = 100


class CoreField(NamedTuple):
    """Electrons that stay in their orbitals.

    Attributes:
        energy: Their energy, with the repulsion of the nuclei.
        repulsion: The two-electron part of that.
        fock: The one-electron Hamiltonian that they make for each spin, in the atomic basis.
        densities: Their density matrix for each spin, in the atomic basis.
    """

    energy: float
    repulsion: float
    fock: np.ndarray
    densities: np.ndarray


def read_occupation(field: Any) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return each spin's orbital energies and occupation, and whether they share their orbitals."""
    occupation = np.asarray(field.mo_occ)
    restricted = np.ndim(field.mo_occ) == 1
    if np.abs(occupation - occupation.round()).max() > 1e-6:
        raise ValueError("the mean field has fractional occupations, so it is no determinant")
    filled = np.array([occupation > 0.5, occupation > 1.5]) if restricted else occupation > 0.5
    if restricted and field.mol.spin < 0:
        filled = filled[::-1]
    return np.broadcast_to(field.mo_energy, filled.shape), filled, restricted


def find_core_field(field: Any, frozen: np.ndarray) -> CoreField:
    """Return the energy and the field of a mean field's frozen orbitals, from exact integrals."""
    hf = import_pyscf("scf.hf")
    densities = np.array([core @ core.T for core in _select_orbitals(field, frozen)])
    stored = field._eri
    if stored is None and field.mol.nao <= _FEW_FUNCTIONS:
        stored = field.mol.intor("int2e", aosym="s8")
    if stored is None:
        coulomb, exchange = hf.get_jk(field.mol, densities)
    else:
        coulomb, exchange = hf.dot_eri_dm(stored, densities, hermi=1)
    bare = field.get_hcore()
    fock = bare + coulomb.sum(axis=0) - exchange
    energy = float(field.energy_nuc() + ((bare + fock) * densities).sum() / 2)
    repulsion = float(((fock - bare) * densities).sum() / 2)
    return CoreField(energy, repulsion, fock, densities)


@track_progress("transforming the integrals")
def transform_integrals(field: Any, frozen: np.ndarray, active: np.ndarray) -> Integrals:
    """Return the integrals of a mean field's active orbitals, in the field of the frozen ones."""
    size = int(active[0].sum())
    require_orbitals(size)
    ao2mo = import_pyscf("ao2mo")
    orbitals = _select_orbitals(field, active)

    def transform_block(left: int, right: int) -> np.ndarray:
        four = orbitals[left], orbitals[left], orbitals[right], orbitals[right]
        if field._eri is not None:
            return ao2mo.general(field._eri, four, compact=False)
        return ao2mo.general(field.mol, four, compact=False, max_memory=field.max_memory / 2)

    core = find_core_field(field, frozen)
    one_body = [basis.T @ fock @ basis for basis, fock in zip(orbitals, core.fock, strict=True)]
    if np.ndim(field.mo_occ) == 1:
        integrals = read_integral_arrays(core.energy, one_body[0], transform_block(0, 0))
    else:
        blocks = [transform_block(0, 0), transform_block(0, 1), transform_block(1, 1)]
        integrals = read_integral_arrays(core.energy, one_body, blocks)
    dipole = _find_dipole(field.mol, core.densities.sum(axis=0), orbitals)
    symmetry = find_orbital_symmetry(field.mol, np.asarray(field.mo_coeff), active, frozen)
    return replace(integrals, dipole=dipole, orbital_symmetry=symmetry)


def count_cas_electrons(cas: Any) -> tuple[int, int]:
    """Return the α and β electrons of an active space. Its solver may have a spin of its own."""
    spin = getattr(cas.fcisolver, "spin", None)
    alpha, beta = import_pyscf("fci.addons")._unpack_nelec(cas.nelecas, spin)
    return int(alpha), int(beta)


def read_cas_integrals(cas: Any) -> tuple[Integrals, np.ndarray]:
    """Return a CASCI or CASSCF object's integrals, and the two-electron ones as PySCF has them."""
    require_orbitals(cas.ncas)
    core, active, _ = np.split(cas.mo_coeff, [cas.ncore, cas.ncore + cas.ncas], axis=1)
    one_body, constant = cas.get_h1eff()
    two_body = cas.get_h2eff()
    integrals = read_integral_arrays(float(constant), one_body, two_body)
    dipole = _find_dipole(cas.mol, 2 * core @ core.T, [active, active])
    places = np.tile(np.arange(cas.mo_coeff.shape[1]), (2, 1))
    is_frozen = places < cas.ncore
    is_active = ~is_frozen & (places < cas.ncore + cas.ncas)
    symmetry = find_orbital_symmetry(cas.mol, np.asarray(cas.mo_coeff), is_active, is_frozen)
    electrons = count_cas_electrons(cas)
    integrals = replace(integrals, electrons=electrons, dipole=dipole, orbital_symmetry=symmetry)
    return integrals, two_body


def _select_orbitals(field: Any, masks: np.ndarray) -> list[np.ndarray]:
    spins = [field.mo_coeff] * 2 if np.ndim(field.mo_occ) == 1 else field.mo_coeff
    return [np.asarray(orbitals)[:, mask] for orbitals, mask in zip(spins, masks, strict=True)]


def _find_dipole(mole: Any, frozen: np.ndarray, orbitals: list[np.ndarray]) -> Dipole | None:
    """A model Hamiltonian in PySCF has no atoms, and so no dipole."""
    if not mole.natm:
        return None
    with mole.with_common_orig((0, 0, 0)):
        position = mole.intor_symmetric("int1e_r")
    constant = mole.atom_charges() @ mole.atom_coords() - (position * frozen).sum(axis=(1, 2))
    return Dipole(constant, -np.stack([basis.T @ position @ basis for basis in orbitals], axis=1))
