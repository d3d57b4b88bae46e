"""The start of a sector lies in it, and has weight on its lowest level."""

import numpy as np
import pytest

import qpe_toolkit as qt
from qpe_toolkit.problems._problem import get_diagnostics
from qpe_toolkit.problems._start import resolve_start
from tests import dense, symmetries

SIZE = 8
RING = qt.models.heisenberg(SIZE, periodic=True)


def solve(**numbers):
    """The levels of the ring in a sector, and their states."""
    basis = symmetries.ring_sector(SIZE, **numbers)
    energies, rotation = np.linalg.eigh(basis.conj().T @ RING.hamiltonian.to_matrix() @ basis)
    return energies, basis @ rotation


@pytest.mark.parametrize(
    "numbers",
    [
        {"spin": 0},
        {"spin": 4, "magnetization": -2},
        {"magnetization": 4},
        {"momentum": 3},
        {"spin": 2, "momentum": 1},
    ],
)
def test_the_start_and_the_bound_keep_to_the_sector(numbers):
    energies, vectors = solve(**numbers)
    problem = resolve_start(RING.in_sector(**numbers), None)
    weights = np.abs(dense.final_state(problem.initial_state).conj() @ vectors) ** 2
    assert weights.sum() == pytest.approx(1)
    assert weights[energies < energies[0] + 1e-9].sum() > 0.25
    assert get_diagnostics(problem).upper_bound == pytest.approx(energies[0])


@pytest.mark.slow
def test_each_level_of_a_momentum_has_its_start():
    energies = np.unique(solve(momentum=1)[0].round(9))
    result = qt.estimate_levels(
        RING.in_sector(momentum=1), 3, precision=0.02, exhaustive=False, seed=1
    )
    assert all(map(dense.holds, result.levels, energies[:3]))
    assert len(result.levels) == 3


@pytest.mark.slow
def test_numbers_and_high_spins_need_few_gates_at_any_size():
    chain = qt.models.heisenberg(80)
    assert dense.cx_count(chain.in_sector(spin=4).initial_state) == 38
    assert dense.cx_count(chain.in_sector(magnetization=10).initial_state) < 1000
    # Givens rotations take 2N(n − N) CX gates for each spin.
    lattice = qt.models.hubbard((6, 6)).in_sector(spin=4)
    assert dense.cx_count(lattice.initial_state) <= 2 * 2 * 20 * 16
    with pytest.raises(qt.TooLargeError, match="choose only electrons"):
        qt.plan_energy(qt.models.heisenberg(80, periodic=True).in_sector(momentum=1), precision=1)


def test_a_users_state_on_tapered_qubits_is_projected_on_the_sector():
    ring = qt.models.heisenberg(4, periodic=True)
    quintets = qt.taper(ring.in_sector(spin=4, magnetization=0))
    assert quintets.num_qubits < 4
    # The tapered qubits still hold the singlet at −8, and the quintet is at 4.
    assert np.linalg.eigvalsh(quintets.hamiltonian.to_matrix())[0] == pytest.approx(-8)
    state = dense.random_state(1, quintets.num_qubits)
    with pytest.warns(qt.QPEWarning, match="outside the problem's sector"):
        result = qt.estimate_energy(quintets, state, precision=0.05, seed=1)
    assert dense.holds(result, 4)
    assert result.weight == pytest.approx(1, abs=0.01)
