import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians.electronic import _jordan_wigner
from qpe_toolkit.problems._problem import as_hamiltonian


def test_a_kind_of_hamiltonian_needs_only_its_pauli_sum():
    class Tilted(Hamiltonian):
        num_qubits = 1

        def map_to_paulis(self):
            return SparsePauliOp(["X", "Z"], [0.6, 0.8])

    low, high = qt.estimate_energy(Tilted(), precision=0.01, seed=1).interval
    assert low <= -1 <= high <= low + 0.02


@pytest.mark.parametrize(
    ("options", "orbitals", "electrons"),
    [
        ({}, 6, (2, 2)),
        ({"frozen_core": 1}, 5, (1, 1)),
        ({"occupation": ([1, 2, 3], [1])}, 6, (3, 1)),
    ],
)
def test_a_molecule_keeps_its_integrals_and_electrons(options, orbitals, electrons):
    problem = qt.example("lih", **options)
    # Neither another state nor a plan makes it a bare Pauli sum.
    plan = qt.plan_energy(problem, problem.initial_state, precision=0.1)
    kept = as_hamiltonian(plan.problem)
    assert (kept.integrals.num_orbitals, kept.electrons) == (orbitals, electrons)


def test_a_molecule_is_mapped_to_qubits_once_and_only_when_asked(monkeypatch):
    calls = []
    mapping = _jordan_wigner.map_integrals_to_paulis

    def map_and_count(integrals, cutoff):
        calls.append(1)
        return mapping(integrals, cutoff)

    monkeypatch.setattr(_jordan_wigner, "map_integrals_to_paulis", map_and_count)
    problem = qt.example("h2")
    assert (problem.num_qubits, calls) == (4, [])
    qt.plan_energy(problem, precision=0.1)
    assert (len(problem.hamiltonian), calls) == (15, [1])


def test_dropped_terms_are_counted_once():
    whole, cut = (qt.example("lih", cutoff=cutoff) for cutoff in (0, 1e-3))
    dropped = np.abs((whole.hamiltonian - cut.hamiltonian).simplify(atol=0).coeffs).sum()
    assert dropped > 1e-3
    for problem in cut, qt.Problem(cut, cut.initial_state), qt.taper(cut):
        assert problem.truncation_error == pytest.approx(dropped)
