from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qpe_toolkit as qt
from tests.plots.test_plots import ODD, bars, svg

#: Four spins on a ring have a singlet at -8, a triplet at -4, and then both at 0.
RING = qt.models.heisenberg(4, periodic=True)


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="module")
def by_spin():
    sectors = [RING.in_sector(spin=spin) for spin in (0, 2)]
    return [qt.estimate_levels(sector, 2, precision=0.1, seed=1) for sector in sectors]


def read_levels(ax):
    """The middle and the height of each level's line."""
    return np.array([line.mean(axis=0) for each in ax.collections for line in each.get_segments()])


def read_curves(ax):
    return np.array([container.lines[0].get_ydata() for container in ax.containers], dtype=float)


def test_each_column_has_its_levels_intervals_and_degeneracies(ax, by_spin):
    assert qt.plots.levels(by_spin, ax=ax) is ax
    assert read_levels(ax) == pytest.approx(np.array([(0, -8), (0, 0), (1, -4), (1, 0)]), abs=0.1)
    bands = [(band.get_y(), band.get_y() + band.get_height()) for band in ax.patches]
    assert np.allclose(bands, [level.interval for result in by_spin for level in result.levels])
    assert [text.get_text().split()[-1] for text in ax.texts] == ["×1", "×1", "×3", "×6"]
    assert "spin 2 (triplet)" in svg(ax)
    assert ax.get_ylim()[0] < bands[0][0]


def test_relative_levels_have_the_intervals_of_gaps(ax, by_spin):
    qt.plots.levels(by_spin[::-1], relative=True, ax=ax)
    assert read_levels(ax)[:, 1] == pytest.approx([4, 8, 0, 8], abs=0.1)
    band = ax.patches[-1]
    assert (band.get_y(), band.get_y() + band.get_height()) == pytest.approx(
        by_spin[0].gaps[0].interval
    )


def test_levels_that_are_not_proven_are_marked(ax, by_spin):
    unproven = replace(by_spin[1], complete=False)
    qt.plots.levels([by_spin[0], unproven], ax=ax)
    assert [lines.get_linestyle()[0][1] is None for lines in ax.collections] == [True, False]
    assert "not proven complete" in ax.get_title()
    ax.clear()
    qt.plots.sweep(qt.Sweep((qt.SweepPoint(0, by_spin[0]), qt.SweepPoint(1, unproven))), ax=ax)
    (marks,) = [line for line in ax.lines if line.get_label() == "not proven complete"]
    assert set(marks.get_xdata()) == {1}


def test_the_notes_of_close_levels_do_not_overlap(ax):
    result = qt.estimate_levels(np.diag([0, 0.01, 9.99, 10]), 4, precision=1e-3, seed=1)
    qt.plots.levels(result, ax=ax)
    heights = [text.xyann[1] for text in ax.texts]
    assert np.diff(heights).min() > 0.3
    assert heights[-1] < ax.get_ylim()[1]


def test_a_users_text_stays_text(ax):
    result = qt.estimate_levels(qt.Problem(RING, unit=ODD, name=ODD), 1, precision=0.1, seed=1)
    curve = qt.Sweep((qt.SweepPoint(ODD, result), qt.SweepPoint("b", None, "no file")))
    qt.plots.levels(curve, xlabel=ODD, ax=ax)
    picture = svg(ax)
    assert picture.count("nosuch") == 4
    assert "failed" in picture


def test_a_gap_that_closes_is_drawn_at_zero(ax):
    """At 0 the two lowest levels are one, and the next distinct level lies at 5."""
    matrices = {split: np.diag([0, split, 5, 5]) for split in (2, 0, 1)}
    curve = qt.sweep(matrices, levels=2, precision=0.01, seed=1)
    assert curve.gaps[:, 0] == pytest.approx([2, 5, 1], abs=0.02)
    qt.plots.sweep(curve, gaps=True, ax=ax)
    expected = np.array([[0, 1, 2], [5, np.nan, np.nan]])
    assert read_curves(ax) == pytest.approx(expected, abs=0.02, nan_ok=True)


def test_two_sweeps_of_levels_have_a_colour_and_a_label_each(ax):
    for spin in (0, 2):
        curve = qt.sweep({1: RING}, levels=2, sector={"spin": spin}, precision=0.1, seed=1)
        qt.plots.sweep(curve, label=f"spin {spin}", ax=ax)
    assert read_curves(ax).ravel() == pytest.approx([-8, 0, -4, 0], abs=0.1)
    first, second, third, fourth = (container.lines[0].get_color() for container in ax.containers)
    assert first == second != third == fourth
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["spin 0", "spin 2"]


def test_the_histogram_of_an_exhaustive_run_has_every_level(ax):
    result = qt.estimate_energy(RING, "0000", precision=0.1, exhaustive=True, seed=1)
    assert result.plan.method == "exhaustive"
    places, _ = bars(qt.plots.histogram(result, ax=ax)).T
    assert set(places.round()) == {-8, -4, 0, 4}
    ax.clear()
    qt.plots.histogram(replace(result, is_ground=False), ax=ax)
    assert "not the ground level" in ax.get_title()


def test_the_histogram_of_levels_is_that_of_their_run(ax, by_spin):
    places, shares = bars(qt.plots.histogram(by_spin[1], ax=ax)).T
    assert shares[places < -2].sum() == pytest.approx(1 / 3, abs=0.05)
    with pytest.raises(ValueError, match="2 runs"):
        qt.plots.histogram(replace(by_spin[1], runs=2 * by_spin[1].runs), ax=ax)


def test_refusals(ax, by_spin):
    energies = qt.sweep([RING], precision=0.5, seed=1)
    for wrong in energies, energies[0].result, [by_spin[0], None]:
        with pytest.raises(TypeError, match="expected a LevelsResult"):
            qt.plots.levels(wrong, ax=ax)
    with pytest.raises(ValueError, match="no result"):
        qt.plots.levels([], ax=ax)
    with pytest.raises(ValueError, match="2 results, but 1 labels"):
        qt.plots.levels(by_spin, labels=["singlets"], ax=ax)
    with pytest.raises(ValueError, match="levels=2"):
        qt.plots.sweep(energies, gaps=True, ax=ax)
