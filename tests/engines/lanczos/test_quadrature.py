"""The Lanczos engine keeps to its bounds, and the intervals to their confidence."""

import json

import numpy as np
import pytest
import scipy.linalg
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit._quadrature import Aim, Node, Quadrature
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.engines._choice import simulate
from qpe_toolkit.engines.lanczos import _engine
from qpe_toolkit.inference._peaks import FittedPeak, Reading
from qpe_toolkit.inference._true_levels import widen_to_true_levels
from qpe_toolkit.problems._problem import get_state
from tests import dense
from tests.dense import holds, reach

BITS, SHOTS = 12, 10**13
FIELDS = SparsePauliOp.from_sparse_list([("Z", [q], np.sin(q + 1)) for q in range(8)], 8)
ISING = qt.models.ising(8).hamiltonian + FIELDS
#: The Hamiltonian, the state, and the formula's time, order and steps.
FORMULAS = {
    "short steps": (ISING, "+-" * 4, 0.2, 2, 300),
    "many windings": (ISING, "+-" * 4, 1.5, 4, 40),
    "long steps": (ISING, "0+" * 4, 0.9, 2, 1),
    "first order": (ISING, "01" * 4, -0.3, 1, 5),
    "complex state": (ISING, "r0+1l-00", 0.2, 2, 3),
    "complex terms": (dense.random_sum(3, 8, 30), "0" * 8, 0.2, 2, 7),
}


def levels_of(unitary, state):
    form, basis = scipy.linalg.schur(unitary, output="complex")
    return np.angle(form.diagonal()) / (2 * np.pi) % 1, np.abs(state.conj() @ basis) ** 2


def around(differences):
    return np.abs((differences + 0.5) % 1 - 0.5)


def require_bounds(unitary, label, phases, weights):
    """Compare a quadrature that is still far from complete with the true levels."""
    aim, rng = Aim(0.02, 2.0**-BITS, 2.0**-BITS), np.random.default_rng(0)
    experiment = PhaseExperiment.from_arguments(unitary, BITS, label, "sine")
    outcome = simulate(experiment, SHOTS, "lanczos", rng, aim)
    bound, nodes = outcome.quadrature.bound, outcome.quadrature.nodes
    assert not all(node.converged for node in nodes)
    assert bound.weight < 0.3

    for node in nodes:
        if node.converged:
            assert weights[around(phases - node.phase) <= node.reach].sum() > node.weight / 2
        else:
            assert around(phases - node.phase - node.reach / 2).min() <= abs(node.reach) / 2
    places, masses = np.array([node[:2] for node in nodes]).T
    middles, radii = rng.random((2, 2000, 1)) * [[[1]], [[0.5]]]
    true = (around(phases - middles) <= radii) @ weights
    less, more = ((around(places - middles) <= radii + s * aim.bin / 20) @ masses for s in (-1, 1))
    assert (less - bound.weight <= true).all()
    assert (true <= more + bound.weight).all()

    signal = np.exp(2j * np.pi * np.outer(phases, np.arange(2**BITS))) * dense.window("sine", BITS)
    exact = weights @ np.abs(np.fft.fft(signal, norm="ortho")) ** 2
    found = np.array([outcome.counts[0].get(q, 0) for q in range(2**BITS)]) / SHOTS
    assert np.abs(found - exact).sum() / 2 <= bound.probability
    assert np.ptp(np.cumsum(found - exact)) <= bound.weight

    powers = [1, 2, 30, 500, 2**BITS - 1]
    tests = simulate(
        HadamardExperiment.from_arguments(unitary, powers, label), SHOTS, "lanczos", rng, aim
    )
    means = (np.exp(2j * np.pi * np.outer(powers, phases)) @ weights).view(float)
    errors = np.abs([counts.get(0, 0) / SHOTS for counts in tests.counts] - (1 + means) / 2)
    assert errors.max() <= tests.quadrature.bound.probability
    assert errors[:2].max() < 1e-5


@pytest.fixture(params=[80, 160])
def stopping(request, monkeypatch):
    """The bounds must hold wherever the iteration stops."""
    monkeypatch.setattr(_engine, "_FEWEST_NODES", request.param)
    monkeypatch.setattr(_engine.LanczosRun, "_measure_shortfall", lambda *_: 0)


@pytest.mark.usefixtures("stopping")
@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.slow
def test_the_bounds_hold_for_a_product_formula(name):
    h, label, time, order, steps = FORMULAS[name]
    state = get_state(qt.Problem(h, label)).to_vector()
    state = np.sqrt(0.7) * state + np.sqrt(0.3) * np.linalg.eigh(dense.matrix(h))[1][:, 0].real
    state /= np.linalg.norm(state)
    levels = levels_of(dense.layered_formula(h, time, order, steps), state)
    require_bounds(qt.Trotter(h, time, order=order, steps=steps), state, *levels)


