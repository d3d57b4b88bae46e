import io

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

import qpe_toolkit as qt
from tests.dense import FULL_CI, H1

ODD = r"$\nosuch{$ & _x"


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def bars(ax):
    """The place and the height of each outcome, whether it is a bar or a line."""
    found = [
        (bar.get_center()[0], bar.get_height())
        for own in ax.containers
        for bar in own
        if hasattr(bar, "get_height")
    ]
    return np.array(found or [line[1] for line in ax.collections[0].get_segments()])


def shows_at(ax, x, y, colour):
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    column, row = ax.transData.transform((x, y)).astype(int)
    return (np.abs(pixels[row, column - 2 : column + 3] - to_rgb(colour)).max(axis=1) < 0.2).any()


def svg(ax):
    ax.figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()


@pytest.mark.parametrize("evolution", ["trotter", "qubitization"])
@pytest.mark.parametrize("num_bits", [6, 16])
def test_the_shots_lie_at_the_levels_with_their_weights(ax, evolution, num_bits):
    h = H1 + SparsePauliOp("I", 3)
    options = {"evolution": evolution, "num_bits": num_bits, "precision": 20 / 2**num_bits}
    result = qt.estimate_energy(qt.Problem(h, "0", "eV"), seed=1, **options)
    assert qt.plots.histogram(result, ax=ax) is ax
    places, shares = bars(ax).T
    assert shares.sum() == pytest.approx(1)
    for level, weight in (2, 0.1), (4, 0.9):
        near = np.abs(places - level) < options["precision"]
        assert shares[near].sum() == pytest.approx(weight, abs=0.015)
        assert shows_at(ax, places[near][shares[near].argmax()], 0.005, "C0")
    drawn = [tuple(line[:, 0]) for line in ax.containers[-1].lines[2][0].get_segments()]
    assert np.allclose(drawn, [peak.interval for peak in result.peaks], rtol=0, atol=1e-12)
    assert ax.get_xlabel() == "energy (eV)"


def test_the_inset_resolves_the_bins_around_the_level(ax):
    result = qt.estimate_energy(qt.example("h2"), precision=1e-4, num_bits=16, seed=1)
    (inset,) = qt.plots.histogram(result, ax=ax).child_axes
    low, high = inset.get_xlim()
    assert low < result.interval[0] < FULL_CI["h2"] < result.interval[1] < high < low + 1e-3
    assert bars(inset)[:, 1].sum() == pytest.approx(0.987, abs=0.01)


@pytest.mark.parametrize("phase", [0, 0.3, 0.9999])
def test_a_phase_is_drawn_in_one_piece(ax, phase):
    result = qt.estimate_phase(PhaseGate(2 * np.pi * phase), "1", precision=1e-3, seed=1)
    places, shares = bars(qt.plots.histogram(result, ax=ax)).T
    assert shares[np.abs(places - result.phase) < 2e-3].sum() > 0.99


def test_the_robust_method_has_only_its_peaks(ax):
    result = qt.estimate_energy(H1, "0", precision=0.01, method="robust", seed=1)
    assert np.allclose(bars(qt.plots.histogram(result, ax=ax)), [(-1, 0.1), (1, 0.9)], atol=0.01)


def test_a_result_without_a_peak_says_that_it_has_warnings(ax):
    plan = qt.plan_energy(H1, "0", precision=0.05)
    with pytest.warns(qt.QPEWarning):
        result = plan.analyze([dict.fromkeys(range(2**plan.num_bits), 50)], noisy=True)
    assert "see the warnings" in qt.plots.histogram(result, ax=ax).get_title()
    assert "energy" in svg(ax)


@pytest.mark.parametrize("num_bits", [4, 16])
def test_a_distribution_beside_the_sum_that_defines_it(ax, num_bits):
    size, masses = 2**num_bits, qt.phase_distribution(PhaseGate(2 * np.pi * 0.3), num_bits, "+")
    qt.plots.distribution(masses, [0, 0.3], ax=ax)
    places, heights = bars(ax).T
    assert np.allclose(heights, masses[np.rint(places * size).astype(int)])
    x, y = ax.lines[0].get_xydata()[np.argsort(-ax.lines[0].get_ydata())[:40]].T
    waves = np.exp(2j * np.pi * np.subtract.outer([0, 0.3], x)[..., None] * np.arange(size))
    assert np.allclose(y, (np.abs(waves.mean(axis=2)) ** 2).mean(axis=0))
    assert shows_at(ax, places[heights.argmax()], 0.2, "C0") or shows_at(ax, 0, 0.2, "C1")


def test_counts_are_read_in_qiskits_order(ax):
    qt.plots.distribution({"001": 3, "110": 1}, 1 / 8, ax=ax)
    assert np.allclose(bars(ax), [(1 / 8, 0.75), (6 / 8, 0.25)])


def test_the_trotter_error_is_the_true_one_and_below_its_bound(ax):
    qt.plots.trotter_error(H1, 1.0, steps=[1, 10, 20], orders=[1, 2], ordering="given", ax=ax)
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert curves["order 1"][0] == pytest.approx(0.4293, abs=1e-4)
    for order in (1, 2):
        errors = curves[f"order {order}"]
        assert errors[1] / errors[2] == pytest.approx(2**order, rel=0.01)
        assert (errors < curves[f"order {order}, bound"]).all()


def test_rounding_is_not_drawn_as_an_error_above_the_bound(ax):
    qt.plots.trotter_error(qt.models.ising(4, field=0), 1.0, ax=ax)
    assert len({y for line in ax.lines for y in line.get_ydata()}) == 1


