"""Point-group sectors of molecules and files, against PySCF's CI with symmetry."""

import contextlib
import functools

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump
from qiskit.quantum_info import DensityMatrix

import qpe_toolkit as qt
from tests import dense

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
TILTED_WATER = "O 0.1 0.2 0.3; H 0.9 0.75 0.3; H -0.7 0.75 0.3"
METHYLENE = "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42"
NITROGEN = "N 0 0 0; N 0 0 1.1"
OXYGEN = "O 0 0 0; O 0 0 1.2"
SQUARE = "H 0 0 0; H 0 0 1; H 0 1 0; H 0 1 1"
HYDROGEN = "H 0 0 0; H 0 0 0.7414"
#: Molpro's numbers in C2v.
ISYM = {"A1": 1, "B1": 2, "B2": 3, "A2": 4}
slow = pytest.mark.slow


@functools.cache
def solve(atoms, basis="sto-3g", symmetry=True, spin=0):
    mole = gto.M(atom=atoms, basis=basis, symmetry=symmetry, spin=spin, verbose=0)
    return scf.RHF(mole).run(conv_tol=1e-12, chkfile=None)


def make_casci(field, space, irrep=None, spin=None, shift=2.0):
    cas = mcscf.CASCI(field, space[1], space[0])
    cas.fcisolver.wfnsym = irrep
    return cas if spin is None else cas.fix_spin_(shift=shift, ss=spin * (spin + 2) / 4)


def find_reference(field, space, irrep, spin=None):
    return make_casci(field, space, irrep, spin).run().e_tot


