"""`FCISolver` in PySCF's CASCI and CASSCF, against PySCF's own solver."""

import functools
import io
import subprocess
import sys

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import qpe_toolkit as qt
from tests import molecules

LIH = "Li 0 0 0; H 0 0 3"
WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
CARBON = "C 0 0 0; C 0 0 1.7"


@functools.cache
def solve_mean_field(atoms, **options):
    return scf.RHF(gto.M(atom=atoms, basis="6-31g", verbose=0, **options)).run(conv_tol=1e-11)


def run_both(kind, field, orbitals, electrons, set_up=None, precision=1e-4, **options):
    """Return PySCF's own calculation, and ours."""
    pair = kind(field, orbitals, electrons), kind(field, orbitals, electrons)
    pair[1].fcisolver = qt.FCISolver(precision=precision, seed=1, **options)
    for calculation in pair:
        if set_up is not None:
            set_up(calculation)
        calculation.kernel()
        assert calculation.converged
    return pair


def set_on_solver(**settings):
    return lambda calculation: vars(calculation.fcisolver).update(settings)


def make_integrals(size):
    h, g, _ = molecules.random_integrals(3, size=size)
    return h[0], g[0, 0]


@pytest.mark.parametrize("electrons", [(2, 2), (2, 1), (1, 3), 3])
def test_roots_and_signs_are_those_of_pyscf(electrons):
    integrals = make_integrals(4)
    energies, vectors = fci.direct_spin1.kernel(*integrals, 4, electrons, nroots=3, ecore=2.0)
    solver = qt.FCISolver(precision=1e-3, nroots=3, seed=1)
    measured, filtered = solver.kernel(*integrals, 4, electrons, ecore=2.0)
    assert 1e-10 < np.abs(measured - energies).max() < 1e-3
    assert measured.tolist() == [level.energy for level in solver.result.levels]
    for ours, theirs in zip(filtered, vectors, strict=True):
        assert abs(np.vdot(ours, theirs)) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("size", [3, pytest.param(8, marks=pytest.mark.slow)])
def test_close_and_degenerate_roots_are_told_apart(size):
    # Without repulsion, the second level has a singlet and a triplet. The third lies 1e-5 above.
    count = size // 2
    energies = np.arange(size, dtype=float)
    energies[count + 1] = energies[count] + 1e-5
    integrals = np.diag(energies), np.zeros((size,) * 4)
    solver = qt.FCISolver(precision=1e-2, nroots=4, seed=1)
    measured, vectors = solver.kernel(*integrals, size, 2 * count)
    expected = 2 * energies[:count].sum() + np.array([0, 1, 1, 1 + 1e-5])
    np.testing.assert_allclose(measured, expected, atol=1e-7, rtol=0)
    rows = np.reshape(vectors, (4, -1))
    np.testing.assert_allclose(rows @ rows.T, np.eye(4), atol=1e-7)
    means = [fci.direct_spin1.energy(*integrals, vector, size, 2 * count) for vector in vectors]
    np.testing.assert_allclose(means, expected, atol=1e-7, rtol=0)


def test_casscf_of_stretched_lih_and_its_gradient():
    theirs, ours = run_both(mcscf.CASSCF, solve_mean_field(LIH), 2, 2)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert ours.e_tot == ours.fcisolver.result.levels[0].energy
    gradient = theirs.nuc_grad_method().kernel()
    assert abs(gradient).max() > 5e-3
    np.testing.assert_allclose(ours.nuc_grad_method().kernel(), gradient, atol=5e-5)


@pytest.mark.slow
def test_a_coarse_precision_is_refined_until_casscf_converges():
    # At this distance no two levels are so close that the run is refined for their sake.
    field = solve_mean_field("Li 0 0 0; H 0 0 2")
    theirs, ours = run_both(mcscf.CASSCF, field, 2, 2, precision=0.01)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert ours.fcisolver.result.precision < ours.conv_tol


