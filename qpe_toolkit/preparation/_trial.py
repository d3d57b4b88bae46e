"""A sum of determinants from a selected CI, for a stretched bond or an excited state."""

import math
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._ground_start import find_ground_start
from qpe_toolkit.classical._selected_ci import Expansion, SelectedCI
from qpe_toolkit.classical._start import Start
from qpe_toolkit.classical.electrons._electron_start import rotate_to_mean_field
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, as_bits, make_mask
from qpe_toolkit.gates.states._sparse_preparation import prepare_sparse
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._spin import label_configurations
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.preparation._ci_state import NEGLIGIBLE, describe_determinants
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian
from qpe_toolkit.problems._state_input import ORIGIN

#: The CI has so many determinants for each that is kept. Only then are the right ones kept.
_CI_PER_KEPT = 8
#: It has at least so many for every two levels, so that they come in the right order.
_SMALLEST_CI = 512
#: It has at most so many, which takes about a minute and a gigabyte.
_LARGEST_CI = 3000
#: With many terms it is smaller still, so that determinants times terms stay below this.
_MAX_WORK = 10**8
#: A lower level with more weight may be reported instead. This is half the default ``min_weight``.
_CONTAMINATION = 0.01


class _Frame(NamedTuple):
    """A basis of determinants, and how a state of them gets onto the problem's qubits.

    Attributes:
        operator: H in this basis.
        centre: The determinant from which the search begins.
        sector: The sector that it stays in, if any.
        pure_spin: Whether it keeps to the least total spin of that sector.
        kept_qubits: The qubits that the problem has. The others were tapered.
        rotation: The circuit from these orbitals to the problem's, if they differ.
    """

    operator: Hamiltonian
    centre: int
    sector: Sector | None
    pure_spin: bool
    kept_qubits: np.ndarray
    rotation: QuantumCircuit | None = None


class _Trial(NamedTuple):
    """The heaviest determinants of a level.

    Attributes:
        frame: The basis of the determinants.
        ci: The selected CI that found the level.
        rows: The places of the kept determinants in the CI.
        energy: The mean energy of their sum, or infinity if none could be kept.
    """

    frame: _Frame
    ci: Expansion
    rows: np.ndarray
    energy: float


@track_progress("finding a trial state")
def trial_state(
    problem: HamiltonianLike, *, determinants: int = 64, level: int = 0
) -> QuantumCircuit:
    r"""Return a circuit for a sum of determinants with much weight on one level.

    $$|\psi\rangle = \sum_{k=1}^{K} c_k |D_k\rangle$$

    A selected configuration interaction (CI) finds the level among a few hundred determinants, and
    the heaviest are kept. That is a start for stretched bonds and for excited states. Its energy is
    not returned: the energy comes from phase estimation. The circuit has about $K$ times the qubits
    in gates. For electrons that are not in Hartree-Fock orbitals, the determinants may be those of
    the mean field's orbitals, and the circuit then ends with Givens rotations. For spins they are
    basis states.

    Args:
        problem: The Hamiltonian: a `Problem`, whose electrons are kept, or any Pauli sum or matrix.
        determinants: The most determinants $K$. Those that differ only in the spins of their open
            shells are kept together, so the total spin stays pure.
        level: Which state, from 0 for the lowest. Only states of the problem's spin count, which is
            $S = |N_\alpha - N_\beta| / 2$, and degenerate ones count one by one. In unrestricted
            orbitals, and without electrons, the states of every spin count. A tapered problem has
            only the levels of its symmetry sector.

    Returns:
        The circuit, in plain gates. Any call takes it as its ``state``.

    Raises:
        TooLargeError: There are more than 63 qubits.

    References:
        - Huron, Malrieu and Rancurel, J. Chem. Phys. 58, 5745 (1973).
        - Tubman et al., Postponing the orthogonality catastrophe: efficient state preparation for
          electronic structure simulations on quantum devices, arXiv:1809.05523.
        - Gleinig and Hoefler, An efficient algorithm for sparse quantum state preparation, Design
          Automation Conference (2021).

    >>> from qpe_toolkit import estimate_energy, example
    >>> singlet = trial_state(example("h2"), level=1)
    >>> round(estimate_energy(example("h2"), singlet, precision=1e-3, seed=1).energy, 2)
    -0.17
    """
    operator = as_hamiltonian(problem)
    determinants = require_integer("determinants", determinants)
    level = require_integer("level", level, least=0)
    if operator.num_qubits > MAX_INDEXED_QUBITS:
        raise TooLargeError(
            f"a selected CI takes up to {MAX_INDEXED_QUBITS} qubits, got {operator.num_qubits}; "
            "choose an active space"
        )
    frame, ci, rows, _ = _find_lowest_trial(operator, determinants, level)
    if not len(rows):
        raise ValueError(
            f"this level's spin takes more than {determinants} determinants; allow more"
        )
    amplitudes = ci.vectors[rows, level] / np.linalg.norm(ci.vectors[rows, level])
    _warn_of_lower_levels(ci, rows, amplitudes, level)
    bits = as_bits(ci.states[rows], frame.operator.num_qubits)
    circuit = prepare_sparse(bits[:, frame.kept_qubits], amplitudes)
    if frame.rotation is not None:
        circuit.compose(frame.rotation, inplace=True)
    circuit.metadata[ORIGIN] = (
        f"{describe_determinants(len(rows))} of level {level} in a selected CI"
    )
    return circuit


