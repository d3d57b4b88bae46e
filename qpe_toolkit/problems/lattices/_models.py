"""Spins of one half and electrons on lattices."""

import math

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import (
    Seed,
    make_random_generator,
    require_real,
    require_switch,
)
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._machine import require_memory
from qpe_toolkit.formats._limits import MAX_ORBITALS
from qpe_toolkit.hamiltonians._spin import Electrons
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.electronic._integrals import NO_INTERACTION, Integrals, TwoBody
from qpe_toolkit.problems._problem import Problem, replace_content
from qpe_toolkit.problems.lattices._bonds import Bond, Lattice, Periodic, Shape, read_lattice

_Term = tuple[str, list[int], float]

#: While a Pauli sum is made and checked, it takes so many bytes for each letter of each term.
_BYTES_PER_LETTER = 9
#: A term takes so many bytes as a Python object.
_BYTES_PER_TERM = 400


def ising(
    shape: Shape, *, coupling: float = 1.0, field: float = 1.0, periodic: Periodic = False
) -> Problem:
    r"""Return the transverse-field Ising model.

    $$H = J \sum_{\langle ij \rangle} Z_i Z_j + h \sum_i X_i$$

    Args:
        shape: A chain's length; a grid's (rows, columns), numbered row by row; a list of bonds
            (i, j) or (i, j, strength); a dictionary from (i, j) to a strength; an adjacency
            matrix; a ``CouplingMap``; or a graph of rustworkx or networkx. A strength multiplies
            the coupling.
        coupling: The coupling $J$. A ferromagnet has $J < 0$.
        field: The transverse field $h$.
        periodic: Whether each side longer than two sites closes into a ring. A flag for each
            side gives a cylinder: ``(True, False)`` joins the last row to the first.

    Returns:
        The `Problem`, with a qubit for each site.

    >>> ising(2, coupling=-1, field=0.5).hamiltonian.to_list()
    [('ZZ', (-1+0j)), ('IX', (0.5+0j)), ('XI', (0.5+0j))]
    """
    lattice = read_lattice(shape, periodic)
    coupling = require_real("coupling", coupling)
    field = require_real("field", field)
    _require_room(lattice, terms_per_bond=1, field=field)
    terms = [("ZZ", [i, j], coupling * strength) for i, j, strength in lattice.bonds]
    terms += _list_field_terms("X", lattice.sites, field)
    return _build_spin_problem(terms, lattice, "Ising model")


def heisenberg(
    shape: Shape,
    *,
    coupling: float = 1.0,
    field: float = 0.0,
    periodic: Periodic = False,
    anisotropy: float = 1.0,
) -> Problem:
    r"""Return the Heisenberg or XXZ model, in Pauli operators rather than spins of one half.

    $$H = J \sum_{\langle ij \rangle} (X_i X_j + Y_i Y_j + \Delta Z_i Z_j) + h \sum_i Z_i$$

    Args:
        shape: A chain's length; a grid's (rows, columns), numbered row by row; a list of bonds
            (i, j) or (i, j, strength); a dictionary from (i, j) to a strength; an adjacency
            matrix; a ``CouplingMap``; or a graph of rustworkx or networkx. A strength multiplies
            the coupling.
        coupling: The exchange coupling $J$. An antiferromagnet has $J > 0$.
        field: The magnetic field $h$.
        periodic: Whether each side longer than two sites closes into a ring. A flag for each
            side gives a cylinder: ``(True, False)`` joins the last row to the first.
        anisotropy: The factor $\Delta$. At 0 this is the XY model.

    Returns:
        The `Problem`, with a qubit for each site.

    >>> heisenberg([(0, 1), (1, 2), (0, 2, 0.5)], anisotropy=2).hamiltonian.to_list()[-2:]
    [('YIY', (0.5+0j)), ('ZIZ', (1+0j))]
    """
    lattice = read_lattice(shape, periodic)
    coupling = require_real("coupling", coupling)
    field = require_real("field", field)
    factors = {"XX": 1.0, "YY": 1.0, "ZZ": require_real("anisotropy", anisotropy)}
    _require_room(lattice, terms_per_bond=3, field=field)
    terms = [
        (letters, [i, j], coupling * strength * factor)
        for i, j, strength in lattice.bonds
        for letters, factor in factors.items()
    ]
    name = "Heisenberg model" if anisotropy == 1 else "XXZ model"
    terms += _list_field_terms("Z", lattice.sites, field)
    return _build_spin_problem(terms, lattice, name)


