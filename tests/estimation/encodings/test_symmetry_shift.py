import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.evolution.block_encodings._block_encoding import get_oracles
from tests import dense
from tests.dense import FULL_CI


def plan(*problem, **options):
    return qt.plan_energy(*problem, precision=1e-3, evolution="qubitization", **options)


def half_range(made):
    return (made.energy_range[1] - made.energy_range[0]) / 2


@pytest.mark.parametrize("stated", [True, False])
def test_no_level_of_the_sector_moves(stated):
    h4 = qt.example("h4")
    problem = (h4,) if stated else (h4.hamiltonian, "00110011")
    made, states = plan(*problem), np.arange(256)
    assert half_range(made) < 0.65 * half_range(plan(*problem, symmetry_shift=False))
    # The walk holds c − H, where c is the middle of the range.
    held = sum(made.energy_range) / 2 * np.eye(256) - dense.matrix(
        get_oracles(made.unitary).terms.to_operator()
    )
    inside = (np.bitwise_count(states & 15) == 2) & (np.bitwise_count(states >> 4) == 2)
    difference = np.abs(held - dense.matrix(h4.hamiltonian))
    assert difference[:, inside].max() < 1e-10 < 0.1 < difference.max()


def test_water_gets_half_the_norm_and_the_same_energy(tmp_path):
    options = {"precision": 1.6e-3, "evolution": "qubitization", "seed": 0}
    result = qt.estimate_energy(qt.example("h2o"), **options)
    assert half_range(result.plan) < 36
    assert result.interval[0] < FULL_CI["h2o"] < result.interval[1]
    result.save(tmp_path / "result.json")
    loaded = qt.load_result(tmp_path / "result.json").plan
    assert "with a symmetry shift" in repr(loaded)
    assert (
        get_oracles(loaded.unitary).terms.to_operator()
        == get_oracles(result.plan.unitary).terms.to_operator()
    )


@pytest.mark.parametrize(
    "problem",
    [
        (qt.example("h2"), "0+01"),  # no definite number of electrons
        (qt.models.ising(3), "000"),  # no conserved number
        (SparsePauliOp(["ZI", "ZZ"]), "01"),  # the shift would be the whole answer
    ],
)
def test_there_is_no_shift_without_a_sector_to_measure_in(problem):
    assert "shift" not in repr(plan(*problem))


def test_a_product_formula_has_no_such_setting():
    with pytest.raises(ValueError, match="goes with evolution='qubitization'"):
        qt.plan_energy(dense.H1, precision=0.1, symmetry_shift=False)


@pytest.mark.parametrize("num_terms", [1, 2, 3, 5, 8, 13])
def test_a_walks_gates_are_counted_without_writing_them(num_terms):
    block = qt.BlockEncoding(dense.random_sum(num_terms, 3, 20)[:num_terms], work_qubits=True)
    count, circuit = block.walk().phase_kickback_count(5), block.walk().phase_kickback(5)
    flat = transpile(circuit, basis_gates=["u", "cx", "t", "tdg"], optimization_level=0).count_ops()
    assert (count.two_qubit, count.t) == (flat["cx"], flat.get("t", 0) + flat.get("tdg", 0))
