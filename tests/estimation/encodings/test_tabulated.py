"""Plans whose walk is made of look-up tables."""

import itertools
import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit.synthesis import gridsynth_rz

import qpe_toolkit as qt
from qpe_toolkit.estimation._plan import get_design
from qpe_toolkit.gates._block import GateCount
from qpe_toolkit.gates._resources import sum_up_resources
from tests import dense, molecules
from tests.dense import FULL_CI, holds, reach
from tests.few_states import FewStates, count_toffolis

BOTH = pytest.mark.parametrize("factorization", ["sparse", "double"])
WALK = {"evolution": "qubitization"}
H2 = qt.example("h2")


@BOTH
@pytest.mark.parametrize("trotter_error", ["bound", "estimate"])
@pytest.mark.parametrize("name", ["h2", "lih", pytest.param("h2o", marks=pytest.mark.slow)])
def test_an_energy_holds_full_ci(name, trotter_error, factorization):
    options = {"factorization": factorization, "trotter_error": trotter_error, "seed": 1}
    result = qt.estimate_energy(qt.example(name), precision=1.6e-3, **WALK, **options)
    budget = result.plan.budget
    assert holds(result, FULL_CI[name])
    assert reach(result) <= 1.6e-3
    assert 1e-5 < budget.evolution <= 0.8e-3
    assert budget.proven or "perturbation theory" in str(result)
    assert (result.plan.evolution, result.is_ground) == ("qubitization", True)


@pytest.mark.slow
@BOTH
def test_nitrogen_holds_full_ci(factorization):
    """PySCF's full CI in STO-3G, at 1.1 Å."""
    nitrogen = qt.molecule("N 0 0 0; N 0 0 1.1", basis="sto-3g")
    options = {"factorization": factorization, "method": "minimum", "min_weight": 0.5, "seed": 1}
    assert holds(qt.estimate_energy(nitrogen, precision=1.6e-3, **WALK, **options), -107.654122)


@BOTH
def test_the_engines_simulate_what_the_tables_hold(factorization):
    options = {"factorization": factorization, "bits": 4, "exhaustive": False, "num_bits": 16}
    with pytest.warns(qt.QPEWarning, match="too few bits"):
        result = qt.estimate_energy(qt.example("h4"), precision=1e-3, seed=1, **WALK, **options)
    encoded = qt.BlockEncoding(qt.example("h4"), factorization=factorization, bits=4).encoded
    sector = np.flatnonzero(np.bitwise_count(np.arange(256)) == 4)
    rounded = np.linalg.eigvalsh(dense.matrix(encoded)[sector][:, sector])[0]
    assert abs(result.energy - rounded) < 5e-4 < abs(rounded - FULL_CI["h4"]) / 4
    assert holds(result, FULL_CI["h4"])


@pytest.mark.parametrize("method", ["textbook", "iterative", "robust", "minimum"])
@pytest.mark.parametrize(
    "problem",
    [qt.models.hubbard(3), qt.models.ising(3), SparsePauliOp(["ZI", "IZ", "II"], [0.5, 0.25, 9])],
)
def test_any_pauli_sum_and_any_method(problem, method):
    options = {"factorization": "sparse", "method": method, "min_weight": 0.3, "seed": 1}
    result = qt.estimate_energy(problem, precision=0.02, **WALK, **options)
    posed = result.plan.problem
    lowest = np.linalg.eigvalsh(dense.matrix(posed.hamiltonian))[0]
    assert holds(result, molecules.lowest(posed) if posed.electrons else lowest)
    assert reach(result) <= 0.02


@BOTH
@pytest.mark.parametrize("method", ["textbook", "iterative", "robust"])
@pytest.mark.parametrize("num_bits", [3, 9])
def test_a_plans_counts_are_those_of_its_circuits(num_bits, method, factorization):
    options = {"factorization": factorization, "method": method, "num_bits": num_bits, "bits": 3}
    plan = qt.plan_energy(H2, precision=0.5, **WALK, **options)
    if method == "robust" and num_bits == 9:
        assert plan.resources().total_toffoli_gates > plan.resources().toffoli_gates
        return
    circuits, costs = plan.circuits(), plan.resources()
    counted = [count_toffolis(circuit) for circuit in circuits]
    assert (costs.qubits, costs.toffoli_gates) == (circuits[0].num_qubits, max(counted))
    assert costs.total_toffoli_gates == plan.shots * sum(counted)
    assert sum(block.toffoli_gates for block in costs.blocks) == costs.toffoli_gates
    assert [register.name for register in circuits[0].cregs] == ["phase", "scratch"]