@pytest.mark.usefixtures("stopping")
@pytest.mark.parametrize("h", [ISING, dense.random_sum(3, 8, 30)], ids=["real", "complex"])
def test_the_bounds_hold_for_a_walk(h):
    h = h[np.flatnonzero(h.paulis.x.any(axis=1) | h.paulis.z.any(axis=1))]
    cosines, basis = np.linalg.eigh(dense.matrix(h) / np.abs(h.coeffs).sum())
    state = basis[:, 0] + np.eye(256)[5]
    state /= np.linalg.norm(state)
    phases, weights = np.arccos(cosines) / (2 * np.pi), np.abs(state.conj() @ basis) ** 2
    require_bounds(
        qt.BlockEncoding(h).walk(), state, np.r_[phases, -phases], np.r_[weights, weights] / 2
    )


@pytest.mark.usefixtures("stopping")
def test_the_bounds_hold_for_a_matrix():
    rng = np.random.default_rng(1)
    phases = np.r_[0.9, 0.8 * rng.random(511)]
    weights = np.r_[0.5, rng.dirichlet(np.ones(511)) / 2]
    require_bounds(np.diag(np.exp(2j * np.pi * phases)), np.sqrt(weights), phases, weights)


LOWEST = np.linalg.eigvalsh(qt.models.heisenberg((2, 5)).hamiltonian.to_matrix().real)[0]


@pytest.mark.parametrize(
    ("method", "evolution"),
    [
        *(
            (method, "trotter")
            for method in ("textbook", "iterative", "robust", "minimum", "kitaev")
        ),
        *((method, "qubitization") for method in ("textbook", "robust", "minimum")),
    ],
)
@pytest.mark.slow
def test_every_method_finds_the_energy(method, evolution):
    ladder = qt.models.heisenberg((2, 5))
    options = {"min_weight": 0.6} if method == "kitaev" else {}
    result = qt.estimate_energy(
        ladder,
        precision=0.02,
        method=method,
        evolution=evolution,
        backend="lanczos",
        seed=2,
        **options,
    )
    assert result.engine == "lanczos"
    assert holds(result, LOWEST)
    assert reach(result) <= 0.02
    assert result.quadrature.weight <= 0.01


@pytest.mark.parametrize(
    ("h", "state", "energy"),
    [
        (SparsePauliOp(["ZI", "IZ"]), "11", -2),
        (SparsePauliOp(["ZI", "IZ", "ZZ"], [1, 1, -1]), "++", -3),
        (SparsePauliOp(["X", "Z"], [0.6, 0.8]), "0", -1),
        (SparsePauliOp("II", 3), "00", 3),
    ],
    ids=["an eigenstate", "at the edge of the walk", "two levels", "a constant"],
)
@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
def test_a_recurrence_that_ends_at_once(h, state, energy, evolution):
    options = {"precision": 0.01, "evolution": evolution, "seed": 0}
    result = qt.estimate_energy(h, state, backend="lanczos", **options)
    assert holds(result, energy)
    assert result.counts == qt.estimate_energy(h, state, backend="spectral", **options).counts


def test_a_phase():
    result = qt.estimate_phase(
        np.diag([1j, -1]), [0.8, 0.6], precision=1e-3, backend="lanczos", seed=0
    )
    assert result.interval[0] < 0.25 < result.interval[1]
    assert result.quadrature.probability < 0.01


def test_auto_takes_it_only_where_the_exact_routes_are_slow():
    assert qt.estimate_energy(qt.models.ising(8), precision=1e-4, seed=0).engine == "spectral"
    result = qt.estimate_energy(qt.models.ising(14), precision=1e-4, seed=0)
    assert result.engine == "lanczos"
    assert holds(result, 1 - 1 / np.sin(np.pi / 58))


def test_jobs_that_must_be_exact_refuse_it():
    h = qt.models.ising(2)
    calls = [
        lambda **options: qt.phase_distribution(qt.Trotter(h, 1), 3, "00", **options),
        lambda **options: qt.evolve(h, None, 1, error=0.1, **options),
        lambda **options: qt.hadamard_test(qt.Trotter(h, 1), "00", **options),
        lambda **options: qt.expectation(h, "00", **options),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="only to estimate an energy or a phase"):
            call(backend="lanczos")


def test_the_bound_is_reported_and_stored(tmp_path):
    ladder, record = qt.models.heisenberg((2, 5)), tmp_path / "job.json"
    result = qt.estimate_energy(ladder, precision=0.02, backend="lanczos", seed=0, record=record)
    assert f"at most {result.quadrature.weight:.2g} in the weight" in str(result)
    result.save(tmp_path / "result.json")
    for again in (qt.load_result(tmp_path / "result.json"), qt.resume(record)):
        assert (again.quadrature, again.peaks) == (result.quadrature, result.peaks)
    bare = result.plan.analyze(result.counts, noisy=False)
    assert result.interval[0] < bare.interval[0] < bare.interval[1] < result.interval[1]
    exact = qt.estimate_energy(ladder, precision=0.02, backend="spectral", seed=0)
    exact.save(tmp_path / "exact.json")
    assert exact.quadrature is None
    assert json.loads((tmp_path / "exact.json").read_text())["quadrature"] is None


