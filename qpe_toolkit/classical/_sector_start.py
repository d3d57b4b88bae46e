"""The start of a problem whose sector was chosen.

The usual start serves if it lies in the sector, as it does where only numbers are fixed. A total
spin has a product state that needs few gates at any size. Otherwise the start comes from a selected
CI, or by projection.
"""

import contextlib
import math

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.classical._cluster_start import find_cluster_start
from qpe_toolkit.classical._ground_start import find_ground_start, find_product_state
from qpe_toolkit.classical._level_starts import find_lowest_trial
from qpe_toolkit.classical._partition import pair_antiparallel_spins
from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.classical.electrons._determinants import find_restricted_determinant
from qpe_toolkit.classical.sites._site_start import find_site_start
from qpe_toolkit.gates.states._factors import MAX_INDEXED_QUBITS, Factor
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, PauliSum
from qpe_toolkit.hamiltonians._mapped import MappedHamiltonian, split_sector
from qpe_toolkit.hamiltonians._sector import NumberOperator, Sector
from qpe_toolkit.hamiltonians.electronic._hamiltonian import ElectronicHamiltonian
from qpe_toolkit.hamiltonians.sectors._eigenspaces import ElectronSpin, QubitSpin
from qpe_toolkit.hamiltonians.sectors._of_sites import align_with_field
from qpe_toolkit.hamiltonians.sectors._projection import lies_in_sector, project_state
from qpe_toolkit.hamiltonians.sectors._states import count_candidates, list_states
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian

#: A sum of determinants is trusted if the CI gives it so much weight on the lowest level.
_GOOD_TRIAL = 0.5
#: A product with so much weight on that sum is taken in its place, since it has far fewer gates.
_GOOD_PRODUCT = 0.3
#: So much will do where the sum takes many gates.
_FAIR_PRODUCT = 0.1
#: So many are as much as a short phase estimation has.
_MANY_GATES = 10**4
#: A projection has a gate or two for each basis state. Where there is a product, one is tried only
#: among up to so many.
_MOST_PROJECTED = 2**16


@track_progress("finding a state")
def find_sector_start(hamiltonian: Hamiltonian, sector: Sector) -> Start:
    """Return a state in the sector, with weight on its lowest level."""
    if isinstance(hamiltonian, MappedHamiltonian):
        unmapped, mapping = split_sector(sector)
        return find_sector_start(hamiltonian.parent, unmapped).map_state(mapping)
    if isinstance(hamiltonian, SiteHamiltonian):
        sector = align_with_field(hamiltonian, sector)
    usual = _find_usual_start(hamiltonian, sector)
    has_only_numbers = not sector.num_parities and not sector.eigenspaces
    if has_only_numbers or (usual.state.is_basis_state and lies_in_sector(usual.state, sector)):
        return usual
    product = _find_spin_product(hamiltonian, sector)
    if product is not None and count_candidates(sector, hamiltonian.num_qubits) > _MOST_PROJECTED:
        return product
    if lies_in_sector(usual.state, sector):
        return usual

    size = hamiltonian.num_qubits
    if size > MAX_INDEXED_QUBITS:
        raise TooLargeError(
            f"a start in this sector can be found on up to {MAX_INDEXED_QUBITS} qubits, got "
            f"{size}; at this size choose only electrons, a magnetization or a total spin"
        )
    trial = find_lowest_trial(hamiltonian, sector)
    states = []
    if product is not None:
        states.append(product.state)
    if trial is not None:
        states.append(trial.to_state(size, trial.describe(0)))
        if trial.weight >= _GOOD_TRIAL:
            return _choose_leaner(product, states[-1])
    with contextlib.suppress(TooLargeError):
        projected, _ = project_state(usual.state, sector)
        states += [] if projected is None else [projected]
    if not states:
        raise TooLargeError("no start was found in so large a sector; give a state that lies in it")
    return Start(min(states, key=lambda state: _find_mean(hamiltonian, state)), Origin.TOOLKIT)


def _find_usual_start(hamiltonian: Hamiltonian, sector: Sector) -> Start:
    """Return the mean field's start, with the sector's numbers."""
    if isinstance(hamiltonian, SiteHamiltonian):
        return Start(find_site_start(hamiltonian, sector), Origin.TOOLKIT)
    if hamiltonian.sector is not None or not sector.counts:
        return find_ground_start(hamiltonian)
    _, terms = hamiltonian.split_terms()
    qubits = PauliSum(hamiltonian.pauli_sum) if hamiltonian.matrix_size else hamiltonian
    return Start(find_cluster_start(terms, find_product_state(qubits), sector), Origin.TOOLKIT)


def _find_spin_product(hamiltonian: Hamiltonian, sector: Sector) -> Start | None:
    """Return a state of the sector's total spin with few gates, if that is all that it fixes."""
    if len(sector.eigenspaces) != 1 or sector.num_parities:
        return None
    (space,) = sector.eigenspaces
    if isinstance(space, QubitSpin):
        return _build_valence_bonds(hamiltonian, sector, space.spin)
    if isinstance(space, ElectronSpin) and isinstance(hamiltonian, ElectronicHamiltonian):
        alpha, beta = sector.values
        if abs(alpha - beta) == space.spin:
            return find_restricted_determinant(hamiltonian.integrals)
    return None


def _build_valence_bonds(hamiltonian: Hamiltonian, sector: Sector, spin: int) -> Start | None:
    """Pair all but 2S qubits into singlets. The others are symmetric, and so have the spin S."""
    size = hamiltonian.num_qubits
    _, terms = hamiltonian.split_terms()
    pairs = pair_antiparallel_spins(terms, (size - spin) // 2)
    singlet = np.array([0, 1, -1, 0]) / math.sqrt(2)
    factors = [Factor.from_vector(pair, singlet) for pair in pairs]
    unpaired = np.setdiff1d(np.arange(size), pairs)
    ones = sum(sector.counts.values()) - len(pairs) if sector.counts else 0
    if ones in (0, spin):
        spinor = np.eye(2)[min(ones, 1)]
        factors += [Factor.from_vector(qubit, spinor) for qubit in unpaired[:, None]]
    elif spin <= MAX_INDEXED_QUBITS and math.comb(spin, ones) <= _MOST_PROJECTED:
        states = list_states(Sector((NumberOperator.on(range(spin)),), (ones,)), spin)
        factors.append(Factor(unpaired, states, np.full(len(states), len(states) ** -0.5)))
    else:
        return None
    description = f"a product of singlet pairs, with {spin} of the {size} spins left parallel"
    return Start(State(size, description, product=factors), Origin.TOOLKIT)


def _choose_leaner(product: Start | None, summed: State) -> Start:
    """Take a product in place of a sum of determinants, if it has enough weight on that."""
    support = None if product is None else summed.find_support(_MOST_PROJECTED)
    if product is not None and support is not None:
        states, amplitudes = support
        weight = abs(np.vdot(product.state.find_amplitudes(states), amplitudes)) ** 2
        if weight >= (_FAIR_PRODUCT if summed.num_gates > _MANY_GATES else _GOOD_PRODUCT):
            return product
    return Start(summed, Origin.TOOLKIT)


def _find_mean(hamiltonian: Hamiltonian, state: State) -> float:
    """Return ⟨H⟩. A state that is too large for that counts as lower than any sum of a few."""
    moments = hamiltonian.moments(state)
    return -math.inf if moments is None else moments[0]