def hubbard(
    shape: Shape,
    *,
    hopping: float = 1.0,
    interaction: float = 4.0,
    electrons: Electrons | None = None,
    periodic: Periodic = False,
) -> Problem:
    r"""Return the Fermi-Hubbard model.

    $$H = -t \sum_{\langle ij \rangle, \sigma} (c_{i\sigma}^\dagger c_{j\sigma} +
    c_{j\sigma}^\dagger c_{i\sigma}) + U \sum_i n_{i\uparrow} n_{i\downarrow}$$

    It is mapped by Jordan-Wigner. Of $n$ sites, site $i$ has its up spin on qubit $i$ and its down
    spin on qubit $n + i$.

    Args:
        shape: A chain's length; a grid's (rows, columns), numbered row by row; a list of bonds
            (i, j) or (i, j, strength); a dictionary from (i, j) to a strength; an adjacency
            matrix; a ``CouplingMap``; or a graph of rustworkx or networkx. A strength multiplies
            the hopping.
        hopping: The hopping $t$.
        interaction: The energy $U$ of a doubly occupied site.
        electrons: The numbers of up and down electrons, or their total, which takes the lowest
            spin. By default there is one electron a site.
        periodic: Whether each side longer than two sites closes into a ring. A flag for each
            side gives a cylinder: ``(True, False)`` joins the last row to the first.

    Returns:
        The `Problem`, with two qubits for each site and a mean-field determinant as its state.

    References:
        - Hubbard, Electron correlations in narrow energy bands, Proc. R. Soc. A 276, 238 (1963).

    >>> doped = hubbard((2, 3), interaction=8, electrons=4)
    >>> doped.num_qubits, doped.electrons
    (12, (2, 2))
    """
    sites, _, bonds, grid = read_lattice(shape, periodic)
    if sites > MAX_ORBITALS:
        raise TooLargeError(f"a Hubbard model may have {MAX_ORBITALS} sites at most, got {sites:,}")
    hopping = require_real("hopping", hopping)
    one_body = np.zeros((2, sites, sites))
    for i, j, strength in bonds:
        one_body[:, [i, j], [j, i]] -= hopping * strength
    indices = np.repeat(np.arange(sites, dtype=np.int16), 4).reshape(sites, 4)
    interaction = require_real("interaction", interaction)
    on_site = TwoBody(indices, np.full(sites, interaction))
    integrals = Integrals(
        core=0.0,
        one_body=one_body,
        same_spin=(NO_INTERACTION, NO_INTERACTION),
        opposite_spin=on_site,
        electrons=(0, 0),
        restricted=True,
    )
    electrons = sites if electrons is None else electrons
    model = Problem(
        ElectronicHamiltonian(integrals, 0.0), name="Hubbard model", electrons=electrons
    )
    return replace_content(model, shape=grid)


def spin_glass(
    shape: Shape,
    *,
    coupling: float = 1.0,
    field: float = 1.0,
    periodic: Periodic = False,
    all_to_all: bool = False,
    seed: Seed = None,
) -> Problem:
    r"""Return an Ising spin glass in a transverse field.

    $$H = \sum_{\langle ij \rangle} J_{ij} Z_i Z_j + h \sum_i X_i$$

    Args:
        shape: A chain's length; a grid's (rows, columns), numbered row by row; a list of bonds
            (i, j) or (i, j, strength); a dictionary from (i, j) to a strength; an adjacency
            matrix; a ``CouplingMap``; or a graph of rustworkx or networkx. A strength multiplies
            the coupling.
        coupling: The standard deviation of the $J_{ij}$, which are normal with mean 0.
        field: The transverse field $h$.
        periodic: Whether each side longer than two sites closes into a ring. A flag for each
            side gives a cylinder: ``(True, False)`` joins the last row to the first.
        all_to_all: Whether every pair of sites is coupled, and not only neighbours.
        seed: Fixes the couplings.

    Returns:
        The `Problem`, with a qubit for each site.
    """
    lattice = read_lattice(shape, periodic)
    coupling = require_real("coupling", coupling)
    field = require_real("field", field)
    if require_switch("all_to_all", all_to_all):
        lattice = _join_all_sites(lattice, field)
    _require_room(lattice, terms_per_bond=1, field=field)
    draws = coupling * make_random_generator(seed).normal(size=lattice.num_bonds)
    terms = [
        ("ZZ", [i, j], draw * strength)
        for (i, j, strength), draw in zip(lattice.bonds, draws, strict=True)
    ]
    terms += _list_field_terms("X", lattice.sites, field)
    return _build_spin_problem(terms, lattice, "spin glass")


def _list_field_terms(letter: str, sites: int, field: float) -> list[_Term]:
    return [(letter, [site], field) for site in range(sites)] if field else []


def _join_all_sites(lattice: Lattice, field: float) -> Lattice:
    """Return the complete graph on a lattice's sites."""
    sites = lattice.sites
    bonds = (Bond(i, j) for i in range(sites) for j in range(i + 1, sites))
    complete = Lattice(sites, math.comb(sites, 2), bonds)
    _require_room(complete, terms_per_bond=1, field=field)
    if any(bond.strength != 1 for bond in lattice.bonds):
        warn("all_to_all replaces the given bonds, so their strengths are not used")
    return complete


def _require_room(lattice: Lattice, *, terms_per_bond: int, field: float) -> None:
    """Refuse a spin model that memory cannot hold, before any of its terms is made."""
    terms = terms_per_bond * lattice.num_bonds + (lattice.sites if field else 1)
    size = terms * (_BYTES_PER_LETTER * lattice.sites + _BYTES_PER_TERM)
    require_memory(size, f"{terms:,} Pauli terms on {lattice.sites:,} sites")


def _build_spin_problem(terms: list[_Term], lattice: Lattice, name: str) -> Problem:
    kept = [(letters, qubits, coeff) for letters, qubits, coeff in terms if coeff]
    model = Problem(SparsePauliOp.from_sparse_list(kept, num_qubits=lattice.sites), name=name)
    return replace_content(model, shape=lattice.grid)
