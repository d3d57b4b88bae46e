"""Starts for single levels: the heaviest determinants of each in a selected CI."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.classical._ground_start import find_ground_start
from qpe_toolkit.classical._selected_ci import Expansion, Orbits, SelectedCI
from qpe_toolkit.classical._symmetry_search import Level, drop_qubit_spin, find_ci_levels
from qpe_toolkit.classical.electrons._electron_start import rotate_to_mean_field, survives_rotation
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, Factor, as_bits, make_mask
from qpe_toolkit.gates.states._sparse_preparation import prepare_sparse
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian, split_sector
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.sectors._eigenspaces import PauliEigenspace, QubitSpin
from qpe_toolkit.hamiltonians.sectors._invariance import is_isotropic
from qpe_toolkit.hamiltonians.sectors._of_sites import fix_least_magnetization
from qpe_toolkit.hamiltonians.sectors._states import SectorSpace
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian

#: A smaller amplitude is what an iterative solver leaves of a zero.
NEGLIGIBLE = 1e-10
#: The CI has so many dimensions for every two levels, so that they come in the right order.
_SMALLEST_CI = 512
#: It has so many for each determinant that is kept. Only then are the right ones kept.
_CI_PER_KEPT = 8
#: It has at most so many, which takes about a minute and a gigabyte.
_LARGEST_CI = 3000
#: Where the toolkit chooses, it has at most so many, which takes about a second for each symmetry.
_LARGEST_AUTOMATIC_CI = 1024
#: A start that the toolkit chooses has so many determinants, or so many orbits of a translation.
_DETERMINANTS = 64
#: A start for the lowest level takes no more once they hold so much of the CI's state.
ENOUGH = 0.8
#: The order of the levels is in doubt if perturbation theory puts so much of one outside the CI.
#: For magnets the true share is some ten times as large.
_MOST_MISSING = 0.05
#: A lower level with less weight than this on the kept determinants is not projected out. It can
#: do no harm, and the start would lose weight on its own level.
_HARMLESS = 1e-3
#: Nor are lower levels projected out if that leaves less than this share of the weight.
_LEAST_LEFT = 0.25


class Frame(NamedTuple):
    """A basis of determinants.

    Attributes:
        terms: H in this basis, without its identity term.
        centre: The determinant near which the lowest level is expected.
        rotation: The circuit from this basis to the problem's, if they differ.
    """

    terms: Terms
    centre: int
    rotation: QuantumCircuit | None = None


class Trial(NamedTuple):
    """A sum of determinants that stands for a level.

    Attributes:
        states: The determinants.
        amplitudes: Their amplitudes.
        rotation: The circuit from their basis to the problem's, if those differ.
        energy: The mean energy, without the identity term.
        weight: About how much weight it has on the level.
        weight_below: The most that it has on a lower level of the CI.
        is_in_doubt: Whether the CI cannot tell the level's place among the others.
    """

    states: np.ndarray
    amplitudes: np.ndarray
    rotation: QuantumCircuit | None = None
    energy: float = 0.0
    weight: float = 1.0
    weight_below: float = 0.0
    is_in_doubt: bool = False

    def describe(self, level: int) -> str:
        """Say where the state comes from."""
        return f"{describe_determinants(len(self.states))} of level {level} in a selected CI"

    def to_state(self, num_qubits: int, description: str) -> State:
        """Return the state on the problem's qubits."""
        bits = as_bits(self.states, num_qubits)
        if self.rotation is not None:
            gates = prepare_sparse(bits, self.amplitudes).compose(self.rotation)
            return State(num_qubits, description, gates=gates)
        if len(bits) == 1:
            return State.from_bits(bits[0], description)
        order = np.argsort(self.states)
        amplitudes = self.amplitudes[order].astype(complex)
        factor = Factor(np.arange(num_qubits), self.states[order], amplitudes)
        return State(num_qubits, description, product=[factor])


