"""The lowest levels, their gaps and their degeneracies, against exact diagonalisation."""

import numpy as np
import pytest
import scipy.sparse.linalg
from qiskit.quantum_info import SparsePauliOp, Statevector, partial_trace

import qpe_toolkit as qt
from qpe_toolkit.estimation._plan import get_design
from tests import dense, lattices, symmetries


def assert_levels(result, exact, count, *, degeneracies=True):
    energies, counts = symmetries.distinct(exact)
    assert result.complete
    assert len(result.levels) == count
    for level, energy in zip(result.levels, energies, strict=False):
        assert dense.holds(level, energy)
        assert dense.reach(level) <= result.precision
    for gap, energy in zip(result.gaps, energies[1:count], strict=True):
        assert dense.holds(gap, energy - energies[0])
        assert dense.reach(gap) <= result.precision
    expected = counts[:count] if degeneracies else [None] * count
    assert [level.degeneracy for level in result.levels] == expected


def spectrum(problem):
    return np.linalg.eigvalsh(problem.hamiltonian.to_matrix().real)


@pytest.mark.parametrize("model", [qt.models.ising, qt.models.heisenberg])
def test_rings_of_ten(model):
    ring = model(10, periodic=True)
    assert_levels(qt.estimate_levels(ring, 4, precision=0.01, seed=1), spectrum(ring), 4)


@pytest.mark.parametrize("momentum", range(5))
def test_a_frustrated_ring_by_momentum(momentum):
    ring = qt.models.heisenberg(lattices.j1_j2(8, 0.4))
    shift = symmetries.permutation([*range(1, 8), 0])
    basis = symmetries.joint_eigenspace((shift, np.exp(2j * np.pi * momentum / 8)))
    result = qt.estimate_levels(ring.in_sector(momentum=momentum), 4, precision=1e-4, seed=1)
    assert_levels(result, symmetries.levels_in(ring.hamiltonian, basis), 4)


@pytest.mark.slow
@pytest.mark.parametrize("distance", [1.1, 1.6, 2.2])
def test_the_singlets_and_triplets_of_nitrogen(distance):
    from pyscf import fci, gto, mcscf, scf

    atoms = f"N 0 0 0; N 0 0 {distance}"
    cas = mcscf.CASCI(scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0)).run(), 6, 6)
    one_body, core = cas.get_h1eff()

    def diagonalise(electrons):
        _, matrix = fci.direct_spin1.pspace(one_body, cas.get_h2eff(), 6, electrons, np=400)
        return core + np.linalg.eigvalsh(matrix)

    def remove(levels, higher):
        for level in higher:
            levels = np.delete(levels, np.abs(levels - level).argmin())
        return levels

    by_magnetization = [diagonalise((3 + flips, 3 - flips)) for flips in range(3)]
    for flips in (0, 1):
        problem = qt.molecule(cas).in_sector(spin=2 * flips)
        result = qt.estimate_levels(problem, 4, precision=1e-4, seed=1)
        assert_levels(result, remove(*by_magnetization[flips : flips + 2]), 4)


def test_large_degeneracies_are_counted():
    result = qt.estimate_levels(
        qt.models.ising(10, field=0, periodic=True), 3, precision=0.1, seed=1
    )
    assert [level.degeneracy for level in result.levels] == [2, 90, 420]


def test_a_matrix_has_no_levels_of_its_padding():
    matrix = np.diag([3.0, 1, 1, 2, 3])
    with pytest.warns(qt.QPEWarning, match="only 3 distinct levels"):
        result = qt.estimate_levels(matrix, 5, precision=0.01, seed=1)
    assert_levels(result, np.sort(matrix.diagonal()), 3)


def test_a_sparse_hamiltonian_and_a_complex_one():
    ring = qt.SparseHamiltonian.banded(4, {0: 2, 1: -1}, periodic=True)
    exact = np.sort(2 - 2 * np.cos(np.pi * np.arange(16) / 8))
    assert_levels(qt.estimate_levels(ring, 3, precision=0.01, seed=1), exact, 3)
    operator = dense.random_sum(3, 5, 20)
    exact = np.linalg.eigvalsh(dense.matrix(operator))
    assert_levels(qt.estimate_levels(operator, 5, precision=1e-3, seed=1), exact, 5)


