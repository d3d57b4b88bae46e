import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector, random_hermitian
from qiskit_aer import AerSimulator
from scipy.linalg import expm

import qpe_toolkit as qt
from qpe_toolkit.engines.spectral import _step
from tests import dense

H, STATE = dense.random_sum(0, 3, 8), dense.random_state(0, 3)
OBSERVABLES = [dense.random_sum(1, 3, 3), SparsePauliOp("IZI")]


@pytest.mark.parametrize(
    ("time", "error"), [(1.3, 0.1), (-2, 1e-4), (30, 1e-3), (1, 1e-11), (0, 1)]
)
@pytest.mark.parametrize(
    "h", [H, dense.random_sum(2, 3, 30), SparsePauliOp(["ZZI", "XXI"]), SparsePauliOp("III", 3)]
)
def test_the_state_is_within_the_error(h, time, error):
    found = qt.evolve(h, STATE, time, error=error)
    assert np.linalg.norm(found.data - dense.exact(h, time) @ STATE) <= error


@pytest.mark.parametrize("route", ["eigensystem", "steps", "aer", AerSimulator()])
def test_the_state_is_the_circuits_own(route, monkeypatch):
    monkeypatch.setattr(
        _step.SubspaceStep, "prefers_eigensystem", lambda *_: route == "eigensystem"
    )
    backend = "spectral" if route in ("eigensystem", "steps") else route
    found = qt.evolve(H, STATE, 0.8, error=0.5, backend=backend).data
    wanted = Statevector(dense.lowered(qt.evolution_circuit(H, STATE, 0.8, error=0.5))).data
    assert found == pytest.approx(wanted, abs=1e-12)
    assert np.linalg.norm(found - dense.exact(H, 0.8) @ STATE) > 1e-4


def test_a_molecule_and_a_matrix():
    h2, matrix = qt.example("h2"), random_hermitian(3, seed=0).data
    wanted = dense.exact(h2.hamiltonian, 5)[:, 0b0101]
    assert np.linalg.norm(qt.evolve(h2, None, 5, error=1e-6).data - wanted) < 1e-6
    wanted = np.append(expm(-2j * matrix)[:, 1], 0)
    assert qt.evolve(matrix, [0, 1, 0], 2, error=0.1).data == pytest.approx(wanted)
    assert Statevector(qt.evolution_circuit(matrix, "01", 2, error=0.1)).data == pytest.approx(
        wanted
    )


def means(times):
    states = [dense.exact(H, time) @ STATE for time in times]
    return np.array([[np.vdot(s, dense.matrix(o) @ s).real for o in OBSERVABLES] for s in states])


@pytest.mark.parametrize("times", [np.linspace(0, 4, 31), [1, -0.5, 0, 1, 3, -2, 1e-30], [0]])
def test_observables_on_a_grid(times):
    curve = qt.dynamics(H, STATE, times, OBSERVABLES, error=1e-3)
    assert (np.abs(curve.values - means(times)) <= curve.error_bounds).all()
    assert curve.error_bounds[1] == pytest.approx(2e-3)
    assert not curve.std_errors.any()
    one = qt.dynamics(H, STATE, times, dense.matrix(OBSERVABLES[0]).tolist(), error=1e-3)
    assert one.values == pytest.approx(curve.values[:, 0])
    assert "error bound" in repr(one)


@pytest.mark.parametrize("backend", ["auto", "aer", StatevectorSampler()])
def test_observables_from_shots(backend):
    options = {"error": 0.01, "shots": 4000, "seed": 0, "backend": backend}
    curve = qt.dynamics(H, STATE, [0, 0.3, 0.6], OBSERVABLES, **options)
    assert (np.abs(curve.values - means(curve.times)) < 4 * curve.std_errors).all()
    assert curve.std_errors.max() < 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qt.evolve(H, STATE, 1, error=0), "error must be positive"),
        (lambda: qt.evolve(H, STATE, 1, error=1e-16), "lost in rounding"),
        (lambda: qt.evolve(H, STATE, 1, error=1, backend="fake_manila"), "gives no state"),
        (lambda: qt.evolve(qt.Problem(H, truncation_error=0.1), STATE, 1, error=0.1), "dropped"),
        (lambda: qt.evolve(qt.models.ising(40), "0" * 40, 1, error=1), "too large"),
        (
            lambda: qt.evolve(H, STATE, 1, error=1, backend=AerSimulator(precision="single")),
            "double",
        ),
        (lambda: qt.dynamics(H, STATE, [1], np.eye(7), error=1), "has 7 rows"),
        (lambda: qt.dynamics(H, STATE, [1], [], error=1), "observables must be"),
        (lambda: qt.dynamics(H, STATE, [], H, error=1), "at least one"),
        (lambda: qt.dynamics(H, STATE, [1], dense.H1, error=1), "observable has 1 qubits"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
