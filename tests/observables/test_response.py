"""Response functions, against dense algebra."""

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qpe_toolkit as qt
from tests import dense


def density_wave(size, momentum):
    terms = [("Z", [j], np.exp(1j * momentum * j) / size**0.5) for j in range(size)]
    return SparsePauliOp.from_sparse_list(terms, size)


def true_lines(h, operators, ground=None):
    """The excitation energies and the weights. ``h`` and the operators are matrices."""
    levels, vectors = np.linalg.eigh(h)
    ground = vectors[:, 0] if ground is None else ground
    weights = sum(np.abs(vectors.conj().T @ (own @ ground)) ** 2 for own in operators)
    return levels - np.vdot(ground, h @ ground).real, weights


def check(result, energies, weights, least=0.02):
    """Each level belongs to the nearest peak, if that is within the precision."""
    found = np.array([peak.energy for peak in result.peaks])
    nearest = np.abs(energies[:, None] - found).argmin(axis=1)
    near = np.abs(energies - found[nearest]) <= result.precision
    heavy = np.flatnonzero(weights >= least * weights.sum())
    assert len(heavy)
    assert near[heavy].all()
    for place in set(nearest[heavy]):
        peak, own = result.peaks[place], near & (nearest == place)
        assert any(peak.interval[0] <= energy <= peak.interval[1] for energy in energies[own])
        assert dense.reach(peak) <= result.precision
        assert abs(peak.weight - weights[own].sum()) <= 4 * peak.std_error
    assert abs(result.total - weights.sum()) <= 4 * result.total_std_error
    assert sum(peak.weight for peak in result.peaks) == pytest.approx(result.total, rel=0.01)
    assert result.success_probability * result.normalization**2 == pytest.approx(result.total)


@pytest.mark.parametrize(("size", "momentum"), [(4, 2), (6, np.pi), (8, np.pi / 2)])
def test_a_structure_factor(size, momentum):
    chain, wave = qt.models.heisenberg(size), density_wave(size, momentum)
    result = qt.response(chain, wave, precision=0.02, seed=size)
    check(result, *true_lines(dense.matrix(qt.Problem(chain).hamiltonian), [dense.matrix(wave)]))
    assert len(result.peaks) >= 3


@pytest.mark.parametrize("backend", ["aer", AerSimulator()], ids=["fused", "gate by gate"])
def test_on_aer(backend, monkeypatch):
    monkeypatch.delattr("qpe_toolkit.engines.spectral._step.SubspaceStep.compute_eigensystem")
    size = 4 if backend == "aer" else 2
    h = qt.Problem(qt.models.heisenberg(size)).hamiltonian + SparsePauliOp(
        "I" * (size - 1) + "Z", 0.5
    )
    result = qt.response(h, wave := density_wave(size, 2), precision=0.5, backend=backend, seed=1)
    check(result, *true_lines(dense.matrix(h), [dense.matrix(wave)]))
    assert result.engine == "aer"


def cut(operator):
    """The matrix among the states of four electrons."""
    kept = np.flatnonzero(np.bitwise_count(np.arange(2**operator.num_qubits)) == 4)
    return operator.to_matrix(sparse=True)[kept][:, kept].toarray()


def test_the_dipole_of_lih():
    pytest.importorskip("pyscf")
    lih = qt.molecule("Li 0 0 0; H 0 0 1.6", "sto-3g")
    for parts in ([lih.dipole[2]], lih.dipole):
        result = qt.response(lih, parts, precision=1.6e-3, seed=2)
        check(result, *true_lines(cut(lih.hamiltonian), list(map(cut, parts))))
        assert result.unit == "Ha"


@pytest.mark.parametrize("sign", [1, -1], ids=["removed", "added"])
def test_an_electron_is_removed_or_added(sign):
    h4 = qt.example("h4")
    ladder = SparsePauliOp(["IIIIIIXZ", "IIIIIIYZ"], [0.5, sign * 0.5j]) + SparsePauliOp(
        ["IIIIIXZZ", "IIIIIYZZ"], [0.3, sign * 0.3j]
    )
    result = qt.response(h4, ladder, precision=5e-3, seed=3)
    check(result, *true_lines(h4.hamiltonian.to_matrix(), [ladder.to_matrix()]))
    assert result.ground.interval[0] <= dense.FULL_CI["h4"] <= result.ground.interval[1]


def test_a_given_state_is_used_as_it_is():
    h, operator = dense.random_sum(1), dense.random_sum(2) + 1j * dense.random_sum(3)
    excited = np.linalg.eigh(dense.matrix(h))[1][:, 4]
    result = qt.response(h, operator, excited, precision=0.02, seed=1)
    check(result, *true_lines(dense.matrix(h), [dense.matrix(operator)], excited))
    assert result.peaks[0].energy < 0
    assert result.ground_outcomes == ()
    with pytest.warns(qt.QPEWarning, match="no eigenstate"):
        assert qt.response(dense.H1, SparsePauliOp("X"), "0", precision=0.1, seed=1).warnings


