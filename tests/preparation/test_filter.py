import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector, random_hermitian

import qpe_toolkit as qt
from qpe_toolkit.engines.spectral import _step
from tests import dense


def check(result, matrix, state, level):
    levels, vectors = np.linalg.eigh(matrix)
    space = vectors[:, np.abs(levels - levels[level]) < 1e-9]
    projected = space @ (space.conj().T @ state)
    overlap = np.linalg.norm(projected) ** 2
    assert abs(np.vdot(projected, result.state.data[: len(state)])) ** 2 / overlap > 0.9999
    assert result.probability == pytest.approx(overlap, rel=2e-3)
    assert dense.holds(result, levels[level])
    assert result.deviation < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_random_state_collapses_onto_the_ground_space(seed):
    h, state = dense.random_sum(seed, 3, 3 + seed), dense.random_state(seed, 3)
    result = qt.filter_state(h, state, precision=0.01, seed=seed, backend="spectral")
    check(result, dense.matrix(h), state, 0)


def test_a_degenerate_level_and_a_chosen_one():
    chain, state = qt.models.heisenberg(3), dense.random_state(0, 3)
    matrix = dense.matrix(chain.hamiltonian)
    check(qt.filter_state(chain, state, precision=0.05, seed=0), matrix, state, 0)
    chosen = qt.filter_state(chain, state, precision=0.05, near=1.7, seed=0)
    check(chosen, matrix, state, -1)
    assert "probability" in repr(chosen)


def test_a_light_level_of_a_matrix():
    matrix = random_hermitian(5, seed=0).data
    state = np.linalg.eigh(matrix)[1] @ np.sqrt([0.002, 0.998, 0, 0, 0])
    check(qt.filter_state(matrix, state, precision=0.01, seed=0), matrix, state, 0)


def test_a_narrow_gap_sharpens_the_precision():
    matrix, state = np.diag([0, 0.0005, 1, 2]), np.full(4, 0.5)
    check(qt.filter_state(matrix, state, precision=0.01, gap=0.0005, seed=0), matrix, state, 0)


def test_two_levels_in_one_peak_get_a_warning():
    with pytest.warns(qt.QPEWarning, match="several levels"):
        qt.filter_state(np.diag([-1, -0.7, 1, 2]), "++", precision=2, min_weight=0.1, seed=0)


@pytest.mark.filterwarnings("ignore:the peak holds several")
@pytest.mark.parametrize("dense_route", [False, True])
@pytest.mark.parametrize(
    "h",
    [
        SparsePauliOp(["ZI", "IX", "YZ", "II"], [1, 0.15, 0.05, 3]),
        SparsePauliOp(["ZI", "IX", "II"], [1, 0.15, 3]),
        np.diag([-1, -0.7, 1, 2]),
    ],
)
def test_the_state_is_what_the_circuit_leaves(h, dense_route, monkeypatch):
    """The two lowest levels share a peak, so their relative phase shows."""
    monkeypatch.setattr(_step.SubspaceStep, "prefers_eigensystem", lambda *_: dense_route)
    result = qt.filter_state(h, dense.random_state(3, 2), precision=2, min_weight=0.1, seed=0)
    assert result.deviation > 0.01
    final = Statevector(dense.lowered(result.circuit()).remove_final_measurements(False))
    rows = final.data.reshape(4, -1).T[list(result.outcomes)]
    assert np.linalg.norm(rows) ** 2 == pytest.approx(result.probability)
    assert abs(np.vdot(rows[0], result.state.data)) == pytest.approx(np.linalg.norm(rows[0]))


def test_a_device_gives_no_state():
    with pytest.raises(ValueError, match="keep the shots"):
        qt.filter_state(dense.H1, "0", precision=0.1, backend="fake_manila")
