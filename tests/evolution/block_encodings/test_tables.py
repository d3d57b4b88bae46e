"""A circuit of look-up tables, run gate by gate, has the block that it states."""

import csv
import functools

import numpy as np
import pytest
import scipy.linalg
from numpy.polynomial import Polynomial
from qiskit.quantum_info import SparsePauliOp, Statevector

import qpe_toolkit as qt
from qpe_toolkit.evolution.block_encodings._block_encoding import get_oracles
from qpe_toolkit.gates.tables._look_up import look_up
from qpe_toolkit.gates.tables._routine import Routine
from tests import dense, molecules
from tests.few_states import FewStates, count_operations, count_toffolis


def make_interleaved():
    """Integrals of either sign, as Pauli terms in which α and β qubits alternate."""
    h, g, core = molecules.random_integrals(3)
    matrix = molecules.second_quantised(h, g, core, interleaved=True)
    return qt.Problem(SparsePauliOp.from_operator(matrix, atol=1e-13), electrons=2)


PROBLEMS = {
    "H2": lambda: qt.example("h2"),
    "HeH+": lambda: qt.molecule("He 0 0 0; H 0 0 0.77", basis="sto-3g", charge=1),
    "H3": lambda: qt.molecule("H 0 0 0; H 0 0 0.9; H 0 0.2 1.9", basis="sto-3g", spin=1),
    "dimer": lambda: qt.models.hubbard(2),
    "interleaved": make_interleaved,
    "one orbital": lambda: qt.from_integrals([[-1.2]], [[[[0.7]]]], electrons=1),
    "spins": lambda: qt.Problem(SparsePauliOp(["XY", "ZI", "YZ", "II"], [0.3, -0.7, 0.2, 1])),
    "constant": lambda: qt.Problem(SparsePauliOp("I", 2.5)),
}
CASES = [
    pytest.param(name, factorization, marks=[pytest.mark.slow] * (name == "H3"))
    for name in PROBLEMS
    for factorization in ("sparse", "double")
    if factorization == "sparse" or name not in ("spins", "constant")
]


@functools.cache
def get_problem(name):
    return PROBLEMS[name]()


def find_block(encoding):
    matrix = dense.matrix(encoding.encoded)
    return (matrix - encoding.offset * np.eye(len(matrix))) / encoding.normalization


def list_sector(problem):
    ones = np.bitwise_count(np.arange(2**problem.num_qubits))
    return np.flatnonzero(ones == sum(problem.electrons) if problem.electrons else ones >= 0)


def draw_start(problem):
    """Any state at all. The widest problem gets two determinants, which keeps the run small."""
    start = dense.random_state(1, problem.num_qubits)
    if problem.num_qubits > 4:
        start[np.setdiff1d(np.arange(len(start)), [0b001011, 0b010101])] = 0
    return start / np.linalg.norm(start)


def run(circuit, start):
    states = np.flatnonzero(start)
    simulation = FewStates(circuit.num_qubits, states.tolist(), start[states]).run(circuit)
    assert simulation.outcomes[1] or not circuit.num_clbits
    return simulation.project(len(start).bit_length() - 1)


@pytest.mark.parametrize(("name", "factorization"), CASES)
def test_the_block_is_the_encoded_hamiltonian(name, factorization):
    problem = get_problem(name)
    encoding = qt.BlockEncoding(problem, factorization=factorization, bits=3)
    start = draw_start(problem)
    assert run(encoding.circuit(), start) == pytest.approx(find_block(encoding) @ start, abs=1e-9)


@pytest.mark.parametrize(("name", "factorization"), CASES)
def test_the_controlled_walk_gives_chebyshev_polynomials(name, factorization):
    """The second step meets ancillas that are not 0, and needs SELECT to be its own inverse."""
    problem = get_problem(name)
    power = 1 if name == "H3" else 2
    encoding = qt.BlockEncoding(problem, factorization=factorization, bits=(5 - power - 1, 3))
    block, start = find_block(encoding), draw_start(problem)
    stepped = block @ start if power == 1 else 2 * block @ block @ start - start
    found = run(encoding.walk().controlled(power), np.kron(start, [0.6, 0.8]))
    assert found == pytest.approx(np.column_stack([0.6 * start, 0.8 * stepped]).ravel(), abs=1e-9)