def test_levels_closer_than_the_precision_are_one_group():
    matrix = np.diag([0, 0.006, 0.03, 1])
    first, second = qt.estimate_levels(matrix, 2, precision=0.01, seed=1).levels
    assert dense.holds(first, 0)
    assert dense.holds(first, 0.006)
    assert dense.reach(first) <= 0.01
    assert dense.holds(second, 0.03)
    assert (first.degeneracy, second.degeneracy) == (2, 1)


def test_a_band_is_cut_into_groups_that_leave_no_level_out():
    band = np.arange(64) * 0.002
    with pytest.warns(qt.QPEWarning, match="form a band"):
        levels = qt.estimate_levels(np.diag(band), 4, precision=0.01, seed=1).levels
    assert all(dense.reach(level) <= 0.01 and level.degeneracy is None for level in levels)
    covered = band[band < levels[-1].energy]
    assert len(covered) > 10
    assert all(any(dense.holds(level, energy) for level in levels) for energy in covered)


def test_beyond_the_dense_engine_a_random_vector_proves_the_levels():
    """An open Ising chain is one of free fermions."""
    size = 13
    couplings = 0.8 * np.eye(size) + np.eye(size, k=1)
    modes = np.sort(2 * np.linalg.svd(couplings, compute_uv=False))
    exact = -modes.sum() / 2 + np.array([0, modes[0], modes[1], modes[0] + modes[1]])
    result = qt.estimate_levels(qt.models.ising(size, field=0.8), 4, precision=1e-3, seed=1)
    assert result.runs[0].engine == "lanczos"
    assert_levels(result, exact, 4, degeneracies=False)
    (state,) = result.filter_states(1, seed=1)
    hamiltonian = qt.models.ising(size, field=0.8).hamiltonian.to_matrix(sparse=True)
    assert np.linalg.norm(hamiltonian @ state.data - exact[1] * state.data) < 1e-6


@pytest.mark.slow
def test_the_singlets_of_a_large_ring_stay_apart_from_its_triplets():
    bonds = lattices.j1_j2(16, 0.3)
    energies = {}
    for ones in (8, 7):
        _, matrix = lattices.heisenberg(bonds, ones)
        start = np.random.default_rng(0).normal(size=matrix.shape[0])
        energies[ones] = np.sort(scipy.sparse.linalg.eigsh(matrix, 14, which="SA", v0=start)[0])
    singlets = [e for e in energies[8] if np.abs(energies[7] - e).min() > 1e-6]
    assert energies[7][0] < singlets[2]
    problem = qt.models.heisenberg(bonds).in_sector(spin=0)
    result = qt.estimate_levels(problem, 3, precision=1e-3, seed=1)
    assert_levels(result, np.array(singlets), 3, degeneracies=False)


def test_the_circuit_itself_gives_the_levels_on_aer():
    operator = SparsePauliOp(["ZZ", "XX"], [1, 1])
    result = qt.estimate_levels(operator, 3, precision=1.2, backend="aer", seed=1)
    assert result.runs[0].engine == "aer"
    assert_levels(result, np.array([-2.0, 0, 0, 2]), 3)


@pytest.mark.parametrize("numbers", [{}, {"magnetization": 0}, {"spin": 2, "momentum": 1}])
def test_the_start_is_maximally_mixed_on_the_sector(numbers):
    ring = qt.models.heisenberg(4, periodic=True).in_sector(**numbers)
    plan = qt.estimate_levels(ring, 1, precision=0.1, seed=1).runs[0].plan
    circuit = plan.problem.initial_state
    mixed = partial_trace(Statevector(circuit), list(range(4, circuit.num_qubits))).data
    conditions = {
        "magnetization": (symmetries.total(4, "Z"), 0),
        "spin": (symmetries.spin_squared(4), 2),
        "momentum": (symmetries.permutation([1, 2, 3, 0]), 1j),
    }
    basis = symmetries.joint_eigenspace((np.eye(16), 1), *(conditions[name] for name in numbers))
    np.testing.assert_allclose(mixed, basis @ basis.conj().T / basis.shape[1], atol=1e-9)
    assert plan.circuits()[0].num_qubits == plan.resources().qubits


