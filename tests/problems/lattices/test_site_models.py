"""Models of higher spins, bosons and nucleons, beside exact diagonalisation."""

import numpy as np
import pytest
from scipy.linalg import expm

import qpe_toolkit as qt
from tests import dense, lattices, sites

CODES = ["gray", "binary", "unary"]
SQUARE = [(0, 1), (2, 3), (0, 2), (1, 3)]


def check_ground(problem, matrix, precision=0.01, **options):
    result = qt.estimate_energy(problem, precision=precision, seed=1, **options)
    assert dense.holds(result, lattices.ground(matrix)[0])
    assert dense.reach(result) <= precision
    return result


@pytest.mark.parametrize("encoding", CODES)
def test_a_ring_of_eight_spins_of_one(encoding):
    ring = qt.models.spin_lattice(8, periodic=True, encoding=encoding)
    assert dense.holds(qt.estimate_energy(ring, precision=1e-3, seed=1), -11.336956)


@pytest.mark.slow
def test_a_ring_of_twelve_spins_of_one():
    ring = qt.models.spin_lattice(12, periodic=True)
    # Golinelli, Jolicœur and Lacaze, Phys. Rev. B 50, 3037 (1994).
    assert dense.holds(qt.estimate_energy(ring, precision=1e-3, seed=1), -16.869556)


@pytest.mark.parametrize("s", [0.5, 1, 1.5])
@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
def test_anisotropic_spins_in_a_field(s, evolution):
    options = {"anisotropy": 0.6, "single_ion": -0.4, "field": 0.7}
    model = qt.models.spin_lattice(4, s=s, periodic=True, **options)
    check_ground(model, sites.magnet(4, s, sites.ring(4), **options), evolution=evolution)


def test_five_bosons_on_five_sites():
    model = qt.models.bose_hubbard(5, bosons=5, max_occupation=5, periodic=True)
    matrix, _ = sites.bose_hubbard(5, sites.ring(5), 5, 4, 5)
    assert check_ground(model, matrix).cutoff.shift == 0


@pytest.mark.parametrize("taper", [False, True])
def test_three_nucleons_on_a_square(taper):
    triton = qt.models.nucleons((2, 2), numbers=(1, 0, 1, 1), two_body=-7, three_body=28)
    check_ground(triton, sites.nucleons(4, SQUARE, -7, 28), taper=taper)


@pytest.mark.parametrize("electrons", [1, 2])
def test_a_holstein_ring(electrons):
    model = sites.holstein_problem(3, electrons, 0.4, 4)
    check_ground(model, sites.holstein(3, electrons, 0.4, 4))


def test_oscillators_have_the_energy_of_their_normal_modes():
    model = qt.models.oscillators(3, levels=5, coupling=0.2, periodic=True)
    frequencies = np.sqrt(1 + 0.4 * np.cos(2 * np.pi * np.arange(3) / 3))
    result = qt.estimate_energy(model, precision=1e-3, seed=1)
    assert dense.holds(result, frequencies.sum() / 2)
    assert result.plan.steps >= 1


def test_a_small_chain_of_oscillators_is_the_same_as_a_matrix_and_as_sites():
    matrix = qt.models.oscillators(2, levels=3)
    encoded = qt.models.oscillators(2, levels=3, encoding="binary")
    assert not hasattr(matrix, "sites")
    assert np.allclose(
        dense.matrix(matrix.hamiltonian)[:9, :9], encoded.local_terms.to_matrix().toarray()
    )


@pytest.mark.parametrize("encoding", CODES)
def test_levels_count_no_unused_word(encoding):
    model = qt.models.spin_lattice(3, encoding=encoding)
    energies = np.linalg.eigvalsh(sites.magnet(3, 1, sites.chain(3)).toarray())
    wanted, degeneracies = np.unique(energies.round(8), return_counts=True)
    result = qt.estimate_levels(model, len(wanted), precision=0.05, seed=1)
    assert all(map(dense.holds, result.levels, wanted))
    assert [level.degeneracy for level in result.levels] == list(degeneracies)


