"""Means, correlation functions and density matrices from shared shots, against dense algebra."""

import dataclasses
import itertools

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from tests import dense, molecules, symmetries

MANY = {"backend": "spectral", "shots": 10**7, "seed": 1}


def assert_within_errors(values, errors, expected, largest_error=0.01):
    assert errors.max() < largest_error
    assert (np.abs(values - expected) <= 5 * errors + 1e-9).all()


def find_mean(matrix, vectors):
    return np.mean([np.vdot(vector, matrix @ vector) for vector in vectors])


def find_density_matrices(vectors, qubits):
    """Return γ by spin, and Γ for each pair of spins."""
    ladders = np.array([[symmetries.creation(qubits.size, q).T for q in row] for row in qubits])
    once = np.einsum("xpij,nj->nxpi", ladders, vectors)
    twice = np.einsum("ysij,nxqj->nysxqi", ladders, once)
    one_body = np.einsum("nxqi,nxpi->xpq", once.conj(), once)
    two_body = np.einsum("nyrxpi,nysxqi->xypqrs", twice.conj(), twice)
    return one_body / len(vectors), two_body / len(vectors)


def assert_has_densities(result, vectors, qubits):
    one_body, two_body = find_density_matrices(np.array(vectors), qubits)
    expected = {
        "one_body": one_body.sum(axis=0),
        "one_body_by_spin": one_body,
        "two_body": two_body.sum(axis=(0, 1)),
        "two_body_by_spin": two_body[[0, 0, 1], [0, 1, 1]],
    }
    for name, matrix in expected.items():
        assert getattr(result, name).shape == matrix.shape
        assert_within_errors(getattr(result, name), getattr(result, f"{name}_errors"), matrix)


@pytest.mark.parametrize("grouping", ["commuting", "qubitwise"])
def test_each_observable_gets_its_own_mean(grouping):
    observables = [scale * dense.random_sum(seed) for seed, scale in enumerate([1, 1e-200, 1e200])]
    observables += [dense.matrix(dense.random_sum(5)), SparsePauliOp("III", 2.5)]
    states = [dense.random_state(seed, 3) for seed in range(2)]
    estimates = qt.expectations(observables, states, grouping=grouping, **MANY)
    assert len(estimates) == 5
    for estimate, observable in zip(estimates[:-1], observables[:-1], strict=True):
        matrix = observable if isinstance(observable, np.ndarray) else dense.matrix(observable)
        assert isinstance(estimate, qt.Estimate)
        assert estimate.shots == 10**7
        assert abs(estimate.value - find_mean(matrix, states)) <= 4 * estimate.std_error
        assert estimate.std_error < 0.01 * np.abs(matrix).max()
    assert (estimates[-1].value, estimates[-1].std_error) == (2.5, 0)


