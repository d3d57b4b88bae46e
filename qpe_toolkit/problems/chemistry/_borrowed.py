"""Check a PySCF object against itself: the integrals taken from it must give its own energy.

That catches a solvent, atoms that were moved, and any other term that PySCF adds to the energy
without adding it to the integrals.
"""

import copy
import math
from typing import Any

import numpy as np

from qpe_toolkit._errors import warn
from qpe_toolkit.gates.states._sparse_preparation import prepare_sparse
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.electronic._integrals import Integrals
from qpe_toolkit.problems.chemistry._mole import require_core_potentials
from qpe_toolkit.problems.chemistry._pyscf import import_pyscf, is_pyscf_instance
from qpe_toolkit.problems.chemistry._transformation import (
    CoreField,
    count_cas_electrons,
    find_core_field,
    read_cas_integrals,
    read_occupation,
)

#: In hartree. Screened integrals and rounding stay below 1e-8, and the weakest solvents shift an
#: energy by 1e-5.
_SAME_ENERGY = 1e-6
#: In hartree. A loosely converged state keeps a penalty of 1e-4 for its spin, and one of another
#: spin has at least twice the shift, which is 0.1 or more in practice.
_OTHER_SPIN = 1e-2
#: PySCF takes a target of S² within this of the least for the least.
_NEAR_LEAST_SPIN = 0.1
#: A nearly dependent basis leaves overlaps off by 1e-8.
_ORTHONORMAL = 1e-6
#: PySCF's default thresholds leave an orbital gradient below this.
_STATIONARY = 3e-4
#: An active space with up to so many determinants is solved in about a second.
_QUICKLY_SOLVED = 10**5
#: A state with less weight than this on a determinant has another symmetry, or is another level.
_OTHER_STATE = 0.01
#: The start for such a state keeps this share of its weight.
_KEPT_WEIGHT = 0.9999
#: It has at most so many determinants, since each one costs gates.
_MOST_DETERMINANTS = 1000


def check_mean_field(field: Any) -> None:
    """Refuse a mean field that is not solved, or whose energy is not that of its integrals."""
    if field.mo_coeff is None or field.mo_occ is None or field.mo_energy is None:
        raise ValueError("the mean field has not converged; run it in PySCF until it does")
    _check_orbitals(field, field.mo_coeff, "mean field")
    _, filled, _ = read_occupation(field)
    core = find_core_field(field, filled)
    # A mean field records its work as it goes, so a copy is asked.
    twin = field.copy()
    twin.scf_summary = {}
    recomputed = core.energy + _compute_approximation_energy(twin, core)
    agrees = abs(recomputed - field.e_tot) <= _SAME_ENERGY
    if agrees and field.converged:
        return

    # A checkpoint file does not say whether the iteration converged, but the gradient does.
    gradient = twin.get_grad(np.asarray(field.mo_coeff), np.asarray(field.mo_occ))
    is_stationary = np.linalg.norm(gradient) < _STATIONARY
    if agrees and is_stationary:
        return
    if agrees:
        raise ValueError("the mean field has not converged; run it in PySCF until it does")

    # Natural or reordered orbitals that a user has put in serve as well as the mean field's own.
    nuclei = field.energy_nuc()
    is_unmoved = math.isclose(field.scf_summary.get("nuc", nuclei), nuclei, abs_tol=1e-9)
    is_plain = (
        field.converged and is_unmoved and abs(recomputed - twin.energy_tot()) <= _SAME_ENERGY
    )
    if is_plain and not field.e_tot:
        return
    if not is_plain or is_stationary:
        raise _make_energy_error("mean field", field.e_tot, recomputed)
    warn(
        f"the mean field's energy is {field.e_tot:.8f} Ha, but its orbitals give {recomputed:.8f}; "
        "it has been changed since it was run, and is used as it is now"
    )