@pytest.mark.slow
@pytest.mark.parametrize("numbers", [{"magnetization": 4}, {"spin": 2}, {"momentum": 1}])
def test_sectors_of_spins_of_one(numbers):
    spin = sites.spins(4, 1)
    totals = [sum(components).toarray() for components in zip(*spin, strict=True)]
    rows = np.arange(81)
    shift = np.eye(81)[:, rows % 27 * 3 + rows // 27]
    conditions = {
        "magnetization": totals[2] - 2 * np.eye(81),
        "spin": sum(total @ total for total in totals) - 2 * np.eye(81),
        "momentum": shift - 1j * np.eye(81),
    }
    (name,) = numbers
    penalty = conditions[name].conj().T @ conditions[name]
    wanted = np.linalg.eigvalsh(sites.magnet(4, 1, sites.ring(4)).toarray() + 100 * penalty)[0]
    model = qt.models.spin_lattice(4, periodic=True).in_sector(**numbers)
    assert wanted > -5.5
    assert dense.holds(qt.estimate_energy(model, precision=0.01, seed=1), wanted)


@pytest.mark.parametrize("encoding", CODES)
@pytest.mark.parametrize("ordering", ["auto", "given"])
def test_a_step_keeps_to_the_words_and_to_its_bound(encoding, ordering):
    pair = qt.Sites(spin=qt.Species.spins(2, s=1, encoding=encoding))
    (x0, y0, z0), (x1, y1, z1) = sites.spins(2, 1)
    twisted = pair.spin("x", 0) @ pair.spin("y", 1) + pair.spin("x", 0) @ pair.spin("x", 1)
    twisted += pair.spin("z", 0) @ pair.spin("z", 1) + pair.spin("y", 0) + pair.spin("x", 0)
    exact = expm(-0.3j * (x0 @ y1 + x0 @ x1 + z0 @ z1 + y0 + x0).toarray())
    formula = qt.Trotter(twisted, 0.3, order=2, ordering=ordering)
    used = sites.used_states([3, 3], encoding)
    block = dense.unitary_of(formula.circuit())[np.ix_(used, used)]
    assert np.allclose(block.conj().T @ block, np.eye(9))
    assert 1e-4 < dense.distance(block, exact) <= formula.error_bound()


@pytest.mark.parametrize("encoding", CODES)
@pytest.mark.parametrize("ordering", ["auto", "given"])
def test_each_layer_keeps_to_the_words(encoding, ordering):
    spin = qt.Sites(spin=qt.Species.spins(2, s=1, encoding=encoding)).spin
    model = 3 * spin("x", 0) + 2 * spin("x", 1) @ spin("z", 0)
    used = sites.used_states([3, 3], encoding)
    for layer in qt.commuting_layers(model, ordering=ordering):
        assert np.allclose(np.delete(layer.to_matrix()[:, used], used, axis=0), 0)


@pytest.mark.parametrize("encoding", CODES)
def test_the_start_has_only_words_with_its_bosons(encoding):
    model = qt.models.bose_hubbard(3, bosons=2, max_occupation=2, encoding=encoding)
    start = dense.final_state(qt.plan_energy(model, precision=0.1).problem.initial_state)
    has_two = sites.count(sites.annihilators([3] * 3)) == 2
    assert np.linalg.norm(start[sites.used_states([3] * 3, encoding)[has_two]]) == pytest.approx(1)


def test_a_state_with_an_unused_word_is_refused():
    with pytest.raises(ValueError, match="unused words"):
        qt.estimate_energy(qt.models.spin_lattice(2), "0011", precision=0.1)


@pytest.mark.parametrize(
    "build",
    [
        qt.models.spin_lattice,
        lambda size: qt.models.bose_hubbard(size, bosons=size),
        lambda size: qt.models.oscillators(size, levels=4, encoding="gray"),
        pytest.param(
            lambda size: qt.models.nucleons(size, numbers=(1, 0, 1, 1), two_body=-7, three_body=28),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_gates_of_a_step_grow_with_the_sites(build):
    short, long = (qt.Trotter(build(size), 0.01).circuit().count_ops()["cx"] for size in (10, 100))
    assert 9 < long / short < 12


@pytest.mark.parametrize("encoding", CODES)
def test_aer_agrees_with_the_spectral_engine(encoding):
    model = qt.models.spin_lattice(2, single_ion=0.3, encoding=encoding)
    formula = qt.Trotter(model, 0.7, steps=2)
    state = model.sites.encode([0, 2])
    slow, fast = (
        qt.phase_distribution(formula, 4, state, backend=name) for name in ("aer", "spectral")
    )
    assert slow.max() < 0.6
    assert np.allclose(slow, fast)


def test_the_operators_of_a_problem_measure_a_level():
    model = qt.models.spin_lattice(4)
    _, vectors = lattices.ground(sites.magnet(4, 1, sites.chain(4)))
    spin = sites.spins(4, 1)
    wanted = vectors[:, 0] @ spin[0][2] @ spin[1][2] @ vectors[:, 0]
    states = qt.estimate_levels(model, 1, precision=0.01, seed=1).filter_states(0, seed=1)
    operators = model.operators
    observables = [operators.spin("z", 0) @ operators.spin("z", 1), operators.spin_squared]
    means = qt.expectations(observables, states, shots=10**5, seed=1)
    assert (np.abs(means.values - [wanted, 0]) <= 4 * means.std_errors + 1e-3).all()


def test_a_vector_on_four_levels_needs_no_embedding():
    pair = qt.models.spin_lattice(2, s=1.5)
    _, vectors = lattices.ground(sites.magnet(2, 1.5, [(0, 1)]))
    mean = qt.expectation(pair, vectors[:, 0], seed=1)
    assert abs(mean.value + 3.75) < 4 * mean.std_error < 0.2


def test_means_drop_the_unused_words_of_a_state():
    z = qt.Sites(spin=qt.Species.spins(1, s=1)).spin("z", 0)
    for measure, operator in ((qt.expectations, z @ z), (qt.correlations, z)):
        with pytest.warns(qt.QPEWarning, match="0.25 of the state lies on unused words"):
            result = measure([operator], "++", seed=1)
        assert result.values.item() == pytest.approx(2 / 3, abs=0.02)


def test_correlations_of_bosons_pass_beyond_the_cut_off():
    mode = qt.Sites(mode=qt.Species.bosons(1, max_occupation=7))
    result = qt.correlations([mode.create(0)], mode.encode([7]), seed=1)
    assert result.values.item() == pytest.approx(8)


@pytest.mark.parametrize(("spin", "field"), [(0, 0.3), (4, 0.3), (4, -0.3)])
def test_a_total_spin_of_a_ferromagnet_in_a_field(spin, field):
    model = qt.models.spin_lattice(3, s=2, periodic=True, coupling=-1, field=field)
    result = qt.estimate_energy(
        model.in_sector(spin=spin), precision=0.01, exhaustive=False, seed=1
    )
    # On a triangle the exchange is half of S(S + 1) − 3s(s + 1).
    total = spin / 2
    assert dense.holds(result, 9 - total * (total + 1) / 2 - abs(field) * total)


def test_a_matrix_takes_no_operator_of_sites():
    pair = qt.models.spin_lattice(2)
    with pytest.raises(ValueError, match="whose qubits are no sites"):
        qt.dynamics(pair.local_terms.to_matrix(), "0010", [0], pair.sites.spin("z", 0), error=0.1)


def test_sites_evolve_as_their_matrix():
    model = qt.models.bose_hubbard(3, bosons=2, max_occupation=2)
    b = sites.annihilators([3] * 3)
    pairs = sum(mode.T @ mode.T @ mode @ mode for mode in b)
    exact = expm(-1j * (sites.hopping(b, sites.chain(3)) + 2 * pairs).toarray())[:, 2]
    final = qt.evolve(model, model.sites.encode([2, 0, 0]), 1.0, error=1e-4)
    assert np.linalg.norm(model.sites.restrict(final) - exact) < 1e-4


def test_a_problem_and_its_result_are_saved_whole(tmp_path):
    model = sites.holstein_problem(3, 1, 0.3, 3, "unary")
    model.save(tmp_path / "problem.json")
    opened = qt.load(tmp_path / "problem.json")
    assert opened.sites.species == model.sites.species
    result = check_ground(opened, sites.holstein(3, 1, 0.3, 3))
    result.save(tmp_path / "result.json")
    assert qt.load_result(tmp_path / "result.json").cutoff == result.cutoff


def test_refusals():
    for call, message in (
        (lambda: qt.models.bose_hubbard(2, bosons=7), "do not fit"),
        (lambda: qt.models.nucleons(2, numbers=(1, 1), two_body=1, three_body=1), "four flavours"),
        (lambda: qt.models.spin_lattice(4).in_sector(spin=1), "empty"),
        (lambda: qt.models.spin_lattice(4).in_sector(momentum=1), "no such momentum"),
        (lambda: qt.variational_state(qt.models.spin_lattice(2)), "built-in ansatz"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