def test_a_wide_system_gets_only_its_bounds(ax):
    with pytest.warns(qt.QPEWarning, match="bounds"):
        qt.plots.trotter_error(qt.models.ising(30), 0.1, orders=2, ax=ax)
    assert [line.get_label() for line in ax.lines] == ["order 2, bound"]


@pytest.mark.parametrize(
    ("labels", "places"),
    [
        ([2.0, -1, 0.5], [2, -1, 0.5]),
        (["h2_10.fcidump", "h2_0.5.fcidump", "h2_2.fcidump"], [10, 0.5, 2]),
        (["h2-1.5", "h2-0.5", "h2-1"], [1.5, 0.5, 1]),
        (["g_-1e-2", "g_3", "g_-2"], [-0.01, 3, -2]),
        (["h2_0p5", "h2_0p75", "h2_0,9"], [0.5, 0.75, 0.9]),
        (["h2_0_5", "h2_0_75", "h2_0_9"], [0, 1, 2]),
        (["r.5", "r.75", "r.9"], [0, 1, 2]),
        (["h2_1", "h4_2", "h6_3"], [0, 1, 2]),
        (["c", "a", "b"], [0, 1, 2]),
    ],
)
def test_a_sweep_has_each_interval_at_its_label(ax, labels, places):
    problems = {label: SparsePauliOp("Z", k + 1) for k, label in enumerate(labels)}
    curve = qt.sweep(problems, "1", precision=0.1, seed=1)
    qt.plots.sweep(curve, ax=ax, ms=5, label="mine")
    drawn = {line[0, 0]: line[:, 1] for line in ax.containers[0].lines[2][0].get_segments()}
    assert np.allclose([drawn[place] for place in places], curve.intervals)
    assert np.allclose(curve.energies, [-1, -2, -3], atol=0.1)


def test_two_sweeps_share_their_names_and_long_ones_stay_apart(ax):
    for names in (["a", "b", "c"], ["c", "d"]):
        paths = [f"data/project/molecules/{name}/sto3g/FCIDUMP" for name in names]
        qt.plots.sweep(qt.sweep(dict.fromkeys(paths, H1), precision=0.1, seed=1), ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels() if text.get_text()] == [*"abcd"]
    assert ax.containers[1].lines[0].get_xdata().tolist() == [2, 3]


def test_the_legend_leaves_the_inset_free_on_small_axes():
    figure = Figure(figsize=(8, 6), layout="constrained")
    result = qt.estimate_energy(qt.example("h2"), precision=0.01, seed=1)
    ax = qt.plots.histogram(result, ax=figure.subplots(2, 2)[0, 0])
    FigureCanvasAgg(figure).draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.child_axes[0].get_tightbbox())


def test_a_users_text_stays_text(ax):
    problem = qt.Problem(H1, "0", ODD, name=ODD + "\n\x1b")
    with pytest.warns(qt.QPEWarning, match="failed"):
        curve = qt.sweep({ODD: problem, "missing": "no such file"}, precision=0.1, seed=1)
    for draw in (
        lambda: qt.plots.histogram(curve[0].result, ax=ax),
        lambda: qt.plots.trotter_error(problem, 1, ax=ax),
        lambda: qt.plots.sweep(curve, xlabel=ODD, ax=ax),
    ):
        ax.clear()
        assert r"$\nosuch{$" in svg(draw())
    assert "failed" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qt.plots.histogram({"0": 1}), "EnergyResult"),
        (lambda: qt.plots.sweep([]), "Sweep"),
        (lambda: qt.plots.sweep(qt.sweep([], precision=1)), "no point"),
        (lambda: qt.plots.distribution([0.5, 0.25, 0.25], 0), "shape"),
        (lambda: qt.plots.distribution([3, 4], 0), "add up"),
        (lambda: qt.plots.distribution({3: 4}, 0), "num_bits"),
        (lambda: qt.plots.distribution([1, 0], 0, ax=[]), "Axes"),
        (lambda: qt.plots.trotter_error(H1, 1, orders=[3]), "even"),
        (lambda: qt.plots.trotter_error(H1, 1, steps=[]), "at least one"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()


def test_an_extrapolation_shows_each_step_lengths_own_level():
    chain = qt.models.heisenberg(4)
    options = {"method": "control_free", "trotter_error": "extrapolate", "min_weight": 0.5}
    result = qt.estimate_energy(chain, precision=0.02, time=0.15, seed=1, **options)
    squares, energies = qt.plots.extrapolation(result).containers[0].lines[0].get_data()
    for step, energy in zip(np.sqrt(squares), energies, strict=True):
        formula = Operator(qt.Trotter(chain, step, ordering="line").circuit()).data
        level = -np.angle(np.linalg.eigvals(formula)).max() / step
        assert energy == pytest.approx(level, abs=2e-3)
    assert np.ptp(energies) > 0.03

    ax = qt.plots.signal(result)
    times, values = ax.containers[-1].lines[0].get_data()
    start = Statevector(result.plan.problem.initial_state)
    formula = Operator(qt.Trotter(chain, 0.15, ordering="line").circuit())
    mean = start.expectation_value(chain.hamiltonian).real
    for time, value in zip(times, values, strict=True):
        signal = start.expectation_value(formula.power(round(time / 0.15)))
        assert value == pytest.approx((signal * np.exp(1j * mean * time)).real, abs=0.12)
    with pytest.raises(ValueError, match="nothing was extrapolated"):
        qt.plots.signal(qt.estimate_energy(chain, precision=0.1, seed=1))
