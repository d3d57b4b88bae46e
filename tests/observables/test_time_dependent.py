"""Evolution under H(t), against an ODE solver."""

import itertools

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import qpe_toolkit as qt
from tests import dense

X, Y, Z = map(SparsePauliOp, "XYZ")
T = Parameter("t")


def solved(parts, state, time, cuts=()):
    matrices = [dense.matrix(own) if isinstance(own, SparsePauliOp) else own for own, _ in parts]

    def slope(t, vector):
        return -1j * sum(f(t) * m @ vector for m, (_, f) in zip(matrices, parts, strict=True))

    state = np.asarray(state, dtype=complex)
    for span in itertools.pairwise([0, *cuts, time]):
        state = solve_ivp(slope, span, state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return state


def ramp(seed, num_qubits=3):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=3)
    functions = lambda t: 1 - t / 3, lambda t: a * t**2 / 9, lambda t: np.sin(2 * b * t + c)
    return [(dense.random_sum(3 * seed + k, num_qubits, 4), f) for k, f in enumerate(functions)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_random_ramp_keeps_to_its_error_and_not_far_below(seed):
    parts, state = ramp(seed, 1 + seed % 4), dense.random_state(seed, 1 + seed % 4)
    wanted = solved(parts, state, time := (3, -2)[seed % 2])
    for error in (3e-2, 1e-4, 1e-8):
        missed = np.linalg.norm(qt.evolve(parts, state, time, error=error).data - wanted)
        assert missed <= error
        assert missed > error / 20 or error > 1e-2


def test_landau_zener():
    parts, time = [(Z, lambda t: (t - 40) / 2), (X, lambda t: 0.3)], 80
    state = qt.evolve(parts, "0", time, error=1e-5)
    assert np.linalg.norm(state.data - solved(parts, [1, 0], time)) <= 1e-5
    assert state.probabilities()[0] == pytest.approx(np.exp(-2 * np.pi * 0.3**2), abs=0.02)


def test_every_form_of_one_hamiltonian():
    wanted = solved([(Z, lambda t: 0.7), (X, np.cos), (Y, np.sin)], [1, 0], 2)
    raising, spline = (X + 1j * Y) / 2, CubicSpline(t := np.linspace(0, 2, 400), np.cos(t))
    for form in (
        SparsePauliOp(["Z", "X", "Y"], np.array([0.7, T.cos(), T.sin()])),
        0.7 * Z + X * T.cos() - Y * (-T).sin(),
        [0.7 * Z, (X, spline), [Y, T.sin()]],
        ((dense.PAULIS["Z"], 0.7), (dense.PAULIS["X"], np.cos), (qt.Problem(Y), np.sin)),
        [
            (Z, 0.7),
            (raising, lambda t: np.exp(-1j * t)),
            (raising.adjoint(), lambda t: np.exp(1j * t)),
        ],
    ):
        assert np.linalg.norm(qt.evolve(form, "0", 2, error=1e-7).data - wanted) <= 1e-7


def test_matrices_of_any_size():
    parts = [(np.diag([0.0, 1, 3]), lambda t: t), (np.ones((3, 3)), np.cos)]
    state = qt.evolve(parts, [1, 0, 0], 2, error=1e-6)
    assert np.linalg.norm(state.data - np.append(solved(parts, [1, 0, 0], 2), 0)) <= 1e-6


@pytest.mark.parametrize(
    ("function", "cuts"),
    [
        (lambda t: 2.0 * (t > 2.503), [2.503]),
        (lambda t: abs(t - 1.01), [1.01]),
        (lambda t: 200 * np.exp(-(((t - 3.137) / 0.004) ** 2)), [3.1, 3.137, 3.17]),
        (np.sqrt, []),
        (lambda t: np.cos(64 * np.pi * t), []),
    ],
    ids=["jump", "kink", "pulse", "root", "stroboscopic"],
)
@pytest.mark.slow
def test_what_two_step_sizes_could_both_miss(function, cuts):
    parts = [(Z, lambda t: 0.2), (X, function)]
    for error in (1e-3, 1e-6):
        state = qt.evolve(parts, "0", 5, error=error)
        assert np.linalg.norm(state.data - solved(parts, [1, 0], 5, cuts)) <= error


@pytest.mark.parametrize("seed", range(3))
def test_the_circuit_and_aer_give_the_same_state(seed):
    parts = ramp(seed)
    state, circuit = (
        call(parts, "0+1", 1.5, error=1e-2) for call in (qt.evolve, qt.evolution_circuit)
    )
    assert np.allclose(dense.final_state(circuit), state.data, atol=1e-11)
    assert np.allclose(qt.evolve(parts, "0+1", 1.5, error=1e-2, backend="aer"), state, atol=1e-11)
    assert circuit.metadata["proven"] is False
    assert qt.evolution_circuit(X + Z, "0", 1, error=0.1).metadata["proven"] is True


def test_commuting_terms_take_one_step_and_the_identity_none():
    circuit = qt.evolution_circuit([(X, np.sin), (SparsePauliOp("I"), np.cos)], "0", 2, error=1e-9)
    wanted = np.exp(-1j * np.sin(2)) * dense.exact(X, 1 - np.cos(2))
    assert len(circuit.data) == 1
    assert dense.distance(dense.unitary_of(circuit), wanted) < 1e-9
    for call in (qt.evolve, lambda *a, **k: dense.final_state(qt.evolution_circuit(*a, **k))):
        phase = np.asarray(call(SparsePauliOp("I") * T, "0", 2, error=1e-9))[0]
        assert phase == pytest.approx(np.exp(-2j))
        assert np.allclose(call(X * T + Z, "1", 0, error=1e-9), [0, 1])


def test_dynamics_on_both_sides_of_zero():
    parts, state, observable = ramp(7), dense.random_state(7, 3), dense.random_sum(9)
    times = [2, -1, 0, 0.5, 2, 1]
    states = [solved(parts, state, time) if time else state for time in times]
    wanted = [np.vdot(own, dense.matrix(observable) @ own).real for own in states]
    result = qt.dynamics(parts, state, times, observable, error=1e-5)
    assert np.abs(result.values - wanted).max() <= result.error_bounds
    assert not result.proven
    assert "estimated, not proven" in repr(result)
    for backend in ("auto", "aer"):
        shots = qt.dynamics(
            parts, state, [1], observable, error=1e-3, shots=9000, seed=1, backend=backend
        )
        assert abs(shots.values[0] - wanted[-1]) < 4 * shots.std_errors[0]


def test_commutators_size_a_circuit_that_is_too_wide_to_simulate(monkeypatch):
    chain = [(qt.models.heisenberg(40), np.sin), (SparsePauliOp("I" * 39 + "X"), np.cos)]
    assert (
        qt.evolution_circuit(chain, "01" * 20, 0.5, error=0.1).metadata["sized_by"] == "commutators"
    )
    monkeypatch.setattr("qpe_toolkit.engines._propagation._MAX_QUBITS", 0)
    for parts in (ramp(1, 1), ramp(2, 2), [(X, lambda t: np.cos(9 * t))]):
        width = parts[0][0].num_qubits
        circuit = qt.evolution_circuit(parts, "0" * width, 1.5, error=1e-2)
        wanted = np.array([solved(parts, own, 1.5) for own in np.eye(2**width)]).T
        assert circuit.metadata["order"] == 2
        assert 1e-4 < dense.distance(dense.unitary_of(circuit), wanted) <= 1e-2


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        (X * T + Z * Parameter("g"), "one parameter, the time, but has g, t"),
        ([(X, lambda t: 1j * t)], "not Hermitian: at t ="),
        ([(X, lambda t: np.nan if t > 0.5 else 1)], "not finite at t = 0.5"),
        (X * (1 / T), "not finite at t = 0"),
        ([(X, lambda t: None)], "must give a number"),
        ([(np.sin, X)], "in that order"),
        ([(X, np.sin), SparsePauliOp("ZZ")], "one size"),
        ([(X, lambda t: hash(t * np.pi) % 7), Z], "varies too quickly"),
    ],
)
def test_refusals(hamiltonian, message, monkeypatch):
    monkeypatch.setattr("qpe_toolkit.evolution.product_formulas._smooth_pieces._MOST_CUTS", 200)
    with pytest.raises((ValueError, TypeError), match=message):
        qt.evolve(hamiltonian, "0", 1, error=1e-3)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: np.pi / 0.2 * (3713 < t < 3713.1),
        lambda t: np.pi / 0.4 * (3713 < t < 3713.1) + np.pi / 40 * (10 < t < 20),
    ],
)
def test_a_pulse_between_the_even_samples_is_found(pulse):
    flipped = qt.evolve([(X, pulse)], "0", 1e4, error=1e-3).probabilities()[1]
    assert flipped == pytest.approx(1, abs=1e-5)


def test_a_drive_that_is_never_seen_gets_a_warning():
    with pytest.warns(qt.QPEWarning, match="is 0 at all"):
        qt.evolve([(Z, 0), (X, lambda t: 1e6 * (3713 < t < 3713.000001))], "0", 1e4, error=1e-3)
