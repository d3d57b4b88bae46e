import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Legendre, Polynomial
from qiskit.quantum_info import SparsePauliOp, random_hermitian

import qpe_toolkit as qt
from tests import dense
from tests.dense import H1, block_of, distance

SUMS = [
    H1,
    SparsePauliOp("Y", -2),
    SparsePauliOp("II", -0.5),
    SparsePauliOp("Z", 0),
    SparsePauliOp(["XY", "ZI", "XY", "II"], [1, 1e-9, -3, 0.2]),
    *(dense.random_sum(terms, 2, terms) for terms in (2, 3, 4, 6, 8, 11)),
]


@pytest.mark.parametrize("work", [False, True])
@pytest.mark.parametrize("h", SUMS)
def test_the_block_is_the_hamiltonian(h, work):
    block = qt.BlockEncoding(h, work_qubits=work)
    assert block.circuit().num_qubits == h.num_qubits + block.num_ancillas
    found = block_of(block.circuit(), h.num_qubits) * block.normalization
    assert distance(found, dense.matrix(h)) < 1e-12


def test_the_normalization_is_the_one_norm_or_what_is_asked():
    h = qt.example("h2").hamiltonian
    assert qt.BlockEncoding(h).normalization == pytest.approx(np.abs(h.coeffs).sum())
    padded = qt.BlockEncoding(H1, normalization=3)
    assert distance(block_of(padded.circuit(), 1), dense.matrix(H1) / 3) < 1e-12
    with pytest.raises(ValueError, match="at least the 1-norm"):
        qt.BlockEncoding(H1, normalization=1)


def test_a_matrix_of_any_size():
    h = random_hermitian(3, seed=0).data
    block = qt.BlockEncoding(h)
    assert distance(block_of(block.circuit(), 2)[:3, :3] * block.normalization, h) < 1e-12


@pytest.mark.parametrize("work", [False, True])
def test_prepare_and_select(work):
    h = dense.random_sum(0, 2, 4)
    block = qt.BlockEncoding(h, work_qubits=work)
    shares = np.abs(h.coeffs) / np.abs(h.coeffs).sum()
    assert dense.unitary_of(block.prepare())[:5, 0] == pytest.approx(np.sqrt(shares))
    select = dense.unitary_of(block.select())
    for row, (label, coeff) in enumerate(h.to_list()):
        own = slice(4 * row, 4 * row + 4)
        assert distance(select[own, own], np.sign(coeff.real) * dense.pauli(label)) < 1e-12


def test_work_qubits_save_gates_on_a_molecule():
    lih = qt.example("lih")
    select, narrow = (qt.BlockEncoding(lih, work_qubits=w).select() for w in (None, False))
    assert set(select.count_ops()) <= {"cx", "cy", "cz", "h", "x", "z", "s", "sdg", "t", "tdg"}
    assert 2 * select.num_nonlocal_gates() < narrow.num_nonlocal_gates()


@pytest.mark.parametrize("work", [False, True])
@pytest.mark.parametrize("h", [SUMS[1], SUMS[5], SUMS[7]])
def test_the_walk_gives_chebyshev_polynomials(h, work):
    block = qt.BlockEncoding(h, work_qubits=work)
    walk, n = block.walk(), h.num_qubits
    for power in (1, 2, 5):
        wanted = dense.function_of(
            h, Chebyshev.basis(power, np.array([-1, 1]) * block.normalization)
        )
        assert distance(block_of(walk.circuit().repeat(power), n), wanted) < 1e-11
        assert distance(block_of(walk.controlled(power), n + 1), dense.controlled(wanted)) < 1e-11


@pytest.mark.parametrize("work", [False, True])
@pytest.mark.parametrize(
    "p",
    [
        Polynomial([0.3, -1, 0.5, 2]),
        Polynomial([1j, 2, -1 + 1j]),
        Polynomial([0, 0, 0, 1, 0]),
        Polynomial([-2]),
        Polynomial([0]),
        Chebyshev([0.1, 0.2, -0.7, 0.4, 0.3], domain=[-9, 7]),
        Legendre([1, 2, 3]),
    ],
)
def test_the_block_is_the_polynomial(p, work):
    for h in (H1, dense.random_sum(3, 2, 5), SparsePauliOp("I", 2)):
        qsvt = qt.QSVT(h, p, work_qubits=work)
        assert qsvt.circuit().num_qubits == h.num_qubits + qsvt.num_ancillas
        found = block_of(qsvt.circuit(), h.num_qubits) * qsvt.normalization
        assert distance(found, dense.function_of(h, p)) <= qsvt.error_bound() < 1e-10


