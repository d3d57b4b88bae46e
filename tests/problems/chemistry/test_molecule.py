"""Molecules from geometries, from PySCF's objects and from arrays, against PySCF's own solvers."""

import sys

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf
from qiskit.quantum_info import Statevector

import qpe_toolkit as qt
from tests import dense, molecules
from tests.molecules import lowest

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
LIH, H3 = "Li 0 0 0; H 0.3 0.5 1.5", "H 0 0 0; H 0 0 0.9; H 0 0.8 1.5"
XYZ = "3\nwater\nO 0 0 0.1173\nH 0 0.7572 -0.4692\nH 0 -0.7572 -0.4692\n"


def mean_field(atoms, basis="sto-3g", kind=scf.RHF, **options):
    return kind(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run(conv_tol=1e-11)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("atoms", "basis", "charge", "spin", "space"),
    [
        ("He 0 0 0; H 0 0 0.77", "sto-3g", 1, 0, None),
        (H3, "sto-3g", 0, 1, None),
        ("O 0 0 0; O 0.7 0.7 0.7", "sto-3g", 0, 2, (8, 6)),
        slow(LIH, "sto-3g", 0, 2, None),
        slow("H 0 0 0; H 0 0 1.06", "6-31g", 1, 1, None),
        slow("O 0 0 0; H 0 0 0.97", "sto-3g", -1, 0, None),
        slow("O 0 0 0; H 0 0 0.97", "sto-3g", 0, 1, None),
        slow("C 0 0 0; H 0 0.99 0.6; H 0 -0.99 0.6", "sto-3g", 0, 2, None),
        slow("N 0 0 0", "sto-3g", 0, 3, None),
        slow("F 0 0 0; H 0 0 2.5", "sto-3g", 0, 0, None),  # PySCF's first solver fails here.
        slow(WATER, "sto-3g", 1, 1, None),
        slow(WATER, "cc-pvdz", 0, 0, (4, 4)),
        slow("N 0 0 0; N 0 0 1.1", "cc-pvdz", 0, 0, (6, 6)),
        slow("N 0 0 0; O 0 0 1.15", "6-31g", 0, 1, (7, 6)),
    ],
)
def test_the_interval_holds_full_ci(atoms, basis, charge, spin, space):
    field = mean_field(atoms, basis, charge=charge, spin=spin)
    exact = mcscf.CASCI(field, *(space or (field.mol.nelectron, field.mol.nao))[::-1]).run().e_tot
    problem = qt.molecule(atoms, basis, charge=charge, spin=spin, active_space=space)
    assert dense.holds(qt.estimate_energy(problem, precision=1.6e-3, seed=1), exact)
    assert problem.state_description.startswith("Hartree-Fock")


def test_degenerate_orbitals_are_turned_to_the_symmetry_axes():
    along, askew = "N 0 0 0; N 0 0 1.1", "N 0 0 0; N 0.3 0.5 0.9327379"
    sizes = [
        len(qt.molecule(atoms, "sto-3g", active_space=(6, 6)).hamiltonian)
        for atoms in (along, askew)
    ]
    assert sizes == [247, 247]


@pytest.mark.parametrize("kind", [scf.RHF, scf.UHF])
@pytest.mark.parametrize("options", [{}, {"frozen_core": 1}, {"active_space": (1, 2)}])
def test_a_mean_field_gives_its_energy_and_its_dipole(kind, options):
    field = mean_field(LIH, kind=kind, charge=1, spin=1)
    problem = qt.molecule(field, **options)
    state = Statevector(problem.initial_state)
    means = [
        state.expectation_value(operator).real
        for operator in (problem.hamiltonian, *problem.dipole)
    ]
    assert means == pytest.approx([field.e_tot, *field.dip_moment(unit="AU", verbose=0)], abs=1e-6)


def test_the_dipole_has_its_transitions():
    field = mean_field(H3, spin=1)
    problem = qt.molecule(field)
    solver = fci.FCI(field)
    _, vectors = solver.kernel(nroots=2)
    positions = field.mo_coeff.T @ field.mol.intor("int1e_r") @ field.mo_coeff
    expected = -(positions * solver.trans_rdm1(*vectors, 3, (2, 1))).sum(axis=(1, 2))
    first, second = (dense.final_state(qt.ci_state(problem, vector)) for vector in vectors)
    assert np.linalg.norm(expected) > 0.1
    transitions = [first @ dense.matrix(component) @ second for component in problem.dipole]
    assert transitions == pytest.approx(expected)
    assert qt.Problem(problem, "000111").dipole == problem.dipole
    assert qt.example("h2").dipole is qt.taper(problem).dipole is None


