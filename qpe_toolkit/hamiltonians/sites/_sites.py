"""Named species of sites, with the builders of their operators and their states."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import Statevector

from qpe_toolkit._checks import require_choice, require_integer, require_numbers, require_positive
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.hamiltonians.sites._operator import SiteOperator, add_operators, make_operator
from qpe_toolkit.hamiltonians.sites._species import Layout, Product, Species, Word

#: A state on so many qubits takes 256 MiB.
_MAX_QUBITS = 24
#: Each component of a spin, as its ladder operators.
_SPIN_WORDS: dict[str, dict[Word, complex]] = {
    "x": {("+",): 0.5, ("-",): 0.5},
    "y": {("+",): -0.5j, ("-",): 0.5j},
    "z": {("z",): 1},
    "+": {("+",): 1},
    "-": {("-",): 1},
}
_PARTICLES = ("bosons", "fermions")


class Sites:
    r"""Spins of any size, bosons, fermions and other sites, from which a Hamiltonian is built.

    Each builder gives a `SiteOperator`. It takes a site, **counted from 0 within its species**, and
    the species by its name or its place. That may be left out where only one species has such an
    operator. The species lie on the qubits in the order in which they are given.

    Args:
        **species: Each `Species`, under a name of your choice.

    >>> from qpe_toolkit import Species, estimate_energy
    >>> pair = Sites(spin=Species.spins(2, s=1))
    >>> exchange = sum(pair.spin(axis, 0) @ pair.spin(axis, 1) for axis in "xyz")
    >>> round(estimate_energy(exchange, precision=0.01, seed=1).energy, 2)
    -2.0
    """

    def __init__(self, **species: Species) -> None:
        for name, given in species.items():
            if not isinstance(given, Species):
                raise TypeError(f"{name} must be a Species, got {type(given).__name__}")
        self._layout = Layout(tuple(species), tuple(species.values()))

    @property
    def species(self) -> dict[str, Species]:
        """The species, by their names."""
        return dict(zip(self._layout.names, self._layout.species, strict=True))

    @property
    def num_qubits(self) -> int:
        """The qubits of all sites."""
        return self._layout.num_qubits

    def annihilate(self, site: int, species: str | int | None = None) -> SiteOperator:
        """Return the operator that removes a boson or a fermion.

        Args:
            site: The site.
            species: Its species.
        """
        return self._build({("-",): 1}, [self._find_site(site, species, _PARTICLES)])

    def create(self, site: int, species: str | int | None = None) -> SiteOperator:
        """Return the operator that adds a boson or a fermion.

        Args:
            site: The site.
            species: Its species.
        """
        return self.annihilate(site, species).adjoint()

    def number(self, site: int | None = None, species: str | int | None = None) -> SiteOperator:
        """Return an occupation, or a sum of them.

        Args:
            site: The site. By default all are added up.
            species: Its species. By default all are added up, if they are of one kind.
        """
        return self._build({("+", "-"): 1}, self._select_sites(site, species, _PARTICLES))

    def one_body(self, matrix: Any, species: str | int | None = None) -> SiteOperator:
        r"""Return $\sum_{ij} M_{ij}\, a^\dagger_i a_j$, such as the hopping on a lattice.

        Args:
            matrix: The matrix $M$, with a row and a column for each site.
            species: The species. By default all are added up, if they are of one kind.
        """
        entries = require_numbers("matrix", matrix).astype(complex)
        terms = []
        for name in self._select_species(species, _PARTICLES):
            count = self.species[name].count
            if entries.shape != (count, count):
                raise ValueError(f"{name!r} has {count} sites, but the matrix is {entries.shape}")
            for i, j in np.argwhere(entries).tolist():
                terms.append(entries[i, j] * self.create(i, name) @ self.annihilate(j, name))
        return add_operators(self._layout, terms)

    def position(self, site: int, species: str | int | None = None) -> SiteOperator:
        r"""Return $q = (b + b^\dagger) / \sqrt2$ of a bosonic mode.

        Args:
            site: The mode.
            species: Its species.
        """
        words: dict[Word, complex] = {("+",): math.sqrt(0.5), ("-",): math.sqrt(0.5)}
        return self._build(words, [self._find_site(site, species, ("bosons",))])

    def momentum(self, site: int, species: str | int | None = None) -> SiteOperator:
        r"""Return $p = i (b^\dagger - b) / \sqrt2$ of a bosonic mode.

        Args:
            site: The mode.
            species: Its species.
        """
        words: dict[Word, complex] = {("+",): 1j * math.sqrt(0.5), ("-",): -1j * math.sqrt(0.5)}
        return self._build(words, [self._find_site(site, species, ("bosons",))])

    def spin(
        self, axis: str, site: int | None = None, species: str | int | None = None
    ) -> SiteOperator:
        r"""Return a component of a spin, in units of $\hbar$.

        Args:
            axis: ``"x"``, ``"y"`` or ``"z"``; or ``"+"`` or ``"-"`` for $S_x \pm i S_y$.
            site: The site. By default all are added up.
            species: Its species. By default all species of spins are added up.
        """
        words = _SPIN_WORDS[require_choice("axis", axis, _SPIN_WORDS)]
        return self._build(words, self._select_sites(site, species, ("spins",)))

    def matrix(self, matrix: Any, site: int, species: str | int | None = None) -> SiteOperator:
        """Return any operator on one site.

        Args:
            matrix: Its entries, with a row and a column for each level.
            site: The site.
            species: Its species.
        """
        found = self._find_site(site, species, (*_PARTICLES, "spins", "qudits"))
        levels = self._layout.site_species[found].levels
        entries = require_numbers("matrix", matrix).astype(complex)
        if entries.shape != (levels, levels):
            raise ValueError(f"the site has {levels} levels, but the matrix is {entries.shape}")
        places = np.argwhere(entries).tolist()
        words: dict[Word, complex] = {(f"{a},{b}",): entries[a, b] for a, b in places}
        return self._build(words, [found])

    def convert(
        self, operator: Any, species: str | int | None = None, *, hbar: float = 1.0
    ) -> SiteOperator:
        r"""Return OpenFermion's ``BosonOperator`` or ``QuadOperator``, with mode $j$ on site $j$.

        Args:
            operator: The operator.
            species: The species of its modes.
            hbar: The $\hbar$ of $[q, p] = i\hbar$.
        """
        if not is_bosonic_operator(operator):
            raise TypeError(
                "convert takes a BosonOperator or a QuadOperator of OpenFermion, got "
                f"{type(operator).__name__}"
            )
        builders = {0: self.annihilate, 1: self.create, "q": self.position, "p": self.momentum}
        unit = math.sqrt(require_positive("hbar", hbar))
        terms = []
        for factors, coefficient in operator.terms.items():
            term = make_operator(self._layout, {(): _require_number(coefficient)})
            for mode, action in factors:
                factor = builders[action](mode, self._find_species(species, ("bosons",)))
                term = term @ (unit * factor if action in ("q", "p") else factor)
            terms.append(term)
        return add_operators(self._layout, terms)

    def encode(self, levels: Sequence[int]) -> str:
        """Return the label of a basis state, which any call takes as its ``state``.

        Args:
            levels: The level of each site, from site 0 of the first species on. That is the
                occupation of a mode, and $s - m$ for a spin.

        >>> Sites(mode=Species.bosons(2, max_occupation=3)).encode([1, 2])
        '1001'
        """
        sites = self._layout.site_qubits
        if len(levels) != len(sites):
            raise ValueError(f"there are {len(sites)} sites, got {len(levels)} levels")
        state = 0
        for (first, code), given in zip(sites, levels, strict=True):
            level = require_integer("a level", given, least=0, most=code.levels - 1)
            state |= int(code.words[level]) << first
        return format(state, f"0{self.num_qubits}b")

    def decode(self, label: str) -> list[int]:
        """Return the level of each site in a basis state.

        Args:
            label: Its zeros and ones, with qubit 0 last.
        """
        if not isinstance(label, str) or len(label) != self.num_qubits or set(label) - set("01"):
            raise ValueError(f"a label must have {self.num_qubits} zeros and ones, got {label!r}")
        levels = []
        for first, code in self._layout.site_qubits:
            word = int(label, 2) >> first & (2**code.num_qubits - 1)
            levels += code.find_levels(np.array([word], dtype=np.uint64)).tolist()
        if -1 in levels:
            raise ValueError(f"in {label!r}, site {levels.index(-1)} has a word that is no level")
        return levels

    def embed(self, amplitudes: Any) -> Statevector:
        """Return the state of the qubits that has some amplitudes on the levels.

        Args:
            amplitudes: One for each row of `SiteOperator.to_matrix`.
        """
        states = self._list_used_states()
        given = require_numbers("amplitudes", amplitudes)
        if given.shape != states.shape:
            raise ValueError(f"the sites have {len(states):,} states, got the shape {given.shape}")
        vector = np.zeros(2**self.num_qubits, dtype=complex)
        vector[states] = given
        return Statevector(vector)

    def restrict(self, state: Any) -> np.ndarray:
        """Return the amplitudes on the levels alone, which undoes `embed`.

        Args:
            state: A ``Statevector`` of the qubits, or its amplitudes.
        """
        states = self._list_used_states()
        vector = require_numbers("a state's amplitudes", np.asarray(state))
        if vector.shape != (2**self.num_qubits,):
            raise ValueError(f"the state must be on {self.num_qubits} qubits, got {vector.shape}")
        return vector[states]

    def __repr__(self) -> str:
        return f"<Sites on {self.num_qubits} qubits: {self._layout.describe()}>"

    def _build(self, words: dict[Word, complex], sites: list[int]) -> SiteOperator:
        """Return the sum of one operator over some sites."""
        terms: dict[Product, complex] = {}
        for site, (word, coeff) in itertools.product(sites, words.items()):
            terms[((site, word),)] = coeff
        return make_operator(self._layout, terms)

    def _find_species(self, species: str | int | None, kinds: tuple[str, ...]) -> str:
        """Return the name of the one species that is meant."""
        names = self._layout.names
        fitting = self._layout.list_names(*kinds)
        if not fitting:
            raise ValueError(
                f"this operator is one of {' or '.join(kinds)}, and the sites are "
                f"{self._layout.describe()}"
            )
        if species is None and len(fitting) > 1:
            raise ValueError(f"name the species: {', '.join(map(repr, fitting))}")
        if species is None:
            return fitting[0]
        if not isinstance(species, str):
            species = names[require_integer("species", species, least=0, most=len(names) - 1)]
        return require_choice("species", species, fitting)

    def _find_site(self, site: int, species: str | int | None, kinds: tuple[str, ...]) -> int:
        sites = self._layout.list_sites(self._find_species(species, kinds))
        return sites[require_integer("site", site, least=0, most=len(sites) - 1)]

    def _select_species(self, species: str | int | None, kinds: tuple[str, ...]) -> tuple[str, ...]:
        """Return the species of a sum. Bosons and fermions are never added up."""
        present = [kind for kind in kinds if self._layout.list_names(kind)]
        if species is None and len(present) == 1:
            return self._layout.list_names(*kinds)
        return (self._find_species(species, kinds),)

    def _select_sites(
        self, site: int | None, species: str | int | None, kinds: tuple[str, ...]
    ) -> list[int]:
        names = self._select_species(species, kinds)
        if site is None:
            return self._layout.list_sites(*names)
        return [self._find_site(site, name, kinds) for name in names]

    def _list_used_states(self) -> np.ndarray:
        if self.num_qubits > _MAX_QUBITS:
            raise TooLargeError(f"a state on {self.num_qubits} qubits is too large to write out")
        states = np.zeros(1, dtype=np.uint64)
        for first, code in self._layout.site_qubits:
            states = ((code.words << first)[:, None] | states).ravel()
        return states


def make_sites(layout: Layout) -> Sites:
    """Return the builders for a layout."""
    return Sites(**dict(zip(layout.names, layout.species, strict=True)))


def is_bosonic_operator(value: Any) -> bool:
    """Tell whether a value is OpenFermion's BosonOperator or QuadOperator."""
    names = {kind.__name__ for kind in type(value).__mro__}
    return bool(names & {"BosonOperator", "QuadOperator"}) and hasattr(value, "terms")


def _require_number(coefficient: Any) -> complex:
    try:
        return complex(coefficient)
    except TypeError:
        raise ValueError("the operator has symbolic coefficients; give them values") from None
