import gzip
import warnings

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit

import qpe_toolkit as qt
from tests import dense, molecules
from tests.written import MATRICES, NOTATIONS, SAVINGS, damaged, random_matrix, random_pairs

LAYOUTS = ["restricted", "blocks", "interleaved", "offset"]


def random_molecule(rng, layout):
    integrals = molecules.random_integrals(rng, restricted=layout == "restricted")
    return molecules.fcidump(*integrals, layout), molecules.second_quantised(*integrals)


@pytest.mark.parametrize("notation", NOTATIONS)
def test_a_pauli_sum_reads_back_equal_however_it_was_saved(load, notation):
    rng = np.random.default_rng(0)
    for name, save in [*SAVINGS.items()] * 5:
        pairs = random_pairs(rng)
        labels, coeffs = zip(*pairs, strict=True)
        found = load(save(NOTATIONS[notation](pairs))).hamiltonian
        assert tuple(found.paulis.to_labels()) == labels, name
        assert found.coeffs == pytest.approx(coeffs, rel=1e-12), name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_molecule_reads_back_equal_however_it_was_saved(load, layout):
    rng = np.random.default_rng(0)
    for name, save in SAVINGS.items():
        text, expected = random_molecule(rng, layout)
        assert dense.distance(dense.matrix(load(save(text)).hamiltonian), expected) < 1e-12, name


@pytest.mark.parametrize("kind", MATRICES)
def test_a_matrix_reads_back_equal_however_it_was_saved(load, kind):
    rng = np.random.default_rng(0)
    for place, save in enumerate(SAVINGS.values()):
        matrix = random_matrix(rng)
        content = MATRICES[kind](matrix)
        if isinstance(content, bytes):
            save = (bytes, gzip.compress)[place % 2]
        found = dense.matrix(load(save(content)).hamiltonian)[: len(matrix), : len(matrix)]
        assert dense.distance(found, matrix) < 1e-12


def sample(kind, rng):
    if kind in NOTATIONS:
        return NOTATIONS[kind](random_pairs(rng))
    if kind in MATRICES:
        return MATRICES[kind](random_matrix(rng))
    if kind in LAYOUTS:
        return random_molecule(rng, kind)[0]
    circuit = random_circuit(2, 2, seed=int(rng.integers(1000)))
    return {"qasm2": qasm2, "qasm3": qasm3}[kind].dumps(circuit)


@pytest.mark.parametrize("kind", [*NOTATIONS, *MATRICES, *LAYOUTS, "qasm2", "qasm3"])
@pytest.mark.slow
def test_a_damaged_file_loads_or_raises_our_error(saved, capfd, kind):
    rng, refusals = np.random.default_rng(0), []
    savings = [str.encode] * 6 + [SAVINGS["utf-16"], SAVINGS["gzip"]]
    for trial in range(64):
        content = sample(kind, rng)
        path = saved(
            damaged(content if isinstance(content, bytes) else savings[trial % 8](content), rng)
        )
        with warnings.catch_warnings(action="ignore", category=qt.QPEWarning):
            try:
                problem = qt.Problem(np.eye(4), path) if "qasm" in kind else qt.load(path)
                assert np.isfinite(problem.hamiltonian.coeffs).all()
            except qt.FormatError as error:
                refusals.append(str(error))
    assert len(refusals) > 10
    assert all(text.startswith(f"{path}: ") and "\n" not in text for text in refusals)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("notation", ["number first", "openfermion", "printed", "json"])
def test_a_cut_within_a_line_never_changes_a_term(load, notation):
    pairs = [("ZIX", -0.125), ("III", 2.5), ("XYZ", -0.75), ("IZZ", 1.5)]
    text = NOTATIONS[notation](pairs)
    for end in range(text.index("2.5"), len(text)):
        try:
            found = load(text[:end]).hamiltonian.to_list()
        except qt.FormatError:
            continue
        assert found == pairs[: len(found)]
        assert not text[end:].partition("\n")[0].strip(" +") or text[:end].endswith("\n")