def test_other_objects_of_pyscf():
    field = mean_field(LIH)
    cas = mcscf.CASSCF(field, 2, 2).run()
    problem = qt.molecule(cas)
    assert lowest(problem) == pytest.approx(cas.e_tot)
    state = Statevector(qt.ci_state(problem, cas.ci))
    expected = scf.hf.dip_moment(cas.mol, cas.make_rdm1(), unit="AU", verbose=0)
    assert [state.expectation_value(component) for component in problem.dipole] == pytest.approx(
        expected
    )
    exact = mcscf.CASCI(field, 2, 2).run().e_tot
    assert lowest(qt.molecule(field.mol, active_orbitals=[2, 3])) == pytest.approx(exact)
    assert lowest(qt.molecule(mcscf.CASCI(field, 2, 2))) == pytest.approx(exact)


@pytest.mark.slow
def test_a_basis_brings_its_core_potential():
    field = mean_field("Na 0 0 0; H 0 0 1.9", "lanl2dz", ecp={"Na": "lanl2dz"})
    problem = qt.molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz", active_space=(2, 2))
    assert lowest(problem) == pytest.approx(mcscf.CASCI(field, 2, 2).run().e_tot)


def test_a_geometry_in_any_form(tmp_path):
    path = tmp_path / "h2.xyz"
    path.write_text("2\n\nH 0 0 0\nH 0 0 0.7414\n")
    forms = path, str(path), "H; H 1 0.7414", [("H", (0, 0, 0)), (1, (0, 0.7414, 0))]
    problems = [qt.molecule(atoms, "sto-3g") for atoms in forms] + [qt.load(path, basis="sto-3g")]
    problems.append(qt.molecule("H 0 0 0; H 0 0 1.4010429", "STO-3G", unit="Bohr"))
    assert [lowest(problem) for problem in problems] == pytest.approx([dense.FULL_CI["h2"]] * 6)


@pytest.mark.parametrize(
    "text",
    [
        XYZ,
        XYZ.replace("water\n", ""),
        XYZ.replace("water", "H 1 2 3"),
        XYZ.replace("3\nwater\n", ""),
        "\ufeff" + XYZ.replace(" ", "\t").replace("\n", "\r\n") + "\r\n",
        XYZ.replace("O 0 0 0.1173", "8 0.0 .0 1.173D-1 -0.83").replace("H 0 -", "h 0 \u2212"),
        XYZ.replace(" ", ";").replace(".", ","),
    ],
)
def test_an_xyz_file_however_it_was_saved(saved, text):
    problem = qt.load(saved(text), basis="sto-3g", active_space=(2, 1))
    assert lowest(problem) == pytest.approx(-74.963023, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (XYZ, {"basis": None}, "needs a basis"),
        (XYZ.replace("3", "4", 1), {}, "announces 4 atoms, but there are 3"),
        (XYZ + XYZ, {}, "line 6: a second geometry"),
        (XYZ.replace("0 0.7572", "0.7572"), {}, "line 4: expected an element and three"),
        (XYZ, {"electrons": 8}, "takes a charge and a spin"),
        ("&FCI NORB=1,NELEC=2 &END\n1 1 1 1 1\n1 1 1 0 0\n0 0 0 0 0", {}, "are for a geometry"),
    ],
)
def test_bad_files(saved, text, options, cause):
    with pytest.raises(qt.FormatError, match=cause):
        qt.load(saved(text), **{"basis": "sto-3g", **options})


def test_a_title_that_states_another_charge_is_warned_of(saved):
    with pytest.warns(qt.QPEWarning, match="title says charge 2"):
        qt.load(saved("1\ncharge=2 mult=1\nBe 0 0 0"), basis="sto-3g")