def test_a_plans_own_circuit_has_the_distribution_that_the_engines_draw_from():
    options = {"factorization": "sparse", "bits": 2, "num_bits": 3, "shots": 10**6, "seed": 1}
    with pytest.warns(qt.QPEWarning):
        result = qt.estimate_energy(H2, precision=0.1, exhaustive=False, **WALK, **options)
    (circuit,) = result.plan.circuits()
    unmeasured = circuit.copy_empty_like()
    for instruction in circuit.data[:-3]:
        unmeasured.append(instruction)
    run = FewStates(circuit.num_qubits, [0]).run(unmeasured)
    chances = np.bincount(run.read(range(3)).astype(int), np.abs(run.amplitudes) ** 2)
    (counts,) = result.counts
    assert chances == pytest.approx([counts.get(f"{q:03b}", 0) / 1e6 for q in range(8)], abs=2e-3)
    with pytest.warns(qt.QPEWarning):
        again = result.plan.analyze({f"0110 {key}": n for key, n in counts.items()}, noisy=False)
    assert again.interval == result.interval


@BOTH
def test_a_stored_plan_keeps_its_tables(factorization, tmp_path):
    plan = qt.plan_energy(qt.example("h4"), precision=0.01, factorization=factorization, **WALK)
    plan.save(tmp_path / "plan.json")
    loaded = qt.load_plan(tmp_path / "plan.json")
    assert (str(loaded), loaded.resources()) == (str(plan), plan.resources())
    assert loaded.run(seed=1).interval == plan.run(seed=1).interval
    stored = json.loads((tmp_path / "plan.json").read_text())
    stored["plan"]["encoding"]["tables"]["offset"] += 0.1
    (tmp_path / "plan.json").write_text(json.dumps(stored))
    with pytest.raises(qt.FormatError, match="not that of the tables"):
        qt.load_plan(tmp_path / "plan.json")


@BOTH
def test_a_state_of_mixed_electrons_gets_no_shift(factorization):
    state = np.zeros(16)
    state[[0b0101, 0b0001]] = 0.5**0.5
    plan = qt.plan_energy(H2, state, precision=0.01, factorization=factorization, **WALK)
    assert not get_design(plan).encoding.tables.shifted
    with pytest.warns(qt.QPEWarning, match="states 2 electrons"):
        result = plan.run(seed=1)
    assert [round(peak.energy, 1) for peak in result.peaks[:2]] == [-1.1, -0.5]


def test_water_takes_fewer_than_2e8_toffoli_gates():
    options = {"factorization": "sparse", "method": "minimum", "min_weight": 0.9}
    plan = qt.plan_energy(qt.example("h2o"), precision=1.6e-3, **WALK, **options)
    assert plan.budget.proven
    assert plan.resources().total_toffoli_gates <= 2e8


@pytest.mark.slow
def test_femoco_is_planned_and_costed(femoco):
    options = {"factorization": "double", "method": "minimum", "min_weight": 1}
    plan = qt.plan_energy(femoco, precision=1.6e-3, **WALK, **options)
    costs = plan.resources()
    assert plan.budget.proven
    assert costs.total_toffoli_gates <= 5e10
    with pytest.raises(qt.TooLargeError, match="Pauli terms"):
        plan.run()

    cost = qt.fault_tolerant_cost(plan)
    assert (cost.toffoli_gates, cost.logical_qubits) == (costs.total_toffoli_gates, costs.qubits)
    assert cost.physical_qubits > 2 * cost.code_distance**2 * costs.qubits
    better = qt.fault_tolerant_cost(plan, error_rate=1e-4)
    slower = qt.fault_tolerant_cost(plan, cycle_time=1e-3)
    assert better.physical_qubits < cost.physical_qubits / 2
    assert slower.seconds == pytest.approx(1000 * cost.seconds)


