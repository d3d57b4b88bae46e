"""Compare a start with the lowest state that a classical search finds, and replace one that misses.

A mean field has a symmetry and lies in one valley, and the ground state may have another or lie in
another. A start that has enough weight on the lowest state found is never changed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._level_starts import (
    ENOUGH,
    Frame,
    cut_level,
    describe_determinants,
    fix_multiplet_member,
)
from qpe_toolkit.classical._seeds import list_nearby_seeds
from qpe_toolkit.classical._selected_ci import Expansion, SelectedCI
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical._symmetry_search import Level, drop_qubit_spin, find_ci_levels
from qpe_toolkit.classical._variational_bound import (
    count_quick_states,
    find_sparse_level,
    solve_krylov,
    solve_small_ci,
)
from qpe_toolkit.classical.electrons._determinants import find_lower_determinant
from qpe_toolkit.classical.electrons._electron_start import (
    find_correlated_energy,
    survives_rotation,
)
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian, split_sector
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.hamiltonians._sector import LeadingRows, NumberOperator, Sector
from qpe_toolkit.hamiltonians._sparse_matrix import SparseMatrix
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.oracles._oracle_matrix import OracleMatrix
from qpe_toolkit.hamiltonians.sectors._eigenspaces import ElectronSpin
from qpe_toolkit.hamiltonians.sectors._projection import lies_in_sector

#: A start needs so much weight on a level. It is the default ``min_weight``, and half as much again
#: for the noise of the shots.
_LEAST_WEIGHT = 0.03
#: With less weight on a small CI's level, it may have too little on the true one.
_SAFE_WEIGHT = 0.15
#: If perturbation theory puts more of a level outside a CI, that cannot overrule a mean field.
_MOST_MISSING = 0.1
#: If it puts this much outside the quick CI, no other is tried.
_HOPELESS = 0.2
#: The CI of another spin has so many times the quick one's states, to get below a measured level.
_LARGER = 2
#: The one that may replace a start has so many times as many, and takes a second or two.
_LARGEST = 8
#: Where no number is fixed so many levels are followed, since a field reorders a glass's valleys.
_VALLEYS = 3
#: A level may be the lowest if it lies within this share of the CI's error above that.
_DOUBT = 0.25
#: Another spin seldom lies so many hartree lower. A CI with a larger error cannot show it.
_SPIN_SPLITTING = 0.1
#: A Hartree-Fock state with so much weight in the quick CI describes its molecule well.
_DOMINANT = 0.8
#: The dimension of a matrix's Krylov spaces. A grid of 256 points takes some 150 to tell its wells
#: apart.
_KRYLOV_VECTORS = 192
#: Oracles keep their own start, and need only a bound.
_ORACLE_VECTORS = 24
#: Energies within this share of a spectrum's width are the same but for rounding.
_ROUNDING = 1e-9


class Survey(NamedTuple):
    """What a classical search has found.

    Attributes:
        start: The start to use.
        upper_bound: A variational energy in the sector, if H is not too large for one.
        other_spin: A higher 2S with a lower variational energy, and that energy.
    """

    start: Start
    upper_bound: float | None = None
    other_spin: tuple[int, float] | None = None


@track_progress("checking the state")
def survey_start(
    hamiltonian: Hamiltonian, sector: Sector, start: Start, *, compares_spins: bool = False
) -> Survey:
    """Look for the lowest state of a sector, and start from it if the given start would miss it.

    Args:
        hamiltonian: The Hamiltonian.
        sector: The sector whose lowest level is wanted.
        start: A start that the toolkit chose.
        compares_spins: Whether to look among a molecule's higher spins too.
    """
    if isinstance(hamiltonian, MappedHamiltonian):
        sector, mapping = split_sector(sector)
        unmapped = start.map_state(mapping.inverse)
        survey = survey_start(hamiltonian.parent, sector, unmapped, compares_spins=compares_spins)
        is_kept = survey.start is unmapped
        return survey._replace(start=start if is_kept else survey.start.map_state(mapping))
    if isinstance(hamiltonian, SparseMatrix):
        energy, _ = find_sparse_level(hamiltonian)
        return Survey(start, energy)
    if isinstance(hamiltonian, OracleMatrix):
        matrix = hamiltonian.read_small_matrix()
        if matrix is None:
            return Survey(start)
        energies, _ = solve_krylov(matrix, _draw_vector(matrix.shape[0]), _ORACLE_VECTORS)
        return Survey(start, float(energies[0]))
    is_whole = all(isinstance(operator, LeadingRows) for operator in sector.operators)
    if isinstance(hamiltonian, HermitianMatrix) and is_whole and not sector.eigenspaces:
        return _survey_matrix(hamiltonian.entries, start)
    return _survey_terms(hamiltonian, sector, start, compares_spins)


def _draw_vector(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=size)


def _survey_matrix(matrix: np.ndarray, start: Start) -> Survey:
    """Compare the Krylov space of the start with that of a random vector."""
    size = len(matrix)
    energies, vectors = solve_krylov(matrix, _draw_vector(size), _KRYLOV_VECTORS)
    lowest = vectors[:, 0]
    kept = Survey(start, float(energies[0]))
    amplitudes = start.state.to_vector()
    given = np.real_if_close(amplitudes[:size])
    if abs(np.vdot(lowest, given)) ** 2 >= _LEAST_WEIGHT:
        return kept
    # If the level is degenerate, the start may have its weight on another of its states.
    reached, states = solve_krylov(matrix, given, _KRYLOV_VECTORS)
    is_as_low = reached <= energies[0] + _ROUNDING * (np.ptp(energies) + abs(energies[0]))
    if np.linalg.norm(given.conj() @ states[:, is_as_low]) ** 2 >= _LEAST_WEIGHT:
        return kept
    vector = np.zeros(len(amplitudes), dtype=complex)
    vector[:size] = lowest
    description = "the lowest state of a Krylov space, which the mean field misses"
    state = State(start.state.num_qubits, description, vector=vector)
    return kept._replace(start=Start(state, Origin.TOOLKIT))


def _survey_terms(
    hamiltonian: Hamiltonian, sector: Sector, start: Start, compares_spins: bool
) -> Survey:
    """Run a quick CI near the start, and one in every symmetry if that leaves a doubt."""
    constant, terms = hamiltonian.split_terms()
    state = start.state
    selectable = drop_qubit_spin(sector)
    quick = solve_small_ci(terms, state, selectable)
    energies = []
    if quick is not None and selectable == sector:
        energies.append(constant + float(quick.energies[0]))
    if isinstance(hamiltonian, ElectronicHamiltonian) and quick is not None:
        if state.gates is not None:
            energies.append(find_correlated_energy(hamiltonian, sector))
        elif _stands_alone(terms, sector, state, quick):
            return Survey(start, min(energies))

    if quick is None or _find_missing_weight(terms, selectable, quick) > _HOPELESS:
        return Survey(_follow_mean_field(hamiltonian, sector, start), min(energies, default=None))

    frame = Frame(terms, state.likeliest)
    narrowed = _narrow_sector(hamiltonian, sector, state)
    levels = _search(frame, narrowed)
    if not levels:
        return Survey(start, min(energies, default=None))
    other_spin = None
    if compares_spins and levels[0].error < _SPIN_SPLITTING:
        other_spin = _find_lower_spin(frame, sector, levels[0], constant)
    # A start of no pure spin would lead to the level of the other spin.
    leaves_sector = other_spin is not None and not lies_in_sector(state, sector)
    weight = 0.0 if leaves_sector else _find_lowest_weight(state, levels, doubt=0)
    if weight < _SAFE_WEIGHT and (leaves_sector or _can_overrule(hamiltonian, start, levels[0])):
        # A start must be neither kept nor given up for a small CI's error, so a large one decides.
        if levels[0].error:
            levels = _search(frame, narrowed, _LARGEST) or levels
        if leaves_sector or _find_lowest_weight(state, levels, _DOUBT) < _LEAST_WEIGHT:
            start = _start_from_level(frame, levels)
    elif weight < _LEAST_WEIGHT:
        start = _follow_mean_field(hamiltonian, sector, start)
    energies += [constant + level.energy for level in levels]
    return Survey(start, min(energies), other_spin)


def _stands_alone(terms: Terms, sector: Sector, state: State, quick: Expansion) -> bool:
    """Tell whether a determinant of electrons is clearly the leading one of the ground state.

    It must dominate the quick CI. And to move one electron, or to flip its spin, must cost more
    than the whole correlation energy, so that no other symmetry or spin can catch up.
    """
    if not state.is_basis_state or _compute_weights(state, quick)[0] < _DOMINANT:
        return False
    search = SelectedCI(terms[terms.x.sum(axis=1) == 0], None)
    size = terms.num_qubits
    total = Sector.containing(state.likeliest, [NumberOperator.on(range(size))])
    seeds = list_nearby_seeds(search, state.likeliest, total if sector.counts else Sector(), size)
    own, *others = search.compute_diagonal(seeds)
    return bool(min(others, default=math.inf) - own > own - quick.energies[0])


def _find_missing_weight(terms: Terms, sector: Sector, ci: Expansion) -> float:
    search = SelectedCI(terms, sector)
    _, missing = search.estimate_errors(ci.states, ci.vectors[:, :1], ci.energies[:1])
    return float(missing[0])


def _narrow_sector(hamiltonian: Hamiltonian, sector: Sector, state: State) -> Sector:
    """Keep one member of each multiplet of isotropic spins, unless the start has others too."""
    narrowed = fix_multiplet_member(hamiltonian, sector)
    return narrowed if narrowed is sector or lies_in_sector(state, narrowed) else sector


def _search(frame: Frame, sector: Sector, factor: int = 1) -> list[Level]:
    """Return the lowest levels of each symmetry, or none if the sector is too large for that."""
    size = factor * count_quick_states(frame.terms)
    count = 1 if sector.counts else _VALLEYS
    try:
        return find_ci_levels(frame.terms, sector, frame.centre, count, size)
    except TooLargeError:
        return []


def _compute_weights(state: State, ci: Expansion) -> np.ndarray:
    """Return a state's weight on each level of a CI."""
    return np.abs(state.find_amplitudes(ci.states).conj() @ ci.vectors) ** 2