def list_singlets(field, space, irrep_id):
    """Diagonalise PySCF's matrix among the determinants of one irrep of D2h."""
    cas = make_casci(field, space)
    size = cas.ncas
    one_body, core = cas.get_h1eff()
    places, matrix = fci.direct_spin1.pspace(one_body, cas.get_h2eff(), size, cas.nelecas, np=999)
    irreps = field.get_orbsym()[cas.ncore : cas.ncore + size] % 10
    strings = np.bitwise_xor.reduce(irreps[fci.cistring.gen_occslst(range(size), space[0] // 2)], 1)
    inside = (strings[:, None] ^ strings).ravel()[places] == irrep_id
    energies, vectors = np.linalg.eigh(matrix[np.ix_(inside, inside)])
    whole = np.zeros((len(energies), len(places)))
    whole[:, places[inside]] = vectors.T
    spins = np.array([fci.spin_op.spin_square0(row, size, cas.nelecas)[0] for row in whole])
    return core + energies[spins < 0.1]


def find_lowest(problem):
    return qt.estimate_levels(problem, 1, precision=1e-4, seed=1).levels[0]


def estimate(problem, **options):
    return qt.estimate_energy(problem, precision=1e-3, seed=1, **options)


@pytest.fixture
def dump(tmp_path):
    def write(field, isym=1, molpro=True, replace=("", "")):
        path = tmp_path / "FCIDUMP"
        fcidump.from_scf(field, str(path), molpro_orbsym=molpro)
        path.write_text(path.read_text().replace("ISYM=1", f"ISYM={isym}").replace(*replace))
        return path

    return write


@pytest.mark.parametrize(
    ("atoms", "spin", "space", "labels"),
    [
        (WATER, 0, (4, 4), "A1 A2 B1 B2"),
        (TILTED_WATER, 0, (4, 4), "B1 B2"),
        (METHYLENE, 2, (4, 4), "A1 A2 B1 B2"),
        pytest.param(NITROGEN, 0, (6, 6), "A1g A1u A2u E1gx E1uy E2gx E2uy", marks=slow),
        pytest.param("N 0 0 0; N 0.6 0.7 0.8", 0, (6, 6), "E1gy E2ux", marks=slow),
        pytest.param(OXYGEN, 2, (8, 6), "A2g A1u E1gx E2ux", marks=slow),
        pytest.param("Li 0 0 0; H 0 0 1.6", 0, (2, 5), "A1 E1x E1y E2x E2y", marks=slow),
        ("Be 0 0 0", 0, (2, 4), "s+0 p+1 d-2"),
    ],
)
def test_a_geometry_takes_the_labels_of_pyscf(atoms, spin, space, labels):
    problem = qt.molecule(atoms, "sto-3g", spin=spin, active_space=space)
    for label in labels.split():
        expected = find_reference(solve(atoms, spin=spin), space, label, spin)
        assert dense.holds(find_lowest(problem.in_sector(irrep=label)), expected), label


@slow
@pytest.mark.parametrize(
    ("whole", "irrep_id", "parts"), [("B1g", 1, "A2g E2gy E4gy"), ("B3u", 7, "E1ux E3ux")]
)
def test_the_linear_irreps_share_out_the_levels_of_the_subgroup(whole, irrep_id, parts):
    problem = qt.molecule(NITROGEN, "sto-3g", active_space=(6, 6))

    def list_energies(label):
        result = qt.estimate_levels(problem.in_sector(irrep=label), 2, precision=1e-4, seed=1)
        return [level.energy for level in result.levels]

    exact = list_singlets(solve(NITROGEN), (6, 6), irrep_id)
    assert list_energies(whole) == pytest.approx(exact[:2], abs=1e-4)
    found = np.sort([list_energies(label) for label in parts.split()], axis=None)
    assert found[:2] == pytest.approx(exact[:2], abs=1e-4)
    assert len(set(np.abs(found[:, None] - exact).argmin(axis=1))) == len(found)
    assert np.abs(found[:, None] - exact).min(axis=1).max() < 1e-4


def test_a_mole_a_mean_field_a_casci_and_a_file_need_no_symmetry_flag(tmp_path):
    field = solve(WATER, symmetry=False)
    path = tmp_path / "water.xyz"
    path.write_text("3\n\n" + WATER.replace("; ", "\n") + "\n")
    problems = [
        qt.molecule(field.mol, active_space=(4, 4)),
        qt.molecule(field, active_space=(4, 4)),
        qt.molecule(mcscf.CASCI(field, 4, 4)),
        qt.load(path, basis="sto-3g", active_space=(4, 4)),
    ]
    expected = find_reference(solve(WATER), (4, 4), "B2", 0)
    for problem in problems:
        assert dense.holds(find_lowest(problem.in_sector(irrep="b2")), expected)


@pytest.mark.parametrize(
    ("name", "atoms", "space", "labels"),
    [
        ("h2", HYDROGEN, (2, 2), "A1g A1u"),
        ("h2o", WATER, (4, 4), "B1 B2"),
        pytest.param("lih", "Li 0 0 0; H 0 0 1.5949", (2, 5), "A1 E1x E2y", marks=slow),
    ],
)
def test_the_examples_have_their_groups(name, atoms, space, labels):
    problem = qt.example(name, active_space=space)
    for label in labels.split():
        expected = find_reference(solve(atoms), space, label, 0)
        assert dense.holds(find_lowest(problem.in_sector(irrep=label)), expected), label


def test_the_frozen_electrons_count_towards_the_irrep():
    field = scf.UHF(solve(WATER).mol).run(chkfile=None)
    # The β electrons freeze the fifth orbital, of b1, in place of the fourth, of a1.
    order = [0, 1, 2, 4, 3, 5, 6]
    field.mo_coeff = np.array([field.mo_coeff[0], field.mo_coeff[1][:, order]])
    field.mo_energy = np.array([field.mo_energy[0], field.mo_energy[0]])
    problem = qt.molecule(field, active_space=(2, 3))
    ground = find_lowest(problem).energy
    assert dense.holds(find_lowest(problem.in_sector(irrep="A1")), ground)
    assert find_lowest(problem.in_sector(irrep="B1")).energy > ground + 0.1


@slow
def test_orbitals_that_mix_irreps_are_rotated():
    field = solve(NITROGEN, symmetry=False).copy()
    mixing, _ = np.linalg.qr(np.random.default_rng(1).normal(size=(6, 6)))
    cas = mcscf.CASCI(field, 6, 6)
    cas.mo_coeff = np.hstack([field.mo_coeff[:, :4], field.mo_coeff[:, 4:] @ mixing])
    problem = qt.molecule(cas)
    with pytest.warns(qt.QPEWarning, match="mix irreps"):
        delta = problem.in_sector(irrep="E2uy")
    assert dense.holds(find_lowest(delta), find_reference(solve(NITROGEN), (6, 6), "E2uy", 0))


def test_an_open_shell_keeps_its_own_axes():
    atoms = "O 0 0 0; H 0 0 0.97"
    field = solve(atoms, "6-31g", "C2v", spin=1)
    turned = solve(atoms, "6-31g", False, spin=1).copy()
    cosine, sine = np.cos(0.4), np.sin(0.4)
    rotation = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    turned.mo_coeff = turned.mol.ao_rotation_matrix(rotation) @ field.mo_coeff
    problem = qt.molecule(turned, active_space=(5, 4))
    labels = "C2v:A1", "B1", "B2"
    found = [find_lowest(problem.in_sector(irrep=label)).energy for label in labels]
    expected = [find_reference(field, (5, 4), label[-2:], 1) for label in labels]
    assert sorted(found) == pytest.approx(sorted(expected), abs=1e-4)
    with pytest.raises(ValueError, match=r"needs the rotations .* such as 'B1'"):
        problem.in_sector(irrep="E1x")


def test_what_cannot_be_is_refused(dump):
    water = qt.example("h2o")
    with pytest.raises(ValueError, match=r"'B1u' is no irrep .* C2v has A1, A2, B1, B2"):
        water.in_sector(irrep="B1u")
    with pytest.raises(ValueError, match="sector is empty"):
        qt.models.h2().in_sector(irrep="E1ux")
    with pytest.raises(ValueError, match="irreps of this problem's orbitals are not known"):
        qt.load(dump(solve(WATER, symmetry=False))).in_sector(irrep="A1")
    mislabelled = qt.load(dump(solve(WATER), replace=("ORBSYM=1,1,3", "ORBSYM=1,3,1")))
    with pytest.raises(ValueError, match="H lacks the symmetry"):
        mislabelled.in_sector(irrep=1)
    with pytest.raises(qt.FormatError, match="ISYM=5, but the sector is empty"):
        qt.load(dump(solve(WATER), 5))


def test_a_field_that_breaks_the_symmetry_is_seen_in_the_integrals():
    field = scf.RHF(solve(HYDROGEN, symmetry=False).mol)
    core = field.get_hcore() + 0.01 * field.mol.intor("int1e_r")[2]
    field.get_hcore = lambda *_: core
    with pytest.raises(ValueError, match="H lacks the symmetry"):
        qt.molecule(field.run(chkfile=None)).in_sector(irrep="A1g")


@pytest.mark.parametrize(("label", "spin"), [("B1", None), ("A2", 0), ("B2", 2), (3, 0)])
def test_wfnsym_and_a_fixed_spin_give_the_objects_energy(label, spin):
    cas = make_casci(solve(WATER), (4, 4), label, spin)
    unsolved = qt.molecule(cas)
    solved = qt.molecule(cas.run())
    assert dense.holds(find_lowest(unsolved), cas.e_tot)
    assert dense.holds(find_lowest(solved), cas.e_tot)
    assert "PySCF's CI vector" in solved.state_description


@slow
@pytest.mark.parametrize(
    ("atoms", "space", "label", "spin"),
    [(NITROGEN, (6, 6), "E2uy", None), (OXYGEN, (8, 6), None, 2), ("Be", (2, 4), "p+0", 0)],
)
def test_the_energy_of_an_object_is_proven_for_its_sector(atoms, space, label, spin):
    cas = make_casci(solve(atoms, symmetry=bool(label)), space, label, spin).run()
    result = estimate(qt.molecule(cas))
    assert dense.holds(result, cas.e_tot)
    assert result.is_ground


def test_a_spin_that_pyscf_did_not_reach():
    cas = make_casci(solve(WATER), (4, 4), "B1", 0, shift=0.02)
    assert dense.holds(find_lowest(qt.molecule(cas)), find_reference(solve(WATER), (4, 4), "B1", 0))
    with pytest.raises(ValueError, match="lacks the spin that fix_spin_ asks for"):
        qt.molecule(cas.run())


@slow
def test_a_wfnsym_that_is_not_used_gets_a_warning():
    with pytest.warns(qt.QPEWarning, match="Mole has no symmetry"):
        qt.molecule(make_casci(solve(WATER, symmetry=False), (2, 2), "B1"))
    field = solve(WATER)
    solvers = [fci.direct_spin1_symm.FCI(field.mol).set(wfnsym=label) for label in ("A2", "B1")]
    average = mcscf.state_average_mix(mcscf.CASSCF(field, 4, 4), solvers, [0.5, 0.5]).run()
    with pytest.warns(qt.QPEWarning, match="own wfnsym, so none is set"):
        qt.molecule(average)


@pytest.mark.parametrize("label", ISYM)
def test_isym_sets_the_irrep_with_any_total_spin(dump, label):
    problem = qt.load(dump(solve(WATER), ISYM[label]), active_space=(4, 4))
    assert dense.holds(find_lowest(problem), find_reference(solve(WATER), (4, 4), label))


def test_a_spin_that_is_given_to_load_keeps_the_isym(dump):
    problem = qt.load(dump(solve(WATER), ISYM["A2"]), active_space=(4, 4), spin=2)
    reference = find_reference(solve(WATER), (4, 4), "A2", spin=2)
    assert dense.holds(find_lowest(problem), reference)


def test_another_spin_keeps_an_isym_that_is_no_default(dump):
    field = solve(WATER)
    for isym, spin, label in [(4, 0, "A2"), (4, 2, "A2"), (1, 2, "B1")]:
        problem = qt.load(dump(field, isym), active_space=(4, 4)).in_sector(spin=spin)
        assert dense.holds(find_lowest(problem), find_reference(field, (4, 4), label, spin))


@pytest.mark.parametrize("molpro", [True, False])
def test_a_file_takes_labels_in_either_numbering(dump, molpro):
    problem = qt.load(dump(solve(WATER), molpro=molpro), active_space=(4, 4))
    for label in ("A2", "C2v:B2", "B1"):
        warning = pytest.warns(qt.QPEWarning, match="taken as 'C2v:B1'")
        with warning if label == "B1" else contextlib.nullcontext():
            chosen = problem.in_sector(irrep=label)
        assert dense.holds(find_lowest(chosen), find_reference(solve(WATER), (4, 4), label[-2:], 0))


def test_a_default_isym_does_not_hide_an_open_shell_ground_state(dump):
    field = solve(METHYLENE, spin=2)
    with pytest.warns(qt.QPEWarning, match="ISYM=1, but .* has the symmetry 2"):
        by_molpro = qt.load(dump(field), active_space=(4, 4))
    by_pyscf = qt.load(dump(field, molpro=False), active_space=(4, 4))
    for problem in (by_molpro, by_pyscf):
        assert dense.holds(find_lowest(problem), find_reference(field, (4, 4), "B1", 2))
    with pytest.warns(qt.QPEWarning, match="ISYM=2 is not used, since ORBSYM counts from 0"):
        qt.load(dump(field, 2, molpro=False))


@slow
def test_a_level_below_a_default_isym_is_named(dump):
    field = solve(SQUARE)
    problem = qt.load(dump(field))
    with pytest.warns(qt.QPEWarning) as caught:
        result = estimate(problem)
    assert dense.holds(result, list_singlets(field, (4, 4), 0)[0])
    irrep, spin = (str(warning.message) for warning in caught)
    assert f"irrep 4 lies lower, at {list_singlets(field, (4, 4), 1)[0]:.3f}" in irrep
    assert "a triplet lies lower" in spin


def test_a_given_state_replaces_the_irrep_of_a_file(dump):
    problem = qt.load(dump(solve(HYDROGEN, symmetry="D2h"), 5))
    mixed = DensityMatrix(np.diag(0.9 * np.eye(16)[0b0101] + 0.1 * np.eye(16)[0b1010]))
    for state in ("0101", mixed):
        assert dense.holds(estimate(problem, state=state), -1.13727)


@slow
def test_tapering_and_stored_files_keep_the_irrep(tmp_path):
    problem = qt.molecule(NITROGEN, "sto-3g", active_space=(6, 6))
    delta = problem.in_sector(irrep="E2uy")
    expected = find_reference(solve(NITROGEN), (6, 6), "E2uy", 0)
    assert find_lowest(problem.in_sector(irrep="Au")).energy < expected - 0.01
    problem.save(tmp_path / "whole.json")
    delta.save(tmp_path / "delta.json")
    assert dense.holds(find_lowest(qt.load(tmp_path / "delta.json")), expected)
    reread = qt.load(tmp_path / "whole.json").in_sector(irrep="E2uy")
    assert dense.holds(estimate(qt.taper(reread)), expected)
    result = estimate(delta, taper=True)
    assert dense.holds(result, expected)
    assert "irrep E2uy" in str(result)
    result.save(tmp_path / "result.json")
    assert str(qt.load_result(tmp_path / "result.json")) == str(result)
