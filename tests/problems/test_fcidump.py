import re
from importlib.resources import files

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qpe_toolkit as qt
from tests import dense, molecules


def load(tmp_path, text, **options):
    path = tmp_path / "molecule.fcidump"
    path.write_text(text)
    return qt.load(path, **options)


def renumbered(name, order):
    """A shipped molecule whose orbital i is called order[i - 1]."""
    header, body = (
        (files("qpe_toolkit.problems") / f"data/{name}.fcidump").read_text().split("&END")
    )
    rows = [line.split() for line in body.strip().splitlines()]
    lines = [" ".join([row[0], *(str([0, *order][int(i)]) for i in row[1:])]) for row in rows]
    return "\n".join([header + "&END", *lines, ""])


@pytest.mark.parametrize("layout", ["restricted", "blocks", "interleaved", "offset"])
@pytest.mark.parametrize("size", [2, 3])
def test_the_hamiltonian_is_the_second_quantised_one(tmp_path, layout, size):
    integrals = molecules.random_integrals(size, size, restricted=layout == "restricted")
    problem = load(tmp_path, molecules.fcidump(*integrals, layout))
    expected = molecules.second_quantised(*integrals)
    assert dense.distance(dense.matrix(problem.hamiltonian), expected) < 1e-12
    assert problem.unit == "Ha"


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("&END", "/").replace("e-", "D-"),
        lambda text: text.lower().replace(",\n", ", orbsym=2*1 "),
        lambda text: text.replace("&", "$").replace("MS2=0", "TOOL=3"),
        lambda text: text + "-0.5 1 0 0 0\n0.25 2 0 0 0\n",
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text + re.sub(r"(\S+) (\d) (\d) ", r"\1 \3 \2 ", text.split("&END")[1]),
    ],
)
def test_dialects_give_the_same_terms(tmp_path, rewrite):
    text = molecules.fcidump(*molecules.random_integrals(1))
    assert rewrite(text) != text
    assert load(tmp_path, rewrite(text)).hamiltonian == load(tmp_path, text).hamiltonian


def test_hartree_fock_is_found_among_orbitals_sorted_by_symmetry(tmp_path):
    problem = load(tmp_path, renumbered("h2o", [1, 2, 6, 3, 5, 4, 7]))
    assert "alpha orbitals 1 2 3 5 6;" in problem.state_description
    assert dense.holds(qt.estimate_energy(problem, precision=1.6e-3, seed=1), -75.012578)


@pytest.mark.parametrize("seed", range(4))
def test_hartree_fock_follows_any_order_of_orbitals(tmp_path, seed):
    order = np.random.default_rng(seed).permutation(6) + 1
    problem = load(tmp_path, renumbered("lih", order))
    occupied = sum(65 << int(orbital - 1) for orbital in order[:2])
    assert Statevector(problem.initial_state).probabilities()[occupied] == pytest.approx(1)


def test_the_occupation_can_be_set(tmp_path):
    problem = load(tmp_path, renumbered("h2", [1, 2]), occupation=([2], [1]))
    assert Statevector(problem.initial_state) == Statevector.from_label("0110")


def test_an_odd_electron_count_with_no_spin_takes_the_lowest(tmp_path):
    text = molecules.fcidump(*molecules.random_integrals(0), electrons=3)
    with pytest.warns(qt.QPEWarning, match="MS2=1"):
        problem = load(tmp_path, text.replace("MS2=1", "MS2=0"))
    assert Statevector(problem.initial_state) == Statevector.from_label("0111")


def test_dropped_terms_are_accounted_for(tmp_path):
    text = molecules.fcidump(*molecules.random_integrals(3, 3))
    whole, cut = load(tmp_path, text, cutoff=0), load(tmp_path, text, cutoff=5e-3)
    error = dense.distance(dense.matrix(whole.hamiltonian), dense.matrix(cut.hamiltonian))
    assert 0 < error <= cut.truncation_error
