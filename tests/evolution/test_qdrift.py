import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from tests import dense
from tests.dense import distance, unitary_of

H = dense.random_sum(4, 2, 4)


def test_one_seed_gives_one_circuit():
    first, again, other = (qt.QDrift(H, 0.7, samples=30, seed=seed) for seed in (1, 1, 2))
    assert first.circuit() == again.circuit() != other.circuit()
    for seed in (None, np.random.default_rng(0)):
        drift = qt.QDrift(H, 0.7, samples=30, seed=seed)
        assert drift.circuit() == qt.QDrift(H, 0.7, samples=30, seed=drift.seed).circuit()
    twice = np.linalg.matrix_power(unitary_of(first.circuit()), 2)
    assert distance(unitary_of(first.controlled(2)), dense.controlled(twice)) < 1e-12


@pytest.mark.parametrize("h", [SparsePauliOp(["XY", "II"], [-0.3, 2]), SparsePauliOp("I", 2)])
def test_one_term_is_exact_with_its_phase(h):
    circuit = qt.QDrift(h, -1.1, samples=9).circuit()
    assert distance(unitary_of(circuit), dense.exact(h, -1.1)) < 1e-12


def test_both_bounds_hold():
    time, state = 0.4, dense.random_state(0, 2)
    drifts = [qt.QDrift.for_error(H, time, 0.1, seed=seed) for seed in range(150)]
    fewer = qt.QDrift(H, time, samples=drifts[0].samples - 1)
    assert drifts[0].error_bound() <= 0.1 < fewer.error_bound()
    wanted, drawn = dense.exact(H, time), [unitary_of(drift.circuit()) for drift in drifts]
    outputs = np.array([unitary @ state for unitary in drawn])
    mixed = outputs.T @ outputs.conj() / len(outputs) - np.outer(end := wanted @ state, end.conj())
    assert np.abs(np.linalg.eigvalsh(mixed)).sum() / 2 < drifts[0].error_bound()
    errors = [distance(unitary, wanted) for unitary in drawn]
    assert np.median(errors) > drifts[0].error_bound()
    assert np.quantile(errors, 0.9) < drifts[0].error_bound(confidence=0.9) < 1


def test_bad_arguments():
    with pytest.raises(ValueError, match="samples must be at least 1"):
        qt.QDrift(H, 1, samples=0)
    with pytest.raises(qt.TooLargeError, match="holds up to"):
        qt.QDrift.for_error(H, 1, 1e-9).circuit()
