"""Fermionic steps and Hamming-weight phasing, against dense algebra from their definitions."""

import itertools

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import qpe_toolkit as qt
from qpe_toolkit.evolution.product_formulas._trotter import get_fragments
from qpe_toolkit.gates._block import CircuitBlock
from tests import dense
from tests.few_states import FewStates, count_toffolis
from tests.molecules import annihilators


def free(matrix):
    a = annihilators(len(matrix))
    return sum(matrix[p, q] * a[p].T @ a[q] for p, q in np.argwhere(matrix))


def random_lattice(seed, size=5):
    """Complex hopping, fields, and interactions between all densities."""
    rng = np.random.default_rng(seed)
    hopping = (rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))) / 2
    hopping *= rng.random((size, size)) < 0.5
    hopping[0, -1] = 0.3 + 0.4j
    kinetic = free(hopping + hopping.conj().T)
    signs = [np.eye(2**size) - 2 * a.T @ a for a in annihilators(size)]
    potential = sum(rng.normal() / 2 * p @ q for p, q in itertools.combinations(signs, 2))
    return SparsePauliOp.from_operator(kinetic + potential, atol=1e-13), kinetic, potential


def spinless(bonds, size):
    hopping = np.zeros((size, size))
    hopping[tuple(np.transpose(bonds))] = -1
    densities = [a.T @ a for a in annihilators(size)]
    potential = sum(1.5 * densities[p] @ densities[q] for p, q in bonds)
    return SparsePauliOp.from_operator(free(hopping + hopping.T) + potential, atol=1e-13)


def apply_gates(circuit, vector, seed=0):
    """Run gate by gate with random outcomes, from ancillas in 0, and return all but those."""
    run = FewStates(circuit.num_qubits, range(len(vector)), vector, seed).run(circuit)
    return run.project(len(vector).bit_length() - 1)


SQUARES = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
PROBLEMS = {
    "lattice": (lambda: random_lattice(0)[0], "fermionic"),
    "Hubbard": (lambda: qt.models.hubbard(3, periodic=True), "fermionic"),
    "free": (lambda: qt.models.hubbard(3, interaction=0), "fermionic"),
    "atomic": (lambda: qt.models.hubbard(2, hopping=0), "plaquettes"),
    "H2": (lambda: qt.example("h2"), "fermionic"),
    "H3": (
        lambda: qt.molecule("H 0 0 0; H 0 0 1; H 0 0.4 2.1", basis="sto-3g", spin=1),
        "fermionic",
    ),
    "squares": (lambda: spinless(SQUARES, 6), "plaquettes"),
    "Hubbard bonds": (lambda: qt.models.hubbard(3), "plaquettes"),
    "one bond": (lambda: qt.models.hubbard(2, interaction=0), "plaquettes"),
}
EACH = pytest.mark.parametrize("name", PROBLEMS)