def test_an_unconverged_node_is_never_a_peak(monkeypatch):
    monkeypatch.setattr(_engine.LanczosRun, "_measure_shortfall", lambda *_: 0)
    levels, basis = np.linalg.eigh(dense.matrix(ISING))
    state = basis[:, 0] + np.eye(256)[5]
    state /= np.linalg.norm(state)
    monkeypatch.setattr(_engine, "_FEWEST_NODES", 50)
    result = qt.estimate_energy(ISING, state, precision=0.003, backend="lanczos", seed=0)

    def false(peaks):
        return [peak for peak in peaks if not any(holds(peak, level) for level in levels)]

    assert len(false(result.plan.analyze(result.counts, noisy=False).peaks)) > 3
    assert not false(result.peaks)


def test_an_answer_on_an_unconverged_node_reaches_a_true_level():
    peaks = tuple(FittedPeak(position, 0.1, 1, 1) for position in (10, 50, 70, 80))
    nodes = (
        Node(0.9, 0.1, False, -0.05),
        Node(0.5, 0.7, True, 0.001),
        Node(0.3, 0.1, False, 0.02),
        Node(0.2, 0.1, False, 0.005),
    )
    quadrature = Quadrature(qt.QuadratureBound(3, 0.2, 0.2), nodes)
    reading = widen_to_true_levels(Reading(peaks, peaks[0]), quadrature, 100, mirror=True)
    assert [peak.ends[1] for peak in reading.peaks] == pytest.approx([15, 51.1, 81])
    assert "not converged" in reading.warnings[0]


def test_a_quadrature_that_will_not_converge_gives_way_or_warns(monkeypatch):
    monkeypatch.setattr(_engine, "_MOST_NODES", 30)
    options = {"precision": 0.01, "backend": "lanczos", "seed": 0}
    assert qt.estimate_energy(ISING, "+" * 8, **options).engine == "spectral"
    monkeypatch.setattr(
        "qpe_toolkit.engines.spectral._routes.Routes.estimate_seconds", lambda *_: np.inf
    )
    with pytest.warns(qt.QPEWarning) as caught:
        qt.estimate_energy(ISING, "+" * 8, **options)
    assert any("may hide a level" in str(warning.message) for warning in caught)


def test_a_long_run_waits_only_for_the_answer(monkeypatch):
    levels, basis = np.linalg.eigh(dense.matrix(ISING))
    state = basis[:, [0, 3, 120]] @ [0.2, 0.6, 0.3] + 0.7 * np.eye(256)[5]
    options = {"state": state / np.linalg.norm(state), "precision": 0.01, "backend": "lanczos"}
    thorough = qt.estimate_energy(ISING, seed=0, **options)
    monkeypatch.setattr(_engine, "_PATIENT_SECONDS", 0)
    quick = qt.estimate_energy(ISING, seed=0, **options)
    assert quick.quadrature.nodes < thorough.quadrature.nodes / 2
    assert quick.quadrature.weight > 0.01 > thorough.quadrature.weight
    assert holds(quick, levels[0])
    assert reach(quick) <= 0.01


def hard_spectrum(kind, rng):
    """Return levels and weights, the lowest heavy level first. A dense background lies above."""
    levels, weights = {
        "light": ([-1, -0.9], [0.021, 0.5]),
        "lighter below": ([-0.9, -0.95, -1], [0.5, 0.004, 0.001]),
        "close": ([-1, -1 + 2e-3 * rng.random() ** 3], [0.1, 0.4]),
    }[kind]
    count = 512 - len(levels)
    rest = (1 - sum(weights)) * rng.dirichlet(np.ones(count))
    return np.r_[levels, rng.uniform(-0.8, 1, count)], np.r_[weights, rest]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["light", "lighter below", "close"])
@pytest.mark.parametrize("method", ["textbook", "robust", "minimum"])
@pytest.mark.filterwarnings("ignore:the interval's half-width")
def test_the_intervals_keep_their_confidence(method, kind):
    rng, misses, runs = np.random.default_rng(0), 0, 40 if method == "minimum" else 10
    for _ in range(runs):
        levels, weights = hard_spectrum(kind, rng)
        result = qt.estimate_energy(
            np.diag(levels),
            np.sqrt(weights),
            precision=1e-3,
            method=method,
            backend="lanczos",
            seed=rng,
        )
        assert result.engine == "lanczos"
        # The robust fit cannot always place a light level beside so much clutter, on any engine.
        assert reach(result) <= 1e-3 or (method, kind) == ("robust", "light")
        misses += not any(holds(result, level) for level in levels[levels <= levels[0] + 2e-3])
    assert misses <= 0.05 * runs + 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["textbook", "minimum"])
def test_long_steps_keep_their_confidence(method):
    water, options = qt.example("h2o"), {"precision": 1.6e-3, "trotter_error": "estimate"}
    lowest = qt.estimate_energy(water, precision=1e-5, seed=0).energy
    results = [
        qt.estimate_energy(water, method=method, backend="lanczos", seed=seed, **options)
        for seed in range(12)
    ]
    assert results[0].plan.unitary.steps < 10
    assert sum(holds(result, lowest) for result in results) >= 11
