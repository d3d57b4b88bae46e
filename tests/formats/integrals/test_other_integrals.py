"""Spinors, complex integrals, other orders of the indices, Broombridge and fermionic text."""

import itertools

import numpy as np
import pytest
import scipy.linalg

import qpe_toolkit as qt
from tests import dense, molecules
from tests.molecules import broombridge, listed_fcidump, shipped_integrals, spinor_hamiltonian

H2 = -1.137270


def in_new_orbitals(h, g, unitary):
    conjugate = unitary.conj()
    turned = np.einsum("pqrs,pa,qb,rc,sd->abcd", g, *[conjugate, unitary] * 2, optimize=True)
    return conjugate.T @ h @ unitary, turned


def spinors_of(h, g, rng=None):
    """Return Kramers pairs, each turned by a random rotation of the spin if there is an rng."""
    spin = np.eye(2)
    h, g = np.kron(h, spin), np.kron(g, np.einsum("ab,cd->abcd", spin, spin))
    if rng is None:
        return h, g
    blocks = []
    for _ in range(len(h) // 2):
        axis = sum(x * dense.pauli(p) for x, p in zip(rng.normal(size=3), "XYZ", strict=True))
        blocks.append(scipy.linalg.expm(1j * axis))
    return in_new_orbitals(h, g, scipy.linalg.block_diag(*blocks))


@pytest.mark.parametrize("name", ["h2", "h4", "lih"])
@pytest.mark.parametrize("order", [(0, 2, 1, 3), (0, 2, 3, 1)])
@pytest.mark.parametrize("unique", [False, True])
def test_another_order_of_the_indices_is_refused(load, name, order, unique):
    h, g, core, electrons = shipped_integrals(name)
    if unique:
        p, q, r, s = np.indices(g.shape)
        g = g * (p >= q) * (r >= s) * (p * len(h) + q >= r * len(h) + s)
    with pytest.raises(qt.FormatError, match=r"(physicists'|OpenFermion's) order"):
        load(listed_fcidump(h, g.transpose(order), core, electrons))


@pytest.mark.parametrize("flag", ["IUHF=1,", "TREL=.TRUE.,"])
@pytest.mark.parametrize(
    "number",
    [None, "{0.real:.17g} {0.imag:.17g}", "({0.real:.17g},{0.imag:.17g})", "({0:.17g})"],
)
def test_spinors_take_a_qubit_each(load, flag, number):
    h, g, core, electrons = shipped_integrals("h2")
    h, g = spinors_of(h, g, number and np.random.default_rng(0))
    assert (abs(g.imag).max() > 0.01) == bool(number)
    problem = load(listed_fcidump(h, g, core, electrons, flag, number or "{:.17g}"))
    expected = np.linalg.eigvalsh(spinor_hamiltonian(h, g, core))
    assert np.linalg.eigvalsh(dense.matrix(problem.hamiltonian)) == pytest.approx(expected)
    assert dense.holds(qt.estimate_energy(problem, precision=1.6e-3, seed=1), H2)


def test_complex_spinors_keep_their_numbers_and_need_only_one_of_four_lines(load):
    rng = np.random.default_rng(1)
    h, g, core, electrons = shipped_integrals("h2")
    unitary = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))[0]
    h, g = in_new_orbitals(*spinors_of(h, g), unitary)
    first = np.zeros_like(g)
    for p, q, r, s in itertools.product(range(4), repeat=4):
        if (p, q, r, s) == max((p, q, r, s), (r, s, p, q), (q, p, s, r), (s, r, q, p)):
            first[p, q, r, s] = g[p, q, r, s]
    text = listed_fcidump(np.tril(h), first, core, electrons, "IUHF=1,", "{0.real} {0.imag}")
    found = dense.matrix(load(text).hamiltonian)
    assert dense.distance(found, spinor_hamiltonian(h, g, core)) < 1e-10


