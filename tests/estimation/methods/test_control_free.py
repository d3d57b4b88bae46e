"""The control-free method and the extrapolation, without noise and on a device."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeFez

import qpe_toolkit as qt
from qpe_toolkit.estimation._plan import get_design
from qpe_toolkit.estimation.trotter_error._step_series import list_step_series
from qpe_toolkit.inference.extrapolation._model import Expectation
from qpe_toolkit.inference.extrapolation._readout import read_jointly
from qpe_toolkit.inference.extrapolation._samples import SignalSamples
from tests.dense import FULL_CI, holds, matrix, reach

EXTRAPOLATED = {"method": "control_free", "trotter_error": "extrapolate", "min_weight": 0.5}
HEISENBERG = qt.models.heisenberg(4)
#: An open chain of four has the ground energy −3 − 2√3.
GROUND = -3 - 2 * 3**0.5
IGNORE_WIDE = pytest.mark.filterwarnings("ignore:the interval's half-width")


def lowest(problem):
    return np.linalg.eigvalsh(matrix(problem.hamiltonian))[0]


@pytest.fixture(scope="module")
def fez():
    return FakeFez()


@pytest.fixture
def drifting(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "scripts")
    return importlib.import_module("_calibrate.drifting")


@pytest.mark.parametrize("backend", ["aer", "spectral", "lanczos"])
@pytest.mark.parametrize("trotter_error", ["bound", "extrapolate"])
@pytest.mark.parametrize(
    ("problem", "protocol"),
    [
        (qt.models.heisenberg(3, anisotropy=0.5, field=0.2), "against a reference"),
        (qt.models.ising(3, field=1.3), "by reversal"),
    ],
)
def test_every_engine_finds_the_ground_level(problem, protocol, trotter_error, backend):
    options = EXTRAPOLATED | {"trotter_error": trotter_error, "exhaustive": False}
    result = qt.estimate_energy(problem, precision=0.2, backend=backend, seed=1, **options)
    assert holds(result, lowest(problem))
    assert reach(result) <= 0.2
    assert protocol in str(result)
    assert ("calibrated and not proven" in str(result)) == (trotter_error == "extrapolate")
    assert result.plan.budget.proven == (trotter_error == "bound")


@pytest.mark.parametrize("method", ["control_free", "robust"])
def test_a_molecule_is_extrapolated(method):
    options = EXTRAPOLATED | {"method": method}
    result = qt.estimate_energy(qt.example("h2"), precision=1.6e-3, seed=1, **options)
    assert holds(result, FULL_CI["h2"])
    assert reach(result) <= 1.6e-3


def test_a_tapered_problem_keeps_its_start():
    options = EXTRAPOLATED | {"taper": True, "seed": 1}
    result = qt.estimate_energy(qt.models.hubbard(2), precision=0.05, **options)
    assert result.plan.problem.num_qubits < 4
    assert holds(result, 2 - 8**0.5)


def test_a_start_of_our_own_gets_a_definite_number():
    bond = {"XX": 1, "YY": 1, "ZZ": 1, "XY": 0.5, "YX": -0.5}
    terms = [(pair, [site, site + 1], size) for site in (0, 1) for pair, size in bond.items()]
    chain = SparsePauliOp.from_sparse_list(terms + [("Z", [site], 0.2) for site in range(3)], 3)
    result = qt.estimate_energy(chain, precision=0.1, seed=1, **EXTRAPOLATED)
    assert result.plan.method == "control_free"
    assert holds(result, np.linalg.eigvalsh(matrix(chain))[0])


def test_a_few_shots_give_no_narrow_interval():
    options = EXTRAPOLATED | {"min_weight": 0.2, "shots": 5, "seed": 6}
    with pytest.warns(qt.QPEWarning):
        result = qt.estimate_energy(qt.models.ising(4), "0000", precision=0.05, **options)
    assert "needs 30 shots" in result.warnings[0]
    assert reach(result) > 5


@pytest.mark.parametrize("trotter_error", ["measure", "estimate"])
def test_a_reversal_takes_every_kind_of_trotter_error(trotter_error):
    options = EXTRAPOLATED | {"trotter_error": trotter_error, "seed": 1}
    result = qt.estimate_energy(qt.models.ising(4), precision=0.05, **options)
    assert holds(result, lowest(qt.models.ising(4)))


def test_the_fit_removes_a_shift_that_each_step_length_has():
    result = qt.estimate_energy(HEISENBERG, precision=0.02, seed=1, time=0.15, **EXTRAPOLATED)
    assert holds(result, GROUND)
    step = qt.Trotter(HEISENBERG, 0.15, ordering="line").circuit()
    phases = np.angle(np.linalg.eigvals(Operator(step).data))
    assert -phases.max() / 0.15 - GROUND > 2 * reach(result)


@pytest.mark.parametrize("problem", [HEISENBERG, qt.models.ising(3), qt.models.hubbard(2)])
def test_the_counted_gates_are_those_of_the_circuits(problem):
    plan = qt.plan_energy(problem, precision=0.5, num_bits=2, **EXTRAPOLATED)
    gates = [circuit.decompose(reps=3).count_ops()["cx"] for circuit in plan.circuits()]
    costs = plan.resources()
    assert costs.two_qubit_gates == max(gates)
    assert costs.total_two_qubit_gates == plan.shots * sum(gates)


def test_a_record_is_resumed(tmp_path):
    plan = qt.plan_energy(HEISENBERG, precision=0.1, **EXTRAPOLATED)
    plan.save(tmp_path / "plan.json")
    result = qt.load_plan(tmp_path / "plan.json").run(seed=1, record=tmp_path / "job.json")
    assert result.interval == plan.run(seed=1).interval
    assert qt.resume(tmp_path / "job.json").interval == result.interval


def test_counts_that_do_not_follow_the_model_widen_the_interval():
    """The shortest step's circuits run under a Hamiltonian whose levels lie 0.5 higher."""
    plan = qt.plan_energy(HEISENBERG, precision=0.1, **EXTRAPOLATED)
    sound = plan.run(seed=1)
    fractions, powers = get_design(plan).trotter_error.list_samples()
    counts = list(sound.counts)
    for sample, (fraction, power) in enumerate(zip(fractions, powers, strict=True)):
        if abs(fraction) == 0.7:
            quarters = round(0.5 * fraction * plan.time * power / (np.pi / 2))
            phases = counts[4 * sample : 4 * sample + 4]
            counts[4 * sample : 4 * sample + 4] = np.roll(phases, quarters).tolist()
    assert counts != sound.counts
    with pytest.warns(qt.QPEWarning):
        result = plan.analyze(counts, noisy=False)
    assert holds(result, GROUND)
    assert reach(result) > 3 * reach(sound)


