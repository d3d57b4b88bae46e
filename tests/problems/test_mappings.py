"""The Bravyi-Kitaev and parity mappings, beside OpenFermion's and beside full CI."""

import functools

import numpy as np
import pytest
from pyscf import fci, gto, scf
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from tests import dense, sites

MAPPINGS = ["jordan_wigner", "bravyi_kitaev", "parity"]
ATOMS = {"h3+": ("H 0 0 0; H 0 0 0.9; H 0 0.7 0.4", 1), "lih": ("Li 0 0 0; H 0 0 1.6", 0)}


def map_by_openfermion(operator, name, size):
    import openfermion

    if name == "jordan_wigner":
        mapped = openfermion.jordan_wigner(operator)
    elif name == "bravyi_kitaev":
        mapped = openfermion.bravyi_kitaev(operator, size)
    else:
        mapped = openfermion.binary_code_transform(operator, openfermion.parity_code(size))
    terms = [
        ("".join(letter for _, letter in factors), [qubit for qubit, _ in factors], coeff)
        for factors, coeff in mapped.terms.items()
    ]
    return SparsePauliOp.from_sparse_list(terms, size)


def are_equal(first, second):
    return np.abs((first - second).simplify(atol=1e-7).coeffs).max() == 0


@functools.cache
def solve(name):
    """Return PySCF's mean field, and the two lowest singlets with the first's density matrix."""
    atoms, charge = ATOMS[name]
    field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", charge=charge, verbose=0)).run()
    solver = fci.addons.fix_spin_(fci.FCI(field), shift=1, ss=0)
    energies, vectors = solver.kernel(nroots=2)
    return field, energies, solver.make_rdm1(vectors[0], field.mol.nao, field.mol.nelec)


def build_ladder_operators(field, interleaved):
    """Return a molecule's Hamiltonian as a FermionOperator."""
    import openfermion

    orbitals, size = field.mo_coeff, field.mol.nao
    one_body = orbitals.T @ field.get_hcore() @ orbitals
    two_body = field.mol.ao2mo(orbitals, compact=False).reshape((size,) * 4)
    tensors = openfermion.chem.molecular_data.spinorb_from_spatial(
        one_body, two_body.transpose(0, 2, 3, 1)
    )
    operator = openfermion.InteractionOperator(field.energy_nuc(), tensors[0], tensors[1] / 2)
    operator = openfermion.get_fermion_operator(operator)
    return operator if interleaved else openfermion.reorder(operator, openfermion.up_then_down)


