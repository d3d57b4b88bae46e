"""Where nothing is proven, a start that would miss the lowest level of its sector is replaced."""

import itertools

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.classical import _survey
from qpe_toolkit.problems._problem import get_diagnostics, get_state
from qpe_toolkit.problems._start import find_reference, resolve_start
from tests import dense
from tests.estimation.test_ground import double_well, heisenberg_glass, three_spin_glass

slow = pytest.mark.slow
SQUARE = "H 0 0 0; H 1.06 0 0; H 1.06 1.06 0; H 0 1.06 0"
UNPROVEN = {"exhaustive": False, "seed": 1}


def ground_weights(hamiltonian):
    """The weights on the ground level of the mean field, and of the start that a call takes."""
    energies, vectors = np.linalg.eigh(qt.Problem(hamiltonian).hamiltonian.to_matrix().real)
    ground = vectors[:, energies < energies[0] + 1e-9]
    problems = find_reference(hamiltonian, None), resolve_start(hamiltonian, None)
    return [np.linalg.norm(get_state(each).to_vector() @ ground) ** 2 for each in problems]


def qubo(seed):
    rng = np.random.default_rng(seed)
    terms = [("ZZ", pair, rng.normal()) for pair in itertools.combinations(range(10), 2)]
    terms += [("Z", [qubit], rng.normal()) for qubit in range(10)]
    return SparsePauliOp.from_sparse_list(terms + [("X", [q], 0.2) for q in range(10)], 10)


def test_square_hydrogen_starts_from_the_other_symmetry():
    result = qt.estimate_energy(qt.molecule(SQUARE, "sto-3g"), precision=2e-3, **UNPROVEN)
    assert dense.holds(result, -1.939987)
    assert "2 determinants of the lowest state in a selected CI" in str(result)
    assert "a singlet" in str(result)


def test_with_no_ci_an_unstable_mean_field_is_followed_down(monkeypatch):
    monkeypatch.setattr(_survey, "solve_small_ci", lambda *_: None)
    result = qt.estimate_energy(qt.molecule(SQUARE, "sto-3g"), precision=2e-3, **UNPROVEN)
    assert dense.holds(result, -1.939987)
    assert "below the unstable one" in str(result)
    assert "a singlet" in str(result)
    assert resolve_start(qt.example("h4"), None).state_description.startswith("Hartree-Fock")


def test_coupled_cluster_still_builds_on_the_determinant():
    square = qt.molecule(SQUARE, "sto-3g")
    assert find_reference(square, None).state_description.startswith("Hartree-Fock")
    assert qt.variational_state(square, ansatz="uccsd").energy < -1.78


@slow
@pytest.mark.parametrize("distance", [1.1, 1.6, 2.0])
def test_triplet_nitrogen(distance):
    from pyscf import gto, mcscf, scf

    field = scf.ROHF(gto.M(atom=f"N 0 0 0; N 0 0 {distance}", spin=2, verbose=0)).run()
    cas = mcscf.CASCI(field, 6, 6)
    cas.fcisolver.nroots = 8
    cas.kernel()
    problem = qt.molecule(field, active_space=(6, 6))
    result = qt.estimate_energy(problem, precision=1.6e-3, **UNPROVEN)
    assert dense.holds(result, min(cas.e_tot))
    assert "a triplet" in str(result)


@slow
def test_the_lower_of_two_wells():
    result = qt.estimate_energy(double_well(), precision=2e-3, **UNPROVEN)
    assert dense.holds(result, np.linalg.eigvalsh(double_well())[0])
    assert "Krylov space" in str(result)


def test_a_start_on_another_state_of_a_degenerate_matrix_is_kept():
    matrix = np.diag([0.0] * 63 + [1.0])
    assert "product state" in resolve_start(matrix, None).state_description


@slow
@pytest.mark.parametrize(
    ("family", "seeds"), [(three_spin_glass, 16), (heisenberg_glass, 18), (qubo, 6)]
)
def test_glasses_start_on_their_ground_level(family, seeds):
    before, after = np.array([ground_weights(family(seed)) for seed in range(seeds)]).T
    assert family is qubo or before.min() < 0.02
    assert after.min() > 0.025
    assert (after == before)[before > 0.05].all()


@pytest.mark.parametrize(
    "problem", [qt.example("lih"), qt.models.ising(8), qt.models.hubbard(4, interaction=8)]
)
def test_a_good_start_stays(problem):
    chosen = get_state(resolve_start(problem, None))
    reference = get_state(find_reference(problem, None))
    assert chosen.description == reference.description
    assert (chosen.to_vector() == reference.to_vector()).all()


@slow
def test_a_large_lattice_keeps_its_clusters():
    assert "clusters" in resolve_start(qt.models.heisenberg((6, 6)), None).state_description


def test_the_bound_keeps_to_the_stated_spin_and_names_the_other():
    from pyscf import fci, gto, mcscf, scf

    field = scf.RHF(gto.M(atom="O 0 0 0; O 0 0 1.2", verbose=0)).run()
    cas = mcscf.CASCI(field, 2, 2)
    diagnostics = get_diagnostics(resolve_start(qt.molecule(field, active_space=(2, 2)), None))
    one_body, core = cas.get_h1eff()
    solve = fci.direct_spin1.FCI().kernel
    energies, vectors = solve(one_body, cas.get_h2eff(), 2, (1, 1), nroots=4, ecore=core)
    squares = np.array([fci.spin_square(vector, 2, (1, 1))[0] for vector in vectors])
    assert diagnostics.upper_bound == pytest.approx(energies[squares < 0.1].min(), abs=1e-6)
    assert squares[0] == pytest.approx(2)
    assert diagnostics.other_spin == pytest.approx((2, energies[0]), abs=1e-6)