def make_formula(name, time=0.3, **options):
    make_problem, splitting = PROBLEMS[name]
    return qt.Trotter(make_problem(), time, splitting=splitting, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_the_interaction_and_all_of_the_hopping(seed):
    h, kinetic, potential = random_lattice(seed)
    step = dense.unitary_of(qt.Trotter(h, 0.4, splitting="fermionic").circuit())
    definitions = [
        expm(-0.2j * outer) @ expm(-0.4j * inner) @ expm(-0.2j * outer)
        for outer, inner in itertools.permutations([kinetic, potential])
    ]
    assert min(dense.distance(step, definition) for definition in definitions) < 1e-10


def test_a_step_of_plaquettes_is_their_exponentials():
    hopping = np.zeros((2, 6, 6))
    for layer, bonds in enumerate([[(0, 1), (1, 4), (3, 4), (0, 3), (2, 5)], [(1, 2), (4, 5)]]):
        hopping[layer][tuple(np.transpose(bonds))] = -1
    h = spinless(SQUARES, 6)
    parts = [free(layer + layer.T) for layer in hopping]
    parts.append(h.to_matrix() - sum(parts))
    step = dense.unitary_of(qt.Trotter(h, 0.4, order=1, splitting="plaquettes").circuit())
    products = [
        np.linalg.multi_dot([expm(-0.4j * part) for part in order])
        for order in itertools.permutations(parts)
    ]
    assert min(dense.distance(step, product) for product in products) < 1e-10


def test_a_step_of_a_molecule_is_the_exponentials_of_its_factors():
    rng = np.random.default_rng(0)
    one_body, first, second = (matrix + matrix.T for matrix in rng.normal(size=(3, 2, 2)))
    second -= first * np.sum(first * second) / np.sum(first**2)
    first, second = sorted([first, second], key=np.linalg.norm, reverse=True)
    two_body = np.multiply.outer(first, first) - np.multiply.outer(second, second)
    problem = qt.from_integrals(one_body, two_body, electrons=2)
    centred = [free(np.kron(np.eye(2), f)) - np.trace(f) * np.eye(16) for f in (first, second)]
    squares = [centred[0] @ centred[0] / 2, -centred[1] @ centred[1] / 2]
    rest = problem.hamiltonian.to_matrix() - sum(squares)
    step = dense.unitary_of(qt.Trotter(problem, 0.1, order=1, splitting="fermionic").circuit())
    product = expm(-0.1j * squares[1]) @ expm(-0.1j * squares[0]) @ expm(-0.1j * rest)
    assert dense.distance(step, product) < 1e-10


@EACH
@pytest.mark.parametrize(("order", "steps"), [(1, 3), (2, 1), (2, 3), (4, 2)])
def test_the_bound_holds_and_the_engine_has_the_circuit(name, order, steps):
    formula = make_formula(name, 0.15, order=order, steps=steps)
    gates = dense.unitary_of(formula.circuit())
    exact = expm(-0.15j * formula.hamiltonian.to_matrix())
    assert dense.distance(gates, exact) <= formula.error_bound() + 1e-11
    start = dense.random_state(1, formula.num_qubits)
    found = qt.phase_distribution(formula, 3, start, backend="spectral")
    assert found == pytest.approx(qt.phase_distribution(gates, 3, start), abs=1e-9)


@pytest.mark.parametrize("name", ["Hubbard", "Hubbard bonds", "lattice", "squares"])
def test_the_bound_of_a_lattice_is_not_far_from_the_truth(name):
    formula = make_formula(name, 0.01)
    error = dense.distance(
        dense.unitary_of(formula.circuit()), expm(-0.01j * formula.hamiltonian.to_matrix())
    )
    assert error <= formula.error_bound() < 12 * error


@EACH
@pytest.mark.parametrize("synthesis", ["lean", "ladder", "hamming"])
@pytest.mark.parametrize("order", [1, 2])
def test_control_phase_and_counts(name, synthesis, order):
    unitary = dense.unitary_of(make_formula(name, order=order).circuit())
    formula = make_formula(name, order=order, synthesis=synthesis)
    check_powers(formula, unitary, 3)


def check_powers(formula, unitary, power):
    start = dense.random_state(2, 1 + formula.num_system_qubits)
    expected = start.reshape(-1, 2).copy()
    expected[:, 1] = np.linalg.matrix_power(unitary, power) @ expected[:, 1]
    assert apply_gates(formula.controlled(power), start) == pytest.approx(expected.ravel())
    backward = formula.backward_power(power)
    kickback = formula.phase_kickback(power)
    if backward.denominator == 1:
        # The identity term is not run backward.
        traceless = unitary * np.exp(1j * formula.constant * formula.time)
        expected = np.linalg.matrix_power(traceless, -int(backward)) @ expected
        assert apply_gates(kickback, start) == pytest.approx(expected.ravel())
    assert formula.phase_kickback_count(power).toffoli == count_toffolis(kickback)
    static = formula.static_form
    assert static.phase_kickback_count(power) == CircuitBlock(static.phase_kickback(power)).counts()


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("model", ["ising", "heisenberg"])
def test_phasing_a_magnet_changes_no_operator(model, static):
    magnet = getattr(qt.models, model)(5, periodic=True)
    formula = qt.Trotter(magnet, 0.37, synthesis="hamming")
    unitary = dense.unitary_of(qt.Trotter(magnet, 0.37).circuit())
    check_powers(formula.static_form if static else formula, unitary, 2)


@pytest.mark.parametrize("count", [3, 4, 6, 7, 64, 100])
def test_equal_angles_take_fewer_toffolis_than_terms_and_a_rotation_for_each_bit(count):
    fields = SparsePauliOp.from_sparse_list([("X", [q], (-1) ** q) for q in range(count)], count)
    gates = qt.Trotter(fields, 0.37, synthesis="hamming").circuit().count_ops()
    assert (gates["ccx"], gates["p"]) == (count - count.bit_count(), count.bit_length())


def test_a_square_lattice_has_two_layers_of_plaquettes_and_campbells_counts():
    """arXiv:2012.09238: 12 T gates and 4 rotations for each site and step."""
    lattice = qt.models.hubbard((6, 6), interaction=8, periodic=True)
    formula = qt.Trotter(lattice, 0.01, splitting="plaquettes")
    assert get_fragments(formula).sizes == [36, 36, 36]
    step = formula.phase_kickback_count(6) + formula.phase_kickback_count(4) * -1
    assert step.t <= 12 * 36
    assert step.rotations - step.t == 4 * 36


@pytest.mark.parametrize("synthesis", ["lean", "hamming"])
def test_the_time_may_be_a_parameter(synthesis):
    time = Parameter("t")
    circuit = make_formula("Hubbard bonds", time, steps=2, synthesis=synthesis).controlled(2)
    plain = make_formula("Hubbard bonds", 0.3, steps=2).controlled(2)
    start = dense.random_state(0, 7)
    assert apply_gates(circuit.assign_parameters([0.3]), start) == pytest.approx(
        dense.unitary_of(plain) @ start
    )


@pytest.mark.parametrize("splitting", ["fermionic", "plaquettes"])
@pytest.mark.parametrize("method", ["textbook", "minimum", "robust"])
def test_an_energy(splitting, method, tmp_path):
    problem = qt.models.hubbard((2, 2), interaction=4)
    options = {"splitting": splitting, "synthesis": "hamming", "method": method, "seed": 1}
    result = qt.estimate_energy(
        problem, precision=0.05, min_weight=0.2, exhaustive=False, **options
    )
    assert dense.holds(result, -2.1027485)  # Schumann, Ann. Phys. 11, 49 (2002)
    result.plan.save(tmp_path / "plan.json")
    assert qt.load_plan(tmp_path / "plan.json").resources() == result.plan.resources()


def test_the_energy_of_a_molecule():
    result = qt.estimate_energy(qt.example("h4"), precision=1.6e-3, splitting="fermionic", seed=1)
    assert dense.holds(result, dense.FULL_CI["h4"])
    assert result.plan.budget.proven


def test_a_plan_counts_its_own_circuit_which_aer_runs():
    magnet = qt.models.ising(3, periodic=True)
    plan = qt.plan_energy(
        magnet, precision=1.0, synthesis="hamming", method="minimum", min_weight=0.7
    )
    (circuit,) = plan.circuits()
    costs = plan.resources()
    assert (costs.qubits, costs.toffoli_gates) == (circuit.num_qubits, count_toffolis(circuit))
    assert dense.holds(plan.run(backend="aer", seed=1, exhaustive=False), -4)


@pytest.mark.parametrize("splitting", ["fermionic", "plaquettes"])
def test_evolve_gives_the_state_of_the_circuit(splitting):
    problem = qt.models.hubbard((2, 2))
    start = dense.random_state(0, 8)
    circuit = qt.evolution_circuit(problem, start, 0.2, error=0.01, splitting=splitting)
    found = qt.evolve(problem, start, 0.2, error=0.01, splitting=splitting).data
    assert found == pytest.approx(apply_gates(circuit, np.eye(256)[0]), abs=1e-9)
    assert np.linalg.norm(found - expm(-0.2j * problem.hamiltonian.to_matrix()) @ start) < 0.01


def test_evolve_takes_fermionic_steps_on_a_large_lattice():
    problem, start = qt.models.hubbard((2, 4)), "10" * 4 + "01" * 4
    found = qt.evolve(problem, start, 0.5, error=0.01).data
    assert found == pytest.approx(
        qt.evolve(problem, start, 0.5, error=0.01, splitting="fermionic").data
    )
    generator = -0.5j * problem.hamiltonian.to_matrix(sparse=True)
    assert (
        np.linalg.norm(found - expm_multiply(generator, Statevector.from_label(start).data)) < 0.01
    )


def test_many_strings_are_rotated_one_pair_of_orbitals_at_a_time():
    chain = qt.models.heisenberg(13)
    start = "01" * 6 + "0"
    found = qt.evolve(chain, start, 0.05, error=0.01, splitting="fermionic").data
    generator = -0.05j * chain.hamiltonian.to_matrix(sparse=True)
    assert (
        np.linalg.norm(found - expm_multiply(generator, Statevector.from_label(start).data)) < 0.01
    )


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (lambda: qt.models.ising(3), {}, "is neither a hop nor"),
        (lambda: SparsePauliOp(["XX", "ZI"]), {}, "make and remove pairs"),
        (lambda: qt.taper(qt.example("h2")), {}, "do not taper"),
        (lambda: qt.example("h2"), {"splitting": "plaquettes"}, "needs a lattice"),
        (lambda: random_lattice(0)[0], {"splitting": "plaquettes"}, "real hopping"),
        (lambda: qt.models.hubbard(2), {"ordering": "given"}, "is for Pauli terms"),
        (lambda: qt.models.hubbard(2), {"splitting": "orbital"}, "splitting must be"),
    ],
)
def test_what_has_no_fermionic_step_is_refused_by_name(problem, options, words):
    with pytest.raises(ValueError, match=words):
        qt.Trotter(problem(), 1.0, **{"splitting": "fermionic", **options}).circuit()


