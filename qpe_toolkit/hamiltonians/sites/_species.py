"""The kinds of site, the matrices of their operators, and where each site lies on the qubits."""

import functools
import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from qpe_toolkit._checks import require_choice, require_integer, require_positive
from qpe_toolkit.hamiltonians._limits import MAX_MODES
from qpe_toolkit.hamiltonians.sites._codes import MAX_LEVELS, Code

#: The operators on one site, from left to right. A letter is "+" for S₊ or a creation operator,
#: "-" for its adjoint, "z" for S_z, or "a,b" for |a⟩⟨b|.
Word: TypeAlias = tuple[str, ...]
#: A word on each of some sites, in rising order of the sites. That order fixes a fermion's sign.
Product: TypeAlias = tuple[tuple[int, Word], ...]

_KINDS = ("spins", "bosons", "fermions", "qudits")


@dataclass(frozen=True, repr=False)
class Species:
    r"""Sites that are all alike. Make them with `spins`, `bosons`, `fermions` or `qudits`.

    The levels of a site are counted from 0. For a particle the level is its occupation, and for a
    spin it is $s - m$, so that the level 0 points up.

    Each level is a *word* of qubits. In ``"binary"`` code that is the level's own number. In
    ``"gray"`` code the words of neighbouring levels differ in one bit, which shortens the Pauli
    terms. ``"unary"`` takes a qubit for each level, and its Pauli terms are the shortest.

    Attributes:
        kind: ``"spins"``, ``"bosons"``, ``"fermions"`` or ``"qudits"``.
        count: The number of sites.
        levels: The levels of each.
        encoding: ``"binary"``, ``"gray"`` or ``"unary"``.

    References:
        - Sawaya et al., Resource-efficient digital quantum simulation of d-level systems for
          photonic, vibrational, and spin-s Hamiltonians, arXiv:1909.12847.

    >>> Species.spins(8, s=1.5)
    <Species: 8 spins of 3/2 in binary code>
    """

    kind: str
    count: int
    levels: int
    encoding: str = "binary"

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, _KINDS)
        count = require_integer("the number of sites", self.count, most=MAX_MODES)
        object.__setattr__(self, "count", count)
        object.__setattr__(self, "levels", require_integer("levels", self.levels, least=2))
        code = get_code(self)
        if self.kind == "fermions" and code.num_qubits != 1:
            raise ValueError("a fermionic mode has two levels, on one qubit")

    @classmethod
    def spins(cls, count: int, *, s: float = 0.5, encoding: str = "binary") -> "Species":
        """Return spins, each with $2s + 1$ levels.

        Args:
            count: The number of sites.
            s: The spin itself, such as 1 or 1.5.
            encoding: The code of the levels.
        """
        doubled = 2 * require_positive("s", s)
        if not doubled.is_integer() or doubled >= MAX_LEVELS:
            raise ValueError(f"s must be a multiple of 1/2 below {MAX_LEVELS // 2}, got {s}")
        return cls("spins", count, int(doubled) + 1, encoding)

    @classmethod
    def bosons(cls, count: int, *, max_occupation: int, encoding: str = "binary") -> "Species":
        """Return bosonic modes or oscillators, each cut to its lowest levels.

        Args:
            count: The number of modes.
            max_occupation: The highest occupation that is kept.
            encoding: The code of the levels.
        """
        highest = require_integer("max_occupation", max_occupation, most=MAX_LEVELS - 1)
        return cls("bosons", count, highest + 1, encoding)

    @classmethod
    def fermions(cls, count: int) -> "Species":
        """Return fermionic modes, each on a qubit. Those of all species anticommute.

        Args:
            count: The number of modes. Each spin or flavour is a species of its own.
        """
        return cls("fermions", count, 2)

    @classmethod
    def qudits(cls, count: int, *, levels: int, encoding: str = "binary") -> "Species":
        """Return sites whose operators are given as matrices, as in a clock model.

        Args:
            count: The number of sites.
            levels: The levels of each.
            encoding: The code of the levels.
        """
        return cls("qudits", count, levels, encoding)

    def __repr__(self) -> str:
        return f"<Species: {describe_species(self)}>"


def describe_species(species: Species) -> str:
    """Say what some sites are."""
    plural = "s" if species.count > 1 else ""
    sizes = {
        "spins": f"spin{plural} of {Fraction(species.levels - 1, 2)}",
        "bosons": f"bosonic mode{plural} with occupations up to {species.levels - 1}",
        "fermions": f"fermionic mode{plural}",
        "qudits": f"site{plural} of {species.levels} levels",
    }
    has_code = get_code(species).num_qubits > 1
    code = f" in {species.encoding} code" if has_code else ""
    return f"{species.count} {sizes[species.kind]}{code}"