def test_a_rotation_costs_what_qiskits_synthesis_takes():
    rotations = 100
    modelled = sum_up_resources(1, [GateCount(rotations=rotations)]).t_gates
    synthesised = 0
    for angle in np.random.default_rng(0).uniform(0, 2 * np.pi, 20):
        circuit = gridsynth_rz(angle, 1e-3 / rotations)
        exact = QuantumCircuit(1)
        exact.rz(angle, 0)
        assert (
            np.linalg.norm(dense.unitary_of(circuit) - dense.unitary_of(exact), 2)
            <= 1e-3 / rotations
        )
        synthesised += sum(circuit.count_ops().get(name, 0) for name in ("t", "tdg"))
    assert synthesised * rotations / 20 == pytest.approx(modelled, rel=0.1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qt.plan_energy(H2, precision=0.1, factorization="sparse"), "goes with evolution"),
        (lambda: qt.plan_energy(H2, precision=0.1, bits=9, **WALK), "goes with factorization"),
        (
            lambda: qt.plan_energy(H2, precision=0.1, taper=True, factorization="double", **WALK),
            "no tapering",
        ),
        (
            lambda: qt.plan_energy(H2, precision=1e-11, factorization="sparse", **WALK),
            "less precision",
        ),
        (
            lambda: qt.fault_tolerant_cost(qt.plan_energy(H2, precision=0.1), precision=0.1),
            "its own",
        ),
        (
            lambda: qt.fault_tolerant_cost(qt.plan_energy(H2, precision=0.1), error_rate=0.02),
            "threshold",
        ),
        (
            lambda: qt.fault_tolerant_cost(qt.plan_energy(np.diag([0, 1]), precision=0.1)),
            "classically",
        ),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((ValueError, qt.TooLargeError), match=words):
        call()


def test_the_estimate_covers_small_terms_that_add_up_on_a_light_level():
    subsets = [list(c) for size in range(1, 8) for c in itertools.combinations(range(7), size)]
    terms = [("X" * len(qubits), qubits, -1 if len(qubits) == 1 else -1e-4) for qubits in subsets]
    options = {"factorization": "sparse", "trotter_error": "estimate", "seed": 1}
    h = SparsePauliOp.from_sparse_list(terms, 7)
    result = qt.estimate_energy(
        h, "0" * 7, precision=0.1, min_weight=0.005, evolution="qubitization", **options
    )
    assert result.interval[0] <= -7.012 <= result.interval[1]


def test_the_estimate_covers_small_integrals_that_add_up_in_spread_orbitals():
    hopping = -np.roll(np.eye(5), 1, axis=0)
    repulsion = np.full((5,) * 4, 1e-4)
    repulsion[(range(5),) * 4] += 1
    ring = qt.from_integrals(hopping + hopping.T, repulsion, electrons=2)
    tables = {"factorization": "sparse", "threshold": 1e-3, "bits": 20, "num_bits": 16}
    options = {"evolution": "qubitization", "trotter_error": "estimate", "min_weight": 0.9}
    result = qt.estimate_energy(ring, precision=0.02, seed=0, **tables, **options)
    assert result.interval[0] <= -3.83230 <= result.interval[1]


def test_a_sweep_leaves_it_to_each_point_whether_it_has_integrals():
    points = {"H2": H2, "spins": qt.models.ising(2)}
    with pytest.warns(qt.QPEWarning, match="needs the integrals"):
        swept = qt.sweep(points, precision=0.1, evolution="qubitization", factorization="double")
    assert [point.result is None for point in swept.points] == [False, True]


def test_double_factorization_refuses_a_mixed_state_by_name():
    mixed = DensityMatrix(np.diag([0.5 * (index in (5, 10)) for index in range(16)]))
    with pytest.raises(ValueError, match="needs a pure state"):
        qt.plan_energy(H2, mixed, precision=0.1, evolution="qubitization", factorization="double")


@pytest.mark.parametrize("factorization", ["sparse", "double"])
def test_select_stands_alone(factorization):
    encoding = qt.BlockEncoding(H2, factorization=factorization, bits=np.array([4, 4]))
    blocks = [block for block in encoding.resources().blocks if "PREPARE" not in block.name]
    assert count_toffolis(encoding.select()) == sum(block.toffoli_gates for block in blocks)
