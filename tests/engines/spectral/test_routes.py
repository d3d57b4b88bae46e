"""The spectral engine's three routes give one distribution."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.engines.spectral import _routes, _step, _trotter_signal
from qpe_toolkit.problems._problem import get_state
from tests import dense
from tests.dense import holds, reach

CASES = {
    "real, all states": (qt.models.ising((2, 3), field=0.8).hamiltonian, "010010"),
    "complex state": (qt.models.heisenberg(6, field=0.3).hamiltonian, "r0+1l-"),
    "a sector": (qt.models.heisenberg(8).hamiltonian, "01" * 4),
    "complex": (dense.random_sum(0, 6, 12), "0+0+0+"),
    "a molecule": (qt.example("h4").hamiltonian, "00110011"),
    "one layer": (SparsePauliOp(["XXIIIY", "ZZIIII", "IIIIII"], [1, 0.5, 2]), "+0000+"),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("order", "steps"), [(1, 1), (2, 3), (1, 12), (2, 12), (4, 12)])
@pytest.mark.slow
def test_with_and_without_a_matrix(name, order, steps, monkeypatch):
    h, label = CASES[name]
    state = get_state(qt.Problem(h, label)).to_vector()
    expected = dense.qpe_distribution(dense.layered_formula(h, 0.5, order, steps), 6, state)
    formula = qt.Trotter(h, 0.5, order=order, steps=steps)
    by_steps = ["_apply_all_steps", "_apply_half_the_steps"]
    unused = by_steps if steps == 12 else ["_expand_in_polynomials"]
    monkeypatch.setattr(_step, "_STRIP_ENTRIES", 1024)
    for limit, cost in ((4096, 1e9), (0, 0)):
        monkeypatch.setattr(_routes, "DENSE_STATES", limit)
        monkeypatch.setattr(
            _trotter_signal.TrotterSignal, "estimate_seconds", lambda *_, cost=cost: cost
        )
        for method in unused:
            monkeypatch.setattr(_trotter_signal.TrotterSignal, method, None)
        found = qt.phase_distribution(formula, 6, label, backend="spectral")
        assert np.abs(found - expected).max() < 1e-9


def test_polynomials_stay_exact_over_a_million_steps(monkeypatch):
    h = qt.models.ising(3).hamiltonian + SparsePauliOp("III", 40)
    expected = dense.qpe_distribution(dense.layered_formula(h, -1, 2, 1000), 10, np.eye(8)[0])
    monkeypatch.setattr(_routes, "DENSE_STATES", 0)
    found = qt.phase_distribution(qt.Trotter(h, -1, steps=1000), 10, "000", backend="spectral")
    assert np.abs(found - expected).max() < 1e-8


def test_polynomials_on_a_single_degenerate_level():
    formula = qt.Trotter(SparsePauliOp("I" * 11 + "Z"), 3, order=6)
    found = qt.phase_distribution(formula, 10, "+" * 11 + "0", backend="spectral")
    assert np.abs(found - dense.qpe_distribution(np.exp([[-3j]]), 10, np.ones(1))).max() < 1e-9


@pytest.mark.slow
def test_one_seed_gives_the_same_shots_on_every_route(monkeypatch):
    def counts():
        chain = qt.models.ising(6)
        return qt.estimate_energy(chain, precision=1e-3, backend="spectral", seed=5).counts

    diagonalised = counts()
    monkeypatch.setattr(_routes, "DENSE_STATES", 0)
    assert counts() == diagonalised


def test_a_chain_too_large_to_diagonalise():
    result = qt.estimate_energy(qt.models.ising(13), precision=0.02, seed=0)
    assert holds(result, 1 - 1 / np.sin(np.pi / 54))
    assert reach(result) <= 0.02


def test_a_run_of_many_hours_is_refused():
    with pytest.raises(qt.TooLargeError, match="less precision"):
        qt.estimate_energy(qt.models.ising(16), precision=1e-6, backend="spectral")
