import itertools
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qpe_toolkit as qt
from tests import dense, molecules
from tests.molecules import renumbered


@pytest.mark.parametrize("layout", ["restricted", "blocks", "interleaved", "offset"])
@pytest.mark.parametrize("size", [2, 3])
def test_the_hamiltonian_is_the_second_quantised_one(load, layout, size):
    integrals = molecules.random_integrals(size, size, restricted=layout == "restricted")
    problem = load(molecules.fcidump(*integrals, layout))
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
        lambda text: text.replace("MS2=0,", "MS2=0, ! 6-31G/RHF\n NAME='a/b', UHF=.FALSE."),
        lambda text: text + "1.0-101 1 0 0 0 ! Fortran's 1e-101\n",
        lambda text: text + re.sub(r"(\S+) (\d) (\d) ", r"\1 \3 \2 ", text.split("&END")[1]),
    ],
)
def test_dialects_give_the_same_terms(load, rewrite):
    text = molecules.fcidump(*molecules.random_integrals(1))
    assert rewrite(text) != text
    assert load(rewrite(text)).hamiltonian == load(text).hamiltonian


def test_hartree_fock_is_found_among_orbitals_sorted_by_symmetry(load):
    problem = load(renumbered("h2o", [1, 2, 6, 3, 5, 4, 7]))
    assert "alpha orbitals 1 2 3 5 6;" in problem.state_description
    assert dense.holds(qt.estimate_energy(problem, precision=1.6e-3, seed=1), -75.012578)


@pytest.mark.parametrize("seed", range(4))
def test_hartree_fock_follows_any_order_of_orbitals(load, seed):
    order = np.random.default_rng(seed).permutation(6) + 1
    problem = load(renumbered("lih", order))
    occupied = sum(65 << int(orbital - 1) for orbital in order[:2])
    assert Statevector(problem.initial_state).probabilities()[occupied] == pytest.approx(1)


def test_the_occupation_can_be_set(load):
    problem = load(renumbered("h2", [1, 2]), occupation=([2], [1]))
    assert Statevector(problem.initial_state) == Statevector.from_label("0110")


def test_an_odd_electron_count_with_no_spin_takes_the_lowest(load):
    text = molecules.fcidump(*molecules.random_integrals(0), electrons=3)
    with pytest.warns(qt.QPEWarning, match="MS2=1"):
        problem = load(text.replace("MS2=1", "MS2=0"))
    assert Statevector(problem.initial_state) == Statevector.from_label("0111")


def test_dropped_terms_are_accounted_for(load):
    text = molecules.fcidump(*molecules.random_integrals(3, 3))
    whole, cut = load(text, cutoff=0), load(text, cutoff=5e-3)
    error = dense.distance(dense.matrix(whole.hamiltonian), dense.matrix(cut.hamiltonian))
    assert 0 < error <= cut.truncation_error


def canonical(seed, size, occupied):
    """Integrals whose Fock matrix is diagonal for ``occupied``, with the levels in no order."""
    _, g, _ = molecules.random_integrals(seed, size)
    repulsion, filled = g[0, 0], np.isin(np.arange(size), occupied)
    field = 2 * np.einsum("pqii,i->pq", repulsion, filled) - np.einsum(
        "piiq,i->pq", repulsion, filled
    )
    h = np.diag(np.random.default_rng(seed).normal(size=size)) - field
    return molecules.fcidump(np.array([h, h]), g, 1.0, electrons=2 * len(occupied))


@pytest.mark.parametrize(("size", "occupied"), [(5, [1, 4]), (18, [0, 2, 5, 8, 11, 13, 16, 17])])
def test_hartree_fock_is_the_determinant_that_the_orbitals_were_made_for(load, size, occupied):
    problem = load(canonical(0, size, occupied), active_orbitals=[1, 2])
    assert f"alpha orbitals {' '.join(str(i + 1) for i in occupied)};" in problem.state_description


