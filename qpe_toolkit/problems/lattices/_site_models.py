"""Higher spins, bosons, nucleons and oscillators on lattices."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from numbers import Number

import numpy as np
import scipy.sparse

from qpe_toolkit._checks import require_integer, require_real
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._limits import require_sum_size
from qpe_toolkit.hamiltonians._matrix import MAX_MATRIX_SIZE, HermitianMatrix
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator, add_operators, get_layout
from qpe_toolkit.hamiltonians.sites._sites import Sites
from qpe_toolkit.hamiltonians.sites._species import Species
from qpe_toolkit.problems._content import Content
from qpe_toolkit.problems._problem import Problem, build_problem
from qpe_toolkit.problems.lattices._bonds import Bond, Lattice, Periodic, Shape, read_lattice

_FLAVOURS = "proton_up", "proton_down", "neutron_up", "neutron_down"


def spin_lattice(
    shape: Shape,
    *,
    s: float = 1,
    anisotropy: float = 1,
    single_ion: float = 0,
    periodic: Periodic = False,
    coupling: float = 1,
    field: float = 0,
    encoding: str = "binary",
) -> Problem:
    r"""Return the Heisenberg or XXZ model of spins of any size, in spin operators.

    $$H = J \sum_{\langle ij \rangle} (S^x_i S^x_j + S^y_i S^y_j + \Delta S^z_i S^z_j)
    + D \sum_i (S^z_i)^2 + h \sum_i S^z_i$$

    For $s = 1/2$ the exchange is a quarter of that of `heisenberg`, which has Pauli operators.

    Args:
        shape: A chain's length, a grid's (rows, columns), or any other that `ising` takes. A bond's
            strength multiplies the coupling.
        s: The spin of each site, such as 1 or 1.5.
        anisotropy: The factor $\Delta$.
        single_ion: The single-ion anisotropy $D$.
        periodic: Whether each side longer than two sites closes into a ring, or a flag for each.
        coupling: The exchange coupling $J$. An antiferromagnet has $J > 0$.
        field: The magnetic field $h$.
        encoding: The code of a site's levels, as for `Species`.

    Returns:
        The `Problem`, whose `Sites` have the species ``"spin"``.

    References:
        - Haldane, Nonlinear field theory of large-spin Heisenberg antiferromagnets, Phys. Rev.
          Lett. 50, 1153 (1983).

    >>> spin_lattice(8, s=1, periodic=True).num_qubits
    16
    """
    lattice = read_lattice(shape, periodic)
    anisotropy = require_real("anisotropy", anisotropy)
    single_ion = require_real("single_ion", single_ion)
    coupling = require_real("coupling", coupling)
    field = require_real("field", field)
    sites = _place_sites(lattice, spin=Species.spins(lattice.sites, s=s, encoding=encoding))
    spin_z = [sites.spin("z", site) for site in range(lattice.sites)]
    terms = [single_ion * along_z @ along_z + field * along_z for along_z in spin_z]
    for i, j, strength in lattice.bonds:
        flip = sites.spin("+", i) @ sites.spin("-", j) / 2
        exchange = flip + flip.adjoint() + anisotropy * spin_z[i] @ spin_z[j]
        terms.append(coupling * strength * exchange)
    return _build_problem(SiteHamiltonian(_add_up(terms)), lattice, "spin lattice")


def bose_hubbard(
    shape: Shape,
    *,
    bosons: int,
    hopping: float = 1,
    interaction: float = 4,
    max_occupation: int = 3,
    periodic: Periodic = False,
    encoding: str = "binary",
) -> Problem:
    r"""Return the Bose-Hubbard model.

    $$H = -t \sum_{\langle ij \rangle} (b_i^\dagger b_j + b_j^\dagger b_i)
    + \frac U2 \sum_i n_i (n_i - 1)$$

    A result reports the weight on the highest kept occupation, and warns if the cut-off matters.

    Args:
        shape: A chain's length, a grid's (rows, columns), or any other that `ising` takes. A bond's
            strength multiplies the hopping.
        bosons: Their number.
        hopping: The hopping $t$.
        interaction: The energy $U$ of each pair on a site.
        max_occupation: The most bosons that a site can hold.
        periodic: Whether each side longer than two sites closes into a ring, or a flag for each.
        encoding: The code of a site's levels, as for `Species`.

    Returns:
        The `Problem`, whose `Sites` have the species ``"boson"``.

    References:
        - Fisher, Weichman, Grinstein and Fisher, Boson localization and the superfluid-insulator
          transition, Phys. Rev. B 40, 546 (1989).

    >>> bose_hubbard(5, bosons=5).num_qubits
    10
    """
    lattice = read_lattice(shape, periodic)
    bosons = require_integer("bosons", bosons, least=0)
    hopping = require_real("hopping", hopping)
    interaction = require_real("interaction", interaction)
    species = Species.bosons(lattice.sites, max_occupation=max_occupation, encoding=encoding)
    if bosons > lattice.sites * max_occupation:
        raise ValueError(
            f"{bosons} bosons do not fit on {lattice.sites} sites with "
            f"max_occupation={max_occupation}"
        )
    sites = _place_sites(lattice, boson=species)
    occupations = [sites.number(site) for site in range(lattice.sites)]
    terms = [interaction / 2 * occupation @ (occupation - 1) for occupation in occupations]
    terms += _list_hops(sites, lattice.bonds, hopping)
    hamiltonian = SiteHamiltonian(_add_up(terms)).with_particles(bosons)
    return _build_problem(hamiltonian, lattice, "Bose-Hubbard model")


def nucleons(
    shape: Shape,
    *,
    numbers: Sequence[int],
    hopping: float = 1,
    two_body: float,
    three_body: float,
    periodic: Periodic = False,
) -> Problem:
    r"""Return protons and neutrons on a lattice, in pionless effective field theory.

    $$H = -t \sum_{\langle ij \rangle, f} (c_{if}^\dagger c_{jf} + c_{jf}^\dagger c_{if})
    + U \sum_{i,\, f < g} n_{if} n_{ig} + V \sum_{i,\, f < g < h} n_{if} n_{ig} n_{ih}$$

    Papers often add $2dt$ for each nucleon in $d$ dimensions, so that one at rest has no energy.
    On a side of two sites they count the bond twice, which takes twice the ``hopping`` here.

    Args:
        shape: A chain's length, a grid's (rows, columns), or any other that `ising` takes, such as
            the bonds of a cubic lattice. A bond's strength multiplies the hopping.
        numbers: The nucleons of each flavour $f$: protons with spin up and down, and then neutrons.
            A triton has (1, 0, 1, 1).
        hopping: The hopping $t$.
        two_body: The energy $U$ of each pair on a site. An attraction is negative.
        three_body: The energy $V$ of each triple on a site.
        periodic: Whether each side longer than two sites closes into a ring, or a flag for each.

    Returns:
        The `Problem`, with four qubits for each site. Its `Sites` have the species ``"proton_up"``,
        ``"proton_down"``, ``"neutron_up"`` and ``"neutron_down"``.

    References:
        - Roggero, Li, Carlson, Gupta and Perdue, Quantum computing for neutrino-nucleus scattering,
          arXiv:1911.06368.

    >>> nucleons((2, 2), numbers=(1, 0, 1, 1), two_body=-7, three_body=28).num_qubits
    16
    """
    lattice = read_lattice(shape, periodic)
    if not isinstance(numbers, Sequence | np.ndarray) or len(numbers) != len(_FLAVOURS):
        raise ValueError(f"numbers must have one for each of the four flavours, got {numbers!r}")
    hopping = require_real("hopping", hopping)
    contacts = {2: require_real("two_body", two_body), 3: require_real("three_body", three_body)}
    sites = _place_sites(lattice, **dict.fromkeys(_FLAVOURS, Species.fermions(lattice.sites)))
    terms = []
    for site, (size, energy) in itertools.product(range(lattice.sites), contacts.items()):
        occupations = [sites.number(site, flavour) for flavour in _FLAVOURS]
        for together in itertools.combinations(occupations, size):
            terms.append(energy * functools.reduce(SiteOperator.__matmul__, together))
    terms += _list_hops(sites, lattice.bonds, hopping)
    hamiltonian = SiteHamiltonian(_add_up(terms)).with_particles(numbers)
    return _build_problem(hamiltonian, lattice, "nucleons")


def oscillators(
    num_oscillators: Shape = 2,
    *,
    levels: int = 10,
    coupling: float = 0.1,
    frequency: float = 1.0,
    periodic: Periodic = False,
    encoding: str | None = None,
) -> Problem:
    r"""Return coupled harmonic oscillators, each cut to its lowest levels.

    $$H = \omega \sum_i (n_i + \tfrac12) + g \sum_{\langle ij \rangle} q_i q_j, \qquad
    q = (a + a^\dagger) / \sqrt2$$

    With an ``encoding`` each oscillator has its own qubits, and a circuit is made of Trotter steps.
    Without one, an open lattice of up to 4,096 states is a dense matrix instead. Its basis state
    $\sum_i n_i L^i$ has the occupations $n_i$, and its initial state has every oscillator at rest.

    Args:
        num_oscillators: A chain's length, or any ``shape`` that `ising` takes. A bond's strength
            multiplies the coupling.
        levels: The number $L$ of levels that are kept of each oscillator.
        coupling: The coupling $g$ between neighbours.
        frequency: The frequency $\omega$ of each oscillator.
        periodic: Whether each side longer than two sites closes into a ring, or a flag for each.
        encoding: The code of the levels, as for `Species`. A lattice that is periodic, or too large
            for a matrix, has ``"binary"`` by default.

    Returns:
        The `Problem`. Unless it is a matrix, its `Sites` have the species ``"oscillator"``.

    >>> [oscillators(2, levels=10, encoding=code).num_qubits for code in (None, "binary")]
    [7, 8]
    """
    if isinstance(num_oscillators, Number):
        num_oscillators = require_integer("num_oscillators", num_oscillators, most=10**6)
    lattice = read_lattice(num_oscillators, periodic)
    levels = require_integer("levels", levels, least=2)
    coupling = require_real("coupling", coupling)
    frequency = require_real("frequency", frequency)
    count = lattice.sites
    is_small = count <= MAX_MATRIX_SIZE.bit_length() and levels**count <= MAX_MATRIX_SIZE
    if is_small and encoding is None and not np.any(periodic):
        return _build_oscillator_matrix(lattice, levels, coupling, frequency)
    species = Species("bosons", count, levels, "binary" if encoding is None else encoding)
    sites = _place_sites(lattice, oscillator=species)
    terms = [frequency * (sites.number() + count / 2)]
    for i, j, strength in lattice.bonds:
        terms.append(coupling * strength * sites.position(i) @ sites.position(j))
    return _build_problem(SiteHamiltonian(_add_up(terms)), lattice, "coupled oscillators")


def _build_oscillator_matrix(
    lattice: Lattice, levels: int, coupling: float, frequency: float
) -> Problem:
    """Sweeps name their points by these entries, so their last bits must not change."""
    energy = np.diag(frequency * (np.arange(levels) + 0.5))
    lowering = np.diag(np.sqrt(np.arange(1, levels)), 1)
    position = (lowering + lowering.T) / np.sqrt(2)

    def embed_factors(factors: dict[int, np.ndarray]) -> scipy.sparse.sparray:
        chain = [factors.get(site, np.eye(levels)) for site in reversed(range(lattice.sites))]
        return functools.reduce(scipy.sparse.kron, chain, scipy.sparse.eye_array(1))

    parts = [embed_factors({site: energy}) for site in range(lattice.sites)]
    for i, j, strength in lattice.bonds:
        parts.append(embed_factors({i: position, j: coupling * strength * position}))
    hamiltonian = HermitianMatrix(sum(parts[1:], parts[0]))
    at_rest = State.from_bits(np.zeros(hamiltonian.num_qubits), "every oscillator at rest")
    start = Start(at_rest, Origin.TOOLKIT)
    return build_problem(Content(hamiltonian, name="coupled oscillators", start=start))


def _place_sites(lattice: Lattice, **species: Species) -> Sites:
    """Return the sites. A lattice whose bonds alone are too many for a Pauli sum is refused."""
    sites = Sites(**species)
    require_sum_size(len(species) * lattice.num_bonds, sites.num_qubits)
    return sites


def _list_hops(sites: Sites, bonds: Iterable[Bond], hopping: float) -> list[SiteOperator]:
    terms = []
    for (i, j, strength), name in itertools.product(bonds, sites.species):
        hop = -hopping * strength * sites.create(i, name) @ sites.annihilate(j, name)
        terms.append(hop + hop.adjoint())
    return terms


def _add_up(terms: list[SiteOperator]) -> SiteOperator:
    return add_operators(get_layout(terms[0]), terms)


def _build_problem(hamiltonian: SiteHamiltonian, lattice: Lattice, name: str) -> Problem:
    """A model with particles has a start that holds them, as the Hubbard model does."""
    has_start = bool(hamiltonian.particles)
    content = Content(hamiltonian, name=name, starts_at_ground=has_start, shape=lattice.grid)
    return build_problem(content)
