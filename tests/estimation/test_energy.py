import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from tests import dense
from tests.dense import FULL_CI, H1, holds, reach


@pytest.mark.parametrize(
    ("name", "backend"), [*((name, "auto") for name in FULL_CI), ("h2", "aer"), ("h2", "spectral")]
)
def test_molecules_reach_chemical_accuracy(name, backend):
    result = qt.estimate_energy(qt.example(name), precision=1.6e-3, backend=backend, seed=7)
    assert holds(result, FULL_CI[name])
    assert reach(result) <= 1.6e-3
    assert backend in ("auto", result.engine)


def test_the_critical_ising_chain():
    chain = qt.models.ising(10, coupling=-1, field=-1)
    result = qt.estimate_energy(chain, "+" * 10, precision=0.01, seed=0)
    assert holds(result, 1 - 1 / np.sin(np.pi / 42))
    assert reach(result) <= 0.01


@pytest.mark.parametrize("backend", ["aer", "spectral"])
@pytest.mark.parametrize(
    ("hamiltonian", "state", "energy"),
    [
        (SparsePauliOp(["I", "Z"], [-4, 0.5]), "1", -4.5),
        (SparsePauliOp(["ZI", "IZ"], [0.5, 0.25]), "11", -0.75),
        (SparsePauliOp(["ZI", "IZ"], [0.5, 0.25]), "00", 0.75),
        (SparsePauliOp(["ZI", "IZ"], [0.5, 0.25]), "01", 0.25),
        (H1, dense.superposition(H1, [1])[1], -1),
        (H1, None, -1),
        (SparsePauliOp("I", 0.5), None, 0.5),
        (SparsePauliOp("Z", 0), None, 0),
        (SparsePauliOp("Z", 1 + 1e-17j), "0", 1),
        (SparsePauliOp.from_sparse_list([("XZ", [0, 1], 1)], 2), "1+", -1),
    ],
)
def test_energies_that_go_wrong_elsewhere(hamiltonian, state, energy, backend):
    result = qt.estimate_energy(hamiltonian, state, precision=1e-3, backend=backend, seed=1)
    assert holds(result, energy)
    assert reach(result) <= 1e-3


def test_a_complex_coefficient_is_refused():
    with pytest.raises(ValueError, match="not Hermitian"):
        qt.estimate_energy(SparsePauliOp("Z", 1 + 0.1j), precision=0.1)


@pytest.mark.parametrize("as_matrix", [False, True])
@pytest.mark.parametrize(("scale", "constant"), [(1e-9, 0), (1e9, 0), (1, -700)])
def test_the_answer_does_not_depend_on_the_units(scale, constant, as_matrix):
    h = dense.random_sum(5)

    def estimate(h, precision):
        h = h.to_matrix() if as_matrix else h
        return qt.estimate_energy(h, precision=precision, backend="spectral", seed=1)

    plain, scaled = (
        estimate(h, 1e-3),
        estimate(scale * h + SparsePauliOp("III", constant), scale / 1e3),
    )
    assert (scaled.energy - constant) / scale == pytest.approx(plain.energy, abs=1e-4)
    assert holds(scaled, np.linalg.eigvalsh(dense.matrix(h))[0] * scale + constant)
    assert (scaled.plan.num_bits, scaled.plan.steps) == (plain.plan.num_bits, plain.plan.steps)


