import warnings

import numpy as np
import pytest
from qiskit.circuit.library import PhaseGate
from qiskit_aer import AerSimulator, noise
from scipy.stats import binom

import qpe_toolkit as qt
from tests.dense import FULL_CI, H1
from tests.estimation.methods import spectra


def counts_of(plan, levels, weights, rng, disturbed=lambda signal: signal):
    """Draw the Hadamard tests from the definition of the signal."""
    angles = np.outer(plan.powers, (plan.energy_range[0] - levels) * plan.time)
    signal = disturbed(np.exp(1j * angles) @ weights)
    means = np.column_stack([signal.real, signal.imag]).ravel().clip(-1, 1)
    return [
        {"0": plan.shots - n, "1": n} for n in rng.binomial(plan.shots, (1 - means) / 2).tolist()
    ]


def trial(seed, weight, disturbed, true_weight=None):
    levels, weights = spectra.spectrum(seed, true_weight or weight, 1e-3)
    problem = spectra.problem(levels, weights, offset := np.sin(seed))
    plan = qt.plan_energy(*problem, precision=1e-3, min_weight=weight, method="kitaev")
    counts = counts_of(plan, levels + offset, weights, np.random.default_rng(seed), disturbed)
    with warnings.catch_warnings(action="ignore"):
        result = plan.analyze(counts)
    low, high = np.array(result.interval) - offset
    return low <= 0 <= high, bool(result.warnings), ((low <= levels) & (levels <= high)).any()


@pytest.mark.parametrize("weight", [0.55, 0.7, 0.9, 1])
@pytest.mark.parametrize("runs", [40, pytest.param(600, marks=pytest.mark.slow)])
def test_the_confidence_holds_on_hard_spectra_with_all_the_tolerated_noise(weight, runs):
    tolerated = (weight * 3**0.5 / 2 - 1 + weight) / 5

    def sideways(signal):
        return signal + tolerated * 1j ** np.arange(len(signal)) * signal / np.abs(signal)

    for disturbed, most_alarms in (lambda signal: signal, 0.005), (sideways, 0.05):
        held, warned, _ = np.array([trial(seed, weight, disturbed) for seed in range(runs)]).T
        assert (~held).sum() <= binom.ppf(0.99, runs, 0.05)
        assert warned.sum() <= binom.ppf(0.99, runs, most_alarms)


@pytest.mark.parametrize("weight", [0.6, 0.9])
def test_a_fading_signal_is_reported_and_widens_the_interval(weight):
    def fading(signal):
        return signal * np.exp(-4 * 2.0 ** (np.arange(len(signal)) - len(signal) + 1))

    held, warned, _ = np.array([trial(seed, weight, fading) for seed in range(100)]).T
    assert min(held.mean(), warned.mean()) >= 0.95


def test_a_state_with_no_dominant_level_gives_no_confident_wrong_answer():
    trials = [trial(seed, 0.9, lambda signal: signal, true_weight=0.3) for seed in range(100)]
    assert sum(warned or some_level for _, warned, some_level in trials) >= 95


def test_lih_takes_few_shots_of_static_circuits_with_one_ancilla():
    options = {"precision": 1.6e-3, "min_weight": 0.9, "method": "kitaev"}
    result = qt.estimate_energy(qt.example("lih"), seed=0, **options)
    assert result.interval[0] < FULL_CI["lih"] < result.interval[1] <= result.interval[0] + 3.2e-3
    assert result.weight == pytest.approx(0.974, abs=0.15)
    costs = result.plan.resources()
    assert costs.qubits == 13
    assert costs.total_time == pytest.approx(
        2 * result.plan.shots * sum(result.plan.powers) * result.plan.time
    )
    assert costs.total_time < 200 * np.pi / 1.6e-3
    assert "for noise up to 0.14" in repr(result)


@pytest.mark.parametrize(("error", "warns"), [(1e-5, False), (3e-3, True)])
@pytest.mark.slow
def test_on_a_noisy_simulator(error, warns):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(error, 2), "cx")
    options = {"precision": 0.02, "min_weight": 0.9, "method": "kitaev", "seed": 0}
    simulator = AerSimulator(noise_model=model, method="density_matrix")
    with warnings.catch_warnings(action="ignore"):
        result = qt.estimate_energy(qt.example("h2"), backend=simulator, **options)
    assert result.interval[0] <= FULL_CI["h2"] <= result.interval[1]
    assert any("more noise" in text for text in result.warnings) == warns


@pytest.mark.parametrize("phase", [0.0, 0.3, 0.9999])
def test_it_measures_a_phase(phase):
    options = {"precision": 1e-3, "min_weight": 1, "method": "kitaev", "seed": 0}
    result = qt.estimate_phase(PhaseGate(2 * np.pi * phase), "1", **options)
    assert abs((result.phase - phase + 0.5) % 1 - 0.5) <= 1e-3


def test_what_it_cannot_do_is_refused_or_reported():
    options = {"precision": 0.05, "method": "kitaev"}
    with pytest.raises(ValueError, match=r"min_weight must be 0\.54 or more, got 0\.02"):
        qt.plan_energy(H1, **options)
    with pytest.raises(ValueError, match="evolution='trotter'"):
        qt.plan_energy(H1, min_weight=0.9, evolution="qubitization", **options)
    with pytest.warns(qt.QPEWarning):
        result = qt.estimate_energy(H1, "1", min_weight=0.9, shots=5, **options)
    assert "5 shots are too few" in result.warnings[0]
