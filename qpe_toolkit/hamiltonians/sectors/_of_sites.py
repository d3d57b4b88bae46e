"""The sectors of sites with any number of levels: magnetization, total spin and momentum."""

import math
from dataclasses import dataclass

import numpy as np

from qpe_toolkit.gates.states._factors import make_mask
from qpe_toolkit.hamiltonians._sector import Moves, Sector
from qpe_toolkit.hamiltonians.sectors._eigenspaces import Momentum, TotalSpin
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._level_sum import LevelSum
from qpe_toolkit.hamiltonians.sites._operator import is_negligible, move_sites
from qpe_toolkit.hamiltonians.sites._species import Layout, SiteQubits


@dataclass(frozen=True)
class SiteSpin(TotalSpin):
    """One total spin of some spins of any size. The level of each is s − m."""

    sites: tuple[SiteQubits, ...]

    def count_spins(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A spin s counts as 2s spins of one half, of which s − m point down."""
        levels = LevelSum(self.sites)
        down = levels.evaluate(states)
        return levels.largest - down, down

    def apply_root(self, states: np.ndarray, *, adjoint: bool) -> Moves:
        """S₊ takes the level k of a site to k − 1, with the factor √(k·(2s + 1 − k))."""
        sources, targets, factors = [], [], []
        for site in self.sites:
            words = site.code.words << site.first
            levels = site.read_levels(states)
            steps = levels + 1 if adjoint else levels
            places = np.flatnonzero((levels >= 0) & (steps > 0) & (steps < len(words)))
            steps = steps[places]
            sources.append(places)
            targets.append(states[places] ^ words[steps] ^ words[steps - 1])
            factors.append(np.sqrt(steps * (len(words) - steps)))
        return Moves(np.concatenate(sources), np.concatenate(targets), np.concatenate(factors))

    def estimate_share(self, sector: Sector, num_qubits: int) -> float:
        """There are as many multiplets as S_z = S has more states than S_z = S + 1."""
        levels = LevelSum(self.sites)
        down = (levels.largest - self.spin) // 2
        multiplets = levels.count_states(down) - levels.count_states(down - 1)
        fixed = dict(zip(sector.operators, sector.values, strict=True)).get(levels)
        if fixed is None:
            return multiplets * (self.spin + 1) / math.prod(code.levels for _, code in self.sites)
        return multiplets / levels.count_states(fixed)


@dataclass(frozen=True)
class SiteMomentum(Momentum):
    """One eigenvalue of a translation of sites. Only the ones on ``modes`` give a sign."""

    modes: tuple[int, ...]

    def list_moves(self, states: np.ndarray) -> Moves:
        """Move the fermions and the other sites apart."""
        fermions = states & make_mask(self.modes)
        moved = super().list_moves(fermions)
        others = super().list_moves(states ^ fermions)
        return moved._replace(targets=moved.targets | others.targets)


def count_cells(layout: Layout) -> int:
    """Return the number of lattice sites, each of which has one site of every species."""
    counts = sorted({species.count for species in layout.species})
    if len(counts) > 1:
        raise ValueError(f"a momentum needs equally many sites of each species, got {counts}")
    return counts[0]


def build_translation(
    layout: Layout, destinations: np.ndarray, length: int, momentum: int
) -> SiteMomentum:
    """Return an eigenspace of the shift that takes each lattice site to its destination."""
    sites = layout.site_qubits
    moved = [qubit for site in _move_cells(layout, destinations) for qubit in sites[site].qubits]
    modes = tuple(layout.fermion_qubits)
    return SiteMomentum(tuple(moved), length, momentum, bool(modes), modes)


def keeps_sites(hamiltonian: SiteHamiltonian, destinations: np.ndarray) -> bool:
    """Tell whether H is the same after each lattice site has moved."""
    operator = hamiltonian.operator
    moved = move_sites(operator, _move_cells(hamiltonian.layout, destinations))
    return is_negligible(moved - operator, operator)


def build_spin_sector(
    hamiltonian: SiteHamiltonian, spin: int | None, magnetization: int | None
) -> Sector:
    """Return the sector of H with a checked 2S and 2·S_z."""
    sector = hamiltonian.sector
    levels = hamiltonian.sum_levels(hamiltonian.layout.list_names("spins"))
    if magnetization is not None:
        sector = _fix_magnetization(sector, levels, magnetization)
    if spin is not None:
        sector = sector.intersect(Sector(eigenspaces=(SiteSpin(spin, levels.sites),)))
    return sector


def require_spins(hamiltonian: SiteHamiltonian, *, total_spin: bool) -> int:
    """Refuse spins that do not conserve S_z, or a ``total_spin``. Return the largest 2S."""
    if not hamiltonian.layout.list_names("spins"):
        raise ValueError(
            "these sites are no spins; fix the number of each species with particles= instead"
        )
    if total_spin and hamiltonian.uniform_field is None:
        raise ValueError(
            "H does not conserve the total spin: its couplings must be isotropic, and any field "
            "uniform and along z; the spins of fermions are not counted"
        )
    if hamiltonian.magnetization is None:
        raise ValueError("H does not conserve the magnetization, which is the sum of S_z")
    return hamiltonian.magnetization.largest


def fix_least_magnetization(hamiltonian: SiteHamiltonian, sector: Sector) -> Sector:
    """Keep one S_z of isotropic spins that has a member of each multiplet in a sector."""
    levels = hamiltonian.magnetization
    if levels is None or not _leaves_multiplets_whole(sector, levels):
        return sector
    if hamiltonian.uniform_field != 0:
        return sector
    spin = max((s.spin for s in sector.eigenspaces if isinstance(s, SiteSpin)), default=0)
    return _fix_magnetization(sector, levels, spin)


def align_with_field(hamiltonian: SiteHamiltonian, sector: Sector) -> Sector:
    """Keep the S_z = ±S of a sector's total spin that a uniform field makes the lowest."""
    levels, field = hamiltonian.magnetization, hamiltonian.uniform_field
    spins = [space.spin for space in sector.eigenspaces if isinstance(space, SiteSpin)]
    if levels is None or not field or not spins or not _leaves_multiplets_whole(sector, levels):
        return sector
    magnetization = -spins[0] if field > 0 else spins[0]
    return _fix_magnetization(sector, levels, magnetization)


def _fix_magnetization(sector: Sector, levels: LevelSum, magnetization: int) -> Sector:
    """Return the part of a sector in which some spins have a given 2·S_z."""
    # The first of two counts on the same qubits lists the states, so this goes in front.
    return Sector((levels,), ((levels.largest - magnetization) // 2,)).intersect(sector)


def _leaves_multiplets_whole(sector: Sector, levels: LevelSum) -> bool:
    has_strings = not all(isinstance(s, SiteSpin | SiteMomentum) for s in sector.eigenspaces)
    return not (levels in sector.operators or sector.num_parities or has_strings)


def find_largest_share(hamiltonian: SiteHamiltonian, sector: Sector) -> float:
    """Return the share of a sector's states that has the commonest value of an open number."""
    names = hamiltonian.layout.names
    levels = hamiltonian.sum_levels(names)
    is_open = not any(isinstance(count, LevelSum) and count.weight for count in sector.operators)
    if not is_open or not hamiltonian.conserves_levels(names):
        return 1.0
    num_states = math.prod(code.levels for _, code in levels.sites)
    return levels.count_states(levels.largest // 2) / num_states


def _move_cells(layout: Layout, destinations: np.ndarray) -> list[int]:
    """Return where every site goes, if each species moves with the lattice."""
    firsts = len(destinations) * np.arange(len(layout.species))
    moved: list[int] = (firsts[:, None] + destinations).ravel().tolist()
    return moved