@pytest.mark.parametrize("wrap", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("backend", ["aer", "spectral"])
def test_a_matrix_s_padding_is_no_level(wrap, backend):
    matrix = np.array([[5, 1j, 0], [-1j, 6, 0.5], [0, 0.5, 8]])
    result = qt.estimate_energy(
        wrap(matrix), np.ones(3) / 3**0.5, precision=0.01, backend=backend, seed=2
    )
    levels = np.linalg.eigvalsh(matrix)
    assert [peak.energy for peak in result.peaks] == pytest.approx(levels, abs=0.01)
    assert holds(qt.estimate_energy(wrap(matrix), precision=0.01, seed=2), levels[0])


def test_every_peak_comes_with_its_weight_and_a_light_one_is_passed_over():
    h, weights = dense.random_sum(7, 3, 9), [0.008, 0.392, 0.35, 0.25]
    levels, state = dense.superposition(h, weights)
    result = qt.estimate_energy(h, state, precision=1e-3, seed=0)
    assert [peak.weight for peak in result.peaks] == pytest.approx(weights, abs=0.02)
    assert all(holds(peak, level) for peak, level in zip(result.peaks, levels, strict=False))
    assert holds(result, levels[1])
    assert holds(qt.estimate_energy(h, state, precision=1e-3, min_weight=0.005, seed=0), levels[0])


def test_a_far_light_level_does_not_wrap_to_the_bottom():
    for seed, far in enumerate(np.geomspace(1, 1e3, 25)):
        state = np.sqrt([1 - 0.0045, 0.0045])
        result = qt.estimate_energy(
            np.diag([0, far]), state, precision=0.01, backend="spectral", seed=seed
        )
        assert holds(result.peaks[0], 0)


def test_no_heavy_level_is_an_error():
    with pytest.raises(qt.NoLevelError, match="lower min_weight"):
        qt.estimate_energy(H1, "r", precision=0.01, min_weight=0.9, seed=0)


def test_one_seed_gives_one_result():
    first, again, other = (qt.estimate_energy(H1, precision=0.01, seed=s) for s in (1, 1, 2))
    assert (first.energy, first.counts) == (again.energy, again.counts)
    assert first.counts != other.counts


def test_a_plan_s_circuits_can_be_run_elsewhere():
    plan = qt.plan_energy(H1, "0", precision=0.1)
    (circuit,) = plan.circuits()
    job = AerSimulator().run(dense.lowered(circuit), shots=plan.shots, seed_simulator=1)
    result = plan.analyze([job.result().get_counts()])
    assert holds(result, -1)
    assert [peak.weight for peak in result.peaks] == pytest.approx([0.1, 0.9], abs=0.02)
    assert plan.analyze(result.counts).interval == result.interval


@pytest.mark.parametrize(
    "counts", [[], [{}], [{"1": 5}], [{"0x7fffffff": 1}], [{0: 0.5}], [{0: -1}], [{0: 1}] * 2]
)
def test_counts_that_do_not_fit_the_plan_are_refused(counts):
    with pytest.raises(ValueError, match=r"counts|outcome"):
        qt.plan_energy(H1, precision=0.1).analyze(counts)


def test_counts_that_the_state_cannot_give_are_not_believed():
    plan = qt.plan_energy(qt.example("lih"), precision=1.6e-3)
    with pytest.warns(qt.QPEWarning, match="can have none"):
        result = plan.analyze([{200: 5500, 201: 5500}])
    assert holds(result, FULL_CI["lih"])


def test_a_precision_coarser_than_the_spectrum():
    result = qt.estimate_energy(H1, precision=1e3, seed=0)
    assert -1.41 < result.interval[0] <= -1 < result.interval[1] < 1.41


def test_aer_takes_very_many_shots():
    result = qt.estimate_energy(H1, precision=0.01, backend="aer", shots=10**8, seed=0)
    assert sum(result.counts[0].values()) == 10**8
    assert holds(result, -1)


#: The most basis states among which the check for a lower level diagonalises H.
LARGEST_DIAGONALISED = 128


@pytest.fixture
def diagonalised_sizes(monkeypatch):
    """Collect the size of every matrix that is given to an eigensolver of NumPy or SciPy."""
    sizes = []

    def watch(module, name):
        solve = getattr(module, name)

        def record_and_solve(matrix, *arguments, **options):
            sizes.append(np.shape(matrix)[-1])
            return solve(matrix, *arguments, **options)

        monkeypatch.setattr(module, name, record_and_solve)

    for name in ("eig", "eigh", "eigvals", "eigvalsh"):
        watch(np.linalg, name)
        watch(scipy.linalg, name)
    watch(scipy.linalg, "schur")
    for name in ("eigs", "eigsh", "lobpcg"):
        watch(scipy.sparse.linalg, name)
    return sizes


@pytest.mark.parametrize(
    ("make_problem", "start", "empty"),
    [
        # Each comment gives the number of basis states in the sector.
        (lambda: qt.example("lih"), "Hartree-Fock", 1),  # 225
        (lambda: qt.example("h2o"), "Hartree-Fock", 0),  # 441
        (lambda: qt.example("lih").hamiltonian, "Hartree-Fock", 0),  # 225
        (lambda: qt.models.hubbard(6), "mean-field", 0),  # 400
        (lambda: qt.models.hubbard(10), "mean-field", 0),  # 63,504
        (lambda: qt.models.heisenberg(12), "cluster mean field", 0),  # 924
        (lambda: qt.models.heisenberg(16), "cluster mean field", 0),  # 12,870
        (lambda: qt.models.ising(12), "cluster mean field", 0),  # 4,096
    ],
    ids=["lih", "h2o", "lih-terms", "hubbard6", "hubbard10", "spins12", "spins16", "ising12"],
)
def test_what_planning_diagonalises_does_not_grow_with_the_sector(
    diagonalised_sizes, make_problem, start, empty
):
    # No state is given, so the search for a start is watched too.
    plan = qt.plan_energy(make_problem(), precision=0.1)
    assert start in plan.problem.state_description
    # Determinants that a symmetry mixes enter together, so a place may stay empty.
    assert max(diagonalised_sizes) == LARGEST_DIAGONALISED - empty
    assert plan.num_bits < 14


def test_planning_diagonalises_the_whole_of_a_small_sector(diagonalised_sizes):
    qt.plan_energy(qt.example("h4"), precision=0.1)
    assert max(diagonalised_sizes) == math.comb(4, 2) ** 2


def test_planning_for_a_hundred_spins_diagonalises_only_clusters(diagonalised_sizes):
    plan = qt.plan_energy(qt.models.ising(100), precision=0.1)
    assert max(diagonalised_sizes) == 2**6
    assert plan.num_bits < 14


def test_planning_from_a_given_state_diagonalises_nothing(diagonalised_sizes):
    lih = qt.example("lih")
    state = lih.initial_state
    diagonalised_sizes.clear()
    low, high = qt.plan_energy(lih, state, precision=1.6e-3).energy_range
    assert diagonalised_sizes == []
    assert low < FULL_CI["lih"] < high < low + 10


def test_a_gap_makes_the_circuit_shallower():
    plain, gapped = (
        qt.plan_energy(qt.example("lih"), precision=1.6e-3, gap=g) for g in (None, 0.1)
    )
    assert 8 * gapped.time * 2**gapped.num_bits < plain.time * 2**plain.num_bits


@pytest.mark.parametrize(
    "choice",
    [
        {"energy_range": (-2.0, 2.0)},
        {"time": 1.0},
        {"order": 1},
        {"order": 4},
        {"steps": 500},
        {"num_bits": 12},
        {"shots": 20_000},
        {"window": qt.Window("uniform")},
        {"window": qt.Window("kaiser")},
    ],
)
def test_each_choice_can_be_overridden(choice):
    result = qt.estimate_energy(H1, "0", precision=0.01, seed=4, **choice)
    ((name, value),) = choice.items()
    assert getattr(result.plan, name) == value
    assert holds(result, -1)
    assert reach(result) <= 0.01


@pytest.mark.parametrize(
    "choice",
    [
        {"steps": 1},
        {"steps": 1, "order": 1},
        {"num_bits": 1},
        {"num_bits": 2},
        {"num_bits": 4},
        {"shots": 1},
        {"shots": 30},
        {"time": 5.0},
        {"energy_range": (0, 1.7)},
        {"energy_range": (-1.0, 1.0)},
    ],
)
def test_a_bad_choice_widens_the_interval_and_says_so(choice):
    with pytest.warns(qt.QPEWarning):
        result = qt.estimate_energy(H1, "+", precision=1e-3, seed=1, **choice)
    assert result.warnings
    assert holds(result, -1) or ("shots" in choice and holds(result, 1))


def test_a_tight_range_that_is_right_is_accepted():
    result = qt.estimate_energy(H1, "+", precision=1e-3, energy_range=(-1.1, 1.1), seed=1)
    assert holds(result, -1)
    assert reach(result) <= 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"precision": 0},
        {"precision": 1e-30},
        {"precision": float("nan")},
        {"confidence": 1},
        {"gap": -1},
        {"min_weight": 0},
        {"method": "x"},
        {"evolution": "x"},
        {"backend": "x"},
        {"trotter_error": "x"},
        {"taper": "no"},
        {"synthesis": "x"},
        {"shots": 0},
        {"seed": -1},
        {"colour": 1},
        {"energy_range": (1, 0)},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        qt.estimate_energy(H1, **{"precision": 0.1, **options})
