"""OpenFermion's and ffsim's Hamiltonians, against those packages' own matrices."""

import io

import numpy as np
import pytest

import qpe_toolkit as qt
from tests import dense, lattices, molecules

# The two packages take most of a minute to install, so the quick tests do without them.
pytestmark = pytest.mark.slow


@pytest.fixture
def of():
    import openfermion

    return openfermion


def matrix_of(of, operator):
    """OpenFermion's matrices have qubit 0 first."""
    matrix, size = of.get_sparse_operator(operator).toarray(), of.count_qubits(operator)
    order = np.arange(2**size).reshape([2] * size).transpose().ravel()
    return matrix[np.ix_(order, order)]


def molecular_data(of, folder, multiplicity):
    data = of.MolecularData(
        [("H", (0, 0, k)) for k in range(3)],
        "sto-3g",
        multiplicity,
        3 - 2 - (1 - multiplicity % 2),
        filename=str(folder / "h3"),
    )
    h, g, data.nuclear_repulsion = molecules.random_integrals(3, 3)
    data.one_body_integrals, data.two_body_integrals = h[0], g[0, 0].transpose(0, 2, 3, 1)
    data.n_orbitals, data.n_qubits = 3, 6
    return data, molecules.second_quantised(h, g, data.nuclear_repulsion)


def test_operators_keep_their_modes(of):
    def hermitian(text):
        return (term := of.FermionOperator(text, 0.3)) + of.hermitian_conjugated(term)

    hubbard = of.fermi_hubbard(3, 1, 1, 4, 0.5)
    tensors = [
        of.random_interaction_operator(n, *own, seed=1)
        for n, *own in ((5, False, True), (3, True, True), (4, False, False))
    ]
    for operator in (
        *(hubbard, of.get_interaction_operator(hubbard), of.jordan_wigner(hubbard)),
        *(
            of.fermi_hubbard(3, 1, 1, 4, magnetic_field=0.3),
            of.fermi_hubbard(2, 2, 1, 4, spinless=True),
        ),
        *(hubbard + hermitian(own) for own in ("0^ 3", "0^ 1^", "0^ 1^ 2^ 3 4 5", "1 0^ 2 3^")),
        *tensors,
        *map(of.get_fermion_operator, tensors),
        of.QubitOperator("X0 Z2", 0.5) + of.QubitOperator("Y1") + of.QubitOperator("", 2),
    ):
        assert np.allclose(qt.Problem(operator).hamiltonian.to_matrix(), matrix_of(of, operator))


@pytest.mark.parametrize("form", ["normal_ordered", "get_interaction_operator", "jordan_wigner"])
@pytest.mark.parametrize("electrons", [(3, 3), (3, 2)])
def test_a_hubbard_model_in_its_sector(of, form, electrons):
    operator = getattr(of, form)(of.fermi_hubbard(3, 2, 1, 4, periodic=False))
    problem = qt.Problem(operator, electrons=sum(electrons))
    ground = lattices.ground(lattices.hubbard(lattices.grid(2, 3), 4, electrons)[1])[0]
    results = [
        qt.estimate_energy(problem, own, precision=0.02, seed=1)
        for own in (None, qt.trial_state(problem))
    ]
    assert all(dense.holds(result, ground) for result in results)
    assert 0.15 < results[0].weight < 0.9 < results[1].weight
    assert f"{electrons[0]} alpha and {electrons[1]} beta" in str(results[0])


@pytest.mark.parametrize("options", [{}, {"chemical_potential": 2}, {"magnetic_field": 1.5}])
def test_with_no_electrons_the_lowest_sector_is_found(of, options):
    operator = of.fermi_hubbard(2, 2, 1, 4, **options)
    result = qt.estimate_energy(operator, precision=0.02, seed=1)
    assert dense.holds(result, np.linalg.eigvalsh(matrix_of(of, operator))[0])


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_molecules_and_their_files(of, tmp_path, multiplicity):
    data, expected = molecular_data(of, tmp_path, multiplicity)
    data.save()
    for problem in qt.Problem(data), qt.load(tmp_path / "h3.hdf5"):
        assert np.allclose(problem.hamiltonian.to_matrix(), expected)
        assert problem.electrons == (data.get_n_alpha_electrons(), data.get_n_beta_electrons())
    levels = np.linalg.eigvalsh(matrix_of(of, data.get_molecular_hamiltonian()))
    assert np.allclose(levels, np.linalg.eigvalsh(expected))


def test_bad_files(of, tmp_path, load):
    import h5py

    data, _ = molecular_data(of, tmp_path, 1)
    data.save()
    whole = (path := tmp_path / "h3.hdf5").read_bytes()
    with pytest.raises(qt.FormatError, match="damaged or cut short"):
        load(whole[:2000])
    with h5py.File(linked := io.BytesIO(), "w") as file:
        file["one_body_integrals"] = h5py.ExternalLink(path, "one_body_integrals")
    with pytest.raises(qt.FormatError, match="has no 'one_body_integrals'"):
        load(linked.getvalue())
    of.MolecularData(data.geometry, "sto-3g", 2, filename=str(tmp_path / "bare")).save()
    with pytest.raises(qt.FormatError, match="no integrals yet"):
        qt.load(tmp_path / "bare.hdf5")


