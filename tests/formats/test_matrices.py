import io
import os

import numpy as np
import pytest
import scipy.sparse

import qpe_toolkit as qt
from tests import dense
from tests.written import in_memory

MARKET = "%%MatrixMarket matrix coordinate real symmetric\n% a remark\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MARKET + "2 2 2\n1 1 1.0D-01\n2 1 2\n", [[0.1, 2], [2, 0]]),
        (MARKET + "2 2 2\n1 2 2\n\n2 1 2", [[0, 2], [2, 0]]),
        (MARKET.replace("real", "pattern") + "2 2 1\n2 1\n", [[0, 1], [1, 0]]),
        ("%%matrixmarket MATRIX array complex skew-symmetric\n2 2\n0 1\n", [[0, -1j], [1j, 0]]),
    ],
)
def test_matrix_market_as_other_programs_write_it(load, text, expected):
    assert dense.distance(dense.matrix(load(text).hamiltonian), np.array(expected)) < 1e-15


def test_padding_is_no_level(load):
    problem = load(in_memory(np.save, np.array([[3, 1, 0], [1, 3, 0], [0, 0, 5]])))
    assert dense.holds(qt.estimate_energy(problem, precision=0.01, seed=0), 2)


def test_single_precision_is_hermitian_to_its_own_rounding(load):
    matrix = np.array([[1, 0.5], [0.5000001, -1]], dtype=np.float32)
    found = dense.matrix(load(in_memory(np.save, matrix)).hamiltonian)
    assert dense.distance(found, matrix) < 1e-7


def test_an_array_that_may_be_part_of_h_is_pointed_out(load):
    with pytest.warns(qt.QPEWarning, match="'H_imag, offset' is not read"):
        load(in_memory(np.savez, H=np.eye(2), H_imag=np.zeros((2, 2)), offset=2))


def test_any_array_beside_the_matrix_may_be_part_of_it(load):
    with pytest.warns(qt.QPEWarning, match="'a, fields' is not read"):
        problem = load(in_memory(np.savez, a=np.eye(1), H=np.diag([1, -1]), fields=np.ones(2)))
    assert problem.hamiltonian.to_list() == [("Z", 1)]


def header_alone(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def sparse(**changes):
    parts = {"format": "csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
    return in_memory(np.savez, **{**parts, **changes})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (in_memory(np.save, np.ones((2, 3))), "square"),
        (in_memory(np.save, np.ones(4)), "square"),
        (in_memory(np.save, np.triu(np.ones((2, 2)))), "not Hermitian"),
        (in_memory(np.save, np.diag([1, np.nan])), "not finite"),
        (in_memory(np.save, np.diag([1, 1e300])), "limit"),
        (in_memory(np.save, np.array([["a"]])), "must hold numbers"),
        (in_memory(np.save, np.eye(4))[:-5], "cut short"),
        (header_alone((10**6, 10**6)), "cut short"),
        (in_memory(np.savez, a=np.eye(2), b=np.eye(2)), "which of the arrays 'a, b'"),
        (in_memory(np.savez, h=np.eye(2), eri=np.ones((2, 2, 2, 2))), "integrals"),
        (in_memory(np.savez, h1=np.eye(2), eri=np.ones(6), ecore=0.7), "a molecule's integrals"),
        (in_memory(np.savez, hcore=np.eye(2), mo_eri=np.ones((3, 3))), "a molecule's integrals"),
        (b"\x89HDF\r\n\x1a\n" + bytes(64), "HDF5"),
        (in_memory(np.savez, np.eye(2))[:-30], "archive is damaged"),
        (in_memory(np.savez, hamiltonian=np.ones(4), overlap=np.eye(2)), "square"),
        (sparse(indices=[10**9]), "sparse matrix is damaged"),
        (sparse(indptr=[0, 10**9, 0], data=[], indices=[]), "sparse matrix is damaged"),
        (
            in_memory(scipy.sparse.save_npz, scipy.sparse.coo_array((10**9, 10**9))),
            "16,777,216 rows",
        ),
        (MARKET, "a header, but no matrix"),
        (MARKET + "90000000 90000000 1\n1 1 1\n", "16,777,216 rows"),
        (MARKET + "2 2 2\n1 1 1\n", "counts 2 for the entries, but there are 1"),
        (MARKET + "2 2 2\n1 1 1\n2 2", "line 5: expected two indices and a value"),
        (MARKET + "2 2 1\n3 1 1\n", "line 4: an index must be from 1 to 2"),
        (MARKET + "2 2 1\n1 1 nan\n", "line 4: .* not finite"),
        (MARKET + "2 2 2\n2 1 1\n1 2 3\n", "line 5: 3.0 contradicts 1.0"),
        (MARKET + "2 2 2\n1 1 1\n1 1 1\n", "line 5: repeats the entry of line 4"),
        (MARKET.replace("symmetric", "odd") + "1 1 0\n", "line 1: .* no Matrix Market layout"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_a_refusal_names_the_file_and_the_cause(load, content, cause):
    with pytest.raises(qt.FormatError, match=f"input.dat: .*{cause}"):
        load(content)


@pytest.mark.parametrize("write", [np.save, np.savez])
def test_nothing_is_unpickled(load, tmp_path, write):
    class Trace:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "opened"),)

    with pytest.raises(qt.FormatError, match="pickled"):
        load(in_memory(write, np.array([Trace()])))
    assert not (tmp_path / "opened").exists()
