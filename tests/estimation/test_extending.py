"""The manual's new method and new evolution, put into a copy of the package as the manual says."""

import json
import re

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from tests import dense
from tests.extending import extend_package, run_program

pytestmark = pytest.mark.slow

TERMS = [("XI", 0.3), ("ZZ", -0.4), ("IY", 0.1), ("II", 0.7)]
PRECISION = 0.1
CHOICES = {"method": {"method": "ramsey"}, "evolution": {"evolution": "lie"}}
CHOICES["both"] = CHOICES["method"] | CHOICES["evolution"]
LEVELS, VECTORS = np.linalg.eigh(dense.matrix(SparsePauliOp.from_list(TERMS)))

#: What a user would do with them, in one process. It writes down what it finds.
PROGRAM = """
import contextlib, io, json, sys
from qiskit import transpile
from qiskit.circuit.library import PhaseGate
import qpe_toolkit as qt
from qpe_toolkit.cli._main import main

def command(line):
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
        main(line.split())
    return text.getvalue()

precision, choices = json.loads(sys.argv[1])
problem = qt.Problem(qt.load("h.txt"), "ground.npy")
found = {"help": command("energy --help")}
found["compared"] = command(f"plan h.txt --precision {precision} --compare")
found["phase"] = qt.estimate_phase(PhaseGate(2.0), "1", precision=0.07, method="ramsey", seed=1)
found["phase"].save("phase.json")
found["phase"] = qt.load_result("phase.json").interval
for kind, choice in choices.items():
    options = dict(precision=precision, min_weight=0.9, **choice)
    plan = qt.plan_energy(problem, **options)
    plan.save("plan.json")
    loaded = qt.load_plan("plan.json")
    results = [qt.estimate_energy(problem, backend=b, seed=1, **options) for b in ("aer", "auto")]
    results[0].save("result.json")
    lowered = transpile(plan.circuits(), basis_gates=["u", "cx"], optimization_level=0)
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in options.items())
    found[kind] = {
        "intervals": [result.interval for result in results],
        "resumed": qt.resume(qt.submit(plan, "auto", f"{kind}.json", seed=2)).interval,
        "command": json.loads(command(f"energy h.txt --state ground.npy --seed 3 --json {flags}")),
        "printed": [repr(results[0]), repr(qt.load_result("result.json"))],
        "circuits": [[qt.to_qasm(c) for c in own.circuits()] for own in (plan, loaded)],
        "analysed": loaded.analyze(results[0].counts, noisy=False).interval,
        "cx": [plan.resources().two_qubit_gates, max(c.count_ops()["cx"] for c in lowered)],
    }
try:
    qt.estimate_energy(problem, precision=precision, method="ramsey", backend="spectral")
except ValueError as error:
    found["refusal"] = str(error)
json.dump(found, sys.stdout)
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    extend_package(folder, "METHODS", "EVOLUTIONS")
    (folder / "h.txt").write_text("".join(f"{c} {label}\n" for label, c in TERMS))
    np.save(folder / "ground.npy", VECTORS[:, 0])
    return run_program(folder, PROGRAM, json.dumps([PRECISION, CHOICES]))


@pytest.mark.parametrize("kind", CHOICES)
@pytest.mark.slow
def test_it_gives_the_energy_on_aer_under_auto_from_a_record_and_in_the_command(found, kind):
    own = found[kind]
    for low, high in (*own["intervals"], own["resumed"], own["command"]["interval"]):
        assert low < LEVELS[0] < high <= low + 2 * PRECISION
    assert CHOICES[kind].items() <= own["command"]["plan"].items()


@pytest.mark.parametrize("kind", CHOICES)
def test_it_is_printed_saved_loaded_and_counted(found, kind):
    own = found[kind]
    assert ("ramsey" in own["printed"][0]) == ("method" in CHOICES[kind])
    assert ("Lie-Trotter formula" in own["printed"][0]) == ("evolution" in CHOICES[kind])
    for saved, loaded in (own["printed"], own["circuits"], own["cx"]):
        assert saved == loaded
    assert own["analysed"] == own["intervals"][0]


def test_the_command_lists_both(found):
    words = " ".join(found["help"].split())
    assert "ramsey: two Hadamard tests" in words
    assert "lie: the first-order formula" in words
    assert re.search(r"evolution +trotter +qubitization +lie", found["compared"])


def test_the_method_measures_a_phase_too(found):
    low, high = found["phase"]
    assert low < 1 / np.pi < high <= low + 0.14


def test_an_engine_that_cannot_run_the_method_says_which_can(found):
    assert "use 'aer'" in found["refusal"]
