"""Hamiltonians that are given by oracles."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from qiskit import QuantumCircuit
from qiskit.circuit.library import UCRYGate, UCRZGate
from qiskit_aer import AerSimulator
from scipy.linalg import expm

import qpe_toolkit as qt
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates.states._factors import evolve_support
from tests import dense

banded = qt.SparseHamiltonian.banded
BANDS = [{1: -1}, {0: -0.7, 1: 0.3j, 2: 0.5 - 0.2j}, {3: 1, 1: 0.4, 2: -2, 0: 3}, {0: 2}, {}]


def band_matrix(num_qubits, bands, periodic=False):
    size = 2**num_qubits
    matrix = np.eye(size, dtype=complex) * bands.get(0, 0)
    for offset in set(bands) - {0}:
        for row in range(size if periodic else size - offset):
            matrix[row, (row + offset) % size] += bands[offset]
            matrix[(row + offset) % size, row] += np.conj(bands[offset])
    return matrix


def hypercube(seed, **options):
    """Three slots on two qubits: each flips a qubit, or none. The values are complex."""
    rng, matrix, scales = np.random.default_rng(seed), np.zeros((4, 4), complex), [0.5, 2, 1]
    positions, values = QuantumCircuit(5), QuantumCircuit(5)
    for qubit in (0, 1):  # By way of a work qubit.
        for pair in ((2 + qubit, 4), (4, qubit), (2 + qubit, 4)):
            positions.cx(*pair)
    table = np.zeros((4, 4), complex)
    for slot, row in np.ndindex(3, 4):
        drawn = rng.uniform(-1, 1) * np.exp(1j * rng.normal() * (slot > 0))
        table[slot, row] = drawn if row <= row ^ slot else table[slot, row ^ slot].conj()
        matrix[row, row ^ slot] = scales[slot] * table[slot, row]
    values.append(UCRYGate((2 * np.arccos(abs(table))).ravel().tolist()), [4, 0, 1, 2, 3])
    values.append(UCRZGate((-2 * np.angle(table)).ravel().tolist()), [4, 0, 1, 2, 3])
    sparse = qt.SparseHamiltonian(2, positions, values, sparsity=3, scale=scales, **options)
    return sparse, matrix + options.get("constant", 0) * np.eye(4)


def block(encoding, num_qubits):
    return dense.block_of(encoding.circuit(), num_qubits) * encoding.normalization


@pytest.mark.parametrize("work", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("num_qubits", "bands"), [(1, {1: 1j}), *((3, own) for own in BANDS)])
def test_a_banded_block_is_the_matrix(num_qubits, bands, periodic, work):
    encoding = qt.BlockEncoding(banded(num_qubits, bands, periodic), work_qubits=work)
    wanted = band_matrix(num_qubits, bands, periodic)
    assert np.abs(block(encoding, num_qubits) - wanted).max() < 1e-11
    least = sum(abs(value) * (2 if offset else 1) for offset, value in bands.items())
    assert encoding.normalization == pytest.approx(least or 1)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_banded_matrix_has_oracles_that_make_it_again(periodic):
    own = banded(2, BANDS[1], periodic)
    options = {"sparsity": own.sparsity, "scale": own.scale, "constant": own.constant}
    again = qt.SparseHamiltonian(2, own.positions, own.values, **options)
    assert again.checked_rows == 4
    assert np.allclose(block(qt.BlockEncoding(again), 2), band_matrix(2, BANDS[1], periodic))


@pytest.mark.parametrize("work", [False, True])
@pytest.mark.parametrize("kind", ["banded", "oracles", "oracles and a constant"])
@pytest.mark.slow
def test_the_walk_and_its_control(kind, work):
    if kind == "banded":
        sparse, matrix = banded(2, BANDS[1]), band_matrix(2, BANDS[1])
    else:
        sparse, matrix = hypercube(1, constant=-0.8 * (kind != "oracles"))
    encoding = qt.BlockEncoding(sparse, work_qubits=work, normalization=None if work else 5)
    assert np.abs(block(encoding, 2) - matrix).max() < 1e-11
    x, walk = matrix / encoding.normalization, encoding.walk()
    square = walk.circuit().compose(walk.circuit())
    assert np.allclose(dense.block_of(square, 2), 2 * x @ x - np.eye(4))
    assert np.allclose(
        dense.block_of(walk.controlled(3), 3), dense.controlled(4 * x @ x @ x - 3 * x)
    )


@pytest.mark.slow
def test_signal_processing():
    for sparse, matrix in (
        hypercube(2, constant=1),
        (banded(2, BANDS[1]), band_matrix(2, BANDS[1])),
    ):
        assert (
            dense.distance(block(qt.QSP(sparse, 0.4, error=1e-4), 2), expm(-0.4j * matrix)) < 1e-4
        )
        for coefficients in ([1, 2j, 3], [matrix[0, 0].real ** 2, -2 * matrix[0, 0].real, 1]):
            wanted = sum(c * np.linalg.matrix_power(matrix, k) for k, c in enumerate(coefficients))
            assert np.allclose(block(qt.QSVT(sparse, Polynomial(coefficients)), 2), wanted)


@pytest.mark.parametrize("num_qubits", [1, 2, 5, 13])
def test_the_ground_energy_in_a_box(num_qubits):
    box = banded(num_qubits, {1: -1})
    result = qt.estimate_energy(box, precision=2e-3, evolution="qubitization", seed=num_qubits)
    assert dense.holds(result, -2 * np.cos(np.pi / (2**num_qubits + 1)))
    assert dense.reach(result) <= 2e-3
    assert result.weight > 0.78


@pytest.mark.parametrize("seed", range(6))
def test_the_plane_wave_finds_the_ground_state(seed):
    rng = np.random.default_rng(seed)
    bands = {0: rng.normal(), **{k: rng.normal() + 1j * rng.normal() * (seed > 2) for k in (1, 3)}}
    sparse, matrix = banded(6, bands, seed % 2 == 1), band_matrix(6, bands, seed % 2)
    result = qt.estimate_energy(sparse, precision=1e-3, evolution="qubitization", seed=seed)
    assert dense.holds(result, np.linalg.eigvalsh(matrix)[0])


def test_a_start_that_misses_the_ground_state_is_told():
    own = banded(3, {1: 1}, periodic=True)
    sparse = qt.SparseHamiltonian(3, own.positions, own.values, sparsity=2)
    options = {"precision": 0.01, "evolution": "qubitization", "seed": 1}
    with pytest.warns(qt.QPEWarning, match="not the ground energy"):
        qt.estimate_energy(sparse, exhaustive=False, **options)
    assert dense.holds(qt.estimate_energy(sparse, **options), -2)


def test_the_engine_gives_the_outcomes_of_the_gates():
    for sparse in (hypercube(3, constant=0.4)[0], banded(2, BANDS[1])):
        walk, state = qt.BlockEncoding(sparse).walk(), dense.random_state(1, 2)
        fast, slow = (
            qt.phase_distribution(walk, 3, state, backend=b) for b in ("spectral", AerSimulator())
        )
        assert np.allclose(fast, slow, atol=1e-10)


def test_results_are_stored_with_their_oracles(tmp_path):
    for sparse, matrix in (
        hypercube(4, constant=3),
        (banded(2, BANDS[1]), band_matrix(2, BANDS[1])),
    ):
        levels, vectors = np.linalg.eigh(matrix)
        result = qt.estimate_energy(
            sparse, vectors[:, 1], precision=0.05, evolution="qubitization", seed=1
        )
        assert dense.holds(result, levels[1])
        result.save(tmp_path / "result.json")
        plan = qt.load_result(tmp_path / "result.json").plan
        assert np.allclose(block(qt.BlockEncoding(plan.problem), 2), matrix)
        assert plan.resources() == result.plan.resources()


def test_a_million_million_rows():
    small, large = (qt.BlockEncoding(banded(n, BANDS[2])) for n in (20, 40))
    assert dense.cx_count(large.circuit()) < 2000
    assert len(dense.lowered(large.circuit())) < 2.2 * len(dense.lowered(small.circuit()))
    plan = qt.plan_energy(banded(40, {1: -1}), precision=1e-3, evolution="qubitization")
    assert plan.resources().qubits < 110
    with pytest.raises(qt.TooLargeError, match="2\\^40 rows"):
        qt.estimate_energy(plan.problem, precision=1e-3, evolution="qubitization")


def test_columns_of_a_wide_block():
    size, bands = 2**26, {0: 0.3, 1: -1, 2**13 + 5: 0.5j}
    encoding = qt.BlockEncoding(banded(26, bands))
    for column in (0, size - 1, size // 2, 12345):
        start = np.array([column], dtype=np.uint64), np.ones(1, complex)
        rows, values = evolve_support(lower(encoding.circuit()), start, 0)
        wanted = {column - k: v for k, v in bands.items()} | {
            column + k: np.conj(v) for k, v in bands.items()
        }
        found = dict(zip(rows.tolist(), values * encoding.normalization, strict=True))
        inside = {row: value for row, value in found.items() if row < size and abs(value) > 1e-9}
        assert inside == pytest.approx({r: v for r, v in wanted.items() if 0 <= r < size})


@pytest.mark.parametrize("num_qubits", [3, 22])
def test_oracles_that_are_not_hermitian_are_refused(num_qubits):
    walls, ring = (banded(num_qubits, {1: 1j}, periodic) for periodic in (False, True))
    assert (
        qt.SparseHamiltonian(num_qubits, walls.positions, walls.values, sparsity=2).checked_rows
        >= 8
    )
    with pytest.raises(ValueError, match="do not make a Hermitian matrix: entry"):
        qt.SparseHamiltonian(num_qubits, ring.positions, ring.values, sparsity=2, scale=[1, 1.001])


def test_oracles_that_cannot_be_run_are_taken_unchecked():
    wide = banded(70, {1: 1})
    assert qt.SparseHamiltonian(70, wide.positions, wide.values, sparsity=2).checked_rows == 0


@pytest.mark.parametrize(
    ("oracle", "gate", "qubit", "message"),
    [
        (0, "h", 0, "one basis state"),
        (0, "z", 0, "with no phase"),
        (0, "x", 2, "keep the slot"),
        (0, "x", 4, "work qubits to 0"),
        (1, "x", 0, "keep the row"),
        (1, "h", 4, "keep the row"),
    ],
)
def test_oracles_that_break_their_contract_are_refused(oracle, gate, qubit, message):
    circuits = [QuantumCircuit(5), QuantumCircuit(5)]
    getattr(circuits[oracle], gate)(qubit)
    with pytest.raises(ValueError, match=message):
        qt.SparseHamiltonian(2, *circuits, sparsity=2)


def test_other_refusals():
    box = banded(2, {1: -1})
    for call, message in (
        (lambda: banded(2, {-1: 1}), "must not be negative"),
        (lambda: banded(2, {0: 1j}), "not Hermitian"),
        (lambda: banded(2, {1.5: 1}), "must be an integer"),
        (lambda: banded(2, {1: np.nan}), "not finite"),
        (lambda: banded(2, {0: [1, 2, 3, 4]}), "one number"),
        (lambda: banded(0, {1: 1}), "at least 1"),
        (
            lambda: qt.SparseHamiltonian(2, box.positions, box.positions, sparsity=2),
            "needs 4 qubits",
        ),
        (lambda: qt.SparseHamiltonian(2, box.positions, box.values, sparsity=2, scale=[1]), "or 2"),
        (lambda: qt.estimate_energy(box, precision=0.1), "evolution='qubitization'"),
        (lambda: qt.Trotter(box, 1), "no Pauli terms"),
        (lambda: qt.BlockEncoding(box, normalization=1.9), "at least the 1-norm"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    with pytest.warns(qt.QPEWarning, match="beyond the last of 4 columns"):
        assert np.allclose(
            block(qt.BlockEncoding(banded(2, {1: 1, 9: 1})), 2), band_matrix(2, {1: 1})
        )
