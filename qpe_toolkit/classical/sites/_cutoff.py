"""How much the cut-off of bosons matters: the weight at the top, and what lies beyond it.

A selected CI finds a level's state among the kept occupations. It then takes in the basis states
beyond the cut-off that H leads to, and sees how far the level falls. A mean field looks for a
lower state that lies far beyond. These figures serve a report and a warning, and never change an
energy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._selected_ci import SelectedCI
from qpe_toolkit.classical._variational_bound import solve_krylov
from qpe_toolkit.classical.sites._beyond_cutoff import estimate_fall
from qpe_toolkit.classical.sites._uncut_mean_field import find_uncut_energy
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.sectors._states import count_candidates, list_states
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.hamiltonians.sites._species import Layout

#: The CI has so many basis states at most, which takes a few seconds.
_MOST_STATES = 2**14
#: For the same time, states times Pauli terms must stay below this.
_MAX_WORK = 10**8
#: Up to so many states it is diagonalised whole.
_DENSE_STATES = 1000
#: A larger one takes a Krylov space of so many dimensions, which begins anew in each round.
_KRYLOV_VECTORS = 80
#: It grows for so many rounds at most.
_MOST_ROUNDS = 12
#: Once it has stopped growing, so many more rounds let the Krylov space converge.
_LAST_ROUNDS = 2
#: A start is listed on up to so many basis states. Of a larger one only the likeliest is taken.
_MOST_LISTED = 2**20
#: A smaller amplitude is what a solver leaves of a zero.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Cutoff:
    """How much a level feels the cut-off of its bosons, by a classical selected CI.

    Attributes:
        weight: The probability that some mode has its highest kept occupation.
        mode_weight: The largest such probability of a single mode.
        shift: About how far the level would fall with no cut-off. The interval does not include it.
        basis_states: The size of the CI.
    """

    weight: float
    mode_weight: float
    shift: float
    basis_states: int


def list_cut_modes(hamiltonian: SiteHamiltonian) -> list[int]:
    """Return the bosonic modes that the fixed numbers would allow more than their cut-off."""
    layout = hamiltonian.layout
    most = {name: number for names, number in hamiltonian.particles for name in names}
    modes = []
    for name, species in zip(layout.names, layout.species, strict=True):
        if species.kind == "bosons" and most.get(name, math.inf) >= species.levels:
            modes += layout.list_sites(name)
    return modes


def list_free_modes(hamiltonian: SiteHamiltonian) -> list[int]:
    """Return the bosonic modes whose number is not fixed."""
    counted = {name for names, _ in hamiltonian.particles for name in names}
    layout = hamiltonian.layout
    return layout.list_sites(*set(layout.list_names("bosons")) - counted)


def _mark_highest(layout: Layout, modes: Sequence[int], states: np.ndarray) -> np.ndarray:
    """Tell which modes have their highest kept occupation, with a column for each basis state."""
    sites = [layout.site_qubits[mode] for mode in modes]
    marks = [site.read_levels(states) == site.code.levels - 1 for site in sites]
    return np.array(marks, dtype=bool).reshape(len(modes), len(states))


@track_progress("checking the cut-off")
def estimate_cutoff(
    hamiltonian: SiteHamiltonian, start: State, energies: Sequence[float], *, is_lowest: bool
) -> Cutoff:
    """Return the worst figures among the levels of a CI that are nearest to some energies.

    Args:
        hamiltonian: The Hamiltonian, which must have bosons.
        start: The state from which the CI grows.
        energies: The measured levels, lowest first.
        is_lowest: Whether the first of them is meant to be the ground level.
    """
    layout = hamiltonian.layout
    states, found, vectors = _find_level_states(hamiltonian, start, np.array(energies))
    bosons = layout.list_sites(*layout.list_names("bosons"))
    is_highest = _mark_highest(layout, bosons, states)
    probabilities = np.where(np.abs(vectors) > _ROUNDING, np.abs(vectors) ** 2, 0)
    levels = np.column_stack([site.read_levels(states) for site in layout.site_qubits])
    shifts = [
        estimate_fall(hamiltonian, levels, vector, is_lowest=is_lowest and not place)
        for place, vector in enumerate(vectors.T)
    ]
    free_modes = list_free_modes(hamiltonian)
    if is_lowest and free_modes:
        uncut = find_uncut_energy(hamiltonian, free_modes, levels, probabilities[:, 0])
        # A CI that has not converged lies above the measured level.
        shifts.append(float(min(found[0], energies[0]) - uncut))
    return Cutoff(
        weight=float((is_highest.any(axis=0) @ probabilities).max()),
        mode_weight=float((is_highest @ probabilities).max()),
        shift=max(shifts),
        basis_states=len(states),
    )


def _find_level_states(
    hamiltonian: SiteHamiltonian, start: State, energies: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a CI's basis states, and its level nearest each energy with a column of amplitudes."""
    constant, terms = hamiltonian.split_terms()
    limit = min(_MOST_STATES, max(_DENSE_STATES, _MAX_WORK // max(1, len(terms))))
    states, guess = _list_first_states(hamiltonian, start, limit)
    if not len(terms):
        vectors = np.tile(guess[:, None] / np.linalg.norm(guess), len(energies))
        return states, np.full(len(energies), constant), vectors
    if len(energies) > 1:
        # One start need not have weight on all of several levels.
        guess = guess + np.random.default_rng(0).normal(size=len(states)) / math.sqrt(len(states))
    search = SelectedCI(terms, None)
    matrix = search.build_matrix(states)
    last_rounds = _LAST_ROUNDS
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if len(states) <= _DENSE_STATES:
            found, basis = np.linalg.eigh(matrix.toarray())
            last_rounds = 0
        else:
            found, basis = solve_krylov(matrix, np.real_if_close(guess), _KRYLOV_VECTORS)
        nearest = np.abs(constant + found[:, None] - energies).argmin(axis=0)
        vectors = basis[:, nearest]
        guess = vectors.sum(axis=1)
        room = min(limit - len(states), 3 * len(states) + _DENSE_STATES // 4)
        added = search.find_neighbours(states, vectors, room) if room else states[:0]
        if not rounds_left or not (len(added) or last_rounds):
            break
        last_rounds = _LAST_ROUNDS if len(added) else last_rounds - 1
        if len(added):
            states = np.append(states, added)
            guess = np.pad(guess, (0, len(added)))
            matrix = search.build_matrix(states)
    return states, constant + found[nearest], vectors


def _list_first_states(
    hamiltonian: SiteHamiltonian, start: State, limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a small sector whole, or else the start's heaviest states, with its amplitudes."""
    sector, size = hamiltonian.sector, hamiltonian.num_qubits
    if count_candidates(sector, size) <= limit and start.factors is not None:
        states = list_states(sector, size)
        return states, start.find_amplitudes(states)
    support = start.find_support(_MOST_LISTED)
    if support is None:
        return np.array([start.likeliest], dtype=np.uint64), np.ones(1)
    states, amplitudes = support
    heaviest = np.argsort(-np.abs(amplitudes), kind="stable")[: limit // 4]
    return states[heaviest], amplitudes[heaviest]