@functools.lru_cache(maxsize=64)
def get_code(species: Species) -> Code:
    """Return the code of a species. It is shared, since it keeps its tables."""
    return Code(species.levels, species.encoding)


def find_level_change(species: Species, word: Word) -> int:
    """Return by how much a word raises a site's level."""
    raising = -1 if species.kind == "spins" else 1
    change = 0
    for letter in word:
        if letter in "+-":
            change += raising if letter == "+" else -raising
        elif letter != "z":
            row, column = _read_unit(letter)
            change += row - column
    return change


def is_odd(species: Species, word: Word) -> bool:
    """Tell whether a word adds or removes a fermion, and so anticommutes with others that do."""
    return species.kind == "fermions" and find_level_change(species, word) % 2 == 1


def conjugate_word(word: Word) -> Word:
    """Return the adjoint of a word."""
    adjoints = {"+": "-", "-": "+", "z": "z"}
    return tuple(adjoints.get(letter) or ",".join(letter.split(",")[::-1]) for letter in word[::-1])


@functools.lru_cache(maxsize=1024)
def build_word_matrix(species: Species, word: Word, spare: int = 0) -> np.ndarray:
    """Return a word's matrix, which a caller must not change. Bosons get ``spare`` more levels.

    For bosons these are the true entries between the levels that are kept. A product of cut
    matrices would be wrong at the top, where it gives b·b† = 0.
    """
    is_cut = species.kind == "bosons"
    kept = species.levels + spare if is_cut else species.levels
    size = kept + len(word) if is_cut else kept
    product = np.eye(size)
    for letter in word:
        product = product @ _build_letter_matrix(species, letter, size)
    return product[:kept, :kept]


def _build_letter_matrix(species: Species, letter: str, size: int) -> np.ndarray:
    steps = np.arange(1, size)
    if letter == "z" and species.kind == "spins":
        return np.diag((size - 1) / 2 - np.arange(size))
    if letter in ("+", "-") and species.kind != "qudits":
        if species.kind == "spins":
            raising = np.diag(np.sqrt(steps * (size - steps)), 1)
        else:
            raising = np.diag(np.sqrt(steps), -1)
        return raising if letter == "+" else raising.T
    row, column = _read_unit(letter)
    unit = np.zeros((size, size))
    unit[row, column] = 1
    return unit


def _read_unit(letter: str) -> tuple[int, int]:
    row, column = letter.split(",")
    return int(row), int(column)


class SiteQubits(NamedTuple):
    """The first qubit of a site, and its code."""

    first: int
    code: Code

    @property
    def qubits(self) -> range:
        """All of its qubits."""
        return range(self.first, self.first + self.code.num_qubits)

    def read_levels(self, states: np.ndarray) -> np.ndarray:
        """Return its level in each of some basis states, or −1 for an unused word."""
        return self.code.find_levels(states >> self.first & (2**self.code.num_qubits - 1))


@dataclass(frozen=True)
class Layout:
    """Species by their names. Their sites are numbered in turn, and lie so on the qubits."""

    names: tuple[str, ...]
    species: tuple[Species, ...]

    def __post_init__(self) -> None:
        if not self.names or len(set(self.names)) != len(self.species):
            raise ValueError("there must be at least one species, and each needs a name of its own")

    @cached_property
    def site_species(self) -> list[Species]:
        """The species of each site."""
        return [species for species in self.species for _ in range(species.count)]

    @cached_property
    def site_qubits(self) -> list[SiteQubits]:
        """The qubits of each site."""
        codes = [get_code(species) for species in self.site_species]
        firsts = itertools.accumulate((code.num_qubits for code in codes), initial=0)
        return list(map(SiteQubits, firsts, codes))

    @property
    def num_qubits(self) -> int:
        """The qubits of all sites."""
        return self.site_qubits[-1].qubits.stop

    @property
    def fermion_qubits(self) -> list[int]:
        """The qubit of each fermionic mode."""
        sites = self.list_sites(*self.list_names("fermions"))
        return [self.site_qubits[site].first for site in sites]

    def list_names(self, *kinds: str) -> tuple[str, ...]:
        """Return the names of the species of some kinds."""
        named = zip(self.names, self.species, strict=True)
        return tuple(name for name, species in named if species.kind in kinds)

    def list_sites(self, *names: str) -> list[int]:
        """Return the sites of some species, in rising order."""
        sites: list[int] = []
        first = 0
        for name, species in zip(self.names, self.species, strict=True):
            if name in names:
                sites += range(first, first + species.count)
            first += species.count
        return sites

    def describe(self) -> str:
        """Say what the sites are."""
        if len(self.species) == 1:
            return describe_species(self.species[0])
        named = zip(self.names, self.species, strict=True)
        return "; ".join(f"{name}: {describe_species(species)}" for name, species in named)