def test_the_drawn_shots_follow_the_circuits_distribution():
    run = qt.estimate_levels(qt.models.ising(3), 2, precision=0.5, seed=1).runs[0]
    plan = run.plan
    low, high = plan.energy_range
    cosines = ((low + high) / 2 - spectrum(qt.models.ising(3))) / ((high - low) / 2)
    phases = np.arccos(cosines) / (2 * np.pi)
    expected = qt.outcome_probabilities([*phases, *-phases], plan.num_bits, window=plan.window)
    experiment = get_design(plan).build_experiment()
    from qpe_toolkit.engines._choice import simulate

    aim = get_design(plan).method.aim
    (counts,) = simulate(experiment, 10**12, "auto", np.random.default_rng(1), aim).counts
    drawn = np.array([counts.get(outcome, 0) for outcome in range(len(expected))])
    assert (np.abs(drawn - 1e12 * expected) <= 5 * np.sqrt(1e12 * expected + 1)).all()


@pytest.mark.parametrize("form", [lambda h: h, dense.matrix])
def test_filtered_states_span_their_level(form):
    hamiltonian = qt.models.heisenberg(5, periodic=True).hamiltonian
    result = qt.estimate_levels(form(hamiltonian), 2, precision=0.05, seed=1)
    energies, counts = symmetries.distinct(np.linalg.eigvalsh(dense.matrix(hamiltonian)))
    columns = np.column_stack([state.data for state in result.filter_states(1, seed=1)])
    np.testing.assert_allclose(columns.conj().T @ columns, np.eye(counts[1]), atol=1e-9)
    np.testing.assert_allclose(
        dense.matrix(hamiltonian) @ columns, energies[1] * columns, atol=1e-7
    )


def test_without_a_proof_each_level_has_its_own_start():
    chain = qt.models.ising(6, field=0.7)
    result = qt.estimate_levels(chain, 3, precision=0.005, exhaustive=False, seed=1)
    assert not result.complete
    assert "not proven: 3 starts from a selected CI" in str(result)
    for level, energy in zip(result.levels, spectrum(chain)[:3], strict=True):
        assert dense.holds(level, energy)
        assert level.degeneracy is None
    with pytest.raises(ValueError, match="only an exhaustive run"):
        result.filter_states()


def test_what_cannot_be_exhaustive_is_refused_if_that_is_demanded():
    with pytest.raises(qt.TooLargeError, match="basis states"):
        qt.estimate_levels(qt.models.ising(30), 2, precision=0.1, exhaustive=True)
    with pytest.raises(ValueError, match="without noise"):
        qt.estimate_levels(dense.H1, 2, precision=0.1, exhaustive=True, backend="fake_manila")
    with pytest.raises(ValueError, match="chooses its own"):
        qt.estimate_levels(dense.H1, 2, precision=0.1, exhaustive=True, shots=10)
    with pytest.raises(ValueError, match="count"):
        qt.estimate_levels(dense.H1, 0, precision=0.1)


def test_a_saved_result_keeps_its_levels_and_its_plan(tmp_path):
    result = qt.estimate_levels(qt.example("h4").in_sector(spin=2), 2, precision=1e-3, seed=1)
    result.save(tmp_path / "levels.json")
    loaded = qt.load_result(tmp_path / "levels.json")
    assert (loaded.levels, loaded.gaps, str(loaded)) == (result.levels, result.gaps, str(result))
    assert loaded.runs[0].plan.run(seed=2).energy == pytest.approx(
        result.levels[0].energy, abs=1e-3
    )


def test_a_level_at_the_end_of_the_spectrum_is_filtered():
    levels = qt.estimate_levels(SparsePauliOp("II", 0.0), 1, precision=0.1, seed=1)
    assert len(levels.filter_states(0, seed=1)) == 4


def test_the_filtered_states_span_a_level_whose_states_were_not_counted():
    """The ground level of this ring is two doublets, of opposite momenta."""
    ring = qt.models.heisenberg(11, periodic=True)
    levels = qt.estimate_levels(ring, 1, precision=0.01, degeneracies=False, seed=1)
    assert levels.levels[0].degeneracy is None
    states = np.array([state.data for state in levels.filter_states(0, seed=1)]).T
    images = ring.hamiltonian.to_matrix(sparse=True) @ states
    np.testing.assert_allclose(states.conj().T @ states, np.eye(4), atol=1e-9)
    np.testing.assert_allclose(images, levels.levels[0].energy * states, atol=0.01)