@pytest.mark.parametrize(
    ("atoms", "options", "cause"),
    [
        ("Qq 0 0 0", {}, "no element 'Qq'"),
        ("Xx 0 0 0; He 0 0 1", {}, "no element 'Xx'"),
        ("He 0 0 0", {"basis": "sto-99"}, "no basis 'sto-99' for He"),
        ("Au 0 0 0", {"basis": "6-31g"}, "no basis '6-31g' for Au"),
        (LIH, {"basis": {"Li": "sto-3g"}}, "no functions for H"),
        (WATER, {"spin": 1}, "spin=1 does not fit 10 electrons"),
        (H3, {}, "spin=0 does not fit 3 electrons.*must be odd"),
        ("He 0 0 0", {"spin": 2}, "do not fit in the 1 orbitals"),
        ("He 0 0 0", {"charge": 2}, "charge must be at most 1"),
        ("H 0 0 0; H 0 0 0", {}, "atoms 1 and 2 are at the same place"),
        ("water", {}, "no element|atoms must be"),
        ("missing.xyz", {}, "missing.xyz: cannot be read"),
        (WATER, {"unit": "nm"}, "unit must be one of"),
        (gto.M(atom="He"), {}, "give it alone"),
        (scf.RHF(gto.M(atom="He")), {"basis": None}, "has not converged"),
    ],
)
def test_bad_molecules(atoms, options, cause):
    with pytest.raises(ValueError, match=cause):
        qt.molecule(atoms, **{"basis": "sto-3g", **options})


def test_a_mean_field_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(scf.hf.SCF, "conv_tol_grad", 1e-300)
    with pytest.raises(ValueError, match="did not converge"):
        qt.molecule(LIH, "sto-3g")


def test_without_pyscf_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf.gto", None)
    with pytest.raises(ImportError, match=r"qpe-toolkit\[chemistry\]"):
        qt.molecule(WATER, "sto-3g")


@pytest.mark.parametrize("packing", [1, 4, 8])
def test_integrals_whole_or_packed(packing):
    h, g, core = molecules.random_integrals(0, 3)
    problem = qt.from_integrals(
        h[0], ao2mo.restore(packing, g[0, 0], 3), electrons=3, constant=core
    )
    assert np.allclose(problem.hamiltonian.to_matrix(), molecules.second_quantised(h, g, core))
    assert problem.electrons == (2, 1)
    assert dense.holds(qt.estimate_energy(problem, precision=0.05, seed=1), lowest(problem))


def test_unrestricted_integrals_and_those_of_complex_orbitals():
    h, g, _ = molecules.random_integrals(1, restricted=False)
    problem = qt.from_integrals(h, [g[0, 0], g[0, 1], g[1, 1]], electrons=(1, 1))
    assert np.allclose(problem.hamiltonian.to_matrix(), molecules.second_quantised(h, g, 0))
    p, q, r, s = np.indices((3,) * 4)
    contact, waves = (p - q + r - s) % 3 == 0, np.diag([-2.0, 1, 1])
    problem = qt.from_integrals(waves, contact, electrons=2, permutation_symmetry=4)
    expected = molecules.second_quantised(np.array([waves] * 2), np.array([[contact] * 2] * 2), 0)
    assert np.allclose(problem.hamiltonian.to_matrix(), expected)


def test_a_molecule_in_atomic_orbitals_starts_from_its_mean_field():
    field = mean_field(LIH)
    values, vectors = np.linalg.eigh(field.get_ovlp())
    local = vectors / np.sqrt(values) @ vectors.T
    integrals = local.T @ field.get_hcore() @ local, ao2mo.full(field.mol, local)
    problem = qt.from_integrals(*integrals, electrons=4, constant=field.energy_nuc())
    mean = Statevector(problem.initial_state).expectation_value(problem.hamiltonian)
    assert mean == pytest.approx(field.e_tot, abs=1e-4)


def test_bad_integrals():
    (h, _), g, _ = molecules.random_integrals(2, 3)
    g = g[0, 0]
    for one, two, cause in [
        (h, g.transpose(0, 2, 1, 3), r"physicists' order; pass two_body.transpose\(0, 2, 1, 3\)"),
        (h, g.transpose(0, 2, 3, 1), "order; pass two_body.transpose"),
        (h, np.arange(81).reshape(g.shape), "lacks the symmetry"),
        (h, g[1:], r"must have the shape \(3, 3, 3, 3\)"),
        (np.triu(h), g, "symmetric matrix"),
        (h[0], g, "square matrix"),
        (h * 1j, g, "complex"),
        (h, g * np.nan, "not finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qt.from_integrals(one, two, electrons=2)