@pytest.mark.parametrize("kind", ["random", "step", "one term"])
@pytest.mark.slow
def test_degrees_in_the_hundreds(kind):
    domain, rng = [-1.4, 1.4], np.random.default_rng(0)
    p = {
        "random": Chebyshev(rng.normal(size=401), domain),
        "step": Chebyshev.interpolate(lambda e: (1 + np.tanh(60 * (0.9 - e))) / 2, 600, domain),
        "one term": Chebyshev.basis(333, domain),
    }[kind]
    qsvt = qt.QSVT(H1, p)
    assert qsvt.degree == p.degree()
    assert len(qsvt.angles) == 1 + qsvt.degree * (1 if kind == "one term" else 2)
    found = block_of(qsvt.circuit(), 1) * qsvt.normalization
    assert distance(found, dense.function_of(H1, p)) < 1e-9
    assert qsvt.normalization < 1.02 * np.abs(p(1.4 * np.cos(np.linspace(0, np.pi, 50001)))).max()


def test_powers_that_cancel():
    qsvt = qt.QSVT(H1 + SparsePauliOp("I", 100), 1j * Polynomial([-100, 1]) ** 7)
    found = block_of(qsvt.circuit(), 1) * qsvt.normalization
    assert distance(found, 1j * dense.matrix(H1)) < qsvt.error_bound() < 1e-9


def test_bad_polynomials():
    with pytest.raises(TypeError, match=r"numpy\.polynomial"):
        qt.QSVT(H1, [1, 2])
    with pytest.raises(ValueError, match="not finite"):
        qt.QSVT(H1, Polynomial([1, np.nan]))
    with pytest.raises(ValueError, match="overflows"):
        qt.QSVT(100 * H1, Chebyshev.basis(300))
    with pytest.warns(qt.QPEWarning, match="outside its domain"):
        qt.QSVT(H1, Chebyshev.basis(30))


@pytest.mark.parametrize(
    ("h", "time", "error"),
    [
        (dense.random_sum(0, 2, 4), 1.3, 1e-3),
        (dense.random_sum(1, 2, 5), -2.0, 1e-10),
        (dense.random_sum(2, 2, 3), 0.5, 3.0),
        pytest.param(H1 + SparsePauliOp("I", 75), 300, 1e-9, marks=pytest.mark.slow),
        (H1, 0, 1e-6),
        (H1, 1e-4, 1e-6),
        (SparsePauliOp("I", 0.5), 2, 1e-6),
    ],
)
def test_the_block_is_the_evolution(h, time, error):
    qsp, wanted = qt.QSP(h, time, error=error), dense.exact(h, time)
    found = block_of(qsp.circuit(), h.num_qubits) * qsp.normalization
    assert distance(found, wanted) <= qsp.error_bound() <= error
    assert distance(block_of(qsp.controlled(), h.num_qubits + 1), dense.controlled(found)) < 1e-11


def test_each_digit_costs_no_more_than_the_last():
    h = dense.random_sum(0, 2, 4)
    counts = [dense.cx_count(qt.QSP(h, 1, error=10.0**-n).circuit()) for n in (2, 5, 8, 11)]
    assert 0 < counts[3] - counts[2] <= counts[1] - counts[0]
    assert counts[3] / 11 < counts[0] / 2


def test_what_cannot_be_done_is_refused():
    with pytest.raises(qt.TooLargeError, match="rounding"):
        qt.QSP(H1, 1, error=1e-15)
    with pytest.raises(qt.TooLargeError, match="shorter evolution"):
        qt.QSP(H1, 1e6, error=1e-3)


def test_a_block_encoding_exports():
    from qiskit import qasm3

    qsp = qt.QSP(dense.random_sum(0, 2, 3), 0.3, error=1e-2, work_qubits=True)
    ours, read = block_of(qsp.circuit(), 2), block_of(qasm3.loads(qt.to_qasm(qsp.circuit())), 2)
    assert distance(read * ours[0, 0] / read[0, 0], ours) < 1e-9
