"""Sparse matrices that are too large to be made dense."""

import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import qpe_toolkit as qt
from qpe_toolkit.hamiltonians import _sparse_matrix
from tests import dense, lattices, sites

HALDANE = sites.magnet(8, 1, sites.ring(8))


def test_a_ring_of_eight_spins_of_one_is_never_made_dense():
    qt.estimate_energy(HALDANE, precision=0.1, seed=1)
    tracemalloc.start()
    result = qt.estimate_energy(HALDANE, precision=0.01, seed=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert dense.holds(result, -11.336956)
    assert peak < HALDANE.shape[0] ** 2


def test_the_padding_adds_no_level():
    shifted = HALDANE + 20 * scipy.sparse.eye_array(3**8)
    result = qt.estimate_levels(shifted, 2, precision=0.01, seed=1)
    # The second level is the triplet of Golinelli, Jolicœur and Lacaze, Phys. Rev. B 50, 3037.
    assert all(map(dense.holds, result.levels, [20 - 11.336956, 20 - 10.743401]))


def test_a_complex_matrix():
    spin = sites.spins(8, 1)
    twist = sum(spin[i][0] @ spin[j][1] - spin[i][1] @ spin[j][0] for i, j in sites.ring(8))
    matrix = HALDANE + 0.5 * twist
    result = qt.estimate_energy(matrix, precision=0.01, seed=1)
    assert dense.holds(result, lattices.ground(matrix)[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring.mtx", "ring.npz", "ring.json"])
def test_it_is_read_from_a_file(name, tmp_path):
    writers = {
        "ring.mtx": scipy.io.mmwrite,
        "ring.npz": scipy.sparse.save_npz,
        "ring.json": lambda path, matrix: qt.Problem(matrix).save(path),
    }
    writers[name](tmp_path / name, HALDANE)
    assert dense.holds(qt.estimate_energy(qt.load(tmp_path / name), precision=0.01), -11.336956)


@pytest.mark.parametrize("size", [4, 6])
def test_the_tables_encode_the_matrix(size, monkeypatch):
    monkeypatch.setattr(_sparse_matrix, "MAX_MATRIX_SIZE", 2)
    rng = np.random.default_rng(size)
    upper = np.diag(rng.normal(size=size - 1) + 1j * rng.normal(size=size - 1), 1)
    upper[0, 1] = -0.7
    matrix = upper + upper.conj().T + np.diag(rng.normal(size=size))
    encoding = qt.BlockEncoding(scipy.sparse.csr_array(matrix))
    block = dense.block_of(encoding.circuit(), (size - 1).bit_length())
    assert np.allclose(encoding.normalization * block[:size, :size], matrix)
    assert np.allclose(block[size:, :size], 0)
    assert encoding.resources().two_qubit_gates == dense.cx_count(encoding.circuit())


def test_refusals():
    for call, message in (
        (lambda: qt.Problem(scipy.sparse.triu(HALDANE)), "not Hermitian"),
        (lambda: qt.Problem(HALDANE * np.nan), "not finite"),
        (lambda: qt.Problem(scipy.sparse.coo_array((2**24 + 1,) * 2)), "16,777,216 rows"),
        (lambda: qt.plan_energy(HALDANE, precision=0.1, evolution="trotter", order=2), "Pauli"),
        (lambda: qt.estimate_energy(HALDANE, "1" * 13, precision=0.1), "outside the matrix"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
