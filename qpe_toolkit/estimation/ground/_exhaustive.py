"""Design an exhaustive run, which hits each of the lowest levels of a sector.

Its unitary is the qubitization walk, or a matrix's exact exponential. Unlike a product formula,
those keep every symmetry of H, so no shot leaves the sector and no degenerate level is split.
"""

import math
from dataclasses import replace

import numpy as np

from qpe_toolkit.classical._start import Origin, Start
from qpe_toolkit.engines.spectral._subspace import DENSE_STATES
from qpe_toolkit.estimation._budget import find_truncation_error, open_budget
from qpe_toolkit.estimation._choices import ReadoutSettings
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._spectral_bounds import SpectralBounds
from qpe_toolkit.estimation.encodings._base import Encoding, Request
from qpe_toolkit.estimation.encodings._qubitization import Qubitization, WalkSettings
from qpe_toolkit.estimation.encodings._trotter import TrotterEvolution, TrotterSettings
from qpe_toolkit.estimation.methods._exhaustive import Exhaustive
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix
from qpe_toolkit.hamiltonians._sector import Sector
from qpe_toolkit.hamiltonians._tapered import TaperedHamiltonian
from qpe_toolkit.hamiltonians.sectors._choice import require_states
from qpe_toolkit.hamiltonians.sectors._invariance import is_isotropic
from qpe_toolkit.hamiltonians.sectors._of_sites import find_largest_share, fix_least_magnetization
from qpe_toolkit.hamiltonians.sectors._quantum_numbers import QuantumNumbers
from qpe_toolkit.hamiltonians.sectors._states import (
    count_candidates,
    estimate_dimension,
    is_dimension_exact,
)
from qpe_toolkit.hamiltonians.sectors._unbiased import MixedStart, RandomStart, UnbiasedStart
from qpe_toolkit.hamiltonians.sites._hamiltonian import SiteHamiltonian
from qpe_toolkit.problems._diagnostics import Diagnostics
from qpe_toolkit.problems._problem import (
    Problem,
    as_hamiltonian,
    find_quantum_numbers,
    find_sector,
    get_diagnostics,
    replace_content,
)

#: Where no degeneracy is asked for, a sector of up to so many basis states is diagonalised. Beyond
#: that the Lanczos engine is quicker, on a random vector.
_QUICKLY_DIAGONALISED = 600
#: The test for isotropy passes errors of 1e-7 in a coupling. A precision above this share of the
#: 1-norm cannot show them.
_UNSEEN_ANISOTROPY = 1e-6


class UnprovableError(ValueError):
    """No exhaustive run can be made, for a reason other than the size."""


def require_noiseless(is_noiseless: bool) -> None:
    """Refuse a backend whose single shots cannot be trusted."""
    if not is_noiseless:
        raise UnprovableError("an exhaustive run needs a simulator without noise")


def restore_problem(problem: Problem) -> Problem:
    """Return the problem before any tapering, with no start. Refuse one whose sector is unknown."""
    hamiltonian = as_hamiltonian(problem)
    if get_diagnostics(problem).purified:
        raise UnprovableError("an exhaustive run has its own start, and takes no mixed state")
    if isinstance(hamiltonian, TaperedHamiltonian) and hamiltonian.fixed_strings is None:
        raise UnprovableError("the sector of this tapered problem is not known")
    whole = hamiltonian.before_tapering
    if whole.has_unknown_sector:
        raise UnprovableError(
            "the terms count the stated electrons in another mapping than Jordan-Wigner, so "
            "their sector is not known"
        )
    numbers = find_quantum_numbers(problem)
    if whole is not hamiltonian and numbers is not None:
        try:
            require_states(find_sector(problem), whole.num_qubits, numbers)
        except ValueError as error:
            raise UnprovableError(f"with the symmetries that were tapered, {error}") from None
    return replace_content(
        problem, hamiltonian=whole, start=None, diagnostics=None, quantum_numbers=numbers
    )


