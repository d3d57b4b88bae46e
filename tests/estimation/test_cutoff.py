"""What the cut-off of bosons does to a level, beside diagonalisation with a higher one."""

import numpy as np
import pytest

import qpe_toolkit as qt
from tests import dense, lattices, sites

MODE = qt.Sites(mode=qt.Species.bosons(1, max_occupation=7))


def expect_warning():
    return pytest.warns(qt.QPEWarning, match="cut-off of the bosons matters")


def test_the_weight_and_the_shift_of_crowded_bosons():
    matrix, is_full = sites.bose_hubbard(4, sites.chain(4), 4, 1, 2)
    energy, vectors = lattices.ground(matrix)
    uncut, _ = lattices.ground(sites.bose_hubbard(4, sites.chain(4), 4, 1, 4)[0])
    model = qt.models.bose_hubbard(4, bosons=4, interaction=1, max_occupation=2)
    with expect_warning():
        result = qt.estimate_energy(model, precision=0.01, seed=1)
    assert dense.holds(result, energy)
    assert result.cutoff.weight == pytest.approx(is_full @ vectors[:, 0] ** 2)
    assert result.cutoff.shift == pytest.approx(energy - uncut, rel=0.01)
    assert "highest kept occupation" in repr(result)


def test_a_strongly_coupled_polaron_is_warned_of():
    cut, uncut = (lattices.ground(sites.holstein(3, 1, 1.5, most))[0] for most in (3, 12))
    with expect_warning():
        result = qt.estimate_energy(sites.holstein_problem(3, 1, 1.5, 3), precision=0.01, seed=1)
    assert 0.8 < result.cutoff.shift / (cut - uncut) <= 1


def test_a_lower_level_of_another_momentum_is_not_taken_for_a_shift():
    moving = sites.holstein_problem(3, 1, 0.5, 3).in_sector(momentum=1)
    result = qt.estimate_energy(moving, precision=0.02, seed=1)
    assert result.energy > lattices.ground(sites.holstein(3, 1, 0.5, 3))[0] + 0.5
    assert result.cutoff.shift < 0.005


def test_an_excited_level_at_the_top_is_warned_of():
    springs = qt.models.oscillators(2, levels=3, coupling=0.3, encoding="gray")
    assert qt.estimate_energy(springs, precision=0.01, seed=1).cutoff.weight < 1e-3
    with expect_warning():
        qt.estimate_levels(springs, 5, precision=0.01, seed=1)


def test_a_drive_that_reaches_the_top_is_warned_of():
    early = MODE.restrict(qt.evolve(MODE.position(0), MODE.encode([0]), 1.0, error=1e-4))
    assert abs(early[0]) == pytest.approx(np.exp(-1 / 4), abs=1e-3)
    with expect_warning():
        qt.evolve(MODE.position(0), MODE.encode([0]), 3.0, error=1e-4)


def test_squeezing_is_seen_below_an_odd_top():
    b, number, vacuum = MODE.annihilate(0), MODE.number(), MODE.encode([0])
    squeezer = 0.5j * (b @ b - b.adjoint() @ b.adjoint())
    early = qt.dynamics(squeezer, vacuum, [0.2], number, error=1e-4)
    assert early.values[0] == pytest.approx(np.sinh(0.2) ** 2, abs=1e-3)
    for hamiltonian in (squeezer, [0.1 * number, (squeezer, lambda time: time)]):
        with expect_warning():
            qt.dynamics(hamiltonian, vacuum, [1.3], number, error=0.01)


def test_a_state_that_has_come_back_from_the_top_is_warned_of():
    displaced = MODE.number() + 1.15 * MODE.position(0)
    with expect_warning():
        final = qt.evolve(displaced, MODE.encode([0]), 2 * np.pi, error=1e-3)
    assert final.probabilities()[7] < 1e-3


def test_a_thermal_state_of_even_occupations_is_warned_of():
    even = qt.Problem(MODE.number()).in_sector(symmetries={"IIZ": 1})
    with expect_warning():
        qt.thermal_expectation(even, MODE.number(), beta=0.2, samples=100, seed=1)


def test_the_lines_of_a_spectrum_are_watched_too():
    both = qt.Sites(e=qt.Species.fermions(1), mode=qt.Species.bosons(1, max_occupation=7))
    electron, create = both.number(0, "e"), both.create(0, "e")
    free = both.number(0, "mode") + 5 * electron
    coupling = 2**0.5 * electron @ both.position(0)
    lines = qt.response(free + 0.5 * coupling, create, precision=0.05, seed=1)
    # These are Franck and Condon's first line and its weight.
    assert dense.holds(lines.peaks[0], 5 - 0.25)
    assert lines.peaks[0].weight == pytest.approx(np.exp(-0.25), abs=0.01)
    with expect_warning():
        qt.response(free + 2 * coupling, create, precision=0.05, seed=1)


def test_a_deeper_well_beyond_the_cut_off_is_found():
    q, p = MODE.position(0), MODE.momentum(0)
    b = sites.lowering(200)
    x = (b + b.T) / 2**0.5
    uncut = b.T @ b + 0.5 * np.eye(200) + x @ x @ x @ (0.008 * x - 0.13 * np.eye(200))
    with expect_warning():
        result = qt.estimate_energy(
            (p**2 + q**2) / 2 - 0.13 * q**3 + 0.008 * q**4, precision=0.01, seed=1
        )
    assert result.energy - result.cutoff.shift == pytest.approx(
        np.linalg.eigvalsh(uncut)[0], abs=0.1
    )


def test_a_lower_level_with_more_excitations_is_warned_of():
    both = qt.Sites(atoms=qt.Species.spins(1, s=2), mode=qt.Species.bosons(1, max_occupation=7))
    absorption = 1.5 * both.annihilate(0) @ both.spin("+")
    hamiltonian = both.number() + both.spin("z") + absorption + absorption.adjoint()
    with expect_warning():
        qt.estimate_energy(hamiltonian, precision=0.01, seed=1)


def test_spins_have_no_cut_off():
    assert qt.estimate_energy(qt.models.spin_lattice(2), precision=0.1, seed=1).cutoff is None
