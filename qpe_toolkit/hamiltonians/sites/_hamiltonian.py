"""A Hamiltonian of sites with any number of levels, which keeps its local terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_integer
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector, Symmetries
from qpe_toolkit.hamiltonians.sites._level_sum import LevelSum
from qpe_toolkit.hamiltonians.sites._matrices import map_local_terms
from qpe_toolkit.hamiltonians.sites._operator import (
    SiteOperator,
    commute_with_sum,
    expand_in_entries,
    get_layout,
    get_terms,
    is_negligible,
    make_operator,
)
from qpe_toolkit.hamiltonians.sites._sites import make_sites
from qpe_toolkit.hamiltonians.sites._species import Layout, find_level_change


class Particles(NamedTuple):
    """How many particles some species have together."""

    names: tuple[str, ...]
    number: int


@dataclass(frozen=True, eq=False)
class SiteHamiltonian(Hamiltonian):
    """H as a sum of products of operators on single sites.

    Its sector holds no unused word of a site's code. On those words the Pauli sum has other levels,
    which mean nothing, and which no start and no Trotter step reaches.

    Attributes:
        operator: The local terms.
        particles: The numbers that are fixed. No species is in two of them.
    """

    operator: SiteOperator
    particles: tuple[Particles, ...] = ()

    def __post_init__(self) -> None:
        if not is_negligible(self.operator - self.operator.adjoint(), self.operator):
            raise ValueError(
                "the Hamiltonian is not Hermitian; add the adjoint of each hop and of each complex "
                "term"
            )
        for names, number in self.particles:
            self._require_particles(names, number)
        counted = [name for names, _ in self.particles for name in names]
        if len(set(counted)) < len(counted):
            raise ValueError("the particles of a species can be fixed only once")

    @property
    def layout(self) -> Layout:
        """The sites."""
        return get_layout(self.operator)

    @property
    def num_qubits(self) -> int:
        """The qubits of all sites."""
        return self.layout.num_qubits

    def map_to_paulis(self) -> SparsePauliOp:
        """Return the strings. H is Hermitian, so an imaginary part is rounding."""
        terms = map_local_terms(self.layout, get_terms(self.operator))
        return SparsePauliOp(terms.paulis, terms.coeffs.real)

    @property
    def keeps_flips_together(self) -> bool:
        """True, since one string alone would lead to unused words."""
        return True

    @cached_property
    def symmetries(self) -> Symmetries:
        """The ones on the qubits count nothing."""
        return Symmetries()

    @cached_property
    def used_words(self) -> Sector | None:
        """The states in which every site has a level, unless all states are such."""
        sites = tuple(site for site in self.layout.site_qubits if site.code.has_unused_words)
        return Sector((LevelSum(sites, weight=0),), (0,)) if sites else None

    @cached_property
    def sector(self) -> Sector:
        """The states with the fixed particles, in which every other site has some level."""
        sums = {self.sum_levels(names): number for names, number in self.particles}
        counted = {name for names, _ in self.particles for name in names}
        for name in self.layout.names:
            if name not in counted:
                sums[replace(self.sum_levels((name,)), weight=0)] = 0
        return Sector(tuple(sums), tuple(sums.values()))

    def sum_levels(self, names: Sequence[str]) -> LevelSum:
        """Return the sum of the levels of some species."""
        sites = self.layout.list_sites(*names)
        return LevelSum(tuple(self.layout.site_qubits[site] for site in sites))

    def conserves_levels(self, names: Sequence[str]) -> bool:
        """Tell whether H conserves the sum of the levels of some species."""
        summed = set(self.layout.list_sites(*names))
        site_species = self.layout.site_species
        changing = {}
        for product, coeff in get_terms(self.operator).items():
            words = [(site, word) for site, word in product if site in summed]
            if sum(find_level_change(site_species[site], word) for site, word in words):
                changing[product] = coeff
        return is_negligible(make_operator(self.layout, changing), self.operator)

    @cached_property
    def magnetization(self) -> LevelSum | None:
        """The sum of s − m over all spins, if there are any and H conserves that."""
        names = self.layout.list_names("spins")
        return self.sum_levels(names) if names and self.conserves_levels(names) else None

    @cached_property
    def uniform_field(self) -> float | None:
        """The h with [H, S₊] = h·S₊, if H is isotropic but for such a field along z."""
        if self.magnetization is None:
            return None
        spins = self.layout.list_sites(*self.layout.list_names("spins"))
        commutator = commute_with_sum(self.operator, spins, "+")
        raising = make_sites(self.layout).spin("+")
        entry = ((spins[0], 0, 1),)
        field = expand_in_entries(commutator)[entry] / expand_in_entries(raising)[entry]
        if is_negligible(commutator, self.operator):
            return 0.0
        is_uniform = is_negligible(commutator - field * raising, self.operator)
        return field.real if is_uniform else None

    def with_particles(self, given: Any) -> Self:
        """Return H with a user's numbers, in place of any earlier ones for those species."""
        chosen = _read_particles(self.layout, given)
        named = {name for names, _ in chosen for name in names}
        kept = [earlier for earlier in self.particles if named.isdisjoint(earlier.names)]
        return replace(self, particles=(*kept, *chosen))

    def with_electrons(self, electrons: tuple[int, ...]) -> Self:
        """Return H with a total of fermions, or with a number for each of two species of them."""
        names = self.layout.list_names("fermions")
        if not names:
            raise ValueError("these sites hold no fermions; particles= fixes the number of bosons")
        if len(electrons) == 1:
            return self.with_particles({names: electrons[0]})
        if len(names) != 2:
            raise ValueError(
                f"a pair of electrons needs two species of fermions, and there are {len(names)}; "
                "give their total, or particles="
            )
        return self.with_particles(dict(zip(names, electrons, strict=True)))

    def describe_particles(self) -> str:
        """Name the numbers that are fixed."""
        return ", ".join(f"N({' + '.join(names)}) = {number}" for names, number in self.particles)

    def _require_particles(self, names: tuple[str, ...], number: int) -> None:
        countable = self.layout.list_names("bosons", "fermions", "qudits")
        if not countable:
            raise ValueError("spins have no particles; give their magnetization")
        for name in names:
            require_choice("a species of particles", name, countable)
        listed = " and ".join(map(repr, names))
        if not self.conserves_levels(names):
            raise ValueError(f"H does not conserve the number of {listed}")
        room = self.sum_levels(names).largest
        if not 0 <= number <= room:
            raise ValueError(f"the sites of {listed} hold from 0 to {room} particles, got {number}")


def _read_particles(layout: Layout, given: Any) -> list[Particles]:
    """Read a total, a number for each species in turn, or numbers by the names of species."""
    names = layout.list_names("bosons", "fermions", "qudits")
    if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
        if len(given) != len(names):
            raise ValueError(f"particles needs a number for each of {names}, got {len(given)}")
        given = dict(zip(names, given, strict=True))
    elif not isinstance(given, Mapping):
        kinds = {species.kind for species in layout.species} - {"spins"}
        if len(kinds) > 1:
            raise ValueError(f"say which of {names} are counted, as in particles={{name: number}}")
        given = {names: given}
    chosen = []
    for key, number in given.items():
        together = key if isinstance(key, tuple) else (key,)
        chosen.append(Particles(together, require_integer("particles", number, least=0)))
    return chosen
