"""Structure factors and spectral functions, beside sums over the exact levels."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qpe_toolkit as qt
from tests import dense, sites

#: A line is compared with the true ones within this distance, which is the precision.
NEAR = 0.05


def list_true_lines(hamiltonian, probes, is_allowed=None):
    """Return the excitation energies and their weights, averaged over the ground level."""
    matrix = hamiltonian.toarray()
    levels, vectors = np.linalg.eigh(matrix)
    penalty = 0 if is_allowed is None else np.diag(1000.0 * ~is_allowed)
    lowest, grounds = np.linalg.eigh(matrix + penalty)
    grounds = grounds[:, lowest < lowest[0] + 1e-8]
    weights = sum(np.abs(vectors.conj().T @ (probe @ grounds)) ** 2 for probe in probes)
    return levels - lowest[0], weights.mean(axis=1)


def check_lines(lines, energies, weights):
    """Each heavy level has a line, and the lines near it have the weight of the levels there."""
    for energy in energies[weights > 0.02]:
        near = [line for line in lines if abs(line.energy - energy) < NEAR]
        assert any(dense.holds(line, energy) for line in near)
        wanted = weights[np.abs(energies - energy) < NEAR].sum()
        assert sum(line.weight for line in near) == pytest.approx(wanted, rel=0.02, abs=0.005)
    assert sum(line.weight for line in lines) == pytest.approx(weights.sum(), rel=0.02, abs=0.005)


def build_wave(operators, momentum, positions=None):
    positions = np.arange(len(operators)) if positions is None else positions
    phases = np.exp(-1j * np.dot(positions, momentum)) / np.sqrt(len(operators))
    return sum(phase * operator for phase, operator in zip(phases, operators, strict=True))


@pytest.mark.parametrize(("size", "s"), [(6, 0.5), (5, 0.5), (4, 1)])
@pytest.mark.parametrize("backend", ["auto", pytest.param("lanczos", marks=pytest.mark.slow)])
def test_a_ring_of_spins(size, s, backend):
    """The ring of five has a ground level of four states."""
    ring = qt.models.spin_lattice(size, s=s, periodic=True)
    result = qt.structure_factor(ring, precision=NEAR, backend=backend, seed=1)
    along_z = [z for _, _, z in sites.spins(size, s)]
    matrix = sites.magnet(size, s, sites.ring(size))
    assert np.allclose(result.momenta, 2 * np.pi * np.arange(size) / size)
    for index, momentum in enumerate(result.momenta):
        check_lines(result.lines(index), *list_true_lines(matrix, [build_wave(along_z, momentum)]))


def test_a_twisted_magnet_tells_a_momentum_from_its_opposite():
    ring = qt.Sites(spin=qt.Species.spins(4))
    flips = sum(ring.spin("+", i) @ ring.spin("-", j) for i, j in sites.ring(4))
    twisted = 0.5j * flips - 0.5j * flips.adjoint() - 2 * ring.spin("z")
    result = qt.structure_factor(twisted, precision=NEAR, component="-", seed=1)
    lowering = [x - 1j * y for x, y, _ in sites.spins(4, 0.5)]
    hops = sum(0.5j * lowering[i].T @ lowering[j] for i, j in sites.ring(4))
    matrix = hops + hops.conj().T - 2 * sum(z for _, _, z in sites.spins(4, 0.5))
    assert abs(result.lines(1)[0].energy - result.lines(3)[0].energy) > 1
    for index, momentum in enumerate(result.momenta):
        check_lines(result.lines(index), *list_true_lines(matrix, [build_wave(lowering, momentum)]))


@pytest.mark.slow
def test_a_grid_has_pairs_of_momenta():
    result = qt.structure_factor(
        qt.models.spin_lattice((2, 3), s=0.5), precision=NEAR, component="xyz", seed=1
    )
    matrix = sites.magnet(6, 0.5, [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)])
    positions = np.array([divmod(site, 3) for site in range(6)])
    assert np.allclose(result.momenta, 2 * np.pi * positions / [2, 3])
    for index, momentum in enumerate(result.momenta):
        fields = zip(*sites.spins(6, 0.5), strict=True)
        probes = [build_wave(field, momentum, positions) for field in fields]
        check_lines(result.lines(index), *list_true_lines(matrix, probes))


@pytest.mark.slow
def test_the_sum_rule_of_twelve_spins():
    result = qt.structure_factor(qt.models.heisenberg(12, periodic=True), precision=NEAR, seed=1)
    assert abs(result.totals.sum() - 3) < 4 * np.linalg.norm(result.total_std_errors) < 0.02
    # The lowest triplet lies 0.3558 J above the singlet, and Pauli operators have J = 4.
    assert result.lines(6)[0].energy == pytest.approx(4 * 0.3558, abs=NEAR)


@pytest.mark.parametrize("mapping", ["jordan_wigner", "bravyi_kitaev"])
def test_both_halves_of_a_doped_hubbard_ring(mapping):
    ring = qt.models.hubbard(3, interaction=4, periodic=True, electrons=(2, 1)).mapped(mapping)
    result = qt.spectral_function(ring, precision=NEAR, spin="beta", chemical_potential=1, seed=1)
    modes = sites.annihilators([2] * 6, fermions=range(6))
    up, down = modes[:3], modes[3:]
    matrix = sites.hopping(up, sites.ring(3)) + sites.hopping(down, sites.ring(3))
    matrix += 4 * sum(a.T @ a @ b.T @ b for a, b in zip(up, down, strict=True))
    is_allowed = (sites.count(up) == 2) & (sites.count(down) == 1)
    for index, momentum in enumerate(result.momenta):
        removing = build_wave(down, momentum)
        added, additions = list_true_lines(matrix, [removing.conj().T], is_allowed)
        removed, removals = list_true_lines(matrix, [removing], is_allowed)
        energies = np.concatenate([added - 1, -removed - 1])
        check_lines(result.lines(index), energies, np.concatenate([additions, removals]))
    assert np.allclose(result.totals, 1, atol=0.01)


def test_a_degenerate_ground_level_is_averaged_over_or_warned_of():
    chain = qt.models.heisenberg(3)
    raising = SparsePauliOp(["IIX", "IIY"], [0.5, 0.5j])
    with pytest.warns(qt.QPEWarning, match="is degenerate"):
        one = qt.response(chain, raising, precision=NEAR, seed=1)
    averaged = qt.response(chain, raising, precision=NEAR, average=True, seed=1)
    assert abs(one.total - 0.5) > 0.3
    assert (averaged.total, averaged.num_averaged) == (pytest.approx(0.5, abs=0.01), 2)


def test_a_start_that_misses_the_ground_level_is_warned_of():
    all_up = qt.Problem(qt.models.heisenberg(4, periodic=True), "0000")
    with pytest.warns(qt.QPEWarning, match="ground level lies lower, at -8"):
        qt.structure_factor(all_up, precision=NEAR, momenta=np.pi, seed=1)


def test_one_momentum_of_a_grid_needs_no_list():
    square = qt.models.heisenberg((2, 2))
    result = qt.structure_factor(square, precision=NEAR, momenta=(np.pi, np.pi), seed=1)
    assert result.totals == pytest.approx([2 / 3], abs=0.01)


@pytest.mark.slow
def test_a_large_response_runs_on_the_lanczos_engine():
    ring = qt.models.heisenberg(16, periodic=True)
    staggered = sum((-1) ** site * ring.operators.spin("z", site) for site in range(16)) / 4
    result = qt.response(ring, staggered, precision=NEAR, seed=1)
    assert result.engine == "lanczos"
    # The lowest triplet lies 0.2702 J above the singlet, and Pauli operators have J = 4.
    assert result.peaks[0].energy == pytest.approx(4 * 0.2702, abs=0.01)


def test_a_map_is_drawn_and_saved(tmp_path):
    result = qt.spectral_function(qt.models.hubbard(2), precision=NEAR, seed=1)
    result.save(tmp_path / "map.json")
    opened = qt.load_result(tmp_path / "map.json")
    assert repr(opened) == repr(result)
    energies = np.linspace(-10, 15, 2501)
    curves = opened.broadened(energies, 0.2, shape="gaussian")
    assert np.allclose(curves.sum(axis=1) * 0.01, 1, atol=0.01)
    (mesh,) = qt.plots.spectral_map(opened).collections
    brightest = mesh.get_array()[:, 0].argmax()
    # An electron leaves the bonding orbital with E₀ − E₁ = 2 − √8 + 1.
    assert mesh.get_coordinates()[brightest, 0, 1] == pytest.approx(3 - 8**0.5, abs=NEAR)


def test_refusals():
    ring = qt.models.heisenberg(4, periodic=True)
    for call, options, message in (
        (qt.structure_factor, {"component": "zz"}, "component must be"),
        (qt.structure_factor, {"positions": range(4)}, "give those too"),
        (qt.structure_factor, {"positions": range(3), "momenta": [0]}, "4 sites"),
        (qt.structure_factor, {"momenta": [[0, 1]]}, "rows of 1"),
        (qt.spectral_function, {}, "electrons"),
    ):
        with pytest.raises(ValueError, match=message):
            call(ring, precision=0.1, **options)