def design_exhaustive_run(
    problem: Problem,
    num_levels: int,
    precision: float,
    confidence: float,
    rng: np.random.Generator,
    *,
    counts_states: bool = False,
) -> Design:
    """Design the run for a problem from `restore_problem`, or raise `TooLargeError`.

    If it ``counts_states``, it does so for as large a sector as can be diagonalised.
    """
    hamiltonian = as_hamiltonian(problem)
    sector = find_sector(problem)
    size = hamiltonian.num_qubits
    start: UnbiasedStart
    mixed = _try_mixed_start(hamiltonian, sector, counts_states)
    if mixed is None:
        sector = _keep_one_of_each_multiplet(problem, sector, precision)
        start = RandomStart(sector, size, seed=int(rng.integers(2**53)))
        method = Exhaustive.for_random_start(len(start.space.states), num_levels, confidence, size)
    else:
        start = mixed
        method = Exhaustive.for_mixed_start(
            mixed.dimension, num_levels, confidence, size, counts_states=counts_states
        )
    problem = _start_from(problem, start)

    low, high = hamiltonian.bounds()
    bounds = SpectralBounds(low, high, (low + high) / 2, deviation=None, evolution_error=0.0)
    truncation = find_truncation_error(
        precision, dropped_norm=problem.truncation_error, largest_energy=bounds.largest_energy
    )
    budget = open_budget(precision, truncation)
    request = Request(problem, bounds, method, budget, None, ReadoutSettings(), TrotterSettings())
    encoding: Encoding
    if isinstance(hamiltonian, SupportsMatrix):
        sized, encoding = TrotterEvolution.plan(request)
    else:
        sized, encoding = Qubitization.plan(replace(request, settings=WalkSettings(False)))
    return Design(problem, precision, None, bounds, sized, encoding.replace_readout(sized), Bound())


def switch_to_random_start(design: Design, seed: int) -> Design:
    """Return the same circuit on a random vector of its sector, which has no spectators."""
    start = RandomStart(find_sector(design.problem), design.problem.num_qubits, seed)
    return replace(design, problem=_start_from(design.problem, start))


def _try_mixed_start(
    hamiltonian: Hamiltonian, sector: Sector, counts_states: bool
) -> MixedStart | None:
    """Return the maximally mixed start, if an engine is to diagonalise the sector."""
    size = hamiltonian.num_qubits
    if isinstance(hamiltonian, SupportsMatrix):
        return MixedStart(sector, size)
    is_diagonalised = count_candidates(sector, size) <= _QUICKLY_DIAGONALISED
    if counts_states:
        is_diagonalised = _find_largest_block(hamiltonian, sector) <= DENSE_STATES
    start = MixedStart(sector, size)
    return start if is_diagonalised and start.space.can_list_basis else None


def _find_largest_block(hamiltonian: Hamiltonian, sector: Sector) -> float:
    """Return about how many states H links. A conserved number that is left open splits them."""
    size = hamiltonian.num_qubits
    dimension = estimate_dimension(sector, size)
    if isinstance(hamiltonian, SiteHamiltonian):
        return dimension * find_largest_share(hamiltonian, sector)
    if sector.counts or hamiltonian.symmetries.total_number is None:
        return dimension
    return dimension * (math.comb(size, size // 2) / 2**size)


def _keep_one_of_each_multiplet(problem: Problem, sector: Sector, precision: float) -> Sector:
    """Return the least magnetization of isotropic spins, which has all their levels."""
    hamiltonian = as_hamiltonian(problem)
    numbers = find_quantum_numbers(problem) or QuantumNumbers()
    if isinstance(hamiltonian, SiteHamiltonian):
        return fix_least_magnetization(hamiltonian, sector)
    total = hamiltonian.symmetries.total_number
    if total is None or sector.counts or numbers.symmetries or hamiltonian.spin_qubits is not None:
        return sector
    _, terms = hamiltonian.split_terms()
    if precision < _UNSEEN_ANISOTROPY * terms.one_norm or not is_isotropic(terms):
        return sector
    return sector.intersect(Sector((total,), (hamiltonian.num_qubits // 2,)))


def _start_from(problem: Problem, start: UnbiasedStart) -> Problem:
    if not len(start.space.states):
        raise UnprovableError("the sector is empty")
    if isinstance(start, MixedStart):
        description = f"the maximally mixed state of the sector's {start.dimension:,} states"
    else:
        dimension = estimate_dimension(start.sector, start.system_qubits)
        about = "" if is_dimension_exact(start.sector) else "about "
        description = f"a random vector of the sector's {about}{dimension:,} states"
        if start.sector != find_sector(problem):
            description += " of least magnetization, where every multiplet has a member"
    state = State(start.system_qubits + start.spectators, description, recipe=start)
    return replace_content(problem, start=Start(state, Origin.TOOLKIT), diagnostics=Diagnostics())
