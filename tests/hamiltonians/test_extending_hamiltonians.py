"""The manual's new kind of Hamiltonian, put into a copy of the package as the manual says."""

import itertools

import numpy as np
import pytest

from tests import dense
from tests.extending import extend_package, run_program

pytestmark = pytest.mark.slow

PROGRAM = """
import json, sys
import qpe_toolkit as qt
from qpe_toolkit.hamiltonians._long_range import LongRangeIsing
from qpe_toolkit.problems._problem import as_hamiltonian

chain = LongRangeIsing(4, 1.5, 0.7)
options = [{}, {"evolution": "qubitization"}, {"taper": True}, {"method": "robust"}]
results = [qt.estimate_energy(chain, precision=0.02, seed=1, **choice) for choice in options]
results[0].save("result.json")
results.append(qt.load_plan("result.json").run(seed=1))
results.append(qt.sweep({"chain": chain}, precision=0.02, seed=1, folder="points")[0].result)
qt.Problem(LongRangeIsing(4000, 2.0, 1.0)).save("long.json")
long = qt.load("long.json")
try:
    long.hamiltonian
except qt.TooLargeError as error:
    refusal = str(error)
found = {
    "intervals": [result.interval for result in results],
    "kept": [repr(as_hamiltonian(problem)) for problem in (results[-2].plan.problem, long)],
    "refusal": refusal,
}
json.dump(found, sys.stdout)
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    extend_package(folder, "KINDS")
    return run_program(folder, PROGRAM)


def act_on(letter, *spins):
    return dense.pauli("".join(letter if spin in spins else "I" for spin in range(4)))


def test_its_ground_energy_is_found_in_every_way(found):
    bonds = sum(act_on("Z", i, j) / (j - i) ** 1.5 for i, j in itertools.combinations(range(4), 2))
    field = 0.7 * sum(act_on("X", spin) for spin in range(4))
    ground = np.linalg.eigvalsh(-bonds - field)[0]
    assert len(found["intervals"]) == 6
    for low, high in found["intervals"]:
        assert low < ground < high <= low + 0.04


def test_it_keeps_its_structure_in_stored_files(found):
    assert found["kept"] == [
        "LongRangeIsing(spins=4, exponent=1.5, field=0.7)",
        "LongRangeIsing(spins=4000, exponent=2.0, field=1.0)",
    ]


def test_its_terms_are_counted_only_when_they_are_needed(found):
    assert "Pauli terms, the limit on 4,000 qubits" in found["refusal"]
