"""Hartree-Fock orbitals and their integrals, from PySCF."""

import contextlib
import re
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qpe_toolkit._extras import require_extra
from qpe_toolkit._progress import progress
from qpe_toolkit.problems.fermions._integrals import Dipole, Integrals
from qpe_toolkit.problems.fermions._tensors import integrals_from_arrays, require_orbitals

#: The mean field is converged to so many hartree. Its orbital gradient is then below 1e-5.
_CONVERGED = 1e-11
#: So many saddle points are left in turn. Each lowers the energy, and one or two is usual.
_SADDLE_POINTS = 5
#: Orbitals whose energies are within so many hartree may be mixed freely.
_DEGENERATE = 1e-7
#: Two nuclei nearer than so many bohr are a mistake in the geometry.
_TOO_CLOSE = 0.05


def pyscf(module: str) -> Any:
    """Import a part of PySCF, or say how to install it."""
    return require_extra(f"pyscf.{module}", "chemistry")


def is_a(value: Any, module: str, name: str) -> bool:
    """Tell whether a value is of one of PySCF's classes, without importing it."""
    return isinstance(value, getattr(sys.modules.get(f"pyscf.{module}"), name, ()))


def positions(atoms: Any, unit: str) -> list[tuple[str, list[float]]]:
    """Return atoms, in any of PySCF's forms, as symbols with positions in bohr."""
    gto = pyscf("gto")
    try:
        parsed = gto.format_atom(atoms, unit=unit)
        # PySCF takes any symbol that begins with X for the ghost of what follows.
        charges = [gto.charge(re.sub("^(GHOST|X)-", "", symbol)) for symbol, _ in parsed]
        places = np.array([place for _, place in parsed], dtype=float).reshape(len(parsed), 3)
    except Exception as error:  # PySCF lets through whatever its parsing raises.
        if found := re.search(r"Unsupported atom symbol (\S+)", str(error)):
            raise ValueError(f"there is no element {found[1].capitalize()!r}") from None
        raise ValueError(
            "atoms must be an .xyz file, a text such as 'H 0 0 0; H 0 0 0.74', or a list of "
            f"(element, (x, y, z)); PySCF says: {_first_line(error)}"
        ) from None
    if not parsed or not np.isfinite(places).all():
        raise ValueError("the geometry must have at least one atom, and finite coordinates")
    for (symbol, _), charge in zip(parsed, charges, strict=True):
        if not charge:
            raise ValueError(f"there is no element {symbol.replace('-', '').capitalize()!r}")
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    for first, second in np.argwhere(np.triu(distances < _TOO_CLOSE, 1))[:1]:
        raise ValueError(f"atoms {first + 1} and {second + 1} are at the same place")
    return parsed


def neutral(atoms: list[tuple[str, list[float]]], basis: Any) -> Any:
    """Return the neutral ``Mole``, with the core potentials that belong to a named basis."""
    gto, potentials = pyscf("gto"), {}
    with warnings.catch_warnings(action="ignore"):  # It advertises a package for unknown bases.
        for symbol in {symbol for symbol, _ in atoms if gto.charge(symbol)}:
            with contextlib.suppress(Exception):
                if isinstance(basis, str) and gto.basis.load_ecp(basis, symbol):
                    potentials[symbol] = basis
        try:
            mole = gto.M(atom=atoms, unit="bohr", basis=basis, ecp=potentials, spin=None, verbose=0)
        except Exception as error:
            elements = ", ".join(dict.fromkeys(symbol for symbol, _ in atoms))
            raise ValueError(
                f"PySCF has no basis {basis!r} for {elements}: {_first_line(error)}"
            ) from None
    for place, (symbol, _) in enumerate(atoms):
        if not mole.atom_nshells(place):
            raise ValueError(f"the basis has no functions for {symbol}")
    return mole


@progress("Hartree-Fock")
def hartree_fock(mole: Any) -> Any:
    """Return the converged restricted mean field, closed-shell or open-shell."""
    if max(mole.nelec) > mole.nao:
        raise ValueError(
            f"{mole.nelec[0]} α and {mole.nelec[1]} β electrons do not fit in the {mole.nao} "
            "orbitals of this basis"
        )
    field = pyscf("scf").RHF(mole).run(conv_tol=_CONVERGED, max_cycle=100, chkfile=None, verbose=0)
    if not field.converged:
        field = _by_newton(field)
    if not field.converged:
        raise ValueError(
            "the Hartree-Fock mean field did not converge; check the geometry, its unit, the "
            "charge and the spin, or converge it in PySCF and pass that object"
        )
    if not mole.symmetry:
        _adapt_to_symmetry(field)
    return field


def _by_newton(field: Any) -> Any:
    """Go on by Newton's method. At a stretched bond it may have to leave saddle points."""
    field, orbitals = field.newton(), field.mo_coeff
    for _ in range(_SADDLE_POINTS):
        if not field.run(orbitals, field.mo_occ).converged:
            break
        orbitals, _, stable, _ = field.stability(return_status=True)
        if stable:
            break
    return field


