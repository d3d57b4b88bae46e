"""Integrals of real active spaces, whose Pauli sums could not be held."""

import numpy as np
import pytest

import qpe_toolkit as qt
from qpe_toolkit.classical.electrons import _self_consistent
from qpe_toolkit.hamiltonians.electronic import _tensors
from qpe_toolkit.hamiltonians.electronic._double_factorization import DoubleFactorization
from qpe_toolkit.problems._problem import as_hamiltonian, get_start
from tests import dense, molecules


@pytest.fixture(scope="module")
def large():
    return qt.from_integrals(*molecules.dense_integrals(34), electrons=6)


def test_a_call_that_needs_no_pauli_terms_takes_any_number_of_them(large, tmp_path):
    large.save(tmp_path / "large.json")
    loaded = qt.load(tmp_path / "large.json")
    assert (loaded.num_qubits, loaded.electrons) == (68, (3, 3))


def test_a_call_that_needs_the_terms_refuses_them_before_it_looks_for_a_start(large, monkeypatch):
    monkeypatch.delattr(_self_consistent.SelfConsistentField, "solve")
    for call in (lambda: large.hamiltonian, lambda: qt.plan_energy(large, precision=0.1)):
        with pytest.raises(qt.TooLargeError, match=r"Pauli terms.*choose an active space"):
            call()


@pytest.mark.parametrize("restricted", [True, False])
def test_integrals_that_are_gathered_in_parts_are_the_same_to_the_last_bit(restricted, monkeypatch):
    one_body, two_body = molecules.dense_integrals(5)
    if not restricted:
        mixed = two_body * np.add.outer(np.arange(5), np.arange(5))
        one_body, two_body = [one_body, 2 * one_body], [two_body, mixed, 3 * two_body]
    whole = qt.from_integrals(one_body, two_body, electrons=4).hamiltonian
    monkeypatch.setattr(_tensors, "_SORTED_ENTRIES", 2 * 5**3)
    assert (
        qt.from_integrals(one_body, two_body, electrons=4).hamiltonian.to_list() == whole.to_list()
    )


def test_the_dense_mean_field_has_the_moments_of_its_determinant(monkeypatch):
    monkeypatch.setattr(_self_consistent, "_MAX_SPARSE_INTEGRALS", 0)
    one_body, two_body = molecules.dense_integrals(4)
    # A part that is odd in each pair of orbitals, as complex orbitals have.
    odd = np.triu(np.arange(16.0).reshape(4, 4), 1) / 40
    two_body = two_body + np.multiply.outer(odd - odd.T, odd - odd.T)
    problem = qt.from_integrals(one_body, two_body, electrons=(2, 1), permutation_symmetry=4)
    vector = dense.final_state(problem.initial_state)
    image = dense.matrix(problem.hamiltonian) @ vector
    mean = np.vdot(vector, image).real
    assert get_start(problem).moments == pytest.approx(
        (mean, np.linalg.norm(image - mean * vector))
    )


@pytest.mark.slow
def test_femoco_has_the_published_one_norm(femoco, tmp_path):
    femoco.save(tmp_path / "femoco.json")
    assert (tmp_path / "femoco.json").stat().st_size < 15e6
    femoco = qt.load(tmp_path / "femoco.json")
    factorization = DoubleFactorization.from_integrals(as_hamiltonian(femoco).integrals, 0)
    # Lee et al., arXiv:2011.03494, keep the f with |f|·Σ|f| above 1.25e-3, and find λ = 294.8.
    sizes = np.abs(factorization.eigenvalues)
    kept = sizes * (sizes * sizes.sum(axis=1, keepdims=True) > 1.25e-3)
    one_body = np.abs(np.linalg.eigvalsh(factorization.one_body)).sum()
    assert one_body + np.square(kept.sum(axis=1)).sum() / 4 == pytest.approx(294.8, abs=0.05)
    cost = qt.fault_tolerant_cost(femoco, precision=1e-3, symmetry_shift=False)
    assert 294.8 < cost.one_norm <= factorization.one_norm
