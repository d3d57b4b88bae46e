"""The compiled search and rotations, against dense algebra."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from qpe_toolkit import _machine
from qpe_toolkit.engines.compiled import _rotations
from qpe_toolkit.engines.spectral import _routes, _step, _subspace, _trotter_signal, _walk_signal
from qpe_toolkit.problems._problem import get_state
from tests import dense

TWISTED = SparsePauliOp.from_sparse_list(
    [(pair, [q, q + 1], c) for q in range(6) for pair, c in (("XY", 0.7), ("YX", -0.7), ("ZZ", 1))],
    7,
)
CASES = {
    "all states": (qt.models.ising((2, 3), field=0.8).hamiltonian, "010010"),
    "complex state": (qt.models.heisenberg(6, field=0.3).hamiltonian, "r0+1l-"),
    "a sector": (qt.models.heisenberg(8).hamiltonian, "01" * 4),
    "imaginary hops": (TWISTED, "0110100"),
    "random": (dense.random_sum(0, 6, 40), "0+0+0+"),
    "a molecule": (qt.example("h4").hamiltonian, "00110011"),
    "one layer": (SparsePauliOp(["XXIIIY", "ZZIIII", "IIIIII"], [1, 0.5, 2]), "+0000+"),
    "idle qubits": (SparsePauliOp(["IXXII", "IYZII", "IZIII"], [1, 0.5, 2]), "100++"),
}


@pytest.fixture(params=[(1, 256), (3, 2)], ids=["one block", "small blocks"])
def compiled(request, monkeypatch):
    """Send every job to the compiled code, and cut it up as a large one would be."""
    cores, block = request.param
    monkeypatch.setenv("OMP_NUM_THREADS", str(cores))
    monkeypatch.setattr(_rotations, "_SMALLEST_BLOCK", block)
    monkeypatch.setattr(_rotations, "_CACHED_STATES", 4 * block)
    monkeypatch.setattr(_rotations, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(_subspace, "_COMPILED_STATES", 0)
    monkeypatch.setattr(_walk_signal, "_COMPILED_ENTRIES", 0)
    monkeypatch.setattr(_step, "LOADING_SECONDS", -1e3)
    monkeypatch.setattr(_step, "_STRIP_ENTRIES", 256)
    monkeypatch.setattr(_step, "make_sparse_factors", None)
    monkeypatch.setattr(_step.SparseStep, "make_factor", None)


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("order", "steps"), [(1, 2), (2, 12)])
def test_every_route_gives_the_dense_distribution(name, order, steps, monkeypatch):
    h, label = CASES[name]
    state = get_state(qt.Problem(h, label)).to_vector()
    expected = dense.qpe_distribution(dense.layered_formula(h, 0.5, order, steps), 6, state)
    formula = qt.Trotter(h, 0.5, order=order, steps=steps)
    for limit, cost in ((4096, 1e9), (0, 0)):
        monkeypatch.setattr(_routes, "DENSE_STATES", limit)
        monkeypatch.setattr(
            _trotter_signal.TrotterSignal, "estimate_seconds", lambda *_, cost=cost: cost
        )
        found = qt.phase_distribution(formula, 6, label, backend="spectral")
        assert np.abs(found - expected).max() < 1e-9


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_an_evolved_state_is_that_of_the_circuit(name, monkeypatch):
    monkeypatch.setattr(_step.SubspaceStep, "prefers_eigensystem", lambda *_: False)
    h, label = CASES[name]
    expected = dense.final_state(qt.evolution_circuit(h, label, 0.3, error=0.5))
    assert np.abs(qt.evolve(h, label, 0.3, error=0.5).data - expected).max() < 1e-10


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("name", CASES)
def test_a_walk_has_the_chebyshev_moments_of_its_hamiltonian(name, monkeypatch):
    monkeypatch.setattr(_routes, "DENSE_STATES", 0)
    h, label = CASES[name]
    h = h[np.flatnonzero(h.paulis.x.any(axis=1) | h.paulis.z.any(axis=1))]
    levels, basis = np.linalg.eigh(dense.matrix(h) / np.abs(h.coeffs).sum())
    weights = np.abs(get_state(qt.Problem(h, label)).to_vector().conj() @ basis) ** 2
    found = qt.hadamard_test(
        qt.BlockEncoding(h).walk(), label, power=5, shots=10**9, backend="spectral", seed=0
    )
    assert found.value == pytest.approx(weights @ np.cos(5 * np.arccos(levels)), abs=2e-4)


def test_twenty_free_spins_turn_as_one_does():
    h = SparsePauliOp.from_sparse_list([(p, [q], 1) for q in range(20) for p in "XZ"], 20)
    found = qt.evolve(h, "0" * 20, 0.4, error=0.01).data
    stay, flip = dense.exact(SparsePauliOp(["X", "Z"]), 0.4)[:, 0]
    ones = np.bitwise_count(np.arange(2**20))
    assert np.linalg.norm(found - stay ** (20 - ones) * flip**ones) < 0.01


def test_two_particles_on_sixty_three_sites(monkeypatch):
    hops = [(pair, [q, q + 1], 1 + q / 64) for q in range(62) for pair in ("XX", "YY")]
    formula = qt.Trotter(SparsePauliOp.from_sparse_list(hops, 63), 0.3)
    options = {"state": "01" + "0" * 30 + "1" + "0" * 30, "backend": "spectral"}
    expected = qt.phase_distribution(formula, 4, **options)
    monkeypatch.setattr(_subspace, "_COMPILED_STATES", 0)
    monkeypatch.setattr(_step, "LOADING_SECONDS", -1)
    assert qt.phase_distribution(formula, 4, **options) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("free", "cause"), [(2**20, "basis states would take"), (2**21, "rotations on 12,870 states")]
)
def test_a_job_beyond_the_memory_is_refused_before_it_takes_it(free, cause, monkeypatch):
    monkeypatch.setattr(_machine, "_SURELY_FITS", 0)
    monkeypatch.setattr(_machine, "measure_free_memory", lambda: free * 0.8)
    with pytest.raises(qt.TooLargeError, match=f"{cause}.*are free; use a smaller system"):
        qt.estimate_energy(qt.models.heisenberg(16), precision=0.1, backend="lanczos")


def python(code, **options):
    command = [sys.executable, "-c", f"import sys, qpe_toolkit as qt\n{code}"]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.skipif(sys.platform != "linux", reason="only there is the limit enforced")
def test_a_limit_on_the_process_counts():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
try:
    qt.estimate_energy(qt.models.ising(24), precision=0.1)
except qt.TooLargeError as error:
    print(error)
"""
    assert "would take 1.6 GiB of memory" in python(code)