def _find_lowest_trial(operator: Hamiltonian, determinants: int, level: int) -> _Trial:
    """Find the level in each frame, and return the sum of determinants with the least energy."""
    trials = []
    num_levels = 0
    for frame in _list_frames(operator):
        ci = _expand(frame, determinants, level)
        if ci is None:
            continue
        num_levels = max(num_levels, len(ci.energies))
        if level < len(ci.energies):
            rows = _choose_heaviest(ci, frame, determinants, level)
            trials.append(_Trial(frame, ci, rows, _compute_energy(ci, rows, level)))
    if not trials:
        raise ValueError(
            f"level must be below {num_levels}, the number of states found; got {level}"
        )
    return min(trials, key=lambda trial: trial.energy)


def _list_frames(operator: Hamiltonian) -> list[_Frame]:
    """Return the bases in which to look for determinants."""
    if isinstance(operator, TaperedHamiltonian) and operator.parent and operator.determinants:
        untapered = operator.determinants
        frame = _Frame(
            operator=operator.parent,
            centre=untapered.reference,
            sector=untapered.sector,
            pure_spin=untapered.pure_spin,
            kept_qubits=untapered.list_kept_qubits(operator.parent.num_qubits),
        )
        return [frame]
    # In a lattice's sites few determinants serve at a strong interaction, and in its orbitals at a
    # weak one.
    frames = [_centre_on_start(operator, find_ground_start(operator))]
    orbitals = rotate_to_mean_field(operator)
    if orbitals is not None:
        frame = _centre_on_start(orbitals.hamiltonian, orbitals.start)
        frames.append(frame._replace(rotation=orbitals.rotation))
    return frames


def _centre_on_start(operator: Hamiltonian, start: Start) -> _Frame:
    """Return the frame around the start of the energy calls."""
    symmetries = operator.symmetries
    sector = operator.sector
    if start.electrons is not None and symmetries.spin_numbers:
        sector = Sector(symmetries.spin_numbers, start.electrons)
    centre = start.state.likeliest
    if centre == 0:
        centre = _fill_first_qubits(operator.sector)
    return _Frame(operator, centre, sector, symmetries.total_spin, np.arange(operator.num_qubits))


def _expand(frame: _Frame, determinants: int, level: int) -> Expansion | None:
    """Return the selected CI in a frame."""
    centre = frame.centre
    constant, terms = frame.operator.split_terms()
    if not len(terms):
        return Expansion(np.array([centre], dtype=np.uint64), np.array([constant]), np.ones((1, 1)))
    wanted = max(_CI_PER_KEPT * determinants, _SMALLEST_CI * (1 + level // 2))
    limit = max(_CI_PER_KEPT, min(wanted, _LARGEST_CI, _MAX_WORK // len(terms)))
    search = SelectedCI(terms, frame.sector, pure_spin=frame.pure_spin)
    ci = search.solve(centre, limit, level + 1)
    if ci is None:
        return None
    return ci._replace(energies=ci.energies + constant)


def _fill_first_qubits(sector: Sector | None) -> int:
    """Stand in for the likeliest basis state of a start whose amplitudes are out of reach."""
    if sector is None:
        return 0
    return sum(int(make_mask(number.qubits[:count])) for number, count in sector.counts.items())


def _choose_heaviest(ci: Expansion, frame: _Frame, determinants: int, level: int) -> np.ndarray:
    """Return the places of a level's heaviest determinants in the CI."""
    weights = np.abs(ci.vectors[:, level]) ** 2
    is_present = weights > NEGLIGIBLE**2
    # Determinants are kept in groups. A pure spin needs all those of a configuration.
    spin_qubits = frame.operator.spin_qubits
    if frame.pure_spin and spin_qubits is not None:
        groups = label_configurations(ci.states, spin_qubits)
    else:
        groups = np.arange(len(ci.states))
    sizes = np.bincount(groups, is_present)
    mean_weights = np.bincount(groups, weights) / np.maximum(sizes, 1)
    chosen = []
    room = determinants
    for group in np.argsort(-mean_weights, kind="stable"):
        if 0 < sizes[group] <= room:
            chosen.append(group)
            room -= sizes[group]
    return np.flatnonzero(np.isin(groups, chosen) & is_present)


def _compute_energy(ci: Expansion, rows: np.ndarray, level: int) -> float:
    """Return the mean energy of a level that is cut down to some determinants."""
    if not len(rows):
        return math.inf
    weights = np.abs(ci.vectors[rows].conj().T @ ci.vectors[rows, level]) ** 2
    return float(weights @ ci.energies / weights.sum())


def _warn_of_lower_levels(
    ci: Expansion, rows: np.ndarray, amplitudes: np.ndarray, level: int
) -> None:
    # A level that is nearly degenerate with the wanted one does not count as lower.
    margin = 1e-3 * (ci.energies[level] - ci.energies[0])
    is_lower = ci.energies < ci.energies[level] - margin
    weights = np.abs(amplitudes.conj() @ ci.vectors[rows][:, is_lower]) ** 2
    weight = weights.max(initial=0)
    if weight > _CONTAMINATION:
        warn(
            f"the trial state has a weight of about {weight:.2g} on a level below level {level}, "
            "which an energy call may report instead; allow more determinants, or raise min_weight"
        )