@pytest.mark.parametrize("option", [{"splitting": "fermionic"}, {"synthesis": "hamming"}])
def test_the_methods_for_devices_refuse_these_steps(option):
    for method, error in ("control_free", "bound"), ("robust", "extrapolate"):
        with pytest.raises(ValueError, match="needs splitting='pauli'"):
            qt.plan_energy(
                qt.models.hubbard(2), precision=0.1, method=method, trotter_error=error, **option
            )


@pytest.mark.slow
def test_the_steps_are_those_of_ffsim():
    import ffsim
    from ffsim.qiskit import ffsim_vec_to_qiskit_vec

    hopping = -np.eye(5, k=1) - np.eye(5, k=-1)
    model = ffsim.DiagonalCoulombHamiltonian(hopping, np.array([np.zeros((5, 5)), 4 * np.eye(5)]))
    sector = {"norb": 5, "nelec": (3, 2)}
    vector = ffsim.slater_determinant(5, ([0, 2, 4], [1, 3]))
    vector = ffsim.simulate_trotter_diag_coulomb_split_op(
        vector, model, 0.9, n_steps=3, order=1, **sector
    )
    # ffsim's order 1 is symmetric, with the hopping outside, as ours has it at this interaction.
    formula = qt.Trotter(qt.models.hubbard(5), 0.9, steps=3, splitting="fermionic")
    found = apply_gates(formula.circuit(), Statevector.from_label("0101010101").data)
    assert found == pytest.approx(ffsim_vec_to_qiskit_vec(vector, **sector), abs=1e-10)