@pytest.mark.parametrize("spinors", [False, True])
def test_complex_orbitals_have_the_energy_of_the_real_ones(load, spinors):
    rng = np.random.default_rng(2)
    h, g, core, electrons = shipped_integrals("h4")
    h, g = in_new_orbitals(h, g, np.diag(np.exp(2j * np.pi * rng.random(4))))
    if spinors:
        h, g = spinors_of(h, g, rng)
    flag = "IUHF=1," if spinors else ""
    problem = load(listed_fcidump(h, g, core, electrons, flag, "{0.real} {0.imag}"))
    result = qt.estimate_energy(problem, precision=0.01, seed=1)
    assert dense.holds(result, molecules.lowest(qt.example("h4")))
    assert result.weight > 0.85


def test_integrals_that_are_not_hermitian_are_refused(load):
    h, g, core, electrons = shipped_integrals("h2")
    text = listed_fcidump(h + 0.1j * np.eye(2), g + 0j, core, electrons, "", "{0.real} {0.imag}")
    with pytest.raises(qt.FormatError, match=r"line \d+: .* needs a real one"):
        load(text)


@pytest.mark.parametrize("version", ["0.1", "0.2", "0.3"])
def test_broombridge_gives_the_molecule(load, version):
    h, g, core = molecules.random_integrals(4)
    problem = load(broombridge(h[0], g[0, 0], core, version))
    expected = molecules.second_quantised(h, g, core)
    assert dense.distance(dense.matrix(problem.hamiltonian), expected) < 1e-10
    assert (problem.electrons, problem.unit) == ((1, 1), "Ha")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mulliken", "dirac", "index_convention"),
        ("units: hartree", "units: kelvin", "units"),
        ("n_orbitals: 2", "n_orbitals: 1", "beyond n_orbitals"),
        ("n_orbitals: 2", "n_electrons: 1", "n_electrons"),
        ("  hamiltonian:\n", "  hamiltonian:\n    three_electron_integrals: []\n", "three_elec"),
        ("n_orbitals: 2", "n_orbitals: !!python/object/apply:int [2]", "line"),
    ],
)
def test_broombridge_refuses_what_it_does_not_understand(load, old, new, cause):
    h, g, core = molecules.random_integrals(4)
    with pytest.raises(qt.FormatError, match=cause):
        load(broombridge(h[0], g[0, 0], core).replace(old, new))


def test_the_text_of_a_fermion_operator(load):
    hop = dense.matrix(load("FermionOperator:\n-1.0 [0^ 1] +\n-1.0 [1^ 0]").hamiltonian)
    assert np.linalg.eigvalsh(hop) == pytest.approx([-1, 0, 0, 1])
    text = "0.5 [] +\n(1+2j) [0^ 2] +\n(1-2j) [2^ 0] +\n3.0 [0^ 0 1^ 1]\n"
    h, g = np.zeros((3, 3), dtype=complex), np.zeros((3,) * 4)
    h[0, 2], h[2, 0], g[0, 0, 1, 1] = 1 + 2j, 1 - 2j, 6
    assert dense.distance(dense.matrix(load(text).hamiltonian), spinor_hamiltonian(h, g, 0.5)) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.0 [0^ 0] +\n-1.0 [0^ 1]", "line 2: .* not Hermitian"),
        ("-1.0 [0^ 1] +\n-1.0 [1^ 0] +\n", "line 2: the sum breaks off"),
        ("BosonOperator:\n1.0 [0^ 0]", "Boson"),
        ("1.0 [0^ 0] +\n1.0 [X0]", "line 2"),
    ],
)
def test_a_faulty_fermion_operator_is_refused(load, text, cause):
    with pytest.raises(qt.FormatError, match=cause):
        load(text)


def test_an_option_for_integrals_is_not_passed_over(load):
    with pytest.warns(qt.QPEWarning, match="permutation_symmetry has no effect"):
        load("1.0 ZZ", permutation_symmetry=4)


def test_a_spin_under_another_key_is_named(load):
    with pytest.warns(qt.QPEWarning, match="MULT is not read"):
        load(listed_fcidump(*shipped_integrals("h2"), "MULT=3,"))