@pytest.mark.parametrize("apart", [0.01, 0.03, 0.04, 0.06, 0.08, 0.12])
@pytest.mark.slow
def test_lines_that_overlap_share_their_weight_rightly(apart):
    for seed in range(4):
        levels = np.array([0, 3 + seed / 97, 3 + seed / 97 + apart, 6, 7])
        probe = np.zeros((5, 5))
        probe[:, 0] = np.sqrt([0, 0.3, (0.3, 0.06)[seed % 2], 0.4, 0])
        result = qt.response(np.diag(levels), probe, precision=0.1, seed=seed)
        check(result, *true_lines(np.diag(levels), [probe]))
        assert len(result.peaks) == 3 or apart < 0.07


@pytest.mark.slow
def test_the_spread_of_the_weights_is_their_standard_error():
    h, operator = dense.random_sum(5, 3, 12), dense.random_sum(6) + 1j * dense.random_sum(7)
    energies, weights = true_lines(dense.matrix(h), [dense.matrix(operator)])
    assert energies[1] > 0.3
    scores, held = [], []
    for seed in range(80):
        result = qt.response(
            h, operator, precision=0.05, seed=seed, shots=50_000, backend="spectral"
        )
        truths = [weights[np.abs(energies - p.energy) < 0.05].sum() for p in result.peaks]
        pairs = list(zip(result.peaks, truths, strict=True))
        held.append(all(p.weight_interval[0] <= w <= p.weight_interval[1] for p, w in pairs))
        peak, truth = max(pairs, key=lambda pair: pair[1])
        total = (result.total - weights.sum()) / result.total_std_error
        scores.append(((peak.weight - truth) / peak.std_error, total))
    assert np.abs(np.std(scores, axis=0) - 1).max() < 0.25
    assert np.mean(held) > 0.87


def test_the_exported_circuit_gives_the_same_lines():
    probe = SparsePauliOp(["X", "Y", "I"], [0.5, 0.3j, -0.2])
    result = qt.response(dense.H1, probe, precision=1.0, seed=1)
    (circuit,) = result.circuits()
    assert [register.name for register in circuit.cregs] == ["phase", "failure", "ground"]
    assert (
        len(
            qasm3.loads(
                qt.to_qasm(qt.response(SparsePauliOp("Z"), probe, "1", precision=1).circuits()[0])
            ).cregs
        )
        == 2
    )
    counts = AerSimulator().run(dense.lowered(circuit), shots=40_000, seed_simulator=1).result()
    filtered, strengths = 0, np.zeros(2)
    for key, count in counts.get_counts().items():
        ground, failure, phase = key.split()
        if int(ground, 2) in result.ground_outcomes:
            filtered += count
            strengths[int(result.excitation(phase) > 1)] += count * (int(failure, 2) == 0)
    assert filtered / 40_000 == pytest.approx(result.ground.weight, abs=0.01)
    wanted = true_lines(dense.matrix(dense.H1), [dense.matrix(probe)])[1]
    assert wanted.min() > 0.05
    assert strengths / filtered * result.normalization**2 == pytest.approx(wanted, abs=0.01)


def test_an_operator_that_takes_the_state_to_zero():
    with pytest.warns(qt.QPEWarning, match="takes the state to 0"):
        result = qt.response(qt.models.heisenberg(4), density_wave(4, 0), precision=0.1, seed=1)
    assert result.peaks == ()
    assert result.total < 1e-10
    assert "none" in repr(result)
    qt.plots.spectrum(result)


@pytest.mark.parametrize("shape", ["lorentzian", "gaussian"])
def test_the_broadened_lines_keep_their_weight_and_are_drawn(shape):
    result = qt.response(
        qt.Problem(dense.H1, unit="$eV$"), SparsePauliOp("Z"), precision=0.01, seed=1
    )
    grid = np.linspace(-50, 50, 20_001)
    assert np.trapezoid(result.broadened(grid, 0.05, shape=shape), grid) == pytest.approx(
        1, abs=0.01
    )
    top, half = result.broadened(result.peaks[0].energy + np.array([0, 0.05]), 0.05, shape=shape)
    assert half == pytest.approx(top / 2, rel=1e-2)
    ax = qt.plots.spectrum(result, width=0.05, shape=shape)
    assert ax.lines[0].get_ydata().max() == pytest.approx(top, rel=1e-2)
    assert ax.get_xlabel() == "excitation energy ($eV$)"
    ax.figure.draw_without_rendering()
    (weight_axis,) = ax.child_axes
    stick = ax.collections[0].get_segments()[0][1, 1]
    read_off = stick / ax.get_ylim()[1] * weight_axis.get_ylim()[1]
    assert read_off == pytest.approx(result.peaks[0].weight)


def test_refusals():
    for options, message in (
        ({"operator": SparsePauliOp("XX")}, "4 rows on 2 qubits"),
        ({"operator": SparsePauliOp(["X", "X"], [1, -1])}, "is 0"),
        ({"operator": SparsePauliOp("X", np.nan)}, "not finite"),
        ({"operator": []}, "a list of some"),
        ({"precision": 0}, "positive"),
        ({"backend": "fake_manila"}, "run the result's circuits there"),
    ):
        with pytest.raises(ValueError, match=message):
            qt.response(dense.H1, **{"operator": SparsePauliOp("X"), "precision": 0.1, **options})
    with pytest.warns(qt.QPEWarning, match="300 shots can overlook"):
        qt.response(dense.H1, SparsePauliOp("X"), precision=0.1, shots=300, seed=1)
