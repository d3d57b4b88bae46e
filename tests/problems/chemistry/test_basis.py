"""Bases and core potentials in every form, against PySCF given the same by hand."""

import pytest
from pyscf import gto, mcscf, scf

import qpe_toolkit as qt
from qpe_toolkit.problems.chemistry import _molecule
from tests.molecules import lowest

H2, NAH, HF = "H 0 0 0; H 0 0 0.74", "Na 0 0 0; H 0 0 1.9", "F 0 0 0; H 0 0 0.92"
HI = "I 0 0 0; H 0 0 1.61"
HYDROGEN = "H S\n3.42525091 0.15432897\n0.62391373 0.53532814\n0.16885540 0.44463454\n"
NWCHEM = f'# a comment\nBASIS "ao basis" SPHERICAL PRINT\n{HYDROGEN}H SP\n0.1D+00 1.0 1.0\nEND\n'
CP2K = "H DZ-GTH\n1\n1 0 1 2 2 1\n1.2 0.4 0.0 0.3\n0.2 0.7 1.0 0.8\n"
SODIUM = (
    "Na S\n0.4972 -0.2753574\n0.056 1.0989969\nNa P\n0.06 1.0\nECP\nNa nelec 10\nNa ul\n"
    "1 175.55 -10.0\n2 35.05 -47.49\nNa S\n0 243.36 3.0\n2 0.97 14.2\nEND\n"
)


def casci(atoms, basis, **options):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run(conv_tol=1e-11)
    return mcscf.CASCI(field, 2, 2).run().e_tot


def energy(atoms, basis, **options):
    return lowest(qt.molecule(atoms, basis, active_space=(2, 2), **options))


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("atoms", "basis", "ecp"),
    [
        (NAH, {"Na": "lanl2dz", "H": "sto-3g"}, {"Na": "lanl2dz"}),
        (NAH, {"default": "sto-3g", "Na": "lanl2dz@1s1p"}, {"Na": "lanl2dz"}),
        (HF, "ccecp-cc-pvdz", "ccecp"),
        slow(HF, "bfd-vdz", "bfd"),
        slow(HI, {"I": "def2-svp", "H": "sto-3g"}, {"I": "def2-svp"}),
        slow(HI, "unc-def2-svp", {"I": "def2-svp"}),
        slow(HI, "def2-mtzvp", {"I": "def2-svp"}),
        slow(HI, {"I": "cc-pvdz-pp", "H": "cc-pvdz"}, {"I": "cc-pvdz-pp"}),
        slow("Cu 0 0 0; H 0 0 1.46", {"Cu": "aug-cc-pvdz-pp", "H": "6-31g"}, {"Cu": "cc-pvdz-pp"}),
    ],
)
def test_a_basis_gets_its_core_potential(atoms, basis, ecp):
    highest = gto.M(atom=atoms, basis=basis, ecp=ecp).nelectron // 2
    problem = qt.molecule(atoms, basis, active_orbitals=[highest, highest + 1])
    assert lowest(problem) == pytest.approx(casci(atoms, basis, ecp=ecp), abs=1e-6)


@pytest.mark.parametrize(
    "basis",
    ["gth-dzvp", "DZVP-MOLOPT-SR-GTH", {"F": gto.load("ccecp-cc-pvdz", "F"), "H": "sto-3g"}],
)
def test_a_valence_basis_with_no_known_potential_is_refused(basis):
    with pytest.raises(ValueError, match=r"core electrons of F.*ecp="):
        qt.molecule(HF, basis)


def test_a_potential_can_be_chosen(saved):
    problem = qt.molecule(HF, "gth-szv", ecp="gth-pade", active_orbitals=[4, 5])
    assert lowest(problem) == pytest.approx(casci(HF, "gth-szv", pseudo="gth-pade"), abs=1e-6)
    expected = casci(NAH, "lanl2dz", ecp={"Na": "stuttgart"})
    assert abs(expected - casci(NAH, "lanl2dz", ecp="lanl2dz")) > 1e-4
    loaded = qt.load(saved(NAH), basis="lanl2dz", ecp={"Na": "stuttgart"}, active_space=(2, 2))
    assert lowest(loaded) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match="no core potential for that element"):
        qt.molecule(NAH, "lanl2dz", ecp={"Na": "def2-svp"})