def test_the_shots_are_shared():
    first, second, total = qt.expectations(
        [SparsePauliOp("ZI"), SparsePauliOp("IZ"), SparsePauliOp(["ZI", "IZ"])],
        Statevector([0, 0.6, 0.8, 0]),
        seed=1,
    )
    assert first.value == pytest.approx(-second.value, abs=1e-14)
    assert first.std_error == pytest.approx(0.96 / 100, rel=0.02)
    assert total.std_error < first.std_error / 10


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qt.expectations(dense.H1, "0"), TypeError, "must be a list"),
        (lambda: qt.expectations([], "0"), ValueError, "list of some"),
        (lambda: qt.expectations([dense.H1]), ValueError, "give a state"),
        (lambda: qt.expectations([dense.H1, SparsePauliOp("XX")], "0"), ValueError, "2 qubits"),
        (lambda: qt.expectations([1j * dense.H1], "0"), ValueError, "not Hermitian"),
        (lambda: qt.expectations([dense.H1], "0", shots=3), ValueError, "at least 4"),
        (lambda: qt.correlations([dense.H1], "00"), ValueError, "the state has 2"),
        (lambda: qt.correlations([dense.H1], ["0", "00"]), ValueError, "one width"),
        (lambda: qt.density_matrices(qt.models.ising(2)), ValueError, "hold no electrons"),
        (lambda: qt.density_matrices(qt.example("h2"), level=1), ValueError, "LevelsResult"),
        (lambda: qt.density_matrices(qt.models.hubbard(40)), qt.TooLargeError, "two_body=False"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("connected", [False, True])
def test_correlations_of_vectors_that_are_not_hermitian(connected):
    left, right = (
        [[dense.random_sum(i + k) + 1j * dense.random_sum(9 + i) for k in (0, 3)] for i in seeds]
        for seeds in ([0, 1], [2, 4, 5])
    )
    states = [dense.random_state(1, 3)]
    result = qt.correlations(left, states[0], others=right, connected=connected, **MANY)
    expected = np.zeros((2, 3), dtype=complex)
    for i, j, k in itertools.product(range(2), range(3), range(2)):
        a, b = dense.matrix(left[i][k]).conj().T, dense.matrix(right[j][k])
        expected[i, j] += find_mean(a @ b, states)
        expected[i, j] -= connected * find_mean(a, states) * find_mean(b, states)
    assert_within_errors(result.values, result.std_errors, expected, largest_error=0.1)


@pytest.mark.slow
def test_the_errors_of_connected_correlations_match_their_scatter():
    spin = qt.models.ising(2).operators.spin
    state = np.array([0.9, 0.2, 0.1, 0.14**0.5])
    operators = [spin("z", 0) + SparsePauliOp("II", 3), spin("z", 1), spin("x", 0)]
    results = [
        qt.correlations(operators, state, connected=True, backend="spectral", seed=seed)
        for seed in range(120)
    ]
    scatter = np.std([result.values for result in results], axis=0)
    np.testing.assert_allclose(results[0].std_errors, scatter, rtol=0.2)


def test_a_degenerate_level_is_averaged_over():
    ring = qt.models.heisenberg(4, periodic=True)
    triplet = qt.estimate_levels(ring, 2, precision=0.01, seed=1).filter_states(1, seed=1)
    spins = [ring.operators.spin("z", site) for site in range(4)]
    result = qt.correlations(spins, triplet, **MANY)
    vectors = np.linalg.eigh(dense.matrix(ring.hamiltonian))[1].T[1:4]
    matrices = list(map(dense.matrix, spins))
    expected = [[find_mean(a @ b, vectors) for b in matrices] for a in matrices]
    assert result.values.dtype == float
    assert_within_errors(result.values, result.std_errors, expected)
    (squared,) = qt.expectations([ring.operators.spin_squared], triplet, **MANY)
    assert abs(squared.value - 2) < 4 * squared.std_error < 0.01


@pytest.mark.parametrize("interleaved", [False, True])
def test_density_matrices_of_a_complex_state(interleaved):
    matrix = molecules.second_quantised(*molecules.random_integrals(1), interleaved)
    problem = qt.Problem(SparsePauliOp.from_operator(matrix), electrons=2)
    qubits = np.array([[0, 2], [1, 3]] if interleaved else [[0, 1], [2, 3]])
    state = dense.random_state(1, 4)
    assert_has_densities(qt.density_matrices(problem, state, **MANY), [state], qubits)


@pytest.mark.slow
@pytest.mark.parametrize("tapers", [False, True])
def test_density_matrices_of_a_filtered_level(tapers):
    problem = qt.models.hubbard(3, electrons=(2, 1))
    sector = np.flatnonzero(
        [(b & 7).bit_count() == 2 == 1 + (b >> 3).bit_count() for b in range(64)]
    )
    ground = np.zeros(64)
    ground[sector] = np.linalg.eigh(dense.matrix(problem.hamiltonian).real[sector][:, sector])[1][
        :, 0
    ]
    posed = qt.taper(problem) if tapers else problem
    qubits = np.arange(6).reshape(2, 3)
    options = MANY | {"shots": 2 * 10**6}
    filtered = qt.filter_state(posed, precision=0.01, seed=1)
    result = qt.density_matrices(filtered, **options)
    assert result.two_body.dtype == float
    assert_has_densities(result, [ground], qubits)
    levels = qt.estimate_levels(posed, 1, precision=0.01, seed=1)
    assert_has_densities(qt.density_matrices(levels, **options), [ground], qubits)
    states = levels.filter_states(seed=1)
    assert_has_densities(qt.density_matrices(posed, states, **options), [ground], qubits)


@pytest.mark.slow
def test_density_matrices_have_the_conventions_of_pyscf():
    from pyscf.fci import direct_spin1

    h, g, _ = molecules.random_integrals(2, size=4)
    problem = qt.from_integrals(h[0], g[0, 0], electrons=(2, 1)).in_sector(magnetization=1)
    _, vectors = direct_spin1.kernel(h[0], g[0, 0], 4, (2, 1), nroots=2)
    levels = qt.estimate_levels(problem, 2, precision=1e-3, seed=1)
    result = qt.density_matrices(levels, level=1, **MANY)
    one_body, two_body = direct_spin1.make_rdm12s(vectors[1], 4, (2, 1))
    assert_within_errors(result.one_body_by_spin, result.one_body_by_spin_errors, one_body)
    assert_within_errors(result.two_body_by_spin, result.two_body_by_spin_errors, two_body)
    _, two_body = direct_spin1.make_rdm12(vectors[1], 4, (2, 1))
    deviations = (result.two_body - two_body) / result.two_body_errors
    assert 0.7 < np.sqrt(np.mean(deviations**2)) < 1.3


def test_unrestricted_orbitals_have_no_sum_over_spins():
    h, g, _ = molecules.random_integrals(1, restricted=False)
    problem = qt.from_integrals(h, g[[0, 0, 1], [0, 1, 1]], electrons=(1, 1))
    result = qt.density_matrices(problem, "1001", two_body=False, **MANY)
    assert result.one_body is result.two_body_by_spin is None
    expected = [np.diag([1, 0]), np.diag([0, 1])]
    assert_within_errors(result.one_body_by_spin, result.one_body_by_spin_errors, expected)


CALLS = {
    "expectations": lambda **run: qt.expectations([dense.H1, SparsePauliOp("Y")], "+", **run),
    "correlations": lambda **run: qt.correlations([dense.H1], "+", connected=True, **run),
    "densities": lambda **run: qt.density_matrices(qt.example("h2"), two_body=False, **run),
}


def assert_same_result(loaded, result):
    assert type(loaded) is type(result)
    assert repr(loaded) == repr(result)
    for field in dataclasses.fields(result):
        np.testing.assert_array_equal(getattr(loaded, field.name), getattr(result, field.name))


@pytest.mark.parametrize("name", CALLS)
def test_results_are_saved_and_recorded(name, tmp_path):
    result = CALLS[name](backend="spectral", seed=1, record=tmp_path / "record.json")
    result.save(tmp_path / "result.json")
    assert_same_result(qt.load_result(tmp_path / "result.json"), result)
    assert_same_result(qt.resume(tmp_path / "record.json"), result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has noise")
@pytest.mark.parametrize("name", CALLS)
def test_paid_jobs_are_resumed(name, service):
    result = CALLS[name](backend="ibm_standin", shots=4000, record="record.json")
    assert len(service.submitted) == 2
    assert_same_result(qt.resume("record.json"), result)
