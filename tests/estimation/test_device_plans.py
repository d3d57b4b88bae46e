import re
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, Measure, XGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, average_gate_fidelity, process_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh, FakeTorino

import qpe_toolkit as qt
from qpe_toolkit.engines._fidelity import predict_fidelities
from tests.dense import FULL_CI, holds, matrix, reach

pytestmark = pytest.mark.filterwarnings("ignore::qpe_toolkit.QPEWarning")

H2 = qt.example("h2")


@pytest.fixture(scope="module")
def torino():
    return FakeTorino()


def measured(plan, backend, folder, seed=0):
    return qt.resume(qt.submit(plan, backend, folder / f"{seed}.json", seed=seed))


def levels(problem):
    return np.linalg.eigvalsh(matrix(problem.hamiltonian))


@pytest.mark.slow
def test_a_plan_fills_its_time_and_keeps_its_word(torino, tmp_path):
    plan = qt.plan_for_device(H2, backend=torino, seconds=10)
    assert (plan.gap, plan.problem.num_qubits) == (None, 1)
    assert 9.5 < qt.preflight(plan, torino).seconds <= 10
    plan.save(tmp_path / "plan.json")
    result = measured(qt.load_plan(tmp_path / "plan.json"), torino, tmp_path)
    assert holds(result, FULL_CI["h2"])
    assert plan.precision / 4 < reach(result) <= 2 * plan.precision < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("device", ["fake_torino", "fake_fez"])
def test_three_spins_in_half_a_minute(device, tmp_path):
    spins = qt.models.ising(3)
    plan = qt.plan_for_device(spins, "+++", backend=device, seconds=30, min_weight=0.5)
    result = measured(plan, device, tmp_path)
    assert holds(result, levels(spins)[-1])
    assert reach(result) <= min(2 * plan.precision, 0.5)


@pytest.mark.slow
def test_a_level_that_passes_for_a_satellite_is_foreseen(torino, tmp_path):
    # The level at 2.06 has 0.098 of the state, and the one at 4.76 has 0.81.
    plan = qt.plan_for_device(qt.models.ising(4), "++++", backend=torino, min_weight=0.1)
    result = measured(plan, torino, tmp_path)
    assert result.interval[0] < 2.06
    assert reach(result) <= 2 * plan.precision


@pytest.mark.slow
def test_the_settings_that_a_refusal_names_are_accepted(torino):
    ask = {"backend": torino, "seconds": 10, "min_weight": 0.02}
    with pytest.raises(qt.TooLargeError, match="too few") as refusal:
        qt.plan_for_device(H2, **ask)
    ways = re.findall(r"(seconds|min_weight)=([\d.]+)", str(refusal.value))
    assert len(ways) == 2
    for name, value in ways:
        advised = ask | {name: float(value)}
        assert qt.preflight(qt.plan_for_device(H2, **advised), torino).seconds <= advised["seconds"]


@pytest.mark.slow
def test_a_job_that_is_too_deep_is_told_what_would_work(torino):
    with pytest.raises(qt.TooLargeError, match="false one can give a wrong interval") as refusal:
        qt.preflight(qt.plan_energy(H2, precision=1.6e-3), torino)
    named = re.search(r"robust method with tapering reaches about ([\d.]+) Ha", str(refusal.value))
    assert float(named[1]) == qt.plan_for_device(H2, backend=torino).precision


@pytest.mark.slow
def test_the_textbook_method_gets_a_register_that_survives(torino, tmp_path):
    aim = {"backend": torino, "seconds": 5, "min_weight": 0.8, "method": "textbook"}
    plan = qt.plan_for_device(H2, mitigation=False, **aim)
    result = measured(plan, torino, tmp_path)
    assert (plan.method, holds(result, FULL_CI["h2"])) == ("textbook", True)
    assert reach(result) <= 2 * plan.precision < 0.5

    # Only a scheduled circuit has the noise of its idle qubits, in the plan and on the fake.
    scheduled = qt.plan_for_device(H2, **aim)
    result = measured(scheduled, torino, tmp_path, seed=1)
    assert holds(result, FULL_CI["h2"])
    assert reach(result) <= scheduled.precision <= 1.25 * plan.precision


def test_preflight_foresees_a_missed_precision(torino, tmp_path):
    plan = qt.plan_energy(H2, precision=0.05, gap=1.0, taper=True)
    expected, result = qt.preflight(plan, torino).half_width, measured(plan, torino, tmp_path)
    assert 2 * plan.precision < expected
    assert expected / 2 < reach(result) < 2 * expected


@pytest.mark.parametrize(
    ("hamiltonian", "options", "words"),
    [
        (H2, {"seconds": 0}, "seconds must be positive"),
        (H2, {"method": "minimum"}, "method must be one of"),
        (H2, {"backend": StatevectorSampler()}, "states no gate times"),
        (SparsePauliOp("II", 1.5), {}, "the constant 1.5"),
    ],
)
def test_bad_input(torino, hamiltonian, options, words):
    with pytest.raises(ValueError, match=words):
        qt.plan_for_device(hamiltonian, **{"backend": torino} | options)


@pytest.mark.slow
def test_no_peak_is_listed_below_the_spectrum(tmp_path):
    """The dimer's highest level is light, lies beyond the range, and so wraps around."""
    dimer, backend = qt.models.hubbard(2), FakeMarrakesh()
    plan = qt.plan_for_device(dimer, backend=backend, seconds=60, min_weight=0.5)
    for seed in 1, 2:
        result = measured(plan, backend, tmp_path, seed)
        assert result.peaks[0].energy == result.energy
        assert holds(result, 2 - 8**0.5)


def test_a_calibrated_error_is_an_average_infidelity():
    target = Target(num_qubits=2)
    for operation, qubits in (XGate(), (0,)), (CZGate(), (0, 1)), (Measure(), (0,)):
        target.add_instruction(operation, {qubits: InstructionProperties(error=0.04)})
    kept = {}
    for levels in 2, 4:
        # Depolarising with the strength p has the average infidelity p (d − 1)/d.
        channel = depolarizing_error(0.04 * levels / (levels - 1), levels // 2).to_quantumchannel()
        assert average_gate_fidelity(channel) == pytest.approx(0.96)
        kept[levels] = process_fidelity(channel)
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    found = predict_fidelities([circuit], SimpleNamespace(target=target))
    assert found == pytest.approx([kept[2] * kept[4] * 0.96])