def _find_lowest_weight(state: State, levels: list[Level], doubt: float) -> float:
    """Return a state's weight on the levels that lie within a share of its error of the lowest."""
    if state.factors is None:  # Nothing speaks against a state whose amplitudes are out of reach.
        return 1.0
    lowest = levels[0]
    weights = {}
    for level in levels:
        if level.estimate - lowest.estimate <= lowest.resolution + doubt * lowest.error:
            # A CI lists only a few of its levels, and may have more of this energy.
            places = np.flatnonzero(np.abs(level.ci.energies - level.energy) <= level.resolution)
            for place, weight in zip(
                places, _compute_weights(state, level.ci)[places], strict=True
            ):
                weights[level.part, place] = weight
    return float(sum(weights.values()))


def _can_overrule(hamiltonian: Hamiltonian, start: Start, level: Level) -> bool:
    """Tell whether the CI holds most of a level, and puts it below the start's mean energy."""
    if level.missing > _MOST_MISSING:
        return False
    constant, _ = hamiltonian.split_terms()
    moments = start.moments or hamiltonian.moments(start.state)
    return moments is not None and moments[0] > constant + level.energy + level.resolution


def _start_from_level(frame: Frame, levels: list[Level]) -> Start:
    trial = cut_level(frame, levels, levels[0], ENOUGH)
    description = (
        f"{describe_determinants(len(trial.states))} of the lowest state in a selected CI, which "
        "the mean field misses"
    )
    return Start(trial.to_state(frame.terms.num_qubits, description), Origin.TOOLKIT)