@pytest.mark.slow
def test_small_jobs_do_not_load_the_compiler():
    code = """
qt.estimate_energy(qt.example("h2o"), precision=1.6e-3)
qt.estimate_energy(qt.models.ising(8), precision=0.01, evolution="qubitization")
qt.evolve(qt.models.ising(14), None, 1, error=0.01)
print("numba" in sys.modules)
"""
    assert python(code) == "False"


@pytest.mark.slow
def test_the_compiled_code_is_cached_and_needs_no_cache(tmp_path):
    """A plain file where each cache folder would be stops even a user who may write anywhere."""
    package = shutil.copytree(
        Path(qt.__file__).parent, tmp_path / "qpe_toolkit", ignore=lambda *_: ["__pycache__"]
    )
    cache = package / "engines" / "compiled" / "__pycache__"
    cache.touch()
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    options = {"cwd": tmp_path, "env": env | {"HOME": str(cache), "XDG_CACHE_HOME": str(cache)}}
    code = """
print(qt.estimate_energy(qt.models.ising(4), precision=0.1, backend="lanczos", seed=0).energy)
from qpe_toolkit.engines.compiled._rotation_kernels import apply_pieces
print(len(apply_pieces.stats.cache_hits))
"""
    energy, hits = python(code, **options).split()
    cache.unlink()
    assert [python(code, **options).split() for _ in range(2)] == [[energy, hits], [energy, "1"]]
    for pattern, damage in ("*.nbc", b"damaged"), ("*.nbi", b""):
        for path in cache.glob(pattern):
            path.write_bytes(damage)
        runs = [python(code, **options).split() for _ in range(2)]
        assert runs == [[energy, "0"], [energy, "1"]]