H2 = renumbered("h2", [1, 2])
HEAD, BODY = H2.split("&END\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD, "line 1: the header is never closed"),
        (HEAD + "&END\n", "a header, but no integrals"),
        (BODY, "line 1: .*header"),
        (H2[: H2.rindex(" 0")], "line 12: expected a number and four indices.*cut short"),
        (re.sub(r".* \d \d 0 0\n", "", H2), "no one-electron integrals"),
        (H2[: H2.index("1 1 0 0\n") + 8], "line 10: the file ends before .* one-electron"),
        (H2 + "0.1 3 1 1 1\n", "line 13: the indices 3 1 1 1 go beyond NORB=2"),
        (H2 + "0.1 4 4 0 0\n", "line 13: the indices 4 4 0 0 go beyond NORB=2"),
        (H2 + "0.1 70000 1 0 0\n", "line 13: .* go beyond NORB=2"),
        (re.sub(r"NORB= *2", "NORB=1", H2), "line 6: .* go beyond NORB=1"),
        (H2 + "0.1 0 1 0 0\n", "line 13: .* name no integral"),
        (H2 + "0.1 1.5 1 0 0\n", "line 13: .* name no integral"),
        (H2 + "NaN 2 1 0 0\n", "line 13: the value nan is not finite"),
        (H2 + "0.2 1 2 1 2\n", "line 13: 0.2 contradicts 0.18.* on line 7"),
        (H2 + "0.7 0 0 0 0\n", "line 13: 0.7 contradicts"),
        (H2.replace("ISYM=1", "NORB=3"), "line 3: NORB='3' contradicts '2' on line 1"),
        (re.sub(r"NELEC= *2", "NELEC=5", H2), "line 1: NELEC=5 electrons do not fit in 4"),
        (H2.replace("MS2=0", "MS2=1"), "line 1: MS2=1 is impossible"),
        (re.sub(r"NORB= *2", "NORB=90000", H2), "line 1: NORB=90000 is beyond the limit of 512"),
        (H2.replace("ISYM=1", "TREL=.TRUE."), "line 3: .* complex integrals"),
        (H2.replace("ISYM=1", "IUHF=1"), "five blocks"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_a_refusal_names_the_file_the_line_and_the_cause(load, text, cause):
    with pytest.raises(qt.FormatError, match=f"input.dat: .*{cause}"):
        load(text)


def test_a_file_with_its_core_energy_first_is_refused_wherever_it_is_cut(load):
    lines = BODY.splitlines(keepends=True)
    lines = [HEAD + "&END\n", lines[7], *lines[5:7], *lines[:5]]
    assert load("".join(lines)).hamiltonian == load(H2).hamiltonian
    for count in range(1, len(lines)):
        with pytest.raises(qt.FormatError):
            load("".join(lines[:count]))


def test_a_header_that_does_not_fit_the_integrals_is_pointed_out(load):
    with pytest.warns(qt.QPEWarning, match="orbital 3 .* NORB"):
        load(re.sub(r"NORB= *2", "NORB=3", H2))
    text = molecules.fcidump(*molecules.random_integrals(0, restricted=False), "interleaved")
    with pytest.warns(qt.QPEWarning, match="UHF"):
        load(text.replace("UHF=.TRUE.,", ""), occupation=([1], [1]))


@pytest.mark.parametrize("order", [[1, 2, 3, 4, 5, 6], [4, 6, 5, 1, 2, 3]])
@pytest.mark.filterwarnings("ignore:these are no canonical")
def test_orbitals_near_hartree_focks_get_no_determinant_that_only_symmetry_favours(load, order):
    text = renumbered("lih", order)
    pair = f"(?:{order[1]} {order[2]}|{order[2]} {order[1]})"
    text, count = re.subn(rf"(\S+)( {pair} 0 0)", lambda m: f"{float(m[1]) + 0.02}{m[2]}", text)
    assert count == 1
    assert f"alpha orbitals {order[0]} {order[1]};" in load(text).state_description


@pytest.mark.filterwarnings("ignore:orbital .* has no integrals")
def test_a_molecule_with_too_many_terms_loads_and_is_refused_only_where_they_are_needed(load):
    pairs = [f"{p} {q}" for p in range(1, 25) for q in range(1, p + 1)]
    lines = [f"0.01 {a} {b}" for a, b in itertools.combinations_with_replacement(pairs, 2)]
    text = "\n".join(["&FCI NORB=512,NELEC=2 /", *lines, "-9 1 1 0 0", "1 0 0 0 0"])
    problem = load(text, occupation=([1], [1]))
    assert (problem.num_qubits, problem.electrons) == (1024, (1, 1))
    started = time.process_time()
    with pytest.raises(qt.TooLargeError, match=r"Pauli terms.*choose an active space"):
        _ = problem.hamiltonian
    with pytest.raises(qt.TooLargeError, match=r"Pauli terms.*choose an active space"):
        qt.plan_energy(problem, precision=1e-2)
    assert time.process_time() - started < 2
    assert load(text, occupation=([1], [1]), active_orbitals=[1, 2]).num_qubits == 4


def write_dense_fcidump(path, size):
    """List every integral of a random molecule once, and return their number."""
    rng = np.random.default_rng(0)
    pairs = np.column_stack(np.tril_indices(size)) + 1
    is_density = pairs[:, 0] == pairs[:, 1]
    factors = 0.01 * rng.normal(size=(len(pairs), size)) + 0.1 * is_density[:, None]
    repulsion = factors @ factors.T
    left, right = np.tril_indices(len(pairs))
    two_body = np.column_stack([repulsion[left, right], pairs[left], pairs[right]])
    hopping = 0.01 * rng.normal(size=len(pairs)) + is_density * (pairs[:, 0] - size)
    one_body = np.column_stack([hopping, pairs, np.zeros_like(pairs)])
    rows = np.vstack([two_body, one_body, [1.0, 0, 0, 0, 0]])
    header = f"&FCI NORB={size},NELEC={size},MS2=0 /"
    np.savetxt(path, rows, fmt="%.16e %d %d %d %d", header=header, comments="")
    return len(rows)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the peak memory is read from Linux's /proc")
def test_an_active_space_of_54_dense_orbitals_loads_in_30_seconds_and_a_gibibyte(tmp_path):
    path = tmp_path / "dense.fcidump"
    assert write_dense_fcidump(path, 54) > 1_100_000
    code = """
import pathlib, re, sys, time
import qpe_toolkit as qt
problem = qt.load(sys.argv[1])
peak = re.search(r"VmHWM:\\s*(\\d+) kB", pathlib.Path("/proc/self/status").read_text())[1]
print(problem.num_qubits, time.process_time(), peak)
"""
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    qubits, seconds, kibibytes = map(float, run.stdout.split())
    assert qubits == 108
    assert seconds < 30
    assert kibibytes < 2**20


def test_lines_that_differ_by_rounding_agree(load):
    assert load(H2 + "0.1812888 1 2 1 2\n").hamiltonian == load(H2).hamiltonian


def test_a_lattice_model_may_leave_a_site_without_terms(load):
    text = "&FCI NORB=2,NELEC=2 /\n4 1 1 1 1\n-2 1 1 0 0\n-1 2 1 0 0\n"
    h, g = np.array([[[-2.0, -1], [-1, 0]]] * 2), np.zeros((2,) * 6)
    g[:, :, 0, 0, 0, 0] = 4
    with pytest.warns(qt.QPEWarning, match="no core energy"):
        found = dense.matrix(load(text).hamiltonian)
    assert dense.distance(found, molecules.second_quantised(h, g, 0)) < 1e-14
