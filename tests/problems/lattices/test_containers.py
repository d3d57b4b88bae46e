"""A lattice is the same in every container, and what is no lattice is refused."""

import itertools
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import rustworkx as rx
import scipy.sparse
from qiskit.transpiler import CouplingMap

import qpe_toolkit as qt
from tests import dense, lattices


def by_definition(bonds, sites):
    def pair(letter, i, j):
        return dense.pauli("".join(letter if k in (i, j) else "I" for k in range(sites))[::-1])

    return sum(strength * pair(letter, i, j) for i, j, strength in bonds for letter in "XYZ")


def adjacency(bonds, sites):
    matrix = np.zeros((sites, sites))
    for i, j, strength in bonds:
        matrix[i, j] = matrix[j, i] = strength
    return matrix


def networkx_graph(bonds, label=int):
    graph = nx.Graph()
    graph.add_weighted_edges_from((label(i), label(j), strength) for i, j, strength in bonds)
    return graph


CONTAINERS = {
    "dictionary": lambda bonds, _: {(i, j): strength for i, j, strength in bonds},
    "generator": lambda bonds, _: iter(bonds),
    "set": lambda bonds, _: set(bonds),
    "table": lambda bonds, _: np.array(bonds),
    "matrix": adjacency,
    "nested lists": lambda *lattice: adjacency(*lattice).tolist(),
    "triangle": lambda *lattice: np.triu(adjacency(*lattice)),
    "sparse matrix": lambda *lattice: scipy.sparse.csr_array(adjacency(*lattice)),
    "sparse dictionary": lambda *lattice: scipy.sparse.dok_array(adjacency(*lattice)),
    "networkx": lambda bonds, _: networkx_graph(bonds[::-1]),
    "networkx from 1": lambda bonds, _: networkx_graph(bonds, lambda site: site + 1),
    "networkx by name": lambda bonds, _: networkx_graph(bonds, "abcde".__getitem__),
    "networkx edges": lambda bonds, _: networkx_graph(bonds).edges(data=True),
    "rustworkx": lambda *lattice: rx.PyGraph.from_adjacency_matrix(abs(adjacency(*lattice))),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("sites", [2, 3, 4, 5])
def test_every_container_gives_the_same_lattice(container, sites):
    rng = np.random.default_rng(sites)
    pairs = itertools.combinations(range(sites), 2)
    bonds = [(i, j, float(rng.uniform(0.1, 2))) for i, j in pairs]
    found = qt.models.heisenberg(CONTAINERS[container](bonds, sites)).hamiltonian
    assert dense.distance(dense.matrix(found), by_definition(bonds, sites)) < 1e-12


def test_a_dictionary_keeps_its_strengths():
    chain = qt.models.heisenberg({(0, 1): 1, (1, 2): 0.2, (2, 3): 1})
    assert np.linalg.eigvalsh(dense.matrix(chain.hamiltonian))[0] == pytest.approx(-6.015757)


@pytest.mark.parametrize("both_ways", [True, False])
def test_a_coupling_map_has_each_bond_once(both_ways):
    found = qt.models.heisenberg(CouplingMap.from_ring(4, bidirectional=both_ways)).hamiltonian
    ring = [(k, (k + 1) % 4, 1) for k in range(4)]
    assert dense.distance(dense.matrix(found), by_definition(ring, 4)) < 1e-12


@pytest.mark.parametrize("model", ["ising", "hubbard", "spin_glass"])
def test_the_other_models_take_the_same_containers(model):
    options = {"seed": 1} if model == "spin_glass" else {}
    build, bonds = getattr(qt.models, model), [(0, 1, 1.0), (1, 2, 0.2)]
    for container in "dictionary", "matrix", "networkx by name":
        found = build(CONTAINERS[container](bonds, 3), **options).hamiltonian
        assert found.equiv(build(bonds, **options).hamiltonian), container


@pytest.mark.parametrize(
    ("periodic", "closing"),
    [
        ((False, False), []),
        ((True, False), [(0, 6), (1, 7), (2, 8)]),
        ((False, True), [(0, 2), (3, 5), (6, 8)]),
    ],
)
def test_each_side_is_closed_or_open_by_itself(periodic, closing):
    bonds = lattices.grid(3, 3) + [(i, j, 1.0) for i, j in closing]
    found = dense.matrix(qt.models.heisenberg((3, 3), periodic=periodic).hamiltonian)
    assert abs(found - by_definition(bonds, 9)).max() < 1e-12
    if closing:
        assert np.linalg.eigvalsh(found.real)[0] == pytest.approx(-17.574628)


class Table:
    """Like a data frame, it yields something other than its rows."""

    def __iter__(self):
        return iter([0, 1])


@pytest.mark.parametrize(
    ("shape", "periodic", "cause"),
    [
        (Table(), False, "got Table"),
        ("33", False, "got str"),
        ({2, 3}, False, "a set has no order"),
        ({0: [1], 1: [0]}, False, "got the key 0"),
        (nx.DiGraph([(0, 1)]), False, "no directions"),
        (nx.Graph([(0, 1, {"J": 2})]), False, "the key 'weight'"),
        (np.arange(16).reshape(4, 4) * (1 - np.eye(4)), False, "must be symmetric"),
        (np.ones((4, 4)), False, "diagonal entry"),
        ((3, 3), "no", "periodic must be True or False"),
        ((3, 3), (True,), "one for each of 2"),
        (nx.path_graph(3), True, "list the closing bonds"),
    ],
)
def test_what_is_no_lattice_is_refused(shape, periodic, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        qt.models.heisenberg(shape, periodic=periodic)


@pytest.mark.parametrize(
    ("shape", "doubt"),
    [
        (list(CouplingMap.from_line(3).get_edges()), "counts twice"),
        (networkx_graph([(0, 1, 0.5)]).edges, "lists no weights"),
        ([(1, 2), (2, 3)], "sites count from 0"),
        (np.array([[0, 1, 2], [1, 2, 3]]), "transpose"),
        ([[1, 3], [0, 2], [1, 3], [0, 2]], "neighbours of a site"),
        ([[0, 1], [1, 0]], "read as an adjacency matrix"),
    ],
)
def test_a_lattice_with_two_readings_gets_a_warning(shape, doubt):
    with pytest.warns(qt.QPEWarning, match=doubt):
        qt.models.heisenberg(shape)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_what_is_too_large_is_refused_before_it_is_built():
    code = """
import itertools, resource
import numpy as np
import qpe_toolkit as qt
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
corners = np.exp(1j * np.pi / 3 * np.arange(6))
benzene = [(e, (r * z.real, r * z.imag, 0)) for e, r in (("C", 1.4), ("H", 2.5)) for z in corners]
calls = [lambda: qt.molecule(benzene, "cc-pvtz")]
for model in qt.models.hubbard, qt.models.heisenberg, qt.models.ising, qt.models.spin_glass:
    for shape in (10**5, 10**5), 10**12, itertools.repeat((0, 1)):
        calls.append(lambda model=model, shape=shape: model(shape))
for call in calls:
    try:
        call()
    except qt.TooLargeError:
        print("refused")
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert run.stdout.split() == ["refused"] * 13, run.stderr
