"""PySCF's objects give their own energy, or are refused with both numbers."""

import numpy as np
import pytest
from pyscf import dft, gto, mcscf, scf

import qpe_toolkit as qt
from tests import dense
from tests.molecules import lowest

LIH = "Li 0 0 0; H 0 0 1.6"


def lih(**options):
    return gto.M(atom=LIH, basis="sto-3g", verbose=0, **options)


@pytest.fixture(scope="module")
def full_ci():
    return mcscf.CASCI(scf.RHF(lih()).run(), 6, 4).run().e_tot


def test_a_solvent_is_refused_with_both_energies():
    field = scf.RHF(lih()).PCM().run()
    with pytest.raises(ValueError, match=f"{field.e_tot:.8f} Ha, but its integrals give -7.8"):
        qt.molecule(field)
    cas = mcscf.CASCI(field, 2, 2).PCM()
    with pytest.raises(ValueError, match=r"active space has the energy .* solvent"):
        qt.molecule(cas)
    with pytest.raises(ValueError, match=f"{cas.run().e_tot:.8f} Ha, but its integrals give"):
        qt.molecule(cas)


def test_any_other_term_in_the_energy_is_refused():
    class Shifted(scf.hf.RHF):
        def energy_elec(self, *arguments):
            energy, repulsion = super().energy_elec(*arguments)
            return energy + 1e-4, repulsion

    with pytest.raises(ValueError, match="but its integrals give"):
        qt.molecule(Shifted(lih()).run())


@pytest.mark.parametrize("as_cas", [False, True])
@pytest.mark.parametrize(
    ("atoms", "moved", "cause"),
    [
        (LIH, "Li 0 0 0; H 0 0 1.601", "not orthonormal"),
        ("He 0 0 0; He 0 0 20", "He 0 0 0; He 0 0 30", "but its integrals give"),
    ],
)
def test_atoms_that_were_moved_afterwards(as_cas, atoms, moved, cause):
    field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run()
    given = mcscf.CASCI(field, 1, 2).run() if as_cas else field
    field.mol.set_geom_(moved)
    with pytest.raises(ValueError, match=cause):
        qt.molecule(given)


@pytest.mark.parametrize(
    "make",
    [
        lambda: dft.RKS(lih(), xc="b3lyp").set(grids=dft.Grids(lih()).set(level=0)),
        lambda: scf.RHF(lih()).density_fit(),
        lambda: scf.UHF(lih()).newton(),
        lambda: scf.RHF(lih(symmetry=True)).set(conv_tol=1e-4, level_shift=0.3),
    ],
)
def test_any_way_to_choose_the_orbitals_leaves_the_exact_hamiltonian(full_ci, make):
    assert lowest(qt.molecule(make().run())) == pytest.approx(full_ci, abs=1e-6)


def test_orbitals_that_were_replaced_are_used_with_a_warning(full_ci):
    field = scf.RHF(lih()).run()
    field.mo_coeff[:, 1:3] = field.mo_coeff[:, 1:3] @ np.array([[0.8, 0.6], [-0.6, 0.8]])
    with pytest.warns(qt.QPEWarning, match="changed since it was run"):
        assert lowest(qt.molecule(field)) == pytest.approx(full_ci, abs=1e-6)


def test_a_checkpoint_is_judged_by_its_gradient(tmp_path, full_ci):
    def reopened(**options):
        path = str(tmp_path / "scf.chk")
        scf.RHF(lih()).run(chkfile=path, **options)
        mole, stored = scf.chkfile.load_scf(path)
        return scf.RHF(mole).set(**stored)

    assert lowest(qt.molecule(reopened())) == pytest.approx(full_ci, abs=1e-6)
    with pytest.raises(ValueError, match="has not converged"):
        qt.molecule(reopened(max_cycle=1))


def test_a_casci_on_an_unrestricted_reference():
    cas = mcscf.CASCI(scf.UHF(lih(charge=1, spin=1)).run(), 3, (1, 0)).run()
    assert lowest(qt.molecule(cas)) == pytest.approx(cas.e_tot)


@pytest.mark.parametrize("run", [False, True])
def test_a_casci_of_another_symmetry_gives_its_own_energy(run):
    cas = mcscf.CASCI(scf.RHF(lih(symmetry="C2v")).run(), 4, 2)
    cas.fcisolver.wfnsym = "B1"
    problem = qt.molecule(cas.run() if run else cas)
    assert (cas.ci is not None) == run
    assert cas.run().e_tot > lowest(problem) + 0.05
    assert dense.holds(qt.estimate_energy(problem, precision=1e-3, seed=1), cas.e_tot)


def test_several_roots_and_an_average_of_states():
    field = scf.RHF(lih()).run()
    roots = mcscf.CASCI(field, 2, 2)
    roots.fcisolver.nroots = 2
    average = mcscf.CASSCF(field, 2, 2).state_average_([0.5, 0.5]).run()
    assert lowest(qt.molecule(roots.run())) == pytest.approx(roots.e_tot[0])
    assert lowest(qt.molecule(average)) == pytest.approx(average.e_states[0])


def test_a_model_hamiltonian_in_a_mean_field():
    mole = gto.M(verbose=0).set(nelectron=2, incore_anyway=True)
    field = scf.RHF(mole)
    field.get_hcore = lambda *_: np.array([[0.0, -1], [-1, 0]])
    field.get_ovlp = lambda *_: np.eye(2)
    field._eri = np.array([4.0, 0, 0, 0, 0, 4])
    assert lowest(qt.molecule(field.run())) == pytest.approx(2 - 8**0.5)


def test_a_mole_that_is_not_built_is_read_as_any_geometry(capsys):
    assert qt.molecule(gto.Mole(atom="H 0 0 0; H 0 0 1.4", unit="B")).name == "H2 in sto-3g"
    with pytest.raises(qt.FormatError, match="is not a number"):
        qt.molecule(gto.Mole(atom="H 0 0 0; H 0 0 print('X')or(1)"))
    assert not capsys.readouterr().out


def test_a_mole_without_the_core_potential_of_its_basis():
    with pytest.raises(ValueError, match=r"'def2-svp' has no functions for the core .* of I"):
        qt.molecule(gto.M(atom="I 0 0 0; H 0 0 1.6", basis="def2-svp"), active_space=(2, 2))