CASES = {
    "larger": (LIH, {}, 5, 2, None),
    "average": (LIH, {}, 2, 2, lambda cas: cas.state_average_((0.5, 0.5))),
    "excited": (LIH, {}, 5, 2, lambda cas: cas.fix_spin_(1.0, ss=0).state_specific_(1)),
    "triplet": (LIH, {}, 2, 2, set_on_solver(spin=2)),
    "far apart": ("Li 0 0 0; H 0 0 5", {}, 2, 2, lambda cas: cas.fix_spin_(ss=0)),
    "natural": (WATER, {}, 4, 4, lambda cas: cas.set(natorb=True)),
    "irrep": (WATER, {"symmetry": True}, 4, 4, set_on_solver(wfnsym="B1")),
    "pi": (LIH, {"symmetry": True}, 5, 2, set_on_solver(wfnsym="E1x")),
    "open shell": ("O 0 0 0; O 0 0 1.2", {"spin": 2}, 6, 8, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_kinds_of_casscf(name):
    atoms, options, *active_space = CASES[name]
    theirs, ours = run_both(mcscf.CASSCF, solve_mean_field(atoms, **options), *active_space)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    gradients = [calculation.nuc_grad_method().kernel() for calculation in (theirs, ours)]
    np.testing.assert_allclose(*gradients, atol=1e-4)
    ours.stdout = io.StringIO()
    np.testing.assert_allclose(ours.analyze(verbose=4), theirs.analyze(), atol=5e-3)
    assert "Largest CI components" in ours.stdout.getvalue()


@pytest.mark.slow
def test_the_gradient_of_one_state_of_an_average():
    def average_singlets(calculation):
        calculation.fix_spin_(1.0, ss=0).state_average_((0.5, 0.5))

    theirs, ours = run_both(mcscf.CASSCF, solve_mean_field(LIH), 2, 2, average_singlets)
    np.testing.assert_allclose(ours.e_states, theirs.e_states, atol=1e-5, rtol=0)
    gradients = [cas.nuc_grad_method().kernel(state=1) for cas in (theirs, ours)]
    np.testing.assert_allclose(*gradients, atol=5e-5)


@pytest.mark.slow
def test_sigma_and_delta_states_are_told_apart():
    field = solve_mean_field(CARBON, symmetry=True)
    roots = {}
    for label in "A1g", "E2gx":
        theirs, ours = run_both(mcscf.CASCI, field, 6, 4, set_on_solver(wfnsym=label, nroots=2))
        np.testing.assert_allclose(ours.e_tot, theirs.e_tot, atol=1e-4, rtol=0)
        roots[label] = ours.e_tot
    assert roots["E2gx"][0] < roots["A1g"][1] - 1e-3


@pytest.mark.slow
def test_a_scanner_follows_the_geometry():
    pair = run_both(mcscf.CASSCF, solve_mean_field(LIH), 2, 2)
    scanners = [calculation.nuc_grad_method().as_scanner() for calculation in pair]
    for distance in 2.8, 2.5:
        theirs, ours = (scanner(f"Li 0 0 0; H 0 0 {distance}") for scanner in scanners)
        assert scanners[1].converged
        assert ours[0] == pytest.approx(theirs[0], abs=1e-6)
        np.testing.assert_allclose(ours[1], theirs[1], atol=1e-4)


@pytest.mark.slow
def test_casscf_converges_on_density_matrices_from_shots():
    theirs, ours = run_both(mcscf.CASSCF, solve_mean_field(LIH), 2, 2, shots=10**6)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=5e-5)
    for method in "make_rdm1", "make_rdm1s":
        measured = getattr(ours.fcisolver, method)(ours.ci, 2, 2)
        exact = getattr(theirs.fcisolver, method)(ours.ci, 2, 2)
        assert 1e-5 < np.abs(np.subtract(measured, exact)).max() < 0.02


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"singlet": True}, "does not support the setting 'singlet'"),
        ({"nroots": 5}, "has only 4"),
        ({"wfnsym": 1}, "needs the orbitals' orbsym"),
        ({"orbsym": [0, 1]}, "orbsym does not fit"),
        ({"orbsym": [0, 0], "wfnsym": 1}, "no determinant"),
        ({"orbsym": [0, 0], "wfnsym": "B1"}, "needs a point group"),
        ({"ss_penalty": 0.1, "ss_value": 1}, r"must be S\(S \+ 1\)"),
        ({"ss_penalty": 0.1, "ss_value": 6}, "sector is empty"),
        ({"spin": 1}, "does not fit 2 electrons"),
    ],
)
def test_settings_are_refused_by_name(settings, message):
    solver = qt.FCISolver(precision=1e-3, seed=1)
    vars(solver).update(settings)
    with pytest.raises(ValueError, match=message):
        solver.kernel(*make_integrals(2), 2, 2)


def test_other_input_is_accounted_for():
    h, g = make_integrals(2)
    solver = qt.FCISolver(precision=1e-3, seed=1)
    with pytest.raises(ValueError, match="unrestricted orbitals"):
        solver.kernel((h, h), (g, g, g), 2, 2)
    with pytest.raises(TypeError, match="option 'pspace_size'"):
        solver.kernel(h, g, 2, 2, pspace_size=0)
    solver.conv_tol = 1e-10
    with pytest.warns(qt.QPEWarning, match="conv_tol has no effect"):
        solver.kernel(h, g, 2, 2)


@pytest.mark.slow
def test_pyscf_is_needed_only_to_make_a_solver():
    program = (
        "import sys; sys.modules['pyscf'] = None; from qpe_toolkit import *; FCISolver(precision=1)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False
    )
    assert run.stderr.strip().endswith("pip install 'qpe-toolkit[chemistry]'")
