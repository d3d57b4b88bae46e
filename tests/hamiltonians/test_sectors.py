"""Sectors, against operators that are written from their definitions."""

import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

import qpe_toolkit as qt
from qpe_toolkit.hamiltonians._base import PauliSum
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace, estimate_dimension
from qpe_toolkit.problems._problem import find_sector
from tests import dense, lattices, symmetries

RING = qt.models.heisenberg(6, periodic=True)
HUBBARD = qt.models.hubbard(4, periodic=True, electrons=(2, 1))
TORUS = qt.models.ising((2, 3), periodic=True)


def projector(problem):
    space = SectorSpace.from_sector(find_sector(problem), problem.num_qubits)
    columns = np.zeros((2**problem.num_qubits, space.basis.shape[1]), dtype=complex)
    columns[space.states] = space.basis.toarray()
    return columns @ columns.conj().T


def assert_spans(problem, *conditions):
    basis = symmetries.joint_eigenspace(*conditions)
    assert basis.shape[1] > 0
    np.testing.assert_allclose(projector(problem), basis @ basis.conj().T, atol=1e-9)
    return basis.shape[1]


@pytest.mark.parametrize("spin", [0, 2, 4, 6])
def test_a_spin_of_qubits_keeps_every_magnetization(spin):
    problem = RING.in_sector(spin=spin)
    dimension = assert_spans(problem, (symmetries.spin_squared(6), spin * (spin + 2) / 4))
    assert estimate_dimension(find_sector(problem), 6) == dimension


def test_a_qubit_that_is_0_points_up():
    assert_spans(RING.in_sector(magnetization=4), (symmetries.total(6, "Z"), 4))
    polarised = qt.models.heisenberg(4, field=1).in_sector(magnetization=4)
    assert dense.holds(qt.estimate_energy(polarised, precision=0.01, seed=1), 3 + 4)


@pytest.mark.parametrize("momentum", [0, 1, 3, -1])
def test_a_shift_to_the_next_site_has_the_phase_of_the_momentum(momentum):
    shift = symmetries.permutation([1, 2, 3, 4, 5, 0])
    assert shift[0b000010, 0b000001] == 1
    assert_spans(
        RING.in_sector(spin=2, magnetization=0).in_sector(momentum=momentum),
        (shift, np.exp(2j * np.pi * momentum / 6)),
        (symmetries.spin_squared(6), 2),
        (symmetries.total(6, "Z"), 0),
    )


def test_a_grid_takes_a_momentum_for_rows_and_one_for_columns():
    by_row = symmetries.permutation([3, 4, 5, 0, 1, 2]), -1
    by_column = symmetries.permutation([1, 2, 0, 4, 5, 3]), np.exp(4j * np.pi / 3)
    assert_spans(TORUS.in_sector(momentum=(1, 2)), by_row, by_column)
    assert_spans(TORUS.in_sector(momentum=(None, 2)), by_column)
    bare = qt.Problem(TORUS.hamiltonian)
    assert_spans(bare.in_sector(momentum=(1, 2), shape=(2, 3)), by_row, by_column)


@pytest.mark.parametrize(("momentum", "spin"), [(0, 1), (1, 1), (2, 3)])
def test_electrons_give_signs_as_they_move(momentum, spin):
    problem = HUBBARD.in_sector(electrons=(2, 1), spin=spin, momentum=momentum)
    assert_spans(
        problem,
        (symmetries.number(8, range(4)), 2),
        (symmetries.number(8, range(4, 8)), 1),
        (symmetries.fermion_permutation([1, 2, 3, 0, 5, 6, 7, 4]), 1j**momentum),
        (symmetries.electron_spin_squared(4), spin * (spin + 2) / 4),
    )


def test_pauli_symmetries_in_each_form():
    chain = qt.Problem(SparsePauliOp(["XXII", "IXXI", "IIXX", "ZZII", "IIZZ", "IZZI"], range(1, 7)))
    conditions = (dense.pauli("YYYY"), -1), (dense.pauli("ZZZZ"), 1)
    assert_spans(chain.in_sector(symmetries={"YYYY": -1, "ZZZZ": 1}), *conditions)
    pairs = [(Pauli("-YYYY"), 1), (SparsePauliOp("ZZZZ"), 1)]
    assert_spans(chain.in_sector(symmetries=pairs), *conditions)


