"""The low levels of a sector, from a selected CI in each symmetry that it leaves open.

A selection never leaves the symmetry in which it began. So the sector is split by the parities, the
magnetization and the Pauli strings that H conserves. A small CI screens each part, and a larger one
treats those that may hold a wanted level.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.classical._seeds import find_low_seeds, label_symmetries
from qpe_toolkit.classical._selected_ci import Expansion, Orbits, SelectedCI, compute_gains
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.hamiltonians._sector import (
    ConservedOperator,
    Count,
    NumberOperator,
    Parity,
    Sector,
)
from qpe_toolkit.hamiltonians._tapering import find_null_space
from qpe_toolkit.hamiltonians.sectors._eigenspaces import (
    ElectronSpin,
    Momentum,
    PauliEigenspace,
    QubitSpin,
)
from qpe_toolkit.hamiltonians.sectors._of_sites import SiteSpin
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace, count_candidates

#: So many parities split a sector at most: those of D2h, and of the electrons of each spin.
_MOST_PARITIES = 5
#: So many strings that flip qubits split it further. The seeds must find any other symmetries.
_MOST_STRINGS = 2
#: So many parts with the lowest basis states are screened.
_MOST_SCREENED = 48
#: The CI that screens a part is smaller by this factor.
_SCREENING = 4
#: So many parts get the larger CI, and one more for each wanted level.
_MOST_SOLVED = 5
#: A screened level may lie lower by so many times its estimated error.
_OPTIMISM = 2
#: Each part lists so many more levels than are wanted, since they may come to lie lower.
_SPARE_LEVELS = 2
#: Basis states times terms stay below this in one CI, which then takes a few seconds.
_MAX_WORK = 10**8
#: A CI has at least so many basis states, however many terms there are.
_FEWEST_STATES = 8
#: It has at most so many, where a symmetry keeps its matrix small.
_MOST_STATES = 8192
#: Levels within this share of the 1-norm are degenerate. Files give about eight digits.
_ROUNDING = 1e-8
#: So are those within this share of their errors, since each CI selects a little differently.
_SELECTION_NOISE = 0.02
#: A total spin of qubits is projected out among up to so many basis states: 20 spins at S_z = 0.
_MOST_SPIN_STATES = 2**18
#: So many amplitudes are projected in all, in a few seconds.
_MOST_PROJECTED = 2**20
#: So many levels are projected at most. A ferromagnet's low spins lie above dozens of others.
_MOST_PROJECTED_LEVELS = 96


class Level(NamedTuple):
    """A level of a selected CI.

    Attributes:
        ci: The CI of its part of the sector.
        place: Its place among the levels of that CI.
        part: That part.
        error: About how far its energy lies above the true one.
        missing: About how much weight of the true state lies outside the CI.
        resolution: A level that is nearer than this cannot be told from a degenerate one.
    """

    ci: Expansion
    place: int
    part: Sector
    error: float
    missing: float
    resolution: float

    @property
    def vector(self) -> np.ndarray:
        """Its amplitudes."""
        return self.ci.vectors[:, self.place]

    @property
    def energy(self) -> float:
        """Its variational energy, without the identity term."""
        return float(self.ci.energies[self.place])

    @property
    def estimate(self) -> float:
        """The best guess of its true energy, by which levels are sorted."""
        return self.energy - self.error

    def is_degenerate_with(self, other: "Level") -> bool:
        """Tell whether the CI sees no gap between two levels."""
        return abs(self.estimate - other.estimate) <= min(self.resolution, other.resolution)


def find_ci_levels(
    terms: Terms, sector: Sector, centre: int, count: int, size: int, *, distinct: bool = False
) -> list[Level]:
    """Return the lowest ``count`` levels and some more, lowest first, as far as there are any.

    Args:
        terms: The Hamiltonian, without its identity term. There must be at least one term.
        sector: The sector.
        centre: A basis state near which the lowest level is expected.
        count: How many levels are wanted.
        size: The dimension of the CI in each part.
        distinct: Whether degenerate levels count as one.
    """
    search = _Search(terms, count, distinct)
    parts = _split_sector(search.ci, terms, sector, centre)
    if len(parts) == 1:
        part, seeds = parts[0]
        return search.solve(part, seeds, size, count)
    found = [search.solve(part, seeds, size // _SCREENING, count) for part, seeds in parts]
    screened = search.merge(found)
    if not screened:
        return search.merge([search.solve(part, seeds, size, count) for part, seeds in parts])
    highest = max(level.energy for level in screened[:count])
    order = np.argsort([levels[0].estimate if levels else np.inf for levels in found])
    for place in order[: _MOST_SOLVED + count]:
        wanted = [
            level for level in found[place] if level.energy - _OPTIMISM * level.error <= highest
        ]
        is_exact = not any(level.error for level in found[place])
        if wanted and not is_exact:
            part, seeds = parts[place]
            found[place] = search.solve(part, seeds, size, min(count, len(wanted)))
    return search.merge(found)


class _Search:
    """The selected CIs of one Hamiltonian, for so many levels."""

    def __init__(self, terms: Terms, count: int, distinct: bool) -> None:
        self.ci = SelectedCI(terms, None)
        self._terms = terms
        self._count = count
        self._distinct = distinct
        self._rounding = _ROUNDING * terms.one_norm

    def solve(self, part: Sector, seeds: np.ndarray, size: int, roots: int) -> list[Level]:
        """Return the low levels of one part, from a CI that is selected for so many roots."""
        with_orbits = min(size * Orbits(part).order, max(size, _MOST_STATES))
        limit = max(_FEWEST_STATES, min(with_orbits, _MAX_WORK // len(self._terms)))
        selectable = drop_qubit_spin(part)
        search = self.ci.in_sector(selectable)
        ci = search.solve(seeds, limit, roots)
        if ci is None:
            return []
        if selectable == part:
            places = self._list_places(ci)
            errors = search.estimate_errors(ci.states, ci.vectors[:, places], ci.energies[places])
        else:
            ci, all_errors = _project_on_qubit_spin(search, ci, part, self._terms.num_qubits)
            places = self._list_places(ci)
            errors = all_errors[0][places], all_errors[1][places]
        levels = [
            Level(ci, place, part, error, missing, self._rounding + _SELECTION_NOISE * error)
            for place, error, missing in zip(places.tolist(), *errors, strict=True)
        ]
        return self.merge([levels])

    def merge(self, found: list[list[Level]]) -> list[Level]:
        """Sort the levels of some parts into one list."""
        levels = sorted(itertools.chain(*found), key=lambda level: level.estimate)
        if not self._distinct:
            return levels
        kept = levels[:1]
        for level in levels[1:]:
            if not level.is_degenerate_with(kept[-1]):
                kept.append(level)
        return kept

    def _list_places(self, ci: Expansion) -> np.ndarray:
        """Return the places of the levels that a CI contributes."""
        places = np.arange(len(ci.energies))
        if self._distinct:
            places = places[np.diff(ci.energies, prepend=-np.inf) > self._rounding]
        return places[: self._count + _SPARE_LEVELS]


def drop_qubit_spin(sector: Sector) -> Sector:
    """Return a sector without a total spin of localised spins, which no few states can have."""
    others = [space for space in sector.eigenspaces if not isinstance(space, QubitSpin | SiteSpin)]
    return replace(sector, eigenspaces=tuple(others))


def _split_sector(
    search: SelectedCI, terms: Terms, sector: Sector, centre: int
) -> list[tuple[Sector, np.ndarray]]:
    """Return the parts of a sector, each with its seeds. Those with the lowest seeds come first."""
    parities, strings = _find_z2_symmetries(terms)
    operators: list[ConservedOperator] = []
    total = NumberOperator.on(range(terms.num_qubits))
    # A string of the sector that flips qubits may mix the values of the diagonal symmetries.
    flipping = [Pauli(s.label) for s in sector.eigenspaces if isinstance(s, PauliEigenspace)]
    is_open = not sector.list_counted() and not flipping
    if is_open and terms.x.any() and total.commutes_with(terms):
        operators.append(total)
    for string in parities:
        if _commutes_with_eigenspaces(string, sector):
            operators.append(Parity(tuple(np.flatnonzero(string.z).tolist())))
    operators = operators[: _MOST_PARITIES + (total in operators)]

    # The search passes through the other values of the sector's own parities, too.
    fixed = [operator for operator in sector.operators if not isinstance(operator, Count)]
    seeds = find_low_seeds(search, centre, sector, terms.num_qubits, operators + fixed)
    seeds = np.append(np.uint64(centre), seeds[seeds != centre])
    seeds = seeds[sector.holds(seeds)]
    labels = label_symmetries(seeds, operators)
    _, firsts = np.unique(labels, return_index=True)
    parts = []
    for first in np.sort(firsts)[:_MOST_SCREENED]:
        diagonal_part = sector.intersect(Sector.containing(int(seeds[first]), operators))
        for part in _split_by_strings(diagonal_part, strings):
            parts.append((part, seeds[labels == labels[first]]))
    return parts


def _find_z2_symmetries(terms: Terms) -> tuple[list[Pauli], list[Pauli]]:
    """Return generators of the strings that commute with H: products of Z, and then the others."""
    strings = []
    # Columns are eliminated in turn, so the generators of Z alone come out as such.
    for generator in find_null_space(np.hstack([terms.x, terms.z])):
        z, x = np.split(generator, 2)
        strings.append(Pauli((z, x)))
    parities = [string for string in strings if not string.x.any()]
    return parities, [string for string in strings if string.x.any()]


def _split_by_strings(sector: Sector, strings: list[Pauli]) -> list[Sector]:
    """Split a sector by both signs of those strings that keep it."""
    parts = [sector]
    for string in strings:
        if len(parts) == 2**_MOST_STRINGS:
            break
        if _keeps_diagonal_values(string, sector) and _commutes_with_eigenspaces(string, parts[0]):
            signs = [Sector(eigenspaces=(PauliEigenspace(string.to_label(), s),)) for s in (1, -1)]
            parts = [part.intersect(sign) for part in parts for sign in signs]
    return parts


def _keeps_diagonal_values(string: Pauli, sector: Sector) -> bool:
    """Tell whether a string is known to keep the values of a sector's diagonal operators."""
    for operator, value in zip(sector.operators, sector.values, strict=True):
        if not isinstance(operator, Parity | NumberOperator):
            return False
        flipped = string.x[list(operator.qubits)].sum()
        if isinstance(operator, Parity):
            is_kept = flipped % 2 == 0
        else:
            is_kept = flipped == 0 or flipped == len(operator.qubits) == 2 * value
        if not is_kept:
            return False
    return True


