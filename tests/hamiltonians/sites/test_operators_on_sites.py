"""The operators of sites, and their words on the qubits."""

import itertools

import numpy as np
import pytest

import qpe_toolkit as qt
from tests import dense, sites

CODES = ["gray", "binary", "unary"]


def agree(operator, matrix):
    return np.allclose(operator.to_matrix().toarray(), matrix.toarray())


@pytest.mark.parametrize("s", [0.5, 1, 1.5, 2])
def test_spins_have_the_matrices_of_the_definition(s):
    pair = qt.Sites(spin=qt.Species.spins(2, s=s))
    for site, (x, y, z) in enumerate(sites.spins(2, s)):
        for axis, wanted in zip("xyz+-", (x, y, z, x + 1j * y, x - 1j * y), strict=True):
            assert agree(pair.spin(axis, site), wanted)


def test_fermions_anticommute_across_species_and_past_bosons():
    mixture = qt.Sites(
        up=qt.Species.fermions(2),
        photon=qt.Species.bosons(1, max_occupation=2),
        down=qt.Species.fermions(2),
    )
    places = [(0, "up"), (1, "up"), (0, "photon"), (0, "down"), (1, "down")]
    wanted = sites.annihilators([2, 2, 3, 2, 2], fermions=[0, 1, 3, 4])
    ours = [mixture.annihilate(*place) for place in places]
    for i, j, k in itertools.product(range(5), repeat=3):
        assert agree(ours[i].adjoint() @ ours[j] @ ours[k], wanted[i].T @ wanted[j] @ wanted[k])


def test_a_product_of_bosons_has_its_true_entries_at_the_cut_off():
    mode = qt.Sites(mode=qt.Species.bosons(1, max_occupation=4))
    b = sites.lowering(12)
    q, p = (b + b.T) / 2**0.5, 1j * (b.T - b) / 2**0.5
    ours = mode.position(0) ** 4 + mode.position(0) @ mode.momentum(0)
    assert np.allclose(ours.to_matrix().toarray(), (q @ q @ q @ q + q @ p)[:5, :5])


@pytest.mark.parametrize("encoding", CODES)
@pytest.mark.parametrize("levels", [3, 4])
def test_the_pauli_sum_is_the_matrix_on_the_words_and_leads_to_no_other(encoding, levels):
    rng = np.random.default_rng(levels)
    pair = qt.Sites(clock=qt.Species.qudits(2, levels=levels, encoding=encoding))
    first, second = rng.normal(size=(2, levels, levels)) + 1j * rng.normal(size=(2, levels, levels))
    product = pair.matrix(first, 0) @ pair.matrix(second, 1)
    wanted = np.kron(second, first)
    whole = qt.Problem(product + product.adjoint()).hamiltonian.to_matrix()
    used = sites.used_states([levels] * 2, encoding)
    assert np.allclose(whole[np.ix_(used, used)], wanted + wanted.conj().T)
    assert np.allclose(np.delete(whole[:, used], used, axis=0), 0)


@pytest.mark.parametrize("encoding", CODES)
def test_labels_and_vectors_go_to_the_qubits_and_back(encoding):
    pair = qt.Sites(spin=qt.Species.spins(2, s=1, encoding=encoding))
    used = sites.used_states([3, 3], encoding)
    for row, state in enumerate(used):
        label = pair.encode([row % 3, row // 3])
        assert (int(label, 2), pair.decode(label)) == (state, [row % 3, row // 3])
    vector = np.arange(9.0)
    assert np.array_equal(pair.embed(vector).data[used], vector)
    assert np.array_equal(pair.restrict(pair.embed(vector)), vector)


@pytest.mark.slow
def test_the_bosons_of_openfermion():
    import openfermion

    squeezer = openfermion.BosonOperator("0^ 1^", 0.3j)
    hamiltonian = squeezer + openfermion.hermitian_conjugated(squeezer)
    hamiltonian += openfermion.BosonOperator("0^ 0") + openfermion.BosonOperator("1^ 1")
    result = qt.estimate_energy(hamiltonian, precision=1e-3, seed=1)
    # Bogoliubov's transformation gives this level.
    assert dense.holds(result, np.sqrt(1 - 0.3**2) - 1)


@pytest.mark.slow
def test_the_quadratures_of_openfermion():
    import openfermion

    quartic = openfermion.QuadOperator("p0 p0", 0.5) + openfermion.QuadOperator("q0 q0", 0.5)
    quartic += openfermion.QuadOperator("q0 q0 q0 q0", 0.1)
    result = qt.estimate_energy(qt.Problem(quartic, max_occupation=15), precision=1e-3, seed=1)
    # Hioe and Montroll, J. Math. Phys. 16, 1945 (1975).
    assert dense.holds(result, 0.559146)
    mode = qt.Sites(mode=qt.Species.bosons(1, max_occupation=3))
    commutator = openfermion.QuadOperator("q0 p0") - openfermion.QuadOperator("p0 q0")
    assert np.allclose(mode.convert(commutator, hbar=2).to_matrix().toarray(), 2j * np.eye(4))


def test_refusals():
    spins = qt.Sites(spin=qt.Species.spins(2, s=1))
    mixture = qt.Sites(e=qt.Species.fermions(2), b=qt.Species.bosons(2, max_occupation=2))
    for call, message in (
        (lambda: qt.Species.spins(2, s=0.7), "multiple of 1/2"),
        (lambda: qt.Species.bosons(2, max_occupation=3, encoding="grey"), "'gray'"),
        (lambda: spins.spin("z", 2), "site must be"),
        (lambda: spins.annihilate(0), "bosons or fermions"),
        (lambda: mixture.annihilate(0), "name the species"),
        (lambda: spins.matrix(np.eye(2), 0), "3 levels"),
        (lambda: spins.decode("0011"), "no level"),
        (lambda: spins.spin("z", 0) + mixture.number(0, "b"), "other Sites"),
        (lambda: qt.Problem(spins.spin("+", 0)), "not Hermitian"),
        (lambda: qt.Problem(mixture.position(0)).in_sector(particles={"b": 1}), "conserve"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
