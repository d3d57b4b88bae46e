"""The manual's new engine, put into a copy of the package as the manual says."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from tests import dense
from tests.extending import extend_package, run_program

pytestmark = pytest.mark.slow

TERMS = [("XI", 0.3), ("ZZ", -0.4), ("IY", 0.1)]
MATRIX = dense.matrix(SparsePauliOp.from_list(TERMS))
LEVELS, VECTORS = np.linalg.eigh(MATRIX)
STATE = dense.random_state(3, 2)

#: What a user would do with it, in one process. It writes down what it finds.
PROGRAM = """
import contextlib, io, json, sys
from qiskit.circuit.library import PhaseGate
import qpe_toolkit as qt
from qpe_toolkit.cli._main import main

def command(line):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main(line.split())
    return text.getvalue()

def refusal(call):
    try:
        call()
    except ValueError as error:
        return str(error)

h = qt.load("h.txt")
run = dict(backend="statevector", seed=1)
goal = dict(precision=0.2, min_weight=0.9)
energies = [
    qt.estimate_energy(h, "ground.npy", record="job.json", **goal, **run),
    qt.resume("job.json"),
    qt.estimate_energy(h, "ground.npy", **goal, **run),
]
flags = "--state ground.npy --precision 0.2 --min-weight 0.9 --backend statevector --seed 1 --json"
means = {
    "expectation": qt.expectation(h, "state.npy", **run),
    "swap": qt.swap_test("state.npy", "01", **run),
    "hadamard": qt.hadamard_test(PhaseGate(2.0), "1", **run),
}
curve = qt.dynamics(h, "state.npy", [0.7], h, error=0.01, shots=4000, **run)
search = qt.variational_state(h, "00", reps=0, max_iterations=6, shots=1000, **run)
found = {
    "energies": [[result.engine, result.interval, result.counts] for result in energies],
    "command": json.loads(command(f"energy h.txt {flags}")),
    "help": command("energy --help"),
    "phase": qt.estimate_phase(PhaseGate(2.0), "1", precision=0.05, **run).interval,
    "means": {name: [mean.value.real, mean.std_error, mean.engine] for name, mean in means.items()},
    "dynamics": [curve.values[0], curve.std_errors[0]],
    "search": [search.energy, search.std_error, qt.expectation(h, search.circuit).value],
    "refusals": [
        refusal(lambda: qt.evolve(h, "00", 1, error=0.1, backend="statevector")),
        refusal(lambda: qt.filter_state(h, precision=0.2, **run)),
        refusal(lambda: qt.thermal_expectation(h, h, beta=1, **run)),
        refusal(lambda: qt.phase_distribution(PhaseGate(2.0), 2, "1", backend="statevector")),
    ],
    "too wide": refusal(lambda: qt.swap_test("0" * 10, "+" * 10, **run)),
    "unknown": refusal(lambda: qt.expectation(h, backend="other")),
}
json.dump(found, sys.stdout)
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    extend_package(folder, "ENGINES")
    (folder / "h.txt").write_text("".join(f"{weight} {label}\n" for label, weight in TERMS))
    np.save(folder / "ground.npy", VECTORS[:, 0])
    np.save(folder / "state.npy", STATE)
    return run_program(folder, PROGRAM)


def test_it_gives_the_energy_in_the_call_from_a_record_and_in_the_command(found):
    first, resumed, again = found["energies"]
    assert first == resumed == again
    engine, (low, high), _ = first
    assert engine == found["command"]["engine"] == "statevector"
    assert low < LEVELS[0] < high <= low + 0.4
    assert found["command"]["interval"] == [low, high]


def test_it_measures_a_phase(found):
    low, high = found["phase"]
    assert low < 1 / np.pi < high <= low + 0.1


def test_it_measures_means(found):
    energy = np.vdot(STATE, MATRIX @ STATE).real
    expected = {"expectation": energy, "swap": abs(STATE[1]) ** 2, "hadamard": np.cos(2)}
    for name, (mean, std_error, engine) in found["means"].items():
        assert abs(mean - expected[name]) < 4 * std_error < 0.06
        assert engine == "statevector"
    mean, std_error = found["dynamics"]
    assert abs(mean - energy) < 4 * std_error + 0.02 < 0.08
    mean, std_error, on_another_engine = found["search"]
    assert abs(mean - on_another_engine) < 5 * std_error


def test_the_command_and_the_refusal_of_a_name_list_it(found):
    assert "lanczos, statevector, ibm_NAME" in " ".join(found["help"].split())
    assert "'lanczos', 'statevector', or" in found["unknown"]


def test_no_other_engine_stands_in_for_it(found):
    for refusal in found["refusals"]:
        assert "the backend 'statevector' gives shots" in refusal
    assert "21 qubits are too many for statevector" in found["too wide"]
