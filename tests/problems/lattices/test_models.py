import numpy as np
import pytest
import rustworkx as rx

import qpe_toolkit as qt
from tests import dense, lattices
from tests.dense import matrix


def on(sites, letter, *places):
    return dense.pauli("".join(letter if sites - 1 - k in places else "I" for k in range(sites)))


@pytest.mark.parametrize(
    ("shape", "periodic", "bonds"),
    [
        (3, False, [(0, 1), (1, 2)]),
        (3, True, [(0, 1), (1, 2), (0, 2)]),
        (2, True, [(0, 1)]),
        ((2, 3), False, [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]),
        ((3, 2), True, [(0, 1), (2, 3), (4, 5), (0, 2), (2, 4), (1, 3), (3, 5), (0, 4), (1, 5)]),
    ],
)
def test_spin_models(shape, periodic, bonds):
    n = int(np.prod(shape))
    ising = qt.models.ising(shape, coupling=-0.7, field=0.3, periodic=periodic)
    field = sum(on(n, "X", site) for site in range(n))
    expected = -0.7 * sum(on(n, "Z", *bond) for bond in bonds) + 0.3 * field
    assert np.allclose(dense.matrix(ising.hamiltonian), expected)
    heisenberg = qt.models.heisenberg(shape, coupling=2, periodic=periodic)
    expected = 2 * sum(on(n, letter, *bond) for bond in bonds for letter in "XYZ")
    assert np.allclose(dense.matrix(heisenberg.hamiltonian), expected)


BONDS = [(0, 1, 1.0), (2, 1, -0.5), (0, 3, 2.0), (1, 0, 0.25)]


def as_graph(bonds):
    graph = rx.generators.empty_graph(5)
    graph.remove_node(0)
    graph.add_edges_from([(i + 1, j + 1, None if s == 1 else {"weight": s}) for i, j, s in bonds])
    return graph


@pytest.mark.parametrize("form", [list, tuple, np.array, iter, as_graph])
def test_weighted_bonds_in_any_form(form):
    xx, yy, zz = (sum(s * on(4, letter, i, j) for i, j, s in BONDS) for letter in "XYZ")
    xxz = qt.models.heisenberg(form(BONDS), coupling=2, anisotropy=0.3)
    assert np.allclose(matrix(xxz.hamiltonian), 2 * (xx + yy + 0.3 * zz))
    assert np.allclose(matrix(qt.models.ising(form(BONDS), field=0).hamiltonian), zz)
    plain = qt.models.spin_glass([bond[:2] for bond in BONDS], field=0, seed=1).hamiltonian
    glass = qt.models.spin_glass(form(BONDS), field=0, seed=1).hamiltonian
    assert np.allclose(glass.coeffs / plain.coeffs, [bond[2] for bond in BONDS])


def test_oscillators_on_a_triangle():
    problem = qt.models.oscillators([(0, 1), (1, 2), (0, 2, 0.5)], levels=4, coupling=0.05)
    modes = np.linalg.eigvalsh([[1, 0.05, 0.025], [0.05, 1, 0.05], [0.025, 0.05, 1]])
    lowest = np.linalg.eigvalsh(problem.hamiltonian.to_matrix())[0]
    assert lowest == pytest.approx(np.sqrt(modes).sum() / 2, abs=1e-8)


@pytest.mark.parametrize(("electrons", "pair"), [(None, (2, 2)), (3, (2, 1)), ((1, 3), (1, 3))])
def test_the_hubbard_model(electrons, pair):
    problem = qt.models.hubbard(BONDS, hopping=0.5, interaction=3, electrons=electrons)
    states, expected = lattices.hubbard([(i, j, s / 2) for i, j, s in BONDS], 3, pair)
    assert np.allclose(problem.hamiltonian.to_matrix()[np.ix_(states, states)], expected.toarray())
    assert problem.electrons == pair
    assert np.linalg.norm(dense.final_state(problem.initial_state)[states]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ([(0, 0)], {}, "two different sites"),
        ([(0, 1, 2, 3)], {}, "a bond must be"),
        ([(0, -1)], {}, "a site must be at least 0"),
        ([(0, 1, "J2")], {}, "strength must be a real number"),
        ([], {}, "shape must be"),
        ([(0, 1)], {"periodic": True}, "list the closing bonds"),
        (rx.generators.directed_path_graph(3), {}, "no directions"),
        (2, {"electrons": (3, 0)}, "do not fit in 2 orbitals"),
    ],
)
def test_bad_lattices(shape, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        qt.models.hubbard(shape, **options)


def test_a_spin_glass_follows_its_seed():
    first, again, other = (qt.models.spin_glass(4, seed=s).hamiltonian for s in (1, 1, 2))
    assert first == again != other
    assert len(qt.models.spin_glass(4, all_to_all=True, seed=1).hamiltonian) == 6 + 4


def test_oscillators_have_the_normal_modes_energy():
    lowest = np.linalg.eigvalsh(qt.models.oscillators().hamiltonian.to_matrix())[0]
    assert lowest == pytest.approx((np.sqrt(1.1) + np.sqrt(0.9)) / 2, abs=1e-10)


def test_h2_has_the_integrals_of_the_shipped_molecule():
    assert (
        np.abs(matrix(qt.models.h2().hamiltonian) - matrix(qt.example("h2").hamiltonian)).max()
        < 1e-10
    )


# By PySCF 2.15: full CI, and two separate atoms.
@pytest.mark.parametrize(
    ("distance", "energy"), [(0.3, -0.60180371), (2.0, -0.94864111), (1000, 2 * -0.466582)]
)
def test_h2_at_other_distances(distance, energy):
    molecule = qt.models.h2(distance)
    assert np.linalg.eigvalsh(matrix(molecule.hamiltonian))[0] == pytest.approx(energy, abs=1e-6)
    assert molecule.state_description == "Hartree-Fock (alpha orbitals 1; beta orbitals 1)"
    with pytest.raises(ValueError, match="distance"):
        qt.models.h2(-distance)
