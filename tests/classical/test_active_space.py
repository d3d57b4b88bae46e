import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qpe_toolkit as qt
from tests import dense, molecules


@pytest.mark.parametrize("layout", ["restricted", "blocks"])
@pytest.mark.parametrize("active", [[2, 3], [1, 3], [2]])
def test_it_is_the_block_of_h_with_the_other_orbitals_held_fixed(load, layout, active):
    integrals = molecules.random_integrals(5, 3, restricted=layout == "restricted")
    problem = load(
        molecules.fcidump(*integrals, layout), occupation=([1, 2], [1, 2]), active_orbitals=active
    )
    qubits = [orbital - 1 + 3 * spin for spin in (0, 1) for orbital in active]
    frozen = [qubit for qubit in (0, 1, 3, 4) if qubit not in qubits]
    states, signs = [], []
    for state in range(4 ** len(active)):
        occupied = [qubit for k, qubit in enumerate(qubits) if state >> k & 1]
        states.append(sum(1 << qubit for qubit in occupied + frozen))
        signs.append((-1) ** sum(f < qubit for f in frozen for qubit in occupied))
    block = molecules.second_quantised(*integrals)[np.ix_(states, states)] * np.outer(signs, signs)
    assert dense.distance(dense.matrix(problem.hamiltonian), block) < 1e-12


@pytest.mark.parametrize("order", [[1, 2, 3, 4, 5, 6, 7], [7, 2, 6, 3, 1, 4, 5]])
@pytest.mark.parametrize(
    ("options", "qubits", "casci"),
    [({"frozen_core": 1}, 12, -75.0125002), ({"active_space": (4, 4)}, 8, -74.9704544)],
)
def test_orbitals_are_taken_by_energy_and_give_pyscfs_casci(load, order, options, qubits, casci):
    problem = load(molecules.renumbered("h2o", order), **options)
    assert problem.num_qubits == qubits
    assert dense.holds(qt.estimate_energy(problem, precision=1e-5, seed=1), casci)


def test_the_state_keeps_its_energy_and_names_the_files_orbitals(load):
    text = molecules.renumbered("lih", [6, 3, 1, 2, 4, 5])
    problems = load(text), load(text, active_space=(2, 2))
    whole, part = (Statevector(p.initial_state).expectation_value(p.hamiltonian) for p in problems)
    assert part == pytest.approx(whole, abs=1e-7)
    assert problems[1].state_description.endswith("beta orbitals 3 6; active orbitals 1 3)")


def test_a_cut_through_one_level_is_pointed_out():
    with pytest.warns(qt.QPEWarning, match="orbitals 4 and 5 have the same energy"):
        qt.example("lih", active_space=(2, 3))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frozen_core": 3}, "at most 2"),
        ({"frozen_core": -1}, "at least 0"),
        ({"active_space": (3, 3)}, "fewer by pairs"),
        ({"active_space": (6, 6)}, "fewer by pairs"),
        ({"active_space": (4, 1)}, "from 2 to 6 orbitals"),
        ({"active_space": (2, 6)}, "from 1 to 5 orbitals"),
        ({"active_space": 4}, "electrons, orbitals"),
        ({"active_space": (2, 2), "active_orbitals": [2, 3]}, "not both"),
        ({"active_space": (4, 6), "frozen_core": 1}, "orbital 1 is both"),
        ({"active_orbitals": [2, 7]}, "at most 6"),
        ({"active_orbitals": [0, 1]}, "at least 1"),
        ({"active_orbitals": [2, 2]}, "twice"),
        ({"active_orbitals": [3], "occupation": ([1, 2], [1])}, "orbital 2 has one electron"),
        ({"occupation": [1, 2]}, "in a list"),
    ],
)
def test_an_impossible_choice_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        qt.example("lih", **options)


def test_a_pauli_sum_has_no_orbitals(load):
    with pytest.raises(ValueError, match="this is a Pauli sum"):
        load("0.5 ZI", frozen_core=1)
