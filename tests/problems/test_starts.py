"""With no state given, an energy call starts with a good weight on the ground state."""

import json

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.problems._problem import get_start, get_state
from qpe_toolkit.problems._start import resolve_start
from tests import dense, lattices, molecules
from tests.lattices import grid, j1_j2, triangular

slow = pytest.mark.slow


def start(problem):
    return resolve_start(problem, None).initial_state


def weight(circuit, states, matrix):
    return np.linalg.norm(dense.final_state(circuit)[states] @ lattices.ground(matrix)[1]) ** 2


@pytest.mark.parametrize(
    "bonds",
    [
        *(grid(1, 3), grid(1, 11), grid(2, 5), j1_j2(12, 0.5), j1_j2(9, 0.75, ring=False)),
        *(triangular(3, 3), triangular(3, 4)),
        *(pytest.param(own, marks=slow) for own in (grid(1, 20), grid(4, 4), grid(2, 10))),
        *(pytest.param(own, marks=slow) for own in (triangular(4, 4), j1_j2(16, 1.0))),
    ],
)
def test_magnets(bonds):
    circuit, (states, matrix) = start(qt.models.heisenberg(bonds)), lattices.heisenberg(bonds)
    if circuit.num_qubits % 2:  # Either member of a doublet will do.
        others = lattices.heisenberg(bonds, circuit.num_qubits // 2 + 1)
        assert weight(circuit, states, matrix) + weight(circuit, *others) >= 0.15
    else:
        assert weight(circuit, states, matrix) >= 0.15


@pytest.mark.parametrize("anisotropy", [-0.5, 0, 2])
def test_xxz(anisotropy):
    circuit = start(qt.models.heisenberg((3, 4), anisotropy=anisotropy))
    assert weight(circuit, *lattices.heisenberg(grid(3, 4), anisotropy=anisotropy)) >= 0.15


@pytest.mark.parametrize("field", [0.7, 0.9, 1.2, 2.1, 2.7, 3.7])
@pytest.mark.slow
def test_a_field_does_not_leave_the_start_in_the_wrong_magnetisation(field):
    """At 0.9 and 1.2 each cluster of four is still a singlet, while the chain is not."""
    sectors = [lattices.heisenberg(grid(1, 8), ones)[1] for ones in range(9)]
    ground = min(lattices.ground(own)[0] + field * (8 - 2 * k) for k, own in enumerate(sectors))
    result = qt.estimate_energy(qt.models.heisenberg(8, field=field), precision=0.02, seed=1)
    assert dense.holds(result, ground)


@pytest.mark.parametrize("interaction", [2, 8])
@pytest.mark.parametrize(
    ("bonds", "electrons"),
    [
        *((grid(2, 2), (2, 2)), (grid(2, 3), (3, 3)), (grid(2, 3), (3, 2)), (grid(1, 6), (2, 2))),
        *(pytest.param(grid(2, 4), own, marks=slow) for own in ((4, 4), (4, 3), (3, 3))),
    ],
)
def test_hubbard_models_and_their_files(tmp_path, bonds, electrons, interaction):
    model = qt.models.hubbard(bonds, interaction=interaction, electrons=electrons)
    file = qt.load(lattices.hubbard_file(tmp_path / "h", bonds, interaction, sum(electrons)))
    for problem in model, file:
        assert weight(start(problem), *lattices.hubbard(bonds, interaction, electrons)) >= 0.15


@pytest.mark.parametrize(("sites", "interaction", "ground"), [(4, 8, -1.117172), (6, 2, -4.546314)])
def test_a_hubbard_file_in_sites_gives_its_ground_energy(tmp_path, sites, interaction, ground):
    problem = qt.load(lattices.hubbard_file(tmp_path / "h", grid(1, sites), interaction, sites))
    result = qt.estimate_energy(problem, precision=0.02, seed=1)
    assert dense.holds(result, ground)
    assert "mean-field determinant" in str(result)


@pytest.mark.parametrize(
    ("bonds", "ground"), [(j1_j2(12, 0.5), -18), pytest.param(grid(1, 20), -34.729893, marks=slow)]
)
def test_magnets_give_their_ground_energy(bonds, ground):
    result = qt.estimate_energy(qt.models.heisenberg(bonds), precision=0.3, seed=1)
    assert dense.holds(result, ground)
    assert "cluster mean field" in str(result)


def test_a_hubbard_model_without_hopping():
    assert dense.holds(
        qt.estimate_energy(qt.models.hubbard(4, hopping=0), precision=0.1, seed=1), 0
    )


def test_dynamics_and_means_keep_the_product_state(tmp_path):
    chain = qt.models.heisenberg(4)
    file = qt.load(lattices.hubbard_file(tmp_path / "h", grid(1, 4), 8, 4))
    for problem, energy in (chain, -3), (file, 16):
        qt.plan_energy(problem, precision=0.1)
        mean = qt.evolve(problem, None, 0.1, error=1e-6).expectation_value(problem.hamiltonian)
        assert mean == pytest.approx(energy, abs=1e-3)
        assert qt.expectation(problem, seed=1).value == pytest.approx(energy, abs=0.5)


@pytest.mark.parametrize("problem", [qt.models.heisenberg(6), qt.models.hubbard(3, electrons=3)])
def test_the_start_is_counted_stored_and_tapered(tmp_path, problem):
    plan = qt.plan_energy(problem, precision=0.1)
    settings = {name: getattr(plan, name) for name in ("time", "order", "steps", "num_bits")}
    bare = qt.plan_energy(problem, "0" * 6, precision=0.1, **settings)
    gates = plan.resources().two_qubit_gates - bare.resources().two_qubit_gates
    assert gates == dense.cx_count(plan.problem.initial_state) > 0
    plan.save(tmp_path / "plan.json")
    stored = qt.load_plan(tmp_path / "plan.json")
    assert str(stored) == str(plan)
    vector = dense.final_state(plan.problem.initial_state)
    assert np.allclose(dense.final_state(stored.problem.initial_state), vector)
    small = qt.taper(problem)
    assert small.num_qubits == 4
    signals = [
        np.vdot(own, dense.exact(whole.hamiltonian, 0.7) @ own)
        for whole, own in ((problem, vector), (small, dense.final_state(small.initial_state)))
    ]
    assert signals[0] == pytest.approx(signals[1])


def test_a_determinants_moments_come_from_its_orbitals():
    problem = qt.models.hubbard(triangular(2, 2), interaction=6, electrons=(2, 1))
    image = dense.matrix(problem.hamiltonian) @ (vector := dense.final_state(problem.initial_state))
    mean = np.vdot(vector, image).real
    moments = get_start(problem).moments
    assert moments == pytest.approx((mean, np.linalg.norm(image - mean * vector)))


@slow
def test_large_lattices_get_circuits_of_polynomial_size():
    chain = qt.plan_energy(qt.models.heisenberg(100), precision=1, taper=True)
    assert dense.cx_count(chain.problem.initial_state) < 40 * 100
    assert chain.problem.num_qubits < 100
    assert np.ptp(chain.energy_range) < 400  # The 1-norm alone would give 594.
    with pytest.warns(qt.QPEWarning, match="nothing is tapered"):
        lattice = qt.plan_energy(qt.models.hubbard((6, 6)), precision=1, taper=True)
    assert dense.cx_count(lattice.problem.initial_state) <= 4 * 18**2
    assert "18 alpha and 18 beta" in str(lattice)


def test_a_product_state_that_serves_is_kept():
    assert not start(qt.models.ising(4, field=0.2)).num_nonlocal_gates()
    lih = qt.example("lih")
    assert start(lih) == start(lih.hamiltonian) == lih.initial_state
    assert get_state(resolve_start(lih, None)) is get_state(lih)


def test_the_report_names_the_electrons_and_the_spin():
    triplet = str(qt.plan_energy(qt.example("lih", spin=2), precision=0.1))
    assert "3 alpha and 1 beta" in triplet
    assert "S_z = 1 and S = 1, a triplet" in triplet
    mixed = str(qt.plan_energy(qt.example("h2"), "1001", precision=0.1))
    assert "S_z = 0 and <S^2> = 1.00" in mixed


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("electrons", [1, 3, (2, 0), (1, 1)])
@pytest.mark.slow
def test_pauli_terms_take_electrons(tmp_path, interleaved, electrons):
    h, g, core = molecules.random_integrals(5, 3)
    matrix = molecules.second_quantised(h, g, core, interleaved)
    pair = {1: (1, 0), 3: (2, 1)}.get(electrons, electrons)
    masks = (0b010101, 0b101010) if interleaved else (0b000111, 0b111000)
    inside = np.all(
        [np.bitwise_count(np.arange(64) & m) == n for m, n in zip(masks, pair, strict=True)], axis=0
    )
    terms = SparsePauliOp.from_operator(matrix)
    (path := tmp_path / "h").write_text(json.dumps({k: c.real for k, c in terms.to_list()}))
    problem = qt.load(path, electrons=electrons)
    assert (problem.electrons, problem.hamiltonian.paulis) == (pair, terms.paulis)
    result = qt.estimate_energy(problem, precision=0.02, seed=1)
    assert dense.holds(result, np.linalg.eigvalsh(matrix[np.ix_(inside, inside)])[0])


def test_spins_that_are_no_fermions_take_a_number_of_ones_too():
    problem = qt.Problem(qt.models.heisenberg((2, 4)), electrons=3)
    assert weight(problem.initial_state, *lattices.heisenberg(grid(2, 4), 3)) > 0.15


@pytest.mark.parametrize(
    ("hamiltonian", "electrons", "cause"),
    [
        (qt.models.ising(2), 1, "do not conserve the number of ones"),
        (np.eye(4), 1, "not for a matrix"),
        (qt.example("h2"), 5, "5 electrons do not fit in 2 orbitals"),
        (qt.example("h2"), (1, 1, 1), "a total or"),
        (qt.models.heisenberg(4), (1, 1), "give only their total"),
        (qt.models.heisenberg((2, 3)), 7, "do not fit"),
    ],
)
def test_electrons_that_cannot_be_are_refused(hamiltonian, electrons, cause):
    with pytest.raises(ValueError, match=cause):
        qt.Problem(hamiltonian, electrons=electrons)