def find_level_starts(hamiltonian: Hamiltonian, sector: Sector, count: int) -> list[State]:
    """Return a start in the sector for each of the lowest distinct levels of a selected CI."""
    if isinstance(hamiltonian, MappedHamiltonian):
        unmapped, mapping = split_sector(sector)
        return list(map(mapping.map_state, find_level_starts(hamiltonian.parent, unmapped, count)))
    frames = list_frames(hamiltonian, sector)
    if not len(frames[0].terms):
        trials = [_take_any_state(hamiltonian, sector)]
    else:
        searched = fix_multiplet_member(hamiltonian, sector)
        size = min(_SMALLEST_CI * (1 + count // 2), _LARGEST_AUTOMATIC_CI)
        in_each_frame = []
        for frame in frames:
            levels = find_ci_levels(frame.terms, searched, frame.centre, count, size, distinct=True)
            in_each_frame.append([cut_level(frame, levels, level) for level in levels[:count]])
        # The levels of two frames cannot be matched, so one frame gives them all.
        trials = min(in_each_frame, key=lambda row: (-len(row), sum(t.energy for t in row)))
    size = hamiltonian.num_qubits
    return [trial.to_state(size, trial.describe(level)) for level, trial in enumerate(trials)]


def find_trial(hamiltonian: Hamiltonian, sector: Sector, level: int, determinants: int) -> Trial:
    """Find a level in each frame, and return the sum of determinants with the least energy.

    Degenerate levels count one by one.
    """
    wanted = max(_CI_PER_KEPT * determinants, _SMALLEST_CI * (1 + level // 2))
    size = min(wanted, _LARGEST_CI)
    trials = []
    num_levels = 0
    for frame in list_frames(hamiltonian, sector):
        if not len(frame.terms):
            num_levels = 1
            trials = [_take_any_state(hamiltonian, sector)][level:]
            break
        levels = find_ci_levels(frame.terms, sector, frame.centre, level + 1, size)
        num_levels = max(num_levels, len(levels))
        if level < len(levels):
            rows = _choose_heaviest(levels[level], levels[level].part, determinants)
            if not len(rows):
                # Only the symmetries that the sector fixes must be kept.
                rows = _choose_heaviest(levels[level], sector, determinants)
            if len(rows):
                trials.append(_make_trial(frame, levels, levels[level], rows))
    if level >= num_levels:
        raise ValueError(
            f"level must be below {num_levels}, the number of states found; got {level}"
        )
    if not trials:
        symmetry = "spin" if Orbits(sector).order == 1 else "symmetry"
        raise ValueError(
            f"this level's {symmetry} takes more than {determinants} determinants; allow more"
        )
    # A frame in which the order of the levels is sure comes first.
    return min(trials, key=lambda trial: (trial.is_in_doubt, trial.energy))


def find_lowest_trial(hamiltonian: Hamiltonian, sector: Sector) -> Trial | None:
    """Return a few determinants of a sector's lowest level, or None if the CI finds no state."""
    trials = []
    for frame in list_frames(hamiltonian, sector):
        if not len(frame.terms):
            return _take_any_state(hamiltonian, sector)
        searched = fix_multiplet_member(hamiltonian, sector)
        levels = find_ci_levels(frame.terms, searched, frame.centre, 1, _SMALLEST_CI)
        trials += [cut_level(frame, levels, level, ENOUGH) for level in levels[:1]]
    return max(trials, key=lambda trial: trial.weight, default=None)


def cut_level(frame: Frame, levels: list[Level], level: Level, enough: float = 1.0) -> Trial:
    """Keep a modest number of a level's determinants, and no more than hold ``enough`` weight."""
    orbits = Orbits(drop_qubit_spin(level.part))
    longest = int(np.bincount(orbits.label(level.ci.states)).max())
    most = max(_DETERMINANTS * orbits.order, longest)
    return _make_trial(frame, levels, level, _choose_heaviest(level, level.part, most, enough))


def cut_to_size(frame: Frame, levels: list[Level], level: Level, most: int) -> Trial | None:
    """Keep so many determinants of a level, or return None if its symmetry needs more."""
    rows = _choose_heaviest(level, level.part, most)
    return _make_trial(frame, levels, level, rows) if len(rows) else None


def list_frames(hamiltonian: Hamiltonian, sector: Sector) -> list[Frame]:
    """Return the bases in which to look for determinants. The problem's own comes first."""
    size = hamiltonian.num_qubits
    if size > MAX_INDEXED_QUBITS:
        raise TooLargeError(
            f"a selected CI takes up to {MAX_INDEXED_QUBITS} qubits, got {size}; "
            "choose an active space"
        )
    _, terms = hamiltonian.split_terms()
    centre = find_ground_start(hamiltonian).state.likeliest or _fill_first_qubits(sector)
    frames = [Frame(terms, centre)]
    if not survives_rotation(sector):
        return frames
    # In a lattice's sites few determinants serve at a strong interaction, and in its orbitals at a
    # weak one.
    orbitals = rotate_to_mean_field(hamiltonian)
    if orbitals is not None:
        _, rotated = orbitals.hamiltonian.split_terms()
        frames.append(Frame(rotated, orbitals.start.state.likeliest, orbitals.rotation))
    elif not sector.operators and _has_field_along_x(terms):
        hadamards = QuantumCircuit(size)
        hadamards.h(range(size))
        frames.append(Frame(terms.exchange_x_and_z(), 0, hadamards))
    return frames


def add_chosen_electrons(hamiltonian: Hamiltonian, sector: Sector) -> Sector:
    """Fix the α and β electrons of the default start, where the Hamiltonian leaves them open."""
    numbers = hamiltonian.symmetries.spin_numbers
    if not numbers or len(sector.counts) == 2:
        return sector
    electrons = find_ground_start(hamiltonian).electrons
    if electrons is None:
        return sector
    pairs = zip(sector.operators, sector.values, strict=True)
    others = {operator: value for operator, value in pairs if operator not in sector.counts}
    return Sector((*numbers, *others), (*electrons, *others.values()), sector.eigenspaces)


def fix_multiplet_member(hamiltonian: Hamiltonian, sector: Sector) -> Sector:
    """Keep one magnetization of isotropic spins that has a member of each multiplet asked for."""
    if isinstance(hamiltonian, SiteHamiltonian):
        return fix_least_magnetization(hamiltonian, sector)
    if sector.counts or isinstance(hamiltonian, ElectronicHamiltonian):
        return sector
    # A parity or a string tells the members of a multiplet apart.
    has_strings = any(isinstance(space, PauliEigenspace) for space in sector.eigenspaces)
    _, terms = hamiltonian.split_terms()
    if sector.operators or has_strings or not is_isotropic(terms):
        return sector
    spins = [space.spin for space in sector.eigenspaces if isinstance(space, QubitSpin)]
    ones = (hamiltonian.num_qubits - max(spins, default=0)) // 2
    return sector.intersect(Sector((NumberOperator.on(range(hamiltonian.num_qubits)),), (ones,)))


def are_in_doubt(first: Level, second: Level) -> bool:
    """Tell whether the CI's errors could exchange two levels that it does not find degenerate."""
    if first.is_degenerate_with(second):
        return False
    return abs(first.estimate - second.estimate) < max(first.error, second.error)


def describe_determinants(count: int) -> str:
    """Say how many determinants there are."""
    noun = "determinants" if count > 1 else "determinant"
    return f"{count:,} {noun}"


def _has_field_along_x(terms: Terms) -> bool:
    return bool(((terms.weights == 1) & ~terms.z.any(axis=1)).any())


def _fill_first_qubits(sector: Sector) -> int:
    """Stand in for the likeliest basis state of a start whose amplitudes are out of reach."""
    return sum(int(make_mask(number.qubits[:count])) for number, count in sector.counts.items())


def _take_any_state(hamiltonian: Hamiltonian, sector: Sector) -> Trial:
    """Return a state of the sector, for a constant Hamiltonian."""
    first = np.array([_fill_first_qubits(sector)], dtype=np.uint64)
    if not sector.eigenspaces and sector.holds(first).all():
        return Trial(first, np.ones(1))
    space = SectorSpace.from_sector(sector, hamiltonian.num_qubits)
    vector = space.basis[:, [0]].toarray().ravel()
    rows = np.flatnonzero(np.abs(vector) > NEGLIGIBLE)
    return Trial(space.states[rows], vector[rows])


def _choose_heaviest(level: Level, sector: Sector, most: int, enough: float = 1.0) -> np.ndarray:
    """Return the places of a level's heaviest determinants in its CI, in whole orbits."""
    weights = np.abs(level.vector) ** 2
    is_present = weights > NEGLIGIBLE**2
    if drop_qubit_spin(sector) != sector:
        return np.flatnonzero(is_present)
    orbits = Orbits(sector).label(level.ci.states)
    sizes = np.bincount(orbits, is_present)
    orbit_weights = np.bincount(orbits, weights)
    chosen = []
    room = most
    held = 0.0
    for orbit in np.argsort(-orbit_weights / np.maximum(sizes, 1), kind="stable"):
        if 0 < sizes[orbit] <= room and held < enough:
            chosen.append(orbit)
            room -= sizes[orbit]
            held += orbit_weights[orbit]
    return np.flatnonzero(np.isin(orbits, chosen) & is_present)


def _make_trial(frame: Frame, levels: list[Level], level: Level, rows: np.ndarray) -> Trial:
    """Cut a level down to some determinants, and take the lower levels out of what is left."""
    lower = _list_lower_vectors(level.ci, level.place)[rows]
    amplitudes = level.vector[rows] / np.linalg.norm(level.vector[rows])
    overlaps = lower.conj().T @ lower + _HARMLESS * np.eye(lower.shape[1])
    cleaned = amplitudes - lower @ np.linalg.solve(overlaps, lower.conj().T @ amplitudes)
    if np.linalg.norm(cleaned) ** 2 > _LEAST_LEFT:
        amplitudes = cleaned / np.linalg.norm(cleaned)
    states = level.ci.states[rows]
    matrix = SelectedCI(frame.terms, None).build_matrix(states)
    others = [other for other in levels if other is not level]
    return Trial(
        states=states,
        amplitudes=amplitudes,
        rotation=frame.rotation,
        energy=float(np.vdot(amplitudes, matrix @ amplitudes).real),
        weight=abs(np.vdot(level.vector[rows], amplitudes)) ** 2 * (1 - level.missing),
        weight_below=float((np.abs(amplitudes.conj() @ lower) ** 2).max(initial=0)),
        is_in_doubt=level.missing > _MOST_MISSING or any(are_in_doubt(level, o) for o in others),
    )


def _list_lower_vectors(ci: Expansion, place: int) -> np.ndarray:
    """Return the levels below one. A level that is nearly degenerate with it is not lower."""
    margin = 1e-3 * (ci.energies[place] - ci.energies[0]) + NEGLIGIBLE * np.abs(ci.energies).max()
    return ci.vectors[:, ci.energies < ci.energies[place] - margin]
