import numpy as np
import pytest
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from scipy.linalg import expm

import qpe_toolkit as qt
from tests import dense

ENGINES = ["aer", "spectral"]


@pytest.mark.parametrize("window", ["uniform", "sine", "kaiser"])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_engines_agree_with_the_definition(window, order):
    h, state = dense.random_sum(order, 3, 5), dense.random_state(order, 3)
    formula = qt.Trotter(h, 2.2, steps=1 + order % 2, order=order, ordering="given")
    step = dense.product_formula(dense.terms(h), 2.2, order, formula.steps)
    expected = dense.qpe_distribution(step, 3, state, window)
    without_error = dense.qpe_distribution(dense.exact(h, 2.2), 3, state, window)
    assert np.abs(expected - without_error).max() > 1e-4
    for backend in (AerSimulator(), *ENGINES):
        found = qt.phase_distribution(formula, 3, state, window=window, backend=backend)
        assert np.abs(found - expected).max() < 1e-8


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("time", [1e-3, 0.7, 40])
def test_the_engines_agree_on_a_molecule(order, time):
    h2 = qt.example("h2")
    formula = qt.Trotter(h2, time, steps=3, order=order)
    start = Statevector(h2.initial_state).data
    expected = dense.qpe_distribution(dense.unitary_of(formula.circuit()), 9, start, "sine")
    for backend in ENGINES:
        found = qt.phase_distribution(formula, 9, start, window="sine", backend=backend)
        assert np.abs(found - expected).max() < 1e-8


@pytest.mark.parametrize("backend", ENGINES)
@pytest.mark.parametrize(
    ("steps", "published"), [(1, 0.107344241666), (2, 0.907567414431), (10, 0.993426792282)]
)
def test_published_values_for_two_ising_spins(backend, steps, published):
    h = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -1, -1])
    formula = qt.Trotter(h, -2 * np.pi * 0.17, steps=steps, order=1, ordering="given")
    found = qt.phase_distribution(formula, 3, dense.superposition(h, [1])[1], backend=backend)
    assert found[5] == pytest.approx(published, abs=1e-9)


@pytest.mark.parametrize("backend", ENGINES)
def test_the_published_value_for_two_oscillators(backend):
    h = qt.models.oscillators(2, levels=10, coupling=0.1).hamiltonian.to_matrix()
    levels, vectors = np.linalg.eigh(h)
    assert levels[0] == pytest.approx(0.998746073110, abs=1e-11)
    found = qt.phase_distribution(expm(2j * np.pi * 0.12 * h), 3, vectors[:, 0], backend=backend)
    assert found[1] == pytest.approx(0.994513877577, abs=1e-9)


@pytest.mark.parametrize("backend", ENGINES)
def test_a_superposition_gives_the_weighted_closed_forms(backend):
    def closed_form(phase):
        d = phase - np.arange(32) / 32
        return np.sin(32 * np.pi * d) ** 2 / (32 * np.sin(np.pi * d)) ** 2

    found = qt.phase_distribution(PhaseGate(2 * np.pi * 0.3), 5, "1", backend=backend)
    assert np.abs(found - closed_form(0.3)).max() < 1e-10
    unitary = np.diag(np.exp(2j * np.pi * np.array([0.3, 0.33])))
    found = qt.phase_distribution(unitary, 5, [0.6, 0.8j], backend=backend)
    assert np.abs(found - 0.36 * closed_form(0.3) - 0.64 * closed_form(0.33)).max() < 1e-10


@pytest.mark.parametrize(("backend", "num_bits"), [("aer", 5), ("spectral", 5), ("spectral", 18)])
def test_shots_follow_the_distribution(backend, num_bits):
    gate, shots = PhaseGate(2.0), 40_000
    result = qt.estimate_phase(
        gate, "+", precision=0.2, num_bits=num_bits, backend=backend, shots=shots, seed=3
    )
    expected = shots * qt.phase_distribution(gate, num_bits, "+", window="sine", backend="spectral")
    found = np.zeros(len(expected))
    for key, count in result.counts[0].items():
        found[int(key, 2)] = count
    assert found.sum() == shots
    assert (np.abs(found - expected) <= 4 * np.sqrt(expected) + 3).all()


def test_auto_takes_aer_for_small_jobs_only():
    engines = [
        qt.estimate_energy(qt.example(name), precision=0.01, seed=0).engine
        for name in ("h2", "lih")
    ]
    assert engines == ENGINES


def test_a_job_too_large_is_refused_with_advice():
    with pytest.raises(qt.TooLargeError, match="spectral"):
        qt.estimate_energy(qt.example("h2o"), precision=1.6e-3, backend="aer")
    with pytest.raises(qt.TooLargeError, match="smaller system"):
        qt.estimate_energy(qt.models.ising(60), precision=0.1)