def take_active_space(given: Any) -> tuple[Integrals, np.ndarray | None]:
    """Return a CASCI or CASSCF object's checked integrals, and its CI vector if it has just one."""
    if np.ndim(given.ncore):
        raise TypeError("an unrestricted active space is not supported; pass its mean field")
    is_casscf = hasattr(given, "mc1step")
    if given.mo_coeff is None or (is_casscf and not given.converged):
        raise ValueError(
            "the CASSCF or its mean field has not converged; run it in PySCF until it does, or "
            "pass a CASCI object with these orbitals"
        )
    _check_orbitals(given._scf, given.mo_coeff, "active space")
    integrals, two_body = read_cas_integrals(given)
    cas = given if given.ci is not None else _solve_copy(given)
    if cas is None:
        return integrals, None

    has_roots = np.ndim(cas.e_tot) > 0
    vector = cas.ci[0] if has_roots else cas.ci
    energy = float(cas.e_tot[0] if has_roots else cas.e_tot)
    one_density, two_density = cas.fcisolver.make_rdm12(vector, cas.ncas, cas.nelecas)
    repulsion = import_pyscf("ao2mo").restore(1, two_body, cas.ncas)
    recomputed = integrals.core + np.vdot(integrals.one_body[0], one_density)
    recomputed += np.vdot(repulsion, two_density) / 2
    alpha, beta = integrals.electrons
    size = math.comb(cas.ncas, alpha) * math.comb(cas.ncas, beta)
    is_whole = type(vector).__name__ in ("ndarray", "FCIvector") and vector.size == size
    penalty = _compute_spin_penalty(cas.fcisolver, vector, integrals) if is_whole else 0.0
    if abs(recomputed + penalty - energy) > _SAME_ENERGY:
        raise _make_energy_error("active space", energy, recomputed)
    has_other_spin = abs(penalty) > _OTHER_SPIN
    if has_other_spin and cas is given:
        raise ValueError(
            "PySCF's state lacks the spin that fix_spin_ asks for, so its energy "
            f"{energy:.8f} Ha holds a penalty of {penalty:.3g}; raise the shift, or pass a CASCI "
            "that has not been run"
        )
    return integrals, vector if is_whole and not has_other_spin else None


def seeks_higher_root(solver: Any) -> bool:
    """Tell whether ``state_specific_`` has chosen a state that is not its sector's lowest."""
    return is_pyscf_instance(solver, "mcscf.addons", "StateSpecificFCISolver") and solver.state > 0


def find_other_start(integrals: Integrals, vector: np.ndarray, determinant: State) -> State | None:
    """Return a CI vector's leading determinants, if ours would not find the state that it is.

    An object with a chosen root has such a state, as has one whose lowest state is of another spin.
    """
    size = integrals.num_orbitals
    alpha, beta = integrals.electrons
    shape = math.comb(size, alpha), math.comb(size, beta)
    cistring = import_pyscf("fci.cistring")
    alpha_strings = cistring.make_strings(range(size), alpha)
    beta_strings = cistring.make_strings(range(size), beta)
    amplitudes = np.asarray(vector).reshape(shape)
    our_beta, our_alpha = divmod(determinant.likeliest, 2**size)
    weight = amplitudes[alpha_strings == our_alpha][:, beta_strings == our_beta].item() ** 2
    if weight >= _OTHER_STATE:
        return None

    order = np.argsort(-np.abs(amplitudes), axis=None, kind="stable")[:_MOST_DETERMINANTS]
    needed = np.searchsorted(np.cumsum(amplitudes.flat[order] ** 2), _KEPT_WEIGHT) + 1
    rows, columns = np.unravel_index(np.sort(order[:needed]), shape)
    halves = alpha_strings[rows], beta_strings[columns]
    bits = np.hstack([(half[:, None] >> np.arange(size)) & 1 for half in halves]).astype(bool)
    kept = amplitudes[rows, columns]
    gates = prepare_sparse(bits, kept / np.linalg.norm(kept))
    return State(
        2 * size, f"the leading determinants of PySCF's CI vector ({len(kept)})", gates=gates
    )