@pytest.mark.parametrize(
    ("hamiltonian", "options", "words"),
    [
        (SparsePauliOp(["XI", "IX", "ZZ", "ZI", "IZ", "XX"]), {}, "needs its control: neither"),
        (HEISENBERG, {"state": "++++"}, "overlaps with them.*no Pauli string"),
        (HEISENBERG, {"evolution": "qubitization"}, "evolution='trotter'"),
        (HEISENBERG, {"method": "textbook"}, "fits a time signal"),
        (HEISENBERG, {"order": 4}, "has order 2"),
        (HEISENBERG, {"steps": 4}, "chooses its own steps"),
        (HEISENBERG, {"mitigation": "readout"}, "correct their own read-out"),
        (HEISENBERG, {"method": "iterative", "mitigation": "twirling"}, "static circuits"),
        (HEISENBERG, {"mitigation": "pec"}, "mitigation must be one of"),
    ],
)
def test_what_cannot_be_measured_so_is_refused(hamiltonian, options, words):
    with pytest.raises(ValueError, match=words):
        qt.plan_energy(hamiltonian, precision=0.1, **EXTRAPOLATED | options)


def test_a_phase_needs_a_control():
    with pytest.raises(ValueError, match="needs a Hamiltonian"):
        qt.estimate_phase(qt.Trotter(HEISENBERG, 0.1), "0101", precision=0.1, method="control_free")


@pytest.mark.slow
@IGNORE_WIDE
def test_eight_spins_on_a_device(fez):
    chain = qt.models.heisenberg(8)
    plan = qt.plan_for_device(chain, backend=fez, seconds=300, min_weight=0.5)
    assert (plan.method, plan.mitigation[:2]) == ("control_free", ("twirling", "decoupling"))
    assert plan.precision <= 0.15
    start = Statevector(plan.problem.initial_state).data
    mean = np.vdot(start, matrix(chain.hamiltonian) @ start).real
    assert f"the start's own mean energy is {mean:.3f}" in str(plan)

    deepest = max(plan.circuits(), key=lambda circuit: int(circuit.name.split("_")[1]))
    on_chip = qt.transpile_for(deepest, fez)
    assert on_chip.count_ops()["cz"] == plan.resources().two_qubit_gates
    assert 290 < qt.preflight(plan, fez).seconds <= 300

    result = plan.run(backend=fez, seed=1)
    assert holds(result, lowest(chain))
    assert reach(result) <= min(0.15, 1.5 * plan.precision)


