"""Files that lack a symmetry which most FCIDUMP files have."""

import itertools

import numpy as np
import pytest

import qpe_toolkit as qt
from tests import dense, molecules


def plane_waves(size, seed=0):
    """A ring in momentum space, with a random interaction that depends on the distance."""
    potential = np.random.default_rng(seed).uniform(0.5, 1.5, size)
    potential = potential + potential[-np.arange(size)]
    p, q, r, s = np.indices((size,) * 4)
    two_body = potential[(p - q) % size] * ((p - q + r - s) % size == 0) / size
    return np.diag(-2 * np.cos(2 * np.pi * np.arange(size) / size)), two_body


def angular_momenta(momenta, seed=0):
    """Real integrals among orbitals of definite Lz."""
    rng, m = np.random.default_rng(seed), np.array(momenta)
    factors = np.zeros((0, len(m), len(m)))
    for transfer in np.unique(m[:, None] - m):
        factor = rng.uniform(0.1, 0.3, (len(m), len(m))) * (m[:, None] - m == transfer)
        factors = np.vstack([factors, [factor, factor.T]])
    return np.diag(np.arange(len(m)) - 3.0), np.einsum("kpq,ksr->pqrs", factors, factors)


def written(h, g, images, header="", electrons=2):
    """List each integral that is the largest of its ``images``."""
    lines = [f"&FCI NORB={len(h)},NELEC={electrons},MS2=0,{header} &END"]
    for indices in itertools.product(range(len(h)), repeat=4):
        if g[indices] and indices == max(tuple(indices[k] for k in order) for order in images):
            lines.append(f"{g[indices]:.17g} " + " ".join(str(k + 1) for k in indices))
    pairs = zip(*np.nonzero(np.tril(h)), strict=True)
    lines += [f"{h[p, q]:.17g} {p + 1} {q + 1} 0 0" for p, q in pairs]
    return "\n".join([*lines, "0 0 0 0 0", ""])


EVERY = [(0, 1, 2, 3)]
TWO_FOLD = [*EVERY, (2, 3, 0, 1)]
FOUR_FOLD = [*TWO_FOLD, (1, 0, 3, 2), (3, 2, 1, 0)]
EIGHT_FOLD = [*FOUR_FOLD, (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 1, 0), (3, 2, 0, 1)]


def expected(h, g):
    return molecules.second_quantised(np.array([h, h]), np.broadcast_to(g, (2, 2, *g.shape)), 0)


@pytest.mark.parametrize("images", [EVERY, TWO_FOLD, FOUR_FOLD], ids=["all", "half", "quarter"])
@pytest.mark.parametrize("integrals", [plane_waves(3), angular_momenta([0, 1, -1])])
def test_a_partner_that_is_left_out_of_a_four_fold_file_is_zero(load, integrals, images):
    h, g = integrals
    assert np.abs(g - g.swapaxes(0, 1)).max() > 0.01
    found = load(written(h, g, images)).hamiltonian
    assert dense.distance(dense.matrix(found), expected(h, g)) < 1e-12


def test_the_hubbard_triangle_in_plane_waves(load):
    h, g = plane_waves(3)
    problem = load(written(h, 4 / 3 * (g != 0), EVERY))
    assert dense.holds(qt.estimate_energy(problem, precision=1e-3, seed=1), 1 - 17**0.5)


def test_symlz_tells_which_partners_are_zero_in_an_active_space_too(load):
    h, g = angular_momenta([0, 1, -1, 0])
    text = written(h, g, FOUR_FOLD, "SYMLZ=0,1,-1,0,")
    found = load(text, occupation=([1], [1]), active_orbitals=[1, 2, 3]).hamiltonian
    assert dense.distance(dense.matrix(found), expected(h[:3, :3], g[:3, :3, :3, :3])) < 1e-12


@pytest.mark.parametrize("images", [EVERY, TWO_FOLD, FOUR_FOLD, EIGHT_FOLD], ids=len)
def test_real_orbitals_give_one_hamiltonian_however_many_partners_are_listed(load, images):
    h, g, _ = molecules.random_integrals(0, 3)
    found = load(written(h[0], g[0, 0], images)).hamiltonian
    assert dense.distance(dense.matrix(found), expected(h[0], g[0, 0])) < 1e-12


def test_where_both_readings_fit_an_option_settles_it(load):
    h, g = angular_momenta([1, -1])
    text = written(h, g, FOUR_FOLD)
    with pytest.warns(qt.QPEWarning, match="permutation_symmetry=8, or with 4"):
        guess = load(text).hamiltonian
    assert guess == load(text, permutation_symmetry=8).hamiltonian
    found = load(text, permutation_symmetry=4).hamiltonian
    assert dense.distance(dense.matrix(found), expected(h, g)) < 1e-12
    assert dense.distance(dense.matrix(guess), expected(h, g)) > 0.01


def spin_orbitals(seed):
    """H2 in a small basis, where each pair of spin orbitals is turned by its own angle."""
    h, g, _ = molecules.random_integrals(seed, 3)
    h, g = h[0], g[0, 0]
    for _ in range(100):
        turn = np.linalg.eigh(h + 2 * g[:, :, 0, 0] - g[:, 0, 0, :])[1]
        h, g = turn.T @ h @ turn, np.einsum("pqrs,pa,qb,rc,sd->abcd", g, *[turn] * 4, optimize=True)
    angles = np.random.default_rng(seed).uniform(0, 3, 3).repeat(2) + np.tile([0, np.pi / 2], 3)
    spins, space = np.cos(angles[:, None] - angles), np.arange(6) // 2
    general = g[np.ix_(*[space] * 4)] * spins[:, :, None, None] * spins
    return written(h[np.ix_(space, space)] * spins, general, EIGHT_FOLD), expected(h, g)


@pytest.mark.parametrize("seed", range(3))
def test_general_spin_orbitals_take_a_qubit_each(load, seed):
    text, matrix = spin_orbitals(seed)
    problem = load(text)
    assert problem.state_description == "Hartree-Fock (spin orbitals 1 2)"
    levels = np.linalg.eigvalsh(dense.matrix(problem.hamiltonian))
    assert levels == pytest.approx(np.linalg.eigvalsh(matrix), abs=1e-7)
    assert load(text, active_space=(2, 2)).num_qubits == 4
    assert load(text, spin_orbitals=False, occupation=([1], [1])).num_qubits == 12


H2 = """&FCI NORB=2,NELEC=2,MS2=0,{} &END
0.67 1 1 1 1\n0.66 2 2 1 1\n0.18 2 1 2 1\n0.70 2 2 2 2\n-1.25 1 1 0 0\n-0.48 2 2 0 0\n0.71 0 0 0 0
"""


def test_a_symmetry_that_the_determinant_does_not_have_is_followed(load):
    assert load(H2.format("ORBSYM=1,5,ISYM=1")).num_qubits == 4
    text = H2.format("ORBSYM=1,5,ISYM=5")
    for problem in (load(text), load(text, occupation=([1], [2]))):
        assert dense.holds(qt.estimate_energy(problem, precision=1e-3, seed=1), -0.54)


def test_a_key_that_may_hold_an_energy_gets_a_warning(load):
    with pytest.warns(qt.QPEWarning, match="ECORE=-3.5 is no part of H"):
        load(H2.format("ECORE=-3.5"))


@pytest.mark.parametrize("value", ["(0.67,0.01)", "(0.67+0.01j)", "0.67 0.01"])
def test_complex_integrals_are_named_as_the_cause(load, value):
    with pytest.raises(qt.FormatError, match=r"line 2: .* is a complex integral"):
        load(H2.format("").replace("0.67", value))
