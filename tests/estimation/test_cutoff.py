"""What the cut-off of bosons does to a level, beside diagonalisation with a higher one."""

import numpy as np
import pytest

import qpe_toolkit as qt
from tests import dense, lattices, sites


def test_the_weight_and_the_shift_of_crowded_bosons():
    matrix, is_full = sites.bose_hubbard(4, sites.chain(4), 4, 1, 2)
    energy, vectors = lattices.ground(matrix)
    uncut, _ = lattices.ground(sites.bose_hubbard(4, sites.chain(4), 4, 1, 4)[0])
    model = qt.models.bose_hubbard(4, bosons=4, interaction=1, max_occupation=2)
    with pytest.warns(qt.QPEWarning, match="cut-off of the bosons matters"):
        result = qt.estimate_energy(model, precision=0.01, seed=1)
    assert dense.holds(result, energy)
    assert result.cutoff.weight == pytest.approx(is_full @ vectors[:, 0] ** 2)
    assert result.cutoff.shift == pytest.approx(energy - uncut, rel=0.01)
    assert "highest kept occupation" in repr(result)


def test_a_strongly_coupled_polaron_is_warned_of():
    cut, uncut = (lattices.ground(sites.holstein(3, 1, 1.5, most))[0] for most in (3, 12))
    with pytest.warns(qt.QPEWarning, match="cut-off of the bosons matters"):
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
    with pytest.warns(qt.QPEWarning, match="cut-off of the bosons matters"):
        qt.estimate_levels(springs, 5, precision=0.01, seed=1)


def test_a_drive_that_reaches_the_top_is_warned_of():
    mode = qt.Sites(mode=qt.Species.bosons(1, max_occupation=7))
    early = mode.restrict(qt.evolve(mode.position(0), mode.encode([0]), 1.0, error=1e-4))
    assert abs(early[0]) == pytest.approx(np.exp(-1 / 4), abs=1e-3)
    with pytest.warns(qt.QPEWarning, match="cut-off of the bosons matters"):
        qt.evolve(mode.position(0), mode.encode([0]), 3.0, error=1e-4)


def test_spins_have_no_cut_off():
    assert qt.estimate_energy(qt.models.spin_lattice(2), precision=0.1, seed=1).cutoff is None