def _compute_spin_penalty(solver: Any, vector: np.ndarray, integrals: Integrals) -> float:
    """Return what ``fix_spin_`` adds to a state's energy.

    With the target s, that is its shift times ⟨S² − s⟩ for the least spin, and else ⟨(S² − s)²⟩.
    """
    if not is_pyscf_instance(solver, "fci.addons", "SpinPenaltyFCISolver"):
        return 0.0
    alpha, beta = integrals.electrons
    least = abs(alpha - beta) * (abs(alpha - beta) + 2) / 4
    target = least if solver.ss_value is None else solver.ss_value
    squared = import_pyscf("fci.spin_op").contract_ss(vector, integrals.num_orbitals, (alpha, beta))
    excess = np.ravel(squared) - target * np.ravel(vector)
    is_least = target < least + _NEAR_LEAST_SPIN
    return float(solver.ss_penalty * np.vdot(vector if is_least else excess, excess))


def _check_orbitals(field: Any, orbitals: Any, name: str) -> None:
    if np.iscomplexobj(orbitals):
        raise ValueError("the orbitals are complex, and only real ones are supported")
    require_core_potentials(field.mol)
    orbitals = np.asarray(orbitals)
    overlap = field.get_ovlp()
    if orbitals.shape[-2] != len(overlap):
        raise ValueError(
            f"the {name} has orbitals in {orbitals.shape[-2]} basis functions, but its Mole has "
            f"{len(overlap)}; was the Mole changed afterwards?"
        )
    products = orbitals.swapaxes(-1, -2) @ overlap @ orbitals
    expected = np.broadcast_to(np.eye(orbitals.shape[-1]), products.shape)
    worst = np.abs(products - expected).argmax()
    if not abs(products.flat[worst] - expected.flat[worst]) <= _ORTHONORMAL:
        raise ValueError(
            f"the orbitals of the {name} are not orthonormal: an overlap is "
            f"{products.flat[worst]:.7f}, and should be {expected.flat[worst]:g}; were the atoms "
            "moved afterwards?"
        )


def _compute_approximation_energy(field: Any, core: CoreField) -> float:
    """Return what a functional, fitted integrals and a dispersion correction add to the energy.

    They only choose the orbitals. The Hamiltonian in those orbitals has the exact integrals.
    """
    dispersion = field.get_dispersion() if field.do_disp() else 0.0
    if is_pyscf_instance(field, "scf.hf", "KohnShamDFT"):
        potential = field.get_veff(field.mol, field.make_rdm1())
        return float(potential.ecoul + potential.exc - core.repulsion + dispersion)
    if getattr(field, "with_df", None):
        coulomb, exchange = field.get_jk(field.mol, core.densities)
        fitted = ((coulomb.sum(axis=0) - exchange) * core.densities).sum() / 2
        return float(fitted - core.repulsion + dispersion)
    return float(dispersion)


def _solve_copy(cas: Any) -> Any:
    """Solve a CASCI object that was not run, if that is quick. If not, check what can be."""
    alpha, beta = count_cas_electrons(cas)
    if math.comb(cas.ncas, alpha) * math.comb(cas.ncas, beta) > _QUICKLY_SOLVED:
        has_own_irreps = getattr(cas.fcisolver, "orbsym", None) is not None and not cas.mol.symmetry
        if hasattr(cas, "with_solvent") or seeks_higher_root(cas.fcisolver) or has_own_irreps:
            raise ValueError(
                "a large CASCI with a solvent, a higher root or an orbsym of its own must be run "
                "in PySCF first"
            )
        return None
    twin = cas.copy()
    twin.fcisolver = copy.copy(cas.fcisolver)
    twin.fcisolver.verbose = 0
    return twin.run(canonicalization=False, natorb=False, verbose=0)


def _make_energy_error(name: str, stated: float, recomputed: float) -> ValueError:
    return ValueError(
        f"the {name} has the energy {stated:.8f} Ha, but its integrals give {recomputed:.8f}; it "
        "holds something that they do not, such as a solvent, or was changed after it was run"
    )
