"""How far a level falls once its bosons may pass their cut-off.

Such states have no words on the qubits, so here a basis state is a row with the level of each site.
A local term takes each row to one other at most.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit.classical._variational_bound import solve_krylov
from qpe_toolkit.gates._paulis import add_by_label
from qpe_toolkit.gates.states._factors import look_up
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._operator import get_terms
from qpe_toolkit.hamiltonians.sites._species import (
    Layout,
    Product,
    build_word_matrix,
    find_level_change,
    is_odd,
)

#: States are added at least so many times. Perturbation theory alone gives a quartic oscillator a
#: ninth of its fall, and this nearly all.
_FEWEST_SHELLS = 3
#: They are added up to so many times, while the level keeps falling.
_MOST_SHELLS = 8
#: It has stopped once a shell adds less than this share to its fall.
_SETTLED = 0.05
#: Each time so many are added at most: those that H couples most strongly.
_MOST_ADDED = 2**13
#: The state is nearly a level already, so a Krylov space of so many dimensions will do.
_KRYLOV_VECTORS = 40


class _Moves(NamedTuple):
    """The entries of H in the columns of some rows: each one's source, target and value."""

    sources: np.ndarray
    targets: np.ndarray
    entries: np.ndarray


def estimate_fall(
    hamiltonian: SiteHamiltonian, levels: np.ndarray, vector: np.ndarray, *, is_lowest: bool
) -> float:
    """Return by how much states beyond the cut-off lower a state with amplitudes on some rows."""
    kept = np.array([species.levels for species in hamiltonian.layout.site_species])
    levels = levels.astype(np.int16)
    energies = []
    layout, terms = hamiltonian.layout, get_terms(hamiltonian.operator)
    for shell in range(_MOST_SHELLS + 1):
        moves = _list_moves(layout, terms, levels)
        matrix, is_inside = _link_rows(levels, moves)
        found, basis = solve_krylov(matrix, np.real_if_close(vector), _KRYLOV_VECTORS)
        # A ground level may lie wholly beyond the cut-off. Any other is known by its overlap.
        root = 0 if is_lowest and shell else np.abs(vector.conj() @ basis).argmax()
        energies.append(found[root])
        vector = basis[:, root]
        beyond = np.flatnonzero(~is_inside & (moves.targets >= kept).any(axis=1))
        if not len(beyond) or shell == _MOST_SHELLS or _has_settled(energies):
            break
        keys = _hash_rows(moves.targets[beyond])
        _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
        images = add_by_label(labels, moves.entries[beyond] * vector[moves.sources[beyond]])
        added = beyond[first[np.argsort(-np.abs(images), kind="stable")[:_MOST_ADDED]]]
        levels = np.vstack([levels, moves.targets[added]])
        vector = np.pad(vector, (0, len(added)))
    return float(abs(energies[0] - energies[-1]))


def build_matrix_on_rows(
    layout: Layout, terms: dict[Product, complex], levels: np.ndarray
) -> scipy.sparse.csr_array:
    """Return the entries of some local terms between some rows."""
    matrix, _ = _link_rows(levels, _list_moves(layout, terms, levels))
    return matrix


def _link_rows(levels: np.ndarray, moves: _Moves) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """Return the matrix of the moves that stay among some rows, and which moves those are."""
    keys = _hash_rows(levels)
    order = np.argsort(keys)
    places, is_inside = look_up(keys[order], _hash_rows(moves.targets))
    links = order[places[is_inside]], moves.sources[is_inside]
    shape = len(levels), len(levels)
    return scipy.sparse.csr_array((moves.entries[is_inside], links), shape), is_inside


def _has_settled(energies: list[float]) -> bool:
    if len(energies) <= _FEWEST_SHELLS:
        return False
    return abs(energies[-2] - energies[-1]) <= _SETTLED * abs(energies[0] - energies[-1])


def _hash_rows(levels: np.ndarray) -> np.ndarray:
    """Name each row by a random sum modulo 2⁶⁴, which among so few rows no two share."""
    factors = np.random.default_rng(0).integers(2**64, size=levels.shape[1], dtype=np.uint64)
    return levels.astype(np.uint64) @ factors


def _list_moves(layout: Layout, terms: dict[Product, complex], levels: np.ndarray) -> _Moves:
    """Apply local terms, with no cut-off. Those that change the levels alike are added first."""
    by_change: dict[tuple[int, ...], np.ndarray] = {}
    for product, coeff in terms.items():
        changes = [0] * levels.shape[1]
        for site, word in product:
            changes[site] = find_level_change(layout.site_species[site], word)
        entries = coeff * _compute_entries(layout, product, levels)
        by_change[tuple(changes)] = by_change.get(tuple(changes), 0) + entries
    parts = [_Moves(np.zeros(0, dtype=int), levels[:0], np.zeros(0))]
    for change, entries in by_change.items():
        sources = np.flatnonzero(entries)
        targets = levels[sources] + np.array(change, dtype=levels.dtype)
        parts.append(_Moves(sources, targets, entries[sources]))
    sources, targets, entries = map(np.concatenate, zip(*parts, strict=True))
    return _Moves(sources, targets, entries if entries.imag.any() else entries.real)


def _compute_entries(layout: Layout, product: Product, levels: np.ndarray) -> np.ndarray:
    """Return a term's one entry in the column of each row."""
    fermions = np.array(layout.list_sites(*layout.list_names("fermions")), dtype=int)
    entries = np.ones(len(levels))
    for site, word in product:
        species = layout.site_species[site]
        spare = int(levels[:, site].max()) + len(word)
        entries *= build_word_matrix(species, word, spare).sum(axis=0)[levels[:, site]]
        if is_odd(species, word):
            entries *= (-1) ** levels[:, fermions[fermions < site]].sum(axis=1)
    return entries