def test_bad_operators(of):
    import sympy

    for operator, cause in [
        (of.FermionOperator("0^ 1"), "not Hermitian"),
        (of.InteractionOperator(0, np.triu(np.ones((2, 2))), np.zeros((2,) * 4)), "not Hermitian"),
        (of.QubitOperator("Z0", sympy.Symbol("h")), "symbolic"),
        (of.BosonOperator("0^ 1"), "not Hermitian"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            qt.Problem(operator)


@pytest.mark.parametrize("dtype", [float, complex])
def test_ffsim(dtype):
    import ffsim

    operator = ffsim.random.random_molecular_hamiltonian(3, seed=1, dtype=dtype)
    problem = qt.Problem(operator, electrons=(2, 1))
    expected = ffsim.linear_operator(operator, 3, (2, 1)) @ np.eye(9, dtype=complex)
    states = ffsim.addresses_to_strings(range(9), 3, (2, 1))
    assert np.allclose(problem.hamiltonian.to_matrix()[np.ix_(states, states)], expected)
    result = qt.estimate_energy(problem, precision=0.1, seed=1)
    assert dense.holds(result, np.linalg.eigvalsh(expected)[0])


def test_a_triplet_molecule_with_no_electrons_stated():
    import ffsim
    from pyscf import gto, mcscf, scf

    field = scf.RHF(gto.M(atom="O 0 0 0; O 0 0 1.21", spin=2, symmetry=True, verbose=0)).run()
    cas = mcscf.CASCI(field, 6, 8).run()
    operator = ffsim.MolecularData.from_scf(field, active_space=range(4, 10)).hamiltonian
    assert dense.holds(qt.estimate_energy(operator, precision=2e-3, seed=1), cas.e_tot)


def test_the_other_hamiltonians_of_openfermion(of):
    majorana = of.MajoranaOperator((0, 3), 0.7j) + of.MajoranaOperator((1, 2, 4, 5), 0.4)
    ising = of.IsingOperator("Z0 Z2", 0.5) + of.IsingOperator("Z1", -1)
    pairs = [(ising, of.QubitOperator("Z0 Z2", 0.5) + of.QubitOperator("Z1", -1))]
    for operator in (
        majorana,
        of.random_quadratic_hamiltonian(4, conserves_particle_number=True, real=True, seed=1),
        of.random_quadratic_hamiltonian(3, seed=2),
        of.random_diagonal_coulomb_hamiltonian(4, seed=3),
    ):
        pairs.append((operator, of.get_fermion_operator(operator)))
    for operator, reference in pairs:
        found = dense.matrix(qt.Problem(operator).hamiltonian)
        assert dense.distance(found, matrix_of(of, reference)) < 1e-9, type(operator)


def test_the_other_hamiltonians_of_ffsim():
    import ffsim

    dimer = ffsim.fermi_hubbard_1d(2, tunneling=1, interaction=4)
    assert molecules.lowest(qt.Problem(dimer, electrons=2)) == pytest.approx(2 - 8**0.5)
    for operator in (
        ffsim.random.random_fermion_hamiltonian(3, n_terms=8, seed=1),
        ffsim.random.random_diagonal_coulomb_hamiltonian(3, seed=2),
        ffsim.random.random_double_factorized_hamiltonian(3, seed=3),
        ffsim.random.random_double_factorized_hamiltonian(3, z_representation=True, seed=4),
    ):
        matrix = ffsim.linear_operator(operator, 3, (2, 1)) @ np.eye(9, dtype=complex)
        found = molecules.lowest(qt.Problem(operator, electrons=(2, 1)))
        assert found == pytest.approx(np.linalg.eigvalsh(matrix)[0]), type(operator)


def test_a_molecule_of_ffsim_keeps_its_electrons():
    import ffsim
    from pyscf import fci, gto, scf

    mole = gto.M(atom="H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", charge=1, spin=1, verbose=0)
    field = scf.RHF(mole).run()
    problem = qt.Problem(ffsim.MolecularData.from_scf(field))
    assert problem.electrons == (2, 1)
    assert molecules.lowest(problem) == pytest.approx(fci.FCI(field).kernel()[0])


def test_a_fermionic_probe_names_only_its_own_modes(of):
    import ffsim

    dimer, options = qt.models.hubbard(2), {"precision": 0.01, "seed": 1}
    for probe in of.FermionOperator("3"), ffsim.FermionOperator({(ffsim.des_b(0),): 1}):
        lowest = qt.response(dimer, probe, **options).peaks[0]
        assert lowest.energy == pytest.approx(-0.171573, abs=0.01)
    interleaved = qt.Problem(of.fermi_hubbard(2, 1, 1, 4, periodic=False), electrons=2)
    density = qt.response(interleaved, of.FermionOperator("1^ 1"), **options)
    assert density.total == pytest.approx(0.5, abs=0.02)
    with pytest.warns(qt.QPEWarning, match="mode j is taken for qubit j"):
        qt.response(dimer, of.FermionOperator("1^ 1"), **options)
    with pytest.raises(ValueError, match="tapered"):
        qt.response(qt.taper(dimer), of.FermionOperator("0"), **options)