def _commutes_with_eigenspaces(string: Pauli, sector: Sector) -> bool:
    """Tell whether a string is known to commute with the operators of a sector that mix states."""
    letters = string.x + 2 * string.z
    for space in sector.eigenspaces:
        if isinstance(space, PauliEigenspace):
            commutes = string.commutes(Pauli(space.label))
        elif isinstance(space, Momentum):
            is_uniform = (letters == letters[list(space.destinations)]).all()
            commutes = is_uniform and not (space.fermionic and string.x.any())
        elif isinstance(space, ElectronSpin):
            alpha, beta = letters[[space.alpha, space.beta],]
            commutes = not string.x.any() and len(set(alpha ^ beta)) == 1
        else:
            commutes = isinstance(space, QubitSpin) and len(set(letters)) == 1
        if not commutes:
            return False
    return True


def _project_on_qubit_spin(
    search: SelectedCI, ci: Expansion, part: Sector, num_qubits: int
) -> tuple[Expansion, tuple[np.ndarray, np.ndarray]]:
    """Diagonalise H among the projections of a CI's low levels, and estimate the errors left."""
    if count_candidates(part, num_qubits) > _MOST_SPIN_STATES:
        raise TooLargeError(
            f"a total spin of {num_qubits} qubits mixes more than {_MOST_SPIN_STATES:,} basis "
            "states, which is too many for a selected CI; choose a magnetization instead"
        )
    space = SectorSpace.from_sector(part, num_qubits)
    count = min(_MOST_PROJECTED_LEVELS, _MOST_PROJECTED // len(space.states), len(ci.energies))
    vectors = np.zeros((len(space.states), count), dtype=ci.vectors.dtype)
    vectors[np.searchsorted(space.states, ci.states)] = ci.vectors[:, :count]
    directions, lengths, _ = np.linalg.svd(space.project(vectors), full_matrices=False)
    basis = directions[:, lengths**2 > _ROUNDING]
    matrix = search.build_matrix(space.states)
    energies, rotation = np.linalg.eigh(basis.conj().T @ (matrix @ basis))
    vectors = basis @ rotation
    # One step of Lanczos's method shows how far each is from an eigenvector.
    residuals = matrix @ vectors - energies * vectors
    couplings = np.maximum(np.linalg.norm(residuals, axis=0), np.finfo(float).tiny)
    residuals /= couplings
    gaps = (residuals.conj() * (matrix @ residuals)).sum(axis=0).real - energies
    gains = compute_gains(gaps, couplings)
    admixture = (gains / couplings) ** 2
    return Expansion(space.states, energies, vectors), (gains, admixture / (1 + admixture))