def _follow_mean_field(hamiltonian: Hamiltonian, sector: Sector, start: Start) -> Start:
    """Leave a molecule's determinant for a lower one of the same spin, if there is one."""
    if not isinstance(hamiltonian, ElectronicHamiltonian) or not start.state.is_basis_state:
        return start
    spins = [space.spin for space in sector.eigenspaces if isinstance(space, ElectronSpin)]
    if not survives_rotation(sector) or spins != [hamiltonian.stated_spin]:
        return start
    return find_lower_determinant(hamiltonian.integrals, start.state) or start


def _find_lower_spin(
    frame: Frame, sector: Sector, own: Level, constant: float
) -> tuple[int, float] | None:
    """Return the higher 2S of least variational energy with that energy, if it is below a level.

    The energy need not be monotonic in the spin: B2 has a quintet below its singlets. So the search
    ends only after two spins in a row that are no lower.
    """
    (spin,) = (space for space in sector.eigenspaces if isinstance(space, ElectronSpin))
    others = tuple(space for space in sector.eigenspaces if space is not spin)
    alpha, beta, *parities = sector.values
    found = None
    least = own.energy - own.resolution
    misses = 0
    while misses < 2:
        spin = replace(spin, spin=spin.spin + 2)
        more = (alpha + beta + spin.spin) // 2
        fewer = more - spin.spin
        if fewer < 0 or more > len(spin.alpha):
            break
        higher = Sector(sector.operators, (more, fewer, *parities), (spin, *others))
        levels = _search(frame, higher, _LARGER)
        energy = min((level.energy for level in levels), default=math.inf)
        misses += 1
        if energy < least:
            found = spin.spin, constant + energy
            least = energy
            misses = 0
    return found
