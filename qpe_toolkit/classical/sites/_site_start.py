"""The start for sites with any number of levels: the best product of clusters that is found.

A cluster holds whole sites, and only those of their words that are levels. Its particles are
definite, so the product has the sector's numbers.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._clusters import Cluster, ClusterProduct
from qpe_toolkit.classical._partition import find_partitions
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians.sectors._of_sites import fix_least_magnetization
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._level_sum import LevelSum
from qpe_toolkit.hamiltonians.sites._operator import get_terms

#: The numbers of sites in a cluster that are tried. Only an even number can form a singlet.
_SIZES = 2, 4, 6, 8
#: A cluster has so many states at most, or its matrix would take too long.
_MOST_STATES = 256
#: Where a conserved number splits that matrix, it may have those of six spins of 1.
_MOST_SPLIT_STATES = 729
#: For each size so many partitions are tried, since the least cut need not give the least energy.
_PARTITIONS = 3
#: Fewer are tried where sites times a cluster's states would pass this.
_MAX_WORK = 2 * 10**4
#: Beyond so many sites no product holds any of the ground state, and single sites will do.
_MAX_SITES = 300


class _Charges(NamedTuple):
    """Some conserved sums of levels, as the digits of one integer.

    Attributes:
        of_site: What a level of each site adds to that integer.
        digits: For each sum that is fixed, the unit of its digit, its base and its value.
    """

    of_site: list[int]
    digits: list[tuple[int, int, int]]

    @property
    def total(self) -> int | None:
        return sum(unit * value for unit, _, value in self.digits) if self.digits else None

    def fits(self, charge: int) -> bool:
        """Tell whether a part of the system has no more of anything than the whole must have."""
        return all(charge // unit % base <= value for unit, base, value in self.digits)


def find_site_product(hamiltonian: SiteHamiltonian) -> State:
    """Return a low product of single sites, with the particles of H."""
    single_sites = [[site] for site in range(len(hamiltonian.layout.site_species))]
    charges = _combine_sums(hamiltonian, hamiltonian.sector)
    best = _find_lowest_product(hamiltonian, [single_sites], charges)
    description = "the lowest product of single sites found by a mean-field search"
    return State(hamiltonian.num_qubits, description, product=best.to_factors())


@track_progress("finding a state")
def find_site_start(hamiltonian: SiteHamiltonian, sector: Sector) -> State:
    """Return a product of clusters with a sector's particles and magnetization."""
    charges = _combine_sums(hamiltonian, fix_least_magnetization(hamiltonian, sector))
    partitions = _list_partitions(hamiltonian, is_split=any(charges.of_site))
    partitions += _partition_by_particles(hamiltonian)
    best = _find_lowest_product(hamiltonian, partitions, charges)
    best.mix_in_low_levels(keep_charges=charges.total is not None)
    description = f"a product of {len(best.clusters)} clusters of sites, from a cluster mean field"
    return State(hamiltonian.num_qubits, description, product=best.to_factors())


def _combine_sums(hamiltonian: SiteHamiltonian, sector: Sector) -> _Charges:
    """Return the sums that a sector fixes. If it fixes none, take one that H conserves."""
    site_qubits = hamiltonian.layout.site_qubits
    charges = dict.fromkeys(site_qubits, 0)
    digits = []
    unit = 1
    for levels, value in zip(sector.operators, sector.values, strict=True):
        if isinstance(levels, LevelSum) and levels.weight:
            charges |= dict.fromkeys(levels.sites, unit)
            digits.append((unit, levels.largest + 1, value))
            unit *= levels.largest + 1
    if not digits and hamiltonian.conserves_levels(hamiltonian.layout.names):
        charges = dict.fromkeys(site_qubits, 1)
    return _Charges(list(charges.values()), digits)


