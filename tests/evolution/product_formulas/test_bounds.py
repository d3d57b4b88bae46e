import itertools

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.evolution.product_formulas import _layer_bounds, _series_bounds
from qpe_toolkit.gates._schemes import Scheme
from tests import dense
from tests.dense import distance


def hamiltonians():
    yield from (qt.models.ising(4, field=f).hamiltonian for f in (0.1, 1, 5))
    yield qt.models.heisenberg(5, field=0.4).hamiltonian
    yield qt.example("h2").hamiltonian
    for seed in range(24):
        h = dense.random_sum(seed, 1 + seed % 4, 3 + seed % 9)
        scales = 10 ** np.random.default_rng(seed).uniform(-1.5, 0.5, len(h))
        yield SparsePauliOp(h.paulis, h.coeffs * scales)


@pytest.mark.parametrize("work", ["ample", "little", "none"])
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.slow
def test_no_level_moves_further_than_the_bound_says(order, work, monkeypatch):
    if work != "ample":  # As for a Hamiltonian too large for every cancellation to be kept.
        monkeypatch.setattr(_layer_bounds, "_OVERHEAD", 0)
        monkeypatch.setattr(_layer_bounds, "_BUDGET", 400 * (work == "little"))
        monkeypatch.setattr(_series_bounds, "_EXTRA_DEGREES", -1 if work == "little" else -9)
    ratios = []
    for h in hamiltonians():
        bounds, levels = qt.Trotter(h, 1)._splitting.bounds, np.linalg.eigvalsh(dense.matrix(h))
        for time in (0.02, 0.1, 0.3, 1):
            step = dense.layered_formula(h, time, order)
            assert (
                distance(step, dense.exact(h, time))
                <= bounds.step_error(Scheme(order), time) + 1e-13
            )
            turned = np.linalg.eigvals(step)[:, None] * np.exp(1j * time * levels)
            shift = np.abs(np.angle(turned)).min(axis=1).max() / time
            assert shift <= bounds.level_shift(Scheme(order), time) + 1e-12
            ratios.append(shift / (bounds.level_shift(Scheme(order), time) + 1e-12))
    if order == 2 and work == "ample":
        assert max(ratios) > 0.8


def test_weak_terms_over_a_huge_time():
    h = SparsePauliOp(["ZI", "IX", "IZ"], [1, 1e-13, 1e-13])
    weak = SparsePauliOp(["X", "Z"])
    error = distance(dense.product_formula(dense.terms(weak), 1, 2), dense.exact(weak, 1))
    assert qt.Trotter(h, 1e13, ordering="given").error_bound() >= error > 0.3


def test_cancellations_are_kept():
    h, time = qt.example("h4").hamiltonian, 0.01
    terms = SparsePauliOp.sum(qt.commuting_layers(h))
    sizes = np.abs(terms.coeffs)
    conflicts = np.array([terms.paulis.anticommutes(p) for p in terms.paulis])
    termwise = sum(
        sizes[a] * sizes[b] * sizes[a + 1 :] @ (conflicts[a] ^ conflicts[b])[a + 1 :] / 3
        for a, b in itertools.combinations(range(len(sizes)), 2)
        if conflicts[a, b]
    )
    error = distance(dense.layered_formula(h, time, 2), dense.exact(h, time))
    assert error < qt.Trotter(h, time).error_bound() < termwise * time**3 / 5


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_chain_s_bound_grows_with_its_length_and_no_faster(order):
    short, long = (
        qt.Trotter(qt.models.ising(n), 0.01, order=order).error_bound() for n in (20, 80)
    )
    assert 4 <= long / short < 4.5


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_bound_does_not_depend_on_where_the_qubits_are(order):
    h = dense.random_sum(3, 4, 12)
    near, far = (
        qt.Trotter(placed, 0.1, order=order, ordering="given").error_bound()
        for placed in (h, h.apply_layout([0, 40, 64, 130], 131))
    )
    assert far == pytest.approx(near)


def test_a_higher_order_is_planned_where_it_is_cheaper():
    chain = qt.models.ising(6)
    best, second = (qt.plan_energy(chain, precision=1e-4, order=order) for order in (None, 2))
    assert best.order > 2
    assert 3 * best.resources().two_qubit_gates < second.resources().two_qubit_gates
    assert qt.plan_energy(qt.example("lih"), precision=1.6e-3).order == 2