@pytest.mark.slow
@pytest.mark.parametrize("mapping", MAPPINGS)
@pytest.mark.parametrize("name", ["h3+", "lih"])
def test_the_terms_are_those_of_openfermion(name, mapping):
    field, _, _ = solve(name)
    ours = qt.molecule(field, cutoff=0).mapped(mapping)
    theirs = map_by_openfermion(build_ladder_operators(field, False), mapping, ours.num_qubits)
    assert are_equal(ours.hamiltonian, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("mapping", MAPPINGS)
@pytest.mark.parametrize("size", [3, 5, 7])
def test_the_ladder_operators_are_those_of_openfermion(mapping, size):
    import openfermion

    operators = qt.models.hubbard(size).mapped(mapping).operators
    for mode in range(2 * size):
        ours = operators.annihilate(mode % size, ["alpha", "beta"][mode // size])
        theirs = map_by_openfermion(openfermion.FermionOperator(f"{mode}"), mapping, 2 * size)
        assert are_equal(ours, theirs)


@pytest.mark.parametrize("mapping", MAPPINGS)
@pytest.mark.parametrize("name", ["h3+", pytest.param("lih", marks=pytest.mark.slow)])
def test_levels_and_properties_are_those_of_full_ci(name, mapping):
    field, energies, density = solve(name)
    problem = qt.molecule(field).mapped(mapping)
    for taper in (False, True):
        result = qt.estimate_energy(problem, precision=1e-3, taper=taper, seed=1)
        assert dense.holds(result, energies[0])
    levels = qt.estimate_levels(problem, 2, precision=1e-3, seed=1)
    assert all(map(dense.holds, levels.levels, energies))
    matrices = qt.density_matrices(levels, level=0, two_body=False, seed=1)
    assert (np.abs(matrices.one_body - density) <= 4.5 * matrices.one_body_errors + 1e-3).all()
    in_atoms = field.mo_coeff @ density @ field.mo_coeff.T
    wanted = field.dip_moment(dm=in_atoms, unit="AU", verbose=0)
    states = levels.filter_states(0, seed=1)
    dipole = qt.expectations(list(problem.dipole), states, shots=10**6, seed=1)
    assert (np.abs(dipole.values - wanted) <= 4 * dipole.std_errors + 1e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("mapping", MAPPINGS[1:])
@pytest.mark.parametrize("interleaved", [False, True])
def test_terms_from_elsewhere_state_their_mapping(mapping, interleaved, load):
    field, energies, _ = solve("h3+")
    terms = map_by_openfermion(build_ladder_operators(field, interleaved), mapping, 6)
    assert np.linalg.eigvalsh(dense.matrix(terms))[0] < energies[0] - 0.01
    text = "".join(f"{coeff.real!r} {label}\n" for label, coeff in terms.to_list())
    options = {"mapping": mapping, "electrons": 2}
    for problem in (qt.Problem(terms, **options), load(text, **options)):
        result = qt.estimate_energy(problem, precision=1e-3, seed=1)
        assert dense.holds(result, energies[0])
        assert result.is_ground


@pytest.mark.parametrize("mapping", MAPPINGS[1:])
def test_a_sector_is_mapped_along_and_saved(mapping, tmp_path):
    ring = qt.models.hubbard(4, periodic=True)
    wanted = qt.estimate_energy(ring.in_sector(spin=2, momentum=1), precision=1e-3, seed=1)
    ring.in_sector(spin=2, momentum=1).mapped(mapping).save(tmp_path / "ring.json")
    for problem in (
        qt.load(tmp_path / "ring.json"),
        ring.mapped(mapping).in_sector(spin=2, momentum=1),
    ):
        assert problem.mapping == mapping
        assert dense.holds(qt.estimate_energy(problem, precision=0.02, seed=1), wanted.energy)


@pytest.mark.slow
def test_terms_that_conserve_a_number_in_a_wrong_mapping_are_warned_of():
    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)).run()
    terms = map_by_openfermion(build_ladder_operators(field, True), "bravyi_kitaev", 4)
    for options in ({}, {"mapping": "parity"}):
        with pytest.warns(qt.QPEWarning, match="give mapping='bravyi_kitaev'"):
            qt.Problem(terms, electrons=1, **options)


@pytest.mark.slow
def test_observables_follow_the_mapping_of_a_filtered_state():
    import openfermion

    h2 = qt.example("h2")
    ground = qt.filter_state(h2.mapped("bravyi_kitaev"), precision=0.01, seed=1)
    energy = qt.expectations([h2], ground, seed=1)[0]
    assert abs(energy.value - dense.FULL_CI["h2"]) < 4 * energy.std_error < 0.02
    with pytest.warns(qt.QPEWarning, match="α"):
        number = qt.correlations([openfermion.number_operator(4)], ground, seed=1)
    assert number.values.item() == pytest.approx(4)


def test_the_fermions_among_sites_are_mapped():
    mapped = sites.holstein_problem(3, 2, 0.3, 3).mapped("parity")
    wanted = np.linalg.eigvalsh(sites.holstein(3, 2, 0.3, 3).toarray())[0]
    assert dense.holds(qt.estimate_energy(mapped, precision=0.01, seed=1), wanted)


def test_the_start_is_mapped_along_and_back():
    parity = qt.example("h4").mapped("parity")
    # Hartree-Fock has the occupations 00110011, of which these are the running parities.
    assert abs(dense.final_state(parity.initial_state)[0b00010001]) == pytest.approx(1)
    back = parity.mapped("bravyi_kitaev").mapped("jordan_wigner")
    assert are_equal(back.hamiltonian, qt.example("h4").hamiltonian)
    assert abs(dense.final_state(back.initial_state)[0b00110011]) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("state", [None, "00010001"])
def test_the_cheapest_plan_weighs_its_start(state):
    plan = qt.cheapest_plan(qt.example("h4").mapped("parity"), state, precision=0.01)
    assert plan.problem.mapping == "parity"
    assert plan.min_weight > 0.9
    assert dense.holds(plan.run(seed=1), dense.FULL_CI["h4"])


def test_refusals():
    terms = qt.example("h4").mapped("parity").hamiltonian
    for call, message in (
        (lambda: qt.example("h2").mapped("bk"), "'bravyi_kitaev'"),
        (lambda: qt.models.ising(3).mapped("parity"), "not known to hold fermions"),
        (lambda: qt.taper(qt.example("h4")).mapped("parity"), "before taper"),
        (lambda: qt.Problem(terms, mapping="bravyi_kitaev", electrons=4), "conserve"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