def test_a_molecule_states_its_spin_and_a_lattice_does_not():
    h4 = qt.example("h4")
    electrons = (symmetries.number(8, range(4)), 2), (symmetries.number(8, range(4, 8)), 2)
    assert assert_spans(h4, *electrons, (symmetries.electron_spin_squared(4), 0)) == 20
    assert assert_spans(h4.in_sector(magnetization=0), *electrons) == 36
    assert assert_spans(qt.models.hubbard(4), *electrons) == 36
    assert h4.in_sector(spin=2).electrons == (3, 1)
    assert h4.in_sector(spin=2).in_sector(electrons=2).electrons == (2, 0)
    assert qt.Problem(h4.in_sector(spin=2), electrons=4).electrons == (3, 1)
    with pytest.raises(ValueError, match="must be odd"):
        h4.in_sector(spin=2).in_sector(electrons=3)


def test_tapering_fixes_the_symmetries_of_its_start():
    """The second string shares the first one's removed qubit."""
    for problem, state in [(qt.models.ising(4), "+-++"), (qt.example("h4"), None)]:
        tapered = qt.taper(problem, state)
        inside = projector_of_parent(tapered, problem)
        levels = np.linalg.eigvalsh(inside.conj().T @ dense.matrix(problem.hamiltonian) @ inside)
        own = np.linalg.eigvalsh(dense.matrix(tapered.hamiltonian))
        assert len(levels) <= len(own) < 2**problem.num_qubits
        assert all(np.isclose(own, level).any() for level in levels)


def test_tapered_strings_that_overlap_are_restored_to_commute():
    operator = SparsePauliOp(["XXII", "IIXX", "ZZII", "IIZZ", "IXXI", "IZZI"], range(1, 7))
    state = Statevector(
        symmetries.joint_eigenspace((dense.pauli("XXXX"), -1), (dense.pauli("ZZZZ"), 1))
        @ np.array([0.1, 0.5, 0.5, 0.7])
    )
    tapered = qt.taper(operator, state)
    inside = projector_of_parent(tapered, qt.Problem(operator))
    assert np.linalg.norm(inside.conj().T @ state.data) == pytest.approx(1)
    levels = np.linalg.eigvalsh(inside.conj().T @ dense.matrix(operator) @ inside)
    np.testing.assert_allclose(levels, np.linalg.eigvalsh(dense.matrix(tapered.hamiltonian)))


def projector_of_parent(tapered, parent):
    space = SectorSpace.from_sector(find_sector(tapered), parent.num_qubits)
    columns = np.zeros((2**parent.num_qubits, space.basis.shape[1]), dtype=complex)
    columns[space.states] = space.basis.toarray()
    return columns


@pytest.mark.parametrize(
    ("problem", "numbers", "message"),
    [
        (qt.models.ising(4), {"magnetization": 0}, "does not conserve the magnetization"),
        (qt.models.heisenberg(4, anisotropy=2), {"spin": 0}, "does not conserve the total spin"),
        (qt.models.heisenberg(4), {"momentum": 0}, "shift by one site changes it"),
        (qt.models.hubbard(4), {"momentum": 0}, "shift by one site changes it"),
        (qt.models.ising((3, 3), periodic=(True, False)), {"momentum": (0, 0)}, "one column"),
        (TORUS, {"momentum": 1}, "for each of its sides"),
        (qt.Problem(TORUS.hamiltonian), {"momentum": (0, 0)}, "needs the grid's shape"),
        (qt.models.ising(3), {"symmetries": {"ZZZ": 1}}, "ZZZ is no symmetry.* IIX"),
        (qt.models.ising(3), {"symmetries": {"XX": 1}}, "has 2 letters"),
        (qt.models.ising(3), {"symmetries": {"XXX": 0}}, "must be 1 or -1"),
        (RING, {"spin": 1}, "empty: spin is 2S.* even"),
        (RING, {"spin": 0.5}, "give 1 for 0.5"),
        (RING, {"spin": 8}, "empty"),
        (RING, {"spin": 0, "magnetization": 2}, "empty"),
        (RING, {"spin": 6, "momentum": 1}, "empty: no state .* momentum 1"),
        (RING, {"magnetization": 0, "symmetries": {"Z" * 6: 1}}, "empty"),
        (RING, {"magnetization": 2, "symmetries": {"X" * 6: 1}}, "do not commute"),
        (qt.models.heisenberg(5), {"symmetries": {"X" * 5: 1, "Z" * 5: 1}}, "do not commute"),
        (qt.models.heisenberg(30), {"magnetization": 0, "symmetries": {"Z" * 30: 1}}, "empty"),
        (RING, {"momentum": np.pi}, "no angle"),
        (RING, {"irrep": "A1"}, "irrep|point group"),
        (qt.example("h2"), {"spin": 4}, "empty"),
        (qt.example("h2"), {"electrons": (1, 1), "magnetization": 2}, "empty"),
        (qt.Problem(qt.example("h2").hamiltonian), {"spin": 0}, "give electrons too"),
        (qt.Problem(np.eye(3)), {"magnetization": 0}, "does not fill its qubits"),
        (qt.taper(qt.example("h2")), {"spin": 2}, "before taper"),
    ],
)
def test_a_missing_symmetry_or_an_empty_sector_is_refused(problem, numbers, message):
    with pytest.raises(ValueError, match=message):
        problem.in_sector(**numbers)


