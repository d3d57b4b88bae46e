import numpy as np
import pytest
from pyscf import fci, gto, scf

import qpe_toolkit as qt
from qpe_toolkit.problems._state_input import as_state
from tests import dense, lattices, molecules


def solved(atoms, roots=1, **options):
    """Return a molecule, and PySCF's levels of its spin with their amplitudes on the qubits."""
    field = scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run(conv_tol=1e-11)
    solver = fci.addons.fix_spin_(
        fci.FCI(field), shift=1, ss=field.mol.spin * (field.mol.spin + 2) / 4
    )
    energies, matrices = solver.kernel(nroots=roots + 1, tol=1e-12)
    size = field.mol.nao
    alpha, beta = (fci.cistring.make_strings(range(size), count) for count in field.mol.nelec)
    vectors = np.zeros((roots + 1, 4**size))
    vectors[:, alpha[:, None] | beta << size] = matrices
    return qt.molecule(field), energies, vectors, matrices


def test_a_stretched_chain():
    problem, _, (ground, _), _ = solved([("H", (0, 0, 2.5 * k)) for k in range(6)])
    assert abs(dense.final_state(problem.initial_state) @ ground) ** 2 < 0.2
    few, many = (qt.trial_state(problem, determinants=count) for count in (16, 64))
    assert dense.cx_count(few) < 200
    for circuit, count, least in (few, 16, 0.5), (many, 64, 0.9):
        vector = dense.final_state(circuit)
        assert np.count_nonzero(np.abs(vector) > 1e-9) <= count
        assert abs(vector @ ground) ** 2 > least


def test_level_one_of_lih_is_the_singlet_and_not_the_triplet():
    """PySCF's full CI has the triplet at −7.766413, and the singlet at −7.749212."""
    lih = qt.example("lih")
    result = qt.estimate_energy(lih, qt.trial_state(lih, level=1), precision=1.6e-3, seed=1)
    assert dense.holds(result, -7.749212)
    assert "level 1 in a selected CI" in str(result)
    assert "a singlet" in str(result)


@pytest.mark.parametrize("spin", [0, 2, -2])
def test_levels_count_the_states_of_the_problems_spin(spin):
    problem, _, vectors, _ = solved(
        "H 0 0 0; H 0 0 1.2; H 0 1.5 0; H 0.4 1.6 1.1", 3, spin=abs(spin)
    )
    if spin < 0:
        problem, vectors = (
            qt.Problem(problem, electrons=(1, 3)),
            vectors.reshape(-1, 16, 16).mT.reshape(-1, 256),
        )
    for level, vector in enumerate(vectors):
        assert abs(
            dense.final_state(qt.trial_state(problem, level=level)) @ vector
        ) == pytest.approx(1)


@pytest.mark.parametrize("interaction", [1, 30])
def test_a_lattice_takes_the_basis_that_suits_it(interaction):
    states, matrix = lattices.hubbard(lattices.grid(2, 3), interaction, (3, 3))
    circuit = qt.trial_state(qt.models.hubbard((2, 3), interaction=interaction), determinants=24)
    assert (
        np.linalg.norm(dense.final_state(circuit)[states] @ lattices.ground(matrix)[1]) ** 2 > 0.9
    )


def test_spins_and_constants_have_trial_states_too():
    operator = dense.random_sum(1, 4, 12)
    vector = dense.final_state(qt.trial_state(operator, level=2))
    assert abs(np.vdot(np.linalg.eigh(dense.matrix(operator))[1][:, 2], vector)) == pytest.approx(1)
    assert qt.trial_state(np.eye(2)).num_qubits == 1


def test_what_a_trial_state_cannot_do_is_said():
    h2 = qt.example("h2")
    with pytest.raises(ValueError, match="level must be below 3"):
        qt.trial_state(h2, level=3)
    with pytest.raises(ValueError, match="spin takes more than 1 determinant"):
        qt.trial_state(h2, level=1, determinants=1)
    with pytest.warns(qt.QPEWarning, match="on a level below level 2"):
        qt.trial_state(qt.models.h2(2.0), level=2, determinants=1)
    with pytest.raises(qt.TooLargeError, match="up to 63 qubits"):
        qt.trial_state(qt.models.ising(64))


def test_a_ci_matrix_gives_its_eigenstate_in_either_order_of_the_qubits():
    problem, _, vectors, matrices = solved("H 0 0 0; H 0 0 1.2; H 0 1.5 0", spin=1)
    assert np.allclose(dense.final_state(qt.ci_state(problem, matrices[1])), vectors[1])
    h, g, _ = molecules.random_integrals(4, 3)
    energy, matrix = fci.direct_spin1.kernel(h[0], g[0, 0], 3, (2, 1))
    interleaved = molecules.second_quantised(h, g, 0, interleaved=True)
    problem = qt.Problem(qt.Problem(interleaved).hamiltonian, electrons=3)
    vector = dense.final_state(qt.ci_state(problem, matrix))
    assert np.allclose(interleaved @ vector, energy * vector, atol=1e-6)


def test_a_dictionary_of_determinants_on_many_qubits():
    problem = qt.models.hubbard(20, electrons=2)
    amplitudes = {((1,), (20,)): 3, ((2,), (2,)): 4j, "0" * 19 + "1" + "0" * 19 + "1": 0.1}
    circuit = qt.ci_state(problem, amplitudes, determinants=2)
    states, values = as_state(circuit, None).find_support(10)
    assert dict(zip(states.tolist(), values, strict=True)) == pytest.approx(
        {2 + 2**21: 0.8j, 1 + 2**39: 0.6}
    )


@pytest.mark.parametrize(
    ("vector", "cause"),
    [
        (np.ones((3, 2)), r"shape \(2, 2\), got \(3, 2\)"),
        ({"011": 1}, "4 zeros and ones"),
        ({((0,), (1,)): 1}, "at least 1"),
        ({"0101": 1, ((1,), (1,)): 1}, "listed twice"),
        ({}, "not all zero"),
    ],
)
def test_bad_vectors(vector, cause):
    with pytest.raises(ValueError, match=cause):
        qt.ci_state(qt.example("h2"), vector)


@pytest.mark.parametrize("level", [1, 2])
def test_the_levels_of_both_parities_count(level):
    chain = qt.models.ising(10 if level == 1 else 6)
    _, vectors = np.linalg.eigh(chain.hamiltonian.to_matrix().real)
    assert abs(dense.final_state(qt.trial_state(chain, level=level)) @ vectors[:, level]) ** 2 > 0.8


@pytest.mark.slow
def test_stretched_carbon_has_its_lowest_singlet_in_another_symmetry():
    carbon = qt.molecule("C 0 0 0; C 0 0 1.7", "sto-3g", frozen_core=2)
    result = qt.estimate_energy(carbon, qt.trial_state(carbon), precision=1.6e-3, seed=1)
    assert dense.holds(result, -74.55795)
    assert result.weight > 0.9


def test_the_problems_sector_is_followed():
    """One magnon on a ring of six has the energy 2 + 4·cos(2πk/6)."""
    magnon = qt.models.heisenberg(6, periodic=True).in_sector(magnetization=4, momentum=1)
    vector = dense.final_state(qt.trial_state(magnon))
    assert dense.matrix(magnon.hamiltonian) @ vector == pytest.approx(4 * vector)


@pytest.mark.slow
def test_a_ci_that_is_too_small_says_so():
    with pytest.warns(qt.QPEWarning, match="too small to be sure of the order"):
        qt.trial_state(qt.models.heisenberg(24))
