"""A sum of determinants from a selected CI, for a stretched bond or an excited state."""

from qiskit import QuantumCircuit

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._level_starts import Trial, add_chosen_electrons, find_trial
from qpe_toolkit.gates.states._factors import as_bits
from qpe_toolkit.gates.states._sparse_preparation import prepare_sparse
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._mapped import split_mapping, split_sector
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.sectors._eigenspaces import ElectronSpin
from qpe_toolkit.hamiltonians.sectors._tapered_states import remove_tapered_qubits
from qpe_toolkit.problems._problem import (
    HamiltonianLike,
    Problem,
    as_hamiltonian,
    as_problem,
    find_sector,
    get_content,
    has_binding_sector,
)
from qpe_toolkit.problems._state_input import ORIGIN

#: A lower level with more weight may be reported instead. This is half the default ``min_weight``.
_CONTAMINATION = 0.01


@track_progress("finding a trial state")
def trial_state(
    problem: HamiltonianLike, *, determinants: int = 64, level: int = 0
) -> QuantumCircuit:
    r"""Return a circuit for a sum of determinants with much weight on one level.

    $$|\psi\rangle = \sum_{k=1}^{K} c_k |D_k\rangle$$

    A selected configuration interaction (CI) finds the level among a few hundred determinants of
    each symmetry, and the heaviest are kept. That is a start for stretched bonds and for excited
    states. Its energy is not returned: the energy comes from phase estimation. The circuit has
    about $K$ times the qubits in gates. For electrons that are not in Hartree-Fock orbitals, the
    determinants may be those of the mean field's orbitals, and the circuit then ends with Givens
    rotations. For spins they are basis states along Z or along X. A warning says if the CI is too
    small to be sure of the order of the levels.

    Args:
        problem: The Hamiltonian: a `Problem`, whose sector is kept, or any Pauli sum or matrix.
        determinants: The most determinants $K$. Those that a symmetry mixes are kept together, so
            a total spin or a momentum stays pure. A sector with a total spin of qubits takes all
            the basis states that it needs, however many.
        level: Which state, from 0 for the lowest. Only states of the problem's sector count, and
            degenerate ones count one by one. Electrons have $S = |N_\alpha - N_\beta| / 2$, unless
            the sector says otherwise or the orbitals are unrestricted. A tapered problem has only
            the levels of its symmetry sector.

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
    problem = as_problem(problem)
    determinants = require_integer("determinants", determinants)
    level = require_integer("level", level, least=0)
    searched, sector = _choose_search_space(problem)
    hamiltonian, mapping = split_mapping(searched)
    trial = find_trial(hamiltonian, sector, level, determinants)
    _warn_of_other_levels(trial, level)
    bits = as_bits(trial.states, hamiltonian.num_qubits)
    amplitudes = trial.amplitudes
    if trial.rotation is None:
        bits = mapping.map_bits(bits)
    given = as_hamiltonian(problem)
    if isinstance(given, TaperedHamiltonian) and given is not searched:
        bits, amplitudes = remove_tapered_qubits(given, bits, amplitudes)
    circuit = prepare_sparse(bits, amplitudes)
    if trial.rotation is not None:
        circuit = mapping.map_circuit(circuit.compose(trial.rotation))
    circuit.metadata[ORIGIN] = trial.describe(level)
    return circuit


def _choose_search_space(problem: Problem) -> tuple[Hamiltonian, Sector]:
    """Return the Hamiltonian in which to look for determinants, and their unmapped sector."""
    hamiltonian = as_hamiltonian(problem)
    numbers = get_content(problem).quantum_numbers
    sector, mapping = split_sector(find_sector(problem))
    unmapped, _ = split_mapping(hamiltonian.before_tapering)
    if not isinstance(hamiltonian, TaperedHamiltonian):
        sector = add_chosen_electrons(unmapped, sector)
    elif hamiltonian.parent is hamiltonian.before_tapering and hamiltonian.determinants:
        fixed = hamiltonian.determinants.sector
        sector = Sector(fixed.operators, fixed.values, sector.eigenspaces)
        hamiltonian = hamiltonian.before_tapering
    elif not has_binding_sector(problem) and not mapping.gates:
        return hamiltonian, Sector()
    elif hamiltonian.fixed_strings and hamiltonian.parent is hamiltonian.before_tapering:
        hamiltonian = hamiltonian.before_tapering
    else:
        raise ValueError(
            "the sector cannot be followed on these tapered qubits; make the state for the "
            "untapered problem, and then call taper(problem, state)"
        )
    admits_every_spin = numbers is not None and numbers.magnetization is not None
    return hamiltonian, sector if admits_every_spin else _add_least_spin(unmapped, sector)


def _add_least_spin(hamiltonian: Hamiltonian, sector: Sector) -> Sector:
    """Fix S = |S_z|, if H conserves the total spin and the sector leaves it open."""
    has_spin = any(isinstance(space, ElectronSpin) for space in sector.eigenspaces)
    if has_spin or not hamiltonian.symmetries.total_spin or len(sector.counts) != 2:
        return sector
    assert hamiltonian.spin_qubits is not None
    alpha, beta = sector.counts.values()
    least = ElectronSpin.on(abs(alpha - beta), hamiltonian.spin_qubits)
    return sector.intersect(Sector(eigenspaces=(least,)))


def _warn_of_other_levels(trial: Trial, level: int) -> None:
    if trial.weight_below > _CONTAMINATION:
        warn(
            f"the trial state has a weight of about {trial.weight_below:.2g} on a level below "
            f"level {level}, which an energy call may report instead; allow more determinants, or "
            "raise min_weight"
        )
    if trial.is_in_doubt:
        warn(
            "the selected CI is too small to be sure of the order of the levels, so the trial "
            f"state may belong to another than level {level}; allow more determinants, choose a "
            "sector, or call estimate_levels"
        )