def _adapt_to_symmetry(field: Any) -> None:
    """Rotate degenerate orbitals to the axes of the point group, so that most integrals vanish.

    That leaves fewer Pauli terms and a smaller sector. The mean field itself is solved without
    symmetry, since an imposed one can hold it in a higher state.
    """
    symm, mole = pyscf("symm"), field.mol.copy()
    apart = (np.abs(np.diff(field.mo_energy)) > _DEGENERATE) | (np.diff(field.mo_occ) != 0)
    shells = np.split(np.arange(len(field.mo_occ)), np.flatnonzero(apart) + 1)
    for shell in (own for own in shells if len(own) > 1):
        # An open shell may break the symmetry. Its orbitals then stay as they are.
        with contextlib.suppress(ValueError, RuntimeError):
            mole = mole if mole.symmetry else mole.build(False, False, symmetry=True, verbose=0)
            given = field.mo_coeff[:, shell]
            adapted = symm.symmetrize_space(mole, given)
            # Only a rotation among the given orbitals is taken, so they stay exactly orthonormal.
            left, _, right = np.linalg.svd(given.T @ field.get_ovlp() @ adapted)
            field.mo_coeff[:, shell] = given @ left @ right


def orbitals_of(field: Any) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return each spin's orbital energies and occupation, and whether they share their orbitals."""
    _require_solved(field, "mean field")
    occupation, restricted = np.asarray(field.mo_occ), np.ndim(field.mo_occ) == 1
    if np.abs(occupation - occupation.round()).max() > 1e-6:
        raise ValueError("the mean field has fractional occupations, so it is no determinant")
    filled = np.array([occupation > 0.5, occupation > 1.5]) if restricted else occupation > 0.5
    if restricted and field.mol.spin < 0:
        filled = filled[::-1]
    return np.broadcast_to(field.mo_energy, filled.shape), filled, restricted


@progress("transforming the integrals")
def active_integrals(field: Any, frozen: np.ndarray, active: np.ndarray) -> Integrals:
    """Return the integrals of a mean field's active orbitals, in the field of the frozen ones."""
    require_orbitals(int(active[0].sum()))
    restricted, hf, eri = np.ndim(field.mo_occ) == 1, pyscf("scf.hf"), field._eri
    coefficients = [field.mo_coeff] * 2 if restricted else field.mo_coeff
    cores, orbitals = (
        [own[:, mask] for own, mask in zip(coefficients, masks, strict=True)]
        for masks in (frozen, active)
    )
    densities, bare = np.array([own @ own.T for own in cores]), field.get_hcore()
    coulomb, exchange = (
        hf.get_jk(field.mol, densities) if eri is None else hf.dot_eri_dm(eri, densities, hermi=1)
    )
    fock = bare + coulomb.sum(axis=0) - exchange
    constant = float(field.energy_nuc() + ((bare + fock) * densities).sum() / 2)
    one_body = [own.T @ matrix @ own for own, matrix in zip(orbitals, fock, strict=True)]

    def two_body(left: int, right: int) -> np.ndarray:
        four = orbitals[left], orbitals[left], orbitals[right], orbitals[right]
        return pyscf("ao2mo").general(field.mol if eri is None else eri, four, compact=False)

    if restricted:
        integrals = integrals_from_arrays(constant, one_body[0], two_body(0, 0))
    else:
        blocks = [two_body(*spins) for spins in ((0, 0), (0, 1), (1, 1))]
        integrals = integrals_from_arrays(constant, one_body, blocks)
    return replace(integrals, dipole=_dipole(field.mol, densities.sum(axis=0), orbitals))


def cas_integrals(cas: Any) -> Integrals:
    """Return the integrals and electrons of a CASCI or CASSCF object's active space."""
    if np.ndim(cas.ncore):
        raise TypeError("an unrestricted active space is not supported; pass its mean field")
    _require_solved(cas if hasattr(cas, "mc1step") else cas._scf, "CASSCF or its mean field")
    core, active, _ = np.split(cas.mo_coeff, [cas.ncore, cas.ncore + cas.ncas], axis=1)
    one_body, constant = cas.get_h1eff()
    integrals = integrals_from_arrays(float(constant), one_body, cas.get_h2eff())
    alpha, beta = pyscf("fci.addons")._unpack_nelec(
        cas.nelecas, getattr(cas.fcisolver, "spin", None)
    )
    dipole = _dipole(cas.mol, 2 * core @ core.T, [active, active])
    return replace(integrals, electrons=(int(alpha), int(beta)), dipole=dipole)


def _require_solved(calculation: Any, name: str) -> None:
    if calculation.mo_coeff is None or not calculation.converged:
        raise ValueError(f"the {name} has not converged; run it in PySCF until it does")
    if np.iscomplexobj(calculation.mo_coeff):
        raise ValueError("the orbitals are complex, and only real ones are supported")


def _dipole(mole: Any, frozen: np.ndarray, orbitals: list[np.ndarray]) -> Dipole | None:
    """A model Hamiltonian in PySCF has no atoms, and so no dipole."""
    if not mole.natm:
        return None
    with mole.with_common_orig((0, 0, 0)):
        position = mole.intor_symmetric("int1e_r")
    constant = mole.atom_charges() @ mole.atom_coords() - (position * frozen).sum(axis=(1, 2))
    return Dipole(constant, -np.stack([own.T @ position @ own for own in orbitals], axis=1))


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
