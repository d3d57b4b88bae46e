import sys

import numpy as np
import pytest

import qpe_toolkit as qt
from qpe_toolkit.hamiltonians.electronic._double_factorization import DoubleFactorization
from qpe_toolkit.problems._problem import as_hamiltonian
from tests import molecules


@pytest.mark.parametrize("electrons", [1, 2, 4])
def test_the_shifted_factors_keep_the_gaps_of_their_sector_with_a_lower_norm(electrons):
    rng = np.random.default_rng(electrons)
    h, *parts = (own + own.T + 2 * np.eye(3) for own in rng.normal(size=(5, 3, 3)))
    g = np.einsum("l,lpq,lrs->pqrs", [1, 1, 1, -0.3], parts, parts)
    problem = qt.from_integrals(h, g, electrons=electrons)
    plain = DoubleFactorization.from_integrals(as_hamiltonian(problem).integrals, 1e-12)
    shifted, inside = (
        plain.shift_to_least_norm(electrons),
        np.bitwise_count(np.arange(64)) == electrons,
    )

    def operator(matrix):
        """Σ L_pq E_pq − tr L, which is Σ f (n − 1)."""
        none = np.zeros((2, 2, 3, 3, 3, 3))
        return molecules.second_quantised(np.array([matrix, matrix]), none, -np.trace(matrix))

    exact = np.linalg.eigvalsh(problem.hamiltonian.to_matrix()[inside][:, inside])
    for own in (plain, shifted):
        squares = (
            s * operator(f) @ operator(f) for s, f in zip(own.signs, own.factors, strict=True)
        )
        whole = operator(own.one_body) + sum(squares) / 2
        assert np.ptp(np.linalg.eigvalsh(whole[inside][:, inside]) - exact) < 1e-8
    assert np.ptp(exact) / 2 <= shifted.one_norm < 0.9 * plain.one_norm


@pytest.mark.slow
def test_water_costs_what_pennylane_says_and_half_with_the_shift():
    """PennyLane 0.45.1's DoubleFactorization gives 53.92279, 1.046e8 gates and 290 qubits."""
    plain = qt.fault_tolerant_cost(qt.example("h2o"), precision=1.6e-3, symmetry_shift=False)
    assert plain.one_norm == pytest.approx(53.92279, abs=1e-4)
    assert plain.toffoli_gates == pytest.approx(1.046e8, rel=0.01)
    assert plain.logical_qubits == 290
    shifted = qt.fault_tolerant_cost(qt.example("h2o"), precision=1.6e-3)
    assert shifted.one_norm < 28
    assert 1e5 < shifted.physical_qubits <= plain.physical_qubits
    assert 100 < shifted.seconds < 0.6 * plain.seconds
    assert "no count of our circuits" in repr(shifted)


@pytest.mark.slow
def test_the_smallest_problems_any_unit_and_too_fine_a_precision():
    h2 = qt.fault_tolerant_cost(qt.example("h2"), precision=1.6e-3, symmetry_shift=False)
    assert 8.759e5 < h2.toffoli_gates < 1.5 * 8.759e5  # PennyLane's, whose tables are not padded
    one, other = (
        qt.fault_tolerant_cost(
            qt.models.hubbard(6, hopping=unit, interaction=4 * unit), precision=0.01 * unit
        )
        for unit in (1, 1e-6)
    )
    assert other.toffoli_gates == pytest.approx(one.toffoli_gates, rel=1e-3)
    with pytest.raises(qt.TooLargeError, match="has no code"):
        qt.fault_tolerant_cost(qt.example("h2o"), precision=1e-12)


def test_what_is_missing_is_named(monkeypatch):
    with pytest.raises(ValueError, match="needs the integrals"):
        qt.fault_tolerant_cost(qt.models.ising(4), precision=0.1)
    monkeypatch.setitem(sys.modules, "openfermion.resource_estimates.df.compute_cost_df", None)
    with pytest.raises(ImportError, match=r"qpe-toolkit\[fault-tolerant\]"):
        qt.fault_tolerant_cost(qt.example("h2"), precision=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("precision", [1e-12, 1e-14, 1e-20, 5e-324])
def test_a_precision_beyond_every_code_is_refused(precision):
    with pytest.raises(qt.TooLargeError, match="has no code"):
        qt.fault_tolerant_cost(qt.example("h2o"), precision=precision)