@pytest.mark.slow
def test_a_long_chain_is_told_why_nothing_can_be_gained(fez):
    with pytest.raises(qt.TooLargeError, match=r"even with no control|no start that is shallow"):
        qt.plan_for_device(qt.models.heisenberg(50), backend=fez, seconds=300, min_weight=0.5)


@pytest.mark.slow
def test_a_proven_error_can_be_asked_for(fez):
    plan = qt.plan_for_device(qt.models.ising(2), backend=fez, trotter_error="bound")
    assert (plan.method, plan.budget.proven) == ("robust", True)


def test_native_angles_take_one_gate_for_a_bond(drifting):
    step = qt.Trotter(qt.models.ising(4), 0.2, ordering="line")
    line = drifting.CalibratedLine(5, has_rzz=True)
    one, three = (
        qt.transpile_for(circuit, line) for circuit in qt.reversal_test_circuits(step, [1, 3])[::4]
    )
    assert three.num_nonlocal_gates() - one.num_nonlocal_gates() == 2 * 3


def test_the_drifting_line_drifts_as_it_says(drifting):
    """Ramsey fringes of a qubit whose neighbour is 0, and then 1."""
    faults = drifting.Faults(overrotation=0)
    for neighbour, frequency in (0, faults.drift), (1, faults.drift + faults.crosstalk):
        circuit = QuantumCircuit(2, 1)
        if neighbour:
            circuit.x(1)
        circuit.sx(0)
        circuit.delay(1000, [0, 1])
        circuit.rz(np.pi / 2, 0)
        circuit.sx(0)
        circuit.measure(0, 0)
        seconds = 1006 * drifting.DT
        contrast = np.exp(-seconds / drifting.T2) * np.sin(2 * np.pi * frequency * seconds)
        expected = drifting.CONFUSION @ [1 - contrast, 1 + contrast] / 2
        assert drifting.compute_distribution(circuit, faults) == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
@IGNORE_WIDE
def test_a_drift_misleads_without_mitigation_and_not_with_it(drifting):
    def run(mitigation):
        sampler = drifting.DriftingSampler(drifting.CalibratedLine(4), drifting.Faults())
        options = {"time": 0.16, "num_bits": 4, "shots": 4000, "mitigation": mitigation}
        return qt.estimate_energy(
            HEISENBERG, precision=0.3, backend=sampler, seed=1, **EXTRAPOLATED, **options
        )

    with pytest.warns(qt.QPEWarning):
        plain = run(False)
    assert any("without twirling and time_reversal" in text for text in plain.warnings)
    assert not holds(plain, GROUND)
    mitigated = run(None)
    assert holds(mitigated, GROUND)
    assert reach(mitigated) < 0.5


@pytest.mark.slow
@IGNORE_WIDE
def test_the_service_is_asked_to_twirl_and_decouple(service):
    options = EXTRAPOLATED | {"num_bits": 3, "shots": 640}
    plan = qt.plan_energy(qt.models.heisenberg(3, field=0.3), precision=0.5, **options)
    service.state = "QUEUED"
    record = qt.submit(plan, "ibm_standin", "job.json")
    (job,) = service.submitted.values()
    sent = job.program.passthrough_data["post_processor"]["options"]
    assert (sent["twirling"]["enable_gates"], sent["dynamical_decoupling"]["enable"]) == (
        True,
        True,
    )
    service.state = "COMPLETED"
    result = qt.resume(record)
    assert holds(result, -4.3)
    assert {sum(counts.values()) for counts in result.counts} == {640}


@pytest.mark.parametrize("seed", range(4))
def test_no_alias_of_a_light_level_passes_for_one(seed):
    """Few samples of many light levels, each with a shift of its own, as a device gives them."""
    rng = np.random.default_rng(seed)
    series = list_step_series(64, time_reversal=True)
    fractions, powers = np.transpose([(one.fraction, k) for one in series for k in one.powers])
    angles, weights = np.array([4.1, 0.6, -2.45, -4.7]), np.array([0.81, 0.1, 0.07, 0.02])
    rates = angles + np.outer(fractions**2, -0.16 * (angles + 2))
    waves = np.exp(-1j * rates * (np.abs(fractions) * powers)[:, None])
    noise = 0.025 * rng.normal(size=(len(powers), 2)) @ [1, 1j]
    values = waves @ weights * np.exp(-0.022 * powers) + noise
    samples = SignalSamples(fractions, powers, values, np.full(len(powers), 0.025**2))
    expected = Expectation(1.77, 1.3, True, 0.025)
    reading = read_jointly(samples, expected, (-9, 5), min_weight=0.1, confidence=0.95, gap=0)
    assert len(reading.peaks) > 1
    for peak in reading.peaks:
        assert np.abs(angles - peak.position).min() < 0.1