@pytest.mark.parametrize(
    "basis",
    [
        NWCHEM,
        CP2K,
        HYDROGEN.replace("H S", "S") + "S\n0.1 1\n",
        ["sto-3g", [[0, [0.1, 1.0]]]],
        "unc-sto-3g",
        "cc-pvtz@2s1p",
    ],
)
def test_a_basis_in_any_form_is_that_of_pyscf(saved, basis):
    plain = gto.basis.parse(basis) if "H S" in basis or str(basis).startswith("S") else basis
    expected = casci(H2, plain)
    assert energy(H2, basis) == pytest.approx(expected)
    if "\n" in basis:
        assert energy(H2, saved(basis)) == pytest.approx(expected)


def test_a_file_brings_its_own_potential(saved):
    shells, potential = SODIUM.split("ECP\n")
    expected = casci(NAH, {"Na": shells, "H": HYDROGEN}, ecp={"Na": gto.basis.parse_ecp(potential)})
    assert energy(NAH, saved(HYDROGEN + SODIUM)) == pytest.approx(expected)
    assert energy(NAH, HYDROGEN + shells, ecp=potential) == pytest.approx(expected)


def test_labels_and_ghosts_have_their_own_bases():
    atoms, basis = "H1 0 0 0; H 0 0 0.74; ghost-H 0 0 2", {"H1": "6-31g", "H": "sto-3g"}
    assert energy(atoms, basis) == pytest.approx(casci(atoms, basis))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"basis": HYDROGEN.replace("0.15432897", "print('X')or(1)")}, "line 2: .* not a number"),
        ({"basis": CP2K.replace("0.4", "print('X')or(1)")}, "line 4: .* not a number"),
        ({"ecp": "H nelec 0\nH ul\n2 1.0 print('X')or(1)\n"}, "line 3: .* not a number"),
        ({"basis": "print('X')"}, "neither the name of a basis nor a file"),
        ({"basis": HYDROGEN.replace("H S", "He S")}, "no functions for H"),
        ({"basis": HYDROGEN + "0.1 1 1\n"}, "line 5: expected a positive exponent and 1"),
        ({"basis": CP2K[:-16]}, "cut short"),
        ({"basis": {"default": "sto-3g", "Hq": "6-31g"}}, "the key 'Hq'"),
        ({"basis": [[0, ["print('X')", 1]]]}, "a shell must be"),
        ({"basis": "sto-3g@2s"}, "fewer than 2 s"),
        ({"ecp": "lanl99"}, "no core potential 'lanl99'"),
    ],
)
def test_bad_bases_are_refused_and_never_run(capsys, saved, options, cause):
    in_files = {name: str(saved(value)) for name, value in options.items() if "\n" in value}
    for given in options, {**options, **in_files}:
        with pytest.raises(ValueError, match=cause):
            qt.molecule(H2, **{"basis": "sto-3g", **given})
    assert not capsys.readouterr().out


def test_too_many_orbitals_are_refused_before_the_mean_field(monkeypatch):
    monkeypatch.setattr(_molecule, "solve_hartree_fock", None)
    with pytest.raises(
        qt.TooLargeError, match=r"201 orbitals .* limit of 128; choose an active space"
    ):
        qt.molecule("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "cc-pv5z")


def test_a_fitting_basis_is_not_added_to_the_orbitals():
    with pytest.raises(qt.FormatError, match="a second basis begins"):
        qt.molecule("H 0 0 0; H 0 0 0.74", NWCHEM + 'BASIS "cd basis"\nH S\n2.0 1.0\nEND\n')


@pytest.mark.parametrize(
    ("basis", "ecp", "doubt"),
    [("gth-szv", None, "made for a pseudopotential"), ("sto-3g", {"H": "lanl2dz"}, "keeps all")],
)
def test_a_potential_that_is_left_out_is_named(basis, ecp, doubt):
    with pytest.warns(qt.QPEWarning, match=doubt):
        qt.molecule("H 0 0 0; H 0 0 0.74", basis, ecp=ecp)