def _find_lowest_product(
    hamiltonian: SiteHamiltonian, partitions: list[list[list[int]]], charges: _Charges
) -> ClusterProduct:
    """Search each partition from no field, and from a random one, which can break a symmetry."""
    _, terms = hamiltonian.split_terms()
    rng = np.random.default_rng(0)
    candidates = []
    for partition in partitions:
        clusters = [_build_cluster(hamiltonian, terms, sites, charges) for sites in partition]
        draws = [rng.normal(size=len(cluster.states)) for cluster in clusters]
        for vectors in (None, [draw / np.linalg.norm(draw) for draw in draws]):
            candidates.append(ClusterProduct(terms, clusters, vectors, charges.total, charges.fits))
    # Smaller clusters come first, and win a tie.
    low_enough = min(candidate.energy for candidate in candidates) + 1e-6 * terms.one_norm
    return next(candidate for candidate in candidates if candidate.energy <= low_enough)


def _build_cluster(
    hamiltonian: SiteHamiltonian, terms: Terms, sites: list[int], charges: _Charges
) -> Cluster:
    """Return some sites with their basis states, as far as the fixed numbers allow those."""
    qubits: list[int] = []
    states = {0: 0}
    for site in sites:
        site_qubits = hamiltonian.layout.site_qubits[site]
        words = enumerate(site_qubits.code.words.tolist())
        longer = {}
        for (level, word), (state, charge) in itertools.product(words, states.items()):
            reached = charge + level * charges.of_site[site]
            if charges.fits(reached):
                longer[state | word << len(qubits)] = reached
        states = longer
        qubits += site_qubits.qubits
    listed = sorted(states)
    state_charges = [states[state] for state in listed]
    return Cluster(terms, np.array(qubits), np.array(listed, dtype=np.uint64), state_charges)


def _list_partitions(hamiltonian: SiteHamiltonian, *, is_split: bool) -> list[list[list[int]]]:
    """Return single sites, and clusters. None has more than one site over half of the system."""
    codes = [site.code for site in hamiltonian.layout.site_qubits]
    num_sites = len(codes)
    partitions = [[[site] for site in range(num_sites)]]
    if not 2 < num_sites <= _MAX_SITES:
        return partitions
    couplings = _compute_couplings(hamiltonian)
    most_states = _MOST_SPLIT_STATES if is_split else _MOST_STATES
    for largest in sorted({min(size, num_sites // 2 + 1) for size in _SIZES}):
        for place, found in enumerate(find_partitions(couplings, largest, _PARTITIONS)):
            clusters = [sites.tolist() for sites in found]
            states = max(math.prod(codes[site].levels for site in sites) for sites in clusters)
            width = max(sum(codes[site].num_qubits for site in sites) for sites in clusters)
            is_affordable = (place + 1) * num_sites * states <= _MAX_WORK
            if states <= most_states and width <= MAX_INDEXED_QUBITS and is_affordable:
                partitions.append(clusters)
    return partitions


def _partition_by_particles(hamiltonian: SiteHamiltonian) -> list[list[list[int]]]:
    """Let each fixed number of particles spread over all its sites, as in Hartree's theory."""
    layout = hamiltonian.layout
    clusters = []
    for names, number in hamiltonian.particles:
        levels = hamiltonian.sum_levels(names)
        num_states = sum(map(levels.count_states, range(min(number, _MOST_STATES) + 1)))
        if num_states > _MOST_SPLIT_STATES or len(levels.qubits) > MAX_INDEXED_QUBITS:
            return []
        clusters.append(layout.list_sites(*names))
    others = set(range(len(layout.site_species))).difference(*clusters)
    # One cluster alone would be the exact answer.
    if not clusters or len(clusters) + len(others) < 2:
        return []
    return [clusters + [[site] for site in sorted(others)]]


def _compute_couplings(hamiltonian: SiteHamiltonian) -> np.ndarray:
    """Return, for each pair of sites, the sum of the squares of the terms that link them."""
    num_sites = len(hamiltonian.layout.site_species)
    terms = get_terms(hamiltonian.operator)
    linking = {product: abs(coeff) for product, coeff in terms.items() if len(product) > 1}
    largest = max(linking.values(), default=1.0)
    couplings = np.zeros((num_sites, num_sites))
    for product, size in linking.items():
        sites = [site for site, _ in product]
        couplings[np.ix_(sites, sites)] += (size / largest) ** 2
    np.fill_diagonal(couplings, 0)
    return couplings