def test_collective_terms_conserve_the_total_spin():
    pairs = itertools.combinations(range(4), 2)
    twisting = SparsePauliOp.from_sparse_list([("ZZ", pair, 0.3) for pair in pairs], 4)
    problem = qt.Problem(qt.models.heisenberg(4, field=0.5).hamiltonian + twisting)
    assert_spans(problem.in_sector(spin=2), (symmetries.spin_squared(4), 2))


def test_a_given_state_is_projected_onto_the_sector():
    ring = qt.models.heisenberg(lattices.j1_j2(6, 0.3))
    problem = ring.in_sector(momentum=0)
    with pytest.warns(qt.QPEWarning, match="0.5 of the state lies outside"):
        result = qt.estimate_energy(problem, "010101", precision=0.02, seed=1)
    basis = symmetries.joint_eigenspace((symmetries.permutation([1, 2, 3, 4, 5, 0]), 1))
    levels = symmetries.levels_in(ring.hamiltonian, basis)
    assert all(any(dense.holds(peak, level) for level in levels) for peak in result.peaks)
    with pytest.raises(ValueError, match="wholly outside"):
        qt.estimate_energy(ring.in_sector(momentum=1), "010101", precision=0.02)


def test_a_saved_problem_keeps_its_sector_and_its_grid(tmp_path):
    problem = TORUS.in_sector(momentum=(1, 2), symmetries={"X" * 6: -1})
    problem.save(tmp_path / "problem.json")
    loaded = qt.load(tmp_path / "problem.json")
    np.testing.assert_allclose(projector(loaded), projector(problem))
    assert "momentum (0, 1), XXXXXX = -1" in str(
        qt.plan_energy(loaded.in_sector(momentum=(0, 1)), precision=0.1)
    )


def write_fermions(matrix):
    """Pauli terms that are known to come from ladder operators."""
    return qt.Problem(PauliSum(SparsePauliOp.from_operator(matrix), fermionic=True))


def test_a_kitaev_ring_has_the_momentum_of_fermions():
    up = [symmetries.creation(5, site) for site in range(5)]
    bonds = sum(0.6 * up[i - 1] @ up[i] - up[i - 1] @ up[i].T for i in range(5))
    ring = write_fermions(bonds + bonds.T)
    shift = symmetries.fermion_permutation([1, 2, 3, 4, 0])
    assert_spans(ring.in_sector(momentum=1), (shift, np.exp(2j * np.pi / 5)))
    broken = bonds + 0.1 * up[0] @ up[1]
    with pytest.raises(ValueError, match="no such momentum"):
        write_fermions(broken + broken.T).in_sector(momentum=1)
    with pytest.raises(ValueError, match="give electrons too"):
        ring.in_sector(magnetization=1)


def test_a_hubbard_ring_with_a_flux_and_a_field_has_momenta_and_spins():
    up = np.reshape([symmetries.creation(6, mode) for mode in range(6)], (2, 3, 64, 64))
    numbers = up @ up.swapaxes(2, 3)
    hops = sum(np.exp(0.3j) * row[i - 1] @ row[i].T for row in up for i in range(3))
    matrix = 4 * (numbers[0] @ numbers[1]).sum(0) + numbers[0].sum(0) - hops - hops.conj().T
    problem = write_fermions(matrix).in_sector(electrons=3, spin=1, momentum=2)
    conditions = [
        (symmetries.fermion_permutation([1, 2, 0, 4, 5, 3]), np.exp(4j * np.pi / 3)),
        (symmetries.electron_spin_squared(3), 3 / 4),
        (numbers[0].sum(0), 2),
        (numbers[1].sum(0), 1),
    ]
    assert_spans(problem, *conditions)
    lowest = symmetries.levels_in(problem.hamiltonian, symmetries.joint_eigenspace(*conditions))[0]
    assert dense.holds(qt.estimate_energy(problem, precision=0.02, seed=1), lowest)
    with pytest.raises(ValueError, match="does not conserve the total spin"):
        write_fermions(matrix + numbers[0, 0]).in_sector(electrons=3, spin=1)