@pytest.mark.parametrize("factorization", ["sparse", "double"])
def test_the_static_form_and_a_larger_normalization(factorization):
    options = {"factorization": factorization, "bits": 3, "normalization": 2.5}
    encoding = qt.BlockEncoding(get_problem("H2"), **options)
    circuit, start = encoding.circuit(static=True), dense.random_state(2, 4)
    assert (encoding.normalization, circuit.num_clbits) == (pytest.approx(2.5), 0)
    assert run(circuit, start) == pytest.approx(find_block(encoding) @ start, abs=1e-9)
    assert encoding.resources(static=True).toffoli_gates == count_toffolis(circuit)


@pytest.mark.parametrize("shift", [False, True])
@pytest.mark.parametrize(("name", "factorization"), CASES)
def test_the_error_bound_holds(name, factorization, shift):
    problem = get_problem(name)
    sector = list_sector(problem) if shift else np.arange(2**problem.num_qubits)
    for bits, threshold in (20, 0), (3, 0), ((9, 5), 0), (20, 0.15):
        options = {"bits": bits, "threshold": threshold, "symmetry_shift": shift}
        encoding = qt.BlockEncoding(problem, factorization=factorization, **options)
        change = dense.matrix(encoding.encoded) - dense.matrix(problem.hamiltonian)
        if shift and len(problem.electrons or ()) == 2 and name != "interleaved":
            alpha = np.bitwise_count(sector % 2 ** (problem.num_qubits // 2))
            sector = sector[alpha == problem.electrons[0]]
        error = np.linalg.norm(change[:, sector], 2)
        assert error <= encoding.error_bound()
        assert shift or encoding.error_bound() <= max(10 * error, 1e-9)
        if (bits, threshold) == (20, 0):
            assert encoding.error_bound() < 1e-4


@pytest.mark.parametrize("factorization", ["sparse", "double"])
@pytest.mark.parametrize(
    "size", [2, 3, 5, 8, *(pytest.param(size, marks=pytest.mark.slow) for size in (13, 20))]
)
def test_the_counts_are_those_of_the_circuits(size, factorization):
    problem = qt.from_integrals(*molecules.dense_integrals(size), electrons=2)
    encoding = qt.BlockEncoding(problem, factorization=factorization, bits=(7, 9), threshold=0.02)
    walk = encoding.walk()
    for circuit, costs in (
        (encoding.circuit(), encoding.resources()),
        (walk.controlled(), walk.resources()),
    ):
        gates = count_operations(circuit)
        pairs = gates["cx"] + gates["cy"] + gates["cz"]
        assert costs.qubits == circuit.num_qubits
        assert costs.toffoli_gates == gates["ccx"] + gates["cswap"]
        assert costs.two_qubit_gates == pairs + 6 * gates["ccx"] + 8 * gates["cswap"]
        assert sum(block.toffoli_gates for block in costs.blocks) == costs.toffoli_gates
        assert sum(block.t_gates for block in costs.blocks) == costs.t_gates
        assert max(block.qubits for block in costs.blocks) <= costs.qubits


def test_a_step_for_water_costs_no_more_than_qualtrans(tmp_path):
    """Qualtran 0.7 counts 352 Toffoli gates at λ = 80."""
    options = {"factorization": "sparse", "bits": 10, "symmetry_shift": False}
    encoding = qt.BlockEncoding(qt.example("h2o"), **options)
    costs = encoding.walk().resources()
    assert round(encoding.normalization) == 80
    assert costs.t_gates == 4 * costs.toffoli_gates <= 4 * 352
    costs.to_csv(tmp_path / "costs.csv")
    with (tmp_path / "costs.csv").open(newline="") as file:
        *blocks, deepest, _ = csv.DictReader(file)
    assert sum(int(row["toffoli_gates"]) for row in blocks) == int(deepest["toffoli_gates"])
    assert float(deepest["one_norm"]) == encoding.normalization
    costs.save(tmp_path / "costs.json")
    assert qt.load_result(tmp_path / "costs.json") == costs


def test_double_factorisation_makes_no_pauli_terms():
    problem = qt.from_integrals(*molecules.dense_integrals(34), electrons=6)
    with pytest.raises(qt.TooLargeError):
        _ = problem.hamiltonian
    encoding = qt.BlockEncoding(problem, factorization="double")
    assert dict(encoding.resources().parameters)["rank"] == 34


@pytest.mark.parametrize("factorization", ["sparse", "double"])
def test_signal_processing_takes_tables(factorization):
    problem, start = get_problem("H2"), Statevector.from_label("0101").data
    exact = dense.matrix(problem.hamiltonian)
    options = {"factorization": factorization, "bits": (2, 3)}
    encoded = dense.matrix(qt.BlockEncoding(problem, symmetry_shift=False, **options).encoded)
    polynomial = qt.QSVT(problem, Polynomial([0.3, 1]), **options)
    found = polynomial.normalization * run(polynomial.circuit(), start)
    assert found == pytest.approx(0.3 * start + encoded @ start, abs=1e-9)
    assert 1e-3 < np.linalg.norm(encoded - exact, 2) <= polynomial.error_bound()

    evolution = qt.QSP(problem, 0.1, error=0.2, **options)
    found = run(evolution.static_form.circuit(), start)
    error = np.linalg.norm(found - scipy.linalg.expm(-0.1j * exact) @ start)
    assert error <= evolution.error_bound() <= 0.2
    assert qt.QSP(problem, 10, error=1e-5, factorization=factorization).error_bound() <= 1e-5
    with pytest.raises(ValueError, match="the tables alone err"):
        qt.QSP(problem, 10, error=1e-5, **options)


@pytest.mark.slow
def test_femoco_in_the_convention_of_the_papers(femoco):
    """Lee et al. (2021) count 21,753 Toffoli gates a step, at λ = 294.8."""
    options = {"factorization": "double", "bits": (10, 16), "threshold": 1.25e-3}
    plain = qt.BlockEncoding(femoco, symmetry_shift=False, **options)
    assert plain.normalization == pytest.approx(294.8, abs=0.05)
    assert plain.walk().resources().toffoli_gates == pytest.approx(21_753, rel=0.1)
    walk = qt.BlockEncoding(femoco, **options).walk()
    costs, tables = walk.resources(), get_oracles(walk).tables
    assert np.pi * tables.normalization / 2e-3 * costs.toffoli_gates <= 6.5e9
    assert costs.qubits <= 3900

    for table in tables.sampler.table, tables.vector_sampler.table, tables.angle_table:
        size = table.address_bits
        routine = Routine(size, functools.partial(look_up_first, table), static=False)
        circuit = routine.build_circuit([routine.tally.num_qubits], routine.tally.num_clbits, "")
        addresses = np.random.default_rng(0).choice(2**size, 64, replace=False).tolist()
        simulation = FewStates(circuit.num_qubits, addresses, np.ones(64) / 8).run(circuit)
        rows = table.rows[simulation.read(range(size)).astype(int)]
        ends = size + np.cumsum(table.widths)
        fields = [
            simulation.read(range(end - width, end))
            for end, width in zip(ends, table.widths, strict=True)
        ]
        assert (np.column_stack(fields) == table.values[rows]).all()


def look_up_first(table, writer, _):
    return look_up(writer, table, range(table.address_bits))


@pytest.mark.parametrize(
    ("hamiltonian", "options", "words"),
    [
        ("spins", {"factorization": "double"}, "needs the integrals"),
        ("H2", {"factorization": "thc"}, "factorization must be one of"),
        ("H2", {"bits": 10}, "bits goes with factorization"),
        ("H2", {"factorization": "sparse", "bits": 1}, "at least 2"),
        ("H2", {"factorization": "sparse", "bits": (3, 4, 5)}, "one number"),
        ("H2", {"factorization": "sparse", "threshold": -1}, "not be negative"),
        ("H2", {"factorization": "sparse", "work_qubits": False}, "need work qubits"),
        ("H2", {"factorization": "double", "normalization": 0.1}, "at least the 1-norm"),
    ],
)
def test_bad_input(hamiltonian, options, words):
    with pytest.raises(ValueError, match=words):
        qt.BlockEncoding(get_problem(hamiltonian), **options)
