"""Solve the Hartree-Fock equations with PySCF."""

from typing import Any

import numpy as np

from qpe_toolkit._machine import measure_free_memory, require_memory
from qpe_toolkit._progress import track_progress
from qpe_toolkit.problems.chemistry._point_group import detect_point_group
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf

#: The mean field is converged to so many hartree. Its orbital gradient is then below 1e-5.
_CONVERGED = 1e-11
#: So many saddle points are left in turn. Each lowers the energy, and one or two is usual.
_SADDLE_POINTS = 5
#: Orbitals whose energies are within so many hartree may be mixed freely.
_DEGENERATE = 1e-7
#: The iteration holds about so many matrices of the basis, most of them in its DIIS history.
_MATRICES = 40
#: The share of the free memory that PySCF is told it has. It overshoots what it is told.
_MEMORY_SHARE = 0.6


@track_progress("Hartree-Fock")
def solve_hartree_fock(mole: Any) -> Any:
    """Return the converged restricted mean field, closed-shell or open-shell."""
    if max(mole.nelec) > mole.nao:
        raise ValueError(
            f"{mole.nelec[0]} α and {mole.nelec[1]} β electrons do not fit in the {mole.nao} "
            "orbitals of this basis"
        )
    require_memory(8 * _MATRICES * int(mole.nao) ** 2, f"a mean field of {mole.nao:,} orbitals")
    field = import_pyscf("scf").RHF(mole)
    # PySCF stores all integrals if they fit in max_memory, which is in MB and counts what is used.
    allowed = import_pyscf("lib").current_memory()[0] + _MEMORY_SHARE * measure_free_memory() / 1e6
    field.max_memory = min(field.max_memory, allowed)
    field.run(conv_tol=_CONVERGED, max_cycle=100, chkfile=None, verbose=0)
    if not field.converged:
        field = _continue_by_newton(field)
    if not field.converged:
        raise ValueError(
            "the Hartree-Fock mean field did not converge; check the geometry, its unit, the "
            "charge and the spin, or converge it in PySCF and pass that object"
        )
    if not mole.symmetry and mole.natm:
        _adapt_to_symmetry(field)
    return field


def _continue_by_newton(field: Any) -> Any:
    """Go on by Newton's method. At a stretched bond it may have to leave saddle points."""
    orbitals = field.mo_coeff
    field = field.newton()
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
    symm = import_pyscf("symm")
    apart = (np.abs(np.diff(field.mo_energy)) > _DEGENERATE) | (np.diff(field.mo_occ) != 0)
    mole = None if apart.all() else detect_point_group(field.mol)
    if mole is None:
        return
    for shell in np.split(np.arange(len(field.mo_occ)), np.flatnonzero(apart) + 1):
        if len(shell) == 1:
            continue
        given = field.mo_coeff[:, shell]
        try:
            adapted = symm.symmetrize_space(mole, given)
        except (ValueError, RuntimeError):
            continue  # An open shell may break the symmetry. Its orbitals then stay as they are.
        # Only a rotation among the given orbitals is taken, so they stay exactly orthonormal.
        left, _, right = np.linalg.svd(given.T @ field.get_ovlp() @ adapted)
        field.mo_coeff[:, shell] = given @ left @ right
